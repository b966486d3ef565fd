"""Solve a sequence of related problems, keeping what each change leaves valid."""

from copy import copy
from inspect import signature
from itertools import chain
from typing import Any

import numpy as np

from qpmf.problem import Problem
from qpmf.solution import Solution
from qpmf.solver import solve
from qpmf.solver.active_set import active_constraints
from qpmf.solver.options import checked_options
from qpmf.solver.outer_loop import run, try_active_set
from qpmf.solver.progress import Best, Progress
from qpmf.solver.setup import Setup, reused_setup, setups
from qpmf.solver.status import Outcome, conclude
from qpmf.solver.termination.roundoff import estimate_gap_roundoff

MAX_GUESSES = 20  # of the active set, which cost about as much as a cold solve


class Solver:
    """`solve` for a problem that changes. The options are `solve`'s, and `problem` is the current problem."""

    _setup: Setup | None = None  # that of the last solve
    _optimum: Best | None = None  # the last one found

    def __init__(self, problem: Problem, **options: Any) -> None:
        arguments = signature(solve).bind(problem, **options)
        arguments.apply_defaults()
        self._options = checked_options(**arguments.arguments)
        self._problem = problem

    def __getstate__(self) -> dict[str, Any]:
        """A copy or a pickle leaves the factors behind, and starts cold."""
        return {"_problem": self._problem, "_options": self._options}

    @property
    def problem(self) -> Problem:
        return self._problem

    def update(self, **arrays: Any) -> None:
        """Replace any of Q, c, A, b, A_eq, b_eq, lb and ub, given as to `Problem` and with the same shapes.

        Bad input raises a ValueError, and changes nothing.
        """
        self._problem = self._problem._checked()._updated(arrays)

    def solve(self) -> Solution:
        """Try the last optimum's active set, corrected a few times. Failing that, solve as `solve` does."""
        problem = copy(self._problem._checked())  # what is kept for the next solve is safe from assignments
        if self._optimum and _shape(self._optimum.setup.problem) != _shape(problem):  # by an assignment
            self._optimum = None
        progress = Progress(problem, self._options)
        earlier = self._setup
        self._setup = None  # an interrupt could leave its factor half made
        with np.errstate(all="ignore"):
            solution = conclude(progress, self._run(progress, problem, earlier))

        if progress.best:
            self._setup = progress.best.setup
        if progress.is_solved:
            self._optimum = progress.best
            self._options = self._options._replace(x0=None)
        return solution

    def _run(self, progress: Progress, problem: Problem, earlier: Setup | None) -> Outcome:
        fresh = setups(problem, earlier)  # each is made only when it is asked for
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
    """Whether the active set of the last optimum leads to the new one."""
    old_setup, old_point = optimum.setup, optimum.point
    z = old_point.v[old_setup.form.n :].copy()
    z[old_setup.form.p :] *= active_constraints(old_point)
    v = setup.scaled(old_setup.x(old_point.v), old_setup.all_multipliers(z))
    try_active_set(progress, setup, v, v[setup.form.k :] > 0, MAX_GUESSES)
    if not (progress.best and progress.is_solved):
        return False
    # Where rounding blurs the objective, many points pass the test, and a stale one may be the worst.
    point = progress.best.point
    return estimate_gap_roundoff(setup.form, point.v) <= progress.tolerance.gap(
        point.objective, setup.scaling
    )


def _shape(problem: Problem) -> tuple[int, ...]:
    return problem.n, problem.m, len(problem.b_eq)
