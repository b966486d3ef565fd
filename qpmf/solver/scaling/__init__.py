"""Scale the columns, the rows and the cost, so that the data are of size one.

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

# An x outside this range is scaled into it. Scaling a large one down further was found to cost accuracy.
MIN_X_SIZE, MAX_X_SIZE = 1e-2, 1e12


class Scaling(NamedTuple):
    """The user's x is column·x, their objective is cost·q, and their multipliers are row·cost·z."""

    column: Vector
    row: Vector
    cost: float
    unit_length: float  # what an x of size 1 after equilibration has become, through the guess at its size


def equilibrate(form: Form) -> tuple[Form, Scaling]:
    """The form in its most promising scaling."""
    return next(scalings(form))


def scalings(form: Form) -> Iterator[tuple[Form, Scaling]]:
    """The form in each equilibration, with each guess at the size of x; the most promising first."""
    for row, column in equilibrations(form):
        # The guesses need only the sizes of the vectors, and the signs and patterns of the matrices.
        scaled_vectors = form.with_vectors(form.c * column, form.h * row)
        scaled_vectors.Q_diagonal = form.Q_diagonal * column * column
        for size in size_estimates(scaled_vectors):
            scaling = _balanced(scaled_vectors, row, column, size)
            yield _scaled(form, scaling), scaling


def rescaled(old: Form, scaling: Scaling, c: Vector, h: Vector) -> Form:
    """A scaled form with the user's new c and h."""
    return old.with_vectors(c * scaling.column / scaling.cost, h * scaling.row)


def _balanced(form: Form, row: Vector, column: Vector, size: float) -> Scaling:
    """Equilibration leaves two numbers free: a common unit for x, and the cost's. Choose them.

    The multipliers should be about as large as x. Only this balance matters to the method: with it, rescaling
    x or the objective hardly changes a step.
    """
    x_unit = size if size < MIN_X_SIZE else max(1, size / MAX_X_SIZE)
    gradient = norm_inf(form.c[~huge_costs(form.c)])
    gradient_over_x = max(gradient / size, norm_inf(form.Q_diagonal))
    x_unit = float(power_of_two(x_unit))
    cost = float(power_of_two(gradient_over_x or 1)) * x_unit * x_unit

    # Where the cost would have to shrink, x is stretched instead. That gives the same balance, and a
    # divergence is noticed sooner.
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
