"""Further checks of a point that has passed the optimality test, for three cases to which the test is blind.

- In a borderline case, the tolerances hide that the problem is infeasible or unbounded.
- Far along a direction in which the objective is flat, the rounding error of xᵀQx hides the duality gap.
- If Q is convex only to within the rounding of its data, the KKT conditions also hold at a saddle point.
"""

from collections.abc import Iterator
from contextlib import suppress
from itertools import product

import numpy as np
from numpy.linalg import LinAlgError

from qpmf.problem.arrays import Vector, dot, max_entry, norm_inf, times
from qpmf.problem.convexity import COMPUTED_ROUNDOFF
from qpmf.problem.summation import true_objective
from qpmf.solver.certificates import Certificate, Farkas, recession_direction, solve_feasibility_problem
from qpmf.solver.form import point_at
from qpmf.solver.kkt import SWITCHED_OFF, KKTSystem
from qpmf.solver.loop import run
from qpmf.solver.optimality import EPSILON, HARMLESS_ROUNDOFF, ROUNDOFF, is_feasible
from qpmf.solver.polishing import active_constraints, polish_from_origin
from qpmf.solver.progress import Progress, Setup, setups

MAX_SIZE_RATIO = 3  # the constraints alone explain an x of up to this many times their violation at x = 0
# The objective may loosen atol by up to this factor, which at the default atol is a millionth of the data.
MAX_ATOL_RATIO = 1e3

MAX_CANCELLATION = 100  # xᵀQx cancels if its diagonal terms are this many times larger than itself
MAX_MOVES = 5  # how often the origin may be moved

SHIFTS = (1e-4, 1e-8, 1e-12)  # a search soon finds negative curvature that is within 10⁴ times its shift
MAX_CG_STEPS = 30
MAX_DRIFT = 1e-9  # a direction keeps a constraint if it changes it by less than this fraction of its length


def check_borderline(progress: Progress) -> Certificate | None:
    """Search for a certificate if the point that passed the optimality test is a borderline case.

    The point stops counting as optimal if a certificate is found, or if the time runs out first.
    """
    assert progress.best
    _, point, setup = progress.best
    v = setup.clipped(point.v)
    may_be_infeasible = _may_hide_infeasibility(setup, v, progress.options.atol)
    may_be_unbounded = _may_hide_unboundedness(setup, v, progress.options.rtol)
    if not (may_be_infeasible or may_be_unbounded):
        return None

    x = v[: setup.form.n]
    # Start from zero, because a start at x would carry over its large rounding error.
    found = solve_feasibility_problem(progress, setup, np.zeros(len(x)))
    certificate: Certificate | None = found if isinstance(found, Farkas) else None
    if may_be_unbounded and isinstance(found, np.ndarray):
        certificate = recession_direction(progress, setup, found, x)
    if certificate or progress.is_out_of_time:
        progress.reject_best()
    return certificate


def _may_hide_infeasibility(setup: Setup, v: Vector, atol: float) -> bool:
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


def _may_hide_unboundedness(setup: Setup, v: Vector, rtol: float) -> bool:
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


def confirm_gap(progress: Progress) -> None:
    """If rounding error may hide the gap of the best point, confirm that point, improve it or reject it.

    A flat direction leaves a choice of optima, so first look for one near the origin. Failing that, move the
    origin to x, where nothing cancels, and solve again to see how much lower the objective can go.
    """
    if not _hides_gap(progress) or _replace_by_small_optimum(progress):
        return
    atol, rtol, constant = progress.tolerance
    for _ in range(MAX_MOVES):
        assert progress.best
        _, point, setup = progress.best
        x = setup.x(point.v)
        moved = setup.problem._with_origin(x)
        again = progress.for_subproblem(moved)
        run(again, setups(moved))
        if _hides_gap(again):
            _replace_by_small_optimum(again)

        d = again.best.setup.x(again.best.point.v) if again.best else np.zeros(len(x))
        change = abs(true_objective(moved.Q, moved.c, 0, d))
        size = min(abs(moved.constant), abs(moved.constant - constant))
        if change <= atol + rtol * size or not (again.best and again.is_solved):
            break
        v = setup.scaled(x + d, again.best.setup.all_multipliers(again.best.point.v[len(x) :]))
        s = np.maximum(setup.form.h - setup.form.G @ v[: len(x)], 0)[setup.form.p :]
        progress.best = progress.best._replace(point=point_at(setup.form, v, s))

    # So far from the origin, the rounding of x itself may cost more than rtol.
    if not change <= atol + (rtol + HARMLESS_ROUNDOFF) * size or progress.is_out_of_time:
        progress.reject_best()


