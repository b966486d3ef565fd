"""Change the units of the variables, the rows and the objective, so that the data are of size one."""

from collections.abc import Iterator
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from qpmf.problem.matrices import Matrix, Vector, row_indices
from qpmf.solver.standard_form import Form
from qpmf.solver.vectors import highest, norm_inf, outliers

RUIZ_PASSES, GEOMETRIC_PASSES = 6, 20
WIDE = 1e4  # a range of entries that may come from the choice of units
FAINT = 1e12  # a range of curvatures, the least of which the regularisation would drown
NEGLIGIBLE = 1e-14  # beside the rest of its row, and of its column
ROOMIEST = 1e7  # a limit that x = 0 meets suggests no larger x than this, where rounding stays harmless
HELD_BACK = 100  # limits are taken to make x smaller than the costs would by up to this factor
TINY = 1e-2  # data below this are scaled up; scaling large data down was found to cost accuracy


class Scaling(NamedTuple):
    """The user's x is column·x, their objective is objective·q, and their multipliers are row·objective·z."""

    column: Vector
    row: Vector
    cost: float
    x_size: float  # of x, in the new units, as the data suggest it
    stretch: float  # by how much x was magnified only so that a large objective need not shrink


class Entries(NamedTuple):
    """The sizes of a matrix's entries, and where they stand."""

    i: np.ndarray
    j: np.ndarray
    a: Vector

    def where(self, chosen: np.ndarray) -> "Entries":
        return self if chosen.all() else Entries(self.i[chosen], self.j[chosen], self.a[chosen])


def equilibrate(form: Form) -> tuple[Form, Scaling]:
    """The form in the most promising units."""
    return next(scalings(form))


def scalings(form: Form) -> Iterator[tuple[Form, Scaling]]:
    """The form in up to three sets of units. All are powers of two, so scaling and unscaling are exact.

    Ruiz's iteration has many fixed points, and these are the ones near three starts: the user's units,
    geometric means, and a unit diagonal of Q. The last two undo even a wild choice of units, but data that
    are simply small mislead them. So each comes first only if it explains why the data differ in size.
    """
    entries, diagonal = _entries(form.G), abs(form.Q_diagonal)
    if wide := _is_wide(entries.a, WIDE):
        entries = entries.where(~_negligible(form, entries))
    if diagonal.any():  # the objective's own unit must have no say in those of the variables
        diagonal = diagonal / np.exp(np.log(diagonal[diagonal > 0]).mean())
    factors = cache(partial(_factors, form, entries, diagonal))
    order, faint = ["user", "geometric", "diagonal"], _is_wide(diagonal[diagonal > 0], FAINT)
    if wide and _spread(form, entries, *factors("geometric")) < _spread(form, entries, *factors("user")) / 2:
        order = ["geometric", "user", "diagonal"]
    elif faint and _variance(form.c * factors("diagonal")[1]) <= _variance(form.c):
        order = ["diagonal", "user", "geometric"]
    for count, start in enumerate(order):
        if all(_is_wide(factors(start)[1] / factors(earlier)[1], 4) for earlier in order[:count]):
            yield _scaled(form, *factors(start))


def _scaled(form: Form, row: Vector, column: Vector) -> tuple[Form, Scaling]:
    c, curvature = form.c * column, norm_inf(form.Q_diagonal * column * column)
    size = _size(form, c, form.h * row, curvature)
    length = _unit(size)
    objective = _objective_unit(c, curvature, size, _size(form, c, form.h * row, 0)) * length * length
    # The test for "optimal" is safe only if no data are scaled down. Stretching x keeps the balance.
    stretch = float(_power_of_two(max(objective, 1) ** 0.5))
    length, objective = length / stretch, objective / (stretch * stretch)
    row, column = row / length, column * length
    Q, G = _scale(form.Q, column / objective, column), _scale(form.G, row, column)
    scaled = Form(Q, form.c * column / objective, G, form.h * row, form.p)
    scaled.Q_factors = form.Q_factors
    scaled.factor_scale = form.factor_scale * column / objective**0.5
    return scaled, Scaling(column, row, float(objective), size / length, stretch)


def _objective_unit(c: Vector, curvature: float, size: float, size_of_limits: float) -> float:
    """The unit in which the multipliers are about as large as x.

    Only this balance matters to the method: with it, rescaling x or the objective hardly changes a step.
    """
    typical_x = max(size_of_limits or size, size / HELD_BACK) if size > 1e-100 else 1.0
    stiffness = max(norm_inf(c[~heavy_costs(c)]) / typical_x, curvature)
    return float(_power_of_two(stiffness)) if stiffness > 1e-200 else 1.0


def rescaled(old: Form, scaling: Scaling, c: Vector, h: Vector) -> tuple[Form, Scaling]:
    """A scaled form with the user's new c and h."""
    form = old.with_vectors(c * scaling.column / scaling.cost, h * scaling.row)
    return form, scaling._replace(x_size=_size(form, form.c, form.h, norm_inf(form.Q_diagonal)))


def _size(form: Form, c: Vector, h: Vector, curvature: float) -> float:
    """The size of x that the limits suggest, or the costs of the variables with curvature."""
    by_costs = size_by_costs(c, form.Q_diagonal, curvature)
    by_limits = min(norm_inf(h[~far_rows(h, form.p, by_costs)]), ROOMIEST)
    return max(forced(h, form.p), by_limits, by_costs)


def size_by_costs(c: Vector, Q_diagonal: Vector, curvature: float) -> float:
    """How far the costs would move the variables that have curvature, if all had the largest."""
    return norm_inf(c * (Q_diagonal > 0)) / curvature if curvature else 0.0


