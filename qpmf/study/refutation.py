"""Try a bound on many Rays: does it stay on its side of θ, and how good is its step? Passing is no proof."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cache
from itertools import product
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from qpmf.curves import MINORANT_FRACTION, curve_argmin, curve_of, curve_value, kind_of, newton_ray
from qpmf.problem.matrices import Vector
from qpmf.ray import Ray
from qpmf.searches import exact_step, has_minimiser
from qpmf.study.counterexamples import Counterexample, beyond_step, figure_of, shrunk, size, up_to_step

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
FLAT = 1e-3  # a curve that falls by less than this fraction beside its step has its minimum there
MIN_DECREASE = 1e-10  # of θ: a share of less is a ratio of rounding errors


@dataclass
class Verdict:
    """What came of one bound on some Rays. The counts are of Rays."""

    rule: Any
    rays: int = 0
    compared: int = 0
    refuting: int = 0  # as far as the bound's step
    refuting_beyond_step: int = 0  # and only there
    other_steps: int = 0  # where the bound has no minimum that the method could step to
    least_share: float = math.nan
    counterexample: Counterexample | None = None  # one beyond the step only if there is no other
    first_error: str = ""
    wrong_steps: int = 0  # where it has such a minimum, and its closed form misses it
    first_wrong_step: str = ""

    @property
    def holds(self) -> bool:
        """As far as its own step, which is all that descent needs, and all that the paper claims of θ_C."""
        return self.compared == self.rays > 0 and not self.refuting

    def row(self) -> dict[str, Any]:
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
    """Rays of Newton directions, of many shapes and sizes, with and without curvature."""
    random = np.random.default_rng(seed)
    for m, shape, largest in product(LENGTHS, SHAPES.values(), LARGEST_ENTRIES):
        y = shape(random, m)
        y = largest * np.round(y / abs(y).max(), 2) + 0.0  # adding zero turns -0.0 into 0.0
        for ratio in (0, 10 ** random.uniform(-2, 2)):
            yield newton_ray(y, float(f"{ratio * (y @ y):.1e}"))


def judge(rule: Any, rays: Iterable[Ray]) -> Verdict:
    """The rule must have a `majorant` or a `minorant`. A Ray on which that fails is not compared."""
    verdict, early, late = Verdict(rule), [], []
    for given in rays:
        ray = newton_ray(given.y, given.curvature)
        verdict.rays += 1
        stepping = _remembering(rule, ray)
        try:
            if found := up_to_step(stepping, ray):
                early.append(found)
            elif found := beyond_step(stepping, ray):
                late.append(found)
            if not _is_at_minimum(stepping, ray):
                _record_missed_minimum(verdict, stepping, ray)
        except Exception as error:
            verdict.first_error = verdict.first_error or _described(error, ray)
            continue
        verdict.compared += 1
        verdict.least_share = float(np.fmin(verdict.least_share, share_of_best(ray, stepping(ray))))

    verdict.refuting, verdict.refuting_beyond_step = len(early), len(late)
    if early or late:
        verdict.counterexample = shrunk(
            rule, min(early or late, key=size), up_to_step if early else beyond_step
        )
    return verdict


def share_of_best(ray: Ray, alpha: float) -> float:
    """θ(α) over θ's minimum: 1 for the exact step, and negative if θ rises. NaN if θ has no minimum."""
    best = ray(exact_step(ray)) if has_minimiser(ray) else 0
    return min(1.0, float(ray(alpha) / best)) if best < -MIN_DECREASE else math.nan


def _remembering(rule: Any, ray: Ray) -> Any:
    """The rule for this one Ray. It looks for its step only once."""
    step = cache(lambda _: rule(ray))
    vars(step).update(vars(rule))
    return step


def _is_at_minimum(rule: Any, ray: Ray) -> bool:
    """Not so where a minorant's step was cut, where there is no minimum, or where a closed form is wrong."""
    if not has_minimiser(ray) or -ray.slope < MIN_DECREASE:
        return True
    shorter, at_step, longer = (
        curve_value(curve_of(rule), ray, factor * rule(ray)) for factor in (0.9, 1, 1.1)
    )
    return at_step <= min(shorter, longer) + FLAT * abs(at_step)


def _record_missed_minimum(verdict: Verdict, rule: Any, ray: Ray) -> None:
    """It is the closed form's fault if the bound has a minimum that the method could have stepped to."""
    lowest = curve_argmin(curve_of(rule), ray)
    reach = MINORANT_FRACTION * ray.limit if kind_of(rule) == "minorant" else ray.limit
    if getattr(rule, "is_searched", False) or not 0 < lowest < reach:
        verdict.other_steps += 1
        return
    verdict.wrong_steps += 1
    mistake = f"it gives α = {rule(ray):.6g}, but the bound is least at α = {lowest:.6g} ({_in_brief(ray)})"
    verdict.first_wrong_step = verdict.first_wrong_step or mistake


def _described(error: Exception, ray: Ray) -> str:
    cause = " ".join(f"{type(error).__name__}: {error}".split())
    return f"{cause} ({_in_brief(ray)})"


def _in_brief(ray: Ray) -> str:
    y = np.array2string(ray.y, separator=", ", threshold=10, formatter={"float": "{:g}".format})
    return f"m = {len(ray.y)}, y = {y}, κ = {ray.curvature:g}"


def check(rule: Any, rays: Iterable[Ray]) -> tuple[dict[str, Any], Counterexample | None]:
    """Kept only for released programs: `judge`, as a row and a counterexample up to the step."""
    verdict = judge(rule, rays)
    if not verdict.compared:
        raise ValueError(f"the curve {rule.__name__!r} is not finite on any Ray: {verdict.first_error}")
    return verdict.row(), verdict.counterexample if verdict.refuting else None


def counterexample_figure(name: str, rule: Any, found: Counterexample) -> Figure:
    """Kept only for released programs."""
    return figure_of({name: (rule, found)})
