"""The one-page method, `paper.iterates`, and the general solver's barrier method check each other."""

from dataclasses import asdict

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

import qpmf
from qpmf import paper

PROBLEMS = [
    *(qpmf.example(name, 30) for name in ("4.1", "4.2", "4.3")),
    *(qpmf.random_problem(m, n, seed=m) for m, n in ((2, 4), (6, 10), (12, 5))),
]


@pytest.mark.parametrize("rule", ["MF", "LS", "sharp", "wolfe"])
@pytest.mark.parametrize("problem", PROBLEMS, ids=lambda problem: problem.name)
def test_both_methods_take_the_same_steps(problem, rule):
    general = []
    solution = qpmf.solve(problem, "barrier", rule, callback=general.append)
    one_page = list(
        paper.iterates(problem.Q, problem.c, problem.A, problem.b, general[0].x, qpmf.STEP_RULES[rule])
    )
    assert len(one_page) == len(general)
    for ours, theirs in zip(one_page, general, strict=True):
        assert (ours.iteration, ours.r) == pytest.approx((theirs.iteration, theirs.r))
        assert ours.alpha == pytest.approx(theirs.alpha, rel=1e-3)
        assert ours.x == pytest.approx(theirs.x, rel=1e-5, abs=1e-6)
    assert problem.objective(one_page[-1].x + one_page[-1].d) == pytest.approx(solution.objective, rel=1e-7)


@pytest.mark.parametrize("rule", ["MF", "LS"])
@pytest.mark.parametrize("name", ["4.1", "4.2", "4.3"])
def test_both_methods_take_as_many_iterations_at_one_of_the_papers_sizes(name, rule):
    problem, general = qpmf.example(name, 300), []
    with threadpool_limits(1):
        qpmf.solve(problem, "barrier", rule, callback=general.append)
        one_page = list(paper.iterates(problem.Q, problem.c, problem.A, problem.b, general[0].x, rule))
    assert len(one_page) == len(general)
    assert [step.alpha for step in one_page] == pytest.approx([step.alpha for step in general], rel=1e-2)


@pytest.mark.parametrize(("m", "n", "seed"), [(2, 4, 6), (5, 7, 15)])
def test_both_methods_stop_together_when_a_step_lands_on_the_central_path(m, n, seed):
    problem, general = qpmf.random_problem(m, n, seed), []
    qpmf.solve(problem, "barrier", "sharp", callback=general.append)
    one_page = paper.iterates(problem.Q, problem.c, problem.A, problem.b, general[0].x, "sharp")
    assert len(general) == len(list(one_page))


def test_the_default_step_is_the_papers():
    *steps, last = paper.iterates(np.eye(2), [0, 0], [1, 1], [2], [3, 4])
    assert [step.alpha for step in steps] == [1 / (1 + step.ray.norm) for step in steps]
    assert last.x + last.d == pytest.approx([1, 1])


@pytest.mark.parametrize(
    ("Q", "c", "x0", "message"),
    [
        (np.eye(2), [0, 0], [1, 1], "not strictly feasible"),
        (None, [0, 0], [3, 0], "will not factor"),
        (np.diag([0, 1]), [-1, 0], [3, 0], "did not converge"),  # unbounded
    ],
)
def test_a_failure_of_the_one_page_method_suggests_solve(Q, c, x0, message):
    with pytest.raises(ValueError, match=rf"{message}.*qpmf\.solve"), np.errstate(all="ignore"):
        list(paper.iterates(Q, c, [1, 0], [1], x0))


@pytest.mark.parametrize(
    "schedule", [qpmf.Schedule(1e4), qpmf.Schedule(None, 0.5, 0.01), qpmf.Schedule(100, 0.7, 10)], ids=str
)
def test_both_methods_follow_a_schedule_alike(schedule):
    problem, general = qpmf.example("4.3", 10), []
    qpmf.solve(problem, "barrier", "MF", schedule=schedule, callback=general.append)
    one_page = paper.iterates(problem.Q, problem.c, problem.A, problem.b, general[0].x, **asdict(schedule))
    assert [step.r for step in one_page][:30] == pytest.approx([step.r for step in general][:30])


@pytest.mark.parametrize("name", ["4.1", "4.2", "4.3"])
def test_without_a_centring_test_both_methods_reduce_r_to_the_tolerance_and_then_hold_it(name):
    problem, schedule, general = qpmf.example(name, 40), qpmf.Schedule(1, 0.125, np.inf), []
    qpmf.solve(problem, "barrier", "MF", schedule=schedule, callback=general.append)
    one_page = list(
        paper.iterates(problem.Q, problem.c, problem.A, problem.b, general[0].x, **asdict(schedule))
    )
    assert [step.r for step in one_page] == pytest.approx([step.r for step in general])
    assert [step.r for step in one_page[:3]] == [1, 1 / 8, 1 / 64] and one_page[-1].r == one_page[-10].r


SMALL = np.eye(2), [0, 0], [1, 1], [2], [3, 4]


def test_next_r_is_called_once_for_each_iterate_and_sets_r():
    calls = []

    def next_r(problem, iterate):
        calls.append((problem.m, iterate.iteration))
        return iterate.r / 3 if iterate.iteration < 4 else None

    assert [step.r for step in paper.iterates(*SMALL, r0=27, next_r=next_r)] == [27, 9, 3, 1]
    assert calls == [(1, 1), (1, 2), (1, 3), (1, 4)]


@pytest.mark.parametrize("r", [0, -1.0, np.nan, np.inf, "0.1", True, [0.1]], ids=repr)
def test_the_error_for_an_invalid_r_names_the_function(r):
    def mine(problem, iterate):
        return r

    with pytest.raises(ValueError, match="next_r 'mine' must return a positive r"):
        list(paper.iterates(*SMALL, next_r=mine))


@pytest.mark.parametrize("name", ["r0", "reduction", "centring", "atol", "rtol"])
@pytest.mark.parametrize("value", [-1, np.nan])
def test_the_error_for_an_invalid_setting_names_it(name, value):
    with pytest.raises(ValueError, match=f"^{name} must be"):
        list(paper.iterates(*SMALL, **{name: value}))


def test_an_absolute_tolerance_bounds_the_error():
    for atol in (1e-2, 1e-6):
        *_, last = paper.iterates(*SMALL, atol=atol, rtol=0)
        x = last.x + last.d
        assert atol / 100 < x @ x / 2 - 1 <= atol


def test_an_objective_that_passes_through_zero_does_not_make_r_too_small():
    problem = qpmf.example("4.3", 300)
    x0, settings = np.full(600, 2.5), {"r0": 1, "centring": np.inf, "rtol": 1e-2}
    run = list(paper.iterates(problem.Q, problem.c, problem.A, problem.b, x0, **settings))
    assert problem.objective(x0) > 0 > problem.objective(run[-1].x + run[-1].d)
    assert min(step.r for step in run) > 0.05
