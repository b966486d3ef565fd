"""The command `qpmf reproduce`: run the replication's notebooks, and save or check the files they write."""

import json
import os
import platform
import re
import subprocess
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from dataclasses import asdict
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from tempfile import TemporaryDirectory
from threading import Lock
from time import perf_counter
from typing import Any, NamedTuple

import loky
import matplotlib.style
import numpy as np
import pandas as pd
import papermill
from filelock import FileLock
from threadpoolctl import threadpool_info, threadpool_limits
from tqdm import tqdm

from qpmf import paper
from qpmf.rules import parse_rule
from qpmf.solver import Schedule
from qpmf.study import tables
from qpmf.study.notebooks import FOLDER, PACKAGE, STRICT, NotebookError, escape_braces, execute
from qpmf.study.output import LABELS, Chosen, Files, destination, picture, prepared, read_record, save_files
from qpmf.study.plots import overview_figure
from qpmf.study.printed import PRINTED_SIZES
from qpmf.study.runs import ONE_THREAD


class Job(NamedTuple):
    """A notebook's name, with its parameters for a full run and for a quick run."""

    notebook: str
    full: dict[str, Any]
    quick: dict[str, Any]


def _table(number: int) -> Job:
    full = {"table": number, "sizes": PRINTED_SIZES, "seeds": 20}
    return Job("04_tables", full, full | {"sizes": [10, 30], "seeds": 3})


JOBS = {
    **{f"table_{number}": _table(number) for number in range(1, 6)},
    "tour": Job("01_tour", {}, {}),
    "derivation": Job("02_derivation", {"m": 300}, {}),
    "majorant": Job("03_majorant", {}, {}),
    "sharper_majorants": Job(
        "05_sharper_majorants",
        {"sizes": [10, 30, 100, 300], "examples": ["4.1", "4.2", "4.3", "4.4+"], "seeds": 2},
        {"sizes": [10, 30], "examples": ["4.3"]},
    ),
    "best_chance": Job("06_best_chance", {"examples": ["4.1", "4.2", "4.3", "4.4"], "m": 300}, {"m": 10}),
    "example_4_4": Job(
        "07_example_4_4",
        {"sizes": [2, 3, 4, 5, 6, 7, 8, 10, 12, 15, 20], "large_sizes": PRINTED_SIZES},
        {"sizes": [2, 4, 10]},
    ),
    "explorer": Job("08_explorer", {}, {}),
    "nonlinear": Job("11_beyond_quadratic", {"sizes": [25, 50, 100, 200], "seeds": 3}, {"seeds": 1}),
    "what_is_left": Job("13_what_is_left", {"m": 300}, {"m": 30}),
}
# These start first, so that no core is left with a long job at the end.
LONGEST_JOBS = ["table_2", "table_5", "sharper_majorants", "what_is_left", "nonlinear"]
# In seconds. Another run holds the lock only while it writes, so a longer wait means a drive without locks.
LOCK_TIMEOUT = 10
PACKAGES = (
    "qpmf numpy scipy qdldl py-mkl-pardiso pandas matplotlib sympy mpmath papermill piqp clarabel osqp daqp"
)

UNCHECKED_COLUMNS = re.compile(r"(?!printed).*(seconds|time_ratio|gap|error)$")
RESULT = re.compile(r"\(\d+, \d+\) [|&].*|(?:not |partly )?replicated")  # a row of a table, or a verdict
# Relative and absolute tolerances. A column uses the first entry whose pattern matches "file: column".
TOLERANCES = {
    r".*: (printed.*|m|n|seed)": (0, 0),
    r".*: objective": (1e-6, 1e-9),
    r"table_\d: iterations.*": (0, 0),
    # When long steps jam against the boundary, rounding decides which constraint stops a step, and so it
    # changes the rest of that run.
    r"raised_r.*: .*iterations": (0.1, 1),
    # On the central path θ is only rounding error, so a line search may backtrack to its shortest step.
    r"nonlinear: evaluations": (0.1, 300),
    r"nonlinear: iterations": (0.1, 1),
    # Rounding may change the outcome of a test for centring or for stopping, and so change a count.
    r".*: (iterations.*|MF|LS|held at|of iterates)": (0.03, 1),
    r".*": (0.05, 0.02),  # evaluations, and what is computed from counts
}


