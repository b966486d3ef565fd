"""Turn an approximate certificate into an accurate one, by projecting it onto a null space."""

from contextlib import suppress

import numpy as np
import scipy.sparse as sp
from numpy.linalg import LinAlgError

from qpmf.problem.matrices import Matrix, Vector, csr
from qpmf.solver.kkt import KKTSystem
from qpmf.solver.standard_form import make_form
from qpmf.solver.vectors import norm_inf

CERTIFICATE_RTOL = 1e-13  # each sum in a certificate must vanish to this fraction of its own terms
PROJECTIONS = 5
SOLVE_RTOL = 0.01  # each projection may leave this fraction of the residual
REGULARISATION = 1e-13  # needed because the rows of M may be linearly dependent
MIN_FACTOR = 1e-3  # an entry that must shrink below this fraction of its value is set to zero


def unit_rows(M: Matrix) -> Matrix:
    """Drop the zero rows of M, and scale each other row to an l1 norm of one."""
    size = abs(M) @ np.ones(M.shape[1])
    return sp.diags_array(1 / size[size > 0]) @ M[size.nonzero()[0]]


def project_to_null_space(M: Matrix, w: Vector) -> Vector:
    """Make M w vanish by the smallest relative changes to the entries of w.

    That is, project a vector of ones onto the null space of M·diag(w), and multiply w by the resulting
    factors. An entry whose factor is negative or nearly zero becomes 0, so no entry changes its sign.
    """
    projected = w.copy()
    support = w.nonzero()[0]
    terms = unit_rows(csr(M)[:, support] @ sp.diags_array(w[support]))
    m, n = terms.shape
    if not m:
        return projected

    factors = np.ones(n)
    with suppress(LinAlgError):
        kkt = KKTSystem(make_form(sp.eye_array(n, format="csr"), factors, terms, np.zeros(m), m))
        kkt.factor(np.zeros(0), 0, REGULARISATION)
        for _ in range(PROJECTIONS):
            sums = terms @ factors
            factors = factors - kkt.solve(np.append(np.zeros(n), sums), SOLVE_RTOL * norm_inf(sums))[:n]
    projected[support] *= np.where(factors > MIN_FACTOR, factors, 0)
    return projected
