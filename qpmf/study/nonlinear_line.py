"""A nonlinear objective, and its merit function θ along a direction."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qpmf.problem.arrays import Vector

POLE_SEARCH_FRACTION = 0.9  # the search advances by this fraction of 1/rate, within which there is no pole
MAX_POLE_SEARCH_STEPS = 100


class Loss(NamedTuple):
    """A convex function of one variable, with its derivatives and a bound on how fast its curvature grows.

    Each of the four functions acts entry by entry on u = Bx.

    Attributes:
        value: The loss, as a function of u.
        slope: Its first derivative.
        curvature: Its second derivative.
        rate: A function of u and of a direction v = Bd. For every α ≥ 0 with α·rate < 1, the loss must be
            defined at u + αv, and curvature(u + αv) ≤ curvature(u)/(1 − α·rate)² must hold.
    """

    value: Callable[[Vector], Vector]
    slope: Callable[[Vector], Vector]
    curvature: Callable[[Vector], Vector]
    rate: Callable[[Vector, Vector], Vector]


@dataclass
class Line:
    """The merit function θ(α) = (f_r(x + αd) − f_r(x))/r along a Newton direction d.

    It is the argument of a step rule, as a `Ray` is for a quadratic objective. `line(alpha)` gives θ(α), and
    `line.derivative(alpha)` gives θ′(α). Both are +inf outside the domain: where a constraint is violated,
    where the loss is not finite, and beyond a pole of the loss.

    Attributes:
        loss: The model's loss.
        u: Bx.
        v: Bd.
        y: Ad/s, the relative rates at which the slacks change.
        r: The barrier parameter.
        slope: θ′(0), which equals −θ″(0).
        evaluations: How many times θ or θ′ has been computed so far.
        rates: The loss's rate for each entry of u.
        rho: ρ = max(0, −min y), the fastest relative rate at which a slack shrinks.
        rho_f: ρ_f, the largest of `rates`, or 0 if none is positive.
    """

    loss: Loss
    u: Vector
    v: Vector
    y: Vector
    r: float
    slope: float
    evaluations: int = 0

    def __post_init__(self) -> None:
        self.rates = self.loss.rate(self.u, self.v)
        self.rho, self.rho_f = float(np.max(-self.y, initial=0)), float(np.max(self.rates, initial=0))
        # The α up to which the search for a pole has advanced, and the loss's rate there.
        self._safe_alpha, self._safe_rate = 0.0, self.rho_f

    @np.errstate(all="ignore")
    def __call__(self, alpha: float) -> float:
        """Return θ(α), or +inf outside the domain."""
        change = self.loss.value(self.u + alpha * self.v) - self.loss.value(self.u)
        return self._count_evaluation(alpha, change.sum() / self.r - np.log1p(alpha * self.y).sum())

    @np.errstate(all="ignore")
    def derivative(self, alpha: float) -> float:
        """Return θ′(α), or +inf outside the domain."""
        loss_slope = self.loss.slope(self.u + alpha * self.v) @ self.v / self.r
        return self._count_evaluation(alpha, loss_slope - (self.y / np.maximum(1 + alpha * self.y, 0)).sum())

    def crosses_a_pole(self, alpha: float) -> bool:
        """Return whether the loss has a pole between 0 and α. Its formula may be finite again beyond one.

        There is no pole within 1/rate of any point, so the search advances towards α in steps of nearly that
        length. On the way to a pole the rate grows without bound, and the steps shrink to nothing.
        """
        for _ in range(MAX_POLE_SEARCH_STEPS):
            if (alpha - self._safe_alpha) * self._safe_rate < 1:
                return False
            if self._safe_rate > 1e9 * self.rho_f:
                return True
            self._safe_alpha += POLE_SEARCH_FRACTION / self._safe_rate
            self._safe_rate = float(
                np.max(self.loss.rate(self.u + self._safe_alpha * self.v, self.v), initial=0)
            )
        return self._safe_rate > 2 * self.rho_f  # steps that are not shrinking would reach α in the end

    def _count_evaluation(self, alpha: float, value: float) -> float:
        """Count one evaluation, and return its value, or +inf if α is outside the domain."""
        self.evaluations += 1
        return float(value) if np.isfinite(value) and not self.crosses_a_pole(alpha) else np.inf
