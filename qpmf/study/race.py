"""Race step rules in the barrier method, on any problems. `make race` runs this file on a folder."""

import math
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from qpmf._internal.paths import expand_wildcard, problem_files
from qpmf.examples import EXAMPLES, example
from qpmf.formats import read
from qpmf.majorants import damped_step
from qpmf.paper import RTOL
from qpmf.problem import Problem
from qpmf.problem.matrices import Vector
from qpmf.ray import Ray
from qpmf.rules import StepRule, checked_step, find_rule
from qpmf.solution import Iterate
from qpmf.solver import Schedule
from qpmf.study import parameters as check
from qpmf.study import tex
from qpmf.study.elimination import Unfit, without_equalities
from qpmf.study.output import csv, latex, markdown, save_forms
from qpmf.study.record import Overwritable
from qpmf.study.report import counts
from qpmf.study.runs import Rules, compare, geometric_mean, measure, named
from qpmf.study.style import LABELS
from qpmf.study.tables import as_run

USUAL_M = 100  # of an example that is named without a size
NO_RACE = {"no_interior": "no interior", "infeasible": "infeasible", "unbounded": "unbounded"}
# A rule makes no progress if so many steps in a row are below this fraction of the damped Newton step, which
# is always safe. That step takes hundreds of iterations, so such a rule would meet the limit of 10,000.
MAX_SHORT_STEPS, SHORT_STEP = 50, 0.01
Loader = Callable[[], tuple[Problem, dict[str, Any]]]  # gives a problem and its options
Entry = tuple[str, Loader]  # with the problem's name


class _NoProgress(Exception):
    """Ends a run from inside its step rule."""


def entries(name: str, given: Any) -> list[Entry]:
    """For a notebook's parameter: a Problem, an example such as "4.3" or "4.3:300", a file or a folder."""
    if isinstance(given, Problem):
        return [(given.name or "unnamed", lambda: (given, {}))]
    text = check.as_typed(name, given)
    number, _, size = text.partition(":")
    if number in EXAMPLES:
        m = check.integer(f"the size in {name}", size or USUAL_M)
        return [(f"Example {number}, m = {m}", partial(as_run, number, m))]
    return [_from_file(file) for path in expand_wildcard(text) for file in _files(name, path)]


def _files(name: str, path: Path) -> list[Path]:
    if not path.exists():
        raise check.ParameterError(f"{name}: {str(path)!r} is no file, folder or example")
    try:
        return problem_files(path) if path.is_dir() else [path]
    except ValueError as error:
        raise check.ParameterError(f"{name}: {error}") from None


def _from_file(path: Path) -> Entry:
    return path.stem, lambda: (read(path), {})


def race(
    problems: Iterable[Entry], rules: Rules, most_variables: float = math.inf, **options: Any
) -> pd.DataFrame:
    """`compare`'s rows, but m counts the bounds too, as the barrier does. `options` go to `solve`.

    A problem that cannot be raced gets one row, whose status is the reason.
    """
    rules = named(rules)
    rows: list[dict[str, Any]] = []
    names: set[str] = set()
    columns = compare([example("4.3", 2)], ["LS", "exact"]).columns  # also, no timing includes an import
    for name, load in problems:
        row: dict[str, Any] = {"problem": name if name not in names else f"{name} ({len(names) + 1})"}
        names.add(row["problem"])
        try:
            problem, own_options = load()
            row |= {"m": _inequalities(problem), "n": _variables(problem)}
            if problem.n > most_variables:
                raise Unfit(f"over {most_variables:g} variables")
            problem = without_equalities(problem)
            row["m"] = _inequalities(problem)
            rows += [run | row for run in _runs(problem, rules, options | own_options)]
        except ValueError as error:
            rows.append(row | {"status": str(error)})
    return pd.DataFrame(rows, columns=columns).astype(
        dict.fromkeys(["m", "n", "iterations", "evaluations"], "Int64")
    )


def problem_and_start(load: Loader, most_variables: float = math.inf) -> tuple[Problem, Vector]:
    """An entry's problem without its equalities, and the start that the race takes.

    If the problem cannot be read or raced, a ValueError gives the reason.
    """
    problem, options = load()
    if problem.n > most_variables:
        raise Unfit(f"over {most_variables:g} variables")
    problem = without_equalities(problem)
    if not _inequalities(problem):
        raise Unfit("no inequalities")
    iterates: list[Iterate] = []
    one_step = {"method": "barrier", **options, "step": "sharp", "max_iter": 1, "callback": iterates.append}
    status = measure(problem, "sharp", one_step)["status"]
    if not iterates:
        raise Unfit(NO_RACE.get(status, "no first step could be taken"))
    return problem, iterates[0].x


def with_starts(problems: Iterable[Entry], most_variables: float) -> Iterator[tuple[str, Problem, Vector]]:
    """Kept only for released programs: `problem_and_start`, for those problems that can be raced."""
    for name, load in problems:
        with suppress(ValueError):
            yield name, *problem_and_start(load, most_variables)


