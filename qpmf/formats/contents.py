"""The bytes or the text of a file, within a limit on its size."""

import codecs
import gzip
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from io import BufferedIOBase, BytesIO
from pathlib import Path

SIZE_LIMIT = 2 * 10**9  # bytes, both on disk and decompressed


def require_size(size: int) -> None:
    if size > SIZE_LIMIT:
        raise ValueError(f"the file holds {size:,} bytes or more, beyond the limit of {SIZE_LIMIT:,}")


def file_bytes(path: Path) -> bytes:
    """The bytes of a file, decompressed if it is gzipped."""
    require_size(path.stat().st_size)
    with open(path, "rb") as file:
        data = _bounded(file)
    if data.startswith(b"\x1f\x8b"):
        try:
            # The trailer states the size modulo 2³². In a truncated file it is noise, which is mostly too
            # large to be true: gzip compresses at most 1032 times.
            if (stated := int.from_bytes(data[-4:], "little")) < 1100 * len(data):
                require_size(stated)
            data = _bounded(gzip.GzipFile(fileobj=BytesIO(data)))
        except (EOFError, OSError, zlib.error) as error:
            raise ValueError(f"the gzip data are truncated or damaged ({error})") from error
    if not data or data.isspace():
        raise ValueError("the file is empty")
    return data


def text(data: bytes) -> str:
    """UTF-8 or UTF-16 with or without a byte-order mark, UTF-32 with one, and otherwise Latin-1."""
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


@contextmanager
def damage_reported(kind: str) -> Iterator[None]:
    """Around a library's reader, which may raise nearly anything on a damaged file."""
    try:
        yield
    except Exception as error:
        raise ValueError(f"the {kind} file is truncated or damaged ({error})") from error


def _bounded(file: BufferedIOBase) -> bytes:
    chunks, size = [], 0
    while chunk := file.read(1 << 24):
        chunks.append(chunk)
        require_size(size := size + len(chunk))
    return b"".join(chunks)
