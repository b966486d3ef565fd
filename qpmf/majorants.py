"""Upper bounds on θ, each as a curve and with its minimiser.

    θ ≤ radau_majorant ≤ sharp_majorant ≤ rho_majorant with ρ = ‖y‖ ≤ paper_majorant

`moments_majorant` too lies between θ and the last two. Its minimiser, and that of `radau_majorant`, is the
root of a cubic, which is found numerically. The others have closed forms. No step evaluates θ.

A curve takes a number or an array for α, and is +inf outside its domain. Where a majorant has no minimiser
at α > 0 (the slope is not negative, or it falls for ever), the step is Newton's.
`rule_from` makes a step rule of any other curve.
"""

import math
from typing import Any

import numpy as np

from qpmf.curves import minimises, rule_from  # noqa: F401  (users find rule_from here)
from qpmf.ray import Ray, clip_to_domain, excess, find_root, newton_step, norm


def paper_majorant(ray: Ray, alpha: Any, alpha_hat: float | None = None) -> Any:
    """θ_C(α) = −α(‖y‖ + ‖y‖²) − ln(1 − α‖y‖) + ½·α̂²·curvature, the paper's Lemma 3.

    It bounds the θ of a Newton direction for α ≤ α̂. The paper leaves α̂ < 1/‖y‖ open; the default is α*,
    the least value whose interval holds the step.
    """
    alpha = np.asarray(alpha, dtype=float)
    alpha_hat = paper_step(ray) if alpha_hat is None else alpha_hat
    return excess(-alpha * ray.norm) - alpha * ray.norm * ray.norm + ray.curvature * alpha_hat**2 / 2


@minimises(paper_majorant)
def paper_step(ray: Ray) -> float:
    """Minimiser of the majorant θ_C: the root of equation (6)."""
    return clip_to_domain(1 / (1 + ray.norm), ray)


def damped_step(ray: Ray) -> float:
    """The damped Newton step 1/(1 + λ), with λ² = θ″(0). The paper's step leaves the curvature out of λ."""
    return clip_to_domain(1 / (1 + math.hypot(ray.norm, math.sqrt(ray.curvature))), ray)


def rho_majorant(ray: Ray, alpha: Any, rho: float) -> Any:
    """M_ρ(α) = slope·α + ½·curvature·α² + (‖y‖/ρ)²·(−αρ − ln(1 − αρ)), for any ρ ≥ `ray.rho`.

    It bounds θ because (t − ln(1 + t))/t² decreases, and every t = α·yᵢ is at least −αρ.
    """
    alpha = np.asarray(alpha, dtype=float)
    return alpha * (ray.slope + ray.curvature * alpha / 2) + (alpha * ray.norm) ** 2 * _h(-alpha * rho)


def rho_step(ray: Ray, rho: float) -> float:
    """Minimiser of M_ρ: the lesser root of (slope + curvature·α)(1 − αρ) + ‖y‖²α = 0."""
    unit = max(ray.norm, math.sqrt(ray.curvature), rho)  # with α in units of 1/unit, nothing overflows
    if ray.slope >= 0 or unit == 0:
        return newton_step(ray)
    descent, curvature, square = -ray.slope / unit, ray.curvature / unit / unit, (ray.norm / unit) ** 2
    pull = descent * (rho / unit)
    # The discriminant (curvature + square + pull)² − 4·curvature·pull, as a sum that cannot cancel.
    root = math.hypot(curvature - pull, math.sqrt(square * (square + 2 * (curvature + pull))))
    return clip_to_domain(2 * descent / (curvature + square + pull + root) / unit, ray)


def sharp_majorant(ray: Ray, alpha: Any) -> Any:
    """M_ρ with the least valid ρ. It has the same domain as θ."""
    return rho_majorant(ray, alpha, ray.rho)


@minimises(sharp_majorant)
def sharp_step(ray: Ray) -> float:
    """Minimiser of the sharp majorant."""
    return rho_step(ray, ray.rho)


def radau_majorant(ray: Ray, alpha: Any) -> Any:
    """θ with the weights yᵢ² gathered at two nodes: Gauss and Radau's rule, which notebook 13 derives."""
    alpha = np.asarray(alpha, dtype=float)
    barrier = sum((alpha * root) ** 2 * _h(alpha * node) for node, root in _radau_rule(ray))
    return alpha * (ray.slope + ray.curvature * alpha / 2) + barrier


