"""The paper's algorithm on one page: minimise q(x) = ½xᵀQx + cᵀx subject to Ax ≥ b.

Newton's method minimises q_r(x) = q(x) − r Σ ln sᵢ, with slacks s = Ax − b, while r falls towards 0. The
numbers in the margin are the paper's. `newton.py` solves its linear system, `ray.py` has its θ, and
`majorants.py` its θ_C and its step α*.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial
from numbers import Real
from typing import Any

from qpmf._internal.rule_files import function_name
from qpmf.majorants import paper_step
from qpmf.newton import Breakdown, newton_direction, newton_solver  # noqa: F401  (users find it here)
from qpmf.problem import Problem
from qpmf.problem.coercion import as_vector
from qpmf.problem.matrices import slacks
from qpmf.ray import Ray
from qpmf.rules import StepRule, checked_step, find_rule
from qpmf.solution import Iterate

# Our copy of the paper lacks its algorithm box, so these numbers, the first r and `default_next_r` are ours.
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
    """Yield each Newton step from the strictly feasible x0. The answer is x + d of the last.

    `next_r(problem, iterate)` is called once for each iterate, and returns the next r, or None to stop.
    It takes the place of `default_next_r`, and so of `reduction`, `centring`, `atol` and `rtol`.
    """
    problem, rule = Problem(Q, c, A, b), find_rule(step)
    if next_r is None:
        next_r = partial(default_next_r, reduction=reduction, centring=centring, atol=atol, rtol=rtol)
    Q, c, A, b = problem.Q, problem.c, problem.A, problem.b
    A_transposed, direction = A.T, newton_solver(Q, A)

    x = as_vector("x0", x0, problem.n, "variable")
    s = A @ x - b
    if not (s > 0).all():  # (1)
        raise ValueError("x0 is not strictly feasible: A x0 > b must hold. qpmf.solve finds its own start")
    r = r0 or max(1, abs(problem.objective(x)) / max(problem.m, 1))

    for iteration in range(1, MAX_ITER + 1):
        gradient = Q @ x + c - A_transposed @ (r / s)  # (4), which (2) wants to be zero
        d, y, curvature = direction(gradient, s, r)  # (3), with y = Ad/s and curvature = dᵀQd/r
        ray = Ray(slope=-float(curvature + y @ y), curvature=curvature, y=y)  # θ(α), Lemma 2
        alpha = checked_step(rule, ray)  # the paper's is 1/(1 + ‖y‖): (5), Lemma 3 and (6)

        iterate = Iterate(iteration, x.copy(), d.copy(), r, ray, alpha)
        new_r = next_r(problem, iterate)
        yield iterate
        if new_r is None:
            return
        r = _checked_r(new_r, next_r)

        x = x + alpha * d  # q_r falls (Lemma 4)
        s = slacks(A, b, x, carried=s * (1 + alpha * y))  # Ax − b, safe from cancellation
        if abs(x).max() > 1e100:  # running away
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
    """Our schedule and our stop. Until x is centred, r stays as it is."""
    r, ray = iterate.r, iterate.ray
    if -ray.slope >= centring:
        return r
    if ray.norm < 1:
        # Now x + d and z = r(1 − y)/s are primal and dual feasible, with this duality gap (Lemma 1).
        gap = r * (problem.m - ray.norm**2)
        if gap <= atol + rtol * abs(problem.objective(iterate.x + iterate.d)):
            return None
    x = iterate.x
    size_of_q = x @ (problem.Q @ x) / 2 + abs(problem.c @ x)  # q itself may pass through zero on the way
    return reduced_r(r, ray, reduction, tolerance=atol + rtol * size_of_q)


def reduced_r(r: float, ray: Ray, reduction: float, tolerance: float) -> float:
    """The r that follows a centred point. `qpmf.solve(method="barrier")` uses this too.

    Only under a loose test for "centred" can ‖y‖ be 1 or more. Then r waits for x once m·r is small enough.
    """
    must_wait = ray.norm >= 1 and len(ray.y) * r <= tolerance
    return r if must_wait else reduction * r


def _checked_r(r: Any, next_r: NextR) -> float:
    if isinstance(r, bool) or not (isinstance(r, Real) and 0 < float(r) < math.inf):
        raise ValueError(f"next_r {function_name(next_r)!r} must return a positive r or None, but gave {r!r}")
    return float(r)
