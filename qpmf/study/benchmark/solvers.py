"""One interface to every solver, each with its default settings except the tolerance and iteration limit.

`adapter(problem, atol, rtol)` converts the data to each form that might suit the solver, untimed,
and yields a function for each. That function is timed: it sets up, validates and solves.
"""

import os
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np
import scipy.sparse as sp

from qpmf.problem import ARRAYS, Problem
from qpmf.problem.arrays import Vector, csr, dense, row_indices
from qpmf.solution import Solution
from qpmf.solver import solve

MAX_ITER = 10**9  # so large that only the time limit matters


class Answer(NamedTuple):
    """What a solver returned, with the multipliers in qpmf's convention."""

    solved: bool
    iterations: int
    x: Vector
    z: Vector
    z_eq: Vector
    z_box: Vector


Attempts = Iterator[Callable[[], Answer]]
Adapter = Callable[[Problem, float, float], Attempts]


def qpmf(problem: Problem, atol: float, rtol: float, **options: Any) -> Attempts:
    """`options` go to `solve`. Bind `step` with `functools.partial` to benchmark a step rule."""
    given, options = arrays(problem), {"atol": atol, "rtol": rtol, "max_iter": MAX_ITER, **options}
    yield lambda: own_answer(solve(Problem(**given), **options))


def arrays(problem: Problem) -> dict[str, Any]:
    return {name: getattr(problem, name) for name in ARRAYS}


def own_answer(s: Solution) -> Answer:
    return Answer(s.status == "optimal", s.iterations, s.x, s.z, s.z_eq, s.z_box)


def qpmf_with_qdldl(problem: Problem, atol: float, rtol: float) -> Attempts:
    with patch.dict(os.environ, QPMF_SUPERNODAL="0"):
        yield from qpmf(problem, atol, rtol)


def piqp(problem: Problem, atol: float, rtol: float) -> Attempts:
    def attempt(set_up: Callable[[], Any]) -> Answer:
        solver = set_up()
        return piqp_answer(solver, solver.solve())

    return (partial(attempt, set_up) for set_up in piqp_forms(problem, atol, rtol))


def piqp_answer(solver: Any, status: Any) -> Answer:
    r, solved = solver.result, status.name == "PIQP_SOLVED"
    return Answer(solved, r.info.iter, np.array(r.x), np.array(r.z_l), np.array(r.y), r.z_bu - r.z_bl)


def piqp_forms(problem: Problem, atol: float, rtol: float) -> Iterator[Callable[[], Any]]:
    import piqp

    def set_up(kind: Any, Q: Any, A_eq: Any, A: Any, **choices: Any) -> Any:
        solver = kind()
        settings = solver.settings
        settings.eps_abs = settings.eps_duality_gap_abs = atol
        settings.eps_rel = settings.eps_duality_gap_rel = rtol
        settings.max_iter, settings.kkt_solver = MAX_ITER, choices.get("back_end", settings.kkt_solver)
        solver.setup(Q, problem.c, A_eq, problem.b_eq, A, problem.b, None, problem.lb, problem.ub)
        return solver

    matrices = (problem.Q, problem.A_eq, problem.A)
    is_dense = sum(sp.csr_array(M).nnz for M in matrices) > problem.n**2 / 8
    is_small = problem.n + problem.m + len(problem.b_eq) <= 1000
    if is_dense or is_small:
        yield partial(set_up, piqp.DenseSolver, *(np.array(dense(M), order="F") for M in matrices))
    if not is_dense or is_small:
        yield partial(set_up, piqp.SparseSolver, *map(_csc, matrices))
    if is_small or (not is_dense and all(map(_is_staged, matrices))):
        yield partial(
            set_up, piqp.SparseSolver, *map(_csc, matrices), back_end=piqp.KKTSolver.sparse_multistage
        )


def _is_staged(M: Any) -> bool:
    """Whether each row spans a hundred variables at most, as in a control problem written stage by stage."""
    M = csr(M)
    return bool((M.indices - M.indices[M.indptr[row_indices(M)]] <= 100).all())


