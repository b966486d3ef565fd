"""Sort the lines of an MPS file into its sections, which may come in any order."""

import re
from collections.abc import Container

QUADRATIC = ("QUADOBJ", "QSECTION", "QMATRIX")
ORDER = ("NAME", "OBJSENSE", "OBJNAME", "ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS", *QUADRATIC, "ENDATA")
REFUSED = {
    "QCMATRIX": "quadratic constraints",
    "CSECTION": "conic constraints",
    "SOS": "SOS constraints",
    "INDICATORS": "indicator constraints",
}
FIXED_FIELDS = ((1, 3), (4, 12), (14, 22), (24, 36), (39, 47), (49, 61))
Lines = list[tuple[int, str]]  # each with its number


class LineError(ValueError):
    def __init__(self, number: int, cause: object) -> None:
        super().__init__(f"line {number}: {cause}")
        self.number = number


def sections(text: str) -> dict[str, Lines]:
    """The lines of each section. What follows a heading on its line counts as a line of the section."""
    if not re.search(r"(?im)^[ \t]*ROWS\b", text):
        raise ValueError(
            "this is not a QPS or MPS file (it has no ROWS section), nor an LP, .mat or .npz file"
        )
    if not re.search(r"(?i)\n[ \t]*ENDATA\b", text):
        raise ValueError("the file is truncated: it has no ENDATA line")
    found: dict[str, Lines] = {name: [] for name in (*ORDER, "QSECTION rows")}
    section = ""
    for number, line in enumerate(text.split("\n"), 1):
        words = line.split()
        if len(words) > 2 and line[0] != "*" and "$" not in words and section not in ("", "NAME", "ENDATA"):
            found[section].append((number, line))  # most lines are plainly entries
            continue
        if sense := re.match(r"(?i)\*\s*SENSE\s*:\s*(M\w+)\s*$", line):  # PuLP says it only here
            found["OBJSENSE"].append((number, sense[1]))
        if "$" in words:
            words = words[: words.index("$")]
        if not words or line.startswith("*"):
            continue
        keyword, rest = words[0].upper(), " ".join(words[1:])
        if _is_heading(line, words, section):
            if keyword in REFUSED:
                raise LineError(number, f"{REFUSED[keyword]} are not supported ({' '.join(words)})")
            section = keyword
            if rest and section in ("NAME", "OBJSENSE", "OBJNAME", "QSECTION"):
                found["QSECTION rows" if section == "QSECTION" else section].append((number, rest))
        elif section not in ("", "NAME", "ENDATA"):
            found[section].append((number, line))
        elif keyword[0] != "*":
            cause = "there is more after ENDATA" if section == "ENDATA" else unknown(words, section)
            raise LineError(number, cause)
    return found


def unknown(fields: list[str], section: str) -> str:
    return f"{' '.join(fields)[:60]!r} is not a known section, nor an entry of {section or 'one'}"


def without_comment(line: str, section: str, rows: Container[str], columns: Container[str]) -> str:
    """After an entry, a word that starts with $ starts a comment, unless it is a name. So does an indented
    star by itself, in a line that names nothing."""
    words = list(re.finditer(r"\S+", line))
    others = [word for word in words if word[0] not in rows and word[0] not in columns]
    if words[0][0] == "*" and len(others) == len(words):
        return ""
    first = words[: 2 if section in ("ROWS", "BOUNDS") else 1]
    return next((line[: word.start()] for word in others if word[0][0] == "$" and word not in first), line)


def fixed_fields(line: str) -> list[str]:
    line = line.expandtabs()
    fields = [line[start:end].strip() for start, end in FIXED_FIELDS]
    if "".join(fields).replace(" ", "") != "".join(line.split()):
        raise ValueError("it is in neither free nor fixed format")
    return list(filter(None, fields))


def _is_heading(line: str, words: list[str], section: str) -> bool:
    """Headings start in the first column. Free format lets entries do so too, and headings be indented."""
    keyword = words[0].upper()
    if section == "ENDATA" or (keyword not in ORDER and keyword not in REFUSED):
        return False
    return len(words) == 1 or not section or (len(words) == 2 and not line[0].isspace())
