"""The merit function θ along a search direction, and the helper functions of the step rules."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg.blas import dnrm2


class Ray:
    """The merit function θ along the line x + αd. It is all that a step rule is given.

    θ(α) is the change in the barrier function from x to x + αd, divided by the barrier parameter r. By the
    paper's Lemma 2,

        θ(α) = slope·α + ½·curvature·α² + Σ (α·yᵢ − ln(1 + α·yᵢ)).

    The descriptions below are for the barrier method, whose slacks are s = Ax − b. The merit function of the
    primal-dual method has the same form. The three arguments are also attributes.

    Args:
        slope: θ′(0). Along a Newton direction it equals −(curvature + ‖y‖²).
        curvature: dᵀQd/r, the objective's part of θ″.
        y: Ad/s, the relative rate at which each slack changes.

    Attributes:
        norm: ‖y‖, the Euclidean norm.
        rho: max(0, −min y), the fastest relative rate at which a slack shrinks.
        limit: 1/rho, the step to the boundary, where θ becomes infinite. This is the paper's α̃. It is inf if
            no slack shrinks.
        evaluations: The number of evaluations of θ and θ′ so far. Each entry of an array of α counts as one.

    Raises:
        ValueError: If an argument is not finite, or the curvature is negative.

    Example:
        >>> import qpmf
        >>> ray = qpmf.Ray(slope=-25, curvature=0, y=[-4, 3])
        >>> ray.norm, ray.rho, ray.limit
        (5.0, 4.0, 0.25)
        >>> ray([0, 0.1, 0.25]).round(3).tolist()
        [0.0, -2.352, inf]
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
        """Evaluate θ(α).

        Args:
            alpha: A step length, or an array of them.

        Returns:
            The value at each α, which is +inf outside the domain.
        """
        alpha = self._count(alpha)
        barrier = excess(alpha[..., None] * self.y).sum(axis=-1)
        return alpha * (self.slope + self.curvature * alpha / 2) + barrier

    def derivative(self, alpha: Any) -> Any:
        """Evaluate θ′(α) = slope + curvature·α + Σ α·yᵢ²/(1 + α·yᵢ).

        Args:
            alpha: A step length, or an array of them.

        Returns:
            The value at each α, which is +inf outside the domain.
        """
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
    """t − ln(1 + t), or +inf for t ≤ −1. Near zero the two terms cancel, so a Taylor series is used."""
    with np.errstate(divide="ignore", over="ignore"):
        direct = t - np.log1p(np.maximum(t, -1))
        return np.where(abs(t) < 1e-4, t * t * (1 / 2 - t * (1 / 3 - t / 4)), direct)[()]


def norm(y: np.ndarray) -> float:
    """The Euclidean norm of y, computed without overflow or underflow."""
    return float(dnrm2(y)) if y.size else 0.0


def newton_step(ray: Ray) -> float:
    """The full Newton step α = 1, or half the step to the boundary if that is shorter.

    A rule falls back on this step when the function that it minimises has no minimiser at α > 0.
    """
    return min(1.0, ray.limit / 2)


def clip_to_domain(alpha: float, ray: Ray) -> float:
    """α, shortened slightly if rounding has put it on the boundary of θ's domain."""
    return float(min(alpha, ray.limit * (1 - 1e-15)))


def find_root(derivative: Callable[[float], float], guess: float, rtol: float = 1e-14) -> float | None:
    """The root of an increasing function that is negative at 0, or None if it is still negative far out.

    The function may be +inf beyond some point. The root is bracketed by doubling `guess`, the bracket is
    bisected until the function is finite at both ends, and Brent's method finishes to the tolerance `rtol`.
    """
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
