"""Find a variable that a slip has made. The format allows nearly any character in a name."""

import re

from qpmf.formats.lp.model import Model
from qpmf.formats.lp.tokens import INDEX, line_of

INDICES = re.compile(rf"(?<=[^\n(]){INDEX}|(?<=[^\n(])\((?:[^\n()]|\([^\n()]*+\))*+\)")  # as in flow(a,b)
MARKS = re.compile(r"[,;/()−–—×·÷²³]")
# A pasted minus or a stray parenthesis, an operator in front, a division, or a statement's end.
TYPED = re.compile(r"[−()]|^[–—×·÷]|/[\d.]+$|[,;]$")


def doubt_typed_names(model: Model, text: str, is_gurobis: bool) -> None:
    """Gurobi writes any name that it is given, so in its files only other variables can show a slip."""
    names = "\n".join(model.columns)
    bare_names = INDICES.sub("", names) if MARKS.search(names) else ""
    if not MARKS.search(bare_names):
        return
    slips = (
        name
        for name, bare in zip(model.columns, bare_names.split("\n"), strict=True)
        if (TYPED.search(bare) and not is_gurobis) or _holds_a_variable(name, bare, model)
    )
    if name := next(slips, None):
        advice = "Write each term as a number and a name, with + or - between, and each bound on its own line"
        model.doubts.add(
            "typed", line_of(name, text), f"{name[:60]!r} is read as one variable's name. {advice}"
        )


def _holds_a_variable(name: str, bare: str, model: Model) -> bool:
    """As x,y does, or x² beside x."""
    return any(
        name[: mark.start()] in model.columns or name[mark.end() :] in model.columns
        for mark in MARKS.finditer(name)
        if mark[0] in bare
    )
