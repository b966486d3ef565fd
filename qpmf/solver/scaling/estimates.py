"""Guesses at how large x will be, and at which data are too large to be taken at face value.

They choose the scaling and the start. A poor one costs iterations, and no verdict depends on them.
"""

import numpy as np

from qpmf.problem.matrices import Vector, count_entries
from qpmf.solver.standard_form import Form
from qpmf.solver.vectors import highest, norm_inf

# A right-hand side this far above all others probably stands for infinity, and a cost for a constraint.
OUTLIER_RATIO = 1e6
MAX_SIZE_BY_SLACK = 1e7  # a row that x = 0 meets suggests no larger x than this, where rounding is harmless
MAX_HOLDING_BACK = 100  # the rows are taken to make x smaller than the costs would by up to this factor
RIDGE_RATIO = 1e9  # a curvature that would let x go this much further than the rows may be a mere ridge
MAX_SIZE = 1e100  # whose square can still be formed
MIN_DIFFERENCE = 1e6  # a further guess is worth a try if it differs from the others by this factor


def sizes_of_x(form: Form) -> list[float]:
    """For an equilibrated form: the likeliest size, and then the others that the data suggest."""
    by_rows, by_costs = _size_by_rows(form), likely_size_by_costs(form)
    likeliest = max(by_rows or by_costs, by_costs / MAX_HOLDING_BACK)

    # The data may be tiny, and their larger numbers loose bounds.
    least = form.violation_at_zero or abs(form.h[form.h != 0]).min(initial=1)
    sizes: list[float] = []
    for size in (likeliest or 1, by_rows, form.size_by_costs, least):
        is_new = all(abs(np.log(size / other)) > np.log(MIN_DIFFERENCE) for other in sizes if size)
        if is_new and 1 / MAX_SIZE < size < MAX_SIZE:
            sizes.append(float(size))
    return sizes or [1.0]


def likely_size_by_costs(form: Form) -> float:
    """0 for what looks like an LP with a ridge: a faint diagonal Q, and a row in the way of every cost."""
    by_costs = form.size_by_costs
    if by_costs <= RIDGE_RATIO or count_entries(form.Q) > np.count_nonzero(form.Q_diagonal):
        return by_costs
    is_inequality = np.arange(len(form.h)) >= form.p
    in_the_way = np.ones(len(form.h)) @ abs(form.G) - np.sign(form.c) * (is_inequality @ form.G)
    is_held = (in_the_way[form.c != 0] > 0).all()
    return 0.0 if is_held and by_costs > RIDGE_RATIO * _size_by_rows(form) > 0 else by_costs


def _size_by_rows(form: Form) -> float:
    by_slack = min(norm_inf(form.h[~far_rows(form, by_costs=0)]), MAX_SIZE_BY_SLACK)
    return max(form.violation_at_zero, by_slack)


def far_rows(form: Form, by_costs: float) -> np.ndarray:
    """Inequalities whose right-hand side is so far above all other sizes that it probably means infinity."""
    return _outliers(form.h, usual=max(form.violation_at_zero, by_costs))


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
