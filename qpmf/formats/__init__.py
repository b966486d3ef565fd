"""Problems and solutions in files. A file's contents, not its suffix, say which format it has."""

import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from qpmf._internal.paths import expanded
from qpmf.formats.contents import file_bytes, printable, text
from qpmf.formats.lp import LP_OPENING, LP_SOLVE_OPENING, read_lp
from qpmf.formats.matlab import is_matlab, read_matlab
from qpmf.formats.mps import read_mps
from qpmf.formats.npz import read_npz, read_npz_solution, save
from qpmf.problem import Problem
from qpmf.solution import Solution

__all__ = ["read", "read_solution", "save"]
T = TypeVar("T")
AS_V7 = "Load it in MATLAB or Octave, and save it again with save('-v7', name)"
UNREAD = {
    rb"MATLAB 7\.3": f"a v7.3 (HDF5) file. {AS_V7}",
    rb"\x89HDF": f"an HDF5 file. {AS_V7}",
    rb"[#%] (Created by Octave|name: )": f"Octave's text format. {AS_V7}",
    rb"Octave-1-": f"Octave's binary format. {AS_V7}",
    rb"\x93NUMPY": "a single NumPy array. Save P, q and the rest together, with numpy.savez",
    rb"\x28\xb5\x2f\xfd|7z\xbc\xaf|(?s:.{257})ustar": "a zstd, 7z or tar archive. Unpack it first",
}


def read(path: str | os.PathLike[str]) -> Problem:
    """The problem in a QPS, MPS, LP, .mat or .npz file, compressed or not. Its `source` says which.

    Any fault raises a ValueError of one line that names the file.
    """
    problem = _reading(path, _parse)
    if not problem.source.startswith("qpmf"):
        problem.name = problem.name or Path(re.sub(r"\.(gz|bz2|xz)$", "", Path(path).name)).stem
    problem.source = printable(problem.source)
    return problem


def read_solution(path: str | os.PathLike[str]) -> Solution:
    """A solution that `save` wrote."""
    return _reading(path, read_npz_solution)


def _parse(data: bytes) -> Problem:
    for opening, advice in UNREAD.items():
        if re.match(opening, data):
            raise ValueError(f"this is {advice}")
    if data.startswith(b"PK"):
        return read_npz(data)
    if is_matlab(data):
        return read_matlab(data)
    content = text(data)
    if LP_SOLVE_OPENING.match(content):
        raise ValueError("this is lp_solve's own format. Convert it with: lp_solve -S1 FILE -wfmps model.mps")
    return read_lp(content) if LP_OPENING.match(content) else read_mps(content)


def _reading(path: str | os.PathLike[str], parse: Callable[[bytes], T]) -> T:
    if not isinstance(path, str | os.PathLike):
        raise ValueError(f"path must be a file's name, but is of type {type(path).__name__}")
    try:
        return parse(file_bytes(expanded(path)))
    except (ValueError, OSError) as error:
        cause = getattr(error, "strerror", None) or " ".join(str(error).split())
        raise ValueError(printable(f"{path}: {cause}")) from error
    except MemoryError:
        raise ValueError(printable(f"{path}: the file is too large for memory")) from None
