"""The test behind the word "optimal": three KKT conditions and the duality gap.

Each is allowed its tolerance, and the rounding error of `rounding.py`. Except in the gap, a tolerance is
relative only to what depends on neither the units nor the origin. docs/interface.md has the inequalities.
"""

from typing import NamedTuple

import numpy as np

from qpmf.problem import Problem
from qpmf.problem.convexity import is_definite
from qpmf.problem.matrices import Vector
from qpmf.solver.residuals import residuals
from qpmf.solver.scaling import Scaling
from qpmf.solver.standard_form import Form, Point
from qpmf.solver.vectors import dot, highest, norm_inf
from qpmf.solver.verdicts.rounding import LONG_ROW, MOST_X_RATIO, ROUNDING, TINY, Sums, sums

EPSILON = float(np.finfo(float).eps)
GAP_X_RATIO = 10  # the gap allows an x of this many times MOST_X_RATIO: a flat valley leads out harmlessly
LEAST_ERROR_SHARE = 5e-4  # of its rounding error: a sum that comes out lower than this does so by chance
LEAST_EIGENVALUE = 10 * ROUNDING  # one above this is no artefact of rounding


class Tolerance(NamedTuple):
    """What the user asked for, and the objective's constant."""

    atol: float
    rtol: float
    constant: float

    def gap(self, objective: float, scaling: Scaling) -> float:
        """atol + rtol·|objective|, after scaling. A constant may tighten this, but never loosen it."""
        size = min(abs(objective), abs(objective + self.constant / scaling.cost))
        # atol holds in the user's units, and in those in which x and the multipliers are near 1.
        return self.atol * min(1 / scaling.cost, max(1, scaling.x_size) ** 2) + self.rtol * size


class Errors(NamedTuple):
    """Each error over what is allowed. Optimal means that none exceeds 1."""

    feasibility: float
    stationarity: float
    complementarity: float
    gap: float


def may_pass(form: Form, scaling: Scaling, point: Point, tolerance: Tolerance) -> bool:
    """A cheap condition that every optimal point meets: the gap test, with a bound on each allowance."""
    if not tolerance.rtol:  # the absolute test is cheap enough itself
        return True
    weighted = point.v * point.residual
    gap = point.complementarity + weighted[: form.n].sum() - weighted[form.n :].sum()  # xᵀQx + cᵀx + hᵀz

    abs_x = abs(point.v[: form.n])
    z_sum = abs(point.v[form.n :]).sum()
    quadratic_terms = dot(np.sqrt(abs(form.Q_diagonal)), abs_x) ** 2  # since |Qᵢⱼ| ≤ √(QᵢᵢQⱼⱼ)
    row_terms = highest(form.G_row_sums) * highest(abs_x) * max(1, form.n / LONG_ROW) ** 0.5  # of any row
    terms = quadratic_terms + dot(abs(point.v), abs(form.g)) + z_sum * row_terms

    allowed = tolerance.gap(point.objective, scaling) + tolerance.atol * z_sum + TINY * (1 + z_sum)
    return not abs(gap) > 2 * allowed + 4 * ROUNDING * terms


def absolute_errors(
    problem: Problem, x: Vector, z: Vector, z_eq: Vector, z_box: Vector, atol: float
) -> Errors:
    """The plain test that rtol=0 asks for."""
    found = residuals(problem, x, z, z_eq, z_box)
    # A gap that comes out as zero proves nothing about a tolerance far below its rounding error.
    terms = float(abs(found.objective - problem.constant) + abs(problem.c) @ abs(x))
    gap = max(found.gap, LEAST_ERROR_SHARE * ROUNDING * terms)
    return Errors(found.primal / atol, found.dual / atol, 0, gap / atol)


def errors(form: Form, scaling: Scaling, v: Vector, tolerance: Tolerance) -> Errors:
    """Judge v = (x, z). The form holds the user's own numbers, times powers of two."""
    found = _errors(form, scaling, v, tolerance)
    size = norm_inf(v[: form.n] * (form.Q_diagonal > 0))
    is_capped = MOST_X_RATIO * scaling.x_size < size < scaling.x_size / LEAST_EIGENVALUE
    if max(found) > 1 and is_capped:
        # Where Q is definite, x cannot have run away, so its size need not cap the rounding error allowed.
        # The gap then gets one rounding in place of ten.
        uncapped = _errors(form, scaling._replace(x_size=size), v, tolerance)
        uncapped = uncapped._replace(gap=min(found.gap, uncapped.gap * ROUNDING / EPSILON))
        if max(uncapped) <= 1 and is_definite(form.Q, LEAST_EIGENVALUE):
            return uncapped
    return found


