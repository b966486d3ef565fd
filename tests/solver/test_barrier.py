"""The paper's barrier method, checked against the barrier function q_r itself."""

import math
from itertools import islice

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import qpmf
from qpmf import Problem, Schedule
from qpmf.solver import loop, polishing
from qpmf.solver.barrier import barrier
from qpmf.study.runs import run_rules

problems = st.builds(qpmf.random_problem, st.integers(1, 9), st.integers(1, 9), st.integers(0, 10_000))


def q_r(problem, x, r):
    return problem.objective(x) - r * np.log(problem.A @ x - problem.b).sum()


def run(problem, step="paper", **options):
    iterates = []
    return qpmf.solve(problem, "barrier", step, callback=iterates.append, **options), iterates


@given(problems, st.floats(0.05, 0.95))
def test_lemma_2_gives_the_change_in_q_r(problem, fraction):
    for _, x, d, r, ray, _ in run(problem, rtol=1e-4)[1]:
        alpha = fraction * min(1, ray.limit)
        change = q_r(problem, x + alpha * d, r) - q_r(problem, x, r)
        assert ray(alpha) == pytest.approx(change / r, rel=1e-6, abs=1e-12 / r)
        assert ray.slope == pytest.approx(-(ray.curvature + ray.norm**2), rel=1e-4, abs=1e-8)


@given(problems, st.sampled_from(sorted(set(qpmf.STEP_RULES) - {"boundary"})))
def test_every_step_stays_inside_and_descends(problem, step):
    solution, iterates = run(problem, step)
    assert solution.status == "optimal"
    for _, x, d, r, _, alpha in iterates:
        assert (problem.A @ (x + alpha * d) > problem.b).all()
        assert q_r(problem, x + alpha * d, r) <= q_r(problem, x, r) + 1e-12


@pytest.mark.parametrize("step", qpmf.STEP_RULES)
def test_every_rule_projects_onto_a_half_plane_within_bounds(step):
    problem = Problem(np.eye(2), [0, 0], [1, 1], [2], ub=[0.5, np.inf])
    solution, _ = run(problem, step)
    assert solution.status == "optimal"
    assert [*solution.x, *solution.z, *solution.z_box] == pytest.approx([0.5, 1.5, 1.5, 1, 0], abs=1e-6)


def test_rules_share_the_start_and_the_first_direction():
    problem = qpmf.example("4.2", 6)
    (_, (paper, *_)), (_, (wolfe, *_)) = run(problem, "paper"), run(problem, "wolfe")
    assert np.array_equal(paper.x, wolfe.x) and np.array_equal(paper.d, wolfe.d)
    assert paper.x == pytest.approx(np.tile(problem.b + 1, 2) / 2)
    assert paper.r == wolfe.r == pytest.approx(problem.objective(paper.x) / 6)


def test_the_trace_has_a_row_for_each_newton_system():
    solution, iterates = run(qpmf.example("4.3", 5), "wolfe")
    assert [row.iteration for row in solution.trace] == list(range(1, solution.iterations + 1))
    assert [(row.r, row.alpha, row.y_norm) for row in solution.trace] == [
        (i.r, i.alpha, i.ray.norm) for i in iterates
    ]
    assert all(row.evaluations >= 2 and row.linear_time > 0 for row in solution.trace)
    assert solution.trace[-1].objective == pytest.approx(solution.objective)


def test_the_schedule_sets_r():
    solution, _ = run(
        qpmf.example("4.3", 3), "exact", schedule=Schedule(r0=8, reduction=0.5, centring=math.inf)
    )
    assert [row.r for row in solution.trace[:4]] == pytest.approx([8, 4, 2, 1])
    assert solution.status == "optimal"


@pytest.mark.parametrize("width", [1, 1e-3, 1e-7])
def test_a_thin_interior_is_found(width):
    solution, _ = run(Problem(np.eye(2), [0, 0], [[1, 1], [-1, -1]], [2, -2 - width]), "sharp")
    assert solution.status == "optimal" and solution.x == pytest.approx([1, 1])


@pytest.mark.parametrize(
    ("status", "constraints"),
    [
        ("no_interior", {"A": [[1, 1], [-1, -1]], "b": [2, -2]}),
        ("no_interior", {"A_eq": [1, 1], "b_eq": 2}),
        ("infeasible", {"A": [[1, 1], [-1, -1]], "b": [2, -1]}),
        ("unbounded", {"lb": 0}),
        ("unbounded", {}),
    ],
)
def test_a_problem_outside_the_papers_assumptions_gets_its_status(status, constraints):
    assert run(Problem(np.diag([1, 0]), [0, -1], **constraints))[0].status == status


def test_a_small_slope_along_a_flat_direction_is_unbounded():
    assert run(Problem([[1, 1], [1, 1]], [1, 1.00001]), "sharp")[0].status == "unbounded"


