"""Notice early that the iterates are heading for a certificate, not for an optimum."""

import numpy as np

from qpmf.solver.standard_form import Form, Point
from qpmf.solver.vectors import dot, highest, norm_inf, times

# A false alarm costs about two solves, and waiting for this ratio costs an iteration or two.
ALARM_RATIO = 1e3
FAR_RATIO = 10  # the same for the distance to the feasible set, over the last step


def diverges(form: Form, before: Point, after: Point) -> bool:
    return _feasible_set_is_far(form, before, after) or _runs_away(form, before, after)


def _feasible_set_is_far(form: Form, before: Point, after: Point) -> bool:
    """The rows, added with weights z, are violated at x, and no move much like the last would mend that."""
    n = form.n
    if after.primal_residual < before.primal_residual / 2:
        return False
    violation = dot(after.v[n:], after.residual[n:]) - after.complementarity  # zᵀ(Gx − h)
    if not violation > 0:
        return False
    step = norm_inf(after.v[:n] - before.v[:n])
    return bool(violation > FAR_RATIO * (1 + step) * abs(after.v[n:] @ form.G).sum())


def _runs_away(form: Form, before: Point, after: Point) -> bool:
    """The last step lowered the objective far more than its curvature or the rows' multipliers allow."""
    n = form.n
    if after.dual_residual < before.dual_residual / 2:
        return False
    d = after.v[:n] - before.v[:n]
    if norm_inf(d) < ALARM_RATIO:
        return False
    Qd = times(form.Q, d)
    drift = form.G @ d
    drift[: form.p] = abs(drift[: form.p])
    gain = -dot(form.c, d) - dot(before.v[:n], Qd)
    explained = np.maximum(dot(d, Qd), highest(drift) * (1 + norm_inf(after.v[n:])))
    return bool(gain > ALARM_RATIO * explained)
