"""Run step rules on problems, and collect what happened."""

import math
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager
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
from qpmf.study.machine import ONE_THREAD, usable_cores
from qpmf.study.one_page import OPTIMUM_RTOL, measure_plain

MAX_PROCESSES = 61  # Windows allows a pool no more

Rules = Iterable[str | StepRule] | Mapping[str, str | StepRule]


def named(rules: Rules) -> dict[str, str | StepRule]:
    """Rules by name, each once. A mapping names them itself.

    Rules of one name from several files go by `file:function`. Other namesakes are numbered.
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
    """A name and its alias are one rule, and so are two loadings of one function from a file."""
    if isinstance(rule, str):
        return id(find_rule(rule))
    return (rule.source, kind_of(rule)) if hasattr(rule, "source") else id(rule)


def watch(problem: Problem, rule: str | StepRule, **options: Any) -> tuple[Solution, list[Iterate]]:
    """Run the safeguarded barrier method, `solve(method="barrier")`, and keep every iterate."""
    iterates: list[Iterate] = []
    return solve(problem, "barrier", rule, callback=iterates.append, **options), iterates


def true_optimum(problem: Problem) -> float:
    """The optimal objective, to measure errors against. NaN if there is none, or none could be verified."""
    solution = solve(problem, rtol=OPTIMUM_RTOL)
    return solution.objective if solution.status == "optimal" else math.nan


def barrier_function(problem: Problem, x: np.ndarray, r: float) -> float:
    """q_r(x), straight from its definition."""
    s = np.concatenate([problem.A @ x - problem.b, x - problem.lb, problem.ub - x])
    return problem.objective(x) - r * np.log(s[s < np.inf]).sum() if (s > 0).all() else np.inf


def measure(problem: Problem, name: str, options: dict[str, Any]) -> dict[str, Any]:
    """One run, as a row of a table. `gap` is the duality gap over max(1, |objective|).

    `options` go to `solve`, or to `measure_plain` if the method is "plain", which means `paper.iterates`.
    A run that gave up is "rescued", not "optimal", even if the solver then found the optimum another way.
    """
    row = {"problem": problem.name, "m": problem.m, "n": problem.n, "rule": name}
    if options.get("method") == "plain":
        rest = {key: value for key, value in options.items() if key not in ("method", "step")}
        return row | measure_plain(problem, rule=options["step"], **rest)
    solution = solve(problem, **options)
    return row | {
        "status": "rescued" if solution._is_rescued else str(solution.status),
        "iterations": solution.iterations,
        "evaluations": sum(row.evaluations for row in solution.trace),
        "objective": solution.objective,
        "gap": solution.gap / max(1, abs(solution.objective)),
        "seconds": solution.time,
        "step_seconds": sum(row.step_time for row in solution.trace),
    }


def iterates_of(problem: Problem, rule: str | StepRule, **options: Any) -> list[Iterate]:
    """Every iterate of the run that `compare` would make with these options."""
    iterates: list[Iterate] = []
    measure(problem, "", {"method": "barrier", **options, "step": rule, "callback": iterates.append})
    return iterates


def compare(
    problems: Iterable[Problem], rules: Rules, executor: Executor | None = None, **options: Any
) -> pd.DataFrame:
    """A row for each problem and rule. `options` go to `solve`; the method is the barrier's by default.

    Any `concurrent.futures.Executor` spreads the solves. Leave it out when the seconds matter.
    """
    by_name = named(rules)
    jobs = (
        (problem, name, {"method": "barrier", **options, "step": rule})
        for problem in problems
        for name, rule in by_name.items()
    )
    if executor is None:
        return pd.DataFrame(measure(*job) for job in jobs)
    with queued(executor, measure, jobs) as futures:
        return pd.DataFrame(future.result() for future in futures)


@contextmanager
def queued(executor: Executor, function: Callable[..., Any], jobs: Iterable[tuple]) -> Iterator[list[Future]]:
    """Submit `function(*job)` for each job. On leaving, cancel those that have not started.

    An executor that is shut down waits for its whole queue, so an interruption would seem to do nothing.
    """
    futures: list[Future] = []
    try:
        for job in jobs:
            futures.append(executor.submit(function, *job))
        yield futures
    finally:
        for future in futures:
            future.cancel()


def process_pool() -> Executor:
    """An executor with a process for each core. Small solves gain from processes, but not from threads.

    A program that was given one core, as each job of `qpmf reproduce` is, keeps to it.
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
    return float(np.exp(np.log(np.asarray(values, dtype=float) + shift).mean()) - shift)
