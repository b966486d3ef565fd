"""Make sums vanish to rounding error, which is what turns a guess into a certificate."""

from contextlib import suppress

import numpy as np
import scipy.sparse as sp
from numpy.linalg import LinAlgError

from qpmf.problem.matrices import Matrix, Vector, csr
from qpmf.solver.kkt import KKTSystem
from qpmf.solver.standard_form import stored_form
from qpmf.solver.vectors import norm_inf

REFINEMENTS, ACCURACY = 5, 0.01  # projections, and the share of the sums that each may leave
REGULARISATION = 1e-13  # the sums need not be independent
WIPED_OUT = 1e-3  # an entry that must shrink to this share has no place in the proof


def unit_rows(M: Matrix) -> Matrix:
    size = abs(M) @ np.ones(M.shape[1])
    return sp.diags_array(1 / size[size > 0]) @ M[size.nonzero()[0]]


def cancel(M: Matrix, w: Vector) -> Vector:
    """Make M w vanish by the least relative changes to w. Entries that this wipes out become 0."""
    support, cancelled = w.nonzero()[0], w.copy()
    terms = unit_rows(csr(M)[:, support] @ sp.diags_array(w[support]))
    (m, n), factors = terms.shape, np.ones(len(support))
    if not m:
        return cancelled
    with suppress(LinAlgError):
        kkt = KKTSystem(stored_form(sp.eye_array(n, format="csr"), factors, terms, np.zeros(m), m))
        kkt.factor(np.zeros(0), 0, REGULARISATION)
        for _ in range(REFINEMENTS):
            left = terms @ factors
            factors = factors - kkt.solve(np.append(np.zeros(n), left), ACCURACY * norm_inf(left))[:n]
    cancelled[support] *= np.where(factors > WIPED_OUT, factors, 0)
    return cancelled
