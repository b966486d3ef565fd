"""NumPy's .npz archives: named arrays, and our own problems and solutions. Nothing is unpickled.

Ours hold "qpmf", a JSON text with the format's version, the kind and all but the arrays. A dense array is
stored under its name; a sparse one as name.data, name.indices, name.indptr and name.shape, in CSR form.
"""

import json
import os
import pickletools
from io import BytesIO
from typing import Any
from zipfile import ZipFile

import numpy as np
import scipy.sparse as sp
from numpy.lib import format as npy

from qpmf._internal.atomic import replacing
from qpmf.formats.arrays import from_arrays
from qpmf.formats.contents import damage_reported, require_size
from qpmf.formats.notations import recognise
from qpmf.problem import ARRAYS, NAMES, Problem
from qpmf.solution import SCALARS, VECTORS, Record, Solution, Status

VERSION = 1
MEMBERS = {"problem": ARRAYS, "solution": VECTORS}
FIELDS = {"problem": ("constant", "name", "maximize", *NAMES), "solution": (*SCALARS, "trace")}
CSR_PARTS = ("data", "indices", "indptr", "shape")


def save(item: Problem | Solution, path: str | os.PathLike[str]) -> None:
    """Write a problem or a solution, so that `read` or `read_solution` gives it back exactly."""
    if not isinstance(item, Problem | Solution):
        raise ValueError(f"item must be a Problem or a Solution, but is of type {type(item).__name__}")
    kind = "problem" if isinstance(item, Problem) else "solution"
    item = item._checked() if isinstance(item, Problem) else item
    header = {"version": VERSION, "kind": kind} | {name: getattr(item, name) for name in FIELDS[kind]}
    arrays = {"qpmf": np.frombuffer(json.dumps(header).encode(), np.uint8)}
    for name in MEMBERS[kind]:
        value = getattr(item, name)
        parts = CSR_PARTS if sp.issparse(value) else ()
        arrays |= {f"{name}.{part}": getattr(value, part) for part in parts} or {name: value}
    for name, value in (getattr(item, "certificate", None) or {}).items():
        arrays[f"certificate.{name}"] = value
    require_size(sum(np.asarray(array).nbytes + 256 for array in arrays.values()))
    with replacing(path) as file:
        np.savez_compressed(file, **arrays)  # type: ignore[arg-type]


def read_npz(data: bytes) -> Problem:
    arrays = _arrays(data)
    if "qpmf" in arrays:
        given = _own(arrays, "problem")
        if given["maximize"]:  # stored as the minimisation
            given |= {name: -given[name] for name in ("Q", "c", "constant")}
        problem = Problem(**given)
        problem.source = f"qpmf, version {VERSION}"
        return problem
    variables = {name: np.empty(0) if array is None else array for name, array in arrays.items()}
    return from_arrays(*recognise(variables))


def read_npz_solution(data: bytes) -> Solution:
    arrays = _arrays(data)
    if "qpmf" not in arrays:
        raise ValueError("the archive was not written by qpmf.save")
    given = _own(arrays, "solution")
    proof = {
        name.removeprefix("certificate."): array for name, array in arrays.items() if "certificate." in name
    }
    with damage_reported("qpmf"):
        given |= {"status": Status(given["status"]), "trace": tuple(Record(*row) for row in given["trace"])}
    return Solution(**given, certificate=proof or None)


def _own(arrays: dict[str, Any], kind: str) -> dict[str, Any]:
    with damage_reported("qpmf"):
        header = json.loads(arrays["qpmf"].tobytes())
        version, found = header["version"], header["kind"]
    if version != VERSION:
        raise ValueError(
            f"the file has format version {version}, and this qpmf reads up to {VERSION}: upgrade it"
        )
    if found != kind:
        raise ValueError(f"the file holds a {found}, not a {kind}")
    with damage_reported("qpmf"):
        return {name: header[name] for name in FIELDS[kind]} | {
            name: _array(arrays, name) for name in MEMBERS[kind]
        }


def _array(arrays: dict[str, Any], name: str) -> Any:
    if name in arrays:
        return arrays[name]
    *parts, shape = (arrays[f"{name}.{part}"] for part in CSR_PARTS)
    matrix = sp.csr_array(tuple(parts), shape=tuple(shape))
    matrix.check_format(full_check=True)
    return matrix


def _arrays(data: bytes) -> dict[str, Any]:
    with damage_reported(".npz"):
        archive = ZipFile(BytesIO(data))
    if others := [name for name in archive.namelist() if not name.endswith(".npy")]:
        raise ValueError(f"this is a zip archive that holds {others[0]}. Unpack it, and read the file inside")
    require_size(sum(member.file_size for member in archive.infolist()))
    with damage_reported(".npz"):
        members = {name.removesuffix(".npy"): _member(archive.read(name)) for name in archive.namelist()}
    pickled = [name for name, value in members.items() if isinstance(value, bytes)]
    if pickled:
        raise ValueError(
            f"{pickled[0]} is a pickled object, probably a sparse matrix, and unpickling can run code. "
            "Save dense arrays, or use qpmf.save"
        )
    return members


def _member(content: bytes) -> Any:
    """An array, None for a pickled None (qpsolvers' absent part), or the bytes of any other pickle."""
    file = BytesIO(content)
    read_header = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = read_header(file)
    if not dtype.hasobject:
        if np.prod(shape, dtype=float) * dtype.itemsize > len(content):
            raise EOFError("an array is shorter than its shape")
        return npy.read_array(BytesIO(content), allow_pickle=False)
    if shape == () and len(content) < 1000:
        codes = [code.name for code, _, _ in pickletools.genops(file)]
        codes = [code for code in codes if "PUT" not in code and code != "MEMOIZE"]
        if codes[-6:] == ["EMPTY_LIST", "NONE", "APPEND", "TUPLE", "BUILD", "STOP"]:
            return None
    return content
