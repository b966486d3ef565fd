"""Eliminate equality constraints and fixed variables, since the barrier method needs an interior.

Write x = x₀ + Zu, where x₀ satisfies the equalities and the columns of Z span their null space. The reduced
problem in u has only inequalities. Newton's method is affine invariant, so its steps in u are those that it
would take in x.
"""

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lstsq, null_space

from qpmf.problem import Problem
from qpmf.problem.arrays import Matrix, Vector, csr, dense
from qpmf.solver import solve

MAX_VARIABLES = 2000  # Z is dense, and so is the reduced problem
MAX_ENTRIES = 10**7  # in the constraint matrices, once they are dense
ROUNDOFF_RTOL = 1e-10  # a sum below this, relative to its terms, is taken for rounding error


class Unfit(ValueError):
    """The barrier method cannot be run on this problem. The message is the reason, in a few words."""


def all_inequalities(problem: Problem) -> tuple[Matrix, Vector]:
    """The inequalities and the bounds as one system Ax ≥ b, without the rows whose right-hand side is −∞."""
    identity = sp.eye_array(problem.n, format="csr")
    A = sp.vstack([csr(problem.A), identity, -identity], format="csr")
    b = np.concatenate([problem.b, problem.lb, -problem.ub])
    return A[b > -np.inf], b[b > -np.inf]


def without_equalities(problem: Problem) -> Problem:
    """Return the reduced problem in u, whose objective takes the same values as the original's.

    A problem without equalities or fixed variables is returned as it is.

    Raises:
        Unfit: If the problem is too large for a dense Z, its equalities leave only one point, or the
            elimination shows that it is or may be infeasible.
    """
    p, is_fixed = problem, problem.lb == problem.ub
    if not (len(p.b_eq) or is_fixed.any()):
        return problem
    A, b = all_inequalities(problem)
    if p.n > MAX_VARIABLES or (len(b) + len(p.b_eq)) * p.n > MAX_ENTRIES:
        raise Unfit("too large to eliminate densely")

    x0, Z = _affine_space(problem, is_fixed)
    rows, rhs = A @ Z, b - A @ x0
    sizes = abs(A) @ np.ones(p.n)
    is_zero_row = abs(rows).max(axis=1, initial=0) <= ROUNDOFF_RTOL * sizes
    if (rhs > ROUNDOFF_RTOL * (abs(b) + sizes * abs(x0).max()))[is_zero_row].any():
        _require_feasible(problem)
    if not Z.shape[1]:
        raise Unfit("the equalities leave one point")

    sign = -1 if p.maximize else 1  # a Problem stores Q and c as for a minimisation
    Q = Z.T @ (p.Q @ Z)
    # If the objective has no curvature in the null space, the reduced Q is only rounding error: make it zero.
    Q *= abs(Q).max() > ROUNDOFF_RTOL * abs(p.Q).max()
    return Problem(
        sign * (Q + Q.T) / 2,
        sign * (p.Q @ x0 + p.c) @ Z,
        rows[~is_zero_row],
        rhs[~is_zero_row],
        constant=p.objective(x0),
        name=p.name,
        maximize=p.maximize,
    )


def _affine_space(problem: Problem, is_fixed: np.ndarray) -> tuple[Vector, Matrix]:
    """Return a least-squares solution x₀ of the equalities, and an orthonormal null-space basis Z."""
    E, x0 = dense(problem.A_eq), np.where(is_fixed, problem.lb, 0)
    sizes = abs(E[:, ~is_fixed]).max(axis=1, initial=0)
    E, e = E / (sizes + (sizes == 0))[:, None], problem.b_eq / (sizes + (sizes == 0))
    basis = np.eye(int(np.count_nonzero(~is_fixed)))
    if sizes.any():
        x0[~is_fixed] = lstsq(E[:, ~is_fixed], e - E @ x0, cond=1e-13)[0]
        basis = null_space(E[:, ~is_fixed], rcond=1e-13)
    if (abs(E @ x0 - e) > ROUNDOFF_RTOL * (abs(e) + abs(E).sum(axis=1) * abs(x0).max())).any():
        _require_feasible(problem)
    Z = np.zeros((problem.n, basis.shape[1]))
    Z[~is_fixed] = basis
    return x0, Z


def _require_feasible(problem: Problem) -> None:
    """Raise `Unfit` unless the general solver finds the problem feasible.

    A constraint that x₀ violates may be a true contradiction, or only rounding error in the data.
    """
    status = solve(problem).status
    if status not in ("optimal", "unbounded"):
        raise Unfit("infeasible" if status == "infeasible" else "may be infeasible")
