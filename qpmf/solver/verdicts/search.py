"""When a method diverges or stalls, look for a certificate that the problem has no optimum."""

from typing import NamedTuple

import numpy as np

from qpmf.problem.matrices import Vector
from qpmf.solver.progress import Progress
from qpmf.solver.setup import Setup
from qpmf.solver.standard_form import Point
from qpmf.solver.vectors import norm_inf
from qpmf.solver.verdicts.cancellation import CERTIFICATE_RTOL
from qpmf.solver.verdicts.iis import is_irreducible, vertex
from qpmf.solver.verdicts.infeasibility import feasibility_guesses, proves_infeasible
from qpmf.solver.verdicts.optimality import Tolerance, errors
from qpmf.solver.verdicts.unboundedness import direction_guesses, proves_unbounded

FEASIBILITY_RTOL = 1e-8  # for the point that a direction of unboundedness starts from, whatever the user's is
MOST_START_RATIO = 10  # the search starts within this many times the size that the data suggest for x


class Farkas(NamedTuple):
    weights: dict[str, Vector]  # on the user's constraints, by kind
    is_irreducible: bool


class UnboundedDirection(NamedTuple):
    v: Vector  # a feasible point of the form
    d: Vector  # in the user's units


Certificate = Farkas | UnboundedDirection


def find_certificate(progress: Progress, setup: Setup, first_point: Point | None) -> Certificate | None:
    """A certificate that has been checked, or None. Only a problem with a feasible point can be unbounded."""
    form = setup.form
    most_x = MOST_START_RATIO * setup.scaling.x_size
    start = first_point.v[: form.n].clip(-most_x, most_x) if first_point else np.zeros(form.n)

    feasible = None
    for x, w in feasibility_guesses(form, start, progress.deadline):
        if w is not None and proves_infeasible(form, w, x):
            return _reduced(setup, w, x, progress.deadline)
        if progress.is_late:
            return None
        v = setup.clipped(np.append(x, np.zeros(len(form.h))))
        if _is_feasible(setup, v, progress.options.atol):
            feasible = v
            if _is_feasible(setup, v, CERTIFICATE_RTOL):  # otherwise a violation below atol may yet be proved
                break
    if feasible is None:
        return None

    for d in direction_guesses(form.centred(feasible[: form.n]), progress.deadline):
        if proves_unbounded(form, d, feasible[: form.n]):
            return UnboundedDirection(feasible, d * setup.scaling.column)
    return None


def _is_feasible(setup: Setup, v: Vector, atol: float) -> bool:
    return errors(setup.form, setup.scaling, v, Tolerance(atol, FEASIBILITY_RTOL, 0)).feasibility <= 1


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
