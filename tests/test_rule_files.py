"""A rule from a file is the one that the file holds now."""

import pickle
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import pytest

import qpmf
from qpmf import Ray
from qpmf.rules import parse_rule
from qpmf.study.parameters import named

RAY = Ray(-1, 0, [-1.0])


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_helper_in_a_bare_folder_is_read_again():
    Path("mine.py").write_text("from tuning import knobs\ndef step(ray): return knobs.SHARE")
    Path("tuning").mkdir()
    for share in (0.5, 0.125):
        Path("tuning/knobs.py").write_text(f"SHARE = {share}")
        assert parse_rule("mine.py:step")(RAY) == share


def test_a_file_with_a_librarys_name_does_not_take_its_place():
    Path("math.py").write_text("import math\ndef step(ray): return math.sqrt(0.25)")
    assert parse_rule("math.py:step")(RAY) == 0.5


def test_a_missing_file_names_the_folder_that_was_searched(tmp_path):
    with pytest.raises(ValueError) as refusal:
        parse_rule("mine.py:step")
    assert str(refusal.value).endswith(f"a file that exists in {tmp_path.resolve()}")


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


def test_a_pickled_rule_finds_its_file_from_any_working_folder(monkeypatch):
    Path("mine.py").write_text("def step(ray): return 0.25")
    pickled = pickle.dumps(parse_rule("mine.py:step"))
    Path("elsewhere").mkdir()
    monkeypatch.chdir("elsewhere")
    assert pickle.loads(pickled)(RAY) == 0.25


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("def step(ray:", "SyntaxError"),
        ("raise SystemExit", "SystemExit"),
        ("step = 1", "has no function 'step'"),
    ],
)
def test_a_file_that_cannot_be_loaded_is_named_with_the_cause(source, cause):
    Path("mine.py").write_text(source)
    with pytest.raises(ValueError, match=rf"mine\.py.*{cause}"):
        parse_rule("mine.py:step")


def test_threads_may_load_a_file_and_its_helper_at_once():
    Path("knobs.py").write_text("SHARE = 0.25")
    Path("mine.py").write_text(
        "import time\ntime.sleep(0.01)\nimport knobs\ndef step(ray): return knobs.SHARE"
    )
    with ThreadPoolExecutor(4) as threads:
        assert {rule(RAY) for rule in threads.map(parse_rule, ["mine.py:step"] * 12)} == {0.25}
