"""Notebooks 5 and 8 to 13: each parameter has its effect on what is saved, or else on what is shown.

Each notebook runs once, with every parameter at another value than its default. nbval runs the defaults.
"""

import json
import math
import re
import symtable
from pathlib import Path

import nbformat
import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import load_breast_cancer

import qpmf
from qpmf.study.notebooks import FOLDER, default_parameters, execute


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def path_of(number):
    (path,) = FOLDER.glob(f"{number:02}_*.ipynb")
    return path


def code_of(number):
    return [cell.source for cell in nbformat.read(path_of(number), 4).cells if cell.cell_type == "code"]


def run(number, values, edits=None, last_cell=""):
    """Run a copy, with `edits` of its text and one more cell. Returns the text that it shows."""
    values = values | {"out": "out"}
    defaults = default_parameters(path_of(number))
    assert set(values) == {*defaults, "out"}
    assert all(values[name] != default for name, default in defaults.items())

    notebook = nbformat.read(path_of(number), 4)
    for old, new in (edits or {}).items():
        (cell,) = (cell for cell in notebook.cells if old in cell.source)
        cell.source = cell.source.replace(old, new)
    notebook.cells.append(nbformat.v4.new_code_cell(last_cell))
    nbformat.write(notebook, "copy.ipynb")

    cells = execute(Path("copy.ipynb"), values).cells
    outputs = [output for cell in cells for output in cell.get("outputs", [])]
    return "\n".join(output.get("text") or output.data.get("text/plain", "") for output in outputs)


def saved(name):
    return pd.read_csv(f"out/results/{name}.csv", dtype={"case": str})


def folder_with_a_problem(folder):
    problem = qpmf.random_problem(6, 5)
    Path(folder).mkdir()
    qpmf.save(problem, f"{folder}/small.npz")
    return problem


@pytest.mark.parametrize("number", [5, 8, 9, 10, 11, 12, 13])
def test_no_later_cell_assigns_a_parameter(number):
    symbols = symtable.symtable("\n".join(code_of(number)[1:]), "cells", "exec").get_symbols()
    assigned = {symbol.get_name() for symbol in symbols if symbol.is_assigned() or symbol.is_imported()}
    assert assigned and not assigned & {*default_parameters(path_of(number)), "out"}


def test_sharper_majorants():
    run(5, {"sizes": "8,32", "examples": 4.1, "seeds": 2})
    runs = saved("rules")
    assert set(runs["m"]) == {8, 32}
    assert set(runs["family"]) == {"Example 4.1", "Random, n = 2m", "Random, n = m/2"}
    assert set(runs["problem"].str.extract(r"seed (\d+)")[0].dropna()) == {"0", "1"}
    assert set(saved("directions")["problem"]) == {"Example 4.1, m = 32"}


def test_explorer():
    """It saves only a picture. The same kernel draws the one that is expected, so that no setting differs."""
    draw_expected = (
        "from pathlib import Path\n"
        "from qpmf.study.output import png\n"
        "Path('expected.png').write_bytes(png(view('4.2', 7, 1e-6, 900, ['exact']), dpi=120))"
    )
    run(8, {"example": 4.2, "m": 7, "r0": 1e-6, "iteration": 900, "rules": "exact"}, last_cell=draw_expected)
    assert Path("out/figures/explorer.png").read_bytes() == Path("expected.png").read_bytes()


def test_your_own_problem():
    features, penalty = ["worst radius", "mean smoothness"], 1000
    describe_path = "print('path from', penalties[0], solver.problem.variable_names[:2])"
    shown = run(9, {"features": ",".join(features), "penalty": penalty}, last_cell=describe_path)

    # The objective is that of the line that is shown, on these features and at this penalty.
    data = load_breast_cancer(as_frame=True)
    objective, *w, offset = map(
        float, re.search(r"objective is (\S+)\s+w = \[ *(\S+) +(\S+) *\], offset (\S+)", shown).groups()
    )
    margins = np.where(data.target == 0, 1, -1) * (data.data[features] @ w + offset)
    expected = np.dot(w, w) / 2 + penalty * np.maximum(0, 1 - margins).sum()
    assert objective == pytest.approx(expected, rel=1e-3)
    assert shown.count(f"objective is {objective:.7g}") == 2  # beside scikit-learn's too
    assert f"path from {penalty:.1f} {tuple(features)}" in shown
    assert {path.name for path in Path("out/figures").iterdir()} == {"svm.png", "svm_path.png"}


