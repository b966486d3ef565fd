"""Rules by name, and what counts as a finished run."""

import pytest

import qpmf
from qpmf import paper
from qpmf.study import parameters as check
from qpmf.study import race, report, tables
from qpmf.study.cases import problem_case
from qpmf.study.plots import table_figure
from qpmf.study.polynomials import transformed_4_4
from qpmf.study.runs import compare, measure_plain, process_pool, run_rules


def test_m_counts_the_bounds_except_in_the_released_compare():
    problem = qpmf.Problem([[1, 0], [0, 1]], [1, 1], A=[1, 1], b=1, lb=0, ub=[5, float("inf")])
    assert run_rules([problem], ["LS"])["m"].tolist() == [4]
    assert race.race([problem_case(problem)], ["LS"])["m"].tolist() == [4]
    assert compare([problem], ["LS"])["m"].tolist() == [1]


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
    assert "cannot be tested" in report.verdict(
        runs.assign(example="", printed_iterations=1, printed_seconds=1)
    )


def test_a_plain_run_that_does_not_converge_is_stalled(monkeypatch):
    monkeypatch.setattr(paper, "MAX_ITER", 20)
    assert measure_plain(*transformed_4_4(10), "paper")["status"] == "stalled"


def test_mf_and_ls_name_the_papers_rules_and_the_stored_names_stay():
    problem = qpmf.example("4.3", 5)
    runs = run_rules([problem], ["MF", "LS", "paper"])
    assert runs["rule"].tolist() == ["paper", "textbook"]
    assert qpmf.solve(problem, "barrier", "LS").iterations == runs["iterations"][1]
    assert check.each(check.rule, "rules", "MF,LS") == ["paper", "textbook"]
    assert qpmf.STEP_RULES["MF"] is qpmf.STEP_RULES["paper"] and "MF" not in list(qpmf.STEP_RULES)
    (legend,) = table_figure(tables.table(4, [300], ["MF"])).legends
    assert [text.get_text() for text in legend.get_texts()] == ["MF, as printed", "MF, measured"]


@pytest.mark.parametrize(("cores", "processes"), [(1, 1), (8, 8), (128, 61)])
def test_the_pool_has_a_process_for_each_core_up_to_the_limit_on_windows(cores, processes, monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    monkeypatch.setattr("qpmf.study.runs.usable_cores", lambda: cores)
    monkeypatch.setattr("qpmf.study.runs.ProcessPoolExecutor", lambda count, *_, **__: count)
    assert process_pool() == processes
