"""The barrier method for a convex objective that is not quadratic: minimise Σ loss(Bx) subject to Ax ≥ b.

Notebook 11 derives the step.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, cast

import numpy as np

from qpmf.paper import CENTRING, MAX_ITER, REDUCTION, RTOL, newton_direction
from qpmf.problem.arrays import Matrix, Vector
from qpmf.rules import rule_name
from qpmf.study.nonlinear_line import Line, Loss


class Model(NamedTuple):
    """The problem of minimising f(x) = Σⱼ loss(uⱼ), where u = Bx, subject to Ax ≥ b.

    Attributes:
        loss: The convex function that is applied to each entry of u.
        B: The dense matrix that maps x to u.
        A: The dense matrix of the constraints.
        b: Their right-hand side.
        x0: A strictly feasible starting point, at which the loss is finite.
    """

    loss: Loss
    B: Matrix
    A: Matrix
    b: Vector
    x0: Vector

    def objective(self, x: Vector) -> float:
        """Return f(x)."""
        return float(self.loss.value(self.B @ x).sum())


def majorant_step(line: Line) -> float:
    """Return the minimiser of the majorant whose curvature is θ″(0)/(1 − αR)², where R = max(ρ, ρ_f).

    Args:
        line: θ along the Newton direction.

    Returns:
        The step length 1/(1 + R).
    """
    return 1 / (1 + max(line.rho, line.rho_f))


def iterates(
    model: Model, step: Callable[[Line], float] = majorant_step
) -> Iterator[tuple[Vector, Line, float]]:
    """Run the barrier method on a model, lowering r on the schedule of `qpmf.paper`.

    The run ends at a centred point where m·r ≤ `paper.RTOL`·max(1, abs(f(x))).

    Args:
        model: The problem and its starting point.
        step: The step rule, a function that takes a `Line` and returns α.

    Yields:
        For each iteration, the new x, and the `Line` and the step length α that led to it.

    Raises:
        ValueError: If the start is not strictly feasible or not in the domain of the loss, the Hessian is
            singular, the rule returns an invalid step, or the method does not converge.

    Example:
        Minimise x·ln x subject to x ≥ 1. The function increases there, so the minimiser is 1.

        >>> import numpy as np
        >>> from qpmf.study.nonlinear import Model, iterates
        >>> from qpmf.study.nonlinear_models import ENTROPY
        >>> model = Model(ENTROPY, B=np.eye(1), A=np.eye(1), b=np.ones(1), x0=np.array([3.0]))
        >>> x, line, alpha = list(iterates(model))[-1]
        >>> x.round(4)
        array([1.])
    """
    (loss, B, A, b, x), m = model, max(len(model.b), 1)
    if not ((A @ x > b).all() and np.isfinite(model.objective(x))):
        raise ValueError("x0 must be strictly feasible, and inside the domain of the loss")
    r = max(1, abs(model.objective(x)) / m)
    for _ in range(MAX_ITER):
        s, u = A @ x - b, B @ x
        gradient = loss.slope(u) @ B - r * (1 / s) @ A
        hessian = (B.T * loss.curvature(u)) @ B + r * (A.T / s / s) @ A
        try:
            d = newton_direction(hessian, gradient)
        except ValueError:
            raise ValueError(
                "the Hessian is singular: look for collinear features (dependent columns of B) that no "
                "constraint limits, or for a loss without curvature or without a minimiser"
            ) from None
        line = Line(loss, u, B @ d, A @ d / s, r, gradient @ d / r)
        alpha = step(line)
        x = x + alpha * d
        if error := _step_error(model, x, line, alpha):
            name = rule_name(cast(Any, step))
            raise ValueError(f"step rule {name!r} returned α = {alpha:.6g}, which {error}")
        yield x, line, alpha
        if -line.slope < CENTRING:
            if m * r <= RTOL * max(1, abs(model.objective(x))):
                return
            r *= REDUCTION
    raise ValueError(f"the method did not converge in {MAX_ITER} iterations")


@np.errstate(all="ignore")
def _step_error(model: Model, x: Vector, line: Line, alpha: float) -> str:
    """Return what is wrong with the step that led to x, or "" if it is valid."""
    if not 0 < alpha < np.inf:
        return "is not a positive number"
    if not (model.A @ x > model.b).all():
        return "leaves the feasible set"
    if not np.isfinite(model.objective(x)) or line.crosses_a_pole(alpha):
        return "leaves the domain of the loss"
    return ""
