"""Dense and sparse (CSR) arrays: helper functions, and the checked conversion of the user's data to them."""

import math
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import psutil
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.linalg import blas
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


def slacks(A: Matrix, A_absolute: Matrix, b: Vector, x: Vector, carried: Vector) -> Vector:
    """Return the slacks at x: those `carried` from the last iterate, corrected where they have drifted.

    There are two ways to compute a slack. Ax − b suffers from cancellation near the boundary, and may come
    out as zero. The multiplicative update s·(1 + αy), which gives `carried`, keeps its relative accuracy
    there, but it also keeps the rounding error of a distant starting point. So an entry of `carried` is
    replaced by that of Ax − b only if Ax − b and the difference between the two both exceed rounding error.
    """
    recomputed, roundoff = A @ x - b, SLACK_ROUNDOFF * (A_absolute @ abs(x))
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
    return blas.dsymv(1.0, Q.T, x) if isinstance(Q, np.ndarray) else Q @ x


# Products and reductions of vectors, as fast as NumPy allows at any length.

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


def cholesky_solve(L: Matrix, rhs: Vector) -> Vector:
    """(LLᵀ)⁻¹·rhs. For a single vector this is faster than LAPACK's dpotrs."""
    return blas.dtrsv(L, blas.dtrsv(L, rhs, lower=True), lower=True, trans=True) if len(rhs) else rhs


# Convert the user's data to float64 copies, or raise a ValueError that says what is wrong with them.

# A bound of 1e20 means "no bound". This threshold is lower, in case 1e20 was rounded, as to float32.
NO_LIMIT = 9e19


def as_matrix(name: str, value: Any, columns: int | None = None) -> Matrix:
    """Copy `value` to a matrix with finite entries, in CSR form if it is sparse.

    A one-dimensional array is taken as a single row. Error messages call the matrix `name`.
    """
    if sp.issparse(value):
        _require_real(name, value.dtype)
        require_memory(f"{name}, of shape {value.shape},", 40 * sum(value.shape) + 8 * value.nnz)
        rows = value if value.ndim != 1 else value.reshape(1, -1)
        # Convert before duplicates are summed, which could overflow a small integer type.
        rows = rows.copy() if rows.format in ("csr", "csc") else rows.tocoo(copy=True)
        rows.data = rows.data.astype(float, copy=False)
        M = sp.csr_array(rows)
        M.sum_duplicates()
        M.eliminate_zeros()
    else:
        M = _as_floats(name, value)
        if M.ndim < 2:
            M = M.reshape(1, -1) if M.size else M.reshape(0, columns or 0)
    if M.ndim != 2:
        raise ValueError(f"{name} must be a matrix, but has shape {M.shape}")
    if columns is not None and M.shape[1] != columns:
        raise ValueError(f"{name} has shape {M.shape}, but needs {columns} columns, one for each variable")
    if not np.isfinite(M.data if sp.issparse(M) else M).all():
        entries = sp.coo_array(M)
        k = np.flatnonzero(~np.isfinite(entries.data))[0]
        raise _not_finite(f"{name}[{entries.row[k]}, {entries.col[k]}]", entries.data[k])
    return M


def as_vector(name: str, value: Any, size: int, per: str, no_limit: float | None = None) -> Vector:
    """Copy `value` to a vector with `size` finite entries.

    Error messages call the vector `name`, and say that it needs one entry for each `per`, such as "variable".
    For bounds and the right-hand sides of inequalities, `no_limit` is the infinity (−inf or +inf) that means
    no constraint. That value is then allowed, 1e20 of the same sign and None stand for it, and a scalar is
    repeated `size` times.
    """
    if sp.issparse(value) and np.prod(value.shape, dtype=float) == size:
        value = value.toarray()
    v = value if sp.issparse(value) else _as_floats(name, value, no_limit)
    if v.ndim == 0 and no_limit is not None:
        v = np.full(size, v)
    if sp.issparse(v) or v.size != size or (size and max(v.shape, default=1) != size):
        raise ValueError(f"{name} has shape {v.shape}, but needs {size} entries, one for each {per}")
    v = v.reshape(size)
    if size and not abs(v).max() < NO_LIMIT:
        if no_limit is not None:
            v[v * np.sign(no_limit) >= NO_LIMIT] = no_limit
        is_bad = ~np.isfinite(v) & (v != no_limit)
        if is_bad.any():
            k = is_bad.argmax()
            if no_limit is None or np.isnan(v[k]):
                raise _not_finite(f"{name}[{k}]", v[k])
            raise ValueError(f"{name}[{k}] is {v[k]:+}, which no point can meet; no limit is {no_limit:+}")
    return v


def _as_floats(name: str, value: Any, none_value: float | None = None) -> Vector:
    """Copy dense data to a float64 array, with `none_value`, if given, for the entries that are None."""
    if value is None:
        raise ValueError(f"{name} is None, but must hold numbers")
    if np.ma.is_masked(value):
        raise ValueError(f"{name} has masked entries, which like NaN have no value")
    shape: tuple[int, ...] = getattr(value, "shape", ())
    if len(shape) > 1:
        require_memory(f"{name}, a dense array of shape {shape},", 4.0 * shape[0] * shape[1])
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} has no regular shape: its rows differ in length") from error
    _require_real(name, array.dtype)
    if array.dtype == object and none_value is not None:
        array = np.reshape([none_value if entry is None else entry for entry in array.flat], array.shape)
    try:
        return np.array(array, dtype=float, order="C")
    except (TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"{name} must hold real numbers, with none missing (NaN): {error}") from error


def _require_real(name: str, dtype: np.dtype) -> None:
    if dtype.kind not in "fiubO":
        found = "complex values" if dtype.kind == "c" else f"values of type {dtype}"
        raise ValueError(f"{name} must hold real numbers, but has {found}")


def _not_finite(entry: str, value: float) -> ValueError:
    return ValueError(f"{entry} is {'NaN' if np.isnan(value) else 'infinite'}, but must be a finite number")


# Refuse work that would not fit in memory, before it starts.


@cache
def memory_size() -> float:
    """The bytes of memory that the machine, the container and `ulimit` allow; infinite if none is known."""
    limits = [math.inf]
    with suppress(OSError):  # a sandbox may hide /proc
        limits.append(psutil.virtual_memory().total)
    with suppress(ValueError, OSError):
        limits.append(float(Path("/sys/fs/cgroup/memory.max").read_bytes()))
    with suppress(ImportError):
        import resource

        limits += [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    return min(limit for limit in limits if limit > 0)


def require_memory(what: str, numbers: float) -> None:
    """Raise a ValueError that names `what` if memory cannot hold this many float64 `numbers`."""
    if 8 * numbers > memory_size():
        raise ValueError(
            f"{what} is too large for memory: it needs about {8 * numbers / 1e9:,.1f} GB, "
            f"and there are {memory_size() / 1e9:,.1f} GB"
        )
