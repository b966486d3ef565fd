"""Make a step rule from a bound on θ, by minimising the bound.

A curve is a function `curve(ray, alpha)` that is meant to lie above θ (a majorant) or below it (a minorant).
The rule keeps its curve in the attribute `majorant` or `minorant`, so that it can be plotted and tested.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from inspect import signature
from typing import Any, TypeVar

import numpy as np

from qpmf.ray import Ray, newton_step

Curve = Callable[[Ray, Any], Any]
Rule = TypeVar("Rule", bound=Callable[[Ray], float])

SEARCH_RTOL = 1e-8  # the relative accuracy of α; function values alone cannot locate a minimum more closely
MAX_SEARCH_FACTOR = 1e30  # the search gives up at this many times its first guess, or this many times less
CLOSED_FORM_RTOL = 1e-4  # a closed form must agree with the numerical minimiser to this relative tolerance
MINORANT_FRACTION = 0.99  # a minorant's step is capped at this fraction of the step to the boundary
# The vectors y of the Rays on which a closed form is tried out.
SAMPLE_YS = ([-2.0], [-3.0, 1, 2], [-0.3, -0.2, 0.1, 0.4], [-9.0] * 20 + [0.5] * 10, [-8.0] + [0.1] * 99)


def rule_from(curve: Curve | None = None, closed_form: Callable[[Ray], float] | None = None) -> Any:
    """Make the step rule that minimises a curve. Use it as a function or as a decorator.

    The minimiser is found by golden-section search, so the curve should have a single minimum. Nothing checks
    that the curve is a bound on θ: notebook 12 does that.

    Args:
        curve: A function `curve(ray, alpha)`, which is called with one α at a time. Outside its domain, it
            must return inf or NaN, as `numpy.log` does; any error that it raises is passed on to the caller.
            Without `curve`, the result is a decorator.
        closed_form: A function `closed_form(ray)` that returns the minimiser, to be used in place of the
            search. It must first agree with the search on ten sample Rays, to a relative 10⁻⁴. The closed
            form of a minorant may also cap its step at 99% of the step to the boundary, or return inf where
            the curve has no minimum.

    Returns:
        A step rule, which keeps the curve as its attribute `majorant`.

    Raises:
        ValueError: If `curve` is not a function of a Ray and α, or if the closed form disagrees with the
            search. The rule itself raises one if the curve does not return a single number, or is finite for
            no α.

    Example:
        >>> from qpmf import Ray
        >>> from qpmf.majorants import rho_majorant, rule_from
        >>> @rule_from
        ... def twice_rho(ray, alpha):
        ...     return rho_majorant(ray, alpha, 2 * ray.rho)
        >>> round(twice_rho(Ray(slope=-25, curvature=0, y=[-2, 1, 2, 4])), 4)  # 1/(1 + 2ρ)
        0.2
    """
    if curve is None:
        return partial(rule_from, closed_form=closed_form)
    if not takes(curve, "ray", "alpha"):
        raise ValueError(f"a bound must be a function of (ray, alpha), but {function_name(curve)} is not")
    if closed_form is not None:
        _require_agreement(curve, closed_form)
    rule = partial(_majorant_step, curve, closed_form)
    vars(rule).update(__name__=function_name(curve), majorant=curve, is_searched=closed_form is None)
    return rule


def as_minorant(rule: Any) -> Any:
    """Turn a rule from `rule_from` into the rule of a minorant, which is a curve that lies below θ.

    A minorant may have its minimum outside θ's domain, or decrease for ever. So the step is capped at 99% of
    the step to the boundary. If there is neither a minimum nor a boundary, the rule takes the Newton step.
    """
    capped = partial(_minorant_step, rule)
    vars(capped).update(__name__=rule.__name__, minorant=rule.majorant, is_searched=is_searched(rule))
    return capped


def _majorant_step(curve: Curve, closed_form: Callable[[Ray], float] | None, ray: Ray) -> float:
    """The minimiser of the curve, or `newton_step` if the search finds no minimum at α > 0."""
    if closed_form is not None:
        return as_scalar(closed_form(ray))
    alpha = curve_argmin(curve, ray)
    return alpha if 0 < alpha < math.inf else newton_step(ray)


def _minorant_step(rule: Any, ray: Ray) -> float:
    alpha = (curve_argmin(rule.majorant, ray) or newton_step(ray)) if is_searched(rule) else rule(ray)
    return _capped(alpha, ray)


def _capped(alpha: float, ray: Ray) -> float:
    alpha = min(alpha, MINORANT_FRACTION * ray.limit)
    return newton_step(ray) if alpha == math.inf else alpha


def is_searched(rule: Any) -> bool:
    """Whether the rule finds the minimiser of its curve by a numerical search."""
    return getattr(rule, "is_searched", False)


def kind_of(rule: Any) -> str:
    """Whether the rule's curve is a "majorant" or a "minorant". This is also the attribute that holds it."""
    return "minorant" if hasattr(rule, "minorant") else "majorant"


