"""Certificates of unboundedness: recession directions d with Qd = 0 and cᵀd < 0.

A move along a recession direction keeps the equalities and reduces no slack, so x stays feasible.
"""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from qpmf.problem.arrays import Matrix, Vector, csr, max_entry, norm_inf, row_indices
from qpmf.problem.summation import accurate_residual
from qpmf.ray import norm
from qpmf.solver.auxiliary import (
    CERTIFICATE_RTOL,
    accurate_iterates,
    auxiliary_iterates,
    project_to_null_space,
    unit_rows,
)
from qpmf.solver.form import SMALL_ORDER, Form, make_form
from qpmf.solver.optimality import ROUNDOFF

# The slope must be negative by at least this fraction of its terms. A Q that is singular only to within
# rounding, like that of Example 4.4, has directions along which the objective falls a little and then rises.
MIN_RELATIVE_SLOPE = 1e-7
EXACTLY_FLAT = (
    1e-7  # rounding leaves a curvature this far below its usual error only if Q is exactly singular
)
MAX_ROUNDS = 3  # the search for tiny entries is repeated up to this many times, each on a finer scale
FIRST_ACCURACY = 1e-6  # an iterate of the search becomes a candidate once its error is below this
MIN_ENTRY_RATIO = 100  # an entry of d below this many times the search's error is set to zero


def proves_unbounded(form: Form, d: Vector, x: Vector) -> bool:
    """Whether no constraint tightens along d, Q has no curvature along d, and the objective falls from x."""
    tightening = form.G @ d
    tightening[: form.p] = abs(tightening[: form.p])
    stays_feasible = (tightening <= CERTIFICATE_RTOL * (abs(form.G) @ abs(d))).all()

    abs_Q = abs(form.Q)
    Qd_vanishes = (abs(form.Q @ d) <= CERTIFICATE_RTOL * (abs_Q @ abs(d))).all()

    gradient = form.c + form.Q @ x
    slope_terms = min(abs(gradient) @ abs(d), abs(form.c) @ abs(d))  # the slope is the same at x and at 0
    margin = MIN_RELATIVE_SLOPE * slope_terms + ROUNDOFF / 2 * (abs_Q @ abs(x) + abs(form.c)) @ abs(d)
    return bool(
        stays_feasible and Qd_vanishes and gradient @ d < -margin and _relative_curvature(form.Q, d) <= 1
    )


def may_be_least_squares(form: Form, d: Vector) -> bool:
    """Whether a sum of squares could fall like this along d, its curvature having been lost to rounding.

    That needs a slope that is tiny compared with c, and a Q that is nearly flat along d but not exactly so.
    """
    is_steep = form.c @ d < -MIN_RELATIVE_SLOPE * (abs(form.c) @ abs(d))
    return not is_steep and abs(_relative_curvature(form.Q, d)) > EXACTLY_FLAT


def _relative_curvature(Q: Matrix, d: Vector) -> float:
    """dᵀQd, divided by the most that the rounding of Q's entries could explain. A ridge makes it exceed 1."""
    Q = csr(Q)
    terms = Q.data * d[row_indices(Q)] * d[Q.indices]
    curvature = -d @ accurate_residual(Q, d, np.zeros(len(d)))
    return float(curvature / (2 * np.finfo(float).eps * norm(terms) or 1))


def direction_candidates(form: Form, deadline: float) -> Iterator[Vector]:
    """Yield increasingly accurate candidates for d, until the caller accepts one and stops asking."""
    if isinstance(form.Q, np.ndarray) and form.n > SMALL_ORDER:
        # With Q = LLᵀ, the equations Lᵀd = 0 are equivalent to Qd = 0, and may be far fewer.
        Q_rows = unit_rows(csr(form.Q_pivoted.T))
    else:
        Q_rows = unit_rows(csr(form.Q))
    rows = sp.vstack([Q_rows, csr(form.G)], format="csr")
    p = Q_rows.shape[0] + form.p

    d = None
    for d in _descent_directions(rows, p, form.c / (norm_inf(form.c) or 1), deadline):
        yield d
    if d is not None:  # the caller has rejected them all
        yield from _with_tiny_entries(rows, p, d, deadline, MAX_ROUNDS)


