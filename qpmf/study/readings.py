"""Compare MF and LS under many *readings*: ways to fill in the algorithm box, which our copy lacks.

A reading has one value for each choice in `CHOICES`. Notebook 6 gives the reasons for those values, and draws
the results. `make readings` runs this file, for the experiments that take too long for `qpmf reproduce`.
"""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from tqdm import tqdm

from qpmf.newton import Breakdown
from qpmf.paper import NextR
from qpmf.problem import Problem
from qpmf.problem.arrays import Vector
from qpmf.ray import Ray, find_root, newton_step
from qpmf.rules import StepRule
from qpmf.searches import textbook_step
from qpmf.solution import Iterate
from qpmf.solver import Schedule, solve
from qpmf.study.cases import Case, Options, all_inequalities, example_case
from qpmf.study.output import Chosen, save_table
from qpmf.study.printed import EXAMPLE_OF, PRINTED_SIZES, printed_results
from qpmf.study.runs import Row, process_pool, run_rules, true_optimum

MAX_ITER = 3000
EXAMPLES = ["4.1", "4.2", "4.3", "4.4"]
READINGS = 200  # the same ones on each example
SHORTLIST = 3  # how many readings are run at all five sizes, for each table and for all four together
MAX_FITTING_ITER = 400  # three times the largest printed count
MAX_WOLFE_ITER = 1500  # more than MF takes in any table
# Once λ² = −θ′(0) is below this, every step at a fixed r lowers it further, in exact arithmetic.
CONTRACTING = 1e-4


def _changes_q_little(problem: Problem, iterate: Iterate) -> bool:
    change = problem.objective(iterate.x + iterate.alpha * iterate.d) - problem.objective(iterate.x)
    return abs(change) < problem.m * iterate.r


TESTS: dict[str, Callable[[Problem, Iterate], bool]] = {
    "always": lambda _, iterate: True,
    "|Δq| < m·r": _changes_q_little,
    "‖y‖ < 1": lambda _, iterate: iterate.ray.norm < 1,
    "λ² < 1/4": lambda _, iterate: -iterate.ray.slope < 1 / 4,
    "λ² < 1e-6": lambda _, iterate: -iterate.ray.slope < 1e-6,
    "λ² < 1e-10": lambda _, iterate: -iterate.ray.slope < 1e-10,
}
CHOICES: dict[str, list[Any]] = {
    "slack": [1e-6, 0.01, 1.0, 100.0],
    "r0": [0.001, 1.0, 1000.0, "ours"],
    "reduction": [0.01, 0.1, 0.5, 0.9],
    "lower_when": ["always", "|Δq| < m·r", "‖y‖ < 1", "λ² < 1/4", "λ² < 1e-6"],
    "tolerance": ["absolute 0.1", "absolute 1e-4", "relative 1e-4", "relative 1e-8"],
    "stop_when": ["as for r", "λ² < 1/4", "λ² < 1e-6"],
    "first_trial": [1.0, 0.5, 0.1, 0.01],
    "c2": [0.1, 0.5, 0.9, 0.99],
}


class Reading(NamedTuple):
    """One way to fill in the algorithm box. The tests are keys of `TESTS`, in which λ² is −θ′(0).

    Attributes:
        slack: The slack of every constraint at the start, which has xᵢ = xₘ₊ᵢ.
        r0: The first r, or "ours" for max(1, |q(x₀)|/m).
        reduction: The factor by which r is multiplied.
        lower_when: The test that an iterate must pass for r to be lowered.
        tolerance: r is lowered until m·r is at most this: "absolute 0.1", say, or "relative 1e-4" (to |q|).
        stop_when: After that, the run stops at the first iterate that passes this test.
        first_trial: The first step length that Wolfe's search tries.
        c2: The constant in Wolfe's curvature condition.
    """

    slack: float
    r0: float | str
    reduction: float
    lower_when: str
    tolerance: str
    stop_when: str
    first_trial: float
    c2: float


# This reading was not drawn. We chose it afterwards, to come near MF's column of Table IV. It never lowers r.
AFTER_THE_FACT = Reading(1e-6, 1e-4, 0.1, "always", "absolute 1", "λ² < 1e-10", 0.5, 0.9)


def draw_readings(count: int, seed: int = 0) -> list[Reading]:
    """Draw each choice uniformly and independently. With one seed, a larger sample extends a smaller one."""
    random = np.random.default_rng(seed)
    return [
        Reading(**{name: values[random.integers(len(values))] for name, values in CHOICES.items()})
        for _ in range(count)
    ]


