"""The residuals and the duality gap that a Solution reports: absolute, and on the user's own data."""

from typing import NamedTuple

import numpy as np

from qpmf.problem import Problem
from qpmf.problem.matrices import Vector, times
from qpmf.solver.vectors import max_entry, norm_inf


class Residuals(NamedTuple):
    objective: float  # includes the constant, and has the sign of a minimisation
    primal: float  # the largest violation of a constraint
    dual: float  # ‖Qx + c − Aᵀz + A_eqᵀz_eq + z_box‖∞
    gap: float  # |xᵀQx + cᵀx − bᵀz + b_eqᵀz_eq + the bounds times their multipliers|


def residuals(problem: Problem, x: Vector, z: Vector, z_eq: Vector, z_box: Vector) -> Residuals:
    """Compute the residuals, assuming that x is within its bounds and the multipliers have valid signs."""
    Qx = times(problem._working_Q, x)
    quadratic = x @ Qx
    linear = problem.c @ x

    primal = 0.0
    dual = Qx + problem.c
    gap = quadratic + linear
    if problem.m:
        primal = max(primal, max_entry(problem.b - problem.A @ x))
        dual -= z @ problem.A
        gap -= _finite_dot(problem.b, z)
    if len(problem.b_eq):
        primal = max(primal, norm_inf(problem.b_eq - problem.A_eq @ x))
        dual += z_eq @ problem.A_eq
        gap += _finite_dot(problem.b_eq, z_eq)
    gap += _finite_dot(problem.lb, np.minimum(z_box, 0))
    gap += _finite_dot(problem.ub, np.maximum(z_box, 0))

    objective = float(quadratic / 2 + linear + problem.constant)
    return Residuals(objective, primal, norm_inf(dual + z_box), float(abs(gap)))


def _finite_dot(rhs: Vector, multipliers: Vector) -> float:
    """rhsᵀmultipliers over the finite entries. An infinite right-hand side or bound is no constraint."""
    is_finite = np.isfinite(rhs)
    return float(rhs[is_finite] @ multipliers[is_finite])
