"""The back ends that factor the KKT system of kkt.py, and the choice among them."""

import os
import warnings
from collections.abc import Callable
from importlib.util import find_spec
from typing import Protocol, cast

import numpy as np
import qdldl
import scipy.sparse as sp
from numpy.linalg import LinAlgError
from scipy.linalg import blas, lapack
from scipy.sparse.csgraph import breadth_first_order

from qpmf.problem.arrays import (
    Matrix,
    Vector,
    cholesky_solve,
    dense,
    require_memory,
    row_indices,
    single_entries,
)
from qpmf.solver.form import Form

# A row of G with at most this fraction of nonzeros is called short. Its part of GᵀW⁻¹G is formed faster by a
# sparse product.
MAX_SPARSE_ROW_DENSITY = 1 / 30


MAX_SPARSE_ENTRIES = 20  # G counts as sparse if it has fewer nonzeros than this for each variable
MAX_RANK_FRACTION = 0.05  # up to a rank of this fraction of n, a sparse factorisation beats a dense one
MAX_CONSTRAINT_RATIO = 0.7  # with more constraints per variable, forming the complement costs what it saves
MAX_CONDITION = 1e7  # up to this condition number, a solve with Q keeps half the digits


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
    if form.Q_factors.cholesky is None and form.G.nnz < MAX_SPARSE_ENTRIES * form.n:
        L = form.Q_pivoted
        if L.shape[1] <= MAX_RANK_FRACTION * form.n:
            return LowRank(form, L)
    return WithoutBounds(form, Cholesky)


def bound_rows(form: Form) -> np.ndarray:
    """A mask of the rows of a sparse G that are bounds, that is, inequalities with one nonzero."""
    is_bound = np.diff(form.G.indptr) == 1
    is_bound[: form.p] = False
    return is_bound


class WithoutBounds:
    """Eliminate the bounds, which only add to the diagonal of Q, and pass the rest to another back end."""

    def __init__(self, form: Form, make_backend: Callable[[Form], Backend]) -> None:
        is_bound = bound_rows(form)
        _, variables, self.entries = single_entries(form.G[is_bound])
        self.variables = variables.astype(np.intp)
        self.n = form.n
        self.bounds = form.n + is_bound.nonzero()[0]  # the positions of their multipliers in v
        self.rows = form.n + (~is_bound).nonzero()[0]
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


class Cholesky:
    """Dense data: eliminate the multipliers, and factor the normal equations Q + δ_p·I + GᵀW⁻¹G."""

    def __init__(self, form: Form) -> None:
        self.Q = form.Q
        self.G, self.GT = form.G, form.G.T
        self.n = form.n
        if isinstance(form.G, np.ndarray):
            self.short = np.zeros(len(form.h), bool)
        else:
            self.short = np.diff(form.G.indptr) <= MAX_SPARSE_ROW_DENSITY * form.n
        self.short_rows = form.G[self.short]
        long_rows = form.G[~self.short]
        require_memory(f"a dense block of shape {long_rows.shape}", 3.0 * long_rows.shape[0] * form.n)
        self.long_rows = dense(long_rows)

    def factor(self, diagonal: Vector) -> None:
        self.weights = -1 / diagonal[self.n :]  # W⁻¹
        H = self.Q.copy()
        H.ravel()[:: self.n + 1] += diagonal[: self.n]
        if self.short_rows.shape[0]:
            part = (self.short_rows.T @ (sp.diags_array(self.weights[self.short]) @ self.short_rows)).tocoo()
            H[part.row, part.col] += part.data
        if len(self.long_rows):
            scaled = self.long_rows.T * np.sqrt(self.weights[~self.short])
            blas.dsyrk(1.0, scaled, 1.0, H.T, lower=True, overwrite_c=True)
        self.L = cholesky(H.T)

    def solve(self, rhs: Vector) -> Vector:
        # The rows say G x − W z = bottom, so z = W⁻¹(G x − bottom).
        top, bottom = rhs[: self.n], rhs[self.n :]
        x = cholesky_solve(self.L, top + self.GT.dot(self.weights * bottom))
        return np.concatenate([x, self.weights * (self.G.dot(x) - bottom)])


