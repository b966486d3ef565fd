"""Where a bound is on the wrong side of θ: found on one Ray, made small, and put into words."""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from qpmf.curves import curve_of, curve_value, kind_of, newton_ray
from qpmf.problem.matrices import Vector
from qpmf.ray import Ray
from qpmf.study.plots import draw_ray
from qpmf.study.style import line, panels, shared_legend

# The curves are compared at these fractions of a stretch of α.
FRACTIONS = np.append([0.01, 0.03], np.linspace(0.1, 1, 10))
MULTIPLES = np.array([1.01, 1.1, 1.3, 1.6, 2, 3, 5, 10])  # of the step, for a bound that ends soon after it
MARGIN = 1e-7  # of the terms of θ: a smaller shortfall may be rounding error
MAX_DIGITS = 12
MAX_TRIES = 12  # of each way to simplify a Ray


class Counterexample(NamedTuple):
    ray: Ray
    alpha: float
    theta: float
    bound: float


Search = Callable[[Any, Ray], Counterexample | None]


def up_to_step(rule: Any, ray: Ray) -> Counterexample | None:
    """The worst α as far as the rule's step. It is an error if the bound has no value at one of them."""
    step = rule(ray)
    alphas = np.append(min(step, (1 - 1e-6) * ray.limit) * FRACTIONS, step)
    bounds = _heights(rule, ray, alphas)
    found = _worst(rule, ray, alphas, bounds)
    if not found and not np.isfinite(bounds).all():
        alpha = alphas[~np.isfinite(bounds)][0]
        with np.errstate(all="ignore"):
            value = curve_of(rule)(ray, alpha)  # which raises the error that ended its domain, if one did
        raise ValueError(f"the bound is {value} at α = {alpha:.3g}, which is not beyond its step")
    return found


def beyond_step(rule: Any, ray: Ray) -> Counterexample | None:
    """The worst α on the rest of the bound's domain."""
    step, end = rule(ray), min(ray.limit, 100)
    alphas = np.append(end * np.append(0.9999 * FRACTIONS, 1.01), step * MULTIPLES)
    alphas = alphas[(alphas > step) & (abs(alphas / ray.limit - 1) > 1e-5)]  # θ's very end is all rounding
    return _worst(rule, ray, alphas, _heights(rule, ray, alphas))


def size(found: Counterexample) -> tuple[bool, int, bool, int, int]:
    """Less is plainer: θ finite, few entries, no curvature, few different entries, and few digits."""
    return math.isinf(found.theta), *_intricacy(found.ray)


def shrunk(rule: Any, found: Counterexample, search: Search) -> Counterexample:
    """Simplify the Ray for as long as `search` finds a counterexample on it, and then round α."""
    while simpler := next(
        (one for one in _on_simpler_rays(rule, found.ray, search) if size(one) < size(found)), None
    ):
        found = simpler
    step = rule(found.ray)
    for digits in range(1, MAX_DIGITS + 1):
        alphas = _rounded(found.alpha * FRACTIONS, digits)
        alphas = alphas[(alphas > step) == (found.alpha > step)]
        rounder = _worst(rule, found.ray, alphas, _heights(rule, found.ray, alphas))
        if rounder and size(rounder) <= size(found):
            return rounder
    return found


def in_words(found: Counterexample) -> str:
    """The numbers are exact, but for the last two, which have the digits that it takes to tell them apart."""
    ray, alpha, theta, bound = found
    runs = [(_exact(entry), len(list(same))) for entry, same in groupby(ray.y)]
    y = ", ".join(entry if count == 1 else f"{entry} ({count} times)" for entry, count in runs)
    where = f"y = ({y}) and κ = {_exact(ray.curvature)}, so σ = −(κ + ‖y‖²). At α = {_exact(alpha)},"
    if math.isinf(theta):
        return f"{where} θ's domain has ended, but the bound is {bound:.4g}."
    digits = _digits_to_tell_apart(theta, bound)
    return f"{where} θ is {theta:#.{digits}g} and the bound is {bound:#.{digits}g}."


def in_mathematics(found: Counterexample) -> str:
    """What `in_words` says, as Markdown with its formulas in LaTeX."""
    ray, alpha, theta, bound = found
    entries = []
    for value, same in groupby(ray.y):
        entry, count = _typeset(_exact(value)), len(list(same))
        entries += [entry] * count if count <= 3 else [rf"\underbrace{{{entry}, \dots, {entry}}}_{{{count}}}"]
    where = (
        f"Take\n\n$$y = ({', '.join(entries)}), \\qquad \\kappa = {_typeset(_exact(ray.curvature))},$$\n\n"
        rf"so that $\sigma = -(\kappa + \lVert y \rVert^2)$. At $\alpha = {_typeset(_exact(alpha))}$,"
    )
    if math.isinf(theta):
        return rf"{where} the domain of $\theta$ has ended, but the bound is ${_typeset(f'{bound:.4g}')}$."
    digits = _digits_to_tell_apart(theta, bound)
    theta_text, bound_text = (_typeset(f"{value:#.{digits}g}") for value in (theta, bound))
    return rf"{where} $\theta$ is ${theta_text}$ and the bound is ${bound_text}$."


