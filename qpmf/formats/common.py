"""What the readers and writers of all formats share."""

import os
import shutil
from contextlib import suppress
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
    try:
        if target.exists() and not target.is_file():  # a pipe or a device must stay what it is
            target.write_bytes(data)
        else:
            _replace(Path(os.path.realpath(target)), data)
    except OSError as error:
        raise OSError(error.errno, f"{os.fspath(path)} cannot be written: {error.strerror}") from None


def _replace(target: Path, data: bytes) -> None:
    with suppress(FileNotFoundError):  # a rename would succeed even if the file is read-only
        os.close(os.open(target, os.O_WRONLY))
    target.parent.mkdir(parents=True, exist_ok=True)
    temporary = target.with_name(f".{uuid4().hex}.partial")
    try:
        with open(temporary, "wb") as file:
            with suppress(OSError):  # there is no such file yet, or the file system has no permissions
                shutil.copymode(target, temporary)
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        os.replace(temporary, target)
    finally:
        temporary.unlink(missing_ok=True)
