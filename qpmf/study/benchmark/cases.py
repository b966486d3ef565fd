"""The problems of the benchmark: generated families, and folders of files."""

from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from qpmf._internal.paths import expanded, problem_files
from qpmf.examples import example
from qpmf.formats import read
from qpmf.problem import Problem
from qpmf.study.cases import Case, problem_case


def portfolio(assets: int) -> Problem:
    """Markowitz's long-only portfolio, with a dense covariance from 20 factors and specific risks."""
    random = np.random.default_rng(0)
    exposures = random.standard_normal((assets, 20))
    covariance = exposures @ exposures.T / 20 + np.diag(random.uniform(0.1, 1, assets))
    return Problem(covariance, -random.uniform(0, 0.1, assets), A_eq=np.ones(assets), b_eq=1, lb=0)


def svm(points: int) -> Problem:
    """The dual of a support-vector machine with a Gaussian kernel, on two overlapping clouds."""
    labels = np.resize([1.0, -1.0], points)
    X = np.random.default_rng(0).standard_normal((points, 10)) + 0.3 * labels[:, None]
    squares = (X * X).sum(axis=1)
    kernel = np.exp((2 * X @ X.T - squares - squares[:, None]) / 10)
    return Problem(kernel * np.outer(labels, labels), -np.ones(points), A_eq=labels, b_eq=0, lb=0, ub=1)


def control(horizon: int, time: int = 0, state: ArrayLike = (0,) * 8) -> Problem:
    """Make a stable linear system with 8 states and 4 bounded inputs follow a reference signal.

    The plan covers `horizon` steps, and begins at this `time` in this `state`.
    """
    random = np.random.default_rng(0)
    dynamics, inputs = 0.95 * np.linalg.qr(random.standard_normal((8, 8)))[0], random.standard_normal((8, 4))
    now, before = sp.eye_array(horizon), sp.eye_array(horizon, k=-1)
    # Each stage holds its 8 states, then the 4 inputs that lead to them.
    stage, carried = np.hstack([np.eye(8), -inputs]), np.pad(dynamics, ((0, 0), (0, 4)))
    motion = sp.kron(now, stage) - sp.kron(before, carried)
    drift = np.pad(dynamics @ np.asarray(state), (0, 8 * horizon - 8))
    reference = np.sin(np.outer(time + np.arange(horizon), random.uniform(0.05, 0.5, 8)))
    weights, limit = np.tile(np.repeat([[1, 0.1], [np.inf, 0.1]], [8, 4], axis=1), horizon)
    c = np.pad(-reference, ((0, 0), (0, 4))).ravel()
    return Problem(sp.diags_array(weights), c, A_eq=motion, b_eq=drift, lb=-limit, ub=limit)


FAMILIES: dict[str, tuple[Callable[[int], Problem], list[int]]] = {  # how to build one, and the full sizes
    "Example 4.1": (partial(example, "4.1"), [15, 150, 500, 1500]),
    "Example 4.2": (partial(example, "4.2"), [15, 150, 1500, 15_000]),
    "Example 4.3": (partial(example, "4.3"), [15, 150, 1500, 15_000, 150_000]),
    "Example 4.4+": (partial(example, "4.4+"), [15, 150, 500, 1500]),
    "portfolio": (portfolio, [20, 200, 700, 2000]),
    "SVM": (svm, [20, 200, 700, 2000]),
    "control": (control, [10, 100, 1000, 10_000]),
}


def generated(families: Iterable[str], largest: int) -> list[Case]:
    """The families at each of their sizes up to `largest`."""
    return [
        problem_case(partial(FAMILIES[family][0], size), str(size), group=family)
        for family in families
        for size in FAMILIES[family][1]
        if size <= largest
    ]


def in_folder(folder: str | Path) -> list[Case]:
    """Every problem file in a folder, as a group with the folder's name."""
    folder = expanded(folder).resolve()
    return [problem_case(partial(read, path), path.name, group=folder.name) for path in problem_files(folder)]
