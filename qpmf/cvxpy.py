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

from qpmf.interop import translated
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


class Refusal(SolverError, ValueError):
    """qpmf does not take this problem, or these options."""


class QPMF(QpSolver):
    """Options for `qpmf.solve` go here or to CVXPY's `solve`, which keeps `method` for itself.

    Other solvers' keywords are translated. `problem.solver_stats.extra_stats` is qpmf's own Solution.
    """

    # With bounds allowed, CVXPY 1.9 infers some for its auxiliary variables, and gets them wrong through 0·∞.
    BOUNDED_VARIABLES = False

    def __init__(self, **options: Any) -> None:
        if tuple(map(int, re.findall(r"\d+", cvxpy.__version__)[:2])) < MIN_CVXPY:
            least = ".".join(map(str, MIN_CVXPY))
            raise Refusal(
                f"QPMF needs CVXPY {least} or later, but this is {cvxpy.__version__}: pip install -U cvxpy"
            )
        self.options = options

    def __eq__(self, other: object) -> bool:
        """CVXPY compiles a model again unless the solver equals the last."""
        return isinstance(other, QPMF) and type(other) is type(self) and _equal(self.options, other.options)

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
        P, q, G, h, A, b = (data[key] for key in (keys.P, keys.Q, keys.F, keys.G, keys.A, keys.B))
        options = {"verbose": verbose, **self.options, **solver_opts}
        options.pop("use_quad_obj", None)
        options = translated(options)
        cache = {} if solver_cache is None else solver_cache
        old_options, solver = cache.get(self.name(), (None, None))
        try:
            if warm_start and solver and _equal(options, old_options):
                solver.update(Q=P, c=q, A=-G, b=-h, A_eq=A, b_eq=b)
            else:
                solver = Solver(Problem.from_qpsolvers(P, q, G, h, A, b), **options)
            cache[self.name()] = options, solver
            solution = solver.solve()
        except ValueError as error:
            raise Refusal(f"QPMF: {error}") from error
        if solution.status not in STATUSES:  # CVXPY's own error would not say why
            raise SolverError(f"QPMF failed: {solution.status}. {solution.message}")
        return solution

    def invert(self, solution: Solution, inverse_data: Any) -> CvxpySolution:
        status = STATUSES[solution.status]
        statistics = {
            keys.SOLVE_TIME: solution.time,
            keys.NUM_ITERS: solution.iterations,
            keys.EXTRA_STATS: solution,
        }
        prices = solution.certificate if status == keys.INFEASIBLE else vars(solution)
        if prices is None or status not in (*keys.SOLUTION_PRESENT, keys.INFEASIBLE):
            return failure_solution(status, statistics)
        duals = get_dual_values(prices["z_eq"], extract_dual_value, inverse_data[self.EQ_CONSTR])
        duals |= get_dual_values(prices["z"], extract_dual_value, inverse_data[self.NEQ_CONSTR])
        if status == keys.INFEASIBLE:
            return failure_solution(status, statistics, duals)
        value = solution.objective + inverse_data[keys.OFFSET]
        return CvxpySolution(status, value, {inverse_data[self.VAR_ID]: solution.x}, duals, statistics)


def _equal(options: dict[str, Any], others: dict[str, Any]) -> bool:
    return options.keys() == others.keys() and all(
        np.array_equal(options[key], others[key]) for key in options
    )