def test_x0_is_used_and_must_be_strictly_feasible():
    problem = Problem(np.eye(2), [0, 0], [1, 1], [2])
    assert run(problem, x0=[3, 4])[1][0].x == pytest.approx([3, 4])
    with pytest.raises(ValueError, match="x0 is not strictly feasible: entry 0 of A x"):
        run(problem, x0=[1, 1])


@pytest.mark.parametrize("method", ["barrier", "primal-dual"])
@pytest.mark.parametrize("m", [15, 40, 130])
def test_example_4_4_stalls_where_double_precision_is_not_enough(method, m):
    assert qpmf.solve(qpmf.example("4.4", m), method).status == "stalled"


def test_the_examples_follow_the_printed_formulas():
    expected = {
        "4.1": ([[1, 1, 1, 1], [1, 5, 3, 3], [1, 3, 11, 5], [1, 3, 5, 19]], [-1, -1, 0, 0], [2, 2]),
        "4.2": ([[1, 2, 0, 0], [2, 5, 3, 0], [0, 3, 10, 4], [0, 0, 4, 17]], [1, 2, 3, 4], [1, 1.5]),
        "4.3": ([[1, 1, 0, 0], [1, 4, 1, 0], [0, 1, 4, 1], [0, 0, 1, 1]], [1, 1.5, 2, 2.5], [4, 4]),
        "4.4": ([[1 / (i + j) for j in range(1, 5)] for i in range(1, 5)], [2, 4, 6, 8], [1, 4]),
    }
    for name, data in expected.items():
        problem = qpmf.example(name, 2)
        assert ((problem.Q @ np.eye(4)).tolist(), problem.c.tolist(), problem.b.tolist()) == data
        assert problem.A.toarray().tolist() == [[1, 0, 1, 0], [0, 1, 0, 1]]
    assert qpmf.example("4.4+", 2).lb.tolist() == [0, 0, 0, 0]


def reordered(problem, seed):
    random = np.random.default_rng(seed)
    rows, columns = random.permutation(problem.m), random.permutation(problem.n)
    Q, A = problem.Q[columns][:, columns], problem.A[rows][:, columns]
    return Problem(Q, problem.c[columns], A, problem.b[rows])


@pytest.mark.parametrize(
    ("name", "m", "schedule"),
    [("4.1", 300, Schedule(1, 0.1, math.inf)), ("4.3", 200, Schedule(1, 0.1, math.inf))],
)
def test_the_order_of_constraints_and_variables_does_not_change_the_status(name, m, schedule):
    # Under this schedule, long steps take slacks below the rounding error of Ax − b.
    for seed in range(3):
        problem = reordered(qpmf.example(name, m), seed)
        runs = run_rules([problem], ["paper", "textbook", "sharp"], schedule=schedule)
        assert set(runs["status"]) == {"optimal"}
        assert runs["iterations"][0] > 2 * runs["iterations"][1:].max()


def test_a_distant_start_leaves_no_rounding_error_in_the_slacks():
    runs = run_rules([qpmf.example("4.3", 20)], ["paper", "sharp"], x0=np.full(40, 1e12))
    assert set(runs["status"]) == {"optimal"}


@pytest.mark.parametrize("method", ["barrier", "primal-dual", "plain"])
def test_an_error_in_a_users_rule_is_not_taken_for_a_stall(method):
    def broken(ray):
        return np.linalg.solve(np.zeros((2, 2)), np.ones(2))[0]

    with pytest.raises(np.linalg.LinAlgError, match="Singular"):
        run_rules([qpmf.example("4.3", 5)], [broken], method=method, x0=np.full(10, 3.0))


def test_a_run_that_makes_no_progress_stalls(monkeypatch):
    monkeypatch.setattr(polishing, "try_active_set", lambda *_: None)
    solution = qpmf.solve(qpmf.example("4.3", 5), "barrier", lambda ray: 1e-14)
    assert solution.status == "stalled" and solution.iterations < 200


@pytest.mark.parametrize(("m", "rule", "r0"), [(100, "LS", 1e-4), (300, "wolfe90", 1e-8)])
def test_long_steps_from_a_small_r_neither_cycle_nor_raise(m, rule, r0):
    solution = qpmf.solve(qpmf.example("4.2", m), "barrier", rule, schedule=Schedule(r0), max_iter=2000)
    assert solution.status in ("optimal", "stalled")


def test_a_stall_under_a_loose_centring_test_is_followed_by_a_run_with_the_default_schedule(monkeypatch):
    def stalls_if_loose(kkt, rule, schedule, *rest):
        return islice(barrier(kkt, rule, schedule, *rest), 2 if schedule.centring > 1 else None)

    monkeypatch.setattr(loop, "barrier", stalls_if_loose)
    monkeypatch.setattr(loop, "polish", lambda *_: None)
    runs = run_rules([qpmf.example("4.3", 5)], ["LS"], schedule=Schedule(centring=math.inf))
    assert runs["status"].tolist() == ["rescued"]
