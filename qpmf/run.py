"""One solve, seen from the user's side: their units, their tolerance, the trace and the best point."""

import math
from collections.abc import Callable
from time import perf_counter

import numpy as np

from qpmf.arrays import Vector, dot, largest
from qpmf.form import Point, point_at, standard_form
from qpmf.optimality import Residuals, objective_scale, residuals
from qpmf.problem import Problem
from qpmf.scaling import equilibrate
from qpmf.solution import Iterate, Record, Solution, Status
from qpmf.steps import Step

HEADER = f"{'iter':>5} {'objective':>16} {'gap':>9} {'infeas':>9} {'r':>9} {'|y|':>9} {'alpha':>9}"


class Run:
    def __init__(
        self,
        problem: Problem,
        atol: float,
        rtol: float,
        time_limit: float | None,
        callback: Callable[[Iterate], object] | None,
        verbose: bool,
    ) -> None:
        self.started = perf_counter()
        self.deadline = math.inf if time_limit is None else self.started + time_limit
        self.problem, self.atol, self.rtol, self.callback, self.verbose = (
            problem,
            atol,
            rtol,
            callback,
            verbose,
        )
        self.unscaled, self.origin = standard_form(problem)
        self.form, self.units = equilibrate(self.unscaled)
        self.costs = abs(self.form.c)
        self.trace: list[Record] = []
        self.best: Point | None = None
        self.best_rank = (math.inf, math.inf)
        self.best_residuals: Residuals | None = None
        if verbose:
            print(f"{problem!r}\n{HEADER}")

    def gap_tolerance(self, objective: float) -> float:
        """In the form's units. atol is not allowed to excuse a problem whose numbers are all tiny."""
        return self.atol / max(1, self.units.objective) + self.rtol * self._scale(objective)

    def consider(self, point: Point) -> bool:
        """Keep the point if it is the best so far, and say whether it is optimal."""
        infeasibility = max(point.dual_error, point.primal_error)
        found = None
        if self._is_near(point, infeasibility):
            found = residuals(self.problem, *self._unscale(point), self.atol, self.rtol)
        rank = (max(found.error, 1) if found else math.inf, point.doubt + infeasibility)
        if rank < self.best_rank:
            self.best, self.best_rank, self.best_residuals = point, rank, found
        return found is not None and found.error <= 1

    def _is_near(self, point: Point, infeasibility: float) -> bool:
        """A first test in the form's units: a duality gap can cancel, and the user's units can mislead."""
        allowed = 10 * self.gap_tolerance(point.objective) + 1e-7 * self._scale(point.objective)
        allowed += 1e-13 * dot(self.costs, abs(point.v[: self.form.n]))  # rounding error of the objective
        return point.doubt <= allowed and infeasibility <= max(1e-7, self.atol, self.rtol) * (
            1 + largest(point.v)
        )

    def record(self, point: Point, step: Step) -> None:
        unit, column = self.units.objective, self.units.column
        row = Record(
            iteration=len(self.trace) + 1,
            r=step.r * unit,
            alpha=step.alpha,
            y_norm=step.ray.norm,
            objective=self._as_given(point.objective * unit + self.problem.constant),
            gap=point.gap * unit,
            infeasibility=largest(point.residual[self.form.n :] / self.units.row),
            evaluations=step.ray.evaluations,
            linear_time=step.linear_time,
            step_time=step.step_time,
        )
        self.trace.append(row)
        if self.verbose:
            numbers = (row.gap, row.infeasibility, row.r, row.y_norm, row.alpha)
            print(f"{row.iteration:5} {row.objective:16.8e}", *(f"{number:9.2e}" for number in numbers))
        if self.callback:
            self.callback(
                Iterate(row.iteration, step.x * column, step.d * column, row.r, step.ray, step.alpha)
            )

    def point_with(self, x: Vector) -> Point:
        """A point of the form with no multipliers."""
        form = self.form
        return point_at(form, np.append(x, np.zeros(len(form.h))), np.zeros(len(form.h) - form.p))

    def is_feasible(self, x: Vector) -> bool:
        form = self.form
        excess = form.G @ x - form.h
        excess[: form.p] = abs(excess[: form.p])
        floor = self.atol * np.minimum(1, self.units.row)
        return bool(
            (excess <= floor + self.rtol * np.minimum(abs(form.G) @ abs(x), 1e3 * (1 + abs(form.h)))).all()
        )

    def solution(
        self,
        status: Status,
        message: str,
        certificate: dict[str, Vector] | None = None,
        x: Vector | None = None,
    ) -> Solution:
        """The Solution at the best point, or at the form's point x."""
        point, found = self.best, self.best_residuals
        if point is None or x is not None:
            point, found = self.point_with(np.zeros(self.form.n) if x is None else x), None
        x, z, z_eq, z_box = self._unscale(point)
        found = found or residuals(self.problem, x, z, z_eq, z_box, self.atol, self.rtol)
        objective = {Status.INFEASIBLE: math.inf, Status.UNBOUNDED: -math.inf}.get(status, found.objective)
        if self.verbose:
            print(f"{status}: {message}")
        return Solution(
            status=status,
            message=message,
            x=x,
            objective=self._as_given(objective),
            z=z,
            z_eq=z_eq,
            z_box=z_box,
            primal_residual=found.primal,
            dual_residual=found.dual,
            gap=found.gap,
            iterations=len(self.trace),
            time=perf_counter() - self.started,
            trace=tuple(self.trace),
            certificate=certificate,
        )

    def _unscale(self, point: Point) -> tuple[Vector, Vector, Vector, Vector]:
        problem, units, n = self.problem, self.units, self.form.n
        x = np.minimum(np.maximum(point.v[:n] * units.column, problem.lb), problem.ub)
        z = self.origin.multipliers(problem, point.v[n:] * units.row * units.objective)
        return x, z["z"], z["z_eq"], z["z_ub"] - z["z_lb"]

    def _scale(self, objective: float) -> float:
        return objective_scale(objective, self.problem.constant / self.units.objective)

    def _as_given(self, objective: float) -> float:
        return -objective if self.problem.maximize else objective
