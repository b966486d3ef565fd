"""How much rounding error a computed sum may hold.

A sum may be wrong by ROUNDING times the sizes of its terms: a componentwise bound, as in Oettli and Prager.
The linear solves also spread a share of the largest sum's error over all the others: a normwise one.
"""

import numpy as np

from qpmf.problem.matrices import Vector
from qpmf.solver.scaling import Scaling
from qpmf.solver.standard_form import Form
from qpmf.solver.vectors import dot, max_entry, norm_inf

ROUNDOFF = 2e-15  # about ten roundings, which is what a refined linear solve leaves
MIN_ROUNDOFF = 5e-4 * ROUNDOFF  # of its terms: a sum that comes out lower than this does so by chance
LONG_ROW = 100  # in a row of more terms than this, rounding error grows like the root of their number
NORMWISE_ROUNDOFF = 0.1 * ROUNDOFF  # of the largest sum's terms, by which any other sum may be wrong too
HARMLESS_ROUNDOFF = (
    1e-6  # times its unit: a residual this small is no sign of an infeasible or unbounded problem
)
ABSOLUTE_ROUNDOFF = 1e-20  # times its unit: what is left of a sum whose terms all vanish


def roundoff_allowance(terms: Vector, constants: Vector, unit: Vector | float) -> Vector:
    """For each of some sums, from its constant and the sizes of its other terms."""
    normwise = np.minimum(NORMWISE_ROUNDOFF * max_entry(terms), HARMLESS_ROUNDOFF * unit)
    return ROUNDOFF * (terms + abs(constants)) + normwise + ABSOLUTE_ROUNDOFF * unit


def constraint_terms(form: Form, abs_x: Vector) -> Vector:
    """|G||x|, and more for a long row."""
    terms = abs(form.G).dot(abs_x)
    if not isinstance(form.G, np.ndarray):  # a dense G is a small one, with no long rows
        terms *= np.sqrt(np.maximum(np.diff(form.G.indptr) / LONG_ROW, 1))
    return terms


def rhs_roundoff(form: Form, scaling: Scaling) -> Vector:
    """What a right-hand side of 0 may have become, as 0.1 + 0.2 − 0.3 does, among data of ordinary size."""
    return ROUNDOFF * np.minimum(scaling.row, min(scaling.unit_length, norm_inf(form.h)))


def estimate_gap_roundoff(form: Form, v: Vector) -> float:
    """A cheap estimate of the rounding error in the duality gap."""
    return ROUNDOFF * (dot(abs(v), abs(form.g)) + dot(form.Q_diagonal, v[: form.n] ** 2))
