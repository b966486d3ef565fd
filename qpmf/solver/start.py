"""The starting point of the primal-dual method, and a shift of the origin for problems far from zero."""

import numpy as np

from qpmf.problem.matrices import Vector, single_entries
from qpmf.solver.kkt import SWITCHED_OFF, KKTSystem
from qpmf.solver.scaling.estimates import OUTLIER_RATIO, huge_costs, likely_size_from_costs, loose_constraints
from qpmf.solver.standard_form import Form, Point, point_at
from qpmf.solver.vectors import dot, norm_inf

INITIAL_PRIMAL_REG, INITIAL_DUAL_REG = 1e-6, 1e-4
MAX_ERROR_RATIO = 1e3  # the user's x0 is ignored if its error is this many times that of the default start
MAX_DISTANCE = 1e3  # the origin is moved if x is this many times larger than its slacks and multipliers


def start(kkt: KKTSystem, x0: Vector | None) -> tuple[Vector | None, Point]:
    """Mehrotra's starting point: treat the inequalities as least squares, then make s and z positive.

    A single huge right-hand side or cost would make every entry of s and z huge. So a constraint with a huge
    right-hand side starts inactive, and a bound that stops a variable with a huge cost starts active. Neither
    affects the other constraints, which are called ordinary below.

    Return a new origin, or None if the problem does not lie far from zero, and the starting point measured
    from that origin.
    """
    form = kkt.form
    n, p, k = form.n, form.p, form.k
    is_loose = loose_constraints(form, likely_size_from_costs(form))
    is_inactive = is_loose[p:]
    known_z = _multipliers_of_huge_costs(form, is_loose)
    is_ordinary = ~is_inactive & (known_z == 0)
    kkt.factor(np.where(is_ordinary, 1, SWITCHED_OFF * is_inactive), INITIAL_PRIMAL_REG, INITIAL_DUAL_REG)

    def least_squares(form: Form) -> Vector:
        """Minimise the objective plus ½‖Gx − h‖² over the ordinary constraints, where z = Gx − h = −s."""
        rhs = -form.g
        if known_z.any():
            rhs[:n] -= np.append(np.zeros(p), known_z) @ form.G
        rhs[k:] *= ~is_inactive
        return kkt.solve(rhs, 1e-6 * norm_inf(rhs))

    v = least_squares(form)
    origin = None
    if norm_inf(v[:n]) > MAX_DISTANCE * max(1, norm_inf(v[n:])):
        origin = v[:n]
        form = form.with_origin(origin)
        v = least_squares(form)
    default = _shifted_inside(form, v, -v[k:], is_inactive, known_z)

    if x0 is not None:
        x = x0 if origin is None else x0 - origin
        s = (form.h - form.G @ x)[p:]
        given = _shifted_inside(form, np.concatenate([x, v[n:]]), s, is_inactive, known_z)
        if given.error < MAX_ERROR_RATIO * max(default.error, 1):
            return origin, given
    return origin, default


def _shifted_inside(form: Form, v: Vector, s: Vector, is_inactive: np.ndarray, known_z: Vector) -> Point:
    """Shift s and z until they are positive, by Mehrotra's heuristic, and return the point."""
    v = v.copy()
    z = v[form.k :]  # a view
    is_active = known_z > 0
    is_ordinary = ~(is_inactive | is_active)
    mu = 1.0
    if is_ordinary.any():
        s_shifted = _positive(s[is_ordinary])
        z_shifted = _positive(z[is_ordinary])
        complementarity = dot(s_shifted, z_shifted)
        s[is_ordinary] = s_shifted + complementarity / 2 / z_shifted.sum()
        z[is_ordinary] = z_shifted + complementarity / 2 / s_shifted.sum()
        mu = complementarity / len(s_shifted)
    if not is_ordinary.all():  # the other constraints get the same mean product sᵢzᵢ
        s[is_inactive] = abs(form.h[form.p :][is_inactive]) + 1
        z[is_inactive] = mu / s[is_inactive]
        z[is_active] = known_z[is_active]
        s[is_active] = mu / known_z[is_active]
    return point_at(form, v, s)


def _positive(w: Vector) -> Vector:
    return w + max(-1.5 * w.min(), 0) + 1e-4


def _multipliers_of_huge_costs(form: Form, is_loose: np.ndarray) -> Vector:
    """Estimate the multiplier of each bound that stops a variable with a huge cost. The others get 0."""
    z = np.zeros(len(form.h))
    is_huge = huge_costs(form.c)
    if is_huge.any():
        rows, j, entries = single_entries(form.G)
        is_binding = is_huge[j] & ~is_loose[rows] & (form.c[j] * entries < 0)
        # The curvature must be too weak to stop the variable before it reaches its bound.
        is_binding &= abs(form.c[j]) > OUTLIER_RATIO * abs(form.Q_diagonal[j] * form.h[rows])
        _, first = np.unique(j[is_binding], return_index=True)  # one bound for each variable
        z[rows[is_binding][first]] = (-form.c[j] / entries)[is_binding][first]  # from cⱼ + entry·z = 0
    return z[form.p :]
