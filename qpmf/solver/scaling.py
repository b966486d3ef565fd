"""Scale the variables, the constraints and the objective, so that the data are of order one.

Every factor is a power of two, so scaling and unscaling are exact.
"""

from collections.abc import Iterator
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from qpmf.problem.arrays import Matrix, Vector, count_entries, max_entry, norm_inf, row_indices
from qpmf.solver.form import Form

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


# Ruiz's equilibration: factors that bring the largest entry in each row and column of K near one.

RUIZ_PASSES = 6
GEOMETRIC_PASSES = 20
USUAL_ENTRY_RANGE = 1e4  # a wider range among the entries of G may be due to the choice of units
USUAL_CURVATURE_RANGE = 1e6  # with a wider range of Qⱼⱼ, regularisation would swamp the smallest of them
NEGLIGIBLE_RATIO = 1e-14  # an entry this small, relative to both its row and its column, is ignored
Factors = tuple[Vector, Vector]  # the scale factors of the rows, and those of the columns


class Entries(NamedTuple):
    """The nonzeros of a matrix: their rows `i`, their columns `j` and their absolute values `a`."""

    i: np.ndarray
    j: np.ndarray
    a: Vector

    def where(self, chosen: np.ndarray) -> "Entries":
        return self if chosen.all() else Entries(self.i[chosen], self.j[chosen], self.a[chosen])


def equilibrations(form: Form) -> Iterator[Factors]:
    """Yield up to three different equilibrations, the most promising first.

    Ruiz's iteration has many fixed points, so its result depends on where it starts. We use three starts: the
    user's units, geometric-mean scaling, and the scaling that gives Q a unit diagonal. The last two undo even
    an extreme choice of units, but are misled by entries that really are small. So each of them comes first
    only if the data vary widely in size and it reduces that variation.
    """
    entries = _entries(form.G)
    entries_are_wide = _is_wide(entries.a, USUAL_ENTRY_RANGE)
    if entries_are_wide:
        entries = entries.where(~_negligible(form, entries))

    diagonal = abs(form.Q_diagonal)
    diagonal_is_wide = _is_wide(diagonal[diagonal > 0], USUAL_CURVATURE_RANGE)
    without_ridge = diagonal * ~_is_ridge(form, entries) if diagonal_is_wide else diagonal

    @cache
    def factors(start: str) -> Factors:
        return _ruiz(form, entries, _normalised(diagonal if start == "diagonal" else without_ridge), start)

    spread = partial(_spread, form, entries)

    def columns(start: str) -> Vector:
        return factors(start)[1]

    if entries_are_wide and spread(factors("geometric")) < spread(factors("user")) / 2:
        starts = ["geometric", "user", "diagonal"]
    elif diagonal_is_wide and _log_variance(form.c * columns("diagonal")) <= _log_variance(form.c):
        starts = ["diagonal", "user", "geometric"]
    else:
        starts = ["user", "geometric", "diagonal"]

    for count, start in enumerate(starts):
        is_new = all(_is_wide(columns(start) / columns(earlier), 4) for earlier in starts[:count])
        if is_new:
            yield factors(start)


def power_of_two(factors: Any) -> Any:
    """Round each factor to the nearest power of two."""
    return np.exp2(np.rint(np.log2(factors)))


def _normalised(diagonal: Vector) -> Vector:
    """Divide Q's diagonal by its geometric mean, so that the objective's unit does not affect those of x."""
    return diagonal / np.exp(np.log(diagonal[diagonal > 0]).mean()) if diagonal.any() else diagonal


def _ruiz(form: Form, entries: Entries, diagonal: Vector, start: str) -> Factors:
    """Divide each row and column by the square root of its largest entry, until those are in [½, 2]."""
    # A row with one entry is a bound. It says nothing about its variable's unit, and is scaled last.
    is_bound = (np.bincount(entries.i, minlength=len(form.h)) == 1)[entries.i]
    bounds = entries.where(is_bound)
    others = entries.where(~is_bound)

    row, column = _initial_factors(form, others, diagonal, start)
    i, j, a = others
    for _ in range(RUIZ_PASSES):
        scaled = a * row[i] * column[j]
        row_size = _maxima(i, scaled, np.zeros(len(row)))
        column_size = _maxima(j, scaled, diagonal * column * column)
        row_size[row_size == 0] = 1
        column_size[column_size == 0] = 1
        row /= np.sqrt(row_size)
        column /= np.sqrt(column_size)
        if max(norm_inf(np.log2(row_size)), norm_inf(np.log2(column_size))) <= 1:
            break

    column = power_of_two(column)
    row[bounds.i] = 1 / (bounds.a * column[bounds.j])
    return power_of_two(row), column


