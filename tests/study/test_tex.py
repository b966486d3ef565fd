"""LaTeX tables keep every cell, and fit on the page."""

import re
import shutil
import subprocess

import pytest

from qpmf.study import tex


def race(rules, problems, name="case"):
    columns = [
        ("problem",),
        *((f"rule{k}", what) for k in range(rules) for what in ("iterations", "seconds")),
    ]
    rows = [[f"{name}{i}", *(f"{i}.{k}0{k}" for k in range(2 * rules))] for i in range(problems)]
    return columns, rows


def test_a_small_table_is_one_float():
    assert tex.table(*race(4, 9, "Example 4.1, m = 150"), "Caption.", "race").count(r"\begin{table*}") == 1


def test_a_large_table_has_each_cell_once_and_one_label():
    columns, rows = race(8, 90)
    text = tex.table(columns, rows, "Caption.", "race")
    assert sorted(re.findall(r"& (\d+\.\d+)", text)) == sorted(cell for row in rows for cell in row[1:])
    assert text.count(r"\label") == 1


@pytest.mark.parametrize(
    ("text", "written"),
    [
        ("10⁻⁸", r"10\textsuperscript{$-$8}"),
        ("x² + r₀", r"x\textsuperscript{2} + r\textsubscript{0}"),
        ("½xᵀQx", r"1/2x\textsuperscript{T}Qx"),
        ("it’s", r"it\textquoteright{}s"),
        ("“né”—", r"\textquotedblleft{}n\'{e}\textquotedblright{}---"),
    ],
)
def test_scripts_and_typographic_marks_keep_their_meaning(text, written):
    assert tex.escaped(text) == written


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
@pytest.mark.parametrize("options", ["", "twocolumn"])
@pytest.mark.parametrize(
    "shape", [(8, 90), (4, 1500), (2, 30, "W" * 70), (5, 5, "Example 4.1, m = 150")], ids=str
)
def test_a_table_fits_on_the_page(tmp_path, shape, options):
    table = tex.table(*race(*shape), "It’s 10⁻⁸ of r₀. " * 25, "race")
    (tmp_path / "paper.tex").write_text(
        rf"\documentclass[{options}]{{article}}\usepackage{{booktabs}}\begin{{document}}Text.{table}\end{{document}}"
    )
    command = ["pdflatex", "-halt-on-error", "-no-shell-escape", "paper.tex"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, stdin=subprocess.DEVNULL)
    assert run.returncode == 0 and not re.search("Overfull|Float too large", run.stdout), run.stdout[-500:]
