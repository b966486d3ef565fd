"""Read and save problems and solutions. A file's format is recognised from its contents, not its suffix."""

import os
import re
import warnings
from collections.abc import Callable
from io import BytesIO
from pathlib import Path
from typing import BinaryIO, TypeVar

from xopen import xopen

from qpmf.formats.arrays import MATLAB_OPENING, read_matlab
from qpmf.formats.common import BINARY_COPIES, TEXT_COPIES, Notes, printable, reporting_damage, require_size
from qpmf.formats.lp import LP_OPENING, LP_SOLVE_OPENING, read_lp
from qpmf.formats.mps import read_mps
from qpmf.formats.npz import read_npz, read_npz_solution, save
from qpmf.problem import Problem
from qpmf.solution import Solution

__all__ = ["read", "read_solution", "save"]
T = TypeVar("T")
SAVE_AS_V7 = "Load it in MATLAB or Octave, and save it again with save('-v7', name)"
UNSUPPORTED = {  # how a file in another format begins, and what to tell the user
    rb"MATLAB 7\.3": f"a v7.3 (HDF5) file. {SAVE_AS_V7}",
    rb"\x89HDF": f"an HDF5 file. {SAVE_AS_V7}",
    rb"[#%] (Created by Octave|name: )": f"Octave's text format. {SAVE_AS_V7}",
    rb"Octave-1-": f"Octave's binary format. {SAVE_AS_V7}",
    rb"\x93NUMPY": "a single NumPy array. Save P, q and the rest together, with numpy.savez",
    rb"7z\xbc\xaf|(?s:.{257})ustar": "a 7z or tar archive. Unpack it first",
}
ENCODINGS = {  # how a text begins: with a byte-order mark, or with an ASCII character in two bytes
    rb"\xff\xfe\0\0|\0\0\xfe\xff": "utf-32",
    rb"\xff\xfe|\xfe\xff": "utf-16",
    rb"[^\0]\0": "utf-16-le",
    rb"\0": "utf-16-be",
    rb"": "utf-8-sig",
}


def read(path: str | os.PathLike[str]) -> Problem:
    """Read a problem from a QPS, MPS, LP, .mat or .npz file.

    The format is recognised from the contents, whatever the suffix. The file may be compressed with gzip,
    bzip2 or xz. If the program that wrote the file means something else by it than other readers take it
    to mean, a `UserWarning` says how it was read. docs/files.md describes each format.

    Args:
        path: The file. A leading `~` stands for the home folder.

    Returns:
        The problem. Its `source` names the format, and any parts of the file that were not used. If the file
        gives it no name, it is named after the file, unless `save` wrote it.

    Raises:
        ValueError: If the file is missing, damaged or too large, uses a feature that qpmf does not support,
            such as integer variables, could mean two things, or holds data that `Problem` rejects. The
            message is one line, and names the file.

    Example:
        >>> import pathlib, tempfile
        >>> import qpmf
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "model.lp")
        ...     _ = path.write_text("Minimize x + 2 y\\nSubject To\\n demand: x + y >= 3\\nEnd")
        ...     problem = qpmf.read(path)
        >>> problem.source, problem.variable_names, problem.row_names
        ('LP', ('x', 'y'), ('demand',))
    """
    notes: Notes = {}
    problem = _read_file(path, lambda data: _parse(data, notes))
    for note in notes.values():
        warnings.warn(printable(note), stacklevel=2)
    if not problem.source.startswith("qpmf"):
        problem.name = problem.name or Path(re.sub(r"\.(gz|bz2|xz)$", "", Path(path).name)).stem
    problem.source = printable(problem.source)
    return problem


def read_solution(path: str | os.PathLike[str]) -> Solution:
    """Read a solution from a file that `save` wrote.

    Args:
        path: The file. A leading `~` stands for the home folder.

    Returns:
        The solution exactly as it was saved, including its trace and any certificate.

    Raises:
        ValueError: If the file is missing or damaged, is not a saved solution, or has a newer format
            version than this qpmf reads. The message is one line, and names the file.

    Example:
        >>> import tempfile
        >>> import qpmf
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     qpmf.save(qpmf.solve(qpmf.Problem(Q=[[2]], c=[0], lb=3)), f"{folder}/answer.npz")
        ...     solution = qpmf.read_solution(f"{folder}/answer.npz")
        >>> solution.x.round(4).tolist()
        [3.0]
    """
    return _read_file(path, read_npz_solution)


def _parse(data: bytes, notes: Notes) -> Problem:
    """Recognise the format from the first bytes, and call its reader."""
    for signature, advice in UNSUPPORTED.items():
        if re.match(signature, data):
            raise ValueError(f"this is {advice}")
    if data.startswith(b"PK"):
        return read_npz(data)
    if MATLAB_OPENING.match(data):
        return read_matlab(data, notes)
    if LP_SOLVE_OPENING.match(text := _decode(data)):
        raise ValueError("this is lp_solve's own format. Convert it with: lp_solve -S1 FILE -wfmps model.mps")
    return read_lp(text, notes) if LP_OPENING.match(text) else read_mps(text, notes)


def _decode(data: bytes) -> str:
    """Decode Unicode, or else Latin-1. Line endings become newlines, and DOS's end mark is removed."""
    try:
        text = data.decode(next(name for opening, name in ENCODINGS.items() if re.match(opening, data)))
    except UnicodeDecodeError:
        text = data.removeprefix(b"\xef\xbb\xbf").decode("latin-1")
    return re.sub(r"\r\r\n|\r\n?", "\n", text).rstrip("\x1a\n")


def _read_file(path: str | os.PathLike[str], parse: Callable[[bytes], T]) -> T:
    """Parse the file's bytes, and turn any failure into a one-line ValueError that names the file."""
    if not isinstance(path, str | os.PathLike):
        raise ValueError(f"path must be a file's name, but is of type {type(path).__name__}")
    try:
        with open(os.path.expanduser(path), "rb") as file:
            require_size(os.fstat(file.fileno()).st_size)
            data = _read_within_limit(file)
        # Given no name, xopen goes by the contents. Given no threads, it starts no other program.
        data = _read_within_limit(xopen(BytesIO(data), "rb", threads=0))
        if not data or data.isspace():
            raise ValueError("the file is empty")
        return parse(data)
    except (ValueError, OSError, ImportError) as error:  # xopen may lack a module for zstd
        cause = getattr(error, "strerror", None) or " ".join(str(error).split())
        raise ValueError(printable(f"{path}: {cause}")) from error
    except MemoryError:
        raise ValueError(printable(f"{path}: the file is too large for memory")) from None


def _read_within_limit(file: BinaryIO) -> bytes:
    """Read to the end, but stop as soon as the limit on size is passed."""
    chunks: list[bytes] = []
    while not chunks or chunks[-1]:
        with reporting_damage("compressed"):
            chunks.append(file.read(1 << 24))
        is_binary = chunks[0].startswith(b"PK") or MATLAB_OPENING.match(chunks[0])
        require_size(sum(map(len, chunks)), BINARY_COPIES if is_binary else TEXT_COPIES)
    return b"".join(chunks)
