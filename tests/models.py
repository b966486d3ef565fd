"""Realistic models in their natural units, and modelling errors that make them infeasible or unbounded."""

import numpy as np
import scipy.sparse as sp
from scipy.optimize import linprog

from qpmf import Problem
from qpmf.problem import ARRAYS
from qpmf.problem.arrays import dense


def irrigation(seed, days=40):
    """Size a solar pump, a well and a tank, in litres and cents, so that the demand for water is met.

    The variables are the three sizes, and then, for each half day, the water that is pumped, drawn, stored
    and delivered by truck. Every second half day the sunlight is sin kπ, which is computed as about 10⁻¹⁶,
    not 0.
    """
    random, T = np.random.default_rng(seed), 2 * days
    sun = abs(np.sin(np.pi * np.arange(1, T + 1) / 2)) * random.uniform(0.3, 1, T)
    one, none = np.eye(T), np.zeros((T, T))
    capacity = np.kron(np.eye(3), np.ones((T, 1)))
    capacity[:T, 0] = sun
    A = np.hstack([capacity, -np.eye(3 * T, 4 * T)])
    balance = np.hstack([none[:, :3], one, one, 0.999 * np.roll(one, 1, axis=0) - one, one])
    c = np.concatenate([[4e3, 9e3, 7e2], np.repeat([0.02, 35, 0, 2e4], T)])
    return Problem(None, c, A, 0, A_eq=balance, b_eq=3e5 * random.lognormal(0, 0.3, T), lb=0)


def water_network(seed, n=30):
    """Pressure heads in metres drive flows through pipes of very different widths.

    Each town may also buy water, or leave some of its demand unmet at a high cost.
    """
    random, towns = np.random.default_rng(seed), np.eye(n)
    ends = [(k, random.integers(k)) for k in range(1, n)] + [*random.permutation(n).reshape(-1, 2)]
    pipes = np.array([towns[i] - towns[j] for i, j in ends])
    flows = 10 ** random.uniform(2, 6, (len(pipes), 1)) * pipes
    need = random.lognormal(3, 1, n)
    A = np.pad(np.vstack([flows, -flows]), ((0, 0), (0, 2 * n)))
    A_eq = np.vstack([np.hstack([-pipes.T @ flows, towns, towns]), np.eye(1, 3 * n)])
    Q, c = np.diag(np.repeat([0, 0.03, 0], n)), [*np.zeros(n), *random.uniform(5, 50, n), *np.full(n, 1e4)]
    ub = [*np.full(n, np.inf), *(3 * need * (random.random(n) < 0.4)), *need]
    return Problem(Q, c, A, -300, A_eq=A_eq, b_eq=[*need, 0], lb=np.repeat([-np.inf, 0, 0], n), ub=ub)


def trend(seed, n, weight):
    """An l1 trend filter of prices, and their least-squares line, which is the solution if `weight` ≥ 1."""
    days = np.arange(float(n))
    prices = 50 + np.cumsum(np.random.default_rng(seed).normal(0, 0.1, n))
    line = np.polyval(np.polyfit(days, prices, 1), days)
    kinks, m = sp.diags_array([1.0, -2, 1], offsets=[0, 1, 2], shape=(n - 2, n)), n - 2
    c = np.append(-prices, np.full(m, weight * abs((prices - line).cumsum().cumsum()).max()))
    A = sp.block_array([[kinks, sp.eye_array(m)], [-kinks, sp.eye_array(m)]])
    return Problem(sp.diags_array(np.repeat([1.0, 0], [n, m])), c, A, 0), line


def changed(problem, **arrays):
    return Problem(**{name: getattr(problem, name) for name in ARRAYS} | arrays)


def rescaled(problem, x_unit, objective_unit):
    """The same problem, with x multiplied by `x_unit` and the objective by `objective_unit`."""
    p, f = problem, objective_unit
    limits = {name: x_unit * getattr(p, name) for name in ("b", "b_eq", "lb", "ub")}
    return changed(p, Q=p.Q * (f / x_unit**2), c=p.c * (f / x_unit), **limits)


def with_a_budget(problem, fraction):
    """Add a constraint that limits cᵀx to this fraction of its minimum, which HiGHS computes."""
    p = problem
    min_cost = linprog(p.c, -p.A, -p.b, p.A_eq, p.b_eq, np.column_stack([p.lb, p.ub])).fun
    return changed(p, A=np.vstack([dense(p.A), -p.c]), b=np.append(p.b, -fraction * min_cost))


def with_a_missing_bound(problem):
    """Add a variable that is sold at a profit, and whose upper bound has been forgotten."""
    p = problem
    wider = {name: np.pad(dense(getattr(p, name)), ((0, 0), (0, 1))) for name in ("A", "A_eq")}
    appended = {"c": np.append(p.c, -30), "lb": np.append(p.lb, 0), "ub": np.append(p.ub, np.inf)}
    return changed(p, Q=np.pad(dense(p.Q), (0, 1)), **wider, **appended)


# For each case, a function from a seed to a problem, and the status that it must get.
MODELLING_ERRORS = {
    "a budget 1% short": (lambda seed: with_a_budget(irrigation(seed), 0.99), "infeasible"),
    "a budget 1% ample": (lambda seed: with_a_budget(irrigation(seed), 1.01), "optimal"),
    "a network's budget 1% short": (lambda seed: with_a_budget(water_network(seed), 0.99), "infeasible"),
    "a missing upper bound": (lambda seed: with_a_missing_bound(water_network(seed)), "unbounded"),
    "missing lower bounds": (lambda seed: changed(irrigation(seed), lb=None), "unbounded"),
}
