"""Helper functions for the two kinds of matrix that a problem holds: dense arrays and sparse CSR arrays."""

from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.linalg.blas import dsymv
from scipy.sparse.csgraph import reverse_cuthill_mckee

Vector: TypeAlias = NDArray[np.float64]
Matrix: TypeAlias = Any  # a two-dimensional ndarray or a scipy.sparse.csr_array

MIN_DENSITY = 1 / 8  # with this fraction of nonzero entries or more, a matrix is faster as an ndarray
SLACK_ROUNDOFF = 1e-12  # relative to |A||x|; more than the rounding errors of a long run add up to


def dense(M: Matrix) -> Matrix:
    """M as an ndarray, without a copy if it is one."""
    return M if isinstance(M, np.ndarray) else M.toarray()


def csr(M: Matrix) -> Matrix:
    """M in CSR form. For a dense M this is several times faster than SciPy's conversion through COO."""
    if not isinstance(M, np.ndarray):
        return M.tocsr()
    positions = np.flatnonzero(M != 0)
    starts = np.searchsorted(positions, np.arange(len(M) + 1) * M.shape[1])
    return sp.csr_array((M.ravel()[positions], positions % M.shape[1], starts), shape=M.shape)


def is_same(M: Matrix, N: Matrix) -> bool:
    """Whether two matrices hold the same entries, stored in the same way."""
    if isinstance(M, np.ndarray) or isinstance(N, np.ndarray):
        return type(M) is type(N) and np.array_equal(M, N)
    return all(np.array_equal(getattr(M, part), getattr(N, part)) for part in ("data", "indices", "indptr"))


def is_symmetric_csc(M: Any) -> bool:
    """Whether M is a large CSC matrix that is symmetric, as judged by Mv ≈ Mᵀv for one random vector v."""
    if not (sp.issparse(M) and M.format == "csc" and M.shape[0] == M.shape[1] and M.nnz > 10_000):
        return False
    v = np.random.default_rng(0).standard_normal(M.shape[0])
    return bool(np.allclose(M @ v, M.T @ v, rtol=1e-9, atol=0))


def slacks(A: Matrix, b: Vector, x: Vector, carried: Vector) -> Vector:
    """Return the slacks at x: those `carried` from the last iterate, corrected where they have drifted.

    There are two ways to compute a slack. Ax − b suffers from cancellation near the boundary, and may come
    out as zero. The multiplicative update s·(1 + αy), which gives `carried`, keeps its relative accuracy
    there, but it also keeps the rounding error of a distant starting point. So an entry of `carried` is
    replaced by that of Ax − b only if Ax − b and the difference between the two both exceed rounding error.
    """
    Ax = A @ x
    recomputed = Ax - b
    if (
        abs(recomputed - carried) <= SLACK_ROUNDOFF * abs(Ax)
    ).all():  # the usual case, which saves forming |A|
        return carried
    roundoff = SLACK_ROUNDOFF * (abs(A) @ abs(x))
    is_wrong = (abs(recomputed - carried) > roundoff) & (recomputed > roundoff)
    return np.where(is_wrong, recomputed, carried)


def row_indices(M: Matrix) -> NDArray[np.intp]:
    """The row of each stored entry of a CSR matrix."""
    return np.repeat(np.arange(M.shape[0]), np.diff(M.indptr))


def single_entries(M: Matrix) -> tuple[NDArray[np.intp], NDArray[np.intp], Vector]:
    """Find the rows with exactly one entry, and return their indices, and the entries' columns and values."""
    M = csr(M)
    rows = (np.diff(M.indptr) == 1).nonzero()[0]
    return rows, M.indices[M.indptr[rows]], M.data[M.indptr[rows]]


def band_places(M: Matrix) -> NDArray[np.intp]:
    """The new position of each row and column of a symmetric CSR matrix in reverse Cuthill–McKee order.

    That order gathers the entries in a narrow band around the diagonal.
    """
    positions = np.empty(M.shape[0], np.intp)
    positions[reverse_cuthill_mckee(M, symmetric_mode=True)] = np.arange(len(positions))
    return positions


def count_entries(M: Matrix) -> int:
    """The number of nonzero entries of a dense matrix, or of stored entries of a sparse one."""
    return int(np.count_nonzero(M)) if isinstance(M, np.ndarray) else M.nnz


def times(Q: Matrix, x: Vector) -> Vector:
    """Qx for a symmetric Q.

    A dense Q uses SciPy's BLAS, as the factorisations do. Alternating with NumPy's BLAS doubles the time.
    """
    return dsymv(1.0, Q.T, x) if isinstance(Q, np.ndarray) else Q @ x
