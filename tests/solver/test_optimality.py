"""The optimality test accepts an exact fit, and rejects points that would pass only by being large."""

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from models import rescaled
from planted import planted

import qpmf
from qpmf import Problem
from qpmf.solver.form import point_at, standard_form
from qpmf.solver.optimality import Tolerance, may_be_optimal, relative_errors
from qpmf.solver.primal_dual import primal_dual
from qpmf.solver.progress import setups
from qpmf.solver.scaling import equilibrate


def errors_at(problem, x, z):
    """The optimality errors at (x, z), where z has a multiplier for each constraint, then each bound."""
    form, scaling = equilibrate(standard_form(problem)[0])
    v = np.concatenate([x / scaling.column, z / scaling.row / scaling.cost])
    return relative_errors(form, scaling, v, Tolerance(1e-9, 1e-8, 0))


@pytest.mark.parametrize("form", ["kernel", "normal equations", "residual variables"])
@pytest.mark.parametrize("seed", range(8))
def test_an_exact_fit_is_optimal_though_q_is_singular_to_rounding(form, seed):
    random = np.random.default_rng(seed)
    n = random.integers(30, 90)
    t = np.linspace(0, random.uniform(3, 8), n)
    K, weights = np.exp(-(np.subtract.outer(t, t) ** 2)), (1 + np.cos(t)) * 10 ** random.uniform(-1, 2)
    if form == "residual variables":
        Q, lb = np.diag(np.repeat([0, 1], n)), np.repeat([0, -np.inf], n)
        problem = Problem(Q, np.zeros(2 * n), A_eq=np.hstack([K, -np.eye(n)]), b_eq=K @ weights, lb=lb)
    else:
        Q = K if form == "kernel" else K @ K
        problem = Problem(Q, -Q @ weights, lb=0, ub=1e4)
    solution = qpmf.solve(problem)
    assert solution.status == "optimal"
    assert K @ solution.x[:n] == pytest.approx(K @ weights, abs=1e-4 * weights.max())


def test_a_far_point_in_a_flat_valley_is_optimal_only_if_the_costs_lead_there():
    Q, far = 1e8 * np.array([[1, -1], [-1, 1]]), np.full(2, 1e7)
    assert max(errors_at(Problem(Q, [-1, -1], lb=0, ub=1e7), far, np.array([0, 0, 1, 1]))) <= 1
    assert errors_at(Problem(Q, [1, 1], lb=0, ub=1e7), far, np.zeros(4)).gap > 1


def test_roundoff_in_the_quadratic_part_of_the_gap_does_not_hide_the_linear_part():
    problem = Problem([[1, -1], [-1, 1]], [1e-10, 1e-10], lb=0, ub=1e6)
    assert errors_at(problem, np.full(2, 1e5), np.zeros(4)).gap > 1


def test_a_stationary_point_of_a_slightly_indefinite_q_is_optimal():
    problem = Problem([[1, -1.00001], [-1.00001, 1]], [0, 0], lb=0, ub=1)
    assert max(errors_at(problem, np.ones(2), np.array([0, 0, 1e-5, 1e-5]))) <= 1


def test_a_gap_computed_as_zero_does_not_meet_a_tolerance_far_below_roundoff():
    assert qpmf.solve(Problem(np.eye(1), [-1]), atol=1e-20, rtol=0).status == "stalled"


@pytest.mark.parametrize("ub", [None, 1e15])
def test_a_huge_x_does_not_hide_infeasibility_even_at_a_far_bound(ub):
    problem = Problem(None, [0, 0], [[1, -1], [-1, 1]], [0.25, 0], ub=ub)
    assert errors_at(problem, np.full(2, 1e15), np.zeros(4 if ub else 2)).feasibility > 1


def test_a_huge_x_does_not_pass_because_its_residuals_happen_to_be_zero():
    far = np.full(2, 1e14)
    assert errors_at(Problem(None, [0, 0], A_eq=[1, -1], b_eq=0), far, np.zeros(1)).feasibility > 1
    assert errors_at(Problem([[1, -1], [-1, 1]], [0, 0], lb=-1), far, np.zeros(2)).gap > 1


def test_huge_multipliers_that_cancel_do_not_hide_a_dual_residual():
    problem = Problem(None, [1], [[1], [-1]], [0, 0])
    assert errors_at(problem, np.zeros(1), np.full(2, 1e12)).stationarity > 1


@pytest.mark.parametrize("tiny", [1e-20, 1e-30])
def test_roundoff_in_other_constraints_does_not_hide_a_violation_that_is_large_in_the_users_units(tiny):
    problem = Problem(np.diag([1, tiny**2]), [0, 0], [[1, tiny], [0, -1]], [2, 1], lb=0)  # 0 ≤ x₁ ≤ −1
    assert qpmf.solve(problem).status in ("infeasible", "stalled")


def test_a_constraint_with_many_terms_is_allowed_more_roundoff():
    entry = 2.0**18
    problem = Problem(None, np.zeros(10**4), A_eq=np.ones(10**4), b_eq=10**4 * entry * (1 + 1e-14))
    assert errors_at(problem, np.full(10**4, entry), np.zeros(1)).feasibility <= 1


def test_a_huge_x_does_not_pass_on_a_slack_that_could_be_roundoff():
    problem = Problem(None, [0, 0], [1, -1], 0)
    assert errors_at(problem, np.array([1e16 + 2, 1e16]), np.zeros(1)).feasibility > 1


@given(st.integers(0, 10**6), st.integers(2, 8), st.floats(0, 12), st.integers(-6, 9))
def test_the_best_representable_point_passes(seed, n, condition_power, size_power):
    random = np.random.default_rng(seed)
    basis = np.linalg.qr(random.standard_normal((n, n)))[0]
    Q = basis * np.logspace(0, -condition_power, n) @ basis.T
    problem = Problem(Q, 10.0**size_power * random.standard_normal(n) @ np.linalg.cholesky(Q).T)
    with mpmath.workdps(60):
        x = mpmath.lu_solve(mpmath.matrix(problem.Q.tolist()), mpmath.matrix((-problem.c).tolist()))
    assert max(errors_at(problem, np.array([*map(float, x)]), np.zeros(0))) <= 1


@given(st.integers(0, 10**6), st.integers(-6, 9), st.integers(-6, 9))
def test_the_cheap_test_rejects_no_point_that_passes_the_full_test(seed, x_power, objective_power):
    problem = rescaled(planted("optimal", seed).problem, 10.0**x_power, 10.0**objective_power)
    _, _, form, scaling, kkt = next(setups(problem))
    tolerance = Tolerance(1e-9, 1e-8, 0)
    with np.errstate(all="ignore"):
        for _, (iterate, _) in zip(range(40), primal_dual(kkt), strict=False):
            point = point_at(form, iterate.v, iterate.s)
            passes = max(relative_errors(form, scaling, point.v, tolerance)) <= 1
            assert may_be_optimal(form, scaling, point, tolerance) or not passes
