"""Read MATLAB's .mat files, of versions 4 to 7."""

import re
import struct
import warnings
import zlib
from collections.abc import Iterator
from functools import partial
from io import BytesIO
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse as sp

from qpmf.formats.arrays import from_arrays
from qpmf.formats.contents import reporting_damage
from qpmf.formats.notations import QPSOLVERS, Variable, in_memory, recognise
from qpmf.problem import Problem

# Version 4 has no signature. It opens with a type, two dimensions, a flag, and the length of a name.
VERSION_4 = rb"[\0-\x34]\0{3}.{8}[\0\1]\0{3}[\2-\x40]\0{3}|\0\0[\3\4].{9}\0{3}[\0\1]\0{3}[\2-\x40]"
MATLAB_OPENING = re.compile(rb"MATLAB|" + VERSION_4, re.DOTALL)
# From the MAT-file format of version 5: three types of data element, and the classes of array.
INT8, MATRIX, COMPRESSED = 1, 14, 15
STRUCT, NUMERIC, OPAQUE = 2, range(5, 16), 17
HEAD = 1 << 16  # bytes that are enough for a variable's name, its shape and the names of its fields


def read_matlab(data: bytes) -> Problem:
    """Read the problem in a .mat file."""
    with reporting_damage("MATLAB"):
        if data.startswith(b"MATLAB"):
            variables = MatFile(data).variables()
        else:  # version 4 has neither compression nor nesting
            variables = in_memory(scipy.io.loadmat(BytesIO(data), spmatrix=False))
    notation, used, unused = recognise(variables)
    problem = from_arrays(notation, used, unused)
    problem.source = f"MATLAB, {problem.source}"
    if notation is QPSOLVERS and len(problem.b_eq) and "G" not in used:
        raise ValueError(
            "beside P and q, A and b could mean A x = b or A x <= b. For equalities, also save G = []. "
            "For inequalities, call them G and h"
        )
    for name in ("lb", "ub"):
        is_scalar = name in used and used[name].shape == (1, 1)
        if is_scalar and problem.n > 1 and np.isfinite(getattr(problem, name)[0]):
            warnings.warn(
                f"{name} is a single number, and is taken to bound every variable. MATLAB would bound only "
                f"the first: give {name} one entry for each variable",
                stacklevel=5,  # the caller of qpmf.read
            )
    return problem


class MatFile:
    """Finds the variables of a .mat file of version 5 to 7, and the fields of its structs, without loading them.

    SciPy can only load a struct whole, and an unused field may be huge, or nested deeply enough to crash it.
    So it is given one array of numbers at a time.
    """

    def __init__(self, data: bytes) -> None:
        self.data = data
        self.order = "<" if data[126:128] == b"IM" else ">"

    def variables(self) -> dict[str, Variable]:
        variables, start = {}, 128  # after the file's header
        while start < len(self.data):
            kind, size = struct.unpack_from(f"{self.order}II", self.data, start)
            stored, start = memoryview(self.data)[start + 8 : start + 8 + size], start + 8 + size
            if start > len(self.data):
                raise EOFError("it ends inside a variable")
            name, variable = self._variable(stored, kind == COMPRESSED)
            variables[name] = variable
        variables.pop("", None)  # MATLAB's own data on the objects in the file
        return variables

    def _variable(self, stored: memoryview, is_compressed: bool = False) -> tuple[str, Variable]:
        """The name and the description of an array, from the first few of its data elements."""
        head, size = stored, len(stored)
        if is_compressed:
            tagged = memoryview(zlib.decompressobj().decompress(stored[:HEAD], HEAD))
            head, size = tagged[8:], self._integers(tagged[:8])[1]
        if not size:  # a field that was never set
            return "", Variable((0, 0), partial(np.empty, (0, 0)))
        parts = (payload for _, payload in self._elements(head))
        array_class = self._integers(next(parts))[0] & 0xFF
        shape = (1, 1) if array_class == OPAQUE else self._integers(next(parts))
        name, fields = str(next(parts), "latin-1"), []
        if array_class == STRUCT and shape == (1, 1):
            (width,), names = self._integers(next(parts)), str(next(parts), "latin-1")
            fields = [names[k : k + width].split("\0")[0] for k in range(0, len(names), width or 1)]
        load = partial(self._load, stored, is_compressed, size, fields)
        return name, Variable(shape, load, size, array_class in NUMERIC, fields)

    def _load(self, stored: memoryview, is_compressed: bool, size: int, fields: list[str]) -> Any:
        """An array of numbers, or the description of each of a struct's `fields`."""
        with reporting_damage("MATLAB"):
            if is_compressed:
                stored = memoryview(zlib.decompressobj().decompress(stored, 8 + size))[8:]
            parts = list(self._elements(stored))
            if fields:
                return {
                    name: self._variable(part)[1] for name, (_, part) in zip(fields, parts[5:], strict=True)
                }
            parts[2] = INT8, memoryview(b"x")  # its name, which a field does not have
            file = self.data[:128] + self._element(MATRIX, b"".join(self._element(*part) for part in parts))
            array = scipy.io.loadmat(BytesIO(file), spmatrix=False)["x"]
            if sp.issparse(array):
                array.check_format(full_check=True)
            return array

    def _elements(self, data: memoryview) -> Iterator[tuple[int, memoryview]]:
        """Yield the type and the contents of each data element of an array."""
        while data:
            kind, size = self._integers(data[:8])
            if kind >> 16:  # a small element, whose size and contents are packed into its tag
                yield kind & 0xFFFF, data[4 : 4 + (kind >> 16)]
                data = data[8:]
            else:
                yield kind, data[8 : 8 + size]
                data = data[8 + size + -size % 8 :]

    def _element(self, kind: int, contents: bytes | memoryview) -> bytes:
        return struct.pack(f"{self.order}II", kind, len(contents)) + contents + bytes(-len(contents) % 8)

    def _integers(self, data: memoryview) -> tuple[int, ...]:
        return struct.unpack(f"{self.order}{len(data) // 4}I", data)
