"""What a file leaves in doubt, and how it was read. Each kind of doubt gets one warning."""

import warnings
from collections import Counter

from qpmf.formats.contents import printable


class Doubts:
    def __init__(self) -> None:
        self.first: dict[str, str] = {}
        self.counts: Counter[str] = Counter()

    def add(self, kind: str, line: int, text: str) -> None:
        self.first.setdefault(kind, f"line {line}: {printable(text)}")
        self.counts[kind] += 1

    def warn(self) -> None:
        """Call this from a format's reader, once the whole file is read."""
        for kind, text in self.first.items():
            others = f" (and {self.counts[kind] - 1} more like it)" if self.counts[kind] > 1 else ""
            warnings.warn(text + others, stacklevel=6)  # the caller of qpmf.read


def wrote(writer: str, text: str) -> bool:
    """Whether the file opens with the comment in which a writer names itself."""
    return writer in text[:1000]


def line_at(place: int, text: str) -> int:
    return text.count("\n", 0, place) + 1