def run_reading(name: str, m: int, reading: Reading, max_iter: int = MAX_ITER) -> Row:
    """Run MF and LS on one of the paper's examples under one reading.

    The row has the example, the reading, the results of `mf_against_ls`, and the `winner`. The status
    "stalled" is a failure of the arithmetic, "iteration_limit" is a failure of the step rule, and "stopped"
    means that the reading's own stopping test ended the run too early.
    """
    kind, size = reading.tolerance.split()
    atol, rtol = {"absolute": (float(size), 0.0), "relative": (0.0, float(size))}[kind]
    row = mf_against_ls(
        example_case(name, m, start=lambda problem: np.tile(problem.b + reading.slack, 2) / 2),
        search=partial(textbook_step, c2=reading.c2, first_trial=reading.first_trial),
        schedule=Schedule(None if reading.r0 == "ours" else float(reading.r0)),
        next_r=_next_r(reading, atol, rtol),
        atol=atol,
        rtol=rtol,
        max_iter=max_iter,
        optimum=example_optimum(name, m),
    )
    return {"example": name, "m": m, **reading._asdict(), **row, "winner": winner(row)}


def _next_r(reading: Reading, atol: float, rtol: float) -> NextR:
    """The reading's update of r and its stopping test, as a `next_r` for `paper.iterates`."""
    may_lower = TESTS[reading.lower_when]
    may_stop = may_lower if reading.stop_when == "as for r" else TESTS[reading.stop_when]
    last_decrement = math.inf  # λ² of the last iterate, if it had the same r

    def next_r(problem: Problem, iterate: Iterate) -> float | None:
        nonlocal last_decrement
        is_small_enough = problem.m * iterate.r <= atol + rtol * abs(problem.objective(iterate.x))
        if is_small_enough and may_stop(problem, iterate):
            return None
        if not is_small_enough and may_lower(problem, iterate):
            last_decrement = math.inf
            return reading.reduction * iterate.r
        if last_decrement < CONTRACTING and -iterate.ray.slope >= last_decrement:
            raise Breakdown("rounding error keeps the point from being centred any better")
        last_decrement = -iterate.ray.slope
        return iterate.r

    return next_r


@lru_cache
def example_optimum(name: str, m: int) -> float:
    """The `true_optimum` of one of the paper's examples. It is computed once for each size."""
    return true_optimum(example_case(name, m, safeguarded=True).load()[0])


def mf_against_ls(case: Case | Problem, search: StepRule, **options: Any) -> Row:
    """Run MF, and `search` as LS. The options of `run_rules` must include `optimum`.

    Returns:
        One row. `MF` is that rule's number of iterations, `MF_error` its relative error in the objective,
        and `MF_status` its status. The same three follow for `LS`.
    """
    row: Row = {}
    for run in run_rules([case], {"MF": "MF", "LS": search}, **options).to_dict("records"):
        name = run["rule"]
        row |= {
            name: run["iterations"],
            f"{name}_error": run["relative_error"],
            f"{name}_status": run["status"],
        }
    return row


def winner(row: Any) -> str:
    """Which rule took fewer iterations in a row of `mf_against_ls`. "neither" if a run is not optimal."""
    if not row["MF_status"] == row["LS_status"] == "optimal":
        return "neither"
    if row["MF"] == row["LS"]:
        return "tie"
    return "MF" if row["MF"] < row["LS"] else "LS"


def variations(problem: Problem, x0: Vector) -> dict[str, Options]:
    """Our own settings, and those that differ from them in one respect, as options for a run, by label."""
    schedules = {
        **{f"r0 = {r0:g}": Schedule(r0=r0) for r0 in (1e-2, 1, 1e6)},
        **{f"reduction = {factor}": Schedule(reduction=factor) for factor in (0.9, 0.5, 0.01)},
        **{f"centring = {level}": Schedule(centring=level) for level in (0.01, 10, 1000)},
        **{
            f"r × {factor} at every iteration": Schedule(None, factor, math.inf) for factor in (0.9, 0.5, 0.1)
        },
    }
    settings: dict[str, Options] = {
        "ours": {},
        **{label: {"schedule": schedule} for label, schedule in schedules.items()},
        **{f"rtol = {rtol:g}": {"rtol": rtol} for rtol in (1e-1, 1e-2, 1e-4)},
    }
    A, b = all_inequalities(problem)
    if (A @ (10 * x0) > b).all():
        settings["start 10 times as far out"] = {"x0": 10 * x0}
    if (best := solve(problem)).status == "optimal":
        settings["start 99% of the way to x*"] = {"x0": 0.01 * x0 + 0.99 * best.x}
    return settings


