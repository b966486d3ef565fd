"""Detect early that the iterates are diverging, as they do on an infeasible or unbounded problem."""

import numpy as np

from qpmf.problem.matrices import times
from qpmf.solver.standard_form import Form, Point
from qpmf.solver.vectors import dot, max_entry, norm_inf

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
