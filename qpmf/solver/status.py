"""Decide the status of a solve, and build its Solution. No other module sets a status."""

import math
from collections.abc import Sequence
from time import perf_counter

import numpy as np

from qpmf.majorants import sharp_step
from qpmf.problem import Problem
from qpmf.problem.arrays import Vector, norm_inf
from qpmf.problem.summation import true_objective
from qpmf.solution import Solution, Status
from qpmf.solver.certificates import Certificate, Farkas, RecessionDirection, lacks_central_path
from qpmf.solver.loop import Outcome
from qpmf.solver.optimality import residuals, rough_gap_roundoff
from qpmf.solver.progress import Progress
from qpmf.solver.verification import check_borderline, confirm_gap, is_saddle


def decide(progress: Progress, outcome: Outcome) -> Status:
    if progress.is_solved:
        return Status.OPTIMAL
    if isinstance(outcome.certificate, Farkas):
        return Status.INFEASIBLE
    if isinstance(outcome.certificate, RecessionDirection):
        return Status.UNBOUNDED if outcome.certificate.is_conclusive else Status.STALLED
    if progress.is_out_of_iterations:
        return Status.ITERATION_LIMIT
    if progress.is_out_of_time:
        return Status.TIME_LIMIT
    if outcome.stalls or progress.best:
        return Status.STALLED
    return Status.NO_INTERIOR  # no attempt was made, because the barrier method found no starting point


def conclude(progress: Progress, outcome: Outcome) -> Solution:
    """Verify an optimum, and build the Solution in the user's units."""
    if progress.best and progress.is_solved:
        outcome = outcome._replace(setup=progress.best.setup, certificate=check_borderline(progress))
        confirm_gap(progress)
        if progress.is_solved and is_saddle(progress):
            progress.reject_best()
    status = decide(progress, outcome)
    is_rescued = status is Status.OPTIMAL and outcome.stalls > 0 and progress.options.method == "barrier"
    problem = outcome.setup.problem
    message = RESCUED if is_rescued else _message(status, progress, problem, outcome.certificate)
    if progress.options.verbose:
        print(f"{status}: {message}")

    if status is Status.STALLED:
        outcome = outcome._replace(certificate=None)
    x, z, z_eq, z_box = _reported_point(progress, outcome)
    found = residuals(problem, x, z, z_eq, z_box)
    objective = true_objective(problem._working_Q, problem.c, problem.constant, x)
    objective = {Status.INFEASIBLE: math.inf, Status.UNBOUNDED: -math.inf}.get(status, objective)
    return Solution(
        status=status,
        message=message,
        x=x,
        objective=-objective if problem.maximize else objective,
        z=z,
        z_eq=z_eq,
        z_box=z_box,
        primal_residual=found.primal,
        dual_residual=found.dual,
        gap=found.gap,
        iterations=len(progress.trace),
        time=perf_counter() - progress.started,
        trace=tuple(progress.trace),
        certificate=_as_arrays(outcome.certificate),
        _is_rescued=is_rescued,
    )


def _reported_point(progress: Progress, outcome: Outcome) -> tuple[Vector, Vector, Vector, Vector]:
    if isinstance(outcome.certificate, RecessionDirection):
        return outcome.setup.unscaled(outcome.certificate.v)
    if progress.best:
        return progress.best.setup.unscaled(progress.best.point.v)
    return outcome.setup.unscaled(np.zeros_like(outcome.setup.form.g))


def _as_arrays(certificate: Certificate | None) -> dict[str, Vector] | None:
    if isinstance(certificate, RecessionDirection):
        return {"direction": certificate.d / norm_inf(certificate.d)}
    return certificate.weights if certificate else None


# The messages that explain a Solution's status.

