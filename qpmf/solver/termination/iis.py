"""Find an irreducible infeasible subsystem (IIS): rows that no x meets, of which none can be spared.

The Farkas certificates form a polyhedron: Gᵀw = 0 and hᵀw = −1, with w ≥ 0 on the inequalities. The rows of
each of its vertices are an IIS (Gleeson and Ryan, 1990).
"""

from time import perf_counter

import numpy as np
import scipy.sparse as sp
from numpy.linalg import LinAlgError
from scipy.linalg import qr_delete, qr_insert, solve_triangular

from qpmf.problem.matrices import Matrix, Vector, csr
from qpmf.solver.standard_form import Form
from qpmf.solver.termination.projection import project_to_null_space, unit_rows

MAX_WORK = 3e8  # the sum, over the steps, of the entries in the dense factor
MIN_SIZE = 1e-15  # beside 1, of a residual or of a row's part outside the span of the others


def is_irreducible(form: Form, w: Vector) -> bool:
    """Whether w is the only way to make its rows cancel: disturbed, it is then pushed back to itself."""
    support = w.nonzero()[0]
    perturbed = w * np.random.default_rng(0).uniform(1, 1.5, len(w))
    ratios = project_to_null_space(form.G.T, perturbed)[support] / w[support]
    return bool(np.ptp(ratios) < 1e-6 * ratios.min())


def vertex_certificate(form: Form, guess: Vector, x: Vector, deadline: float) -> Vector:
    """Weights on independent rows among those of `guess`: a certificate, unless work or time ran out."""
    rows = guess.nonzero()[0]
    G = csr(form.G)[rows]
    h = (form.h - form.G @ x)[rows]
    w = abs(guess[rows])

    # Each sum must vanish beside its own terms, so they are its unit. Bounds only take what is left.
    is_general = np.diff(G.indptr) > 1
    terms_without_bounds = (w * is_general) @ abs(G)
    terms = np.where(terms_without_bounds > 0, terms_without_bounds, w @ abs(G))
    used = terms.nonzero()[0]
    sums = G[:, used] @ sp.diags_array(1 / terms[used])

    padding = sp.csr_array((len(rows), 1))  # SciPy cannot update the QR factor of a single sum
    M = sp.hstack([padding, sums, h[:, None] / -(h @ guess[rows] or -1)], format="csr")
    sizes = abs(M) @ np.ones(M.shape[1])
    weights = np.zeros(len(guess))
    weights[rows] = _nonnegative_fit(unit_rows(M), rows < form.p, deadline) / sizes
    return project_to_null_space(form.G.T, weights)


def _nonnegative_fit(M: Matrix, is_free: np.ndarray, deadline: float) -> Vector:
    """u with uᵀM = (0, …, 0, −1), positive unless free, by Lawson and Hanson's non-negative least squares.

    QR is the factorisation of the chosen rows, as columns.
    """
    size = M.shape[1]
    target = -np.eye(1, size, size - 1)[0]
    u = np.zeros(M.shape[0])
    chosen = np.zeros(0, int)
    Q, R = np.zeros((size, 0)), np.zeros((0, 0))
    residual = target
    work = 0.0
    for _ in range(5 * size):
        # Add the row that helps most.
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
    """Move u, in place, to the fit by the chosen rows. On the way, drop each row whose weight reaches 0."""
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
    """Much faster than slicing a CSR matrix."""
    stored = slice(M.indptr[i], M.indptr[i + 1])
    row = np.zeros(M.shape[1])
    row[M.indices[stored]] = M.data[stored]
    return row
