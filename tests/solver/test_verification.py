"""Points that pass the KKT test and yet are not optimal: far along a flat direction, or at a saddle."""

from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

import qpmf
from qpmf import Problem

NOON = 2.0**31  # a Unix time


def exactly(array):
    return np.vectorize(Fraction, otypes=[object])(np.asarray(array, float))


@given(st.integers(0, 1000), st.sampled_from([1.0, 1e6, 1e12]), st.sampled_from([np.array, sp.csr_array]))
def test_the_objective_has_ten_digits_however_far_x_is(seed, distance, store):
    random = np.random.default_rng(seed)
    differences = np.diff(np.eye(4), axis=0) * random.integers(1, 9, (3, 1))
    Q, c, x = differences.T @ differences, differences[0], distance + random.normal(size=4)
    expected = exactly(x) @ (exactly(Q) @ exactly(x) / 2 + exactly(c)) + 3
    assert Problem(store(Q), c, constant=3).objective(x) == pytest.approx(float(expected), rel=1e-9)


def test_the_objective_follows_an_assignment():
    problem = Problem(np.eye(2), [0, 0])
    problem.Q, problem.c = [[4, 0], [0, 4]], [1, 1]
    assert problem.objective([1, 2]) == 13


@pytest.mark.parametrize("method", ["primal-dual", "barrier"])
@pytest.mark.parametrize("far", [1e7, 1e10, 1e13])
def test_a_loose_bound_does_not_spoil_a_fit_with_collinear_columns(method, far):
    """An intercept and a mean for each of two groups. Each observation is 1 away from its group's mean."""
    R = np.repeat([[1, 1, 0], [1, 0, 1]], 4, axis=0)
    s = np.repeat([3000, 7000], 4) + np.tile([1, -1], 4)
    solution = qpmf.solve(Problem(2 * R.T @ R, -2 * R.T @ s, lb=[-far, None, None], constant=s @ s), method)
    assert solution.status == "optimal"
    assert [solution.objective, sum((R @ solution.x - s) ** 2)] == pytest.approx([8, 8], rel=1e-6)


def test_three_departures_two_seconds_apart():
    spacing = np.diff(np.eye(3), axis=0)
    solution = qpmf.solve(Problem(2 * np.eye(3), np.full(3, -2 * NOON), spacing, 2, constant=3 * NOON**2))
    assert solution.status == "optimal" and solution.objective == pytest.approx(8, abs=1e-4)


def test_two_clocks_that_are_tied_stiffly_still_run_to_their_bound():
    solution = qpmf.solve(Problem(4e7 * np.array([[1, -1], [-1, 1]]), [0, 1], lb=NOON - 5000, ub=NOON))
    assert solution.status == "optimal" and solution.x == pytest.approx(NOON - 5000, abs=100)


@pytest.mark.parametrize("seconds", [20, 45, 100])
def test_a_sum_of_squares_whose_curvature_is_lost_to_rounding_is_not_unbounded(seconds):
    t = np.linspace(0, seconds, 17)
    R, s = np.c_[np.ones(17), 1.8e9 + t], 15 + t / 10
    solution = qpmf.solve(Problem(R.T @ R, -R.T @ s))
    assert solution.status != "unbounded" and solution.certificate is None


def test_a_small_slope_far_away_is_unbounded_if_q_is_exactly_singular():
    solution = qpmf.solve(Problem([[1, 1], [1, 1]], [-1e10 + 1, -1e10]))
    assert solution.status == "unbounded"


def rounded_covariance(seed, assets=16):
    returns = np.random.default_rng(seed).normal(size=(6, assets)) + np.linspace(-1, 1, 6)[:, None]
    return np.corrcoef(returns.T).round(4), -np.linspace(0.02, 0.08, assets)


@pytest.mark.parametrize("seed", range(4))
def test_a_rounded_covariance_has_a_minimum_only_without_short_sales(seed):
    budget = {"A_eq": np.ones(16), "b_eq": 1}
    solution = qpmf.solve(Problem(*rounded_covariance(seed), **budget))
    assert solution.status == "stalled" and "convex" in solution.message
    assert qpmf.solve(Problem(*rounded_covariance(seed), **budget, lb=0)).status == "optimal"


@pytest.mark.parametrize("others", [0, 400])
@pytest.mark.parametrize(
    ("block", "cost", "lb"),
    [([[1e12, 0], [0, -1]], 0, -5), ([[1e12, 0], [0, -1]], 0.1, 0), ([[1e6, 2], [2, 0]], 0, -5)],
    ids=["saddle", "local minimum", "product"],
)
def test_a_large_weight_hides_no_negative_curvature(block, cost, lb, others):
    Q = sp.block_diag([np.array(block), sp.eye_array(others)])
    c, lower = np.zeros(2 + others), np.full(2 + others, -5.0)
    c[1], lower[1] = cost, lb
    problem = Problem(Q, c, lb=lower, ub=5)
    corner = np.append([-5 * block[0][1] / block[0][0], 5], np.zeros(others))
    solution = qpmf.solve(problem)
    assert solution.status != "optimal" or solution.objective < problem.objective(corner) + 1e-7


@pytest.mark.parametrize("rule", ["MF", "LS", "sharp"])
@pytest.mark.parametrize("ub", [None, 1e12])
def test_a_variable_that_drifts_does_not_let_the_others_stop_short(rule, ub):
    solution = qpmf.solve(Problem(None, [0, 500, 300], lb=0, ub=ub), "barrier", rule)
    assert solution.status == "optimal" and abs(solution.objective) < 1e-8


def test_the_barrier_method_says_when_there_is_no_central_path():
    def message(costs):
        return qpmf.solve(Problem(None, costs, [1, 1], 4, lb=0), "barrier", "MF", max_iter=3).message

    assert "no central path" in message([2, 0])
    assert "central path" not in message([2, 1])


def test_an_update_to_much_smaller_costs_is_solved_on_their_scale():
    solver = qpmf.Solver(Problem([[1, -1], [-1, 1]], [-3, 3], lb=0))
    solver.solve()
    solver.update(c=[-3e-13, 3e-13])
    assert solver.solve().objective == pytest.approx(-4.5e-26, rel=1e-6, abs=0)
