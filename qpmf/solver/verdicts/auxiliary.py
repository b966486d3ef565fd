"""Auxiliary problems about the feasible set, solved by the primal-dual method."""

from collections import deque
from collections.abc import Iterator
from itertools import islice
from time import perf_counter

import numpy as np
import scipy.sparse as sp

from qpmf.problem.matrices import Matrix, Vector, csr
from qpmf.solver.kkt import KKTSystem
from qpmf.solver.primal_dual import primal_dual
from qpmf.solver.scaling import equilibrate
from qpmf.solver.standard_form import Form, Point, stored_form

MAX_ITERATIONS = 200


def points(form: Form, deadline: float, accuracy: float = 1e-13) -> Iterator[Point]:
    """The iterates of the primal-dual method, up to the first whose objective is known to `accuracy`."""
    if perf_counter() > deadline:
        return
    for point, _ in islice(primal_dual(KKTSystem(form)), MAX_ITERATIONS):
        yield point
        if point.error < accuracy * max(1, abs(point.objective)) or perf_counter() > deadline:
            return


def least_violation(form: Form) -> Form:
    """Minimise t ≥ 0 over (x, t), with each side of each row loosened by t.

    If the least t is positive, the multipliers prove that no x is feasible.
    """
    G, h = csr(form.G), np.concatenate([form.h, -form.h[: form.p]])
    return _loosened(sp.vstack([G, -G[: form.p]]), h, np.ones(len(h)), 0)


def _loosened(G: Matrix, h: Vector, give: Vector, least: float) -> Form:
    """Minimise t over (x, t), subject to G x ≤ h + t·give and t ≥ least."""
    n = G.shape[1]
    rows = sp.block_array([[csr(G), csr(-give[:, None])], [None, csr(-np.ones((1, 1)))]])
    return stored_form(sp.csr_array((n + 1, n + 1)), np.append(np.zeros(n), 1), rows, np.append(h, -least), 0)


def interior_point(form: Form, deadline: float) -> Vector | None:
    """The point of least norm whose slacks are all at least 1, or failing that any strictly feasible one."""
    n = form.n
    if not len(form.h):
        return np.zeros(n)
    least_norm = stored_form(sp.eye_array(n, format="csr"), np.zeros(n), form.G, form.h - 1, 0)
    nearest, scaling = equilibrate(least_norm)
    for point in deque(points(nearest, deadline, 1e-10), maxlen=1):  # the last iterate, if there is one
        x = point.v[:n] * scaling.column
        if (form.h - form.G @ x).min() > 0.5:
            return x
    scaled, scaling = equilibrate(form)
    for point in points(_loosened(scaled.G, scaled.h, np.maximum(-scaled.h, 0) + 1, -1), deadline):
        x = point.v[:n] * scaling.column
        rounding = 1e-13 * (abs(form.G) @ abs(x) + scaling.row**-1)
        if point.v[n] < 0 and (form.h - form.G @ x > rounding).all():
            return x
    return None
