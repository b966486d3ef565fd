"""Solve a sequence of related problems, with warm starts and with factorisations reused where possible."""

from copy import copy
from inspect import signature
from itertools import chain
from typing import Any

import numpy as np

from qpmf.problem import Problem
from qpmf.solution import Solution
from qpmf.solver import checked_options, solve
from qpmf.solver.loop import Outcome, run
from qpmf.solver.optimality import rough_gap_roundoff
from qpmf.solver.polishing import MANY_GUESSES, active_constraints, try_active_set
from qpmf.solver.progress import Best, Progress, Setup, reused_setup, setups
from qpmf.solver.status import conclude


class Solver:
    """A solver for a sequence of problems that have the same dimensions but different data.

    Call `update` to change the data, and `solve` to solve the current problem. With the primal-dual method,
    each solve is warm-started from the active set of the last optimum. From one solve to the next, bounds and
    right-hand sides may become infinite or finite, sparsity patterns may change, and the problem may become
    infeasible and then feasible again.

    A `Solver` remains usable after a KeyboardInterrupt. It can be copied and pickled, but the copy has no
    warm start for its first solve.

    Args:
        problem: The first `Problem`. Updates do not modify it.
        **options: Any keyword arguments of `qpmf.solve`, with the same defaults. They apply to every solve,
            except that `x0` is used only until the first optimum has been found.

    Raises:
        ValueError: If `problem` is not a `Problem`, or the value of an option is invalid.
        TypeError: If an option is not one of those of `qpmf.solve`.

    Example:
        Find the point nearest to the origin that has x₁ + x₂ ≥ b and x₁ ≤ 0.5, for three values of b.

        >>> import qpmf
        >>> problem = qpmf.Problem(Q=[[2, 0], [0, 2]], c=[0, 0], A=[[1, 1]], b=[2], ub=[0.5, None])
        >>> solver = qpmf.Solver(problem)
        >>> for demand in (2, 3, 4):
        ...     solver.update(b=demand)
        ...     print(solver.solve().x.round(4))
        [0.5 1.5]
        [0.5 2.5]
        [0.5 3.5]
    """

    _setup: Setup | None = None  # the setup of the last solve
    _optimum: Best | None = None  # the last optimum found

    def __init__(self, problem: Problem, **options: Any) -> None:
        arguments = signature(solve).bind(problem, **options)
        arguments.apply_defaults()
        self._options = checked_options(**arguments.arguments)
        self._problem = problem

    def __getstate__(self) -> dict[str, Any]:
        """Leave the factorisation and the last optimum out of a copy or a pickle."""
        return {"_problem": self._problem, "_options": self._options}

    @property
    def problem(self) -> Problem:
        """The current `Problem`, with all the updates so far."""
        return self._problem

    def update(self, **arrays: Any) -> None:
        """Replace some of the problem's arrays.

        The arrays of one update mean together what they would mean to `Problem`. For example, the entries of
        an unlabelled `b` follow the rows of the `A` that is passed with it.

        pandas labels, of any type, stay with their variable or constraint. If they come in another order, the
        update is rearranged into the problem's order, which is also the order of x. Labels that the problem
        has not seen are matched by position.

        Args:
            **arrays: Any of `Q`, `c`, `A`, `b`, `A_eq`, `b_eq`, `lb` and `ub`, in any form that `Problem`
                accepts, and with the same shapes as before. These names also apply to a problem made by
                `Problem.from_qpsolvers`, whose argument `b` is called `b_eq` here.

        Raises:
            ValueError: If a name is unknown, a shape has changed, a right-hand side is given for a kind of
                constraint that the problem does not have, or `Problem` would refuse the data. The problem is
                then left unchanged.
        """
        self._problem = self._problem._checked()._updated(arrays)

    def solve(self) -> Solution:
        """Solve the current problem, with a warm start if an earlier solve found an optimum.

        The warm start solves the KKT system for the active set of the last optimum, and corrects that set if
        necessary, for up to 20 guesses in all. If this fails, the problem is solved from scratch, as by
        `qpmf.solve`. The result must pass the same optimality test either way. The barrier method always
        starts from scratch.

        Returns:
            A `Solution`. If the warm start was enough, it has zero iterations and an empty trace, and the
            callback has not been called.

        Raises:
            ValueError: If `qpmf.solve` would raise it for the current problem and these options.
        """
        # A copy, so that the user's later assignments cannot alter what is kept for the next solve.
        problem = copy(self._problem._checked())
        # The user may have changed the dimensions by assigning new arrays to the problem.
        if self._optimum and _shape(self._optimum.setup.problem) != _shape(problem):
            self._optimum = None
        progress = Progress(problem, self._options)
        earlier = self._setup
        self._setup = None  # an interrupt could leave its factorisation incomplete
        with np.errstate(all="ignore"):
            solution = conclude(progress, self._run(progress, problem, earlier))

        if progress.best:
            self._setup = progress.best.setup
        if progress.is_solved:
            self._optimum = progress.best
            self._options = self._options._replace(x0=None)
        return solution

    def _run(self, progress: Progress, problem: Problem, earlier: Setup | None) -> Outcome:
        fresh = setups(problem, earlier)  # a generator, so each setup is built only if it is needed
        if self._optimum is None or self._options.method == "barrier":
            return run(progress, fresh)

        setup = reused_setup(earlier, problem) if earlier else None
        if setup is None:
            setup = next(fresh)
            fresh = chain([setup], fresh)
        if _warm_start(progress, setup, self._optimum):
            return Outcome(setup)
        progress.best = None
        return run(progress, fresh)


def _warm_start(progress: Progress, setup: Setup, optimum: Best) -> bool:
    """Try the active set of the last optimum, and return whether it led to the new optimum."""
    old_setup, old_point = optimum.setup, optimum.point
    z = old_point.v[old_setup.form.n :].copy()
    z[old_setup.form.p :] *= active_constraints(old_point)
    v = setup.scaled(old_setup.x(old_point.v), old_setup.all_multipliers(z))
    try_active_set(progress, setup, v, v[setup.form.k :] > 0, MANY_GUESSES)
    if not (progress.best and progress.is_solved):
        return False
    # If the roundoff in the gap exceeds the tolerance, many points pass the test, and the old optimum may be
    # the worst of them. A cold solve is safer then.
    return rough_gap_roundoff(setup.form, progress.best.point.v) <= progress.allowed_gap()


def _shape(problem: Problem) -> tuple[int, ...]:
    return problem.n, problem.m, len(problem.b_eq)
