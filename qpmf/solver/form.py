"""The standard form on which both methods work, its points, and the conversion from a Problem."""

from collections.abc import Iterator
from copy import copy
from functools import cached_property
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from qpmf.problem import Problem
from qpmf.problem.arrays import (
    MIN_DENSITY,
    Matrix,
    Vector,
    count_entries,
    csr,
    dense,
    dot,
    max_entry,
    norm_inf,
    require_memory,
    times,
)
from qpmf.problem.convexity import Factors, pivoted_cholesky
from qpmf.ray import Ray

SMALL_ORDER = 250  # up to this many variables plus constraints, dense matrices are faster than sparse ones


class Form:
    """Minimise ½xᵀQx + cᵀx subject to Gx + s = h, where s = 0 in the first p rows and s ≥ 0 in the rest.

    With multipliers z and v = (x, z), the linear KKT conditions are K v + g + (0, s) = 0, where
    K = [[Q, Gᵀ], [G, 0]] and g = (c, −h). G is dense only in a small problem.

    `Q_factors` holds any factors of the unscaled Q that the convexity check computed. Each is a matrix L
    with Q = D·LLᵀ·D, where D is diag(`factor_scale`).
    """

    def __init__(self, Q: Matrix, c: Vector, G: Matrix, h: Vector, p: int) -> None:
        self.Q, self.c = Q, c
        self.G, self.h = G, h
        self.n = len(c)  # v[:n] is x
        self.p = p
        self.k = len(c) + p  # v[k:] are the multipliers of the inequalities
        self.g = np.concatenate([c, -h])
        self.Q_diagonal = Q.diagonal()
        self.Q_factors = Factors()
        self.factor_scale = np.ones(len(c))
        self._Q_is_separate = isinstance(Q, np.ndarray) and not isinstance(G, np.ndarray)

    @cached_property
    def K(self) -> Matrix:
        """K as one matrix, but without Q if that is large and dense."""
        n, m = self.n, len(self.h)
        if isinstance(self.G, np.ndarray):
            K = np.zeros((n + m, n + m))
            K[:n, :n] = self.Q
            K[n:, :n] = self.G
            K[:n, n:] = self.G.T
            return K
        Q = sp.csr_array((n, n)) if self._Q_is_separate else self.Q
        return sp.block_array([[Q, self.G.T.tocsr()], [self.G, sp.csr_array((m, m))]], format="csr")

    @property
    def Q_is_diagonal(self) -> bool:
        return not isinstance(self.Q, np.ndarray) and self.Q.nnz == np.count_nonzero(self.Q_diagonal)

    @cached_property
    def Q_pivoted(self) -> Matrix:
        """L with Q = LLᵀ and as few columns as Q's rank, for a dense Q."""
        if self.Q_factors.pivoted is None:
            return pivoted_cholesky(self.Q)
        return self.Q_factors.pivoted * self.factor_scale[:, None]

    @cached_property
    def G_row_sums(self) -> Vector:
        """Σⱼ|Gᵢⱼ| for each row."""
        return abs(self.G) @ np.ones(self.n)

    @cached_property
    def violation_at_zero(self) -> float:
        """The largest violation of a constraint at x = 0. After scaling, no feasible x is much smaller."""
        return max(norm_inf(self.h[: self.p]), max_entry(-self.h))

    @cached_property
    def size_from_costs(self) -> float:
        """An estimate of the size of x: the largest |cⱼ| over the largest Qⱼⱼ, among the j with Qⱼⱼ > 0."""
        curvature = norm_inf(self.Q_diagonal)
        return norm_inf(self.c * (self.Q_diagonal > 0)) / curvature if curvature else 0.0

    def times_K(self, v: Vector) -> Vector:
        product = self.K.dot(v)
        if self._Q_is_separate:
            product[: self.n] += times(self.Q, v[: self.n])
        return product

    def with_origin(self, x: Vector) -> "Form":
        """The same problem, with its origin moved to x."""
        return self.with_vectors(self.c + times(self.Q, x), self.h - self.G @ x)

    def with_vectors(self, c: Vector, h: Vector) -> "Form":
        """A copy with another c and h. It shares the matrices, and everything cached from them."""
        form = copy(self)
        form.c, form.h = c, h
        form.g = np.concatenate([c, -h])
        vars(form).pop("violation_at_zero", None)
        vars(form).pop("size_from_costs", None)
        return form


