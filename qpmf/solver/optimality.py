"""The optimality test: three KKT conditions and the duality gap. docs/optimality.md states the inequalities.

Each error may be as large as its tolerance, in the units of `Magnitudes`, plus an allowance for rounding
error. That error grows with x, so iterates that diverge would eventually pass such a test. The allowance is
therefore computed with each entry of x capped at the size that the data explain.
"""

from typing import NamedTuple

import numpy as np

from qpmf.problem import Problem
from qpmf.problem.arrays import Vector, dot, max_entry, norm_inf, times
from qpmf.problem.convexity import is_definite
from qpmf.solver.form import Form, Point
from qpmf.solver.scaling import Scaling

# Allowances for the rounding error in a computed sum, such as one entry of Gx − h.
#
# The "terms" of a sum are the total of the absolute values of its summands, such as |G||x| for Gx. A sum may
# be wrong by ROUNDOFF times its terms, which is a componentwise bound, as in Oettli and Prager. Linear solves
# also spread a fraction of the largest sum's error over all the other sums, which adds a normwise bound.

ROUNDOFF = 2e-15  # about ten rounding errors, which is what a refined linear solve leaves
MIN_ROUNDOFF = 5e-4 * ROUNDOFF  # a sum below this fraction of its terms is that small only by chance
LONG_ROW = 100  # in a row with more nonzeros, rounding error grows like the square root of their number
NORMWISE_ROUNDOFF = 0.1 * ROUNDOFF  # any sum may also be wrong by this fraction of the largest sum's terms
HARMLESS_ROUNDOFF = 1e-6  # a residual below this many units is no sign of infeasibility or unboundedness
ABSOLUTE_ROUNDOFF = 1e-20  # a sum may be wrong by this many units even if all its terms vanish


def roundoff_allowance(terms: Vector, constants: Vector, unit: Vector | float) -> Vector:
    """The rounding error allowed in each of several sums.

    Each sum has a constant, such as hᵢ, other `terms`, and a `unit` from `Magnitudes`.
    """
    normwise = np.minimum(NORMWISE_ROUNDOFF * max_entry(terms), HARMLESS_ROUNDOFF * unit)
    return ROUNDOFF * (terms + abs(constants)) + normwise + ABSOLUTE_ROUNDOFF * unit


def constraint_terms(form: Form, abs_x: Vector) -> Vector:
    """|G||x|, increased for each row that has more than LONG_ROW nonzeros."""
    terms = abs(form.G).dot(abs_x)
    if not isinstance(form.G, np.ndarray):  # a dense G is a small one, with no long rows
        terms *= np.sqrt(np.maximum(np.diff(form.G.indptr) / LONG_ROW, 1))
    return terms


def rhs_roundoff(form: Form, scaling: Scaling) -> Vector:
    """The rounding error allowed in a right-hand side that is meant to be 0, such as 0.1 + 0.2 − 0.3."""
    return ROUNDOFF * np.minimum(scaling.row, min(scaling.unit_length, norm_inf(form.h)))


def rough_gap_roundoff(form: Form, v: Vector) -> float:
    """A cheap estimate of the rounding error in the duality gap."""
    return ROUNDOFF * (dot(abs(v), abs(form.g)) + dot(form.Q_diagonal, v[: form.n] ** 2))


# The magnitudes against which the optimality test measures errors.
#
# They are taken from the point under test, never from an estimate made before the solve. A number in the data
# counts only if it plays a part at that point. So the test is not loosened by a bound that x never reaches,
# or by a ridge that is too weak to balance any cost.

ACTIVE_RTOL = 1e-2  # a constraint counts as active if its slack is below this fraction of its |hᵢ|
MAX_X_RATIO = 30  # a number in the data can explain an x up to this many times larger or smaller
# Where the objective is flat, x may drift towards inactive constraints, by up to this many times its unit.
MAX_DRIFT = 1e7


class Magnitudes(NamedTuple):
    """The units in which atol is measured, and the largest x that the data explain.

    Each unit is the scaled value of 1 in the user's units, or the size of the data if that is smaller.
    """

    x_unit: float
    row_unit: Vector
    gradient_unit: float
    dual_unit: Vector
    objective_unit: float
    max_x: float  # the allowance for roundoff stops growing with x beyond this size


