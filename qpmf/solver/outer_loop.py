"""The outer loop: run a method until it finds an answer, and after a stall try another start or scaling.

Each such run is called an attempt.
"""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from qpmf.problem.matrices import Vector
from qpmf.solver.active_set import active_constraints, polished
from qpmf.solver.barrier import Schedule, barrier
from qpmf.solver.log import record
from qpmf.solver.phase_one import interior_point, require_interior
from qpmf.solver.primal_dual import primal_dual
from qpmf.solver.progress import Progress
from qpmf.solver.setup import Setup
from qpmf.solver.standard_form import Form, Iterates, Point, Step, point_at
from qpmf.solver.termination.certificates import Certificate, find_certificate
from qpmf.solver.termination.divergence import diverges
from qpmf.solver.termination.optimality import Errors

# With fewer variables plus constraints than this, a wrong guess of the active set costs little.
MAX_SMALL_ORDER = 2000
# A few corrections usually find the active set once the relative gap is below POLISHING_RTOL, or the gap is
# within a factor POLISHING_GAP_RATIO of its tolerance.
POLISHING_RTOL = 1e-2
POLISHING_GAP_RATIO = 10
MAX_GUESSES = 4  # the first guess of the active set, and three corrections
MANY_GUESSES = 20  # this many cost about as much as a whole solve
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
            record(progress.trace, progress.options, setup, point, step)
        errors = progress.consider(setup, point, may_stop=step is None or step.bounds_gap)
        if step and _is_worth_polishing(progress, point, step, errors):
            _polish(progress, setup, point)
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
        _polish(progress, setup, progress.best.point)
    if progress.is_solved or has_searched:
        return True, None
    return True, find_certificate(progress, setup, first)


def _must_stop(progress: Progress) -> bool:
    return progress.is_solved or progress.is_out_of_iterations or progress.is_out_of_time


def _is_worth_polishing(progress: Progress, point: Point, step: Step, errors: Errors | None) -> bool:
    """Whether to guess the active set at this point.

    The primal-dual method polishes a small problem early. A large problem is polished only when its gap
    passes the test and another condition fails. So is any problem under the barrier method, whose iterations
    are the object of study.
    """
    gap_over_tolerance = errors.gap if errors else np.inf  # a point that was not tested is far from optimal
    if progress.options.method != "barrier" and len(point.v) < MAX_SMALL_ORDER:
        has_small_gap = point.complementarity < POLISHING_RTOL * abs(point.objective)
        return has_small_gap or gap_over_tolerance <= POLISHING_GAP_RATIO
    return step.bounds_gap and gap_over_tolerance <= 1 and not progress.is_solved


def _polish(progress: Progress, setup: Setup, point: Point) -> None:
    guesses = MAX_GUESSES if len(point.v) < MAX_SMALL_ORDER else 1
    try_active_set(progress, setup, point.v, active_constraints(point), guesses)


def polish_from_origin(progress: Progress, setup: Setup, point: Point) -> None:
    """Polish from x = 0 instead of from the point. Among many optima, this finds one of small norm.

    A constraint that holds at the origin may be active only because x has drifted to it. So the first guess
    leaves those out.
    """
    form, active = setup.form, active_constraints(point)
    v = np.append(np.zeros(form.n), point.v[form.n :])
    try_active_set(progress, setup, v, active & (form.h[form.p :] <= 0), MANY_GUESSES)


def _is_feasibility_problem(form: Form) -> bool:
    return not (form.c.any() or form.Q_diagonal.any())


def _try_zero_multipliers(progress: Progress, setup: Setup, point: Point) -> None:
    """Test x with z = 0, which is optimal if there is no objective.

    The method's own z may be so large that its rounding error leaves a duality gap.
    """
    v = point.v.copy()
    v[setup.form.n :] = 0
    progress.consider(setup, point_at(setup.form, v, point.s))


def try_active_set(progress: Progress, setup: Setup, v: Vector, active: np.ndarray, guesses: int) -> None:
    """Test the points that polishing finds from this guess of the active set, until one is optimal."""
    for point in polished(setup.kkt, v, active, guesses):
        errors = progress.consider(setup, point)
        if (errors and max(errors) <= 1) or progress.is_out_of_time:
            return