def curve_of(rule: Any) -> Any:
    """The rule's majorant or minorant, or None if it has neither."""
    return getattr(rule, kind_of(rule), None)


def minimises(curve: Curve) -> Callable[[Rule], Rule]:
    """A decorator that records `curve` as the majorant of a step rule."""

    def marked(rule: Rule) -> Rule:
        vars(rule)["majorant"] = curve
        return rule

    return marked


def as_scalar(answer: Any) -> Any:
    """Unwrap an array with one entry, as SciPy's `minimize` and `fsolve` return. Leave anything else."""
    return answer.item() if isinstance(answer, np.ndarray) and answer.size == 1 else answer


def curve_value(curve: Curve, ray: Ray, alpha: float) -> float:
    """The curve's value at α, or +inf outside its domain."""
    with np.errstate(all="ignore"):
        value = as_scalar(curve(ray, np.float64(alpha)))
    if value is None or np.ndim(value):
        raise ValueError(f"the curve {function_name(curve)!r} must return one number, but gave {value!r}")
    return math.inf if math.isnan(value) else float(value)


def curve_argmin(curve: Curve, ray: Ray) -> float:
    """The minimiser of the curve. It is 0 if the curve never decreases, and inf if it decreases for ever.

    The minimum is bracketed by halving and doubling α, and then located by golden-section search.
    """
    from scipy.optimize import minimize_scalar  # slow to import, and the default rule does not need it

    at = partial(curve_value, curve, ray)
    alpha = guess = 1 / (1 + ray.norm)
    value = at(alpha)
    while (shorter := at(alpha / 2)) < value or value == math.inf:
        alpha, value = alpha / 2, shorter
        if alpha < guess / MAX_SEARCH_FACTOR:
            if value == math.inf and ray.rho:  # if ρ = 0, a formula may be 0/0, and any step is feasible
                raise ValueError(f"the curve {function_name(curve)!r} is finite for no α on {ray!r}")
            return 0.0
    while (longer := at(2 * alpha)) < value:
        alpha, value = 2 * alpha, longer
        if alpha > guess * MAX_SEARCH_FACTOR:
            return math.inf
    # SciPy needs both ends to be strictly higher, and the values at α/2 and 2α may equal that at α.
    low, high = alpha / 2.01, alpha * 2.01
    if value >= min(at(low), at(high)):  # the curve is flat
        return alpha
    return float(minimize_scalar(at, bracket=(low, alpha, high), method="golden", tol=SEARCH_RTOL).x)


def newton_ray(y: Any, curvature: float = 0.0) -> Ray:
    """Build the Ray of a Newton direction, whose slope is −(curvature + ‖y‖²) by the paper's Lemma 2.

    Args:
        y: The relative rate at which each slack changes.
        curvature: The curvature dᵀQd/r.

    Returns:
        The `Ray`.

    Raises:
        ValueError: If an argument is not finite, or the curvature is negative.
    """
    return Ray(-(curvature + np.dot(y, y)), curvature, y)


def _require_agreement(curve: Curve, closed_form: Callable[[Ray], float]) -> None:
    """Raise a ValueError unless the closed form matches the numerical minimiser on the sample Rays."""
    for ray in (newton_ray(y, curvature) for y in SAMPLE_YS for curvature in (0, 5)):
        given, argmin = as_scalar(closed_form(ray)), curve_argmin(curve, ray)
        # The curve may later be declared a minorant, so the step of a majorant or of a minorant is accepted.
        steps = argmin, _majorant_step(curve, None, ray), _capped(argmin, ray)
        if not any(math.isclose(given, step, rel_tol=CLOSED_FORM_RTOL) for step in steps):
            finding = f"is least at α = {argmin:.6g}" if 0 < argmin < math.inf else "has no minimum"
            raise ValueError(
                f"the closed form gives α = {given:.6g}, "
                f"but the curve {function_name(curve)!r} {finding}, on {ray!r}"
            )


def takes(function: Any, *arguments: str) -> bool:
    """Whether it is a function that can be called with so many positional arguments."""
    try:
        with suppress(ValueError):  # a compiled function may have no signature
            signature(function).bind(*arguments)
    except TypeError:
        return False
    return True


def function_name(function: Any) -> str:
    """A function's name. That of a `functools.partial` includes its keywords, as in "wolfe_step(c2=0.1)"."""
    if isinstance(function, partial) and not hasattr(function, "__name__"):
        keywords = ", ".join(f"{name}={value}" for name, value in function.keywords.items())
        return f"{function_name(function.func)}({keywords})"
    return getattr(function, "__name__", type(function).__name__)
