"""Search for a counterexample to a proposed bound on θ, and measure how good its step is.

A counterexample refutes the bound. Finding none does not prove it. Throughout, `rule` is a step rule that
carries its bound as the attribute `majorant` or `minorant`, such as `rule_from` returns.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from itertools import groupby, product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from qpmf.curves import (
    MINORANT_FRACTION,
    curve_argmin,
    curve_of,
    curve_value,
    is_searched,
    kind_of,
    newton_ray,
)
from qpmf.problem.arrays import Vector
from qpmf.ray import Ray
from qpmf.searches import exact_step, has_minimiser

MINIMUM_RTOL = 1e-3  # a step minimises its bound if nearby steps lower the bound by less than this fraction
MIN_DECREASE = 1e-10  # a smaller decrease in θ cannot be told from rounding error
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

    def __str__(self) -> str:
        """y, κ and α are exact. θ and the bound have enough digits to tell them apart."""
        where = f"{_describe(self.ray)}, so σ = −(κ + ‖y‖²). At α = {self.alpha},"
        if math.isinf(self.theta):
            return f"{where} θ's domain has ended, but the bound is {self.bound:.4g}."
        closeness = max(abs(self.theta), abs(self.bound)) / abs(self.theta - self.bound)
        digits = max(4, 2 + math.ceil(math.log10(closeness)))
        return f"{where} θ is {self.theta:#.{digits}g} and the bound is {self.bound:#.{digits}g}."


def check_bounds(bounds: Mapping[str, Any], sources: Mapping[str, list[Ray]]) -> pd.DataFrame:
    """A row of `check_bound` for each bound and each list of Rays that is not empty, with their names."""
    return pd.DataFrame(
        {"majorant": name, "kind": kind_of(rule), "source": source} | check_bound(rule, rays)
        for (name, rule), (source, rays) in product(bounds.items(), sources.items())
        if rays
    )


def check_bound(rule: Any, rays: Iterable[Ray]) -> dict[str, Any]:
    """Compare a bound with θ on each Ray, and check that the rule's step minimises the bound.

    Only the y and the curvature of a Ray are used: its slope is taken to be that of a Newton direction.

    Returns:
        A row of a table, with these keys.

        - `rays`: how many Rays were tried.
        - `compared`: on how many the bound could be compared with θ. On the others it raised an error, or was
          not finite somewhere between 0 and its step, and `first_error` describes the first of them.
        - `refuting`: on how many the bound is violated between 0 and its step.
        - `holds`: whether every Ray was compared, and none is refuting. That guarantees descent, and it is
          all that the paper claims of θ_C. `holds_beyond_step` asks the same of longer steps too.
        - `least_share`: the smallest `share_of_best` of the rule's step.
        - `other_steps`: on how many the bound has no minimiser to step to, so that another step is taken.
        - `wrong_steps`: on how many a closed form misses the minimiser. `first_wrong_step` shows the first.
        - `counterexample`: a simplified one, or None. It lies beyond the step only if there is no other.

    Example:
        >>> from qpmf.majorants import rule_from
        >>> def taylor(ray, alpha):
        ...     return alpha * ray.slope + alpha**2 * (ray.curvature + ray.norm**2) / 2
        >>> check_bound(rule_from(taylor), [newton_ray([-1.0, 0.5])])["holds"]
        False
    """
    rays = [newton_ray(ray.y, ray.curvature) for ray in rays]
    findings, errors = [], []
    for ray in rays:
        try:
            findings.append(_examine(rule, ray))
        except (Exception, SystemExit) as error:
            errors.append(f"{type(error).__name__}: {error} ({_describe(ray, most=10)})")
    table = pd.DataFrame(findings, columns=["within", "beyond", "share", "other_step", "wrong_step"])
    within, beyond, wrong_steps = (list(table[name].dropna()) for name in ("within", "beyond", "wrong_step"))
    simplest = min(within or beyond, key=complexity, default=None)
    holds = bool(findings) and not errors and not within
    return {
        "rays": len(rays),
        "compared": len(findings),
        "refuting": len(within),
        "holds": holds,
        "holds_beyond_step": holds and not beyond,
        "least_share": float(table["share"].min()),
        "other_steps": table["other_step"].count(),
        "wrong_steps": len(wrong_steps),
        "counterexample": simplest and _simplified(rule, simplest, is_beyond=not within),
        "first_error": next(iter(errors), ""),
        "first_wrong_step": next(iter(wrong_steps), ""),
    }


def _examine(rule: Any, ray: Ray) -> dict[str, Any]:
    """What one Ray shows: any violation up to the step or beyond it, and whether the step minimises."""
    step = rule(ray)
    finding = {"within": _search_within(rule, ray, step), "share": share_of_best(ray, step)}
    finding["beyond"] = finding["within"] or _search_beyond(rule, ray, step)
    if has_minimiser(ray) and -ray.slope >= MIN_DECREASE:
        shorter, at_step, longer = bound_values(rule, ray, step * np.array([0.9, 1, 1.1]))
        if not at_step <= min(shorter, longer) + MINIMUM_RTOL * abs(at_step):
            finding |= _missed_minimum(rule, ray, step)
    return finding


def _missed_minimum(rule: Any, ray: Ray, step: float) -> dict[str, Any]:
    """Why a step does not minimise its bound: there is no minimiser in reach, or a closed form is wrong."""
    lowest = curve_argmin(curve_of(rule), ray)
    reach = MINORANT_FRACTION * ray.limit if kind_of(rule) == "minorant" else ray.limit
    if is_searched(rule) or not 0 < lowest < reach:
        return {"other_step": step}
    mistake = f"it gives α = {step:.6g}, but the bound is least at α = {lowest:.6g}"
    return {"wrong_step": f"{mistake} ({_describe(ray, most=10)})"}


def _search_within(rule: Any, ray: Ray, step: float) -> Counterexample | None:
    """The worst violation between 0 and the step. If there is none, the bound must be finite there."""
    alphas = np.append(min(step, (1 - 1e-6) * ray.limit) * FRACTIONS, step)
    bounds = bound_values(rule, ray, alphas)
    found = _worst_violation(rule, ray, alphas, bounds)
    if not found and not np.isfinite(bounds).all():
        alpha = alphas[~np.isfinite(bounds)][0]
        raise ValueError(f"the bound is not finite at α = {alpha:.3g}, which is not beyond its step")
    return found


def _search_beyond(rule: Any, ray: Ray, step: float) -> Counterexample | None:
    """The worst violation beyond the step."""
    alphas = np.append(min(ray.limit, 100) * np.append(0.9999 * FRACTIONS, 1.01), step * STEP_MULTIPLES)
    # Very near the boundary of its domain, the computed θ is dominated by rounding error.
    alphas = alphas[(alphas > step) & (abs(alphas / ray.limit - 1) > 1e-5)]
    return _worst_violation(rule, ray, alphas, bound_values(rule, ray, alphas))


def bound_values(rule: Any, ray: Ray, alphas: Vector) -> Vector:
    """The rule's bound at each α."""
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
        violations = (bounds - thetas if kind_of(rule) == "minorant" else thetas - bounds) - roundoff
    failing = np.flatnonzero((violations > 0) & np.isfinite(bounds))
    if not len(failing):
        return None
    k = max(failing, key=lambda k: (thetas[k] < np.inf, violations[k]))
    return Counterexample(ray, float(alphas[k]), float(thetas[k]), float(bounds[k]))


