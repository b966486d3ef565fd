"""Example 4.4 in other variables, and Table V."""

import numpy as np
import pandas as pd
import pytest

import qpmf
from qpmf import paper
from qpmf.study import tables
from qpmf.study.cases import transformed_4_4


def test_the_transformed_example_has_the_optimum_of_the_printed_one():
    # For m = 1 the constraint is active, and x = (t, 1 − t) gives q = t²/24 − 23t/12 + 33/8, least at t = 23.
    assert qpmf.solve(transformed_4_4(1)[0]).objective == pytest.approx(-215 / 12)


@pytest.mark.parametrize(("m", "rule"), [(1, "paper"), (2, "textbook"), (3, "paper"), (3, "sharp")])
def test_the_transformed_example_takes_the_steps_of_the_printed_one(m, rule):
    problem, x0 = transformed_4_4(m)
    steps = list(paper.iterates(problem.Q, problem.c, problem.A, problem.b, x0, rule))
    printed = qpmf.example("4.4", m)  # small enough for double precision
    theirs = paper.iterates(printed.Q, printed.c, printed.A, printed.b, np.tile(printed.b + 1, 2) / 2, rule)
    assert [step.alpha for step in steps] == pytest.approx([step.alpha for step in theirs], rel=1e-4)
    optimum = qpmf.solve(printed).objective
    assert problem.objective(steps[-1].x + steps[-1].d) == pytest.approx(optimum, rel=1e-7)


def test_table_5_is_solved_at_any_size_and_tolerance():
    tight, loose = (tables.table(5, [1, 7, 300], ["textbook"], rtol=rtol) for rtol in (1e-8, 1e-3))
    assert set(tight["status"]) == set(loose["status"]) == {"optimal"} and set(tight["example"]) == {"4.4"}
    assert (loose["iterations"] < tight["iterations"]).all()
    assert tight["printed_iterations"].tolist() == [pd.NA, pd.NA, 16]


@pytest.mark.parametrize(
    "schedule", [qpmf.Schedule(1e-2), qpmf.Schedule(1e12), qpmf.Schedule(None, 0.5, np.inf)], ids=str
)
def test_table_5_follows_a_schedule_to_the_optimum(schedule):
    problem, _ = transformed_4_4(60)
    optimum = problem.objective(np.append(problem.b, -problem.c[-1]))  # all constraints are active
    usual, changed = (tables.table(5, [60], ["MF", "LS"], schedule=given) for given in (None, schedule))
    assert set(changed["status"]) == {"optimal"}
    assert changed["objective"].tolist() == pytest.approx([optimum] * 2, rel=2e-8)
    assert (changed["iterations"] != usual["iterations"]).any()
