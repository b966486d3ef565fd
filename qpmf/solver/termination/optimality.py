"""The test behind the word "optimal": three KKT conditions and the duality gap.

Each is allowed its tolerance, in the units of `magnitudes.py`, and the rounding error of `roundoff.py`.
docs/interface.md has the inequalities.

Rounding error grows with x, so a point that has run away to infinity would pass any such test. Hence an entry
of x earns an allowance only up to the size that the data account for.
"""

from typing import NamedTuple

import numpy as np

from qpmf.problem import Problem
from qpmf.problem.convexity import is_definite
from qpmf.problem.matrices import Vector
from qpmf.solver.residuals import residuals
from qpmf.solver.scaling import Scaling
from qpmf.solver.standard_form import Form, Point
from qpmf.solver.termination.magnitudes import REACH_RATIO, Sizes, length_reached, sizes_for
from qpmf.solver.termination.roundoff import (
    HARMLESS,
    LONG_ROW,
    LUCK,
    NORMWISE,
    ROUNDING,
    TINY,
    allowance,
    dust,
    row_terms,
)
from qpmf.solver.vectors import dot, highest, norm_inf, times

EPSILON = float(np.finfo(float).eps)
MIN_EIGENVALUE = 10 * ROUNDING  # one above this is no artefact of rounding
MAX_Z_RATIO = 100  # terms of Gᵀz beyond this many times the gradient only cancel each other


class Tolerance(NamedTuple):
    """What the user asked for, and the objective's constant."""

    atol: float
    rtol: float
    constant: float

    def gap(self, objective: float, scaling: Scaling, unit: float = np.inf) -> float:
        """atol + rtol·|objective|, after scaling. A constant may tighten this, but never loosen it."""
        size = min(abs(objective), abs(objective + self.constant / scaling.cost))
        return self.atol * min(unit, 1 / scaling.cost) + self.rtol * size


class Errors(NamedTuple):
    """Each error over what is allowed. Optimal means that none exceeds 1."""

    feasibility: float
    stationarity: float
    complementarity: float
    gap: float


class Terms(NamedTuple):
    """The sizes of the terms in the rows, in the dual residual and in the gap."""

    rows: Vector
    dual: Vector
    gap: float


class Sums(NamedTuple):
    """The sums in the conditions at a point, and the rounding error allowed in them."""

    x: Vector
    z: Vector
    gradient: Vector  # Qx + c
    dual: Vector  # Qx + c + Gᵀz
    excess: Vector  # Gx − h
    terms: Terms
    Gz_terms: Vector  # |G|ᵀ|z|, up to MAX_Z_RATIO
    dual_rounding: Vector
    row_rounding: Vector
    slack_rounding: float  # what any slack may have on top, from the largest row
    gap_rounding: float


def may_pass(form: Form, scaling: Scaling, point: Point, tolerance: Tolerance) -> bool:
    """A cheap condition that every optimal point meets: the gap test, with a bound on each allowance."""
    if not tolerance.rtol:  # the absolute test is cheap enough itself
        return True
    weighted = point.v * point.residual
    gap = point.complementarity + weighted[: form.n].sum() - weighted[form.n :].sum()  # xᵀQx + cᵀx + hᵀz

    abs_x = abs(point.v[: form.n])
    z_sum = abs(point.v[form.n :]).sum()
    quadratic_terms = np.square(dot(np.sqrt(abs(form.Q_diagonal)), abs_x))  # since |Qᵢⱼ| ≤ √(QᵢᵢQⱼⱼ)
    any_row_terms = highest(form.G_row_sums) * highest(abs_x) * max(1, form.n / LONG_ROW) ** 0.5
    terms = quadratic_terms + dot(abs(point.v), abs(form.g)) + z_sum * any_row_terms

    allowed = tolerance.gap(point.objective, scaling) + (tolerance.atol + ROUNDING) * scaling.one * z_sum
    return not abs(gap) > 2 * allowed + 4 * ROUNDING * terms + TINY / scaling.cost


