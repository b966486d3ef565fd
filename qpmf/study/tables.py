"""Tables I–V: our measurements, with the printed figures beside them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict
from typing import Any

import pandas as pd
from threadpoolctl import threadpool_limits

from qpmf import paper
from qpmf._internal.rule_files import function_name
from qpmf.examples import example, random_problem
from qpmf.problem import Problem
from qpmf.problem.coercion import as_vector
from qpmf.problem.matrices import Vector
from qpmf.rules import ALIASES, rule_name
from qpmf.solver import Schedule
from qpmf.solver.phase_one import require_interior
from qpmf.study.one_page import default_start, relative_error
from qpmf.study.polynomials import transformed_4_4
from qpmf.study.printed import printed_results
from qpmf.study.runs import Rules, compare, true_optimum

Start = Callable[[Problem], Any]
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


def example_and_start(name: str, m: int, start: Start | None = None) -> tuple[Problem, Vector]:
    """An example as the tables run it, with x0. `start(problem)` takes the place of our start.

    Example 4.4 is returned in the variables of `polynomials.py`, but `start` works in the paper's.
    """
    if name != "4.4":
        return _with_start(example(name, m), start)
    return transformed_4_4(m, x0=None if start is None else _with_start(example(name, m), start)[1])


def as_run(name: str, m: int) -> tuple[Problem, dict[str, Any]]:
    """An example, with the options that `compare` needs to run the safeguarded method on it.

    Example 4.4 is the exception. Even when transformed, its Hessian is so nearly singular that the
    safeguarded method would regularise it, and take other steps. So `paper.iterates` runs it.
    """
    if name != "4.4":
        return example(name, m), {}
    problem, x0 = transformed_4_4(m)
    return problem, {"method": "plain", "x0": x0}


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
    """Table `number`, run by `paper.iterates` on one thread: a row for each size and rule.

    Args:
        sizes: The values of m. Table I ignores them, and has the printed shapes.
        seeds: Table I takes medians over the random problems with the seeds 0 to `seeds` − 1.
        atol, rtol: The tolerance. Our stop uses it, and under any stop "optimal" means within it.
        next_r: `next_r(problem, iterate)` takes the place of our update of r and our stop.
        start: `start(problem)` returns x0.
        data: `data(m)` returns the Problem that takes the place of the table's example.

    If any setting differs from ours, the column `settings` says which.
    """
    schedule = schedule or Schedule()
    if not atol + rtol:
        raise ValueError("atol and rtol cannot both be zero")
    if next_r and (schedule.reduction, schedule.centring) != (paper.REDUCTION, paper.CENTRING):
        raise ValueError("next_r takes the place of reduction and centring: give it or them, but not both")
    options: dict[str, Any] = {"schedule": schedule, "atol": atol, "rtol": rtol, "next_r": next_r}

    compare([example("4.3", 2)], rules, method="plain")  # so that no timing includes an import
    measured = []
    for problem, x0 in _problems(number, sizes, seeds, start, data):
        optimum = true_optimum(problem)
        with threadpool_limits(1):
            runs = compare([problem], rules, method="plain", x0=x0, optimum=optimum, **options)
        measured.append(runs.assign(relative_error=relative_error(runs["objective"], optimum)))
    ours = pd.concat(measured)

    has_seeds = number == 1 and data is None
    if has_seeds:
        ours = _over_seeds(ours)
    elif data is None:
        ours["n"] = 2 * ours["m"]  # as printed: the transformed Example 4.4 has fewer variables
    both = _beside_printed(number, ours.assign(example=function_name(data) if data else EXAMPLE_OF[number]))
    given = asdict(schedule) | {"atol": atol, "rtol": rtol, "seeds": seeds if has_seeds else SEEDS}
    changes = _changes(given, {"start": start, "next_r": next_r, "data": data})
    return both.assign(settings=changes) if changes else both


def _problems(
    number: int, sizes: Sequence[int], seeds: int, start: Start | None, data: Data | None
) -> Iterator[tuple[Problem, Vector]]:
    shapes = printed_results().query("table == 1")[["m", "n"]].drop_duplicates().to_numpy().tolist()
    if data is not None:
        for m in dict.fromkeys([m for m, _ in shapes] if number == 1 else sizes):
            yield _with_start(_checked_data(data, m), start)
    elif number == 1:
        for m, n in shapes:
            for seed in range(seeds):
                yield _with_start(random_problem(m, n, seed), start)
    else:
        for m in dict.fromkeys(sizes):
            yield example_and_start(EXAMPLE_OF[number], m, start)


def _checked_data(data: Data, m: int) -> Problem:
    problem, called = data(m), f"data {function_name(data)!r}, called with m = {m},"
    if not isinstance(problem, Problem):
        raise ValueError(f"{called} must return a qpmf.Problem, but returned a {type(problem).__name__}")
    if problem.m != m:
        raise ValueError(f"{called} returned a problem with {problem.m} rows")
    if len(problem.b_eq):
        raise ValueError(f"{called} returned a problem with equalities, which the paper's method lacks")
    return problem


def _with_start(problem: Problem, start: Start | None) -> tuple[Problem, Vector]:
    if start is None:
        return problem, default_start(problem)
    returned = start(problem)
    try:
        x0 = as_vector("x0", returned, problem.n, "variable")
        require_interior(problem, x0)
    except ValueError as error:
        raise ValueError(f"start {function_name(start)!r}, at m = {problem.m}: {error}") from None
    return problem, x0


def _changes(numbers: dict[str, Any], functions: dict[str, Any]) -> str:
    """The settings that differ from ours, such as "r0 = 2, start = box.py:start"."""
    ours = asdict(Schedule()) | {"atol": paper.ATOL, "rtol": paper.RTOL, "seeds": SEEDS}
    changes = [f"{name} = {value:.12g}" for name, value in numbers.items() if value != ours[name]]
    changes += [f"{name} = {function_name(function)}" for name, function in functions.items() if function]
    return ", ".join(changes)


def _beside_printed(number: int, ours: pd.DataFrame) -> pd.DataFrame:
    figures = printed_results().query("table == @number").drop(columns="table")
    # The rule `wolfe` is our other reading of LS, so it is set beside LS's printed figures too.
    for_wolfe = figures[figures["rule"] == "LS"].assign(rule="wolfe")
    figures = pd.concat([figures.replace({"rule": ALIASES}), for_wolfe])
    both = ours.merge(figures, how="left", on=["m", "n", "rule"]).astype({"printed_iterations": "Int64"})
    counts = [column for column in both if "iterations" in column]
    times = ["seconds", "printed_seconds", "step_seconds"]
    accuracy = ["objective", "gap", "relative_error"]
    return both[["example", "m", "n", "rule", "status", *counts, *times, "evaluations", *accuracy]]


def _over_seeds(runs: pd.DataFrame) -> pd.DataFrame:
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
    """The search that MF is set against: LS, or if that was not run, a variant."""
    return next((search for search in SEARCHES if (results["rule"] == search).any()), SEARCHES[0])


def ratios(results: pd.DataFrame, search: str | None = None) -> pd.DataFrame:
    """MF over LS or another search, measured and printed, wherever both reached the optimum.

    `priced_ratio` is for our counts, with each rule's iteration at the cost that the printed table gives it.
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
