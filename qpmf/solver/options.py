"""Validate the options of `solve`."""

import math
from collections.abc import Callable
from numbers import Real
from typing import Any, NamedTuple

from qpmf.problem import Problem
from qpmf.problem.coercion import as_vector
from qpmf.problem.matrices import Vector
from qpmf.rules import StepRule, find_rule
from qpmf.solution import Iterate
from qpmf.solver.barrier import Schedule

METHODS = ("primal-dual", "barrier")


class Options(NamedTuple):
    method: str
    step: StepRule
    atol: float
    rtol: float
    max_iter: int
    time_limit: float
    x0: Vector | None = None
    schedule: Schedule | None = None
    callback: Callable[[Iterate], object] | None = None
    verbose: bool = False


def checked_options(problem: Any, **arguments: Any) -> Options:
    """Validate the arguments of `solve`. A rule's name becomes its function, and time_limit=None is inf."""
    if not isinstance(problem, Problem):
        raise ValueError(f"problem must be a qpmf.Problem, but is of type {type(problem).__name__}")
    given = Options(**arguments)
    if given.method not in METHODS:
        raise ValueError(f"method {given.method!r} is unknown: choose from {', '.join(METHODS)}")
    if not (isinstance(given.max_iter, Real) and float(given.max_iter).is_integer() and given.max_iter >= 0):
        raise ValueError(f"max_iter must be an integer ≥ 0, but is {given.max_iter!r}")
    if given.schedule is not None and (given.method != "barrier" or not isinstance(given.schedule, Schedule)):
        raise ValueError("schedule must be a qpmf.Schedule, and goes with method='barrier' only")
    if given.callback is not None and not callable(given.callback):
        raise ValueError(f"callback must be a function, but is {given.callback!r}")
    _require_nonnegative("atol", given.atol)
    _require_nonnegative("rtol", given.rtol)
    time_limit = math.inf if given.time_limit is None else given.time_limit
    if time_limit != math.inf:
        _require_nonnegative("time_limit", time_limit)
    if not given.atol + given.rtol:
        raise ValueError("atol and rtol cannot both be zero")
    x0 = None if given.x0 is None else as_vector("x0", given.x0, problem.n, "variable")
    return given._replace(step=find_rule(given.step), time_limit=time_limit, x0=x0)


def _require_nonnegative(name: str, value: Any) -> None:
    if not (isinstance(value, Real) and 0 <= float(value) < math.inf):
        raise ValueError(f"{name} must be a finite number ≥ 0, but is {value!r}")
