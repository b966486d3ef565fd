"""The step rules by name, rules that are loaded from a file, and the check on every step length."""

import math
from collections.abc import Callable
from functools import lru_cache, partial
from inspect import signature
from typing import Any, TypeAlias
from uuid import UUID, uuid4

import numpy as np

from qpmf._internal.paths import expanded
from qpmf._internal.pickling import PicklableRule
from qpmf._internal.rule_files import load_function
from qpmf.curves import as_scalar, rule_from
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

CURVE_ATTRIBUTES = ("majorant", "is_searched")  # the attributes that `rule_from` sets on a rule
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


def find_rule(step: str | StepRule) -> StepRule:
    """The rule that `step` names, or `step` itself if it is a function. Anything else is a ValueError."""
    if callable(step):
        return step
    if isinstance(step, str) and step in _names():
        return STEP_RULES[step]
    raise ValueError(
        f"step {step!r} is an unknown rule: give a function of a Ray, or one of {', '.join(_names())}"
    )


def _names() -> list[str]:
    return [*STEP_RULES, *ALIASES]


def parse_rule(text: str) -> str | StepRule:
    """Interpret a rule as it is written on a command line or in a notebook's parameter.

    Args:
        text: The name of a built-in rule, or FILE.py:FUNCTION, such as `mine.py:timid`. The file is run.

    Returns:
        The key of the built-in rule, or the rule from the file.

    Raises:
        ValueError: If the name is unknown, or the function cannot be loaded.
    """
    path, _, _ = text.rpartition(":")
    if not path:
        if text not in _names():
            raise ValueError(
                f"{text!r} is an unknown rule: give FILE.py:FUNCTION, or one of {', '.join(_names())}"
            )
        return rule_name(text)
    return _loaded_rule(text, source=text, load_id=uuid4())


def _loaded_rule(text: str, source: str, load_id: UUID) -> StepRule:
    """Load the rule at `text`, which is FILE.py:FUNCTION. `source` is the same, as the user wrote it.

    A worker process that receives the rule runs the file too, and caches the result under `load_id`. So it
    does not run the file for every solve, but does run it again if the user edits the file and loads it anew.
    """
    path, _, name = text.rpartition(":")
    function = as_rule(load_function(text, "the rule"))
    remake = partial(_cached_rule, f"{expanded(path).resolve()}:{name}", source, load_id)
    rule = PicklableRule(source if name in _names() else name, function, remake)
    vars(rule).update({key: getattr(function, key) for key in CURVE_ATTRIBUTES if hasattr(function, key)})
    vars(rule)["source"] = source
    return rule


@lru_cache
def _cached_rule(text: str, source: str, load_id: UUID) -> StepRule:
    return _loaded_rule(text, source, load_id)


def as_rule(function: Callable[..., Any]) -> StepRule:
    """The function itself if it takes only a Ray. If it also needs α, the rule that minimises it."""
    try:
        signature(function).bind("ray")
    except TypeError:
        return rule_from(function)
    except ValueError:  # it has no signature
        pass
    return function


def rule_name(step: str | StepRule) -> str:
    """The name under which a rule appears in stored tables and in messages.

    Args:
        step: A rule or its name.

    Returns:
        The key of a built-in rule, such as "paper" for MF, or else the function's name. The name of a
        `functools.partial` includes its keyword arguments, as in "wolfe(c2=0.1)".
    """
    if isinstance(step, str):
        return step if step in STEP_RULES else ALIASES.get(step, step)
    if hasattr(step, "func") and hasattr(step, "keywords"):
        return f"{rule_name(step.func)}({', '.join(f'{k}={v}' for k, v in step.keywords.items())})"
    known = (name for name, rule in STEP_RULES.items() if rule is step)
    return next(known, getattr(step, "__name__", type(step).__name__))


def checked_step(rule: StepRule, ray: Ray) -> float:
    """Call the rule, and return its α. Raise a ValueError that names the rule unless 0 < α < `ray.limit`."""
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
