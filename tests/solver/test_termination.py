"""Statuses do not depend on units or origin, conflicts are irreducible, and a stall is explained."""

import itertools

import numpy as np
import pytest
import variations
from hypothesis import given
from hypothesis import strategies as st
from planted import planted
from scipy.optimize import linprog

import qpmf
from qpmf import Problem
from qpmf.problem.arrays import dense
from qpmf.solver import auxiliary, certificates, infeasibility, progress, status

PAIRS = [(change, kind) for change, kinds in variations.CHANGES.items() for kind in kinds]
IDS = [f"{change.__name__}-{kind}" for change, kind in PAIRS]


@pytest.mark.parametrize(("change", "kind"), PAIRS, ids=IDS)
def test_an_equivalent_problem_gets_the_same_status_and_solution(change, kind):
    outcomes = [variations.outcome(kind, seed, change) for seed in range(30)]
    assert "false" not in outcomes and outcomes.count("right") >= 29


@given(st.integers(0, 10**6), st.lists(st.sampled_from(list(variations.CHANGES)[2:5]), max_size=3))
def test_a_strictly_convex_solution_does_not_depend_on_origin_or_units(seed, changes):
    problem, random = qpmf.random_problem(6, 4, seed), np.random.default_rng(seed)
    variant = variations.unchanged(problem)
    for change in (variations.shifted, *changes):
        variant = change(variant, random)
    solution = qpmf.solve(Problem(**variant.data))
    assert solution.status == "optimal"
    assert variant.unit * solution.x + variant.origin == pytest.approx(qpmf.solve(problem).x, abs=1e-5)


@pytest.mark.parametrize("method", ["primal-dual", "barrier"])
@pytest.mark.parametrize("Q", [None, np.eye(2)])
def test_a_schedule_in_timestamps_is_right_to_the_millisecond(method, Q):
    now = 1.7e9  # the second job starts two seconds after the first, which starts at now or later
    c = [1, 1] if Q is None else [-now, -now]
    solution = qpmf.solve(Problem(Q, c, [[-1, 1]], [2], lb=[now, 0]), method)
    assert solution.status == "optimal" and solution.x - now == pytest.approx([0, 2], abs=1e-3)
    late = Problem(Q, c, [[-1, 1]], [2], lb=[now, 0], ub=now + 1.99)
    assert qpmf.solve(late, method).status == "infeasible"


@pytest.mark.parametrize("unit", [1e-3, 1e-6, 1e-9, 1e-12])
def test_a_fit_to_tiny_data_finds_the_weights(unit):
    data, weights = unit * np.random.default_rng(0).uniform(1, 2, (6, 3)), [0.2, 0.3, 0.5]
    rows = np.block([[data, -np.eye(6)], [np.ones(3), np.zeros(6)]])
    Q, lb = np.diag([0] * 3 + [1] * 6), [0] * 3 + [None] * 6
    solution = qpmf.solve(Problem(Q, np.zeros(9), A_eq=rows, b_eq=[*data @ weights, 1], lb=lb))
    assert solution.status == "optimal" and solution.x[:3] == pytest.approx(weights, abs=1e-6)


def test_a_decaying_response_is_solved_as_if_its_tail_were_zero():
    S = np.tril(0.1 ** abs(np.subtract.outer(range(60), range(60))))
    whole, cut = (qpmf.solve(Problem(S.T @ S, -S.T @ np.full(60, 2), -M, -1)) for M in (S, S * (S > 1e-15)))
    assert whole.status == "optimal" and whole.iterations == cut.iterations
    assert S @ whole.x == pytest.approx(1)


def test_a_variable_with_tiny_curvature_reaches_its_huge_optimum():
    solution = qpmf.solve(Problem(np.diag([1, 1e-40]), [0, 0], [[1, 1e-20], [1, 1]], [2, 0], lb=0))
    assert solution.status == "optimal" and solution.x == pytest.approx([1, 1e20])


def test_a_flat_valley_far_out_is_optimal():
    solution = qpmf.solve(Problem([[9, -3], [-3, 1]], [0, 0], lb=[7e6, 0]))
    assert solution.status == "optimal" and 3 * solution.x[0] == pytest.approx(solution.x[1], abs=1e-5)


@pytest.mark.parametrize("power", [30, 43, 48])
def test_a_ridge_is_never_unbounded(power):
    Q = np.ones((3, 3)) + 2.0**-power * np.eye(3)
    assert qpmf.solve(Problem(Q, [1, 0, -1])).status in ("optimal", "stalled")


@given(st.integers(0, 10**6))
def test_a_conflict_is_irreducible(seed):
    problem = planted("infeasible", seed, spread=0).problem
    proof, identity = qpmf.solve(problem).certificate, np.eye(problem.n)
    sides = np.sign(proof["z_eq"])
    G = np.vstack([-dense(problem.A), sides[:, None] * dense(problem.A_eq), -identity, identity])
    h = np.concatenate([-problem.b, sides * problem.b_eq, -problem.lb, problem.ub])
    members = np.concatenate([proof[name] for name in ("z", "z_eq", "z_lb", "z_ub")]).nonzero()[0]
    for rest in map(list, itertools.combinations(members, len(members) - 1)):
        assert linprog(np.zeros(problem.n), G[rest], h[rest], bounds=(None, None)).status == 0