def _descent_directions(rows: Matrix, p: int, cost: Vector, deadline: float) -> Iterator[Vector]:
    """Yield candidates from the linear program: minimise costᵀd subject to rows·d ≤ 0 and |d| ≤ 1.

    The first p rows are equalities.
    """
    m, n = rows.shape
    identity = sp.eye_array(n, format="csr")
    boxed = sp.vstack([rows, identity, -identity], format="csr")
    program = make_form(sp.csr_array((n, n)), cost, boxed, np.repeat([0.0, 1.0], [m, 2 * n]), p)
    last_sizes = np.zeros(n)
    for point in accurate_iterates(auxiliary_iterates(program, deadline), FIRST_ACCURACY):
        if not point.objective < -point.objective_error:
            continue
        is_active = np.concatenate([np.ones(p, bool), point.v[n + p : n + m] > point.s[: m - p]])
        sizes = abs(point.v[:n])
        is_nonzero = sizes > max(MIN_ENTRY_RATIO * point.objective_error, ROUNDOFF) * max_entry(sizes)
        d = point.v[:n] * is_nonzero
        yield project_to_null_space(rows[is_active.nonzero()[0]], d)

        # Tapia's indicator: a true nonzero entry converges, while one that is only error keeps shrinking.
        is_vanishing = is_nonzero & (sizes < last_sizes / 2)
        last_sizes = sizes
        if is_vanishing.any():
            yield project_to_null_space(rows[is_active.nonzero()[0]], d * ~is_vanishing)

        # Rows with only tiny terms are left to `_with_tiny_entries`.
        terms = abs(rows) @ abs(d)
        is_tiny = is_active & (terms > 0) & (terms < CERTIFICATE_RTOL * norm_inf(d))
        if is_tiny.any():
            yield project_to_null_space(rows[(is_active & ~is_tiny).nonzero()[0]], d)


def _with_tiny_entries(rows: Matrix, p: int, d: Vector, deadline: float, rounds: int) -> Iterator[Vector]:
    """Yield candidates that add to d the tiny entries that it lacks.

    A coefficient such as the computed sin π ≈ 10⁻¹⁶ makes a constraint tighten along d by less than the
    search can resolve. The entries of d that are zero must then take equally tiny values to compensate. They
    are found by the same search on a finer scale, with the tightening as one more column, whose weight must
    be positive.
    """
    terms = abs(rows) @ abs(d)
    tightening = rows @ d
    tightening *= abs(tightening) > CERTIFICATE_RTOL * terms
    unit = max(norm_inf(tightening[:p]), max_entry(tightening))
    zero_entries = np.flatnonzero(d == 0)
    if not (rounds and len(zero_entries) and 0 < unit < FIRST_ACCURACY * norm_inf(d)):
        return

    # Leave out the rows whose rounding error exceeds such tiny moves, and those too slack to be affected.
    affected = np.flatnonzero((CERTIFICATE_RTOL * terms < unit) & (tightening > -unit / FIRST_ACCURACY))
    finer = sp.hstack([rows[affected][:, zero_entries], tightening[affected, None] / unit], format="csr")
    cost = -np.append(np.zeros(len(zero_entries)), 1)
    guess = None
    for moves in _descent_directions(finer, int((affected < p).sum()), cost, deadline):
        if moves[-1] > 0:
            guess = d.copy()
            guess[zero_entries] = unit * moves[:-1] / moves[-1]
            yield guess
    if guess is not None:
        yield from _with_tiny_entries(rows, p, guess, deadline, rounds - 1)
