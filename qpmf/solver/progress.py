"""How far one solve has come: its best point, and what is left of its iterations and its time."""

import math
from time import perf_counter
from typing import NamedTuple

import numpy as np

from qpmf.problem import Problem
from qpmf.problem.matrices import Vector
from qpmf.solution import Record, Solution, Status
from qpmf.solver.log import HEADER
from qpmf.solver.options import Options
from qpmf.solver.residuals import residuals
from qpmf.solver.setup import Setup
from qpmf.solver.standard_form import Point
from qpmf.solver.vectors import norm_inf
from qpmf.solver.verdicts.optimality import Errors, Tolerance, absolute_errors, errors, may_pass

Proof = dict[str, Vector] | None


class Best(NamedTuple):
    rank: tuple[float, float]  # the worst of its errors if it was tested, then a cheaper measure
    point: Point
    setup: Setup


class Progress:
    def __init__(self, problem: Problem, options: Options) -> None:
        self.options, self.started = options, perf_counter()
        self.deadline = self.started + options.time_limit
        self.tolerance = Tolerance(options.atol, options.rtol, problem.constant)
        self.trace: list[Record] = []
        self.best: Best | None = None
        self.gave_up = False  # whether a method has ended by itself, short of the tolerance
        if options.verbose:
            print(f"{problem!r}\n{HEADER}")

    def consider(self, setup: Setup, point: Point, may_stop: bool = True) -> Errors | None:
        """Test the point, unless it is plainly too early, and keep it if it is the best so far."""
        if not may_stop or not may_pass(setup.form, setup.scaling, point, self.tolerance):
            found = None
        elif self.options.rtol:
            found = errors(setup.form, setup.scaling, setup.clipped(point.v), self.tolerance)
        else:
            found = absolute_errors(setup.problem, *setup.unscaled(point.v), self.options.atol)
        # Every iterate of the barrier method is feasible, so its lowest is its best.
        cost = point.objective if self.options.method == "barrier" else point.error
        rank = (norm_inf(np.array([1, *found])) if found else math.inf, cost)
        if not self.best or rank < self.best.rank:
            self.best = Best(rank, point, setup)
        return found

    @property
    def solved(self) -> bool:
        return self.best is not None and self.best.rank[0] <= 1

    @property
    def is_late(self) -> bool:
        return perf_counter() > self.deadline

    def ending(self) -> Status | None:
        if self.solved:
            return Status.OPTIMAL
        if len(self.trace) >= self.options.max_iter:
            return Status.ITERATION_LIMIT
        return Status.TIME_LIMIT if self.is_late else None

    def solution(
        self, setup: Setup, status: Status, message: str, proof: Proof = None, v: Vector | None = None
    ) -> Solution:
        """The Solution at v, or else at the best point."""
        if v is None:
            v, setup = (
                (self.best.point.v, self.best.setup) if self.best else (np.zeros_like(setup.form.g), setup)
            )
        x, z, z_eq, z_box = setup.unscaled(v)
        found = residuals(setup.problem, x, z, z_eq, z_box)
        objective = {Status.INFEASIBLE: math.inf, Status.UNBOUNDED: -math.inf}.get(status, found.objective)
        if self.options.verbose:
            print(f"{status}: {message}")
        return Solution(
            status=status,
            message=message,
            x=x,
            objective=-objective if setup.problem.maximize else objective,
            z=z,
            z_eq=z_eq,
            z_box=z_box,
            primal_residual=found.primal,
            dual_residual=found.dual,
            gap=found.gap,
            iterations=len(self.trace),
            time=perf_counter() - self.started,
            trace=tuple(self.trace),
            certificate=proof,
        )
