"""Races on any problem, and the tables that they end in."""

import shutil
import subprocess

import numpy as np
import pytest
from cells import definitions

import qpmf
from qpmf.study import race, tables
from qpmf.study.cases import problem_case
from qpmf.study.output import save_files
from qpmf.study.runs import iterates_of, run_rules

NOTEBOOK = definitions(12)
ODD_NAME = "=θ_ρ $5 & 10% é {x} \\ 日"


def with_equalities(seed):
    """It has an interior within its equalities, one of which is redundant, and a fixed variable."""
    random = np.random.default_rng(seed)
    x, root = random.uniform(1, 2, 8), random.standard_normal((8, 8))
    A, E = random.standard_normal((3, 8)), random.standard_normal((2, 8))
    E = np.vstack([E, E.sum(axis=0)])
    lb, ub = np.zeros(8), np.full(8, 3.0)
    lb[0] = ub[0] = x[0]
    sign = (-1) ** seed
    Q, c = sign * root @ root.T, random.standard_normal(8)
    return qpmf.Problem(Q, c, A, A @ x - 1, A_eq=E, b_eq=E @ x, lb=lb, ub=ub, constant=5, maximize=sign < 0)


def entries(*given):
    return race.entries("problems", given)


def timid(ray):
    return qpmf.STEP_RULES["sharp"](ray) / 2


@pytest.mark.parametrize("seed", range(4))
def test_a_race_reports_the_users_own_objective(seed):
    problem = with_equalities(seed)
    runs = race.race(entries(problem), ["MF", "LS"])
    assert runs["status"].tolist() == ["optimal"] * 2
    assert runs["objective"].tolist() == pytest.approx([qpmf.solve(problem).objective] * 2, rel=1e-6)
    # m counts the rows, and two bounds on each free variable.
    assert runs[["m", "n"]].iloc[0].tolist() == [3 + 2 * 7, 8]


def test_elimination_leaves_newtons_step_as_it_is():
    q, c, r = np.array([1.0, 2, 5]), np.array([1.0, -2, 0]), 0.3
    simplex = qpmf.Problem(np.diag(q), c, A_eq=np.ones(3), b_eq=1, lb=0)
    reduced, _ = race.without_equalities(simplex)
    first = iterates_of(reduced, "MF", x0=np.zeros(2), schedule=qpmf.Schedule(r0=r))[0]

    x = np.full(3, 1 / 3)  # the point of least norm, where u = 0
    kkt = np.block([[np.diag(q + r / x**2), np.ones((3, 1))], [np.ones(3), 0]])
    d = np.linalg.solve(kkt, np.append(r / x - q * x - c, 0))[:3]
    assert first.ray.y == pytest.approx(d / x)


def test_a_problem_that_cannot_be_raced_is_listed_with_its_reason(tmp_path, monkeypatch):
    monkeypatch.setattr(race, "MAX_VARIABLES", 5)
    square = np.eye(2), [1, 1]
    problems = {
        "a": qpmf.Problem(*square, A=[[1, 1], [-1, -1]], b=[1, -1]),
        "b": with_equalities(0),
        "c": qpmf.Problem(*square, A_eq=[1, 1], b_eq=1),
        "d": qpmf.Problem(*square, A_eq=[[1, 1], [1, 1]], b_eq=[1, 2], lb=0),
        "e": qpmf.Problem(*square, lb=0),
    }
    for name, problem in problems.items():
        qpmf.save(problem, tmp_path / f"{name}.npz")
    (tmp_path / "f.qps").write_text("not a model")

    runs = race.race(entries(tmp_path, "4.4:5"), ["MF"])
    *statuses, unread, example = runs["status"]
    reasons = ["no interior", "too large to eliminate densely", "no inequalities", "infeasible"]
    assert statuses == [*reasons, "optimal"]
    assert "f.qps" in unread and example == "optimal"
    assert list(runs) == list(run_rules([problems["e"]], ["MF"]))


def test_example_4_4_is_listed_with_the_papers_size():
    runs = race.race(entries("4.4:5"), ["LS"])
    assert runs[["m", "n"]].iloc[0].tolist() == [5, 10]


def test_a_caption_says_when_r_is_lowered_and_is_latex():
    caption = NOTEBOOK.caption_for([qpmf.Schedule(r0, centring=np.inf) for r0 in (2, 3e-5)], 1e-8)
    assert "at every iteration until $mr$ is within the tolerance" in caption and caption.isascii()
    assert r"gap of $10^{-8}$" in caption and r"starts at $2$ or $3 \cdot 10^{-5}$" in caption


def test_rounding_error_in_a_right_hand_side_is_not_called_infeasible():
    twice = qpmf.Problem(np.eye(2), [-1, -1], A_eq=[[1, -1], [1, -1]], b_eq=[0, 0.1 + 0.2 - 0.3], lb=0)
    runs = race.race(entries(twice), ["MF"])
    assert runs["status"].tolist() == ["optimal"]
    assert runs["objective"].tolist() == pytest.approx([-1])


def test_an_unknown_problem_is_named():
    with pytest.raises(ValueError, match=r"'4\.9' is no file, folder or example"):
        entries("4.9")


