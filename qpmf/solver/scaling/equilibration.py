"""Ruiz's equilibration: factors that bring the largest entry in each row and column of K near one."""

from collections.abc import Iterator
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from qpmf.problem.matrices import Matrix, Vector, row_indices
from qpmf.solver.standard_form import Form
from qpmf.solver.vectors import max_entry, norm_inf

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
