"""Changes to a planted problem that must alter neither its status nor its solution.

To test the solver on many of them, run `python tests/variations.py COUNT [FIRST_SEED]`.
"""

import sys
from collections import Counter
from typing import NamedTuple

import numpy as np
from models import MODELLING_ERRORS
from planted import KINDS, planted

import qpmf
from qpmf.problem import ARRAYS
from qpmf.problem.arrays import dense


class Variant(NamedTuple):
    """A changed problem. The original's variables are unit·x + origin, for the first entries of its x."""

    data: dict
    unit: np.ndarray
    origin: np.ndarray


def shifted(v, random, distance=5e6):
    """Move the origin as far as map coordinates would. An integer shift keeps integer data exact."""
    Q, c, A, b, A_eq, b_eq, lb, ub = v.data.values()
    far = np.rint(distance * (1 + random.integers(2) * random.uniform(-2, 0, len(c))))
    moved = {"c": c - Q @ far, "b": b + A @ far, "b_eq": b_eq + A_eq @ far, "lb": lb + far, "ub": ub + far}
    return Variant(v.data | moved, v.unit, v.origin - v.unit * far[: len(v.unit)])


def shifted_to_timestamps(v, random):
    return shifted(v, random, 1.7e9)


def _factors(random, count):
    """Scale factors from 10⁻⁹ to 10⁹: one common to all entries, one for a single entry, or one for each."""
    powers = [np.ones(count), np.arange(count) == random.integers(count or 1), random.uniform(-1, 1, count)]
    return 2.0 ** np.rint(random.uniform(-30, 30) * powers[random.integers(3)])


def rows_rescaled(v, random):
    """Rescale the constraints, except for rows of zeros: rescaled to 0 ≥ 10⁻¹⁰, one would be within atol."""
    _, _, A, b, A_eq, b_eq, _, _ = v.data.values()
    f, f_eq = np.split(_factors(random, len(b) + len(b_eq)) ** np.vstack([A, A_eq]).any(axis=1), [len(b)])
    scaled = {"A": f[:, None] * A, "b": f * b, "A_eq": f_eq[:, None] * A_eq, "b_eq": f_eq * b_eq}
    return v._replace(data=v.data | scaled)


def variables_rescaled(v, random):
    Q, c, A, _, A_eq, _, lb, ub = v.data.values()
    f = _factors(random, len(c))
    scaled = {"Q": Q * np.outer(f, f), "c": c * f, "A": A * f, "A_eq": A_eq * f, "lb": lb / f, "ub": ub / f}
    return v._replace(data=v.data | scaled, unit=v.unit * f[: len(v.unit)])


def objective_rescaled(v, random):
    f = 2.0 ** random.integers(-50, 50)
    return v._replace(data=v.data | {"Q": f * v.data["Q"], "c": f * v.data["c"]})


def with_negligible_entries(v, random):
    """Replace zeros by negligible entries, where other entries fix the units of the row and the variable."""

    def filled(M):
        tiny = random.standard_normal(M.shape) * 10 ** random.uniform(-100, -17, M.shape)
        return M + tiny * (M == 0) * M.any(axis=1, keepdims=True) * v.data["Q"].any(axis=0)

    return v._replace(data=v.data | {"A": filled(v.data["A"]), "A_eq": filled(v.data["A_eq"])})


def with_loose_constraints(v, random):
    """Add a constraint that is far from active, or huge bounds that stand for infinity."""
    _, c, A, b, _, _, lb, ub = v.data.values()
    far = 10.0 ** random.integers(5, 18)
    if random.integers(2):
        return v._replace(data=v.data | {"lb": lb.clip(min=-far), "ub": ub.clip(max=far)})
    row = random.integers(-4, 5, len(c))
    return v._replace(data=v.data | {"A": np.vstack([A, row]), "b": np.append(b, -far)})


def with_a_priced_slack(v, random):
    """Add a variable that relaxes every inequality, at a cost too high to be worth paying."""
    Q, c, A, b, A_eq, _, lb, ub = v.data.values()
    wider = {"Q": np.pad(Q, (0, 1)), "A": np.c_[A, np.ones(len(b))], "A_eq": np.pad(A_eq, ((0, 0), (0, 1)))}
    appended = {
        "c": np.append(c, 10.0 ** random.integers(6, 14)),
        "lb": np.append(lb, 0),
        "ub": np.append(ub, np.inf),
    }
    return v._replace(data=v.data | wider | appended)


def with_a_ridge(v, random):
    """Add a negligible multiple of the identity to Q, as people do to a linear program."""
    ridge = 10 ** -random.uniform(12, random.choice([24, 300]))
    return v._replace(data=v.data | {"Q": v.data["Q"] + ridge * np.eye(len(v.data["c"]))})


