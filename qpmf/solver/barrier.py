"""The method of `qpmf.paper`, with scaling, any KKT back end, and safeguards against rounding error."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from time import perf_counter

import numpy as np
import scipy.sparse as sp
from numpy.linalg import LinAlgError

from qpmf import paper
from qpmf.problem import Problem
from qpmf.problem.arrays import Vector, dot, norm_inf, slacks, times
from qpmf.ray import Ray
from qpmf.rules import StepRule, checked_step
from qpmf.solver.auxiliary import auxiliary_iterates, relaxed_program
from qpmf.solver.form import Form, Iterates, Point, Step, make_form, point_at, standard_form
from qpmf.solver.kkt import MIN_EFFECTIVE_REG, KKTSystem, require_finite
from qpmf.solver.scaling import equilibrate

MAX_NOISY_STEPS = 10  # the method stalls after this many consecutive steps that rounding error dominates
MAX_IDLE_STEPS = 100  # or after this many steps at one r, in which q_r/r falls by less than MIN_DECREASE
MIN_DECREASE = 1e-4
MIN_RELATIVE_GAP = 1e-17  # a gap below this fraction of the objective's terms is only rounding error
MIN_GAP = 1e-40  # stops r from falling for ever when all the objective's terms are zero
MAX_MISMATCH = 0.1  # Newton's direction has θ′(0) = −θ″(0), and a larger relative mismatch means noise
SOLVE_RTOL = 1e-4  # the tolerance of a linear solve, relative to the smallest slack


@dataclass(frozen=True)
class Schedule:
    """How the barrier method chooses and lowers the barrier parameter r.

    The method takes Newton steps on q_r(x) = q(x) − r·Σ ln sᵢ, where q is the objective and s holds the
    slacks of the m inequalities and bounds. It lowers r whenever x is centred, that is, near the minimiser of
    q_r. Our copy of the paper does not give these settings, so the defaults are our own.

    Args:
        r0: The first value of r, a positive number. The default, None, means `max(1, |q(x₀)|/m)`, where x₀
            is the starting point.
        reduction: The factor by which r is multiplied at a centred point, strictly between 0 and 1. The
            default is 0.1.
        centring: A point counts as centred if −θ′(0), the squared Newton decrement of q_r/r, is below this
            positive number. The default is 0.25. With `math.inf`, r falls at every iteration until m·r is
            within the tolerance, and then stays there until ‖y‖ < 1. If a run with `centring` above 1 stalls,
            `qpmf.solve` starts again with the default schedule.

    Raises:
        ValueError: If an argument is outside its range.

    Example:
        >>> import math
        >>> import qpmf
        >>> halving = qpmf.Schedule(r0=8, reduction=0.5, centring=math.inf)
        >>> solution = qpmf.solve(qpmf.example("4.3", m=3), method="barrier", schedule=halving)
        >>> [float(row.r) for row in solution.trace[:4]]
        [8.0, 4.0, 2.0, 1.0]
    """

    r0: float | None = None
    reduction: float = paper.REDUCTION
    centring: float = paper.CENTRING

    def __post_init__(self) -> None:
        paper.check_settings(**vars(self))


def barrier(
    kkt: KKTSystem,
    rule: StepRule,
    schedule: Schedule,
    cost_scale: float,
    gap_tolerance: Callable[[float], float],
    x: Vector,
) -> Iterates:
    """Yield the start x, then for each step the best primal-dual point that it gives, until progress stalls.

    `cost_scale` is the ratio of the user's objective to the scaled one. `gap_tolerance` takes the size of the
    objective, and returns the duality gap that is allowed.
    """
    form = kkt.form
    m, G_absolute = max(len(form.h), 1), abs(form.G)
    first_objective = dot(x, times(form.Q, x) / 2 + form.c)
    r = (schedule.r0 or max(1, abs(first_objective) * cost_scale / m)) / cost_scale
    point = _with_central_multipliers(form, x, form.h - form.G @ x, r)
    yield point, None

    noisy_steps = idle_steps = 0
    lowest = math.inf  # the lowest value of q_r/r at the current r
    while noisy_steps < MAX_NOISY_STEPS and idle_steps < MAX_IDLE_STEPS and point.s.min(initial=1) > 0:
        # Newton's direction, and the rule's step along it.
        started = perf_counter()
        try:
            dv, ray = _direction(kkt, point, r)
        except LinAlgError:
            return
        solved = perf_counter()
        alpha = checked_step(rule, ray)
        step = Step(x, dv[: form.n], r, ray, alpha, solved - started, perf_counter() - solved)
        noisy_steps = noisy_steps + 1 if _is_noisy(form, point, ray, m * r) else 0

        # Lower r, if the point was centred.
        feasible_pair = None
        if -ray.slope < schedule.centring:
            if ray.norm < 1:
                # Now x + d and z + dz = r(1 − y)/s are primal and dual feasible, with a gap of at most m·r.
                feasible_pair = point_at(form, point.v + dv, point.s * (1 + ray.y))
            size_of_q = dot(x, times(form.Q, x)) / 2 + abs(dot(form.c, x))
            r = paper.reduced_r(r, ray, schedule.reduction, gap_tolerance(size_of_q))

        # Move.
        x = x + alpha * step.d
        s = slacks(form.G, G_absolute, -form.h, -x, carried=point.s * (1 + alpha * ray.y))  # h − Gx
        point = _with_central_multipliers(form, x, s, r)
        yield feasible_pair or point, step._replace(bounds_gap=feasible_pair is not None)

        # Measure progress by q_r itself. If the directions are inaccurate, θ can predict a decrease at every
        # step of a cycle.
        barrier_value = point.objective / r - np.log(s).sum()
        if r < step.r or barrier_value < lowest - MIN_DECREASE:
            lowest, idle_steps = barrier_value, 0
        else:
            idle_steps += 1


def _with_central_multipliers(form: Form, x: Vector, s: Vector, r: float) -> Point:
    """Pair x with the multipliers z = r/s, for which the dual residual is the gradient of q_r."""
    return point_at(form, np.concatenate([x, r / s]), s)


def _direction(kkt: KKTSystem, point: Point, r: float) -> tuple[Vector, Ray]:
    """Solve the paper's system (3): with W = s²/r, eliminating dz leaves the Hessian of q_r."""
    form = kkt.form
    kkt.factor(point.s * point.s / r, MIN_EFFECTIVE_REG, 0)
    gradient = point.residual[: form.n]
    rhs = -point.residual
    rhs[form.n :] = 0
    dv = kkt.solve(rhs, SOLVE_RTOL * point.s.min(initial=1e-6 * norm_inf(gradient)))

    d = dv[: form.n]
    y = -(form.G @ d) / point.s
    slope = dot(gradient, d) / r
    curvature = dot(d, times(form.Q, d)) / r
    require_finite(abs(slope) + abs(curvature) + norm_inf(y))
    return dv, Ray(slope, max(0, curvature), y)


