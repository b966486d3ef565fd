"""Phase I: a strictly feasible start for the barrier method."""

import numpy as np
import scipy.sparse as sp

from qpmf.problem import Problem
from qpmf.problem.matrices import Vector
from qpmf.solver.auxiliary import auxiliary_iterates, relaxed_program
from qpmf.solver.scaling import equilibrate
from qpmf.solver.standard_form import Form, make_form, standard_form


def interior_point(problem: Problem, deadline: float) -> Vector | None:
    """Find a strictly feasible point, or return None if there is none or the time runs out.

    If possible, it is the point of least norm whose slacks are all at least 1.
    """
    form, _ = standard_form(problem)
    if not len(form.h):
        return np.zeros(form.n)
    x = _with_unit_slacks(form, deadline)
    return _with_any_slacks(form, deadline) if x is None else x


def require_interior(problem: Problem, x0: Vector) -> None:
    """Raise a ValueError unless x0 satisfies every inequality and bound strictly."""
    slacks = {"A x − b": problem.A @ x0 - problem.b, "x − lb": x0 - problem.lb, "ub − x": problem.ub - x0}
    for name, s in slacks.items():
        if (s <= 0).any():
            i = np.argmax(s <= 0)
            raise ValueError(f"x0 is not strictly feasible: entry {i} of {name} is {s[i]:.3g}, not > 0")


def _with_unit_slacks(form: Form, deadline: float) -> Vector | None:
    """Minimise ½‖x‖² subject to Gx ≤ h − 1."""
    identity = sp.eye_array(form.n, format="csr")
    least_norm, scaling = equilibrate(make_form(identity, np.zeros(form.n), form.G, form.h - 1, 0))
    x = None
    for point in auxiliary_iterates(least_norm, deadline, 1e-10):
        x = point.v[: form.n] * scaling.column
    return x if x is not None and (form.h - form.G @ x).min() > 0.5 else None


def _with_any_slacks(form: Form, deadline: float) -> Vector | None:
    """Relax every constraint in proportion to t, and minimise t until it is negative."""
    scaled, scaling = equilibrate(form)
    weights = np.maximum(-scaled.h, 0) + 1
    for point in auxiliary_iterates(relaxed_program(scaled.G, scaled.h, weights, min_t=-1), deadline):
        x = point.v[: form.n] * scaling.column
        t = point.v[form.n]
        roundoff = 1e-13 * (abs(form.G) @ abs(x) + scaling.row**-1)
        if t < 0 and (form.h - form.G @ x > roundoff).all():
            return x
    return None
