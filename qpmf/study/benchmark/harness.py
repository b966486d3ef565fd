"""Run every solver on every case, keeping each result as it comes."""

import json
import sys
from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from contextlib import suppress
from functools import partial
from pathlib import Path

import pandas as pd
from tqdm import tqdm

from qpmf._internal.atomic import write_text
from qpmf._internal.paths import expanded
from qpmf.study.benchmark.solvers import Adapter, qpmf
from qpmf.study.benchmark.trial import Row, isolated_trial, trial
from qpmf.study.cases import Case
from qpmf.study.runs import Rules, named

KEY = ["group", "case", "solver", "atol", "rtol", "time_limit"]
COLUMNS = [*KEY, "n", "outcome", "iterations", "seconds", "cores", "megabytes"]


def rules_as_solvers(rules: Rules, method: str = "primal-dual") -> dict[str, Adapter]:
    """An adapter for qpmf with each step rule, so that `benchmark` can compare the rules."""
    return {name: partial(qpmf, method=method, step=rule) for name, rule in named(rules).items()}


def benchmark(
    cases: Iterable[Case],
    solvers: Mapping[str, Adapter],
    *,
    atol: float = 1e-9,
    rtol: float = 1e-8,
    time_limit: float = 100.0,
    journal: str | Path | None = None,
    executor: Executor | None = None,
) -> pd.DataFrame:
    """Run every solver on every case.

    Args:
        cases: The problems.
        solvers: A solver's adapter for each name: see `solvers.py`.
        atol: The absolute tolerance.
        rtol: The relative tolerance.
        time_limit: The seconds allowed for one solve.
        journal: A file to which each result is added. A result that it already holds is not measured again.
        executor: Without one, the runs are timed one after another, each in its own process. With one, they
            are spread over its workers. Then no times are recorded, and `time_limit` is not enforced.

    Returns:
        A row for each case and solver. Any `outcome` other than "solved" is a failure.

    Raises:
        ValueError: If `journal` holds anything but benchmark results.
    """
    limit = None if executor else time_limit
    jobs = {
        (c.group, c.name, name, atol, rtol, limit): (c, solver)
        for c in cases
        for name, solver in solvers.items()
    }
    rows = _read_journal(journal)
    missing = [key for key in jobs if key not in rows]
    if executor:  # its `map` cancels the queued trials if the wait for a result is interrupted
        to_run, adapters = [jobs[key][0] for key in missing], [jobs[key][1] for key in missing]
        trials = executor.map(partial(trial, atol=atol, rtol=rtol), to_run, adapters)
        results = (row | dict.fromkeys(("seconds", "cores", "megabytes")) for row in trials)
    else:
        results = (isolated_trial(*jobs[key], atol, rtol, time_limit) for key in missing)

    progress = tqdm(results, total=len(missing), delay=20, file=sys.stderr, unit="run")
    for row, key in zip(progress, missing, strict=True):
        rows[key] = dict(zip(KEY, key, strict=True)) | row
        if journal:
            write_text(journal, "".join(json.dumps(row) + "\n" for row in rows.values()))
    return pd.DataFrame([rows[key] for key in jobs], columns=COLUMNS)


def _read_journal(journal: str | Path | None) -> dict[tuple, Row]:
    if journal:
        with suppress(FileNotFoundError):
            try:
                rows = map(json.loads, expanded(journal).read_text("utf-8").splitlines())
                return {tuple(row[name] for name in KEY): row for row in rows}
            except (ValueError, KeyError, TypeError) as error:
                raise ValueError(f"{journal} is not a benchmark journal: name another file") from error
    return {}
