"""Measure Tables I–V, lay them out beside the printed figures, and state whether each replicates."""

from collections.abc import Callable, Iterator
from dataclasses import asdict
from io import StringIO
from itertools import product
from pathlib import Path
from typing import Annotated, Any

import pandas as pd
from pydantic import Field, PositiveInt, SkipValidation, validate_call
from threadpoolctl import threadpool_limits

from qpmf import paper
from qpmf.curves import function_name, takes
from qpmf.examples import example, random_problem
from qpmf.problem import Problem
from qpmf.rules import ALIASES, STEP_RULES
from qpmf.solver import Schedule
from qpmf.study.cases import (
    Case,
    Start,
    example_case,
    is_like_4_4,
    problem_case,
    starting_point,
    transformed_4_4,
)
from qpmf.study.output import Files, counts, csv, label, latex, markdown, read_csv
from qpmf.study.parameters import Function, Many, Rules, Tolerance, named
from qpmf.study.printed import EXAMPLE_OF, printed_results
from qpmf.study.runs import run_rules, true_optimum

Data = Callable[..., Problem]

SEEDS = 20  # of Table I
SEARCHES = ("textbook", "wolfe", "wolfe90")  # LS, and our two variants of it
CAPTIONS = {
    1: "Table I. Our seeded random problems; the paper's own are unpublished. Medians over seeds.",
    2: "Table II. Example 4.1. Its A, b and c are our assumption.",
    3: "Table III. Example 4.2.",
    4: "Table IV. Example 4.3.",
    5: "Table V. Example 4.4, in a basis of orthogonal polynomials. The iterations are the same in any "
    "basis; the seconds are not, so compare them only between MF and LS.",
}
OTHERS = "Iterations of the other rules, measured."
WORDS = dict(enumerate(["none", "one", "two", "three", "four", "five"]))
INTRODUCTION = """MF is the paper's closed-form step, and LS is Wolfe's line search. In the paper, MF takes
fewer iterations than LS in every row. *Printed* figures are the paper's, and *measured* ones are ours. The
other columns are our own step rules: `wolfe` and `wolfe90` are two variants of Wolfe's search, and `sharp`
minimises a sharper majorant.

The printed times come from MATLAB on an unnamed machine, so compare the ratios of times, and not the times
themselves. The settings are our assumptions. [`run.json`](run.json) records them, and describes our machine.
`qpmf reproduce` writes this page from the files beside it.
"""


