"""The small example problem that the tests of the file formats read and write."""

import numpy as np

from qpmf.problem.arrays import dense

BAKERY = {
    "Q": [[2, 1, 0], [1, 4, 0], [0, 0, 0]],
    "c": [-3, -8, 0],
    "A": [[-2, 0, 0], [1, 1, 0], [2, 0, 0]],
    "b": [-10, 3, 1],
    "A_eq": [[0, 1, -1]],
    "b_eq": [0],
    "lb": [0, -np.inf, -np.inf],
    "ub": [4, np.inf, np.inf],
}


def data_of(problem):
    return {name: dense(getattr(problem, name)).tolist() for name in BAKERY}
