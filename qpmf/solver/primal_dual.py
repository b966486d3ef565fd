"""The primal-dual method: Mehrotra's predictor and corrector choose a direction, a step rule its length.

The rule sees the merit function sᵀz/r − Σ ln(sᵢzᵢ), plus the price of the infeasibility that is left.
Along a direction, that has the same shape as the paper's θ.
"""

from contextlib import suppress
from time import perf_counter
from typing import NamedTuple

import numpy as np
from numpy.linalg import LinAlgError

from qpmf.majorants import sharp_step
from qpmf.problem.matrices import Vector
from qpmf.ray import Ray
from qpmf.rules import StepRule, checked_step
from qpmf.solver.kkt import KKTSystem, require_finite
from qpmf.solver.standard_form import Form, Iterates, Point, Step, point_at
from qpmf.solver.start import FIRST_DUAL_REG, FIRST_PRIMAL_REG, start
from qpmf.solver.vectors import dot, highest, times

USUAL_FLOOR, LAST_FLOOR = 1e-8, 1e-18  # of the regularisation: as the gap falls, and if it must go lower
BLAME = 0.3  # the share of a residual, or of the gap, that regularisation or a linear solve may account for
INEXACT = 1e-3  # of the residual, which a linear solve may always add to it
LEAST_SIGMA = 1e-8  # r falls by no more than this in one iteration
LEAD = 0.1  # r stays above this share of the price of the infeasibility that regularisation leaves
CAP = 0.999  # of the way to the boundary
CORRECTORS = 2  # Gondzio's, at most, in one iteration
LONG_ENOUGH = 0.9  # a step to the boundary that needs none
PATIENCE, PROGRESS = 25, 0.9  # full steps in which no error falls to this share of its record


class Direction(NamedTuple):
    dv: Vector
    ray: Ray  # its y is (ds/s, dz/z)


def primal_dual(kkt: KKTSystem, rule: StepRule = sharp_step, x0: Vector | None = None) -> Iterates:
    """Yield the start, then each new point with the step that led to it, until progress stalls."""
    form, n = kkt.form, kkt.form.n
    with suppress(LinAlgError):
        centre, point = start(kkt, x0)
        if centre is None:
            yield from _iterate(kkt, form, point, rule)
            return
        offset = dot(centre, times(form.Q, centre) / 2 + form.c)
        for near, step in _iterate(kkt, form.centred(centre), point, rule):
            v = np.concatenate([centre + near.v[:n], near.v[n:]])
            yield (
                near._replace(v=v, objective=near.objective + offset),
                step and step._replace(x=centre + step.x),
            )


def _iterate(kkt: KKTSystem, form: Form, point: Point, rule: StepRule) -> Iterates:
    n = form.n
    yield point, None
    m, primal_reg, dual_reg = len(point.s), FIRST_PRIMAL_REG, FIRST_DUAL_REG
    records, idle = _errors(point), 0.0
    while idle < PATIENCE:
        started = perf_counter()
        kkt.factor(point.s / point.v[form.k :], primal_reg, dual_reg, _imbalance(point, n))
        r, dv, ray = _direction(kkt, point)
        solved = perf_counter()
        alpha = min(checked_step(rule, ray), 1.0, CAP * ray.limit) if m else 1.0
        step = Step(point.v[:n], dv[:n], r, ray, alpha, solved - started, perf_counter() - solved)
        move, previous = alpha * dv, point
        point = point_at(form, point.v + move, point.s * (1 + alpha * ray.y[:m]))
        shrink = point.complementarity / previous.complementarity if previous.complementarity else 0.01
        move = abs(move)
        primal_reg = _relax(kkt.primal_reg, shrink, highest(move[:n]), previous.dual_residual)
        dual_reg = _relax(kkt.dual_reg, shrink, highest(move[n:]), previous.primal_residual)
        yield point, step
        if any(error < PROGRESS * record for error, record in zip(_errors(point), records, strict=True)):
            records, idle = tuple(map(min, _errors(point), records)), 0.0
        else:  # a cautious rule is given more steps
            idle += max(alpha / min(1, ray.limit), 0.01)


