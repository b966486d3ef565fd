"""`qpmf reproduce` runs jobs in parallel, and saves their results in one folder."""

import json
import os
import re
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import nbformat
import pandas as pd
import pytest
from filelock import FileLock

from qpmf.cli import main
from qpmf.study import reproduce, tables
from qpmf.study.notebooks import FOLDER, PACKAGE, RESULTS
from qpmf.study.output import save_files, save_table
from qpmf.study.reproduce import Job, commit, differences

# The source of a job that signals its start, waits for another job to start, and saves its number of threads.
RENDEZVOUS = """
import os, time, pathlib, numpy, threadpoolctl
pathlib.Path("{me}.pid").write_text(str(os.getpid()))
for _ in range(1200):
    if not os.path.exists("{other}.pid"):
        time.sleep(0.1)
assert os.path.exists("{other}.pid")
threads = max((pool["num_threads"] for pool in threadpoolctl.threadpool_info()), default=1)
os.mkdir(out + "/results")
pathlib.Path(out, "results/{me}.txt").write_text(str(threads))
"""


@pytest.fixture
def jobs(tmp_path, monkeypatch):
    """Return a function that replaces the real jobs by notebooks with the given sources."""
    monkeypatch.chdir(tmp_path)

    def make(**sources):
        for name, source in sources.items():
            first = nbformat.v4.new_code_cell("out = ''", metadata={"tags": ["parameters"]})
            metadata = nbformat.read(FOLDER / "04_tables.ipynb", 4).metadata
            cells = [first, nbformat.v4.new_code_cell(source)]
            nbformat.write(nbformat.v4.new_notebook(cells=cells, metadata=metadata), f"{name}.ipynb")
        monkeypatch.setattr(reproduce, "JOBS", {name: Job(str(tmp_path / name), {}, {}) for name in sources})

    return make


def recorded():
    return json.loads(Path("results/run.json").read_text("utf-8"))["jobs"]


@pytest.fixture
def without_kernels(tmp_path, monkeypatch):
    """Each table's job computes a small table in this process."""

    def execute(notebook, parameters, variables):
        results = tables.table(parameters["table"], [5], parameters.get("rules", "MF,LS"), seeds=1)
        save_files(tables.files(parameters["table"], results), parameters["out"])

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(reproduce, "execute", execute)


def test_jobs_run_in_parallel_on_one_thread_each_and_the_record_says_so(jobs):
    jobs(one=RENDEZVOUS.format(me="one", other="two"), two=RENDEZVOUS.format(me="two", other="one"))
    assert main(["reproduce", "--jobs", "2"]) == 0
    assert [Path(f"results/{name}.txt").read_text() for name in ("one", "two")] == ["1", "1"]
    assert [entry["timing"] for entry in recorded().values()] == [{"threads": 1, "jobs_side_by_side": 2}] * 2


def test_a_job_that_fails_or_exits_is_named_and_saves_nothing_while_the_others_finish(jobs, capsys):
    save = "import os, sys; os.mkdir(out + '/results'); open(out + '/results/{}.csv', 'w').close(); "
    jobs(
        fails=save.format("fails") + "1 / 0",
        exits=save.format("exits") + "sys.exit()",  # papermill takes this for success
        dies=save.format("dies") + "os._exit(1)",
        works=save.format("works"),
    )
    assert main(["reproduce"]) == 1
    *_, fails, exits, dies = capsys.readouterr().err.splitlines()
    assert fails.startswith("qpmf: fails: fails.ipynb, cell In [3]: ZeroDivisionError")
    assert exits.startswith("exits: exits.ipynb, cell In [3]: SystemExit")
    assert re.match(r"dies: dies\.ipynb.*Kernel died", dies)
    assert list(recorded()) == ["works"] and [path.stem for path in Path("results").glob("*.csv")] == [
        "works"
    ]


def test_two_runs_into_one_folder_keep_both_entries(without_kernels):
    reproduce.reproduce(Path(), only=["table_4"])
    with ThreadPoolExecutor(2) as threads:
        list(threads.map(lambda name: reproduce.reproduce(Path(), only=[name]), ["table_3", "table_2"]))
    assert list(recorded()) == ["table_2", "table_3", "table_4"]


def test_a_lock_that_never_comes_free_does_not_stop_the_run(without_kernels, monkeypatch):
    monkeypatch.setattr(reproduce, "LOCK_TIMEOUT", 0.01)
    Path("results").mkdir()
    with FileLock("results/.lock"):
        assert main(["reproduce", "--only", "table_4"]) == 0
    assert list(recorded()) == ["table_4"]


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("README.md", "Notes"),
        ("run.json", '{"jobs": {"mine": {}}}'),
        ("table_1.csv", "a,b"),
        ("rules.csv", "a"),
    ],
)
def test_a_folder_with_other_results_is_refused_before_the_work(without_kernels, name, text, capsys):
    save_files({f"results/{name}": text}, ".")
    assert main(["reproduce", "--only", "table_4"]) == 2
    assert "did not write" in capsys.readouterr().err
    assert {path.name: path.read_text() for path in Path("results").iterdir()} == {name: text}


