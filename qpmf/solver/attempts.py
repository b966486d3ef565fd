"""Follow a method to a verdict or a limit. After a stall, try again from another start or in other units."""

from collections.abc import Iterator
from functools import cache, partial

import numpy as np

from qpmf.problem.matrices import Vector
from qpmf.solution import Solution, Status
from qpmf.solver.active_set import active_rows, polished
from qpmf.solver.barrier import Schedule, barrier
from qpmf.solver.diagnosis import conclude, find_proof
from qpmf.solver.log import record
from qpmf.solver.phase_one import interior_point, require_interior
from qpmf.solver.primal_dual import primal_dual
from qpmf.solver.progress import Progress
from qpmf.solver.setup import Setup
from qpmf.solver.standard_form import Iterates, Point, Step
from qpmf.solver.verdicts.divergence import diverges
from qpmf.solver.verdicts.optimality import Errors

CHEAP = 2000  # variables and rows: below this, a wrong guess of the active set costs little
EARLY = 1e-2  # the relative gap from which a few corrections usually find the active set
NEAR = 10  # and so they do once the gap is within this factor of its tolerance
GUESSES = 4  # that many: the first, and three corrections
Attempts = Iterator[tuple[Setup, Iterates]]


def run(progress: Progress, setups: Iterator[Setup]) -> Solution:
    setup = next(setups)
    is_barrier = progress.options.method == "barrier"
    attempts = _barrier(progress, setup) if is_barrier else _primal_dual(progress, setup, setups)
    for setup, iterates in attempts:
        if solution := _follow(progress, setup, iterates):
            return solution
    if progress.gave_up:
        return conclude(progress, setup, Status.STALLED)
    return find_proof(progress, setup, None) or conclude(progress, setup, Status.NO_INTERIOR)


def _follow(progress: Progress, setup: Setup, iterates: Iterates) -> Solution | None:
    """One run of a method. None means that it stalled, and that there is time for another."""
    start = previous = None
    proof = cache(lambda: find_proof(progress, setup, start))  # the search is made once at most
    for point, step in iterates:
        start = start or point
        if step:
            record(progress.trace, progress.options, setup, point, step)
        errors = progress.consider(setup, point, may_stop=step is None or step.bounds_gap)
        if step and _is_worth_polishing(progress, point, step, errors):
            _polish(progress, setup, point)
        if status := progress.ending():
            return conclude(progress, setup, status)
        if previous and diverges(setup.form, previous, point) and proof():
            return proof()
        previous = point

    progress.gave_up = True
    if progress.best and progress.best.setup is setup:
        _polish(progress, setup, progress.best.point)
    if progress.solved:
        return conclude(progress, setup, Status.OPTIMAL)
    return proof() or (conclude(progress, setup, Status.TIME_LIMIT) if progress.is_late else None)


def _is_worth_polishing(progress: Progress, point: Point, step: Step, errors: Errors | None) -> bool:
    """A small problem tries early, unless the method is under study. Any tries if the gap alone is met."""
    if progress.options.method != "barrier" and len(point.v) < CHEAP:
        is_close = point.complementarity < EARLY * abs(point.objective)
        return is_close or (errors is not None and errors.gap <= NEAR)
    return step.bounds_gap and errors is not None and errors.gap <= 1 and not progress.solved


def _polish(progress: Progress, setup: Setup, point: Point) -> None:
    finish(progress, setup, point.v, active_rows(point), GUESSES if len(point.v) < CHEAP else 1)


def finish(progress: Progress, setup: Setup, v: Vector, active: np.ndarray, guesses: int) -> None:
    """Consider the points that a guess of the active set leads to, until one is optimal."""
    for guess in polished(setup.kkt, v, active, guesses):
        errors = progress.consider(setup, guess)
        if (errors and max(errors) <= 1) or progress.is_late:
            return


def _primal_dual(progress: Progress, setup: Setup, others: Iterator[Setup]) -> Attempts:
    """The user's start, then ours, then ours in other units."""
    rule, x0 = progress.options.step, progress.options.x0
    if x0 is not None:
        yield setup, primal_dual(setup.kkt, rule, x0 / setup.scaling.column)
    yield setup, primal_dual(setup.kkt, rule)
    yield from ((other, primal_dual(other.kkt, rule)) for other in others)


def _barrier(progress: Progress, setup: Setup) -> Attempts:
    """The user's start, then ours. With equalities there is none."""
    if setup.form.p:
        return
    options, scaling, x0 = progress.options, setup.scaling, progress.options.x0
    tolerance = partial(progress.tolerance.gap, scaling=scaling)
    schedule = options.schedule or Schedule()
    method = partial(barrier, setup.kkt, options.step, schedule, scaling.cost, tolerance)
    if x0 is not None:
        require_interior(setup.problem, x0)
        yield setup, method(x0 / scaling.column)
    if (ours := interior_point(setup.problem, progress.deadline)) is not None:
        yield setup, method(ours / scaling.column)
