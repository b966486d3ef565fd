"""Recognise which notation a .mat or .npz file uses, and which of its variables make up the problem."""

import re
from typing import Any, NamedTuple

import numpy as np


class Notation(NamedTuple):
    """A convention for naming the arrays of a quadratic program."""

    title: str
    required: list[str]  # the first is the vector of the linear term
    optional: list[str]
    sense: int = 1  # −1 if its inequalities are written with ≤


SHARED = ["A", "b", "Aeq", "beq", "A_eq", "b_eq", "lb", "ub"]
INEQUALITIES = ["Aineq", "bineq", "A_ub", "b_ub"]
# The titles are in ASCII, because they are printed on any console.
MAROS = Notation("Maros-Meszaros form (l <= A x <= u)", ["q", "P", "A", "l", "u"], ["r"])
QUADPROG = Notation("quadprog form (A x <= b)", ["f"], ["H", "f0", *SHARED, *INEQUALITIES], sense=-1)
PAPER = Notation("paper's form (A x >= b)", ["c", "Q"], SHARED)
QPSOLVERS = Notation("qpsolvers (G x <= h, A x = b)", ["q", "P"], ["G", "h", "A", "b", "lb", "ub"], sense=-1)
NOTATIONS = (MAROS, QUADPROG, PAPER, QPSOLVERS)

# Names that people give to constraints and bounds, in lower case and without underscores or digits.
CONSTRAINT_NAMES = re.compile(
    r"[abcdgh](n?eq|in?eq|in|ine|ie|[lu]b|[lg]eq?|con|cons|lo|up|min|max)"
    r"|[ab][eilu]|[rc][lu]|b[lu][cx]|[lu]b[xag]?|[lu]|[xvw][lu]b?|[lr]hs"
    r"|[xvw](min|max)|(min|max)x|[xvw]?(lo|low|lower|up|upp|upper|hi|high)(b|bnds?|bounds?|lim|limits?)?"
    r"|[lu]?(bounds?|bnds?)|cons|constr\w*|[cv]type|vartype|intcon|nonlcon"
    r"|([cdo]|obj|model|cons?|row)?senses?(str)?"
)
# A variable with one of these names could be part of the problem only if its shape fits.
SINGLE_LETTERS = re.compile(r"[AbcCfGghHLPqQU]\d*")


def recognise(variables: dict[str, Any]) -> tuple[Notation, dict[str, Any], list[str]]:
    """Return the notation, the variables that it uses, and the names of the unused variables.

    Raise a ValueError if no notation fits, or if an unused variable looks like part of the problem, because
    ignoring it could drop a constraint without notice.
    """
    structs = [name for name, value in variables.items() if _holds_problem(value)]
    if len(structs) == 1 and not any({*notation.required} <= {*variables} for notation in NOTATIONS):
        struct = variables[structs[0]]
        fields = {name: struct[name].flat[0] for name in struct.dtype.names}
        outside = {name: value for name, value in variables.items() if name != structs[0]}
        variables = fields | {f"{name} (outside {structs[0]})": value for name, value in outside.items()}

    suspects: list[list[str]] = []
    for notation in NOTATIONS:
        if not set(notation.required) <= set(variables):
            continue
        used = {
            name: value for name, value in variables.items() if name in notation.required + notation.optional
        }
        # MATLAB's prob2struct writes the objective's constant as f0. An f0 that is not a scalar is unused.
        if np.shape(used.get("f0", ())) not in ((), (1,), (1, 1)):
            used.pop("f0", None)
        unused = [name for name in variables if name not in used]
        suspects.append([name for name in unused if _could_be_part(name, variables[name], notation, used)])
        if not suspects[-1]:
            return notation, used, unused
    expected = "; ".join(f"{', '.join(each.required)} [{', '.join(each.optional)}]" for each in NOTATIONS)
    cause = "the form is unknown"
    if suspects:
        cause = f"{', '.join(suspects[0])} could be part of the problem: rename or clear it"
    raise ValueError(
        f"{cause}. The file holds {', '.join(variables) or 'nothing'}; expected one of: {expected}"
    )


def _holds_problem(value: Any) -> bool:
    """Whether the value is a MATLAB struct with a field that is named like part of a problem."""
    fields = getattr(getattr(value, "dtype", None), "names", None) or ()
    return bool({*fields} & {*QUADPROG.required, *QUADPROG.optional, "Q", "P"}) and value.size == 1


def _could_be_part(name: str, value: Any, notation: Notation, used: dict[str, Any]) -> bool:
    """Whether the name or the shape of an unused variable suggests that it belongs to the problem."""
    name, shape = name.split()[0], np.shape(value)
    if 0 in shape:
        return False
    n = max(*np.shape(used[notation.required[0]]), *np.shape(used.get("H", used.get("Q", 0))), 1)
    if SINGLE_LETTERS.fullmatch(name):
        return n in shape
    is_hessian = notation is QUADPROG and "H" not in used and shape == (n, n) != (1, 1)
    return (
        is_hessian
        or _holds_problem(value)
        or bool(CONSTRAINT_NAMES.fullmatch(re.sub(r"[_\d]", "", name.lower())))
    )
