"""Run step rules on problems. The tables, the races and the readings all do so through `run_rules`."""

import math
import os
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor
from functools import lru_cache
from multiprocessing import get_context
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from qpmf.curves import kind_of
from qpmf.problem import Problem
from qpmf.rules import StepRule, find_rule, rule_name
from qpmf.solution import Iterate, Solution
from qpmf.solver import solve
from qpmf.study.cases import Case, Options, as_case, example_case, problem_case
from qpmf.study.machine import ONE_THREAD, usable_cores
from qpmf.study.one_page import OPTIMUM_RTOL, measure_plain, relative_error

MAX_PROCESSES = 61  # the most that Windows allows in one pool

Row = dict[str, Any]
Rules = Iterable[str | StepRule] | Mapping[str, str | StepRule]


def run_rules(
    cases: Iterable[Case | Problem], rules: Rules, executor: Executor | None = None, **options: Any
) -> pd.DataFrame:
    """Run each step rule on each problem.

    Args:
        cases: The problems, each a `Problem` or a `Case`.
        rules: Names of step rules, or functions of a `Ray`, or a mapping from labels to either.
        executor: A `concurrent.futures.Executor` to spread the runs over. Leave it out when times matter.
        options: Options of `qpmf.solve`. Here `method` is "barrier" by default, and may also be "plain",
            which runs `paper.iterates` and takes the options of `one_page.measure_plain`. The further
            option `optimum` is the true optimal objective, and adds the column `relative_error`.

    Returns:
        A row for each problem and rule. Its columns are `problem`, `m` (the number of inequalities,
        bounds included), `n`, `rule`, `status`, `iterations`, `evaluations` (of θ and θ′), `objective`,
        `gap` (the duality gap over max(1, abs(objective))), `seconds`, and `step_seconds` (the time spent
        in the rule). If the barrier method stalled and `solve` then found the optimum in another way, the
        status is "rescued", and not "optimal".

    Raises:
        ValueError: If a rule or an option is invalid, or a case cannot be loaded.

    Example:
        >>> import qpmf
        >>> from qpmf.study.runs import run_rules
        >>> runs = run_rules([qpmf.example("4.3", 50)], ["MF", "sharp"])
        >>> runs["status"].tolist()
        ['optimal', 'optimal']
        >>> bool(runs["iterations"][0] > 2 * runs["iterations"][1])
        True
    """
    jobs = _jobs(cases, named(rules), options)
    # If the wait for a result is interrupted, `Executor.map` cancels the runs that have not started.
    return pd.DataFrame(executor.map(_run, list(jobs)) if executor else map(_run, jobs))


def _jobs(cases: Iterable[Case | Problem], rules: Mapping[str, Any], options: Options) -> Iterator[tuple]:
    """The argument of `_run` for each case and rule. Each case is loaded once."""
    for case in map(as_case, cases):
        problem, own_options = case.load()
        for name, rule in rules.items():
            labels = {"problem": case.name, **size_of(problem), **case.listed_size, "rule": name}
            yield labels, problem, rule, {"method": "barrier"} | options | own_options


def _run(job: tuple[Row, Problem, str | StepRule, Options]) -> Row:
    """One run, as a row that begins with the job's labels."""
    labels, problem, rule, options = job
    method, optimum = options.pop("method"), options.pop("optimum", None)
    if method == "plain":
        known_optimum = math.nan if optimum is None else optimum
        row = measure_plain(problem, rule=rule, optimum=known_optimum, **options)
    else:
        solution = solve(problem, method, rule, **options)
        row = {
            "status": "rescued" if solution._is_rescued else str(solution.status),
            "iterations": solution.iterations,
            "evaluations": sum(record.evaluations for record in solution.trace),
            "objective": solution.objective,
            "gap": solution.gap / max(1, abs(solution.objective)),
            "seconds": solution.time,
            "step_seconds": sum(record.step_time for record in solution.trace),
        }
    if optimum is not None:
        row["relative_error"] = relative_error(row["objective"], optimum)
    return labels | row


def size_of(problem: Problem) -> dict[str, int]:
    """m and n. As in the barrier function, each finite bound counts as one more inequality."""
    return {"m": problem.m + int(np.isfinite([problem.lb, problem.ub]).sum()), "n": problem.n}


def compare(
    problems: Iterable[Problem], rules: Rules, executor: Executor | None = None, **options: Any
) -> pd.DataFrame:
    """Kept only for released programs: `run_rules`, but with the number of rows of A in the column `m`."""
    cases = (problem_case(problem, listed_size={"m": problem.m}) for problem in problems)
    return run_rules(cases, rules, executor, **options)


