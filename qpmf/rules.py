"""The step rules by name, rules that are loaded from a file, and the check on every step length."""

import importlib
import math
import os
import runpy
import sys
from collections.abc import Callable
from functools import update_wrapper
from pathlib import Path
from threading import RLock
from typing import Any, TypeAlias

import numpy as np

from qpmf.curves import as_scalar, function_name, rule_from, takes
from qpmf.majorants import damped_step, moments_step, paper_step, radau_step, sharp_step
from qpmf.ray import Ray
from qpmf.searches import (
    armijo_step,
    boundary_step,
    exact_step,
    fibonacci_step,
    textbook_step,
    wolfe90_step,
    wolfe_step,
)

StepRule: TypeAlias = Callable[[Ray], float]

ALIASES = {"MF": "paper", "LS": "textbook"}  # from the paper's names for its two rules to their keys


class _ByName(dict[str, StepRule]):
    """A dictionary that lists each rule once, under its key, but also finds it by its alias."""

    def __missing__(self, name: str) -> StepRule:
        return self[ALIASES[name]]


#: A dictionary of the built-in step rules. For example, `qpmf.STEP_RULES["sharp"]` is `sharp_step`, and each
#: other key names its function in the same way. MF has the key "paper", and LS the key "textbook". The names
#: "MF" and "LS" find them too, but are not listed among the keys.
STEP_RULES: dict[str, StepRule] = _ByName(
    paper=paper_step,
    wolfe=wolfe_step,
    sharp=sharp_step,
    moments=moments_step,
    armijo=armijo_step,
    fibonacci=fibonacci_step,
    exact=exact_step,
    boundary=boundary_step,
    textbook=textbook_step,
    wolfe90=wolfe90_step,
    damped=damped_step,
    radau=radau_step,
)

NAMES = [*STEP_RULES, *ALIASES]
_LOADING = RLock()  # running a file changes sys.path and sys.modules, so threads must take turns


def find_rule(step: str | StepRule) -> StepRule:
    """The rule that `step` names, or `step` itself if it is a function. Anything else is a ValueError."""
    if callable(step):
        return step
    if isinstance(step, str) and (step in STEP_RULES or step in ALIASES):
        return STEP_RULES[step]
    raise ValueError(
        f"step {step!r} is an unknown rule: give a function of a Ray, or one of {', '.join(NAMES)}"
    )


def parse_rule(given: str | Callable[..., Any]) -> StepRule:
    """Interpret a rule as it is written on a command line or in a notebook's parameter.

    Args:
        given: The name of a built-in rule, a function, or FILE.py:FUNCTION, such as `mine.py:timid`. The file
            is run. A function that needs α as well as a Ray is a bound on θ, and its rule minimises it.

    Raises:
        ValueError: If the name is unknown, or the function cannot be loaded.
    """
    if isinstance(given, str) and ":" not in given and given not in (*STEP_RULES, *ALIASES):
        raise ValueError(f"{given!r} is an unknown rule: give FILE.py:FUNCTION, or one of {', '.join(NAMES)}")
    function: Any = FileFunction(given) if isinstance(given, str) and ":" in given else find_rule(given)
    return function if takes(function, "ray") else rule_from(function)


class FileFunction:
    """The function that FILE.py:FUNCTION names, with that text as its name.

    A copy of it, or one that is sent to another process, runs the file again.
    """

    def __init__(self, text: str, folder: str = os.curdir) -> None:
        file, _, name = text.rpartition(":")
        path = Path(folder, os.path.expanduser(file)).resolve()
        if not (file and path.is_file()):
            raise ValueError(f"{text!r} is not FILE.py:FUNCTION with a file that exists in {path.parent}")
        with _LOADING:
            function = _run_file(path).get(name)
        if not callable(function):
            raise ValueError(f"{text!r} cannot be loaded: {file} has no function {name!r}")
        update_wrapper(self, function)  # for its signature, and its majorant if it has one
        self._function, self.__name__, self._folder = function, text, os.path.abspath(folder)

    def __call__(self, *arguments: Any) -> Any:
        return self._function(*arguments)

    def __reduce__(self) -> tuple[Any, ...]:
        return FileFunction, (self.__name__, self._folder)


def _run_file(path: Path) -> dict[str, Any]:
    """Run a Python file, and return its names. It may import the modules beside it, which are read afresh."""
    loaded, search_path, bytecode_setting = set(sys.modules), sys.path.copy(), sys.dont_write_bytecode
    sys.path.append(str(path.parent))
    sys.dont_write_bytecode = True  # cached bytecode would hide an edit made within the same second
    importlib.invalidate_caches()
    try:
        return runpy.run_path(str(path))
    except (Exception, SystemExit) as error:
        raise ValueError(f"{path.name} cannot be loaded: {type(error).__name__}: {error}") from error
    finally:
        sys.path[:], sys.dont_write_bytecode = search_path, bytecode_setting
        neighbours = {entry.stem for entry in path.parent.iterdir()} - loaded
        for name in [name for name in sys.modules if name.partition(".")[0] in neighbours]:
            del sys.modules[name]


def rule_name(step: str | StepRule) -> str:
    """A rule's name in stored tables and messages: a built-in rule's key, or else the function's name."""
    rule = find_rule(step)
    return next((key for key, known in STEP_RULES.items() if known is rule), function_name(rule))


def checked_step(rule: StepRule, ray: Ray) -> float:
    """Call the rule, and return its α. Raise a ValueError that names the rule unless 0 < α < `ray.limit`.

    The rule is not asked about a zero direction, where every step is the same and a formula may be 0/0.
    """
    if not (ray.slope or ray.curvature or ray.norm * ray.norm):
        return 1.0
    answer = as_scalar(rule(ray))
    try:
        alpha = math.nan if isinstance(answer, str | complex) else float(answer)
    except (TypeError, ValueError):
        alpha = math.nan
    if 0 < alpha < ray.limit:
        return alpha
    if isinstance(answer, np.ndarray | list | tuple):
        fault = "not a single number"
    elif not math.isfinite(alpha):
        fault = "not a finite number"
    else:
        fault = "not positive" if alpha <= 0 else f"outside the domain of θ, which ends at {ray.limit:.6g}"
    raise ValueError(f"step rule {rule_name(rule)!r} returned α = {answer}, which is {fault}")
