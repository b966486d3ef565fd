"""Compare step rules on any problems, which may have equalities or be unreadable, and count the wins.

Such a comparison is called a race. `make race` runs this file on folders of problem files.
"""

import math
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import lstsq, null_space

from qpmf.examples import EXAMPLES, example
from qpmf.majorants import damped_step
from qpmf.problem import Problem
from qpmf.problem.arrays import Matrix, Vector, as_vector, dense, norm_inf
from qpmf.ray import Ray
from qpmf.rules import StepRule, checked_step
from qpmf.solver import solve
from qpmf.study import output
from qpmf.study.cases import Case, Options, all_inequalities, example_case, file_cases, problem_case
from qpmf.study.parameters import Rules, as_list, as_path, named, unused_name
from qpmf.study.runs import Row, geometric_mean, own_copy, run_rules, size_of

DEFAULT_M = 100  # the size of an example that is named without one
# The statuses that show a problem to be unsuitable for the barrier method, with the reason that is listed.
UNSUITABLE = {"no_interior": "no interior", "infeasible": "infeasible", "unbounded": "unbounded"}
# A run ends with "no progress" after this many consecutive steps that are shorter than SHORT_STEP times the
# damped Newton step. That step is always safe, and needs hundreds of iterations, so such a rule would only
# run on to the limit of 10,000 iterations.
MAX_SHORT_STEPS, SHORT_STEP = 50, 0.01
MAX_REPEATS, SHORT_RUN = 5, 0.05  # a run is repeated so often, or until it has taken so many seconds in all
MAX_VARIABLES = 2000  # for eliminating equalities: the null-space basis and the reduced problem are dense
MAX_ENTRIES = 10**7  # in the constraint matrices, once they are dense
START_RTOL = 1e-6  # a start may be this far from the equalities, as when it was printed to six digits
ROUNDOFF_RTOL = 1e-10  # a sum below this, relative to its terms, is taken for rounding error


def entries(name: str, given: Any) -> list[Case]:
    """The cases that a notebook's parameter lists.

    Args:
        name: The parameter's name, for error messages.
        given: A `Problem`, a `Case`, an example such as "4.3" or "4.3:300" (with m = 300), a file or a
            folder; or a list of those. Every file of a folder is tried, unless it is hidden.

    Raises:
        ValueError: If an item is none of those.
    """
    return [case for item in as_list(given) for case in _cases(name, item)]


def _cases(name: str, item: Any) -> list[Case]:
    if isinstance(item, Case | Problem):
        return [item if isinstance(item, Case) else problem_case(item, item.name or "unnamed")]
    number, _, size = str(item).partition(":")
    if number in EXAMPLES and (not size or size.isdecimal()):
        return [example_case(number, int(size or DEFAULT_M), safeguarded=True)]
    if not Path(as_path(str(item))).exists():
        raise ValueError(f"{name}: {item!r} is no file, folder or example")
    return file_cases(Path(as_path(item)))


def race(
    problems: Iterable[Case], rules: Rules, most_variables: float = math.inf, **options: Any
) -> pd.DataFrame:
    """`run_rules` for arbitrary problems and rules, where one failure must not end the experiment.

    Equalities and fixed variables are eliminated first, since the barrier method needs an interior. So the
    standard form, Ax = b and x ≥ 0, can be raced. An `x0` is given in the problem's own variables.

    A short run is made up to five times, unless there is a `callback`, and the fastest one is reported.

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
            problem, settings = reduced(problem, options | own_options, most_variables)
            labels["m"] = size_of(problem)["m"]
            rows += [_run(problem, name, rules[name], settings) | labels for name in rules]
        except ValueError as error:
            rows.append(labels | {"status": str(error)})
    counts = dict.fromkeys(["m", "n", "iterations", "evaluations"], "Int64")
    return pd.DataFrame(rows, columns=columns).astype(counts)


def _run(problem: Problem, name: str, rule: StepRule, options: dict[str, Any]) -> Row:
    """One rule's row. A failure of the rule becomes its status, and an unsuitable problem is a ValueError."""
    rows: list[Row] = []
    repeats = 1 if options.get("callback") else MAX_REPEATS
    try:
        while len(rows) < repeats and sum(row["seconds"] for row in rows) < SHORT_RUN:
            watched = {name: _with_progress_test(own_copy(rule))}
            rows += run_rules([problem], watched, **options).to_dict("records")
    except _NoProgress:
        return {"rule": name, "status": "no progress"}
    except (Exception, SystemExit) as error:
        print(f"{name} on {problem.name}: {type(error).__name__}: {error}", file=sys.stderr)
        return {"rule": name, "status": "bad step"}
    if rows[0]["status"] in UNSUITABLE:
        raise ValueError(UNSUITABLE[rows[0]["status"]])
    return min(rows, key=lambda row: row["seconds"])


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


