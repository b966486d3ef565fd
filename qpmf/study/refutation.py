"""Look for a Ray on which a bound lies below θ. Finding none is no proof."""

from collections.abc import Callable, Iterable, Iterator
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from qpmf.curves import height, newton_ray
from qpmf.problem.matrices import Vector
from qpmf.ray import Ray
from qpmf.study.plots import draw_ray
from qpmf.study.style import line, panels, shared_legend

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
LENGTHS = (1, 2, 3, 5, 10, 30, 100, 300, 1000)
LARGEST_ENTRIES = (0.1, 1, 10, 1000)
# The curves are compared at these shares of a stretch of α.
SHARES = np.append([0.01, 0.03], np.linspace(0.1, 1, 10))
MARGIN = 1e-7  # of the terms of θ: a smaller shortfall may be rounding error


class Counterexample(NamedTuple):
    ray: Ray
    alpha: float
    theta: float
    bound: float


def made_up_rays(seed: int = 0) -> Iterator[Ray]:
    """Rays of Newton directions, of many shapes and sizes, with and without curvature."""
    random = np.random.default_rng(seed)
    for m, shape, size in product(LENGTHS, SHAPES.values(), LARGEST_ENTRIES):
        y = shape(random, m)
        y = size * np.round(y / abs(y).max(), 2) + 0.0  # adding zero turns -0.0 into 0.0
        for share in (0, 10 ** random.uniform(-2, 2)):
            yield newton_ray(y, float(f"{share * (y @ y):.1e}"))


def check(rule: Any, rays: Iterable[Ray]) -> tuple[dict[str, Any], Counterexample | None]:
    """A row for a table, and the smallest counterexample found. The rule must have a `majorant`.

    The bound `holds` if it is above θ up to its own step, which is all that descent needs, and all that the
    paper claims of θ_C. Whether it also does beyond that step is reported apart.
    """
    rays = [newton_ray(ray.y, ray.curvature) for ray in rays]
    if not any(height(rule.majorant, ray, 1e-3 / (1 + ray.norm)) < np.inf for ray in rays):
        rule.majorant(rays[0], 1e-3 / (1 + rays[0].norm))  # if a mistake in it raises an error, show that
        raise ValueError(f"the curve {rule.__name__!r} is not finite on any Ray, even for a short step")
    failures = [found for ray in rays if (found := _up_to_step(rule, ray))]
    smallest = _shrunk(rule, min(failures, key=lambda found: len(found.ray.y))) if failures else None
    row: dict[str, Any] = {
        "rays": len(rays),
        "refuting": len(failures),
        "holds": not failures,
        "holds_beyond_step": not failures and not any(_beyond_step(rule, ray) for ray in rays),
    }
    if smallest:
        ray, alpha, theta, bound = smallest
        y = " ".join(f"{entry:.12g}" for entry in ray.y)
        row |= {"y": f"[{y}]", "curvature": ray.curvature, "alpha": alpha, "theta": theta, "bound": bound}
    return row, smallest


def counterexample_figure(name: str, rule: Any, found: Counterexample) -> Figure:
    """The two curves, and their difference, which shows a shortfall that is too small for the first."""
    figure, (left, right) = panels(2, width=5.2)
    draw_ray(left, found.ray, {name: rule})
    left.set_title(f"A counterexample with m = {len(found.ray.y)}")
    alpha = np.linspace(0, min(1.1 * found.alpha, 0.999 * found.ray.limit), 300)[1:]
    room = [height(rule.majorant, found.ray, a) - found.ray(a) for a in alpha]
    right.plot(alpha, room, **line(name, label=None))
    right.axhline(0, color="black", linewidth=1)
    right.set(xlabel=r"step $\alpha$", ylabel=r"bound $-\ \theta$", title="Below zero, it is no bound")
    for ax in (left, right):
        ax.axvline(found.alpha, color="0.5", linestyle="--", label=f"the worst α found, {found.alpha:.3g}")
    return shared_legend(figure, 3)


def _up_to_step(rule: Any, ray: Ray) -> Counterexample | None:
    try:
        step = rule(ray)
    except (ArithmeticError, ValueError):  # the curve is infinite on this Ray, which is above θ too
        return None
    return _worst(rule, ray, np.append(min(step, (1 - 1e-6) * ray.limit) * SHARES, step))


def _beyond_step(rule: Any, ray: Ray) -> Counterexample | None:
    end = min(ray.limit, 100)
    return _worst(rule, ray, end * np.append(0.9999 * SHARES, 1.01))


def _worst(rule: Any, ray: Ray, alphas: Vector) -> Counterexample | None:
    """Where the bound falls shortest of θ. A point in θ's domain is preferred."""
    thetas = ray(alphas)
    bounds = np.array([height(rule.majorant, ray, alpha) for alpha in alphas])
    # A formula such as (‖y‖/ρ)²·(−αρ − ln(1 − αρ)) cancels when ρ is small.
    cancellation = 1e-15 * (len(ray.y) + (ray.norm / (ray.rho or ray.norm or 1)) ** 2)
    noise = MARGIN * alphas * abs(ray.slope) * (1 + alphas) + cancellation
    with np.errstate(invalid="ignore"):
        shortfalls = thetas - bounds - noise
    failing = np.flatnonzero(shortfalls > 0)
    if not len(failing):
        return None
    k = max(failing, key=lambda k: (thetas[k] < np.inf, shortfalls[k]))
    return Counterexample(ray, float(alphas[k]), float(thetas[k]), float(bounds[k]))


def _shrunk(rule: Any, found: Counterexample) -> Counterexample:
    """Simplify the Ray for as long as it stays a counterexample."""
    while simpler := next(filter(None, (_up_to_step(rule, ray) for ray in _simpler(found.ray))), None):
        found = simpler
    return found


def _simpler(ray: Ray) -> Iterator[Ray]:
    """The Ray without its curvature, without a run of entries, or with rounder entries."""
    if ray.curvature:
        yield newton_ray(ray.y)
    length = len(ray.y) // 2
    while length:
        for start in range(0, len(ray.y), length):
            yield newton_ray(np.delete(ray.y, slice(start, start + length)), ray.curvature)
        length //= 2
    rounded = np.array([float(f"{entry:.0e}") for entry in ray.y])
    if not np.array_equal(rounded, ray.y):
        yield newton_ray(rounded, ray.curvature)
