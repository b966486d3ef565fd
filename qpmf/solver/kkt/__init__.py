"""The KKT system of both methods, solved by the back end that suits the data:

    [ Q + ρI   Gᵀ        ] [dx]
    [ G        −(W + δI) ] [dz] = rhs

Only the diagonal changes between iterations. W is zero on the equalities; ρ and δ regularise.
"""

from typing import Protocol

import numpy as np
from numpy.linalg import LinAlgError

from qpmf.problem.matrices import Vector
from qpmf.solver.kkt.bounds import WithoutBounds
from qpmf.solver.kkt.cholesky import Cholesky
from qpmf.solver.kkt.diagonal import Diagonal, suits_diagonal
from qpmf.solver.kkt.low_rank import LowRank
from qpmf.solver.kkt.pivoted import Pivoted
from qpmf.solver.kkt.schur import Schur, suits_schur
from qpmf.solver.kkt.sparse import Ldl
from qpmf.solver.kkt.supernodal import supernodal_backend
from qpmf.solver.standard_form import Form
from qpmf.solver.vectors import norm_inf

SWITCHED_OFF = 1e30  # a row with this W keeps its multiplier at zero
REFINEMENTS = 8
USABLE = 1e3  # a solution within this many times its tolerance will do, if refinement gets no nearer
ATTAINABLE = 1e-14  # and so will one with this relative residual
LEAST_WEIGHT, MOST_WEIGHT = 1e-15, 1e-2  # of ρ and δ: less is lost beside 1, and more rules the step
UNEVEN = 100  # an imbalance from which only one of ρ and δ grows
OVERFLOW = 1e100  # a direction beyond this cannot be squared safely
SHORT_ROWS = 20  # entries for each variable, up to which the rows count as sparse
LOW_RANK = 0.05  # of the number of variables, up to which a sparse factor beats a dense one
PIVOTED_SIZE = 600  # up to this order, a dense pivoted factor is an affordable fallback


class Backend(Protocol):
    def factor(self, diagonal: Vector) -> None:
        """Factor [[Q, Gᵀ], [G, 0]] + diag(diagonal), or raise LinAlgError."""

    def solve(self, rhs: Vector) -> Vector:
        """Solve with the last factor, into a new array."""


def choose_backend(form: Form) -> Backend:
    if not isinstance(form.Q, np.ndarray):
        if suits_diagonal(form):
            return WithoutBounds(form, Diagonal)
        return supernodal_backend(form) or Ldl(form.K)
    if isinstance(form.G, np.ndarray):
        return Cholesky(form)
    if suits_schur(form):
        return Schur(form)
    if form.Q_factors.cholesky is None and form.G.nnz < SHORT_ROWS * form.n:
        L = form.Q_pivoted
        if L.shape[1] <= LOW_RANK * form.n:
            return LowRank(form, L)
    return WithoutBounds(form, Cholesky)


def require_finite(size: float) -> None:
    if not size < OVERFLOW:
        raise LinAlgError("the direction overflowed")


def _same_pattern(form: Form, other: Form) -> bool:
    sparse = not isinstance(form.Q, np.ndarray) and form.k == other.k
    return sparse and all(
        np.array_equal(getattr(form.K, part), getattr(other.K, part)) for part in ("indptr", "indices")
    )


class KKTSystem:
    """A back end, made dependable: every solution is checked, and refined if need be.

    When a factor fails or proves useless, ρ and δ grow tenfold until it works. LinAlgError means that
    nothing did.
    """

    def __init__(self, form: Form, earlier: "KKTSystem | None" = None) -> None:
        """A sparse system with the pattern of an `earlier` one takes over its symbolic analysis."""
        self.form, self.W = form, np.full(1, np.nan)
        self.backend: Backend
        if earlier and isinstance(earlier.backend, Ldl) and _same_pattern(form, earlier.form):
            self.backend = Ldl(form.K, earlier.backend.solver)
        else:
            self.backend = choose_backend(form)

    def factor(self, W: Vector, primal_reg: float, dual_reg: float, imbalance: float = 1.0) -> None:
        """W has one entry for each inequality. `imbalance` is the harm that δ does, over that of ρ."""
        self.W, self.primal_reg, self.dual_reg, self.imbalance = W, primal_reg, dual_reg, imbalance
        n, k = self.form.n, self.form.k
        self.diagonal = np.empty(k + len(W))
        self.diagonal[:n], self.diagonal[n:k], self.diagonal[k:] = primal_reg, -dual_reg, -dual_reg - W
        try:
            self.backend.factor(self.diagonal)
        except LinAlgError:
            self._regularise()

    def solve(self, rhs: Vector, tolerance: float) -> Vector:
        """A solution with no residual above `tolerance`, or as near to that as refinement gets."""
        v = self.backend.solve(rhs)
        residual = self._residual(rhs, v)
        error = norm_inf(residual)
        for _ in range(REFINEMENTS):
            if error <= tolerance:
                return v
            refined = v + self.backend.solve(residual)
            residual = self._residual(rhs, refined)
            before, after = error, norm_inf(residual)
            if after < before:
                v, error = refined, after
            if not after < before / 2:
                break
        if error <= max(USABLE * tolerance, ATTAINABLE * (norm_inf(rhs) + norm_inf(v))) < np.inf:
            return v
        self._regularise()
        return self.solve(rhs, tolerance)

    def _residual(self, rhs: Vector, v: Vector) -> Vector:
        product = self.form.times_K(v)
        product += self.diagonal * v
        return np.subtract(rhs, product, out=product)

    def _regularise(self) -> None:
        if len(self.diagonal) <= PIVOTED_SIZE and not isinstance(self.backend, Pivoted):
            self.backend = Pivoted(self.form)
            return self.factor(self.W, self.primal_reg, self.dual_reg, self.imbalance)
        if min(self.primal_reg, self.dual_reg) > MOST_WEIGHT:
            raise LinAlgError("the KKT system could not be solved")
        # Without pivoting, stability depends on the product ρδ. So the one that does less harm grows first.
        primal_reg, dual_reg = max(10 * self.primal_reg, LEAST_WEIGHT), max(10 * self.dual_reg, LEAST_WEIGHT)
        if self.imbalance > UNEVEN and primal_reg < MOST_WEIGHT:
            self.factor(self.W, primal_reg, self.dual_reg, self.imbalance / 10)
        elif self.imbalance < 1 / UNEVEN and dual_reg < MOST_WEIGHT:
            self.factor(self.W, self.primal_reg, dual_reg, self.imbalance * 10)
        else:
            self.factor(self.W, primal_reg, dual_reg)