def _variables(problem: Problem) -> int:
    """Example 4.4 is listed with the paper's 2m variables, though it is run in m + 1 others."""
    return 2 * problem.m if problem.name == f"Example 4.4, m = {problem.m}, transformed" else problem.n


def _inequalities(problem: Problem) -> int:
    return problem.m + int(np.isfinite([problem.lb, problem.ub]).sum())


def _runs(problem: Problem, rules: dict[str, Any], options: dict[str, Any]) -> Iterator[dict[str, Any]]:
    if not _inequalities(problem):
        raise Unfit("no inequalities")
    for name, rule in rules.items():
        try:
            run = measure(problem, name, {"method": "barrier", **options, "step": _watched(find_rule(rule))})
        except _NoProgress:
            run = {"rule": name, "status": "no progress"}
        except Exception as error:  # one rule's mistake does not end the race
            print(f"{name} on {problem.name}: {type(error).__name__}: {error}", file=sys.stderr)
            run = {"rule": name, "status": "bad step"}
        if run["status"] in NO_RACE:
            raise Unfit(NO_RACE[run["status"]])
        yield run


def _watched(rule: StepRule) -> StepRule:
    short_steps = 0

    def step(ray: Ray) -> float:
        nonlocal short_steps
        alpha = checked_step(rule, ray)
        short_steps = short_steps + 1 if alpha < SHORT_STEP * damped_step(ray) else 0
        if short_steps > MAX_SHORT_STEPS:
            raise _NoProgress
        return alpha

    return step


def side_by_side(runs: pd.DataFrame, marks: Mapping[str, str] | None = None) -> pd.DataFrame:
    """A row for each problem that was raced, with each rule's iterations and seconds.

    A rule's entry in `marks`, such as "refuted", follows its name.
    """
    raced = runs.dropna(subset="rule").set_index("problem")
    table = raced.loc[~raced.index.duplicated(), ["m", "n"]]
    for rule, rows in raced.groupby("rule", sort=False):
        label = LABELS.get(rule, rule) + (f" ({marks[rule]})" if marks and rule in marks else "")
        table[f"{label} iterations"] = counts(rows)
        table[f"{label} seconds"] = rows["seconds"].map("{:.3g}".format, na_action="ignore")
    return table.reset_index()


def left_out(runs: pd.DataFrame) -> pd.DataFrame:
    return runs.loc[runs["rule"].isna(), ["problem", "status"]].rename(columns={"status": "reason"})


def against(runs: pd.DataFrame, rival: str) -> pd.DataFrame:
    """Each rule's iterations against the rival's, on the problems where both are optimal."""
    solved = runs[runs["status"] == "optimal"].pivot(index="problem", columns="rule", values="iterations")
    others = [rule for rule in runs["rule"].unique() if rule in solved and rule != rival]
    rows = []
    for rule in others if rival in solved else []:
        ratios = (solved[rule] / solved[rival]).dropna().astype(float)
        mean = round(geometric_mean(ratios), 2) if len(ratios) else math.nan
        rows.append((rule, len(ratios), (ratios < 1).sum(), (ratios == 1).sum(), (ratios > 1).sum(), mean))
    return pd.DataFrame(rows, columns=["rule", "problems", "fewer", "equal", "more", "mean_ratio"])


def caption_for(schedule: Schedule, rtol: float) -> str:
    first = "max(1, |q(x0)|/m)" if schedule.r0 is None else f"{schedule.r0:g}"
    if math.isinf(schedule.centring):
        when = "at every iteration until m·r is within the tolerance"
    else:
        when = f"when −θ'(0) < {schedule.centring:g}"
    return (
        f"Iterations and seconds of the barrier method with each step rule, to a relative gap of {rtol:g}. "
        f"r starts at {first}, and is multiplied by {schedule.reduction:g} {when}. "
        "m counts the inequalities and the bounds."
    )


def save(
    runs: pd.DataFrame,
    out: str,
    name: str = "race",
    caption: str = "",
    marks: Mapping[str, str] | None = None,
) -> None:
    """Write the runs as CSV, and the table as Markdown and LaTeX. An empty `out` saves nothing."""
    table, rest = side_by_side(runs, marks), left_out(runs)
    caption = caption or caption_for(Schedule(), RTOL)
    texts = {"csv": csv(runs), "md": markdown(table, caption), "tex": latex(table, caption, name)}
    if len(rest):
        reasons = rest.groupby("reason", sort=False)["problem"].agg(", ".join)
        note = " ".join(f"Left out ({reason}): {names}." for reason, names in reasons.items())
        texts["md"] += "\n" + markdown(rest, "Left out:")
        texts["tex"] += "\n" + tex.escaped(note) + "\n"
    save_forms(out, name, texts)


if __name__ == "__main__":
    try:
        folders = check.each(entries, "TEST_SETS", "".join(sys.argv[1:2]))
    except check.ParameterError as error:
        sys.exit(str(error))
    results = race(chain(*folders), ["MF", "LS", "wolfe90", "sharp"], most_variables=500)
    save(results, Overwritable("."), "test_set_race")
    print(against(results, "textbook").to_string(index=False), "Wrote results/test_set_race.*", sep="\n")
