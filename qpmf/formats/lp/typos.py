"""Warn of variable names that look like typing errors.

The LP format allows nearly any character in a name, so a mistyped term such as x/2 becomes a new variable.
"""

import re

from qpmf.formats.lp.model import Model
from qpmf.formats.lp.tokens import INDEX, line_of

INDICES = re.compile(rf"(?<=[^\n(]){INDEX}|(?<=[^\n(])\((?:[^\n()]|\([^\n()]*+\))*+\)")  # as in flow(a,b)
PUNCTUATION = re.compile(r"[,;/()−–—×·÷²³]")
# A Unicode minus sign, a parenthesis, a leading operator, a division by a number, or a final , or ;
LIKELY_TYPO = re.compile(r"[−()]|^[–—×·÷]|/[\d.]+$|[,;]$")


def warn_of_typos(model: Model, text: str, from_gurobi: bool) -> None:
    """Add a warning to the model's log for the first name that looks like a typing error.

    Gurobi writes any name that it is given. In its files, a name is therefore suspect only if it contains
    the name of another variable.
    """
    names = "\n".join(model.columns)
    bare_names = INDICES.sub("", names) if PUNCTUATION.search(names) else ""
    if not PUNCTUATION.search(bare_names):
        return
    suspects = (
        name
        for name, bare in zip(model.columns, bare_names.split("\n"), strict=True)
        if (LIKELY_TYPO.search(bare) and not from_gurobi) or _contains_variable(name, bare, model)
    )
    if name := next(suspects, None):
        advice = "Write each term as a number and a name, with + or - between, and each bound on its own line"
        model.log.add("typo", line_of(name, text), f"{name[:60]!r} is read as one variable's name. {advice}")


def _contains_variable(name: str, bare: str, model: Model) -> bool:
    """Whether punctuation joins another variable's name to the rest, as in x,y, or in x² if x exists.

    `bare` is the name without its indices, whose punctuation does not count.
    """
    return any(
        name[: mark.start()] in model.columns or name[mark.end() :] in model.columns
        for mark in PUNCTUATION.finditer(name)
        if mark[0] in bare
    )