def problem_scale(form: Form, v: Vector, excess: Vector) -> float:
    """The scale of the problem at v = (x, z), which docs/optimality.md calls L. `excess` is Gx − h.

    It is the largest of three numbers: the violation at x = 0, the right-hand side of an active constraint,
    and the size of x that the costs suggest, provided that x is nearly that large.
    """
    abs_h = abs(form.h)
    is_active = (abs(excess) <= ACTIVE_RTOL * abs_h) & (v[form.n :] != 0)
    from_costs = form.size_from_costs
    is_balanced = from_costs <= MAX_X_RATIO * norm_inf(v[: form.n])
    return max(form.violation_at_zero, max_entry(abs_h * is_active), from_costs if is_balanced else 0)


def magnitudes_for(form: Form, scaling: Scaling, scale: float) -> Magnitudes:
    """The magnitudes for a problem of this scale. If that is 0, the smallest size in the data is used."""
    abs_h = abs(form.h)
    scale = scale or min(abs_h[abs_h > 0].min(initial=scaling.unit_length), form.size_from_costs or np.inf)
    x_unit = min(scaling.unit_length, scale)
    gradient = max(norm_inf(form.c), norm_inf(form.Q_diagonal) * scale) or 1.0
    gradient_unit = gradient * x_unit / scale
    drift = max_entry(abs_h * (abs_h <= MAX_DRIFT * x_unit))
    return Magnitudes(
        x_unit=x_unit,
        row_unit=np.where(form.G_row_sums > 0, np.minimum(scaling.row, x_unit), scaling.row),
        gradient_unit=gradient_unit,
        dual_unit=np.minimum(scaling.column / scaling.cost, gradient_unit),
        objective_unit=min(1 / scaling.cost, gradient * scale),
        max_x=MAX_X_RATIO * max(scale, drift),
    )


# The residuals and the duality gap that a Solution reports: absolute, and on the user's own data.


class Residuals(NamedTuple):
    objective: float  # includes the constant, and has the sign of a minimisation
    primal: float  # the largest violation of a constraint
    dual: float  # ‖Qx + c − Aᵀz + A_eqᵀz_eq + z_box‖∞
    gap: float  # |xᵀQx + cᵀx − bᵀz + b_eqᵀz_eq + the bounds times their multipliers|


def residuals(problem: Problem, x: Vector, z: Vector, z_eq: Vector, z_box: Vector) -> Residuals:
    """Compute the residuals, assuming that x is within its bounds and the multipliers have valid signs."""
    Qx = times(problem._working_Q, x)
    quadratic, linear = dot(x, Qx), dot(problem.c, x)

    primal = 0.0
    dual = Qx + problem.c
    gap = quadratic + linear
    if problem.m:
        primal = max(primal, max_entry(problem.b - problem.A @ x))
        dual -= z @ problem.A
        gap -= _finite_dot(problem.b, z)
    if len(problem.b_eq):
        primal = max(primal, norm_inf(problem.b_eq - problem.A_eq @ x))
        dual += z_eq @ problem.A_eq
        gap += _finite_dot(problem.b_eq, z_eq)
    gap += _finite_dot(problem.lb, np.minimum(z_box, 0))
    gap += _finite_dot(problem.ub, np.maximum(z_box, 0))

    objective = quadratic / 2 + linear + problem.constant
    return Residuals(objective, primal, norm_inf(dual + z_box), abs(gap))


def _finite_dot(rhs: Vector, multipliers: Vector) -> float:
    """rhsᵀmultipliers over the finite entries. An infinite right-hand side or bound is no constraint."""
    is_finite = np.isfinite(rhs)
    return dot(rhs[is_finite], multipliers[is_finite])


# The test itself.

EPSILON = float(np.finfo(float).eps)
MIN_EIGENVALUE = 10 * ROUNDOFF  # a larger eigenvalue of Q cannot be due to rounding error
MAX_Z_RATIO = 100  # terms of Gᵀz beyond this many times the gradient can only be cancelling each other


