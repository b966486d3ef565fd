"""Farkas certificates: weights w, nonnegative on the inequalities, with Gᵀw = 0 and hᵀw < 0.

Adding up the constraints Gx ≤ h with such weights gives 0 ≤ hᵀw, so no x satisfies them all.
"""

from collections.abc import Iterator
from time import perf_counter

import numpy as np
import scipy.sparse as sp
from numpy.linalg import LinAlgError
from scipy.linalg import qr_delete, qr_insert, solve_triangular

from qpmf.problem.arrays import Matrix, Vector, csr, max_entry, single_entries
from qpmf.solver.auxiliary import (
    CERTIFICATE_RTOL,
    accurate_iterates,
    auxiliary_iterates,
    project_to_null_space,
    relaxed_program,
    unit_rows,
)
from qpmf.solver.form import Form
from qpmf.solver.optimality import HARMLESS_ROUNDOFF, NORMWISE_ROUNDOFF, ROUNDOFF

MAX_ROUNDS = 3  # the search is repeated up to this many times, each on a finer scale
FIRST_ACCURACY = 1e-4  # an iterate of the search becomes a candidate once its error is below this
LAST_ACCURACY = 1e-15  # the search ends at this error, since a violation may be barely above roundoff
INACTIVE_WEIGHT = 1e-20  # admits a constraint to a certificate without letting it affect the scaling
Candidate = tuple[Vector, Vector | None]  # a possibly feasible x, and a possible Farkas certificate


def proves_infeasible(form: Form, w: Vector, x: Vector) -> bool:
    """Whether w is a Farkas certificate, with hᵀw negative by more than the rounding error near x."""
    abs_G = abs(form.G)
    sums = abs(w @ form.G)
    sums_vanish = (sums <= CERTIFICATE_RTOL * (abs(w) @ abs_G)).all()

    Gx_terms = abs_G @ abs(x)
    normwise = min(NORMWISE_ROUNDOFF * max_entry(Gx_terms), HARMLESS_ROUNDOFF)  # as in `roundoff_allowance`
    roundoff = abs(w) @ (ROUNDOFF / 2 * (abs(form.h) + Gx_terms) + normwise) + sums @ abs(x)
    return bool((w[form.p :] >= 0).all() and sums_vanish and form.h @ w < -roundoff)


def feasibility_candidates(form: Form, start: Vector, deadline: float) -> Iterator[Candidate]:
    """Yield increasingly accurate candidates, until the caller accepts one and stops asking.

    Each round moves the origin to where the last one ended, and so sees the violations on a finer scale.
    """
    origin = start
    for _ in range(MAX_ROUNDS):
        x = origin
        for x, w in _one_round(form, origin, deadline):
            yield x, w
        if np.array_equal(x, origin):
            return
        origin = x


def _one_round(form: Form, origin: Vector, deadline: float) -> Iterator[Candidate]:
    """Minimise the largest violation t. If it stays positive, the multipliers are a Farkas certificate."""
    moved = form.with_origin(origin)
    h, unit = moved.h, moved.violation_at_zero
    if not unit > 0:
        yield origin, None
        return

    seems_infeasible = False
    program = _min_violation_program(form, h / unit)
    for point in accurate_iterates(auxiliary_iterates(program, deadline, LAST_ACCURACY), FIRST_ACCURACY):
        x = origin + unit * point.v[: form.n]
        t = point.v[form.n]
        z = point.v[form.n + 1 : -1]  # the last multiplier is that of t ≥ 0
        is_active = z * t > point.s[:-1]
        seems_infeasible = t > point.objective_error
        yield x, project_to_null_space(form.G.T, _weights(form, z * is_active)) if seems_infeasible else None

    # This is reached only if the caller has rejected every candidate so far.
    if seems_infeasible:
        for w in _with_inactive_constraints(form, x, z, is_active, deadline):
            yield x, w


def _with_inactive_constraints(
    form: Form, x: Vector, z: Vector, is_active: np.ndarray, deadline: float
) -> Iterator[Vector]:
    """Yield candidate certificates that also use constraints which did not look active."""
    yield vertex_certificate(form, _weights(form, z * np.where(is_active, 1, INACTIVE_WEIGHT)), x, deadline)
    yield vertex_certificate(form, _weights(form, z), x, deadline)

    # Let each bound cancel what is left of its variable's entry of Gᵀw.
    w = _weights(form, z * is_active)
    bounds, j, entries = single_entries(form.G)
    w[bounds] += np.maximum(-(w @ form.G)[j] / entries, 0)
    yield w

    # A free variable has no bound to do that, so adjust the weights of all the constraints.
    yield project_to_null_space(form.G.T, _weights(form, z))


def _min_violation_program(form: Form, h: Vector) -> Form:
    """Minimise t ≥ 0 over (x, t), subject to Gx ≤ h + t. Each equality becomes two inequalities."""
    G = csr(form.G)
    both_sides = np.concatenate([h, -h[: form.p]])
    return relaxed_program(sp.vstack([G, -G[: form.p]]), both_sides, np.ones(len(both_sides)), min_t=0)


def _weights(form: Form, z: Vector) -> Vector:
    """Convert the multipliers of `_min_violation_program` into one weight for each row of G."""
    p, m = form.p, len(form.h)
    return np.concatenate([z[:p] - z[m:], z[p:m]])


# Find an irreducible infeasible subsystem (IIS).
#
# An IIS is a set of constraints that cannot all hold, but can if any one of them is removed. The Farkas
# certificates form a polyhedron: Gᵀw = 0 and hᵀw = −1, with w ≥ 0 on the inequalities. At each of its
# vertices, the constraints with a nonzero weight are an IIS (Gleeson and Ryan, 1990).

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
