"""The paper's method: Newton steps on q_r(x) = q(x) − r Σ ln sᵢ, for a falling sequence of r."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from numbers import Real
from time import perf_counter

import numpy as np
from numpy.linalg import LinAlgError

from qpmf.arrays import Vector, dot, largest
from qpmf.form import Point, point_at
from qpmf.newton import Newton
from qpmf.ray import Ray
from qpmf.steps import Step, StepRule, checked_step

PATIENCE = 10  # iterations in a row whose direction is not Newton's


@dataclass(frozen=True)
class Schedule:
    """How the barrier method lowers r. The paper does not say; the defaults are our reconstruction.

    Attributes:
        r0: The first r. None means max(1, |q(x₀)|/m).
        reduction: r is multiplied by this when the point is centred.
        centring: Centred means −θ′(0) < centring. With `math.inf`, r falls at every iteration.
    """

    r0: float | None = None
    reduction: float = 0.1
    centring: float = 0.25

    def __post_init__(self) -> None:
        if self.r0 is not None and not (isinstance(self.r0, Real) and 0 < self.r0 < math.inf):
            raise ValueError(f"r0 must be a positive number or None, but is {self.r0!r}")
        if not (isinstance(self.reduction, Real) and 0 < self.reduction < 1):
            raise ValueError(f"reduction must lie between 0 and 1, but is {self.reduction!r}")
        if not (isinstance(self.centring, Real) and self.centring > 0):
            raise ValueError(f"centring must be a positive number, but is {self.centring!r}")


def barrier(
    newton: Newton,
    rule: StepRule,
    x: Vector,
    schedule: Schedule,
    unit: float,
    tolerance: Callable[[float], float],
) -> Iterator[tuple[Point, Step | None]]:
    """Yield the start, then for each step the best primal-dual point that it gives, until progress stalls.

    `unit` is the user's objective over the form's, and `tolerance` the gap allowed at a given objective.
    """
    form, m = newton.form, max(len(newton.form.h), 1)
    r = (schedule.r0 or max(1, abs(dot(x, form.times_Q(x) / 2 + form.c)) * unit / m)) / unit
    point = _central_guess(newton, x, r)
    yield point, None
    rho = delta = 0.0
    inexact = 0
    with suppress(LinAlgError):
        while inexact < PATIENCE and point.s.min(initial=1) > 0:
            started = perf_counter()
            newton.factor(point.s * point.s / r, max(rho, 1e-15), delta)
            d, ray = _direction(newton, point, r)
            solved = perf_counter()
            alpha = checked_step(rule, ray)
            step = Step(x, d, r, ray, alpha, solved - started, perf_counter() - solved)

            centred, certified = -ray.slope < schedule.centring, ray.norm < 1
            newtons = -(ray.curvature + ray.norm**2)  # the slope of an exact Newton direction
            inexact = inexact + 1 if abs(ray.slope - newtons) > 0.1 + 0.1 * abs(newtons) else 0
            proof = _certificate(newton, x + d, r * (1 - ray.y) / point.s) if centred and certified else None
            if proof:
                r *= schedule.reduction
            elif centred:  # far from the path, r waits where a certificate would be good enough
                r = max(r * schedule.reduction, min(r, tolerance(point.objective) / 2 / m))
            x = x + alpha * d
            point = _central_guess(newton, x, r)
            yield proof or point, step
            if m * r < max(1e-18 * abs(point.objective), 1e-30):
                return
            rho, delta = newton.rho / 10, newton.delta / 10


def _central_guess(newton: Newton, x: Vector, r: float) -> Point:
    """x with the multipliers z = r/s, which make the dual residual the gradient of q_r."""
    s = newton.form.h - newton.form.G @ x
    return point_at(newton.form, np.concatenate([x, r / s]), s)


def _certificate(newton: Newton, x: Vector, z: Vector) -> Point:
    """When max |yᵢ| < 1, the pair x + d, z = r(1 − y)/s is primal and dual feasible, with gap ≤ m·r."""
    return point_at(newton.form, np.concatenate([x, z]), newton.form.h - newton.form.G @ x)


def _direction(newton: Newton, point: Point, r: float) -> tuple[Vector, Ray]:
    """Solve the paper's system (3). Eliminating dz from the Newton system with W = s²/r gives its Hessian."""
    form, n = newton.form, newton.form.n
    gradient, rhs = point.residual[:n], -point.residual
    rhs[n:] = 0
    d = newton.solve(rhs, 1e-4 * point.s.min(initial=1e-6 * largest(gradient)))[:n]
    y = -(form.G @ d) / point.s
    slope, curvature = dot(gradient, d) / r, dot(d, form.times_Q(d)) / r
    if not abs(slope) + abs(curvature) + largest(y) < 1e150:
        raise LinAlgError("the direction overflowed")
    return d, Ray(slope, max(0, curvature), y)
