"""The outer loop: run a method until it finds an answer, and after a stall try another start or scaling.

Each such run is called an attempt.
"""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

from qpmf.problem.arrays import Vector
from qpmf.solver.barrier import Schedule, barrier, interior_point, require_interior
from qpmf.solver.certificates import Certificate, diverges, find_certificate
from qpmf.solver.form import Form, Iterates, Point, point_at
from qpmf.solver.polishing import is_worth_polishing, polish, polish_from_origin
from qpmf.solver.primal_dual import primal_dual
from qpmf.solver.progress import Progress, Setup

Attempts = Iterator[tuple[Setup, Iterates]]


class Outcome(NamedTuple):
    """What the attempts found, besides the best point that `Progress` holds."""

    setup: Setup  # the setup of the last attempt
    stalls: int = 0  # the number of attempts that stalled before they met the tolerance
    certificate: Certificate | None = None


def run(progress: Progress, setups: Iterator[Setup]) -> Outcome:
    """Make attempts until one finds an optimum or a certificate, a limit is reached, or none is left."""
    setup = next(setups)
    if progress.options.method == "barrier":
        attempts = _barrier_attempts(progress, setup)
    else:
        attempts = _primal_dual_attempts(progress, setup, setups)

    stalls = 0
    for setup, iterates in attempts:
        has_stalled, certificate = _run_attempt(progress, setup, iterates)
        stalls += has_stalled
        if certificate or _must_stop(progress):
            return Outcome(setup, stalls, certificate)
    if progress.best:  # x may have drifted along a flat direction
        polish_from_origin(progress, progress.best.setup, progress.best.point)
    if stalls:
        return Outcome(setup, stalls)
    # The barrier method found no start. The reason may be that the problem is infeasible.
    return Outcome(setup, certificate=find_certificate(progress, setup, None))


def _primal_dual_attempts(progress: Progress, setup: Setup, others: Iterator[Setup]) -> Attempts:
    """Start from the user's x0, then from the default start, then from that in each other scaling."""
    options = progress.options
    if options.x0 is not None:
        yield setup, primal_dual(setup.kkt, options.step, options.x0 / setup.scaling.column)
    yield setup, primal_dual(setup.kkt, options.step)
    for other in others:
        yield other, primal_dual(other.kkt, options.step)


def _barrier_attempts(progress: Progress, setup: Setup) -> Attempts:
    """Start from the user's x0, then from phase I's point. A problem with equalities has no interior."""
    if setup.form.p:
        return
    options, scaling = progress.options, setup.scaling
    gap_tolerance = partial(progress.tolerance.gap, scaling=scaling)
    schedule = options.schedule or Schedule()

    def method(x: Vector, schedule: Schedule) -> Iterates:
        return barrier(setup.kkt, options.step, schedule, scaling.cost, gap_tolerance, x / scaling.column)

    if options.x0 is not None:
        require_interior(setup.problem, options.x0)
        yield setup, method(options.x0, schedule)
    x = interior_point(setup.problem, progress.deadline)
    if x is not None:
        yield setup, method(x, schedule)
        # So loose a centring test can lower r too fast for x to follow in double precision.
        if schedule.centring > 1:
            yield setup, method(x, Schedule())


def _run_attempt(progress: Progress, setup: Setup, iterates: Iterates) -> tuple[bool, Certificate | None]:
    """Test a method's iterates in turn. Return whether it stalled, and any certificate that was found."""
    first = previous = None
    # A search for a certificate costs about two solves, so an attempt makes at most one.
    has_searched = False
    for point, step in iterates:
        first = first or point
        if step:
            progress.record(setup, point, step)
        errors = progress.consider(setup, point, may_stop=step is None or step.bounds_gap)
        if step and is_worth_polishing(progress, point, step, errors):
            polish(progress, setup, point)
        if errors and not progress.is_solved and _is_feasibility_problem(setup.form):
            _try_zero_multipliers(progress, setup, point)
        if _must_stop(progress):
            return False, None
        if previous and not has_searched and diverges(setup.form, previous, point):
            has_searched = True
            if certificate := find_certificate(progress, setup, first):
                return False, certificate
        previous = point

    if progress.best and progress.best.setup is setup:
        polish(progress, setup, progress.best.point)
    if progress.is_solved or has_searched:
        return True, None
    return True, find_certificate(progress, setup, first)


def _must_stop(progress: Progress) -> bool:
    return progress.is_solved or progress.is_out_of_iterations or progress.is_out_of_time


def _is_feasibility_problem(form: Form) -> bool:
    return not (form.c.any() or form.Q_diagonal.any())


def _try_zero_multipliers(progress: Progress, setup: Setup, point: Point) -> None:
    """Test x with z = 0, which is optimal if there is no objective.

    The method's own z may be so large that its rounding error leaves a duality gap.
    """
    v = point.v.copy()
    v[setup.form.n :] = 0
    progress.consider(setup, point_at(setup.form, v, point.s))
