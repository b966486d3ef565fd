"""`qpmf reproduce` runs jobs in parallel, and saves their results in one folder."""

import _thread
import errno
import json
import os
import re
import signal
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import nbformat
import pandas as pd
import psutil
import pytest
from jupyter_client import AsyncKernelClient

from qpmf.cli import main
from qpmf.study import parameters as check
from qpmf.study import reproduce
from qpmf.study.notebooks import FOLDER
from qpmf.study.output import save_table
from qpmf.study.record import record_text
from qpmf.study.reproduce.differences import differences
from qpmf.study.reproduce.jobs import Job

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


def test_jobs_run_in_parallel_on_one_thread_each_and_the_record_says_so(jobs):
    jobs(one=RENDEZVOUS.format(me="one", other="two"), two=RENDEZVOUS.format(me="two", other="one"))
    assert main(["reproduce", "--jobs", "2"]) == 0
    assert [Path(f"results/{name}.txt").read_text() for name in ("one", "two")] == ["1", "1"]
    assert [entry["timing"] for entry in recorded().values()] == [{"threads": 1, "jobs_side_by_side": 2}] * 2


def test_two_runs_into_one_folder_keep_both_entries(jobs):
    jobs(one=RENDEZVOUS.format(me="one", other="two"), two=RENDEZVOUS.format(me="two", other="one"))
    with ThreadPoolExecutor(2) as threads:
        list(threads.map(lambda name: reproduce.reproduce(Path(), only=[name]), ["two", "one"]))
    assert list(recorded()) == ["one", "two"]


