"""The test behind the word "optimal": four conditions, each allowed its tolerance and its rounding error.

A sum may be wrong by ROUNDING of its terms (more in a long row), and by a tenth of the largest sum's error,
which the linear systems pass on. Terms grow with the point, and a point that has run away must not excuse
itself. So beyond what is HARMLESS, x counts only as far as the data explain it, and the rows' pull as far as
the gradient does. What is passed on to a row must be harmless in the user's units too.

Except in the gap, a tolerance is relative only to what depends on neither the units nor the origin.
"""

from typing import NamedTuple

import numpy as np

from qpmf.problem import Problem
from qpmf.problem.convexity import is_definite
from qpmf.problem.matrices import Vector
from qpmf.solver.scaling import Scaling
from qpmf.solver.standard_form import Form, Point
from qpmf.solver.vectors import dot, highest, norm_inf, times

# Sizes are in the scaled units, where the data are near 1.
ROUNDING = 2e-15  # about ten roundings, which is what a refined linear solve leaves
EPSILON = float(np.finfo(float).eps)
LONG = 100  # in a row of more terms than this, rounding error grows like the root of their number
PASSED_ON = 0.1  # of the largest sum's error
HARMLESS = 1e-6  # a residual this small is no sign of a conflict or a ray
REACH = 3  # the data explain an x of up to this many times their own size
VALLEY = 10  # and, for the gap alone, this many times more: a flat valley leads out without harm
PULL = 100  # and the gradient a pull of up to this many times its own: more is rows that cancel each other
LUCK = 5e-4  # of its rounding error: a sum that comes out lower than this does so by chance
DEFINITE = 10 * ROUNDING  # a least eigenvalue above this is no artefact of rounding
ZERO = 1e-20  # what is left of a sum whose terms all vanish


class Residuals(NamedTuple):
    """Absolute, on the user's data."""

    objective: float  # with the constant, as a minimisation
    primal: float
    dual: float
    gap: float


class Tolerance(NamedTuple):
    """What the user asked for, and the objective's constant."""

    atol: float
    rtol: float
    constant: float

    def gap(self, objective: float, scaling: Scaling) -> float:
        """The usual limit on the gap, in the scaled units. A constant may tighten it, but never loosen it."""
        size = min(abs(objective), abs(objective + self.constant / scaling.cost))
        # atol holds in the user's units, and in those in which x and the multipliers are near 1.
        return self.atol * min(1 / scaling.cost, max(1, scaling.x_size) ** 2) + self.rtol * size


def residuals(problem: Problem, x: Vector, z: Vector, z_eq: Vector, z_box: Vector) -> Residuals:
    """For an x within its bounds, and multipliers of the right signs."""
    Qx = times(problem._working_Q, x)
    quadratic, linear = x @ Qx, problem.c @ x
    dual, gap, primal = Qx + problem.c, quadratic + linear, 0.0
    kinds = (problem.A, problem.b, -z, False), (problem.A_eq, problem.b_eq, z_eq, True)
    for M, side, price, equal in kinds:
        if len(side):
            finite, shortfall = side > -np.inf, side - M @ x
            primal = max(primal, norm_inf(shortfall) if equal else highest(shortfall))
            dual += price @ M
            gap += side[finite] @ price[finite]
    for bound, price in ((problem.lb, np.minimum(z_box, 0)), (problem.ub, np.maximum(z_box, 0))):
        finite = np.isfinite(bound)
        gap += bound[finite] @ price[finite]
    objective = float(quadratic / 2 + linear + problem.constant)
    return Residuals(objective, primal, norm_inf(dual + z_box), float(abs(gap)))


class Errors(NamedTuple):
    """Each error over what is allowed. Optimal means that none exceeds 1."""

    feasibility: float
    stationarity: float
    complementarity: float
    gap: float


def gap_rounding(form: Form, v: Vector) -> float:
    """A cheap estimate of the rounding error in the gap."""
    return ROUNDING * (dot(abs(v), abs(form.g)) + dot(form.Q_diagonal, v[: form.n] ** 2))


