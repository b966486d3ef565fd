"""Solve a sequence of related problems, keeping what each change leaves valid."""

from copy import copy
from inspect import signature
from itertools import chain
from typing import Any

import numpy as np

from qpmf.problem import Problem
from qpmf.solution import Solution, Status
from qpmf.solver import solve
from qpmf.solver.active_set import active_rows
from qpmf.solver.attempts import finish, run
from qpmf.solver.diagnosis import conclude
from qpmf.solver.options import checked
from qpmf.solver.progress import Best, Progress
from qpmf.solver.setup import Setup, carried_over, setups
from qpmf.solver.verdicts.rounding import rough_gap_rounding

ROUNDS = 20  # guesses of the active set, which cost about as much as a cold solve


class Solver:
    """`solve` for a problem that changes. The options are `solve`'s, and `problem` is the current problem."""

    _setup: Setup | None = None  # that of the last solve
    _optimum: Best | None = None  # the last one found

    def __init__(self, problem: Problem, **options: Any) -> None:
        arguments = signature(solve).bind(problem, **options)
        arguments.apply_defaults()
        self._problem, self._options = problem, checked(**arguments.arguments)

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
        progress, solution = Progress(problem, self._options), None
        earlier, self._setup = self._setup, None  # an interrupt could leave its factor half made
        fresh = setups(problem, earlier)
        with np.errstate(all="ignore"):
            if self._optimum and self._options.method != "barrier":
                if not (setup := earlier and carried_over(earlier, problem)):
                    setup = next(fresh)
                    fresh = chain([setup], fresh)
                solution = self._from_optimum(progress, setup, self._optimum)
            solution = solution or run(progress, fresh)
        self._setup = progress.best.setup if progress.best else None
        if progress.best and solution.status is Status.OPTIMAL:
            self._optimum, self._options = progress.best, self._options._replace(x0=None)
        return solution

    def _from_optimum(self, progress: Progress, setup: Setup, optimum: Best) -> Solution | None:
        _, point, before = optimum
        z = point.v[before.form.n :].copy()
        z[before.form.p :] *= active_rows(point)
        v = setup.scaled(before.x(point.v), before.all_multipliers(z))
        finish(progress, setup, v, v[setup.form.k :] > 0, ROUNDS)
        # Where rounding blurs the objective, many points pass the test, and a stale one may be the worst.
        if progress.best and progress.solved:
            point = progress.best.point
            allowed = progress.tolerance.gap(point.objective, setup.scaling)
            if rough_gap_rounding(setup.form, point.v) <= allowed:
                return conclude(progress, setup, Status.OPTIMAL)
        progress.best = None
        return None


def _shape(problem: Problem) -> tuple[int, ...]:
    return problem.n, problem.m, len(problem.b_eq)
