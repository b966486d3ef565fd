"""Split an MPS file into its sections, which may come in any order."""

import re
from collections.abc import Container

from qpmf.formats.diagnostics import LineError

QUADRATIC = ("QUADOBJ", "QSECTION", "QMATRIX")
SECTIONS = ("NAME", "OBJSENSE", "OBJNAME", "ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS", *QUADRATIC, "ENDATA")
UNSUPPORTED = {
    "QCMATRIX": "quadratic constraints",
    "CSECTION": "conic constraints",
    "SOS": "SOS constraints",
    "INDICATORS": "indicator constraints",
}
FIXED_FIELDS = ((1, 3), (4, 12), (14, 22), (24, 36), (39, 47), (49, 61))  # their ranges of columns
Lines = list[tuple[int, str]]  # each line's number and text


def split_sections(text: str) -> dict[str, Lines]:
    """Return the lines of each section, by its heading.

    A word after the heading NAME, OBJSENSE or OBJNAME counts as a line of that section. The row that follows
    the heading QSECTION is stored under "QSECTION rows".
    """
    if not re.search(r"(?im)^[ \t]*ROWS\b", text):
        raise ValueError(
            "this is not a QPS or MPS file (it has no ROWS section), nor an LP, .mat or .npz file"
        )
    if not re.search(r"(?i)\n[ \t]*ENDATA\b", text):
        raise ValueError("the file is truncated: it has no ENDATA line")
    found: dict[str, Lines] = {name: [] for name in (*SECTIONS, "QSECTION rows")}
    section = ""
    for number, line in enumerate(text.split("\n"), 1):
        words = line.split()
        if len(words) > 2 and line[0] != "*" and "$" not in words and section not in ("", "NAME", "ENDATA"):
            found[section].append((number, line))  # a shortcut for the usual line, which is an entry
            continue
        if sense := re.match(r"(?i)\*\s*SENSE\s*:\s*(M\w+)\s*$", line):  # PuLP's only record of the sense
            found["OBJSENSE"].append((number, sense[1]))
        if "$" in words:
            words = words[: words.index("$")]
        if not words or line.startswith("*"):
            continue
        keyword, rest = words[0].upper(), " ".join(words[1:])
        if _is_heading(line, words, section):
            if keyword in UNSUPPORTED:
                raise LineError(number, f"{UNSUPPORTED[keyword]} are not supported ({' '.join(words)})")
            section = keyword
            if rest and section in ("NAME", "OBJSENSE", "OBJNAME", "QSECTION"):
                found["QSECTION rows" if section == "QSECTION" else section].append((number, rest))
        elif section not in ("", "NAME", "ENDATA"):
            found[section].append((number, line))
        elif keyword[0] != "*":
            cause = (
                "there is more after ENDATA" if section == "ENDATA" else unknown_entry_message(words, section)
            )
            raise LineError(number, cause)
    return found


def unknown_entry_message(fields: list[str], section: str) -> str:
    return f"{' '.join(fields)[:60]!r} is not a known section, nor an entry of {section or 'one'}"


def without_comment(line: str, section: str, rows: Container[str], columns: Container[str]) -> str:
    """Remove the comment from a line of a section.

    After an entry, a word that begins with $ starts a comment, unless it is the name of a row or a column.
    A line whose first word is an indented * is a comment too, if it names no row or column.
    """
    words = list(re.finditer(r"\S+", line))
    unknown_words = [word for word in words if word[0] not in rows and word[0] not in columns]
    if words[0][0] == "*" and len(unknown_words) == len(words):
        return ""
    leading_words = words[: 2 if section in ("ROWS", "BOUNDS") else 1]
    return next(
        (line[: word.start()] for word in unknown_words if word[0][0] == "$" and word not in leading_words),
        line,
    )


def fixed_fields(line: str) -> list[str]:
    """Split a line of fixed format into its nonempty fields, which may contain spaces."""
    line = line.expandtabs()
    fields = [line[start:end].strip() for start, end in FIXED_FIELDS]
    if "".join(fields).replace(" ", "") != "".join(line.split()):
        raise ValueError("it is in neither free nor fixed format")
    return list(filter(None, fields))


def _is_heading(line: str, words: list[str], section: str) -> bool:
    """Whether the line opens a section.

    Headings normally start in the first column and entries do not, but free format allows either for both.
    """
    keyword = words[0].upper()
    if section == "ENDATA" or (keyword not in SECTIONS and keyword not in UNSUPPORTED):
        return False
    return len(words) == 1 or not section or (len(words) == 2 and not line[0].isspace())
