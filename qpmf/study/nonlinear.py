"""The barrier method for a convex objective that is not quadratic: minimise Σ loss(Bx) subject to Ax ≥ b.

Notebook 11 derives the step.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qpmf.curves import function_name
from qpmf.newton import newton_direction
from qpmf.paper import CENTRING, MAX_ITER, REDUCTION, RTOL
from qpmf.problem.arrays import Matrix, Vector

POLE_SEARCH_FRACTION = 0.9  # the search advances by this fraction of 1/rate, within which there is no pole
MAX_POLE_SEARCH_STEPS = 100


class Loss(NamedTuple):
    """A convex function of one variable, with its derivatives and a bound on how fast its curvature grows.

    Each of the four functions acts entry by entry on u = Bx.

    Attributes:
        value: The loss, as a function of u.
        slope: Its first derivative.
        curvature: Its second derivative.
        rate: A function of u and of a direction v = Bd. For every α ≥ 0 with α·rate < 1, the loss must be
            defined at u + αv, and curvature(u + αv) ≤ curvature(u)/(1 − α·rate)² must hold.
    """

    value: Callable[[Vector], Vector]
    slope: Callable[[Vector], Vector]
    curvature: Callable[[Vector], Vector]
    rate: Callable[[Vector, Vector], Vector]


@dataclass
class Line:
    """The merit function θ(α) = (f_r(x + αd) − f_r(x))/r along a Newton direction d.

    It is the argument of a step rule, as a `Ray` is for a quadratic objective. `line(alpha)` gives θ(α), and
    `line.derivative(alpha)` gives θ′(α). Both are +inf outside the domain: where a constraint is violated,
    where the loss is not finite, and beyond a pole of the loss.

    Attributes:
        loss: The model's loss.
        u: Bx.
        v: Bd.
        y: Ad/s, the relative rates at which the slacks change.
        r: The barrier parameter.
        slope: θ′(0), which equals −θ″(0).
        evaluations: How many times θ or θ′ has been computed so far.
        rates: The loss's rate for each entry of u.
        rho: ρ = max(0, −min y), the fastest relative rate at which a slack shrinks.
        rho_f: ρ_f, the largest of `rates`, or 0 if none is positive.
    """

    loss: Loss
    u: Vector
    v: Vector
    y: Vector
    r: float
    slope: float
    evaluations: int = 0

    def __post_init__(self) -> None:
        self.rates = self.loss.rate(self.u, self.v)
        self.rho, self.rho_f = float(np.max(-self.y, initial=0)), float(np.max(self.rates, initial=0))
        # The α up to which the search for a pole has advanced, and the loss's rate there.
        self._safe_alpha, self._safe_rate = 0.0, self.rho_f

    @np.errstate(all="ignore")
    def __call__(self, alpha: float) -> float:
        """Return θ(α), or +inf outside the domain."""
        change = self.loss.value(self.u + alpha * self.v) - self.loss.value(self.u)
        return self._count_evaluation(alpha, change.sum() / self.r - np.log1p(alpha * self.y).sum())

    @np.errstate(all="ignore")
    def derivative(self, alpha: float) -> float:
        """Return θ′(α), or +inf outside the domain."""
        loss_slope = self.loss.slope(self.u + alpha * self.v) @ self.v / self.r
        return self._count_evaluation(alpha, loss_slope - (self.y / np.maximum(1 + alpha * self.y, 0)).sum())

    def crosses_a_pole(self, alpha: float) -> bool:
        """Return whether the loss has a pole between 0 and α. Its formula may be finite again beyond one.

        There is no pole within 1/rate of any point, so the search advances towards α in steps of nearly that
        length. On the way to a pole the rate grows without bound, and the steps shrink to nothing.
        """
        for _ in range(MAX_POLE_SEARCH_STEPS):
            if (alpha - self._safe_alpha) * self._safe_rate < 1:
                return False
            if self._safe_rate > 1e9 * self.rho_f:
                return True
            self._safe_alpha += POLE_SEARCH_FRACTION / self._safe_rate
            self._safe_rate = float(
                np.max(self.loss.rate(self.u + self._safe_alpha * self.v, self.v), initial=0)
            )
        return self._safe_rate > 2 * self.rho_f  # steps that are not shrinking would reach α in the end

    def _count_evaluation(self, alpha: float, value: float) -> float:
        """Count one evaluation, and return its value, or +inf if α is outside the domain."""
        self.evaluations += 1
        return float(value) if np.isfinite(value) and not self.crosses_a_pole(alpha) else np.inf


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
        >>> from qpmf.study.nonlinear import Loss, Model, iterates
        >>> loss = Loss(lambda u: u * np.log(u), lambda u: 1 + np.log(u), np.reciprocal, lambda u, v: -v / u)
        >>> model = Model(loss, B=np.eye(1), A=np.eye(1), b=np.ones(1), x0=np.array([3.0]))
        >>> x, line, alpha = list(iterates(model))[-1]
        >>> x.round(4)
        array([1.])
    """
    (loss, B, A, b, x), m = model, max(len(model.b), 1)
    if not ((A @ x > b).all() and np.isfinite(model.objective(x))):
        raise ValueError("x0 must be strictly feasible, and inside the domain of the loss")
    r = max(1, abs(model.objective(x)) / m)
    hessian = _weighted_gram(np.vstack([B, A]))
    for _ in range(MAX_ITER):
        s, u = A @ x - b, B @ x
        gradient = loss.slope(u) @ B - r * (1 / s) @ A
        try:
            d = newton_direction(hessian(np.append(loss.curvature(u), r / s / s)), gradient)
        except ValueError:
            raise ValueError(
                "the Hessian is singular: look for collinear features (dependent columns of B) that no "
                "constraint limits, or for a loss without curvature or without a minimiser"
            ) from None
        line = Line(loss, u, B @ d, A @ d / s, r, gradient @ d / r)
        alpha = step(line)
        x = x + alpha * d
        if error := _step_error(model, x, line, alpha):
            raise ValueError(f"step rule {function_name(step)!r} returned α = {alpha:.6g}, which {error}")
        yield x, line, alpha
        if -line.slope < CENTRING:
            if m * r <= RTOL * max(1, abs(model.objective(x))):
                return
            r *= REDUCTION
    raise ValueError(f"the method did not converge in {MAX_ITER} iterations")


def _weighted_gram(M: np.ndarray) -> Callable[[Vector], np.ndarray]:
    """The function w ↦ Mᵀ·diag(w)·M. A row with one entry, such as a bound, only adds to the diagonal."""
    is_single = np.count_nonzero(M, axis=1) == 1
    squares, others = M[is_single] ** 2, M[~is_single]

    @np.errstate(invalid="ignore")  # a negative curvature gives NaN, which the factorisation refuses
    def gram(w: Vector) -> np.ndarray:
        scaled = others * np.sqrt(w[~is_single])[:, None]
        return scaled.T @ scaled + np.diag(w[is_single] @ squares)

    return gram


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