def may_pass(form: Form, scaling: Scaling, point: Point, tolerance: Tolerance) -> bool:
    """A cheap condition that every optimal point meets: the gap test, with a bound on each allowance."""
    if not tolerance.rtol:  # the absolute test is cheap enough itself
        return True
    x, z = abs(point.v[: form.n]), abs(point.v[form.n :])
    weighted = point.v * point.residual
    gap = point.complementarity + weighted[: form.n].sum() - weighted[form.n :].sum()  # xᵀQx + cᵀx + hᵀz
    # |Qᵢⱼ| ≤ √(QᵢᵢQⱼⱼ), and no row has terms above the largest row sum times the largest entry of x.
    row_terms = highest(form.G_row_sums) * highest(x) * max(1, form.n / LONG) ** 0.5
    terms = dot(np.sqrt(abs(form.Q_diagonal)), x) ** 2 + dot(abs(point.v), abs(form.g)) + z.sum() * row_terms
    allowed = tolerance.gap(point.objective, scaling) + tolerance.atol * z.sum() + ZERO * (1 + z.sum())
    return not abs(gap) > 2 * allowed + 4 * ROUNDING * terms


def absolute_errors(
    problem: Problem, x: Vector, z: Vector, z_eq: Vector, z_box: Vector, atol: float
) -> Errors:
    """The plain test that rtol=0 asks for."""
    found = residuals(problem, x, z, z_eq, z_box)
    # A gap that comes out as zero proves nothing about a tolerance far below its rounding error.
    luck = LUCK * ROUNDING * float(abs(found.objective - problem.constant) + abs(problem.c) @ abs(x))
    return Errors(found.primal / atol, found.dual / atol, 0, max(found.gap, luck) / atol)


class Sums(NamedTuple):
    """The optimality conditions at a point, and the rounding error that each may have."""

    x: Vector
    z: Vector
    gradient: Vector  # Qx + c
    dual: Vector  # Qx + c + Gᵀz
    excess: Vector  # Gx − h
    row_terms: Vector  # the terms of Gx
    pulls: Vector  # the terms of Gᵀz, as far as the gradient explains them
    size: float  # of x, as the data and the limits that it presses against suggest it
    in_columns: Vector  # rounding error in `dual`
    in_rows: Vector  # in `excess`
    passed_on: float  # and in any slack, from the largest row
    in_objective: float  # and in the gap, were all of x explained


def errors(form: Form, scaling: Scaling, v: Vector, tolerance: Tolerance) -> Errors:
    """Judge v = (x, z). The form holds the user's own numbers, times powers of two."""
    found = _errors(form, scaling, v, tolerance)
    # Where Q is definite there is no valley to run away in, so the data explain an x of any size.
    size = norm_inf(v[: form.n] * (form.Q_diagonal > 0))
    if max(found) > 1 and REACH * scaling.x_size < size < scaling.x_size / DEFINITE:
        explained = _errors(form, scaling._replace(x_size=size), v, tolerance)
        explained = explained._replace(gap=min(found.gap, explained.gap * ROUNDING / EPSILON))
        if max(explained) <= 1 and is_definite(form.Q, DEFINITE):
            return explained
    return found


def _errors(form: Form, scaling: Scaling, v: Vector, tolerance: Tolerance) -> Errors:
    at, (atol, rtol, _) = _sums(form, scaling, v), tolerance
    # atol must hold in the user's units and in the scaled ones. In neither may it swamp data that are small.
    in_rows = at.in_rows + np.minimum(atol * scaling.row, min(atol * scaling.stretch, rtol * (at.size or 1)))
    atol_columns = np.minimum(atol * scaling.column / scaling.cost, atol)
    vanished = _vanished(form, atol, rtol)
    return Errors(
        _feasibility(at, form.p, in_rows),
        _stationarity(at, rtol, atol_columns, vanished),
        _complementarity(at, form, rtol, in_rows + at.passed_on, vanished),
        _gap(at, form, tolerance.gap(dot(at.x, at.gradient + form.c) / 2, scaling)),
    )


def _feasibility(at: Sums, p: int, allowed: Vector) -> float:
    """A violation has nothing to be relative to: more slack in the other rows must not excuse it."""
    violation = np.concatenate([abs(at.excess[:p]), at.excess[p:]])
    violation[(-ROUNDING * at.row_terms < violation) & (violation < 0)] = 0  # such a slack may be none
    violation += LUCK * ROUNDING * at.row_terms
    return max(highest(violation / allowed), 0)


