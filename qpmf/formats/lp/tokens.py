"""Cut the text of an LP file into names, numbers and operators."""

import re
from collections.abc import Container, Iterator
from typing import NamedTuple

from qpmf.formats.diagnostics import line_at
from qpmf.formats.mps_sections import LineError

LETTER = r"[^\s:+\-*^<>=\[\]]"
# A bracket opens the quadratic terms, unless it follows a letter and holds no product, as in flow[a,b].
INDEX = r"\[(?:[^\n\[\]*^]|\[[^\n\[\]*^]*+\])*+\]"
NAME = rf"(?![\d/]){LETTER}(?:{LETTER}++|{INDEX})*+"
NUMBER = r"(?:\d++\.?+\d*+|\.\d++)(?:[eE][+-]?\d++)?+"
LOOSE_NAME = rf"{LETTER}(?:{LETTER}++|{INDEX}|-)*+"  # which may have hyphens, or begin with a digit

WORD = re.compile(rf"(?:{LETTER}{INDEX}(?:{INDEX})*+|\S)++")
TOKEN = re.compile(
    rf"(?P<number>{NUMBER})|(?P<name>{NAME})|(?P<implication><?->)|(?P<sign>[+-])"
    r"|(?P<comparison>[<>]=?|=[<>=]?)|(?P<mark>.)"
)
# What can only stand at the start of a line: a label, or a heading of two words.
OPENING = re.compile(
    rf"(?i)\s*+(?:(?P<label>{LOOSE_NAME})\s*+:"
    r"|(?P<name>subject\s+to|such\s+that|semi-continuous|(?:lazy|general)\s+constraints|user\s+cuts)(?!\S))"
)


class Token(NamedTuple):
    kind: str
    text: str
    line: int


def tokens(text: str, odd_names: Container[str]) -> Iterator[Token]:
    """The tokens of a text without comments. The `odd_names` are kept whole, whatever they look like."""
    for number, match in enumerate(re.finditer(r"(?m)^.*", text), 1):
        line, start = match[0], 0
        if opening := OPENING.match(line):
            kind = str(opening.lastgroup)
            yield Token(kind, opening[kind], number)
            start = opening.end()
        for word in WORD.finditer(line, start):
            if word[0] in odd_names:
                yield Token("name", word[0], number)
                continue
            for part in TOKEN.finditer(word[0]):
                yield Token(str(part.lastgroup), part[0], number)


def line_of(word: str, text: str) -> int:
    """Where it first stands, other than as part of a longer name."""
    found = re.search(rf"(?<![^\W\d]){re.escape(word)}(?!{LETTER})", text)
    return line_at(found.start() if found else 0, text)


class Stream:
    """The tokens, read one at a time. `this` is the first that is not yet taken."""

    def __init__(self, source: Iterator[Token]) -> None:
        self._source = source
        self.last = Token("start", "", 0)
        self.this = self._next(self.last)
        self.following = self._next(self.this)

    def _next(self, before: Token) -> Token:
        return next(self._source, None) or Token("end", "", before.line)

    @property
    def starts_line(self) -> bool:
        return self.this.line > self.last.line or self.this.kind == "end"

    def take(self) -> Token:
        self.last = self.this
        self.this = self.following
        self.following = self._next(self.this)
        return self.last

    def skip(self, text: str) -> bool:
        """Take the token if it is this word or mark, in any case, and say whether it was."""
        return self.this.text.lower() == text and bool(self.take())

    def expect(self, kind: str, description: str) -> str:
        if self.this.kind != kind:
            raise self.unexpected(description)
        return self.take().text

    def unexpected(self, description: str) -> LineError:
        if self.this.kind == "end":
            return LineError(self.this.line, "the file is truncated: it has no End line")
        if self.this.kind == "implication":
            return LineError(self.this.line, "indicator constraints are not supported")
        place = f" after {self.last.text[:60]!r}"
        if self.starts_line:
            place += f" on line {self.last.line}"
        return LineError(self.this.line, f"expected {description}{place}, but found {self.this.text[:60]!r}")
