"""A diagonal Q and a few dense rows: eliminate x, and factor the Schur complement G (Q + δ_p·I)⁻¹Gᵀ + W."""

import numpy as np
from numpy.linalg import LinAlgError
from scipy.linalg import blas

from qpmf.problem.matrices import Vector
from qpmf.solver.kkt.bounds import bound_rows
from qpmf.solver.kkt.cholesky import cholesky, cholesky_solve
from qpmf.solver.standard_form import Form


def suits_diagonal(form: Form) -> bool:
    if not form.Q_is_diagonal:
        return False
    lengths = np.diff(form.G.indptr)[~bound_rows(form)]
    return 0 < len(lengths) < form.n and lengths.mean() > form.n / 10


class Diagonal:
    def __init__(self, form: Form) -> None:
        self.q = form.Q_diagonal
        self.GT = form.G.toarray().T
        self.n = form.n
        self.scaled = np.empty_like(self.GT)
        self.pivots = np.zeros(0)
        self.S = np.zeros((0, 0))  # the complement's Cholesky factor

    def factor(self, diagonal: Vector) -> None:
        self.pivots = self.q + diagonal[: self.n]
        if not self.pivots.min() > 0:
            raise LinAlgError("a pivot is not positive")
        np.multiply(self.GT, 1 / np.sqrt(self.pivots)[:, None], out=self.scaled)
        S = blas.dsyrk(1.0, self.scaled, trans=True, lower=True)
        S[np.diag_indices(len(S))] -= diagonal[self.n :]
        self.S = cholesky(S)

    def solve(self, rhs: Vector) -> Vector:
        top, bottom = rhs[: self.n], rhs[self.n :]
        z = cholesky_solve(self.S, blas.dgemv(1.0, self.GT, top / self.pivots, trans=True) - bottom)
        return np.concatenate([(top - blas.dgemv(1.0, self.GT, z)) / self.pivots, z])
