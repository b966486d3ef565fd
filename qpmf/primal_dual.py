"""The primal-dual method: Mehrotra's predictor and corrector choose a direction, a step rule its length.

The rule sees the merit function sᵀz/r − Σ ln(sᵢzᵢ), plus the price of the infeasibility that is left.
Along a direction, that has the same shape as the paper's θ.
"""

from collections.abc import Iterator
from contextlib import suppress
from time import perf_counter
from typing import NamedTuple

import numpy as np
from numpy.linalg import LinAlgError

from qpmf.arrays import Vector, dot, largest
from qpmf.form import Form, Point, point_at, uncertainty
from qpmf.majorants import sharp_step
from qpmf.newton import Newton
from qpmf.ray import Ray
from qpmf.steps import Step, StepRule, checked_step

FIRST_RHO, FIRST_DELTA = 1e-6, 1e-4  # regularisation at the start
USUAL_FLOOR, LAST_FLOOR = 1e-8, 1e-18
CAP = 0.999  # of the way to the boundary
CORRECTORS = 2
PATIENCE = 25  # full steps without progress


class Direction(NamedTuple):
    dv: Vector
    ds: Vector
    r: float
    ray: Ray


def primal_dual(
    newton: Newton, rule: StepRule = sharp_step, x0: Vector | None = None
) -> Iterator[tuple[Point, Step | None]]:
    """Yield the start, then each new point with the step that led to it, until progress stalls."""
    form, n = newton.form, newton.form.n
    with suppress(LinAlgError):
        point = _start(newton, x0)
        yield point, None
        rho, delta = FIRST_RHO, FIRST_DELTA
        errors = records = _errors(point, n)
        idle = 0.0
        while idle < PATIENCE:
            started = perf_counter()
            newton.factor(point.s / point.v[form.k :], rho, delta)
            dv, ds, r, ray = _direction(newton, point, max(errors[:2]))
            solved = perf_counter()
            alpha = min(checked_step(rule, ray), 1.0, CAP * ray.limit) if len(ds) else 1.0
            step = Step(point.v[:n], dv[:n], r, ray, alpha, solved - started, perf_counter() - solved)
            previous, point = point, point_at(form, point.v + alpha * dv, point.s + alpha * ds)
            yield point, step

            shrink = point.gap / previous.gap if len(ds) else 0.01
            rho = _relax(newton.rho, shrink, alpha * largest(dv[:n]), errors[0])
            delta = _relax(newton.delta, shrink, alpha * largest(dv[n:]), errors[1])
            errors = _errors(point, n)
            if any(error < 0.9 * record for error, record in zip(errors, records, strict=True)):
                records, idle = tuple(map(min, errors, records)), 0.0
            else:  # a cautious rule is given more steps
                idle += max(alpha / min(1, ray.limit), 0.01)


def _start(newton: Newton, x0: Vector | None) -> Point:
    """Mehrotra's start: treat the inequalities as least squares, then move s and z inside."""
    form = newton.form
    newton.factor(np.ones(len(form.h) - form.p), FIRST_RHO, FIRST_DELTA)
    v = newton.solve(-form.g, 1e-6 * largest(form.g))
    z = v[form.k :]
    s = -z
    if x0 is not None:
        v[: form.n], s = x0, (form.h - form.G @ x0)[form.p :]
    if len(s):
        s, z = (w + max(-1.5 * w.min(), 0) + 1e-4 for w in (s, z))
        gap = dot(s, z)
        s, v[form.k :] = s + gap / 2 / z.sum(), z + gap / 2 / s.sum()
    return point_at(form, v, s)


def _direction(newton: Newton, point: Point, infeasibility: float) -> Direction:
    v, s, residual, _, gap = point
    n, k, m = newton.form.n, newton.form.k, len(s)
    z, size, residual_size = v[k:], abs(v), abs(residual)
    tolerance = max(1e-3 * infeasibility, 0.3 * gap / (1 + size.sum()))
    if not m:
        return Direction(newton.solve(-residual, tolerance), s, 0.0, Ray(0, 0, s))

    def towards(target: Vector | float, tolerance: float) -> tuple[Vector, Vector, Vector]:
        """Newton's step for no residual and s·z = target, as dv, ds/s and dz/z."""
        # z·ds + s·dz = target − s·z gives ds, which leaves G dx − (s/z)·dz = −residual + s − target/z.
        rhs, pull = -residual, target / z
        rhs[k:] += s - pull
        dv = newton.solve(rhs, tolerance)
        yz = dv[k:] / z
        return dv, pull / s - 1 - yz, yz

    def with_ray(dv: Vector, ys: Vector, yz: Vector) -> Direction:
        # κ prices the infeasibility that a full step removes.
        kappa = dot(abs(v + dv), residual_size)
        both = ys + yz
        slope = (dot(products, both) - kappa) / r - both.sum()
        curvature = 2 * dot(products, ys * yz) / r
        if not abs(slope) + abs(curvature) < 1e100:
            raise LinAlgError("the direction overflowed")
        return Direction(dv, s * ys, r, Ray(slope, max(0, curvature), np.concatenate([ys, yz])))

    # The predictor aims at s·z = 0. How far it gets sets r = σ·μ.
    products = s * z
    dv, ys, yz = towards(0.0, 10 * tolerance)
    reach = 1 / max(1, -ys[ys.argmin()], -yz[yz.argmin()])
    second_order = products * ys * yz
    sigma = (1 - reach + reach * reach * second_order.sum() / gap) ** 3
    # The regularisation leaves some infeasibility behind, and the gap must not run ahead of that.
    size *= abs(dv)
    left = newton.rho * size[:n].sum() + newton.delta * size[n:].sum()
    r = min(max(sigma, 1e-8, min(0.1 * left / gap, 0.5)), 1) * gap / m

    target = r - second_order
    direction = with_ray(*towards(target, tolerance))
    if _promise(direction) <= 0.1 * reach:
        plain = with_ray(*towards(r, tolerance))
        if _promise(plain) >= _promise(direction):
            direction, target = plain, r

    # Gondzio's correctors: pull in the products that would block a longer step.
    for _ in range(CORRECTORS):
        ray = direction.ray
        if ray.limit > 0.9:
            break
        moved = 1 + min(1, 1.5 * ray.limit + 0.2) * ray.y
        trial = products * moved[:m] * moved[m:]
        target = target + np.maximum(trial.clip(0.1 * r, 10 * r) - trial, -10 * r)
        corrected = with_ray(*towards(target, tolerance))
        if _promise(corrected) <= 1.01 * _promise(direction):
            break
        direction = corrected
    return direction


def _promise(direction: Direction) -> float:
    """How long a step the direction allows. One yardstick serves all rules, so that they differ in α only."""
    return min(1, sharp_step(direction.ray)) if direction.ray.slope < 0 else 0


def _errors(point: Point, n: int) -> tuple[float, ...]:
    return largest(point.residual[:n]), largest(point.residual[n:]), uncertainty(point)


def _relax(weight: float, shrink: float, move: float, residual: float) -> float:
    """A regularisation weight shrinks with the gap, and further if it is what keeps a residual up."""
    weight = min(weight, max(weight * shrink, USUAL_FLOOR))
    return max(weight / 10, LAST_FLOOR) if weight * move > 0.3 * residual else weight
