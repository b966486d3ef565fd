"""Search for a certificate of infeasibility or unboundedness, after divergence or in a borderline case."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from qpmf.problem.matrices import Vector, csr
from qpmf.solver.progress import Progress
from qpmf.solver.setup import Setup
from qpmf.solver.standard_form import Point, make_form
from qpmf.solver.termination.borderline import may_hide_infeasibility, may_hide_unboundedness
from qpmf.solver.termination.iis import is_irreducible, vertex_certificate
from qpmf.solver.termination.infeasibility import feasibility_candidates, proves_infeasible
from qpmf.solver.termination.magnitudes import MAX_X_RATIO
from qpmf.solver.termination.optimality import is_feasible
from qpmf.solver.termination.projection import CERTIFICATE_RTOL
from qpmf.solver.termination.roundoff import HARMLESS_ROUNDOFF, ROUNDOFF
from qpmf.solver.termination.unboundedness import direction_candidates, may_be_least_squares, proves_unbounded
from qpmf.solver.vectors import norm_inf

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
    found = _solve_feasibility_problem(progress, setup, start)
    return _recession_direction(progress, setup, found, start) if isinstance(found, np.ndarray) else found


def check_borderline(progress: Progress) -> Certificate | None:
    """Search for a certificate if the point that passed the optimality test is a borderline case.

    The point stops counting as optimal if a certificate is found, or if the time runs out first.
    """
    assert progress.best
    _, point, setup = progress.best
    v = setup.clipped(point.v)
    may_be_infeasible = may_hide_infeasibility(setup, v, progress.options.atol)
    may_be_unbounded = may_hide_unboundedness(setup, v, progress.options.rtol)
    if not (may_be_infeasible or may_be_unbounded):
        return None

    x = v[: setup.form.n]
    # Start from zero, because a start at x would carry over its large rounding error.
    found = _solve_feasibility_problem(progress, setup, np.zeros(len(x)))
    certificate: Certificate | None = found if isinstance(found, Farkas) else None
    if may_be_unbounded and isinstance(found, np.ndarray):
        certificate = _recession_direction(progress, setup, found, x)
    if certificate or progress.is_out_of_time:
        progress.reject_best()
    return certificate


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


def _solve_feasibility_problem(progress: Progress, setup: Setup, start: Vector) -> Farkas | Vector | None:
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


def _recession_direction(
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