def iterates_of(problem: Problem, rule: str | StepRule, **options: Any) -> list[Iterate]:
    """Every iterate of the run that `run_rules` makes with these options."""
    iterates: list[Iterate] = []
    run_rules([problem], {"": rule}, callback=iterates.append, **options)
    return iterates


def mf_against_ls(case: Case | Problem, search: StepRule, **options: Any) -> Row:
    """Run MF, and `search` as LS. The options of `run_rules` must include `optimum`.

    Returns:
        One row. `MF` is that rule's number of iterations, `MF_error` its relative error in the objective,
        and `MF_status` its status. The same three follow for `LS`.
    """
    row: Row = {}
    for run in run_rules([case], {"MF": "MF", "LS": search}, **options).to_dict("records"):
        name = run["rule"]
        row[name] = run["iterations"]
        row[f"{name}_error"] = run["relative_error"]
        row[f"{name}_status"] = run["status"]
    return row


def winner(row: Any) -> str:
    """Which rule took fewer iterations in a row of `mf_against_ls`. "neither" if a run is not optimal."""
    if not row["MF_status"] == row["LS_status"] == "optimal":
        return "neither"
    if row["MF"] == row["LS"]:
        return "tie"
    return "MF" if row["MF"] < row["LS"] else "LS"


def named(rules: Rules) -> dict[str, str | StepRule]:
    """A dictionary of the rules by name, without duplicates. A mapping keeps the names that it has.

    If functions from several files have the same name, each is called `file:function`. Any other
    rules with the same name are numbered.
    """
    if isinstance(rules, Mapping):
        return dict(rules)
    given = [rules] if isinstance(rules, str) or callable(rules) else rules
    distinct = list({_identity(rule): rule for rule in given}.values())
    plain_names = [rule_name(rule) for rule in distinct]
    found: dict[str, str | StepRule] = {}
    for name, rule in zip(plain_names, distinct, strict=True):
        rule = name if isinstance(rule, str) else rule
        if plain_names.count(name) > 1:
            name = getattr(rule, "source", name)
        found[f"{name} {len(found) + 1}" if name in found else name] = rule
    return found


def _identity(rule: str | StepRule) -> Any:
    """A key that is equal for a name and its alias, and for a function that was loaded twice from a file."""
    if isinstance(rule, str):
        return id(find_rule(rule))
    return (rule.source, kind_of(rule)) if hasattr(rule, "source") else id(rule)


def watch(problem: Problem, rule: str | StepRule, **options: Any) -> tuple[Solution, list[Iterate]]:
    """Run the safeguarded barrier method, `solve(method="barrier")`. Return its solution and its iterates."""
    iterates: list[Iterate] = []
    return solve(problem, "barrier", rule, callback=iterates.append, **options), iterates


def true_optimum(problem: Problem) -> float:
    """The optimal objective, to measure errors against. It is NaN if `solve` cannot verify an optimum."""
    solution = solve(problem, rtol=OPTIMUM_RTOL)
    return solution.objective if solution.status == "optimal" else math.nan


@lru_cache
def example_optimum(name: str, m: int) -> float:
    """The `true_optimum` of one of the paper's examples. It is computed once for each size."""
    return true_optimum(example_case(name, m, safeguarded=True).build())


def barrier_function(problem: Problem, x: np.ndarray, r: float) -> float:
    """q_r(x), computed from its definition. It is infinite unless x is strictly feasible."""
    s = np.concatenate([problem.A @ x - problem.b, x - problem.lb, problem.ub - x])
    return problem.objective(x) - r * np.log(s[s < np.inf]).sum() if (s > 0).all() else np.inf


def process_pool() -> Executor:
    """An executor with a process for each core. Small solves are no faster in threads, so it uses processes.

    In a program that is limited to one thread, as each job of `qpmf reproduce` is, it has a single worker.
    """
    if os.environ.get("OMP_NUM_THREADS") == "1":
        return ThreadPoolExecutor(1)
    count = min(usable_cores(), MAX_PROCESSES)
    return ProcessPoolExecutor(count, get_context("spawn"), initializer=_use_one_thread)


two_processes = process_pool  # kept only for released programs


def _use_one_thread() -> None:
    os.environ.update(ONE_THREAD)  # for the libraries that threadpoolctl does not know, or that load later
    threadpool_limits(1)


def geometric_mean(values: Any, shift: float = 0.0) -> float:
    """The geometric mean of `values + shift`, less `shift`. A shift reduces the weight of small values."""
    return float(np.exp(np.log(np.asarray(values, dtype=float) + shift).mean()) - shift)
