"""Turn the data that people have into private float64 arrays, or say what is wrong with it."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from qpmf.problem.matrices import Matrix, Vector
from qpmf.problem.memory import require_memory

NO_LIMIT = 9e19  # 1e20 means "no limit", also after rounding to float32 or to a few digits


def as_matrix(name: str, value: Any, columns: int | None = None) -> Matrix:
    """A finite copy of `value`: CSR if it came sparse. A one-dimensional array is a single row."""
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
    """A copy of `value` with one entry for each of `size` things, which `per` names.

    With `no_limit` (−inf or +inf) it holds limits: a scalar is repeated, and ±1e20 and None are infinite.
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


def _as_floats(name: str, value: Any, for_none: float | None = None) -> Vector:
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
    if array.dtype == object and for_none is not None:
        array = np.reshape([for_none if entry is None else entry for entry in array.flat], array.shape)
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
