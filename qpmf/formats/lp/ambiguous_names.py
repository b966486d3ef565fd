"""Decide whether a word such as north-east, x+ or 2nd is a variable's name or an arithmetic expression.

In CPLEX's format, x-y is a difference and 2x is a product. But Gurobi and other programs write whatever names
they are given, and separate all terms with spaces. So the rest of the file has to decide which is meant.
"""

import re

from qpmf.formats.diagnostics import LineError
from qpmf.formats.lp.tokens import LETTER, LOOSE_NAME, NAME, NUMBER, OPENING, TOKEN, WORD, line_of

# A word with only one reading: a number or an ordinary name, with or without a sign, or an operator.
PLAIN = re.compile(rf"[+-]?(?:{NUMBER}|{NAME})|[+\-*^/\[\]]|[<>=]=?|/2|\^2")
WITH_PLUS = re.compile(rf"{LOOSE_NAME}(?:\++(?:{LOOSE_NAME})?)++")
AFTER_COEFFICIENT = re.compile(rf"(?m)(?:[+:\[-]|^)[ \t]*+{NUMBER}[ \t]++(\d\S*+)")
AFTER_SIGNED_COEFFICIENT = re.compile(rf"(?<!\S)[+-]{NUMBER}[ \t]++({LETTER}\S*+)(?![ \t]++{LETTER})")
PLUS_ON_NUMBER = re.compile(rf"(?<!\S)\+{NUMBER}\s")  # +3 x, as SCIP writes
BEFORE_OPERATOR = re.compile(r"(?i)(?<!\S)(\S++)(?<=[+-])(?=\s++(?:[+\-<>=*^\]]|free\b|subject\s+to))")
BOUNDS = re.compile(r"(?im)^[ \t]*+bounds?[ \t]*+$")


def irregular_names(text: str, from_gurobi: bool, from_program: bool) -> set[str]:
    """Find the words that are names although they contain a sign or begin with a digit.

    `text` is the file without its comments. A word that could be either is an error.
    """
    words = _words(text)
    unusual = {word for word in words if not PLAIN.fullmatch(word)}
    candidates = {word for word in unusual if re.fullmatch(LOOSE_NAME, word)}
    with_plus = {word for word in unusual if WITH_PLUS.fullmatch(word)}
    if not with_plus and (from_gurobi or not candidates):
        return candidates

    # A word that ends in a sign is unlikely to be arithmetic if another operator follows it.
    dangling = (candidates | with_plus) & {match[1] for match in BEFORE_OPERATOR.finditer(text)}
    if from_gurobi:
        variables = _variables_in(*(words - unusual))
        ambiguous = {word for word in with_plus - dangling if _variables_in(word) <= variables}
        names = candidates | with_plus
    else:
        names, ambiguous = _names_from_context(text, words, unusual, candidates, dangling, from_program)
    if ambiguous:
        word = min(ambiguous)
        cause = f"could be one name or {'a sum' if '+' in word else 'a difference'}"
        advice = "Put spaces around signs, and keep them out of names"
        raise LineError(line_of(word, text), f"{word[:60]!r} {cause}. {advice}")
    return names


def _names_from_context(
    text: str,
    words: set[str],
    unusual: set[str],
    candidates: set[str],
    dangling: set[str],
    from_program: bool,
) -> tuple[set[str], set[str]]:
    """For a file that Gurobi did not write, return the irregular names and the words that stay ambiguous."""
    # A word whose parts are all variables in their own right is arithmetic.
    variables = _variables_in(*(words - candidates - dangling))
    possible = {
        word for word in candidates if not _variables_in(word) or not _variables_in(word) <= variables
    }

    # A word must be a name if it has a bound, or if it begins with a digit and follows a coefficient.
    bounds = BOUNDS.search(text)
    in_bounds = _words(text[bounds.end() :]) if bounds else set()
    names = possible & (in_bounds | {match[1] for match in AFTER_COEFFICIENT.finditer(text)})

    # A remaining word with a hyphen is ambiguous if the file puts spaces between its other terms.
    signed = AFTER_SIGNED_COEFFICIENT.findall(text) if PLUS_ON_NUMBER.search(text) else []
    whole_terms = (candidates | dangling).intersection(signed)
    spaced = possible if re.search(r"\S [+-] \S", text) else set()
    ambiguous = {word for word in (spaced | whole_terms) - names if "-" in word and not word[0].isdigit()}
    other_variables = _variables_in(*(words - ambiguous - names))
    with_unknown_parts = {word for word in ambiguous if not _variables_in(word) & other_variables}
    if unusual <= names | ambiguous | dangling:
        # SCIP and HiGHS write each term as +3 name, so a word in that place is one name.
        names |= whole_terms & (with_unknown_parts | dangling | (possible if from_program else set()))
        return names, (ambiguous | dangling) - names
    # The file has arithmetic without spaces elsewhere, so a word with a known variable in it is arithmetic too.
    return names, (with_unknown_parts | (ambiguous & whole_terms) | dangling) - names


def _words(text: str) -> set[str]:
    """All the words of the text, except for the labels of constraints."""
    found: set[str] = set()
    for line in re.finditer(r".+", text):
        opening = OPENING.match(line[0])
        found.update(WORD.findall(line[0], opening.end() if opening else 0))
    return found


def _variables_in(*words: str) -> set[str]:
    """The variables that the words contain if they are read as arithmetic."""
    return {part[0] for word in words for part in TOKEN.finditer(word) if part.lastgroup == "name"}
