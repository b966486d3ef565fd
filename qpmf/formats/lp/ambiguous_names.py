"""Tell a name such as north-east, x+ or 2nd from the arithmetic that it looks like.

In CPLEX's format x-y is a difference and 2x a product. But Gurobi and others write the names that they are
given, and set every term apart with spaces. So the rest of the file has to decide.
"""

import re

from qpmf.formats.diagnostics import Doubts
from qpmf.formats.lp.tokens import LETTER, LOOSE_NAME, NAME, NUMBER, OPENING, TOKEN, WORD, line_of

PLAIN = re.compile(rf"[+-]?(?:{NUMBER}|{NAME})|[+\-*^/\[\]]|[<>=]=?|/2|\^2")
LOOSE = re.compile(LOOSE_NAME)
WITH_PLUS = re.compile(rf"{LOOSE_NAME}(?:\++(?:{LOOSE_NAME})?)++")
AFTER_COEFFICIENT = re.compile(rf"(?m)(?:[+:\[-]|^)[ \t]*+{NUMBER}[ \t]++(\d\S*+)")
AFTER_SIGNED_COEFFICIENT = re.compile(rf"(?<!\S)[+-]{NUMBER}[ \t]++({LETTER}\S*+)(?![ \t]++{LETTER})")
PLUS_ON_NUMBER = re.compile(rf"(?<!\S)\+{NUMBER}\s")  # +3 x, as SCIP writes
BEFORE_OPERATOR = re.compile(r"(?i)(?<!\S)(\S++)(?<=[+-])(?=\s++(?:[+\-<>=*^\]]|free\b|subject\s+to))")
BOUNDS = re.compile(r"(?im)^[ \t]*+bounds?[ \t]*+$")


def odd_names(text: str, is_gurobis: bool, doubts: Doubts) -> set[str]:
    """The words of a text without comments that are names, though they have a sign or a leading digit."""
    words = _words(text)
    unusual = {word for word in words if not PLAIN.fullmatch(word)}
    odd = {word for word in unusual if LOOSE.fullmatch(word)}
    with_plus = {word for word in unusual if WITH_PLUS.fullmatch(word)}
    if not with_plus and (is_gurobis or not odd):
        return odd

    # A word that ends in a sign is no arithmetic if another operator follows it.
    dangling = (odd | with_plus) & {match[1] for match in BEFORE_OPERATOR.finditer(text)}
    if is_gurobis:
        variables = _variables(words - unusual)
        doubtful = with_plus - dangling
        whole = {word for word in doubtful if not word.endswith("+") and not _parts(word) <= variables}
        names = odd | dangling | whole
    else:
        names, doubtful = _in_other_files(text, words, unusual, odd, dangling)
    if doubtful:
        word = min(doubtful)
        operation = "a sum" if "+" in word else "a difference"
        chosen = "a name" if word in names else operation
        reading = f"could be one name or {operation}, and is read as {chosen}"
        advice = "Keep signs out of names, and put spaces around them"
        doubts.add("sign in a word", line_of(word, text), f"{word[:60]!r} {reading}. {advice}")
    return names


def _in_other_files(
    text: str, words: set[str], unusual: set[str], odd: set[str], dangling: set[str]
) -> tuple[set[str], set[str]]:
    """The odd names, and the words that stay in doubt."""
    # A word whose parts are all variables in their own right is arithmetic.
    variables = _variables(words - odd - dangling)
    possible = {word for word in odd if not _parts(word) or not _parts(word) <= variables}

    # Only a name can have bounds, or begin with a digit after a coefficient.
    bounds = BOUNDS.search(text)
    in_bounds = _words(text[bounds.end() :]) if bounds else set()
    names = possible & (in_bounds | {match[1] for match in AFTER_COEFFICIENT.finditer(text)})

    # What is left is in doubt if the writer sets the other terms apart.
    signed = AFTER_SIGNED_COEFFICIENT.findall(text) if PLUS_ON_NUMBER.search(text) else []
    whole_terms = (odd | dangling).intersection(signed)
    spaced = possible if re.search(r"\S [+-] \S", text) else set()
    doubtful = {word for word in (spaced | whole_terms) - names if "-" in word and not word[0].isdigit()}
    others = _variables(words - doubtful - names)
    strangers = {word for word in doubtful if not _parts(word) & others}
    if unusual <= names | doubtful | dangling:
        return names | strangers | (dangling & whole_terms), doubtful | (dangling - names)
    return names, strangers | (doubtful & whole_terms) | (dangling - names)  # arithmetic is typed close here


def _words(text: str) -> set[str]:
    """All the words, but for labels."""
    found: set[str] = set()
    for line in re.finditer(r".+", text):
        opening = OPENING.match(line[0])
        found.update(WORD.findall(line[0], opening.end() if opening else 0))
    return found


def _variables(words: set[str]) -> set[str]:
    return {name for word in words for name in _parts(word)}


def _parts(word: str) -> set[str]:
    """The variables in a word, if it is arithmetic."""
    return {part[0] for part in TOKEN.finditer(word) if part.lastgroup == "name"}
