"""Each safeguard of the solver, on a small case that fails without it."""

from itertools import islice

import numpy as np
import pytest
import scipy.sparse as sp

import qpmf
from qpmf import Problem
from qpmf.solver import infeasibility, loop, unboundedness
from qpmf.solver.auxiliary import CERTIFICATE_RTOL, project_to_null_space
from qpmf.solver.form import standard_form
from qpmf.solver.kkt import KKTSystem
from qpmf.solver.polishing import _polished
from qpmf.solver.progress import setups


def bumps(points, centres, width):
    return np.exp(-((np.subtract.outer(points, centres) / width) ** 2))


def lighting(seed):
    """Light a window and little else. A lamp in its middle spills almost no light, so its Qⱼⱼ is tiny."""
    random, t = np.random.default_rng(seed), np.linspace(0, 1, 120)
    light, window = bumps(t, np.linspace(0, 1, 30), random.uniform(0.02, 0.05)), abs(t - 0.6) < 0.2
    return Problem(light[~window].T @ light[~window], np.zeros(30), light[window], 10, lb=0)


def bump_fit(seed):
    """Fit Gaussian bumps to points that some of the bumps hardly reach."""
    random, t = np.random.default_rng(seed), np.linspace(0, 1, 12)
    fit = bumps(0.4 * random.random(8), t, random.uniform(0.08, 0.15))
    return Problem(fit.T @ fit, -fit.sum(axis=0), -bumps(random.random(3), t, 0.1), -0.3, lb=0)


def stocks(seed):
    """Move large stocks towards their best levels, with a charge on each move and a cap on their sum."""
    random = np.random.default_rng(seed)
    n = random.integers(20, 120)
    one, now = np.eye(n), 10 ** random.uniform(5, 9) * random.exponential(size=n)
    B = random.standard_normal((3, n))
    Q = np.pad(0.05 * B.T @ B + np.diag(random.uniform(0.05, 0.5, n)), (0, n)) / now.sum()
    A = np.block([[one, one], [-one, one], [np.zeros(n), -np.ones(n)]])
    c, total = [*random.normal(-0.05, 0.03, n), *np.full(n, 1e-3)], np.repeat([1, 0], n)
    return Problem(Q, c, A, [*now, *-now, -now.sum() / 5], A_eq=total, b_eq=now.sum(), lb=0)


def made_infeasible(problem, seed):
    """The problem with one more constraint, which contradicts a combination of a few of its own."""
    random = np.random.default_rng(seed)
    weights = random.lognormal(size=problem.m) * (random.random(problem.m) < 4 / problem.m)
    A, b = np.vstack([problem.A, -weights @ problem.A]), np.append(problem.b, 0.1 - weights @ problem.b)
    return Problem(
        problem.Q, problem.c, A, b, A_eq=problem.A_eq, b_eq=problem.b_eq, lb=problem.lb, ub=problem.ub
    )


def pipes(seed):
    """Limits on the flows in a network. They come from an inverse, so their zeros are rounding error."""
    random, n = np.random.default_rng(seed), 60
    ends = [*((k, random.integers(k)) for k in range(1, n)), *random.permutation(n)[:20].reshape(-1, 2)]
    links = np.array([np.eye(n)[i] - np.eye(n)[j] for i, j in ends])
    widths = 10 ** random.uniform(0, 3, (len(links), 1))
    flows = widths * links @ np.linalg.pinv(links.T @ (widths * links))
    flows -= flows[:, :1]
    return Problem(
        np.eye(n), np.ones(n), np.vstack([flows, -flows]), -50, A_eq=np.ones(n), b_eq=0, lb=-99, ub=99
    )


def chain(seed):
    """Fractions that must grow along a chain and end at zero, among other, unrelated constraints."""
    random = np.random.default_rng(seed)
    n, factor = random.integers(10, 40), random.uniform(1.5, 3)
    links = factor * np.eye(n, k=1) - np.eye(n) - np.triu(random.random((n, n)) < 0.1, 2) / 2
    A = np.vstack([np.pad(links, ((0, 0), (0, 5))), np.random.default_rng(seed).standard_normal((8, n + 5))])
    b, total = np.repeat([0, -3], [n, 8]), np.repeat([1, 0], [n, 5])
    return Problem(None, np.ones(n + 5), A, b, A_eq=total, b_eq=1, lb=0)


