"""When a method stops short, find out whether the problem is to blame, and say how."""

from collections.abc import Sequence

import numpy as np

from qpmf.majorants import sharp_step
from qpmf.problem.matrices import Vector
from qpmf.solution import Solution, Status
from qpmf.solver.progress import Progress
from qpmf.solver.setup import Setup
from qpmf.solver.standard_form import Point
from qpmf.solver.vectors import norm_inf
from qpmf.solver.verdicts.cancellation import CERTIFICATE_RTOL
from qpmf.solver.verdicts.iis import is_irreducible, vertex
from qpmf.solver.verdicts.infeasibility import feasibility_guesses, proves_infeasible
from qpmf.solver.verdicts.optimality import Tolerance, errors
from qpmf.solver.verdicts.rounding import rough_gap_rounding
from qpmf.solver.verdicts.unboundedness import direction_guesses, proves_unbounded

MOST_NAMED = 12
FEASIBLE = 1e-8  # the rtol for the point that a ray starts from, whatever the user's is
FURTHEST = 10  # the search for a proof starts within this many times the size that the data suggest
BLAMED = 1e-2  # rounding is blamed for a stall if it is this share of the error that is left
MESSAGES = {
    Status.OPTIMAL: "The residuals and the gap meet the tolerance.",
    Status.ITERATION_LIMIT: "max_iter was reached before the tolerance. This is the best point found.",
    Status.TIME_LIMIT: "time_limit was reached before the tolerance. This is the best point found.",
    Status.NO_INTERIOR: "The barrier method needs an interior point, where every constraint holds strictly, "
    "and found none (equalities and fixed variables leave none). Use the primal-dual method.",
}
RESCUED = "The barrier method gave up. Polishing its best point, or another start, then met the tolerance."


def conclude(progress: Progress, setup: Setup, status: Status) -> Solution:
    """The Solution at the best point, with the reason why the solve ended."""
    if status is Status.NO_INTERIOR and progress.is_late:
        status = Status.TIME_LIMIT
    if status is Status.OPTIMAL and progress.gave_up and progress.options.method == "barrier":
        return progress.solution(setup, status, RESCUED)
    return progress.solution(setup, status, MESSAGES.get(status) or _why_stalled(progress))


def _why_stalled(progress: Progress) -> str:
    cause = "Progress stopped, and no proof was found that the problem is infeasible or unbounded"
    cure = "units in which x and the data are near 1, bounds on the free variables"
    if progress.best:
        _, point, setup = progress.best
        allowed = progress.tolerance.gap(point.objective, setup.scaling)
        if rough_gap_rounding(setup.form, point.v) > min(BLAMED * point.objective_error, allowed):
            size = norm_inf(setup.x(point.v))
            cause = f"At an x of size {size:.0e}, rounding error is as large as the tolerance"
            cure = "a looser atol or rtol, an origin nearer to x, bounds or a ridge that keep x small"
    options = progress.options
    if options.method == "barrier" or options.step is not sharp_step:
        cure += ", the default method and step"
    return f"{cause}. This is the best point found. Try: {cure}."


def find_proof(progress: Progress, setup: Setup, start: Point | None) -> Solution | None:
    """An infeasible or unbounded Solution, with its certificate checked, or None."""
    form, reach, feasible = setup.form, FURTHEST * setup.scaling.x_size, None
    centre = start.v[: form.n].clip(-reach, reach) if start else np.zeros(form.n)
    for x, w in feasibility_guesses(form, centre, progress.deadline):
        if w is not None and proves_infeasible(form, w, x):
            return _infeasible(progress, setup, w, x)
        if progress.is_late:
            return None
        v = setup.clipped(np.append(x, np.zeros(len(form.h))))
        if _is_feasible(setup, v, progress.options.atol):
            feasible = v
            if _is_feasible(setup, v, CERTIFICATE_RTOL):
                break
    if feasible is not None:
        for d in direction_guesses(form.centred(feasible[: form.n]), progress.deadline):
            if proves_unbounded(form, d, feasible[: form.n]):
                return _unbounded(progress, setup, feasible, d * setup.scaling.column)
    return None


def _is_feasible(setup: Setup, v: Vector, atol: float) -> bool:
    return errors(setup.form, setup.scaling, v, Tolerance(atol, FEASIBLE, 0)).feasibility <= 1


def _infeasible(progress: Progress, setup: Setup, w: Vector, x: Vector) -> Solution:
    problem, form, note = setup.problem, setup.form, ""
    if not is_irreducible(form, w):
        if proves_infeasible(form, fewer := vertex(form, w, x, progress.deadline), x):
            w = fewer
        else:
            note = " This conflict was not reduced within the budget, so some of these may not be needed."
    proof = setup.multipliers(w / norm_inf(setup.all_multipliers(w)))
    names = [
        *(f"inequality {_name(problem.row_names, i, '{}')}" for i in proof["z"].nonzero()[0]),
        *(f"equality {_name(problem.eq_names, i, '{}')}" for i in proof["z_eq"].nonzero()[0]),
        *(f"lower bound on {_name(problem.variable_names, j)}" for j in proof["z_lb"].nonzero()[0]),
        *(f"upper bound on {_name(problem.variable_names, j)}" for j in proof["z_ub"].nonzero()[0]),
    ]
    message = f"No point meets all of these: {_listed(names)}.{note}"
    return progress.solution(setup, Status.INFEASIBLE, message, proof)


def _unbounded(progress: Progress, setup: Setup, v: Vector, d: Vector) -> Solution:
    fastest_first = np.argsort(-abs(d), kind="stable")[: np.count_nonzero(d)]
    names = [f"{_name(setup.problem.variable_names, j)} to {np.inf * d[j]:+}" for j in fastest_first]
    message = f"The objective improves without end as these run away: {_listed(names)}."
    return progress.solution(setup, Status.UNBOUNDED, message, {"direction": d / norm_inf(d)}, v)


def _name(names: Sequence[str] | None, index: int | np.integer, pattern: str = "x[{}]") -> str:
    return repr(names[int(index)]) if names else pattern.format(index)


def _listed(names: list[str]) -> str:
    more = len(names) - MOST_NAMED
    return ", ".join(names[:MOST_NAMED]) + (f", and {more} more (see the certificate)" if more > 0 else "")
