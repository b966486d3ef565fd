"""Majorants, which are upper bounds on the merit function θ, and the step rules that minimise them.

For steps up to MF's, the majorants are ordered, from the tightest to the loosest:

    θ ≤ `radau_majorant` ≤ `sharp_majorant` ≤ `rho_majorant` with ρ = ‖y‖ ≤ `paper_majorant`.

`moments_majorant` also lies between θ and the last two. Its minimiser and that of `radau_majorant` are roots
of cubics, and are found numerically. The other minimisers have closed forms. None of these rules evaluates θ.

A majorant has no minimiser at α > 0 if its slope at 0 is not negative, or if it decreases for ever. Its rule
then returns the full Newton step α = 1, or half the step to the boundary if that is shorter.

`rule_from` makes a step rule from a majorant of your own.
"""

import math
from typing import Any

import numpy as np

from qpmf.curves import minimises, rule_from  # noqa: F401  (users import rule_from from here)
from qpmf.ray import Ray, clip_to_domain, excess, find_root, newton_step, norm


def paper_majorant(ray: Ray, alpha: Any, alpha_hat: float | None = None) -> Any:
    """The paper's majorant θ_C, from its Lemma 3.

        θ_C(α) = −α(‖y‖ + ‖y‖²) − ln(1 − α‖y‖) + ½·α̂²·curvature

    Along a Newton direction, it is an upper bound on θ for 0 ≤ α ≤ α̂. Its domain is α < 1/‖y‖.

    Args:
        ray: The function θ along the search direction.
        alpha: A step length, or an array of them.
        alpha_hat: α̂, for which the paper asks only that α̂ < 1/‖y‖. The default is the paper's step α*, the
            smallest α̂ for which the lemma covers that step.

    Returns:
        The value at each α, which is +inf outside the domain.
    """
    alpha = np.asarray(alpha, dtype=float)
    alpha_hat = paper_step(ray) if alpha_hat is None else alpha_hat
    return excess(-alpha * ray.norm) - alpha * ray.norm * ray.norm + ray.curvature * alpha_hat**2 / 2


@minimises(paper_majorant)
def paper_step(ray: Ray) -> float:
    """MF, the paper's step α* = 1/(1 + ‖y‖). It solves equation (6), and so minimises the majorant θ_C.

    Args:
        ray: The function θ along the search direction.

    Returns:
        The step length α.

    Example:
        >>> from qpmf import Ray, majorants
        >>> round(majorants.paper_step(Ray(slope=-25, curvature=0, y=[-3, 4])), 4)  # ‖y‖ = 5
        0.1667
    """
    return clip_to_domain(1 / (1 + ray.norm), ray)


def damped_step(ray: Ray) -> float:
    """The damped Newton step 1/(1 + λ), where λ² = θ″(0) = ‖y‖² + curvature.

    Along a Newton direction, λ is the Newton decrement. MF is this step with the curvature left out of λ.

    Args:
        ray: The function θ along the search direction.

    Returns:
        The step length α.
    """
    return clip_to_domain(1 / (1 + math.hypot(ray.norm, math.sqrt(ray.curvature))), ray)


def rho_majorant(ray: Ray, alpha: Any, rho: float) -> Any:
    """The majorant M_ρ, from a family with one member for each ρ ≥ `ray.rho`.

        M_ρ(α) = slope·α + ½·curvature·α² + (‖y‖/ρ)²·(−αρ − ln(1 − αρ))

    It is an upper bound on θ because (t − ln(1 + t))/t² is decreasing, and every t = α·yᵢ is at least −αρ.
    Its domain is α < 1/ρ. For ρ = 0, the last term takes its limiting value ½‖y‖²α².

    Args:
        ray: The function θ along the search direction.
        alpha: A step length, or an array of them.
        rho: ρ. A smaller value gives a tighter bound. The condition ρ ≥ `ray.rho` is not checked.

    Returns:
        The value at each α, which is +inf outside the domain.
    """
    alpha = np.asarray(alpha, dtype=float)
    return alpha * (ray.slope + ray.curvature * alpha / 2) + (alpha * ray.norm) ** 2 * _h(-alpha * rho)


