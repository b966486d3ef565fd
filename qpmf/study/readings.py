"""Compare MF and LS under many *readings*: ways to fill in the algorithm box, which our copy lacks.

Notebook 6 gives the reasons for the values below, and draws the results. `make readings` calls `run_all`.
"""

import math
from collections.abc import Iterable, Sequence
from functools import lru_cache, partial
from itertools import product
from typing import Any, Literal

import numpy as np
import pandas as pd
from pydantic import BaseModel, Field, NonNegativeFloat, PositiveFloat
from tqdm import tqdm

from qpmf import paper
from qpmf.newton import Breakdown
from qpmf.problem import Problem
from qpmf.ray import norm
from qpmf.searches import textbook_step
from qpmf.solution import Iterate
from qpmf.solver import Schedule
from qpmf.study.cases import example_case
from qpmf.study.output import Chosen, save_table
from qpmf.study.printed import EXAMPLE_OF, PRINTED_SIZES, printed_results
from qpmf.study.runs import Row, process_pool, run_rules, true_optimum

EXAMPLES = ["4.1", "4.2", "4.3", "4.4"]
READINGS = 200  # in the random sample
MAX_ITER = 3000
# The examples of each fit. Example 4.4 has no "short_step" readings, so one fit leaves it out.
FITS = [["4.1"], ["4.2"], ["4.3"], ["4.4"], ["4.1", "4.2", "4.3"], EXAMPLES]
SHORTLISTS = (32, 16, 8, 4)  # how many readings of each fit go on to the second size, the third, and so on
CENTRING = {"centred": 1 / 4, "well_centred": 1e-6, "converged": 1e-10}  # each test's limit on λ² = −θ′(0)
# Once λ² is below this, every step at a fixed r lowers it further, in exact arithmetic.
CONTRACTING = 1e-4

Test = Literal["always", "small_change", "small_y", "centred", "well_centred", "converged"]


class Reading(BaseModel, frozen=True, extra="forbid", allow_inf_nan=False):
    """One way to fill in the algorithm box. The defaults are our own settings.

    The tests are "always"; "small_change", that the step changes q by less than m·r; "small_y", that ‖y‖ < 1;
    and "centred", "well_centred" and "converged", that −θ′(0) is below 1/4, 1e-6 and 1e-10.

    Attributes:
        slack: The slack of every constraint at the start, which has xᵢ = xₘ₊ᵢ.
        r0: The first r, or 0 for max(1, |q(x₀)|/m).
        reduction: The factor by which r is multiplied. With 1, r is held fixed.
        lower_when: The test that an iterate must pass for r to be lowered.
        atol, rtol: r is lowered until m·r is within the tolerance atol + rtol·|q|.
        stop_when: The test that then stops the run, or "same" for that of `lower_when`. With "short_step",
            r is lowered without end, and the run stops as soon as ‖αd‖ ≤ `epsilon`.
        epsilon: The limit of the test "short_step".
        first_trial: The first step length that LS tries.
        c2: The constant in Wolfe's curvature condition.
    """

    slack: PositiveFloat = 1.0
    r0: NonNegativeFloat = 0.0
    reduction: float = Field(default=paper.REDUCTION, gt=0, le=1)
    lower_when: Test = "centred"
    atol: NonNegativeFloat = paper.ATOL
    rtol: NonNegativeFloat = paper.RTOL
    stop_when: Literal[Test, "same", "short_step"] = "same"
    epsilon: PositiveFloat = 0.001
    first_trial: PositiveFloat = 1.0
    c2: float = Field(default=0.9, gt=1e-4, lt=1)

    def applies_to(self, example: str) -> bool:
        """Example 4.4 is run in other variables, in which the length of a step is not the paper's."""
        return not (self.stop_when == "short_step" and example == "4.4")