def reproduce(
    out: Path,
    quick: bool = False,
    only: Sequence[str] = (),
    rules: Sequence[str] = (),
    overwrite: bool = False,
    jobs: int | None = None,
    settings: Mapping[str, Any] | None = None,
) -> Path:
    """Run the notebooks, and write their tables to `out`/results and their figures to `out`/figures.

    A notebook's files replace the old ones only when it has run to its end, so a failure or an interruption
    keeps every finished table.

    Args:
        out: The folder to write in.
        quick: Whether to use small sizes. If `out` holds full results, the run is saved in `out`/quick.
        only: The names of the jobs to run, from `JOBS`. The default is all of them.
        rules: Step rules to use in place of the notebooks' own, as names or as "FILE.py:FUNCTION". If `out`
            holds full results, the run is saved in `out`/custom.
        overwrite: Whether to write in `out` itself in every case, even if that replaces full results.
        jobs: How many notebooks run at a time. The default is one for each core, up to five.
        settings: Parameters of notebook 4, such as `r0` or `next_r`. If any are given, only the tables are
            run, and they are saved in `out`/custom.

    Returns:
        The folder that was written in.

    Raises:
        ValueError: If a job's name, a rule or `jobs` is invalid, or the folder holds other results.
        OSError: If the results cannot be written.
        NotebookError: If any notebook fails. The others have then been run and saved.
    """
    settings = settings or {}
    names = _select_jobs(only, rules, settings)
    if jobs is not None and jobs < 1:
        raise ValueError(f"jobs must be at least 1, but is {jobs}")
    jobs = min(jobs or min(loky.cpu_count(), len(LONGEST_JOBS)), len(names))
    folder = out if overwrite else _folder(out, quick, rules, settings)
    _require_ours(folder, is_subfolder=folder != out)
    prepared(folder, overwrite=True)
    defaults = {"atol": paper.ATOL, "rtol": paper.RTOL, "max_iter": paper.MAX_ITER} | asdict(Schedule())
    with threadpool_limits(1):
        timing = {"threads": 1, "jobs_side_by_side": jobs}
        conditions = {"timing": timing, "solver_defaults": defaults, "machine": machine()}
    one_at_a_time = Lock()

    def run(name: str) -> str:
        """Run and save one job. Return its error, or "" if it succeeds."""
        try:
            files, entry = _run_job(name, quick, rules, settings)
        except NotebookError as error:
            return f"{name}: {error}"
        with one_at_a_time:
            _save_job(name, files, entry | conditions, folder)
        return ""

    with ThreadPoolExecutor(jobs) as threads:  # threads are enough, because each only waits for papermill
        failures = [error for error in tqdm(threads.map(run, names), total=len(names), unit="job") if error]
    if failures:
        raise NotebookError("\n".join(failures))
    if any(name.startswith("table") for name in names):
        _draw_overview(folder)
    return folder


def check(
    out: Path,
    quick: bool = False,
    only: Sequence[str] = (),
    rules: Sequence[str] = (),
    jobs: int | None = None,
    settings: Mapping[str, Any] | None = None,
) -> list[str]:
    """Run `reproduce` in a temporary folder, and compare its results with the stored ones, which are kept.

    The arguments are those of `reproduce`. The stored results are read from the folder in which it would
    save.

    Returns:
        A line of text for each difference.

    Raises:
        ValueError: If there are no stored results, or an argument is invalid.
        NotebookError: If a notebook fails.
    """
    stored = _folder(out, quick, rules, settings) / "results"
    if not any(stored.glob("*.csv")):
        raise ValueError(f"{stored} holds no results to check")
    with TemporaryDirectory() as scratch:
        fresh = reproduce(Path(scratch), quick, only, rules, jobs=jobs, settings=settings)
        return list(differences(stored, fresh / "results"))