def cholesky(H: Matrix) -> Matrix:
    """The lower Cholesky factor, written over H, which is in Fortran order."""
    L, failure = lapack.dpotrf(H, lower=True, overwrite_a=True, clean=False)
    if failure:
        raise LinAlgError("the matrix is not positive definite")
    return L


def suits_schur(form: Form) -> bool:
    """Whether there are few constraints, and Q has a Cholesky factor and is well conditioned."""
    if form.Q_factors.cholesky is None or len(form.h) >= MAX_CONSTRAINT_RATIO * form.n:
        return False
    L = form.Q_factors.cholesky
    scale = form.factor_scale
    v = np.random.default_rng(0).standard_normal(form.n)
    for _ in range(2):  # inverse iteration: ‖v‖ approaches 1/(least eigenvalue)
        v = cholesky_solve(L, v / np.linalg.norm(v) / scale) / scale
    return bool(np.linalg.norm(v) * form.Q_diagonal.max() < MAX_CONDITION)


class Schur:
    """A dense, well-conditioned Q and few constraints: factor Q once, then only the m×m matrix G Q⁻¹Gᵀ + W.

    This ignores δ_p, which Q does not need. Refinement corrects for that.
    """

    def __init__(self, form: Form) -> None:
        self.L = form.Q_factors.cholesky
        self.scale = form.factor_scale
        self.n = form.n
        self.Y = form.G.multiply(1 / self.scale).tocsr().toarray().T
        self.complement = np.zeros((0, 0))
        if len(form.h):
            self.Y = blas.dtrsm(1.0, self.L, self.Y, lower=True, overwrite_b=True)
            self.complement = blas.dsyrk(1.0, self.Y, trans=True, lower=True)
        self.S = np.empty_like(self.complement)

    def factor(self, diagonal: Vector) -> None:
        self.S[:] = self.complement
        self.S[np.diag_indices(len(self.S))] -= diagonal[self.n :]
        self.S = cholesky(self.S)

    def solve(self, rhs: Vector) -> Vector:
        # With Y = L⁻¹Gᵀ and t = L⁻¹·top: x = L⁻ᵀ(t − Y z), and (YᵀY + W) z = Yᵀt − bottom.
        top, bottom = rhs[: self.n], rhs[self.n :]
        t = blas.dtrsv(self.L, top / self.scale, lower=True)
        z = np.zeros(0)
        if len(bottom):
            z = cholesky_solve(self.S, blas.dgemv(1.0, self.Y, t, trans=True) - bottom)
            t -= blas.dgemv(1.0, self.Y, z)
        return np.concatenate([blas.dtrsv(self.L, t, lower=True, trans=True) / self.scale, z])


def suits_diagonal(form: Form) -> bool:
    if not form.Q_is_diagonal:
        return False
    lengths = np.diff(form.G.indptr)[~bound_rows(form)]
    return 0 < len(lengths) < form.n and lengths.mean() > form.n / 10


class Diagonal:
    """A diagonal Q and a few dense rows: eliminate x, and factor the complement G (Q + δ_p·I)⁻¹Gᵀ + W."""

    def __init__(self, form: Form) -> None:
        self.q = form.Q_diagonal
        self.GT = form.G.toarray().T
        self.n = form.n
        self.scaled = np.empty_like(self.GT)

    def factor(self, diagonal: Vector) -> None:
        self.pivots = self.q + diagonal[: self.n]
        if not self.pivots.min() > 0:
            raise LinAlgError("a pivot is not positive")
        np.multiply(self.GT, 1 / np.sqrt(self.pivots)[:, None], out=self.scaled)
        S = blas.dsyrk(1.0, self.scaled, trans=True, lower=True)
        S[np.diag_indices(len(S))] -= diagonal[self.n :]
        self.S = cholesky(S)

    def solve(self, rhs: Vector) -> Vector:
        top, bottom = rhs[: self.n], rhs[self.n :]
        z = cholesky_solve(self.S, blas.dgemv(1.0, self.GT, top / self.pivots, trans=True) - bottom)
        return np.concatenate([(top - blas.dgemv(1.0, self.GT, z)) / self.pivots, z])


