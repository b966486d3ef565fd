"""Find, simplify and describe a counterexample: a step length at which a bound is on the wrong side of θ.

The functions here work on one Ray, and `refutation.py` applies them to many. Their argument `rule` is a step
rule that carries its bound as the attribute `majorant` or `minorant`.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from qpmf.curves import curve_of, curve_value, kind_of, newton_ray
from qpmf.problem.arrays import Vector
from qpmf.ray import Ray
from qpmf.study.plots import draw_ray
from qpmf.study.style import line, panels, shared_legend

# The bound is compared with θ at these fractions of an interval of α.
FRACTIONS = np.append([0.01, 0.03], np.linspace(0.1, 1, 10))
# It is also compared at these multiples of its step, in case its domain ends soon after the step.
STEP_MULTIPLES = np.array([1.01, 1.1, 1.3, 1.6, 2, 3, 5, 10])
ROUNDOFF_RTOL = 1e-7  # a violation below this, relative to the terms of θ, may be rounding error
MAX_DIGITS = 12  # a counterexample's numbers are rounded to 1, 2, … and at most this many digits
MAX_TRIES = 12  # candidates that are tried for each way of simplifying a Ray


class Counterexample(NamedTuple):
    """A Ray and a step length `alpha`, with the values there of θ and of the bound that is violated."""

    ray: Ray
    alpha: float
    theta: float
    bound: float


Search = Callable[[Any, Ray], Counterexample | None]


def search_up_to_step(rule: Any, ray: Ray) -> Counterexample | None:
    """Return the worst violation of the bound between 0 and the rule's step, or None if none is found.

    Raises:
        ValueError: If no violation is found, but the bound is not finite somewhere in that interval.
    """
    step = rule(ray)
    alphas = np.append(min(step, (1 - 1e-6) * ray.limit) * FRACTIONS, step)
    bounds = _bound_values(rule, ray, alphas)
    found = _worst_violation(rule, ray, alphas, bounds)
    if not found and not np.isfinite(bounds).all():
        alpha = alphas[~np.isfinite(bounds)][0]
        with np.errstate(all="ignore"):
            value = curve_of(rule)(ray, alpha)  # if the bound raises an error here, report that error
        raise ValueError(f"the bound is {value} at α = {alpha:.3g}, which is not beyond its step")
    return found


def search_beyond_step(rule: Any, ray: Ray) -> Counterexample | None:
    """Return the worst violation of the bound beyond the rule's step, or None if none is found."""
    step, end = rule(ray), min(ray.limit, 100)
    alphas = np.append(end * np.append(0.9999 * FRACTIONS, 1.01), step * STEP_MULTIPLES)
    # Very near the boundary of its domain, the computed θ is dominated by rounding error.
    alphas = alphas[(alphas > step) & (abs(alphas / ray.limit - 1) > 1e-5)]
    return _worst_violation(rule, ray, alphas, _bound_values(rule, ray, alphas))


def complexity(found: Counterexample) -> tuple[bool, int, bool, int, int]:
    """Return a sort key that puts simple counterexamples first: those with a finite θ, then simple Rays."""
    return math.isinf(found.theta), *_ray_complexity(found.ray)


def simplify(rule: Any, found: Counterexample, search: Search) -> Counterexample:
    """Simplify the Ray for as long as `search` still finds a counterexample on it, and then round α."""
    while simpler := _simpler_counterexample(rule, found, search):
        found = simpler
    step = rule(found.ray)
    for digits in range(1, MAX_DIGITS + 1):
        alphas = _rounded(found.alpha * FRACTIONS, digits)
        alphas = alphas[(alphas > step) == (found.alpha > step)]
        rounded = _worst_violation(rule, found.ray, alphas, _bound_values(rule, found.ray, alphas))
        if rounded and complexity(rounded) <= complexity(found):
            return rounded
    return found