def test_a_wide_conflict_is_reduced_within_the_budget_or_says_so(monkeypatch):
    problem = Problem(None, np.ones(9), -np.eye(9), np.full(9, 3e7), lb=0)  # nine separate conflicts
    monkeypatch.setattr(certificates, "feasibility_candidates", lambda *_: [(np.zeros(9), np.ones(18))])
    assert sum(map(np.count_nonzero, qpmf.solve(problem).certificate.values())) == 2
    monkeypatch.setattr(infeasibility, "MAX_WORK", 0)
    assert "budget" in qpmf.solve(problem).message


def test_a_conflict_among_nearly_parallel_rows_is_proved():
    V = np.vander(np.linspace(0, 1, 300), 18, increasing=True)
    problem = Problem(np.eye(18), np.zeros(18), np.vstack([V, -V[40] - 2 * V[211]]), [*np.ones(300), -2.9])
    assert qpmf.solve(problem).certificate["z"].nonzero()[0].tolist() == [40, 211, 300]


@pytest.mark.parametrize("kind", ["infeasible", "unbounded"])
def test_divergence_is_noticed_early(kind):
    counts = [qpmf.solve(planted(kind, seed, 0).problem).iterations for seed in range(30)]
    assert np.median(counts) < 25 / 2  # a stall takes 25 iterations without progress


def test_roundoff_in_a_right_hand_side_is_not_reported_as_infeasibility():
    problem = Problem(np.eye(2), [0, -1e3], np.eye(2), [1e-17, 1], ub=[0, None])
    assert qpmf.solve(problem, atol=1e-30, rtol=0).status == "stalled"
    assert qpmf.solve(problem).status == "optimal"


@pytest.mark.parametrize(("limit", "status"), [(1e-10, "optimal"), (1e-8, "infeasible")])
def test_an_empty_row_is_held_to_atol(limit, status):
    assert qpmf.solve(Problem(np.eye(2), [1, 1], [0, 0], limit)).status == status


def test_a_tiny_objective_does_not_hide_a_recession_direction():
    problem = Problem(
        np.diag([0, 0, 1e-9]), [-1e-10, 0, 3e-9], [[0, 1, 0], [1, 1, 0]], [0, 1], ub=[None, 0, 1]
    )
    assert qpmf.solve(problem).status == "unbounded"


@pytest.mark.parametrize("size", [1e3, 1e7, 1e15, 1e300])
def test_a_bad_start_does_no_harm(size):
    problem = Problem([[1, -2], [-2, 4]], [0, 0], lb=[1, 0])
    solution = qpmf.solve(problem, x0=[2 * size, size], max_iter=40)
    assert solution.status == "optimal" and solution.x[0] == pytest.approx(2 * solution.x[1], abs=1e-6)


@pytest.mark.parametrize("method", ["primal-dual", "barrier"])
def test_the_time_limit_applies_to_the_searches_for_a_start_and_a_certificate(method, monkeypatch):
    problem, clock = planted("infeasible", 3, spread=0, size=60).problem, itertools.count()
    for module in (auxiliary, infeasibility, progress, status):
        monkeypatch.setattr(module, "perf_counter", lambda: next(clock))  # each reading takes one second
    whole = qpmf.solve(problem, method)
    limit = whole.time / 2
    stopped = qpmf.solve(problem, method, time_limit=limit)
    assert (whole.status, stopped.status) == ("infeasible", "time_limit") and stopped.time < limit + 10


def test_a_stall_blames_rounding_only_when_that_is_the_cause():
    problem = qpmf.random_problem(20, 10)
    assert "rounding" in qpmf.solve(problem, atol=1e-30, rtol=0).message
    assert "rounding" in qpmf.solve(qpmf.example("4.4", 20)).message
    crawl = qpmf.solve(qpmf.random_problem(200, 20), step=lambda ray: 1e-12)
    assert crawl.status == "stalled" and "rounding" not in crawl.message and "default" in crawl.message


@pytest.mark.parametrize("names", [("A", "b"), ("A_eq", "b_eq")])
@pytest.mark.parametrize("count", [2, 300, 1000])
def test_one_of_many_empty_rows_is_the_conflict(names, count):
    rows = dict(zip(names, (np.zeros((count, 2)), np.ones(count)), strict=True))
    assert (
        sum(map(np.count_nonzero, qpmf.solve(Problem(np.eye(2), [0, 0], **rows)).certificate.values())) == 1
    )


@pytest.mark.parametrize("size", [1, 1e-5, 1e-8, 1e-11])
def test_a_recession_direction_is_found_with_small_costs_and_a_large_gradient(size):
    problem = Problem([[1, -1], [-1, 1]], [-size, 0], [[1, 1], [0, 1]], [7, 1])
    assert qpmf.solve(problem).certificate["direction"] == pytest.approx([1, 1])
