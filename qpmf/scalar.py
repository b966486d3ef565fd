"""Small pieces that the majorants and the line searches share."""

import math
from collections.abc import Callable

from qpmf.ray import Ray


def newton_step(ray: Ray) -> float:
    """α = 1, or half way to the boundary if that is nearer: the step when a rule has nothing to minimise."""
    return min(1.0, ray.limit / 2)


def inside(alpha: float, ray: Ray) -> float:
    """α, unless rounding has put it on the boundary of θ's domain."""
    return float(min(alpha, ray.limit * (1 - 1e-15)))


def sign_change(derivative: Callable[[float], float], guess: float) -> float | None:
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
    return float(brentq(derivative, low, high, xtol=1e-300, rtol=1e-14, disp=False))
