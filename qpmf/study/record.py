"""results/run.json: what made each result, and so which results a small run must not replace."""

import json
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from qpmf.atomic import require_writable
from qpmf.paths import expanded

RESULTS = Path(__file__).parents[2] / "results"  # the committed ones, which only a checkout has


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
    """Make other runs into this folder wait. Windows, and some network drives, cannot lock a folder."""
    if sys.platform == "win32":
        yield
        return
    import fcntl

    folder = os.open(out, os.O_RDONLY)
    try:
        with suppress(OSError):
            fcntl.flock(folder, fcntl.LOCK_EX)
        yield
    finally:
        os.close(folder)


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