class Pivoted:
    """The fallback for small systems: LDLᵀ of the whole matrix, with Bunch and Kaufman's pivoting."""

    def __init__(self, form: Form) -> None:
        self.K = dense(form.K).copy()
        self.K[: form.n, : form.n] = dense(form.Q)

    def factor(self, diagonal: Vector) -> None:
        K = self.K.copy()
        K.ravel()[:: len(K) + 1] += diagonal
        self.LDL, self.pivots, singular = lapack.dsytrf(K.T, lower=True, lwork=32 * len(K), overwrite_a=True)
        if singular:
            raise LinAlgError("the matrix is singular")

    def solve(self, rhs: Vector) -> Vector:
        return lapack.dsytrs(self.LDL, self.pivots, rhs, lower=True)[0]


class Ldl:
    """Sparse data: LDLᵀ without pivoting, with one symbolic analysis for all diagonals."""

    def __init__(self, K: Matrix, analysed: qdldl.Solver | None = None) -> None:
        self.upper = upper_triangle(K)
        self.positions = self.upper.indptr[1:] - 1  # where the diagonal entries are stored
        self.K_diagonal = K.diagonal()
        self.solver = analysed

    def factor(self, diagonal: Vector) -> None:
        self.upper.data[self.positions] = self.K_diagonal + diagonal
        if self.solver is not None:
            # This raises no error on a zero pivot, but KKTSystem will notice the large residual.
            self.solver.update(self.upper, upper=True)
            return
        try:
            self.solver = qdldl.Solver(self.upper, upper=True)
        except RuntimeError as error:
            raise LinAlgError(str(error)) from error

    def solve(self, rhs: Vector) -> Vector:
        assert self.solver is not None
        return self.solver.solve(rhs)


def upper_triangle(K: Matrix) -> Matrix:
    """The upper triangle of a symmetric CSR matrix as CSC, each column ending in a stored diagonal entry."""
    size = K.shape[0]
    all_rows = row_indices(K)
    keep = np.flatnonzero(K.indices < all_rows)  # row i left of the diagonal is column i above it
    rows = all_rows[keep]
    starts = np.concatenate([[0], np.cumsum(np.bincount(rows, minlength=size) + 1)])
    data = np.ones(starts[-1])
    indices = np.empty(starts[-1], dtype=np.intp)
    positions = np.arange(len(keep)) + rows
    data[positions] = K.data[keep]
    indices[positions] = K.indices[keep]
    indices[starts[1:] - 1] = np.arange(size)
    return sp.csc_matrix((data, indices, starts), shape=K.shape)


class LowRank:
    """A dense Q of low numerical rank: with Q ≈ LLᵀ, the unknowns Lᵀx make the system sparse.

    This factors [[δ_p·I, Gᵀ, L], [G, −W, 0], [Lᵀ, 0, −I]]. Refinement uses the true Q.
    """

    def __init__(self, form: Form, L: Matrix) -> None:
        self.rank = L.shape[1]
        rows = sp.vstack([form.G, sp.csr_array(L.T)], format="csr")
        self.lifted = Ldl(sp.block_array([[None, rows.T], [rows, None]], format="csr"))

    def factor(self, diagonal: Vector) -> None:
        self.lifted.factor(np.concatenate([diagonal, -np.ones(self.rank)]))

    def solve(self, rhs: Vector) -> Vector:
        return self.lifted.solve(np.concatenate([rhs, np.zeros(self.rank)]))[: len(rhs)]


# qdldl was measured to be faster than PARDISO below any of these four thresholds.
MIN_ENTRIES = 30_000  # nonzeros in K
MIN_WORK = 1.5e9  # operations to factor K as a band matrix
MIN_WORK_PER_COLUMN = 45_000  # the same operations, divided by the order of K
MIN_FILL = 25  # nonzeros in an average column of L

SYMMETRIC_INDEFINITE = -2
SETTINGS = {  # PARDISO's iparm, counted from zero
    0: 1,  # use the settings below
    1: 2,  # nested dissection
    7: 0,  # no refinement: KKTSystem does its own
    9: 30,  # leave small pivots alone
    17: -1,  # report the entries of L
    20: 0,  # 1×1 pivots suffice for a quasi-definite matrix
    23: 1,  # two-level parallel factorisation
}
# 2×2 pivots that pair a variable with a constraint stay accurate with less regularisation. They need
# PARDISO's weighted matching, which rules out its two-level factorisation.
PAIRED_PIVOTS = {12: 1, 20: 1, 23: 0}
MAX_PAIRED_FILL = 1.25  # pairing suits a grid. Where it multiplies the fill by more, it is many times slower


