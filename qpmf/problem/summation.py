"""Sums of products with no rounding error but that of the result, for an x at which their terms cancel."""

import math
from itertools import pairwise

import numpy as np

from qpmf.problem.arrays import Matrix, Vector, csr, dot, row_indices

MAX_CANCELLATION = 1e6  # a sum whose terms are this many times larger than itself still has ten digits
MIN_SIZE = 1e-4  # a smaller sum needs only fourteen decimals, which spares most objectives that are zero
SPLITTER = 2.0**27 + 1  # Veltkamp's constant, which splits a float64 into two halves of 26 bits


def true_objective(Q: Matrix, c: Vector, constant: float, x: Vector) -> float:
    """½xᵀQx + cᵀx + constant, computed in the usual way unless its terms cancel."""
    computed = dot(x, Q @ x) / 2 + dot(c, x) + constant
    terms = ((abs(Q.diagonal() * x) + abs(c)) * abs(x)).sum()
    if not MAX_CANCELLATION * max(abs(computed), MIN_SIZE) < terms < math.inf:
        return computed
    Q = csr(Q)
    Qx_terms = _exact_products(Q.data / 2, x[Q.indices])
    quadratic = _exact_products(Qx_terms, x[row_indices(Q)])
    return math.fsum(np.concatenate([quadratic, _exact_products(c, x), constant], axis=None).data)


def accurate_residual(M: Matrix, x: Vector, rhs: Vector) -> Vector:
    """rhs − Mx, with each entry correctly rounded."""
    M = csr(M)
    terms = _exact_products(-M.data, x[M.indices]).T.ravel().tolist()
    rows = zip(rhs, pairwise(2 * M.indptr.astype(int)), strict=True)
    return np.array([math.fsum([constant, *terms[start:end]]) for constant, (start, end) in rows])


def _exact_products(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The rounded products a·b, stacked on their rounding errors (Dekker, 1971)."""
    a_high, a_low = _halves(a)
    b_high, b_low = _halves(b)
    product = a * b
    error = a_high * b_high - product + a_high * b_low + a_low * b_high + a_low * b_low
    return np.stack([product, error])


def _halves(a: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    high = SPLITTER * a - (SPLITTER * a - a)
    return high, a - high
