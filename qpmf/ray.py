"""The merit function along a direction: all that a step rule ever sees, and what the rules share."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg.blas import dnrm2


class Ray:
    """θ(α) = slope·α + ½·curvature·α² + Σ (α·yᵢ − ln(1 + α·yᵢ)), which is the paper's Lemma 2.

    For the barrier method y = Ad/s and curvature = dᵀQd/r, and slope = θ′(0) = −(curvature + ‖y‖²).

    Attributes:
        norm: ‖y‖.
        rho: max(0, −min y), the fastest relative rate at which a slack shrinks.
        limit: 1/rho, the paper's α̃, where θ becomes infinite.
        evaluations: at how many values of α so far θ was computed, plus the same for θ′.
    """

    __slots__ = ("curvature", "evaluations", "limit", "norm", "rho", "slope", "y")

    def __init__(self, slope: float, curvature: float, y: Any) -> None:
        self.slope, self.curvature = float(slope), float(curvature)
        self.y = np.asarray(y, dtype=float).ravel()
        self.y.setflags(write=False)
        self.norm = norm(self.y)
        if not (math.isfinite(self.slope + self.norm) and 0 <= self.curvature < math.inf):
            raise ValueError("a Ray needs a finite slope, a finite y and a finite curvature ≥ 0")
        self.rho = max(0.0, -float(self.y[self.y.argmin()])) if self.y.size else 0.0
        self.limit = 1 / self.rho if self.rho else math.inf
        self.evaluations = 0

    def __call__(self, alpha: Any) -> Any:
        """θ(α), for a number or an array of them; +inf outside the domain."""
        alpha = self._count(alpha)
        barrier = excess(alpha[..., None] * self.y).sum(axis=-1)
        return alpha * (self.slope + self.curvature * alpha / 2) + barrier

    def derivative(self, alpha: Any) -> Any:
        """θ′(α), for a number or an array of them; +inf outside the domain."""
        alpha = self._count(alpha)
        t = alpha[..., None] * self.y
        with np.errstate(divide="ignore"):
            barrier = (self.y * (t / np.maximum(1 + t, 0))).sum(axis=-1)
        return self.slope + self.curvature * alpha + barrier

    def _count(self, alpha: Any) -> np.ndarray:
        alpha = np.asarray(alpha, dtype=float)
        self.evaluations += alpha.size
        return alpha

    def __repr__(self) -> str:
        return f"<Ray: slope {self.slope:.4g}, curvature {self.curvature:.4g}, ‖y‖ {self.norm:.4g}>"


def excess(t: Any) -> Any:
    """t − ln(1 + t), and +inf for t ≤ −1. Near zero the two terms cancel, and a series takes over."""
    with np.errstate(divide="ignore", over="ignore"):
        direct = t - np.log1p(np.maximum(t, -1))
        return np.where(abs(t) < 1e-4, t * t * (1 / 2 - t * (1 / 3 - t / 4)), direct)[()]


def norm(y: np.ndarray) -> float:
    """‖y‖, free of overflow and underflow."""
    return float(dnrm2(y)) if y.size else 0.0


def newton_step(ray: Ray) -> float:
    """α = 1, or half way to the boundary if that is nearer: the step when a rule has nothing to minimise."""
    return min(1.0, ray.limit / 2)


def clip_to_domain(alpha: float, ray: Ray) -> float:
    """α, unless rounding has put it on the boundary of θ's domain."""
    return float(min(alpha, ray.limit * (1 - 1e-15)))


def find_root(derivative: Callable[[float], float], guess: float, rtol: float = 1e-14) -> float | None:
    """Where an increasing function, negative at 0 and possibly +inf later, crosses zero; None if never."""
    from scipy.optimize import brentq  # slow to import, and the default rule does not need it

    low, high = 0.0, guess
    while (value := derivative(high)) < 0:
        low, high = high, 2 * high
        if high > 1e30 * guess:
            return None
    while value == math.inf:
        middle = (low + high) / 2
        if not low < middle < high:
            return low
        if (found := derivative(middle)) < 0:
            low = middle
        else:
            high, value = middle, found
    return float(brentq(derivative, low, high, xtol=1e-300, rtol=rtol, disp=False))
