"""Stand-ins for qpsolvers' `solve_qp`, `solve_ls` and `solve_problem`.

`solver` is accepted so that existing calls run, and only says whose keywords they use. Those go to
`qpmf.solve`, translated or passed over.
"""

import warnings
from contextlib import suppress
from dataclasses import dataclass
from difflib import get_close_matches
from inspect import signature
from typing import Any

import numpy as np
import scipy.sparse as sp

from qpmf.problem import Problem
from qpmf.problem.coercion import as_matrix, as_vector
from qpmf.problem.convexity import is_definite
from qpmf.problem.matrices import Matrix, Vector, csr
from qpmf.solution import Solution
from qpmf.solver import solve

WELL_POSED = 1e-10  # the least eigenvalue of a scaled RᵀWR that leaves the fit six digits
MAX_COLUMNS = 100  # of R: with more, a sparse factor that holds it costs far more than RᵀWR
OURS = list(signature(solve).parameters)[1:]
THEIRS = {  # in lower case and without underscores
    "atol": "atol epsabs abstol tolgapabs epsdualitygapabs primaltol dualtol feasibilitytol optimalitytol "
    "primalfeasibilitytolerance dualfeasibilitytolerance",
    "rtol": "rtol epsrel reltol tolgaprel epsdualitygaprel tolfeas feastol barconvtol tol eps",
    "max_iter": "maxiters maxiter maxit maxiterations itermax iterlimit iterationlimit bariterlimit",
    "time_limit": "timelimit timelimitsecs maxtime",
}


@dataclass(frozen=True)
class Answer:
    """What qpsolvers' `Solution` offers. `extras["solution"]` is qpmf's own."""

    problem: Any
    found: bool
    x: Vector | None
    y: Vector | None
    z: Vector | None
    z_box: Vector | None
    obj: float | None
    solve_time: float
    extras: dict[str, Solution]

    def primal_residual(self) -> float:
        return self.extras["solution"].primal_residual if self.found else float("inf")

    def dual_residual(self) -> float:
        return self.extras["solution"].dual_residual if self.found else float("inf")

    def duality_gap(self) -> float:
        return self.extras["solution"].gap if self.found else float("inf")

    def is_optimal(self, eps_abs: float) -> bool:
        return max(self.primal_residual(), self.dual_residual(), self.duality_gap()) < eps_abs


def solve_qp(
    P: Any,
    q: Any,
    G: Any = None,
    h: Any = None,
    A: Any = None,
    b: Any = None,
    lb: Any = None,
    ub: Any = None,
    solver: str | None = None,
    initvals: Any = None,
    verbose: bool = False,
    **options: Any,
) -> Vector | None:
    """The minimiser of ½xᵀPx + qᵀx subject to G x ≤ h, A x = b and lb ≤ x ≤ ub, or None if none is found."""
    return _answer(Problem.from_qpsolvers(P, q, G, h, A, b, lb, ub), solver, initvals, verbose, options).x


def solve_ls(
    R: Any,
    s: Any,
    G: Any = None,
    h: Any = None,
    A: Any = None,
    b: Any = None,
    lb: Any = None,
    ub: Any = None,
    W: Any = None,
    solver: str | None = None,
    initvals: Any = None,
    verbose: bool = False,
    sparse_conversion: bool | None = None,
    **options: Any,
) -> Vector | None:
    """The same for ½(R x − s)ᵀW(R x − s). The data, not `sparse_conversion`, decide how it is solved."""
    R = as_matrix("R", R)
    s = as_vector("s", s, R.shape[0], "row of R")
    W = None if W is None else as_matrix("W", W)
    if W is not None and W.shape != (len(s), len(s)):
        raise ValueError(f"W has shape {W.shape}, but needs a row and a column for each row of R")
    W = None if W is None else (W + W.T) / 2
    WR = R if W is None else W @ R
    names = ["RᵀWR", "RᵀWs", "G", "h", "A", "b"]
    problem = Problem._written_as(names, -1, R.T @ WR, -(s @ WR), G, h, A_eq=A, b_eq=b, lb=lb, ub=ub)
    # RᵀWR has the square of R's condition. Where that costs too many digits, R is kept as it is.
    keeps_x = "callback" in options or "x0" in options or "method" in options
    if not keeps_x and problem.n <= MAX_COLUMNS and not is_definite(problem.Q, WELL_POSED):
        with suppress(ValueError):  # an indefinite W may still give a convex RᵀWR
            answer = _answer(_with_residuals(problem, R, s, W), solver, None, verbose, options)
            if answer.extras["solution"].status != "stalled":
                return None if answer.x is None else answer.x[: problem.n]
    return _answer(problem, solver, initvals, verbose, options).x


