"""Compare step rules on any problems, which may have equalities or be unreadable, and tabulate the result.

Such a comparison is called a race. `make race` runs this file on folders of problem files.
"""

import math
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

import pandas as pd

from qpmf._internal.paths import expand_wildcard, problem_files
from qpmf.examples import EXAMPLES, example
from qpmf.formats import read
from qpmf.majorants import damped_step
from qpmf.paper import RTOL
from qpmf.problem import Problem
from qpmf.problem.arrays import Vector
from qpmf.ray import Ray
from qpmf.rules import StepRule, checked_step, find_rule
from qpmf.solution import Iterate
from qpmf.solver import Schedule
from qpmf.study import parameters as check
from qpmf.study import tex
from qpmf.study.cases import Case, as_case, example_case, problem_case
from qpmf.study.elimination import Unfit, without_equalities
from qpmf.study.output import csv, latex, markdown, save_forms
from qpmf.study.record import Overwritable
from qpmf.study.report import counts
from qpmf.study.runs import Row, Rules, geometric_mean, named, run_rules, size_of
from qpmf.study.style import LABELS

DEFAULT_M = 100  # the size of an example that is named without one
# The statuses that show a problem to be unsuitable for the barrier method, with the reason that is listed.
UNSUITABLE = {"no_interior": "no interior", "infeasible": "infeasible", "unbounded": "unbounded"}
# A run ends with "no progress" after this many consecutive steps that are shorter than SHORT_STEP times the
# damped Newton step. That step is always safe, and needs hundreds of iterations, so such a rule would only
# run on to the limit of 10,000 iterations.
MAX_SHORT_STEPS, SHORT_STEP = 50, 0.01


class _NoProgress(Exception):
    """Ends a run from inside its step rule."""


def entries(name: str, given: Any) -> list[Case]:
    """The cases that one value of a notebook's parameter stands for.

    Args:
        name: The parameter's name, for error messages.
        given: A `Problem`, an example such as "4.3" or "4.3:300" (with m = 300), a file or a folder.

    Raises:
        ParameterError: If it is none of those.
    """
    if isinstance(given, Problem):
        return [problem_case(given, given.name or "unnamed")]
    text = check.as_typed(name, given)
    number, _, size = text.partition(":")
    if number in EXAMPLES:
        m = check.integer(f"the size in {name}", size or DEFAULT_M)
        return [example_case(number, m, safeguarded=True)]
    files = [file for path in expand_wildcard(text) for file in _files(name, path)]
    return [problem_case(partial(read, file), file.stem) for file in files]


def _files(name: str, path: Path) -> list[Path]:
    if not path.exists():
        raise check.ParameterError(f"{name}: {str(path)!r} is no file, folder or example")
    try:
        return problem_files(path) if path.is_dir() else [path]
    except ValueError as error:
        raise check.ParameterError(f"{name}: {error}") from None


def race(
    problems: Iterable[Case], rules: Rules, most_variables: float = math.inf, **options: Any
) -> pd.DataFrame:
    """`run_rules` for arbitrary problems and rules, where one failure must not end the experiment.

    Equalities and fixed variables are eliminated first, since the barrier method needs an interior.

    Args:
        problems: The cases, such as those that `entries` returns.
        rules: The step rules, as for `run_rules`.
        most_variables: Problems with more variables than this are left out.
        options: Options of `run_rules`.

    Returns:
        The rows of `run_rules`. A rule that raises an error gets the status "bad step", and one whose steps
        stay tiny gets "no progress". A problem that is left out has a single row, with the reason as
        its status.

    Example:
        >>> from qpmf.study.race import entries, race
        >>> runs = race(entries("problems", "4.3:10"), ["MF", "LS"])
        >>> runs[["m", "n", "status"]].to_numpy().tolist()
        [[10, 20, 'optimal'], [10, 20, 'optimal']]
    """
    rules = named(rules)
    rows: list[Row] = []
    names: set[str] = set()
    # This is also a warm-up, so that no timing includes an import.
    columns = run_rules([example("4.3", 2)], ["LS", "exact"]).columns
    for case in map(as_case, problems):
        labels: Row = {"problem": case.name if case.name not in names else f"{case.name} ({len(names) + 1})"}
        names.add(labels["problem"])
        try:
            problem, own_options = case.load()
            labels |= size_of(problem) | dict(case.listed_size)
            problem = _reduced(problem, most_variables)
            labels["m"] = size_of(problem)["m"]
            rows += [_run(problem, name, rules[name], options | own_options) | labels for name in rules]
        except ValueError as error:
            rows.append(labels | {"status": str(error)})
    return pd.DataFrame(rows, columns=columns).astype(
        dict.fromkeys(["m", "n", "iterations", "evaluations"], "Int64")
    )


