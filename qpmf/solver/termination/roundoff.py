"""How much rounding error a computed sum may hold.

A sum may be wrong by ROUNDING times the sizes of its terms: a componentwise bound, as in Oettli and Prager.
The linear solves also spread a share of the largest sum's error over all the others: a normwise one.
"""

import numpy as np

from qpmf.problem.matrices import Vector
from qpmf.solver.scaling import Scaling
from qpmf.solver.standard_form import Form
from qpmf.solver.vectors import dot, highest, norm_inf

ROUNDING = 2e-15  # about ten roundings, which is what a refined linear solve leaves
LUCK = 5e-4 * ROUNDING  # of its terms: a sum that comes out lower than this does so by chance
LONG_ROW = 100  # in a row of more terms than this, rounding error grows like the root of their number
NORMWISE = 0.1 * ROUNDING  # of the largest sum's terms, by which any other sum may be wrong too
HARMLESS = 1e-6  # times its unit: a residual this small is no sign of an infeasible or unbounded problem
TINY = 1e-20  # times its unit: what is left of a sum whose terms all vanish


def allowance(terms: Vector, constants: Vector, unit: Vector | float) -> Vector:
    """For each of some sums, from its constant and the sizes of its other terms."""
    normwise = np.minimum(NORMWISE * highest(terms), HARMLESS * unit)
    return ROUNDING * (terms + abs(constants)) + normwise + TINY * unit


def row_terms(form: Form, abs_x: Vector) -> Vector:
    """|G||x|, and more for a long row."""
    terms = abs(form.G).dot(abs_x)
    if not isinstance(form.G, np.ndarray):  # a dense G is a small one, with no long rows
        terms *= np.sqrt(np.maximum(np.diff(form.G.indptr) / LONG_ROW, 1))
    return terms


def dust(form: Form, scaling: Scaling) -> Vector:
    """What a right-hand side of 0 may have become, as 0.1 + 0.2 − 0.3 does, among data of ordinary size."""
    return ROUNDING * np.minimum(scaling.row, min(scaling.one, norm_inf(form.h)))


def rough_gap_rounding(form: Form, v: Vector) -> float:
    """A cheap estimate of the rounding error in the duality gap."""
    return ROUNDING * (dot(abs(v), abs(form.g)) + dot(form.Q_diagonal, v[: form.n] ** 2))
