"""A poor estimate of the size of x may cost iterations, but never gives a wrong status."""

import numpy as np
import pytest

import qpmf
from qpmf import Problem
from qpmf.solver import progress, verification
from qpmf.solver.form import standard_form
from qpmf.solver.progress import setups
from qpmf.solver.scaling import equilibrate

OPPOSED = [[1, -1], [-1, 1]]  # with b = (gap, 0), x₁ − x₂ is at least gap and at most 0


@pytest.mark.parametrize("ridge", [1e-7, 1e-12, 1e-19, 1e-200])
@pytest.mark.parametrize("method", ["primal-dual", "barrier"])
def test_no_ridge_makes_a_contradiction_feasible(ridge, method):
    assert (
        qpmf.solve(Problem(ridge * np.eye(2), [-1e3, -1e3], OPPOSED, [1, 0]), method).status == "infeasible"
    )


def with_a_huge_optimum(gap):
    """The curvature holds x at 10¹⁵, where rounding is larger than the gap."""
    return Problem(1e-12 * np.array([[2, 1], [1, 2]]), [-3e3, -3e3], OPPOSED, [gap, 0])


def test_feasibility_is_checked_without_the_objective_if_that_makes_x_huge():
    assert qpmf.solve(with_a_huge_optimum(0.01)).status == "infeasible"
    solver = qpmf.Solver(with_a_huge_optimum(-1))
    assert solver.solve().x == pytest.approx(1e15)
    solver.update(b=[0.01, 0])
    assert solver.solve().status == "infeasible"


@pytest.mark.parametrize(("far", "is_borderline"), [(1e9, False), (3e12, True)])
def test_a_residual_computed_as_zero_may_still_hide_infeasibility(far, is_borderline):
    """Doubles near 3·10¹² are 0.0005 apart, ten times the tolerance that the constraint's data justify."""
    setup = next(iter(setups(Problem(None, [0, 0, 0], [[1, 1, -1]], [2e9]))))
    x = np.array([2e9, far, far]) / setup.scaling.column
    assert verification._may_hide_infeasibility(setup, np.append(x, 0), 1e-9) == is_borderline


def test_a_borderline_point_is_not_optimal_if_time_runs_out_before_it_is_checked(monkeypatch):
    def runs_out(*_):
        monkeypatch.setattr(progress, "perf_counter", lambda: np.inf)

    monkeypatch.setattr(verification, "_may_hide_infeasibility", lambda *_: True)
    monkeypatch.setattr(verification, "solve_feasibility_problem", runs_out)
    assert qpmf.solve(qpmf.example("4.3", 3), time_limit=1e6).status == "time_limit"


@pytest.mark.parametrize("ridge", [1e-10, 1e-20, 1e-160, 1e-300])
@pytest.mark.parametrize(("curvature", "x"), [(0, [2, 6]), (1, [2, 6]), (10, [0.3, 6])])
def test_a_negligible_ridge_changes_no_answer(ridge, curvature, x):
    Q = np.diag([curvature, 0]) + ridge * np.eye(2)
    solution = qpmf.solve(Problem(Q, [-3, -5], [[-3, -2]], -18, lb=0, ub=[4, 6]))
    assert solution.status == "optimal" and solution.x == pytest.approx(x) and solution.iterations < 20


def test_a_ridge_does_not_set_the_scale_of_a_variable_that_has_only_a_bound():
    Q = np.diag([1, 0, 0]) + 1e-90 * np.eye(3)
    _, scaling = equilibrate(standard_form(Problem(Q, [-3, -5, 0], [-3, -2, 0], -18, ub=[4, 6, -1]))[0])
    assert scaling.column.max() < 10 * scaling.column.min()


def test_a_problem_bounded_only_by_a_ridge_is_solved_with_a_later_size_estimate():
    solution = qpmf.solve(Problem(1e-30 * np.eye(2), [-1, -1], OPPOSED, [-1, -1]))
    assert solution.status == "optimal" and solution.x == pytest.approx(1e30)


@pytest.mark.parametrize("unit", [1e-6, 1e-9, 1e-12])
@pytest.mark.parametrize("loose", [1, 1e3, 1e9])
def test_a_bound_that_is_never_reached_changes_no_answer(unit, loose):
    """Two delays must add up to 5 units, and the cheaper is at most 2."""
    A, b = [[1, 1], [-1, 0], [0, -1]], unit * np.array([5, -2, -4])
    solution = qpmf.solve(Problem(None, [1, 2], A, b, lb=0, ub=loose))
    assert solution.status == "optimal" and solution.x / unit == pytest.approx([2, 3])
    assert qpmf.solve(Problem(None, [1, 2], A, b + unit / 2, lb=0, ub=loose)).status == "infeasible"


@pytest.mark.parametrize(("Q", "ub"), [(None, [1, 2]), (np.eye(2), None)], ids=["bounds", "no other data"])
def test_a_right_hand_side_that_is_only_roundoff_does_not_make_a_problem_infeasible(Q, ub):
    roundoff = 0.1 + 0.2 - 0.3
    solution = qpmf.solve(Problem(Q, [-1, -1], OPPOSED, [roundoff, 0], lb=0, ub=ub))
    assert solution.status == "optimal" and solution.x == pytest.approx([1, 1])


@pytest.mark.parametrize("price", [1e-7, 1e-10, 1e-13])
def test_a_slope_is_measured_against_the_costs_however_large_the_gradient(price):
    Q = np.outer([1, -1, 2], [1, -1, 2])
    problem = Problem(Q, price * np.array([1, -2, 3]), [[1, -1, 2], [0, 0, 1]], [4, 1], ub=[None, None, 2])
    assert qpmf.solve(problem).status == "unbounded"


def test_a_small_slope_proves_unboundedness_although_the_gradient_at_the_origin_is_huge():
    problem = Problem([[1, -1], [-1, 1]], [-5e7 - 1 / 64, 5e7], [1, 1], -1)
    assert qpmf.solve(problem).status == "unbounded"


def test_a_gradient_that_dwarfs_the_costs_needs_few_iterations_and_no_search(monkeypatch):
    monkeypatch.setattr(verification, "solve_feasibility_problem", lambda *_: pytest.fail("searched"))
    assert qpmf.solve(qpmf.example("4.2", 3000)).iterations <= 10
