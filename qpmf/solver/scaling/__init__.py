"""Scale the columns, the rows and the cost, so that the data are of size one.

Every factor is a power of two, so scaling and unscaling are exact.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from qpmf.problem.matrices import Matrix, Vector
from qpmf.solver.scaling.equilibration import equilibrations, power_of_two
from qpmf.solver.scaling.sizes import huge_costs, size_of_x
from qpmf.solver.standard_form import Form
from qpmf.solver.vectors import norm_inf

LEAST_X_SIZE = 1e-2  # a smaller x is scaled up; scaling a large one down was found to cost accuracy
MOST_HOLDING_BACK = 100  # the rows are taken to make x smaller than the costs would by up to this factor


class Scaling(NamedTuple):
    """The user's x is column·x, their objective is cost·q, and their multipliers are row·cost·z."""

    column: Vector
    row: Vector
    cost: float
    x_size: float  # after scaling, as the data suggest it
    stretch: float  # by how much x was magnified only so that a large objective need not shrink


def equilibrate(form: Form) -> tuple[Form, Scaling]:
    """The form in its most promising scaling."""
    return next(scalings(form))


def scalings(form: Form) -> Iterator[tuple[Form, Scaling]]:
    """The form in up to three scalings, the most promising first."""
    for row, column in equilibrations(form):
        scaling = _balanced(form, row, column)
        yield _scaled(form, scaling), scaling


def rescaled(old: Form, scaling: Scaling, c: Vector, h: Vector) -> tuple[Form, Scaling]:
    """A scaled form with the user's new c and h."""
    form = old.with_vectors(c * scaling.column / scaling.cost, h * scaling.row)
    return form, scaling._replace(x_size=size_of_x(form, form.c, form.h, norm_inf(form.Q_diagonal)))


def _balanced(form: Form, row: Vector, column: Vector) -> Scaling:
    """Equilibration leaves two numbers free: a common unit for x, and the cost's. Choose them."""
    c = form.c * column
    h = form.h * row
    curvature = norm_inf(form.Q_diagonal * column * column)
    size = size_of_x(form, c, h, curvature)
    size_by_rows = size_of_x(form, c, h, curvature=0)

    x_unit = power_of_two(size) if 1e-100 < size < LEAST_X_SIZE else 1.0
    cost = _cost_unit(c, curvature, size, size_by_rows) * x_unit * x_unit

    # The test for "optimal" is safe only if no data are scaled down. So where the cost would have to
    # shrink, x is stretched instead, which gives the same balance.
    stretch = float(power_of_two(max(cost, 1) ** 0.5))
    x_unit /= stretch
    cost /= stretch * stretch
    return Scaling(column * x_unit, row / x_unit, float(cost), size / x_unit, stretch)


def _cost_unit(c: Vector, curvature: float, size: float, size_by_rows: float) -> float:
    """The unit of cost in which the multipliers are about as large as x.

    Only this balance matters to the method: with it, rescaling x or the objective hardly changes a step.
    """
    typical_x = max(size_by_rows or size, size / MOST_HOLDING_BACK) if size > 1e-100 else 1.0
    gradient_over_x = max(norm_inf(c[~huge_costs(c)]) / typical_x, curvature)
    return float(power_of_two(gradient_over_x)) if gradient_over_x > 1e-200 else 1.0


def _scaled(form: Form, scaling: Scaling) -> Form:
    column, row, cost, *_ = scaling
    Q = _scale(form.Q, column / cost, column)
    G = _scale(form.G, row, column)
    scaled = Form(Q, form.c * column / cost, G, form.h * row, form.p)
    scaled.Q_factors = form.Q_factors
    scaled.factor_scale = form.factor_scale * column / cost**0.5
    return scaled


def _scale(M: Matrix, left: Vector, right: Vector) -> Matrix:
    """diag(left)·M·diag(right)."""
    if isinstance(M, np.ndarray):
        scaled = M * right
        scaled *= left[:, None]
        return scaled
    data = M.data * right[M.indices] * np.repeat(left, np.diff(M.indptr))
    return sp.csr_array((data, M.indices, M.indptr), shape=M.shape)
