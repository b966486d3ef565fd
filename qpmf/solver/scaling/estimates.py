"""Guesses at how large x will be, and at which data are too large to be taken at face value.

They choose the scaling and the start. A poor one costs iterations, and no verdict depends on them.
"""

import numpy as np

from qpmf.problem.matrices import Vector, count_entries
from qpmf.solver.standard_form import Form
from qpmf.solver.vectors import max_entry, norm_inf

# A right-hand side this far above all others probably stands for infinity, and a cost for a constraint.
OUTLIER_RATIO = 1e6
MAX_SIZE_FROM_SLACK = 1e7  # a row that x = 0 meets suggests no larger x than this, where rounding is harmless
MAX_SIZE_REDUCTION = 100  # the rows are taken to make x smaller than the costs would by up to this factor
RIDGE_RATIO = 1e9  # a curvature that would let x go this much further than the rows may be a mere ridge
MAX_SIZE = 1e100  # whose square can still be formed
MIN_ESTIMATE_RATIO = 1e6  # a further guess is worth a try if it differs from the others by this factor


def size_estimates(form: Form) -> list[float]:
    """For an equilibrated form: the likeliest size, and then the others that the data suggest."""
    from_rhs, from_costs = _size_from_rhs(form), likely_size_from_costs(form)
    likeliest = max(from_rhs or from_costs, from_costs / MAX_SIZE_REDUCTION)

    # The data may be tiny, and their larger numbers loose bounds.
    smallest = form.violation_at_zero or abs(form.h[form.h != 0]).min(initial=1)
    sizes: list[float] = []
    for size in (likeliest or 1, from_rhs, form.size_from_costs, smallest):
        is_new = all(abs(np.log(size / other)) > np.log(MIN_ESTIMATE_RATIO) for other in sizes if size)
        if is_new and 1 / MAX_SIZE < size < MAX_SIZE:
            sizes.append(float(size))
    return sizes or [1.0]


def likely_size_from_costs(form: Form) -> float:
    """0 for what looks like an LP with a ridge: a faint diagonal Q, and a row in the way of every cost."""
    from_costs = form.size_from_costs
    if from_costs <= RIDGE_RATIO or count_entries(form.Q) > np.count_nonzero(form.Q_diagonal):
        return from_costs
    is_inequality = np.arange(len(form.h)) >= form.p
    blocking = np.ones(len(form.h)) @ abs(form.G) - np.sign(form.c) * (is_inequality @ form.G)
    is_blocked = (blocking[form.c != 0] > 0).all()
    return 0.0 if is_blocked and from_costs > RIDGE_RATIO * _size_from_rhs(form) > 0 else from_costs


def _size_from_rhs(form: Form) -> float:
    from_slack = min(norm_inf(form.h[~loose_constraints(form, from_costs=0)]), MAX_SIZE_FROM_SLACK)
    return max(form.violation_at_zero, from_slack)


def loose_constraints(form: Form, from_costs: float) -> np.ndarray:
    """Inequalities whose right-hand side is so far above all other sizes that it probably means infinity."""
    return _outliers(form.h, usual=max(form.violation_at_zero, from_costs))


def huge_costs(c: Vector) -> np.ndarray:
    """Costs so much larger than the others that they probably stand for a constraint, as a big M does."""
    smallest = -max_entry(-abs(c[c != 0]))
    return _outliers(abs(c), usual=smallest)


def _outliers(v: Vector, usual: float) -> np.ndarray:
    """Which entries lie above the first jump by OUTLIER_RATIO, going up from `usual` or from 1."""
    usual = max(usual, 1)
    if not max_entry(v) > OUTLIER_RATIO * usual:
        return np.zeros(len(v), bool)
    ascending = np.append(usual, np.sort(v[v > usual]))
    after_a_jump = ascending[1:][ascending[1:] > OUTLIER_RATIO * ascending[:-1]]
    return v >= after_a_jump.min(initial=np.inf)