def printed_counts() -> pd.DataFrame:
    """A row for each example and size of Tables II–V, with the columns `printed_MF` and `printed_LS`."""
    figures = printed_results().query("table > 1")
    figures = figures.assign(example=figures["table"].map(EXAMPLE_OF))
    counts = figures.pivot(index=["example", "m"], columns="rule", values="printed_iterations")
    return counts[["MF", "LS"]].add_prefix("printed_").reset_index()


def misfit(rows: pd.DataFrame, by: str | list[str]) -> pd.Series:
    """For each group of rows, the typical factor between its counts and the printed ones, smallest first.

    The factor is exp of the root mean square of ln(count / printed count), over both rules.
    A perfect fit gives 1.
    """
    squares = sum(np.log(rows[rule].clip(lower=1) / rows[f"printed_{rule}"]) ** 2 for rule in ("MF", "LS"))
    mean_squares = rows.assign(square=squares / 2).groupby(by)["square"].mean()
    return np.exp(np.sqrt(mean_squares)).rename("misfit").sort_values(kind="stable")


def shortest_wolfe_step(ray: Ray, c2: float = 0.9) -> float:
    """The smallest α that meets Wolfe's conditions, which is where θ′(α) = c2·θ′(0)."""
    guess = newton_step(ray)
    if ray.slope >= 0:
        return guess
    return find_root(lambda alpha: ray.derivative(alpha) - c2 * ray.slope, guess) or guess


def run_all(out: str, count: int = READINGS, sizes: Sequence[int] = tuple(PRINTED_SIZES)) -> None:
    """Save readings.csv, readings_closest.csv and shortest_wolfe.csv, each as soon as it is complete."""
    readings = dict(enumerate(draw_readings(count), start=1))
    jobs = [(number, name, sizes[0], readings[number]) for name, number in product(EXAMPLES, readings)]
    sample = _on_every_core("readings", _numbered_run, jobs)
    save_table(sample, out, "readings")

    readings[0] = AFTER_THE_FACT
    chosen = [*_shortlist(sample.merge(printed_counts())), *product([0], EXAMPLES)]
    jobs = [(number, name, m, readings[number]) for (number, name), m in product(chosen, sizes)]
    fitted = _on_every_core("closest", partial(_numbered_run, max_iter=MAX_FITTING_ITER), jobs)
    save_table(fitted.merge(printed_counts()), out, "readings_closest")

    races = list(product(EXAMPLES, sizes, (0.5, 0.9, 0.99)))
    save_table(_on_every_core("shortest Wolfe step", _shortest_wolfe, races), out, "shortest_wolfe")


def _shortlist(rows: pd.DataFrame) -> list[tuple[int, str]]:
    """The pairs of a reading and an example that come nearest to the printed counts at the smallest size.

    For each table, they are the nearest readings, and the nearest under which both rules reach the optimum.
    The readings that are nearest to the four tables together are paired with every example.
    """
    chosen: list[tuple[int, str]] = []
    for name, own in rows.groupby("example"):
        nearest = misfit(own, "reading").index[:SHORTLIST]
        nearest_solved = misfit(own[own["winner"] != "neither"], "reading").index[:1]
        chosen += product([*nearest, *nearest_solved], [str(name)])
    chosen += product(misfit(rows, "reading").index[:SHORTLIST], EXAMPLES)
    return list(dict.fromkeys(chosen))


def _numbered_run(number: int, name: str, m: int, reading: Reading, **options: Any) -> Row:
    return {"reading": number} | run_reading(name, m, reading, **options)


def _shortest_wolfe(name: str, m: int, c2: float) -> Row:
    rule = partial(shortest_wolfe_step, c2=c2)
    run = run_rules([example_case(name, m)], {"LS": rule}, max_iter=MAX_WOLFE_ITER).iloc[0]
    return {"example": name, "m": m, "c2": c2, "status": run["status"], "iterations": run["iterations"]}


def _on_every_core(title: str, function: Callable[..., Row], jobs: Sequence[tuple[Any, ...]]) -> pd.DataFrame:
    rows = process_pool().map(function, *zip(*jobs, strict=True))
    return pd.DataFrame(list(tqdm(rows, desc=title, total=len(jobs))))


if __name__ == "__main__":
    run_all(Chosen("."))
    print("Wrote readings.csv, readings_closest.csv and shortest_wolfe.csv in results/.")