def _select_jobs(only: Sequence[str], rules: Sequence[str], settings: Mapping[str, Any]) -> list[str]:
    """Validate the arguments, and return the names of the jobs to run, with the longest jobs first."""
    for rule in rules:
        parse_rule(rule)
    allowed = [name for name in JOBS if name.startswith("table") or not settings]
    for name in only:
        if name not in allowed:
            wanted = f"a job that takes {', '.join(settings)}" if settings else "the name of a job"
            raise ValueError(f"{name!r} is not {wanted}: choose from {', '.join(allowed)}")
    if "data" in settings and len(set(only)) != 1:
        raise ValueError("data replaces the example of one table: name that table, as in --only table_2")
    return [name for name in dict.fromkeys([*LONGEST_JOBS, *JOBS]) if name in (only or allowed)]


def _folder(out: Path, quick: bool, rules: Sequence[str], settings: Mapping[str, Any] | None) -> Path:
    """`out`, or a subfolder if a quick or customised run would overwrite the full results there."""
    folder = out / "custom" if settings else out
    return destination(folder, quick) if quick or rules else folder


def _require_ours(out: Path, is_subfolder: bool) -> None:
    """Raise a ValueError if `out`/results holds the user's own files, which a run might replace.

    The subfolder `custom` may hold files without a record, since the notebooks save there too.
    """
    results, page = out / "results", out / "results" / "README.md"
    has_record = any("notebook" in entry for entry in read_record(out).values())
    is_unrecorded = not has_record and any(results.glob("run.json" if is_subfolder else "[!.]*"))
    if is_unrecorded or (page.exists() and not page.read_bytes().startswith("# Tables I–V".encode())):
        raise ValueError(
            f"{results} holds files that qpmf reproduce did not write: choose a folder with --out"
        )


def _run_job(
    name: str, quick: bool, rules: Sequence[str], settings: Mapping[str, Any]
) -> tuple[Files, dict[str, Any]]:
    """Run a job in a temporary folder, and return its files and its entry for run.json."""
    job, is_custom = JOBS[name], bool(rules or settings)
    notebook = FOLDER / f"{job.notebook}.ipynb"
    parameters = (job.quick if quick else job.full) | dict(settings)
    if rules and "rules" in papermill.inspect_notebook(escape_braces(notebook)):
        parameters["rules"] = list(rules)
    # The notebooks' claims describe the default runs, so a failed claim is an error only in those.
    variables = ONE_THREAD | {"LOKY_MAX_CPU_COUNT": "1"} | ({} if is_custom else STRICT)

    started = perf_counter()
    with TemporaryDirectory() as staging:
        execute(notebook, parameters | {"out": staging}, variables)
        files = {
            path.relative_to(staging).as_posix(): path.read_bytes() for path in Path(staging).glob("*/*")
        }
    return files, {
        "notebook": notebook.name,
        "quick": quick,
        "custom": is_custom,
        "files": sorted(files),
        "seconds": round(perf_counter() - started, 1),
        "parameters": parameters,
    }


def _save_job(name: str, files: Files, entry: dict[str, Any], out: Path) -> None:
    """Replace a job's files, its entry in run.json and the page of tables, while other runs wait."""
    with ExitStack() as stack:
        with suppress(OSError, NotImplementedError):  # some network drives cannot lock a file
            stack.enter_context(FileLock(out / "results" / ".lock", timeout=LOCK_TIMEOUT))
        record = read_record(out) | {name: entry}
        in_order = {job: record[job] for job in JOBS if job in record} | record
        text = json.dumps({"format": 1, "jobs": in_order}, indent=1) + "\n"
        save_files({**files, "results/run.json": text}, Chosen(out))
        if name.startswith("table"):
            save_files({"results/README.md": tables.page(out / "results")}, Chosen(out))


def _draw_overview(out: Path) -> None:
    """Draw the figure that summarises Tables II–V. No single job can, since each has only its own table."""
    stored = tables.stored(out / "results").items()
    large = {number: table for number, table in stored if number > 1 and table["rule"].isin(LABELS).any()}
    if len(large) == 4:
        with matplotlib.style.context("default"):
            save_files({"figures/overview.png": picture(overview_figure(large))}, Chosen(out))