def iterations(problems, **options):
    solutions = [qpmf.solve(problem, **options) for problem in problems]
    assert {solution.status for solution in solutions} == {"optimal"}
    return [solution.iterations for solution in solutions]


def test_a_q_with_tiny_diagonal_entries_is_scaled_to_a_unit_diagonal_first():
    assert max(iterations(map(lighting, range(10)))) < 60


def test_a_stall_is_followed_by_a_run_in_another_scaling():
    iterations(map(bump_fit, (9, 10, 22, 29)))


def test_complementarity_does_not_fall_far_below_the_bias_from_regularisation():
    assert max(iterations(map(stocks, (0, 7)))) < 70


def test_a_scaling_close_to_an_earlier_one_is_not_tried():
    assert len(list(setups(qpmf.random_problem(6, 4)))) == 1


def test_the_origin_is_moved_for_a_problem_far_from_zero():
    now = 1.7e9
    A, b = [[1, 0], [-1, 0], [-4, 4]], [now + 1, -now - 7, -24]
    assert iterations([Problem(None, [0, 0], A, b, lb=[None, now - 2])])[0] < 12


def test_negligible_entries_do_not_affect_the_scaling():
    assert iterations([Problem(np.diag([0, 16]), [0, -80], [-2, 5e-90], 1)])[0] < 10


def test_the_huge_costs_of_a_linear_program_are_scaled_down():
    A, b = [[1, 2, 0], [0, 1, 3], [2, 0, 1]], [4, 5, 3]
    usual, huge = iterations(Problem(None, unit * np.array([2, 3, 4]), A, b, lb=0) for unit in (1, 2.0**70))
    assert huge <= usual + 1


def test_polishing_finishes_a_small_problem_early():
    assert iterations([qpmf.example("4.3", 50)])[0] < 4


def test_the_barrier_method_stops_at_its_gap_and_polishing_meets_the_rest_of_the_test():
    lp = qpmf.solve(Problem(None, [1, 1], lb=[0, 1e6]), "barrier")
    assert lp.trace[-1].gap > 1e-4 and lp.x == pytest.approx([0, 1e6], abs=1e-8)


@pytest.mark.parametrize("method", ["primal-dual", "barrier"])
def test_a_start_that_leads_to_a_stall_is_replaced(method, monkeypatch):
    name = method.replace("-", "_")
    real, lengths = getattr(loop, name), iter([1, None])  # the first run ends at its start
    monkeypatch.setattr(loop, name, lambda *arguments: islice(real(*arguments), next(lengths)))
    monkeypatch.setattr(loop, "polish", lambda *_: 0)
    assert qpmf.solve(Problem(np.eye(2), [0, 0], [1, 1], 2), method, x0=[5, 5]).x == pytest.approx([1, 1])


def test_r_stops_falling_at_the_tolerance_until_x_has_caught_up():
    schedule = qpmf.Schedule(centring=np.inf)
    solution = qpmf.solve(qpmf.random_problem(6, 4), "barrier", "paper", schedule=schedule)
    assert solution.status == "optimal" and "gave up" not in solution.message


def test_a_cautious_rule_is_given_more_steps_before_a_stall():
    iterations([qpmf.random_problem(6, 4)], step=lambda ray: min(1, ray.limit) / 1000, max_iter=10**5)


def test_a_wrong_guess_of_the_active_set_is_not_refined(monkeypatch):
    kkt = next(setups(qpmf.example("4.3", 50))).kkt
    monkeypatch.setattr(kkt, "solve", lambda *_: pytest.fail("refined"))
    assert list(_polished(kkt, np.zeros(150), np.zeros(50, bool), 1)) == []


def test_the_barrier_method_gives_up_soon_once_its_directions_are_noise():
    assert qpmf.solve(qpmf.example("4.4", 50), "barrier").iterations < 100


