"""Polishing: guess which inequalities are active, and solve for the point that meets them exactly.

A wrong guess is corrected as in a primal-dual active-set method. An inactive constraint with a negative slack
becomes active, and an active one with a negative multiplier becomes inactive.
"""

from collections.abc import Iterator

import numpy as np
from numpy.linalg import LinAlgError

from qpmf.problem.matrices import Vector
from qpmf.solver.kkt import SWITCHED_OFF, KKTSystem
from qpmf.solver.standard_form import Form, Point, point_at
from qpmf.solver.vectors import max_entry, norm_inf

REGULARISATION = 1e-9  # small enough that a few proximal steps remove it
MIN_RESIDUAL = 1e-15  # a smaller residual is only rounding error
MIN_IMPROVEMENT = 8  # refinement ends when a step divides the residual by less than this
# The signs of s and z can be trusted once a step has multiplied the residual by this factor or less.
SIGN_TEST_REDUCTION = 1e-3
SIGN_RTOL = 1e-7  # a slack or multiplier below −SIGN_RTOL·‖v‖∞ is negative beyond rounding error


def active_constraints(point: Point) -> np.ndarray:
    """Guess that an inequality is active if its multiplier exceeds its slack."""
    return point.v[len(point.v) - len(point.s) :] > point.s


def polished(kkt: KKTSystem, v: Vector, active: np.ndarray, guesses: int) -> Iterator[Point]:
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