def _direction(kkt: KKTSystem, point: Point) -> tuple[float, Vector, Ray]:
    """The barrier parameter r, a direction towards s·z = r, and the merit function along it."""
    v, s, gap, m = point.v, point.s, point.complementarity, len(point.s)
    # An error in the linear solve only adds to the residual: keep it below that, or its price below the gap.
    residual = max(point.dual_residual, point.primal_residual)
    tolerance = max(INEXACT * residual, BLAME * gap / (1 + abs(v).sum()))
    if not gap > 0:
        if m:
            raise LinAlgError("the gap underflowed")
        return 0.0, kkt.solve(-point.residual, tolerance), Ray(0, 0, s)
    products = s * v[kkt.form.k :]

    # The predictor aims at s·z = 0. How far it gets sets r = σ·gap/m.
    dv, y = _newton_step(kkt, point, 0.0, 10 * tolerance)
    reach = 1 / max(1, -y.item(y.argmin()))
    second_order = products * y[:m] * y[m:]  # ds·dz
    sigma = (1 - reach + reach * reach * second_order.sum() / gap) ** 3
    # The regularisation leaves some infeasibility behind, and the gap must not run ahead of its price.
    left = abs(v * dv)
    left = kkt.primal_reg * left[: kkt.form.n].sum() + kkt.dual_reg * left[kkt.form.n :].sum()
    r = min(max(sigma, LEAST_SIGMA, min(LEAD * left / gap, 1 / 2)), 1) * gap / m

    # The corrector aims at s·z = r, and allows for the predictor's ds·dz.
    target = r - second_order
    best = _towards(kkt, point, target, r, tolerance)

    # Gondzio's correctors pull the products that would block a longer step into [r/10, 10r].
    for _ in range(CORRECTORS):
        if best.ray.limit > LONG_ENOUGH:
            break
        moved = 1 + min(1, 1.5 * best.ray.limit + 0.2) * best.ray.y
        trial = products * moved[:m] * moved[m:]
        target = target + np.maximum(trial.clip(r / 10, 10 * r) - trial, -10 * r)
        corrected = _towards(kkt, point, target, r, tolerance)
        if _promise(corrected.ray) <= 1.01 * _promise(best.ray):
            break
        best = corrected
    return r, best.dv, best.ray


def _towards(kkt: KKTSystem, point: Point, target: Vector, r: float, tolerance: float) -> Direction:
    """Newton's direction for s·z = target, and the merit function along it."""
    dv, y = _newton_step(kkt, point, target, tolerance)
    m, products = len(point.s), point.s * point.v[kkt.form.k :]
    kappa = dot(abs(point.v + dv), abs(point.residual))  # the price of the infeasibility that α = 1 removes
    slope = dot(products / r - 1, y[:m] + y[m:]) - kappa / r
    curvature = 2 * dot(products, y[:m] * y[m:]) / r
    require_finite(abs(slope) + abs(curvature))
    return Direction(dv, Ray(slope, max(0, curvature), y))


def _promise(ray: Ray) -> float:
    """How far a direction can be followed. One yardstick serves all rules, so that they differ in α only."""
    return min(1, sharp_step(ray)) if ray.slope < 0 else 0


def _newton_step(
    kkt: KKTSystem, point: Point, target: Vector | float, tolerance: float
) -> tuple[Vector, Vector]:
    """Newton's step for no residual and s·z = target, as dv and y = (ds/s, dz/z)."""
    k = kkt.form.k
    s, z = point.s, point.v[k:]
    # z·ds + s·dz = target − s·z gives ds, which leaves G dx − (s/z)·dz = −residual + s − target/z.
    rhs, shortfall = -point.residual, s - target / z
    rhs[k:] += shortfall
    dv = kkt.solve(rhs, tolerance)
    dual = dv[k:] / z
    return dv, np.concatenate([-dual - shortfall / s, dual])


def _imbalance(point: Point, n: int) -> float:
    """By how much the primal residual can change the objective, over the same for the dual residual."""
    weighted = abs(point.v * point.residual)
    return float((weighted[n:].sum() + 1e-300) / (weighted[:n].sum() + 1e-300))


def _errors(point: Point) -> tuple[float, ...]:
    return point.dual_residual, point.primal_residual, point.objective_error


def _relax(weight: float, shrink: float, move: float, residual: float) -> float:
    """A regularisation weight shrinks with the gap, and further if it is what keeps a residual up."""
    weight = min(weight, max(weight * shrink, USUAL_FLOOR))
    return max(weight / 10, LAST_FLOOR) if weight * move > BLAME * residual else weight
