"""Build a problem from the named arrays of a .mat or .npz file, in whichever notation they are written."""

import math
import re
import struct
import zlib
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from io import BytesIO
from typing import Any, NamedTuple

import numpy as np
import scipy.io
import scipy.sparse as sp

from qpmf.formats.common import Notes, reporting_damage, require_size, split_rows
from qpmf.problem import Problem
from qpmf.problem.arrays import as_matrix, as_vector


class Variable(NamedTuple):
    """A variable of a file, which is loaded only if it is part of the problem."""

    shape: tuple[int, ...]
    load: Callable[[], Any]  # returns the array, or for a struct a dict of Variables
    size: int = 0  # the bytes that are yet to be loaded
    is_numeric: bool = True
    fields: Sequence[str] = ()  # of a MATLAB struct


class Notation(NamedTuple):
    """A convention for naming the arrays of a quadratic program."""

    title: str
    required: list[str]  # the first is the vector of the linear term
    optional: list[str]
    sense: int = 1  # −1 if its inequalities are written with ≤


SHARED = ["A", "b", "Aeq", "beq", "A_eq", "b_eq", "lb", "ub"]
INEQUALITIES = ["Aineq", "bineq", "A_ub", "b_ub"]
OBJECTIVE = ["maximize", "constant"]  # any notation may have these arguments of Problem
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
# A variable with one of these names could be part of the problem only if its shape fits.
SINGLE_LETTERS = re.compile(r"[AbcCfGghHLPqQU]\d*")
# The names that a file may use for each of Q, c, A, b, A_eq and b_eq.
ALIASES = [part.split() for part in ("H Q", "f c", "A Aineq A_ub", "b bineq b_ub", "Aeq A_eq", "beq b_eq")]

# Version 4 has no signature. It opens with a type, two dimensions, a flag, and the length of a name.
MATLAB_OPENING = re.compile(
    rb"(?s)MATLAB|[\0-\x34]\0{3}.{8}[\0\1]\0{3}[\2-\x40]\0{3}|\0\0[\3\4].{9}\0{3}[\0\1]\0{3}[\2-\x40]"
)
# From the MAT-file format of version 5: three types of data element, and the classes of array.
INT8, MATRIX, COMPRESSED = 1, 14, 15
STRUCT, NUMERIC, OPAQUE = 2, range(5, 16), 17
HEAD = 1 << 16  # bytes that are enough for a variable's name, its shape and the names of its fields


def in_memory(arrays: dict[str, Any]) -> dict[str, Variable]:
    """Describe arrays that are loaded already."""
    return {name: Variable(array.shape, array.copy) for name, array in arrays.items()}


def from_variables(variables: dict[str, Variable]) -> tuple[Problem, dict[str, Any]]:
    """Return the problem that the variables state, and the arrays that it was built from."""
    notation, used, unused = _recognise(variables)
    require_size(sum(variable.size for variable in used.values()))
    if others := [name for name, each in used.items() if not each.is_numeric and 0 not in each.shape]:
        raise ValueError(f"{others[0]} must be an array of numbers")
    arrays = {name: each.load() if each.is_numeric else np.empty(0) for name, each in used.items()}
    given = {name: array for name, array in arrays.items() if 0 not in array.shape}  # [] means absent

    scalars = {
        name: as_vector(name, given[name], 1, "problem")[0]
        for name in given
        if name in ("r", "f0", *OBJECTIVE)
    }
    if (maximize := scalars.get("maximize", 0)) not in (0, 1):
        raise ValueError(f"maximize must be true or false, but is {maximize:g}")
    objective = {"maximize": maximize, "constant": scalars.get(_one_of(["r", "f0", "constant"], given), 0)}
    problem = _two_sided(arrays, objective) if notation is MAROS else _one_sided(notation, given, objective)
    problem.source = notation.title + (f"; not used: {', '.join(unused)}" if unused else "")
    return problem, arrays


