"""Refuse work that would not fit in memory, before it starts."""

import math
from contextlib import suppress
from functools import cache
from pathlib import Path

import psutil


@cache
def memory_size() -> float:
    """The bytes of memory that the machine, the container and `ulimit` allow; infinite if none is known."""
    limits = [math.inf]
    with suppress(OSError):  # a sandbox may hide /proc
        limits.append(psutil.virtual_memory().total)
    with suppress(ValueError, OSError):
        limits.append(float(Path("/sys/fs/cgroup/memory.max").read_bytes()))
    with suppress(ImportError):
        import resource

        limits += [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    return min(limit for limit in limits if limit > 0)


def require_memory(what: str, numbers: float) -> None:
    """Raise a ValueError that names `what` if memory cannot hold this many float64 `numbers`."""
    if 8 * numbers > memory_size():
        raise ValueError(
            f"{what} is too large for memory: it needs about {8 * numbers / 1e9:,.1f} GB, "
            f"and there are {memory_size() / 1e9:,.1f} GB"
        )