def absolute_errors(
    problem: Problem, x: Vector, z: Vector, z_eq: Vector, z_box: Vector, atol: float
) -> Errors:
    """The plain test that rtol=0 asks for."""
    found = residuals(problem, x, z, z_eq, z_box)
    # A gap that comes out as zero proves nothing about a tolerance far below its rounding error.
    terms = float(abs(found.objective - problem.constant) + abs(problem.c) @ abs(x))
    gap = max(found.gap, LUCK * terms)
    return Errors(found.primal / atol, found.dual / atol, 0, gap / atol)


def errors(form: Form, scaling: Scaling, v: Vector, tolerance: Tolerance) -> Errors:
    """Judge v = (x, z). The form holds the user's own numbers, times powers of two."""
    x = v[: form.n]
    sizes = sizes_for(form, scaling, length_reached(form, v, form.G.dot(x) - form.h))
    found = _errors(form, scaling, v, sizes, tolerance)
    size = norm_inf(x * (form.Q_diagonal > 0))
    if max(found) <= 1 or size <= sizes.reach:
        return found

    # A definite Q that holds x in place accounts for its size. The gap then gets one rounding, not ten.
    is_held = dot(abs(form.c), abs(x)) <= REACH_RATIO * dot(form.Q_diagonal, x * x)
    far = _errors(form, scaling, v, sizes._replace(reach=size), tolerance)
    far = far._replace(gap=min(found.gap, far.gap * ROUNDING / EPSILON))
    return far if is_held and max(far) <= 1 and is_definite(form.Q, MIN_EIGENVALUE) else found


def meets_the_rows(
    form: Form, scaling: Scaling, x: Vector, atol: float, length: float, most_x: float, luck: float = LUCK
) -> bool:
    """The first condition alone: with atol for data of this length, and rounding for x up to `most_x`.

    A row counts as missed by at least `luck` times its terms, whatever its sum came out as.
    """
    unit = sizes_for(form, scaling, length or scaling.one).row_unit
    rounding = allowance(row_terms(form, np.minimum(abs(x), most_x)), form.h, unit) + dust(form, scaling)
    excess = form.G.dot(x) - form.h
    return _feasibility(form, excess, row_terms(form, abs(x)), atol * unit + rounding, luck) <= 1


def _errors(form: Form, scaling: Scaling, v: Vector, sizes: Sizes, tolerance: Tolerance) -> Errors:
    atol, rtol = tolerance.atol, tolerance.rtol
    at = _sums(form, scaling, v, sizes)
    row_allowance = atol * sizes.row_unit + at.row_rounding
    negligible = _negligible_gradient(form, atol * sizes.x_unit, rtol)
    objective = dot(at.x, at.gradient + form.c) / 2
    return Errors(
        _feasibility(form, at.excess, at.terms.rows, row_allowance),
        _stationarity(at, rtol, atol * sizes.dual_unit, negligible),
        _complementarity(form, at, sizes, rtol, row_allowance + at.slack_rounding, negligible),
        _gap(form, at, tolerance.gap(objective, scaling, sizes.objective_unit) + TINY * sizes.objective_unit),
    )


def _sums(form: Form, scaling: Scaling, v: Vector, sizes: Sizes) -> Sums:
    x, z = v[: form.n], v[form.n :]
    gradient = times(form.Q, x) + form.c
    excess = form.G.dot(x) - form.h
    is_violated = np.concatenate([np.ones(form.p, bool), excess[form.p :] > 0])

    abs_Q, abs_c = abs(form.Q), abs(form.c)
    most_Gz = MAX_Z_RATIO * max(norm_inf(gradient), sizes.gradient_unit)
    Gz_terms = np.minimum(abs(form.G).T.dot(abs(z)), most_Gz)

    def terms_at(abs_x: Vector) -> Terms:
        dual = times(abs_Q, abs_x) + Gz_terms
        return Terms(row_terms(form, abs_x), dual, dot(abs_x, dual + abs_c))

    def terms_up_to(most_x: float) -> Terms:
        return terms if norm_inf(x) <= most_x else terms_at(np.minimum(abs(x), most_x))

    terms = terms_at(abs(x))
    # A residual gets a harmless allowance even where the data do not account for x. The gap does not.
    counted = terms_up_to(max(sizes.reach, HARMLESS / ROUNDING * sizes.x_unit))
    return Sums(
        x=x,
        z=z,
        gradient=gradient,
        dual=gradient + form.G.T.dot(z),
        excess=excess,
        terms=terms,
        Gz_terms=Gz_terms,
        dual_rounding=allowance(counted.dual, form.c, sizes.gradient_unit),
        row_rounding=allowance(counted.rows, form.h, sizes.row_unit) + dust(form, scaling) * is_violated,
        slack_rounding=NORMWISE * highest(counted.rows),
        gap_rounding=ROUNDING * terms_up_to(sizes.reach).gap,
    )


