"""Where the primal-dual method starts, and where it puts its origin."""

import numpy as np

from qpmf.problem.matrices import Vector, single_entries
from qpmf.solver.kkt import SWITCHED_OFF, KKTSystem
from qpmf.solver.scaling import far_rows, heavy_costs, size_by_costs
from qpmf.solver.standard_form import Form, Point, point_at
from qpmf.solver.vectors import JUMP, dot, norm_inf

FIRST_PRIMAL_REG, FIRST_DUAL_REG = 1e-6, 1e-4  # regularisation at the start
WORSE = 1e3  # a user's start with this many times the error of ours is passed over
REMOTE = 1e3  # a problem this many times its own size from the origin gets an origin of its own


def start(kkt: KKTSystem, x0: Vector | None) -> tuple[Vector | None, Point]:
    """Mehrotra's start: treat the inequalities as least squares, then move s and z inside.

    One huge limit or price would send every s and z far out. Such a row starts as what it is likely to
    end as, slack or tight, and has no say in the rest. A remote problem gets an origin, which is
    returned with the point as measured from there.
    """
    form, n, p = kkt.form, kkt.form.n, kkt.form.p
    far = far_rows(form.h, p, size_by_costs(form.c, form.Q_diagonal, norm_inf(form.Q_diagonal)))
    slack, prices = far[p:], _heavy_prices(form, far)
    usual = ~slack & (prices == 0)
    kkt.factor(np.where(usual, 1, SWITCHED_OFF * slack), FIRST_PRIMAL_REG, FIRST_DUAL_REG)

    def least_squares(form: Form) -> Vector:
        rhs = -form.g
        if prices.any():
            rhs[:n] -= np.append(np.zeros(p), prices) @ form.G
        rhs[form.k :] *= ~slack
        return kkt.solve(rhs, 1e-6 * norm_inf(rhs))

    v, centre = least_squares(form), None
    if norm_inf(v[:n]) > REMOTE * max(1, norm_inf(v[n:])):
        centre = v[:n]
        form = form.centred(centre)
        v = least_squares(form)
    z = v[form.k :]
    ours = _inside(form, v, -z, slack, prices)
    if x0 is not None:
        x = x0 if centre is None else x0 - centre
        theirs = _inside(form, np.concatenate([x, v[n:]]), (form.h - form.G @ x)[p:], slack, prices)
        if theirs.error < WORSE * max(ours.error, 1):
            return centre, theirs
    return centre, ours


def _inside(form: Form, v: Vector, s: Vector, slack: np.ndarray, prices: Vector) -> Point:
    """The point with positive s and z. A slack or priced row gets the others' mean product."""
    v, priced, r = v.copy(), prices > 0, 1.0
    z, usual = v[form.k :], ~(slack | priced)
    if usual.any():
        s_in, z_in = (w + max(-1.5 * w.min(), 0) + 1e-4 for w in (s[usual], z[usual]))
        gap = dot(s_in, z_in)
        s[usual], z[usual], r = s_in + gap / 2 / z_in.sum(), z_in + gap / 2 / s_in.sum(), gap / len(s_in)
    if not usual.all():
        s[slack] = abs(form.h[form.p :][slack]) + 1
        z[slack], z[priced], s[priced] = r / s[slack], prices[priced], r / prices[priced]
    return point_at(form, v, s)


def _heavy_prices(form: Form, far: np.ndarray) -> Vector:
    """For each inequality, the multiplier that it would have as a bound that holds back a huge cost, or 0."""
    heavy, prices = heavy_costs(form.c), np.zeros(len(form.h))
    if heavy.any():
        rows, j, entries = single_entries(form.G)
        held = heavy[j] & ~far[rows] & (form.c[j] * entries < 0)
        held &= abs(form.c[j]) > JUMP * abs(form.Q_diagonal[j] * form.h[rows])  # or curvature holds it first
        _, first = np.unique(j[held], return_index=True)
        prices[rows[held][first]] = (-form.c[j] / entries)[held][first]
    return prices[form.p :]
