"""Build a problem from the named arrays of a .mat or .npz file."""

from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from qpmf.formats.notations import MAROS, OBJECTIVE, QPSOLVERS, Notation
from qpmf.formats.ranges import split_rows
from qpmf.problem import Problem
from qpmf.problem.coercion import as_matrix, as_vector

# The names that a file may use for each of Q, c, A, b, A_eq and b_eq.
ALIASES = [part.split() for part in ("H Q", "f c", "A Aineq A_ub", "b bineq b_ub", "Aeq A_eq", "beq b_eq")]
QPSOLVERS_ALIASES = [[name] for name in "PqGhAb"]


def from_arrays(notation: Notation, used: dict[str, Any], unused: list[str]) -> Problem:
    """Build the problem from what `notations.recognise` returns."""
    scalars = {
        name: as_vector(name, used[name], 1, "problem")[0]
        for name in ("r", "f0", *OBJECTIVE)
        if name in used and 0 not in used[name].shape
    }
    if (maximize := scalars.pop("maximize", 0)) not in (0, 1):
        raise ValueError(f"maximize must be true or false, but is {maximize:g}")
    if len(scalars) > 1:
        raise ValueError(f"{' and '.join(scalars)} are both given: keep one")
    build = _from_two_sided if notation is MAROS else partial(_from_one_sided, notation)
    problem = build(used, constant=sum(scalars.values()), maximize=bool(maximize))
    problem.source = notation.title + (f"; not used: {', '.join(unused)}" if unused else "")
    return problem


def _from_two_sided(given: dict[str, Any], **objective: Any) -> Problem:
    """Build a problem from the Maros–Mészáros notation, whose constraints are l ≤ A x ≤ u."""
    P = as_matrix("P", given["P"])
    n = P.shape[1]
    C = sp.csr_array(as_matrix("A", given["A"], n) if 0 not in given["A"].shape[:1] else (0, n))
    m = C.shape[0]
    low = as_vector("l", given["l"], m, "row of A", -np.inf)
    up = as_vector("u", given["u"], m, "row of A", np.inf)
    bounds: dict[str, Any] = {}
    if m >= n and not (C[m - n :] != sp.eye_array(n)).nnz:  # the last n rows are the bounds
        bounds, m = {"lb": low[m - n :], "ub": up[m - n :]}, m - n
    q = as_vector("q", given["q"], n, "row of P")
    names = ["P", "q", "A", "l", "A", "u"]
    return Problem._written_as(names, 1, P, q, **objective, **split_rows(C[:m], low[:m], up[:m]), **bounds)


def _from_one_sided(notation: Notation, used: dict[str, Any], **objective: Any) -> Problem:
    """Build a problem from a notation with separate inequalities, equalities and bounds."""
    given = {name: value for name, value in used.items() if 0 not in value.shape}  # [] means absent
    known, names = notation.required + notation.optional, []
    for choices in QPSOLVERS_ALIASES if notation is QPSOLVERS else ALIASES:
        present = [name for name in choices if name in given]
        if len(present) > 1:
            raise ValueError(f"{' and '.join(present)} are both given: keep one")
        names.append(next(name for name in [*present, *choices] if name in known))
    Q, c, A, b, A_eq, b_eq = map(given.get, names)
    if c is None and Q is not None:
        c = np.zeros(Q.shape[:1])
    bounds = {name: given[name] for name in ("lb", "ub") if name in given}
    bounds |= {name: bound[0, 0] for name, bound in bounds.items() if bound.shape == (1, 1)}
    return Problem._written_as(names, notation.sense, Q, c, A, b, A_eq=A_eq, b_eq=b_eq, **objective, **bounds)
