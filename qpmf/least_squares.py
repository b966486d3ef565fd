"""Constrained least squares: minimise ½(Rx − s)ᵀW(Rx − s).

The Hessian RᵀWR of the normal equations has the square of R's condition number. Where that costs too many
digits, the problem is solved in other variables y, with x = basis·y.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg import svd

from qpmf.problem import Problem
from qpmf.problem.arrays import Matrix, Vector, csr, dense
from qpmf.problem.convexity import COMPUTED_ROUNDOFF, is_definite
from qpmf.solution import Iterate
from qpmf.solver import solve

MIN_EIGENVALUE = 1e-10  # of the scaled RᵀWR; below it the normal equations give fewer than six digits
MAX_SVD_WORK = 1e10  # a sparse R is made dense only if its SVD takes about this many operations or fewer
FIT_RTOL = 1e-9  # a change in Rx of this fraction of s is negligible


def fit(normal: Problem, R: Matrix, s: Vector, W: Matrix, **options: Any) -> Vector | None:
    """The minimiser, or None if none is verified. `normal` is the problem with the Hessian RᵀWR."""
    solution = solve(normal, **options)
    # A change in xⱼ of this size changes the fit by a negligible fraction of s.
    negligible = FIT_RTOL * abs(s @ (W @ s)) ** 0.5 / _column_sizes(normal)

    # Variables that their bounds hold firmly in place do no harm to the condition number.
    is_free = abs(solution.z_box) < negligible * normal.Q.diagonal()
    is_accurate = not is_free.any() or is_definite(normal.Q[is_free][:, is_free], MIN_EIGENVALUE)
    if solution.status == "optimal" and is_accurate:
        return solution.x

    for problem, basis in _formulations(normal, R, s, W):
        if solution.status in ("infeasible", "iteration_limit", "time_limit"):
            break
        solution = solve(problem, **_in_other_variables(options, basis))
        x = basis @ solution.x
        if solution.status == "optimal" and _is_feasible(normal, x, negligible):
            return x.clip(normal.lb, normal.ub)
    return None


def _formulations(normal: Problem, R: Matrix, s: Vector, W: Matrix) -> Iterator[tuple[Problem, Matrix]]:
    """Yield the problems to try in turn, each with its basis."""
    m, n = R.shape
    if not sp.issparse(R) or max(m, n) * n * n <= MAX_SVD_WORK:
        # Scale R's columns, and let its singular vectors make them orthonormal.
        sizes = _column_sizes(normal)
        weighted = np.sqrt(abs(W.diagonal()))[:, None] * dense(R) / sizes
        _, sigma, Vt = svd(weighted, full_matrices=m < n)
        sigma = sigma[sigma > np.finfo(float).eps * (m * n) ** 0.5 * sigma.max(initial=0)]
        if (sigma**2 > MIN_EIGENVALUE * sigma.max(initial=0) ** 2).all():  # R is only rank-deficient
            yield normal, sp.eye_array(n)
        basis = Vt.T / np.append(sigma, np.ones(n - len(sigma))) / sizes[:, None]
        yield _in_basis(normal, R @ basis * (np.arange(n) < len(sigma)), s, W, basis), basis
    yield _with_residuals(normal, R, s, W), sp.eye_array(n, n + m)


def _in_other_variables(options: dict[str, Any], basis: Matrix) -> dict[str, Any]:
    """The options without a starting point, and with a callback that still sees x."""

    def callback(iterate: Iterate) -> None:
        options["callback"](iterate._replace(x=basis @ iterate.x, d=basis @ iterate.d))

    return options | {"x0": None, "callback": callback if options.get("callback") else None}


def _in_basis(normal: Problem, R_basis: Matrix, s: Vector, W: Matrix, basis: Matrix) -> Problem:
    """The problem in the variables y. The bounds on x become inequalities."""
    weighted = W @ R_basis
    return Problem(
        R_basis.T @ weighted,
        -(s @ weighted),
        np.vstack([normal.A @ basis, basis, -basis]),
        np.concatenate([normal.b, normal.lb, -normal.ub]),
        A_eq=normal.A_eq @ basis,
        b_eq=normal.b_eq,
        constant=s @ (W @ s) / 2,
    )


def _with_residuals(normal: Problem, R: Matrix, s: Vector, W: Matrix) -> Problem:
    """The problem in the variables (x, e): minimise ½eᵀWe subject to R x − e = s."""
    m, n = R.shape
    return Problem(
        sp.block_diag([sp.csr_array((n, n)), csr(W)]),
        np.zeros(n + m),
        csr(normal.A) @ sp.eye_array(n, n + m),
        normal.b,
        A_eq=sp.block_array([[csr(normal.A_eq), None], [csr(R), -sp.eye_array(m)]]),
        b_eq=np.append(normal.b_eq, s),
        lb=np.append(normal.lb, np.full(m, -np.inf)),
        ub=np.append(normal.ub, np.full(m, np.inf)),
    )


def _is_feasible(normal: Problem, x: Vector, negligible: Vector) -> bool:
    """Whether a negligible change makes x feasible. An ill-conditioned basis magnifies the errors of y."""
    identity = sp.eye_array(normal.n)
    rows = sp.vstack([csr(normal.A), csr(normal.A_eq), -csr(normal.A_eq), identity, -identity])
    rhs = np.concatenate([normal.b, normal.b_eq, -normal.b_eq, normal.lb, -normal.ub])
    return bool((rows @ x + abs(rows) @ (negligible + COMPUTED_ROUNDOFF * abs(x)) >= rhs).all())


def _column_sizes(normal: Problem) -> Vector:
    """The weighted norm of each column of R, or 1 if that is zero."""
    diagonal = normal.Q.diagonal()
    return np.sqrt(np.where(diagonal > 0, diagonal, 1))
