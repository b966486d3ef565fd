"""Recognise which notation a .mat or .npz file uses, and which of its variables make up the problem."""

import math
import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from qpmf.formats.contents import require_size


class Variable(NamedTuple):
    """A variable of a file, which is loaded only if it is part of the problem."""

    shape: tuple[int, ...]
    load: Callable[[], Any]  # returns the array, or for a struct a dict of Variables
    size: int = 0  # the bytes that are yet to be loaded
    is_numeric: bool = True
    fields: Sequence[str] = ()  # of a MATLAB struct


def in_memory(arrays: dict[str, Any]) -> dict[str, Variable]:
    return {name: Variable(array.shape, array.copy) for name, array in arrays.items()}


class Notation(NamedTuple):
    """A convention for naming the arrays of a quadratic program."""

    title: str
    required: list[str]  # the first is the vector of the linear term
    optional: list[str]
    sense: int = 1  # −1 if its inequalities are written with ≤


SHARED = ["A", "b", "Aeq", "beq", "A_eq", "b_eq", "lb", "ub"]
INEQUALITIES = ["Aineq", "bineq", "A_ub", "b_ub"]
OBJECTIVE = [
    "maximize",
    "constant",
]  # any notation may have these, with the meaning that they have in Problem
# The titles are in ASCII, because they are printed on any console.
MAROS = Notation("Maros-Meszaros form (l <= A x <= u)", ["q", "P", "A", "l", "u"], ["r"])
QUADPROG = Notation("quadprog form (A x <= b)", ["f"], ["H", "f0", *SHARED, *INEQUALITIES], sense=-1)
PAPER = Notation("paper's form (A x >= b)", ["c", "Q"], SHARED)
QPSOLVERS = Notation("qpsolvers (G x <= h, A x = b)", ["q", "P"], ["G", "h", "A", "b", "lb", "ub"], sense=-1)
NOTATIONS = (MAROS, QUADPROG, PAPER, QPSOLVERS)

# Names that people give to parts of a problem, in lower case and without underscores or digits.
PART_NAMES = re.compile(
    r"[abcdgh](n?eq|in?eq|in|ine|ie|[lu]b|[lg]eq?|con|cons|lo|up|min|max)"
    r"|[ab][eilu]|[rc][lu]|b[lu][cx]|[lu]b[xag]?|[lu]|[xvw][lu]b?|[lr]hs"
    r"|[xvw](min|max)|(min|max)x|[xvw]?(lo|low|lower|up|upp|upper|hi|high)(b|bnds?|bounds?|lim|limits?)?"
    r"|[lu]?(bounds?|bnds?)|cons|constr\w*|[cv]type|vartype|intcon|nonlcon"
    r"|([cdo]|obj|model|cons?|row)?senses?(str)?|n?meq|nonneg\w*|integers?|integrality|binary|(int|bin)vars?|quadcon|sos"
    r"|(is)?(max|min)(imi[sz](e|ation))?|direction|(obj)?(const|constant|offset)(term)?|objcon"
)
# Names for the objective's constant in other notations, which count only for a single number.
CONSTANT_NAMES = ("f0", "c0", "q0")
# A variable with one of these names could be part of the problem only if its shape fits.
SINGLE_LETTERS = re.compile(r"[AbcCfGghHLPqQU]\d*")


def recognise(variables: dict[str, Variable]) -> tuple[Notation, dict[str, Any], list[str]]:
    """Return the notation, the arrays that it uses, and the names of the unused variables.

    Raise a ValueError if no notation fits, or if an unused variable looks like part of the problem, because
    ignoring it could drop a constraint without notice.
    """
    structs = [name for name, variable in variables.items() if _holds_problem(variable)]
    if len(structs) == 1 and not any({*notation.required} <= {*variables} for notation in NOTATIONS):
        struct = variables.pop(structs[0])
        require_size(struct.size)
        outside = {f"{name} (outside {structs[0]})": variable for name, variable in variables.items()}
        variables = struct.load() | outside

    suspects: list[list[str]] = []
    for notation in NOTATIONS:
        if not set(notation.required) <= set(variables):
            continue
        used = {
            name: variables[name]
            for name in notation.required + notation.optional + OBJECTIVE
            if name in variables
        }
        # MATLAB's prob2struct writes the objective's constant as f0. An f0 that is not a scalar is unused.
        if "f0" in used and math.prod(used["f0"].shape) != 1:
            del used["f0"]
        unused = [name for name in variables if name not in used]
        suspects.append([name for name in unused if _could_be_part(name, variables[name], notation, used)])
        if not suspects[-1]:
            return notation, _load(used), unused
    expected = "; ".join(f"{', '.join(each.required)} [{', '.join(each.optional)}]" for each in NOTATIONS)
    cause = "the form is unknown"
    if suspects:
        cause = f"{', '.join(suspects[0])} could be part of the problem: rename or clear it"
    raise ValueError(
        f"{cause}. The file holds {', '.join(variables) or 'nothing'}; expected one of: {expected}"
    )


def _load(variables: dict[str, Variable]) -> dict[str, Any]:
    require_size(sum(variable.size for variable in variables.values()))
    for name, variable in variables.items():
        if not variable.is_numeric and 0 not in variable.shape:
            raise ValueError(f"{name} must be an array of numbers")
    return {name: each.load() if each.is_numeric else np.empty(0) for name, each in variables.items()}


def _holds_problem(variable: Variable) -> bool:
    """Whether the variable is a MATLAB struct with a field that is named like part of a problem."""
    return bool({*variable.fields} & {"H", "f", "f0", "Q", "P", *SHARED, *INEQUALITIES})


def _could_be_part(name: str, variable: Variable, notation: Notation, used: dict[str, Variable]) -> bool:
    """Whether the name or the shape of an unused variable suggests that it belongs to the problem."""
    name, shape = name.split(" (outside")[0], variable.shape
    if 0 in shape:
        return False
    n = max(
        [1, *(size for key in (notation.required[0], "H", "Q") if key in used for size in used[key].shape)]
    )
    if math.prod(shape) == 1 and (name in CONSTANT_NAMES or (name == "r" and notation is QPSOLVERS)):
        return True
    if SINGLE_LETTERS.fullmatch(name):
        return n in shape
    is_hessian = notation is QUADPROG and "H" not in used and shape == (n, n) != (1, 1)
    return (
        is_hessian
        or _holds_problem(variable)
        or bool(PART_NAMES.fullmatch(re.sub(r"[_\d]", "", name.lower())))
    )
