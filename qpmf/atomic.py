"""Write files so that a reader, or an interruption, finds the old contents or the new, never a part."""

import errno
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO
from uuid import uuid4


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """A file to write to, which takes the place of `path` if the block ends without an error.

    A symbolic link is followed, and a file that exists keeps its permissions.
    """
    if _is_stream(Path(path)):
        with open(path, "wb") as file:
            yield file
        return
    target = Path(os.path.realpath(path))
    partial = _create_beside(target, os.fspath(path))
    try:
        with open(partial, "wb") as file:
            with suppress(OSError):  # there is no such file yet, or this file system has no permissions
                shutil.copymode(target, partial)
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


def require_writable(path: str | os.PathLike[str]) -> None:
    """Raise now the OSError that `replacing` would raise after the work. Only the folders are made."""
    if not _is_stream(Path(path)):
        _create_beside(Path(os.path.realpath(path)), os.fspath(path)).unlink()


def _is_stream(path: Path) -> bool:
    """A pipe or a device has no contents to protect, and must stay what it is."""
    return path.is_fifo() or path.is_char_device()


def _create_beside(target: Path, name: str) -> Path:
    """An empty file that can replace `target`. An error has the `name` that the user gave."""
    partial = target.with_name(f".{uuid4().hex}.partial")
    try:
        if target.is_dir():
            raise OSError(errno.EISDIR, os.strerror(errno.EISDIR))
        if target.exists() and not os.access(target, os.W_OK):
            raise OSError(errno.EACCES, os.strerror(errno.EACCES))
        if not target.parent.exists():
            target.parent.mkdir(parents=True, exist_ok=True)
        partial.touch()
    except OSError as error:
        raise OSError(error.errno, f"{name} cannot be written: {error.strerror}") from None
    return partial


def write_text(path: str | os.PathLike[str], text: str) -> None:
    with replacing(path) as file:
        file.write(text.encode())
