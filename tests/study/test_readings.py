"""Readings of the algorithm box, and the shortest step that meets Wolfe's conditions."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import qpmf
from qpmf import paper
from qpmf.curves import newton_ray
from qpmf.searches import textbook_step
from qpmf.solution import Iterate
from qpmf.study import readings, tables
from qpmf.study.notebooks import RESULTS
from qpmf.study.readings import CHOICES, Reading, draw_readings, misfit, run_reading, shortest_wolfe_step

OURS = Reading(1.0, "ours", 0.1, "λ² < 1/4", "relative 1e-8", "as for r", 1.0, 0.9)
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
    assert shortest_wolfe_step(ray, c2) >= bound * (1 - 1e-9)


def test_the_theorem_is_tight_if_all_slacks_shrink_alike():
    assert shortest_wolfe_step(newton_ray([-9.0] * 50), c2=0.9) == pytest.approx(1 / 19)


def test_our_own_settings_are_a_reading_and_give_the_tables_counts():
    row = run_reading("4.3", 20, OURS)
    assert [row["MF"], row["LS"]] == tables.table(4, [20], ["MF", "LS"])["iterations"].tolist()
    assert row["winner"] == "LS" and max(row["MF_error"], row["LS_error"]) < 1e-8


@pytest.mark.parametrize("name", CHOICES)
def test_every_choice_changes_the_run(name):
    rows = [
        run_reading("4.3", 6, OURS._replace(**{"first_trial": 0.1, name: value})) for value in CHOICES[name]
    ]
    assert len({row["LS"] for row in rows}) > 1


def test_a_timid_search_loses_under_a_strict_centring_test():
    assert run_reading("4.2", 20, OURS._replace(lower_when="λ² < 1e-6", first_trial=0.1))["winner"] == "MF"


def test_a_run_that_misses_the_optimum_wins_nothing():
    early = run_reading("4.3", 50, OURS._replace(lower_when="always", reduction=0.01))
    slow = run_reading("4.3", 50, OURS, max_iter=100)
    assert (early["MF_status"], early["winner"]) == ("stopped", "neither") and early["MF_error"] > 1e-3
    assert (slow["MF_status"], slow["LS_status"], slow["winner"]) == ("iteration_limit", "optimal", "neither")


def test_a_decrement_that_stops_falling_is_a_failure_of_the_arithmetic():
    next_r = readings._next_r(OURS._replace(lower_when="λ² < 1e-6"), atol=0, rtol=1e-8)
    problem, x = qpmf.example("4.3", 1), np.full(2, 3.0)
    stuck = Iterate(2, x, 0 * x, 1.0, newton_ray([0.005]), 1.0)
    assert next_r(problem, stuck) == 1
    with pytest.raises(paper.Breakdown):
        next_r(problem, stuck)


def test_the_misfit_is_the_typical_factor_between_the_counts():
    rows = pd.DataFrame({"reading": [1, 2], "example": "4.3", "m": 300, "MF": [28, 14], "LS": [10.5, 21]})
    assert misfit(rows.merge(readings.printed_counts()), "reading").to_dict() == pytest.approx({2: 1, 1: 2})


def test_the_long_experiments_save_their_three_files(tmp_path, monkeypatch):
    monkeypatch.setattr(readings, "EXAMPLES", ["4.3"])
    monkeypatch.setattr(readings, "process_pool", lambda: ThreadPoolExecutor(1))
    readings.run_all(str(tmp_path), count=2, sizes=[300])
    names = "readings", "readings_closest", "shortest_wolfe"
    sample, closest, shortest = (pd.read_csv(tmp_path / f"results/{name}.csv") for name in names)
    assert sample["reading"].tolist() == [1, 2] and set(closest["reading"]) == {0, 1, 2}
    assert shortest["iterations"].is_monotonic_increasing and shortest["c2"].tolist() == [0.5, 0.9, 0.99]


def test_the_stored_sample_is_the_one_that_is_drawn_and_its_rows_can_be_run_again():
    stored = pd.read_csv(RESULTS / "readings.csv", dtype={"example": str}).query("example == '4.3'")
    drawn = draw_readings(readings.READINGS)
    assert stored["lower_when"].tolist() == [reading.lower_when for reading in drawn]
    for row in stored.query("winner == 'LS' and r0 == 'ours'").head(3).itertuples():
        fresh = run_reading("4.3", 300, drawn[row.reading - 1])
        assert (fresh["MF"], fresh["LS"]) == pytest.approx((row.MF, row.LS), rel=0.1)