@pytest.fixture
def interruptible():
    """A shell that starts the tests in the background tells them to ignore Ctrl-C."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def test_an_interruption_kills_the_kernels_and_keeps_what_has_finished(jobs, capsys, interruptible):
    endless = RENDEZVOUS.format(me="endless", other="done") + "time.sleep(300)"
    jobs(endless=endless, done=RENDEZVOUS.format(me="done", other="endless"))

    def interrupt():
        for _ in range(1200):
            if not Path("results/run.json").exists():
                time.sleep(0.1)
        _thread.interrupt_main()

    with ThreadPoolExecutor(1) as thread:
        thread.submit(interrupt)
        assert main(["reproduce", "--jobs", "2"]) == 130
    assert capsys.readouterr().err.endswith("finished results are kept\n")
    assert list(recorded()) == ["done"] and not Path("results/endless.txt").exists()
    assert not psutil.pid_exists(int(Path("endless.pid").read_text()))


def test_a_quick_run_keeps_full_results_and_a_failure_keeps_finished_tables(tmp_path, monkeypatch, capsys):
    cells = [
        "out = ''",
        "import os; os.mkdir(out + '/results'); open(out + '/results/table_3.csv', 'w')",
        "1 / 0",
    ]
    broken = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, cells)))
    broken.metadata, broken.cells[0].metadata = (
        nbformat.read(FOLDER / "04_tables.ipynb", 4).metadata,
        {"tags": ["parameters"]},
    )
    nbformat.write(broken, tmp_path / "broken.ipynb")
    jobs = {"table_1": reproduce.JOBS["table_1"], "table_3": Job(str(tmp_path / "broken"), {}, {})}
    monkeypatch.setattr(reproduce, "JOBS", jobs)
    (tmp_path / "results").mkdir()
    (tmp_path / "results/table_1.csv").write_text("full")

    assert main(["reproduce", "--quick", "--out", str(tmp_path)]) == 1
    assert "broken.ipynb, cell In [4]: ZeroDivisionError" in capsys.readouterr().err
    assert (tmp_path / "results/table_1.csv").read_text("utf-8") == "full"
    quick = tmp_path / "quick/results"
    assert len(pd.read_csv(quick / "table_1.csv")) == 25 and not (quick / "table_3.csv").exists()
    record = json.loads((quick / "run.json").read_text("utf-8"))["jobs"]["table_1"]
    assert record["parameters"]["seeds"] == 3 and "numpy" in record["machine"]["packages"]


def test_one_table_with_a_rule_from_a_file_is_checked_and_keeps_full_results(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(reproduce.JOBS, "table_4", Job("04_tables", {"sizes": [5, 9]}, {}))
    Path("mine.py").write_text("def timid(ray):\n    return 0.5 / (1 + ray.norm)\n")
    for name in ("random", "pandas"):
        Path(f"{name}.py").write_text("raise SystemExit('not the library')")
    command, table = ["reproduce", "--only", "table_4"], Path("results/table_4.csv")

    assert main(command) == 0
    full = table.read_text("utf-8")
    assert main([*command, "--rules", "paper,mine.py:timid"]) == 0
    assert set(pd.read_csv("custom" / table)["rule"]) == {"paper", "timid"}
    assert check.path("out", ".") == "custom" and check.path("out", ".", overwrite=True) == "."
    assert table.read_text("utf-8") == full and main([*command, "--check"]) == 0

    rows = pd.read_csv(table)
    rows.loc[0, "iterations"] += 1
    rows.assign(seconds=99).to_csv(table, index=False)
    capsys.readouterr()
    assert main([*command, "--check"]) == 1
    found = capsys.readouterr().out
    assert "table_4.csv: line 2, iterations" in found and "README.md" in found and "seconds" not in found


@pytest.mark.parametrize(
    ("name", "count", "found"), [("jam", 178, 0), ("jam", 200, 1), ("directions", 178, 1)]
)
def test_the_check_allows_for_rounding_where_steps_jam(tmp_path, name, count, found):
    for folder, iterations in (("stored", 169), ("fresh", count)):
        save_table(pd.DataFrame({"LS": [iterations]}), str(tmp_path / folder), name)
    assert len(list(differences(tmp_path / "stored/results", tmp_path / "fresh/results"))) == found


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--only table4", "choose from table_1, "),
        ("--rules absent.py:f", "No such file"),
        ("--rules golden", "one of paper, "),
        ("--check", "no results"),
        ("--only tour --r0 1", "only the tables take r0"),
        ("--data box.py:data", "name that table"),
        ("--next-r absent.py:f", "next_r 'absent.py:f' cannot be loaded"),
        ("--atol -1", "atol must be"),
    ],
)
def test_an_invalid_option_gives_a_one_line_error(arguments, message, tmp_path, capsys):
    assert main(["reproduce", "--out", str(tmp_path), *arguments.split()]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line and not list(tmp_path.iterdir())


def test_a_result_that_cannot_be_replaced_is_found_before_the_work(jobs, monkeypatch, capsys):
    jobs(one="open('began', 'w').close()")
    save_table(pd.DataFrame({"m": [5]}), ".", "one")
    Path("results/run.json").write_text(record_text({"one": {"files": ["results/one.csv"]}}))
    open_file = os.open

    def open_while_excel_locks_it(path, *arguments, **keywords):
        if Path(path).name == "one.csv":
            raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))
        return open_file(path, *arguments, **keywords)

    monkeypatch.setattr(os, "open", open_while_excel_locks_it)
    assert main(["reproduce"]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert "one.csv cannot be written" in line and "close it" in line and not Path("began").exists()


def run_at_startup(source, monkeypatch):
    """Have each new Python process run `source` first."""
    Path("site").mkdir()
    Path("site/sitecustomize.py").write_text(source)
    monkeypatch.setenv("PYTHONPATH", str(Path("site").resolve()), prepend=os.pathsep)


def test_a_user_without_a_home_folder_can_reproduce(jobs, monkeypatch):
    jobs(one="import os; assert os.path.expanduser('~') == '~'")
    run_at_startup("import os\nos.path.expanduser = os.fspath  # as if there were no home", monkeypatch)
    assert main(["reproduce"]) == 0
    assert list(recorded()) == ["one"]


def test_a_kernel_that_cannot_start_gives_a_one_line_error_with_the_job_and_the_cause(
    jobs, monkeypatch, capfd
):
    jobs(one="")
    run_at_startup("import sys\nsys.modules['zmq'] = None", monkeypatch)
    assert main(["reproduce"]) == 1
    printed = capfd.readouterr().err
    assert "Traceback" not in printed
    assert re.match(r"qpmf: one: one\.ipynb: the kernel did not start: .*zmq", printed.splitlines()[-1])


def test_a_kernel_that_dies_gives_a_one_line_error_with_the_job(jobs, capfd):
    jobs(one="import os; os._exit(1)")
    assert main(["reproduce"]) == 1
    last_line = capfd.readouterr().err.splitlines()[-1]
    assert re.fullmatch(r"qpmf: one: one\.ipynb, cell In \[\d\]: the kernel died", last_line)


def test_apples_accelerate_is_told_to_use_one_thread(jobs, monkeypatch):
    monkeypatch.setenv("VECLIB_MAXIMUM_THREADS", "8")
    jobs(one="import os, pathlib; pathlib.Path('threads').write_text(os.environ['VECLIB_MAXIMUM_THREADS'])")
    assert main(["reproduce"]) == 0
    assert Path("threads").read_text() == "1"


def test_a_kernel_on_a_busy_machine_may_take_minutes_to_start(jobs, monkeypatch):
    async def ready_after_five_minutes(client, timeout):
        if timeout < 300:
            raise RuntimeError("Kernel didn't respond")
        await wait_for_ready(client, timeout)

    jobs(one="")
    wait_for_ready = AsyncKernelClient.wait_for_ready
    monkeypatch.setattr(AsyncKernelClient, "wait_for_ready", ready_after_five_minutes)
    assert main(["reproduce"]) == 0
