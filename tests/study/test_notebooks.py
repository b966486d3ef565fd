"""The notebooks with other parameters than the defaults, which nbval runs; and running one in a kernel."""

import re
from pathlib import Path

import nbformat
import pandas as pd
import pytest
import sympy
from cells import code_of, run

import qpmf
from qpmf import paper
from qpmf.study.notebooks import FOLDER, NotebookError, execute
from qpmf.study.output import claim

BOUNDS = """
import numpy as np
from qpmf.majorants import rho_majorant

def bound(ray, alpha):
    return rho_majorant(ray, alpha, {factor} * ray.rho)

def taylor(ray, alpha):
    return alpha * ray.slope + alpha**2 * (ray.curvature + ray.norm**2) / 2

def broken(ray, alpha):
    return alpha * ray.slope + np.sum(min(1, alpha * np.append(ray.y, 0)))
"""


@pytest.fixture(autouse=True)
def as_a_reader_in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("QPMF_STRICT")


def saved(name):
    return pd.read_csv(f"out/results/{name}.csv")


def test_the_tables_take_their_parameters_as_text():
    settings = {"r0": "5", "reduction": "0.5", "centring": "1e-2", "rtol": "1e-4", "atol": "0"}
    run(4, until="live =", table=3, sizes="5,8", rules="LS", out="out", **settings)
    options = {"schedule": qpmf.Schedule(5, 0.5, 0.01), "rtol": 1e-4, "atol": 0}
    expected = [qpmf.solve(qpmf.example("4.2", m), "barrier", "LS", **options).iterations for m in (5, 8)]
    assert saved("table_3")["iterations"].tolist() == expected


@pytest.mark.parametrize(
    ("number", "names"), [(4, "REDUCTION CENTRING ATOL RTOL"), (12, "REDUCTION CENTRING RTOL")]
)
def test_the_default_settings_are_those_of_the_papers_page(number, names, monkeypatch):
    for name in names.split():
        monkeypatch.setattr(paper, name, 0.123)
    exec(code_of(number)[0], defaults := {})
    assert all(defaults[name.lower()] in (0.123, [0.123]) for name in names.split())


def test_the_explorers_controls_hold_the_values_given_and_redraw_the_figure():
    notebook = run(8, until="def explorer", example=4.2, m=3, r0="1e-7", iteration=1, rules="LS")
    panel, _, image = notebook.explorer(4.2, 3, "1e-7", 1, "LS").children
    *controls, iteration = panel.children[0].children
    assert [control.value for control in controls] == ["4.2", 3, 1e-7]
    before = bytes(image.value)
    iteration.value = 2
    assert bytes(image.value) != before


def test_the_explorer_draws_the_true_error_on_the_ill_conditioned_example():
    """In the paper's variables, rounding error in the objective is 1e-6 of it at this size."""
    _, errors, status = run(8, until="def view").run("4.4", 8, 100, "sharp")
    assert status == "optimal" and errors[-1] < 1e-7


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


def test_the_benchmark_times_two_folders_of_one_name_as_they_now_are():
    pytest.importorskip("piqp")
    settings = {"families": "portfolio", "largest": 1, "solvers": "qpmf", "out": "out"}
    qpmf.save(qpmf.random_problem(4, 3), "first/data/model.npz")
    for n in (5, 6):
        qpmf.save(qpmf.random_problem(4, n), "second/data/model.npz")
        sets = run(10, until="sets = {", folders="first/data,second/data", **settings).sets
        assert {name: runs["n"].tolist() for name, runs in sets.items() if len(runs)} == {
            "data": [3],
            "data (2)": [n],
        }