@validate_call
def table(
    number: Annotated[int, Field(ge=1, le=5)],
    sizes: Many[PositiveInt],
    rules: SkipValidation[Rules],
    seeds: PositiveInt = SEEDS,
    rtol: Tolerance = paper.RTOL,
    schedule: Schedule | None = None,
    atol: Tolerance = paper.ATOL,
    next_r: Function = None,
    start: Function = None,
    data: Function = None,
) -> pd.DataFrame:
    """Measure one of the paper's tables, by running `paper.iterates` on one thread.

    Each argument may also be text, as in a notebook's parameter: "10,20", "1e-6" or "box.py:start".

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
        data: `data(m)` returns the `Problem` that replaces the table's example. For Table I it is called
            as `data(m, n)`. Data with the Q and A of Example 4.4 are transformed as that example is.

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
    schedule, rules = schedule or Schedule(), named(rules)
    if not sizes and number > 1:
        raise ValueError("sizes must not be empty")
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

    has_seeds = number == 1 and data is None
    ours = _over_seeds(pd.concat(measured)) if has_seeds else pd.concat(measured)
    both = _beside_printed(number, ours.assign(example=function_name(data) if data else EXAMPLE_OF[number]))
    given = asdict(schedule) | {"atol": atol, "rtol": rtol, "seeds": seeds if has_seeds else SEEDS}
    changes = _changes(given, {"start": start, "next_r": next_r, "data": data})
    return both.assign(settings=changes) if changes else both


def _cases(
    number: int, sizes: list[int], seeds: int, start: Start | None, data: Data | None
) -> Iterator[Case]:
    """The problems of a table, in the order of its rows."""
    shapes = printed_results().query("table == 1")[["m", "n"]].drop_duplicates().to_numpy().tolist()
    if data is not None:
        for size in shapes if number == 1 else [[m] for m in dict.fromkeys(sizes)]:
            yield _plain_case(_checked_data(data, *size), start)
    elif number == 1:
        for (m, n), seed in product(shapes, range(seeds)):
            yield _plain_case(random_problem(m, n, seed), start)
    else:
        yield from (example_case(EXAMPLE_OF[number], m, start) for m in dict.fromkeys(sizes))


def _plain_case(problem: Problem, start: Start | None) -> Case:
    """A case for `paper.iterates`. Its m leaves out any bounds, so that it matches a printed size."""
    x0, size = starting_point(problem, start), {"m": problem.m, "n": problem.n}
    if is_like_4_4(problem):
        problem, x0 = transformed_4_4(problem.m, x0=x0, b=problem.b, c1=problem.c[0])
    return problem_case(problem, listed_size=size, method="plain", x0=x0)


def _checked_data(data: Data, *size: int) -> Problem:
    arguments = " and ".join(f"{name} = {value}" for name, value in zip("mn", size, strict=False))
    called = f"data {function_name(data)!r}, called with {arguments},"
    if not takes(data, *map(str, size)):
        raise ValueError(
            f"{called} takes other arguments: it is data(m, n) for Table I, and otherwise data(m)"
        )
    problem = data(*size)
    if not isinstance(problem, Problem):
        raise ValueError(f"{called} must return a qpmf.Problem, but returned a {type(problem).__name__}")
    if (problem.m, problem.n)[: len(size)] != size:
        raise ValueError(f"{called} returned a problem with {problem.m} rows and {problem.n} variables")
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
    iterations = [column for column in both if "iterations" in column]
    times = ["seconds", "printed_seconds", "step_seconds"]
    accuracy = ["objective", "gap", "relative_error"]
    return both[["example", "m", "n", "rule", "status", *iterations, *times, "evaluations", *accuracy]]


def _over_seeds(runs: pd.DataFrame) -> pd.DataFrame:
    """One row for each size and rule: medians over the seeds, but the largest gap and error."""
    return runs.groupby(["m", "n", "rule"], sort=False, as_index=False).agg(
        status=("status", lambda statuses: ", ".join(sorted(set(statuses)))),
        iterations=("iterations", "median"),
        iterations_min=("iterations", "min"),
        iterations_max=("iterations", "max"),
        seconds=("seconds", "median"),
        step_seconds=("step_seconds", "median"),
        evaluations=("evaluations", "median"),
        objective=("objective", "median"),
        gap=("gap", "max"),
        relative_error=("relative_error", lambda errors: errors.max(skipna=False)),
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
    rules = "paper", search or baseline(results)
    mf, other = (solved.loc[solved["rule"] == rule, list(columns)].astype(float) for rule in rules)
    found = (mf / other).dropna(subset="iterations").rename(columns=columns)
    price = found["printed_time_ratio"] / found["printed_iteration_ratio"]
    return found.assign(priced_ratio=found["iteration_ratio"] * price).round(3).reset_index()


def as_printed(results: pd.DataFrame) -> pd.DataFrame:
    """A row for each size: the iterations and then the seconds of MF and LS, as measured and as printed.

    The measured figures of the reader's own rules follow those of MF and LS.
    """
    by_size, printed_as = _by_size(results), {"paper": "MF", baseline(results): "LS"}
    runs = {rule: by_size[by_size["rule"] == rule] for rule in _main_rules(results)}
    table = pd.DataFrame(index=by_size.index.unique())
    for column, form in (("iterations", "{:.0f}"), ("seconds", "{:.6f}")):
        for rule, rows in runs.items():
            measured = counts(rows) if column == "iterations" else rows[column].map("{:.3g}".format)
            table[f"{label(rule)} {column}, measured"] = measured
        for rule in (rule for rule in runs if rule in printed_as):
            printed = runs[rule][f"printed_{column}"].map(form.format, na_action="ignore")
            table[f"{printed_as[rule]} {column}, printed"] = printed
    return table.reset_index()


def other_rules(results: pd.DataFrame) -> pd.DataFrame:
    """A row for each size, and a column of iterations for each rule that `as_printed` leaves out."""
    by_size = _by_size(results)
    others = by_size[~by_size["rule"].isin(_main_rules(results))].groupby("rule", sort=False)
    return pd.DataFrame({rule: counts(rows) for rule, rows in others}, by_size.index.unique()).reset_index()


def _by_size(results: pd.DataFrame) -> pd.DataFrame:
    sizes = "(" + results["m"].astype(str) + ", " + results["n"].astype(str) + ")"
    return results.set_index(sizes.rename("(m, n)"))


def _main_rules(results: pd.DataFrame) -> list[str]:
    """MF, LS and the reader's own rules; or all of the rules if neither LS nor MF was run."""
    rules = list(results["rule"].unique())
    compared = [rule for rule in ("paper", baseline(results)) if rule in rules]
    return compared + [rule for rule in rules if rule not in STEP_RULES or not compared]


def finding(results: pd.DataFrame, search: str | None = None) -> str:
    """One sentence that compares the iterations of MF with those of LS or another search."""
    search = search or baseline(results)
    rival, found = "LS" if search == "textbook" else f"`{search}`", ratios(results, search)["iteration_ratio"]
    if found.empty:
        return f"The claim cannot be tested, since at no size did both MF and {rival} reach the optimum."
    if (found > 1).all():
        return f"MF takes more iterations than {rival} at {_sizes(found > 1)}."
    return f"MF takes fewer iterations than {rival} at {_sizes(found < 1)}."