MAX_NAMES = 12  # a message lists at most this many constraints or variables
# A stall is attributed to roundoff if that exceeds the tolerance, or this fraction of the remaining error.
MIN_ROUNDOFF_FRACTION = 1e-2
FIXED_MESSAGES = {
    Status.OPTIMAL: "The residuals and the gap meet the tolerance.",
    Status.ITERATION_LIMIT: "max_iter was reached before the tolerance. This is the best point found.",
    Status.TIME_LIMIT: "time_limit was reached before the tolerance. This is the best point found.",
    Status.NO_INTERIOR: "The barrier method needs an interior point, where every constraint holds strictly, "
    "and found none (equalities and fixed variables leave none). Use the primal-dual method.",
}
NO_CENTRAL_PATH = (
    "The problem has no central path for the barrier method to follow: some slack can grow without limit at "
    "no cost, so x drifts away. This is the best point found. Add bounds, or use the primal-dual method."
)
NEARLY_SINGULAR = (
    "Q is singular to working precision, so its rounding error decides whether the objective has a minimum. "
    "This is the best point found. For a least-squares fit, centre the data or use qpmf.solve_ls."
)
RESCUED = "The barrier method gave up. Polishing its best point, or another run, then met the tolerance."


def _message(status: Status, progress: Progress, problem: Problem, certificate: Certificate | None) -> str:
    if isinstance(certificate, Farkas):
        return _why_infeasible(problem, certificate)
    if isinstance(certificate, RecessionDirection):
        return _why_unbounded(problem, certificate.d) if certificate.is_conclusive else NEARLY_SINGULAR
    is_unfinished = status in (Status.STALLED, Status.ITERATION_LIMIT)
    if is_unfinished and progress.options.method == "barrier" and lacks_central_path(progress):
        return NO_CENTRAL_PATH
    return _why_stalled(progress) if status is Status.STALLED else FIXED_MESSAGES[status]


def _why_infeasible(problem: Problem, certificate: Farkas) -> str:
    used = {kind: w.nonzero()[0] for kind, w in certificate.weights.items()}
    names = [
        *(f"inequality {_name(problem.row_names, i, '{}')}" for i in used["z"]),
        *(f"equality {_name(problem.eq_names, i, '{}')}" for i in used["z_eq"]),
        *(f"lower bound on {_name(problem.variable_names, j)}" for j in used["z_lb"]),
        *(f"upper bound on {_name(problem.variable_names, j)}" for j in used["z_ub"]),
    ]
    message = f"No point meets all of these: {_listed(names)}."
    if not certificate.is_irreducible:
        message += " This conflict was not reduced within the budget, so some of these may not be needed."
    return message


def _why_unbounded(problem: Problem, d: Vector) -> str:
    fastest_first = np.argsort(-abs(d), kind="stable")[: np.count_nonzero(d)]
    names = [f"{_name(problem.variable_names, j)} to {np.inf * d[j]:+}" for j in fastest_first]
    return f"The objective improves without end as these run away: {_listed(names)}."


def _why_stalled(progress: Progress) -> str:
    cause = "Progress stopped, and no proof was found that the problem is infeasible or unbounded"
    advice = "units in which x and the data are near 1, bounds on the free variables"
    if progress.best:
        _, point, setup = progress.best
        roundoff = rough_gap_roundoff(setup.form, point.v)
        if roundoff > min(MIN_ROUNDOFF_FRACTION * point.objective_error, progress.allowed_gap()):
            size = norm_inf(setup.x(point.v))
            cause = f"At an x of size {size:.0e}, rounding error is as large as the tolerance"
            advice = "a looser atol or rtol, an origin nearer to x, bounds or a ridge that keep x small"
        if not setup.problem._factors.is_semidefinite:
            cause = "No minimum was found, and the problem is not quite convex: Q has a negative eigenvalue"
            advice = "unrounded data, or a ridge that makes Q positive semidefinite"
    if progress.options.method == "barrier" or progress.options.step is not sharp_step:
        advice += ", the default method and step"
    return f"{cause}. This is the best point found. Try: {advice}."


def _name(names: Sequence[str] | None, index: int | np.integer, pattern: str = "x[{}]") -> str:
    return repr(names[int(index)]) if names else pattern.format(index)


def _listed(names: list[str]) -> str:
    more = len(names) - MAX_NAMES
    return ", ".join(names[:MAX_NAMES]) + (f", and {more} more (see the certificate)" if more > 0 else "")
