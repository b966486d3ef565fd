"""Build and solve the auxiliary problems of phase I and of the search for a certificate."""

from collections.abc import Iterator
from itertools import islice
from time import perf_counter

import numpy as np
import scipy.sparse as sp

from qpmf.problem.matrices import Matrix, Vector, csr
from qpmf.solver.kkt import KKTSystem
from qpmf.solver.primal_dual import primal_dual
from qpmf.solver.standard_form import Form, Point, make_form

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
