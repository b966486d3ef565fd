"""What the formats share: safe writing, the limit on size, messages, and the assembly of constraints."""

import os
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any
from uuid import uuid4

import numpy as np
import scipy.sparse as sp

from qpmf.problem.arrays import Matrix, Vector, memory_size

MAX_FILE_BYTES = 2 * 10**9  # both on disk and decompressed
# The memory that reading may take, as a multiple of the file's size. Text takes most if its lines are short.
BINARY_COPIES, TEXT_COPIES = 8, 60
Notes = dict[str, str]  # the first warning of each kind about a file


def replace_file(path: str | os.PathLike[str], contents: bytes | str) -> None:
    """Write a file so that a reader, or an interruption, finds its old contents or the new, never a part.

    Text is written as UTF-8. A symbolic link is followed, an existing file keeps its permissions, and missing
    folders are made. A leading `~` stands for the home folder.

    Raises:
        OSError: If the file cannot be written. The message names `path`.
    """
    data = contents.encode() if isinstance(contents, str) else contents
    target = Path(os.path.expanduser(path))
    with _naming(path):
        if target.is_fifo() or target.is_char_device():  # a pipe or a device must stay what it is
            target.write_bytes(data)
            return
        temporary = _create_beside(target := Path(os.path.realpath(target)))
        try:
            with suppress(OSError):  # there is no such file yet, or the file system has no permissions
                shutil.copymode(target, temporary)
            with open(temporary, "wb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            os.replace(temporary, target)
        finally:
            temporary.unlink(missing_ok=True)


def require_writable(path: Path) -> None:
    """Raise now the OSError that `replace_file` would raise after the work. Only the folders are made."""
    if not (path.is_fifo() or path.is_char_device()):
        with _naming(path):
            _create_beside(Path(os.path.realpath(path))).unlink()


def _create_beside(target: Path) -> Path:
    """Create an empty file that can replace `target`."""
    with suppress(FileNotFoundError):  # any other error: it is read-only, or in use, or a folder
        os.close(os.open(target, os.O_WRONLY))
    target.parent.mkdir(parents=True, exist_ok=True)
    temporary = target.with_name(f".{uuid4().hex}.partial")
    temporary.touch()
    return temporary


@contextmanager
def _naming(path: str | os.PathLike[str]) -> Iterator[None]:
    """Make an OSError name the user's file, and not the temporary one."""
    try:
        yield
    except OSError as error:
        raise OSError(error.errno, f"{os.fspath(path)} cannot be written: {error.strerror}") from None


def require_size(size: int, copies: int = BINARY_COPIES) -> None:
    """Raise a ValueError if a file of `size` bytes is too large to read."""
    if size > (limit := int(min(MAX_FILE_BYTES, memory_size() / copies))):
        raise ValueError(f"the file holds {size:,} bytes or more, beyond the limit of {limit:,}")


@contextmanager
def reporting_damage(kind: str) -> Iterator[None]:
    """Report a failure of a library's reader as a damaged file. Such readers raise all kinds of exception."""
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:
        raise ValueError(f"the {kind} file is truncated or damaged ({error})") from error


class LineError(ValueError):
    """An error on a known line of a file."""

    def __init__(self, number: int, cause: object) -> None:
        super().__init__(f"line {number}: {cause}")
        self.number = number


def line_at(position: int, text: str) -> int:
    """The number of the line, counted from 1, that holds this position of the text."""
    return text.count("\n", 0, position) + 1


def printable(text: object) -> str:
    """Escape the control characters in text from a file, so that a terminal does not act on them."""
    return "".join(character if character.isprintable() else repr(character)[1:-1] for character in str(text))


def sparse_matrix(entries: Sequence[float], m: int, n: int) -> Matrix:
    """An m×n matrix from a flat sequence of row, column, value, row, … Entries at one position are added."""
    rows, columns, values = np.reshape(entries, (-1, 3)).T
    return sp.csr_array((values, (rows.astype(int), columns.astype(int))), shape=(m, n))


def split_rows(C: Matrix, low: Vector, up: Vector, names: Sequence[str] | None = None) -> dict[str, Any]:
    """Return the keyword arguments of `Problem` that express low ≤ C x ≤ up, for a C in CSR form.

    Rows with equal limits become equalities. A holds first the rows with a finite upper limit, negated, and
    then those with a finite lower limit. A row with both appears twice, as "NAME (upper)" and "NAME (lower)".
    """
    equal = np.isclose(low, up, rtol=1e-14, atol=0)
    has_upper, has_lower = ~equal & (up < np.inf), ~equal & (low > -np.inf)
    arguments = {
        "A": sp.vstack([-C[has_upper], C[has_lower]], format="csr"),
        "b": np.concatenate([-up[has_upper], low[has_lower]]),
        "A_eq": C[equal],
        "b_eq": up[equal],
    }
    if names is not None:
        sides, both = ((has_upper, " (upper)"), (has_lower, " (lower)")), has_upper & has_lower
        arguments["row_names"] = [
            names[i] + suffix * int(both[i]) for rows, suffix in sides for i in rows.nonzero()[0].tolist()
        ]
        arguments["eq_names"] = [names[i] for i in equal.nonzero()[0].tolist()]
    return arguments