def machine() -> dict[str, Any]:
    """Describe this computer and its software, for storing beside a measurement."""
    cpuinfo = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", cpuinfo.read_text("utf-8")) if cpuinfo.exists() else None
    pools = [pool for pool in threadpool_info() if pool["user_api"] == "blas"]
    blas = [f"{pool['internal_api']} {pool['version']}, {pool['num_threads']} threads" for pool in pools]
    packages = {}
    for name in sorted(PACKAGES.split()):
        with suppress(PackageNotFoundError, KeyError):  # a half-removed package has no version
            packages[name] = version(name)
    return {
        "python": platform.python_version(),
        "system": f"{platform.system()} {platform.machine()}",
        "cpu": model[1] if model else platform.processor(),
        "cores": os.cpu_count(),
        # threadpoolctl does not see Apple's Accelerate, but NumPy names it.
        "blas": sorted(blas) or [np.show_config(mode="dicts")["Build Dependencies"]["blas"]["name"]],
        "packages": packages,
        "commit": commit(PACKAGE.parent),
    }


def commit(root: Path) -> str | None:
    """The Git commit of the checkout at `root`, with ", edited" if its code or notebooks differ from that."""
    git = ["git", "-C", str(root)]
    with suppress(OSError, subprocess.CalledProcessError):
        if (root / ".git").exists():  # a virtual environment may lie within some other project's checkout
            is_edited = subprocess.check_output(
                [*git, "diff", "--name-only", "HEAD", "--", "qpmf", "notebooks"]
            )
            head = subprocess.check_output([*git, "rev-parse", "HEAD"], text=True).strip()
            return f"{head}, edited" if is_edited else head
    return None


def differences(stored: Path, fresh: Path) -> Iterator[str]:
    """Yield a line of text for each difference between two results folders. Times are never compared.

    Each CSV file in `fresh` is compared with the file of the same name in `stored`. Then the Markdown and
    LaTeX tables in `stored` are checked against the CSV files beside them.
    """
    for path in sorted(fresh.glob("*.csv")):
        try:
            yield from (f"{path.name}: {text}" for text in _table_differences(stored / path.name, path))
        except (OSError, ValueError) as error:
            yield f"{path.name}: cannot be read ({error})"
    try:
        pages: dict[str, Any] = {"README.md": tables.page(stored)} if (fresh / "README.md").exists() else {}
        for number in tables.stored(fresh):
            pages |= tables.files(number, tables.stored(stored)[number])
        for name, text in pages.items():
            if _results_in((stored / Path(name).name).read_text("utf-8")) != _results_in(text):
                yield f"{Path(name).name}: does not agree with the stored CSV files"
    except (OSError, ValueError, KeyError, TypeError) as error:
        yield f"the pages cannot be compared with the CSV files ({error!r})"


def _results_in(page: str) -> list[list[str]]:
    """The numbers and words of each row and verdict, sorted, so that the layout of a page does not count."""
    return sorted(sorted(re.findall(r"[\w.]+", result)) for result in RESULT.findall(page))


def _table_differences(stored: Path, fresh: Path) -> Iterator[str]:
    old, new = pd.read_csv(stored), pd.read_csv(fresh)
    if list(old) != list(new) or len(old) != len(new):
        yield f"stored has {len(old)} rows of {', '.join(old)}; fresh has {len(new)} rows of {', '.join(new)}"
        return
    # Rounding decides when a failed run stops, and at what value, so its measurements are not compared.
    not_optimal = (new[[name for name in new if name.endswith("status")]] != "optimal").any(axis=1)
    for name in (name for name in new if not UNCHECKED_COLUMNS.match(name)):
        if new[name].dtype.kind in "if" and old[name].dtype.kind in "if":
            rtol, atol = next(
                v for key, v in TOLERANCES.items() if re.fullmatch(key, f"{fresh.stem}: {name}")
            )
            same = np.isclose(old[name], new[name], rtol, atol, equal_nan=True)
            same |= not_optimal.to_numpy() & (name not in ("m", "n") and not name.startswith("printed"))
        else:
            same = old[name].fillna("").astype(str) == new[name].fillna("").astype(str)
        for row in np.flatnonzero(~same):
            yield f"line {row + 2}, {name}: stored {old[name][row]}, fresh {new[name][row]}"