def _is_noisy(form: Form, point: Point, ray: Ray, gap: float) -> bool:
    """Whether rounding error exceeds the duality gap, or the slope disagrees with the paper's Lemma 2."""
    x = point.v[: form.n]
    roundoff = MIN_RELATIVE_GAP * (abs(point.objective) + dot(form.Q_diagonal, x * x)) + MIN_GAP
    second_derivative = ray.curvature + ray.norm**2
    return roundoff > gap or abs(ray.slope + second_derivative) > MAX_MISMATCH * (1 + second_derivative)


# Phase I: a strictly feasible start for the barrier method.


def interior_point(problem: Problem, deadline: float) -> Vector | None:
    """Find a strictly feasible point, or return None if there is none or the time runs out.

    If possible, it is the point of least norm whose slacks are all at least 1.
    """
    form, _ = standard_form(problem)
    if not len(form.h):
        return np.zeros(form.n)
    x = _with_unit_slacks(form, deadline)
    return _with_any_slacks(form, deadline) if x is None else x


def require_interior(problem: Problem, x0: Vector) -> None:
    """Raise a ValueError unless x0 satisfies every inequality and bound strictly."""
    slacks = {"A x − b": problem.A @ x0 - problem.b, "x − lb": x0 - problem.lb, "ub − x": problem.ub - x0}
    for name, s in slacks.items():
        if (s <= 0).any():
            i = np.argmax(s <= 0)
            raise ValueError(f"x0 is not strictly feasible: entry {i} of {name} is {s[i]:.3g}, not > 0")


def _with_unit_slacks(form: Form, deadline: float) -> Vector | None:
    """Minimise ½‖x‖² subject to Gx ≤ h − 1."""
    identity = sp.eye_array(form.n, format="csr")
    least_norm, scaling = equilibrate(make_form(identity, np.zeros(form.n), form.G, form.h - 1, 0))
    x = None
    for point in auxiliary_iterates(least_norm, deadline, 1e-10):
        x = point.v[: form.n] * scaling.column
    return x if x is not None and (form.h - form.G @ x).min() > 0.5 else None


def _with_any_slacks(form: Form, deadline: float) -> Vector | None:
    """Relax every constraint in proportion to t, and minimise t until it is negative."""
    scaled, scaling = equilibrate(form)
    weights = np.maximum(-scaled.h, 0) + 1
    for point in auxiliary_iterates(relaxed_program(scaled.G, scaled.h, weights, min_t=-1), deadline):
        x = point.v[: form.n] * scaling.column
        t = point.v[form.n]
        roundoff = 1e-13 * (abs(form.G) @ abs(x) + scaling.row**-1)
        if t < 0 and (form.h - form.G @ x > roundoff).all():
            return x
    return None
