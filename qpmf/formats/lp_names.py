"""Split an LP file into words, and decide which of them are names.

In CPLEX's format, x-y is a difference and 2x is a product. But Gurobi and other programs write whatever names
they are given, and separate all terms with spaces. The format also allows nearly any character in a name, so
that a mistyped term such as x/2 would be a new variable. The rest of the file has to decide what is meant.
"""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection

from qpmf.formats.common import LineError, line_at

SPACE = r"[^\S\n]"
LETTER = r"[^\s:+\-*^<>=\[\]]"  # any character that a name may contain
# A square bracket opens the quadratic terms, unless it is an index, as in flow[a,b]. An index follows a
# letter and contains no product.
INDEX = r"\[(?:[^\n\[\]*^]|\[[^\n\[\]*^]*+\])*+\]"
NAME = rf"(?![\d/]){LETTER}(?:{LETTER}++|{INDEX})*+"
NUMBER = r"(?:\d++\.?+\d*+|\.\d++)(?:[eE][+-]?\d++)?+"
LOOSE_NAME = rf"{LETTER}(?:{LETTER}++|{INDEX}|-)*+"  # may also contain hyphens or begin with a digit

WORD = re.compile(rf"(?:[^\s\[]++|(?<={LETTER})(?:{INDEX})++|\[)++")
TOKEN = re.compile(
    rf"(?=\S)(?:(?P<implication><?->)|(?P<sign>[+-])|(?P<number>{NUMBER})|(?P<name>{NAME})"
    r"|(?P<comparison>[<>]=?|=[<>=]?)|(?P<mark>.))"
)
# What can only stand at the start of a line: a label, or a heading of two words.
OPENING = re.compile(
    rf"(?im)^{SPACE}*+(?:(?P<label>{LOOSE_NAME}){SPACE}*+:|(?P<name>subject{SPACE}+to|such{SPACE}+that"
    rf"|semi-continuous|(?:lazy|general){SPACE}+constraints|user{SPACE}+cuts)(?!\S))"
)

# A word with only one reading: a number or an ordinary name, with or without a sign, or an operator.
PLAIN = re.compile(rf"[+-]?(?:{NUMBER}|{NAME})|[+\-*^/\[\]]|[<>=]=?|/2|\^2")
ALL_PLAIN = re.compile(rf"(?:\s*+(?:{PLAIN.pattern})(?!\S))*+\s*+")
WITH_PLUS = re.compile(rf"{LOOSE_NAME}(?:\++(?:{LOOSE_NAME})?)++")
AFTER_COEFFICIENT = re.compile(rf"(?m)(?:[+:\[-]|^)[ \t]*+{NUMBER}[ \t]++(\d\S*+)")
AFTER_SIGNED_COEFFICIENT = re.compile(rf"(?<!\S)[+-]{NUMBER}[ \t]++({LETTER}\S*+)(?![ \t]++{LETTER})")
PLUS_ON_NUMBER = re.compile(rf"(?<!\S)\+{NUMBER}\s")  # +3 x, as SCIP writes
BEFORE_OPERATOR = re.compile(r"(?i)(?<!\S)(\S++)(?<=[+-])(?=\s++(?:[+\-<>=*^\]]|free\b|subject\s+to))")
BOUNDS = re.compile(r"(?im)^[ \t]*+bounds?[ \t]*+$")

INDICES = re.compile(rf"(?<=[^(])(?:{INDEX}|\((?:[^()]|\([^()]*+\))*+\))")  # as in flow[a,b] and flow(a,b)
# What no name has outside its indices: punctuation at either end, a parenthesis, a minus sign, or an operator
# before a final number.
NOT_A_NAME = re.compile(r"^[.']|[,;]$|[()−]|(/|[^\w\x00-\x7f])[\d.]++$")
MAX_NAME = 255  # CPLEX's limit on a name's length. Symbols further on are not examined
ADVICE = "Write terms as in 0.5 x - y + [ 2 x ^ 2 ] / 2, or rename the variable"


