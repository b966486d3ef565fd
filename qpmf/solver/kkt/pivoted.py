"""The fallback for small systems: LDLᵀ of the whole matrix, with Bunch and Kaufman's pivoting."""

import numpy as np
from numpy.linalg import LinAlgError
from scipy.linalg import lapack

from qpmf.problem.matrices import Vector, dense
from qpmf.solver.standard_form import Form


class Pivoted:
    def __init__(self, form: Form) -> None:
        self.K = dense(form.K).copy()
        self.K[: form.n, : form.n] = dense(form.Q)
        self.LDL = np.zeros((0, 0))
        self.pivots = np.zeros(0, int)

    def factor(self, diagonal: Vector) -> None:
        K = self.K.copy()
        K.ravel()[:: len(K) + 1] += diagonal
        self.LDL, self.pivots, singular = lapack.dsytrf(K.T, lower=True, lwork=32 * len(K), overwrite_a=True)
        if singular:
            raise LinAlgError("the matrix is singular")

    def solve(self, rhs: Vector) -> Vector:
        return lapack.dsytrs(self.LDL, self.pivots, rhs, lower=True)[0]
