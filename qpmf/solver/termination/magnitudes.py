"""The magnitudes against which the optimality test measures errors.

They are taken from the point under test, never from an estimate made before the solve. A number in the data
counts only if it plays a part at that point. So the test is not loosened by a bound that x never reaches, or
by a ridge that is too weak to balance any cost.
"""

from typing import NamedTuple

import numpy as np

from qpmf.problem.matrices import Vector
from qpmf.solver.scaling import Scaling
from qpmf.solver.standard_form import Form
from qpmf.solver.vectors import max_entry, norm_inf

ACTIVE_RTOL = 1e-2  # a constraint counts as active if its slack is below this fraction of its |hᵢ|
MAX_X_RATIO = 30  # a number in the data can explain an x up to this many times larger or smaller
# Where the objective is flat, x may drift towards inactive constraints, by up to this many times its unit.
MAX_DRIFT = 1e7


class Magnitudes(NamedTuple):
    """The units in which atol is measured, and the largest x that the data explain.

    Each unit is the scaled value of 1 in the user's units, or the size of the data if that is smaller.
    """

    x_unit: float
    row_unit: Vector
    gradient_unit: float
    dual_unit: Vector
    objective_unit: float
    max_x: float  # the allowance for roundoff stops growing with x beyond this size


def problem_scale(form: Form, v: Vector, excess: Vector) -> float:
    """The scale of the problem at v = (x, z), which docs/optimality.md calls L. `excess` is Gx − h.

    It is the largest of three numbers: the violation at x = 0, the right-hand side of an active constraint,
    and the size of x that the costs suggest, provided that x is nearly that large.
    """
    abs_h = abs(form.h)
    is_active = (abs(excess) <= ACTIVE_RTOL * abs_h) & (v[form.n :] != 0)
    from_costs = form.size_from_costs
    is_balanced = from_costs <= MAX_X_RATIO * norm_inf(v[: form.n])
    return max(form.violation_at_zero, max_entry(abs_h * is_active), from_costs if is_balanced else 0)


def magnitudes_for(form: Form, scaling: Scaling, scale: float) -> Magnitudes:
    """The magnitudes for a problem of this scale. If that is 0, the smallest size in the data is used."""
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