def test_false_and_broken_bounds_are_reported_and_a_later_run_replaces_their_files(capsys):
    small = {"constants": {"LENGTHS": [2]}, "problems": "4.3:10", "out": "out"}
    Path("new.py").write_text(BOUNDS.format(factor=1))
    Path("old.py").write_text(BOUNDS.format(factor=4))

    run(12, majorant="new.py:taylor,new.py:broken,new.py:bound", rules="LS", **small)
    holds = saved("bound").groupby("majorant")["holds"].all()
    assert holds.to_dict() == {"taylor": False, "broken": False, "bound": True}
    assert saved("race")["status"].tolist() == ["optimal", "bad step", "bad step", "optimal"]
    table = Path("out/results/race.tex").read_text()
    assert "taylor (refuted)" in table and "broken (unchecked)" in table and "include a search" in table
    assert "truth value" in capsys.readouterr().out
    drawn = ("bound", "counterexample", "race", "profile", "convergence")
    figures = {f"{name}.{form}" for name in drawn for form in ("png", "pdf")}
    assert {path.name for path in Path("out/figures").iterdir()} == figures

    run(12, until="parts = []", majorant="new.py:bound", rules="old.py:bound", **small)
    assert set(saved("bound")["majorant"]) == {"new.py:bound"}
    assert not list(Path("out/figures").glob("counterexample.*"))
    label = re.compile(r"label\{.*\}")
    assert label.findall(Path("out/results/race.tex").read_text()) != label.findall(table)


def test_a_sweep_has_a_row_for_each_setting():
    settings = {
        "r0": "0,500",
        "reduction": "0.5,0.1",
        "problems": "4.3:6",
        "rules": "MF",
        "majorant": "sharp",
    }
    notebook = run(12, until="parts = []", constants={"LENGTHS": [2]}, out="out", **settings)
    counts = saved("race").query("rule == 'paper'").set_index(["r0", "reduction"])["iterations"]
    assert len(counts) == 4 and notebook.table["r0"].tolist() == ["default", "default", 500, 500]
    for setting, count in counts.items():
        schedule = qpmf.Schedule(setting[0] or None, setting[1])
        assert count == qpmf.solve(qpmf.example("4.3", 6), "barrier", "MF", schedule=schedule).iterations


def test_a_bound_that_is_renamed_in_its_cell_replaces_the_old_one():
    names = vars(run(12, until="def line_up"))
    (cell,) = (cell for cell in code_of(12) if "def rational" in cell)
    shared = names["line_up"].__globals__
    exec(cell.replace("def rational", "def renamed"), shared)
    assert list(names["line_up"](rules="LS", majorant="", minorant="")[1]) == ["renamed"]


def test_the_tours_loop_says_when_it_leaves_the_feasible_set(capsys):
    cells = code_of(1)
    loop = next(k for k, cell in enumerate(cells) if "def barrier_method" in cell)
    exec("\n".join(cells[: loop + 1]).replace("alpha = 1 / (1 + np.linalg.norm(y))", "alpha = 1"), {})
    assert "left the feasible set" in capsys.readouterr().out


def test_the_answers_of_the_derivation_use_none_of_the_readers_names(monkeypatch):
    monkeypatch.setenv("QPMF_STRICT", "1")
    answers = [cell for cell in code_of(2) if cell.startswith("# Exercise")]
    assert len(answers) == 3
    exec("\n".join(answers), {"sp": sympy, "claim": claim})


def test_a_misspelt_parameter_stops_the_notebook():
    with pytest.raises(
        NotebookError, match="size is not a parameter of this notebook, which has table, sizes"
    ):
        execute(FOLDER / "04_tables.ipynb", {"size": 10})


def test_a_notebook_ignores_the_users_configuration(tmp_path, monkeypatch):
    custom = "import builtins; builtins.custom = 1"
    files = {
        "matplotlibrc": "text.usetex: True\nfont.size: 30",
        "ipython/profile_default/startup/custom.py": custom,
        "ipython/profile_default/ipython_kernel_config.py": custom,
        "startup.py": custom,
        "random.py": "raise SystemExit('not the library')",
    }
    for name, text in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)
    for name, value in {"IPYTHONDIR": "ipython", "PYTHONSTARTUP": "startup.py", "MPLBACKEND": "pdf"}.items():
        monkeypatch.setenv(name, value)
    probe = nbformat.v4.new_code_cell(
        "import builtins, matplotlib.pyplot as plt\n"
        "print(hasattr(builtins, 'custom'), *map(plt.rcParams.get, ['text.usetex', 'font.size', 'backend']))"
    )
    metadata = nbformat.read(FOLDER / "04_tables.ipynb", 4).metadata
    nbformat.write(nbformat.v4.new_notebook(cells=[probe], metadata=metadata), "probe.ipynb")
    assert execute(tmp_path / "probe.ipynb", {}).cells[0].outputs[0].text == "False False 10.0 inline\n"
