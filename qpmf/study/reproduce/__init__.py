"""The command `qpmf reproduce`: run the replication's notebooks, and save the files that each one writes."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from functools import partial
from inspect import signature
from pathlib import Path
from tempfile import TemporaryDirectory
from threading import Event
from time import perf_counter
from typing import Any

import matplotlib.style
from threadpoolctl import threadpool_limits

from qpmf._internal.atomic import write_together
from qpmf._internal.paths import expanded
from qpmf.rules import parse_rule
from qpmf.solver import Schedule, solve
from qpmf.study import parameters as check_parameter
from qpmf.study.machine import ONE_THREAD, machine, usable_cores
from qpmf.study.notebooks import FOLDER, STRICT, NotebookError, default_parameters, execute
from qpmf.study.output import png
from qpmf.study.plots import overview_figure
from qpmf.study.record import (
    destination,
    locked,
    read_record,
    record_text,
    require_replaceable_files,
    require_writable_folders,
)
from qpmf.study.report import page, stored
from qpmf.study.reproduce.differences import differences
from qpmf.study.reproduce.jobs import JOBS, LONGEST_JOBS
from qpmf.study.reproduce.pool import run_in_parallel
from qpmf.study.style import LABELS

MAX_USEFUL_JOBS = len(LONGEST_JOBS)  # with more, the run still waits for its longest notebook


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
        jobs: How many notebooks run at a time. The default is one for each core, up to `MAX_USEFUL_JOBS`.
        settings: Parameters of notebook 4, such as `r0` or `next_r`. If any are given, only the tables are
            run, and they are saved in `out`/custom.

    Returns:
        The folder that was written in.

    Raises:
        ValueError: If a job's name, a rule, a setting or `jobs` is invalid.
        OSError: If the results cannot be written.
        NotebookError: If a notebook fails.
    """
    settings = settings or {}
    names = _select_jobs(only, rules, settings)
    jobs = min(_parallel_jobs(jobs), len(names))
    safe_folder = partial(_safe_folder, quick=quick, custom=bool(rules), overwrite=overwrite)
    out = safe_folder(expanded(out) / "custom" if settings and not overwrite else expanded(out))
    require_writable_folders(out)
    require_replaceable_files(out, names)
    with threadpool_limits(1):
        conditions = {
            "timing": {"threads": 1, "jobs_side_by_side": jobs},
            "solver_defaults": _solver_defaults(),
            "machine": machine(),
        }

    def run(name: str, stop: Event) -> None:
        with TemporaryDirectory() as staging:
            entry = _run_job(name, quick, rules, settings, Path(staging), stop) | conditions
            with locked(out):  # another run may have written here since this one began
                _save_job(name, entry, Path(staging), safe_folder(out))

    run_in_parallel(run, names, jobs)
    if any(name.startswith("table") for name in names):
        with locked(out):
            _draw_overview(safe_folder(out))
    return safe_folder(out)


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
    _select_jobs(only, rules, settings or {})
    folder = (
        _safe_folder(expanded(out) / "custom" if settings else expanded(out), quick, bool(rules)) / "results"
    )
    if not any(folder.glob("*.csv")):
        raise ValueError(f"{folder} holds no results to check")
    with TemporaryDirectory() as scratch:
        fresh = reproduce(Path(scratch), quick, only, rules, jobs=jobs, settings=settings)
        return list(differences(folder, fresh / "results"))


def _parallel_jobs(jobs: int | None) -> int:
    if jobs is None:
        return min(usable_cores(), MAX_USEFUL_JOBS)
    if jobs < 1:
        raise ValueError(f"jobs must be at least 1, but is {jobs}")
    return jobs


