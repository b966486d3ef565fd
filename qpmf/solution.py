"""What a solve returns: the solution, its status, and the record of each iteration."""

from dataclasses import dataclass
from enum import StrEnum
from html import escape
from typing import NamedTuple

import numpy as np

from qpmf.problem.arrays import Vector
from qpmf.ray import Ray

# The fields of a Solution that are written to files and reports.
SCALARS = ("status", "objective", "message", "iterations", "time", "primal_residual", "dual_residual", "gap")
VECTORS = ("x", "z", "z_eq", "z_box")


class Status(StrEnum):
    """How a solve ended. Each member is also a string, so `solution.status == "optimal"` works.

    The first three statuses are verified on your own data. The others mean that the solver gave up.

    Attributes:
        OPTIMAL: "optimal". The point and its multipliers passed the test for optimality.
        INFEASIBLE: "infeasible". A certificate proves that no point is feasible. The message names
            constraints that cannot all hold, counting them from 0.
        UNBOUNDED: "unbounded". x is feasible, and the certificate is a recession direction along which the
            objective improves without limit. The message names the variables that go to infinity.
        ITERATION_LIMIT: "iteration_limit". `max_iter` was reached, and x is the best point found.
        TIME_LIMIT: "time_limit". The time ran out, and x is the best point found.
        STALLED: "stalled". Progress stopped short of the tolerance, and no certificate was found. x is the
            best point found, and the message says why and what to try.
        NO_INTERIOR: "no_interior". The barrier method found no strictly feasible starting point.
    """

    OPTIMAL = "optimal"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    ITERATION_LIMIT = "iteration_limit"
    TIME_LIMIT = "time_limit"
    STALLED = "stalled"
    NO_INTERIOR = "no_interior"


class Record(NamedTuple):
    """One iteration in `Solution.trace`. `pandas.DataFrame(solution.trace)` makes a table of them all.

    Attributes:
        iteration: The number of the iteration, counted from 1. An iteration factors one Newton system.
        r: The barrier parameter.
        alpha: The step length.
        y_norm: ‖y‖, the norm of the `Ray` along which the step was taken.
        objective: The objective after the step.
        gap: The complementarity after the step, which is the sum of each slack times its multiplier. On the
            central path it is m·r, for m inequalities.
        infeasibility: The largest residual of a constraint after the step.
        evaluations: The number of evaluations of θ and θ′ by the step rule.
        linear_time: The seconds spent on the linear system.
        step_time: The seconds spent in the step rule.
    """

    iteration: int
    r: float
    alpha: float
    y_norm: float
    objective: float
    gap: float
    infeasibility: float
    evaluations: int
    linear_time: float
    step_time: float


class Iterate(NamedTuple):
    """One step from x to x + alpha·d, as `paper.iterates` yields it and a callback of `solve` receives it.

    Attributes:
        iteration: The number of the iteration, counted from 1.
        x: The point before the step.
        d: The search direction.
        r: The barrier parameter for which d was computed.
        ray: The `Ray`, which is the merit function θ along d.
        alpha: The step length.
    """

    iteration: int
    x: Vector
    d: Vector
    r: float
    ray: Ray
    alpha: float


@dataclass(frozen=True, repr=False, eq=False)
class Solution:
    """The result of a solve: its status, the best point found, and that point's multipliers and residuals.

    At an optimum, the Lagrange multipliers satisfy

        Qx + c − Aᵀz + A_eqᵀ·z_eq + z_box = 0.

    qpsolvers calls them `z`, `y` and `z_box`. Each has one entry for every constraint or variable, which is
    zero where an infinite right-hand side or bound imposes no constraint. With `maximize=True`, they are the
    multipliers for minimising the negative of the objective. The residuals and the gap are absolute, and are
    computed from your own data.

    Attributes:
        status: How the solve ended, as a `Status`.
        message: The reason for the status, in words.
        x: The solution, or else the best point found. It is always within its bounds.
        objective: The objective at x. It is +inf for an infeasible problem and −inf for an unbounded one,
            with the opposite signs if the problem is a maximisation.
        z: The multipliers of Ax ≥ b, which are nonnegative.
        z_eq: The multipliers of A_eq·x = b_eq.
        z_box: The multipliers of the bounds, negative at a lower bound and positive at an upper one.
        primal_residual: The largest violation of a constraint.
        dual_residual: The largest absolute entry on the left side of the equation above.
        gap: The absolute value of the duality gap.
        iterations: The number of iterations of the method.
        time: The seconds that the solve took.
        trace: A tuple with one `Record` for each iteration.
        certificate: A dictionary of vectors that prove the status "infeasible" or "unbounded", or else None.

            - For an infeasible problem, it holds "z", "z_lb" and "z_ub", which are nonnegative, and "z_eq".
              They satisfy −Aᵀz + A_eqᵀ·z_eq − z_lb + z_ub = 0 and
              −bᵀz + b_eqᵀ·z_eq − lbᵀ·z_lb + ubᵀ·z_ub < 0.
            - For an unbounded problem, it holds "direction", a recession direction. Along it, x stays
              feasible and the objective improves without limit.

    Example:
        Minimise x₁² + x₂² subject to x₁ + x₂ ≥ 2.

        >>> import qpmf
        >>> solution = qpmf.solve(qpmf.Problem(Q=[[2, 0], [0, 2]], c=[0, 0], A=[[1, 1]], b=[2]))
        >>> print(solution.status, solution.x.round(4), solution.z.round(4))
        optimal [1. 1.] [2.]
    """

    status: Status
    message: str
    x: Vector
    objective: float
    z: Vector
    z_eq: Vector
    z_box: Vector
    primal_residual: float
    dual_residual: float
    gap: float
    iterations: int
    time: float
    trace: tuple[Record, ...] = ()
    certificate: dict[str, Vector] | None = None
    # Whether the barrier method stalled, and polishing or a restart then found the optimum. The study's
    # tables read this. It is not saved to files.
    _is_rescued: bool = False

    def _summary(self) -> dict[str, str]:
        return {
            "status": str(self.status),
            "message": self.message,
            "objective": f"{self.objective:.10g}",
            "x": np.array2string(self.x, precision=6, threshold=8, max_line_width=1000, suppress_small=True),
            "residuals": f"primal {self.primal_residual:.1e}, dual {self.dual_residual:.1e}, "
            f"gap {self.gap:.1e}",
            "iterations": f"{self.iterations} in {self.time:.3g} s",
        }

    def __repr__(self) -> str:
        return "\n".join(f"{label:<11}{text}" for label, text in self._summary().items())

    def _repr_html_(self) -> str:
        left = 'style="text-align: left"'
        rows = (
            f"<tr><th {left}>{k}</th><td {left}>{escape(v)}</td></tr>" for k, v in self._summary().items()
        )
        return f"<table>{''.join(rows)}</table>"