def test_an_unwritable_destination_is_found_before_the_work(jobs, capsys):
    jobs(one="open('began', 'w').close()")
    assert main(["reproduce", "--out", "one.ipynb/x"]) == 2
    assert "one.ipynb" in capsys.readouterr().err and not Path("began").exists()


def test_quick_and_custom_runs_keep_the_full_results(without_kernels):
    Path("mine.py").write_text("def timid(ray):\n    return 0.5 / (1 + ray.norm)\n")
    command, table = ["reproduce", "--only", "table_4"], Path("results/table_4.csv")
    assert main(command) == 0
    full = table.read_bytes()

    assert main([*command, "--rules", "MF,mine.py:timid"]) == main([*command, "--quick"]) == 0
    assert set(pd.read_csv("custom" / table)["rule"]) == {"paper", "timid"}
    assert ("quick" / table).exists() and table.read_bytes() == full
    assert main([*command, "--rules", "sharp", "--overwrite"]) == 0
    assert set(pd.read_csv(table)["rule"]) == {"sharp"}


def test_the_check_names_the_code_that_ran_and_finds_a_changed_count_but_not_a_time(without_kernels, capsys):
    command, table = ["reproduce", "--only", "table_4"], Path("results/table_4.csv")
    assert main(command) == 0
    capsys.readouterr()
    assert main([*command, "--check"]) == 0 and str(PACKAGE) in capsys.readouterr().out

    rows = pd.read_csv(table)
    rows.loc[0, "iterations"] += 1
    rows.assign(seconds=99).to_csv(table, index=False)
    assert main([*command, "--check"]) == 1
    found = capsys.readouterr().out
    assert "table_4.csv: line 2, iterations" in found and "table_4.tex" in found and "seconds" not in found


def test_the_check_accepts_pages_with_the_columns_in_another_order(without_kernels):
    assert main(["reproduce", "--only", "table_4"]) == 0
    for page in Path("results").glob("*.md"):
        page.write_text(
            re.sub(r"\) \| (\d+) \| (\d+) \|", r") | \2 | \1 |", page.read_text("utf-8")), "utf-8"
        )
    assert main(["reproduce", "--only", "table_4", "--check"]) == 0


def test_the_committed_pages_agree_with_the_committed_tables():
    assert (RESULTS / "README.md").read_text("utf-8") == tables.page(RESULTS)
    for number, results in tables.stored(RESULTS).items():
        for name, text in tables.files(number, results).items():
            assert (RESULTS.parent / name).read_text("utf-8") == text


@pytest.mark.parametrize(
    ("name", "count", "found"), [("raised_r", 178, 0), ("raised_r", 200, 1), ("directions", 178, 1)]
)
def test_the_check_allows_for_rounding_where_steps_jam(tmp_path, name, count, found):
    for folder, iterations in (("stored", 169), ("fresh", count)):
        save_table(pd.DataFrame({"iterations": [iterations]}), str(tmp_path / folder), name)
    assert len(list(differences(tmp_path / "stored/results", tmp_path / "fresh/results"))) == found


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--only table4", "choose from table_1, "),
        ("--rules absent.py:f", "a file that exists"),
        ("--rules golden", "one of paper, "),
        ("--check", "no results"),
        ("--only tour --r0 1", "not a job that takes r0"),
        ("--data box.py:data", "name that table"),
        ("--jobs 0", "at least 1"),
    ],
)
def test_an_invalid_option_gives_a_one_line_error(arguments, message, tmp_path, capsys):
    assert main(["reproduce", "--out", str(tmp_path), *arguments.split()]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line and not list(tmp_path.iterdir())


@pytest.mark.skipif(sys.platform == "win32", reason="needs the password database")
def test_a_user_without_a_home_folder_can_reproduce(tmp_path):
    """As in a container that runs under an arbitrary user id."""
    (tmp_path / "sitecustomize.py").write_text(
        "import pwd\ndef no(uid): raise KeyError(uid)\npwd.getpwuid = no"
    )
    environment = {name: value for name, value in os.environ.items() if name != "HOME"}
    command = [sys.executable, "-m", "qpmf", "reproduce", "--quick", "--only", "table_4", "--rules", "LS"]
    subprocess.run(command, cwd=tmp_path, env=environment | {"PYTHONPATH": str(tmp_path)}, check=True)
    assert (tmp_path / "results/table_4.csv").exists() and not (tmp_path / "~").exists()


@pytest.mark.skipif(not shutil.which("git"), reason="needs git")
def test_the_commit_is_recorded_with_whether_the_code_was_edited(tmp_path):
    def git(*arguments):
        author = ["-c", "user.name=test", "-c", "user.email=test@example.com", "-c", "commit.gpgsign=false"]
        return subprocess.check_output(["git", *author, *arguments], cwd=tmp_path, text=True).strip()

    (tmp_path / "qpmf").mkdir()
    for name in ("qpmf/code.py", "result.csv"):
        (tmp_path / name).write_text("old")
    git("init")
    git("add", ".")
    git("commit", "--message", "First")
    head = git("rev-parse", "HEAD")

    (tmp_path / "result.csv").write_text("new")
    assert commit(tmp_path) == head != commit(tmp_path / "qpmf")
    (tmp_path / "qpmf/code.py").write_text("new")
    assert commit(tmp_path) == f"{head}, edited"