def rho_step(ray: Ray, rho: float) -> float:
    """The minimiser of M_ρ, which is the smaller root of (slope + curvature·α)(1 − αρ) + ‖y‖²α = 0.

    Args:
        ray: The function θ along the search direction.
        rho: ρ, as in `rho_majorant`.

    Returns:
        The step length α.
    """
    unit = max(ray.norm, math.sqrt(ray.curvature), rho)  # with α in units of 1/unit, nothing overflows
    if ray.slope >= 0 or unit == 0:
        return newton_step(ray)
    descent, curvature, square = -ray.slope / unit, ray.curvature / unit / unit, (ray.norm / unit) ** 2
    descent_rho = descent * (rho / unit)
    # The discriminant (curvature + square + descent_rho)² − 4·curvature·descent_rho is summed from
    # nonnegative terms, to avoid cancellation.
    root = math.hypot(curvature - descent_rho, math.sqrt(square * (square + 2 * (curvature + descent_rho))))
    return clip_to_domain(2 * descent / (curvature + square + descent_rho + root) / unit, ray)


def sharp_majorant(ray: Ray, alpha: Any) -> Any:
    """The tightest majorant M_ρ, which has ρ = `ray.rho`. It has the same domain as θ.

    Args:
        ray: The function θ along the search direction.
        alpha: A step length, or an array of them.

    Returns:
        The value at each α, which is +inf outside the domain.
    """
    return rho_majorant(ray, alpha, ray.rho)


@minimises(sharp_majorant)
def sharp_step(ray: Ray) -> float:
    """The rule `sharp`, which minimises `sharp_majorant`. It is the default rule of `qpmf.solve`.

    Along a Newton direction with no curvature, the step is 1/(1 + ρ), where MF's is 1/(1 + ‖y‖).

    Args:
        ray: The function θ along the search direction.

    Returns:
        The step length α.

    Example:
        With 100 slacks that shrink at the same rate, ρ = 1 but ‖y‖ = 10.

        >>> from qpmf import Ray, majorants
        >>> ray = Ray(slope=-100, curvature=0, y=[-1] * 100)
        >>> round(majorants.sharp_step(ray), 4), round(majorants.paper_step(ray), 4)
        (0.5, 0.0909)
    """
    return rho_step(ray, ray.rho)


def radau_majorant(ray: Ray, alpha: Any) -> Any:
    """The majorant from Gauss–Radau quadrature with two nodes, which notebook 13 derives.

    The sum in θ equals α²·Σ yᵢ²·h(α·yᵢ), where h(t) = (t − ln(1 + t))/t². The quadrature rule replaces the
    points yᵢ and their weights yᵢ² by two nodes a and b with weights u and w:

        slope·α + ½·curvature·α² + α²·(u·h(αa) + w·h(αb))

    Here a = min y. With the moments μₖ = Σ yᵢ²(yᵢ − a)ᵏ, the other node is b = a + μ₂/μ₁, and the weights are
    w = μ₁²/μ₂ and u = μ₀ − w. The bound equals θ if y has at most two distinct values.

    Args:
        ray: The function θ along the search direction.
        alpha: A step length, or an array of them.

    Returns:
        The value at each α, which is +inf outside the domain.
    """
    alpha = np.asarray(alpha, dtype=float)
    barrier = sum((alpha * root) ** 2 * _h(alpha * node) for node, root in _radau_rule(ray))
    return alpha * (ray.slope + ray.curvature * alpha / 2) + barrier


@minimises(radau_majorant)
def radau_step(ray: Ray) -> float:
    """The rule `radau`, which minimises `radau_majorant`.

    The minimiser is found as in `moments_step`, in O(1) work once the moments are known.

    Args:
        ray: The function θ along the search direction.

    Returns:
        The step length α.
    """
    if ray.slope >= 0 or ray.norm == 0:
        return sharp_step(ray)
    rule = _radau_rule(ray)
    is_linear_far_out = not ray.curvature and all(node > 0 for node, _ in rule)
    if is_linear_far_out and ray.slope + sum(root * (root / node) for node, root in rule) <= 0:
        return newton_step(ray)  # the majorant decreases for ever

    def derivative(alpha: float) -> float:
        if alpha * ray.rho >= 1:
            return math.inf
        barrier = sum(root * (alpha * root / (1 + alpha * node)) for node, root in rule)
        return ray.slope + ray.curvature * alpha + barrier

    return clip_to_domain(find_root(derivative, sharp_step(ray)) or newton_step(ray), ray)