def far_rows(h: Vector, p: int, by_costs: float) -> np.ndarray:
    """Inequalities whose limit is so much larger than all other sizes that it probably stands for none."""
    return outliers(h, max(forced(h, p), by_costs))


def heavy_costs(c: Vector) -> np.ndarray:
    """Costs so much larger than the others that they probably stand for a constraint."""
    return outliers(abs(c), -highest(-abs(c[c != 0])))


def forced(h: Vector, p: int) -> float:
    """By how much x = 0 misses the rows."""
    return max(norm_inf(h[:p]), highest(-h))


def _entries(G: Matrix) -> Entries:
    if isinstance(G, np.ndarray):
        i, j = G.nonzero()
        return Entries(i, j, abs(G[i, j]))
    return Entries(row_indices(G), G.indices.astype(np.intp), abs(G.data))


def _maxima(places: np.ndarray, values: Vector, start: Vector) -> Vector:
    np.maximum.at(start, places, values)
    return start


def _negligible(form: Form, entries: Entries) -> np.ndarray:
    """Entries that are tiny in their row, and not because their variable is tiny everywhere."""
    i, j, a = entries
    share = a / _maxima(i, a, np.zeros(len(form.h)))[i]
    cost, curvature = abs(form.c), np.sqrt(abs(form.Q_diagonal))
    in_objective = np.maximum(cost / (cost.max() or 1), curvature / (curvature.max() or 1))
    return share < NEGLIGIBLE * _maxima(j, share * (np.bincount(i)[i] > 1), in_objective)[j]


def _factors(form: Form, entries: Entries, diagonal: Vector, start: str) -> tuple[Vector, Vector]:
    """Ruiz's iteration: bring the largest entry in each row and column of K near one."""
    m, n = form.G.shape
    # A row with one entry is a bound. It says nothing about its variable's unit, and is scaled last.
    is_bound = (np.bincount(entries.i, minlength=m) == 1)[entries.i]
    (i, j, a), bounds = entries.where(~is_bound), entries.where(is_bound)
    row, column = np.ones(m), np.ones(n)
    row /= highest(a) or 1  # a factor that all rows share is no part of the variables' units
    if start == "geometric":
        row, column = _geometric_factors(form, Entries(i, j, a), diagonal)
    if start == "diagonal":
        column[diagonal > 0] = np.sqrt(diagonal.max() / diagonal[diagonal > 0]).clip(max=1e100)
        row[i] = 1 / _maxima(i, a * column[j], np.zeros(m))[i]
    for _ in range(RUIZ_PASSES):
        scaled = a * row[i] * column[j]
        row_size = _maxima(i, scaled, np.zeros(m))
        column_size = _maxima(j, scaled, diagonal * column * column)
        row_size[row_size == 0], column_size[column_size == 0] = 1, 1
        row /= np.sqrt(row_size)
        column /= np.sqrt(column_size)
        if max(norm_inf(np.log2(row_size)), norm_inf(np.log2(column_size))) <= 1:
            break
    column = _power_of_two(column)
    row[bounds.i] = 1 / (bounds.a * column[bounds.j])
    return _power_of_two(row), column


def _geometric_factors(form: Form, entries: Entries, diagonal: Vector) -> tuple[Vector, Vector]:
    """Bring the geometric mean of each row and column near one. c is one more row, h one more column."""
    m, n = form.G.shape
    costs, limits = form.c.nonzero()[0], np.intersect1d(form.h.nonzero()[0], entries.i)
    i = np.concatenate([entries.i, np.full(len(costs), m), limits])
    j = np.concatenate([entries.j, costs, np.full(len(limits), n)])
    logs = np.log(np.concatenate([entries.a, abs(form.c[costs]), abs(form.h[limits])]))
    diagonal = np.append(diagonal, 0)
    own, column = np.log(diagonal + (diagonal == 0)) / 2, np.zeros(n + 1)
    in_row, in_column = np.bincount(i, minlength=m + 1), np.bincount(j, minlength=n + 1) + (diagonal > 0)
    for _ in range(GEOMETRIC_PASSES):
        row = -np.bincount(i, logs + column[j], m + 1) / in_row.clip(1)
        column = -(np.bincount(j, logs + row[i], n + 1) + own) / in_column.clip(1)
    return np.exp(row[:m]), np.exp(column[:n])


def _spread(form: Form, entries: Entries, row: Vector, column: Vector) -> float:
    """How much the scaled data differ in size: the variance of their logarithms, summed over the parts."""
    i, j, a = entries
    parts = a * row[i] * column[j], np.sqrt(abs(form.Q_diagonal)) * column, form.c * column, form.h * row
    return sum(map(_variance, parts))


def _variance(v: Vector) -> float:
    return float(np.log(abs(v[v != 0])).var()) if v.any() else 0.0


def _is_wide(sizes: Vector, ratio: float) -> bool:
    return highest(sizes) > ratio * -highest(-sizes)


def _unit(size: float) -> float:
    return _power_of_two(size) if 1e-100 < size < TINY else 1.0


def _power_of_two(factors: Any) -> Any:
    return np.exp2(np.rint(np.log2(factors)))


def _scale(M: Matrix, left: Vector, right: Vector) -> Matrix:
    if isinstance(M, np.ndarray):
        scaled = M * right
        scaled *= left[:, None]
        return scaled
    data = M.data * right[M.indices] * np.repeat(left, np.diff(M.indptr))
    return sp.csr_array((data, M.indices, M.indptr), shape=M.shape)