def complexity(found: Counterexample) -> tuple[bool, int, bool, int, int]:
    """A sort key that puts simple counterexamples first: those with a finite θ, then simple Rays."""
    return math.isinf(found.theta), *_ray_complexity(found.ray)


def _ray_complexity(ray: Ray) -> tuple[int, bool, int, int]:
    """Return y's length, whether there is curvature, how often y changes value, and a count of digits."""
    digits = sum(len(repr(number)) for number in [*np.unique(ray.y).tolist(), ray.curvature])
    return len(ray.y), ray.curvature > 0, int(np.count_nonzero(np.diff(ray.y))), digits


def _simplified(rule: Any, found: Counterexample, is_beyond: bool) -> Counterexample:
    """Simplify the Ray for as long as there is still a counterexample on it, and then round α."""
    while simpler := _one_simpler(rule, found, _search_beyond if is_beyond else _search_within):
        found = simpler
    for digits in range(1, MAX_DIGITS + 1):
        alphas = _rounded(found.alpha * FRACTIONS, digits)
        alphas = alphas[(alphas > rule(found.ray)) == is_beyond]
        rounded = _worst_violation(rule, found.ray, alphas, bound_values(rule, found.ray, alphas))
        if rounded and complexity(rounded) <= complexity(found):
            return rounded
    return found


def _one_simpler(rule: Any, found: Counterexample, search: Callable[..., Any]) -> Counterexample | None:
    """Return the first counterexample on a simplified Ray that is simpler than `found`, if there is one."""
    for ray in _simplifications(found.ray):
        if ray.norm and _ray_complexity(ray) < _ray_complexity(found.ray):
            with suppress(Exception):  # an error in the bound is not a counterexample
                if (simpler := search(rule, ray, rule(ray))) and complexity(simpler) < complexity(found):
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


def _rounded(numbers: Vector, digits: int) -> Vector:
    return np.array([float(f"{number:.{digits}g}") for number in numbers])


def _describe(ray: Ray, most: int | None = None) -> str:
    """A Ray's length, y and κ, exactly. Equal neighbours in y are counted, and only `most` values listed."""
    runs = [(entry, len(list(same))) for entry, same in groupby(ray.y.tolist())]
    entries = [f"{entry}" if count == 1 else f"{entry} ({count} times)" for entry, count in runs[:most]]
    y = ", ".join(entries) + (", …" if len(entries) < len(runs) else "")
    return f"m = {len(ray.y)}, y = ({y}) and κ = {ray.curvature}"


def share_of_best(ray: Ray, alpha: float) -> float:
    """θ(α) over the minimum of θ: 1 for an exact line search, and NaN if θ has no clear minimum."""
    best = ray(exact_step(ray)) if has_minimiser(ray) else 0
    return min(1.0, float(ray(alpha) / best)) if best < -MIN_DECREASE else math.nan
