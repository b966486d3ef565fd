"""What a solve returns, and how it is shown."""

from dataclasses import dataclass
from enum import StrEnum
from html import escape
from typing import NamedTuple

import numpy as np

from qpmf.problem.matrices import Vector
from qpmf.ray import Ray

# The parts of a Solution that files and reports hold.
SCALARS = ("status", "objective", "message", "iterations", "time", "primal_residual", "dual_residual", "gap")
VECTORS = ("x", "z", "z_eq", "z_box")


class Status(StrEnum):
    """Three verdicts, each checked on the user's data, and the ways of giving up."""

    OPTIMAL = "optimal"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    ITERATION_LIMIT = "iteration_limit"
    TIME_LIMIT = "time_limit"
    STALLED = "stalled"  # progress stopped short of the tolerance; the message says why
    NO_INTERIOR = "no_interior"  # the barrier method found no strictly feasible start


class Record(NamedTuple):
    """One row of the trace. `pandas.DataFrame(solution.trace)` makes the table."""

    iteration: int  # from 1; one iteration is one Newton system
    r: float
    alpha: float
    y_norm: float
    objective: float  # this and the next two are measured after the step
    gap: float  # slacks times multipliers: about m·r on the central path
    infeasibility: float  # the largest residual of a constraint
    evaluations: int  # of θ and θ′, by the step rule
    linear_time: float  # seconds in the linear system
    step_time: float  # seconds in the step rule


class Iterate(NamedTuple):
    """What a callback receives: the method is about to move from x to x + alpha·d."""

    iteration: int
    x: Vector
    d: Vector
    r: float
    ray: Ray
    alpha: float


@dataclass(frozen=True, repr=False, eq=False)
class Solution:
    """The verdict, and the best point found.

    The multipliers satisfy Qx + c − Aᵀz + A_eqᵀ·z_eq + z_box = 0 with z ≥ 0. An entry of z_box is
    negative at a lower bound and positive at an upper one. The residuals are absolute, on the user's data.

    `certificate` proves the other two verdicts, and is None otherwise:

    - infeasible: "z", "z_lb", "z_ub" ≥ 0 and "z_eq", with −Aᵀz + A_eqᵀ·z_eq − z_lb + z_ub = 0
      and −bᵀz + b_eqᵀ·z_eq − lbᵀ·z_lb + ubᵀ·z_ub < 0;
    - unbounded: "direction", along which the feasible point x stays feasible and improves for ever.
    """

    status: Status
    message: str
    x: Vector
    objective: float  # ±inf if infeasible or unbounded
    z: Vector
    z_eq: Vector
    z_box: Vector
    primal_residual: float
    dual_residual: float
    gap: float
    iterations: int
    time: float  # seconds
    trace: tuple[Record, ...] = ()
    certificate: dict[str, Vector] | None = None
    # For the study: the barrier method stalled, and something else then found the optimum. Not saved.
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