# The random sample draws one value from each line.
CHOICES: dict[str, list[Any]] = {
    "slack": [1e-6, 0.01, 1.0, 100.0],
    "r0": [0.001, 1.0, 1000.0, 0.0],
    "reduction": [0.01, 0.1, 0.5, 0.9],
    "lower_when": ["always", "small_change", "small_y", "centred", "well_centred"],
    "atol": [0.1, 1e-4],
    "rtol": [0.0, 1e-8, 1e-4],
    "stop_when": ["same", "centred", "well_centred", "short_step"],
    "epsilon": [0.1, 1e-3, 1e-6],
    "first_trial": [1.0, 0.5, 0.1, 0.01],
    "c2": [0.1, 0.5, 0.9, 0.99],
}
# The following readings were chosen after the fact, to come near the printed counts. The grid has every
# combination of its values. The single reading never lowers r, since m·r is within its tolerance at once.
GRID: dict[str, list[Any]] = {
    "slack": [1e-6, 0.01, 1.0, 100.0],
    "r0": [0.01, 1.0, 100.0, 10_000.0],
    "reduction": [1.0, 0.9, 0.5, 0.1],
    "lower_when": ["always"],
    "stop_when": ["short_step"],
    "epsilon": [1.0, 0.1, 0.01, 1e-3, 1e-4],
}
NEAR_THE_BOUNDARY = Reading(slack=1e-6, r0=1e-4, atol=1, rtol=0, stop_when="converged", first_trial=0.5)


def draw_readings(count: int, seed: int = 0) -> list[Reading]:
    """Draw each choice uniformly and independently. With one seed, a larger sample extends a smaller one."""
    random = np.random.default_rng(seed)
    return [
        Reading(**{name: values[random.integers(len(values))] for name, values in CHOICES.items()})
        for _ in range(count)
    ]


def run_reading(name: str, m: int, reading: Reading, max_iter: int = MAX_ITER, **options: Any) -> Row:
    """Run MF and LS on one of the paper's examples under one reading, with any options of `run_rules`.

    Returns:
        One row, with the example and the reading. `MF` is that rule's number of iterations, `MF_error` the
        relative error of its last objective, and `MF_status` its status. The same three follow for `LS`.
        If the reading's test stopped the run, its status is "optimal" if it is within the reading's
        tolerance, and otherwise "stopped".
    """
    if not reading.applies_to(name):
        raise ValueError("Example 4.4 is run in other variables, in which ‖αd‖ is not the paper's")
    runs = run_rules(
        [example_case(name, m, start=lambda problem: np.tile(problem.b + reading.slack, 2) / 2)],
        {"MF": "MF", "LS": partial(textbook_step, c2=reading.c2, first_trial=reading.first_trial)},
        schedule=Schedule(reading.r0 or None),
        next_r=_next_r(reading),
        atol=reading.atol,
        rtol=reading.rtol,
        max_iter=max_iter,
        optimum=example_optimum(name, m),
        **options,
    )
    row = {"example": name, "m": m, **reading.model_dump()}
    for rule, count, error, status in runs[["rule", "iterations", "relative_error", "status"]].to_numpy():
        row |= {rule: count, f"{rule}_error": error, f"{rule}_status": status}
    return row


def _next_r(reading: Reading) -> paper.NextR:
    """The reading's update of r and its stopping test, as a `next_r` for `paper.iterates`."""
    final_test = reading.lower_when if reading.stop_when == "same" else reading.stop_when
    last_decrement = math.inf  # λ² of the last iterate, if it had the same r

    def next_r(problem: Problem, iterate: Iterate) -> float | None:
        nonlocal last_decrement
        may_lower = _passes(reading.lower_when, iterate)
        if final_test == "short_step":
            may_stop = iterate.alpha * norm(iterate.d) <= reading.epsilon
        elif (may_stop := _passes(final_test, iterate)) or may_lower:  # else q is not needed
            tolerance = reading.atol + reading.rtol * abs(problem.objective(iterate.x))
            is_last_r = problem.m * iterate.r <= tolerance
            may_stop, may_lower = may_stop and is_last_r, may_lower and not is_last_r
        if may_stop:
            return None
        if may_lower:
            last_decrement = math.inf
            return reading.reduction * iterate.r
        if last_decrement < CONTRACTING and -iterate.ray.slope >= last_decrement:
            raise Breakdown("rounding error keeps the point from being centred any better")
        last_decrement = -iterate.ray.slope
        return iterate.r

    return next_r