def verdict(results: pd.DataFrame) -> str:
    """The `finding` in bold, and then whether it replicates the paper, the times, and the other searches."""
    found, sentences = ratios(results), [f"**{finding(results)}**"]
    if len(found):
        wins = found["iteration_ratio"] < 1
        outcome = "replicated" if wins.all() else "partly replicated" if wins.any() else "not replicated"
        sentences.append(
            f"So the paper's result is {outcome}. MF takes {_span(found['iteration_ratio'])} times as many "
            f"iterations, and {_span(found['time_ratio'])} times as long. It needs at most half of the time, "
            f"as the paper claims, at {_sizes(found['time_ratio'] <= 0.5)}."
        )
        if uncounted := len(results.groupby(["example", "m", "n"])) - len(found):
            sentences.append(f"At {uncounted} more, a run missed the optimum, which counts for neither rule.")
        others = [search for search in SEARCHES if search in set(results["rule"]) - {baseline(results)}]
        sentences += [finding(results, search) for search in others]
    return " ".join(sentences)


def _sizes(holds: pd.Series) -> str:
    """At how many sizes something holds, such as "all five sizes" or "none of the five sizes"."""
    some, total = (WORDS.get(count, str(count)) for count in (holds.sum(), len(holds)))
    if len(holds) == 1:
        return "the only size" if holds.all() else "no size"
    return f"all {total} sizes".replace("all two", "both") if holds.all() else f"{some} of the {total} sizes"


def _span(values: pd.Series) -> str:
    """The range of the values, such as "7.1 to 12", or one number if its ends round to the same."""
    return " to ".join(dict.fromkeys(f"{value:.2g}" for value in (values.min(), values.max())))


def caption_of(number: int, results: pd.DataFrame) -> str:
    """A table's caption, which says what was run and names every setting that differs from ours."""
    name, search = results["example"].iloc[0], baseline(results)
    settings = results["settings"].iloc[0] if "settings" in results else ""
    replaced = CAPTIONS[number].split(".")[0] + ". Its example is replaced by other data."
    sentences = [CAPTIONS[number] if name == EXAMPLE_OF[number] else replaced]
    if settings:
        sentences.append(f"Settings that differ from qpmf's own: {settings}.")
    if number == 5 and name != "4.4":
        sentences.append(
            "If they differ from Example 4.4 only in b and the scale of c, they are run in its basis."
        )
    if number == 5 and "next_r = " in settings:
        sentences.append("In that basis, next_r sees other x and d than in the paper's variables.")
    if results["status"].str.contains("unverified").any():
        sentences.append(
            "Where runs are (unverified), the table cannot be run: no optimum could be verified."
        )
    if results["status"].str.contains("stopped").any():
        sentences.append("A run marked (stopped) ended before it met the tolerance that atol and rtol give.")
    if search != SEARCHES[0]:
        sentences.append(f"LS was not run, so the printed LS stands beside {search}.")
    return " ".join(sentences)


def files(number: int, results: pd.DataFrame) -> Files:
    """Table `number` as CSV, and as Markdown and LaTeX with the numbers as that file rounds them."""
    name, results = f"table_{number}", read_csv(StringIO(csv(results)))
    main, others, caption = as_printed(results), other_rules(results), caption_of(number, results)
    md = markdown(main, caption)
    # LaTeX gives the table a number of its own.
    tex = latex(main, caption.replace(".", " of Chaghoub and Benterki, run again.", 1), name)
    if others.shape[1] > 1:
        md += "\n" + markdown(others, OTHERS)
        tex += "\n" + latex(others, OTHERS, f"{name}_others")
    return {f"results/{name}.csv": csv(results), f"results/{name}.md": md, f"results/{name}.tex": tex}


def stored(folder: Path) -> dict[int, pd.DataFrame]:
    """The tables that a results folder holds, by number."""
    return {int(path.stem[-1]): read_csv(path) for path in sorted(folder.glob("table_[1-5].csv"))}


def page(folder: Path) -> str:
    """The README.md of a results folder: the findings, and then each table with its verdict and figure.

    A saved table is shown as it is, so that one from an earlier run keeps the caption that describes it.
    """
    findings, sections = ["# Tables I–V\n\n"], []
    for number, results in stored(folder).items():
        saved = folder / f"table_{number}.md"
        text = saved.read_text("utf-8") if saved.exists() else files(number, results)[f"results/{saved.name}"]
        title, _, rest = str(text).partition(". ")
        figure = f"![Iterations and seconds, measured and printed](../figures/table_{number}.png)"
        findings.append(f"- [{title}](#{title.replace(' ', '-')}): {finding(results)}\n")
        sections.append(f"## {title}\n\n{verdict(results)}\n\n{rest}\n{figure}\n")
    return "\n".join(["".join(findings), INTRODUCTION, *sections])
