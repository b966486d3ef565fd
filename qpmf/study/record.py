"""results/run.json: what made each result, and so which results a small run must not replace."""

import json
import os
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from threading import Lock
from typing import Any

from filelock import FileLock

from qpmf._internal.atomic import require_writable
from qpmf._internal.paths import expanded

RESULTS = Path(__file__).parents[2] / "results"  # the committed ones, which only a checkout has
_THREAD_LOCK = Lock()


def read_record(out: Path) -> dict[str, dict[str, Any]]:
    """An entry for each job; none if the file is absent or damaged."""
    try:
        jobs = json.loads((out / "results" / "run.json").read_bytes())["jobs"]
        return {name: dict(entry) for name, entry in jobs.items()}
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        return {}


def record_text(jobs: dict[str, dict[str, Any]]) -> str:
    return json.dumps({"format": 1, "jobs": jobs}, indent=1) + "\n"


@contextmanager
def locked(out: Path) -> Iterator[None]:
    """Make the other jobs of this run wait, and other runs into this folder.

    Some network drives cannot lock a file. Only this run's own jobs wait then.
    """
    with _THREAD_LOCK, ExitStack() as stack:
        with suppress(OSError, NotImplementedError):
            stack.enter_context(FileLock(out / "results" / ".lock"))
        yield


class Overwritable(str):
    """The name of a folder whose full results the user has asked to replace."""


def destination(out: str | Path, quick: bool = False) -> Path:
    """Where a run may save, if it is not a full run of `qpmf reproduce` with our own settings.

    That is `out`, unless it holds full results. Then it is `out`/quick for a `quick` run, and `out`/custom
    for any other. This is the only place that decides it, and writers ask just before they write.
    """
    folder = expanded(out)
    if isinstance(out, Overwritable):
        return folder
    while _holds_full_results(folder) or (quick and _holds_large_tables(folder)):
        folder /= "quick" if quick else "custom"
    return folder


def _holds_full_results(out: Path) -> bool:
    return any(not (entry.get("quick") or entry.get("custom")) for entry in read_record(out).values())


def _holds_large_tables(out: Path) -> bool:
    """A table counts as large unless the record says that it is quick."""
    jobs = read_record(out)
    return any(not jobs.get(table.stem, {}).get("quick") for table in out.glob("results/table_*"))


def require_writable_folders(out: Path) -> None:
    for folder in ("results", "figures"):
        try:
            require_writable(out / folder / "any")
        except OSError as error:
            raise OSError(
                error.errno, f"{out / folder} cannot be written: {os.strerror(error.errno or 0)}"
            ) from None


def require_replaceable_files(out: Path, jobs: Iterable[str]) -> None:
    """Raise an OSError if a file that these jobs wrote last time is now read-only, or in use on Windows."""
    record = read_record(out)
    for job in jobs:
        for file in record.get(job, {}).get("files", []):
            if (out / file).is_file():
                require_writable(out / file)
