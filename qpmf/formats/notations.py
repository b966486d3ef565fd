"""Tell the problem among the arrays of a .mat or .npz file from the stray variables around it."""

import re
from typing import Any, NamedTuple

import numpy as np


class Notation(NamedTuple):
    title: str
    needed: list[str]  # the cost vector first
    optional: list[str]
    sense: int = 1  # −1 if its inequalities are written with ≤


SHARED = ["A", "b", "Aeq", "beq", "A_eq", "b_eq", "lb", "ub"]
INEQUALITIES = ["Aineq", "bineq", "A_ub", "b_ub"]
# The titles are printed, also on consoles that have little more than ASCII.
MAROS = Notation("Maros-Meszaros form (l <= A x <= u)", ["q", "P", "A", "l", "u"], ["r"])
QUADPROG = Notation("quadprog form (A x <= b)", ["f"], ["H", "f0", *SHARED, *INEQUALITIES], sense=-1)
PAPER = Notation("paper's form (A x >= b)", ["c", "Q"], SHARED)
QPSOLVERS = Notation("qpsolvers (G x <= h, A x = b)", ["q", "P"], ["G", "h", "A", "b", "lb", "ub"], sense=-1)
NOTATIONS = (MAROS, QUADPROG, PAPER, QPSOLVERS)

# Names that people give to constraints and bounds, in lower case and without underscores or digits.
LIMITS = re.compile(
    r"[abcdgh](n?eq|in?eq|in|ine|ie|[lu]b|[lg]eq?|con|cons|lo|up|min|max)"
    r"|[ab][eilu]|[rc][lu]|b[lu][cx]|[lu]b[xag]?|[lu]|[xvw][lu]b?|[lr]hs"
    r"|[xvw](min|max)|(min|max)x|[xvw]?(lo|low|lower|up|upp|upper|hi|high)(b|bnds?|bounds?|lim|limits?)?"
    r"|[lu]?(bounds?|bnds?)|cons|constr\w*|[cv]type|vartype|intcon|nonlcon"
    r"|([cdo]|obj|model|cons?|row)?senses?(str)?"
)
LETTERS = re.compile(r"[AbcCfGghHLPqQU]\d*")  # these are parts of a problem only if their shapes fit


def recognise(variables: dict[str, Any]) -> tuple[Notation, dict[str, Any], list[str]]:
    """The notation, the variables that it uses, and the names of the rest. None of those may be a part."""
    structs = [name for name, value in variables.items() if _holds_problem(value)]
    if len(structs) == 1 and not any({*notation.needed} <= {*variables} for notation in NOTATIONS):
        struct = variables[structs[0]]
        fields = {name: struct[name].flat[0] for name in struct.dtype.names}
        outside = {name: value for name, value in variables.items() if name != structs[0]}
        variables = fields | {f"{name} (outside {structs[0]})": value for name, value in outside.items()}

    doubts: list[list[str]] = []
    for notation in NOTATIONS:
        if not set(notation.needed) <= set(variables):
            continue
        used = {
            name: value for name, value in variables.items() if name in notation.needed + notation.optional
        }
        # Only a number is the constant that prob2struct writes.
        if np.shape(used.get("f0", ())) not in ((), (1,), (1, 1)):
            used.pop("f0", None)
        rest = [name for name in variables if name not in used]
        doubts.append([name for name in rest if _could_be_part(name, variables[name], notation, used)])
        if not doubts[-1]:
            return notation, used, rest
    known = "; ".join(f"{', '.join(one.needed)} [{', '.join(one.optional)}]" for one in NOTATIONS)
    cause = "the form is unknown"
    if doubts:
        cause = f"{', '.join(doubts[0])} could be part of the problem: rename or clear it"
    raise ValueError(f"{cause}. The file holds {', '.join(variables) or 'nothing'}; expected one of: {known}")


def _holds_problem(value: Any) -> bool:
    fields = getattr(getattr(value, "dtype", None), "names", None) or ()
    return bool({*fields} & {*QUADPROG.needed, *QUADPROG.optional, "Q", "P"}) and value.size == 1


def _could_be_part(name: str, value: Any, notation: Notation, used: dict[str, Any]) -> bool:
    name, shape = name.split()[0], np.shape(value)
    if 0 in shape:
        return False
    n = max(*np.shape(used[notation.needed[0]]), *np.shape(used.get("H", used.get("Q", 0))), 1)
    if LETTERS.fullmatch(name):
        return n in shape
    is_hessian = notation is QUADPROG and "H" not in used and shape == (n, n) != (1, 1)
    return is_hessian or _holds_problem(value) or bool(LIMITS.fullmatch(re.sub(r"[_\d]", "", name.lower())))
