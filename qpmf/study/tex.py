"""Tables that pdflatex sets within the page, with the package booktabs alone, whatever text they hold."""

import re
import textwrap
import unicodedata
from collections.abc import Iterator
from itertools import groupby, product

Column = tuple[str, ...]  # its path of headings

# Lengths are in points, for the class article at 10 pt, whose text is narrower than its two columns.
TEXT_WIDTH = 345
FONTS = {"footnotesize": 1.0, "scriptsize": 0.93}  # with the relative widths of their letters
PADDING = {"footnotesize": 6, "scriptsize": 4}  # between two columns
SHORTER = {"iterations": "iter.", "seconds": "sec.", "measured": "meas."}  # where the room is short
MAX_LINES = 42  # of one float's rows: the caption and the headings need the rest of the page
LONGEST_LINE = 24  # letters of a cell, beyond which it is wrapped
MAX_WAITING = 16  # floats, after which LaTeX is told to set them

SYMBOLS = {"≥": "geq", "≤": "leq", "‖": "|", "×": "times", "·": "cdot", "→": "to", "∞": "infty", "√": "surd"}
GREEK = (
    "alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi o pi rho varsigma sigma tau"
)
GREEK += " upsilon varphi chi psi omega"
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
SCRIPTS = {"<super>": r"\textsuperscript", "<sub>": r"\textsubscript"}  # by Unicode's tags
WRITTEN = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r'\texttt{"}',
    "[": "{[}",  # after \\, these two would be its arguments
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
    """A character that pdflatex cannot set is written as its code point."""
    parts = []
    for command, characters in groupby(text, key=_script_command):
        run = _on_the_baseline("".join(characters))
        parts.append(f"{command}{{{run}}}" if command else run)
    return "".join(parts)


def _script_command(character: str) -> str:
    """The command that raises or lowers it, as for ² or ₀. It is "" for any other character."""
    tag, _, _ = unicodedata.decomposition(character).partition(" ")
    return SCRIPTS.get(tag, "")


def _on_the_baseline(text: str) -> str:
    parts: list[str] = []
    for character in unicodedata.normalize("NFKD", text):
        if character in ACCENTS and parts:
            parts[-1] = f"\\{ACCENTS[character]}{{{parts[-1]}}}"
        elif character in WRITTEN:
            parts.append(WRITTEN[character])
        elif character == "-" and parts[-1:] == ["-"]:  # which would become one dash
            parts.append("{-}")
        else:
            parts.append(character if " " <= character <= "~" else f"U+{ord(character):04X}")
    return "".join(parts)


def table(columns: list[Column], rows: list[list[str]], caption: str, label: str) -> str:
    """Neighbouring columns whose paths begin alike share those headings.

    A table that is too wide or too long continues in further floats, each of which repeats the first column.
    """
    if not _fits(columns, rows, "scriptsize"):
        columns = [(*path[:-1], SHORTER.get(path[-1], path[-1])) for path in columns]
    blocks = [_block(columns, rows, places) for places in _shares_of_columns(columns, rows)]
    title = (
        rf"\caption{{{escaped(caption)}}}" + "\n" + rf"\label{{tab:{re.sub(r'[^A-Za-z0-9]+', '-', label)}}}"
    )
    floats = []
    for count, ((head, body), span) in enumerate(product(blocks, _shares_of_rows(rows)), 1):
        font = next((font for font in FONTS if _fits(head, body, font)), "scriptsize")
        floats.append(_float(head, body[span], title, font))
        title = r"\addtocounter{table}{-1}\caption[]{Continued.}"
        if count % MAX_WAITING == 0:
            floats.append("\\clearpage\n")
    return "".join(floats)


def _float(columns: list[Column], rows: list[list[str]], title: str, font: str) -> str:
    """With a star, it spans both columns of a page that has two."""
    lines = [
        r"\begin{table*}",
        title,
        rf"\centering\{font}\setlength{{\tabcolsep}}{{{PADDING[font] / 2:g}pt}}\smallskip",
        rf"\begin{{tabular}}{{l{'r' * (len(columns) - 1)}}}",
        r"\toprule",
        *_head(columns),
        r"\midrule",
        *(" & ".join(map(_cell, row)) + r" \\" for row in rows),
        r"\bottomrule",
        r"\end{tabular}",
        r"\end{table*}",
    ]
    return "\n".join(lines) + "\n"


def _head(columns: list[Column]) -> Iterator[str]:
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
    return textwrap.wrap(text, LONGEST_LINE) or [""]


def _block(
    columns: list[Column], rows: list[list[str]], places: list[int]
) -> tuple[list[Column], list[list[str]]]:
    return [columns[k] for k in places], [[row[k] for k in places] for row in rows]


def _shares_of_columns(columns: list[Column], rows: list[list[str]]) -> list[list[int]]:
    """The places of the columns in each float. Those under one heading stay together."""
    shares = [[0]]
    for _, group in groupby(range(1, len(columns)), key=lambda k: columns[k][0]):
        places = list(group)
        if shares[-1] != [0] and not _fits(*_block(columns, rows, shares[-1] + places), "scriptsize"):
            shares.append([0])
        shares[-1] += places
    return shares


def _shares_of_rows(rows: list[list[str]]) -> Iterator[slice]:
    first = lines = 0
    for place, row in enumerate(rows):
        height = max(len(_lines(cell)) for cell in row)
        if lines + height > MAX_LINES:
            yield slice(first, place)
            first, lines = place, 0
        lines += height
    yield slice(first, len(rows))


def _fits(columns: list[Column], rows: list[list[str]], font: str) -> bool:
    width = 0.0
    for heading, group in groupby(range(len(columns)), key=lambda k: columns[k][0]):
        widest = [max(map(_width, [columns[k][-1], *(row[k] for row in rows)])) for k in group]
        width += FONTS[font] * max(sum(widest), _width(heading)) + PADDING[font] * len(widest)
    return width <= TEXT_WIDTH


def _width(text: str) -> float:
    """An estimate from above, for Computer Modern at 8 pt."""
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
