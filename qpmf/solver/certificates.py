"""Notice that the iterates diverge, and search for a certificate of infeasibility or unboundedness.

Either kind of certificate is a vector w with M w = 0, for some matrix M made from the data. Each entry of M w
is a sum, and it must vanish relative to its own terms: |M w| ≤ CERTIFICATE_RTOL·|M||w|. The certificate is
then exact for data within a relative CERTIFICATE_RTOL of the user's, entry by entry, in any units. A bound on
‖M w‖ would not be enough: it would also declare a problem infeasible if its feasible points were all large.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from qpmf.problem.arrays import Vector, csr, dot, max_entry, norm_inf, times
from qpmf.solver.auxiliary import CERTIFICATE_RTOL
from qpmf.solver.form import Form, Point, make_form
from qpmf.solver.infeasibility import (
    feasibility_candidates,
    is_irreducible,
    proves_infeasible,
    vertex_certificate,
)
from qpmf.solver.optimality import HARMLESS_ROUNDOFF, MAX_X_RATIO, ROUNDOFF, is_feasible
from qpmf.solver.progress import Progress, Setup
from qpmf.solver.unboundedness import direction_candidates, may_be_least_squares, proves_unbounded

MAX_START_RATIO = 10  # the search starts at an x of at most this many times the violation at x = 0


class Farkas(NamedTuple):
    """A certificate of infeasibility."""

    weights: dict[str, Vector]  # the multipliers of the user's constraints: z, z_eq, z_lb and z_ub
    is_irreducible: bool


class RecessionDirection(NamedTuple):
    """A certificate of unboundedness."""

    v: Vector  # a feasible point, in scaled units
    d: Vector  # the direction, in the user's units
    is_conclusive: bool  # False if the rounding of Q may have removed the curvature that bounds the objective


Certificate = Farkas | RecessionDirection


def find_certificate(progress: Progress, setup: Setup, first_point: Point | None) -> Certificate | None:
    """Return a verified certificate, or None. Feasibility comes first, since unboundedness requires it."""
    start = first_point.v[: setup.form.n] if first_point else np.zeros(setup.form.n)
    found = solve_feasibility_problem(progress, setup, start)
    return recession_direction(progress, setup, found, start) if isinstance(found, np.ndarray) else found


def lacks_central_path(progress: Progress) -> bool:
    """Whether some slack can grow without limit at no cost, so that the barrier function has no minimum.

    That is so if the sum of the slacks is unbounded along a direction with Qd = 0 and cᵀd ≤ 0.
    """
    if not progress.best:
        return False
    form = progress.best.setup.form
    rows = sp.vstack([csr(form.G), csr(form.c[None] / (norm_inf(form.c) or 1))])
    cone = make_form(form.Q, np.ones(len(form.h)) @ form.G, rows, np.zeros(rows.shape[0]), 0)
    candidates = direction_candidates(cone, progress.deadline)
    return any(proves_unbounded(cone, d, np.zeros(form.n)) for d in candidates)


def solve_feasibility_problem(progress: Progress, setup: Setup, start: Vector) -> Farkas | Vector | None:
    """Ignore the objective, and return a Farkas certificate, a feasible x, or None if neither is found."""
    form, scaling = setup.form, setup.scaling
    min_x = form.violation_at_zero
    max_x = max(MAX_X_RATIO * min_x, HARMLESS_ROUNDOFF / ROUNDOFF * min(scaling.unit_length, min_x))
    start = start.clip(-MAX_START_RATIO * min_x, MAX_START_RATIO * min_x)

    feasible = None
    for x, w in feasibility_candidates(form, start, progress.deadline):
        if w is not None and proves_infeasible(form, w, x):
            return _reduce_to_iis(setup, w, x, progress.deadline)
        if progress.is_out_of_time:
            return None
        x = setup.clipped(x)
        if is_feasible(form, scaling, x, progress.options.atol, min_x, max_x):
            feasible = x
            if is_feasible(form, scaling, x, CERTIFICATE_RTOL, min_x, max_x):
                break  # otherwise go on, since a violation below atol may still have a certificate
    return feasible


def recession_direction(
    progress: Progress, setup: Setup, x: Vector, start: Vector
) -> RecessionDirection | None:
    """Return a verified recession direction from the feasible point x, or None.

    The objective has the same slope along such a direction from every point, but a large gradient hides that
    slope in rounding error. So the search uses whichever of three points has the smallest gradient.
    """
    form = setup.form
    base_points = (x, start, np.zeros(form.n))
    shifted = min(map(form.with_origin, base_points), key=lambda moved: norm_inf(moved.c))
    for d in direction_candidates(shifted, progress.deadline):
        if any(proves_unbounded(form, d, base) for base in base_points):
            v = np.append(x, np.zeros(len(form.h)))
            return RecessionDirection(v, d * setup.scaling.column, not may_be_least_squares(form, d))
    return None


def _reduce_to_iis(setup: Setup, w: Vector, x: Vector, deadline: float) -> Farkas:
    """Reduce the certificate w to an irreducible infeasible subsystem. If that fails, keep it whole."""
    if is_irreducible(setup.form, w):
        return Farkas(_user_weights(setup, w), is_irreducible=True)
    reduced = vertex_certificate(setup.form, w, x, deadline)
    if proves_infeasible(setup.form, reduced, x):
        return Farkas(_user_weights(setup, reduced), is_irreducible=True)
    return Farkas(_user_weights(setup, w), is_irreducible=False)


def _user_weights(setup: Setup, w: Vector) -> dict[str, Vector]:
    """The certificate for the user's constraints, normalised so that its largest weight is 1."""
    return setup.multipliers(w / norm_inf(setup.all_multipliers(w)))


# Detect early that the iterates are diverging, as they do on an infeasible or unbounded problem.

# A problem looks unbounded if a step lowers the objective by this many times more than can be explained. A
# false alarm costs about two solves, and waiting for so large a ratio costs only an iteration or two.
DIVERGENCE_RATIO = 1e3
# It looks infeasible if the feasible set is this many times further away than the length of the last step.
DISTANCE_RATIO = 10


def diverges(form: Form, before: Point, after: Point) -> bool:
    return _looks_infeasible(form, before, after) or _looks_unbounded(form, before, after)


def _looks_infeasible(form: Form, before: Point, after: Point) -> bool:
    """Whether the combined constraint zᵀ(Gx − h) ≤ 0 is violated by far more than a step could correct."""
    n = form.n
    if after.primal_residual < before.primal_residual / 2:
        return False
    violation = dot(after.v[n:], after.residual[n:]) - after.complementarity  # zᵀ(Gx − h)
    if not violation > 0:
        return False
    step = norm_inf(after.v[:n] - before.v[:n])
    return bool(violation > DISTANCE_RATIO * (1 + step) * abs(after.v[n:] @ form.G).sum())


def _looks_unbounded(form: Form, before: Point, after: Point) -> bool:
    """Whether the last step lowered the objective far more than curvature or the multipliers explain."""
    n = form.n
    if after.dual_residual < before.dual_residual / 2:
        return False
    d = after.v[:n] - before.v[:n]
    if norm_inf(d) < DIVERGENCE_RATIO:
        return False
    Qd = times(form.Q, d)
    tightening = form.G @ d
    tightening[: form.p] = abs(tightening[: form.p])
    decrease = -dot(form.c, d) - dot(before.v[:n], Qd)
    explained = np.maximum(dot(d, Qd), max_entry(tightening) * (1 + norm_inf(after.v[n:])))
    return bool(decrease > DIVERGENCE_RATIO * explained)
