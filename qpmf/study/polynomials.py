"""Example 4.4 in variables that double precision can hold. Notebook 7 derives them.

x is the polynomial p(t) = Σ xⱼtʲ, for which xᵀQx = ∫₀¹ p(t)² dt/t and cᵀx = 2·p′(1). A polynomial is held as
one row: its weighted values at Gauss's nodes, whose dot product is that integral, and last its slope at 1.
"""

import numpy as np
import scipy.sparse as sp
from scipy.linalg import block_diag
from scipy.special import roots_sh_legendre

from qpmf.problem import Problem
from qpmf.problem.matrices import Matrix, Vector
from qpmf.problem.memory import require_memory


def transformed_4_4(m: int, untouched: bool = True, x0: Vector | None = None) -> tuple[Problem, Vector]:
    """The problem in w = Ax and one more variable, and the image of `x0`, or of the usual start.

    That variable carries the coordinates u on the null space of A, which only ever move straight towards
    their optimum. Without `untouched`, the value of that optimum is left out of the objective.
    """
    require_memory(f"Example 4.4 with m = {m}", 16.0 * m * m)
    t, weights = roots_sh_legendre(2 * m + 1)
    root, i = np.sqrt(weights / t), np.arange(1.0, m + 1)
    powers = np.column_stack([root * t ** i[:, None], i])
    null = _orthonormal(np.append(root * t * (1 - t**m), -m), t)
    remainders = powers - (powers[:, :-1] @ null[:, :-1].T) @ null

    first_half, second_half = np.split(np.tile(i * i + 1, 2) / 2 if x0 is None else x0, 2)
    w0 = first_half + second_half
    values = first_half @ powers[:, :-1] + second_half @ powers[:, :-1] * t**m  # of x0's polynomial
    u0 = null[:, :-1] @ values
    best_u = -2 * null[:, -1]
    best = np.linalg.norm(best_u) if untouched else 0.0

    Q = block_diag(remainders[:, :-1] @ remainders[:, :-1].T, 1)
    c = np.append(2 * remainders[:, -1], -best)
    problem = Problem(Q, c, sp.eye_array(m, m + 1), i * i, name=f"Example 4.4, m = {m}, transformed")
    return problem, np.append(w0, best + np.linalg.norm(u0 - best_u))


def _orthonormal(first: Vector, t: Vector) -> Matrix:
    """Arnoldi's basis of `first` times the polynomials of degree below m. All have its root at 1."""
    basis, new = np.empty((len(t) // 2, len(first))), first
    for k in range(len(basis)):
        for _ in range(2):  # once leaves rounding error that grows
            new = new - (basis[:k, :-1] @ new[:-1]) @ basis[:k]
        basis[k] = new / np.linalg.norm(new[:-1])
        new = basis[k] * np.append(t, 1)  # multiplying by t keeps the slope at a root
    return basis
