"""The experiments of notebook 6 that take too long for `qpmf reproduce`. `make readings` runs them."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from functools import partial
from itertools import product
from typing import Any

import pandas as pd
from tqdm import tqdm

from qpmf.study.cases import example_case
from qpmf.study.output import save_table
from qpmf.study.readings import Reading, draw_readings, run_reading, shortest_wolfe_step
from qpmf.study.readings.fit import beside_printed, misfit
from qpmf.study.reproduce.jobs import PRINTED_SIZES
from qpmf.study.runs import run_rules

EXAMPLES = ["4.1", "4.2", "4.3", "4.4"]
READINGS = 200  # the same ones on each example
SHORTLIST = 3  # how many readings are run at all five sizes, for each table and for all four together
MAX_FITTING_ITER = 400  # three times the largest printed count
MAX_WOLFE_ITER = 1500  # more than MF takes in any table
# This reading was not drawn. We chose it afterwards, to come near MF's column of Table IV. It never lowers r.
AFTER_THE_FACT = Reading(1e-6, 1e-4, 0.1, "always", "absolute 1", "λ² < 1e-10", 0.5, 0.9)


def run_all(
    workers: Executor, out: str, count: int = READINGS, sizes: Sequence[int] = tuple(PRINTED_SIZES)
) -> None:
    """Save readings.csv, readings_closest.csv and shortest_wolfe.csv, each as soon as it is complete."""
    readings = dict(enumerate(draw_readings(count), start=1))
    jobs = [(number, name, sizes[0], readings[number]) for name, number in product(EXAMPLES, readings)]
    sample = _with_progress("readings", workers, _numbered_run, jobs)
    save_table(sample, out, "readings")

    readings[0] = AFTER_THE_FACT
    chosen = [*_shortlist(sample), *product([0], EXAMPLES)]
    jobs = [(number, name, m, readings[number]) for (number, name), m in product(chosen, sizes)]
    fitted = _with_progress("closest", workers, partial(_numbered_run, max_iter=MAX_FITTING_ITER), jobs)
    save_table(beside_printed(fitted), out, "readings_closest")

    races = list(product(EXAMPLES, sizes, (0.5, 0.9, 0.99)))
    save_table(_with_progress("shortest Wolfe step", workers, _shortest_wolfe, races), out, "shortest_wolfe")


def _shortlist(sample: pd.DataFrame) -> list[tuple[int, str]]:
    """The pairs of a reading and an example that come nearest to the printed counts at the smallest size.

    For each table, they are the nearest readings, and the nearest under which both rules reach the optimum.
    The readings that are nearest to the four tables together are paired with every example.
    """
    rows = beside_printed(sample)
    chosen: list[tuple[int, str]] = []
    for name, own in rows.groupby("example"):
        nearest = misfit(own, "reading").index[:SHORTLIST]
        nearest_solved = misfit(own[own["winner"] != "neither"], "reading").index[:1]
        chosen += product([*nearest, *nearest_solved], [str(name)])
    chosen += product(misfit(rows, "reading").index[:SHORTLIST], EXAMPLES)
    return list(dict.fromkeys(chosen))


def _numbered_run(number: int, name: str, m: int, reading: Reading, **options: Any) -> dict[str, Any]:
    return {"reading": number} | run_reading(name, m, reading, **options)


def _shortest_wolfe(name: str, m: int, c2: float) -> dict[str, Any]:
    rule = partial(shortest_wolfe_step, c2=c2)
    run = run_rules([example_case(name, m)], {"LS": rule}, max_iter=MAX_WOLFE_ITER).iloc[0]
    return {"example": name, "m": m, "c2": c2, "status": run["status"], "iterations": run["iterations"]}


def _with_progress(
    title: str, workers: Executor, function: Callable[..., dict[str, Any]], jobs: Sequence[tuple[Any, ...]]
) -> pd.DataFrame:
    rows = workers.map(function, *zip(*jobs, strict=True))  # an interruption cancels the queued jobs
    return pd.DataFrame(list(tqdm(rows, desc=title, total=len(jobs))))