def _errors(form: Form, scaling: Scaling, v: Vector, tolerance: Tolerance) -> Errors:
    at = sums(form, scaling, v)
    atol, rtol = tolerance.atol, tolerance.rtol

    # atol must hold in the user's units and in the scaled ones. In neither may it swamp data that are small.
    scaled_atol = min(atol * scaling.stretch, rtol * (at.x_size or 1))
    row_allowance = at.excess_rounding + np.minimum(atol * scaling.row, scaled_atol)
    dual_atol = np.minimum(atol * scaling.column / scaling.cost, atol)

    negligible = _negligible_gradient(form, atol, rtol)
    objective = dot(at.x, at.gradient + form.c) / 2
    return Errors(
        _feasibility(at, form.p, row_allowance),
        _stationarity(at, rtol, dual_atol, negligible),
        _complementarity(at, form, rtol, row_allowance + at.slack_rounding, negligible),
        _gap(at, form, tolerance.gap(objective, scaling)),
    )


def _feasibility(at: Sums, p: int, allowed: Vector) -> float:
    """Gx − h ≤ atol. This has no relative part: more slack in the other rows must not excuse a violation."""
    violation = np.concatenate([abs(at.excess[:p]), at.excess[p:]])
    slack_may_be_rounding = (-ROUNDING * at.Gx_terms < violation) & (violation < 0)
    violation[slack_may_be_rounding] = 0
    violation += LEAST_ERROR_SHARE * ROUNDING * at.Gx_terms
    return max(highest(violation / allowed), 0)


def _stationarity(at: Sums, rtol: float, atol: Vector, negligible: float) -> float:
    """|Qx + c + Gᵀz| ≤ atol + rtol·(|Qx + c| + |G|ᵀ|z|), where atol may not swamp the second part."""
    relative = rtol * (abs(at.gradient) + at.Gz_terms)
    absolute = np.minimum(atol, max(highest(relative), negligible))
    return norm_inf(at.dual / (at.dual_rounding + relative + absolute))


def _complementarity(at: Sums, form: Form, rtol: float, row_allowance: Vector, negligible: float) -> float:
    """|z|ᵀ|Gx − h| ≤ rtol·Σ gradientⱼ²/Qⱼⱼ, which is what the variables with curvature would gain if free."""
    z = np.maximum(abs(at.z) - negligible, 0)
    gain = dot(at.gradient, at.gradient / np.where(form.Q_diagonal > 0, form.Q_diagonal, np.inf))
    return dot(z, abs(at.excess)) / (rtol * gain + dot(z, row_allowance) + negligible + TINY)


def _gap(at: Sums, form: Form, allowed: float) -> float:
    """|xᵀQx + cᵀx + hᵀz| ≤ atol + rtol·|objective|. This duality gap bounds the objective's error."""
    x, z = at.x, at.z
    gap = dot(x, at.dual) - dot(z, at.excess * (abs(at.excess) > at.excess_rounding))
    cap = min(1, GAP_X_RATIO * MOST_X_RATIO * at.x_size / (norm_inf(x) + TINY))
    whole = max(abs(gap), LEAST_ERROR_SHARE * at.gap_rounding) / (allowed + at.gap_rounding * cap**2 + TINY)

    # Far along a flat direction, the rounding of xᵀQx can hide any gap. But xᵀQx is not negative, so
    # cᵀx + hᵀz must pass by itself, unless Q is slightly indefinite.
    xQx = dot(x, at.gradient - form.c)
    if xQx < -at.gap_rounding:
        return whole
    linear = dot(form.c, x) + dot(z, form.h + at.excess * (abs(at.excess) <= at.excess_rounding))
    linear_rounding = ROUNDING * (dot(abs(x), abs(form.c) + at.Gz_terms) + dot(abs(z), abs(form.h)))
    return max(whole, linear / (allowed + linear_rounding + TINY))


def _negligible_gradient(form: Form, atol: float, rtol: float) -> float:
    """One that would move x by less than atol, and is below rtol of the costs. An exact fit leaves such."""
    costs = norm_inf(form.c)
    if not costs:  # a fit that is written with residual variables has its data in the equalities
        costs = norm_inf(form.Q_diagonal * (abs(form.h[: form.p]) @ abs(form.G[: form.p])))
    return min(atol * highest(form.Q_diagonal), rtol * costs)