def problem_and_start(case: Case, most_variables: float = math.inf) -> tuple[Problem, Vector]:
    """A case's problem without its equalities, and the point from which `race` starts on it.

    Raises:
        ValueError: If the problem cannot be read, or would be left out of a race. The message is the reason.
    """
    problem, options = case.load()
    problem = _reduced(problem, most_variables)
    iterates: list[Iterate] = []
    _run(problem, "sharp", "sharp", options | {"max_iter": 1, "callback": iterates.append})
    if not iterates:
        raise Unfit("no first step could be taken")
    return problem, iterates[0].x


def with_starts(problems: Iterable[Case], most_variables: float) -> Iterator[tuple[str, Problem, Vector]]:
    """Kept only for released programs: `problem_and_start`, for those problems that can be raced."""
    for case in map(as_case, problems):
        with suppress(ValueError):
            yield case.name, *problem_and_start(case, most_variables)


def _reduced(problem: Problem, most_variables: float) -> Problem:
    """The problem without its equalities, unless it is too large."""
    if problem.n > most_variables:
        raise Unfit(f"over {most_variables:g} variables")
    return without_equalities(problem)


def _run(problem: Problem, name: str, rule: str | StepRule, options: dict[str, Any]) -> Row:
    """One rule's row. A failure of the rule becomes its status, and an unsuitable problem raises `Unfit`."""
    if not size_of(problem)["m"]:
        raise Unfit("no inequalities")
    try:
        row = run_rules([problem], {name: _with_progress_test(find_rule(rule))}, **options).iloc[0].to_dict()
    except _NoProgress:
        return {"rule": name, "status": "no progress"}
    except Exception as error:
        print(f"{name} on {problem.name}: {type(error).__name__}: {error}", file=sys.stderr)
        return {"rule": name, "status": "bad step"}
    if row["status"] in UNSUITABLE:
        raise Unfit(UNSUITABLE[row["status"]])
    return row


def _with_progress_test(rule: StepRule) -> StepRule:
    """The same rule, but raising `_NoProgress` after too many short steps."""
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

    `marks` maps a rule's name to a word, such as "refuted", that follows it in the header.
    """
    raced = runs.dropna(subset="rule").set_index("problem")
    table = raced.loc[~raced.index.duplicated(), ["m", "n"]]
    for rule, rows in raced.groupby("rule", sort=False):
        label = LABELS.get(rule, rule) + (f" ({marks[rule]})" if marks and rule in marks else "")
        table[f"{label} iterations"] = counts(rows)
        table[f"{label} seconds"] = rows["seconds"].map("{:.3g}".format, na_action="ignore")
    return table.reset_index()


def left_out(runs: pd.DataFrame) -> pd.DataFrame:
    """The problems that were left out of a race, each with its reason."""
    return runs.loc[runs["rule"].isna(), ["problem", "status"]].rename(columns={"status": "reason"})


def against(runs: pd.DataFrame, rival: str) -> pd.DataFrame:
    """For each rule, on how many problems it takes fewer iterations than `rival`, as many, or more.

    Only problems on which both are optimal count. `mean_ratio` is the geometric mean of the ratios.
    """
    solved = runs[runs["status"] == "optimal"].pivot(index="problem", columns="rule", values="iterations")
    others = [rule for rule in runs["rule"].unique() if rule in solved and rule != rival]
    rows = []
    for rule in others if rival in solved else []:
        ratios = (solved[rule] / solved[rival]).dropna().astype(float)
        mean = round(geometric_mean(ratios), 2) if len(ratios) else math.nan
        rows.append((rule, len(ratios), (ratios < 1).sum(), (ratios == 1).sum(), (ratios > 1).sum(), mean))
    return pd.DataFrame(rows, columns=["rule", "problems", "fewer", "equal", "more", "mean_ratio"])


def caption_for(schedule: Schedule, rtol: float) -> str:
    """The caption of a race's table, which states its settings."""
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