def _initial_factors(form: Form, entries: Entries, diagonal: Vector, start: str) -> Factors:
    if start == "geometric":
        return _geometric_factors(form, entries, diagonal)
    m, n = form.G.shape
    i, j, a = entries
    # A factor that is common to all the rows says nothing about the units of the variables.
    row = np.ones(m) / (max_entry(a) or 1)
    column = np.ones(n)
    if start == "diagonal":
        column[diagonal > 0] = np.sqrt(diagonal.max() / diagonal[diagonal > 0]).clip(max=1e100)
        row[i] = 1 / _maxima(i, a * column[j], np.zeros(m))[i]
    return row, column


def _geometric_factors(form: Form, entries: Entries, diagonal: Vector) -> Factors:
    """Bring the geometric mean of each row and column near one, as Curtis and Reid do.

    c counts as one more row, h as one more column, and √Qⱼⱼ as one more entry of column j.
    """
    m, n = form.G.shape
    in_c = form.c.nonzero()[0]
    in_h = np.intersect1d(form.h.nonzero()[0], entries.i)
    i = np.concatenate([entries.i, np.full(len(in_c), m), in_h])
    j = np.concatenate([entries.j, in_c, np.full(len(in_h), n)])
    logs = np.log(np.concatenate([entries.a, abs(form.c[in_c]), abs(form.h[in_h])]))

    padded = np.append(diagonal, 0)
    log_roots = np.log(padded + (padded == 0)) / 2
    row_counts = np.bincount(i, minlength=m + 1).clip(1)
    column_counts = (np.bincount(j, minlength=n + 1) + (padded > 0)).clip(1)

    log_column = np.zeros(n + 1)
    for _ in range(GEOMETRIC_PASSES):
        log_row = -np.bincount(i, logs + log_column[j], m + 1) / row_counts
        log_column = -(np.bincount(j, logs + log_row[i], n + 1) + log_roots) / column_counts
    return np.exp(log_row[:m]), np.exp(log_column[:n])


def _negligible(form: Form, entries: Entries) -> np.ndarray:
    """A mask of the entries that are tiny within their row, unless their variable is tiny everywhere."""
    curvature = np.sqrt(abs(form.Q_diagonal))
    largest_ratio = np.maximum(_largest_relative_entries(form, entries), curvature / (curvature.max() or 1))
    return _relative_entries(form, entries) < NEGLIGIBLE_RATIO * largest_ratio[entries.j]


def _is_ridge(form: Form, entries: Entries) -> np.ndarray:
    """A mask of the Qⱼⱼ that are tiny, although nothing in G or c suggests that xⱼ has tiny units."""
    diagonal, largest_ratio = abs(form.Q_diagonal), _largest_relative_entries(form, entries)
    return diagonal / diagonal.max() < NEGLIGIBLE_RATIO * np.where(largest_ratio > 0, largest_ratio, 1) ** 2


def _relative_entries(form: Form, entries: Entries) -> Vector:
    """Each entry of G, divided by the largest in its row."""
    return entries.a / _maxima(entries.i, entries.a, np.zeros(len(form.h)))[entries.i]


def _largest_relative_entries(form: Form, entries: Entries) -> Vector:
    """For each variable, its largest relative entry in c or in a row of G that is not a bound."""
    cost = abs(form.c)
    is_general = np.bincount(entries.i)[entries.i] > 1
    return _maxima(entries.j, _relative_entries(form, entries) * is_general, cost / (cost.max() or 1))


def _spread(form: Form, entries: Entries, factors: Factors) -> float:
    """How much the scaled data differ in size, summed over G, Q, c and h."""
    row, column = factors
    i, j, a = entries
    parts = a * row[i] * column[j], np.sqrt(abs(form.Q_diagonal)) * column, form.c * column, form.h * row
    return sum(map(_log_variance, parts))


def _log_variance(v: Vector) -> float:
    """The variance of ln|vᵢ| over the nonzero entries."""
    return float(np.log(abs(v[v != 0])).var()) if v.any() else 0.0


def _is_wide(sizes: Vector, ratio: float) -> bool:
    """Whether the largest size exceeds `ratio` times the smallest."""
    smallest = -max_entry(-sizes)
    return max_entry(sizes) > ratio * smallest


