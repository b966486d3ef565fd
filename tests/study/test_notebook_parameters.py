"""Each parameter of notebooks 1–4, 6 and 7, checked by its effect on what the notebook saves.

The notebooks are run as scripts, with values as papermill would send them. nbval runs the defaults.
"""

from pathlib import Path

import nbformat
import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text
from threadpoolctl import threadpool_limits

import qpmf
from qpmf.study import output, report, tables
from qpmf.study.notebooks import FOLDER
from qpmf.study.runs import iterates_of

NOTEBOOKS = sorted(FOLDER.glob("[0-9][0-9]_*.ipynb"))


def code_of(path):
    return [cell.source for cell in nbformat.read(path, 4).cells if cell.cell_type == "code"]


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Runs a notebook into out/, and gives the texts in each figure that it saved, in order."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("OMP_NUM_THREADS", "1")  # so that no processes are started
    figures, png = [], output.png

    def png_and_texts(figure, dpi):
        figures.append({text.get_text() for text in figure.findobj(Text)})
        return png(figure, dpi=20)

    monkeypatch.setattr(output, "png", png_and_texts)

    def run(number, **parameters):
        first, *later = code_of(NOTEBOOKS[number - 1])
        exec(first, names := {})
        names |= parameters | {"out": "out"}
        given = {name: names[name] for name in names if name in first and not name.startswith("_")}
        with threadpool_limits(1):
            for source in later:
                exec(source, names)
        assert all(names[name] is value for name, value in given.items()), "a cell overwrites a parameter"
        assert len(list(Path("out/figures").glob("*.png"))) == len(figures)
        return figures

    return run


def saved(name):
    return pd.read_csv(f"out/results/{name}.csv")


def test_the_tour(run):
    _, race = run(1, rules="LS,damped", r0=0.001)
    A, b = [[1, 0], [0, 1], [-1, 0], [0, -1], [-1, -1]], [0, 0, -3.5, -3, -4.5]
    pentagon = qpmf.Problem([[2, 0.5], [0.5, 1]], [-9, -5], A, b)
    options = {"method": "plain", "x0": [0.2, 2.6], "schedule": qpmf.Schedule(r0=0.001)}
    counts = {rule: len(iterates_of(pentagon, rule, **options)) for rule in ("LS", "damped")}
    titles = {text for text in race if text.endswith("iterations")}
    assert titles == {f"{rule}: {count} iterations" for rule, count in counts.items()}


def test_the_derivation(run):
    run(2, example="4.4+", m=3)
    assert set(saved("lemmas")["problem"]) == {"Example 4.4+, m = 3"}


def test_the_majorant(run):
    _, moments, *_ = run(3, example=4.1, m=4, iteration=2, rules="sharp")
    second = iterates_of(qpmf.example("4.1", 4), "MF", method="plain")[1]
    assert f"Chosen: iteration 2, ‖y‖ = {second.ray.norm:.3g}" in moments
    assert {text for text in moments if text.endswith(" step")} == {"sharp step"}


BOX = """
import numpy as np, qpmf
def start(problem): return np.full(problem.n, 40.0)
def next_r(problem, iterate): return iterate.r / 2 if iterate.iteration < 30 else None
def data(m): return qpmf.example("4.2", m)
"""
exec(BOX, box := {})
SMALL = {"table": 4, "sizes": [6], "rules": ["MF"]}


@pytest.mark.parametrize(
    ("given", "meant"),
    [
        ({"table": 5}, {"number": 5}),
        ({"sizes": "4,12"}, {"sizes": [4, 12]}),
        ({"rules": "sharp,LS"}, {"rules": ["sharp", "LS"]}),
        ({"table": 1, "seeds": 2}, {"number": 1, "seeds": 2}),
        ({"rtol": "1e-3"}, {"rtol": 1e-3}),
        ({"atol": 1}, {"atol": 1}),
        ({"r0": 1e7}, {"schedule": qpmf.Schedule(r0=1e7)}),
        ({"reduction": 0.5}, {"schedule": qpmf.Schedule(reduction=0.5)}),
        ({"centring": "inf"}, {"schedule": qpmf.Schedule(centring=np.inf)}),
        *(({name: f"box.py:{name}"}, {name: box[name]}) for name in ("start", "next_r", "data")),
    ],
    ids=lambda values: list(values)[-1],
)
def test_the_tables(run, given, meant):
    Path("box.py").write_text(BOX)
    run(4, **SMALL | given)
    small = {"number": 4, "sizes": [6], "rules": ["MF"]}
    usual, expected = (tables.table(**small | changes)["iterations"].tolist() for changes in ({}, meant))
    (found,) = report.stored(Path("out/results")).values()
    assert found["iterations"].tolist() == expected != usual
    if "seeds" in given:
        counts = [
            len(iterates_of(qpmf.random_problem(2, 4, seed), "MF", method="plain")) for seed in range(2)
        ]
        assert found["iterations"][0] == np.mean(counts)


def test_the_best_chance(run):
    run(6, examples="4.4,4.3", m=8, more_sizes=3)
    problems = {m: {f"Example 4.4, m = {m}, transformed", f"Example 4.3, m = {m}"} for m in (8, 3)}
    assert set(saved("settings").query("family != 'random'")["problem"]) == problems[8] | problems[3]
    assert set(saved("first_r")["problem"]) == problems[8]
    assert set(saved("example_4_1_variants")["m"]) == {8}


def test_example_4_4(run):
    run(7, sizes="7,9", large_sizes=12)
    assert saved("example_4_4")["m"].tolist() == [7, 9]
    assert set(saved("example_4_4_optima")["m"]) == set(saved("example_4_4_tolerances")["m"]) == {12}
