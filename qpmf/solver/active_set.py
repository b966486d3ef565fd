"""Polishing: guess which inequalities are active, and solve for the point that meets them exactly.

A wrong guess is corrected as in a primal-dual active-set method: every row with a negative slack or
multiplier changes sides.
"""

from collections.abc import Iterator

import numpy as np
from numpy.linalg import LinAlgError

from qpmf.problem.matrices import Vector
from qpmf.solver.kkt import SWITCHED_OFF, KKTSystem
from qpmf.solver.standard_form import Form, Point, point_at
from qpmf.solver.vectors import max_entry, norm_inf

REGULARISATION = 1e-9  # small enough that a few proximal steps remove it
MIN_RESIDUAL = 1e-15  # a smaller one is all rounding error
MIN_IMPROVEMENT = 8  # a step that divides the residual by less than this is the last
SIGN_TEST_REDUCTION = 1e-3  # once the residual has fallen by this factor, the signs of s and z can be trusted
SIGN_RTOL = 1e-7  # of the largest entry: a slack or multiplier more negative than this is no rounding error


def active_constraints(point: Point) -> np.ndarray:
    """The inequalities whose multiplier exceeds their slack."""
    return point.v[len(point.v) - len(point.s) :] > point.s


def polished(kkt: KKTSystem, v: Vector, active: np.ndarray, guesses: int) -> Iterator[Point]:
    """Yield a point for each guess of the active set that is nearly right. Each guess corrects the last."""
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
    """Move v, in place, to the minimiser with the active rows as equalities.

    Return the multipliers of those rows and the slacks of the rest, which are ≥ 0 if the guess is right.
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
            return z_or_s  # the point is as good as it will get
        if error < SIGN_TEST_REDUCTION * last_error and _is_clearly_wrong(z_or_s, v):
            return z_or_s  # the guess is wrong, and accuracy would be wasted on it
        v += kkt.solve(rhs, norm_inf(rhs) / MIN_IMPROVEMENT)


def _residual(form: Form, v: Vector, active: np.ndarray) -> tuple[Vector, Vector, float]:
    """Zero the inactive rows' multipliers. Return the next right-hand side, z or s, and the error."""
    v[form.k :] *= active
    rhs = -(form.times_K(v) + form.g)
    z_or_s = np.where(active, v[form.k :], rhs[form.k :])
    rhs[form.k :] *= active
    error = norm_inf(rhs / (1 + abs(form.g)))  # one huge entry must not hide the progress of the rest
    return rhs, z_or_s, error


def _is_clearly_wrong(z_or_s: Vector, v: Vector) -> bool:
    return max_entry(-z_or_s) > SIGN_RTOL * norm_inf(v)