def _digits_to_tell_apart(theta: float, bound: float) -> int:
    return max(4, 2 + math.ceil(math.log10(max(abs(theta), abs(bound)) / abs(theta - bound))))


def _typeset(number: str) -> str:
    """Write 1e-05 with a power of ten."""
    mantissa, _, exponent = number.partition("e")
    return rf"{mantissa} \cdot 10^{{{int(exponent)}}}" if exponent else mantissa


def figure_of(refuted: Mapping[str, tuple[Any, Counterexample]]) -> Figure:
    """For each rule the two curves, and their difference, which shows what is too small for the first."""
    figure, axes = panels(2 * len(refuted), rows=len(refuted), width=5.2)
    for left, right, (name, (rule, found)) in zip(axes[::2], axes[1::2], refuted.items(), strict=True):
        draw_ray(left, found.ray, {name: rule})
        left.set_title(f"A counterexample with m = {len(found.ray.y)}")
        alphas = np.linspace(0, min(1.1 * found.alpha, 0.9999 * found.ray.limit), 300)[1:]
        right.plot(alphas, _heights(rule, found.ray, alphas) - found.ray(alphas), **line(name, label=None))
        right.axhline(0, color="black", linewidth=1)
        title = "Below zero, it is no majorant" if _side(rule) > 0 else "Above zero, it is no minorant"
        right.set(xlabel=r"step $\alpha$", ylabel=r"bound $-\ \theta$", title=title)
        for ax in (left, right):
            ax.axvline(found.alpha, color="0.5", linestyle="--", label="the counterexample's α")
    return shared_legend(figure, 3)


def _side(rule: Any) -> int:
    """The sign that the bound minus θ should have."""
    return -1 if kind_of(rule) == "minorant" else 1


def _heights(rule: Any, ray: Ray, alphas: Vector) -> Vector:
    return np.array([curve_value(curve_of(rule), ray, alpha) for alpha in alphas])


def _worst(rule: Any, ray: Ray, alphas: Vector, bounds: Vector) -> Counterexample | None:
    """Where the bound is furthest on the wrong side of θ. A point in θ's domain is preferred."""
    thetas = ray(alphas)
    # A formula such as (‖y‖/ρ)²·(−αρ − ln(1 − αρ)) cancels when ρ is small.
    cancellation = 1e-15 * (len(ray.y) + (ray.norm / (ray.rho or ray.norm or 1)) ** 2)
    noise = MARGIN * alphas * abs(ray.slope) * (1 + alphas) + cancellation
    with np.errstate(invalid="ignore"):
        shortfalls = _side(rule) * (thetas - bounds) - noise
    failing = np.flatnonzero((shortfalls > 0) & np.isfinite(bounds))
    if not len(failing):
        return None
    k = max(failing, key=lambda k: (thetas[k] < np.inf, shortfalls[k]))
    return Counterexample(ray, float(alphas[k]), float(thetas[k]), float(bounds[k]))


def _on_simpler_rays(rule: Any, ray: Ray, search: Search) -> Iterator[Counterexample]:
    for simpler in _variants(ray):
        if simpler.norm and _intricacy(simpler) < _intricacy(ray):
            found = None
            with suppress(Exception):  # a bound that fails on this Ray is not refuted by it
                found = search(rule, simpler)
            if found:
                yield found


def _variants(ray: Ray) -> Iterator[Ray]:
    """The Ray without its curvature or some entries; sorted, scaled, rounder, or with fewer values."""
    y, curvature = ray.y, ray.curvature
    yield newton_ray(y)
    length = len(y) // 2
    while length:
        for start in _some(np.arange(0, len(y), length)):
            yield newton_ray(np.delete(y, slice(start, start + length)), curvature)
        length //= 2
    yield newton_ray(np.sort(y), curvature)
    yield newton_ray(_rounded(y / abs(y).max(), 3), curvature)
    for digits in range(1, MAX_DIGITS + 1):
        decimals = digits - 1 - math.floor(math.log10(abs(y).max()))
        yield newton_ray(np.round(y, decimals) + 0.0, curvature)  # adding zero turns -0.0 into 0.0
        yield newton_ray(_rounded(y, digits), curvature)
        yield newton_ray(y, _rounded(np.array([curvature]), digits)[0])
    for value in _some(np.unique(y)):
        for other in (0.0, np.sort(y)[len(y) // 2]):
            yield newton_ray(np.where(y == value, other, y), curvature)


def _some(choices: np.ndarray) -> np.ndarray:
    return choices[:: math.ceil(len(choices) / MAX_TRIES)]


def _intricacy(ray: Ray) -> tuple[int, bool, int, int]:
    digits = sum(len(repr(number)) for number in [*np.unique(ray.y).tolist(), ray.curvature])
    return len(ray.y), ray.curvature > 0, int(np.count_nonzero(np.diff(ray.y))), digits


def _rounded(numbers: Vector, digits: int) -> Vector:
    return np.array([float(f"{number:.{digits}g}") for number in numbers])


def _exact(number: float) -> str:
    return repr(float(number)).removesuffix(".0")
