"""Run step rules on problems. The tables, the races and the readings all do so through `run_rules`."""

import math
import operator
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor
from copy import deepcopy
from dataclasses import asdict
from functools import partial, update_wrapper
from itertools import islice, pairwise
from time import perf_counter
from types import CellType, FunctionType
from typing import Any

import loky
import numpy as np
import pandas as pd

from qpmf import paper
from qpmf.newton import Breakdown
from qpmf.problem import Problem
from qpmf.problem.arrays import Vector, slacks
from qpmf.ray import Ray
from qpmf.rules import StepRule, checked_step
from qpmf.solution import Iterate
from qpmf.solver import Schedule, solve
from qpmf.study.cases import Case, Options, in_paper_form, problem_case, starting_point
from qpmf.study.parameters import Rules, named

Row = dict[str, Any]

OPTIMUM_RTOL = 1e-12  # the relative accuracy to which `true_optimum` verifies an optimum
# Environment variables that limit BLAS to one thread. More threads speed these solves up very little, and
# make them several times slower when anything else is running.
# The last variable is for Apple's Accelerate, which threadpoolctl cannot limit.
ONE_THREAD = dict.fromkeys(
    ["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"], "1"
)


def run_rules(
    cases: Iterable[Case | Problem], rules: Rules, executor: Executor | None = None, **options: Any
) -> pd.DataFrame:
    """Run each step rule on each problem.

    A rule may remember its last step in an attribute, or in a `nonlocal` or `global` variable, since each run
    has its own copy of those. A list or dictionary that a function refers to is shared, so that the function
    can record what it sees. A rule from a file is loaded again for each run, and shares nothing.

    Args:
        cases: The problems, each a `Problem` or a `Case`.
        rules: Names of step rules, functions of a `Ray` or FILE.py:FUNCTION, or a mapping from labels to
            any of those.
        executor: A `concurrent.futures.Executor` to spread the runs over. Leave it out when times matter.
        options: Options of `qpmf.solve`. Here `method` is "barrier" by default, and may also be "plain",
            which runs `paper.iterates` and takes `x0`, `schedule`, `atol`, `rtol`, `max_iter`, `callback` and
            `next_r`. The further option `optimum` is the true optimal objective, and adds the column
            `relative_error`. If it is NaN, as no optimum could be verified, the status is "unverified".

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
    if executor is None:
        return pd.DataFrame(job() for job in jobs)
    # The wrapper pickles a job with cloudpickle, which can send a function that a notebook defines.
    portable = [loky.wrap_non_picklable_objects(job, keep_wrapper=False) for job in jobs]
    return pd.DataFrame(executor.map(operator.call, portable))


def _jobs(cases: Iterable[Case | Problem], rules: dict[str, StepRule], options: Options) -> Iterator[partial]:
    """A call of `_run` for each case and rule. Each case is loaded once."""
    for given in cases:
        case = given if isinstance(given, Case) else problem_case(given)
        problem, own_options = case.load()
        for name, rule in rules.items():
            labels = {"problem": case.name, **size_of(problem), **case.listed_size, "rule": name}
            yield partial(_run, labels, problem, rule, **options | own_options)


def _run(
    labels: Row,
    problem: Problem,
    rule: StepRule,
    method: str = "barrier",
    optimum: float | None = None,
    **options: Any,
) -> Row:
    """One run, as a row that begins with the labels."""
    if method == "plain":
        row = _run_plain(problem, own_copy(rule), math.nan if optimum is None else optimum, **options)
    else:
        solution = solve(problem, method, own_copy(rule), **options)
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
        row["status"] = "unverified" if math.isnan(optimum) else row["status"]
    return labels | row


def own_copy(function: Any) -> Any:
    """A copy of a rule or a `next_r` for one run, so that what it remembers does not reach the next run."""
    if not isinstance(function, FunctionType):
        return deepcopy(function)
    # `deepcopy` returns a function as it is. So make one with the same code, and its own variables.
    variables = tuple(CellType(cell.cell_contents) for cell in function.__closure__ or ())
    twin = FunctionType(function.__code__, dict(function.__globals__), None, function.__defaults__, variables)
    twin.__kwdefaults__ = function.__kwdefaults__
    return update_wrapper(twin, function)


def _run_plain(
    problem: Problem,
    rule: StepRule,
    optimum: float,
    x0: Vector | None = None,
    schedule: Schedule | None = None,
    atol: float = paper.ATOL,
    rtol: float = paper.RTOL,
    max_iter: int = paper.MAX_ITER,
    callback: Callable[[Iterate], object] | None = None,
    next_r: paper.NextR | None = None,
) -> Row:
    """Time one run of `paper.iterates`, apart from the search for a start, and check its answer.

    Whichever `next_r` stops the run, the answer must be within the tolerance atol + rtol·|objective|, as
    shown by its duality gap or by its distance from `optimum`. A distance that is within the uncertainty of
    `optimum` passes any tolerance, since rounding error hides a smaller one. The status is one of these:

    - "optimal": the run stopped within the tolerance.
    - "stopped": it stopped, but is not known to be within the tolerance.
    - "iteration_limit": it had not stopped after `max_iter` iterations.
    - "stalled": rounding error ruined the Newton direction, or the iterates diverged.
    """
    form = in_paper_form(problem)
    x0 = starting_point(problem) if x0 is None else x0
    settings: Options = asdict(schedule or Schedule()) | {
        "rtol": rtol,
        "atol": atol,
        "next_r": own_copy(next_r),
    }
    steps: list[Iterate] = []
    step_seconds, evaluations = 0.0, 0

    def timed(ray: Ray) -> float:
        nonlocal step_seconds, evaluations
        asked = perf_counter()
        alpha = checked_step(rule, ray)
        step_seconds += perf_counter() - asked
        evaluations += ray.evaluations
        return alpha

    started = perf_counter()
    try:
        for step in islice(paper.iterates(form.Q, form.c, form.A, form.b, x0, timed, **settings), max_iter):
            steps.append(step)
            if callback:
                callback(step)
        status = "iteration_limit" if len(steps) == max_iter else "stopped"
    except Breakdown:
        status = "stalled"
    seconds = perf_counter() - started

    x, gap = _answer(form, steps) if steps else (x0, math.inf)
    objective = problem.objective(x)
    tolerance = atol + rtol * abs(form.objective(x))
    error, uncertainty = abs(objective - optimum), paper.ATOL + OPTIMUM_RTOL * abs(optimum)
    is_certified = gap <= tolerance and not error - uncertainty > tolerance
    # Our own stopping test may be met at the very last iteration that max_iter allows.
    has_stopped = status == "stopped" or (is_certified and next_r is None)
    if has_stopped and (is_certified or error <= max(tolerance - uncertainty, uncertainty)):
        status = "optimal"
    return {
        "status": status,
        "iterations": len(steps),
        "evaluations": evaluations,
        "objective": objective,
        "gap": gap / max(1, abs(objective)),
        "seconds": seconds,
        "step_seconds": step_seconds,
    }


def _answer(form: Problem, steps: list[Iterate]) -> tuple[Vector, float]:
    """The run's final point and its duality gap, which is infinite unless it is primal and dual feasible.

    The point is the last x + d if that is feasible, and otherwise the point that the last step reached.
    """
    last = steps[-1]
    if (last.ray.y < -1).any():
        return last.x + last.alpha * last.d, math.inf

    Q, c, A, b = form.Q, form.c, form.A, form.b
    s, A_absolute = A @ steps[0].x - b, abs(A)
    for step, after in pairwise(steps):  # update the slacks exactly as the run did
        s = slacks(A, A_absolute, b, after.x, carried=s * (1 + step.alpha * step.ray.y))
    x, y = last.x + last.d, last.ray.y
    z = last.r * (1 - y) / s
    terms = abs(Q) @ (abs(x) + abs(last.d)) + abs(c)
    is_dual_feasible = (z >= 0).all() and (abs(Q @ x + c - z @ A) <= paper.RTOL * terms).all()
    return x, float(s * (1 + y) @ z) if is_dual_feasible else math.inf


def size_of(problem: Problem) -> dict[str, int]:
    """m and n. As in the barrier function, each finite bound counts as one more inequality."""
    return {"m": problem.m + int(np.isfinite([problem.lb, problem.ub]).sum()), "n": problem.n}


def iterates_of(problem: Problem, rule: str | StepRule, **options: Any) -> list[Iterate]:
    """Every iterate of the run that `run_rules` makes with these options."""
    iterates: list[Iterate] = []
    run_rules([problem], {"": rule}, callback=iterates.append, **options)
    return iterates


def true_optimum(problem: Problem) -> float:
    """The optimal objective, to measure errors against. It is NaN if `solve` cannot verify an optimum."""
    solution = solve(problem, rtol=OPTIMUM_RTOL)
    return solution.objective if solution.status == "optimal" else math.nan


def relative_error(objective: Any, optimum: float) -> Any:
    """|objective − optimum| over max(1, |optimum|)."""
    return abs(objective - optimum) / max(1, abs(optimum))


def process_pool() -> Executor:
    """An executor with a single-threaded process for each core. Small solves are no faster in threads."""
    return loky.get_reusable_executor(env=ONE_THREAD)


def geometric_mean(values: Any, shift: float = 0.0) -> float:
    """The geometric mean of `values + shift`, less `shift`. A shift reduces the weight of small values."""
    return float(np.exp(np.log(np.asarray(values, dtype=float) + shift).mean()) - shift)
