"""The KKT system of both methods, solved by the back end that suits the data:

    [ Q + δ_p·I   Gᵀ           ] [dx]
    [ G           −(W + δ_d·I) ] [dz] = rhs

Only the diagonal changes between iterations. W is zero on the equalities. The primal and dual regularisation,
δ_p and δ_d, make the matrix quasi-definite, so that it can be factored without pivoting (Vanderbei).
"""

import numpy as np
from numpy.linalg import LinAlgError

from qpmf.problem.arrays import Vector, norm_inf
from qpmf.solver.backends import (
    Backend,
    Ldl,
    Pivoted,
    choose_backend,
)
from qpmf.solver.form import Form

SWITCHED_OFF = 1e30  # a constraint with this entry of W keeps its multiplier at zero
MAX_REFINEMENTS = 8
MAX_ERROR_RATIO = 1e3  # if refinement stalls, a residual up to this many times the tolerance is accepted
MIN_RTOL = 1e-14  # and so is a relative residual up to this
MIN_EFFECTIVE_REG = 1e-15  # a smaller regularisation is lost to rounding when it is added to 1
MAX_REG = 1e-2  # a larger regularisation would dominate the step
MAX_IMBALANCE = 100  # beyond this imbalance (see `KKTSystem.factor`), only one of δ_p and δ_d grows
MAX_DIRECTION_SIZE = 1e100  # a larger direction cannot be squared safely
MAX_PIVOTED_ORDER = 600  # up to this order, a dense factorisation with pivoting is an affordable fallback


def require_finite(size: float) -> None:
    if not size < MAX_DIRECTION_SIZE:
        raise LinAlgError("the direction overflowed")


def _same_pattern(form: Form, other: Form) -> bool:
    if isinstance(form.Q, np.ndarray) or form.k != other.k:
        return False
    return np.array_equal(form.K.indptr, other.K.indptr) and np.array_equal(form.K.indices, other.K.indices)


class KKTSystem:
    """A back end with safeguards: every solution is checked, and improved by iterative refinement.

    If a factorisation fails or is too inaccurate, a small system switches to pivoting. Otherwise δ_p and δ_d
    grow tenfold until it works. A LinAlgError means that neither helped.

    Attributes:
        form: The problem whose Q and G are in the system.
        primal_reg, dual_reg: The δ_p and δ_d of the current factorisation. They may exceed those requested.
    """

    def __init__(self, form: Form, earlier: "KKTSystem | None" = None) -> None:
        """If the system is sparse and has the same pattern as `earlier`, reuse its symbolic analysis."""
        self.form = form
        self.primal_reg = 0.0
        self.dual_reg = 0.0
        self._W = np.full(1, np.nan)  # NaN equals no W, since nothing has been factored yet
        self.backend: Backend
        if earlier and isinstance(earlier.backend, Ldl) and _same_pattern(form, earlier.form):
            self.backend = Ldl(form.K, earlier.backend.solver)
        else:
            self.backend = choose_backend(form)

    def factor(self, W: Vector, primal_reg: float, dual_reg: float, imbalance: float = 1.0) -> None:
        """Factor the system, where W has one entry for each inequality.

        `imbalance` is the ratio of the error that δ_d causes in the objective to the error that δ_p causes.
        It decides which of them grows first if the factorisation fails.
        """
        self.primal_reg, self.dual_reg = primal_reg, dual_reg
        self._W = W
        self._imbalance = imbalance
        n, k = self.form.n, self.form.k
        self._diagonal = np.empty(k + len(W))
        self._diagonal[:n] = primal_reg
        self._diagonal[n:k] = -dual_reg
        self._diagonal[k:] = -dual_reg - W
        try:
            self.backend.factor(self._diagonal)
        except LinAlgError:
            self._recover()

    def is_factored_with(self, W: Vector, primal_reg: float) -> bool:
        return self.primal_reg == primal_reg and np.array_equal(self._W, W)

    def solve(self, rhs: Vector, tolerance: float) -> Vector:
        """Solve the system, and refine until no residual exceeds `tolerance` or refinement stalls."""
        v = self.backend.solve(rhs)
        residual = self._residual(rhs, v)
        error = norm_inf(residual)
        for _ in range(MAX_REFINEMENTS):
            if error <= tolerance:
                return v
            refined = v + self.backend.solve(residual)
            residual = self._residual(rhs, refined)
            refined_error = norm_inf(residual)
            has_halved = refined_error < error / 2
            if refined_error < error:
                v, error = refined, refined_error
            if not has_halved:
                break
        acceptable = max(MAX_ERROR_RATIO * tolerance, MIN_RTOL * (norm_inf(rhs) + norm_inf(v)))
        if error <= acceptable < np.inf:
            return v
        self._recover()
        return self.solve(rhs, tolerance)

    def _residual(self, rhs: Vector, v: Vector) -> Vector:
        product = self.form.times_K(v)
        product += self._diagonal * v
        return np.subtract(rhs, product, out=product)

    def _recover(self) -> None:
        """Factor again: with pivoting if the system is small, and otherwise with more regularisation."""
        if len(self._diagonal) <= MAX_PIVOTED_ORDER and not isinstance(self.backend, Pivoted):
            self.backend = Pivoted(self.form)
            self.factor(self._W, self.primal_reg, self.dual_reg, self._imbalance)
            return
        if min(self.primal_reg, self.dual_reg) > MAX_REG:
            raise LinAlgError("the KKT system could not be solved")

        # Without pivoting, stability depends on the product δ_p·δ_d. The one that does less harm grows first.
        more_primal = max(10 * self.primal_reg, MIN_EFFECTIVE_REG)
        more_dual = max(10 * self.dual_reg, MIN_EFFECTIVE_REG)
        if self._imbalance > MAX_IMBALANCE and more_primal < MAX_REG:
            self.factor(self._W, more_primal, self.dual_reg, self._imbalance / 10)
        elif self._imbalance < 1 / MAX_IMBALANCE and more_dual < MAX_REG:
            self.factor(self._W, self.primal_reg, more_dual, self._imbalance * 10)
        else:
            self.factor(self._W, more_primal, more_dual)
