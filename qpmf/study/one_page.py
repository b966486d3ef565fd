"""Run the one-page method, `paper.iterates`, on a Problem, and check the answer that it gives."""

import math
from collections.abc import Callable
from dataclasses import asdict
from itertools import islice, pairwise
from time import perf_counter
from typing import Any

import numpy as np

from qpmf import paper
from qpmf.newton import Breakdown
from qpmf.problem import Problem
from qpmf.problem.arrays import Vector, slacks
from qpmf.ray import Ray
from qpmf.rules import StepRule, checked_step, find_rule
from qpmf.solution import Iterate
from qpmf.solver import Schedule
from qpmf.solver.barrier import interior_point
from qpmf.study.elimination import all_inequalities

OPTIMUM_RTOL = 1e-12  # the relative accuracy to which `runs.true_optimum` verifies an optimum


@np.errstate(all="ignore")  # as in `qpmf.solve`, which uses the same search
def default_start(problem: Problem) -> Vector:
    """Our start: the point of least norm whose slacks are all at least 1, or else any strictly feasible one.

    With A = [I I] and b ≥ 0, as in the paper's examples, that is xᵢ = xₘ₊ᵢ = (bᵢ + 1)/2.
    """
    x0 = None if len(problem.b_eq) else interior_point(problem, deadline=math.inf)
    if x0 is None:
        raise ValueError(f"{problem.name or 'the problem'} has no strictly feasible point to start from")
    return x0


def in_paper_form(problem: Problem) -> Problem:
    """The same problem in the form: minimise ½xᵀQx + cᵀx subject to Ax ≥ b. Bounds become rows of A."""
    if len(problem.b_eq):
        raise ValueError(f"{problem.name or 'the problem'} has equalities, which the paper's method lacks")
    has_only_rows = np.isfinite(problem.b).all() and not np.isfinite([problem.lb, problem.ub]).any()
    if has_only_rows and not (problem.constant or problem.maximize):
        return problem
    return Problem(problem.Q, problem.c, *all_inequalities(problem), name=problem.name)


def measure_plain(
    problem: Problem,
    x0: Vector | None = None,
    rule: str | StepRule = "paper",
    rtol: float = paper.RTOL,
    schedule: Schedule | None = None,
    max_iter: int = paper.MAX_ITER,
    callback: Callable[[Iterate], object] | None = None,
    atol: float = paper.ATOL,
    next_r: paper.NextR | None = None,
    optimum: float = math.nan,
) -> dict[str, Any]:
    """Time one run of `paper.iterates`, and check its answer. `run_rules(method="plain")` calls this.

    Whichever `next_r` stops the run, the answer must be within the tolerance atol + rtol·|objective|,
    as shown by its duality gap or by its distance from `optimum`.

    Args:
        problem: A problem without equalities.
        x0: A strictly feasible point. By default it is our start, and the time to find it is not counted.
        rule: The step rule.
        rtol: The relative tolerance.
        schedule: The first value of r, and how r is lowered.
        max_iter: The limit on the number of iterations.
        callback: A function to call with each `Iterate`.
        atol: The absolute tolerance.
        next_r: A replacement for our update of r and our stopping test, as in `paper.iterates`.
        optimum: The optimal objective, if it is known and verified.

    Returns:
        The measurements in a row of `run_rules`. The status is one of these:

        - "optimal": the run stopped within the tolerance.
        - "stopped": it stopped, but is not known to be within the tolerance.
        - "iteration_limit": it had not stopped after `max_iter` iterations.
        - "stalled": rounding error ruined the Newton direction, or the iterates diverged.

    Raises:
        ValueError: If the problem has equalities or no strictly feasible point, or a setting is invalid.
    """
    x0 = default_start(problem) if x0 is None else x0
    form, step_rule = in_paper_form(problem), find_rule(rule)
    settings: dict[str, Any] = asdict(schedule or Schedule()) | {"rtol": rtol, "atol": atol, "next_r": next_r}
    steps: list[Iterate] = []
    step_seconds, evaluations = 0.0, 0

    def timed(ray: Ray) -> float:
        nonlocal step_seconds, evaluations
        asked = perf_counter()
        alpha = checked_step(step_rule, ray)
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
    if has_stopped and (is_certified or error + uncertainty <= tolerance):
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


def relative_error(objective: Any, optimum: float) -> Any:
    """|objective − optimum| over max(1, |optimum|)."""
    return abs(objective - optimum) / max(1, abs(optimum))


def _answer(form: Problem, steps: list[Iterate]) -> tuple[Vector, float]:
    """The run's final point and its duality gap, which is infinite unless it is primal and dual feasible.

    The point is the last x + d if that is feasible, and otherwise the point that the last step reached.
    """
    last = steps[-1]
    if (last.ray.y < -1).any():
        return last.x + last.alpha * last.d, math.inf

    Q, c, A, b = form.Q, form.c, form.A, form.b
    s = A @ steps[0].x - b
    for step, after in pairwise(steps):  # update the slacks exactly as the run did
        s = slacks(A, b, after.x, carried=s * (1 + step.alpha * step.ray.y))
    x, y = last.x + last.d, last.ray.y
    z = last.r * (1 - y) / s
    terms = abs(Q) @ (abs(x) + abs(last.d)) + abs(c)
    is_dual_feasible = (z >= 0).all() and (abs(Q @ x + c - z @ A) <= paper.RTOL * terms).all()
    return x, float(s * (1 + y) @ z) if is_dual_feasible else math.inf