@minimises(radau_majorant)
def radau_step(ray: Ray) -> float:
    """Minimiser of the two-node majorant, in O(1) work after its sums. See `moments_step` for the root."""
    if ray.slope >= 0 or ray.norm == 0:
        return sharp_step(ray)
    rule = _radau_rule(ray)
    is_linear_far_out = not ray.curvature and all(node > 0 for node, _ in rule)
    if is_linear_far_out and ray.slope + sum(root * (root / node) for node, root in rule) <= 0:
        return newton_step(ray)  # it falls for ever

    def derivative(alpha: float) -> float:
        if alpha * ray.rho >= 1:
            return math.inf
        barrier = sum(root * (alpha * root / (1 + alpha * node)) for node, root in rule)
        return ray.slope + ray.curvature * alpha + barrier

    return clip_to_domain(find_root(derivative, sharp_step(ray)) or newton_step(ray), ray)


def moments_majorant(ray: Ray, alpha: Any) -> Any:
    """θ for the worst y that has the same mean and variance."""
    alpha = np.asarray(alpha, dtype=float)
    count, high, low = _worst_case(ray)
    barrier = excess(alpha * low) + (count * excess(alpha * high) if count else 0)
    return alpha * (ray.slope + ray.curvature * alpha / 2) + barrier


@minimises(moments_majorant)
def moments_step(ray: Ray) -> float:
    """Minimiser of the moments majorant.

    Its derivative has the sign of a cubic (a quadratic when curvature is zero). Cardano's formula cancels
    badly, so the root is found on that scalar function: O(1) work, whatever m is.
    """
    count, high, low = _worst_case(ray)
    if ray.slope >= 0 or ray.norm == 0:
        return sharp_step(ray)
    if low >= 0 and not ray.curvature and ray.slope + count * high + low <= 0:  # it falls for ever
        return newton_step(ray)

    def derivative(alpha: float) -> float:
        if 1 + alpha * low <= 0:
            return math.inf
        barrier = count * high * (alpha * high / (1 + alpha * high)) + low * (alpha * low / (1 + alpha * low))
        return ray.slope + ray.curvature * alpha + barrier

    return clip_to_domain(find_root(derivative, rho_step(ray, ray.norm)) or newton_step(ray), ray)


def _h(t: Any) -> Any:
    """(t − ln(1 + t))/t², which is ½ at zero."""
    tiny = abs(t) < 1e-17
    return np.where(tiny, 1 / 2, excess(t) / np.where(tiny, 1, t) ** 2)


def _radau_rule(ray: Ray) -> list[tuple[float, float]]:
    """Each node, with the root of its weight. With a = min y, they keep μₖ = Σ yᵢ²(yᵢ − a)ᵏ for k ≤ 2."""
    if ray.norm == 0:
        return []
    least = float(ray.y.min())
    gaps = (ray.y - least) / ray.norm  # in units of ‖y‖, no power overflows
    terms = (ray.y / ray.norm) ** 2 * gaps
    first, second = float(terms.sum()), float(terms @ gaps)
    if second == 0:
        return [(least, ray.norm)]
    gap = second / first
    # The weight at a is μ₀ − μ₁²/μ₂, here as a sum of squares, which cannot cancel.
    fixed = least, norm(ray.y * (1 - gaps / gap))
    free = least + gap * ray.norm, math.sqrt(first / gap) * ray.norm
    return [fixed, free]


def _worst_case(ray: Ray) -> tuple[int, float, float]:
    """m − 1 entries at ȳ + σ/√(m − 1) and one at ȳ − σ√(m − 1), as (m − 1, high, low)."""
    m = len(ray.y)
    if m < 2:
        return 0, 0.0, float(ray.y.sum())
    mean = float(ray.y.mean())
    deviation = norm(ray.y - mean) / math.sqrt(m)
    low = min(mean - deviation * math.sqrt(m - 1), float(ray.y.min()))  # min() only undoes rounding
    return m - 1, mean + deviation / math.sqrt(m - 1), low
