"""When a method diverges or stalls, look for a certificate that the problem has no optimum."""

from typing import NamedTuple

import numpy as np

from qpmf.problem.matrices import Vector
from qpmf.solver.progress import Progress
from qpmf.solver.setup import Setup
from qpmf.solver.standard_form import Point
from qpmf.solver.termination.borderline import may_hide_infeasibility, may_hide_unboundedness
from qpmf.solver.termination.iis import is_irreducible, vertex_certificate
from qpmf.solver.termination.infeasibility import feasibility_candidates, proves_infeasible
from qpmf.solver.termination.magnitudes import MAX_X_RATIO
from qpmf.solver.termination.optimality import is_feasible
from qpmf.solver.termination.projection import CERTIFICATE_RTOL
from qpmf.solver.termination.roundoff import HARMLESS_ROUNDOFF, ROUNDOFF
from qpmf.solver.termination.unboundedness import direction_candidates, proves_unbounded
from qpmf.solver.vectors import norm_inf

MAX_START_RATIO = 10  # the search starts within this many times the least size of a feasible x


class Farkas(NamedTuple):
    weights: dict[str, Vector]  # on the user's constraints, by kind
    is_irreducible: bool


class RecessionDirection(NamedTuple):
    v: Vector  # a feasible point of the form
    d: Vector  # in the user's units


Certificate = Farkas | RecessionDirection


def find_certificate(progress: Progress, setup: Setup, first_point: Point | None) -> Certificate | None:
    """A certificate that has been checked, or None. Only a problem with a feasible point can be unbounded."""
    start = first_point.v[: setup.form.n] if first_point else np.zeros(setup.form.n)
    found = _solve_feasibility_problem(progress, setup, start)
    return (
        _find_recession_direction(progress, setup, found, start) if isinstance(found, np.ndarray) else found
    )


def check_borderline(progress: Progress) -> Certificate | None:
    """Search after all, if there is a doubt about the point that passed the test.

    The pass is withdrawn if a certificate is found, or if the time runs out first.
    """
    assert progress.best
    _, point, setup = progress.best
    v = setup.clipped(point.v)
    may_be_infeasible = may_hide_infeasibility(setup, v, progress.options.atol)
    may_be_unbounded = may_hide_unboundedness(setup, v, progress.options.rtol)
    if not (may_be_infeasible or may_be_unbounded):
        return None

    x = v[: setup.form.n]
    found = _solve_feasibility_problem(
        progress, setup, np.zeros(len(x))
    )  # a start at x would bring its rounding along
    certificate: Certificate | None = found if isinstance(found, Farkas) else None
    if may_be_unbounded and isinstance(found, np.ndarray):
        certificate = _find_recession_direction(progress, setup, found, x)
    if certificate or progress.is_out_of_time:
        progress.reject_best()
    return certificate


def _solve_feasibility_problem(progress: Progress, setup: Setup, start: Vector) -> Farkas | Vector | None:
    """Without the objective: a conflict, a feasible x, or None if neither is found."""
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
                break  # otherwise a violation below atol may yet be proved
    return feasible


def _find_recession_direction(
    progress: Progress, setup: Setup, x: Vector, start: Vector
) -> RecessionDirection | None:
    """A ray has the same slope at every point, but a large gradient hides it. So look from several."""
    form = setup.form
    base_points = (x, start, np.zeros(form.n))
    shifted = min(map(form.with_origin, base_points), key=lambda moved: norm_inf(moved.c))
    for d in direction_candidates(shifted, progress.deadline):
        if any(proves_unbounded(form, d, base) for base in base_points):
            return RecessionDirection(np.append(x, np.zeros(len(form.h))), d * setup.scaling.column)
    return None


def _reduce_to_iis(setup: Setup, w: Vector, x: Vector, deadline: float) -> Farkas:
    """The certificate on an irreducible infeasible subsystem of w's rows, or failing that on them all."""
    if is_irreducible(setup.form, w):
        return Farkas(_user_weights(setup, w), is_irreducible=True)
    reduced = vertex_certificate(setup.form, w, x, deadline)
    if proves_infeasible(setup.form, reduced, x):
        return Farkas(_user_weights(setup, reduced), is_irreducible=True)
    return Farkas(_user_weights(setup, w), is_irreducible=False)


def _user_weights(setup: Setup, w: Vector) -> dict[str, Vector]:
    """With 1 as the largest weight."""
    return setup.multipliers(w / norm_inf(setup.all_multipliers(w)))