def with_another_objective(v, random):
    """Use a tiny ridge and random costs, which may push x far out or against a distant bound."""
    _, c, _, _, _, _, lb, ub = v.data.values()
    far = random.choice([np.inf, 10.0 ** random.integers(6, 18)])
    Q = random.choice([0, 1, 1]) * 10 ** -random.uniform(6, 20) * np.eye(len(c))
    prices = 10 ** random.uniform(0, 6) * random.integers(-4, 5, len(c))
    return v._replace(data=v.data | {"Q": Q, "c": prices, "lb": lb.clip(min=-far), "ub": ub.clip(max=far)})


def tiny_with_loose_bounds(v, random):
    """Make x tiny, like nanoseconds measured in seconds, and replace some infinite bounds by loose ones."""
    Q, c, _, b, _, b_eq, lb, ub = v.data.values()
    unit, loose = 2.0 ** -random.integers(10, 34), 10.0 ** random.integers(0, 13)
    limits = np.where(random.random((2, len(c))) < 0.6, loose, np.inf)
    bounds = {"lb": np.maximum(unit * lb, -limits[0]), "ub": np.minimum(unit * ub, limits[1])}
    tiny = {"Q": Q / unit, "b": unit * b, "b_eq": unit * b_eq}
    return v._replace(data=v.data | tiny | bounds, unit=v.unit / unit)


def with_small_costs(v, random):
    return v._replace(data=v.data | {"c": 2.0 ** -random.integers(10, 34) * v.data["c"]})


# Each change, and the statuses that it preserves exactly. At a very large x, negligible entries can block a
# recession direction or make an infeasible problem feasible. After a shift to timestamps, a small slope along
# a recession direction can be lost in the rounding error of Qx + c.
CHANGES = {
    shifted: KINDS,
    shifted_to_timestamps: ("optimal", "infeasible"),
    rows_rescaled: KINDS,
    variables_rescaled: KINDS,
    objective_rescaled: KINDS,
    with_negligible_entries: ("optimal",),
    with_loose_constraints: ("optimal", "infeasible"),
    with_a_priced_slack: ("optimal",),
    with_a_ridge: ("optimal", "infeasible"),
    with_another_objective: ("infeasible",),
    tiny_with_loose_bounds: ("optimal", "infeasible"),
    with_small_costs: ("unbounded",),
}


def unchanged(problem):
    data = {name: dense(getattr(problem, name)) for name in ARRAYS}
    return Variant(data, np.ones(problem.n), np.zeros(problem.n))


def varied(kind, seed, *changes):
    is_linear = seed % 2 and bool({with_a_ridge, tiny_with_loose_bounds} & set(changes))
    case, random = planted(kind, seed, spread=0, is_linear=is_linear), np.random.default_rng(seed)
    variant = unchanged(case.problem)
    for change in changes:
        variant = change(variant, random)
    return case, variant


def outcome(kind, seed, *changes):
    """One of "right", "false", or the status with which the solver gave up. x is checked on the original."""
    (problem, optimum), (data, unit, origin) = varied(kind, seed, *changes)
    solution = qpmf.solve(qpmf.Problem(**data))
    if solution.status not in KINDS:
        return str(solution.status)
    if solution.status != kind or kind == "infeasible":
        return "right" if solution.status == kind else "false"
    x = unit * solution.x[: problem.n] + origin
    allowed = 1e-5 + 1e-12 * max(abs(origin).max(), abs(x).max())
    errors = [*problem.b - problem.A @ x, *abs(problem.b_eq - problem.A_eq @ x)]
    if kind == "optimal":
        noise = 1e-15 * abs(x) @ abs(problem.Q) @ abs(x)  # x may lie far along a flat valley
        errors.append((abs(problem.objective(x) - optimum) - noise) / (10 + abs(optimum)))
    return "right" if max(errors, default=0) <= allowed else "false"


def campaign(count, first=0):
    """Solve `count` problems for each change and status, print tallies, and return whether any was wrong."""
    any_wrong = False
    for change, kinds in CHANGES.items():
        for kind in kinds:
            results = {seed: outcome(kind, seed, change) for seed in range(first, first + count)}
            misses = [f"{seed} {result}" for seed, result in results.items() if result != "right"]
            print(change.__name__, kind, dict(Counter(results.values())), misses[:6], flush=True)
            any_wrong |= "false" in results.values()
    for name, (model, kind) in MODELLING_ERRORS.items():
        statuses = Counter(str(qpmf.solve(model(seed)).status) for seed in range(first, first + count // 5))
        print(name, kind, dict(statuses), flush=True)
        any_wrong |= any(status in KINDS and status != kind for status in statuses)
    return any_wrong


if __name__ == "__main__":
    sys.exit(campaign(*map(int, sys.argv[1:])))