def as_text(found: Counterexample) -> str:
    """Describe a counterexample in plain text.

    y, κ and α are exact. θ and the bound are given to enough digits to tell them apart.
    """
    ray, alpha, theta, bound = found
    runs = [(_decimal(entry), len(list(same))) for entry, same in groupby(ray.y)]
    y = ", ".join(entry if count == 1 else f"{entry} ({count} times)" for entry, count in runs)
    where = f"y = ({y}) and κ = {_decimal(ray.curvature)}, so σ = −(κ + ‖y‖²). At α = {_decimal(alpha)},"
    if math.isinf(theta):
        return f"{where} θ's domain has ended, but the bound is {bound:.4g}."
    digits = _digits_to_tell_apart(theta, bound)
    return f"{where} θ is {theta:#.{digits}g} and the bound is {bound:#.{digits}g}."


def as_markdown(found: Counterexample) -> str:
    """Describe a counterexample as `as_text` does, but in Markdown with formulas in LaTeX."""
    ray, alpha, theta, bound = found
    entries = []
    for value, same in groupby(ray.y):
        entry, count = _typeset(_decimal(value)), len(list(same))
        entries += [entry] * count if count <= 3 else [rf"\underbrace{{{entry}, \dots, {entry}}}_{{{count}}}"]
    where = (
        f"Take\n\n$$y = ({', '.join(entries)}), \\qquad \\kappa = {_typeset(_decimal(ray.curvature))},$$\n\n"
        rf"so that $\sigma = -(\kappa + \lVert y \rVert^2)$. At $\alpha = {_typeset(_decimal(alpha))}$,"
    )
    if math.isinf(theta):
        return rf"{where} the domain of $\theta$ has ended, but the bound is ${_typeset(f'{bound:.4g}')}$."
    digits = _digits_to_tell_apart(theta, bound)
    theta_text, bound_text = (_typeset(f"{value:#.{digits}g}") for value in (theta, bound))
    return rf"{where} $\theta$ is ${theta_text}$ and the bound is ${bound_text}$."


def _digits_to_tell_apart(theta: float, bound: float) -> int:
    """Return how many significant digits show the difference between the two values."""
    return max(4, 2 + math.ceil(math.log10(max(abs(theta), abs(bound)) / abs(theta - bound))))


def _typeset(number: str) -> str:
    """Convert a number such as "1e-05" to LaTeX, with a power of ten."""
    mantissa, _, exponent = number.partition("e")
    return rf"{mantissa} \cdot 10^{{{int(exponent)}}}" if exponent else mantissa


def draw_counterexamples(refuted: Mapping[str, tuple[Any, Counterexample]]) -> Figure:
    """Draw a row of two panels for each refuted bound, given by name with its rule and counterexample.

    The left panel shows θ and the bound. The right shows their difference, which may be too small to see on
    the left.
    """
    figure, axes = panels(2 * len(refuted), rows=len(refuted), width=5.2)
    for left, right, (name, (rule, found)) in zip(axes[::2], axes[1::2], refuted.items(), strict=True):
        draw_ray(left, found.ray, {name: rule})
        left.set_title(f"A counterexample with m = {len(found.ray.y)}")
        alphas = np.linspace(0, min(1.1 * found.alpha, 0.9999 * found.ray.limit), 300)[1:]
        right.plot(
            alphas, _bound_values(rule, found.ray, alphas) - found.ray(alphas), **line(name, label=None)
        )
        right.axhline(0, color="black", linewidth=1)
        title = f"For a {kind_of(rule)}, the difference must be {'≥' if _expected_sign(rule) > 0 else '≤'} 0"
        right.set(xlabel=r"step $\alpha$", ylabel=r"bound $-\ \theta$", title=title)
        for ax in (left, right):
            ax.axvline(found.alpha, color="0.5", linestyle="--", label="the counterexample's α")
    return shared_legend(figure, 3)


def _expected_sign(rule: Any) -> int:
    """Return the sign that the bound minus θ should have."""
    return -1 if kind_of(rule) == "minorant" else 1


