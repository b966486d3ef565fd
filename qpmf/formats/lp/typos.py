"""Refuse variable names that are typing errors."""

import re
import unicodedata
from collections.abc import Collection

from qpmf.formats.diagnostics import LineError
from qpmf.formats.lp.tokens import INDEX, line_of

ORDINARY = re.compile(r"\w++", re.ASCII)
INDICES = re.compile(rf"(?<=[^(])(?:{INDEX}|\((?:[^()]|\([^()]*+\))*+\))")  # as in flow[a,b] and flow(a,b)
# Outside its indices, a name has no parenthesis or minus sign, and no operator before a final number.
ARITHMETIC = re.compile(r"[()−]|(/|[^\w\x00-\x7f])[\d.]++$")
MAX_NAME = 255  # CPLEX's limit on a name's length. Symbols further on are not examined
CALL = re.compile(r"\w++\((.+)\)")


def refuse_mistyped_terms(names: Collection[str], text: str, from_program: bool) -> None:
    """Raise an error for the first name that is more likely a mistyped term.

    The format allows nearly any character in a name, so `x/2`, `y;` or the `,5x` of `1,5x` would become a new
    variable. Such a word is built from another variable, or lacks the form of a name. A program writes any
    name that it is given, so the form is not checked in a file that a program has signed.
    """
    for name in names:
        if ORDINARY.fullmatch(name):
            continue
        bare = INDICES.sub(lambda index: "_" * len(index[0]), name)
        has_form = (
            bare[0] not in ".'"
            and not _is_symbol(bare[0])
            and bare.isprintable()
            and not ARITHMETIC.search(bare)
        )
        if other := _variable_within(name, bare, names, from_program):
            cause = f"looks like a mistyped term with the variable {other[:60]!r}"
        elif not has_form and not from_program:
            cause = "does not look like a variable's name"
        else:
            continue
        advice = "Write terms as in 0.5 x - y + [ 2 x ^ 2 ] / 2, or rename the variable"
        raise LineError(line_of(name, text), f"{name[:60]!r} {cause}. {advice}")


def _variable_within(name: str, bare: str, names: Collection[str], from_program: bool) -> str | None:
    """Another variable that the name is built from, as `x/2`, `½x`, `x,y` and `abs(x)` are from x.

    `bare` is the name with its indices blanked out. In a program's file, the rest of the name must have no
    word of its own either, so that `AT&T` may stand beside `AT`.
    """
    parts = [unicodedata.normalize("NFKC", name)]  # the same letters in another font
    if not from_program and (call := CALL.fullmatch(name)):
        parts.append(call[1].split(",")[0])
    for k, character in enumerate(bare[:MAX_NAME]):
        if _is_symbol(character) or (character == "." and k == len(bare) - 1):
            sides = name[:k], name[k + 1 :].lstrip("0123456789.")
            if not from_program or all(side in names or not any(map(str.isalpha, side)) for side in sides):
                parts += sides
    return next((part for part in parts if part != name and part in names), None)


def _is_symbol(character: str) -> bool:
    """Whether the character is anything but a letter, an accent, a digit, or part of x_1, x.1, x' or x-1."""
    return (
        unicodedata.category(character)[0] not in "LM"
        and not character.isdecimal()
        and character not in "_.'+-"
    )
