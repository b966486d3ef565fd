"""Make a step rule from a bound on θ, by minimising the bound.

A curve is a function `curve(ray, alpha)` that is meant to lie above θ (a majorant) or below it (a minorant).
The rule keeps its curve in the attribute `majorant` or `minorant`, so that it can be plotted and tested.
"""

import dis
import math
import re
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from inspect import signature
from typing import Any, TypeVar

import numpy as np

from qpmf._internal.pickling import PicklableRule
from qpmf.ray import Ray, newton_step

Curve = Callable[[Ray, Any], Any]
Rule = TypeVar("Rule", bound=Callable[[Ray], float])

GOLDEN = (math.sqrt(5) - 1) / 2
SEARCH_RTOL = 1e-8  # the relative accuracy of α; function values alone cannot locate a minimum more closely
MAX_SEARCH_FACTOR = 1e30  # the search gives up at this many times its first guess, or this many times less
CLOSED_FORM_RTOL = 1e-4  # a closed form must agree with the numerical minimiser to this relative tolerance
MINORANT_FRACTION = 0.99  # a minorant's step is capped at this fraction of the step to the boundary
# The messages of math.log and its like for an argument outside their domain, before and since Python 3.14.
MATH_DOMAIN = re.compile(r"math domain error|expected (a|argument) ")
# The vectors y of the Rays on which a user's curve and closed form are tried out.
SAMPLE_YS = ([-2.0], [-3.0, 1, 2], [-0.3, -0.2, 0.1, 0.4], [-9.0] * 20 + [0.5] * 10, [-8.0] + [0.1] * 99)


def rule_from(curve: Curve | None = None, closed_form: Callable[[Ray], float] | None = None) -> Any:
    """Make the step rule that minimises a curve. Use it as a function or as a decorator.

    The minimiser is found by golden-section search, so the curve should have a single minimum. Nothing checks
    that the curve is a bound on θ: notebook 12 does that.

    Args:
        curve: A function `curve(ray, alpha)`, which is called with one α at a time. Outside its domain, it
            may return inf or NaN, fail as `math.log` does, or `raise` a ValueError of its own. Any other
            error, except an ArithmeticError, is passed on to the caller. Without `curve`, the result is a
            decorator.
        closed_form: A function `closed_form(ray)` that returns the minimiser, to be used in place of the
            search. It must first agree with the search on ten sample Rays, to a relative 10⁻⁴. The closed
            form of a minorant may also cap its step at 99% of the step to the boundary, or return inf where
            the curve has no minimum.

    Returns:
        A step rule, which keeps the curve as its attribute `majorant`.

    Raises:
        ValueError: If `curve` is not a function of a Ray and α, in that order, or if the closed form
            disagrees with the search. The rule itself raises one if the curve does not return a single
            number, or is finite for no α.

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
    if not callable(curve):
        raise ValueError(f"curve must be a function of a Ray and α, but is {curve!r}")
    _require_signature(curve)
    if closed_form is not None:
        _require_agreement(curve, closed_form)
    return _rule_of(curve, closed_form)


def _rule_of(curve: Curve, closed_form: Callable[[Ray], float] | None) -> PicklableRule:
    def step(ray: Ray) -> float:
        return _minimising_step(curve, ray) if closed_form is None else as_scalar(closed_form(ray))

    rule = PicklableRule(_name(curve), step, remake=partial(_rule_of, curve, closed_form))
    rule.__qualname__ = getattr(curve, "__qualname__", rule.__name__)
    rule.__module__, rule.__doc__ = curve.__module__, curve.__doc__
    vars(rule)["is_searched"] = closed_form is None
    return minimises(curve)(rule)


def as_minorant(rule: Any) -> Any:
    """Turn a rule from `rule_from` into the rule of a minorant, which is a curve that lies below θ.

    A minorant may have its minimum outside θ's domain, or decrease for ever. So the step is capped at 99% of
    the step to the boundary. If there is neither a minimum nor a boundary, the rule takes the Newton step.
    """

    def step(ray: Ray) -> float:
        if getattr(rule, "is_searched", False):
            return _capped_step(curve_argmin(rule.majorant, ray) or newton_step(ray), ray)
        return _capped_step(rule(ray), ray)

    capped_rule = PicklableRule(rule.__name__, step, remake=partial(as_minorant, rule))
    vars(capped_rule).update(vars(rule))
    vars(capped_rule)["minorant"] = vars(capped_rule).pop("majorant")
    return capped_rule


def _capped_step(alpha: float, ray: Ray) -> float:
    alpha = min(alpha, MINORANT_FRACTION * ray.limit)
    return newton_step(ray) if alpha == math.inf else alpha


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
    """The curve's value at α, or +inf outside its domain. An error from a bug in the curve is passed on."""
    try:
        with np.errstate(all="ignore"):
            value = curve(ray, np.float64(alpha))
    except (ArithmeticError, ValueError) as error:
        if _is_domain_error(error):
            return math.inf
        raise
    if value is None or np.size(value) != 1:
        raise ValueError(f"the curve {_name(curve)!r} must return one number for one α, but gave {value!r}")
    value = float(np.asarray(value).item())
    return math.inf if math.isnan(value) else value


