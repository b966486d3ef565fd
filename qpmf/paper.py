"""The paper's algorithm on one page: minimise q(x) = ½xᵀQx + cᵀx subject to Ax ≥ b.

Newton's method minimises the barrier function q_r(x) = q(x) − r Σ ln sᵢ, with slacks s = Ax − b, while r is
reduced towards 0. Numbers such as (3) in the comments refer to the paper's equations. `newton.py` solves the
Newton system, `ray.py` has the merit function θ, and `majorants.py` has the majorant θ_C and the step α*.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial
from numbers import Real
from typing import Any

from qpmf.curves import function_name
from qpmf.majorants import paper_step
from qpmf.newton import Breakdown, newton_solver, product
from qpmf.problem import Problem
from qpmf.problem.arrays import as_vector, slacks
from qpmf.ray import Ray
from qpmf.rules import StepRule, checked_step, find_rule
from qpmf.solution import Iterate

# Our copy of the paper lacks its pseudocode, so these numbers, the first r and `default_next_r` are ours.
CENTRING = 0.25  # x is centred, or near the minimiser of q_r, once −θ′(0) is below this
REDUCTION = 0.1  # r is then multiplied by this
ATOL, RTOL = 1e-9, 1e-8  # stop at a duality gap of ATOL + RTOL·|q|
MAX_ITER = 10_000

NextR = Callable[[Problem, Iterate], float | None]


def iterates(
    Q: Any,
    c: Any,
    A: Any,
    b: Any,
    x0: Any,
    step: str | StepRule = paper_step,
    rtol: float = RTOL,
    r0: float | None = None,
    reduction: float = REDUCTION,
    centring: float = CENTRING,
    atol: float = ATOL,
    next_r: NextR | None = None,
) -> Iterator[Iterate]:
    """Run the paper's barrier method, one Newton step at a time.

    Args:
        Q, c, A, b: The problem's data, as for `Problem`.
        x0: A strictly feasible starting point.
        step: The step rule, as a name in `STEP_RULES` or a function of a `Ray`. The default is MF.
        r0: The initial barrier parameter. The default is `max(1, abs(q(x0)) / m)`, for m constraints.
        reduction, centring, atol, rtol: The settings of `default_next_r`.
        next_r: A function to use in place of `default_next_r` and its settings. It is called once for each
            iterate, as `next_r(problem, iterate)`, and returns the next r, or None to stop.

    Yields:
        An `Iterate` for each Newton step. The solution is `x + d` of the last one.

    Raises:
        ValueError: If the data, x0, a setting, a step length or a value of `next_r` is invalid.
        Breakdown: If a Newton system cannot be solved accurately, or the method does not converge.

    Example:
        >>> from qpmf import paper
        >>> *_, last = paper.iterates(Q=[[1, 0], [0, 1]], c=[0, 0], A=[[1, 1]], b=[2], x0=[3, 4])
        >>> (last.x + last.d).round(4).tolist()
        [1.0, 1.0]
    """
    problem, rule = Problem(Q, c, A, b), find_rule(step)
    check_settings(r0=r0 or None, reduction=reduction, centring=centring, atol=atol, rtol=rtol)
    if next_r is None:
        next_r = partial(default_next_r, reduction=reduction, centring=centring, atol=atol, rtol=rtol)
    Q, c, A, b = problem.Q, problem.c, problem.A, problem.b
    A_transposed, A_absolute, direction = A.T, abs(A), newton_solver(Q, A)

    x = as_vector("x0", x0, problem.n, "variable")
    s = A @ x - b
    if not (s > 0).all():  # (1)
        raise ValueError("x0 is not strictly feasible: A x0 > b must hold. qpmf.solve finds its own start")
    r = r0 or max(1, abs(problem.objective(x)) / max(problem.m, 1))

    for iteration in range(1, MAX_ITER + 1):
        gradient = product(Q, x) + c - A_transposed @ (r / s)  # (4); it is zero at the minimiser (2)
        d, y, curvature = direction(gradient, s, r)  # (3), with y = Ad/s and curvature = dᵀQd/r
        ray = Ray(slope=-float(curvature + y @ y), curvature=curvature, y=y)  # θ(α), Lemma 2
        alpha = checked_step(rule, ray)  # MF takes 1/(1 + ‖y‖), by (5), Lemma 3 and (6)

        iterate = Iterate(iteration, x.copy(), d.copy(), r, ray, alpha)
        new_r = next_r(problem, iterate)
        yield iterate
        if new_r is None:
            return
        r = _checked_r(new_r, next_r)

        x = x + alpha * d  # q_r decreases, by Lemma 4
        s = slacks(A, A_absolute, b, x, carried=s * (1 + alpha * y))  # Ax − b, without cancellation
        if abs(x).max() > 1e100 or r < 1e-100:  # soon something would overflow
            break
    raise Breakdown("the method did not converge. qpmf.solve guards against rounding, and says more")


def default_next_r(
    problem: Problem,
    iterate: Iterate,
    reduction: float = REDUCTION,
    centring: float = CENTRING,
    atol: float = ATOL,
    rtol: float = RTOL,
) -> float | None:
    """Our schedule for r and our stopping test. Both act only at a centred point.

    Args:
        problem, iterate: The `Problem` and the current `Iterate`.
        reduction: The factor by which r is multiplied at a centred point.
        centring: A point is centred if −θ′(0) is below this.
        atol, rtol: The method stops once the duality gap is at most `atol + rtol * abs(q(x + d))`.

    Returns:
        The next r, or None to stop.
    """
    r, ray = iterate.r, iterate.ray
    if -ray.slope >= centring:
        return r
    if ray.norm < 1:
        # Now x + d and z = r(1 − y)/s are primal and dual feasible, with this duality gap (Lemma 1).
        gap = r * (problem.m - ray.norm**2)
        if gap <= atol + rtol * abs(problem.objective(iterate.x + iterate.d)):
            return None
    x = iterate.x
    size_of_q = float(x @ product(problem.Q, x) / 2 + abs(problem.c @ x))  # q itself may pass through zero
    return reduced_r(r, ray, reduction, tolerance=atol + rtol * size_of_q)


def reduced_r(r: float, ray: Ray, reduction: float, tolerance: float) -> float:
    """The value of r after a centred point. `qpmf.solve(method="barrier")` uses this too.

    If `centring` is above 1, a centred point can have ‖y‖ ≥ 1, and then gives no duality gap to stop on. Once
    m·r is within the tolerance, r is therefore held fixed until ‖y‖ < 1.
    """
    must_wait = ray.norm >= 1 and len(ray.y) * r <= tolerance
    return r if must_wait else reduction * r


def check_settings(**settings: Any) -> None:
    """Raise a ValueError that names the first setting that is out of its range. r0 may also be None."""
    ranges: dict[str, tuple[Callable[[Any], bool], str]] = {
        "r0": (lambda value: 0 < value < math.inf, "a positive number or None"),
        "reduction": (lambda value: 0 < value < 1, "between 0 and 1"),
        "centring": (lambda value: value > 0, "a positive number"),
    }
    for name, value in settings.items():
        is_valid, requirement = ranges.get(name, (lambda value: 0 <= value < math.inf, "a finite number ≥ 0"))
        if not (is_valid(value) if isinstance(value, Real) else name == "r0" and value is None):
            raise ValueError(f"{name} must be {requirement}, but is {value!r}")


def _checked_r(r: Any, next_r: NextR) -> float:
    if isinstance(r, bool) or not (isinstance(r, Real) and 0 < float(r) < math.inf):
        raise ValueError(f"next_r {function_name(next_r)!r} must return a positive r or None, but gave {r!r}")
    return float(r)
