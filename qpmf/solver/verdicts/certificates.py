"""Find and check proofs that a problem is infeasible or unbounded.

A proof is a vector w for which some sums M w vanish. Each sum must vanish relative to its own terms, so
the proof is exact for data within `EXACT` of the user's, entry by entry, in any units. A bound on ‖M w‖
would not do: it also condemns a feasible problem whose points are all large.
"""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from qpmf.problem.matrices import Matrix, Vector, csr, row_indices, single_entries
from qpmf.solver.scaling.sizes import violation_at_zero
from qpmf.solver.standard_form import SMALL_ORDER, Form, Point, stored_form
from qpmf.solver.vectors import highest, norm_inf
from qpmf.solver.verdicts.auxiliary import least_violation, points
from qpmf.solver.verdicts.cancellation import cancel, unit_rows
from qpmf.solver.verdicts.conflict import vertex
from qpmf.solver.verdicts.rounding import HARMLESS_RESIDUAL, NORMWISE_SHARE, ROUNDING

EXACT = 1e-13
# A ray must fall by this share of its terms, because a Q that is singular only to rounding, like Example
# 4.4's, has directions that fall a little and then rise.
RAY_MARGIN = 1e-7
ROUNDS = 3  # of a search, each on a finer scale
CONFLICT_FROM, RAY_FROM = 1e-4, 1e-6  # the errors from which an auxiliary program's iterates are worth a try
CONFLICT_ACCURACY = 1e-15  # a conflict may be as small as rounding allows
FAINT_SAY = 1e-20  # the weight of rows that are let into a proof, but do not set the units of its sums
STRAY = 100  # an entry of a ray within this many times the program's error is taken for zero


def proves_infeasible(form: Form, w: Vector, x: Vector) -> bool:
    """Farkas: adding the rows with weights w gives 0 ≤ hᵀw, which is negative by more than rounding at x."""
    sizes = abs(form.G)
    left, terms, rows = abs(w @ form.G), abs(w) @ sizes, sizes @ abs(x)
    passed_on = min(NORMWISE_SHARE * ROUNDING * highest(rows), HARMLESS_RESIDUAL)
    rounding = abs(w) @ (ROUNDING / 2 * (abs(form.h) + rows) + passed_on) + left @ abs(x)
    return bool((w[form.p :] >= 0).all() and (left <= EXACT * terms).all() and form.h @ w < -rounding)


def proves_unbounded(form: Form, d: Vector, x: Vector) -> bool:
    """Along d no row tightens, Q has no curvature, and the objective falls from x."""
    drift, Q_sizes, gradient = form.G @ d, abs(form.Q), form.c + form.Q @ x
    drift[: form.p] = abs(drift[: form.p])
    forces = min(abs(gradient) @ abs(d), abs(form.c) @ abs(d))  # the slope is the same from x and from 0
    margin = RAY_MARGIN * forces + ROUNDING / 2 * (Q_sizes @ abs(x) + abs(form.c)) @ abs(d)
    return bool(
        (drift <= EXACT * (abs(form.G) @ abs(d))).all()
        and (abs(form.Q @ d) <= EXACT * (Q_sizes @ abs(d))).all()
        and gradient @ d < -margin
        and _is_flat(form.Q, d)
    )


def _is_flat(Q: Matrix, d: Vector) -> bool:
    """Whether dᵀQd is no more than the rounding of Q's entries adds up to. A ridge is more."""
    Q = csr(Q)
    terms = Q.data.astype(np.longdouble) * d[row_indices(Q)] * d[Q.indices]
    return bool(terms.sum() <= 2 * np.finfo(float).eps * np.sqrt((terms * terms).sum()))


def feasibility_evidence(form: Form, x: Vector, deadline: float) -> Iterator[tuple[Vector, Vector | None]]:
    """Yield ever better guesses at a feasible point, and at weights that prove there is none.

    Each round starts where the last one ended, and so looks at the violations on a finer scale.
    """
    centre = x
    for _ in range(ROUNDS):
        for x, w in _least_violation_round(form, centre, deadline):
            yield x, w
        if np.array_equal(x, centre):
            return
        centre = x


