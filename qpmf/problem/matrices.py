"""A matrix is dense or CSR. These functions take either."""

from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.sparse.csgraph import reverse_cuthill_mckee

Vector: TypeAlias = NDArray[np.float64]
Matrix: TypeAlias = Any  # a two-dimensional ndarray or a scipy.sparse.csr_array

MIN_DENSITY = 1 / 8  # the share of entries from which a matrix is faster as an ndarray
DRIFT = 1e-12  # of the terms of Ax: more than the rounding errors of a long run add up to


def dense(M: Matrix) -> Matrix:
    """M as an ndarray, without a copy if it is one."""
    return M if isinstance(M, np.ndarray) else M.toarray()


def csr(M: Matrix) -> Matrix:
    """M in CSR form. For a dense M this is several times faster than SciPy's way through COO."""
    if not isinstance(M, np.ndarray):
        return M.tocsr()
    places = np.flatnonzero(M != 0)
    starts = np.searchsorted(places, np.arange(len(M) + 1) * M.shape[1])
    return sp.csr_array((M.ravel()[places], places % M.shape[1], starts), shape=M.shape)


def is_same(M: Matrix, N: Matrix) -> bool:
    """Whether two matrices hold the same entries, stored in the same way."""
    if isinstance(M, np.ndarray) or isinstance(N, np.ndarray):
        return type(M) is type(N) and np.array_equal(M, N)
    return all(np.array_equal(getattr(M, part), getattr(N, part)) for part in ("data", "indices", "indptr"))


def is_symmetric_csc(M: Any) -> bool:
    """Whether M is a large CSC matrix that acts on a random vector as its transpose does."""
    if not (sp.issparse(M) and M.format == "csc" and M.shape[0] == M.shape[1] and M.nnz > 10_000):
        return False
    v = np.random.default_rng(0).standard_normal(M.shape[0])
    return bool(np.allclose(M @ v, M.T @ v, rtol=1e-9, atol=0))


def slacks(A: Matrix, b: Vector, x: Vector, carried: Vector) -> Vector:
    """The slacks `carried` over from the last point, corrected wherever Ax − b shows them to be wrong.

    Near the boundary Ax − b cancels, and may come out as zero. A slack that is only ever multiplied keeps
    its digits there. But it also keeps the rounding error of a distant start, which the subtraction removes.
    """
    Ax = A @ x
    subtracted = Ax - b
    if (abs(subtracted - carried) <= DRIFT * abs(Ax)).all():  # the usual case, which saves forming |A|
        return carried
    noise = DRIFT * (abs(A) @ abs(x))
    is_wrong = (abs(subtracted - carried) > noise) & (subtracted > noise)
    return np.where(is_wrong, subtracted, carried)


def row_indices(M: Matrix) -> NDArray[np.intp]:
    """The row of each stored entry of a CSR matrix."""
    return np.repeat(np.arange(M.shape[0]), np.diff(M.indptr))


def single_entries(M: Matrix) -> tuple[NDArray[np.intp], NDArray[np.intp], Vector]:
    """The rows that have one entry, with its column and its value."""
    M = csr(M)
    rows = (np.diff(M.indptr) == 1).nonzero()[0]
    return rows, M.indices[M.indptr[rows]], M.data[M.indptr[rows]]


def band_places(M: Matrix) -> NDArray[np.intp]:
    """Where to move each row and column of a symmetric CSR matrix, to gather its entries in a band."""
    places = np.empty(M.shape[0], np.intp)
    places[reverse_cuthill_mckee(M, symmetric_mode=True)] = np.arange(len(places))
    return places


def count_entries(M: Matrix) -> int:
    return int(np.count_nonzero(M)) if isinstance(M, np.ndarray) else M.nnz
