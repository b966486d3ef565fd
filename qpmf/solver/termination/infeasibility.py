"""Farkas certificates: weights w, nonnegative on the inequalities, with Gᵀw = 0 and hᵀw < 0.

Adding up the constraints Gx ≤ h with such weights gives 0 ≤ hᵀw, so no x satisfies them all.
"""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from qpmf.problem.matrices import Vector, csr, single_entries
from qpmf.solver.auxiliary import accurate_iterates, auxiliary_iterates, relaxed_program
from qpmf.solver.standard_form import Form
from qpmf.solver.termination.iis import vertex_certificate
from qpmf.solver.termination.projection import CERTIFICATE_RTOL, project_to_null_space
from qpmf.solver.termination.roundoff import HARMLESS_ROUNDOFF, NORMWISE_ROUNDOFF, ROUNDOFF
from qpmf.solver.vectors import max_entry

MAX_ROUNDS = 3  # the search is repeated up to this many times, each on a finer scale
FIRST_ACCURACY = 1e-4  # an iterate of the search becomes a candidate once its error is below this
LAST_ACCURACY = 1e-15  # the search ends at this error, since a violation may be barely above roundoff
INACTIVE_WEIGHT = 1e-20  # admits a constraint to a certificate without letting it affect the scaling
Candidate = tuple[Vector, Vector | None]  # a possibly feasible x, and a possible Farkas certificate


def proves_infeasible(form: Form, w: Vector, x: Vector) -> bool:
    """Whether w is a Farkas certificate, with hᵀw negative by more than the rounding error near x."""
    abs_G = abs(form.G)
    sums = abs(w @ form.G)
    sums_vanish = (sums <= CERTIFICATE_RTOL * (abs(w) @ abs_G)).all()

    Gx_terms = abs_G @ abs(x)
    normwise = min(NORMWISE_ROUNDOFF * max_entry(Gx_terms), HARMLESS_ROUNDOFF)  # as in roundoff.py
    roundoff = abs(w) @ (ROUNDOFF / 2 * (abs(form.h) + Gx_terms) + normwise) + sums @ abs(x)
    return bool((w[form.p :] >= 0).all() and sums_vanish and form.h @ w < -roundoff)


def feasibility_candidates(form: Form, start: Vector, deadline: float) -> Iterator[Candidate]:
    """Yield increasingly accurate candidates, until the caller accepts one and stops asking.

    Each round moves the origin to where the last one ended, and so sees the violations on a finer scale.
    """
    origin = start
    for _ in range(MAX_ROUNDS):
        x = origin
        for x, w in _one_round(form, origin, deadline):
            yield x, w
        if np.array_equal(x, origin):
            return
        origin = x


def _one_round(form: Form, origin: Vector, deadline: float) -> Iterator[Candidate]:
    """Minimise the largest violation t. If it stays positive, the multipliers are a Farkas certificate."""
    moved = form.with_origin(origin)
    h, unit = moved.h, moved.violation_at_zero
    if not unit > 0:
        yield origin, None
        return

    seems_infeasible = False
    program = _min_violation_program(form, h / unit)
    for point in accurate_iterates(auxiliary_iterates(program, deadline, LAST_ACCURACY), FIRST_ACCURACY):
        x = origin + unit * point.v[: form.n]
        t = point.v[form.n]
        z = point.v[form.n + 1 : -1]  # the last multiplier is that of t ≥ 0
        is_active = z * t > point.s[:-1]
        seems_infeasible = t > point.objective_error
        yield x, project_to_null_space(form.G.T, _weights(form, z * is_active)) if seems_infeasible else None

    # This is reached only if the caller has rejected every candidate so far.
    if seems_infeasible:
        for w in _with_inactive_constraints(form, x, z, is_active, deadline):
            yield x, w


def _with_inactive_constraints(
    form: Form, x: Vector, z: Vector, is_active: np.ndarray, deadline: float
) -> Iterator[Vector]:
    """Yield candidate certificates that also use constraints which did not look active."""
    yield vertex_certificate(form, _weights(form, z * np.where(is_active, 1, INACTIVE_WEIGHT)), x, deadline)
    yield vertex_certificate(form, _weights(form, z), x, deadline)

    # Let each bound cancel what is left of its variable's entry of Gᵀw.
    w = _weights(form, z * is_active)
    bounds, j, entries = single_entries(form.G)
    w[bounds] += np.maximum(-(w @ form.G)[j] / entries, 0)
    yield w

    # A free variable has no bound to do that, so adjust the weights of all the constraints.
    yield project_to_null_space(form.G.T, _weights(form, z))


def _min_violation_program(form: Form, h: Vector) -> Form:
    """Minimise t ≥ 0 over (x, t), subject to Gx ≤ h + t. Each equality becomes two inequalities."""
    G = csr(form.G)
    both_sides = np.concatenate([h, -h[: form.p]])
    return relaxed_program(sp.vstack([G, -G[: form.p]]), both_sides, np.ones(len(both_sides)), min_t=0)


def _weights(form: Form, z: Vector) -> Vector:
    """Convert the multipliers of `_min_violation_program` into one weight for each row of G."""
    p, m = form.p, len(form.h)
    return np.concatenate([z[:p] - z[m:], z[p:m]])
