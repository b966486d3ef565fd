"""The tuned solver: two interior-point methods, and the checks behind their verdicts.

A problem passes through these files, in this order.

Preparation
    options.py        checks the arguments of `solve`
    standard_form.py  writes the problem as: minimise ½xᵀQx + cᵀx subject to Gx + s = h and s ≥ 0
    scaling/          equilibrates it, and guesses how large x will be
    kkt/              chooses a back end for its KKT system
    setup.py          keeps these three together, and converts points back to the user's units

Iteration
    outer_loop.py     is the outer loop. It takes one point after another from a method:
    primal_dual.py    Mehrotra's predictor-corrector method, from the point of start.py, or
    barrier.py        the paper's method, from the point of phase_one.py.
    progress.py       keeps the best point, and tests it with termination/optimality.py
    active_set.py     polishes a point that is nearly optimal
    log.py            writes the trace, and calls the callback

Conclusion
    termination/certificates.py  looks for a Farkas certificate or a direction of unboundedness, if the iterates
                        diverge or stall, or termination/borderline.py finds that a pass could hide one. Like
                        phase I, it solves the linear programs of auxiliary.py.
    status.py           decides the status, and makes the Solution with residuals.py and messages.py

sequence.py adds `Solver`, which first tries the active set of its last optimum.

Throughout, z holds the multipliers, v = (x, z), and r is the barrier parameter. A `Ray` is the merit function
along a direction, as a step rule sees it.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from qpmf.problem import Problem
from qpmf.rules import StepRule
from qpmf.solution import Iterate, Solution
from qpmf.solver.barrier import Schedule
from qpmf.solver.options import checked_options
from qpmf.solver.outer_loop import run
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
    options = checked_options(**locals())
    problem = problem._checked()
    with np.errstate(all="ignore"):  # overflow on a hopeless problem ends in a status
        progress = Progress(problem, options)
        outcome = run(progress, setups(problem))
        return conclude(progress, outcome)