def supernodal_backend(form: Form) -> WithoutBounds | None:
    """The PARDISO back end, or None if it is unavailable or the fill is too light to repay its overhead."""
    if form.K.nnz < MIN_ENTRIES or os.environ.get("QPMF_SUPERNODAL") == "0" or not find_spec("pymklpardiso"):
        return None
    if _band_work(form.K) < max(MIN_WORK, MIN_WORK_PER_COLUMN * len(form.g)):
        return None
    # Eliminate the bounds first. Nested dissection would not do so, and would lose time and accuracy.
    try:
        backend = WithoutBounds(form, _analysed)
    except (ImportError, OSError, RuntimeError) as error:
        warnings.warn(f"PARDISO is installed but has failed, so qdldl is used ({error})", stacklevel=2)
        return None
    return backend if cast(Supernodal, backend.backend).fill > MIN_FILL else None


def _analysed(form: Form) -> "Supernodal":
    """PARDISO with paired pivots if they add little fill, which they can only for a diagonal Q."""
    backend = Supernodal(form, SETTINGS)
    if form.Q_is_diagonal:
        paired = Supernodal(form, SETTINGS | PAIRED_PIVOTS)
        backend = paired if paired.fill <= MAX_PAIRED_FILL * backend.fill else backend
    require_memory(f"the factor of a KKT system of order {len(form.g)}", backend.fill * len(form.g))
    return backend


def _band_work(K: Matrix) -> float:
    """Estimate the operations needed to factor K as a band matrix, in breadth-first order.

    In that order, each column of the factor extends from the diagonal to its parent in the search tree.
    """
    degrees = np.diff(K.indptr)
    short = degrees < 5 * np.sqrt(len(degrees))  # dense rows go last, where each adds one entry to a column
    dense_rows = np.count_nonzero(~short)
    heights = np.zeros(1)
    if dense_rows:
        K = K[short][:, short]
    if K.nnz:  # the connected component of the middle nonzero is taken as typical
        order, parents = breadth_first_order(K, K.indices[K.nnz // 2])
        position = np.empty(K.shape[0], np.intp)
        position[order] = np.arange(len(order))
        heights = np.append(0, position[order[1:]] - position[parents[order[1:]]])
    return float(len(degrees) * np.mean((heights + dense_rows) ** 2.0))


class Supernodal:
    """Sparse data with heavy fill: MKL's PARDISO, from the `supernodal` extra."""

    def __init__(self, form: Form, settings: dict[int, int]) -> None:
        # The package's public class checks the pattern in a Python loop, which is slower than factoring.
        from pymklpardiso._mkl_pardiso import PardisoSolver

        size = len(form.g)
        upper = sp.csr_array(upper_triangle(form.K))
        self.values = upper.data
        self.diagonal_positions = upper.indptr[:-1]  # each row starts at the diagonal
        self.K_diagonal = form.K.diagonal()
        self.solver = PardisoSolver(SYMMETRIC_INDEFINITE, 0)
        for index, value in settings.items():
            self.solver.set_iparm(index, value)
        self.solver.set_pattern(ia=upper.indptr.astype(np.int64), ja=upper.indices.astype(np.int64), n=size)
        self.values[self.diagonal_positions] = self.K_diagonal + 1e-8  # the pairing looks at the values
        self.solver.set_values(self.values)
        self.solver.analyze()
        self.fill = self.solver.get_iparm_value(17) / size  # entries of L in a column

    def factor(self, diagonal: Vector) -> None:
        self.values[self.diagonal_positions] = self.K_diagonal + diagonal
        try:
            self.solver.refactor_values(self.values)
        except RuntimeError as error:
            raise LinAlgError(str(error)) from error

    def solve(self, rhs: Vector) -> Vector:
        try:
            return self.solver.solve(rhs)
        except RuntimeError as error:
            raise LinAlgError(str(error)) from error
