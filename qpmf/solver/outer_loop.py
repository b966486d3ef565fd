"""The outer loop: follow a method to an answer, and after a stall try another start or scaling."""

from collections.abc import Iterator
from functools import partial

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
from qpmf.solver.status import Outcome
from qpmf.solver.termination.certificates import Certificate, find_certificate
from qpmf.solver.termination.divergence import diverges
from qpmf.solver.termination.optimality import Errors

MAX_SMALL_ORDER = 2000  # variables and rows: below this, a wrong guess of the active set costs little
POLISHING_RTOL = 1e-2  # the relative gap from which a few corrections usually find the active set
POLISHING_GAP_RATIO = 10  # and so they do once the gap is within this factor of its tolerance
MAX_GUESSES = 4  # the first, and three corrections
Attempts = Iterator[tuple[Setup, Iterates]]


def run(progress: Progress, setups: Iterator[Setup]) -> Outcome:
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
    if stalls:
        return Outcome(setup, stalls)
    # The barrier method found no start. The reason may be that the problem is infeasible.
    return Outcome(setup, certificate=find_certificate(progress, setup, None))


def _primal_dual_attempts(progress: Progress, setup: Setup, others: Iterator[Setup]) -> Attempts:
    """From the user's start, then from ours, then from ours in the other scalings."""
    options = progress.options
    if options.x0 is not None:
        yield setup, primal_dual(setup.kkt, options.step, options.x0 / setup.scaling.column)
    yield setup, primal_dual(setup.kkt, options.step)
    for other in others:
        yield other, primal_dual(other.kkt, options.step)


def _barrier_attempts(progress: Progress, setup: Setup) -> Attempts:
    """From the user's start, then from that of phase I. With equalities there is none."""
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
        if schedule.centring > 1:  # so loose a test can let r run too far ahead of x for double precision
            yield setup, method(x, Schedule())


def _run_attempt(progress: Progress, setup: Setup, iterates: Iterates) -> tuple[bool, Certificate | None]:
    """One run of a method. Return whether it stalled, and any certificate that was found."""
    first = previous = None
    has_searched = False  # the search costs about two solves, so it is made once at most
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
    """A small problem tries early, unless the method is under study. Any tries if the gap alone is met."""
    gap_over_tolerance = errors.gap if errors else np.inf  # a point that was not tested is far from optimal
    if progress.options.method != "barrier" and len(point.v) < MAX_SMALL_ORDER:
        has_small_gap = point.complementarity < POLISHING_RTOL * abs(point.objective)
        return has_small_gap or gap_over_tolerance <= POLISHING_GAP_RATIO
    return step.bounds_gap and gap_over_tolerance <= 1 and not progress.is_solved


def _polish(progress: Progress, setup: Setup, point: Point) -> None:
    guesses = MAX_GUESSES if len(point.v) < MAX_SMALL_ORDER else 1
    try_active_set(progress, setup, point.v, active_constraints(point), guesses)


def _is_feasibility_problem(form: Form) -> bool:
    return not (form.c.any() or form.Q_diagonal.any())


def _try_zero_multipliers(progress: Progress, setup: Setup, point: Point) -> None:
    """With no objective z = 0 will do. The method's own z may be large, and its rounding leave a gap."""
    v = point.v.copy()
    v[setup.form.n :] = 0
    progress.consider(setup, point_at(setup.form, v, point.s))


def try_active_set(progress: Progress, setup: Setup, v: Vector, active: np.ndarray, guesses: int) -> None:
    """Consider the points that a guess of the active set leads to, until one is optimal."""
    for point in polished(setup.kkt, v, active, guesses):
        errors = progress.consider(setup, point)
        if (errors and max(errors) <= 1) or progress.is_out_of_time:
            return
