"""Convert the user's data to float64 copies, or raise a ValueError that says what is wrong with them."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from qpmf.problem.matrices import Matrix, Vector
from qpmf.problem.memory import require_memory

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
