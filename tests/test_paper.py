"""The one-page algorithm and the tuned method check each other."""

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


@pytest.mark.parametrize("rule", ["paper", "textbook", "sharp", "wolfe"])
@pytest.mark.parametrize("problem", PROBLEMS, ids=lambda problem: problem.name)
def test_the_page_takes_the_steps_of_the_tuned_method(problem, rule):
    tuned = []
    solution = qpmf.solve(problem, "barrier", rule, callback=tuned.append)
    page = list(paper.iterates(problem.Q, problem.c, problem.A, problem.b, tuned[0].x, qpmf.STEP_RULES[rule]))
    assert len(page) == len(tuned)
    for ours, theirs in zip(page, tuned, strict=True):
        assert (ours.iteration, ours.r) == pytest.approx((theirs.iteration, theirs.r))
        assert ours.alpha == pytest.approx(theirs.alpha, rel=1e-3)
        assert ours.x == pytest.approx(theirs.x, rel=1e-5, abs=1e-6)
    assert problem.objective(page[-1].x + page[-1].d) == pytest.approx(solution.objective, rel=1e-7)


@pytest.mark.parametrize("rule", ["MF", "LS"])
@pytest.mark.parametrize("name", ["4.1", "4.2", "4.3"])
def test_the_page_gives_the_tables_counts_at_a_printed_size(name, rule):
    problem, tuned = qpmf.example(name, 300), []
    qpmf.solve(problem, "barrier", rule, callback=tuned.append)
    with threadpool_limits(1):
        page = list(paper.iterates(problem.Q, problem.c, problem.A, problem.b, tuned[0].x, rule))
    assert len(page) == len(tuned)
    assert [step.alpha for step in page] == pytest.approx([step.alpha for step in tuned], rel=1e-2)


@pytest.mark.parametrize(("m", "n", "seed"), [(2, 4, 6), (5, 7, 15)])
def test_a_step_that_lands_on_the_path_does_not_stop_the_tuned_method_sooner(m, n, seed):
    problem, tuned = qpmf.random_problem(m, n, seed), []
    qpmf.solve(problem, "barrier", "sharp", callback=tuned.append)
    page = paper.iterates(problem.Q, problem.c, problem.A, problem.b, tuned[0].x, "sharp")
    assert len(tuned) == len(list(page))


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
def test_what_the_page_cannot_do_points_to_solve(Q, c, x0, message):
    with pytest.raises(ValueError, match=rf"{message}.*qpmf\.solve"), np.errstate(all="ignore"):
        list(paper.iterates(Q, c, [1, 0], [1], x0))


@pytest.mark.parametrize(
    "schedule", [qpmf.Schedule(1e4), qpmf.Schedule(None, 0.5, 0.01), qpmf.Schedule(100, 0.7, 10)], ids=str
)
def test_the_page_follows_a_schedule_as_the_tuned_method_does(schedule):
    problem, tuned = qpmf.example("4.3", 10), []
    qpmf.solve(problem, "barrier", "paper", schedule=schedule, callback=tuned.append)
    page = paper.iterates(problem.Q, problem.c, problem.A, problem.b, tuned[0].x, **asdict(schedule))
    assert [step.r for step in page][:30] == pytest.approx([step.r for step in tuned][:30])


@pytest.mark.parametrize("name", ["4.1", "4.2", "4.3"])
def test_without_a_centring_test_both_loops_lower_r_until_the_tolerance_and_then_wait(name):
    problem, schedule, tuned = qpmf.example(name, 40), qpmf.Schedule(1, 0.125, np.inf), []
    qpmf.solve(problem, "barrier", "MF", schedule=schedule, callback=tuned.append)
    page = list(paper.iterates(problem.Q, problem.c, problem.A, problem.b, tuned[0].x, **asdict(schedule)))
    assert [step.r for step in page] == pytest.approx([step.r for step in tuned])
    assert [step.r for step in page[:3]] == [1, 1 / 8, 1 / 64] and page[-1].r == page[-10].r


SMALL = np.eye(2), [0, 0], [1, 1], [2], [3, 4]


def test_next_r_is_asked_once_for_each_iterate_and_obeyed():
    asked = []

    def next_r(problem, iterate):
        asked.append((problem.m, iterate.iteration))
        return iterate.r / 3 if iterate.iteration < 4 else None

    assert [step.r for step in paper.iterates(*SMALL, r0=27, next_r=next_r)] == [27, 9, 3, 1]
    assert asked == [(1, 1), (1, 2), (1, 3), (1, 4)]


@pytest.mark.parametrize("r", [0, -1.0, np.nan, np.inf, "0.1", True, [0.1]], ids=repr)
def test_an_r_that_is_no_positive_number_names_the_function(r):
    def mine(problem, iterate):
        return r

    with pytest.raises(ValueError, match="next_r 'mine' must return a positive r"):
        list(paper.iterates(*SMALL, next_r=mine))


def test_an_absolute_tolerance_bounds_the_error():
    for atol in (1e-2, 1e-6):
        *_, last = paper.iterates(*SMALL, atol=atol, rtol=0)
        x = last.x + last.d
        assert atol / 100 < x @ x / 2 - 1 <= atol


def test_an_objective_that_passes_through_zero_does_not_drag_r_down():
    problem = qpmf.example("4.3", 300)
    x0, settings = np.full(600, 2.5), {"r0": 1, "centring": np.inf, "rtol": 1e-2}
    run = list(paper.iterates(problem.Q, problem.c, problem.A, problem.b, x0, **settings))
    assert problem.objective(x0) > 0 > problem.objective(run[-1].x + run[-1].d)
    assert min(step.r for step in run) > 0.05
