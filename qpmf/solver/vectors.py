"""Products and reductions of vectors, as fast as NumPy allows at any length."""

import numpy as np
from scipy.linalg.blas import dsymv

from qpmf.problem.matrices import Matrix, Vector

THREADED_LENGTH = 10_000  # from which BLAS starts its threads


def max_entry(v: Vector) -> float:
    """max v: 0 if v is empty, NaN if it holds one. On short vectors argmax is much faster than max."""
    return v.item(v.argmax()) if len(v) else 0.0


def norm_inf(v: Vector) -> float:
    """‖v‖∞."""
    return max_entry(abs(v))


def dot(u: Vector, v: Vector) -> float:
    """uᵀv. Long vectors bypass BLAS, whose threads would then spin beside the factorisation's."""
    return float(u.dot(v) if len(u) <= THREADED_LENGTH else np.einsum("i,i", u, v))


def times(Q: Matrix, x: Vector) -> Vector:
    """Qx for a symmetric Q, by the BLAS that also factors: switching to NumPy's and back doubles the time."""
    return dsymv(1.0, Q.T, x) if isinstance(Q, np.ndarray) else Q @ x