def _recognise(variables: dict[str, Variable]) -> tuple[Notation, dict[str, Variable], list[str]]:
    """Return the notation, the variables that it uses, and the names of the unused variables.

    Raise a ValueError if no notation fits, or if an unused variable looks like part of the problem, because
    ignoring it could drop a constraint without notice.
    """
    structs = [name for name, variable in variables.items() if _holds_problem(variable)]
    if len(structs) == 1 and not any({*notation.required} <= {*variables} for notation in NOTATIONS):
        require_size((holder := variables.pop(structs[0])).size)
        variables = holder.load() | {f"{name} (outside {structs[0]})": variables[name] for name in variables}

    suspects: list[list[str]] = []
    for notation in (each for each in NOTATIONS if {*each.required} <= {*variables}):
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
            return notation, used, unused
    cause = f"{', '.join(suspects[0])} could be part of the problem: rename or clear it" if suspects else None
    expected = "; ".join(f"{', '.join(each.required)} [{', '.join(each.optional)}]" for each in NOTATIONS)
    raise ValueError(
        f"{cause or 'the form is unknown'}. The file holds {', '.join(variables) or 'nothing'}; "
        f"expected one of: {expected}"
    )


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
    if math.prod(shape) == 1 and (name in ("f0", "c0", "q0") or (name == "r" and notation is QPSOLVERS)):
        return True  # the objective's constant, under its name in another notation
    if SINGLE_LETTERS.fullmatch(name):
        return n in shape
    is_hessian = notation is QUADPROG and "H" not in used and shape == (n, n) != (1, 1)
    return (
        is_hessian
        or _holds_problem(variable)
        or bool(PART_NAMES.fullmatch(re.sub(r"[_\d]", "", name.lower())))
    )


def _two_sided(given: dict[str, Any], objective: dict[str, Any]) -> Problem:
    """Build a problem from the Maros–Mészáros notation, whose constraints are l ≤ A x ≤ u."""
    P = as_matrix("P", given["P"])
    n = P.shape[1]
    C = sp.csr_array(as_matrix("A", given["A"], n) if 0 not in given["A"].shape[:1] else (0, n))
    m = C.shape[0]
    low = as_vector("l", given["l"], m, "row of A", -np.inf)
    up = as_vector("u", given["u"], m, "row of A", np.inf)
    k = m - n if m >= n and not (C[m - n :] != sp.eye_array(n)).nnz else m  # any rows after k are the bounds
    bounds = {"lb": low[k:], "ub": up[k:]} if k < m else {}
    return Problem._written_as(
        ["P", "q", "A", "l", "A", "u"],
        1,
        P,
        as_vector("q", given["q"], n, "row of P"),
        **split_rows(C[:k], low[:k], up[:k]),
        **bounds,
        **objective,
    )


def _one_sided(notation: Notation, given: dict[str, Any], objective: dict[str, Any]) -> Problem:
    """Build a problem from a notation with separate inequalities, equalities and bounds."""
    known = notation.required + notation.optional
    aliases = [[name] for name in "PqGhAb"] if notation is QPSOLVERS else ALIASES
    names = [_one_of([name for name in choices if name in known], given) for choices in aliases]
    Q, c, A, b, A_eq, b_eq = map(given.get, names)
    if c is None and Q is not None:
        c = np.zeros(Q.shape[:1])
    bounds = {name: given[name] for name in ("lb", "ub") if name in given}
    bounds |= {name: bound[0, 0] for name, bound in bounds.items() if bound.shape == (1, 1)}
    return Problem._written_as(names, notation.sense, Q, c, A, b, A_eq=A_eq, b_eq=b_eq, **objective, **bounds)


def _one_of(names: list[str], given: dict[str, Any]) -> str:
    """Which of these names for one part of the problem is given, or the first if none is."""
    if len(present := [name for name in names if name in given]) > 1:
        raise ValueError(f"{' and '.join(present)} are both given: keep one")
    return (present or names)[0]


