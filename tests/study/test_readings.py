"""Readings of the algorithm box, and notebook 6's ways of counting them and its bounds on a step."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from cells import definitions
from hypothesis import given
from hypothesis import strategies as st

import qpmf
from qpmf import paper
from qpmf.curves import newton_ray
from qpmf.searches import textbook_step
from qpmf.solution import Iterate
from qpmf.study import readings, tables
from qpmf.study.notebooks import RESULTS
from qpmf.study.output import read_csv
from qpmf.study.readings import CHOICES, Reading, draw_readings, misfit, run_reading
from qpmf.study.runs import iterates_of

NOTEBOOK = definitions(6)
ENTRIES = st.floats(0.01, 1000) | st.floats(-1000, -0.01)


@given(
    y=st.lists(ENTRIES, min_size=1, max_size=30),
    curvature=st.floats(0, 1000),
    c2=st.floats(0.01, 0.999),
    first_trial=st.floats(1e-6, 10),
)
def test_no_wolfe_step_is_shorter_than_the_theorem_says(y, curvature, c2, first_trial):
    ray = newton_ray(y, curvature)
    bound = 1 / (ray.rho + 1 / (1 - c2))
    assert textbook_step(ray, c2=c2, first_trial=first_trial) >= bound * (1 - 1e-9)
    assert NOTEBOOK.shortest_wolfe_step(ray, c2) >= bound * (1 - 1e-5)


def test_the_theorem_is_tight_if_all_slacks_shrink_alike():
    assert NOTEBOOK.shortest_wolfe_step(newton_ray([-9.0] * 50), c2=0.9) == pytest.approx(1 / 19, rel=1e-5)


def test_our_own_settings_are_a_reading_and_give_the_tables_counts():
    row = run_reading("4.3", 20, Reading())
    assert [row["MF"], row["LS"]] == tables.table(4, [20], ["MF", "LS"])["iterations"].tolist()
    assert max(row["MF_error"], row["LS_error"]) < 1e-8


@pytest.mark.parametrize("name", CHOICES)
def test_every_choice_changes_the_run(name):
    others = {"first_trial": 0.1, "rtol": 0, "atol": 1e-4}
    others |= {"stop_when": "short_step"} if name == "epsilon" else {}
    rows = [run_reading("4.3", 6, Reading(**others | {name: value}), 500) for value in CHOICES[name]]
    assert len({row["LS"] for row in rows}) > 1


@pytest.mark.parametrize("mistake", [{"tolerance": "abs 0.1"}, {"lower_when": "centered"}, {"reduction": 2}])
def test_a_mistaken_choice_is_named(mistake):
    with pytest.raises(ValueError, match=next(iter(mistake))):
        Reading(**mistake)


def test_a_short_step_stops_a_run_at_the_first_such_step_and_far_from_the_optimum():
    problem, schedule = qpmf.example("4.2", 300), qpmf.Schedule(100)
    run = iterates_of(problem, "MF", method="plain", schedule=schedule, max_iter=40)
    first_short = next(it.iteration for it in run if it.alpha * np.linalg.norm(it.d) <= 0.1)
    reading = Reading(r0=100, reduction=1, stop_when="short_step", epsilon=0.1)
    row = run_reading("4.2", 300, reading)
    assert (row["MF"], row["MF_status"]) == (first_short, "stopped") and row["MF_error"] > 0.5
    with pytest.raises(ValueError, match="other variables"):
        run_reading("4.4", 5, reading)


def test_the_change_in_q_is_read_off_the_ray():
    problem = qpmf.example("4.2", 10)
    run = iterates_of(problem, "MF", method="plain", schedule=qpmf.Schedule(0.1), rtol=1e-4)
    changes = [problem.objective(it.x + it.alpha * it.d) - problem.objective(it.x) for it in run]
    expected = [abs(change) < problem.m * it.r for change, it in zip(changes, run, strict=True)]
    assert [readings._passes("small_change", it) for it in run] == expected and len(set(expected)) == 2


def test_a_tolerance_below_the_rounding_error_of_the_objective_is_not_missed():
    row = run_reading("4.4", 100, Reading(atol=1e-4, rtol=0, lower_when="always", reduction=0.9))
    assert 1e-15 * abs(readings.example_optimum("4.4", 100)) > 1e-4
    assert row["LS_status"] == "optimal"


def test_an_r_that_falls_without_end_is_a_stall():
    reading = Reading(slack=100, reduction=0.01, lower_when="always", stop_when="short_step", epsilon=1e-300)
    assert run_reading("4.2", 100, reading)["MF_status"] == "stalled"


def test_the_two_ways_of_counting():
    mf_statuses = ["optimal", "stopped", "optimal", "iteration_limit", "stalled"]
    ls_statuses = ["optimal", "optimal", "iteration_limit", "iteration_limit", "optimal"]
    counts = {"MF": [9, 5, 5, 30, 5], "LS": [7, 7, 30, 30, 7]}
    cases = pd.DataFrame({"MF_status": mf_statuses, "LS_status": ls_statuses, **counts})
    assert " ".join(NOTEBOOK.winners(cases, ["optimal", "stopped"])) == "LS MF MF neither neither"
    assert " ".join(NOTEBOOK.winners(cases, ["optimal"])) == "LS neither MF neither neither"


def test_a_decrement_that_stops_falling_is_a_failure_of_the_arithmetic():
    next_r = readings._next_r(Reading(lower_when="well_centred"))
    problem, x = qpmf.example("4.3", 1), np.full(2, 3.0)
    stuck = Iterate(2, x, 0 * x, 1.0, newton_ray([0.005]), 1.0)
    assert next_r(problem, stuck) == 1
    with pytest.raises(paper.Breakdown):
        next_r(problem, stuck)


def test_the_misfit_is_the_typical_factor_between_the_counts_of_runs_that_stopped():
    rows = pd.DataFrame({"reading": [1, 2, 3], "MF": [28, 14, 14], "LS": [10.5, 21, 21]})
    rows = rows.assign(example="4.3", m=300, MF_status="stopped", LS_status=["optimal", "stopped", "stalled"])
    assert misfit(rows, ["4.3"], [300]).to_dict() == pytest.approx({2: 1, 1: 2})
    assert misfit(rows, ["4.3"], [300, 400]).empty


def test_only_the_nearest_readings_are_run_at_the_next_size(tmp_path, monkeypatch):
    small = {"EXAMPLES": ["4.3"], "FITS": [["4.3"]], "GRID": {"rtol": [0.1]}, "SHORTLISTS": [1]}
    for name, value in (small | {"process_pool": lambda: ThreadPoolExecutor(1)}).items():
        monkeypatch.setattr(readings, name, value)
    readings.run_all(str(tmp_path), count=1, sizes=[300, 400])
    sample, closest = (
        read_csv(tmp_path / f"results/{name}.csv") for name in ("readings", "readings_closest")
    )
    assert sample["reading"].tolist() == [1]
    assert closest[["reading", "m"]].to_numpy().tolist() == [[0, 300], [2, 300], [0, 400]]


def test_the_stored_sample_is_the_one_that_is_drawn_and_its_rows_can_be_run_again():
    stored = read_csv(RESULTS / "readings.csv").query("example == '4.3'")
    drawn = draw_readings(readings.READINGS)
    assert stored["lower_when"].tolist() == [reading.lower_when for reading in drawn]
    for row in stored.query("MF_status == 'optimal' and r0 == 0").head(3).itertuples():
        fresh = run_reading("4.3", 300, drawn[row.reading - 1])
        assert (fresh["MF"], fresh["LS"]) == pytest.approx((row.MF, row.LS), rel=0.1)
