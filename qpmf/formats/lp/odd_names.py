"""Tell a name such as north-east or 2nd from the arithmetic that it looks like.

In CPLEX's format x-y is a difference and 2x a product. But Gurobi and others write the names that they are
given, and set every operator apart with spaces. So the rest of the file has to decide.
"""

import re
import warnings

from qpmf.formats.lp.tokens import LOOSE_NAME, NAME, NUMBER, OPENING, TOKEN, WORD

GUROBI = "\\ LP format - for model browsing"
PLAIN = re.compile(rf"[+-]?(?:{NUMBER}|{NAME})|[+\-*^/\[\]]|[<>=]=?|/2|\^2")
LOOSE = re.compile(LOOSE_NAME)
AFTER_COEFFICIENT = re.compile(rf"[+:\[-][ \t]++{NUMBER}[ \t]++(\d\S*+)")
BOUNDS = re.compile(r"(?im)^[ \t]*+bounds?[ \t]*+$")


def odd_names(text: str, is_gurobis: bool) -> set[str]:
    """The words of a text without comments that are names, though they have a hyphen or a leading digit."""
    words = _words(text)
    unusual = {word for word in words if not PLAIN.fullmatch(word)}
    odd = {word for word in unusual if LOOSE.fullmatch(word)}
    if is_gurobis or not odd:
        return odd

    # A word whose parts are all variables in their own right is arithmetic.
    variables = {name for word in words - odd for name in _parts(word)}
    odd = {word for word in odd if not _parts(word) or not _parts(word) <= variables}

    # Only a name can follow a coefficient, or have bounds.
    bounds = BOUNDS.search(text)
    in_bounds = _words(text[bounds.end() :]) if bounds else set()
    names = odd & (in_bounds | {match[1] for match in AFTER_COEFFICIENT.finditer(text)})

    # What is left is in doubt if the writer uses spaces everywhere else.
    doubtful = {word for word in odd - names if "-" in word and not word[0].isdigit()}
    if doubtful and unusual == names | doubtful and re.search(r"\S [+-] \S", text):
        names |= {word for word in doubtful if not _parts(word) & variables}
        example = min(doubtful)
        warnings.warn(
            f"{example[:60]!r} could be one name or a difference, and is read as "
            f"{'a name' if example in names else 'a difference'}. Give such a name a line in Bounds, and "
            "put spaces around a minus",
            stacklevel=6,  # the caller of qpmf.read
        )
    return names


def _words(text: str) -> set[str]:
    """All the words, but for labels."""
    found: set[str] = set()
    for line in re.finditer(r".+", text):
        opening = OPENING.match(line[0])
        found.update(word[0] for word in WORD.finditer(line[0], opening.end() if opening else 0))
    return found


def _parts(word: str) -> set[str]:
    """The variables in a word, if it is arithmetic."""
    return {part[0] for part in TOKEN.finditer(word) if part.lastgroup == "name"}
