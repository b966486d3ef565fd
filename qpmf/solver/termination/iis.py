"""Find an irreducible infeasible subsystem (IIS).

An IIS is a set of constraints that cannot all hold, but can if any one of them is removed. The Farkas
certificates form a polyhedron: Gᵀw = 0 and hᵀw = −1, with w ≥ 0 on the inequalities. At each of its vertices,
the constraints with a nonzero weight are an IIS (Gleeson and Ryan, 1990).
"""

from time import perf_counter

import numpy as np
import scipy.sparse as sp
from numpy.linalg import LinAlgError
from scipy.linalg import qr_delete, qr_insert, solve_triangular

from qpmf.problem.matrices import Matrix, Vector, csr
from qpmf.solver.standard_form import Form
from qpmf.solver.termination.projection import project_to_null_space, unit_rows

MAX_WORK = 3e8  # the limit on the number of matrix entries processed, summed over all steps
MIN_SIZE = 1e-15  # a smaller residual, or part of a unit row outside the span of the others, counts as zero


def is_irreducible(form: Form, w: Vector) -> bool:
    """Whether w is, up to a factor, the only combination of its constraints with Gᵀw = 0.

    If so, projecting a random perturbation of w onto that null space gives a multiple of w again.
    """
    support = w.nonzero()[0]
    perturbed = w * np.random.default_rng(0).uniform(1, 1.5, len(w))
    ratios = project_to_null_space(form.G.T, perturbed)[support] / w[support]
    return bool(np.ptp(ratios) < 1e-6 * ratios.min())


def vertex_certificate(form: Form, guess: Vector, x: Vector, deadline: float) -> Vector:
    """Find a Farkas certificate on linearly independent constraints, among those that `guess` uses.

    The caller must verify the result, which is not a certificate if the work or the time ran out.
    """
    rows = guess.nonzero()[0]
    G = csr(form.G)[rows]
    h = (form.h - form.G @ x)[rows]
    w = abs(guess[rows])

    # Each entry of Gᵀw must vanish relative to its own terms, so divide it by their total. Bounds are left
    # out of that total where possible, because they only absorb what the other constraints leave.
    is_general = np.diff(G.indptr) > 1
    terms_without_bounds = (w * is_general) @ abs(G)
    terms = np.where(terms_without_bounds > 0, terms_without_bounds, w @ abs(G))
    used = terms.nonzero()[0]
    sums = G[:, used] @ sp.diags_array(1 / terms[used])

    # A zero column, because SciPy cannot update a QR factorisation that has only one row.
    padding = sp.csr_array((len(rows), 1))
    M = sp.hstack([padding, sums, h[:, None] / -(h @ guess[rows] or -1)], format="csr")
    sizes = abs(M) @ np.ones(M.shape[1])
    weights = np.zeros(len(guess))
    weights[rows] = _nonnegative_fit(unit_rows(M), rows < form.p, deadline) / sizes
    return project_to_null_space(form.G.T, weights)


def _nonnegative_fit(M: Matrix, is_free: np.ndarray, deadline: float) -> Vector:
    """Solve uᵀM = (0, …, 0, −1) by Lawson and Hanson's method for nonnegative least squares.

    The entries of u marked `is_free` may have either sign. Here Q and R are the QR factors of the matrix
    whose columns are the chosen rows of M.
    """
    size = M.shape[1]
    target = -np.eye(1, size, size - 1)[0]
    u = np.zeros(M.shape[0])
    chosen = np.zeros(0, int)
    Q, R = np.zeros((size, 0)), np.zeros((0, 0))
    residual = target
    work = 0.0
    for _ in range(5 * size):
        # Add the row along which the residual falls fastest.
        gain = M @ residual
        gain[is_free] = abs(gain[is_free])
        gain[chosen] = 0
        best = gain.argmax()
        work += Q.size + M.nnz
        if gain[best] <= 0 or abs(residual).max() < MIN_SIZE:
            break
        if work > MAX_WORK or perf_counter() > deadline:
            break
        try:
            row = _dense_row(M, int(best))
            Q, R = qr_insert(Q, R, row, len(chosen), "col", rcond=MIN_SIZE, check_finite=False)
            Q, R, chosen = _refit(Q, R, np.append(chosen, best), u, is_free)
        except LinAlgError:
            break
        residual = target + Q @ Q[-1]
        residual -= Q @ (residual @ Q)  # a second projection removes the rounding error of the first
        if best not in chosen:
            break
    return u * (abs(u) > 10 * MIN_SIZE * abs(u).max())


def _refit(
    Q: Matrix, R: Matrix, chosen: np.ndarray, u: Vector, is_free: np.ndarray
) -> tuple[Matrix, Matrix, np.ndarray]:
    """Move u, in place, to the least-squares fit by the chosen rows, dropping any whose weight reaches 0."""
    while True:
        Q, R = Q[:, : len(chosen)], R[: len(chosen)]
        fit = solve_triangular(R, -Q[-1], check_finite=False)
        negative = ((fit < 0) & ~is_free[chosen]).nonzero()[0]
        if not len(negative):
            u[chosen] = fit
            return Q, R, chosen
        old = u[chosen]
        steps = old[negative] / (old - fit)[negative]
        first = negative[steps.argmin()]
        u[chosen] += steps.min() * (fit - old)
        u[chosen[first]] = 0
        chosen = np.delete(chosen, first)
        Q, R = qr_delete(Q, R, first, 1, "col", check_finite=False)


def _dense_row(M: Matrix, i: int) -> Vector:
    """Row i of a CSR matrix as a dense vector. This is much faster than slicing."""
    stored = slice(M.indptr[i], M.indptr[i + 1])
    row = np.zeros(M.shape[1])
    row[M.indices[stored]] = M.data[stored]
    return row
