"""The primal-dual method: its statuses, multipliers and certificates, and its iteration and time limits."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from planted import KINDS, outcome, planted

import qpmf
from qpmf import Problem

seeds = st.integers(0, 10**6)


@pytest.mark.parametrize("kind", KINDS)
@given(seeds)
def test_a_planted_problem_never_gets_a_wrong_status(kind, seed):
    assert outcome(kind, planted(kind, seed)) != "false"


@pytest.mark.parametrize("kind", KINDS)
def test_planted_problems_nearly_always_get_their_status(kind):
    cases = [planted(kind, seed, size=12 if seed % 10 else 150) for seed in range(50)]
    assert [outcome(kind, case) for case in cases].count("right") >= 48


@given(seeds)
def test_multipliers_follow_the_stated_convention(seed):
    problem = planted("optimal", seed, spread=0).problem
    s = qpmf.solve(problem)
    assert s.status == "optimal"
    assert problem.Q @ s.x + problem.c - s.z @ problem.A + s.z_eq @ problem.A_eq + s.z_box == pytest.approx(
        0, abs=1e-5
    )
    assert (s.z >= 0).all() and (problem.lb <= s.x).all() and (s.x <= problem.ub).all()
    assert (s.z_box[problem.lb == -np.inf] >= 0).all() and (s.z_box[problem.ub == np.inf] <= 0).all()


@given(seeds)
def test_an_infeasible_problem_gets_a_farkas_certificate(seed):
    problem = planted("infeasible", seed, spread=0).problem
    z, z_eq, z_lb, z_ub = map(qpmf.solve(problem).certificate.get, ("z", "z_eq", "z_lb", "z_ub"))
    assert min(*z, *z_lb, *z_ub) >= 0
    assert -z @ problem.A + z_eq @ problem.A_eq - z_lb + z_ub == pytest.approx(0, abs=1e-11)
    bounds = problem.ub[z_ub > 0] @ z_ub[z_ub > 0] - problem.lb[z_lb > 0] @ z_lb[z_lb > 0]
    assert -z @ problem.b + z_eq @ problem.b_eq + bounds < 0


@given(seeds)
def test_an_unbounded_problem_gets_a_feasible_point_and_a_recession_direction(seed):
    problem = planted("unbounded", seed, spread=0).problem
    solution = qpmf.solve(problem)
    d = solution.certificate["direction"]
    assert solution.primal_residual < 1e-5 and solution.objective == -np.inf
    assert [*problem.Q @ d, *problem.A_eq @ d] == pytest.approx(
        np.zeros(problem.n + len(problem.b_eq)), abs=1e-9
    )
    assert (problem.A @ d >= -1e-9).all() and problem.c @ d < 0


def test_messages_name_the_conflicting_constraints_and_the_unbounded_variables():
    names = {"variable_names": ["wheat", "rye", "oats"], "row_names": ["land", "spare"]}
    A, Q = [[-1, -1, 0], [1, 0, 1]], np.diag([1, 1, 0])
    message = qpmf.solve(Problem(Q, [0, 0, 1], A, [-1, -50], lb=[1, 1, 0], **names)).message
    assert message.endswith("inequality 'land', lower bound on 'wheat', lower bound on 'rye'.")
    assert qpmf.solve(Problem(Q, [0, 0, -1], A, [-1, -50], **names)).message.endswith(": 'oats' to +inf.")


@pytest.mark.parametrize(
    "constraints",
    [
        {"lb": [2, 0], "ub": 1},
        {"A": [0, 0], "b": 1},
        {"A_eq": [0, 0], "b_eq": 1},
        {"A_eq": [[1, 1], [2, 2]], "b_eq": [1, 3]},
    ],
)
def test_plain_contradictions_are_infeasible(constraints):
    assert qpmf.solve(Problem(None, [1, -1], **constraints)).status == "infeasible"


@pytest.mark.parametrize("steps", [5, 8, 11, 14, 30])
def test_a_feasible_problem_with_large_values_is_never_infeasible(steps):
    growth = np.eye(steps) - 10 * np.eye(steps, k=-1)  # x₀ = 1, then tenfold at each step
    solution = qpmf.solve(Problem(np.eye(steps), np.zeros(steps), A_eq=growth, b_eq=np.eye(steps)[0]))
    assert solution.status == "optimal" or (steps > 8 and solution.status == "stalled")
    if solution.status == "optimal":
        assert solution.x == pytest.approx(10.0 ** np.arange(steps), rel=1e-6)


@pytest.mark.parametrize("cost", [1e-14, 1, 1e12])
@pytest.mark.parametrize("length", [1e-10, 1, 1e8])
def test_the_answer_does_not_depend_on_units(cost, length):
    solution = qpmf.solve(
        Problem(None, [-3 * cost, -2 * cost], [[-1, -1], [-2, -1]], [-4 * length, -6 * length], lb=0)
    )
    assert solution.status == "optimal"
    assert solution.x / length == pytest.approx([2, 2], rel=1e-6)


def test_weakly_active_bounds_are_met_exactly():
    solution = qpmf.solve(Problem([[2, 1, 0], [1, 2, 1], [0, 1, 2]], [-2, -1, 0], lb=0))
    assert solution.x == pytest.approx([1, 0, 0], abs=1e-10)


def test_infinite_right_hand_sides_and_zero_rows_get_a_zero_multiplier():
    solution = qpmf.solve(Problem([[1]], [0], [[1], [0], [1]], [-np.inf, 0, 3]))
    assert solution.z.tolist() == [0, 0, pytest.approx(3)]


@pytest.mark.parametrize("method", ["primal-dual", "barrier"])
def test_a_constant_that_cancels_the_objective_costs_no_digits(method):
    # (x − 1000)² with x ≤ 999
    solution = qpmf.solve(Problem([[2]], [-2000], ub=999, constant=1e6), method)
    assert solution.objective == pytest.approx(1, rel=1e-7)


def test_a_maximum_is_reported_as_given():
    solution = qpmf.solve(Problem([[-2]], [4], constant=1, maximize=True))
    assert (solution.x[0], solution.objective) == pytest.approx((2, 5))


@pytest.mark.parametrize("step", [*qpmf.STEP_RULES, lambda ray: min(0.5, ray.limit / 2)])
def test_any_rule_sets_the_step(step):
    rule, iterates = qpmf.STEP_RULES.get(step, step), []
    assert qpmf.solve(qpmf.random_problem(20, 10), step=step, callback=iterates.append).status == "optimal"
    assert [i.alpha for i in iterates] == [min(rule(i.ray), 1, 0.999 * i.ray.limit) for i in iterates]


def test_a_long_chain_of_convexity_constraints_converges():
    # The convex sequence nearest to a concave parabola is its mean. The multipliers grow like n⁴.
    n = 3000
    target = -(np.linspace(-1, 1, n) ** 2)
    differences = sp.diags_array([1.0, -2.0, 1.0], offsets=[0, 1, 2], shape=(n - 2, n))
    solution = qpmf.solve(Problem(sp.eye_array(n), -target, differences, np.zeros(n - 2)))
    assert solution.status == "optimal"
    assert solution.x == pytest.approx(target.mean(), abs=1e-5)


@pytest.mark.parametrize("method", ["primal-dual", "barrier"])
def test_a_solve_that_reaches_a_limit_returns_a_point_with_its_residuals(method):
    problem = qpmf.random_problem(20, 10)
    stopped = qpmf.solve(problem, method, max_iter=2)
    assert (stopped.status, stopped.iterations) == ("iteration_limit", 2)
    assert stopped.objective == pytest.approx(problem.objective(stopped.x))
    assert stopped.primal_residual == pytest.approx(max(0, *problem.b - problem.A @ stopped.x))
    assert qpmf.solve(problem, method, time_limit=0).status == "time_limit"
    assert qpmf.solve(problem, method, atol=1e-30, rtol=0).status == "stalled"


def test_a_start_may_be_given():
    iterates = []
    solution = qpmf.solve(Problem(np.eye(2), [0, 0], [1, 1], [2]), x0=[-5, 9], callback=iterates.append)
    assert iterates[0].x == pytest.approx([-5, 9]) and solution.x == pytest.approx([1, 1])


def test_the_log_has_a_line_for_each_iteration_and_html_escapes_names(capsys):
    solution = qpmf.solve(qpmf.random_problem(6, 4), verbose=True)
    lines = capsys.readouterr().out.splitlines()[1:-1]
    assert len(lines) == solution.iterations + 1 and len({len(line) for line in lines}) == 1
    assert "optimal" in repr(solution)
    page = qpmf.solve(Problem(None, [1], variable_names=["<script>"]))._repr_html_()
    assert "&lt;script&gt;" in page and "<script>" not in page
