"""Write tables in LaTeX that fit the page, whatever text they hold. They need only pdflatex and booktabs."""

import re
import textwrap
import unicodedata
from collections.abc import Iterator
from itertools import groupby, product

Column = tuple[str, ...]  # a column's headings, from the top one down, such as ("MF", "iterations")

# Lengths are in points, for the class article at 10 pt. The text width is that of its one-column layout,
# which is narrower than a float that spans both columns of its two-column layout.
TEXT_WIDTH = 345
FONTS = {"footnotesize": 1.0, "scriptsize": 0.93}  # the font sizes, with the relative width of their letters
PADDING = {"footnotesize": 6, "scriptsize": 4}  # between two columns
ABBREVIATIONS = {"iterations": "iter.", "seconds": "sec.", "measured": "meas."}  # if a table is too wide
MAX_LINES = 42  # lines in the body of one float: the caption and the headings need the rest of the page
MAX_CELL_WIDTH = 24  # characters in one line of a cell: longer text is wrapped
MAX_PENDING_FLOATS = 16  # after this many floats, \clearpage makes LaTeX place them

SYMBOLS = {"≥": "geq", "≤": "leq", "‖": "|", "×": "times", "·": "cdot", "→": "to", "∞": "infty", "√": "surd"}
GREEK = (
    "alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi o pi rho "
    "varsigma sigma tau upsilon varphi chi psi omega"
)
CAPITALS = "A B Gamma Delta E Z H Theta I K Lambda M N Xi O Pi P Sigma Sigma T Upsilon Phi X Psi Omega"
ACCENTS = {
    "\u0300": "`",
    "\u0301": "'",
    "\u0302": "^",
    "\u0303": "~",
    "\u0308": '"',
    "\u030c": "v",
    "\u0327": "c",
}
SCRIPTS = {"<super>": r"\textsuperscript", "<sub>": r"\textsubscript"}  # by Unicode decomposition tag
REPLACEMENTS = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r'\texttt{"}',
    "[": "{[}",  # directly after \\, a bare [ or * would be read as part of that command
    "*": "{*}",
    "−": "$-$",
    "–": "--",
    "—": "---",
    "‘": r"\textquoteleft{}",
    "’": r"\textquoteright{}",
    "“": r"\textquotedblleft{}",
    "”": r"\textquotedblright{}",
    "⁄": "/",  # the fraction slash, into which ½ decomposes
    "ß": r"\ss{}",
    "ø": r"\o{}",
    **{character: "\\" + character for character in "&%$#_{}"},
    **{character: f"$\\{name}$" for character, name in SYMBOLS.items()},
    **{
        chr(ord(first) + k): name if len(name) == 1 else f"$\\{name}$"
        for first, names in (("α", GREEK), ("Α", CAPITALS))
        for k, name in enumerate(names.split())
    },
}


def escaped(text: str) -> str:
    """Convert text to LaTeX. A character that pdflatex cannot typeset is written as its code point."""
    parts = []
    for command, characters in groupby(text, key=_script_command):
        run = _escape_characters("".join(characters))
        parts.append(f"{command}{{{run}}}" if command else run)
    return "".join(parts)


def _script_command(character: str) -> str:
    """Return the LaTeX command for a superscript or subscript such as ² or ₀, and "" for other characters."""
    tag, _, _ = unicodedata.decomposition(character).partition(" ")
    return SCRIPTS.get(tag, "")


def _escape_characters(text: str) -> str:
    parts: list[str] = []
    for character in unicodedata.normalize("NFKD", text):
        if character in ACCENTS and parts:
            parts[-1] = f"\\{ACCENTS[character]}{{{parts[-1]}}}"
        elif character in REPLACEMENTS:
            parts.append(REPLACEMENTS[character])
        elif character == "-" and parts[-1:] == ["-"]:  # LaTeX would join two hyphens into a dash
            parts.append("{-}")
        else:
            parts.append(character if " " <= character <= "~" else f"U+{ord(character):04X}")
    return "".join(parts)


