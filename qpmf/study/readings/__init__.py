"""Readings of the paper's missing algorithm box: the choices, a seeded sample, and MF against LS under each.

A reading is one value for each choice in `CHOICES`. Notebook 6 gives the reasons for those values.
`experiments.py` has the long runs, `fit.py` sets counts against the printed ones, and `figure.py` draws them.
"""

import math
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from qpmf.majorants import paper_step
from qpmf.newton import Breakdown
from qpmf.paper import NextR
from qpmf.problem import Problem
from qpmf.problem.matrices import Vector
from qpmf.ray import Ray, find_root, newton_step
from qpmf.rules import StepRule
from qpmf.searches import textbook_step
from qpmf.solution import Iterate
from qpmf.solver import Schedule
from qpmf.study.one_page import measure_plain, relative_error
from qpmf.study.runs import true_optimum
from qpmf.study.tables import example_and_start

MAX_ITER = 3000
# Below this value of −θ′(0), every step at a fixed r lowers it further, unless rounding error prevents that.
CONTRACTING = 1e-4


def _changes_q_little(problem: Problem, iterate: Iterate) -> bool:
    change = problem.objective(iterate.x + iterate.alpha * iterate.d) - problem.objective(iterate.x)
    return abs(change) < problem.m * iterate.r


TESTS: dict[str, Callable[[Problem, Iterate], bool]] = {
    "always": lambda _, iterate: True,
    "|Δq| < m·r": _changes_q_little,
    "‖y‖ < 1": lambda _, iterate: iterate.ray.norm < 1,
    "λ² < 1/4": lambda _, iterate: -iterate.ray.slope < 1 / 4,
    "λ² < 1e-6": lambda _, iterate: -iterate.ray.slope < 1e-6,
    "λ² < 1e-10": lambda _, iterate: -iterate.ray.slope < 1e-10,
}
CHOICES: dict[str, list[Any]] = {
    "slack": [1e-6, 0.01, 1.0, 100.0],
    "r0": [0.001, 1.0, 1000.0, "ours"],
    "reduction": [0.01, 0.1, 0.5, 0.9],
    "lower_when": ["always", "|Δq| < m·r", "‖y‖ < 1", "λ² < 1/4", "λ² < 1e-6"],
    "tolerance": ["absolute 0.1", "absolute 1e-4", "relative 1e-4", "relative 1e-8"],
    "stop_when": ["as for r", "λ² < 1/4", "λ² < 1e-6"],
    "first_trial": [1.0, 0.5, 0.1, 0.01],
    "c2": [0.1, 0.5, 0.9, 0.99],
}


class Reading(NamedTuple):
    """One way to fill the algorithm box. λ² is −θ′(0)."""

    slack: float  # of every row at the start, which has xᵢ = xₘ₊ᵢ
    r0: float | str  # "ours" is max(1, |q(x₀)|/m)
    reduction: float
    lower_when: str  # r is multiplied by `reduction` at each iterate that passes this test of `TESTS`,
    tolerance: str  # until m·r is at most this, such as "absolute 0.1", or "relative 1e-4" of |q|.
    stop_when: str  # The run then stops at the first iterate that passes this test.
    first_trial: float  # of Wolfe's search
    c2: float  # of Wolfe's curvature condition


def draw_readings(count: int, seed: int = 0) -> list[Reading]:
    """Each choice is drawn uniformly and independently. A smaller sample is the start of a larger one."""
    random = np.random.default_rng(seed)
    return [
        Reading(**{name: values[random.integers(len(values))] for name, values in CHOICES.items()})
        for _ in range(count)
    ]


def duel(name: str, m: int, reading: Reading, max_iter: int = MAX_ITER) -> dict[str, Any]:
    """MF and LS on an example under one reading: the counts, statuses and true errors, and the winner.

    A status is one of `measure_plain`'s. "stalled" is a failure of the arithmetic, "iteration_limit" one
    of the step rule, and "stopped" one of the reading's own stop. Each makes the winner "neither".
    """
    problem, x0 = example_and_start(name, m, partial(_start, reading.slack))
    optimum = _optimum(name, m)
    schedule = Schedule(None if reading.r0 == "ours" else float(reading.r0))
    atol, rtol = _tolerances(reading)
    search = partial(textbook_step, c2=reading.c2, first_trial=reading.first_trial)

    options: dict[str, Any] = {"schedule": schedule, "atol": atol, "rtol": rtol, "max_iter": max_iter}
    rules: dict[str, StepRule] = {"MF": paper_step, "LS": search}

    row = {"example": name, "m": m, **reading._asdict()}
    for label, rule in rules.items():
        run = measure_plain(problem, x0, rule, next_r=_next_r(reading), optimum=optimum, **options)
        row[label] = run["iterations"]
        row[f"{label}_status"] = run["status"]
        row[f"{label}_error"] = relative_error(run["objective"], optimum)
    return row | {"winner": _winner(row)}


def shortest_wolfe_step(ray: Ray, c2: float = 0.9) -> float:
    """The least α that meets Wolfe's conditions, which is where θ′(α) = c2·θ′(0)."""
    guess = newton_step(ray)
    if ray.slope >= 0:
        return guess
    return find_root(lambda alpha: ray.derivative(alpha) - c2 * ray.slope, guess) or guess


def _start(slack: float, problem: Problem) -> Vector:
    return np.tile(problem.b + slack, 2) / 2


def _next_r(reading: Reading) -> NextR:
    """The reading's update of r and its stop, for one run."""
    atol, rtol = _tolerances(reading)
    may_lower = TESTS[reading.lower_when]
    may_stop = may_lower if reading.stop_when == "as for r" else TESTS[reading.stop_when]
    last_decrement = math.inf  # λ² of the last iterate, if it had the same r

    def next_r(problem: Problem, iterate: Iterate) -> float | None:
        nonlocal last_decrement
        is_small_enough = problem.m * iterate.r <= atol + rtol * abs(problem.objective(iterate.x))
        if is_small_enough and may_stop(problem, iterate):
            return None
        if not is_small_enough and may_lower(problem, iterate):
            last_decrement = math.inf
            return reading.reduction * iterate.r
        if last_decrement < CONTRACTING and -iterate.ray.slope >= last_decrement:
            raise Breakdown("rounding error keeps the point from being centred any better")
        last_decrement = -iterate.ray.slope
        return iterate.r

    return next_r


def _tolerances(reading: Reading) -> tuple[float, float]:
    kind, size = reading.tolerance.split()
    return (float(size), 0.0) if kind == "absolute" else (0.0, float(size))


@lru_cache
def _optimum(name: str, m: int) -> float:
    return true_optimum(example_and_start(name, m)[0])


def _winner(row: dict[str, Any]) -> str:
    if not row["MF_status"] == row["LS_status"] == "optimal":
        return "neither"
    if row["MF"] == row["LS"]:
        return "tie"
    return "MF" if row["MF"] < row["LS"] else "LS"