def _stationarity(at: Sums, rtol: float, atol: Vector, vanished: float) -> float:
    """The dual residual is relative to the forces that should balance, unless they have vanished."""
    relative = rtol * (abs(at.gradient) + at.pulls)
    return norm_inf(at.dual / (at.in_columns + relative + np.minimum(atol, max(highest(relative), vanished))))


def _complementarity(at: Sums, form: Form, rtol: float, in_rows: Vector, vanished: float) -> float:
    """Slacks times multipliers are relative to what the variables with curvature would gain if set free."""
    prices = np.maximum(abs(at.z) - vanished, 0)
    gain = dot(at.gradient, at.gradient / np.where(form.Q_diagonal > 0, form.Q_diagonal, np.inf))
    return dot(prices, abs(at.excess)) / (rtol * gain + dot(prices, in_rows) + vanished + ZERO)


def _gap(at: Sums, form: Form, allowed: float) -> float:
    """The duality gap xᵀQx + cᵀx + hᵀz bounds the objective's error."""
    x, z = at.x, at.z
    gap = dot(x, at.dual) - dot(z, at.excess * (abs(at.excess) > at.in_rows))
    in_gap = at.in_objective * min(1, VALLEY * REACH * at.size / (norm_inf(x) + ZERO)) ** 2
    whole = max(abs(gap), LUCK * at.in_objective) / (allowed + in_gap + ZERO)
    # Far along a flat direction, the rounding of xᵀQx can hide any gap. But xᵀQx is not negative, so the
    # rest of the gap must pass by itself, unless Q is slightly indefinite.
    if dot(x, at.gradient - form.c) < -at.in_objective:
        return whole
    rest = dot(form.c, x) + dot(z, form.h + at.excess * (abs(at.excess) <= at.in_rows))
    in_rest = ROUNDING * (dot(abs(x), abs(form.c) + at.pulls) + dot(abs(z), abs(form.h)))
    return max(whole, rest / (allowed + in_rest + ZERO))


def _sums(form: Form, scaling: Scaling, v: Vector) -> Sums:
    x, z, G_sizes = v[: form.n], v[form.n :], abs(form.G)
    gradient, excess = times(form.Q, x) + form.c, form.G.dot(x) - form.h
    costs, limits, row_terms = abs(form.c), abs(form.h), G_sizes.dot(abs(x))
    if not isinstance(form.G, np.ndarray):  # a dense G is a small one
        row_terms *= np.sqrt(np.maximum(np.diff(form.G.indptr) / LONG, 1))
    pulls = np.minimum(G_sizes.T.dot(abs(z)), PULL * max(norm_inf(gradient), 1))
    forces = times(abs(form.Q), abs(x)) + pulls
    presses = abs(excess) < limits * np.minimum(abs(z), 1 / 2)  # near its limit, and held there
    size = max(scaling.x_size, highest(limits * presses))
    share = min(ROUNDING, max(ROUNDING * REACH * size, HARMLESS) / (norm_inf(x) + ZERO))

    def rounding(terms: Vector, constants: Vector, harmless: Vector | float) -> Vector:
        return share * (terms + constants) + np.minimum(PASSED_ON * share * highest(terms) + ZERO, harmless)

    in_columns = rounding(forces, costs, HARMLESS)
    in_rows = rounding(row_terms, limits, HARMLESS * np.minimum(scaling.row, 1))
    passed_on = PASSED_ON * share * highest(row_terms)
    dual, in_objective = gradient + form.G.T.dot(z), ROUNDING * dot(abs(x), forces + costs)
    return Sums(
        x, z, gradient, dual, excess, row_terms, pulls, size, in_columns, in_rows, passed_on, in_objective
    )


def _vanished(form: Form, atol: float, rtol: float) -> float:
    """A force too small to count. It would move x by less than atol, and is below rtol of the costs."""
    # A fit that is written with residual variables has no costs. Its data are in the equalities.
    data = norm_inf(form.c) or norm_inf(form.Q_diagonal * (abs(form.h[: form.p]) @ abs(form.G[: form.p])))
    return min(atol * highest(form.Q_diagonal), rtol * data)
