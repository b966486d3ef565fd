"""Read and lock results/run.json, the record of how each result was made, and choose where a run may save.

The record tells full results from those of a quick or customised run. That keeps a small run from overwriting
the full results. Throughout, `out` is the folder that contains results/ and figures/.
"""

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

RESULTS = Path(__file__).parents[2] / "results"  # the committed results, which only a checkout has
_THREAD_LOCK = Lock()


def read_record(out: Path) -> dict[str, dict[str, Any]]:
    """Return the record's entry for each job, by name. There are none if the file is absent or damaged."""
    try:
        jobs = json.loads((out / "results" / "run.json").read_bytes())["jobs"]
        return {name: dict(entry) for name, entry in jobs.items()}
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        return {}


def record_text(jobs: dict[str, dict[str, Any]]) -> str:
    """Return the contents of run.json for these entries."""
    return json.dumps({"format": 1, "jobs": jobs}, indent=1) + "\n"


@contextmanager
def locked(out: Path) -> Iterator[None]:
    """Lock the folder against the other jobs of this run, and against other runs.

    Some network drives cannot lock a file. On those, only this run's own jobs are made to wait.
    """
    with _THREAD_LOCK, ExitStack() as stack:
        with suppress(OSError, NotImplementedError):
            stack.enter_context(FileLock(out / "results" / ".lock"))
        yield


class Overwritable(str):
    """The name of a folder whose full results the user has asked to replace."""


def destination(out: str | Path, quick: bool = False) -> Path:
    """Choose the folder for any run other than a full `qpmf reproduce` with the default settings.

    This is the only function that makes the choice. Call it just before writing, because another run may have
    saved full results in the meantime.

    Args:
        out: The folder that the user asked for.
        quick: Whether this is a run of `qpmf reproduce --quick`.

    Returns:
        `out` itself if it holds no full results, or is an `Overwritable`. Otherwise `out`/quick for a quick
        run, and `out`/custom for any other. A quick run also avoids tables that the record does not mark as
        quick.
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
    """Return whether the folder has a table that the record does not mark as coming from a quick run."""
    jobs = read_record(out)
    return any(not jobs.get(table.stem, {}).get("quick") for table in out.glob("results/table_*"))


def require_writable_folders(out: Path) -> None:
    """Raise an OSError unless files can be written in `out`/results and `out`/figures."""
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
