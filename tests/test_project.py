"""The project's metadata, documentation and notebooks agree with each other and with the code."""

import ast
import re
import runpy
import tomllib
from pathlib import Path

import nbformat
import papermill
import pytest
import yaml
from nbval.plugin import get_sanitize_patterns
from packaging.requirements import Requirement

import qpmf

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
NOTEBOOKS = sorted(ROOT.glob("notebooks/[0-9][0-9]_*.ipynb"))


def test_the_conda_environment_agrees_with_pyproject():
    *conda, pip = yaml.safe_load((ROOT / "environment.yml").read_text("utf-8"))["dependencies"]
    extras = PROJECT["optional-dependencies"]
    wanted = {
        f"python{PROJECT['requires-python']}",
        "pip",
        *PROJECT["dependencies"],
        *extras["lab"],
        *extras["test"],
    }
    assert {entry.replace("qdldl-python", "qdldl") for entry in conda} == wanted
    assert set(re.search(r"\[(.*)\]", pip["pip"][0])[1].split(",")) <= set(extras)


def test_every_dependency_is_pinned_within_its_range():
    pins = dict(re.findall(r"(?m)^(\S+)==(\S+)", (ROOT / "constraints.txt").read_text("utf-8")))
    for group in (PROJECT["dependencies"], *PROJECT["optional-dependencies"].values()):
        for requirement in map(Requirement, group):
            assert pins[requirement.name] in requirement.specifier


def test_the_version_is_the_same_everywhere():
    cited = yaml.safe_load((ROOT / "CITATION.cff").read_text("utf-8"))["version"]
    assert qpmf.__version__ == PROJECT["version"] == cited


@pytest.mark.parametrize(
    "page", [page for page in PAGES if "```python" in page.read_text("utf-8")], ids=lambda page: page.name
)
def test_the_examples_in_the_docs_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, names = page.read_text("utf-8"), {"__name__": "__main__"}
    for model in re.findall(r"(?s)```mps\n(.*?)```", text):
        Path("model.qps").write_text(model)
    for block in re.findall(r"(?s)```python\n(.*?)```", text):
        exec(block, names)


@pytest.mark.parametrize(
    "page",
    [*PAGES, ROOT / "results/README.md", *NOTEBOOKS],
    ids=lambda page: page.name,
)
def test_every_link_has_a_target(page):
    """A section's anchor is its heading with dashes for spaces, as in JupyterLab."""
    links = re.findall(r"\]\(([\w./-]*)(?:#([^)]+))?\)", prose(page))
    for path, section in links:
        target = page.parent / path if path else page
        assert target.exists()
        if section:
            assert re.fullmatch(r"[\w-]+", section), "the book drops punctuation, and JupyterLab keeps it"
            assert section.replace("-", " ") in re.findall(r"(?m)^#+ (.*)", prose(target))


def prose(page):
    if page.suffix == ".ipynb":
        return "\n".join(cell.source for cell in nbformat.read(page, 4).cells if cell.cell_type == "markdown")
    return re.sub(r"(?s)```.*?```", "", page.read_text("utf-8"))


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.name)
def test_papermill_finds_every_parameter_with_its_type_and_help(path):
    (cell,) = (cell for cell in code_cells(path) if "parameters" in cell.metadata.get("tags", []))
    declared = papermill.inspect_notebook(path).values()
    assert len(declared) == sum(not isinstance(line, ast.ImportFrom) for line in ast.parse(cell.source).body)
    assert all(entry["help"] and entry["inferred_type_name"] != "None" for entry in declared)


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.name)
def test_the_stored_outputs_come_from_one_clean_run(path):
    cells = code_cells(path)
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    assert any(cell.outputs for cell in cells) and "widgets" not in nbformat.read(path, 4).metadata
    assert not any(output.get("name") == "stderr" for cell in cells for output in cell.outputs)


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.name)
def test_the_book_and_jupyterlab_fold_the_same_cells(path):
    for cell in code_cells(path):
        in_book = "hide-input" in cell.metadata.get("tags", [])
        in_lab = cell.metadata.get("jupyter", {}).get("source_hidden", False)
        assert in_book == in_lab, cell.source


def code_cells(path):
    return [cell for cell in nbformat.read(path, 4).cells if cell.cell_type == "code"]


def test_the_book_holds_every_page():
    pages = {path.relative_to(ROOT).with_suffix("").as_posix() for path in [*PAGES, *NOTEBOOKS]}
    assert pages - {"README"} <= set(runpy.run_path(str(ROOT / "docs/conf.py"))["PAGES"])


def test_nbvals_patterns_for_approximate_numbers_work_when_read_in_the_windows_encoding():
    text = "1.7× at ≈-3e-9"
    for pattern, replacement in get_sanitize_patterns((ROOT / "tests/sanitize.cfg").read_text("cp1252")):
        text = re.sub(pattern, replacement, text)
    assert text == "RATIO at ROUGH"
