"""Measure Tables I–V, and put the printed figures beside our own."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict
from itertools import product
from typing import Any

import pandas as pd
from threadpoolctl import threadpool_limits

from qpmf import paper
from qpmf._internal.rule_files import function_name
from qpmf.examples import example, random_problem
from qpmf.problem import Problem
from qpmf.rules import ALIASES, rule_name
from qpmf.solver import Schedule
from qpmf.study.cases import Case, Start, checked_start, example_case, problem_case
from qpmf.study.printed import printed_results
from qpmf.study.runs import Rules, run_rules, true_optimum

Data = Callable[[int], Problem]

SEEDS = 20  # of Table I
EXAMPLE_OF = {1: "random", 2: "4.1", 3: "4.2", 4: "4.3", 5: "4.4"}
SEARCHES = ("textbook", "wolfe", "wolfe90")  # LS, and our two variants of it
CAPTIONS = {
    1: "Table I. Our seeded random problems; the paper's own are unpublished. Medians over seeds.",
    2: "Table II. Example 4.1. Its A, b and c are our assumption.",
    3: "Table III. Example 4.2.",
    4: "Table IV. Example 4.3.",
    5: "Table V. Example 4.4, in a basis of orthogonal polynomials. The iterations are the same in any "
    "basis; the seconds are not, so compare them only between MF and LS.",
}


def as_run(name: str, m: int) -> tuple[Problem, dict[str, Any]]:
    """Kept only for released programs: the problem and the options of a safeguarded `example_case`."""
    return example_case(name, m, safeguarded=True).load()


def table(
    number: int,
    sizes: Sequence[int],
    rules: Rules,
    seeds: int = SEEDS,
    rtol: float = paper.RTOL,
    schedule: Schedule | None = None,
    atol: float = paper.ATOL,
    next_r: paper.NextR | None = None,
    start: Start | None = None,
    data: Data | None = None,
) -> pd.DataFrame:
    """Measure one of the paper's tables, by running `paper.iterates` on one thread.

    Args:
        number: The table, from 1 to 5.
        sizes: The values of m. Table I ignores them, and uses the printed sizes.
        rules: The step rules, as for `run_rules`.
        seeds: Table I takes medians over the random problems with the seeds 0 to `seeds` − 1.
        rtol: The relative tolerance. Our stopping test uses atol + rtol·abs(objective), and under any
            stopping test a run is "optimal" only if it is within that tolerance.
        schedule: The first value of r, and how r is lowered.
        atol: The absolute tolerance.
        next_r: `next_r(problem, iterate)` replaces our update of r and our stopping test.
        start: `start(problem)` returns x0.
        data: `data(m)` returns the `Problem` that replaces the table's example.

    Returns:
        A row for each size and rule, with the measurements of `run_rules` and the paper's
        `printed_iterations` and `printed_seconds`. If any setting differs from ours, a column `settings`
        says which.

    Raises:
        ValueError: If the settings contradict each other, or `next_r`, `start` or `data` returns an
            invalid value.

    Example:
        >>> from qpmf.study.tables import table
        >>> results = table(4, sizes=[300], rules=["MF", "LS"])
        >>> results["printed_iterations"].tolist()
        [14, 21]
        >>> results["status"].tolist()
        ['optimal', 'optimal']
    """
    schedule = schedule or Schedule()
    if not atol + rtol:
        raise ValueError("atol and rtol cannot both be zero")
    if next_r and (schedule.reduction, schedule.centring) != (paper.REDUCTION, paper.CENTRING):
        raise ValueError("next_r takes the place of reduction and centring: give it or them, but not both")
    options: dict[str, Any] = {"schedule": schedule, "atol": atol, "rtol": rtol, "next_r": next_r}

    run_rules([example("4.3", 2)], rules, method="plain")  # a warm-up, so that no timing includes an import
    measured = []
    for case in _cases(number, sizes, seeds, start, data):
        problem, own_options = case.load()
        optimum = true_optimum(problem)
        with threadpool_limits(1):
            runs = run_rules([problem], rules, optimum=optimum, **options, **own_options)
        measured.append(runs.assign(**case.listed_size))
    ours = pd.concat(measured)

    has_seeds = number == 1 and data is None
    if has_seeds:
        ours = _over_seeds(ours)
    both = _beside_printed(number, ours.assign(example=function_name(data) if data else EXAMPLE_OF[number]))
    given = asdict(schedule) | {"atol": atol, "rtol": rtol, "seeds": seeds if has_seeds else SEEDS}
    changes = _changes(given, {"start": start, "next_r": next_r, "data": data})
    return both.assign(settings=changes) if changes else both


def _cases(
    number: int, sizes: Sequence[int], seeds: int, start: Start | None, data: Data | None
) -> Iterator[Case]:
    """The problems of a table, in the order of its rows."""
    shapes = printed_results().query("table == 1")[["m", "n"]].drop_duplicates().to_numpy().tolist()
    if data is not None:
        for m in dict.fromkeys([m for m, _ in shapes] if number == 1 else sizes):
            yield _plain_case(_checked_data(data, m), start)
    elif number == 1:
        for (m, n), seed in product(shapes, range(seeds)):
            yield _plain_case(random_problem(m, n, seed), start)
    else:
        yield from (example_case(EXAMPLE_OF[number], m, start) for m in dict.fromkeys(sizes))


def _plain_case(problem: Problem, start: Start | None) -> Case:
    """A case for `paper.iterates`. Its m leaves out any bounds, so that it matches a printed size."""
    x0 = checked_start(problem, start)
    return problem_case(problem, listed_size={"m": problem.m}, method="plain", x0=x0)


def _checked_data(data: Data, m: int) -> Problem:
    problem, called = data(m), f"data {function_name(data)!r}, called with m = {m},"
    if not isinstance(problem, Problem):
        raise ValueError(f"{called} must return a qpmf.Problem, but returned a {type(problem).__name__}")
    if problem.m != m:
        raise ValueError(f"{called} returned a problem with {problem.m} rows")
    if len(problem.b_eq):
        raise ValueError(f"{called} returned a problem with equalities, which the paper's method lacks")
    return problem


def _changes(numbers: dict[str, Any], functions: dict[str, Any]) -> str:
    """The settings that differ from ours, such as "r0 = 2, start = box.py:start"."""
    ours = asdict(Schedule()) | {"atol": paper.ATOL, "rtol": paper.RTOL, "seeds": SEEDS}
    changes = [f"{name} = {value:.12g}" for name, value in numbers.items() if value != ours[name]]
    changes += [f"{name} = {function_name(function)}" for name, function in functions.items() if function]
    return ", ".join(changes)


def _beside_printed(number: int, ours: pd.DataFrame) -> pd.DataFrame:
    """Our rows, with the printed iterations and seconds wherever the paper has that size and rule."""
    figures = printed_results().query("table == @number").drop(columns="table")
    # The rule `wolfe` is our other version of LS, so it also gets LS's printed figures.
    for_wolfe = figures[figures["rule"] == "LS"].assign(rule="wolfe")
    figures = pd.concat([figures.replace({"rule": ALIASES}), for_wolfe])
    both = ours.merge(figures, how="left", on=["m", "n", "rule"]).astype({"printed_iterations": "Int64"})
    counts = [column for column in both if "iterations" in column]
    times = ["seconds", "printed_seconds", "step_seconds"]
    accuracy = ["objective", "gap", "relative_error"]
    return both[["example", "m", "n", "rule", "status", *counts, *times, "evaluations", *accuracy]]


def _over_seeds(runs: pd.DataFrame) -> pd.DataFrame:
    """One row for each size and rule: medians over the seeds, but the largest gap and error."""
    medians = {
        column: (column, "median") for column in ("seconds", "step_seconds", "evaluations", "objective")
    }
    return runs.groupby(["m", "n", "rule"], sort=False, as_index=False).agg(
        status=("status", lambda statuses: ", ".join(sorted(set(statuses)))),
        iterations=("iterations", "median"),
        iterations_min=("iterations", "min"),
        iterations_max=("iterations", "max"),
        gap=("gap", "max"),
        relative_error=("relative_error", lambda errors: errors.max(skipna=False)),
        **medians,
    )


def baseline(results: pd.DataFrame) -> str:
    """The line search that MF is compared with: LS, or a variant of it if LS was not run."""
    return next((search for search in SEARCHES if (results["rule"] == search).any()), SEARCHES[0])


def ratios(results: pd.DataFrame, search: str | None = None) -> pd.DataFrame:
    """MF's iterations and seconds divided by those of LS or another search, as measured and as printed.

    There is a row for each size at which both rules reached the optimum. `priced_ratio` is the ratio of times
    that our iteration counts would give, if an iteration of each rule cost what it does in the printed table.
    """
    solved = results[results["status"] == "optimal"].set_index(["example", "m", "n"])
    columns = {
        "iterations": "iteration_ratio",
        "printed_iterations": "printed_iteration_ratio",
        "seconds": "time_ratio",
        "printed_seconds": "printed_time_ratio",
    }
    rules = "paper", rule_name(search or baseline(results))
    paper, other = (solved.loc[solved["rule"] == rule, list(columns)].astype(float) for rule in rules)
    found = (paper / other).dropna(subset="iterations").rename(columns=columns)
    price = found["printed_time_ratio"] / found["printed_iteration_ratio"]
    return found.assign(priced_ratio=found["iteration_ratio"] * price).round(3).reset_index()
