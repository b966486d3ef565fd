"""Estimate how large x will be, and find the right-hand sides and costs that are outliers.

The estimates are used to choose the scaling and the starting point. A poor estimate costs iterations, but the
tests behind the status do not depend on it.
"""

import numpy as np

from qpmf.problem.matrices import Vector, count_entries
from qpmf.solver.standard_form import Form
from qpmf.solver.vectors import max_entry, norm_inf

# A right-hand side this many times larger than all the others probably stands for infinity. A cost this many
# times larger is probably a penalty that stands for a constraint.
OUTLIER_RATIO = 1e6
# A constraint that holds at x = 0 suggests an x of at most this size, at which rounding is still harmless.
MAX_SIZE_FROM_SLACK = 1e7
# The constraints are assumed to make x at most this many times smaller than the costs alone would.
MAX_SIZE_REDUCTION = 100
# Q may be only a ridge if the costs suggest an x this many times larger than the right-hand sides do.
RIDGE_RATIO = 1e9
MAX_SIZE = 1e100  # a larger size cannot be squared safely
MIN_ESTIMATE_RATIO = 1e6  # another estimate is worth trying if it differs from the others by this factor


def size_estimates(form: Form) -> list[float]:
    """Estimates of the size of x for an equilibrated form, the likeliest first."""
    from_rhs, from_costs = _size_from_rhs(form), likely_size_from_costs(form)
    likeliest = max(from_rhs or from_costs, from_costs / MAX_SIZE_REDUCTION)

    # The true data may be tiny, and the larger numbers among them may be only loose bounds.
    smallest = form.violation_at_zero or abs(form.h[form.h != 0]).min(initial=1)
    sizes: list[float] = []
    for size in (likeliest or 1, from_rhs, form.size_from_costs, smallest):
        is_new = all(abs(np.log(size / other)) > np.log(MIN_ESTIMATE_RATIO) for other in sizes if size)
        if is_new and 1 / MAX_SIZE < size < MAX_SIZE:
            sizes.append(float(size))
    return sizes or [1.0]


def likely_size_from_costs(form: Form) -> float:
    """`form.size_from_costs`, or 0 if the problem looks like a linear program with a ridge.

    It looks like one if Q is diagonal and tiny, and every variable with a cost has a constraint that blocks
    the direction in which that cost falls.
    """
    from_costs = form.size_from_costs
    if from_costs <= RIDGE_RATIO or count_entries(form.Q) > np.count_nonzero(form.Q_diagonal):
        return from_costs
    is_inequality = np.arange(len(form.h)) >= form.p
    blocking = np.ones(len(form.h)) @ abs(form.G) - np.sign(form.c) * (is_inequality @ form.G)
    is_blocked = (blocking[form.c != 0] > 0).all()
    return 0.0 if is_blocked and from_costs > RIDGE_RATIO * _size_from_rhs(form) > 0 else from_costs


def _size_from_rhs(form: Form) -> float:
    """The size of x that the right-hand sides suggest, leaving out those that stand for infinity."""
    from_slack = min(norm_inf(form.h[~loose_constraints(form, from_costs=0)]), MAX_SIZE_FROM_SLACK)
    return max(form.violation_at_zero, from_slack)


def loose_constraints(form: Form, from_costs: float) -> np.ndarray:
    """A mask of the inequalities whose right-hand side is so large that it probably stands for infinity."""
    return _outliers(form.h, usual=max(form.violation_at_zero, from_costs))


def huge_costs(c: Vector) -> np.ndarray:
    """A mask of the costs that are so much larger than the others that they are probably big-M penalties."""
    smallest = -max_entry(-abs(c[c != 0]))
    return _outliers(abs(c), usual=smallest)


def _outliers(v: Vector, usual: float) -> np.ndarray:
    """A mask of the entries above the first jump by OUTLIER_RATIO, going up in order from max(usual, 1)."""
    usual = max(usual, 1)
    if not max_entry(v) > OUTLIER_RATIO * usual:
        return np.zeros(len(v), bool)
    ascending = np.append(usual, np.sort(v[v > usual]))
    after_a_jump = ascending[1:][ascending[1:] > OUTLIER_RATIO * ascending[:-1]]
    return v >= after_a_jump.min(initial=np.inf)