def table(columns: list[Column], rows: list[list[str]], caption: str, label: str) -> str:
    """Write a table in LaTeX.

    A table that is too wide or too long continues in further floats, each of which repeats the first column.

    Args:
        columns: The headings of each column, from the top one down. Neighbouring columns share the upper
            headings that they have in common.
        rows: The cells of each row, as plain text.
        caption: The caption, as plain text.
        label: The name for cross-references, which gets the prefix "tab:".

    Returns:
        The LaTeX source of one or more floats.
    """
    if not _fits(columns, rows, "scriptsize"):
        columns = [(*path[:-1], ABBREVIATIONS.get(path[-1], path[-1])) for path in columns]
    blocks = [_select_columns(columns, rows, indices) for indices in _split_columns(columns, rows)]
    title = (
        rf"\caption{{{escaped(caption)}}}" + "\n" + rf"\label{{tab:{re.sub(r'[^A-Za-z0-9]+', '-', label)}}}"
    )
    floats = []
    for count, ((head, body), span) in enumerate(product(blocks, _split_rows(rows)), 1):
        font = next((font for font in FONTS if _fits(head, body, font)), "scriptsize")
        floats.append(_float(head, body[span], title, font))
        title = r"\addtocounter{table}{-1}\caption[]{Continued.}"
        if count % MAX_PENDING_FLOATS == 0:
            floats.append("\\clearpage\n")
    return "".join(floats)


def _float(columns: list[Column], rows: list[list[str]], title: str, font: str) -> str:
    """Write one float. It is a `table*`, so that it spans both columns of a two-column page."""
    lines = [
        r"\begin{table*}",
        title,
        rf"\centering\{font}\setlength{{\tabcolsep}}{{{PADDING[font] / 2:g}pt}}\smallskip",
        rf"\begin{{tabular}}{{l{'r' * (len(columns) - 1)}}}",
        r"\toprule",
        *_header_lines(columns),
        r"\midrule",
        *(" & ".join(map(_cell, row)) + r" \\" for row in rows),
        r"\bottomrule",
        r"\end{tabular}",
        r"\end{table*}",
    ]
    return "\n".join(lines) + "\n"


def _header_lines(columns: list[Column]) -> Iterator[str]:
    depth = max(map(len, columns))
    paths = [("",) * (depth - len(path)) + path for path in columns]
    for level in range(1, depth):
        cells, rules, first = [], "", 1
        for path, group in groupby(path[:level] for path in paths):
            width = len(list(group))
            cells.append(rf"\multicolumn{{{width}}}{{c}}{{{_cell(path[-1])}}}")
            if path[-1]:
                rules += rf"\cmidrule(lr){{{first}-{first + width - 1}}}"
            first += width
        yield " & ".join(cells) + r" \\ " + rules
    yield " & ".join(_cell(path[-1]) for path in paths) + r" \\"


def _cell(text: str) -> str:
    lines = [escaped(line) for line in _lines(text)]
    return lines[0] if len(lines) == 1 else r"\shortstack[l]{" + r"\\".join(lines) + "}"


def _lines(text: str) -> list[str]:
    return textwrap.wrap(text, MAX_CELL_WIDTH) or [""]


def _select_columns(
    columns: list[Column], rows: list[list[str]], indices: list[int]
) -> tuple[list[Column], list[list[str]]]:
    return [columns[k] for k in indices], [[row[k] for k in indices] for row in rows]


def _split_columns(columns: list[Column], rows: list[list[str]]) -> list[list[int]]:
    """Return the indices of the columns in each float. Columns under the same top heading stay together."""
    parts = [[0]]
    for _, group in groupby(range(1, len(columns)), key=lambda k: columns[k][0]):
        indices = list(group)
        if parts[-1] != [0] and not _fits(*_select_columns(columns, rows, parts[-1] + indices), "scriptsize"):
            parts.append([0])
        parts[-1] += indices
    return parts


def _split_rows(rows: list[list[str]]) -> Iterator[slice]:
    """Yield the range of rows in each float."""
    first = lines = 0
    for index, row in enumerate(rows):
        height = max(len(_lines(cell)) for cell in row)
        if lines + height > MAX_LINES:
            yield slice(first, index)
            first, lines = index, 0
        lines += height
    yield slice(first, len(rows))


def _fits(columns: list[Column], rows: list[list[str]], font: str) -> bool:
    width = 0.0
    for heading, group in groupby(range(len(columns)), key=lambda k: columns[k][0]):
        widest = [max(map(_width, [columns[k][-1], *(row[k] for row in rows)])) for k in group]
        width += FONTS[font] * max(sum(widest), _width(heading)) + PADDING[font] * len(widest)
    return width <= TEXT_WIDTH


def _width(text: str) -> float:
    """Return an upper estimate of a cell's width in points, for Computer Modern at 8 pt."""
    return max(sum(map(_letter_width, line)) for line in _lines(text))


def _letter_width(letter: str) -> float:
    if letter in " .,:;!'il":
        return 2.9
    if letter in "()frst":
        return 3.4
    if letter.isdigit():
        return 4.3
    if letter.isascii() and letter.islower() and letter not in "mw":
        return 4.6
    return 32 if escaped(letter).startswith("U+") else 8.8 if letter in "MW—" else 7.1