def irregular_names(text: str, from_gurobi: bool, from_program: bool) -> set[str]:
    """Find the words that are names although they contain a sign or begin with a digit.

    `text` is the file without its comments. A word that could be either is an error.
    """
    if ALL_PLAIN.fullmatch(OPENING.sub("", text)):  # as in most files, which need no set of their words
        return set()
    words = _words(text)
    unusual = {word for word in words if not PLAIN.fullmatch(word)}
    candidates = {word for word in unusual if re.fullmatch(LOOSE_NAME, word)}
    with_plus = set(filter(WITH_PLUS.fullmatch, unusual))
    if not candidates and not with_plus:
        return set()

    # A word that ends in a sign is unlikely to be arithmetic if another operator follows it.
    dangling = (candidates | with_plus).intersection(BEFORE_OPERATOR.findall(text))
    if from_gurobi:
        # Gurobi writes only names. But a sum of variables, or a lone 2x or x-y, may have been added by hand.
        variables, counts = _variables_in(*(words - unusual)), Counter(text.split())
        added = (with_plus | {word for word in candidates if counts[word] == 1}) - dangling
        names = candidates | with_plus
        ambiguous = {word for word in added if set() < _variables_in(word) <= variables}
    else:
        names, ambiguous = _names_from_context(text, words, unusual, candidates, dangling, from_program)
    if ambiguous:
        cause = (
            "could be one name or an expression. Put spaces between numbers, signs and names, or rename it"
        )
        raise _error(min(ambiguous), text, cause)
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
    in_bounds = _words("".join(BOUNDS.split(text, maxsplit=1)[1:]))
    names = possible & (in_bounds | set(AFTER_COEFFICIENT.findall(text)))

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
    # The file has arithmetic without spaces elsewhere, so a word that holds a known variable is arithmetic.
    return names, (with_unknown_parts | (ambiguous & whole_terms) | dangling) - names


def _words(text: str) -> set[str]:
    """All the words of the text, except for the labels of constraints."""
    return {word for line in OPENING.sub("", text).split("\n") for word in WORD.findall(line)}


def _variables_in(*words: str) -> set[str]:
    """The variables that the words contain if they are read as arithmetic."""
    return {part[0] for part in TOKEN.finditer("\n".join(words)) if part.lastgroup == "name"}


def refuse_mistyped_terms(names: Collection[str], text: str, from_program: bool) -> None:
    """Raise an error for the first name that is more likely a mistyped term.

    The format allows nearly any character in a name, so `x/2`, `y;` or the `,5x` of `1,5x` would become a new
    variable. Such a word is built from another variable, or lacks the form of a name. A program writes any
    name that it is given, so the form is not checked in a file that a program has signed.
    """
    for name in filter(re.compile(r"^_?\d|\W", re.ASCII).search, names):  # the rest are plainly names
        bare = INDICES.sub(lambda index: "_" * len(index[0]), name)
        if other := _variable_within(name, bare, names, from_program):
            raise _error(name, text, f"looks like a mistyped term with the variable {other[:60]!r}. {ADVICE}")
        if not from_program and (_is_symbol(bare[0]) or not bare.isprintable() or NOT_A_NAME.search(bare)):
            raise _error(name, text, f"does not look like a variable's name. {ADVICE}")


def _variable_within(name: str, bare: str, names: Collection[str], from_program: bool) -> str | None:
    """Another variable that the name is built from, as `x/2`, `½x`, `x,y` and `abs(x)` are from x.

    `bare` is the name with its indices blanked out. A program may write `AT&T` beside `AT`, or `x#1` beside
    `x`, so in its files the rest of the name must be arithmetic or punctuation alone.
    """
    parts = [unicodedata.normalize("NFKC", name), re.sub(r"^_\d+", "", name)]  # as in 𝑥 and 1_000x
    if not from_program and all(part in names for part in _variables_in(name)):  # as in 2x and x-y
        parts += sorted(_variables_in(name))
    if not from_program and (call := re.fullmatch(r"\w++\(([^,)]++).*\)", name)):
        parts.append(call[1])
    for k in (k for k, character in enumerate(bare[:MAX_NAME]) if _is_symbol(character) or name[k:] == "."):
        sides = name[:k], name[k + 1 :].lstrip("0123456789.")
        has_own_word = any(side not in names and any(map(str.isalpha, side)) for side in sides)
        if not (from_program and (has_own_word or name[k] in "#@~$&")):
            parts += sides
    return next((part for part in parts if part != name and part in names), None)


def _is_symbol(character: str) -> bool:
    """Whether the character is anything but a letter, an accent, a digit, or part of x_1, x.1, x' or x-1."""
    return (
        unicodedata.category(character)[0] not in "LM"
        and not character.isdecimal()
        and character not in "_.'+-"
    )


def _error(word: str, text: str, cause: str) -> LineError:
    """An error at the first line on which the word appears, other than as part of a longer name."""
    found = re.search(rf"(?<![^\W\d]){re.escape(word)}(?!{LETTER})", text)
    return LineError(line_at(found.start() if found else 0, text), f"{word[:60]!r} {cause}")
