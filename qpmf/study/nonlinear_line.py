"""A nonlinear objective, and its merit function along a direction."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qpmf.problem.matrices import Vector

HOP = 0.9  # of the way to 1/rate, within which a loss can have no pole
MAX_HOPS = 100


class Loss(NamedTuple):
    """Functions of u = Bx, entry by entry. Along v = Bd, curvature(u + αv) ≤ curvature(u)/(1 − α·rate)².

    That must hold, and so the loss must be defined, for every α ≥ 0 with α·rate < 1.
    """

    value: Callable[[Vector], Vector]
    slope: Callable[[Vector], Vector]
    curvature: Callable[[Vector], Vector]
    rate: Callable[[Vector, Vector], Vector]


@dataclass
class Line:
    """θ(α) = (f_r(x + αd) − f_r(x))/r along a Newton direction, which is all that a step rule sees.

    θ and θ′ are +inf outside the domain: beyond a row, where the loss is not finite, and beyond its poles.
    """

    loss: Loss
    u: Vector
    v: Vector
    y: Vector
    r: float
    slope: float  # θ′(0) = −θ″(0)
    evaluations: int = 0

    def __post_init__(self) -> None:
        self.rates = self.loss.rate(self.u, self.v)
        self.rho, self.rho_f = float(np.max(-self.y, initial=0)), float(np.max(self.rates, initial=0))
        self._cleared, self._rate = 0.0, self.rho_f  # an α with no pole before it, and the rate there

    @np.errstate(all="ignore")
    def __call__(self, alpha: float) -> float:
        change = self.loss.value(self.u + alpha * self.v) - self.loss.value(self.u)
        return self._counted(alpha, change.sum() / self.r - np.log1p(alpha * self.y).sum())

    @np.errstate(all="ignore")
    def derivative(self, alpha: float) -> float:
        pull = self.loss.slope(self.u + alpha * self.v) @ self.v / self.r
        return self._counted(alpha, pull - (self.y / np.maximum(1 + alpha * self.y, 0)).sum())

    def crosses_a_pole(self, alpha: float) -> bool:
        """Hop towards α, each time as far as the rate allows. Before a pole the hops dwindle to nothing."""
        for _ in range(MAX_HOPS):
            if (alpha - self._cleared) * self._rate < 1:
                return False
            if self._rate > 1e9 * self.rho_f:
                return True
            self._cleared += HOP / self._rate
            self._rate = float(np.max(self.loss.rate(self.u + self._cleared * self.v, self.v), initial=0))
        return self._rate > 2 * self.rho_f  # hops that keep their length would arrive

    def _counted(self, alpha: float, value: float) -> float:
        self.evaluations += 1
        return float(value) if np.isfinite(value) and not self.crosses_a_pole(alpha) else np.inf
