"""The linear programs and projections that phase I and the searches for a certificate need."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from time import perf_counter

import numpy as np
import scipy.sparse as sp
from numpy.linalg import LinAlgError

from qpmf.problem.arrays import Matrix, Vector, csr, norm_inf
from qpmf.solver.form import Form, Point, make_form
from qpmf.solver.kkt import KKTSystem
from qpmf.solver.primal_dual import primal_dual

MAX_ITERATIONS = 200


def auxiliary_iterates(form: Form, deadline: float, accuracy: float = 1e-13) -> Iterator[Point]:
    """Yield the primal-dual method's iterates, until the relative error is below `accuracy` or time is up."""
    if perf_counter() > deadline:
        return
    for point, _ in islice(primal_dual(KKTSystem(form)), MAX_ITERATIONS):
        yield point
        if point.error < accuracy * max(1, abs(point.objective)) or perf_counter() > deadline:
            return


def relaxed_program(G: Matrix, h: Vector, weights: Vector, min_t: float) -> Form:
    """The linear program: minimise t over (x, t), subject to Gx ≤ h + t·weights and t ≥ min_t."""
    n = G.shape[1]
    no_Q = sp.csr_array((n + 1, n + 1))
    cost = np.append(np.zeros(n), 1)
    rows = sp.block_array([[csr(G), csr(-weights[:, None])], [None, csr(-np.ones((1, 1)))]])
    return make_form(no_Q, cost, rows, np.append(h, -min_t), 0)


def accurate_iterates(iterates: Iterator[Point], max_error: float) -> Iterator[Point]:
    """Yield the iterates that are accurate enough to tell the active constraints from the inactive ones.

    The first has an error below `max_error`, and each later one is at least ten times as accurate as the
    last. If the method stalls before it reaches `max_error`, its best iterate is yielded instead.
    """
    has_yielded = False
    best = None
    for point in iterates:
        if point.error < max_error:
            max_error = point.error / 10
            has_yielded = True
            yield point
        elif best is None or point.error < best.error:
            best = point
    if best and not has_yielded:
        yield best


# Turn an approximate certificate into an accurate one, by projecting it onto a null space.

CERTIFICATE_RTOL = 1e-13  # each sum in a certificate must vanish to this fraction of its own terms
PROJECTIONS = 5
SOLVE_RTOL = 0.01  # each projection may leave this fraction of the residual
REGULARISATION = 1e-13  # needed because the rows of M may be linearly dependent
MIN_FACTOR = 1e-3  # an entry that must shrink below this fraction of its value is set to zero


def unit_rows(M: Matrix) -> Matrix:
    """Drop the zero rows of M, and scale each other row to an l1 norm of one."""
    size = abs(M) @ np.ones(M.shape[1])
    return sp.diags_array(1 / size[size > 0]) @ M[size.nonzero()[0]]


def project_to_null_space(M: Matrix, w: Vector) -> Vector:
    """Make M w vanish by the smallest relative changes to the entries of w.

    That is, project a vector of ones onto the null space of M·diag(w), and multiply w by the resulting
    factors. An entry whose factor is negative or nearly zero becomes 0, so no entry changes its sign.
    """
    projected = w.copy()
    support = w.nonzero()[0]
    terms = unit_rows(csr(M)[:, support] @ sp.diags_array(w[support]))
    m, n = terms.shape
    if not m:
        return projected

    factors = np.ones(n)
    with suppress(LinAlgError):
        kkt = KKTSystem(make_form(sp.eye_array(n, format="csr"), factors, terms, np.zeros(m), m))
        kkt.factor(np.zeros(0), 0, REGULARISATION)
        for _ in range(PROJECTIONS):
            sums = terms @ factors
            factors = factors - kkt.solve(np.append(np.zeros(n), sums), SOLVE_RTOL * norm_inf(sums))[:n]
    projected[support] *= np.where(factors > MIN_FACTOR, factors, 0)
    return projected
