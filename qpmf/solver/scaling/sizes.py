"""How large x will be, as far as the data tell, and which data are too large to be taken at face value."""

import numpy as np

from qpmf.problem.matrices import Vector
from qpmf.solver.standard_form import Form
from qpmf.solver.vectors import highest, norm_inf

# A right-hand side this far above all others probably stands for infinity, and a cost for a constraint.
OUTLIER_RATIO = 1e6
MOST_SIZE_BY_SLACK = 1e7  # a row that x = 0 meets suggests no larger x than this, where rounding is harmless


def size_of_x(form: Form, c: Vector, h: Vector, curvature: float) -> float:
    """The size that the right-hand sides suggest, or the costs of the variables with curvature."""
    by_costs = size_by_costs(c, form.Q_diagonal, curvature)
    by_slack = min(norm_inf(h[~far_rows(h, form.p, by_costs)]), MOST_SIZE_BY_SLACK)
    return max(violation_at_zero(h, form.p), by_slack, by_costs)


def size_by_costs(c: Vector, Q_diagonal: Vector, curvature: float) -> float:
    """How far the costs would move the variables that have curvature, if all had the largest."""
    return norm_inf(c * (Q_diagonal > 0)) / curvature if curvature else 0.0


def violation_at_zero(h: Vector, p: int) -> float:
    """By how much x = 0 misses the rows, of which the first p are equalities."""
    return max(norm_inf(h[:p]), highest(-h))


def far_rows(h: Vector, p: int, by_costs: float) -> np.ndarray:
    """Inequalities whose right-hand side is so far above all other sizes that it probably means infinity."""
    return _outliers(h, usual=max(violation_at_zero(h, p), by_costs))


def huge_costs(c: Vector) -> np.ndarray:
    """Costs so much larger than the others that they probably stand for a constraint, as a big M does."""
    least = -highest(-abs(c[c != 0]))
    return _outliers(abs(c), usual=least)


def _outliers(v: Vector, usual: float) -> np.ndarray:
    """Which entries lie above the first jump by OUTLIER_RATIO, going up from `usual` or from 1."""
    usual = max(usual, 1)
    if not highest(v) > OUTLIER_RATIO * usual:
        return np.zeros(len(v), bool)
    rising = np.append(usual, np.sort(v[v > usual]))
    after_a_jump = rising[1:][rising[1:] > OUTLIER_RATIO * rising[:-1]]
    return v >= after_a_jump.min(initial=np.inf)
