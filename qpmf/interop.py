"""Drop-in replacements for the functions `solve_qp`, `solve_ls` and `solve_problem` of qpsolvers."""

import re
import warnings
from dataclasses import dataclass, replace
from difflib import get_close_matches
from inspect import signature
from time import perf_counter
from typing import Any

import scipy.sparse as sp

from qpmf.least_squares import fit
from qpmf.problem import Problem
from qpmf.problem.arrays import Vector, as_matrix, as_vector
from qpmf.solution import Solution
from qpmf.solver import solve

SOLVE_OPTIONS = list(signature(solve).parameters)[1:]
SYNONYMS = {  # other solvers' names for our options, in lower case and without underscores
    "atol": "atol epsabs abstol tolgapabs epsdualitygapabs primaltol dualtol feasibilitytol optimalitytol "
    "primalfeasibilitytolerance dualfeasibilitytolerance",
    "rtol": "rtol epsrel reltol tolgaprel epsdualitygaprel tolfeas feastol barconvtol tol eps",
    "max_iter": "maxiters maxiter maxit maxiterations itermax iterlimit iterationlimit bariterlimit",
    "time_limit": "timelimit timelimitsecs maxtime",
}
# The keywords by which other interfaces state part of a problem, written in the same way.
PART_OF_PROBLEM = re.compile(
    r"[a-z]|[abghm](eq|ineq|ub|lb)|(lb|ub)[ax]?|x(l|u|min|max)|(lower|upper)(bounds?)?|bounds?|constraints?"
    r"|m(ax|in)(imi[sz]e)?|(obj|model)?sense|(obj|objective)?(constant|offset)|[cf]0|(sample)?weights?"
    r"|integer|integrality|binary|positive|nonneg(ative)?|ridge|damp"
)


