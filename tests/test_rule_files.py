"""A rule from a file is the one that the file holds now."""

import pickle
import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import pytest

import qpmf
from qpmf import Ray
from qpmf.rules import parse_rule
from qpmf.study.runs import named

RAY = Ray(-1, 0, [-1.0])


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())


@pytest.mark.parametrize(
    "source",
    [
        "from tuning import knobs\ndef step(ray): return knobs.SHARE",
        "def step(ray):\n    import tuning.knobs\n    return tuning.knobs.SHARE",
    ],
    ids=["at the top", "while it runs"],
)
def test_a_helper_in_a_bare_folder_is_read_again(source):
    Path("mine.py").write_text(source)
    Path("tuning").mkdir()
    for share in (0.5, 0.125):
        Path("tuning/knobs.py").write_text(f"SHARE = {share}")
        assert parse_rule("mine.py:step")(RAY) == share


def test_a_rules_module_can_be_imported_by_its_name_as_numbas_cache_does():
    Path("cached.py").write_text(
        "from importlib import import_module\nSHARE = 0.25\n"
        "def step(ray): return import_module(step.__module__).SHARE"
    )
    assert parse_rule("cached.py:step")(RAY) == 0.25


def test_a_file_with_a_librarys_name_does_not_take_its_place():
    Path("math.py").write_text("import math\ndef step(ray): return math.sqrt(0.25)")
    assert parse_rule("math.py:step")(RAY) == 0.5


def test_a_missing_file_names_the_folder_that_was_searched(tmp_path):
    with pytest.raises(ValueError) as refusal:
        parse_rule("mine.py:step")
    assert str(refusal.value).endswith(f"No such file in {tmp_path.resolve()}")


def test_namesakes_from_two_files_go_by_their_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("old", "new"):
        (tmp_path / f"{name}.py").write_text("def step(ray):\n    return 0.1\n")
    old, new, again = map(parse_rule, ["old.py:step", "new.py:step", "new.py:step"])
    assert list(named(["LS", old, new])) == ["textbook", "old.py:step", "new.py:step"]
    assert list(named(["MF", new, again, qpmf.STEP_RULES["paper"]])) == ["paper", "step"]


def test_a_process_pool_runs_a_rule_from_a_file_as_it_was_last_loaded():
    Path("mine.py").write_text(
        "from functools import cache\nimport knobs\n"
        "@cache\ndef share(): return knobs.SHARE\n"
        "def step(ray): return share()"
    )
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        for share in (0.5, 0.125):
            Path("knobs.py").write_text(f"SHARE = {share}")
            assert pool.submit(parse_rule("mine.py:step"), RAY).result() == share


def test_a_pickled_rule_runs_its_file_once_from_any_working_folder(monkeypatch, capsys):
    Path("mine.py").write_text("print('ran')\ndef step(ray): return 0.25")
    pickled = pickle.dumps(parse_rule("mine.py:step"))
    capsys.readouterr()
    Path("elsewhere").mkdir()
    monkeypatch.chdir("elsewhere")
    copies = [pickle.loads(pickled) for _ in range(3)]
    assert [(copy(RAY), copy.source) for copy in copies] == [(0.25, "mine.py:step")] * 3
    assert capsys.readouterr().out == "ran\n"
