"""A problem made ready for the methods, and the way between their units and the user's."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from qpmf.problem import Problem
from qpmf.problem.matrices import Vector
from qpmf.solver.kkt import KKTSystem
from qpmf.solver.scaling import Scaling, rescaled, scalings
from qpmf.solver.standard_form import Form, by_kind, limits, standard_form


class Setup(NamedTuple):
    problem: Problem
    used: np.ndarray  # which of the problem's constraints are the rows of the form
    form: Form
    scaling: Scaling
    kkt: KKTSystem

    def x(self, v: Vector) -> Vector:
        """The user's x, within its bounds."""
        x = v[: self.form.n] * self.scaling.column
        return np.minimum(np.maximum(x, self.problem.lb), self.problem.ub)

    def clipped(self, v: Vector) -> Vector:
        """v with that x, which is the point that a verdict is about."""
        return np.concatenate([self.x(v) / self.scaling.column, v[self.form.n :]])

    def spread(self, z: Vector) -> Vector:
        """The multipliers of the form's rows as the user's, with one for every constraint."""
        every = np.zeros(len(self.used))
        every[self.used] = z * self.scaling.row * self.scaling.cost
        return every

    def multipliers(self, z: Vector) -> dict[str, Vector]:
        z_eq, fixed, z, lb, ub = by_kind(self.problem, self.spread(z))
        return {"z": z, "z_eq": z_eq, "z_lb": lb + np.maximum(-fixed, 0), "z_ub": ub + np.maximum(fixed, 0)}

    def unscaled(self, v: Vector) -> tuple[Vector, Vector, Vector, Vector]:
        """The user's x, z, z_eq and z_box."""
        z = self.multipliers(v[self.form.n :])
        return self.x(v), z["z"], z["z_eq"], z["z_ub"] - z["z_lb"]

    def scaled(self, x: Vector, every: Vector) -> Vector:
        """v, from the user's x and multipliers that are `spread`."""
        scaling = self.scaling
        return np.concatenate([x / scaling.column, every[self.used] / scaling.row / scaling.cost])


def setups(problem: Problem, earlier: Setup | None = None) -> Iterator[Setup]:
    """The problem in one set of units after another, the most promising first."""
    unscaled, used = standard_form(problem)
    for form, scaling in scalings(unscaled):
        yield Setup(problem, used, form, scaling, KKTSystem(form, earlier.kkt if earlier else None))


def carried_over(earlier: Setup, problem: Problem) -> Setup | None:
    """The earlier scaled matrices and their factor, if only c and the finite limits have changed."""
    h, used = limits(problem)
    same = all(getattr(problem, name) is getattr(earlier.problem, name) for name in ("Q", "A", "A_eq"))
    if not (same and np.array_equal(used, earlier.used)):
        return None
    earlier.kkt.form, scaling = rescaled(earlier.form, earlier.scaling, problem.c, h)
    return Setup(problem, used, earlier.kkt.form, scaling, earlier.kkt)