class Point(NamedTuple):
    """A primal-dual point of a Form, with its objective and its residuals."""

    v: Vector
    s: Vector
    residual: Vector  # K v + g + (0, s)
    objective: float
    complementarity: float  # sᵀz
    dual_residual: float  # ‖Qx + c + Gᵀz‖∞
    primal_residual: float  # ‖Gx + s − h‖∞
    objective_error: float  # a bound on the objective's error: sᵀz + Σ |vᵢ·residualᵢ|

    @property
    def error(self) -> float:
        return self.objective_error + self.dual_residual + self.primal_residual


class Step(NamedTuple):
    """One move of a method, from x to x + alpha·d, in the scaled units of its Form."""

    x: Vector
    d: Vector
    r: float
    ray: Ray
    alpha: float
    linear_time: float
    step_time: float
    bounds_gap: bool = True  # whether the point yielded with this step has multipliers that bound the gap


Iterates = Iterator[tuple[Point, Step | None]]  # the starting point is yielded with None for its step


def point_at(form: Form, v: Vector, s: Vector) -> Point:
    n, k = form.n, form.k
    residual = form.times_K(v)  # (Qx + Gᵀz, Gx), from which xᵀQx follows without another product
    objective = dot(v[:n], residual[:n]) - dot(v, residual) / 2 + dot(form.c, v[:n])
    residual += form.g
    residual[k:] += s
    sizes = abs(residual)
    complementarity = dot(s, v[k:])
    dual_residual = max_entry(sizes[:n])
    primal_residual = max_entry(sizes[n:])
    objective_error = complementarity + dot(abs(v), sizes)
    return Point(v, s, residual, objective, complementarity, dual_residual, primal_residual, objective_error)


def split_by_kind(problem: Problem, v: np.ndarray) -> list[np.ndarray]:
    """Split v, which has an entry for every constraint, into five parts.

    They belong to the equalities, the fixed variables, the inequalities, the lower bounds and the upper
    bounds, in that order.
    """
    ends = accumulate((0, len(problem.b_eq), problem.n, problem.m, problem.n, problem.n))
    return [v[start:end] for start, end in pairwise(ends)]


def right_hand_side(problem: Problem) -> tuple[Vector, np.ndarray]:
    """Return h, and a mask of the constraints that become rows of G.

    A constraint with an infinite right-hand side is left out. A fixed variable becomes an equality.
    """
    all_rhs = np.concatenate([problem.b_eq, problem.lb, -problem.b, -problem.lb, problem.ub])
    is_fixed = problem.lb == problem.ub
    # A constraint with no nonzero coefficient is kept only if it is violated.
    equalities = _has_entries(problem.A_eq) | (problem.b_eq != 0)
    inequalities = _has_entries(problem.A) | (problem.b > 0)
    used = np.concatenate([equalities, is_fixed, inequalities, ~is_fixed, ~is_fixed]) & (all_rhs < np.inf)
    return all_rhs[used], used


def standard_form(problem: Problem) -> tuple[Form, np.ndarray]:
    """Return the Form, and a mask of the problem's constraints that are rows of its G."""
    n = problem.n
    h, used = right_hand_side(problem)
    p = int(np.count_nonzero(used[: len(problem.b_eq) + n]))

    is_small = n + len(h) <= SMALL_ORDER
    convert = dense if is_small else csr
    identity = np.eye(n) if is_small else sp.eye_array(n, format="csr")
    matrices = (convert(problem.A_eq), identity, -convert(problem.A), -identity, identity)
    pairs = zip(matrices, split_by_kind(problem, used), strict=True)
    blocks = [M if rows.all() else M[rows] for M, rows in pairs if rows.any()] or [identity[:0]]
    G = np.concatenate(blocks) if is_small else sp.vstack(blocks, format="csr")

    form = make_form(problem._working_Q, problem.c, G, h, p)
    form.Q_factors = problem._factors
    return form, used


def make_form(Q: Matrix, c: Vector, G: Matrix, h: Vector, p: int) -> Form:
    """Build a Form, storing each matrix as dense or sparse according to its size and density."""
    n = len(c)
    if n + len(h) <= SMALL_ORDER:
        return Form(dense(Q), c, dense(G), h, p)
    G = csr(G)
    if count_entries(Q) + G.nnz < MIN_DENSITY * n * n:
        return Form(csr(Q), c, G, h, p)
    require_memory(f"a dense problem with {n} variables", 5.0 * n * n)
    return Form(dense(Q), c, G, h, p)


def _has_entries(M: Matrix) -> np.ndarray:
    return np.asarray(M.any(axis=1)) if isinstance(M, np.ndarray) else np.diff(M.indptr) > 0
