"""Eliminate the bounds from the KKT system, where they only add to the diagonal of Q."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from qpmf.problem.matrices import Vector, single_entries
from qpmf.solver.standard_form import Form

if TYPE_CHECKING:
    from qpmf.solver.kkt import Backend


def bound_rows(form: Form) -> np.ndarray:
    """A mask of the rows of a sparse G that are bounds, that is, inequalities with one nonzero."""
    is_bound = np.diff(form.G.indptr) == 1
    is_bound[: form.p] = False
    return is_bound


class WithoutBounds:
    """A back end that eliminates the bounds, and passes the smaller system on to another back end."""

    def __init__(self, form: Form, make_backend: Callable[[Form], "Backend"]) -> None:
        is_bound = bound_rows(form)
        _, variables, self.entries = single_entries(form.G[is_bound])
        self.variables = variables.astype(np.intp)
        self.n = form.n
        self.bounds = form.n + is_bound.nonzero()[0]  # the positions of their multipliers in v
        self.rows = form.n + (~is_bound).nonzero()[0]
        self.pivots = self.ratios = np.zeros(0)
        self.backend = make_backend(Form(form.Q, form.c, form.G[~is_bound], form.h[~is_bound], form.p))

    def factor(self, diagonal: Vector) -> None:
        self.pivots = diagonal[self.bounds]
        self.ratios = self.entries / self.pivots
        self.backend.factor(self._reduce(diagonal, self.entries))

    def solve(self, rhs: Vector) -> Vector:
        # A bound's row says entry·x + pivot·z = its right-hand side.
        bounds_rhs = rhs[self.bounds]
        reduced = self.backend.solve(self._reduce(rhs, bounds_rhs))
        v = np.empty_like(rhs)
        v[: self.n] = reduced[: self.n]
        v[self.rows] = reduced[self.n :]
        v[self.bounds] = bounds_rhs / self.pivots - self.ratios * reduced[self.variables]
        return v

    def _reduce(self, v: Vector, on_bounds: Vector) -> Vector:
        """Eliminate the bounds' rows from a diagonal or a right-hand side, v."""
        folded = np.bincount(self.variables, self.ratios * on_bounds, minlength=self.n)
        return np.concatenate([v[: self.n] - folded, v[self.rows]])
