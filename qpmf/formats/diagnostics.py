"""Errors and warnings that point to a line of an MPS or LP file."""

import warnings
from collections import Counter

from qpmf.formats.common import printable


class LineError(ValueError):
    """An error on a known line of a file."""

    def __init__(self, number: int, cause: object) -> None:
        super().__init__(f"line {number}: {cause}")
        self.number = number


class WarningLog:
    """The warnings about one file. Only the first of each kind is shown, with a count of the rest."""

    def __init__(self) -> None:
        self.first: dict[str, str] = {}
        self.counts: Counter[str] = Counter()

    def add(self, kind: str, line: int, text: str) -> None:
        self.first.setdefault(kind, f"line {line}: {printable(text)}")
        self.counts[kind] += 1

    def emit(self) -> None:
        """Issue the warnings. A format's reader calls this directly, after it has read the whole file."""
        for kind, text in self.first.items():
            others = f" (and {self.counts[kind] - 1} more like it)" if self.counts[kind] > 1 else ""
            warnings.warn(text + others, stacklevel=6)  # the caller of qpmf.read


def written_by(signature: str, text: str) -> bool:
    """Whether `signature`, the comment with which a program marks its files, is near the top."""
    return signature in text[:1000]


def line_at(position: int, text: str) -> int:
    """The number of the line, counted from 1, that holds this position of the text."""
    return text.count("\n", 0, position) + 1
