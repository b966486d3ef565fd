"""A dense, well-conditioned Q and few constraints: factor Q once, then only the m×m matrix G Q⁻¹Gᵀ + W."""

import numpy as np
from scipy.linalg import blas

from qpmf.problem.matrices import Vector
from qpmf.solver.kkt.cholesky import cholesky, cholesky_solve
from qpmf.solver.standard_form import Form

MAX_CONSTRAINT_RATIO = 0.7  # with more constraints per variable, forming the complement costs what it saves
MAX_CONDITION = 1e7  # up to this condition number, a solve with Q keeps half the digits


def suits_schur(form: Form) -> bool:
    """Whether there are few constraints, and Q has a Cholesky factor and is well conditioned."""
    if form.Q_factors.cholesky is None or len(form.h) >= MAX_CONSTRAINT_RATIO * form.n:
        return False
    L = form.Q_factors.cholesky
    scale = form.factor_scale
    v = np.random.default_rng(0).standard_normal(form.n)
    for _ in range(2):  # inverse iteration: ‖v‖ approaches 1/(least eigenvalue)
        v = cholesky_solve(L, v / np.linalg.norm(v) / scale) / scale
    return bool(np.linalg.norm(v) * form.Q_diagonal.max() < MAX_CONDITION)


class Schur:
    """The Schur complement back end. It ignores δ_p, which Q does not need: refinement corrects for that."""

    def __init__(self, form: Form) -> None:
        self.L = form.Q_factors.cholesky
        self.scale = form.factor_scale
        self.n = form.n
        self.Y = form.G.multiply(1 / self.scale).tocsr().toarray().T
        self.complement = np.zeros((0, 0))
        if len(form.h):
            self.Y = blas.dtrsm(1.0, self.L, self.Y, lower=True, overwrite_b=True)
            self.complement = blas.dsyrk(1.0, self.Y, trans=True, lower=True)
        self.S = np.empty_like(self.complement)

    def factor(self, diagonal: Vector) -> None:
        self.S[:] = self.complement
        self.S[np.diag_indices(len(self.S))] -= diagonal[self.n :]
        self.S = cholesky(self.S)

    def solve(self, rhs: Vector) -> Vector:
        # With Y = L⁻¹Gᵀ and t = L⁻¹·top: x = L⁻ᵀ(t − Y z), and (YᵀY + W) z = Yᵀt − bottom.
        top, bottom = rhs[: self.n], rhs[self.n :]
        t = blas.dtrsv(self.L, top / self.scale, lower=True)
        z = np.zeros(0)
        if len(bottom):
            z = cholesky_solve(self.S, blas.dgemv(1.0, self.Y, t, trans=True) - bottom)
            t -= blas.dgemv(1.0, self.Y, z)
        return np.concatenate([blas.dtrsv(self.L, t, lower=True, trans=True) / self.scale, z])
