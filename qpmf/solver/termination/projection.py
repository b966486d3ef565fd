"""Make sums vanish to rounding error, which is what turns a guess into a certificate."""

from contextlib import suppress

import numpy as np
import scipy.sparse as sp
from numpy.linalg import LinAlgError

from qpmf.problem.matrices import Matrix, Vector, csr
from qpmf.solver.kkt import KKTSystem
from qpmf.solver.standard_form import make_form
from qpmf.solver.vectors import norm_inf

CERTIFICATE_RTOL = 1e-13  # of its own terms, to which each sum must vanish
PROJECTIONS = 5
SOLVE_RTOL = 0.01  # the share of the sums that each projection may leave
REGULARISATION = 1e-13  # the sums need not be independent
MIN_FACTOR = 1e-3  # an entry that must shrink by more has no place in the certificate


def unit_rows(M: Matrix) -> Matrix:
    """The rows that are not empty, each scaled to an l1 norm of one."""
    size = abs(M) @ np.ones(M.shape[1])
    return sp.diags_array(1 / size[size > 0]) @ M[size.nonzero()[0]]


def project_to_null_space(M: Matrix, w: Vector) -> Vector:
    """Make M w vanish by the least relative changes to w. Entries that this wipes out become 0.

    That is, project a vector of factors, all 1 at first, on the null space of M·diag(w).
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
