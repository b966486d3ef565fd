"""Where the primal-dual method starts, and where it puts its origin."""

import numpy as np

from qpmf.problem.matrices import Vector, single_entries
from qpmf.solver.kkt import SWITCHED_OFF, KKTSystem
from qpmf.solver.scaling.estimates import OUTLIER_RATIO, far_rows, huge_costs, likely_size_by_costs
from qpmf.solver.standard_form import Form, Point, point_at
from qpmf.solver.vectors import dot, norm_inf

FIRST_PRIMAL_REG, FIRST_DUAL_REG = 1e-6, 1e-4
MAX_ERROR_RATIO = 1e3  # a user's start with this many times the error of ours is passed over
MAX_DISTANCE = 1e3  # a problem this many times its own size from the origin gets an origin of its own


def start(kkt: KKTSystem, x0: Vector | None) -> tuple[Vector | None, Point]:
    """Mehrotra's start: treat the inequalities as least squares, then move s and z inside.

    One huge right-hand side or cost would send every s and z far out. So a row with a huge right-hand side
    starts inactive, a bound that holds back a huge cost starts active, and neither affects the other rows.

    A problem that lies far from zero gets a new origin. That is returned, with the point measured from it.
    """
    form = kkt.form
    n, p, k = form.n, form.p, form.k
    is_far = far_rows(form, likely_size_by_costs(form))
    is_inactive = is_far[p:]
    known_z = _multipliers_of_huge_costs(form, is_far)
    is_usual = ~is_inactive & (known_z == 0)
    kkt.factor(np.where(is_usual, 1, SWITCHED_OFF * is_inactive), FIRST_PRIMAL_REG, FIRST_DUAL_REG)

    def least_squares(form: Form) -> Vector:
        """Minimise the objective plus ½‖Gx − h‖² over the usual rows, for which then z = Gx − h = −s."""
        rhs = -form.g
        if known_z.any():
            rhs[:n] -= np.append(np.zeros(p), known_z) @ form.G
        rhs[k:] *= ~is_inactive
        return kkt.solve(rhs, 1e-6 * norm_inf(rhs))

    v = least_squares(form)
    origin = None
    if norm_inf(v[:n]) > MAX_DISTANCE * max(1, norm_inf(v[n:])):
        origin = v[:n]
        form = form.centred(origin)
        v = least_squares(form)
    ours = _inside(form, v, -v[k:], is_inactive, known_z)

    if x0 is not None:
        x = x0 if origin is None else x0 - origin
        s = (form.h - form.G @ x)[p:]
        theirs = _inside(form, np.concatenate([x, v[n:]]), s, is_inactive, known_z)
        if theirs.error < MAX_ERROR_RATIO * max(ours.error, 1):
            return origin, theirs
    return origin, ours


def _inside(form: Form, v: Vector, s: Vector, is_inactive: np.ndarray, known_z: Vector) -> Point:
    """The point with s and z shifted until they are positive, as Mehrotra shifts them."""
    v = v.copy()
    z = v[form.k :]  # a view
    is_active = known_z > 0
    is_usual = ~(is_inactive | is_active)
    mu = 1.0
    if is_usual.any():
        s_shifted = _positive(s[is_usual])
        z_shifted = _positive(z[is_usual])
        complementarity = dot(s_shifted, z_shifted)
        s[is_usual] = s_shifted + complementarity / 2 / z_shifted.sum()
        z[is_usual] = z_shifted + complementarity / 2 / s_shifted.sum()
        mu = complementarity / len(s_shifted)
    if not is_usual.all():  # the other rows get the same mean product sᵢzᵢ
        s[is_inactive] = abs(form.h[form.p :][is_inactive]) + 1
        z[is_inactive] = mu / s[is_inactive]
        z[is_active] = known_z[is_active]
        s[is_active] = mu / known_z[is_active]
    return point_at(form, v, s)


def _positive(w: Vector) -> Vector:
    return w + max(-1.5 * w.min(), 0) + 1e-4


def _multipliers_of_huge_costs(form: Form, is_far: np.ndarray) -> Vector:
    """For each inequality, the multiplier that it would have as a bound that holds back a huge cost, or 0."""
    z = np.zeros(len(form.h))
    is_huge = huge_costs(form.c)
    if is_huge.any():
        rows, j, entries = single_entries(form.G)
        holds = is_huge[j] & ~is_far[rows] & (form.c[j] * entries < 0)
        # Otherwise the curvature stops the variable before its bound does.
        holds &= abs(form.c[j]) > OUTLIER_RATIO * abs(form.Q_diagonal[j] * form.h[rows])
        _, first = np.unique(j[holds], return_index=True)  # one bound for each variable
        z[rows[holds][first]] = (-form.c[j] / entries)[holds][first]  # from cⱼ + entry·z = 0
    return z[form.p :]
