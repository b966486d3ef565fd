"""The sizes against which a point is judged. They come from what the point shows, never from a guess.

A number in the data counts only once x has reached it. So a bound that is never reached, or a ridge that
balances no cost, loosens no test.
"""

from typing import NamedTuple

import numpy as np

from qpmf.problem.matrices import Vector
from qpmf.solver.scaling import Scaling
from qpmf.solver.standard_form import Form
from qpmf.solver.vectors import max_entry, norm_inf

ACTIVE_RTOL = 1e-2  # of its right-hand side: a row with a smaller slack has been reached
MAX_X_RATIO = 30  # x may be this many times larger or smaller than a number that accounts for it
MAX_DRIFT = 1e7  # times x's unit: how far x may drift along a flat valley, towards rows that are not active


class Magnitudes(NamedTuple):
    """atol counts in these units. Each is the user's 1, or the size of the data if that is less."""

    x_unit: float
    row_unit: Vector
    gradient_unit: float
    dual_unit: Vector
    objective_unit: float
    max_x: float  # the largest x that the data account for


def problem_scale(form: Form, v: Vector, excess: Vector) -> float:
    """The largest number in the data that v = (x, z) has reached. `excess` is Gx − h.

    That is a right-hand side that x = 0 misses, one of an active row, or a cost over the curvature.
    """
    abs_h = abs(form.h)
    is_active = (abs(excess) <= ACTIVE_RTOL * abs_h) & (v[form.n :] != 0)
    from_costs = form.size_from_costs
    is_balanced = from_costs <= MAX_X_RATIO * norm_inf(v[: form.n])
    return max(form.violation_at_zero, max_entry(abs_h * is_active), from_costs if is_balanced else 0)


def magnitudes_for(form: Form, scaling: Scaling, scale: float) -> Magnitudes:
    """For a point that has reached this length. If it has reached none, the least in the data is safe."""
    abs_h = abs(form.h)
    scale = scale or min(abs_h[abs_h > 0].min(initial=scaling.unit_length), form.size_from_costs or np.inf)
    x_unit = min(scaling.unit_length, scale)
    gradient = max(norm_inf(form.c), norm_inf(form.Q_diagonal) * scale) or 1.0
    gradient_unit = gradient * x_unit / scale
    drift = max_entry(abs_h * (abs_h <= MAX_DRIFT * x_unit))
    return Magnitudes(
        x_unit=x_unit,
        row_unit=np.where(form.G_row_sums > 0, np.minimum(scaling.row, x_unit), scaling.row),
        gradient_unit=gradient_unit,
        dual_unit=np.minimum(scaling.column / scaling.cost, gradient_unit),
        objective_unit=min(1 / scaling.cost, gradient * scale),
        max_x=MAX_X_RATIO * max(scale, drift),
    )
