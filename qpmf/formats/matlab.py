"""MATLAB's .mat files."""

import struct
import warnings
import zlib
from collections.abc import Iterator
from io import BytesIO
from typing import Any

import numpy as np
import scipy.io

from qpmf.formats.arrays import from_arrays
from qpmf.formats.contents import damage_reported, require_size
from qpmf.formats.notations import QPSOLVERS, Notation, recognise
from qpmf.problem import Problem

COMPRESSED = 15


def is_matlab(data: bytes) -> bool:
    return data.startswith(b"MATLAB") or _is_version_4(data)


def _is_version_4(data: bytes) -> bool:
    """It has no signature, and opens with a variable's type, shape, imaginary flag and length of name."""
    for order, types in (("<", range(53)), (">", range(1000, 1053))):
        kind, _, _, is_complex, length = struct.unpack(f"{order}5I", data[:20].ljust(20))
        if kind in types and is_complex <= 1 and 2 <= length <= 64:
            return True
    return False


def read_matlab(data: bytes) -> Problem:
    with damage_reported("MATLAB"):
        size = len(data) if _is_version_4(data) else _stated_size(data)
    require_size(size)
    with damage_reported("MATLAB"):
        loaded = scipy.io.loadmat(BytesIO(data), spmatrix=False)
    notation, used, rest = recognise({name: value for name, value in loaded.items() if name[:1] != "_"})
    with damage_reported("MATLAB"):
        for value in used.values():
            if hasattr(value, "check_format"):  # a sparse matrix
                value.check_format(full_check=True)
    problem = from_arrays(notation, used, rest)
    problem.source = f"MATLAB, {problem.source}"
    for doubt in _doubts(problem, notation, used):
        warnings.warn(doubt, stacklevel=5)  # the caller of qpmf.read
    return problem


def _doubts(problem: Problem, notation: Notation, used: dict[str, Any]) -> Iterator[str]:
    """Where MATLAB's habits would read the file otherwise."""
    for name in ("lb", "ub"):
        is_scalar = name in used and used[name].shape == (1, 1)
        if is_scalar and problem.n > 1 and np.isfinite(getattr(problem, name)[0]):
            yield (
                f"{name} is a single number, and is taken to bound every variable. MATLAB would bound only "
                f"the first: give {name} one entry for each variable"
            )
    if notation is QPSOLVERS and len(problem.b_eq) and "G" not in used:
        yield "beside P and q, A and b mean A x = b, as in qpsolvers. For A x <= b, call them G and h"


def _stated_size(data: bytes) -> int:
    """The decompressed size, from the tag that opens each variable."""
    tag = struct.Struct("<II" if data[126:128] == b"IM" else ">II")
    start, total = 128, 0
    while start < len(data):
        kind, size = tag.unpack_from(data, start)
        start += tag.size
        head = data[start : start + 1000]
        total += (
            tag.unpack(zlib.decompressobj().decompress(head, tag.size))[1] if kind == COMPRESSED else size
        )
        start += size
    if start > len(data):
        raise EOFError("it ends inside a variable")
    return total