def _select_jobs(only: Sequence[str], rules: Sequence[str], settings: Mapping[str, Any]) -> list[str]:
    """Validate the arguments, and return the names of the jobs to run, with the longest jobs first."""
    for name in only:
        if name not in JOBS:
            raise ValueError(f"{name!r} is not the name of a job: choose from {', '.join(JOBS)}")
    for rule in rules:
        parse_rule(rule)
    if settings:
        only = only or [name for name in JOBS if name.startswith("table")]
        _check_settings(settings, only)
    return [name for name in dict.fromkeys([*LONGEST_JOBS, *JOBS]) if name in (only or JOBS)]


def _check_settings(settings: Mapping[str, Any], names: Sequence[str]) -> None:
    """Reject invalid settings at once, without waiting for each table's notebook to start and reject them."""
    if others := [name for name in names if not name.startswith("table")]:
        raise ValueError(f"only the tables take {', '.join(settings)}, and {others[0]} is not one of them")
    if "data" in settings and len(set(names)) > 1:
        raise ValueError("data replaces the example of one table: name that table, as in --only table_2")
    given = default_parameters(FOLDER / "04_tables.ipynb") | dict(settings)
    check_parameter.schedule(given["r0"], given["reduction"], given["centring"])
    for name in ("atol", "rtol"):
        check_parameter.non_negative(name, given[name])
    for name in ("start", "next_r", "data"):
        check_parameter.function(name, given[name])


def _safe_folder(out: Path, quick: bool, custom: bool, overwrite: bool = False) -> Path:
    """Return `out`, or a subfolder if a quick or customised run would overwrite the full results there."""
    return destination(out, quick) if (quick or custom) and not overwrite else out


def _run_job(
    name: str, quick: bool, rules: Sequence[str], settings: Mapping[str, Any], staging: Path, stop: Event
) -> dict[str, Any]:
    """Run a job with `staging` as its output folder, and return its entry for run.json."""
    job = JOBS[name]
    notebook = FOLDER / f"{job.notebook}.ipynb"
    defaults, parameters = default_parameters(notebook), (job.quick if quick else job.full) | dict(settings)
    if rules and "rules" in defaults:
        parameters = parameters | {"rules": list(rules)}
    is_custom = bool(rules or settings)
    # The notebooks' claims describe the default runs, so a failed claim is an error only in those.
    environment = ONE_THREAD if is_custom else ONE_THREAD | STRICT

    started = perf_counter()
    try:
        execute(notebook, parameters | {"out": str(staging)}, environment, stop)
    except NotebookError as error:  # several jobs may share a notebook
        raise NotebookError(f"{name}: {error}") from None
    return {
        "notebook": notebook.name,
        "quick": quick,
        "custom": is_custom,
        "files": sorted(path.relative_to(staging).as_posix() for path in staging.glob("*/*")),
        "seconds": round(perf_counter() - started, 1),
        "parameters": defaults | parameters,
    }


def _save_job(name: str, entry: dict[str, Any], staging: Path, out: Path) -> None:
    """Replace a job's files, its entry in run.json and the page of tables, either all of them or none."""
    files: dict[Path, str | bytes] = {out / file: (staging / file).read_bytes() for file in entry["files"]}
    record = read_record(out) | {name: entry}
    in_order = {job: record[job] for job in JOBS if job in record} | record
    files[out / "results" / "run.json"] = record_text(in_order)
    if name.startswith("table"):
        files[out / "results" / "README.md"] = page(out / "results", staging / "results")
    write_together(files)


def _draw_overview(out: Path) -> None:
    """Draw the figure that summarises Tables II–V. No single job can, since each has only its own table."""
    tables = stored(out / "results")
    if {2, 3, 4, 5} <= set(tables) and all(tables[n]["rule"].isin(LABELS).any() for n in (2, 3, 4, 5)):
        with matplotlib.style.context("default"):
            picture = png(overview_figure(tables), dpi=120)
        write_together({out / "figures" / "overview.png": picture})


def _solver_defaults() -> dict[str, Any]:
    options = signature(solve).parameters
    return {name: options[name].default for name in ("atol", "rtol", "max_iter")} | asdict(Schedule())