def _feasibility(form: Form, excess: Vector, terms: Vector, allowed: Vector, luck: float = LUCK) -> float:
    """Gx − h ≤ atol. This has no relative part: more slack in the other rows must not excuse a violation."""
    violation = np.concatenate([abs(excess[: form.p]), excess[form.p :]])
    has_sure_slack = violation < -ROUNDING * terms
    return highest(np.where(has_sure_slack, 0, np.maximum(violation, 0) + luck * terms) / allowed)


def _stationarity(at: Sums, rtol: float, atol: Vector, negligible: float) -> float:
    """|Qx + c + Gᵀz| ≤ atol + rtol·(|Qx + c| + |G|ᵀ|z|), where atol may not swamp the second part."""
    relative = rtol * (abs(at.gradient) + at.Gz_terms)
    absolute = np.minimum(atol, max(highest(relative), negligible))
    return norm_inf(at.dual / (at.dual_rounding + relative + absolute))


def _complementarity(
    form: Form, at: Sums, sizes: Sizes, rtol: float, row_allowance: Vector, negligible: float
) -> float:
    """|z|ᵀ|Gx − h| ≤ rtol·Σ gradientⱼ²/Qⱼⱼ, which is what the variables with curvature would gain if free."""
    z = np.maximum(abs(at.z) - negligible, 0)
    gain = dot(at.gradient, at.gradient / np.where(form.Q_diagonal > 0, form.Q_diagonal, np.inf))
    least = negligible * sizes.x_unit + TINY * sizes.objective_unit
    return dot(z, abs(at.excess)) / (rtol * gain + dot(z, row_allowance) + least)


def _gap(form: Form, at: Sums, allowed: float) -> float:
    """|xᵀQx + cᵀx + hᵀz| ≤ atol + rtol·|objective|. This duality gap bounds the objective's error."""
    x, z = at.x, at.z
    is_rounding = abs(at.excess) <= at.row_rounding
    gap = dot(x, at.dual) - dot(z, at.excess * ~is_rounding)
    whole = max(abs(gap), LUCK * at.terms.gap) / (allowed + at.gap_rounding)

    # Far along a flat direction, the rounding of xᵀQx can hide any gap. But xᵀQx is not negative, so
    # cᵀx + hᵀz must pass by itself, unless Q is slightly indefinite.
    if dot(x, at.gradient - form.c) < -ROUNDING * at.terms.gap:
        return whole
    linear = dot(form.c, x) + dot(z, form.h + at.excess * is_rounding)
    linear_terms = dot(abs(x), abs(form.c) + at.Gz_terms) + dot(abs(z), abs(form.h))
    return max(whole, linear / (allowed + ROUNDING * linear_terms))


def _negligible_gradient(form: Form, atol: float, rtol: float) -> float:
    """One that would move x by less than atol, and is below rtol of the costs. An exact fit leaves such."""
    costs = norm_inf(form.c)
    if not costs:  # a fit that is written with residual variables has its data in the equalities
        costs = norm_inf(form.Q_diagonal * (abs(form.h[: form.p]) @ abs(form.G[: form.p])))
    return min(atol * highest(form.Q_diagonal), rtol * costs)
