"""Scale the variables, the constraints and the objective, so that the data are of order one.

Every factor is a power of two, so scaling and unscaling are exact.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from qpmf.problem.matrices import Matrix, Vector
from qpmf.solver.scaling.equilibration import equilibrations, power_of_two
from qpmf.solver.scaling.estimates import huge_costs, size_estimates
from qpmf.solver.standard_form import Form
from qpmf.solver.vectors import norm_inf

# If the estimated size of x is below the minimum, x is scaled up to size 1. If it is above the maximum, x is
# scaled down only to the maximum, because going further was found to cost accuracy.
MIN_X_SIZE, MAX_X_SIZE = 1e-2, 1e12


class Scaling(NamedTuple):
    """The scale factors.

    From the scaled x, objective q and multipliers z, the user's are column·x, cost·q and row·cost·z.
    """

    column: Vector
    row: Vector
    cost: float
    # The scaled size of an x that has size 1 after equilibration alone, before `_balanced` rescales it.
    unit_length: float


def equilibrate(form: Form) -> tuple[Form, Scaling]:
    """Return the form in its most promising scaling, and that scaling."""
    return next(scalings(form))


def scalings(form: Form) -> Iterator[tuple[Form, Scaling]]:
    """Yield the form scaled by each equilibration and each estimate of x's size, the most promising first."""
    for row, column in equilibrations(form):
        # The estimates use only the signs and patterns of the matrices, so scaling the vectors is enough.
        scaled_vectors = form.with_vectors(form.c * column, form.h * row)
        scaled_vectors.Q_diagonal = form.Q_diagonal * column * column
        for size in size_estimates(scaled_vectors):
            scaling = _balanced(scaled_vectors, row, column, size)
            yield _scaled(form, scaling), scaling


def _balanced(form: Form, row: Vector, column: Vector, size: float) -> Scaling:
    """Choose the two factors that equilibration leaves free: a common unit for x, and the objective's unit.

    They make the multipliers about as large as x, whose estimated size is `size`. Only this balance matters
    to the method: once it holds, rescaling x or the objective hardly changes a step.
    """
    x_unit = size if size < MIN_X_SIZE else max(1, size / MAX_X_SIZE)
    gradient = norm_inf(form.c[~huge_costs(form.c)])
    gradient_over_x = max(gradient / size, norm_inf(form.Q_diagonal))
    x_unit = float(power_of_two(x_unit))
    cost = float(power_of_two(gradient_over_x or 1)) * x_unit * x_unit

    # If the objective would have to be scaled down, scale x up instead. That gives the same balance, and
    # divergence is detected sooner.
    stretch = float(power_of_two(max(cost, 1) ** 0.5))
    x_unit /= stretch
    cost /= stretch * stretch
    return Scaling(column * x_unit, row / x_unit, cost, 1 / x_unit)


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