@dataclass(frozen=True)
class Answer:
    """The result of `solve_problem`, with the attributes and methods of qpsolvers' `Solution`."""

    problem: Any
    extras: dict[str, Solution]
    build_time: float
    solve_time: float
    found: bool = False
    x: Vector | None = None
    y: Vector | None = None
    z: Vector | None = None
    z_box: Vector | None = None
    obj: float | None = None

    def primal_residual(self) -> float:
        """The largest violation of a constraint, or inf if no solution was found."""
        return self.extras["solution"].primal_residual if self.found else float("inf")

    def dual_residual(self) -> float:
        """The largest entry of the Lagrangian's gradient in absolute value, or inf if none was found."""
        return self.extras["solution"].dual_residual if self.found else float("inf")

    def duality_gap(self) -> float:
        """The duality gap, or inf if no solution was found."""
        return self.extras["solution"].gap if self.found else float("inf")

    def is_optimal(self, eps_abs: float) -> bool:
        """Whether both residuals and the duality gap are below `eps_abs`."""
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
    """Solve a quadratic program, with the arguments of `qpsolvers.solve_qp`::

        minimise    ½xᵀPx + qᵀx
        subject to  G x ≤ h,  A x = b,  lb ≤ x ≤ ub

    The keywords of other solvers are translated, so that existing calls run unchanged:

    - `eps_abs`, `abstol`, `tol_gap_abs`, `primal_tol` and the like become `atol`.
    - `eps_rel`, `reltol`, `tol_gap_rel`, `tol_feas`, `feastol` and the like become `rtol`.
    - `max_iters`, `maxiters`, `iter_limit` and the like become `max_iter`.
    - `TimeLimit`, `time_limit_secs` and the like become `time_limit`. Zero means no limit for SCS's
      `time_limit_secs`, and for `time_limit` if `solver` is "daqp", or "osqp" as it was before OSQP 1.0.
    - A keyword that states part of the problem, such as `A_eq`, `bounds`, `maximize` or `weights`, is an
      error. So is any other unknown keyword whose value is an array.
    - Any others, such as `polish` or `rho`, are ignored, and one warning lists them.

    If several keywords become the same option, the smallest value is used. qpmf's own keyword overrides them.

    Args:
        P: The Hessian, or None for a linear program.
        q: The coefficients of the linear term.
        G: The matrix of the inequalities G x ≤ h.
        h: The right-hand sides of the inequalities.
        A: The matrix of the equalities A x = b.
        b: The right-hand sides of the equalities.
        lb: The lower bounds on x.
        ub: The upper bounds on x.
        solver: The name of the solver that the call was written for. It affects only the meaning of a time
            limit of zero: the problem is always solved by qpmf.
        initvals: A starting point, which is passed to `solve` as `x0`.
        verbose: Whether to print a line for each iteration.
        **options: Keywords of `solve`, or of another solver.

    Returns:
        The minimiser x, or None if the status is not "optimal".

    Raises:
        ValueError: If the data or the value of an option are invalid, as for `Problem` and `solve`.
        TypeError: If an unknown keyword states part of the problem, or looks like a misspelling.

    Example:
        Minimise x₁² + x₂² subject to x₁ + x₂ = 2. With x ≤ 0 as well, no point is feasible.

        >>> import qpmf
        >>> P, q = [[2, 0], [0, 2]], [0, 0]
        >>> qpmf.solve_qp(P, q, A=[1, 1], b=2).round(4).tolist()
        [1.0, 1.0]
        >>> print(qpmf.solve_qp(P, q, A=[1, 1], b=2, ub=0))
        None
    """
    options = translate_options({"x0": initvals, "verbose": verbose} | options, solver)
    solution = solve(Problem.from_qpsolvers(P, q, G, h, A, b, lb, ub), **options)
    return solution.x if solution.status == "optimal" else None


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
    """Solve a constrained least-squares problem, with the arguments of `qpsolvers.solve_ls`::

        minimise    ½(R x − s)ᵀW(R x − s)
        subject to  G x ≤ h,  A x = b,  lb ≤ x ≤ ub

    This is normally solved as a quadratic program with the Hessian RᵀWR, whose condition number is the
    square of R's. So if R is ill-conditioned, the variables are changed to make its columns orthonormal. If
    that fails, or R is large and sparse, the residuals R x − s are made variables. Both ignore `initvals`.

    Args:
        R: The matrix of the linear model, with a row for each observation.
        s: The observations.
        G: The matrix of the inequalities G x ≤ h.
        h: The right-hand sides of the inequalities.
        A: The matrix of the equalities A x = b.
        b: The right-hand sides of the equalities.
        lb: The lower bounds on x.
        ub: The upper bounds on x.
        W: The matrix of weights, with a row and a column for each observation. The default is the identity.
        solver: As for `solve_qp`.
        initvals: A starting point, which is passed to `solve` as `x0`.
        verbose: Whether to print a line for each iteration.
        sparse_conversion: Ignored. The data decide whether dense or sparse linear algebra is used.
        **options: Keywords of `solve`, or of another solver, as for `solve_qp`.

    Returns:
        The minimiser x, or None if the status is not "optimal".

    Raises:
        ValueError: If the data or the value of an option are invalid.
        TypeError: If an unknown keyword states part of the problem, or looks like a misspelling.

    Example:
        The constant that best fits the observations 0 and 4 is their mean, unless a bound prevents it.

        >>> import qpmf
        >>> qpmf.solve_ls([[1], [1]], [0, 4]).round(4).tolist()
        [2.0]
        >>> qpmf.solve_ls([[1], [1]], [0, 4], ub=1.5).round(4).tolist()
        [1.5]
    """
    R = as_matrix("R", R)
    s = as_vector("s", s, R.shape[0], "row of R")
    W = as_matrix("W", sp.eye_array(len(s)) if W is None else W)
    if W.shape != (len(s), len(s)):
        raise ValueError(f"W has shape {W.shape}, but needs a row and a column for each row of R")
    W = (W + W.T) / 2
    WR = W @ R
    names = ["RᵀWR", "RᵀWs", "G", "h", "A", "b"]
    normal = Problem._written_as(names, -1, R.T @ WR, -(s @ WR), G, h, A_eq=A, b_eq=b, lb=lb, ub=ub)
    return fit(normal, R, s, W, **translate_options({"x0": initvals, "verbose": verbose} | options, solver))


