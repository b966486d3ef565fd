"""The tuned solver."""

from collections.abc import Callable
from typing import Any

import numpy as np

from qpmf.problem import Problem
from qpmf.rules import StepRule
from qpmf.solution import Iterate, Solution
from qpmf.solver.attempts import run
from qpmf.solver.barrier import Schedule
from qpmf.solver.options import checked
from qpmf.solver.progress import Progress
from qpmf.solver.setup import setups
from qpmf.solver.status import conclude


def solve(
    problem: Problem,
    method: str = "primal-dual",
    step: str | StepRule = "sharp",
    *,
    atol: float = 1e-9,
    rtol: float = 1e-8,
    max_iter: int = 10_000,
    time_limit: float | None = None,
    x0: Any = None,
    schedule: Schedule | None = None,
    callback: Callable[[Iterate], object] | None = None,
    verbose: bool = False,
) -> Solution:
    """Solve a convex quadratic program. Bad input raises ValueError; a hard problem gets a status.

    Args:
        method: "primal-dual" takes any problem. "barrier" is the paper's, and needs an interior.
        step: A name in `STEP_RULES`, or any function from a `Ray` to α.
        atol, rtol: The tolerance. With rtol=0, the residuals and the gap are simply held to atol.
        max_iter: The most KKT systems that the method may take.
        time_limit: Seconds, looked at after each iteration.
        x0: A start, which is dropped if it does not work. The barrier method needs it strictly feasible.
        schedule: How the barrier method lowers r.
        callback: Called with an `Iterate` at every iteration.
        verbose: Print a line for every iteration.
    """
    options = checked(**locals())
    problem = problem._checked()
    with np.errstate(all="ignore"):  # overflow on a hopeless problem ends in a status
        progress = Progress(problem, options)
        outcome = run(progress, setups(problem))
        return conclude(progress, outcome)