class Tolerance(NamedTuple):
    """The user's tolerances, and the constant term of the objective."""

    atol: float
    rtol: float
    constant: float

    def gap(self, objective: float, scaling: Scaling, unit: float = np.inf) -> float:
        """The allowed duality gap, atol + rtol·|objective|, in scaled units.

        The objective's constant term may tighten this tolerance, but never loosens it.
        """
        size = min(abs(objective), abs(objective + self.constant / scaling.cost))
        return self.atol * min(unit, 1 / scaling.cost) + self.rtol * size


class Errors(NamedTuple):
    """The ratio of each error to what is allowed. A point is optimal if none exceeds 1."""

    feasibility: float
    stationarity: float
    complementarity: float
    gap: float


class Terms(NamedTuple):
    """Sums of the absolute values of the terms in Gx, in the dual residual and in the duality gap."""

    rows: Vector
    dual: Vector
    gap: float


class Sums(NamedTuple):
    """The quantities in the optimality conditions at a point, and the rounding error allowed in them."""

    x: Vector
    z: Vector
    gradient: Vector  # Qx + c
    dual: Vector  # Qx + c + Gᵀz
    excess: Vector  # Gx − h
    terms: Terms
    Gz_terms: Vector  # |G|ᵀ|z|, capped at MAX_Z_RATIO times the gradient
    dual_roundoff: Vector
    row_roundoff: Vector
    slack_roundoff: float  # a further allowance for every slack, from the constraint with the largest terms
    gap_roundoff: float


def may_be_optimal(form: Form, scaling: Scaling, point: Point, tolerance: Tolerance) -> bool:
    """A cheap necessary condition for optimality: the gap test, with an upper bound on each allowance."""
    if not tolerance.rtol:  # the absolute test is cheap enough itself
        return True
    weighted = point.v * point.residual
    gap = point.complementarity + weighted[: form.n].sum() - weighted[form.n :].sum()  # xᵀQx + cᵀx + hᵀz

    abs_x = abs(point.v[: form.n])
    z_sum = abs(point.v[form.n :]).sum()
    quadratic_terms = np.square(dot(np.sqrt(abs(form.Q_diagonal)), abs_x))  # since |Qᵢⱼ| ≤ √(QᵢᵢQⱼⱼ)
    any_row_terms = max_entry(form.G_row_sums) * max_entry(abs_x) * max(1, form.n / LONG_ROW) ** 0.5
    terms = quadratic_terms + dot(abs(point.v), abs(form.g)) + z_sum * any_row_terms

    allowed = (
        tolerance.gap(point.objective, scaling) + (tolerance.atol + ROUNDOFF) * scaling.unit_length * z_sum
    )
    return not abs(gap) > 2 * allowed + 4 * ROUNDOFF * terms + ABSOLUTE_ROUNDOFF / scaling.cost


def absolute_errors(
    problem: Problem, x: Vector, z: Vector, z_eq: Vector, z_box: Vector, atol: float
) -> Errors:
    """The errors under the purely absolute test, which rtol=0 selects."""
    found = residuals(problem, x, z, z_eq, z_box)
    # A gap that happens to be computed as zero does not meet a tolerance far below its rounding error.
    terms = float(abs(found.objective - problem.constant) + abs(problem.c) @ abs(x))
    gap = max(found.gap, MIN_ROUNDOFF * terms)
    return Errors(found.primal / atol, found.dual / atol, 0, gap / atol)


def relative_errors(form: Form, scaling: Scaling, v: Vector, tolerance: Tolerance) -> Errors:
    """The errors of v = (x, z) under the default test.

    Scaling by powers of two is exact, so a test on the scaled form is a test on the user's own data.
    """
    x = v[: form.n]
    magnitudes = magnitudes_for(form, scaling, problem_scale(form, v, form.G.dot(x) - form.h))
    found = _errors_for(form, scaling, v, magnitudes, tolerance)
    size = norm_inf(x * (form.Q_diagonal > 0))
    if max(found) <= 1 or size <= magnitudes.max_x:
        return found

    # x is larger than the data explain. Its full size may still count if Q is positive definite and its
    # curvature holds x in place. The gap is then allowed one rounding error, not the usual ten.
    is_held_by_Q = dot(abs(form.c), abs(x)) <= MAX_X_RATIO * dot(form.Q_diagonal, x * x)
    far = _errors_for(form, scaling, v, magnitudes._replace(max_x=size), tolerance)
    far = far._replace(gap=min(found.gap, far.gap * ROUNDOFF / EPSILON))
    return far if is_held_by_Q and max(far) <= 1 and is_definite(form.Q, MIN_EIGENVALUE) else found