def _bound_values(rule: Any, ray: Ray, alphas: Vector) -> Vector:
    return np.array([curve_value(curve_of(rule), ray, alpha) for alpha in alphas])


def _worst_violation(rule: Any, ray: Ray, alphas: Vector, bounds: Vector) -> Counterexample | None:
    """Return the point of `alphas` at which the bound is furthest on the wrong side of θ, if there is one.

    A point inside θ's domain is preferred to one outside it.
    """
    thetas = ray(alphas)
    # A formula such as (‖y‖/ρ)²·(−αρ − ln(1 − αρ)) loses digits to cancellation when ρ is small.
    cancellation = 1e-15 * (len(ray.y) + (ray.norm / (ray.rho or ray.norm or 1)) ** 2)
    roundoff = ROUNDOFF_RTOL * alphas * abs(ray.slope) * (1 + alphas) + cancellation
    with np.errstate(invalid="ignore"):
        violations = _expected_sign(rule) * (thetas - bounds) - roundoff
    failing = np.flatnonzero((violations > 0) & np.isfinite(bounds))
    if not len(failing):
        return None
    k = max(failing, key=lambda k: (thetas[k] < np.inf, violations[k]))
    return Counterexample(ray, float(alphas[k]), float(thetas[k]), float(bounds[k]))


def _simpler_counterexample(rule: Any, found: Counterexample, search: Search) -> Counterexample | None:
    """Return the first counterexample on a simplified Ray that is simpler than `found`, if there is one."""
    for ray in _simplifications(found.ray):
        if ray.norm and _ray_complexity(ray) < _ray_complexity(found.ray):
            with suppress(Exception):  # an error in the bound is not a counterexample
                if (simpler := search(rule, ray)) and complexity(simpler) < complexity(found):
                    return simpler
    return None


def _simplifications(ray: Ray) -> Iterator[Ray]:
    """Yield variants of the Ray: without curvature, shorter, sorted, scaled, rounded or with fewer values."""
    y, curvature = ray.y, ray.curvature
    yield newton_ray(y)
    length = len(y) // 2
    while length:
        for start in _subsample(np.arange(0, len(y), length)):
            yield newton_ray(np.delete(y, slice(start, start + length)), curvature)
        length //= 2
    yield newton_ray(np.sort(y), curvature)
    yield newton_ray(_rounded(y / abs(y).max(), 3), curvature)
    for digits in range(1, MAX_DIGITS + 1):
        decimals = digits - 1 - math.floor(math.log10(abs(y).max()))
        yield newton_ray(np.round(y, decimals) + 0.0, curvature)  # adding zero turns -0.0 into 0.0
        yield newton_ray(_rounded(y, digits), curvature)
        yield newton_ray(y, _rounded(np.array([curvature]), digits)[0])
    for value in _subsample(np.unique(y)):
        for other in (0.0, np.sort(y)[len(y) // 2]):
            yield newton_ray(np.where(y == value, other, y), curvature)


def _subsample(choices: np.ndarray) -> np.ndarray:
    """Return at most `MAX_TRIES` of the choices, evenly spaced."""
    return choices[:: math.ceil(len(choices) / MAX_TRIES)]


def _ray_complexity(ray: Ray) -> tuple[int, bool, int, int]:
    """Return y's length, whether there is curvature, how often y changes value, and a count of digits."""
    digits = sum(len(repr(number)) for number in [*np.unique(ray.y).tolist(), ray.curvature])
    return len(ray.y), ray.curvature > 0, int(np.count_nonzero(np.diff(ray.y))), digits


def _rounded(numbers: Vector, digits: int) -> Vector:
    return np.array([float(f"{number:.{digits}g}") for number in numbers])


def _decimal(number: float) -> str:
    """Return the shortest decimal text that reads back as the same number."""
    return repr(float(number)).removesuffix(".0")
