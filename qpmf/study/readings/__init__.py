"""Compare MF and LS under many *readings*: ways to fill in the algorithm box, which our copy lacks.

A reading has one value for each choice in `CHOICES`. Notebook 6 gives the reasons for those values.
`experiments.py` has the long runs, `fit.py` compares their iteration counts with the printed ones, and
`figure.py` draws them.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from qpmf.newton import Breakdown
from qpmf.paper import NextR
from qpmf.problem import Problem
from qpmf.problem.arrays import Vector
from qpmf.ray import Ray, find_root, newton_step
from qpmf.searches import textbook_step
from qpmf.solution import Iterate
from qpmf.solver import Schedule
from qpmf.study.cases import example_case
from qpmf.study.runs import example_optimum, mf_against_ls, winner

MAX_ITER = 3000
# Once λ² = −θ′(0) is below this, every step at a fixed r lowers it further, in exact arithmetic.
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
    """One way to fill in the algorithm box. The tests are keys of `TESTS`, in which λ² is −θ′(0).

    Attributes:
        slack: The slack of every constraint at the start, which has xᵢ = xₘ₊ᵢ.
        r0: The first r, or "ours" for max(1, |q(x₀)|/m).
        reduction: The factor by which r is multiplied.
        lower_when: The test that an iterate must pass for r to be lowered.
        tolerance: r is lowered until m·r is at most this: "absolute 0.1", say, or "relative 1e-4" (to |q|).
        stop_when: After that, the run stops at the first iterate that passes this test.
        first_trial: The first step length that Wolfe's search tries.
        c2: The constant in Wolfe's curvature condition.
    """

    slack: float
    r0: float | str
    reduction: float
    lower_when: str
    tolerance: str
    stop_when: str
    first_trial: float
    c2: float


def draw_readings(count: int, seed: int = 0) -> list[Reading]:
    """Draw each choice uniformly and independently. With one seed, a larger sample extends a smaller one."""
    random = np.random.default_rng(seed)
    return [
        Reading(**{name: values[random.integers(len(values))] for name, values in CHOICES.items()})
        for _ in range(count)
    ]


def run_reading(name: str, m: int, reading: Reading, max_iter: int = MAX_ITER) -> dict[str, Any]:
    """Run MF and LS on one of the paper's examples under one reading.

    Args:
        name: The example, such as "4.3".
        m: Its number of constraints.
        reading: The settings.
        max_iter: The limit on each run's iterations.

    Returns:
        A row with the example, the reading, the results of `runs.mf_against_ls`, and the `winner`. That is
        "neither" unless both runs are optimal. The status "stalled" is a failure of the arithmetic,
        "iteration_limit" is a failure of the step rule, and "stopped" means that the reading's own stopping
        test ended the run too early.
    """
    atol, rtol = _tolerances(reading)
    row = mf_against_ls(
        example_case(name, m, partial(_start, reading.slack)),
        search=partial(textbook_step, c2=reading.c2, first_trial=reading.first_trial),
        schedule=Schedule(None if reading.r0 == "ours" else float(reading.r0)),
        next_r=_next_r(reading),
        atol=atol,
        rtol=rtol,
        max_iter=max_iter,
        optimum=example_optimum(name, m),
    )
    return {"example": name, "m": m, **reading._asdict(), **row, "winner": winner(row)}


def shortest_wolfe_step(ray: Ray, c2: float = 0.9) -> float:
    """The smallest α that meets Wolfe's conditions, which is where θ′(α) = c2·θ′(0)."""
    guess = newton_step(ray)
    if ray.slope >= 0:
        return guess
    return find_root(lambda alpha: ray.derivative(alpha) - c2 * ray.slope, guess) or guess


def _start(slack: float, problem: Problem) -> Vector:
    return np.tile(problem.b + slack, 2) / 2


def _next_r(reading: Reading) -> NextR:
    """The reading's update of r and its stopping test, as a `next_r` for `paper.iterates`."""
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
        is_first = iterate.iteration == 1  # then `last_decrement` is from another run
        if not is_first and last_decrement < CONTRACTING and -iterate.ray.slope >= last_decrement:
            raise Breakdown("rounding error keeps the point from being centred any better")
        last_decrement = -iterate.ray.slope
        return iterate.r

    return next_r


def _tolerances(reading: Reading) -> tuple[float, float]:
    kind, size = reading.tolerance.split()
    return (float(size), 0.0) if kind == "absolute" else (0.0, float(size))
