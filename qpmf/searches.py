"""Line searches, which evaluate θ at trial steps, and the fraction-to-the-boundary rule.

Each trial costs O(m) work for m constraints. If θ′(0) is not negative, or no step is acceptable because θ
decreases for ever, a search returns the full Newton step α = 1, or half the step to the boundary if that is
shorter. To change a rule's constants, pass it as, say, `functools.partial(wolfe_step, c2=0.1)`.
"""

import math
from collections.abc import Callable

from qpmf.ray import Ray, clip_to_domain, find_root, newton_step

MAX_TRIALS = 200


def textbook_step(ray: Ray, c1: float = 1e-4, c2: float = 0.9, first_trial: float = 1.0) -> float:
    """LS, the line search with which the paper compares MF. It finds a step that meets the Wolfe conditions.

    These are sufficient decrease, θ(α) ≤ c1·α·θ′(0), and the curvature condition, θ′(α) ≥ c2·θ′(0). The
    search doubles a step that is too short, and bisects once it has found one that is too long. It does not
    use the step to the boundary: a trial beyond the boundary has θ = +inf, and is simply too long.

    Args:
        ray: The function θ along the search direction.
        c1: The constant of the sufficient decrease condition.
        c2: The constant of the curvature condition.
        first_trial: The first step that is tried.

    Returns:
        The step length α.

    Raises:
        ValueError: Unless 0 < c1 < c2 < 1 and `first_trial` is positive and finite.

    Example:
        The boundary is at α = 1/3, so the trials 1 and 1/2 are too long.

        >>> from qpmf import Ray, searches
        >>> searches.textbook_step(Ray(slope=-25, curvature=16, y=[-3]))
        0.25
    """
    if not 0 < first_trial < math.inf:
        raise ValueError(f"first_trial must be a positive number, but is {first_trial}")
    return _wolfe(ray, c1, c2, first_trial, math.inf)


def wolfe_step(ray: Ray, c1: float = 1e-4, c2: float = 0.9, fraction: float = 0.99) -> float:
    """The rule `wolfe`, our variant of LS whose trials all stay inside the boundary.

    Args:
        ray: The function θ along the search direction.
        c1: The constant of the sufficient decrease condition.
        c2: The constant of the curvature condition.
        fraction: The first trial is this fraction of the step to the boundary, or 1 if that is shorter.

    Returns:
        A step length that meets the Wolfe conditions, as in `textbook_step`.

    Raises:
        ValueError: Unless 0 < c1 < c2 < 1 and 0 < fraction < 1.
    """
    return _wolfe(ray, c1, c2, boundary_step(ray, fraction), ray.limit)


def wolfe90_step(ray: Ray) -> float:
    """The rule `wolfe90`, which is `wolfe_step` with `fraction=0.9`.

    Args:
        ray: The function θ along the search direction.

    Returns:
        The step length α.
    """
    return wolfe_step(ray, fraction=0.9)


def armijo_step(ray: Ray, c: float = 1e-4, fraction: float = 0.99) -> float:
    """The rule `armijo`, a search for a step that meets the Goldstein–Armijo conditions.

    These are (1 − c)·α·θ′(0) ≤ θ(α) ≤ c·α·θ′(0). The search doubles and bisects as `wolfe_step` does.

    Args:
        ray: The function θ along the search direction.
        c: The constant of the two conditions.
        fraction: The first trial is this fraction of the step to the boundary, or 1 if that is shorter.

    Returns:
        The step length α.

    Raises:
        ValueError: Unless 0 < c < 0.5 and 0 < fraction < 1.
    """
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
    """The rule `fibonacci`, which brackets the minimiser of θ and narrows the bracket by Fibonacci search.

    Args:
        ray: The function θ along the search direction.
        trials: The number of evaluations of θ after the bracket is found. They locate the minimiser to within
            the bracket's length over the Fibonacci number F(trials + 1), where F(0) = F(1) = 1.

    Returns:
        The best step length that was tried.

    Raises:
        ValueError: If `trials` is less than 3.
    """
    if trials < 3:
        raise ValueError(f"a Fibonacci search needs at least 3 trials, but trials = {trials}")
    if not has_minimiser(ray):
        return newton_step(ray)
    low, high = 0.0, min(1.0, ray.limit)
    while high < ray.limit and ray(high) <= 0:  # θ is convex, so its minimiser lies before any θ > 0
        high = min(2 * high, ray.limit)
    while high > 1e-300 and ray(high / 16) > 0:
        high /= 16
    F = [1, 1]
    while len(F) < trials + 2:
        F.append(F[-1] + F[-2])
    best = high * F[-2] / F[-1]
    best_theta = ray(best)
    for k in range(trials + 1, 2, -1):
        numerator = F[k - 2] if best > (low + high) / 2 else F[k - 1]
        trial = low + (high - low) * numerator / F[k]
        if (theta := ray(trial)) < best_theta:
            best, best_theta, trial = trial, theta, best
        low, high = (trial, high) if trial < best else (low, trial)
    return clip_to_domain(best, ray)


def exact_step(ray: Ray) -> float:
    """The rule `exact`, an exact line search. The other rules are measured against it.

    Args:
        ray: The function θ along the search direction.

    Returns:
        The minimiser of θ, found as the root of θ′ to within rounding error.
    """
    guess = newton_step(ray)
    return clip_to_domain(find_root(ray.derivative, guess) or guess, ray) if has_minimiser(ray) else guess


def boundary_step(ray: Ray, fraction: float = 0.99) -> float:
    """The rule `boundary`, which goes a fixed fraction of the way to the boundary, but not beyond α = 1.

    It never evaluates θ, so the step may increase θ.

    Args:
        ray: The function θ along the search direction.
        fraction: The fraction of the step to the boundary.

    Returns:
        The step length `min(1, fraction * ray.limit)`.

    Raises:
        ValueError: Unless 0 < fraction < 1.
    """
    if not 0 < fraction < 1:
        raise ValueError(f"fraction must lie between 0 and 1, but is {fraction}")
    return min(1.0, fraction * ray.limit)


def has_minimiser(ray: Ray) -> bool:
    """Whether θ has a minimiser at some α > 0.

    It has one if θ′ starts negative and becomes positive. That happens if there is a boundary, if there is
    curvature, or otherwise if the limit of θ′ for large α, which is slope + Σy, is positive.
    """
    return ray.slope < 0 and (ray.rho > 0 or ray.curvature > 0 or ray.slope + ray.y.sum() > 0)


def _wolfe(ray: Ray, c1: float, c2: float, first: float, high: float) -> float:
    """Search below `high` for a step that meets the Wolfe conditions, starting with the trial `first`."""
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
    """Find a step below `high` that is neither too long nor too short, by doubling and then bisection."""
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
            return clip_to_domain(alpha, ray)  # rounding can leave θ finite on the boundary itself
        alpha = min(2 * alpha, (low + high) / 2)
    # No step met both conditions: θ decreases for ever, or its minimiser is within roundoff of the boundary.
    return newton_step(ray) if high == math.inf else clip_to_domain(low or alpha, ray)