def is_feasible(
    form: Form,
    scaling: Scaling,
    x: Vector,
    atol: float,
    scale: float,
    max_x: float,
    min_roundoff: float = MIN_ROUNDOFF,
) -> bool:
    """Test feasibility alone, with atol for a problem of this `scale`, and roundoff for an x up to `max_x`.

    Unless a constraint is clearly slack, `min_roundoff` times its terms is added to its computed violation.
    """
    unit = magnitudes_for(form, scaling, scale or scaling.unit_length).row_unit
    capped_terms = constraint_terms(form, np.minimum(abs(x), max_x))
    roundoff = roundoff_allowance(capped_terms, form.h, unit) + rhs_roundoff(form, scaling)
    terms = constraint_terms(form, abs(x))
    return _feasibility(form, form.G.dot(x) - form.h, terms, atol * unit + roundoff, min_roundoff) <= 1


def _errors_for(
    form: Form, scaling: Scaling, v: Vector, magnitudes: Magnitudes, tolerance: Tolerance
) -> Errors:
    """The four errors of v, measured against these magnitudes."""
    atol, rtol = tolerance.atol, tolerance.rtol
    sums = _compute_sums(form, scaling, v, magnitudes)
    row_allowance = atol * magnitudes.row_unit + sums.row_roundoff
    negligible = _negligible_gradient(form, atol * magnitudes.x_unit, rtol)
    objective = dot(sums.x, sums.gradient + form.c) / 2
    gap_allowance = tolerance.gap(objective, scaling, magnitudes.objective_unit)
    return Errors(
        _feasibility(form, sums.excess, sums.terms.rows, row_allowance),
        _stationarity(sums, rtol, atol * magnitudes.dual_unit, negligible),
        _complementarity(form, sums, magnitudes, rtol, row_allowance + sums.slack_roundoff, negligible),
        _gap(form, sums, gap_allowance + ABSOLUTE_ROUNDOFF * magnitudes.objective_unit),
    )


def _compute_sums(form: Form, scaling: Scaling, v: Vector, magnitudes: Magnitudes) -> Sums:
    x, z = v[: form.n], v[form.n :]
    gradient = times(form.Q, x) + form.c
    excess = form.G.dot(x) - form.h
    is_violated = np.concatenate([np.ones(form.p, bool), excess[form.p :] > 0])

    abs_Q, abs_c = abs(form.Q), abs(form.c)
    max_Gz = MAX_Z_RATIO * max(norm_inf(gradient), magnitudes.gradient_unit)
    Gz_terms = np.minimum(abs(form.G).T.dot(abs(z)), max_Gz)

    def terms_at(abs_x: Vector) -> Terms:
        dual = times(abs_Q, abs_x) + Gz_terms
        return Terms(constraint_terms(form, abs_x), dual, dot(abs_x, dual + abs_c))

    def terms_up_to(max_x: float) -> Terms:
        return terms if norm_inf(x) <= max_x else terms_at(np.minimum(abs(x), max_x))

    terms = terms_at(abs(x))
    # The allowance for a residual may always grow to HARMLESS_ROUNDOFF, even if the data do not explain so
    # large an x. The allowance for the gap may not.
    capped = terms_up_to(max(magnitudes.max_x, HARMLESS_ROUNDOFF / ROUNDOFF * magnitudes.x_unit))
    return Sums(
        x=x,
        z=z,
        gradient=gradient,
        dual=gradient + form.G.T.dot(z),
        excess=excess,
        terms=terms,
        Gz_terms=Gz_terms,
        dual_roundoff=roundoff_allowance(capped.dual, form.c, magnitudes.gradient_unit),
        row_roundoff=roundoff_allowance(capped.rows, form.h, magnitudes.row_unit)
        + rhs_roundoff(form, scaling) * is_violated,
        slack_roundoff=NORMWISE_ROUNDOFF * max_entry(capped.rows),
        gap_roundoff=ROUNDOFF * terms_up_to(magnitudes.max_x).gap,
    )


