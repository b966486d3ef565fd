"""The paper's algorithm on one page: minimise q(x) = ½xᵀQx + cᵀx subject to Ax ≥ b.

Newton's method minimises q_r(x) = q(x) − r Σ ln sᵢ, with slacks s = Ax − b, while r falls towards 0. The
numbers in the margin are the paper's. `ray.py` has its θ, and `majorants.py` its θ_C and its step α*.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.linalg import LinAlgError
from scipy.linalg import cho_solve

from qpmf.majorants import paper_step
from qpmf.problem import Problem
from qpmf.problem.coercion import as_vector
from qpmf.problem.matrices import dense, slacks
from qpmf.ray import Ray
from qpmf.rules import StepRule, checked_step, find_rule
from qpmf.solution import Iterate

# Our copy of the paper lacks its algorithm box, so these numbers and the first r are ours.
CENTRING = 0.25  # x is near the minimiser of q_r once −θ′(0) is below this
REDUCTION = 0.1  # r is then multiplied by this
ATOL, RTOL = 1e-9, 1e-8  # stop at a duality gap of ATOL + RTOL·|q|
MAX_ITER = 10_000


def iterates(
    Q: Any,
    c: Any,
    A: Any,
    b: Any,
    x0: Any,
    step: StepRule = paper_step,
    rtol: float = RTOL,
    r0: float | None = None,
    reduction: float = REDUCTION,
    centring: float = CENTRING,
) -> Iterator[Iterate]:
    """Yield each Newton step from the strictly feasible x0. The answer is x + d of the last."""
    problem, rule = Problem(Q, c, A, b), find_rule(step)
    Q, c, A, b, q = dense(problem.Q), problem.c, problem.A, problem.b, problem.objective
    x, m = as_vector("x0", x0, problem.n, "variable"), problem.m
    s = A @ x - b
    if not (s > 0).all():  # (1)
        raise ValueError("x0 is not strictly feasible: A x0 > b must hold. qpmf.solve finds its own start")
    r = r0 or max(1, abs(q(x)) / max(m, 1))

    for iteration in range(1, MAX_ITER + 1):
        gradient = Q @ x + c - (r / s) @ A  # (4), which (2) wants to be zero
        hessian = Q + (A.T * (r / s / s)) @ A
        d = newton_direction(hessian.T, gradient)  # (3); transposed, it is in the order that LAPACK reads
        y = A @ d / s
        ray = Ray(slope=gradient @ d / r, curvature=d @ Q @ d / r, y=y)  # θ(α), Lemma 2
        alpha = checked_step(rule, ray)  # the paper's is 1/(1 + ‖y‖): (5), Lemma 3 and (6)
        yield Iterate(iteration, x.copy(), d.copy(), r, ray, alpha)

        if -ray.slope < centring:
            # If ‖y‖ < 1, x + d and z = r(1 − y)/s are primal and dual feasible, with this gap (Lemma 1).
            gap = r * (m - y @ y) if ray.norm < 1 else r * m
            if gap > ATOL + rtol * abs(q(x + d)):
                r *= reduction
            elif ray.norm < 1:
                return
        x = x + alpha * d  # q_r falls (Lemma 4)
        s = slacks(A, b, x, carried=s * (1 + alpha * y))  # Ax − b, safe from cancellation
        if abs(x).max() > 1e100:  # running away
            break
    raise LinAlgError("the method did not converge. qpmf.solve guards against rounding, and says more")


def newton_direction(hessian: np.ndarray, gradient: np.ndarray) -> np.ndarray:
    try:  # NumPy formed the Hessian, and SciPy's Cholesky would wait for NumPy's threads to go to sleep
        return cho_solve((np.linalg.cholesky(hessian).T, False), -gradient)
    except ValueError as error:  # a LinAlgError is one too
        raise LinAlgError("the Hessian of q_r will not factor. qpmf.solve regularises it") from error
