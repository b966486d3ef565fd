"""The general solver: two interior-point methods, and the checks that verify the status that they return.

A problem passes through these files, in this order.

Preparation
    options.py        checks the arguments of `solve`.
    standard_form.py  writes the problem as: minimise ½xᵀQx + cᵀx subject to Gx + s = h and s ≥ 0.
    scaling/          equilibrates it, and estimates how large x will be.
    kkt/              chooses a linear-algebra back end for its KKT system.
    setup.py          holds these three together, and converts points back to the user's units.

Iteration
    outer_loop.py     runs one of the two methods, and restarts it if it stalls.
    primal_dual.py    is Mehrotra's predictor-corrector method. start.py computes its starting point.
    barrier.py        is the paper's method. phase_one.py computes its starting point.
    progress.py       tests each point with termination/optimality.py, and keeps the best one.
    active_set.py     polishes a point that is nearly optimal.
    log.py            writes the trace, and calls the callback.

Conclusion
    termination/      looks for a certificate of infeasibility or unboundedness if the iterates diverge or
                      stall, or if a point passes the optimality test only as a borderline case. Like
                      phase I, it solves its linear programs with auxiliary.py.
    status.py         decides the status, and builds the `Solution` with residuals.py and messages.py.

sequence.py adds `Solver`, which warm-starts from the active set of its last optimum.

Throughout, z holds the Lagrange multipliers, v = (x, z), and r is the barrier parameter. The entries of c are
called the costs. A ridge is a tiny multiple of the identity that has been added to Q. A `Ray` is the merit
function along a search direction, which is all that a step rule sees.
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
    """Solve a convex quadratic program by an interior-point method.

    The statuses "optimal", "infeasible" and "unbounded" are each verified on the problem's own data. If none
    of them can be verified, no exception is raised: the status says why the solver stopped.

    Args:
        problem: The `Problem` to solve.
        method: "primal-dual" (the default) is Mehrotra's predictor-corrector method, and takes any problem.
            "barrier" is the paper's method. It needs a strictly feasible point, so it takes no equalities or
            fixed variables.
        step: The rule for the step length α: a name in `STEP_RULES`, "MF" or "LS" for the paper's two rules,
            or any function from a `Ray` to α. The default, "sharp", minimises our sharper majorant.
        atol: The absolute tolerance of the optimality test. The default is 1e-9.
        rtol: The relative tolerance of the optimality test. The default is 1e-8. With `rtol=0` the test is
            purely absolute: the primal residual, the dual residual and the duality gap must each be at most
            `atol`. The two tolerances cannot both be zero.
        max_iter: The maximum number of iterations, 10,000 by default. One iteration is one Newton system of
            the method. Iterations after a restart count too, but polishing and the searches for a starting
            point and for a certificate do not.
        time_limit: The maximum time in seconds. By default there is none. The clock is checked between
            iterations, including those of the searches for a starting point and for a certificate.
        x0: A starting point, with one entry for each variable. By default the solver computes its own, which
            it also falls back on if `x0` does not work. The barrier method needs `x0` to be strictly
            feasible. Giving `x0` rarely saves iterations: to warm-start, use a `Solver`.
        schedule: A `Schedule`, which says how the barrier method lowers the barrier parameter r. The default
            is `Schedule()`. The primal-dual method does not accept one.
        callback: A function that is called at each iteration with an `Iterate`, which is the named tuple
            `(iteration, x, d, r, ray, alpha)`. Its return value is ignored. By default there is none.
        verbose: Whether to print a line for each iteration. The default is False.

    Returns:
        A `Solution`. Check its `status` first. At an iteration limit, a time limit or a stall, its `x` is the
        best point found.

    Raises:
        ValueError: If an argument is invalid, if the barrier method is given an `x0` that is not strictly
            feasible, if the step rule returns an α that is not positive or is outside the domain of θ, or if
            the problem is too large for memory. An exception from your own step rule or callback is passed on
            unchanged.

    Example:
        Find the point nearest to the origin that has x₁ + x₂ ≥ 2 and x₁ ≤ 0.5, first by the default method
        and then by the paper's.

        >>> import qpmf
        >>> problem = qpmf.Problem(Q=[[2, 0], [0, 2]], c=[0, 0], A=[[1, 1]], b=[2], ub=[0.5, None])
        >>> solution = qpmf.solve(problem)
        >>> print(solution.status, solution.x.round(4), round(solution.objective, 4))
        optimal [0.5 1.5] 2.5
        >>> print(qpmf.solve(problem, method="barrier", step="MF").x.round(4))
        [0.5 1.5]
    """
    options = checked_options(**locals())
    problem = problem._checked()
    with np.errstate(all="ignore"):  # overflow is reported through the status, not as a warning
        progress = Progress(problem, options)
        outcome = run(progress, setups(problem))
        return conclude(progress, outcome)
