"""What the notebooks show and save."""

import errno
import json
import re
import shutil
import subprocess
from pathlib import Path

import pandas as pd
import pytest
from nbval.plugin import get_sanitize_patterns

from qpmf.study import output
from qpmf.study.output import claim, save_table, show_figure
from qpmf.study.plots import panels


def test_full_results_are_guarded_at_the_moment_of_writing(tmp_path, capsys):
    full = ["results/table_3.csv", "figures/table_3.png"]
    for name in full:
        (tmp_path / name).parent.mkdir()
        (tmp_path / name).write_text("full")
    (tmp_path / "results/run.json").write_text(json.dumps({"jobs": {"table_3": {"files": full}}}))

    for name in ("table_3", "mine"):
        save_table(pd.DataFrame({"m": [5]}), str(tmp_path), name)
    show_figure(panels(1)[0], str(tmp_path), "table_3")
    assert [(tmp_path / name).read_text() for name in full] == ["full"] * 2
    assert all((tmp_path / "custom" / name).exists() for name in full)
    assert (tmp_path / "custom/results/mine.csv").exists()
    assert f"saved in {tmp_path / 'custom'}" in capsys.readouterr().out

    save_table(pd.DataFrame({"m": [5]}), output.prepared(tmp_path, overwrite=True), "table_3")
    assert (tmp_path / "results/table_3.csv").read_text() == "m\n5\n"


def test_a_claim_that_fails_stops_our_own_run_and_only_tells_a_reader(monkeypatch, capsys):
    with pytest.raises(AssertionError, match="MF wins"):
        claim(False, "MF wins")
    monkeypatch.delenv("QPMF_STRICT")
    claim(True, "LS wins")
    claim(False, "MF wins")
    (note,) = capsys.readouterr().out.splitlines()
    assert "in which MF wins. That does not hold" in note


def test_a_name_is_no_formula_in_a_csv_file(tmp_path):
    save_table(pd.DataFrame({"name": ["=1+1", "@x", "a-b"], "value": [-1.5, 2, 3]}), str(tmp_path), "t")
    assert (tmp_path / "results/t.csv").read_bytes() == b"name,value\n'=1+1,-1.5\n'@x,2\na-b,3\n"


def test_only_rough_figures_are_hidden_from_the_notebook_tests(capsys):
    frame = pd.DataFrame({"iterations": [7], "evaluations": [2110], "gap": [9.9e-10], "seconds": [12.5]})
    output.show_table(frame, rough=["evaluations", "gap"], formats={"seconds": output.as_time})
    shown = capsys.readouterr().out
    config = (Path(__file__).parents[1] / "sanitize.cfg").read_text("utf-8")
    for pattern, replacement in get_sanitize_patterns(config):
        shown = re.sub(pattern, replacement, shown)
    assert shown.splitlines()[1] == "7 | ROUGH | ROUGH | TIME"


def test_a_columns_format_is_the_one_given_whatever_its_name(capsys):
    frame = pd.DataFrame({"air_gap": [0.25], "seconds": [2.5], "cost": [1234.5]})
    formats = {"cost": ".1e"}
    output.show_table(frame, formats=formats)
    assert capsys.readouterr().out.splitlines()[1] == "0.25 | 2.5 | 1.2e+03"


def test_a_script_prints_plain_text(capsys):
    output.show_table(pd.DataFrame({"m": [5], "rule": ["mine"]}))
    output.show_markdown("The step is $1/2$.")
    show_figure(panels(1)[0], alt="One empty panel.")
    assert capsys.readouterr().out.splitlines() == [
        "m | rule",
        "5 | mine",
        "The step is $1/2$.",
        "[Figure: One empty panel.]",
    ]


def test_a_figure_in_a_notebook_carries_its_alt_text(monkeypatch):
    shown = []
    monkeypatch.setattr(output, "get_ipython", lambda: "a shell")
    monkeypatch.setattr(output, "display", shown.append)
    show_figure(panels(1)[0], alt="One empty panel.")
    _, metadata = shown[0]._repr_mimebundle_()
    assert metadata == {"image/png": {"alt": "One empty panel."}}


def test_no_file_is_replaced_if_one_is_in_use(tmp_path, monkeypatch):
    def open_while_excel_locks_it(path, *arguments):
        if path.suffix == ".md":
            raise PermissionError(errno.EACCES, "Permission denied", str(path))
        return open(path, *arguments)

    output.save_files({"t.csv": "old", "t.md": "old"}, tmp_path)
    monkeypatch.setattr(output, "open", open_while_excel_locks_it, raising=False)
    with pytest.raises(PermissionError, match=r"t\.md"):
        output.save_files({"t.csv": "new", "t.md": "new"}, tmp_path)
    assert (tmp_path / "t.csv").read_text() == "old"


def race(rules, problems, name="case"):
    columns = [f"rule{k} {what}" for k in range(rules) for what in ("iterations", "seconds")]
    rows = [[f"{name}{i}", *(f"{i}.{k}0{k}" for k in range(2 * rules))] for i in range(problems)]
    return pd.DataFrame(rows, columns=["problem", *columns])


def test_a_long_table_in_latex_has_each_cell_once_and_one_label():
    table = race(8, 90)
    text = output.latex(table, "Caption.", "race")
    assert re.findall(r"& (\d+\.\d+)", text) == table.iloc[:, 1:].to_numpy().ravel().tolist()
    assert text.count(r"\label") == 1


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
@pytest.mark.parametrize("options", ["", "twocolumn"])
def test_a_table_in_latex_fits_on_the_page(tmp_path, options):
    shapes = [(8, 90), (1, 90), (2, 30, "W" * 70)]
    tables = "".join(output.latex(race(*shape), "It’s −θ(α) ≥ ‖y‖. " * 25, "race") for shape in shapes)
    preamble = rf"\documentclass[{options}]{{article}}\usepackage{{booktabs,graphicx}}"
    (tmp_path / "paper.tex").write_text(rf"{preamble}\begin{{document}}Text.{tables}\end{{document}}")
    command = ["pdflatex", "-halt-on-error", "-no-shell-escape", "paper.tex"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, stdin=subprocess.DEVNULL)
    assert run.returncode == 0 and not re.search("Overfull|Float too large", run.stdout), run.stdout[-500:]
