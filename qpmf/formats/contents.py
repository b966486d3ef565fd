"""Read a file's bytes within a limit on its size, decompress them, and decode them as text."""

import bz2
import codecs
import gzip
import lzma
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from io import BytesIO
from pathlib import Path
from typing import Any

from qpmf.problem.memory import memory_size

MAX_FILE_BYTES = 2 * 10**9  # bytes, both on disk and decompressed
COMPRESSIONS: dict[bytes, tuple[str, Callable[..., Any]]] = {
    b"\x1f\x8b": ("gzip", gzip.open),
    b"BZh": ("bzip2", bz2.open),
    b"\xfd7zXZ\0": ("xz", lzma.open),
}


def require_size(size: int) -> None:
    """Raise a ValueError if a file of `size` bytes is too large to read."""
    limit = int(min(MAX_FILE_BYTES, memory_size() / 8))  # reading makes several copies
    if size > limit:
        raise ValueError(f"the file holds {size:,} bytes or more, beyond the limit of {limit:,}")


def file_bytes(path: Path) -> bytes:
    """The bytes of a file, decompressed if it is compressed."""
    require_size(path.stat().st_size)
    with open(path, "rb") as file:
        data = _read_within_limit(file)
    for kind, opener in [
        compression for magic, compression in COMPRESSIONS.items() if data.startswith(magic)
    ]:
        # gzip's last four bytes state the size modulo 2³². In a truncated file they are arbitrary, so they
        # are ignored if they claim more than gzip's greatest compression ratio, which is 1032.
        if kind == "gzip" and (stated := int.from_bytes(data[-4:], "little")) < 1100 * len(data):
            require_size(stated)
        try:
            data = _read_within_limit(opener(BytesIO(data)))
        except (EOFError, OSError, zlib.error, lzma.LZMAError) as error:
            raise ValueError(f"the {kind} data are truncated or damaged ({error})") from error
    if not data or data.isspace():
        raise ValueError("the file is empty")
    return data


def decode_text(data: bytes) -> str:
    """Decode UTF-8 or UTF-16 with or without a byte-order mark, UTF-32 with one, and otherwise Latin-1.

    All line endings become a newline, and DOS's end-of-file mark is removed.
    """
    return _decode(data).replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a\n")


@contextmanager
def reporting_damage(kind: str) -> Iterator[None]:
    """Report a failure of a library's reader as a damaged file. Such readers raise all kinds of exception."""
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:
        raise ValueError(f"the {kind} file is truncated or damaged ({error})") from error


def _decode(data: bytes) -> str:
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return data.decode("utf-32")
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16")
    if 0 in data[:2]:
        return data.decode("utf-16-le" if data[0] else "utf-16-be", errors="replace")
    data = data.removeprefix(codecs.BOM_UTF8)
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode("latin-1")


def _read_within_limit(file: Any) -> bytes:
    chunks, size = [], 0
    while chunk := file.read(1 << 24):
        chunks.append(chunk)
        require_size(size := size + len(chunk))
    return b"".join(chunks)
