"""Convex quadratic programming with step sizes from majorant functions."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from qpmf.examples import example, random_problem
    from qpmf.formats import read, read_solution, save
    from qpmf.interop import solve_ls, solve_problem, solve_qp
    from qpmf.problem import Problem
    from qpmf.ray import Ray
    from qpmf.rules import STEP_RULES
    from qpmf.solution import Solution, Status
    from qpmf.solver import Schedule, solve
    from qpmf.solver.sequence import Solver

__version__ = "0.2.0"

# These names are imported on first use, so that `qpmf --help` does not have to wait for SciPy to load.
_EXPORTS = {
    "examples": ["example", "random_problem"],
    "formats": ["read", "read_solution", "save"],
    "interop": ["solve_ls", "solve_problem", "solve_qp"],
    "problem": ["Problem"],
    "ray": ["Ray"],
    "rules": ["STEP_RULES"],
    "solution": ["Solution", "Status"],
    "solver": ["Schedule", "solve"],
    "solver.sequence": ["Solver"],
}
__all__ = sorted(name for names in _EXPORTS.values() for name in names)


def __getattr__(name: str) -> Any:
    if name in ("examples", "majorants", "paper", "searches"):
        return import_module(f"qpmf.{name}")
    for module, names in _EXPORTS.items():
        if name in names:
            return globals().setdefault(name, getattr(import_module(f"qpmf.{module}"), name))
    raise AttributeError(f"module 'qpmf' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