def solve_problem(
    problem: Any, solver: str | None = None, initvals: Any = None, verbose: bool = False, **options: Any
) -> Answer:
    """Solve a quadratic program and return its multipliers too, as `qpsolvers.solve_problem` does.

    Args:
        problem: A `qpsolvers.Problem`, a `qpmf.Problem`, or any object with the attributes `P` and `q`,
            and optionally `G`, `h`, `A`, `b`, `lb` and `ub`, which mean what they do for `solve_qp`.
        solver: As for `solve_qp`.
        initvals: A starting point, which is passed to `solve` as `x0`.
        verbose: Whether to print a line for each iteration.
        **options: Keywords of `solve`, or of another solver, as for `solve_qp`.

    Returns:
        An object with the attributes and methods of qpsolvers' `Solution`.

        - `found` says whether the status is "optimal". If it is not, the next five attributes are None.
        - `x` is the minimiser, and `obj` is its objective value.
        - `y`, `z` and `z_box` are the multipliers of the equalities, the inequalities and the bounds.
        - `primal_residual()`, `dual_residual()` and `duality_gap()` measure the accuracy, and
          `is_optimal(eps_abs)` says whether all three are below `eps_abs`.
        - `problem` is the argument. `build_time` and `solve_time` are the seconds taken to convert and to
          solve it.
        - `extras["solution"]` is qpmf's own `Solution`, with the status and the message.

    Raises:
        ValueError: If `problem` is no such object, or if its data or the value of an option are invalid.
        TypeError: If an unknown keyword states part of the problem, or looks like a misspelling.

    Example:
        >>> from types import SimpleNamespace
        >>> import qpmf
        >>> problem = SimpleNamespace(P=[[2]], q=[0], G=[[-1]], h=[-3])  # minimise x² subject to x ≥ 3
        >>> answer = qpmf.solve_problem(problem)
        >>> answer.found, answer.x.round(4).tolist(), answer.z.round(4).tolist()
        (True, [3.0], [6.0])
    """
    if not isinstance(problem, Problem) and not (hasattr(problem, "P") and hasattr(problem, "q")):
        raise ValueError(f"problem must be a qpsolvers.Problem, but is of type {type(problem).__name__}")
    started = perf_counter()
    options = translate_options({"x0": initvals, "verbose": verbose} | options, solver)
    parts = (getattr(problem, name, None) for name in ("P", "q", "G", "h", "A", "b", "lb", "ub"))
    converted = problem if isinstance(problem, Problem) else Problem.from_qpsolvers(*parts)
    build_time = perf_counter() - started

    solution = solve(converted, **options)
    answer = Answer(problem, {"solution": solution}, build_time, solution.time)
    if solution.status != "optimal":
        return answer
    x, y, z, z_box = solution.x, solution.z_eq, solution.z, solution.z_box
    return replace(answer, found=True, x=x, y=y, z=z, z_box=z_box, obj=solution.objective)


def translate_options(options: dict[str, Any], solver: str | None = None) -> dict[str, Any]:
    """Translate other solvers' keywords into those of `solve`, by the rules that `solve_qp` describes."""
    unlimited_at_zero = "time_limit" if str(solver).lower() in ("daqp", "osqp") else "time_limit_secs"
    options = {
        name: value for name, value in options.items() if not (name == unlimited_at_zero and value == 0)
    }
    translated: dict[str, Any] = {}
    unused = []
    for name, value in options.items():
        if name in SOLVE_OPTIONS or value is None:
            continue
        word = name.lower().replace("_", "")
        equivalent = next((key for key, words in SYNONYMS.items() if word in words.split()), None)
        suggestions = get_close_matches(name, SOLVE_OPTIONS, 1, 0.85)
        suggestions += [key for key in SOLVE_OPTIONS if sorted(key) == sorted(name)]
        if equivalent:
            translated[equivalent] = min(value, translated.get(equivalent, value))
        elif PART_OF_PROBLEM.fullmatch(word) or _is_array(value):
            raise TypeError(
                f"{name!r} is an unknown keyword, and seems to be part of the problem, so it is not ignored. "
                "Use qpsolvers' arguments (G x ≤ h, A x = b, lb, ub, and W for weights), or qpmf.Problem"
            )
        elif suggestions:
            raise TypeError(f"{name!r} is an unknown keyword: did you mean {suggestions[0]!r}?")
        else:
            unused.append(name)
    if unused:
        warnings.warn(f"qpmf has no use for {', '.join(unused)}", stacklevel=3)
    return translated | {name: value for name, value in options.items() if name in SOLVE_OPTIONS}


def _is_array(value: Any) -> bool:
    """A tuning option is a number, a word or a dictionary of options, but never an array."""
    return isinstance(value, list | tuple | range | set) or getattr(value, "ndim", 0) > 0