def _entries(G: Matrix) -> Entries:
    if isinstance(G, np.ndarray):
        i, j = G.nonzero()
        return Entries(i, j, abs(G[i, j]))
    return Entries(row_indices(G), G.indices.astype(np.intp), abs(G.data))


def _maxima(indices: np.ndarray, values: Vector, start: Vector) -> Vector:
    """For each index k, the largest of start[k] and the values with that index. `start` is overwritten."""
    np.maximum.at(start, indices, values)
    return start


# Estimate how large x will be, and find the right-hand sides and costs that are outliers.
#
# The estimates are used to choose the scaling and the starting point. A poor estimate costs iterations, but
# the tests behind the status do not depend on it.

# A right-hand side this many times larger than all the others probably stands for infinity. A cost this many
# times larger is probably a penalty that stands for a constraint.
OUTLIER_RATIO = 1e6
# A constraint that holds at x = 0 suggests an x of at most this size, at which rounding is still harmless.
MAX_SIZE_FROM_SLACK = 1e7
# The constraints are assumed to make x at most this many times smaller than the costs alone would.
MAX_SIZE_REDUCTION = 100
# Q may be only a ridge if the costs suggest an x this many times larger than the right-hand sides do.
RIDGE_RATIO = 1e9
MAX_SIZE = 1e100  # a larger size cannot be squared safely
MIN_ESTIMATE_RATIO = 1e6  # another estimate is worth trying if it differs from the others by this factor


def size_estimates(form: Form) -> list[float]:
    """Estimates of the size of x for an equilibrated form, the likeliest first."""
    from_rhs, from_costs = _size_from_rhs(form), likely_size_from_costs(form)
    likeliest = max(from_rhs or from_costs, from_costs / MAX_SIZE_REDUCTION)

    # The true data may be tiny, and the larger numbers among them may be only loose bounds.
    smallest = form.violation_at_zero or abs(form.h[form.h != 0]).min(initial=1)
    sizes: list[float] = []
    for size in (likeliest or 1, from_rhs, form.size_from_costs, smallest):
        is_new = all(abs(np.log(size / other)) > np.log(MIN_ESTIMATE_RATIO) for other in sizes if size)
        if is_new and 1 / MAX_SIZE < size < MAX_SIZE:
            sizes.append(float(size))
    return sizes or [1.0]


def likely_size_from_costs(form: Form) -> float:
    """`form.size_from_costs`, or 0 if the problem looks like a linear program with a ridge.

    It looks like one if Q is diagonal and tiny, and every variable with a cost has a constraint that blocks
    the direction in which that cost falls.
    """
    from_costs = form.size_from_costs
    if from_costs <= RIDGE_RATIO or count_entries(form.Q) > np.count_nonzero(form.Q_diagonal):
        return from_costs
    is_inequality = np.arange(len(form.h)) >= form.p
    blocking = np.ones(len(form.h)) @ abs(form.G) - np.sign(form.c) * (is_inequality @ form.G)
    is_blocked = (blocking[form.c != 0] > 0).all()
    return 0.0 if is_blocked and from_costs > RIDGE_RATIO * _size_from_rhs(form) > 0 else from_costs


def _size_from_rhs(form: Form) -> float:
    """The size of x that the right-hand sides suggest, leaving out those that stand for infinity."""
    from_slack = min(norm_inf(form.h[~loose_constraints(form, from_costs=0)]), MAX_SIZE_FROM_SLACK)
    return max(form.violation_at_zero, from_slack)


def loose_constraints(form: Form, from_costs: float) -> np.ndarray:
    """A mask of the inequalities whose right-hand side is so large that it probably stands for infinity."""
    return _outliers(form.h, usual=max(form.violation_at_zero, from_costs))


def huge_costs(c: Vector) -> np.ndarray:
    """A mask of the costs that are so much larger than the others that they are probably big-M penalties."""
    smallest = -max_entry(-abs(c[c != 0]))
    return _outliers(abs(c), usual=smallest)


def _outliers(v: Vector, usual: float) -> np.ndarray:
    """A mask of the entries above the first jump by OUTLIER_RATIO, going up in order from max(usual, 1)."""
    usual = max(usual, 1)
    if not max_entry(v) > OUTLIER_RATIO * usual:
        return np.zeros(len(v), bool)
    ascending = np.append(usual, np.sort(v[v > usual]))
    after_a_jump = ascending[1:][ascending[1:] > OUTLIER_RATIO * ascending[:-1]]
    return v >= after_a_jump.min(initial=np.inf)
