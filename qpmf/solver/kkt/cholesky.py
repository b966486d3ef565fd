"""Dense data: eliminate the multipliers, and factor the normal equations Q + δ_p·I + GᵀW⁻¹G."""

import numpy as np
import scipy.sparse as sp
from numpy.linalg import LinAlgError
from scipy.linalg import blas, lapack

from qpmf.problem.matrices import Matrix, Vector, dense
from qpmf.problem.memory import require_memory
from qpmf.solver.standard_form import Form

# A row of G with at most this fraction of nonzeros is called short. Its part of GᵀW⁻¹G is formed faster by a
# sparse product.
MAX_SPARSE_ROW_DENSITY = 1 / 30


class Cholesky:
    def __init__(self, form: Form) -> None:
        self.Q = form.Q
        self.G, self.GT = form.G, form.G.T
        self.n = form.n
        if isinstance(form.G, np.ndarray):
            self.short = np.zeros(len(form.h), bool)
        else:
            self.short = np.diff(form.G.indptr) <= MAX_SPARSE_ROW_DENSITY * form.n
        self.short_rows = form.G[self.short]
        long_rows = form.G[~self.short]
        require_memory(f"a dense block of shape {long_rows.shape}", 3.0 * long_rows.shape[0] * form.n)
        self.long_rows = dense(long_rows)
        self.weights = np.zeros(0)  # W⁻¹
        self.L = np.zeros((0, 0))

    def factor(self, diagonal: Vector) -> None:
        self.weights = -1 / diagonal[self.n :]
        H = self.Q.copy()
        H.ravel()[:: self.n + 1] += diagonal[: self.n]
        if self.short_rows.shape[0]:
            part = (self.short_rows.T @ (sp.diags_array(self.weights[self.short]) @ self.short_rows)).tocoo()
            H[part.row, part.col] += part.data
        if len(self.long_rows):
            scaled = self.long_rows.T * np.sqrt(self.weights[~self.short])
            blas.dsyrk(1.0, scaled, 1.0, H.T, lower=True, overwrite_c=True)
        self.L = cholesky(H.T)

    def solve(self, rhs: Vector) -> Vector:
        # The rows say G x − W z = bottom, so z = W⁻¹(G x − bottom).
        top, bottom = rhs[: self.n], rhs[self.n :]
        x = cholesky_solve(self.L, top + self.GT.dot(self.weights * bottom))
        return np.concatenate([x, self.weights * (self.G.dot(x) - bottom)])


def cholesky(H: Matrix) -> Matrix:
    """The lower Cholesky factor, written over H, which is in Fortran order."""
    L, failure = lapack.dpotrf(H, lower=True, overwrite_a=True, clean=False)
    if failure:
        raise LinAlgError("the matrix is not positive definite")
    return L


def cholesky_solve(L: Matrix, rhs: Vector) -> Vector:
    """(LLᵀ)⁻¹·rhs. For a single vector this is faster than LAPACK's dpotrs."""
    return blas.dtrsv(L, blas.dtrsv(L, rhs, lower=True), lower=True, trans=True) if len(rhs) else rhs