@pytest.mark.parametrize(
    ("model", "first_answer"),
    [
        ("qpmf.Problem([[2]], [-2])", "optimal: the objective is -1"),
        ("qpmf.Problem(np.eye(2), [0, 0], A_eq=[1, 1], b_eq=2)", "optimal: the objective is 1"),
        ("qpmf.Problem(-sp.eye_array(30), np.ones(30), lb=0, maximize=True)", "optimal: the objective is 15"),
        ("qpmf.Problem(None, [1, 1], [[1, 1]], [3], ub=1)", "infeasible: No point meets all of these"),
        ("qpmf.Problem(None, [-1, 0], lb=0)", "unbounded: "),
    ],
)
def test_the_small_model_may_be_of_any_shape(model, first_answer, capsys):
    cells = code_of(9)
    stated = next(k for k, cell in enumerate(cells) if cell.startswith("problem = "))
    broken = next(k for k, cell in enumerate(cells) if "broken = " in cell)
    cells[stated] = f"problem = {model}"
    exec("\n".join(cells[: broken + 1]), {})
    first, *_, last = capsys.readouterr().out.splitlines()
    assert first.startswith(first_answer) and last.startswith("infeasible: No point meets")


def test_benchmark():
    for folder in ("mine", "hard"):
        folder_with_a_problem(folder)
    Path("out/results").mkdir(parents=True)
    Path("out/results/run.json").write_text(json.dumps({"jobs": {"table_3": {}}}))  # full results
    values = {"families": "portfolio", "largest": 30, "folders": "mine", "test_sets": "hard"}
    values |= {"absolute": 1e-5, "solvers": "qpmf", "rules": "LS", "time_limit": 200, "overwrite": True}
    run(10, values)

    assert not Path("out/custom").exists() and Path("out/results/benchmark_machine.json").exists()
    timed = saved("benchmark").dropna(subset="time_limit")
    assert timed[["group", "case", "atol"]].to_numpy().tolist() == [
        ["portfolio", "20", 1e-9],
        ["mine", "small.npz", 1e-9],
        ["hard", "small.npz", 1e-9],
        ["hard", "small.npz", 1e-5],
    ]
    assert set(timed["solver"]) == {"qpmf"} and set(timed["time_limit"]) == {200}
    assert saved("benchmark_rules")[["rule", "of"]].to_numpy().tolist() == [["textbook", 2]]


def test_beyond_quadratic():
    """A new search would find the constants that are written down. So the copy has poor ones there."""
    poor = (1e-4, 0.3, 0.5)
    edits = {
        '("entropy", "armijo"): (0.45, 0.7, 0.9)': f'("entropy", "armijo"): {poor}',
        '("delay", "armijo"): (0.55, 0.8, 0.9)': f'("delay", "armijo"): {poor}',
    }
    run(11, {"sizes": 12, "seeds": 1, "tune": "entropy"}, edits)
    runs, constants = saved("nonlinear"), saved("nonlinear_armijo").set_index(["family", "rule"]).T
    assert set(runs["m"]) == {12} and set(runs["seed"]) == {0}
    assert tuple(constants["entropy", "armijo"]) != poor == tuple(constants["delay", "armijo"])


def test_your_own_majorant():
    problem = folder_with_a_problem("mine")
    values = {"majorant": "paper", "minorant": "moments", "problems": "4.4:8,mine", "rules": "wolfe90"}
    values |= {"rtol": "1e-5", "r0": 1e5, "reduction": 0.5, "centring": "inf"}
    fewer_rays = {"list(refutation.made_up_rays())": "list(refutation.made_up_rays())[::10]"}  # to save time
    run(12, values, fewer_rays)

    kinds = saved("bound").groupby("majorant")["kind"].first()
    assert kinds.to_dict() == {"paper": "majorant", "moments_step": "minorant"}
    counts = saved("race").pivot(index="rule", columns="problem", values="iterations")
    assert set(counts.index) == {"wolfe90", "paper", "moments_step"}
    assert set(counts.columns) == {"Example 4.4, m = 8", "small"}
    schedule = qpmf.Schedule(1e5, 0.5, math.inf)
    for rule in ("wolfe90", "paper"):
        expected = qpmf.solve(problem, "barrier", rule, rtol=1e-5, schedule=schedule).iterations
        assert counts.loc[rule, "small"] == expected
    caption = Path("out/results/race.md").read_text("utf-8")
    assert "gap of 1e-05. r starts at 100000, and is multiplied by 0.5 at every iteration" in caption


def test_what_is_left():
    """The reader also gives a Ray with no negative entry, and two files that cannot be run."""
    problem = folder_with_a_problem("mine")
    Path("mine/garbled.qps").write_text("not a model")
    qpmf.save(qpmf.Problem([[1]], [1]), "mine/free.npz")
    edits = {"[-1.5, -0.5, -0.5, 0.5, 1, 2, 2, 6], curvature=1": "[0.5, 2, 6]"}
    shown = run(13, {"m": 12, "problems": "mine"}, edits)

    assert set(saved("raised_r")["m"]) == {12}
    trials = saved("raised_r_test_set").set_index("rule")
    assert set(trials["problem"]) == {"small"}
    assert trials.loc["sharp", "usual_r0_iterations"] == qpmf.solve(problem, "barrier", "sharp").iterations
    assert "free | no inequalities" in shown and re.search(r"garbled \| .*garbled\.qps", shown)
