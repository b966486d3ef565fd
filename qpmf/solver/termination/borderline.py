"""Whether a point that passed the test did so on allowances in which a certificate could hide."""

import numpy as np
from numpy.linalg import LinAlgError

from qpmf.problem.matrices import Vector
from qpmf.solver.setup import Setup
from qpmf.solver.termination.optimality import EPSILON, is_feasible
from qpmf.solver.termination.roundoff import ROUNDOFF
from qpmf.solver.vectors import norm_inf, times

MAX_SIZE_RATIO = 3  # the rows alone account for an x of this many times their violation at zero
MAX_ATOL_RATIO = 1e3  # the objective may loosen atol this much: at the default, to a millionth of the data


def may_hide_infeasibility(setup: Setup, v: Vector, atol: float) -> bool:
    """The objective can push x so far out that atol or rounding covers any contradiction in the rows."""
    form, x = setup.form, v[: setup.form.n]
    min_x = form.violation_at_zero  # which is 0 if x = 0 is feasible
    is_only_roundoff = min_x <= ROUNDOFF * min(
        setup.scaling.unit_length, norm_inf(x)
    )  # as 0.1 + 0.2 − 0.3 is
    if is_only_roundoff or MAX_SIZE_RATIO * min_x >= norm_inf(x):
        return False
    return not is_feasible(
        form, setup.scaling, x, atol, MAX_ATOL_RATIO * min_x, MAX_SIZE_RATIO * min_x, min_roundoff=EPSILON
    )


def may_hide_unboundedness(setup: Setup, v: Vector, rtol: float) -> bool:
    """No ray is steeper than the dual residual. That was small beside Qx, but it may not be beside c."""
    form, problem = setup.form, setup.problem
    can_lower_objective = np.where(form.c > 0, problem.lb == -np.inf, problem.ub == np.inf) & (form.c != 0)
    if not (rtol and can_lower_objective.any()):
        return False
    dual = times(form.Q, v[: form.n]) + form.c + form.G.T.dot(v[form.n :])
    allowed = rtol * norm_inf(form.c)
    return not (norm_inf(dual) <= allowed or norm_inf(_corrected_dual_residual(setup, v, dual)) <= allowed)


def _corrected_dual_residual(setup: Setup, v: Vector, dual: Vector) -> Vector:
    """What Newton's step leaves of the dual residual. No change to x or z removes the part along a ray."""
    form = setup.form
    try:
        dv = setup.kkt.backend.solve(np.append(-dual, np.zeros(len(form.h))))
    except LinAlgError:
        return dual
    dv[form.k :] = np.maximum(dv[form.k :], -v[form.k :])
    return dual + form.times_K(dv)[: form.n]
