"""The test bench of notebook 12, used as the author of a new bound would use it."""

from pathlib import Path

import pandas as pd
import pytest

from qpmf.curves import as_minorant, newton_ray
from qpmf.majorants import rule_from, sharp_majorant, sharp_step
from qpmf.study import bench
from qpmf.study.notebooks import FOLDER, execute
from qpmf.study.refutation import check_bound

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


def run(**given):
    notebook = execute(FOLDER / "12_your_own_majorant.ipynb", {"problems": "4.3:10", "out": "."} | given)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    return "\n".join(output.get("text") or output.data.get("text/plain", "") for output in outputs)


def test_false_and_broken_bounds_are_reported_and_a_later_run_replaces_their_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("new.py").write_text(BOUNDS.format(factor=1))
    Path("old.py").write_text(BOUNDS.format(factor=4))

    shown = run(majorant="new.py:taylor,new.py:broken,new.py:bound", rules="LS")
    holds = pd.read_csv("results/bound.csv").groupby("majorant")["holds"].all()
    assert holds.to_dict() == {"taylor": False, "broken": False, "bound": True}
    assert pd.read_csv("results/race.csv")["status"].tolist() == [
        "optimal",
        "bad step",
        "bad step",
        "optimal",
    ]
    table = Path("results/race.tex").read_text()
    assert "taylor (refuted)" in table and "broken (unchecked)" in table and "include a search" in table
    assert "truth value" in shown
    figures = {f"{name}.{form}" for name in ("bound", "counterexample", "race") for form in ("png", "pdf")}
    assert {path.name for path in Path("figures").iterdir()} == figures
    assert Path("figures/race.pdf").read_bytes().startswith(b"%PDF")

    shown = run(majorant="new.py:bound", rules="old.py:bound")
    old, new = pd.read_csv("results/race.csv").set_index("rule")["iterations"][
        ["old.py:bound", "new.py:bound"]
    ]
    assert old > new and f"old.py:bound | 1 | 0 | 0 | 1 | {round(old / new, 2):g}" in shown
    assert set(pd.read_csv("results/bound.csv")["majorant"]) == {"new.py:bound"}
    assert not list(Path("figures").glob("counterexample.*"))


def test_an_edited_bound_does_not_inherit_the_old_verdict():
    old, edited = rule_from(sharp_majorant), rule_from(sharp_majorant)
    verdicts = {"mine": [check_bound(old, [newton_ray([-1.0])])]}
    bench.require_judged({"mine": old}, verdicts)
    with pytest.raises(ValueError, match="mine has changed"):
        bench.require_judged({"mine": edited}, verdicts)


def test_a_caption_tells_a_wrong_closed_form_from_a_missing_minimum():
    def wrong_closed_form(ray):
        return sharp_step(ray) / (2 if len(ray.y) > 100 else 1)

    bounds = {
        "wrong_closed_form": rule_from(sharp_majorant, closed_form=wrong_closed_form),
        "line": as_minorant(rule_from(lambda ray, alpha: alpha * ray.slope)),
    }
    verdicts = bench.verdicts_on(bounds, {"long": [newton_ray([-1.0] * 101)] * 2})
    about_wrong_form, about_line = (bench.remarks(bounds, {name: verdicts[name]}) for name in bounds)
    assert "closed form misses" in about_wrong_form and "no minimum" not in about_wrong_form
    assert "no minimum" in about_line and "closed form" not in about_line
