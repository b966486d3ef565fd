"""Compare step rules on any problems, which may have equalities or be unreadable, and tabulate the result.

Such a comparison is called a race. `make race` runs this file on folders of problem files.
"""

import math
import sys
from collections.abc import Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import lstsq, null_space

from qpmf.examples import EXAMPLES, example
from qpmf.formats import read
from qpmf.majorants import damped_step
from qpmf.paper import RTOL
from qpmf.problem import Problem
from qpmf.problem.arrays import Matrix, Vector, dense
from qpmf.ray import Ray
from qpmf.rules import StepRule, checked_step
from qpmf.solver import Schedule, solve
from qpmf.study import output
from qpmf.study.cases import Case, all_inequalities, example_case, problem_case, problem_files
from qpmf.study.parameters import Rules, as_list, as_path, named, unused_name
from qpmf.study.runs import Row, geometric_mean, own_copy, run_rules, size_of

DEFAULT_M = 100  # the size of an example that is named without one
# The statuses that show a problem to be unsuitable for the barrier method, with the reason that is listed.
UNSUITABLE = {"no_interior": "no interior", "infeasible": "infeasible", "unbounded": "unbounded"}
# A run ends with "no progress" after this many consecutive steps that are shorter than SHORT_STEP times the
# damped Newton step. That step is always safe, and needs hundreds of iterations, so such a rule would only
# run on to the limit of 10,000 iterations.
MAX_SHORT_STEPS, SHORT_STEP = 50, 0.01
MAX_VARIABLES = 2000  # for eliminating equalities: the null-space basis and the reduced problem are dense
MAX_ENTRIES = 10**7  # in the constraint matrices, once they are dense
ROUNDOFF_RTOL = 1e-10  # a sum below this, relative to its terms, is taken for rounding error


def entries(name: str, given: Any) -> list[Case]:
    """The cases that a notebook's parameter lists.

    Args:
        name: The parameter's name, for error messages.
        given: A `Problem`, an example such as "4.3" or "4.3:300" (with m = 300), a file or a folder; or a
            list of those.

    Raises:
        ValueError: If an item is none of those.
    """
    return [case for item in as_list(given) for case in _cases(name, item)]


def _cases(name: str, item: Any) -> list[Case]:
    if isinstance(item, Problem):
        return [problem_case(item, item.name or "unnamed")]
    number, _, size = str(item).partition(":")
    if number in EXAMPLES and (not size or size.isdecimal()):
        return [example_case(number, int(size or DEFAULT_M), safeguarded=True)]
    if not Path(as_path(str(item))).exists():
        raise ValueError(f"{name}: {item!r} is no file, folder or example")
    path = Path(as_path(item))
    files = problem_files(path) if path.is_dir() else [path]
    return [problem_case(partial(read, file), file.stem) for file in files]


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
    # This is also a warm-up, so that no timing includes an import.
    columns = run_rules([example("4.3", 2)], ["LS", "exact"]).columns
    for case in problems:
        labels: Row = {"problem": unused_name(case.name, (row["problem"] for row in rows))}
        try:
            problem, own_options = case.load()
            labels |= size_of(problem) | dict(case.listed_size)
            problem = reduced(problem, most_variables)
            labels["m"] = size_of(problem)["m"]
            rows += [_run(problem, name, rules[name], options | own_options) | labels for name in rules]
        except ValueError as error:
            rows.append(labels | {"status": str(error)})
    counts = dict.fromkeys(["m", "n", "iterations", "evaluations"], "Int64")
    return pd.DataFrame(rows, columns=columns).astype(counts)


def _run(problem: Problem, name: str, rule: StepRule, options: dict[str, Any]) -> Row:
    """One rule's row. A failure of the rule becomes its status, and an unsuitable problem is a ValueError."""
    try:
        row = run_rules([problem], {name: _with_progress_test(own_copy(rule))}, **options).iloc[0].to_dict()
    except _NoProgress:
        return {"rule": name, "status": "no progress"}
    except (Exception, SystemExit) as error:
        print(f"{name} on {problem.name}: {type(error).__name__}: {error}", file=sys.stderr)
        return {"rule": name, "status": "bad step"}
    if row["status"] in UNSUITABLE:
        raise ValueError(UNSUITABLE[row["status"]])
    return row


class _NoProgress(Exception):
    """Ends a run from inside its step rule."""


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


def reduced(problem: Problem, most_variables: float = math.inf) -> Problem:
    """The problem without its equalities. If it cannot be raced, a ValueError says why in a few words."""
    if problem.n > most_variables:
        raise ValueError(f"over {most_variables:g} variables")
    problem = without_equalities(problem)
    if not size_of(problem)["m"]:
        raise ValueError("no inequalities")
    return problem


