"""The step rules by name, and the check that every step passes."""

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

CARRIED = ("majorant", "is_searched")  # what `rule_from` records on a rule
ALIASES = {"MF": "paper", "LS": "textbook"}  # the paper's names for its two rules, and the stored ones


class _ByName(dict[str, StepRule]):
    """Lists each rule once, and also finds it by its alias."""

    def __missing__(self, name: str) -> StepRule:
        return self[ALIASES[name]]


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
    """The function that `step` names, or `step` itself if it is one."""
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
    """A rule as a command line gives it: a name, or `mine.py:timid`, which runs that file to get it."""
    path, _, _ = text.rpartition(":")
    if not path:
        if text not in _names():
            raise ValueError(
                f"{text!r} is an unknown rule: give FILE.py:FUNCTION, or one of {', '.join(_names())}"
            )
        return rule_name(text)
    return _loaded_rule(text, source=text, loading=uuid4())


def _loaded_rule(text: str, source: str, loading: UUID) -> StepRule:
    """The rule at FILE.py:FUNCTION, which the user wrote as `source`.

    Another process gets it by running the file too, once for each `loading`: not for each solve of a sweep,
    but again in a pool that outlives an edit.
    """
    path, _, name = text.rpartition(":")
    function = as_rule(load_function(text, "the rule"))
    remake = partial(_cached_rule, f"{expanded(path).resolve()}:{name}", source, loading)
    rule = PicklableRule(source if name in _names() else name, function, remake)
    vars(rule).update({key: getattr(function, key) for key in CARRIED if hasattr(function, key)})
    vars(rule)["source"] = source
    return rule


@lru_cache
def _cached_rule(text: str, source: str, loading: UUID) -> StepRule:
    return _loaded_rule(text, source, loading)


def as_rule(function: Callable[..., Any]) -> StepRule:
    """The function itself, or if it needs α as well as a Ray, the rule that minimises it."""
    try:
        signature(function).bind("ray")
    except TypeError:
        return rule_from(function)
    except ValueError:  # it has no signature
        pass
    return function


def rule_name(step: str | StepRule) -> str:
    """A rule's name for tables and messages. A `functools.partial` shows its keywords."""
    if isinstance(step, str):
        return step if step in STEP_RULES else ALIASES.get(step, step)
    if hasattr(step, "func") and hasattr(step, "keywords"):
        return f"{rule_name(step.func)}({', '.join(f'{k}={v}' for k, v in step.keywords.items())})"
    known = (name for name, rule in STEP_RULES.items() if rule is step)
    return next(known, getattr(step, "__name__", type(step).__name__))


def checked_step(rule: StepRule, ray: Ray) -> float:
    """The rule's α, or a ValueError naming the rule if α is not a positive number in θ's domain."""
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
