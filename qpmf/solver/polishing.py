"""Polishing: guess which inequalities are active, and solve for the point that meets them exactly.

A wrong guess is corrected as in a primal-dual active-set method. An inactive constraint with a negative slack
becomes active, and an active one with a negative multiplier becomes inactive.
"""

from collections.abc import Iterator

import numpy as np
from numpy.linalg import LinAlgError

from qpmf.problem.arrays import Vector, max_entry, norm_inf
from qpmf.solver.form import Form, Point, Step, point_at
from qpmf.solver.kkt import SWITCHED_OFF, KKTSystem
from qpmf.solver.optimality import Errors
from qpmf.solver.progress import Progress, Setup

REGULARISATION = 1e-9  # small enough that a few proximal steps remove it
MIN_RESIDUAL = 1e-15  # a smaller residual is only rounding error
MIN_IMPROVEMENT = 8  # refinement ends when a step divides the residual by less than this
# The signs of s and z can be trusted once a step has multiplied the residual by this factor or less.
SIGN_TEST_REDUCTION = 1e-3
SIGN_RTOL = 1e-7  # a slack or multiplier below −SIGN_RTOL·‖v‖∞ is negative beyond rounding error


# With fewer variables plus constraints than this, a wrong guess of the active set costs little.
MAX_SMALL_ORDER = 2000
# A few corrections usually find the active set once the relative gap is below POLISHING_RTOL, or the gap is
# within a factor POLISHING_GAP_RATIO of its tolerance.
POLISHING_RTOL = 1e-2
POLISHING_GAP_RATIO = 10
MAX_GUESSES = 4  # the first guess of the active set, and three corrections
MANY_GUESSES = 20  # this many cost about as much as a whole solve


def is_worth_polishing(progress: Progress, point: Point, step: Step, errors: Errors | None) -> bool:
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


def polish(progress: Progress, setup: Setup, point: Point) -> None:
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


def try_active_set(progress: Progress, setup: Setup, v: Vector, active: np.ndarray, guesses: int) -> None:
    """Test the points that polishing finds from this guess of the active set, until one is optimal."""
    for point in _polished(setup.kkt, v, active, guesses):
        errors = progress.consider(setup, point)
        if (errors and max(errors) <= 1) or progress.is_out_of_time:
            return


def active_constraints(point: Point) -> np.ndarray:
    """Guess that an inequality is active if its multiplier exceeds its slack."""
    return point.v[len(point.v) - len(point.s) :] > point.s


def _polished(kkt: KKTSystem, v: Vector, active: np.ndarray, guesses: int) -> Iterator[Point]:
    """Yield a point for each guess of the active set that is not clearly wrong.

    The first guess is the mask `active`. Each later one corrects the last, up to `guesses` in all.
    """
    form = kkt.form
    v = v.copy()
    for _ in range(guesses):
        try:
            z_or_s = _solve_as_equalities(kkt, v, active)
        except LinAlgError:
            return
        v[form.k :] = np.maximum(v[form.k :], 0)
        if not _is_clearly_wrong(z_or_s, v):
            yield point_at(form, v.copy(), np.maximum(z_or_s, 0) * ~active)
        has_wrong_sign = z_or_s < 0
        if not has_wrong_sign.any():
            return
        active = active ^ has_wrong_sign


def _solve_as_equalities(kkt: KKTSystem, v: Vector, active: np.ndarray) -> Vector:
    """Move v, in place, to the minimiser with the active constraints as equalities.

    Return the multiplier of each active inequality and the slack of each inactive one. They are all
    nonnegative if the guess is right.
    """
    W = SWITCHED_OFF * ~active
    if not kkt.is_factored_with(W, REGULARISATION):
        kkt.factor(W, REGULARISATION, REGULARISATION)
    rhs, z_or_s, error = _residual(kkt.form, v, active)
    v += kkt.backend.solve(rhs)
    while True:  # each solve is a proximal step, so multipliers that are not unique stay positive
        last_error = error
        rhs, z_or_s, error = _residual(kkt.form, v, active)
        if not MIN_RESIDUAL < error < last_error / MIN_IMPROVEMENT:
            return z_or_s  # refinement has converged or stalled
        if error < SIGN_TEST_REDUCTION * last_error and _is_clearly_wrong(z_or_s, v):
            return z_or_s  # the guess is wrong, so there is no point in refining further
        v += kkt.solve(rhs, norm_inf(rhs) / MIN_IMPROVEMENT)


def _residual(form: Form, v: Vector, active: np.ndarray) -> tuple[Vector, Vector, float]:
    """Set the inactive multipliers in v to zero. Return the next right-hand side, z or s, and the error."""
    v[form.k :] *= active
    rhs = -(form.times_K(v) + form.g)
    z_or_s = np.where(active, v[form.k :], rhs[form.k :])
    rhs[form.k :] *= active
    error = norm_inf(rhs / (1 + abs(form.g)))  # one huge entry must not hide the progress of the rest
    return rhs, z_or_s, error


def _is_clearly_wrong(z_or_s: Vector, v: Vector) -> bool:
    return max_entry(-z_or_s) > SIGN_RTOL * norm_inf(v)
