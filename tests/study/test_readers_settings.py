"""A reader's own start, update of r, stop and data, in the paper's tables."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import qpmf
from qpmf import paper
from qpmf.cli import main
from qpmf.problem.arrays import dense
from qpmf.study import tables
from qpmf.study.cases import example_case

BOX = """
import numpy as np

def start(problem):
    return np.tile(problem.b + 7, 2) / 2

def next_r(problem, iterate):
    return 0.6 * iterate.r if problem.m * iterate.r > 0.01 else None if iterate.ray.norm < 0.1 else iterate.r
"""
exec(BOX, box := {})


def count_by_hand(problem, x, r):
    """MF's iterations under BOX, with none of qpmf's algebra."""
    Q, A = dense(problem.Q), dense(problem.A)
    for count in range(1, 1000):
        B = A / (A @ x - problem.b)[:, None]
        d = np.linalg.solve(Q + r * B.T @ B, r * B.sum(axis=0) - Q @ x - problem.c)
        size = np.linalg.norm(B @ d)
        if problem.m * r > 0.01:
            r *= 0.6
        elif size < 0.1:
            return count
        x = x + d / (1 + size)


@pytest.mark.parametrize(("number", "m"), [(2, 12), (3, 12), (4, 12), (5, 3)])
def test_a_table_follows_the_readers_box(number, m):
    mine = {"start": box["start"], "next_r": box["next_r"], "atol": 0.02, "rtol": 0}
    (row,) = tables.table(number, [m], ["MF"], schedule=qpmf.Schedule(5), **mine).itertuples()
    problem = qpmf.example(tables.EXAMPLE_OF[number], m)
    assert row.iterations == count_by_hand(problem, box["start"](problem), 5)
    assert row.status == "optimal"


@pytest.mark.parametrize("seed", range(5))
def test_table_5_takes_any_start_in_the_papers_variables(seed):
    printed = qpmf.example("4.4", 3)
    x0 = np.tile(printed.b, 2) + np.random.default_rng(seed).uniform(0, 30, 6)
    problem, options = example_case("4.4", 3, lambda _: x0).load()
    image = options["x0"]
    ours, theirs = (paper.iterates(p.Q, p.c, p.A, p.b, x) for p, x in ((problem, image), (printed, x0)))
    assert [step.alpha for step in ours] == pytest.approx([step.alpha for step in theirs], rel=1e-4)


@pytest.mark.parametrize("number", range(1, 6))
def test_every_table_takes_its_update_of_r_from_the_page(number, monkeypatch):
    before = tables.table(number, [8], ["LS"], seeds=1)
    monkeypatch.setattr(paper, "default_next_r", lambda problem, iterate, **_: None)
    after = tables.table(number, [8], ["LS"], seeds=1)
    assert before["iterations"].min() > 5 and set(after["iterations"]) == {1}


def test_a_run_that_is_stopped_early_is_not_optimal_and_its_row_counts_for_neither_rule():
    def after_60(problem, iterate):
        return paper.default_next_r(problem, iterate) if iterate.iteration < 60 else None

    table = tables.table(4, [30], ["MF", "LS"], next_r=after_60)
    optimum = qpmf.solve(qpmf.example("4.3", 30)).objective
    assert table["status"].tolist() == ["stopped", "optimal"]
    assert table["relative_error"][0] == pytest.approx(abs(table["objective"][0] / optimum - 1), rel=1e-3)
    assert tables.ratios(table).empty and "cannot be tested" in tables.verdict(table)


def test_the_readers_data_may_have_bounds_and_is_not_called_the_papers_example():
    def bounded(m):
        return qpmf.Problem(np.eye(m), -np.ones(m), np.eye(m), np.zeros(m), ub=0.5, constant=3)

    table = tables.table(2, [4], ["MF", "LS"], data=bounded)
    assert table["objective"].tolist() == pytest.approx([3 + 4 * (1 / 8 - 1 / 2)] * 2)
    for form in ("md", "tex"):
        text = tables.files(2, table)[f"results/table_2.{form}"]
        assert "data = bounded" in text and "4.1" not in text


def mine(value):
    def function(*_):
        return value

    return function


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"start": mine(np.zeros(6))}, "start 'function', at m = 3: x0 is not strictly feasible"),
        ({"start": mine(np.ones(3))}, "start 'function'.*needs 6 entries"),
        ({"start": mine(None)}, "start 'function'.*None"),
        ({"next_r": mine(-1)}, "next_r 'function' must return a positive r"),
        ({"data": mine((1, 2))}, "data 'function'.*must return a qpmf.Problem"),
        ({"data": mine(qpmf.example("4.3", 4))}, "data 'function'.*4 rows"),
        ({"next_r": mine(None), "schedule": qpmf.Schedule(reduction=0.5)}, "not both"),
        ({"atol": 0, "rtol": 0}, "both be zero"),
    ],
)
@pytest.mark.parametrize("number", [4, 5])
def test_a_bad_setting_is_named(number, settings, message):
    with pytest.raises(ValueError, match=message):
        tables.table(number, [3], ["MF"], **settings)


@pytest.mark.parametrize("name", ["start", "next_r", "data"])
def test_an_error_in_the_readers_function_reaches_them(name):
    with pytest.raises(np.linalg.LinAlgError, match="Singular"):
        tables.table(4, [3], ["MF"], **{name: lambda *_: np.linalg.inv(np.zeros((2, 2)))})


def test_reproduce_passes_the_settings_on_and_saves_into_custom(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("box.py").write_text(BOX)
    settings = "--start box.py:start --next-r box.py:next_r --r0 5 --atol 0.02"
    assert main(["reproduce", "--quick", "--only", "table_4", *settings.split()]) == 0
    problem, saved = qpmf.example("4.3", 10), pd.read_csv("custom/results/table_4.csv")
    assert saved["iterations"][0] == count_by_hand(problem, box["start"](problem), 5)
    for name in ("table_4.md", "README.md"):
        assert "r0 = 5, atol = 0.02, start = box.py:start" in Path("custom/results", name).read_text("utf-8")
    assert not Path("results").exists()


def test_the_manuals_example_of_a_box_reaches_the_optimum():
    manual = (Path(__file__).parents[2] / "docs/reproducing.md").read_text("utf-8")
    exec(manual.split("## If you have the full paper")[1].split("```")[1].removeprefix("python"), mine := {})
    functions = {name: mine[name] for name in ("start", "next_r", "data")}
    table = tables.table(2, [20], ["MF", "LS"], schedule=qpmf.Schedule(1), atol=1e-4, rtol=0, **functions)
    assert set(table["status"]) == {"optimal"}


def test_table_one_asks_for_each_of_its_five_sizes():
    table = tables.table(1, [], ["MF"], data=lambda m, n: qpmf.random_problem(m, n))
    assert table["printed_iterations"].tolist() == [3, 9, 13, 17, 19]
    with pytest.raises(ValueError, match=r"data\(m, n\) for Table I"):
        tables.table(1, [], ["MF"], data=lambda m: None)


def hilbert_with(c, b):
    def data(m):
        ours = qpmf.example("4.4", m)
        return qpmf.Problem(ours.Q, c(ours.c), ours.A, b(ours.b))

    return data


def test_data_like_example_4_4_are_transformed_too():
    """Multiplying both c and b by 3 multiplies x by 3, and the objective by 9."""
    ours = tables.table(5, [2, 14], ["LS"])
    scaled = tables.table(5, [2, 14], ["LS"], data=hilbert_with(lambda c: 3 * c, lambda b: 3 * b))
    assert scaled["status"].tolist() == ["optimal"] * 2 and scaled["n"].tolist() == [4, 28]
    assert scaled["objective"].tolist() == pytest.approx((9 * ours["objective"]).tolist(), rel=1e-6)


def test_data_without_a_verified_optimum_win_for_no_rule():
    table = tables.table(5, [14], ["MF", "LS"], atol=1e-3, data=hilbert_with(np.sqrt, np.sqrt))
    assert table["status"].tolist() == ["unverified"] * 2
    assert "cannot be run" in tables.caption_of(5, table) and "cannot be tested" in tables.verdict(table)