def test_ones_own_rule_stands_beside_mf_and_ls_under_its_own_name(tmp_path):
    results = tables.table(3, [4], {"paper": "paper", "textbook": "textbook", ODD_NAME: timid})
    save_files(tables.files(3, results), tmp_path)
    stored = tables.stored(tmp_path / "results")[3]
    beside = [f"{ODD_NAME} iterations, measured", f"{ODD_NAME} seconds, measured"]
    assert list(tables.as_printed(stored))[3::5] == beside
    latex = (tmp_path / "results/table_3.tex").read_text("ascii")
    assert r"\label{tab:table-3}" in latex
    assert r"\$5 \& 10\% \'e \{x\} {\textbackslash} " in latex and "U+65E5" in latex


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_a_table_compiles_whatever_its_names(tmp_path):
    name = ODD_NAME + "".join(map(chr, [*range(33, 127), *range(0x391, 0x3CA)]))
    problems = [qpmf.Problem([[1]], [1], lb=lb, name=f"[{name}") for lb in (0, 1, None)]
    runs, opening = (
        race.race(entries(*problems), {name: timid}),
        NOTEBOOK.caption_for([qpmf.Schedule()], 1e-8),
    )
    save_files(race.files(runs, NOTEBOOK.side_by_side(runs), opening, name, "race"), tmp_path)
    (tmp_path / "paper.tex").write_text(
        r"\documentclass{article}\usepackage{booktabs,graphicx}\begin{document}\input{results/race}\end{document}"
    )
    command = ["pdflatex", "-halt-on-error", "-no-shell-escape", "paper.tex"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, stdin=subprocess.DEVNULL)
    assert run.returncode == 0, run.stdout[-500:]


def test_a_rule_that_makes_no_progress_is_stopped_early():
    steps = []

    def crawling(ray):
        steps.append(ray)
        return 1e-4 / (1 + ray.norm)

    runs = race.race(entries("4.3:10", "4.4:10"), [crawling, "damped"])
    assert runs["status"].tolist() == ["no progress", "optimal"] * 2 and len(steps) < 200


def test_a_race_follows_the_schedule_and_the_tolerance():
    options = {"schedule": qpmf.Schedule(0.01, 0.2), "rtol": 1e-3}
    (count,) = race.race(entries("4.2:20"), ["LS"], **options)["iterations"]
    assert count == qpmf.solve(qpmf.example("4.2", 20), "barrier", "LS", **options).iterations


@pytest.mark.parametrize("folder", ["models (1)", "[1]", "Smith, Jones"])
def test_a_path_that_exists_keeps_its_punctuation_and_its_hidden_files_are_ignored(
    folder, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    qpmf.save(qpmf.random_problem(2, 2), f"{folder}/model.npz")
    (tmp_path / folder / "._model.npz").write_bytes(bytes(20))
    assert [case.name for case in race.entries("problems", folder)] == ["model"]


def test_problems_of_one_name_get_a_row_each():
    runs = race.race(entries("4.3:2", "4.3:2"), ["LS"])
    assert runs["problem"].tolist() == ["Example 4.3, m = 2", "Example 4.3, m = 2 (2)"]


def test_every_file_of_a_folder_is_tried_and_a_failure_does_not_name_the_folder(tmp_path):
    qpmf.save(qpmf.random_problem(2, 2), tmp_path / "MODEL.DAT")
    (tmp_path / "notes.txt").write_text("not a model")
    solved, unread = race.race(entries(tmp_path), ["LS"])["status"]
    assert solved == "optimal" and unread.startswith("notes.txt: ")


def test_a_start_in_standard_form_is_carried_through_the_elimination():
    simplex, x0, seen = (
        qpmf.Problem(None, [1, 2, 4], A_eq=np.ones(3), b_eq=1, lb=0),
        np.array([0.1, 0.2, 0.7]),
        [],
    )
    runs = race.race([problem_case(simplex, x0=x0)], ["MF"], schedule=qpmf.Schedule(1), callback=seen.append)
    kkt = np.block([[np.diag(1 / x0**2), np.ones((3, 1))], [np.ones(3), 0]])
    d = np.linalg.solve(kkt, np.append(1 / x0 - simplex.c, 0))[:3]
    assert seen[0].ray.y == pytest.approx(d / x0) and len(seen) == runs["iterations"][0]


@pytest.mark.parametrize(
    ("x0", "reason"),
    [([1, 1], "x0 does not satisfy the equalities"), ([2, -1], "x0 is not strictly feasible")],
)
def test_a_bad_start_is_not_blamed_on_the_rule(x0, reason):
    simplex = qpmf.Problem(None, [1, 2], A_eq=[1, 1], b_eq=1, lb=0)
    assert race.race([problem_case(simplex, x0=x0)], ["MF"])["status"].tolist() == [reason]


def test_times_are_shown_to_two_digits():
    runs = race.race(entries("4.3:2", "4.3:3", "4.3:4"), ["LS"]).assign(seconds=[0.0104, 1.0, 123.0])
    assert NOTEBOOK.side_by_side(runs)["LS seconds"].tolist() == ["0.010", "1.0", "120"]
