"""The primal-dual method: Mehrotra's predictor and corrector choose a direction, a step rule its length.

It applies Newton's method to Qx + c + Gᵀz = 0, Gx + s = h and sᵢzᵢ = r, where r = σμ and μ = sᵀz/m. The rule
sees the merit function (sᵀz + a penalty on the residuals)/r − Σ ln(sᵢzᵢ). Along a direction, that has the
same shape as the paper's θ.
"""

from time import perf_counter
from typing import NamedTuple

import numpy as np
from numpy.linalg import LinAlgError

from qpmf.majorants import sharp_step
from qpmf.problem.arrays import Vector, dot, max_entry, norm_inf, single_entries, times
from qpmf.ray import Ray
from qpmf.rules import StepRule, checked_step
from qpmf.solver.form import Form, Iterates, Point, Step, point_at
from qpmf.solver.kkt import SWITCHED_OFF, KKTSystem, require_finite
from qpmf.solver.scaling import OUTLIER_RATIO, huge_costs, likely_size_from_costs, loose_constraints

USUAL_MIN_REG = 1e-8  # the regularisation shrinks with sᵀz down to this value
MIN_REG = 1e-18  # and down to this one, if it is what keeps a residual from falling
# Regularisation or an inexact linear solve may account for this fraction of a residual or of sᵀz.
MAX_ERROR_FRACTION = 0.3
SOLVE_RTOL = 1e-3  # a linear solve may always add this fraction to the residual
MIN_SIGMA = 1e-8
BIAS_FRACTION = 0.1  # sᵀz stays above this fraction of the bias that regularisation leaves in the objective
FRACTION_TO_BOUNDARY = 0.999
MAX_CORRECTORS = 2  # the number of Gondzio's centrality correctors in one iteration
LONG_STEP = 0.9  # a direction that allows a step this long needs no centrality corrector
MAX_IDLE_STEPS = 25  # the method stalls after this many full steps without progress
PROGRESS_RATIO = 0.9  # progress means that some error falls to this fraction of its lowest value so far


class Direction(NamedTuple):
    dv: Vector  # (dx, dz)
    ray: Ray  # its y is (ds/s, dz/z)


def primal_dual(kkt: KKTSystem, rule: StepRule = sharp_step, x0: Vector | None = None) -> Iterates:
    """Yield the start, then each new point with the step that led to it, until progress stalls."""
    form = kkt.form
    try:
        origin, point = start(kkt, x0)
    except LinAlgError:
        return
    if origin is None:
        yield from _iterate(kkt, form, point, rule)
    else:
        yield from _shifted_back(_iterate(kkt, form.with_origin(origin), point, rule), form, origin)


def _shifted_back(iterates: Iterates, form: Form, origin: Vector) -> Iterates:
    """Convert iterates that are measured from `origin` into points of `form`."""
    offset = dot(origin, times(form.Q, origin) / 2 + form.c)
    for point, step in iterates:
        v = np.concatenate([origin + point.v[: form.n], point.v[form.n :]])
        moved_step = step._replace(x=origin + step.x) if step else None
        yield point._replace(v=v, objective=point.objective + offset), moved_step


def _iterate(kkt: KKTSystem, form: Form, point: Point, rule: StepRule) -> Iterates:
    yield point, None
    n, m = form.n, len(point.s)
    primal_reg, dual_reg = INITIAL_PRIMAL_REG, INITIAL_DUAL_REG
    best_errors = _errors(point)
    idle_steps = 0.0
    while idle_steps < MAX_IDLE_STEPS:
        # Factor the KKT system with W = s/z, and solve it for a direction.
        started = perf_counter()
        try:
            kkt.factor(point.s / point.v[form.k :], primal_reg, dual_reg, _imbalance(point, n))
            r, (dv, ray) = _predict_and_correct(kkt, point)
        except LinAlgError:
            return
        solved = perf_counter()

        # Step.
        alpha = min(checked_step(rule, ray), 1.0, FRACTION_TO_BOUNDARY * ray.limit) if m else 1.0
        step = Step(point.v[:n], dv[:n], r, ray, alpha, solved - started, perf_counter() - solved)
        move = alpha * dv
        previous = point
        point = point_at(form, point.v + move, point.s * (1 + alpha * ray.y[:m]))

        # Regularise less, as a proximal method of multipliers does.
        shrink = point.complementarity / previous.complementarity if previous.complementarity else 0.01
        moved = abs(move)
        primal_reg = _next_reg(kkt.primal_reg, shrink, max_entry(moved[:n]), previous.dual_residual)
        dual_reg = _next_reg(kkt.dual_reg, shrink, max_entry(moved[n:]), previous.primal_residual)
        yield point, step

        # Watch for a stall. A short step counts as a fraction of a step, so a cautious rule gets more steps.
        errors = _errors(point)
        if any(error < PROGRESS_RATIO * best for error, best in zip(errors, best_errors, strict=True)):
            best_errors = tuple(map(min, errors, best_errors))
            idle_steps = 0.0
        else:
            idle_steps += max(alpha / min(1, ray.limit), 0.01)