def without_equalities(problem: Problem) -> Problem:
    """Eliminate any equality constraints and fixed variables, since the barrier method needs an interior.

    Write x = x₀ + Zu, where x₀ satisfies the equalities and the columns of Z span their null space. The
    reduced problem in u has only inequalities, and its objective takes the same values. Newton's method is
    affine invariant, so its steps in u are those that it would take in x.

    Raises:
        ValueError: If the problem is too large for a dense Z, its equalities leave only one point, or
            the elimination shows that it is or may be infeasible.
    """
    p, is_fixed = problem, problem.lb == problem.ub
    if not (len(p.b_eq) or is_fixed.any()):
        return problem
    A, b = all_inequalities(problem)
    if p.n > MAX_VARIABLES or (len(b) + len(p.b_eq)) * p.n > MAX_ENTRIES:
        raise ValueError("too large to eliminate densely")

    x0, Z = _affine_space(problem, is_fixed)
    rows, rhs = A @ Z, b - A @ x0
    sizes = abs(A) @ np.ones(p.n)
    is_zero_row = abs(rows).max(axis=1, initial=0) <= ROUNDOFF_RTOL * sizes
    if (rhs > ROUNDOFF_RTOL * (abs(b) + sizes * abs(x0).max()))[is_zero_row].any():
        _require_feasible(problem)
    if not Z.shape[1]:
        raise ValueError("the equalities leave one point")

    sign = -1 if p.maximize else 1  # a Problem stores Q and c as for a minimisation
    Q = Z.T @ (p.Q @ Z)
    # If the objective has no curvature in the null space, the reduced Q is only rounding error: make it zero.
    Q *= abs(Q).max() > ROUNDOFF_RTOL * abs(p.Q).max()
    return Problem(
        sign * (Q + Q.T) / 2,
        sign * (p.Q @ x0 + p.c) @ Z,
        rows[~is_zero_row],
        rhs[~is_zero_row],
        constant=p.objective(x0),
        name=p.name,
        maximize=p.maximize,
    )


def _affine_space(problem: Problem, is_fixed: np.ndarray) -> tuple[Vector, Matrix]:
    """Return a least-squares solution x₀ of the equalities, and an orthonormal null-space basis Z."""
    E, x0 = dense(problem.A_eq), np.where(is_fixed, problem.lb, 0)
    sizes = abs(E[:, ~is_fixed]).max(axis=1, initial=0)
    E, e = E / (sizes + (sizes == 0))[:, None], problem.b_eq / (sizes + (sizes == 0))
    basis = np.eye(int(np.count_nonzero(~is_fixed)))
    if sizes.any():
        x0[~is_fixed] = lstsq(E[:, ~is_fixed], e - E @ x0, cond=1e-13)[0]
        basis = null_space(E[:, ~is_fixed], rcond=1e-13)
    if (abs(E @ x0 - e) > ROUNDOFF_RTOL * (abs(e) + abs(E).sum(axis=1) * abs(x0).max())).any():
        _require_feasible(problem)
    Z = np.zeros((problem.n, basis.shape[1]))
    Z[~is_fixed] = basis
    return x0, Z


def _require_feasible(problem: Problem) -> None:
    """Raise a ValueError unless the general solver finds the problem feasible.

    A constraint that x₀ violates may be a true contradiction, or only rounding error in the data.
    """
    status = solve(problem).status
    if status not in ("optimal", "unbounded"):
        raise ValueError("infeasible" if status == "infeasible" else "may be infeasible")


def side_by_side(runs: pd.DataFrame, marks: Mapping[str, str] | None = None) -> pd.DataFrame:
    """A row for each problem that was raced, with each rule's iterations and seconds.

    `marks` maps a rule's name to a word, such as "refuted", that follows it in the header.
    """
    raced = runs.dropna(subset="rule").set_index("problem")
    table = raced.loc[~raced.index.duplicated(), ["m", "n"]]
    for rule, rows in raced.groupby("rule", sort=False):
        label = output.label(rule) + (f" ({marks[rule]})" if marks and marks.get(rule) else "")
        table[f"{label} iterations"] = output.counts(rows)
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


def files(
    runs: pd.DataFrame, name: str, caption: str, marks: Mapping[str, str] | None = None
) -> output.Files:
    """The runs as CSV, and the table as Markdown and LaTeX, followed by the problems that were left out."""
    table, reasons = side_by_side(runs, marks), left_out(runs).groupby("reason", sort=False)["problem"]
    notes = [f"Left out ({reason}): {', '.join(names)}." for reason, names in reasons]
    markdown = [output.markdown(table, caption), *(output.escape_markdown(note) + "\n" for note in notes)]
    latex = [output.latex(table, caption, name), *(output.escape_latex(note) + "\n" for note in notes)]
    texts = {"csv": output.csv(runs), "md": "\n".join(markdown), "tex": "\n".join(latex)}
    return {f"results/{name}.{suffix}": text for suffix, text in texts.items()}


if __name__ == "__main__":
    cases = entries("TEST_SETS", sys.argv[1]) or sys.exit("Name folders of problems: make race TEST_SETS=…")
    results = race(cases, ["MF", "LS", "wolfe90", "sharp"], most_variables=500)
    output.save_files(files(results, "test_set_race", caption_for(Schedule(), RTOL)), output.Chosen("."))
    print(against(results, "textbook").to_string(index=False), "Wrote results/test_set_race.*", sep="\n")
