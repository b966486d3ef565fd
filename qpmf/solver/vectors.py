"""Products and reductions of vectors, as fast as NumPy allows at any length."""

import numpy as np

from qpmf.problem.matrices import Vector

THREADED_LENGTH = 10_000  # BLAS uses several threads for vectors longer than this


def max_entry(v: Vector) -> float:
    """max v, or 0 if v is empty, or NaN if v holds a NaN. On short vectors argmax is faster than max."""
    return v.item(v.argmax()) if len(v) else 0.0


def norm_inf(v: Vector) -> float:
    """‖v‖∞."""
    return max_entry(abs(v))


def dot(u: Vector, v: Vector) -> float:
    """uᵀv. Long vectors bypass BLAS, whose idle threads would compete with those of the factorisation."""
    return float(u.dot(v) if len(u) <= THREADED_LENGTH else np.einsum("i,i", u, v))
