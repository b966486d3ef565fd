"""Compare MF and LS while one or a few of our settings are varied. `readings/` varies them all at once."""

import math
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from functools import partial
from itertools import product
from time import perf_counter
from typing import Any

import numpy as np
import pandas as pd

from qpmf.paper import RTOL
from qpmf.problem import Problem
from qpmf.problem.arrays import Vector, dense
from qpmf.rules import find_rule
from qpmf.solver import Schedule, solve
from qpmf.study.cases import problem_case
from qpmf.study.one_page import default_start
from qpmf.study.runs import Rules, barrier_function, mf_against_ls, named, run_rules, true_optimum, winner

MAX_ITER = 3000

Setting = tuple[str, dict[str, Any]]  # a label, and options for `run_rules`


def one_at_a_time(problem: Problem, x0: Vector | None = None) -> Iterator[Setting]:
    """Settings that differ from ours in one respect. The key "wolfe" holds the search's constants."""
    yield from _schedules_and_tolerances()
    start = default_start(problem) if x0 is None else x0
    if barrier_function(problem, 10 * start, 1) < np.inf:
        yield "start 10 times as far out", {"x0": 10 * start}
    if (best := solve(problem)).status == "optimal":
        yield "start 99% of the way to x*", {"x0": 0.01 * start + 0.99 * best.x}
    for name, value in (("c1", 0.3), ("c2", 0.1), *(("fraction", fraction) for fraction in (0.99, 0.9, 0.5))):
        yield f"Wolfe's {name} = {value}", {"wolfe": {name: value}}


def _schedules_and_tolerances() -> Iterator[Setting]:
    yield "ours", {}
    for r0 in (1e-2, 1, 1e6):
        yield f"r0 = {r0:g}", {"schedule": Schedule(r0=r0)}
    for reduction in (0.9, 0.5, 0.01):
        yield f"reduction = {reduction}", {"schedule": Schedule(reduction=reduction)}
    for centring in (0.01, 10, 1000):
        yield f"centring = {centring}", {"schedule": Schedule(centring=centring)}
    for reduction in (0.9, 0.5, 0.1):
        yield f"r × {reduction} at every iteration", {"schedule": Schedule(None, reduction, math.inf)}
    for rtol in (1e-1, 1e-2, 1e-4):
        yield f"rtol = {rtol:g}", {"rtol": rtol}


def combinations(problem: Problem) -> Iterator[Setting]:
    """Every combination of a few schedules and tolerances, except those that `one_at_a_time` has."""
    ours = {"schedule": Schedule(), "rtol": RTOL}
    tried = [ours | options for _, options in _schedules_and_tolerances()]
    for r0, reduction, centring, rtol in product(
        (None, 1), (0.9, 0.5, 0.1), (0.25, 10, math.inf), (1e-2, 1e-8)
    ):
        label = f"r0 = {r0 or 'ours'}, reduction = {reduction}, centring = {centring}, rtol = {rtol:g}"
        options = {"schedule": Schedule(r0, reduction, centring), "rtol": rtol}
        if options not in tried:
            yield label, options


def sweep(
    problem: Problem, settings: Any, executor: Executor | None = None, search: str = "wolfe", **shared: Any
) -> pd.DataFrame:
    """Compare MF and LS on one problem under many settings.

    Args:
        problem: The problem.
        settings: `settings(problem)` yields pairs of a label and options, as `one_at_a_time` does.
        executor: A `concurrent.futures.Executor` to spread the runs over.
        search: The rule that serves as LS. A setting that changes Wolfe's `fraction` always uses `wolfe`.
            The default, here and in `step_costs`, is kept only for released programs: pass "LS".
        shared: Options of `run_rules` for every setting, unless the setting overrides them.

    Returns:
        A row of `runs.mf_against_ls` for each setting, with the columns `problem` and `setting`.
    """
    shared = {"max_iter": MAX_ITER, "optimum": true_optimum(problem)} | shared
    chosen = [(label, shared | options) for label, options in settings(problem)]
    return pd.DataFrame((executor.map if executor else map)(partial(_row, problem, search), chosen))


def _row(problem: Problem, search: str, setting: Setting) -> dict[str, Any]:
    label, options = setting
    constants = options.pop("wolfe", {})
    line_search = partial(find_rule("wolfe" if "fraction" in constants else search), **constants)
    return {"problem": problem.name, "setting": label} | mf_against_ls(problem, line_search, **options)


def winners(duels: pd.DataFrame) -> pd.Series:
    """`runs.winner` for each row of a sweep: "MF", "LS", "tie" or "neither"."""
    return pd.Series([winner(row) for row in duels.to_dict("records")], duels.index)


def from_each_r0(
    problem: Problem, values: Sequence[float], rules: Rules, executor: Executor | None = None, **shared: Any
) -> pd.DataFrame:
    """The rows of `run_rules` for each of the `values` of r₀, which the column `r0` holds."""
    rules = named(rules)
    cases = [problem_case(problem, listed_size={"m": problem.m}, schedule=Schedule(r0)) for r0 in values]
    return run_rules(cases, rules, executor, **shared).assign(r0=np.repeat(values, len(rules)))


def step_costs(problem: Problem, search: str = "wolfe", method: str = "barrier") -> pd.DataFrame:
    """The time that MF and a search take, in all and in choosing steps, and an estimate for a naive search.

    Our searches evaluate θ in O(m) operations. The third row estimates the time of one that evaluates q_r or
    its gradient from scratch at each trial, with Q and A as dense matrices, which is the slowest plausible
    implementation. Each evaluation is charged the mean of the times of q_r and of its gradient.
    """
    x = default_start(problem)
    Q, A = dense(problem.Q), dense(problem.A)
    naive = Problem(Q, problem.c, A, problem.b, lb=problem.lb, ub=problem.ub)
    times = []
    for _ in range(15):
        started = perf_counter()
        barrier_function(naive, x, 1.0)
        Q @ x + problem.c - (1 / (A @ x - problem.b)) @ A
        times.append((perf_counter() - started) / 2)
    paper, wolfe = run_rules([problem], {"paper": "paper", search: search}, method=method).to_dict("records")
    extra = wolfe["evaluations"] * float(np.median(times))
    in_full = wolfe | {key: wolfe[key] + extra for key in ("seconds", "step_seconds")}
    runs = pd.DataFrame([paper, wolfe, in_full | {"rule": f"{search}, q_r in full"}])
    return runs[["problem", "rule", "iterations", "evaluations", "seconds", "step_seconds"]]
