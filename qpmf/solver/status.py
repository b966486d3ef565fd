"""Decide the status of a solve, and build its Solution. No other module sets a status."""

import math
from time import perf_counter

import numpy as np

from qpmf.problem.matrices import Vector
from qpmf.problem.summation import true_objective
from qpmf.solution import Solution, Status
from qpmf.solver import messages
from qpmf.solver.outer_loop import Outcome
from qpmf.solver.progress import Progress
from qpmf.solver.residuals import residuals
from qpmf.solver.termination.certificates import Certificate, Farkas, RecessionDirection, check_borderline
from qpmf.solver.vectors import norm_inf
from qpmf.solver.verification import confirm_gap, is_saddle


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
    if is_rescued:
        message = messages.RESCUED
    else:
        message = messages.reason(status, progress, problem, outcome.certificate)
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
