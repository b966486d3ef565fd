"""Rules by name, and what counts as a finished run."""

from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import pytest

import qpmf
from qpmf import paper
from qpmf.majorants import rule_from
from qpmf.study import race, tables
from qpmf.study.cases import example_case, problem_case
from qpmf.study.plots import table_figure
from qpmf.study.runs import run_rules


def test_m_counts_the_bounds():
    problem = qpmf.Problem([[1, 0], [0, 1]], [1, 1], A=[1, 1], b=1, lb=0, ub=[5, float("inf")])
    assert run_rules([problem], ["LS"])["m"].tolist() == [4]
    assert race.race([problem_case(problem)], ["LS"])["m"].tolist() == [4]


@pytest.mark.parametrize("method", ["plain", "barrier"])
def test_a_cases_own_options_come_first_and_an_optimum_gives_the_error(method):
    problem = qpmf.Problem([[1]], [0], A=[1], b=2)  # the optimum is 2, at x = 2
    cases = [problem_case(problem, "short", max_iter=1), problem_case(lambda: problem, "full")]
    runs = run_rules(cases, ["MF"], method=method, x0=[10], max_iter=500, optimum=2)
    assert runs["problem"].tolist() == ["short", "full"]
    assert runs["status"].tolist() == ["iteration_limit", "optimal"]
    assert runs["relative_error"][0] > 0.1 > 1e-7 > runs["relative_error"][1]


def test_two_anonymous_rules_stay_apart():
    runs = run_rules(
        [qpmf.example("4.3", 2)], [lambda ray: 0.5 / (1 + ray.norm), lambda ray: 1 / (1 + ray.norm)]
    )
    assert runs["rule"].nunique() == 2


def test_a_run_that_gave_up_is_not_counted_as_optimal():
    # Beside an objective of 1e23, so small an r is lost to rounding. Polishing still finds the optimum.
    problem = qpmf.Problem([[1, 0], [0, 1]], [0, -1e12], [1, 0], 1)
    options = {"x0": [1e3, 1e12], "schedule": qpmf.Schedule(r0=1e-3)}
    solution = qpmf.solve(problem, "barrier", "paper", **options)
    assert solution.status == "optimal" and solution.x == pytest.approx([1, 1e12])
    runs = run_rules([problem], ["paper", "textbook"], **options)
    assert runs["status"].tolist() == ["rescued"] * 2
    assert "cannot be tested" in tables.verdict(
        runs.assign(example="", printed_iterations=1, printed_seconds=1)
    )


def test_a_plain_run_that_does_not_converge_is_stalled(monkeypatch):
    monkeypatch.setattr(paper, "MAX_ITER", 20)
    assert run_rules([example_case("4.4", 10)], ["MF"])["status"].tolist() == ["stalled"]


def test_mf_and_ls_name_the_papers_rules_and_the_stored_names_stay():
    problem = qpmf.example("4.3", 5)
    runs = run_rules([problem], ["MF", "LS", "paper"])
    assert runs["rule"].tolist() == ["paper", "textbook"]
    assert qpmf.solve(problem, "barrier", "LS").iterations == runs["iterations"][1]
    assert qpmf.STEP_RULES["MF"] is qpmf.STEP_RULES["paper"] and "MF" not in list(qpmf.STEP_RULES)
    (legend,) = table_figure(tables.table(4, [300], ["MF"])).legends
    assert [text.get_text() for text in legend.get_texts()] == ["MF, in the paper", "MF, measured"]


class Bolder:
    """The longer it has been running, the more of MF's step it takes."""

    calls = 0

    def __call__(self, ray):
        self.calls += 1
        return min(1, self.calls / 50) / (1 + ray.norm)


def as_a_closure():
    calls = 0

    def bolder(ray):
        nonlocal calls
        calls += 1
        return min(1, calls / 50) / (1 + ray.norm)

    return bolder


IN_A_FILE = """
calls = []
def bolder(ray):
    calls.append(ray)
    return min(1, len(calls) / 50) / (1 + ray.norm)
"""


@pytest.mark.parametrize("kind", ["object", "closure", "file"])
def test_a_rule_that_remembers_its_steps_starts_afresh_in_each_run(kind, tmp_path):
    (tmp_path / "mine.py").write_text(IN_A_FILE)
    rule = {"object": Bolder(), "closure": as_a_closure(), "file": f"{tmp_path / 'mine.py'}:bolder"}[kind]
    problems = [qpmf.example("4.3", 5)] * 2
    with ThreadPoolExecutor(2) as threads:
        counts = [
            *run_rules(problems, [rule])["iterations"],
            *run_rules(problems, [rule], threads)["iterations"],
            *race.race(map(problem_case, problems), [rule])["iterations"],
            *tables.table(4, [5], [rule])["iterations"],
        ]
    assert counts == [qpmf.solve(problems[0], "barrier", Bolder()).iterations] * 7
    assert counts[0] > qpmf.solve(problems[0], "barrier", "MF").iterations


def test_any_rule_can_be_sent_to_another_process():
    @rule_from
    def bound(ray, alpha):
        return qpmf.majorants.sharp_majorant(ray, alpha)

    problems, rules = [qpmf.example("4.3", 5)], ["LS", bound, as_a_closure()]
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        assert run_rules(problems, rules, pool)["iterations"].equals(run_rules(problems, rules)["iterations"])
