"""`qpmf reproduce`: run the replication's notebooks, and keep what each one writes."""

from ast import literal_eval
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
from qpmf.solver import solve
from qpmf.solver.barrier import Schedule
from qpmf.study import parameters as check_parameter
from qpmf.study.machine import ONE_THREAD, machine, usable_cores
from qpmf.study.notebooks import FOLDER, STRICT, NotebookError, declared_parameters, execute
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
from qpmf.study.reproduce.jobs import JOBS, LONGEST
from qpmf.study.reproduce.pool import side_by_side
from qpmf.study.style import LABELS

MAX_USEFUL_JOBS = len(LONGEST)  # with more, the run still waits for its longest notebook


def reproduce(
    out: Path,
    quick: bool = False,
    only: Sequence[str] = (),
    rules: Sequence[str] = (),
    overwrite: bool = False,
    jobs: int | None = None,
    settings: Mapping[str, Any] | None = None,
) -> Path:
    """Write `out`/results and `out`/figures, and return the folder used. `jobs` notebooks run at a time.

    Unless `overwrite`, full results are spared: a quick run then goes to `out`/quick, and one with other
    `rules` to `out`/custom. A notebook's files replace the old ones only when it has run to its end, so a
    failure or an interruption keeps every finished table.

    `settings` are parameters of notebook 4, such as `r0` or `next_r`. With them only tables are run, and
    are saved in `out`/custom unless `overwrite`.
    """
    settings = settings or {}
    names = _chosen(only, rules, settings)
    jobs = min(_how_many(jobs), len(names))
    sparing = (lambda out: out) if overwrite else partial(_sparing, quick=quick, custom=bool(rules))
    out = sparing(expanded(out) / "custom" if settings and not overwrite else expanded(out))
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
            entry = _run(name, quick, rules, settings, Path(staging), stop) | conditions
            with locked(out):  # another run may have written here since this one began
                _publish(name, entry, Path(staging), sparing(out))

    side_by_side(run, names, jobs)
    if any(name.startswith("table") for name in names):
        with locked(out):
            _draw_overview(sparing(out))
    return sparing(out)


def check(
    out: Path,
    quick: bool = False,
    only: Sequence[str] = (),
    rules: Sequence[str] = (),
    jobs: int | None = None,
    settings: Mapping[str, Any] | None = None,
) -> list[str]:
    """How the results that the same `reproduce` stored differ from fresh ones. Nothing there is changed."""
    _chosen(only, rules, settings or {})
    folder = _sparing(expanded(out) / "custom" if settings else expanded(out), quick, bool(rules)) / "results"
    if not any(folder.glob("*.csv")):
        raise ValueError(f"{folder} holds no results to check")
    with TemporaryDirectory() as scratch:
        fresh = reproduce(Path(scratch), quick, only, rules, jobs=jobs, settings=settings)
        return list(differences(folder, fresh / "results"))


def _how_many(jobs: int | None) -> int:
    if jobs is None:
        return min(usable_cores(), MAX_USEFUL_JOBS)
    if jobs < 1:
        raise ValueError(f"jobs must be at least 1, but is {jobs}")
    return jobs


def _chosen(only: Sequence[str], rules: Sequence[str], settings: Mapping[str, Any]) -> list[str]:
    for name in only:
        if name not in JOBS:
            raise ValueError(f"{name!r} is nothing that can be reproduced: choose from {', '.join(JOBS)}")
    for rule in rules:
        parse_rule(rule)
    if settings:
        only = only or [name for name in JOBS if name.startswith("table")]
        _check_settings(settings, only)
    return [name for name in dict.fromkeys([*LONGEST, *JOBS]) if name in (only or JOBS)]


def _check_settings(settings: Mapping[str, Any], names: Sequence[str]) -> None:
    """Refuse now what each table's notebook would refuse after its kernel had started."""
    if others := [name for name in names if not name.startswith("table")]:
        raise ValueError(f"only the tables take {', '.join(settings)}, and {others[0]} is not one of them")
    if "data" in settings and len(set(names)) > 1:
        raise ValueError("data replaces the example of one table: name that table, as in --only table_2")
    given = _defaults(FOLDER / "04_tables.ipynb") | dict(settings)
    check_parameter.schedule(given["r0"], given["reduction"], given["centring"])
    for name in ("atol", "rtol"):
        check_parameter.non_negative(name, given[name])
    for name in ("start", "next_r", "data"):
        check_parameter.function(name, given[name])


def _sparing(out: Path, quick: bool, custom: bool) -> Path:
    return destination(out, quick) if quick or custom else out


def _run(
    name: str, quick: bool, rules: Sequence[str], settings: Mapping[str, Any], staging: Path, stop: Event
) -> dict[str, Any]:
    """Run a job into `staging`, and return what the record says of it."""
    job = JOBS[name]
    notebook = FOLDER / f"{job.notebook}.ipynb"
    defaults, parameters = _defaults(notebook), (job.quick if quick else job.full) | dict(settings)
    if rules and "rules" in defaults:
        parameters = parameters | {"rules": list(rules)}
    is_custom = bool(rules or settings)
    environment = ONE_THREAD if is_custom else ONE_THREAD | STRICT  # our claims are about our own runs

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


def _publish(name: str, entry: dict[str, Any], staging: Path, out: Path) -> None:
    """Replace a job's files, its entry in the record and the page of tables, all together."""
    files: dict[Path, str | bytes] = {out / file: (staging / file).read_bytes() for file in entry["files"]}
    record = read_record(out) | {name: entry}
    in_order = {job: record[job] for job in JOBS if job in record} | record
    files[out / "results" / "run.json"] = record_text(in_order)
    if name.startswith("table"):
        files[out / "results" / "README.md"] = page(out / "results", staging / "results")
    write_together(files)


def _draw_overview(out: Path) -> None:
    """One figure of Tables II–V. No job can draw it, since each has only its own table."""
    tables = stored(out / "results")
    if {2, 3, 4, 5} <= set(tables) and all(tables[n]["rule"].isin(LABELS).any() for n in (2, 3, 4, 5)):
        with matplotlib.style.context("default"):
            picture = png(overview_figure(tables), dpi=120)
        write_together({out / "figures" / "overview.png": picture})


def _defaults(notebook: Path) -> dict[str, Any]:
    declared = declared_parameters(notebook)
    return {name: literal_eval(entry["default"]) for name, entry in declared.items() if name != "out"}


def _solver_defaults() -> dict[str, Any]:
    options = signature(solve).parameters
    return {name: options[name].default for name in ("atol", "rtol", "max_iter")} | asdict(Schedule())