def test_refinement_corrects_for_regularisation_that_a_backend_ignores():
    form, _ = standard_form(qpmf.example("4.1", 300))  # the Schur back end ignores δ_p
    kkt, rhs = KKTSystem(form), np.ones(len(form.g))
    kkt.factor(np.ones(300), 1e-2, 1e-4)
    v = kkt.solve(rhs, 1e-10)
    assert kkt.primal_reg == 1e-2 and form.times_K(v) + kkt._diagonal * v == pytest.approx(rhs, abs=1e-10)


def test_a_solve_that_just_misses_its_tolerance_does_not_increase_the_regularisation(monkeypatch):
    kkt = KKTSystem(standard_form(qpmf.random_problem(6, 4))[0])
    kkt.factor(np.ones(6), 1e-8, 1e-8)
    monkeypatch.setattr(kkt, "_residual", lambda *_: np.full(10, 1e-8))
    kkt.solve(np.ones(10), 1e-9)
    assert kkt.primal_reg == 1e-8


@pytest.mark.parametrize("seed", [0, 2])
def test_the_schur_backend_is_not_used_for_a_singular_q_that_cholesky_happens_to_factor(seed):
    random, n = np.random.default_rng(seed), 620
    B = random.standard_normal((n - 1, n))
    B -= B.mean(axis=1, keepdims=True)
    iterations([Problem(B.T @ B, random.standard_normal(n), np.eye(50, n), 0, A_eq=np.ones(n), b_eq=1)])


def test_a_small_system_that_cholesky_cannot_factor_is_pivoted_and_not_regularised():
    problem = Problem(np.diag([1.0] * 50 + [0] * 50), np.zeros(100), A_eq=np.ones(100), b_eq=1, lb=0)
    kkt = KKTSystem(standard_form(problem)[0])
    kkt.factor(np.full(100, 1e6), 1e-15, 1e-15)
    kkt.solve(np.ones(201), 1e-8)
    assert kkt.dual_reg == 1e-15


def test_a_stalled_search_for_a_farkas_certificate_still_tries_its_best_iterate():
    problem = Problem(
        np.eye(3), [66, -72, -32], [[0, 0, 3], [0, 0, -9]], [1, 13], lb=-1e16, ub=[2, 1e16, 1e16]
    )
    assert qpmf.solve(problem).status == "infeasible"


def test_a_conflict_whose_constraints_do_not_all_look_active_is_found_at_a_vertex():
    assert {qpmf.solve(made_infeasible(lighting(seed), seed)).status for seed in (2, 11, 116)} == {
        "infeasible"
    }


def test_a_conflict_with_weights_of_very_different_sizes_is_found_among_all_the_constraints():
    assert {qpmf.solve(chain(seed), atol=1e-13, rtol=0).status for seed in (1, 4, 5)} == {"infeasible"}


def test_a_long_conflict_that_is_already_irreducible_is_not_reduced():
    links = sp.eye_array(2999, 3000, k=1) - sp.eye_array(2999, 3000)
    solution = qpmf.solve(Problem(None, np.zeros(3000), links, 1, lb=0, ub=2998))
    assert solution.status == "infeasible" and "budget" not in solution.message


def test_infeasibility_below_the_tolerance_takes_precedence_over_a_recession_direction():
    problem = Problem(None, [0, 0, -1], [[1, 1, 0], [-1, -1, 0]], [1 + 1e-11, -1], lb=0)
    assert qpmf.solve(problem).status == "infeasible"


def test_an_entry_of_a_recession_direction_below_the_search_error_is_set_to_zero(monkeypatch):
    monkeypatch.setattr(unboundedness, "project_to_null_space", lambda _, d: d)
    form, _ = standard_form(Problem(None, [-1, 1], lb=0))
    assert next(unboundedness.direction_candidates(form, np.inf)).nonzero()[0].tolist() == [0]


def test_an_entry_of_a_recession_direction_that_shrinks_with_the_error_is_set_to_zero(monkeypatch):
    monkeypatch.setattr(unboundedness, "project_to_null_space", lambda _, d: d)
    monkeypatch.setattr(unboundedness, "MIN_ENTRY_RATIO", 0)  # as where the error is badly underestimated
    form, _ = standard_form(Problem(None, [-1, 1], lb=0))
    first, second, third = islice(unboundedness.direction_candidates(form, np.inf), 3)
    assert first.all() and second.all() and third.nonzero()[0].tolist() == [0]