def reduced(problem: Problem, options: Options, most_variables: float = math.inf) -> tuple[Problem, Options]:
    """The problem without its equalities, and the options with any `x0` in its variables.

    If it cannot be raced, a ValueError says why in a few words.
    """
    if problem.n > most_variables:
        raise ValueError(f"over {most_variables:g} variables")
    x0 = None if options.get("x0") is None else as_vector("x0", options["x0"], problem.n, "variable")
    problem, x0 = without_equalities(problem, x0)
    if not size_of(problem)["m"]:
        raise ValueError("no inequalities")
    A, b = all_inequalities(problem)
    if x0 is not None and not (A @ x0 > b).all():
        raise ValueError("x0 is not strictly feasible")
    return problem, options | {"x0": x0}


def without_equalities(problem: Problem, start: Vector | None = None) -> tuple[Problem, Vector | None]:
    """Eliminate any equality constraints and fixed variables, since the barrier method needs an interior.

    Write x = x₀ + Zu, where x₀ satisfies the equalities and the columns of Z span their null space. The
    reduced problem in u has only inequalities, and its objective takes the same values. Newton's method is
    affine invariant, so its steps in u are those that it would take in x.

    Returns:
        The reduced problem, and the u of the point `start`, if that is given.

    Raises:
        ValueError: If the problem is too large for a dense Z, its equalities leave only one point or
            do not hold at `start`, or the elimination shows that it is or may be infeasible.
    """
    p, is_fixed = problem, problem.lb == problem.ub
    if not (len(p.b_eq) or is_fixed.any()):
        return problem, start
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
    u = None if start is None else (start - x0) @ Z
    if start is not None and norm_inf(x0 + Z @ u - start) > START_RTOL * max(1, norm_inf(start)):
        raise ValueError("x0 does not satisfy the equalities")

    sign = -1 if p.maximize else 1  # a Problem stores Q and c as for a minimisation
    Q = Z.T @ (p.Q @ Z)
    # If the objective has no curvature in the null space, the reduced Q is only rounding error: make it zero.
    Q *= abs(Q).max() > ROUNDOFF_RTOL * abs(p.Q).max()
    in_u = Problem(
        sign * (Q + Q.T) / 2,
        sign * (p.Q @ x0 + p.c) @ Z,
        rows[~is_zero_row],
        rhs[~is_zero_row],
        constant=p.objective(x0),
        name=p.name,
        maximize=p.maximize,
    )
    return in_u, u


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


def keys_of(runs: pd.DataFrame) -> list[str]:
    """The columns that tell the rows of a table apart: the problem, and any setting that was swept."""
    return ["problem", *(name for name in ("r0", "reduction") if name in runs and runs[name].nunique() > 1)]


def by_rule(runs: pd.DataFrame, column: str) -> pd.DataFrame:
    """`column` of the optimal runs, with a row for each problem and setting, and a column for each rule."""
    raced = runs.dropna(subset="rule")
    values = raced.assign(value=raced[column].astype(float).where(raced["status"] == "optimal"))
    return values.pivot(index=keys_of(runs), columns="rule", values="value")[raced["rule"].unique()]


def left_out(runs: pd.DataFrame) -> pd.DataFrame:
    """The problems that were left out of a race, each with its reason."""
    return (
        runs.loc[runs["rule"].isna(), ["problem", "status"]]
        .drop_duplicates()
        .rename(columns={"status": "reason"})
    )


def against(runs: pd.DataFrame, rival: str) -> pd.DataFrame:
    """For each rule, on how many problems it takes fewer iterations than `rival`, as many, or more.

    Only problems on which both are optimal count. `mean_ratio` is the geometric mean of the ratios.
    """
    solved, rows = by_rule(runs, "iterations"), []
    for rule in solved.columns.drop(rival):
        ratios = (solved[rule] / solved[rival]).dropna()
        mean = round(geometric_mean(ratios), 2) if len(ratios) else math.nan
        rows.append((rule, len(ratios), (ratios < 1).sum(), (ratios == 1).sum(), (ratios > 1).sum(), mean))
    return pd.DataFrame(rows, columns=["rule", "problems", "fewer", "equal", "more", "mean_ratio"])


def files(runs: pd.DataFrame, table: pd.DataFrame, opening: str, remarks: str, label: str) -> output.Files:
    """The runs as CSV, and the table as Markdown and LaTeX, followed by the problems that were left out.

    The caption is the `opening`, which may hold mathematics, and then the plain text `remarks`.
    """
    reasons = left_out(runs).groupby("reason", sort=False)["problem"]
    notes = [f"Left out ({reason}): {', '.join(names)}." for reason, names in reasons]
    markdown = output.markdown(table, remarks, opening)
    latex = output.latex(table, remarks, label, opening)
    texts = {
        "csv": output.csv(runs),
        "md": markdown + "".join(f"\n{output.escape_markdown(note)}\n" for note in notes),
        "tex": latex + "".join(f"\n{output.escape_latex(note)}\n" for note in notes),
    }
    return {f"results/race.{suffix}": text for suffix, text in texts.items()}


if __name__ == "__main__":
    cases = entries("TEST_SETS", sys.argv[1]) or sys.exit("Name folders of problems: make race TEST_SETS=…")
    results = race(cases, ["MF", "LS", "wolfe90", "sharp"], most_variables=500)
    output.save_table(results, output.Chosen("."), "test_set_race")
    print(against(results, "textbook").to_string(index=False), "Wrote results/test_set_race.csv", sep="\n")
