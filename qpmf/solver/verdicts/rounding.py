"""The sums in the KKT conditions at a point, and how much rounding error each may hold.

A computed sum may be wrong by ROUNDING times the sizes of its terms: a componentwise bound, as in Oettli and
Prager. The linear solves also spread a share of the largest sum's error over all the others: a normwise one.

The terms grow with x and z, so a point that has run away to infinity would pass any such test. Hence the
allowance stops growing once x is larger than the data suggest, or z larger than the gradient calls for.

Sizes are those after scaling, where the data are near 1.
"""

from typing import NamedTuple

import numpy as np

from qpmf.problem.matrices import Vector
from qpmf.solver.scaling import Scaling
from qpmf.solver.standard_form import Form
from qpmf.solver.vectors import dot, highest, norm_inf, times

ROUNDING = 2e-15  # about ten roundings, which is what a refined linear solve leaves
LONG_ROW = 100  # in a row of more terms than this, rounding error grows like the root of their number
NORMWISE_SHARE = 0.1  # of the largest sum's error, which any other sum may have too
HARMLESS_RESIDUAL = 1e-6  # one this small is no sign of an infeasible or unbounded problem
MOST_X_RATIO = 3  # the allowance grows with x up to this many times the size that the data suggest
MOST_Z_RATIO = 100  # and with the terms of Gᵀz up to this many times the gradient: larger ones only cancel
TINY = 1e-20  # what is left of a sum whose terms all vanish


class Sums(NamedTuple):
    x: Vector
    z: Vector
    gradient: Vector  # Qx + c
    dual: Vector  # Qx + c + Gᵀz, the dual residual
    excess: Vector  # Gx − h
    Gx_terms: Vector  # |G||x|
    Gz_terms: Vector  # |G|ᵀ|z|, up to MOST_Z_RATIO
    x_size: float  # as the data and the active rows suggest it
    dual_rounding: Vector
    excess_rounding: Vector
    slack_rounding: float  # what any slack may have on top, from the largest row
    gap_rounding: float  # with no cap on x


def sums(form: Form, scaling: Scaling, v: Vector) -> Sums:
    x, z = v[: form.n], v[form.n :]
    gradient = times(form.Q, x) + form.c
    dual = gradient + form.G.T.dot(z)
    excess = form.G.dot(x) - form.h

    # The sizes of the terms.
    abs_G, abs_c, abs_h = abs(form.G), abs(form.c), abs(form.h)
    Gx_terms = abs_G.dot(abs(x))
    if not isinstance(form.G, np.ndarray):  # a dense G is a small one, with no long rows
        Gx_terms *= np.sqrt(np.maximum(np.diff(form.G.indptr) / LONG_ROW, 1))
    Gz_terms = np.minimum(abs_G.T.dot(abs(z)), MOST_Z_RATIO * max(norm_inf(gradient), 1))
    dual_terms = times(abs(form.Q), abs(x)) + Gz_terms

    # A row that x is near to, and that has a multiplier, accounts for an x as large as its right-hand side.
    is_active = abs(excess) < abs_h * np.minimum(abs(z), 1 / 2)
    x_size = max(scaling.x_size, highest(abs_h * is_active))

    # The relative error allowed is ROUNDING, and falls like 1/‖x‖ beyond that size.
    most_rounding = max(ROUNDING * MOST_X_RATIO * x_size, HARMLESS_RESIDUAL)
    share = min(ROUNDING, most_rounding / (norm_inf(x) + TINY))

    def rounding(terms: Vector, constants: Vector, harmless: Vector | float) -> Vector:
        componentwise = share * (terms + constants)
        normwise = np.minimum(NORMWISE_SHARE * share * highest(terms) + TINY, harmless)
        return componentwise + normwise

    harmless_for_user_too = HARMLESS_RESIDUAL * np.minimum(scaling.row, 1)
    return Sums(
        x=x,
        z=z,
        gradient=gradient,
        dual=dual,
        excess=excess,
        Gx_terms=Gx_terms,
        Gz_terms=Gz_terms,
        x_size=x_size,
        dual_rounding=rounding(dual_terms, abs_c, HARMLESS_RESIDUAL),
        excess_rounding=rounding(Gx_terms, abs_h, harmless_for_user_too),
        slack_rounding=NORMWISE_SHARE * share * highest(Gx_terms),
        gap_rounding=ROUNDING * dot(abs(x), dual_terms + abs_c),
    )


def rough_gap_rounding(form: Form, v: Vector) -> float:
    """A cheap estimate of the rounding error in the duality gap."""
    return ROUNDING * (dot(abs(v), abs(form.g)) + dot(form.Q_diagonal, v[: form.n] ** 2))
