"""The sizes against which a point is judged. They come from what the point shows, never from a guess.

A number in the data counts only once x has reached it. So a bound that is never reached, or a ridge that
balances no cost, loosens no test.
"""

from typing import NamedTuple

import numpy as np

from qpmf.problem.matrices import Vector
from qpmf.solver.scaling import Scaling
from qpmf.solver.standard_form import Form
from qpmf.solver.vectors import highest, norm_inf

NEAR = 1e-2  # of its right-hand side: a row with a smaller slack has been reached
REACH_RATIO = 30  # x may be this many times larger or smaller than a number that accounts for it
MAX_DRIFT = 1e7  # times x's unit: how far x may drift along a flat valley, towards rows that are not active


class Sizes(NamedTuple):
    """atol counts in these units. Each is the user's 1, or the size of the data if that is less."""

    x_unit: float
    row_unit: Vector
    gradient_unit: float
    dual_unit: Vector
    objective_unit: float
    reach: float  # the largest x that the data account for


def length_reached(form: Form, v: Vector, excess: Vector) -> float:
    """The largest number in the data that v = (x, z) has reached. `excess` is Gx − h.

    That is a right-hand side that x = 0 misses, one of an active row, or a cost over the curvature.
    """
    sides = abs(form.h)
    is_active = (abs(excess) <= NEAR * sides) & (v[form.n :] != 0)
    by_costs = form.size_by_costs
    is_balanced = by_costs <= REACH_RATIO * norm_inf(v[: form.n])
    return max(form.violation_at_zero, highest(sides * is_active), by_costs if is_balanced else 0)


def sizes_for(form: Form, scaling: Scaling, length: float) -> Sizes:
    """For a point that has reached this length. If it has reached none, the least in the data is safe."""
    sides = abs(form.h)
    length = length or min(sides[sides > 0].min(initial=scaling.one), form.size_by_costs or np.inf)
    x_unit = min(scaling.one, length)
    gradient = max(norm_inf(form.c), norm_inf(form.Q_diagonal) * length) or 1.0
    gradient_unit = gradient * x_unit / length
    drift = highest(sides * (sides <= MAX_DRIFT * x_unit))
    return Sizes(
        x_unit=x_unit,
        row_unit=np.where(form.G_row_sums > 0, np.minimum(scaling.row, x_unit), scaling.row),
        gradient_unit=gradient_unit,
        dual_unit=np.minimum(scaling.column / scaling.cost, gradient_unit),
        objective_unit=min(1 / scaling.cost, gradient * length),
        reach=REACH_RATIO * max(length, drift),
    )