def _with_residuals(problem: Problem, R: Matrix, s: Vector, W: Matrix | None) -> Problem:
    """The least-squares problem in (x, e), with the rows R x − e = s."""
    m, n = R.shape
    identity = sp.eye_array(m, format="csr")

    def widened(M: Matrix) -> Matrix:
        return sp.hstack([csr(M), sp.csr_array((M.shape[0], m))])

    return Problem(
        sp.block_diag([sp.csr_array((n, n)), identity if W is None else csr(W)]),
        np.zeros(n + m),
        widened(problem.A),
        problem.b,
        A_eq=sp.vstack([widened(problem.A_eq), sp.hstack([csr(R), -identity])]),
        b_eq=np.append(problem.b_eq, s),
        lb=np.append(problem.lb, np.full(m, -np.inf)),
        ub=np.append(problem.ub, np.full(m, np.inf)),
    )


def solve_problem(
    problem: Any, solver: str | None = None, initvals: Any = None, verbose: bool = False, **options: Any
) -> Answer:
    """Solve a `qpsolvers.Problem`, or anything with its attributes P, q, G, h, A, b, lb and ub."""
    if not isinstance(problem, Problem) and not (hasattr(problem, "P") and hasattr(problem, "q")):
        raise ValueError(f"problem must be a qpsolvers.Problem, but is of type {type(problem).__name__}")
    return _answer(problem, solver, initvals, verbose, options)


def _answer(given: Any, solver: str | None, x0: Any, verbose: bool, options: dict[str, Any]) -> Answer:
    parts = (getattr(given, name, None) for name in ("P", "q", "G", "h", "A", "b", "lb", "ub"))
    problem = given if isinstance(given, Problem) else Problem.from_qpsolvers(*parts)
    s = solve(problem, **{"x0": x0, "verbose": verbose, **translated(options, solver)})
    if s.status != "optimal":
        return Answer(given, False, None, None, None, None, None, s.time, {"solution": s})
    return Answer(given, True, s.x, s.z_eq, s.z, s.z_box, s.objective, s.time, {"solution": s})


def translated(options: dict[str, Any], solver: str | None = None) -> dict[str, Any]:
    """Options for `solve`. Ours prevail; of several of theirs for one of ours, the strictest counts."""
    # To SCS, DAQP and OSQP a time limit of zero is none.
    none_at_zero = "time_limit" if str(solver).lower() in ("daqp", "osqp") else "time_limit_secs"
    options = {name: value for name, value in options.items() if not (name == none_at_zero and value == 0)}
    found: dict[str, Any] = {}
    unused = []
    for name, value in options.items():
        if name in OURS:
            continue
        ours = next(
            (key for key, words in THEIRS.items() if name.lower().replace("_", "") in words.split()), ""
        )
        meant = get_close_matches(name, OURS, 1, 0.85) + [key for key in OURS if sorted(key) == sorted(name)]
        if ours and value is not None:
            found[ours] = min(value, found.get(ours, value))
        elif meant and not ours:
            raise TypeError(f"{name!r} is an unknown keyword: did you mean {meant[0]!r}?")
        else:
            unused.append(name)
    if unused:
        warnings.warn(f"qpmf has no use for {', '.join(unused)}", stacklevel=4)
    return found | {name: value for name, value in options.items() if name in OURS}
