"""A problem prepared for the methods, and the conversions between scaled units and the user's units."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from qpmf.problem import Problem
from qpmf.problem.matrices import Vector
from qpmf.solver.kkt import KKTSystem
from qpmf.solver.scaling import Scaling, scalings
from qpmf.solver.standard_form import Form, right_hand_side, split_by_kind, standard_form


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
