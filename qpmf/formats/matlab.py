"""Read MATLAB's .mat files, of versions 4 to 7."""

import struct
import warnings
import zlib
from collections.abc import Iterator
from io import BytesIO
from typing import Any

import numpy as np
import scipy.io

from qpmf.formats.arrays import from_arrays
from qpmf.formats.contents import reporting_damage, require_size
from qpmf.formats.notations import QPSOLVERS, Notation, recognise
from qpmf.problem import Problem

MI_COMPRESSED = 15  # the type of a compressed variable in the MAT-file format


def is_matlab(data: bytes) -> bool:
    return data.startswith(b"MATLAB") or _is_version_4(data)


def _is_version_4(data: bytes) -> bool:
    """Version 4 has no signature, so check whether the file starts with a plausible header of a variable.

    That header holds the type, the two dimensions, a flag for complex values, and the length of the name.
    """
    for order, types in (("<", range(53)), (">", range(1000, 1053))):
        kind, _, _, is_complex, length = struct.unpack(f"{order}5I", data[:20].ljust(20))
        if kind in types and is_complex <= 1 and 2 <= length <= 64:
            return True
    return False


def read_matlab(data: bytes) -> Problem:
    """Read the problem in a .mat file, after checking that its decompressed size is within the limit."""
    with reporting_damage("MATLAB"):
        size = len(data) if _is_version_4(data) else _stated_size(data)
    require_size(size)
    with reporting_damage("MATLAB"):
        loaded = scipy.io.loadmat(BytesIO(data), spmatrix=False)
    notation, used, unused = recognise({name: value for name, value in loaded.items() if name[:1] != "_"})
    with reporting_damage("MATLAB"):
        for value in used.values():
            if hasattr(value, "check_format"):  # a sparse matrix
                value.check_format(full_check=True)
    problem = from_arrays(notation, used, unused)
    problem.source = f"MATLAB, {problem.source}"
    for message in _ambiguities(problem, notation, used):
        warnings.warn(message, stacklevel=5)  # the caller of qpmf.read
    return problem


def _ambiguities(problem: Problem, notation: Notation, used: dict[str, Any]) -> Iterator[str]:
    """Yield a warning for each part of the file that a MATLAB user might mean differently."""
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
    """The decompressed size in bytes, summed from the tag at the start of each variable."""
    tag = struct.Struct("<II" if data[126:128] == b"IM" else ">II")
    start, total = 128, 0
    while start < len(data):
        kind, size = tag.unpack_from(data, start)
        start += tag.size
        head = data[start : start + 1000]
        total += (
            tag.unpack(zlib.decompressobj().decompress(head, tag.size))[1] if kind == MI_COMPRESSED else size
        )
        start += size
    if start > len(data):
        raise EOFError("it ends inside a variable")
    return total