def _minimising_step(curve: Curve, ray: Ray) -> float:
    """The minimiser of the curve, or `newton_step` if the curve has no minimum at α > 0."""
    alpha = curve_argmin(curve, ray)
    return alpha if 0 < alpha < math.inf else newton_step(ray)


def curve_argmin(curve: Curve, ray: Ray) -> float:
    """The minimiser of the curve. It is 0 if the curve never decreases, and inf if it decreases for ever.

    The minimum is bracketed by halving and doubling α, and then located by golden-section search.
    """
    at = partial(curve_value, curve, ray)
    alpha = guess = 1 / (1 + ray.norm)
    value = at(alpha)
    while (shorter := at(alpha / 2)) < value or value == math.inf:
        alpha, value = alpha / 2, shorter
        if alpha < guess / MAX_SEARCH_FACTOR:
            if value == math.inf and ray.rho:  # if ρ = 0, a formula may be 0/0, and any step is feasible
                raise ValueError(f"the curve {_name(curve)!r} is finite for no α on {ray!r}")
            return 0.0
    while (longer := at(2 * alpha)) < value:
        alpha, value = 2 * alpha, longer
        if alpha > guess * MAX_SEARCH_FACTOR:
            return math.inf

    low, high = alpha / 2, 2 * alpha
    while high - low > SEARCH_RTOL * alpha:
        far_end = high if high - alpha > alpha - low else low
        trial = alpha + (1 - GOLDEN) * (far_end - alpha)
        if (found := at(trial)) < value:
            low, high = (alpha, high) if trial > alpha else (low, alpha)
            alpha, value = trial, found
        else:
            low, high = (low, trial) if trial > alpha else (trial, high)
    return alpha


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


def _is_domain_error(error: Exception) -> bool:
    """Whether an error from a curve means that α is outside its domain, and not that the curve has a bug.

    Arithmetic errors, the domain errors of `math`, and a `raise` statement in the user's code all count as
    domain errors. A ValueError from NumPy, SciPy or qpmf, such as a mismatch of shapes, indicates a bug.
    """
    if isinstance(error, ArithmeticError) or MATH_DOMAIN.match(str(error)):
        return True
    traceback = error.__traceback__
    while traceback and traceback.tb_next:
        traceback = traceback.tb_next
    if traceback is None or traceback.tb_frame.f_globals.get("__name__", "").startswith(
        ("numpy", "scipy", "qpmf.")
    ):
        return False
    return traceback.tb_frame.f_code.co_code[traceback.tb_lasti] == dis.opmap["RAISE_VARARGS"]


def _require_signature(curve: Curve) -> None:
    """Raise a ValueError unless the curve takes a Ray and α, in that order."""
    expected = f"a bound is written as def {_name(curve)}(ray, alpha)"
    try:
        signature(curve).bind("ray", "alpha")
    except TypeError:
        raise ValueError(f"{expected}, but this one takes {signature(curve)}") from None
    except ValueError:  # it has no signature
        return
    ray, alpha = newton_ray(SAMPLE_YS[1]), np.float64(0.01)
    if not _gives_a_number(curve, ray, alpha) and _gives_a_number(curve, alpha, ray):
        raise ValueError(f"{expected}, but this one takes α first")


def _gives_a_number(curve: Curve, first: Any, second: Any) -> bool:
    with suppress(Exception), np.errstate(all="ignore"):
        return np.size(np.asarray(curve(first, second), dtype=float)) == 1
    return False


def _require_agreement(curve: Curve, closed_form: Callable[[Ray], float]) -> None:
    """Raise a ValueError unless the closed form matches the numerical minimiser on the sample Rays."""
    for ray in (newton_ray(y, curvature) for y in SAMPLE_YS for curvature in (0, 5)):
        given, argmin = as_scalar(closed_form(ray)), curve_argmin(curve, ray)
        # The curve may later be declared a minorant, so the step of a majorant or of a minorant is accepted.
        steps = argmin, _minimising_step(curve, ray), _capped_step(argmin, ray)
        if not any(math.isclose(given, step, rel_tol=CLOSED_FORM_RTOL) for step in steps):
            finding = f"is least at α = {argmin:.6g}" if 0 < argmin < math.inf else "has no minimum"
            raise ValueError(
                f"the closed form gives α = {given:.6g}, but the curve {_name(curve)!r} {finding}, on {ray!r}"
            )


def _name(curve: Curve) -> str:
    return getattr(curve, "__name__", None) or _name(getattr(curve, "func", type(curve)))
