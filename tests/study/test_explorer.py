"""The explorer's controls, and its plot of the error in the objective."""

import pytest

import qpmf
from qpmf.study import sensitivity
from qpmf.study.explorer import explorer, view
from qpmf.study.output import png
from qpmf.study.precise import solve_example_4_4


def test_the_explorer_redraws_when_a_control_moves():
    panel, note, picture = explorer("4.3", 5, 10.0, 1, ["paper"]).children
    before = bytes(picture.value)
    panel.children[0].children[3].value = 4
    assert bytes(picture.value) != before
    panel.children[1].value = []
    assert "at least one rule" in note.value


@pytest.mark.parametrize(("m", "r0"), [(1, 1e-7), (7, 3e12), (350, 1.0)])
def test_the_explorers_sliders_hold_the_values_given(m, r0):
    _, size, r0_slider, _ = explorer("4.3", m, r0, 1, ["sharp"]).children[0].children[0].children
    assert (size.value, r0_slider.value) == (m, r0)


def test_the_explorer_measures_a_stalled_run_against_the_true_optimum():
    figure = view("4.4", 14, 100.0, 1, ["sharp"])
    run = qpmf.solve(qpmf.example("4.4", 14), "barrier", schedule=qpmf.Schedule(100.0), max_iter=1000)
    optimum = float(solve_example_4_4(14).objective)
    errors = [abs(row.objective / optimum - 1) for row in run.trace]
    assert run.status == "stalled" and figure.axes[1].lines[0].get_ydata() == pytest.approx(errors)


def test_an_unbounded_problem_has_no_error_curve():
    figure = view("4.3", 1, 100.0, 1, ["paper", "sharp"])
    assert png(figure) and "unbounded" in figure.axes[1].texts[0].get_text()
    comparisons = sensitivity.sweep(qpmf.example("4.3", 1), lambda _: [("ours", {})])
    assert comparisons[["MF_error", "LS_error"]].isna().all(axis=None)
