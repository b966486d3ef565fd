"""Problems and solutions in files. A file's contents, not its suffix, say which format it has."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from qpmf.formats.contents import file_bytes
from qpmf.formats.matlab import read_matlab
from qpmf.formats.npz import read_npz, read_npz_solution, save
from qpmf.formats.qps import read_qps
from qpmf.problem import Problem
from qpmf.solution import Solution

__all__ = ["read", "read_solution", "save"]
T = TypeVar("T")


def read(path: str | os.PathLike[str]) -> Problem:
    """The problem in a QPS, MPS, .mat or .npz file, gzipped or not. Its `source` says what was recognised.

    Any fault raises a ValueError of one line that names the file.
    """
    problem = _reading(path, _parse)
    if not problem.source.startswith("qpmf"):
        problem.name = problem.name or Path(Path(path).name.removesuffix(".gz")).stem
    return problem


def read_solution(path: str | os.PathLike[str]) -> Solution:
    """A solution that `save` wrote."""
    return _reading(path, read_npz_solution)


def _parse(data: bytes) -> Problem:
    if data.startswith(b"PK"):
        return read_npz(data)
    return read_matlab(data) if data.startswith(b"MATLAB") else read_qps(data)


def _reading(path: str | os.PathLike[str], parse: Callable[[bytes], T]) -> T:
    if not isinstance(path, str | os.PathLike):
        raise ValueError(f"path must be a file's name, but is of type {type(path).__name__}")
    try:
        return parse(file_bytes(Path(path).expanduser()))
    except (ValueError, OSError) as error:
        cause = getattr(error, "strerror", None) or " ".join(str(error).split())
        raise ValueError(f"{path}: {cause}") from error
