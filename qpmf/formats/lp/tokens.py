"""Split the text of an LP file into tokens: names, numbers and operators."""

import re
from collections.abc import Container, Iterator
from typing import NamedTuple

from qpmf.formats.diagnostics import LineError, line_at

LETTER = r"[^\s:+\-*^<>=\[\]]"  # any character that a name may contain
# A square bracket opens the quadratic terms, unless it is an index, as in flow[a,b]. An index follows a
# letter and contains no product.
INDEX = r"\[(?:[^\n\[\]*^]|\[[^\n\[\]*^]*+\])*+\]"
NAME = rf"(?![\d/]){LETTER}(?:{LETTER}++|{INDEX})*+"
NUMBER = r"(?:\d++\.?+\d*+|\.\d++)(?:[eE][+-]?\d++)?+"
LOOSE_NAME = rf"{LETTER}(?:{LETTER}++|{INDEX}|-)*+"  # may also contain hyphens or begin with a digit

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


def tokens(text: str, irregular_names: Container[str]) -> Iterator[Token]:
    """Yield the tokens of a text without comments. Each of the `irregular_names` is kept as one token."""
    for number, match in enumerate(re.finditer(r"(?m)^.*", text), 1):
        line, start = match[0], 0
        if opening := OPENING.match(line):
            kind = str(opening.lastgroup)
            yield Token(kind, opening[kind], number)
            start = opening.end()
        for word in WORD.finditer(line, start):
            if word[0] in irregular_names:
                yield Token("name", word[0], number)
                continue
            for part in TOKEN.finditer(word[0]):
                yield Token(str(part.lastgroup), part[0], number)


def line_of(word: str, text: str) -> int:
    """The number of the first line on which the word appears, other than as part of a longer name."""
    found = re.search(rf"(?<![^\W\d]){re.escape(word)}(?!{LETTER})", text)
    return line_at(found.start() if found else 0, text)


class Stream:
    """A cursor over the tokens. `last` has been taken; `current` comes next, and then `following`."""

    def __init__(self, source: Iterator[Token]) -> None:
        self._source = source
        self.last = Token("start", "", 0)
        self.current = self._next(self.last)
        self.following = self._next(self.current)

    def _next(self, before: Token) -> Token:
        return next(self._source, None) or Token("end", "", before.line)

    @property
    def starts_line(self) -> bool:
        return self.current.line > self.last.line or self.current.kind == "end"

    def take(self) -> Token:
        self.last = self.current
        self.current = self.following
        self.following = self._next(self.current)
        return self.last

    def skip(self, text: str) -> bool:
        """Take the current token if it is this word or symbol, ignoring case, and return whether it was."""
        return self.current.text.lower() == text and bool(self.take())

    def expect(self, kind: str, description: str) -> str:
        """Take the current token and return its text, or raise an error if it is not of this kind."""
        if self.current.kind != kind:
            raise self.unexpected(description)
        return self.take().text

    def unexpected(self, description: str) -> LineError:
        """The error to raise when the current token is not what `description` says was expected."""
        if self.current.kind == "end":
            return LineError(self.current.line, "the file is truncated: it has no End line")
        if self.current.kind == "implication":
            return LineError(self.current.line, "indicator constraints are not supported")
        place = f" after {self.last.text[:60]!r}"
        if self.starts_line:
            place += f" on line {self.last.line}"
        return LineError(
            self.current.line, f"expected {description}{place}, but found {self.current.text[:60]!r}"
        )