def _predict_and_correct(kkt: KKTSystem, point: Point) -> tuple[float, Direction]:
    """The barrier parameter r, and a direction towards s·z = r."""
    m = len(point.s)
    tolerance = _solve_tolerance(point)
    if not m:  # without inequalities this is Newton's method on linear equations
        return 0.0, Direction(kkt.solve(-point.residual, tolerance), Ray(0, 0, point.s))
    if not MIN_SIGMA * point.complementarity / m > 0:
        raise LinAlgError("the complementarity underflowed")
    products = point.s * point.v[kkt.form.k :]

    # The predictor, or affine direction, aims at s·z = 0.
    dv_affine, y_affine = _newton_step(kkt, point, 0.0, 10 * tolerance)
    second_order = products * y_affine[:m] * y_affine[m:]  # ds·dz

    # Mehrotra's σ = (μ_affine/μ)³, where μ_affine is what the predictor's longest step would leave.
    alpha_affine = 1 / max(1, max_entry(-y_affine))
    sigma = (1 - alpha_affine + alpha_affine * alpha_affine * second_order.sum() / point.complementarity) ** 3
    sigma = min(max(sigma, MIN_SIGMA, _sigma_for_bias(kkt, point, dv_affine)), 1)
    r = sigma * point.complementarity / m  # σμ

    # The corrector aims at s·z = r, and allows for the predictor's ds·dz.
    target = r - second_order
    direction = _towards(kkt, point, target, r, tolerance)

    # Gondzio's centrality correctors move the products that would block a longer step into [r/10, 10r].
    for _ in range(MAX_CORRECTORS):
        if direction.ray.limit > LONG_STEP:
            break
        longer_step = min(1, 1.5 * direction.ray.limit + 0.2)
        factors = 1 + longer_step * direction.ray.y
        trial_products = products * factors[:m] * factors[m:]
        target = target + np.maximum(trial_products.clip(r / 10, 10 * r) - trial_products, -10 * r)
        corrected = _towards(kkt, point, target, r, tolerance)
        if _usable_step(corrected.ray) <= 1.01 * _usable_step(direction.ray):
            break
        direction = corrected
    return r, direction


def _solve_tolerance(point: Point) -> float:
    """The residual that a linear solve may leave.

    That error only adds to the iterate's residual. It is harmless if it is well below that residual, or if it
    changes the objective by less than sᵀz.
    """
    by_residual = SOLVE_RTOL * max(point.dual_residual, point.primal_residual)
    by_objective = MAX_ERROR_FRACTION * point.complementarity / (1 + abs(point.v).sum())
    return max(by_residual, by_objective)


def _sigma_for_bias(kkt: KKTSystem, point: Point, dv: Vector) -> float:
    """A lower bound on σ that keeps sᵀz from falling far below the bias due to regularisation.

    A regularised step leaves the residuals δ_p·dx and δ_d·dz, which change the objective by up to `bias`. If
    sᵀz fell below that, the iterates would reach the boundary while still infeasible.
    """
    n = kkt.form.n
    weighted = abs(point.v * dv)
    bias = kkt.primal_reg * weighted[:n].sum() + kkt.dual_reg * weighted[n:].sum()
    return min(BIAS_FRACTION * bias / point.complementarity, 1 / 2)


def _towards(kkt: KKTSystem, point: Point, target: Vector, r: float, tolerance: float) -> Direction:
    """Newton's direction for s·z = target, and the merit function along it."""
    m = len(point.s)
    dv, y = _newton_step(kkt, point, target, tolerance)
    products = point.s * point.v[kkt.form.k :]
    # The residuals fall in proportion to α. Each is weighted by its multiplier, as in an l1 penalty function.
    penalty = dot(abs(point.v + dv), abs(point.residual))
    slope = dot(products / r - 1, y[:m] + y[m:]) - penalty / r
    curvature = 2 * dot(products, y[:m] * y[m:]) / r  # 2·dsᵀdz/r
    require_finite(abs(slope) + abs(curvature))
    return Direction(dv, Ray(slope, max(0, curvature), y))


def _usable_step(ray: Ray) -> float:
    """The step that a direction allows. It is the same for every rule, so that rules differ only in α."""
    return min(1, sharp_step(ray)) if ray.slope < 0 else 0


def _newton_step(
    kkt: KKTSystem, point: Point, target: Vector | float, tolerance: float
) -> tuple[Vector, Vector]:
    """Newton's step towards zero residuals and s·z = target, as dv and y = (ds/s, dz/z)."""
    k = kkt.form.k
    s, z = point.s, point.v[k:]
    # z·ds + s·dz = target − s·z gives ds, which leaves G dx − (s/z)·dz = −residual + s − target/z.
    surplus = s - target / z
    rhs = -point.residual
    rhs[k:] += surplus
    dv = kkt.solve(rhs, tolerance)
    dz_over_z = dv[k:] / z
    ds_over_s = -dz_over_z - surplus / s
    return dv, np.concatenate([ds_over_s, dz_over_z])


def _imbalance(point: Point, n: int) -> float:
    """The ratio of the primal residual's effect on the objective to that of the dual residual."""
    weighted = abs(point.v * point.residual)
    return float((weighted[n:].sum() + 1e-300) / (weighted[:n].sum() + 1e-300))


def _errors(point: Point) -> tuple[float, ...]:
    return point.dual_residual, point.primal_residual, point.objective_error


def _next_reg(reg: float, shrink: float, move: float, residual: float) -> float:
    """Shrink the regularisation with sᵀz, and further if its error, reg·move, is much of the residual."""
    shrunk = min(reg, max(reg * shrink, USUAL_MIN_REG))
    if shrunk * move > MAX_ERROR_FRACTION * residual:
        return max(shrunk / 10, MIN_REG)
    return shrunk


# The starting point of the primal-dual method, and a shift of the origin for problems far from zero.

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
