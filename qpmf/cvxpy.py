"""qpmf as a CVXPY solver: `problem.solve(solver=QPMF())`. Needs the `cvxpy` extra."""

from typing import Any

import cvxpy.settings as keys
from cvxpy.reductions.solution import Solution as CvxpySolution
from cvxpy.reductions.solution import failure_solution
from cvxpy.reductions.solvers.qp_solvers.qp_solver import QpSolver
from cvxpy.reductions.solvers.utilities import extract_dual_value, get_dual_values

from qpmf.problem import Problem
from qpmf.solution import Solution, Status
from qpmf.solver import solve

STATUSES = {
    Status.OPTIMAL: keys.OPTIMAL,
    Status.INFEASIBLE: keys.INFEASIBLE,
    Status.UNBOUNDED: keys.UNBOUNDED,
    Status.ITERATION_LIMIT: keys.USER_LIMIT,
    Status.TIME_LIMIT: keys.USER_LIMIT,
}


class QPMF(QpSolver):
    """Options for `qpmf.solve` go here or to CVXPY's `solve`, which keeps `method` for itself.

    `problem.solver_stats.extra_stats` is qpmf's own Solution.
    """

    def __init__(self, **options: Any) -> None:
        self.options = options

    def name(self) -> str:
        return "QPMF"

    def import_solver(self) -> None:
        """Nothing to import: the solver is this package."""

    def cite(self, data: Any) -> str:
        return "@misc{qpmf, title = {qpmf: convex quadratic programming with majorant step sizes}}"

    def solve_via_data(
        self, data: Any, warm_start: bool, verbose: bool, solver_opts: Any, solver_cache: Any = None
    ) -> Solution:
        # CVXPY writes the inequalities as F x ≤ G.
        problem = Problem.from_qpsolvers(
            *(data[key] for key in (keys.P, keys.Q, keys.F, keys.G, keys.A, keys.B))
        )
        options = {name: value for name, value in solver_opts.items() if name != "use_quad_obj"}
        options = {"verbose": verbose, **self.options, **options}
        return solve(problem, **options)

    def invert(self, solution: Solution, inverse_data: Any) -> CvxpySolution:
        status = STATUSES.get(solution.status, keys.SOLVER_ERROR)
        statistics = {
            keys.SOLVE_TIME: solution.time,
            keys.NUM_ITERS: solution.iterations,
            keys.EXTRA_STATS: solution,
        }
        if status not in keys.SOLUTION_PRESENT:
            return failure_solution(status, statistics)
        duals = get_dual_values(solution.z_eq, extract_dual_value, inverse_data[self.EQ_CONSTR])
        duals |= get_dual_values(solution.z, extract_dual_value, inverse_data[self.NEQ_CONSTR])
        value = solution.objective + inverse_data[keys.OFFSET]
        return CvxpySolution(status, value, {inverse_data[self.VAR_ID]: solution.x}, duals, statistics)