def _replace_by_small_optimum(progress: Progress) -> bool:
    """Replace the best point by an optimum whose gap is not hidden. Return whether polishing found one."""
    assert progress.best
    nearer = progress.for_subproblem(progress.best.setup.problem)
    polish_from_origin(nearer, progress.best.setup, progress.best.point)
    if is_found := nearer.is_solved and not _hides_gap(nearer):
        progress.best = nearer.best
    return is_found


def _hides_gap(progress: Progress) -> bool:
    """Whether xᵀQx cancels at the optimum, so that its rounding error could hide a gap that matters."""
    if not (progress.best and progress.is_solved and progress.options.rtol):
        return False
    form = progress.best.setup.form
    x = progress.best.point.v[: form.n]
    terms = dot(form.Q_diagonal, x * x)
    is_harmless = ROUNDOFF * terms <= progress.allowed_gap(extra_rtol=HARMLESS_ROUNDOFF)
    return not is_harmless and terms > MAX_CANCELLATION * dot(x, times(form.Q, x))


def is_saddle(progress: Progress) -> bool:
    """Whether a direction of negative curvature leads to a feasible point that is better than the tolerance.

    The search first keeps the active constraints as they are, and then lets go of them.
    """
    assert progress.best
    _, point, setup = progress.best
    if setup.problem._factors.is_semidefinite:
        return False
    form, active = setup.form, active_constraints(point)
    gradient = times(form.Q, point.v[: form.n]) + form.c
    for held, shift in product((active, np.zeros_like(active)), SHIFTS):
        inwards = -np.append(np.zeros(form.p), active & ~held) @ form.G
        for d, curvature in _negative_curvature(setup.kkt, held, shift, inwards):
            rates = (form.G @ d)[form.p :][~held] / np.maximum(point.s[~held], 1e-300)
            for sign in (1, -1):
                step = sign / np.float64(max(max_entry(sign * rates), 1e-100))  # to the boundary
                if step * (dot(gradient, d) + step * curvature / 2) < -progress.allowed_gap():
                    return True
    return False


def _negative_curvature(
    kkt: KKTSystem, held: np.ndarray, shift: float, hint: Vector
) -> Iterator[tuple[Vector, float]]:
    """Yield directions d with dᵀQd < 0, and dᵀQd. They keep the equalities and the `held` inequalities.

    They are those of the projected conjugate gradient method, preconditioned by Q + shift·I. It starts near
    the direction `hint`, or in a random one if that is zero.
    """
    form = kkt.form
    is_kept = np.append(np.ones(form.p, bool), held)
    residual = hint + 1e-3 * np.random.default_rng(0).standard_normal(form.n)
    d, last_size = np.zeros(form.n), np.inf
    with suppress(LinAlgError):
        kkt.factor(SWITCHED_OFF * ~held, shift, 1e-3 * MAX_DRIFT)
        for _ in range(min(MAX_CG_STEPS, form.n)):
            v = kkt.solve(np.append(residual, np.zeros(len(form.h))), MAX_DRIFT * norm_inf(residual))
            projected, residual = v[: form.n], residual - v[form.n :] @ form.G
            size = residual @ projected
            d = projected + size / last_size * d
            if not norm_inf((form.G @ d)[is_kept]) < MAX_DRIFT * norm_inf(d):
                return
            Qd = times(form.Q, d)
            curvature = dot(d, Qd)
            if curvature < -COMPUTED_ROUNDOFF * dot(abs(form.Q_diagonal), d * d):
                yield d, curvature
            residual, last_size = residual - size / curvature * Qd, size
