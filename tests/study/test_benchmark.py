"""The harness judges answers itself, and outlives the solvers."""

import os
import time

import numpy as np
import pandas as pd
import pytest
from cells import definitions

import qpmf
from qpmf.study.benchmark import SEQUENCE_SOLVERS, SOLVERS, Answer, Interface, benchmark, is_accurate
from qpmf.study.cases import problem_case

pytest.importorskip("piqp")

# An inequality, an equality, a lower and an upper bound are all active, so a wrong sign cannot pass.
MIXED = {
    "A": [1, 0, 0, 0],
    "b": 2,
    "A_eq": [0, 1, 0, 0],
    "b_eq": 3,
    "lb": [-9, -9, 1, -9],
    "ub": [9, 9, 9, -1],
}
PROBLEM = qpmf.Problem(np.eye(4), np.zeros(4), **MIXED)


def is_solved_in_every_form(name, problem, atol, rtol):
    answers = [form.solve(form.set_up()) for form in SOLVERS[name](problem, atol, rtol)]
    return answers and all(answer.solved and is_accurate(problem, answer, atol, rtol) for answer in answers)


@pytest.mark.parametrize("name", SOLVERS)
def test_each_solver_is_translated_faithfully(name, monkeypatch):
    monkeypatch.setenv("QPMF_SUPERNODAL", "0")  # so that it is restored
    assert is_solved_in_every_form(name, PROBLEM, 1e-6, 0)


def test_clarabel_does_not_call_a_feasible_example_infeasible():
    assert is_solved_in_every_form("Clarabel", qpmf.example("4.2", 1500), 1e-9, 1e-8)


def test_piqp_may_condense_the_inequalities_of_a_large_sparse_example():
    forms = SOLVERS["PIQP"](qpmf.example("4.3", 1500), 1e-9, 1e-8)
    assert [form.set_up().settings.kkt_solver.name for form in forms] == [
        "sparse_ldlt",
        "sparse_ldlt_ineq_cond",
    ]


def misbehaving(*acts):
    """An adapter with a form for each act. It has none in the warm-up, whose problem has six variables."""

    def adapter(problem, atol, rtol):
        return (Interface(dict, act) for act in acts if problem.n == 4)

    return adapter


def test_lies_crashes_and_hangs_are_failures_unless_another_form_succeeds():
    right = Answer(True, 1, np.array([2.0, 3, 1, -1]), [2.0], [-3.0], [0, 0, -1.0, 1])
    solvers = {
        "inaccurate": misbehaving(lambda _: right._replace(x=np.ones(4))),
        "gave up": misbehaving(lambda _: right._replace(solved=False)),
        "crashed": misbehaving(lambda _: os._exit(1)),
        "error: ZeroDivisionError": misbehaving(lambda _: 1 / 0),
        "solved": misbehaving(lambda _: os._exit(1), lambda _: right),
    }
    assert benchmark([problem_case(PROBLEM)], solvers)["outcome"].tolist() == list(solvers)
    sleeper = {"sleeper": misbehaving(lambda _: time.sleep(600))}
    assert benchmark([problem_case(PROBLEM)], sleeper, time_limit=0.1)["outcome"].tolist() == ["time limit"]


def test_a_failure_is_charged_the_time_limit():
    runs = pd.DataFrame({"outcome": ["solved", "gave up"], "seconds": [0.0, 0.0]})
    (row,) = definitions(10).summarise(runs.assign(solver="x", time_limit=30, cores=1)).itertuples()
    assert (row.solved, row.of, row.shifted_mean_seconds) == (1, 2, pytest.approx(10))  # √(10·40) − 10


def test_each_solver_follows_a_sequence_in_which_every_vector_changes():
    moved = [{key: np.add(MIXED[key], t / 9) for key in ("b", "b_eq", "lb", "ub")} for t in range(3)]
    problems = [qpmf.Problem(np.eye(4), np.full(4, t / 9), **MIXED | moved[t]) for t in range(3)]
    runs = benchmark([problem_case(problems)], SEQUENCE_SOLVERS, atol=1e-6, rtol=0)
    assert runs["outcome"].tolist() == ["solved"] * len(SEQUENCE_SOLVERS)


@pytest.mark.skipif(np.finfo(np.longdouble).nmant < 60, reason="needs extended precision")
def test_a_gap_that_only_rounds_to_zero_does_not_pass():
    problem = qpmf.Problem(None, [1, 1], lb=[2.0**40, 0])
    exact, off = (Answer(True, 1, [2.0**40, x], [], [], [-1, -1]) for x in (0, 1e-5))
    assert 2.0**40 + 1e-5 == 2.0**40
    assert is_accurate(problem, exact, 1e-6, 0) and not is_accurate(problem, off, 1e-6, 0)