def moments_majorant(ray: Ray, alpha: Any) -> Any:
    """The largest θ among all vectors that have the same number of entries, mean and variance as y.

    If y has m entries, with mean ȳ and variance v, that worst vector has one entry at ȳ − √(v(m − 1)), and
    the other m − 1 at ȳ + √(v/(m − 1)).

    Args:
        ray: The function θ along the search direction.
        alpha: A step length, or an array of them.

    Returns:
        The value at each α, which is +inf outside the domain.
    """
    alpha = np.asarray(alpha, dtype=float)
    count, high, low = _worst_case(ray)
    barrier = excess(alpha * low) + (count * excess(alpha * high) if count else 0)
    return alpha * (ray.slope + ray.curvature * alpha / 2) + barrier


@minimises(moments_majorant)
def moments_step(ray: Ray) -> float:
    """The rule `moments`, which minimises `moments_majorant`.

    The majorant's derivative has the sign of a cubic in α, or of a quadratic if the curvature is zero.
    Cardano's formula suffers from cancellation, so the root is found numerically. That takes O(1) work once
    the mean and variance are known, however many constraints there are.

    Args:
        ray: The function θ along the search direction.

    Returns:
        The step length α.
    """
    count, high, low = _worst_case(ray)
    if ray.slope >= 0 or ray.norm == 0:
        return sharp_step(ray)
    if low >= 0 and not ray.curvature and ray.slope + count * high + low <= 0:
        return newton_step(ray)  # the majorant decreases for ever

    def derivative(alpha: float) -> float:
        if 1 + alpha * low <= 0:
            return math.inf
        barrier = count * high * (alpha * high / (1 + alpha * high)) + low * (alpha * low / (1 + alpha * low))
        return ray.slope + ray.curvature * alpha + barrier

    return clip_to_domain(find_root(derivative, rho_step(ray, ray.norm)) or newton_step(ray), ray)


def _h(t: Any) -> Any:
    """h(t) = (t − ln(1 + t))/t², with its limiting value ½ at t = 0."""
    tiny = abs(t) < 1e-17
    return np.where(tiny, 1 / 2, excess(t) / np.where(tiny, 1, t) ** 2)


def _radau_rule(ray: Ray) -> list[tuple[float, float]]:
    """The nodes of `radau_majorant`, each paired with the square root of its weight."""
    if ray.norm == 0:
        return []
    smallest = float(ray.y.min())
    gaps = (ray.y - smallest) / ray.norm  # in units of ‖y‖, no power overflows
    terms = (ray.y / ray.norm) ** 2 * gaps
    first, second = float(terms.sum()), float(terms @ gaps)
    if second == 0:
        return [(smallest, ray.norm)]
    gap = second / first
    # The weight at a is μ₀ − μ₁²/μ₂, written as a sum of squares to avoid cancellation.
    fixed = smallest, norm(ray.y * (1 - gaps / gap))
    free = smallest + gap * ray.norm, math.sqrt(first / gap) * ray.norm
    return [fixed, free]


def _worst_case(ray: Ray) -> tuple[int, float, float]:
    """The worst vector of `moments_majorant`: how many entries are high, their value, and the low one."""
    m = len(ray.y)
    if m < 2:
        return 0, 0.0, float(ray.y.sum())
    mean = float(ray.y.mean())
    deviation = norm(ray.y - mean) / math.sqrt(m)
    low = min(mean - deviation * math.sqrt(m - 1), float(ray.y.min()))  # min() corrects roundoff
    return m - 1, mean + deviation / math.sqrt(m - 1), low
