"""The state of one solve: its options, the prepared problem, the best point so far, and the trace."""

import math
from collections.abc import Callable, Iterator
from time import perf_counter
from typing import NamedTuple

import numpy as np

from qpmf.majorants import sharp_step
from qpmf.problem import Problem
from qpmf.problem.arrays import Vector, norm_inf
from qpmf.rules import StepRule
from qpmf.solution import Iterate, Record
from qpmf.solver.auxiliary import MAX_ITERATIONS
from qpmf.solver.barrier import Schedule
from qpmf.solver.form import Form, Point, Step, right_hand_side, split_by_kind, standard_form
from qpmf.solver.kkt import KKTSystem
from qpmf.solver.optimality import Errors, Tolerance, absolute_errors, may_be_optimal, relative_errors
from qpmf.solver.scaling import Scaling, scalings

HEADER = f"{'iter':>5} {'objective':>16} {'gap':>9} {'infeas':>9} {'r':>9} {'|y|':>9} {'alpha':>9}"


class Options(NamedTuple):
    method: str
    step: StepRule
    atol: float
    rtol: float
    max_iter: int
    time_limit: float
    x0: Vector | None = None
    schedule: Schedule | None = None
    callback: Callable[[Iterate], object] | None = None
    verbose: bool = False


class Setup(NamedTuple):
    """The user's problem, its scaled standard form, and the KKT system of that form."""

    problem: Problem
    used: np.ndarray  # a mask of the constraints that are rows of G, in the order of `split_by_kind`
    form: Form
    scaling: Scaling
    kkt: KKTSystem

    def x(self, v: Vector) -> Vector:
        """x in the user's units, clipped to its bounds."""
        x = v[: self.form.n] * self.scaling.column
        return np.minimum(np.maximum(x, self.problem.lb), self.problem.ub)

    def clipped(self, v: Vector) -> Vector:
        """v with x clipped to its bounds. This is the point that is reported, so it is the one to test."""
        return np.concatenate([self.x(v) / self.scaling.column, v[self.form.n :]])

    def all_multipliers(self, z: Vector) -> Vector:
        """The multipliers in the user's units, with a zero for each constraint that is not a row of G."""
        all_z = np.zeros(len(self.used))
        all_z[self.used] = z * self.scaling.row * self.scaling.cost
        return all_z

    def multipliers(self, z: Vector) -> dict[str, Vector]:
        """`all_multipliers` by kind. A fixed variable's goes to its lower or upper bound, by its sign."""
        z_eq, z_fixed, z_rows, z_lb, z_ub = split_by_kind(self.problem, self.all_multipliers(z))
        return {
            "z": z_rows,
            "z_eq": z_eq,
            "z_lb": z_lb + np.maximum(-z_fixed, 0),
            "z_ub": z_ub + np.maximum(z_fixed, 0),
        }

    def unscaled(self, v: Vector) -> tuple[Vector, Vector, Vector, Vector]:
        """The user's x, z, z_eq and z_box."""
        z = self.multipliers(v[self.form.n :])
        return self.x(v), z["z"], z["z_eq"], z["z_ub"] - z["z_lb"]

    def scaled(self, x: Vector, all_z: Vector) -> Vector:
        """v in scaled units, from the user's x and the result of `all_multipliers`."""
        scaling = self.scaling
        return np.concatenate([x / scaling.column, all_z[self.used] / scaling.row / scaling.cost])


def setups(problem: Problem, earlier: Setup | None = None) -> Iterator[Setup]:
    """Yield a Setup for each scaling of the problem, the most promising first."""
    unscaled, used = standard_form(problem)
    for form, scaling in scalings(unscaled):
        yield Setup(problem, used, form, scaling, KKTSystem(form, earlier.kkt if earlier else None))


def reused_setup(earlier: Setup, problem: Problem) -> Setup | None:
    """Reuse the earlier scaled matrices and their factorisation for a new problem.

    Return None if anything has changed other than c and the finite entries of h.
    """
    h, used = right_hand_side(problem)
    same = all(getattr(problem, name) is getattr(earlier.problem, name) for name in ("Q", "A", "A_eq"))
    if not (same and np.array_equal(used, earlier.used)):
        return None
    column, row, cost, _ = earlier.scaling
    form = earlier.form.with_vectors(problem.c * column / cost, h * row)
    earlier.kkt.form = form
    return earlier._replace(problem=problem, form=form)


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

    def record(self, setup: Setup, point: Point, step: Step) -> None:
        """Append a row to the trace, print it if `verbose` is set, and call the callback if there is one."""
        problem, scaling = setup.problem, setup.scaling
        objective = point.objective * scaling.cost + problem.constant
        row = Record(
            iteration=len(self.trace) + 1,
            r=step.r * scaling.cost,
            alpha=step.alpha,
            y_norm=step.ray.norm,
            objective=-objective if problem.maximize else objective,
            gap=point.complementarity * scaling.cost,
            infeasibility=norm_inf(point.residual[problem.n :] / scaling.row),
            evaluations=step.ray.evaluations,
            linear_time=step.linear_time,
            step_time=step.step_time,
        )
        self.trace.append(row)
        if self.options.verbose:
            numbers = (row.gap, row.infeasibility, row.r, row.y_norm, row.alpha)
            print(f"{row.iteration:5} {row.objective:16.8e}", *(f"{number:9.2e}" for number in numbers))
        if self.options.callback:
            x, d = step.x * scaling.column, step.d * scaling.column
            self.options.callback(Iterate(row.iteration, x, d, row.r, step.ray, step.alpha))

    def for_subproblem(self, problem: Problem) -> "Progress":
        """The state of a silent solve by the default method, with these tolerances and this deadline."""
        time_left = self.deadline - perf_counter()
        atol, rtol, _ = self.tolerance
        return Progress(problem, Options("primal-dual", sharp_step, atol, rtol, MAX_ITERATIONS, time_left))

    def allowed_gap(self, extra_rtol: float = 0.0) -> float:
        """The tolerance for the objective at the best point, in the units of its scaled form."""
        assert self.best
        tolerance = self.tolerance._replace(rtol=self.tolerance.rtol + extra_rtol)
        return tolerance.gap(self.best.point.objective, self.best.setup.scaling)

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
