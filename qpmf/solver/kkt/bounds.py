"""Eliminate the bounds, which only add to the diagonal, ahead of a back end that gains from fewer rows."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from qpmf.problem.matrices import Vector
from qpmf.solver.standard_form import Form

if TYPE_CHECKING:
    from qpmf.solver.kkt import Backend


def bound_rows(form: Form) -> np.ndarray:
    """Which rows of a sparse G are inequalities with one entry."""
    is_bound = np.diff(form.G.indptr) == 1
    is_bound[: form.p] = False
    return is_bound


class WithoutBounds:
    def __init__(self, form: Form, make_backend: Callable[[Form], "Backend"]) -> None:
        is_bound, G = bound_rows(form), form.G
        first = G.indptr[:-1][is_bound]
        self.variables, self.entries = G.indices[first].astype(np.intp), G.data[first]
        self.bounds, self.rows = form.n + is_bound.nonzero()[0], form.n + (~is_bound).nonzero()[0]
        self.n, self.backend = (
            form.n,
            make_backend(Form(form.Q, form.c, G[~is_bound], form.h[~is_bound], form.p)),
        )

    def factor(self, diagonal: Vector) -> None:
        self.pivots = diagonal[self.bounds]
        self.ratios = self.entries / self.pivots
        self.backend.factor(self._reduce(diagonal, self.entries))

    def solve(self, rhs: Vector) -> Vector:
        # A bound's row says entry·x + pivot·z = side.
        v, sides, n = np.empty_like(rhs), rhs[self.bounds], self.n
        reduced = self.backend.solve(self._reduce(rhs, sides))
        v[:n], v[self.rows] = reduced[:n], reduced[n:]
        v[self.bounds] = sides / self.pivots - self.ratios * reduced[self.variables]
        return v

    def _reduce(self, v: Vector, on_bounds: Vector) -> Vector:
        folded = np.bincount(self.variables, self.ratios * on_bounds, minlength=self.n)
        return np.concatenate([v[: self.n] - folded, v[self.rows]])
