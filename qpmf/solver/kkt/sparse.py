"""Sparse data: LDLᵀ without pivoting, with one symbolic analysis for all diagonals."""

import numpy as np
import qdldl
import scipy.sparse as sp
from numpy.linalg import LinAlgError

from qpmf.problem.matrices import Matrix, Vector, row_indices


class Ldl:
    def __init__(self, K: Matrix, analysed: qdldl.Solver | None = None) -> None:
        self.upper = upper_triangle(K)
        self.positions = self.upper.indptr[1:] - 1  # where the diagonal entries are stored
        self.K_diagonal = K.diagonal()
        self.solver = analysed

    def factor(self, diagonal: Vector) -> None:
        self.upper.data[self.positions] = self.K_diagonal + diagonal
        if self.solver is not None:
            # This raises no error on a zero pivot, but KKTSystem will notice the large residual.
            self.solver.update(self.upper, upper=True)
            return
        try:
            self.solver = qdldl.Solver(self.upper, upper=True)
        except RuntimeError as error:
            raise LinAlgError(str(error)) from error

    def solve(self, rhs: Vector) -> Vector:
        assert self.solver is not None
        return self.solver.solve(rhs)


def upper_triangle(K: Matrix) -> Matrix:
    """The upper triangle of a symmetric CSR matrix as CSC, each column ending in a stored diagonal entry."""
    size = K.shape[0]
    all_rows = row_indices(K)
    keep = np.flatnonzero(K.indices < all_rows)  # row i left of the diagonal is column i above it
    rows = all_rows[keep]
    starts = np.concatenate([[0], np.cumsum(np.bincount(rows, minlength=size) + 1)])
    data = np.ones(starts[-1])
    indices = np.empty(starts[-1], dtype=np.intp)
    positions = np.arange(len(keep)) + rows
    data[positions] = K.data[keep]
    indices[positions] = K.indices[keep]
    indices[starts[1:] - 1] = np.arange(size)
    return sp.csc_matrix((data, indices, starts), shape=K.shape)
