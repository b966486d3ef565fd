"""Tables that pdflatex compiles with the package booktabs alone, whatever text they hold."""

import re
import unicodedata
from collections.abc import Iterator
from itertools import groupby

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


def table(columns: list[tuple[str, ...]], rows: list[list[str]], caption: str, label: str) -> str:
    """Each column has a path of headings. Neighbours whose paths begin alike share those headings."""
    lines = [
        r"\begin{table}",
        rf"\caption{{{escaped(caption)}}}",
        rf"\label{{tab:{re.sub(r'[^A-Za-z0-9]+', '-', label)}}}",
        r"\footnotesize\setlength{\tabcolsep}{3pt}\smallskip",
        r"\makebox[\linewidth]{%",  # a wide table stays centred
        rf"\begin{{tabular}}{{l{'r' * (len(columns) - 1)}}}",
        r"\toprule",
        *_head(columns),
        r"\midrule",
        *(" & ".join(map(escaped, row)) + r" \\" for row in rows),
        r"\bottomrule",
        r"\end{tabular}}",
        r"\end{table}",
    ]
    return "\n".join(lines) + "\n"


def _head(columns: list[tuple[str, ...]]) -> Iterator[str]:
    depth = max(map(len, columns))
    paths = [("",) * (depth - len(path)) + path for path in columns]
    for level in range(1, depth):
        cells, rules, first = [], "", 1
        for path, group in groupby(path[:level] for path in paths):
            width = len(list(group))
            cells.append(rf"\multicolumn{{{width}}}{{c}}{{{escaped(path[-1])}}}")
            if path[-1]:
                rules += rf"\cmidrule(lr){{{first}-{first + width - 1}}}"
            first += width
        yield " & ".join(cells) + r" \\ " + rules
    yield " & ".join(escaped(path[-1]) for path in paths) + r" \\"
