"""Read and write NumPy's .npz archives, without ever unpickling their contents.

An archive holds either a user's named arrays, or a problem or solution that `save` wrote. The latter has a
member "qpmf", a JSON text with the format version, the kind of object, and every field that is not an array.
A dense array is stored under its name, and a sparse one in CSR form as name.data, name.indices, name.indptr
and name.shape.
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

from qpmf.formats.arrays import from_variables, in_memory
from qpmf.formats.common import replace_file, reporting_damage, require_size
from qpmf.problem import ARRAYS, NAMES, Problem
from qpmf.solution import SCALARS, VECTORS, Record, Solution, Status

VERSION = 1
MEMBERS = {"problem": ARRAYS, "solution": VECTORS}
FIELDS = {"problem": ("constant", "name", "maximize", *NAMES), "solution": (*SCALARS, "trace")}
CSR_PARTS = ("data", "indices", "indptr", "shape")


def save(item: Problem | Solution, path: str | os.PathLike[str]) -> None:
    """Save a problem or a solution as a compressed .npz file.

    `read` or `read_solution` gives it back exactly, in this release and in later ones. An existing file is
    replaced atomically, so an interruption leaves its old contents intact.

    Args:
        item: A `Problem` or a `Solution`.
        path: The file to write. No suffix is added, and missing folders are created. A leading `~` stands for
            the home folder.

    Raises:
        ValueError: If `item` is neither a problem nor a solution, is a problem to which invalid arrays were
            assigned, or is too large to be read back.
        OSError: If the file cannot be written.

    Example:
        >>> import tempfile
        >>> import qpmf
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     qpmf.save(qpmf.Problem(Q=[[2]], c=[-1], lb=0, name="demo"), f"{folder}/model.npz")
        ...     problem = qpmf.read(f"{folder}/model.npz")
        >>> problem.name, problem.c.tolist()
        ('demo', [-1.0])
    """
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
    certificate = getattr(item, "certificate", None) or {}
    arrays |= {f"certificate.{name}": vector for name, vector in certificate.items()}
    require_size(sum(np.asarray(array).nbytes + 256 for array in arrays.values()))
    np.savez_compressed(archive := BytesIO(), **arrays)  # type: ignore[arg-type]
    replace_file(path, archive.getvalue())


def read_npz(data: bytes) -> Problem:
    """Read a problem that `save` wrote, or build one from a user's named arrays."""
    arrays = _read_archive(data)
    if "qpmf" not in arrays:
        return from_variables(in_memory(arrays))[0]
    given = _saved_fields(arrays, "problem")
    if given["maximize"]:  # stored as the minimisation
        given |= {name: -given[name] for name in ("Q", "c", "constant")}
    problem = Problem(**given)
    problem.source = f"qpmf, version {VERSION}"
    return problem


def read_npz_solution(data: bytes) -> Solution:
    arrays = _read_archive(data)
    if "qpmf" not in arrays:
        raise ValueError("the archive was not written by qpmf.save")
    given = _saved_fields(arrays, "solution")
    certificate = {
        name.removeprefix("certificate."): array for name, array in arrays.items() if "certificate." in name
    }
    with reporting_damage("qpmf"):
        given |= {"status": Status(given["status"]), "trace": tuple(Record(*row) for row in given["trace"])}
    return Solution(**given, certificate=certificate or None)


def _saved_fields(arrays: dict[str, Any], kind: str) -> dict[str, Any]:
    """The fields and arrays that `save` wrote, after checking the format version and the kind of object."""
    with reporting_damage("qpmf"):
        header = json.loads(arrays["qpmf"].tobytes())
        version, found = header["version"], header["kind"]
    if version != VERSION:
        raise ValueError(
            f"the file has format version {version}, and this qpmf reads up to {VERSION}: upgrade it"
        )
    if found != kind:
        raise ValueError(f"the file holds a {found}, not a {kind}")
    with reporting_damage("qpmf"):
        return {name: header[name] for name in FIELDS[kind]} | {
            name: _dense_or_sparse(arrays, name) for name in MEMBERS[kind]
        }


def _dense_or_sparse(arrays: dict[str, Any], name: str) -> Any:
    if name in arrays:
        return arrays[name]
    *parts, shape = (arrays[f"{name}.{part}"] for part in CSR_PARTS)
    matrix = sp.csr_array(tuple(parts), shape=tuple(shape))
    matrix.check_format(full_check=True)
    return matrix


def _read_archive(data: bytes) -> dict[str, Any]:
    """The arrays of an archive by name. Any pickled object other than None is refused."""
    with reporting_damage(".npz"):
        archive = ZipFile(BytesIO(data))
    if others := [name for name in archive.namelist() if not name.endswith(".npy")]:
        raise ValueError(f"this is a zip archive that holds {others[0]}. Unpack it, and read the file inside")
    require_size(sum(member.file_size for member in archive.infolist()))
    with reporting_damage(".npz"):
        members = {name.removesuffix(".npy"): _read_member(archive.read(name)) for name in archive.namelist()}
    if pickled := [name for name, value in members.items() if isinstance(value, bytes)]:
        raise ValueError(
            f"{pickled[0]} is a pickled object, probably a sparse matrix, and unpickling can run code. "
            "Save dense arrays, or use qpmf.save"
        )
    return members


def _read_member(content: bytes) -> Any:
    """Return the member's array, which is empty for a pickled None, or the raw bytes of any other pickle.

    qpsolvers saves an absent array as None. That is recognised by its opcodes, without running the pickle.
    """
    file = BytesIO(content)
    read_header = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = read_header(file)
    if not dtype.hasobject:
        if np.prod(shape, dtype=float) * dtype.itemsize > len(content):
            raise EOFError("an array is shorter than its shape")
        return npy.read_array(BytesIO(content), allow_pickle=False)
    if shape == () and len(content) < 1000:
        opcodes = [
            code.name for code, _, _ in pickletools.genops(file) if not code.name.endswith(("PUT", "MEMOIZE"))
        ]
        if opcodes[-6:] == ["EMPTY_LIST", "NONE", "APPEND", "TUPLE", "BUILD", "STOP"]:
            return np.empty(0)
    return content