def clarabel(problem: Problem, atol: float, rtol: float) -> Attempts:
    import clarabel

    rows, low, up = two_sided(problem)
    equal = low == up
    above, below = ~equal & (up < np.inf), ~equal & (low > -np.inf)
    Q, C = _csc(sp.triu(problem.Q)), _csc(sp.vstack([rows[equal], rows[above], -rows[below]]))
    side, counts = np.concatenate([up[equal], up[above], -low[below]]), np.cumsum([equal.sum(), above.sum()])
    cones = [clarabel.ZeroConeT(counts[0]), clarabel.NonnegativeConeT(len(side) - counts[0])]

    def attempt() -> Answer:
        settings = clarabel.DefaultSettings()
        # Its one feasibility tolerance is relative to max(1, the data), so it gets the larger of ours.
        settings.verbose, settings.tol_feas = False, max(atol, rtol)
        settings.tol_gap_abs, settings.tol_gap_rel, settings.max_iter = atol, rtol, MAX_ITER
        r = clarabel.DefaultSolver(Q, problem.c, C, side, cones, settings).solve()
        y, (z_eq, z_above, z_below) = np.zeros(len(low)), np.split(np.array(r.z), counts)
        y[equal], y[above] = z_eq, z_above
        y[below] -= z_below
        return _answer(problem, str(r.status) in ("Solved", "AlmostSolved"), r.iterations, np.array(r.x), y)

    yield attempt


def osqp(problem: Problem, atol: float, rtol: float) -> Attempts:
    set_up, answer, _ = osqp_parts(problem, atol, rtol)
    yield lambda: answer(set_up().solve(raise_error=False))


def osqp_parts(problem: Problem, atol: float, rtol: float) -> tuple[Any, Any, np.ndarray]:
    """How to set OSQP up, how to read its result, and which rows of `two_sided` it has."""
    import osqp

    rows, low, up = two_sided(problem)
    limited = (low > -np.inf) | (up < np.inf)
    data = _csc(sp.triu(problem.Q)), problem.c.copy(), _csc(rows[limited]), low[limited], up[limited]

    def set_up() -> Any:
        solver = osqp.OSQP()
        # Its default, with no polishing, is meant for a looser tolerance.
        solver.setup(*data, eps_abs=atol, eps_rel=rtol, max_iter=MAX_ITER, polishing=True, verbose=False)
        return solver

    def answer(r: Any) -> Answer:
        y = np.zeros(len(low))
        y[limited] = r.y
        return _answer(problem, r.info.status == "solved", r.info.iter, np.array(r.x), y)

    return set_up, answer, limited


def daqp(problem: Problem, atol: float, rtol: float) -> Attempts:
    import daqp

    *data, sense = daqp_data(problem)
    settings = {"primal_tol": max(atol, rtol), "iter_limit": MAX_ITER}
    yield lambda: daqp_answer(problem, daqp.solve(*data, sense.copy(), **settings))


def daqp_data(problem: Problem) -> tuple[Any, ...]:
    if problem.n * (problem.n + problem.m + len(problem.b_eq)) > 2e7:
        raise MemoryError("too large for a dense solver")
    C, (up, low) = two_sided(problem)[0][problem.n :].toarray(), daqp_limits(problem)
    sense = np.where(low == up, 5, 0).astype(np.intc)  # 5 marks an equality
    return np.array(dense(problem.Q)), problem.c.copy(), C, up, low, sense


def daqp_limits(problem: Problem) -> tuple[Vector, Vector]:
    _, low, up = two_sided(problem)
    return up.clip(max=1e30), low.clip(-1e30)


def daqp_answer(problem: Problem, result: Any) -> Answer:
    x, _, flag, info = result
    return _answer(problem, flag > 0, info["iterations"], np.array(x), np.array(info["lam"]))


SOLVERS: dict[str, Adapter] = {
    "qpmf": qpmf,
    "qpmf, qdldl only": qpmf_with_qdldl,
    "PIQP": piqp,
    "Clarabel": clarabel,
    "OSQP": osqp,
    "DAQP": daqp,
}


def _csc(M: Any) -> Any:
    M = sp.csc_matrix(M, copy=True)
    return sp.csc_matrix((M.data, M.indices.astype(np.int32), M.indptr.astype(np.int32)), shape=M.shape)


def two_sided(problem: Problem) -> tuple[Any, Vector, Vector]:
    """All constraints as low ≤ C x ≤ up: the bounds, the inequalities, then the equalities."""
    C = sp.vstack([sp.eye_array(problem.n), csr(problem.A), csr(problem.A_eq)], format="csr")
    low = np.concatenate([problem.lb, problem.b, problem.b_eq])
    return C, low, np.concatenate([problem.ub, np.full(problem.m, np.inf), problem.b_eq])


def _answer(problem: Problem, solved: bool, iterations: int, x: Vector, y: Vector) -> Answer:
    """From multipliers y of `two_sided`, with Qx + c + Cᵀy = 0."""
    n, k = problem.n, problem.n + problem.m
    return Answer(solved, iterations, x, -y[n:k], y[k:], y[:n])
