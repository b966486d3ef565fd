"""Guess which inequalities are active, and solve for the point that meets them exactly."""

from collections.abc import Iterator

import numpy as np
from numpy.linalg import LinAlgError

from qpmf.problem.matrices import Vector
from qpmf.solver.kkt import SWITCHED_OFF, KKTSystem
from qpmf.solver.standard_form import Form, Point, point_at
from qpmf.solver.vectors import highest, norm_inf

REGULARISATION = 1e-9  # small enough that a few proximal steps remove it
SETTLED = 1e-15  # a residual that is all rounding error
GAIN = 8  # a step that divides the residual by less than this is the last
ROUGHLY = 1e-3  # a fall in the residual after which the signs of the slacks and multipliers can be trusted
CLEARLY = 1e-7  # of the largest entry: a slack or multiplier more negative than this is no rounding error


def active_rows(point: Point) -> np.ndarray:
    """The inequalities whose multiplier exceeds their slack."""
    return point.v[len(point.v) - len(point.s) :] > point.s


def polished(kkt: KKTSystem, v: Vector, active: np.ndarray, rounds: int) -> Iterator[Point]:
    """Yield a point for each guess of the active set that is nearly right. Each guess corrects the last."""
    form, k, v = kkt.form, kkt.form.k, v.copy()
    for _ in range(rounds):
        try:
            free = _meet(kkt, v, active)
        except LinAlgError:
            return
        v[k:] = np.maximum(v[k:], 0)
        if not _is_wrong(free, v):
            yield point_at(form, v.copy(), np.maximum(free, 0) * ~active)
        wrong = free < 0
        if not wrong.any():
            return
        active = active ^ wrong


def _meet(kkt: KKTSystem, v: Vector, active: np.ndarray) -> Vector:
    """Move v, in place, to the minimiser with the active rows as equalities.

    Return the multipliers of those rows and the slacks of the rest, which are ≥ 0 if the guess is right.
    """
    form, W = kkt.form, SWITCHED_OFF * ~active
    if not (kkt.is_factored_with(W, REGULARISATION)):
        kkt.factor(W, REGULARISATION, REGULARISATION)
    rhs, free, error = _shortfall(form, v, active)
    v += kkt.backend.solve(rhs)
    while True:  # each solve is a proximal step, so multipliers that are not unique stay positive
        before, (rhs, free, error) = error, _shortfall(form, v, active)
        if not SETTLED < error < before / GAIN:
            return free  # the point is as good as it will get
        if error < ROUGHLY * before and _is_wrong(free, v):
            return free  # the guess is wrong, and accuracy would be wasted on it
        v += kkt.solve(rhs, norm_inf(rhs) / GAIN)


def _shortfall(form: Form, v: Vector, active: np.ndarray) -> tuple[Vector, Vector, float]:
    """Zero the other rows' multipliers. Return the residual, what `_meet` returns, and the error."""
    v[form.k :] *= active
    rhs = -(form.times_K(v) + form.g)
    free = np.where(active, v[form.k :], rhs[form.k :])
    rhs[form.k :] *= active
    error = norm_inf(rhs / (1 + abs(form.g)))  # one huge entry must not hide the progress of the rest
    return rhs, free, error


def _is_wrong(free: Vector, v: Vector) -> bool:
    return highest(-free) > CLEARLY * norm_inf(v)