def read_matlab(data: bytes, notes: Notes) -> Problem:
    """Read the problem in a .mat file of version 4 to 7."""
    with reporting_damage("MATLAB"):
        if data.startswith(b"MATLAB"):
            variables = MatFile(data[:128]).variables(memoryview(data)[128:])
        else:  # version 4 has neither compression nor nesting
            variables = in_memory(scipy.io.loadmat(BytesIO(data), spmatrix=False))
    problem, arrays = from_variables(variables)
    if problem.source.startswith(QPSOLVERS.title) and len(problem.b_eq) and "G" not in arrays:
        raise ValueError(
            "beside P and q, A and b could mean A x = b or A x <= b. For equalities, also save G = []. "
            "For inequalities, call them G and h"
        )
    for name in ("lb", "ub"):
        if (
            np.shape(arrays.get(name, 0)) == (1, 1)
            and problem.n > 1
            and np.isfinite(getattr(problem, name)[0])
        ):
            notes[name] = (
                f"{name} is a single number, and is taken to bound every variable. MATLAB would bound only "
                f"the first: give {name} one entry for each variable"
            )
    problem.source = f"MATLAB, {problem.source}"
    return problem


class MatFile:
    """Finds the variables of a .mat file, and the fields of its structs, without loading them.

    SciPy can only load a struct whole, and an unused field may be huge, or nested deeply enough to crash it.
    So it is given one array of numbers at a time.
    """

    def __init__(self, header: bytes) -> None:
        self.header = header
        self.order = "<" if header.endswith(b"IM") else ">"

    def variables(self, body: memoryview) -> dict[str, Variable]:
        named = (self._describe(*element) for element in self._elements(body))
        return {name: variable for name, variable in named if name}  # MATLAB's own data have no name

    def _describe(self, kind: int, stored: memoryview) -> tuple[str, Variable]:
        """The name and the description of an array, from the first few of its data elements."""
        head, size = stored, len(stored)
        if kind == COMPRESSED:
            tagged = memoryview(zlib.decompressobj().decompress(stored[:HEAD], HEAD))
            head, size = tagged[8:], self._integers(tagged[:8])[1]
        if not size:  # a field that was never set
            return "", Variable((0, 0), partial(np.empty, 0))
        parts = (contents for _, contents in self._elements(head))
        array_class = self._integers(next(parts))[0] & 0xFF
        shape = (1, 1) if array_class == OPAQUE else self._integers(next(parts))
        name, fields = str(next(parts), "latin-1"), []
        if array_class == STRUCT and shape == (1, 1):
            (width,), names = self._integers(next(parts)), str(next(parts), "latin-1")
            fields = [names[k : k + width].split("\0")[0] for k in range(0, len(names), width or 1)]
        load = partial(self._load, kind, stored, size, fields)
        return name, Variable(shape, load, size, array_class in NUMERIC, fields)

    @reporting_damage("MATLAB")
    def _load(self, kind: int, stored: memoryview, size: int, fields: list[str]) -> Any:
        """An array of numbers, or the description of each of a struct's `fields`."""
        if kind == COMPRESSED:
            stored = memoryview(zlib.decompressobj().decompress(stored, 9 + size))[8:]
        parts = list(self._elements(stored))
        if fields:
            return {name: self._describe(*part)[1] for name, part in zip(fields, parts[5:], strict=True)}
        parts[2] = INT8, memoryview(b"x")  # its name, which a field does not have
        file = self.header + self._element(MATRIX, b"".join(self._element(*part) for part in parts))
        array = scipy.io.loadmat(BytesIO(file), spmatrix=False)["x"]
        if sp.issparse(array):
            array.check_format(full_check=True)
        return array

    def _elements(self, data: memoryview) -> Iterator[tuple[int, memoryview]]:
        """Yield each data element's type and contents. Unless compressed, it is padded to 8 bytes."""
        while data:
            (kind, size), start = self._integers(data[:8]), 8
            if kind >> 16:  # a small element has its size and its contents in its tag
                kind, size, start = kind & 0xFFFF, kind >> 16, 4
            if (end := start + size) > len(data):
                raise EOFError("it ends inside a variable")
            yield kind, data[start:end]
            data = data[end if kind == COMPRESSED else end + -end % 8 :]

    def _element(self, kind: int, contents: bytes | memoryview) -> bytes:
        return struct.pack(f"{self.order}II", kind, len(contents)) + contents + bytes(-len(contents) % 8)

    def _integers(self, data: memoryview) -> tuple[int, ...]:
        return struct.unpack(f"{self.order}{len(data) // 4}I", data)