def test_sums_that_one_projection_does_not_cancel_are_projected_again():
    M = np.array([[1, -1, 0], [1, -1 - 1e-5, 1e-5]])
    w = project_to_null_space(M, np.array([1, 1.01, 1.2]))
    assert w.all() and (abs(M @ w) <= CERTIFICATE_RTOL * (abs(M) @ w)).all()


def test_bounds_absorb_the_roundoff_in_the_constraints_of_a_conflict():
    assert {qpmf.solve(made_infeasible(pipes(seed), seed)).status for seed in (15, 25, 56)} == {"infeasible"}


def test_the_search_for_a_recession_direction_uses_a_low_rank_factor_of_a_large_dense_q(monkeypatch):
    B, searched = np.random.default_rng(0).standard_normal((3, 300)), []
    monkeypatch.setattr(
        unboundedness, "auxiliary_iterates", lambda cone, _: searched.append(cone.p) or iter(())
    )
    list(unboundedness.direction_candidates(standard_form(Problem(B.T @ B, np.ones(300)))[0], np.inf))
    assert searched == [3]


def test_a_re_solve_whose_objective_is_lost_in_rounding_is_solved_cold():
    Q = sp.block_diag([1e14 * np.array([[1, -1], [-1, 1]]), np.eye(3)])
    solver = qpmf.Solver(Problem(Q, [-1, -1, -1e4, 0, 0], lb=0, ub=[1e5, 1e5, None, 1e4, 1e3]))
    assert solver.solve().x[0] == pytest.approx(1e5)
    solver.update(c=[1, 1, -1e4, 0, 0])
    assert solver.solve().x[0] == pytest.approx(0, abs=1e-6)


def test_a_point_half_way_to_a_large_active_bound_is_not_optimal():
    Q = sp.block_diag([1e6 * np.array([[1, -1], [-1, 1]]), np.eye(3)])
    solution = qpmf.solve(Problem(Q, [-1, -1, -1e6, 0, 0], lb=0, ub=[1e9, 1e9, None, 1e4, 1e8]))
    assert solution.status == "stalled" or solution.x[0] == pytest.approx(1e9)


def test_a_point_far_from_a_huge_active_bound_is_not_optimal():
    solution = qpmf.solve(Problem(1e10 * np.array([[1, -1], [-1, 1]]), [1e-3, 1e-3], lb=-1e12, ub=1e12))
    assert solution.status == "stalled" or solution.x == pytest.approx(-1e12)


def test_a_recession_direction_gets_the_tiny_entries_that_a_tiny_coefficient_requires():
    problem = Problem(None, [1, -1, 0], [np.sin(np.pi), -1, 0], 0, A_eq=[0, 1, -1], b_eq=0)
    assert qpmf.solve(problem).certificate["direction"] == pytest.approx(
        [-1, *[-np.sin(np.pi)] * 2], abs=1e-13
    )


def test_a_second_round_refines_an_inaccurate_feasible_point(monkeypatch):
    monkeypatch.setattr(infeasibility, "LAST_ACCURACY", 1e-5)
    problem = Problem(None, [0, 0, -1], A_eq=[[1, 1, 0], [1, -3, 0]], b_eq=[9e6, 1e6], lb=[7e6 - 1, 0, 0])
    assert qpmf.solve(problem).status == "unbounded"


@pytest.mark.parametrize("seed", range(5))
def test_a_feasibility_problem_needs_no_multipliers(seed):
    """Eight constraints meet in the only feasible point, so their multipliers can grow and cancel."""
    random = np.random.default_rng(seed)
    x, A = random.uniform(0, 1e8, 3), random.uniform(-1, 1, (7, 3))
    A = np.vstack([A, -A.sum(axis=0)])
    solution = qpmf.solve(Problem(None, np.zeros(3), A, A @ x))
    assert solution.status == "optimal" and solution.iterations < 20
    assert solution.x == pytest.approx(x, rel=1e-9)
