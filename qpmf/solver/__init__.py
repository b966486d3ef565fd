"""The general solver: two interior-point methods, and the checks that verify the status that they return.

A problem passes through these files, in this order.

Preparation
    form.py           writes the problem as: minimise ½xᵀQx + cᵀx subject to Gx + s = h and s ≥ 0.
    scaling.py        equilibrates it, and estimates how large x will be.
    kkt.py            solves its KKT system, with one of the factorisations in backends.py.
    progress.py       holds all of these, with the options, the trace and the best point so far.

Iteration
    loop.py           runs one of the two methods, and restarts it if it stalls.
    primal_dual.py    is Mehrotra's predictor-corrector method, with its starting point.
    barrier.py        is the paper's method, with phase I for its starting point.
    optimality.py     tests each point.
    polishing.py      jumps from a point that is nearly optimal to the exact solution.

Conclusion
    certificates.py   searches for a proof that there is no optimum, if the iterates diverge or stall. It uses
                      infeasibility.py and unboundedness.py, whose linear programs auxiliary.py solves.
    verification.py   checks a point that has passed the test, in the cases to which the test is blind.
    status.py         decides the status, and builds the `Solution` and its message.

sequence.py adds `Solver`, which warm-starts from the active set of its last optimum.

Throughout, z holds the Lagrange multipliers, v = (x, z), and r is the barrier parameter. The entries of c are
called the costs. A ridge is a tiny multiple of the identity that has been added to Q. A `Ray` is the merit
function along a search direction, which is all that a step rule sees.
"""

import math
from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np

from qpmf.paper import check_settings
from qpmf.problem import Problem
from qpmf.problem.arrays import as_vector
from qpmf.rules import StepRule, find_rule
from qpmf.solution import Iterate, Solution
from qpmf.solver.barrier import Schedule
from qpmf.solver.loop import run
from qpmf.solver.progress import Options, Progress, setups
from qpmf.solver.status import conclude

METHODS = ("primal-dual", "barrier")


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


def checked_options(problem: Any, **arguments: Any) -> Options:
    """Validate the arguments of `solve`. A rule's name becomes its function, and time_limit=None is inf."""
    if not isinstance(problem, Problem):
        raise ValueError(f"problem must be a qpmf.Problem, but is of type {type(problem).__name__}")
    given = Options(**arguments)
    if given.method not in METHODS:
        raise ValueError(f"method {given.method!r} is unknown: choose from {', '.join(METHODS)}")
    if not (isinstance(given.max_iter, Real) and float(given.max_iter).is_integer() and given.max_iter >= 0):
        raise ValueError(f"max_iter must be an integer ≥ 0, but is {given.max_iter!r}")
    if given.schedule is not None and (given.method != "barrier" or not isinstance(given.schedule, Schedule)):
        raise ValueError("schedule must be a qpmf.Schedule, and goes with method='barrier' only")
    if given.callback is not None and not callable(given.callback):
        raise ValueError(f"callback must be a function, but is {given.callback!r}")
    time_limit = math.inf if given.time_limit is None else given.time_limit
    check_settings(atol=given.atol, rtol=given.rtol, time_limit=0 if time_limit == math.inf else time_limit)
    if not given.atol + given.rtol:
        raise ValueError("atol and rtol cannot both be zero")
    x0 = None if given.x0 is None else as_vector("x0", given.x0, problem.n, "variable")
    return given._replace(step=find_rule(given.step), time_limit=time_limit, x0=x0)
