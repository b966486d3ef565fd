"""Make a step rule of a bound on θ. It carries its curve as `majorant` or `minorant`."""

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
ACCURACY = 1e-8  # of α: values alone cannot place a minimum more closely
FURTHEST = 1e30  # a curve that still falls this many times beyond the first guess has no minimiser
AGREEMENT = 1e-4  # between a closed form and the minimiser, relative to α
MINORANT_FRACTION = 0.99  # of the way to θ's boundary, where a minorant's step is cut
MATH_DOMAIN = re.compile(r"math domain error|expected (a|argument) ")  # math.log, before and from 3.14
SAMPLE_YS = ([-2.0], [-3.0, 1, 2], [-0.3, -0.2, 0.1, 0.4], [-9.0] * 20 + [0.5] * 10, [-8.0] + [0.1] * 99)


def rule_from(curve: Curve | None = None, closed_form: Callable[[Ray], float] | None = None) -> Any:
    """The step rule that minimises `curve(ray, alpha)`. Use it as a function or as a decorator.

    The curve gets one α at a time. Outside its domain it may return inf or NaN, or fail as `math.log` does.
    A `closed_form(ray)` is used in place of the search, once it has matched it on a few Rays. That of
    a minorant may cut its step as `as_minorant` does, or give inf where the curve has no minimum.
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
        return minimiser(curve, ray) if closed_form is None else as_scalar(closed_form(ray))

    rule = PicklableRule(_name(curve), step, remake=partial(_rule_of, curve, closed_form))
    rule.__qualname__ = getattr(curve, "__qualname__", rule.__name__)
    rule.__module__, rule.__doc__ = curve.__module__, curve.__doc__
    vars(rule)["is_searched"] = closed_form is None
    return minimises(curve)(rule)


def as_minorant(rule: Any) -> Any:
    """The rule of a curve that lies below θ.

    Such a curve may be least outside θ's domain, or fall for ever. So the step is cut to 99% of the way to
    the boundary. If there is neither a minimum nor a boundary, the step is Newton's.
    """

    def cut(ray: Ray) -> float:
        if getattr(rule, "is_searched", False):
            return _cut_step(curve_argmin(rule.majorant, ray) or newton_step(ray), ray)
        return _cut_step(rule(ray), ray)

    cut_rule = PicklableRule(rule.__name__, cut, remake=partial(as_minorant, rule))
    vars(cut_rule).update(vars(rule))
    vars(cut_rule)["minorant"] = vars(cut_rule).pop("majorant")
    return cut_rule


def _cut_step(alpha: float, ray: Ray) -> float:
    alpha = min(alpha, MINORANT_FRACTION * ray.limit)
    return newton_step(ray) if alpha == math.inf else alpha


def kind_of(rule: Any) -> str:
    """What its curve claims to be, which is also the attribute that holds it."""
    return "minorant" if hasattr(rule, "minorant") else "majorant"


def curve_of(rule: Any) -> Any:
    """Its majorant or its minorant; None if it has neither."""
    return getattr(rule, kind_of(rule), None)


def minimises(curve: Curve) -> Callable[[Rule], Rule]:
    """A decorator that gives a step rule its curve."""

    def marked(rule: Rule) -> Rule:
        vars(rule)["majorant"] = curve
        return rule

    return marked


def as_scalar(answer: Any) -> Any:
    """The entry of an array that has only one, as SciPy's `minimize` and `fsolve` return. Else `answer`."""
    return answer.item() if isinstance(answer, np.ndarray) and answer.size == 1 else answer


def curve_value(curve: Curve, ray: Ray, alpha: float) -> float:
    """The curve at α, and +inf outside its domain. A mistake in the curve raises its own error."""
    try:
        with np.errstate(all="ignore"):
            value = curve(ray, np.float64(alpha))
    except (ArithmeticError, ValueError) as error:
        if _ends_the_domain(error):
            return math.inf
        raise
    if value is None or np.size(value) != 1:
        raise ValueError(f"the curve {_name(curve)!r} must return one number for one α, but gave {value!r}")
    value = float(np.asarray(value).item())
    return math.inf if math.isnan(value) else value


def minimiser(curve: Curve, ray: Ray) -> float:
    """The α at which the curve is least, or Newton's step if it has no minimum at α > 0."""
    alpha = curve_argmin(curve, ray)
    return alpha if 0 < alpha < math.inf else newton_step(ray)


def curve_argmin(curve: Curve, ray: Ray) -> float:
    """The α at which the curve is least: 0 if it never falls, and inf if it falls for ever.

    We bracket a minimum by halving and doubling, then close in by golden sections.
    """
    at = partial(curve_value, curve, ray)
    alpha = guess = 1 / (1 + ray.norm)
    value = at(alpha)
    while (shorter := at(alpha / 2)) < value or value == math.inf:
        alpha, value = alpha / 2, shorter
        if alpha < guess / FURTHEST:
            if value == math.inf and ray.rho:  # with ρ = 0 a formula may well be 0/0, and any step is safe
                raise ValueError(f"the curve {_name(curve)!r} is finite for no α on {ray!r}")
            return 0.0
    while (longer := at(2 * alpha)) < value:
        alpha, value = 2 * alpha, longer
        if alpha > guess * FURTHEST:
            return math.inf

    low, high = alpha / 2, 2 * alpha
    while high - low > ACCURACY * alpha:
        far_end = high if high - alpha > alpha - low else low
        trial = alpha + (1 - GOLDEN) * (far_end - alpha)
        if (found := at(trial)) < value:
            low, high = (alpha, high) if trial > alpha else (low, alpha)
            alpha, value = trial, found
        else:
            low, high = (low, trial) if trial > alpha else (trial, high)
    return alpha


def newton_ray(y: Any, curvature: float = 0.0) -> Ray:
    """The Ray of a Newton direction, whose slope follows from the rest by Lemma 2."""
    return Ray(-(curvature + np.dot(y, y)), curvature, y)


def _ends_the_domain(error: Exception) -> bool:
    """Arithmetic that fails does, and so does the curve's own `raise`. What NumPy refuses is a mistake."""
    if isinstance(error, ArithmeticError) or MATH_DOMAIN.match(str(error)):
        return True
    place = error.__traceback__
    while place and place.tb_next:
        place = place.tb_next
    if place is None or place.tb_frame.f_globals.get("__name__", "").startswith(("numpy", "scipy", "qpmf.")):
        return False
    return place.tb_frame.f_code.co_code[place.tb_lasti] == dis.opmap["RAISE_VARARGS"]


def _require_signature(curve: Curve) -> None:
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
    for ray in (newton_ray(y, curvature) for y in SAMPLE_YS for curvature in (0, 5)):
        given, lowest = as_scalar(closed_form(ray)), curve_argmin(curve, ray)
        # Whether the curve is a majorant or a minorant is said later, so the step of either is accepted.
        steps = lowest, minimiser(curve, ray), _cut_step(lowest, ray)
        if not any(math.isclose(given, step, rel_tol=AGREEMENT) for step in steps):
            finding = f"is least at α = {lowest:.6g}" if 0 < lowest < math.inf else "has no minimum"
            raise ValueError(
                f"the closed form gives α = {given:.6g}, but the curve {_name(curve)!r} {finding}, on {ray!r}"
            )


def _name(curve: Curve) -> str:
    return getattr(curve, "__name__", None) or _name(getattr(curve, "func", type(curve)))