def _feasibility(
    form: Form, excess: Vector, terms: Vector, allowed: Vector, min_roundoff: float = MIN_ROUNDOFF
) -> float:
    """Test Gx − h ≤ atol.

    There is no relative tolerance, because a large slack in one constraint must not excuse violating another.
    """
    violation = np.concatenate([abs(excess[: form.p]), excess[form.p :]])
    is_clearly_slack = violation < -ROUNDOFF * terms
    return max_entry(np.where(is_clearly_slack, 0, np.maximum(violation, 0) + min_roundoff * terms) / allowed)


def _stationarity(sums: Sums, rtol: float, atol: Vector, negligible: float) -> float:
    """Test |Qx + c + Gᵀz| ≤ atol + rtol·(|Qx + c| + |G|ᵀ|z|).

    atol is capped at the largest relative term, or at a `negligible` gradient if that is larger.
    """
    relative = rtol * (abs(sums.gradient) + sums.Gz_terms)
    absolute = np.minimum(atol, max(max_entry(relative), negligible))
    return norm_inf(sums.dual / (sums.dual_roundoff + relative + absolute))


def _complementarity(
    form: Form, sums: Sums, magnitudes: Magnitudes, rtol: float, row_allowance: Vector, negligible: float
) -> float:
    """Test |z|ᵀ|Gx − h| ≤ atol·‖z‖₁ + rtol·Σ gradientⱼ²/Qⱼⱼ, summed over the j with Qⱼⱼ > 0.

    Each term of the sum is twice the decrease in the objective from minimising over xⱼ without constraints.
    """
    z = np.maximum(abs(sums.z) - negligible, 0)
    decrease = dot(sums.gradient, sums.gradient / np.where(form.Q_diagonal > 0, form.Q_diagonal, np.inf))
    floor = negligible * magnitudes.x_unit + ABSOLUTE_ROUNDOFF * magnitudes.objective_unit
    return dot(z, abs(sums.excess)) / (rtol * decrease + dot(z, row_allowance) + floor)


def _gap(form: Form, sums: Sums, allowed: float) -> float:
    """Test |xᵀQx + cᵀx + hᵀz| ≤ atol + rtol·|objective|. This duality gap bounds the objective's error."""
    x, z = sums.x, sums.z
    is_roundoff = abs(sums.excess) <= sums.row_roundoff
    gap = dot(x, sums.dual) - dot(z, sums.excess * ~is_roundoff)

    # One large entry of x makes small slacks elsewhere look like roundoff. Their cost must still be small.
    is_true_slack = sums.excess < -ROUNDOFF * (sums.terms.rows + abs(form.h))
    cost_of_slacks = -dot(z[form.p :], (sums.excess * (is_roundoff & is_true_slack))[form.p :])
    gap_error = max(abs(gap), cost_of_slacks, MIN_ROUNDOFF * sums.terms.gap) / (allowed + sums.gap_roundoff)

    # Far along a flat direction, the rounding of xᵀQx can hide any gap. But xᵀQx is not negative, so
    # cᵀx + hᵀz must pass by itself, unless Q is slightly indefinite.
    if dot(x, sums.gradient - form.c) < -ROUNDOFF * sums.terms.gap:
        return gap_error
    linear = dot(form.c, x) + dot(z, form.h + sums.excess * is_roundoff)
    linear_terms = dot(abs(x), abs(form.c) + sums.Gz_terms) + dot(abs(z), abs(form.h))
    return max(gap_error, linear / (allowed + ROUNDOFF * linear_terms))


def _negligible_gradient(form: Form, atol: float, rtol: float) -> float:
    """The size below which a gradient counts as zero, as it must for a least-squares fit that is exact.

    Such a gradient would move x by less than atol, and is below rtol times the largest cost.
    """
    costs = norm_inf(form.c)
    if not costs:  # a fit that is written with residual variables has its data in the equalities
        costs = norm_inf(form.Q_diagonal * (abs(form.h[: form.p]) @ abs(form.G[: form.p])))
    return min(atol * max_entry(form.Q_diagonal), rtol * costs)
