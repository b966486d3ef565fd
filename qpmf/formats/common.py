"""What the readers and writers of all formats share."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from uuid import uuid4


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
        target = Path(os.path.realpath(target))
        temporary = _create_beside(target)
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


def printable(text: object) -> str:
    """Escape the control characters in text from a file, so that a terminal does not act on them."""
    return "".join(character if character.isprintable() else repr(character)[1:-1] for character in str(text))
