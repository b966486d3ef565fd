"""When a method stops short, find out whether the problem is to blame, and say how."""

from collections.abc import Sequence

import numpy as np

from qpmf.arrays import Vector, largest
from qpmf.certificates import descent_rays, feasibility_evidence, proves_infeasible, proves_unbounded
from qpmf.run import Run
from qpmf.solution import Solution, Status

MOST_NAMED = 12


def diagnose(run: Run) -> Solution | None:
    """An infeasible or unbounded Solution, with its certificate checked on the unscaled data, or None."""
    feasible = None
    for x, weights in feasibility_evidence(run.form, run.deadline):
        if weights is not None and proves_infeasible(run.unscaled, weights * run.units.row):
            return _infeasible(run, weights * run.units.row)
        if run.is_feasible(x):
            feasible = x
    if feasible is not None:
        for d in descent_rays(run.form, run.deadline):
            if proves_unbounded(run.unscaled, d * run.units.column):
                return _unbounded(run, feasible, d * run.units.column)
    return None


def _infeasible(run: Run, weights: Vector) -> Solution:
    problem = run.problem
    proof = run.origin.multipliers(problem, weights / largest(weights))
    names = [
        *(f"inequality {_name(problem.row_names, i, '{}')}" for i in proof["z"].nonzero()[0]),
        *(f"equality {_name(problem.eq_names, i, '{}')}" for i in proof["z_eq"].nonzero()[0]),
        *(f"lower bound on {_name(problem.variable_names, j)}" for j in proof["z_lb"].nonzero()[0]),
        *(f"upper bound on {_name(problem.variable_names, j)}" for j in proof["z_ub"].nonzero()[0]),
    ]
    return run.solution(Status.INFEASIBLE, f"No point meets all of these: {_listed(names)}.", proof)


def _unbounded(run: Run, x: Vector, d: Vector) -> Solution:
    fastest_first = np.argsort(-abs(d), kind="stable")[: np.count_nonzero(d)]
    names = [f"{_name(run.problem.variable_names, j)} to {np.inf * d[j]:+}" for j in fastest_first]
    message = f"The objective improves without end as these run away: {_listed(names)}."
    return run.solution(Status.UNBOUNDED, message, {"direction": d / largest(d)}, x)


def _name(names: Sequence[str] | None, index: int | np.integer, pattern: str = "x[{}]") -> str:
    return repr(names[int(index)]) if names else pattern.format(index)


def _listed(names: list[str]) -> str:
    more = len(names) - MOST_NAMED
    return ", ".join(names[:MOST_NAMED]) + (f", and {more} more (see the certificate)" if more > 0 else "")
