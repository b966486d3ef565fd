"""Check an answer in extended precision, without using any of the solver's code."""

from typing import Any

import numpy as np

from qpmf.problem import Problem
from qpmf.study.benchmark.solvers import Answer

LONG = np.longdouble  # a 64-bit mantissa on x86; on Windows and Apple's processors, only a double


def is_accurate(problem: Problem, answer: Answer, atol: float, rtol: float) -> bool:
    """Whether the residuals and the gap are at most atol + rtol·(the largest of their terms).

    Solvers differ in what "relative" means, so with rtol > 0 every solver is allowed ten times that.
    A multiplier of the wrong sign, or for an infinite bound, counts as zero.
    """
    x, z, z_eq, z_box = (np.asarray(part, LONG) for part in answer[2:])
    Q, A, A_eq = (M.astype(LONG) for M in (problem.Q, problem.A, problem.A_eq))
    Qx, Ax, A_eq_x = Q @ x, A @ x, A_eq @ x
    violations, multipliers = [abs(A_eq_x - problem.b_eq)], []
    gap = x @ Qx + x @ problem.c + z_eq @ problem.b_eq
    for value, limit, multiplier in ((Ax, problem.b, z), (x, problem.lb, -z_box), (-x, -problem.ub, z_box)):
        present = limit > -np.inf  # each of these says value ≥ limit
        multipliers.append(np.maximum(multiplier, 0) * present)
        violations.append(np.maximum(limit - value, 0))
        gap -= multipliers[-1][present] @ limit[present]
    dual_terms = Qx, problem.c, -(A.T @ multipliers[0]), A_eq.T @ z_eq, multipliers[2] - multipliers[1]
    tests = (
        (_size(*violations), _size(x, Ax, A_eq_x)),
        (_size(sum(dual_terms)), _size(*dual_terms)),
        (abs(gap), _size(x @ Qx, x @ problem.c)),
    )
    return all(error <= (10 if rtol else 1) * (atol + rtol * terms) < np.inf for error, terms in tests)


def _size(*parts: Any) -> Any:
    return np.max([np.max(abs(part), initial=0) for part in parts])
