"""Detect borderline cases, in which a point passed the optimality test but there may be no optimum."""

import numpy as np
from numpy.linalg import LinAlgError

from qpmf.problem.matrices import Vector, times
from qpmf.solver.setup import Setup
from qpmf.solver.termination.optimality import EPSILON, is_feasible
from qpmf.solver.termination.roundoff import ROUNDOFF
from qpmf.solver.vectors import norm_inf

MAX_SIZE_RATIO = 3  # the constraints alone explain an x of up to this many times their violation at x = 0
# The objective may loosen atol by up to this factor, which at the default atol is a millionth of the data.
MAX_ATOL_RATIO = 1e3


def may_hide_infeasibility(setup: Setup, v: Vector, atol: float) -> bool:
    """Whether the constraints pass the test only because x is large.

    The objective can push x so far out that atol or the allowance for roundoff covers a contradiction between
    the constraints. So they are tested again, with the tolerance that their own data justify.
    """
    form, x = setup.form, v[: setup.form.n]
    min_x = form.violation_at_zero  # 0 if x = 0 is feasible
    # A violation at x = 0 may itself be only roundoff, such as a right-hand side of 0.1 + 0.2 − 0.3.
    is_only_roundoff = min_x <= ROUNDOFF * min(setup.scaling.unit_length, norm_inf(x))
    if is_only_roundoff or MAX_SIZE_RATIO * min_x >= norm_inf(x):
        return False
    return not is_feasible(
        form, setup.scaling, x, atol, MAX_ATOL_RATIO * min_x, MAX_SIZE_RATIO * min_x, min_roundoff=EPSILON
    )


def may_hide_unboundedness(setup: Setup, v: Vector, rtol: float) -> bool:
    """Whether the dual residual is large enough to hide a recession direction.

    The objective falls no faster along a recession direction than the dual residual allows. The test found
    that residual small compared with Qx, but it may not be small compared with c.
    """
    form, problem = setup.form, setup.problem
    can_lower_objective = np.where(form.c > 0, problem.lb == -np.inf, problem.ub == np.inf) & (form.c != 0)
    if not (rtol and can_lower_objective.any()):
        return False
    dual = times(form.Q, v[: form.n]) + form.c + form.G.T.dot(v[form.n :])
    allowed = rtol * norm_inf(form.c)
    return not (norm_inf(dual) <= allowed or norm_inf(_corrected_dual_residual(setup, v, dual)) <= allowed)


def _corrected_dual_residual(setup: Setup, v: Vector, dual: Vector) -> Vector:
    """The dual residual after one Newton step, which cannot remove the part along a recession direction."""
    form = setup.form
    try:
        dv = setup.kkt.backend.solve(np.append(-dual, np.zeros(len(form.h))))
    except LinAlgError:
        return dual
    dv[form.k :] = np.maximum(dv[form.k :], -v[form.k :])
    return dual + form.times_K(dv)[: form.n]