def _passes(test: str, iterate: Iterate) -> bool:
    ray, alpha = iterate.ray, iterate.alpha
    if test in CENTRING:
        return -ray.slope < CENTRING[test]
    if test == "small_change":  # the change in q/r is θ(α) without its logarithms
        return abs(alpha * (ray.slope + ray.y.sum() + alpha * ray.curvature / 2)) < len(ray.y)
    return test == "always" or ray.norm < 1


@lru_cache
def example_optimum(name: str, m: int) -> float:
    """The `true_optimum` of one of the paper's examples. It is computed once for each size."""
    return true_optimum(example_case(name, m, safeguarded=True).load()[0])


def printed_counts() -> pd.DataFrame:
    """A row for each example and size of Tables II–V, with the columns `printed_MF` and `printed_LS`."""
    figures = printed_results().query("table > 1")
    figures = figures.assign(example=figures["table"].map(EXAMPLE_OF))
    counts = figures.pivot(index=["example", "m"], columns="rule", values="printed_iterations")
    return counts[["MF", "LS"]].add_prefix("printed_").reset_index()


def misfit(rows: pd.DataFrame, examples: Sequence[str], sizes: Sequence[int]) -> pd.Series:
    """The typical factor between each reading's counts and the printed ones, smallest first.

    The factor is exp of the root mean square of ln(count / printed count), over both rules, the examples and
    the sizes. A perfect fit gives 1. A reading is left out unless its own test stopped all of those runs.
    """
    have_stopped = rows[["MF_status", "LS_status"]].isin(["optimal", "stopped"]).all(axis=1)
    rows = rows[have_stopped & rows["example"].isin(examples) & rows["m"].isin(sizes)].merge(printed_counts())
    squares = np.log(rows["MF"] / rows["printed_MF"]) ** 2 + np.log(rows["LS"] / rows["printed_LS"]) ** 2
    totals = (squares / 2).groupby(rows["reading"]).sum(min_count=len(examples) * len(sizes)).dropna()
    return np.exp(np.sqrt(totals / len(examples) / len(sizes))).rename("misfit").sort_values(kind="stable")


def run_all(out: str, count: int = READINGS, sizes: Sequence[int] = tuple(PRINTED_SIZES)) -> None:
    """Run the sample and the grid at the first size. At each further size, run those that have fitted best.

    The readings are numbered: 0 is `NEAR_THE_BOUNDARY`, then comes the sample, and then the grid. The sample
    replaces `out`/results/readings.csv, and the other runs replace readings_closest.csv beside it.
    """
    grid = [Reading(**dict(zip(GRID, values, strict=True))) for values in product(*GRID.values())]
    readings = [NEAR_THE_BOUNDARY, *draw_readings(count), *grid]
    # A run that takes three times the largest printed count cannot fit, and is cut short.
    limits = 3 * printed_counts().groupby("m")["printed_LS"].max()

    def run(cases: Iterable[tuple[str, int]], m: int, max_iter: int) -> pd.DataFrame:
        """A row for each pair of an example and a reading's number, computed on every core."""
        jobs = {
            (name, number): process_pool().submit(run_reading, name, m, readings[number], max_iter)
            for name, number in sorted(cases)
            if readings[number].applies_to(name)
        }
        return pd.DataFrame({"reading": key[1]} | job.result() for key, job in tqdm(jobs.items(), f"m = {m}"))

    sample = run(product(EXAMPLES, range(1, count + 1)), sizes[0], MAX_ITER)
    save_table(sample, Chosen(out), "readings")

    fitted = run(product(EXAMPLES, [0, *range(count + 1, len(readings))]), sizes[0], limits[sizes[0]])
    for done, (m, kept) in enumerate(zip(sizes[1:], SHORTLISTS, strict=False), start=1):
        cases: set[tuple[str, int]] = set()
        for examples in FITS:
            nearest = misfit(pd.concat([sample, fitted]), examples, sizes[:done]).index[:kept]
            cases |= set(product(examples, nearest))
        fitted = pd.concat([fitted, run(cases, m, limits[m])])
    save_table(fitted, Chosen(out), "readings_closest")
