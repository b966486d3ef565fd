"""Sparse data with heavy fill: MKL's PARDISO, if the `supernodal` extra is installed."""

import os
import warnings
from importlib.util import find_spec
from typing import cast

import numpy as np
import scipy.sparse as sp
from numpy.linalg import LinAlgError
from scipy.sparse.csgraph import breadth_first_order

from qpmf.problem.matrices import Matrix, Vector
from qpmf.problem.memory import require_memory
from qpmf.solver.kkt.bounds import WithoutBounds
from qpmf.solver.kkt.sparse import upper_triangle
from qpmf.solver.standard_form import Form

# qdldl was measured to be faster than PARDISO below any of these four thresholds.
MIN_ENTRIES = 30_000  # nonzeros in K
MIN_WORK = 1.5e9  # operations to factor K as a band matrix
MIN_WORK_PER_COLUMN = 45_000  # the same operations, divided by the order of K
MIN_FILL = 25  # nonzeros in an average column of L

SYMMETRIC_INDEFINITE = -2
SETTINGS = {  # PARDISO's iparm, counted from zero
    0: 1,  # use the settings below
    1: 2,  # nested dissection
    7: 0,  # no refinement: KKTSystem does its own
    9: 30,  # leave small pivots alone
    17: -1,  # report the entries of L
    20: 0,  # 1×1 pivots suffice for a quasi-definite matrix
    23: 1,  # two-level parallel factorisation
}
# 2×2 pivots that pair a variable with a constraint stay accurate with less regularisation. They are used only
# for a diagonal Q, because otherwise they multiply the fill. They need PARDISO's weighted matching, which
# rules out its two-level factorisation.
PAIRED_PIVOTS = {12: 1, 20: 1, 23: 0}


def supernodal_backend(form: Form) -> WithoutBounds | None:
    """The PARDISO back end, or None if it is unavailable or the fill is too light to repay its overhead."""
    if form.K.nnz < MIN_ENTRIES or os.environ.get("QPMF_SUPERNODAL") == "0" or not find_spec("pymklpardiso"):
        return None
    if _band_work(form.K) < max(MIN_WORK, MIN_WORK_PER_COLUMN * len(form.g)):
        return None
    # Eliminate the bounds first. Nested dissection would not do so, and would lose time and accuracy.
    try:
        backend = WithoutBounds(form, Supernodal)
    except (ImportError, OSError, RuntimeError) as error:
        warnings.warn(f"PARDISO is installed but has failed, so qdldl is used ({error})", stacklevel=2)
        return None
    return backend if cast(Supernodal, backend.backend).fill > MIN_FILL else None


def _band_work(K: Matrix) -> float:
    """Estimate the operations needed to factor K as a band matrix, in breadth-first order.

    In that order, each column of the factor extends from the diagonal to its parent in the search tree.
    """
    degrees = np.diff(K.indptr)
    short = degrees < 5 * np.sqrt(len(degrees))  # dense rows go last, where each adds one entry to a column
    dense_rows = np.count_nonzero(~short)
    heights = np.zeros(1)
    if dense_rows:
        K = K[short][:, short]
    if K.nnz:  # the connected component of the middle nonzero is taken as typical
        order, parents = breadth_first_order(K, K.indices[K.nnz // 2])
        position = np.empty(K.shape[0], np.intp)
        position[order] = np.arange(len(order))
        heights = np.append(0, position[order[1:]] - position[parents[order[1:]]])
    return float(len(degrees) * np.mean((heights + dense_rows) ** 2.0))


class Supernodal:
    def __init__(self, form: Form) -> None:
        # The package's public class checks the pattern in a Python loop, which is slower than factoring.
        from pymklpardiso._mkl_pardiso import PardisoSolver

        size = len(form.g)
        upper = sp.csr_array(upper_triangle(form.K))
        self.values = upper.data
        self.diagonal_positions = upper.indptr[:-1]  # each row starts at the diagonal
        self.K_diagonal = form.K.diagonal()
        self.solver = PardisoSolver(SYMMETRIC_INDEFINITE, 0)
        for index, value in (SETTINGS | (PAIRED_PIVOTS if form.Q_is_diagonal else {})).items():
            self.solver.set_iparm(index, value)
        self.solver.set_pattern(ia=upper.indptr.astype(np.int64), ja=upper.indices.astype(np.int64), n=size)
        self.values[self.diagonal_positions] = self.K_diagonal + 1e-8  # the pairing looks at the values
        self.solver.set_values(self.values)
        self.solver.analyze()
        self.fill = self.solver.get_iparm_value(17) / size  # entries of L in a column
        require_memory(f"the factor of a KKT system of order {size}", self.fill * size)

    def factor(self, diagonal: Vector) -> None:
        self.values[self.diagonal_positions] = self.K_diagonal + diagonal
        try:
            self.solver.refactor_values(self.values)
        except RuntimeError as error:
            raise LinAlgError(str(error)) from error

    def solve(self, rhs: Vector) -> Vector:
        try:
            return self.solver.solve(rhs)
        except RuntimeError as error:
            raise LinAlgError(str(error)) from error
