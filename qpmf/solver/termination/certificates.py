"""When a method diverges or stalls, look for a certificate that the problem has no optimum."""

from typing import NamedTuple

import numpy as np

from qpmf.problem.matrices import Vector
from qpmf.solver.progress import Progress
from qpmf.solver.setup import Setup
from qpmf.solver.standard_form import Point
from qpmf.solver.termination.borderline import may_hide_conflict, may_hide_ray
from qpmf.solver.termination.iis import is_irreducible, vertex
from qpmf.solver.termination.infeasibility import feasibility_guesses, proves_infeasible
from qpmf.solver.termination.magnitudes import REACH_RATIO
from qpmf.solver.termination.optimality import meets_the_rows
from qpmf.solver.termination.projection import CERTIFICATE_RTOL
from qpmf.solver.termination.roundoff import HARMLESS, ROUNDING
from qpmf.solver.termination.unboundedness import direction_guesses, proves_unbounded
from qpmf.solver.vectors import norm_inf

MAX_START_RATIO = 10  # the search starts within this many times the least size of a feasible x


class Farkas(NamedTuple):
    weights: dict[str, Vector]  # on the user's constraints, by kind
    is_irreducible: bool


class UnboundedDirection(NamedTuple):
    v: Vector  # a feasible point of the form
    d: Vector  # in the user's units


Certificate = Farkas | UnboundedDirection


def find_certificate(progress: Progress, setup: Setup, first_point: Point | None) -> Certificate | None:
    """A certificate that has been checked, or None. Only a problem with a feasible point can be unbounded."""
    start = first_point.v[: setup.form.n] if first_point else np.zeros(setup.form.n)
    found = _judge_rows(progress, setup, start)
    return _ray_from(progress, setup, found, start) if isinstance(found, np.ndarray) else found


def confirm(progress: Progress) -> Certificate | None:
    """Search after all, if there is a doubt about the point that passed the test.

    The pass is withdrawn if a certificate is found, or if the time runs out first.
    """
    assert progress.best
    _, point, setup = progress.best
    v = setup.clipped(point.v)
    doubts_rows = may_hide_conflict(setup, v, progress.options.atol)
    doubts_slope = may_hide_ray(setup, v, progress.options.rtol)
    if not (doubts_rows or doubts_slope):
        return None

    x = v[: setup.form.n]
    found = _judge_rows(progress, setup, np.zeros(len(x)))  # a start at x would bring its rounding along
    certificate: Certificate | None = found if isinstance(found, Farkas) else None
    if doubts_slope and isinstance(found, np.ndarray):
        certificate = _ray_from(progress, setup, found, x)
    if certificate or progress.is_late:
        progress.withdraw_pass()
    return certificate


def _judge_rows(progress: Progress, setup: Setup, start: Vector) -> Farkas | Vector | None:
    """Without the objective: a conflict, a feasible x, or None if neither is found."""
    form, scaling = setup.form, setup.scaling
    least_x = form.violation_at_zero
    most_x = max(REACH_RATIO * least_x, HARMLESS / ROUNDING * min(scaling.one, least_x))
    start = start.clip(-MAX_START_RATIO * least_x, MAX_START_RATIO * least_x)

    feasible = None
    for x, w in feasibility_guesses(form, start, progress.deadline):
        if w is not None and proves_infeasible(form, w, x):
            return _reduced(setup, w, x, progress.deadline)
        if progress.is_late:
            return None
        x = setup.clipped(x)
        if meets_the_rows(form, scaling, x, progress.options.atol, least_x, most_x):
            feasible = x
            if meets_the_rows(form, scaling, x, CERTIFICATE_RTOL, least_x, most_x):
                break  # otherwise a violation below atol may yet be proved
    return feasible


def _ray_from(progress: Progress, setup: Setup, x: Vector, start: Vector) -> UnboundedDirection | None:
    """A ray has the same slope at every point, but a large gradient hides it. So look from several."""
    form = setup.form
    viewpoints = (x, start, np.zeros(form.n))
    clearest = min(map(form.centred, viewpoints), key=lambda moved: norm_inf(moved.c))
    for d in direction_guesses(clearest, progress.deadline):
        if any(proves_unbounded(form, d, viewpoint) for viewpoint in viewpoints):
            return UnboundedDirection(np.append(x, np.zeros(len(form.h))), d * setup.scaling.column)
    return None


def _reduced(setup: Setup, w: Vector, x: Vector, deadline: float) -> Farkas:
    """The certificate on an irreducible infeasible subsystem of w's rows, or failing that on them all."""
    if is_irreducible(setup.form, w):
        return Farkas(_as_the_users(setup, w), is_irreducible=True)
    fewer = vertex(setup.form, w, x, deadline)
    if proves_infeasible(setup.form, fewer, x):
        return Farkas(_as_the_users(setup, fewer), is_irreducible=True)
    return Farkas(_as_the_users(setup, w), is_irreducible=False)


def _as_the_users(setup: Setup, w: Vector) -> dict[str, Vector]:
    """With 1 as the largest weight."""
    return setup.multipliers(w / norm_inf(setup.all_multipliers(w)))
