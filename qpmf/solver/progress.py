"""The state of one solve: its best point so far, its trace, and its limits on iterations and time."""

import math
from time import perf_counter
from typing import NamedTuple

import numpy as np

from qpmf.majorants import sharp_step
from qpmf.problem import Problem
from qpmf.solution import Record
from qpmf.solver.auxiliary import MAX_ITERATIONS
from qpmf.solver.log import HEADER
from qpmf.solver.options import Options
from qpmf.solver.setup import Setup
from qpmf.solver.standard_form import Point
from qpmf.solver.termination.optimality import (
    Errors,
    Tolerance,
    absolute_errors,
    may_be_optimal,
    relative_errors,
)
from qpmf.solver.vectors import norm_inf


class Rank(NamedTuple):
    """The key by which points are compared. Lower is better."""

    # The largest ratio of an error to its tolerance. It is 1 if the point passed, and inf if it was not
    # tested.
    worst_error: float
    tie_break: float


class Best(NamedTuple):
    rank: Rank
    point: Point
    setup: Setup


class Progress:
    def __init__(self, problem: Problem, options: Options) -> None:
        self.options = options
        self.tolerance = Tolerance(options.atol, options.rtol, problem.constant)
        self.started = perf_counter()
        self.deadline = self.started + options.time_limit
        self.trace: list[Record] = []
        self.best: Best | None = None
        if options.verbose:
            print(f"{problem!r}\n{HEADER}")

    def consider(self, setup: Setup, point: Point, may_stop: bool = True) -> Errors | None:
        """Test the point for optimality, and keep it if it is the best so far.

        Return its errors, or None if it was not tested, because `may_stop` is False or its duality gap is
        clearly too large.
        """
        if not may_stop or not may_be_optimal(setup.form, setup.scaling, point, self.tolerance):
            found = None
        elif self.options.rtol:
            found = relative_errors(setup.form, setup.scaling, setup.clipped(point.v), self.tolerance)
        else:
            found = absolute_errors(setup.problem, *setup.unscaled(point.v), self.options.atol)

        worst_error = norm_inf(np.array([1, *found])) if found else math.inf  # NaN if any error is NaN
        # Every iterate of the barrier method is feasible, so the best one has the lowest objective.
        tie_break = point.objective if self.options.method == "barrier" else point.error
        rank = Rank(worst_error, tie_break)
        if not self.best or rank < self.best.rank:
            self.best = Best(rank, point, setup)
        return found

    def for_subproblem(self, problem: Problem) -> "Progress":
        """The state of a silent solve by the default method, with these tolerances and this deadline."""
        time_left = self.deadline - perf_counter()
        atol, rtol, _ = self.tolerance
        return Progress(problem, Options("primal-dual", sharp_step, atol, rtol, MAX_ITERATIONS, time_left))

    def allowed_gap(self) -> float:
        """The tolerance for the objective at the best point, in the units of its scaled form."""
        assert self.best
        return self.tolerance.gap(self.best.point.objective, self.best.setup.scaling)

    def reject_best(self) -> None:
        """Stop counting the best point as optimal, although it passed the test."""
        assert self.best
        self.best = self.best._replace(rank=self.best.rank._replace(worst_error=math.inf))

    @property
    def is_solved(self) -> bool:
        return self.best is not None and self.best.rank.worst_error <= 1

    @property
    def is_out_of_iterations(self) -> bool:
        """Whether max_iter has been reached. Even with max_iter=0, a method computes its starting point."""
        return self.best is not None and len(self.trace) >= self.options.max_iter

    @property
    def is_out_of_time(self) -> bool:
        return perf_counter() > self.deadline