def _least_violation_round(
    form: Form, centre: Vector, deadline: float
) -> Iterator[tuple[Vector, Vector | None]]:
    n, p, m = form.n, form.p, len(form.h)

    def weights(z: Vector) -> Vector:  # each equality stands in the program twice
        return np.concatenate([z[:p] - z[m:], z[p:m]])

    h, seems_infeasible = form.h - form.G @ centre, False
    unit = violation_at_zero(h, p)
    if not unit > 0:
        yield centre, None
        return
    program = least_violation(form.with_vectors(form.c, h / unit))
    for point in _late(points(program, deadline, CONFLICT_ACCURACY), CONFLICT_FROM):
        x, t, z = centre + unit * point.v[:n], point.v[n], point.v[n + 1 : -1]
        tight, seems_infeasible = z * t > point.s[:-1], t > point.objective_error
        yield x, cancel(form.G.T, weights(z * tight)) if seems_infeasible else None
    if not seems_infeasible:
        return

    # The caller has rejected every candidate, so the proof needs rows that did not look tight.
    for say in (FAINT_SAY, 1):
        yield x, vertex(form, weights(z * np.where(tight, 1, say)), x, deadline)
    w, (bounds, j, entries) = weights(z * tight), single_entries(form.G)
    w[bounds] += np.maximum(-(w @ form.G)[j] / entries, 0)  # a bound takes up what is left of its sum
    yield x, w
    yield x, cancel(form.G.T, weights(z))  # a free variable has no bound, so let every row help


def descent_rays(form: Form, deadline: float) -> Iterator[Vector]:
    """Yield ever better guesses at a ray, from: minimise cᵀd with Qd = 0, Gd ≤ 0 and |d| ≤ 1."""
    is_large_and_dense = (
        isinstance(form.Q, np.ndarray) and form.n > SMALL_ORDER
    )  # its factor may have far fewer rows
    flat = unit_rows(csr(form.Q_pivoted.T if is_large_and_dense else form.Q))
    rows, p = sp.vstack([flat, csr(form.G)], format="csr"), flat.shape[0] + form.p
    guesses = []
    for d in _cone_rays(rows, p, form.c / (norm_inf(form.c) or 1), deadline):
        yield d
        guesses.append(d)
    for d in guesses[-1:]:  # the caller has rejected them all
        yield from _completed(rows, p, d, deadline, ROUNDS)


def _cone_rays(rows: Matrix, p: int, cost: Vector, deadline: float) -> Iterator[Vector]:
    """Guesses at a d with costᵀd < 0 and rows·d ≤ 0, where the first p rows are equalities."""
    m, n = rows.shape
    identity = sp.eye_array(n, format="csr")
    boxed = sp.vstack([rows, identity, -identity], format="csr")
    cone = stored_form(sp.csr_array((n, n)), cost, boxed, np.repeat([0.0, 1.0], [m, 2 * n]), p)
    for point in _late(points(cone, deadline), RAY_FROM):
        if point.objective < -point.objective_error:
            tight = np.concatenate([np.ones(p, bool), point.v[n + p : n + m] > point.s[: m - p]])
            d = point.v[:n]
            moving = abs(d) > max(STRAY * point.objective_error, ROUNDING) * norm_inf(d)
            d = d * moving
            yield cancel(rows[tight.nonzero()[0]], d)
            terms = abs(rows) @ abs(d)
            if (faint := tight & (terms > 0) & (terms < EXACT * norm_inf(d))).any():  # left to `_completed`
                yield cancel(rows[(tight & ~faint).nonzero()[0]], d)


def _completed(rows: Matrix, p: int, d: Vector, deadline: float, rounds: int) -> Iterator[Vector]:
    """Guesses at d with the tiny entries that it lacks.

    A coefficient such as sin π = 10⁻¹⁶ makes a row drift by less than the search can see, and the variables
    that stand still must move as little to make up for it. That is the same search, on a finer scale: the
    drift is one more column, which must have a positive weight.
    """
    drift, terms = rows @ d, abs(rows) @ abs(d)
    drift *= abs(drift) > EXACT * terms
    unit, still = max(norm_inf(drift[:p]), highest(drift)), np.flatnonzero(d == 0)
    if not (rounds and len(still) and 0 < unit < RAY_FROM * norm_inf(d)):
        return
    # A row with larger terms loses such moves in its rounding, and a slacker one does not feel them.
    feeling = np.flatnonzero((EXACT * terms < unit) & (drift > -unit / RAY_FROM))
    finer = sp.hstack([rows[feeling][:, still], drift[feeling, None] / unit], format="csr")
    cost = -np.eye(1, len(still) + 1, len(still))[0]
    guesses = []
    for moves in _cone_rays(finer, int((feeling < p).sum()), cost, deadline):
        if moves[-1] > 0:
            guesses.append(d.copy())
            guesses[-1][still] = unit * moves[:-1] / moves[-1]
            yield guesses[-1]
    for guess in guesses[-1:]:
        yield from _completed(rows, p, guess, deadline, rounds - 1)


def _late(iterates: Iterator[Point], threshold: float) -> Iterator[Point]:
    """Iterates accurate enough to tell active rows from the rest, each ten times better than the last.

    If the method stalls before the first of them, its best iterate has to do.
    """
    early: list[Point] | None = []
    for point in iterates:
        if point.error < threshold:
            threshold, early = point.error / 10, None
            yield point
        elif early is not None:
            early = [min([*early, point], key=lambda point: point.error)]
    yield from early or ()
