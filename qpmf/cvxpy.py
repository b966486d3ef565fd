"""qpmf as a CVXPY solver: `problem.solve(solver=QPMF())`. Needs the `cvxpy` extra."""

import re
from typing import Any

import cvxpy
import cvxpy.settings as keys
import numpy as np
from cvxpy.error import SolverError
from cvxpy.reductions.solution import Solution as CvxpySolution
from cvxpy.reductions.solution import failure_solution
from cvxpy.reductions.solvers.qp_solvers.qp_solver import QpSolver
from cvxpy.reductions.solvers.utilities import extract_dual_value, get_dual_values

from qpmf.interop import translate_options
from qpmf.problem import Problem
from qpmf.solution import Solution, Status
from qpmf.solver.sequence import Solver

MIN_CVXPY = (1, 9)
STATUSES = {
    Status.OPTIMAL: keys.OPTIMAL,
    Status.INFEASIBLE: keys.INFEASIBLE,
    Status.UNBOUNDED: keys.UNBOUNDED,
    Status.ITERATION_LIMIT: keys.USER_LIMIT,
    Status.TIME_LIMIT: keys.USER_LIMIT,
}


class InvalidInputError(SolverError, ValueError):
    """qpmf does not accept this problem, these options or this version of CVXPY."""


class QPMF(QpSolver):
    """A solver for CVXPY 1.9 or later: `model.solve(solver=QPMF())`. It needs the `cvxpy` extra.

    A model with parameters is compiled once. Later solves start from the previous solution, through a
    `Solver`, unless you pass `warm_start=False` to CVXPY's `solve`. CVXPY passes the bounds
    on variables to qpmf as ordinary inequalities.

    After a solve, `model.solver_stats.extra_stats` is qpmf's own `Solution`. If the model is infeasible, the
    dual values of its constraints hold a Farkas certificate. Reaching `max_iter` or `time_limit` gives
    CVXPY's status `user_limit`.

    Args:
        **options: Keywords of `qpmf.solve`, or of another solver, which are translated as for `solve_qp`.
            They may also be given to CVXPY's `solve`, except for `method`, which CVXPY uses itself.

    Raises:
        cvxpy.SolverError: From CVXPY's `solve`, with qpmf's reason, if the status is "stalled" or
            "no_interior". If qpmf rejects the data or an option, the error is also a `ValueError`.
            The constructor raises such an error if CVXPY is too old.

    Example:
        >>> import cvxpy as cp
        >>> from qpmf.cvxpy import QPMF
        >>> x = cp.Variable(2)
        >>> model = cp.Problem(cp.Minimize(cp.sum_squares(x)), [cp.sum(x) >= 2])
        >>> value = model.solve(solver=QPMF(rtol=1e-10))
        >>> model.status, x.value.round(4).tolist()
        ('optimal', [1.0, 1.0])
    """

    # If a solver accepts bounds, CVXPY 1.9 infers bounds on its auxiliary variables, and gets some of them
    # wrong by multiplying 0 by ∞.
    BOUNDED_VARIABLES = False

    def __init__(self, **options: Any) -> None:
        if tuple(map(int, re.findall(r"\d+", cvxpy.__version__)[:2])) < MIN_CVXPY:
            required = ".".join(map(str, MIN_CVXPY))
            raise InvalidInputError(
                f"QPMF needs CVXPY {required} or later, but this is {cvxpy.__version__}: pip install -U cvxpy"
            )
        self.options = options

    def __eq__(self, other: object) -> bool:
        """Compare by options, because CVXPY compiles a model again unless the solver equals the last one."""
        return (
            isinstance(other, QPMF)
            and type(other) is type(self)
            and _same_options(self.options, other.options)
        )

    def __hash__(self) -> int:
        return hash(type(self))

    def name(self) -> str:
        return "QPMF"

    def import_solver(self) -> None:
        """Nothing to import: the solver is this package."""

    def cite(self, data: Any) -> str:
        return "@misc{qpmf, title = {qpmf: convex quadratic programming with majorant step sizes}}"

    def solve_via_data(
        self, data: Any, warm_start: bool, verbose: bool, solver_opts: Any, solver_cache: Any = None
    ) -> Solution:
        """Solve the quadratic program that CVXPY compiled, reusing the last `Solver` for a warm start."""
        P, q, G, h, A, b = (data[key] for key in (keys.P, keys.Q, keys.F, keys.G, keys.A, keys.B))
        options = {"verbose": verbose, **self.options, **solver_opts}
        options.pop("use_quad_obj", None)
        cache = {} if solver_cache is None else solver_cache
        old_options, solver = cache.get(self.name(), (None, None))
        try:
            options = translate_options(options)
            if warm_start and solver and _same_options(options, old_options):
                solver.update(Q=P, c=q, A=-G, b=-h, A_eq=A, b_eq=b)
            else:
                solver = Solver(Problem.from_qpsolvers(P, q, G, h, A, b), **options)
            cache[self.name()] = options, solver
            solution = solver.solve()
        except (TypeError, ValueError) as error:
            raise InvalidInputError(f"QPMF: {error}") from error
        if solution.status not in STATUSES:  # CVXPY's own error would not say why
            raise SolverError(f"QPMF failed: {solution.status}. {solution.message}")
        return solution

    def invert(self, solution: Solution, inverse_data: Any) -> CvxpySolution:
        """Convert qpmf's solution to CVXPY's form."""
        status = STATUSES[solution.status]
        statistics = {
            keys.SOLVE_TIME: solution.time,
            keys.NUM_ITERS: solution.iterations,
            keys.EXTRA_STATS: solution,
        }
        multipliers = solution.certificate if status == keys.INFEASIBLE else vars(solution)
        if multipliers is None or status not in (*keys.SOLUTION_PRESENT, keys.INFEASIBLE):
            return failure_solution(status, statistics)
        duals = get_dual_values(multipliers["z_eq"], extract_dual_value, inverse_data[self.EQ_CONSTR])
        duals |= get_dual_values(multipliers["z"], extract_dual_value, inverse_data[self.NEQ_CONSTR])
        if status == keys.INFEASIBLE:
            return failure_solution(status, statistics, duals)
        value = solution.objective + inverse_data[keys.OFFSET]
        return CvxpySolution(status, value, {inverse_data[self.VAR_ID]: solution.x}, duals, statistics)


def _same_options(options: dict[str, Any], others: dict[str, Any]) -> bool:
    return options.keys() == others.keys() and all(
        np.array_equal(options[key], others[key]) for key in options
    )
