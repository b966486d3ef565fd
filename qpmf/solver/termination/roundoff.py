"""Allowances for the rounding error in a computed sum, such as one entry of Gx − h.

The "terms" of a sum are the total of the absolute values of its summands, such as |G||x| for Gx. A sum may be
wrong by ROUNDOFF times its terms, which is a componentwise bound, as in Oettli and Prager. Linear solves also
spread a fraction of the largest sum's error over all the other sums, which adds a normwise bound.
"""

import numpy as np

from qpmf.problem.matrices import Vector
from qpmf.solver.scaling import Scaling
from qpmf.solver.standard_form import Form
from qpmf.solver.vectors import dot, max_entry, norm_inf

ROUNDOFF = 2e-15  # about ten rounding errors, which is what a refined linear solve leaves
MIN_ROUNDOFF = 5e-4 * ROUNDOFF  # a sum below this fraction of its terms is that small only by chance
LONG_ROW = 100  # in a row with more nonzeros, rounding error grows like the square root of their number
NORMWISE_ROUNDOFF = 0.1 * ROUNDOFF  # any sum may also be wrong by this fraction of the largest sum's terms
HARMLESS_ROUNDOFF = 1e-6  # a residual below this many units is no sign of infeasibility or unboundedness
ABSOLUTE_ROUNDOFF = 1e-20  # a sum may be wrong by this many units even if all its terms vanish


def roundoff_allowance(terms: Vector, constants: Vector, unit: Vector | float) -> Vector:
    """The rounding error allowed in each of several sums.

    Each sum has a constant, such as hᵢ, other `terms`, and a `unit` from magnitudes.py.
    """
    normwise = np.minimum(NORMWISE_ROUNDOFF * max_entry(terms), HARMLESS_ROUNDOFF * unit)
    return ROUNDOFF * (terms + abs(constants)) + normwise + ABSOLUTE_ROUNDOFF * unit


def constraint_terms(form: Form, abs_x: Vector) -> Vector:
    """|G||x|, increased for each row that has more than LONG_ROW nonzeros."""
    terms = abs(form.G).dot(abs_x)
    if not isinstance(form.G, np.ndarray):  # a dense G is a small one, with no long rows
        terms *= np.sqrt(np.maximum(np.diff(form.G.indptr) / LONG_ROW, 1))
    return terms


def rhs_roundoff(form: Form, scaling: Scaling) -> Vector:
    """The rounding error allowed in a right-hand side that is meant to be 0, such as 0.1 + 0.2 − 0.3."""
    return ROUNDOFF * np.minimum(scaling.row, min(scaling.unit_length, norm_inf(form.h)))


def rough_gap_roundoff(form: Form, v: Vector) -> float:
    """A cheap estimate of the rounding error in the duality gap."""
    return ROUNDOFF * (dot(abs(v), abs(form.g)) + dot(form.Q_diagonal, v[: form.n] ** 2))
