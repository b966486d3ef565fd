"""Step rules that try values of α, at O(m) a trial, and the fraction-to-the-boundary heuristic."""

import math
from collections.abc import Callable

from qpmf.ray import Ray, clip_to_domain, find_root, newton_step

MAX_TRIALS = 200


def textbook_step(ray: Ray, c1: float = 1e-4, c2: float = 0.9, first_trial: float = 1.0) -> float:
    """The paper's "LS": a step with θ(α) ≤ c1·α·θ′(0) and θ′(α) ≥ c2·θ′(0), which are Wolfe's conditions.

    It tries `first_trial`, then bisects or doubles. It knows of the boundary only that θ is +inf beyond it.
    """
    if not 0 < first_trial < math.inf:
        raise ValueError(f"first_trial must be a positive number, but is {first_trial}")
    return _wolfe(ray, c1, c2, first_trial, math.inf)


def wolfe_step(ray: Ray, c1: float = 1e-4, c2: float = 0.9, fraction: float = 0.99) -> float:
    """Wolfe's conditions, with a first trial of 1, or at most `fraction` of the way to the boundary."""
    return _wolfe(ray, c1, c2, boundary_step(ray, fraction), ray.limit)


def wolfe90_step(ray: Ray) -> float:
    """`wolfe_step` with a first trial at most 90% of the way to the boundary."""
    return wolfe_step(ray, fraction=0.9)


def armijo_step(ray: Ray, c: float = 1e-4, fraction: float = 0.99) -> float:
    """Goldstein–Armijo: a step with (1 − c)·α·θ′(0) ≤ θ(α) ≤ c·α·θ′(0). It starts as `wolfe_step`."""
    if not 0 < c < 0.5:
        raise ValueError(f"the Goldstein–Armijo constant needs 0 < c < 0.5, but c = {c}")
    return _bracket(
        ray,
        boundary_step(ray, fraction),
        ray.limit,
        too_long=lambda alpha, theta: theta > c * alpha * ray.slope,
        too_short=lambda alpha, theta: theta < (1 - c) * alpha * ray.slope,
    )


def fibonacci_step(ray: Ray, trials: int = 20) -> float:
    """Fibonacci search: `trials` values of θ shrink a bracket of its minimiser F(trials + 1) times."""
    if trials < 3:
        raise ValueError(f"a Fibonacci search needs at least 3 trials, but trials = {trials}")
    if not has_minimiser(ray):
        return newton_step(ray)
    low, high = 0.0, min(1.0, ray.limit)
    while high < ray.limit and ray(high) <= 0:  # θ is convex: its minimiser is short of where θ > 0
        high = min(2 * high, ray.limit)
    while high > 1e-300 and ray(high / 16) > 0:
        high /= 16
    F = [1, 1]
    while len(F) < trials + 2:
        F.append(F[-1] + F[-2])
    best = high * F[-2] / F[-1]
    least = ray(best)
    for k in range(trials + 1, 2, -1):
        share = F[k - 2] if best > (low + high) / 2 else F[k - 1]
        trial = low + (high - low) * share / F[k]
        if (theta := ray(trial)) < least:
            best, least, trial = trial, theta, best
        low, high = (trial, high) if trial < best else (low, trial)
    return clip_to_domain(best, ray)


def exact_step(ray: Ray) -> float:
    """The minimiser of θ to rounding error: the yardstick for the other rules."""
    guess = newton_step(ray)
    return clip_to_domain(find_root(ray.derivative, guess) or guess, ray) if has_minimiser(ray) else guess


def boundary_step(ray: Ray, fraction: float = 0.99) -> float:
    """A fixed fraction of the way to the boundary, at most 1. It never looks at θ, which may rise."""
    if not 0 < fraction < 1:
        raise ValueError(f"fraction must lie between 0 and 1, but is {fraction}")
    return min(1.0, fraction * ray.limit)


def has_minimiser(ray: Ray) -> bool:
    """θ starts downhill and turns: at a boundary, by its curvature, or as θ′ tends to slope + Σy > 0."""
    return ray.slope < 0 and (ray.rho > 0 or ray.curvature > 0 or ray.slope + ray.y.sum() > 0)


def _wolfe(ray: Ray, c1: float, c2: float, first: float, high: float) -> float:
    if not 0 < c1 < c2 < 1:
        raise ValueError(f"Wolfe's constants need 0 < c1 < c2 < 1, but c1 = {c1} and c2 = {c2}")
    return _bracket(
        ray,
        first,
        high,
        too_long=lambda alpha, theta: theta > c1 * alpha * ray.slope,
        too_short=lambda alpha, theta: ray.derivative(alpha) < c2 * ray.slope,
    )


def _bracket(
    ray: Ray,
    alpha: float,
    high: float,
    too_long: Callable[[float, float], bool],
    too_short: Callable[[float, float], bool],
) -> float:
    """Double α until it is too long, then bisect, always below `high`."""
    if ray.slope >= 0:
        return newton_step(ray)
    low = 0.0
    for _ in range(MAX_TRIALS):
        theta = ray(alpha)
        if too_long(alpha, theta):
            high = alpha
        elif too_short(alpha, theta):
            low = alpha
        else:
            return clip_to_domain(alpha, ray)  # rounding can leave θ finite at the very end of its domain
        alpha = min(2 * alpha, (low + high) / 2)
    # No step met both conditions: θ falls for ever, or its minimiser is within rounding of the boundary.
    return newton_step(ray) if high == math.inf else clip_to_domain(low or alpha, ray)
