"""`qpmf reproduce`: run the replication's notebooks, and keep what each one writes."""

from ast import literal_eval
from collections.abc import Sequence
from dataclasses import asdict
from inspect import signature
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter
from typing import Any, NamedTuple

from tqdm import tqdm

from qpmf.atomic import replacing, write_text
from qpmf.rules import written_rule
from qpmf.solver import solve
from qpmf.solver.barrier import Schedule
from qpmf.study.machine import machine
from qpmf.study.notebooks import FOLDER, declared_parameters, execute
from qpmf.study.record import (
    holds_full_results,
    holds_large_tables,
    read_record,
    require_writable_folders,
    write_record,
)
from qpmf.study.report import page
from qpmf.study.reproduce.differences import differences

PRINTED_SIZES = [300, 400, 600, 1000, 1500]


class Job(NamedTuple):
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
    "best_chance": Job(
        "06_best_chance",
        {"examples": ["4.1", "4.2", "4.3", "4.4"], "m": 300, "more_sizes": [30]},
        {"m": 10},
    ),
    "example_4_4": Job(
        "07_example_4_4",
        {"sizes": [2, 3, 4, 5, 6, 7, 8, 10, 12, 15, 20], "large_sizes": PRINTED_SIZES},
        {"sizes": [2, 4, 10]},
    ),
    "explorer": Job("08_explorer", {}, {}),
    "nonlinear": Job("11_beyond_quadratic", {"sizes": [25, 50, 100, 200], "seeds": 3}, {"seeds": 1}),
}


def reproduce(
    out: Path,
    quick: bool = False,
    only: Sequence[str] = (),
    rules: Sequence[str] = (),
    overwrite: bool = False,
) -> Path:
    """Write `out`/results and `out`/figures, and return the folder used.

    Unless `overwrite`, full results are spared: a quick run then goes to `out`/quick, and one with other
    `rules` to `out`/custom. A notebook's files replace the old ones only when it has run to its end, so a
    failure or an interruption keeps every finished table.
    """
    jobs = _chosen(only, rules)
    out = out if overwrite else _sparing(out, quick, bool(rules))
    require_writable_folders(out)
    record, environment = read_record(out), machine()
    with tqdm(jobs, unit="notebook", bar_format="{desc:18}{bar:24} {n}/{total} [{elapsed}]") as progress:
        for name in progress:
            progress.set_description_str(name)
            notebook, started = FOLDER / f"{JOBS[name].notebook}.ipynb", perf_counter()
            defaults, parameters = _defaults(notebook), JOBS[name].quick if quick else JOBS[name].full
            if rules and "rules" in defaults:
                parameters = parameters | {"rules": list(rules)}
            record[name] = {
                "notebook": notebook.name,
                "quick": quick,
                "custom": bool(rules),
                "files": _run(notebook, parameters, out),
                "seconds": round(perf_counter() - started, 1),
                "parameters": defaults | parameters,
                "solver_defaults": _solver_defaults(),
                "machine": environment,
            }
            write_record(out, record)
            if name.startswith("table"):
                write_text(out / "results" / "README.md", page(out / "results"))
    return out


def check(out: Path, quick: bool = False, only: Sequence[str] = (), rules: Sequence[str] = ()) -> list[str]:
    """How the results that the same `reproduce` stored differ from fresh ones. Nothing there is changed."""
    _chosen(only, rules)
    stored = _sparing(out, quick, bool(rules)) / "results"
    if not any(stored.glob("*.csv")):
        raise ValueError(f"{stored} holds no results to check")
    with TemporaryDirectory() as scratch:
        return list(differences(stored, reproduce(Path(scratch), quick, only, rules) / "results"))


def _chosen(only: Sequence[str], rules: Sequence[str]) -> list[str]:
    for name in only:
        if name not in JOBS:
            raise ValueError(f"{name!r} is nothing that can be reproduced: choose from {', '.join(JOBS)}")
    for rule in rules:
        written_rule(rule)
    return [name for name in JOBS if name in only or not only]


def _sparing(out: Path, quick: bool, custom: bool) -> Path:
    while (quick and holds_large_tables(out)) or ((quick or custom) and holds_full_results(out)):
        out = out / ("quick" if quick else "custom")
    return out


def _run(notebook: Path, parameters: dict[str, Any], out: Path) -> list[str]:
    with TemporaryDirectory() as staging:
        execute(notebook, parameters | {"out": staging})
        files = sorted(path.relative_to(staging) for path in Path(staging).glob("*/*"))
        for name in files:
            with replacing(out / name) as file:
                file.write(Path(staging, name).read_bytes())
    return [name.as_posix() for name in files]


def _defaults(notebook: Path) -> dict[str, Any]:
    declared = declared_parameters(notebook)
    return {name: literal_eval(entry["default"]) for name, entry in declared.items() if name != "out"}


def _solver_defaults() -> dict[str, Any]:
    options = signature(solve).parameters
    return {name: options[name].default for name in ("atol", "rtol", "max_iter")} | asdict(Schedule())
