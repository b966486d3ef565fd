"""Convex quadratic programming with step sizes from majorant functions."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from qpmf.barrier import Schedule
    from qpmf.examples import example, random_problem
    from qpmf.formats import read, read_solution, save
    from qpmf.interop import solve_qp
    from qpmf.problem import Problem
    from qpmf.ray import Ray
    from qpmf.solution import Solution, Status
    from qpmf.solver import solve
    from qpmf.steps import STEP_RULES

__version__ = "0.1.0"
__all__ = [
    "STEP_RULES",
    "Problem",
    "Ray",
    "Schedule",
    "Solution",
    "Status",
    "example",
    "random_problem",
    "read",
    "read_solution",
    "save",
    "solve",
    "solve_qp",
]

# Names load on first use, so that `qpmf --help` does not wait for SciPy.
_MODULES = {
    "STEP_RULES": "steps",
    "Problem": "problem",
    "Ray": "ray",
    "Schedule": "barrier",
    "Solution": "solution",
    "Status": "solution",
    "example": "examples",
    "random_problem": "examples",
    "read": "formats",
    "read_solution": "formats",
    "save": "formats",
    "solve": "solver",
    "solve_qp": "interop",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'qpmf' has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"qpmf.{_MODULES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
