"""Write files so that a reader, or an interruption, finds the old contents or the new, never a part."""

import errno
import os
import shutil
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO
from uuid import uuid4

from qpmf._internal.paths import expanded


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """A file to write to, which takes the place of `path` if the block ends without an error.

    A symbolic link is followed, and a file that exists keeps its permissions.
    """
    with _staged(path) as partial:
        with _opened(partial, path) as file:
            yield file
        _move_into_place(partial, path)


def write_text(path: str | os.PathLike[str], text: str) -> None:
    with replacing(path) as file:
        file.write(text.encode())


def write_together(files: Mapping[Path, str | bytes]) -> None:
    """Replace all of the files, or none, so that no new one is left beside an old one.

    None is replaced until all are on the disk. If one then cannot be, as on Windows while another program has
    it open, the old contents of the others are put back.
    """
    with ExitStack() as stack:
        partials = {path: stack.enter_context(_staged(path)) for path in files}
        for path, contents in files.items():
            with _opened(partials[path], path) as file:
                file.write(contents.encode() if isinstance(contents, str) else contents)
        backups = {path: stack.enter_context(_backup(path)) for path in files if _target(path).is_file()}

        with ExitStack() as rollback:
            for path, partial in partials.items():
                _move_into_place(partial, path)
                if path in backups:
                    rollback.callback(_move_into_place, backups[path], path)
                elif not _is_stream(partial):
                    rollback.callback(_target(path).unlink)
            rollback.pop_all()


def require_writable(path: str | os.PathLike[str]) -> None:
    """Raise now the OSError that `replacing` would raise after the work. Only the folders are made."""
    if not _is_stream(expanded(path)):
        with _naming(path):
            _create_beside(_target(path)).unlink()


@contextmanager
def _staged(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Where to write the contents of `path`. What has not been moved into place is removed afterwards."""
    if _is_stream(expanded(path)):
        yield expanded(path)
        return
    target = _target(path)
    with _naming(path):
        partial = _create_beside(target)
    try:
        with suppress(OSError):  # there is no such file yet, or this file system has no permissions
            shutil.copymode(target, partial)
        yield partial
    finally:
        partial.unlink(missing_ok=True)


@contextmanager
def _backup(path: Path) -> Iterator[Path]:
    """A copy of the file, with its time of modification."""
    with _staged(path) as copy:
        with _naming(path):
            shutil.copyfile(_target(path), copy)
        with suppress(OSError):
            shutil.copystat(_target(path), copy)
        yield copy


def _move_into_place(partial: Path, path: str | os.PathLike[str]) -> None:
    if not _is_stream(partial):
        with _naming(path):
            partial.replace(_target(path))


@contextmanager
def _opened(partial: Path, path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    with _naming(path), open(partial, "wb") as file:
        yield file
        file.flush()
        if not _is_stream(partial):
            os.fsync(file.fileno())


@contextmanager
def _naming(path: str | os.PathLike[str]) -> Iterator[None]:
    """Give an OSError the name that the user knows the file by."""
    try:
        yield
    except OSError as error:
        cause = error.strerror or error
        if isinstance(error, PermissionError) and os.path.isfile(expanded(path)):
            cause = f"{os.strerror(errno.EACCES)}. If another program has it open, close it and try again"
        raise OSError(error.errno, f"{os.fspath(path)} cannot be written: {cause}") from None


def _target(path: str | os.PathLike[str]) -> Path:
    return Path(os.path.realpath(expanded(path)))


def _is_stream(path: Path) -> bool:
    """A pipe or a device has no contents to protect, and must stay what it is."""
    return path.is_fifo() or path.is_char_device()


def _create_beside(target: Path) -> Path:
    """An empty file that can replace `target`."""
    if target.is_dir():
        raise OSError(errno.EISDIR, os.strerror(errno.EISDIR))
    if any(parent.is_file() for parent in target.parents):  # Windows would say that there is no such file
        raise OSError(errno.ENOTDIR, os.strerror(errno.ENOTDIR))
    with suppress(FileNotFoundError):  # any other error: it is read-only, or in use, or its name is invalid
        os.close(os.open(target, os.O_WRONLY))
    if not target.parent.exists():
        target.parent.mkdir(parents=True, exist_ok=True)
    partial = target.with_name(f".{uuid4().hex}.partial")
    partial.touch()
    return partial
