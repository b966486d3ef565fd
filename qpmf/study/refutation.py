"""Test a proposed bound on θ on many Rays, and measure how good its step is.

A counterexample refutes the bound. Finding none does not prove it.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cache
from itertools import product
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from qpmf.curves import MINORANT_FRACTION, curve_argmin, curve_of, curve_value, kind_of, newton_ray
from qpmf.problem.arrays import Vector
from qpmf.ray import Ray
from qpmf.searches import exact_step, has_minimiser
from qpmf.study.counterexamples import (
    Counterexample,
    complexity,
    draw_counterexamples,
    search_beyond_step,
    search_up_to_step,
    simplify,
)

# The synthetic Rays take their vectors y from every combination of a shape, a length and a largest |yᵢ|.
SHAPES: dict[str, Callable[[np.random.Generator, int], Vector]] = {
    "normal": lambda random, m: random.standard_normal(m),
    "heavy-tailed": lambda random, m: random.standard_cauchy(m),
    "all equal": lambda random, m: np.full(m, random.choice([-1.0, 1])),
    "all shrinking": lambda random, m: -random.random(m),
    "all growing": lambda random, m: random.random(m),
    "one far below": lambda random, m: np.append(-1, np.full(m - 1, random.uniform(-0.2, 0.2))),
    "one far above": lambda random, m: np.append(1, random.uniform(-0.2, 0, m - 1)),
    "two levels": lambda random, m: random.choice([-1, random.uniform(-1, 1)], m),
}
LENGTHS = (1, 2, 3, 5, 10, 30, 100, 300, 1000, 3000, 10_000)
LARGEST_ENTRIES = (0.1, 1, 10, 1000)
MINIMUM_RTOL = 1e-3  # a step minimises its bound if nearby steps lower the bound by less than this fraction
MIN_DECREASE = 1e-10  # a smaller decrease in θ cannot be told from rounding error


@dataclass
class Verdict:
    """The result of testing one bound on a collection of Rays.

    Attributes:
        rule: The step rule that carries the bound.
        rays: The number of Rays that were tried.
        compared: The number of Rays on which the bound could be compared with θ. On the others it raised an
            error, or was not finite somewhere between 0 and its step.
        refuting: The number of Rays on which the bound is violated between 0 and its step.
        refuting_beyond_step: The number of Rays on which it is violated only beyond its step.
        other_steps: The number of Rays on which the bound has no minimiser that the method could step to, so
            that another step is taken.
        least_share: The smallest value of `share_of_best` over the Rays.
        counterexample: A simplified counterexample. It lies beyond the step only if there is no other.
        first_error: The first error that prevented a comparison, with its Ray.
        wrong_steps: The number of Rays on which the rule's closed form misses a minimiser that the method
            could step to.
        first_wrong_step: A description of the first such miss.
    """

    rule: Any
    rays: int = 0
    compared: int = 0
    refuting: int = 0
    refuting_beyond_step: int = 0
    other_steps: int = 0
    least_share: float = math.nan
    counterexample: Counterexample | None = None
    first_error: str = ""
    wrong_steps: int = 0
    first_wrong_step: str = ""

    @property
    def holds(self) -> bool:
        """Whether every Ray was compared, and the bound held on each between 0 and its step.

        That is enough to guarantee descent, and it is all that the paper claims of θ_C.
        """
        return self.compared == self.rays > 0 and not self.refuting

    def row(self) -> dict[str, Any]:
        """Return the verdict as a row of a table, with the counterexample and the errors if there are any."""
        row: dict[str, Any] = {
            "rays": self.rays,
            "compared": self.compared,
            "refuting": self.refuting,
            "holds": self.holds,
            "holds_beyond_step": self.holds and not self.refuting_beyond_step,
            "least_share": self.least_share,
            "other_steps": self.other_steps,
            "wrong_steps": self.wrong_steps,
        }
        if self.counterexample:
            ray, alpha, theta, bound = self.counterexample
            y = " ".join(map(repr, ray.y.tolist()))
            row |= {"y": f"[{y}]", "curvature": ray.curvature, "alpha": alpha, "theta": theta, "bound": bound}
        evidence = {"first_error": self.first_error, "first_wrong_step": self.first_wrong_step}
        return row | {name: text for name, text in evidence.items() if text}


def made_up_rays(seed: int = 0) -> Iterator[Ray]:
    """Generate synthetic Rays of many shapes and sizes, with and without curvature.

    Args:
        seed: The seed of the random numbers.

    Yields:
        Rays with the slope of a Newton direction, whose y has between 1 and 10,000 entries.
    """
    random = np.random.default_rng(seed)
    for m, shape, largest in product(LENGTHS, SHAPES.values(), LARGEST_ENTRIES):
        y = shape(random, m)
        y = largest * np.round(y / abs(y).max(), 2) + 0.0  # adding zero turns -0.0 into 0.0
        for ratio in (0, 10 ** random.uniform(-2, 2)):
            yield newton_ray(y, float(f"{ratio * (y @ y):.1e}"))


def check_bound(rule: Any, rays: Iterable[Ray]) -> Verdict:
    """Compare a bound with θ on each Ray, and check that the rule's step minimises the bound.

    Args:
        rule: A step rule with a `majorant` or a `minorant`, such as `rule_from` returns.
        rays: The Rays to test on. Only their y and curvature are used: the slope is that of a Newton
            direction.

    Returns:
        The verdict. An error in the bound is not raised: it is recorded, and its Ray counts as not compared.

    Example:
        >>> from qpmf.majorants import rule_from
        >>> def taylor(ray, alpha):
        ...     return alpha * ray.slope + alpha**2 * (ray.curvature + ray.norm**2) / 2
        >>> check_bound(rule_from(taylor), [newton_ray([-1.0, 0.5])]).holds
        False
    """
    verdict, up_to_step, beyond_step = Verdict(rule), [], []
    for given in rays:
        ray = newton_ray(given.y, given.curvature)
        verdict.rays += 1
        cached_rule = _with_cached_step(rule, ray)
        try:
            if found := search_up_to_step(cached_rule, ray):
                up_to_step.append(found)
            elif found := search_beyond_step(cached_rule, ray):
                beyond_step.append(found)
            if not _is_at_minimum(cached_rule, ray):
                _record_missed_minimum(verdict, cached_rule, ray)
        except Exception as error:
            verdict.first_error = verdict.first_error or _describe_error(error, ray)
            continue
        verdict.compared += 1
        verdict.least_share = float(np.fmin(verdict.least_share, share_of_best(ray, cached_rule(ray))))

    verdict.refuting, verdict.refuting_beyond_step = len(up_to_step), len(beyond_step)
    if up_to_step or beyond_step:
        verdict.counterexample = simplify(
            rule,
            min(up_to_step or beyond_step, key=complexity),
            search_up_to_step if up_to_step else search_beyond_step,
        )
    return verdict


def share_of_best(ray: Ray, alpha: float) -> float:
    """Return the fraction of the best possible decrease in θ that a step achieves.

    Args:
        ray: θ along the direction.
        alpha: The step length.

    Returns:
        θ(α) divided by the minimum of θ. This is 1 for an exact line search, and negative if θ increases. It
        is NaN if θ has no minimum, or if that minimum is within rounding error of zero.
    """
    best = ray(exact_step(ray)) if has_minimiser(ray) else 0
    return min(1.0, float(ray(alpha) / best)) if best < -MIN_DECREASE else math.nan


def _with_cached_step(rule: Any, ray: Ray) -> Any:
    """Return a copy of the rule, for use on this Ray only, that computes its step just once."""
    step = cache(lambda _: rule(ray))
    vars(step).update(vars(rule))
    return step


def _is_at_minimum(rule: Any, ray: Ray) -> bool:
    """Return whether the rule's step minimises its bound. A Ray whose θ has no clear minimum always passes.

    The test fails if a minorant's step was shortened, the bound has no minimum, or a closed form is wrong.
    """
    if not has_minimiser(ray) or -ray.slope < MIN_DECREASE:
        return True
    shorter, at_step, longer = (
        curve_value(curve_of(rule), ray, factor * rule(ray)) for factor in (0.9, 1, 1.1)
    )
    return at_step <= min(shorter, longer) + MINIMUM_RTOL * abs(at_step)


def _record_missed_minimum(verdict: Verdict, rule: Any, ray: Ray) -> None:
    """Count a missed minimum: in `wrong_steps` if a closed form is at fault, or else in `other_steps`."""
    lowest = curve_argmin(curve_of(rule), ray)
    reach = MINORANT_FRACTION * ray.limit if kind_of(rule) == "minorant" else ray.limit
    if getattr(rule, "is_searched", False) or not 0 < lowest < reach:
        verdict.other_steps += 1
        return
    verdict.wrong_steps += 1
    mistake = (
        f"it gives α = {rule(ray):.6g}, but the bound is least at α = {lowest:.6g} ({_describe_ray(ray)})"
    )
    verdict.first_wrong_step = verdict.first_wrong_step or mistake


def _describe_error(error: Exception, ray: Ray) -> str:
    cause = " ".join(f"{type(error).__name__}: {error}".split())
    return f"{cause} ({_describe_ray(ray)})"


def _describe_ray(ray: Ray) -> str:
    y = np.array2string(ray.y, separator=", ", threshold=10, formatter={"float": "{:g}".format})
    return f"m = {len(ray.y)}, y = {y}, κ = {ray.curvature:g}"


def check(rule: Any, rays: Iterable[Ray]) -> tuple[dict[str, Any], Counterexample | None]:
    """Return `check_bound`'s verdict as a row of a table, and any counterexample between 0 and the step.

    Kept only for released programs.
    """
    verdict = check_bound(rule, rays)
    if not verdict.compared:
        raise ValueError(f"the curve {rule.__name__!r} is not finite on any Ray: {verdict.first_error}")
    return verdict.row(), verdict.counterexample if verdict.refuting else None


def counterexample_figure(name: str, rule: Any, found: Counterexample) -> Figure:
    """Draw one counterexample. Kept only for released programs."""
    return draw_counterexamples({name: (rule, found)})
