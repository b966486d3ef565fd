"""Sequences of related problems, which each solver solves in turn by updating its data."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from qpmf.problem import Problem
from qpmf.solver import solve
from qpmf.study.benchmark.cases import control, portfolio, svm
from qpmf.study.cases import Case, problem_case

STEPS = 30


def frontier(assets: int) -> list[Problem]:
    """The efficient frontier: the weight of the return grows tenfold."""
    problem = portfolio(assets)
    return [problem._updated({"c": weight * problem.c}) for weight in np.geomspace(1, 10, STEPS)]


def svm_path(points: int) -> list[Problem]:
    """A support-vector machine, as its penalty C grows tenfold."""
    problem = svm(points)
    return [problem._updated({"ub": C}) for C in np.geomspace(1, 10, STEPS)]


def tracking(horizon: int) -> list[Problem]:
    """Predictive control in a closed loop: each step applies the first input, and the reference moves on."""
    problems = [control(horizon)]
    for time in range(1, STEPS):
        problems.append(control(horizon, time, solve(problems[-1]).x[:8]))
    return problems


def balancing(horizon: int) -> list[Problem]:
    """A small dense controller: a walking robot's jerk keeps its centre of pressure on the foot."""
    dynamics, jerk = np.array([[1, 0.1, 0.005], [0, 1, 0.1], [0, 0, 1]]), np.array([1e-3 / 6, 0.005, 0.1])
    pressure = np.array(
        [np.array([1, 0, -0.08]) @ np.linalg.matrix_power(dynamics, k) for k in range(horizon + 1)]
    )
    lags = np.subtract.outer(np.arange(horizon), np.arange(horizon))
    response, state, problems = np.tril((pressure @ jerk)[lags]), np.zeros(3), []
    for time in range(STEPS):
        foot = 0.1 * (-1.0) ** ((time + np.arange(horizon)) // 8) * (time + np.arange(horizon) >= 8)
        wanted = foot - pressure[1:] @ state
        rows, sides = np.vstack([response, -response]), np.concatenate([wanted, -wanted]) - 0.04
        problems.append(Problem(np.eye(horizon), np.zeros(horizon), rows, sides))
        state = dynamics @ state + jerk * solve(problems[-1]).x[0]
    return problems


SEQUENCES: dict[str, tuple[Callable[[int], list[Problem]], list[int]]] = {
    "walking": (balancing, [16, 48]),
    "tracking": (tracking, [20, 200]),
    "frontier": (frontier, [300, 1000]),
    "SVM path": (svm_path, [300, 1000]),
}


def sequences(largest: int) -> Iterator[Case]:
    """A case for each sequence, at each of its sizes up to `largest`."""
    for name, (build, sizes) in SEQUENCES.items():
        yield from (problem_case(partial(build, size), str(size), name) for size in sizes if size <= largest)
