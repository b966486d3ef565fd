"""Example 4.4 after a change of variables that lets it be solved in double precision (notebook 7).

Identify x with the polynomial p(t) = Σ xⱼtʲ. Then xᵀQx = ∫₀¹ p(t)² dt/t and cᵀx = 2·p′(1). A polynomial is
stored as one vector. All entries but the last are its values at the Gauss–Legendre nodes, weighted so that
the dot product of two such vectors is that integral. The last entry is its derivative at 1.
"""

import numpy as np
import scipy.sparse as sp
from scipy.linalg import block_diag
from scipy.special import roots_sh_legendre

from qpmf.problem import Problem
from qpmf.problem.arrays import Matrix, Vector, require_memory


def transformed_4_4(m: int, untouched: bool = True, x0: Vector | None = None) -> tuple[Problem, Vector]:
    """Build Example 4.4 in the m variables w = Ax and one more variable.

    In an orthonormal basis of the null space of A, the remaining coordinates u contribute ½‖u − u*‖² − ½‖u*‖²
    to the objective. Newton's method moves u straight towards u*, so a single variable can stand for all of
    u.

    Args:
        m: The number of constraints.
        untouched: Whether the objective includes the constant −½‖u*‖², which no constraint affects. With it,
            the objective has the same values as the paper's.
        x0: A starting point in the paper's variables. The default has every slack equal to 1.

    Returns:
        The transformed problem, and the starting point in its variables.
    """
    require_memory(f"Example 4.4 with m = {m}", 16.0 * m * m)
    t, weights = roots_sh_legendre(2 * m + 1)
    root_weights, i = np.sqrt(weights / t), np.arange(1.0, m + 1)
    powers = np.column_stack([root_weights * t ** i[:, None], i])
    null = _arnoldi_basis(np.append(root_weights * t * (1 - t**m), -m), t)
    remainders = powers - (powers[:, :-1] @ null[:, :-1].T) @ null

    first_half, second_half = np.split(np.tile(i * i + 1, 2) / 2 if x0 is None else x0, 2)
    w0 = first_half + second_half
    # The weighted values of x0's polynomial at the nodes.
    values = first_half @ powers[:, :-1] + second_half @ powers[:, :-1] * t**m
    u0 = null[:, :-1] @ values
    best_u = -2 * null[:, -1]
    best_u_norm = np.linalg.norm(best_u) if untouched else 0.0

    Q = block_diag(remainders[:, :-1] @ remainders[:, :-1].T, 1)
    c = np.append(2 * remainders[:, -1], -best_u_norm)
    problem = Problem(Q, c, sp.eye_array(m, m + 1), i * i, name=f"Example 4.4, m = {m}, transformed")
    return problem, np.append(w0, best_u_norm + np.linalg.norm(u0 - best_u))


def _arnoldi_basis(first: Vector, t: Vector) -> Matrix:
    """Return an orthonormal basis of `first` times the polynomials of degree below m, by Arnoldi's process.

    `first` vanishes at t = 1, and so every polynomial in the basis does.
    """
    basis, new = np.empty((len(t) // 2, len(first))), first
    for k in range(len(basis)):
        for _ in range(2):  # orthogonalise twice, since one pass leaves rounding errors that grow
            new = new - (basis[:k, :-1] @ new[:-1]) @ basis[:k]
        basis[k] = new / np.linalg.norm(new[:-1])
        new = basis[k] * np.append(t, 1)  # if p(1) = 0, then t·p has the same derivative at 1 as p
    return basis
