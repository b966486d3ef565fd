"""Count the usable cores, and describe the software and hardware on which a measurement was made."""

import json
import math
import os
import platform
import re
import subprocess
from contextlib import suppress
from importlib.metadata import PackageNotFoundError, distribution, version
from pathlib import Path
from typing import Any

import numpy as np
import scipy.linalg  # noqa: F401  (loads the BLAS libraries that are reported)
from threadpoolctl import threadpool_info

PACKAGES = [
    "qpmf",
    "numpy",
    "scipy",
    "qdldl",
    "py-mkl-pardiso",
    "pandas",
    "matplotlib",
    "sympy",
    "mpmath",
    "papermill",
    "piqp",
    "clarabel",
    "osqp",
    "daqp",
]

# Environment variables that limit BLAS to one thread. More threads speed these solves up very little, and
# make them several times slower when anything else is running.
# The last variable is for Apple's Accelerate, which threadpoolctl cannot limit.
ONE_THREAD = dict.fromkeys(
    ["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"], "1"
)
CPU_QUOTA = Path("/sys/fs/cgroup/cpu.max")  # holds a container's CPU time per period, and the period


def usable_cores() -> int:
    """Count the cores that this process may use. A cluster's scheduler or a container may grant only some."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    with suppress(OSError, ValueError):  # there is no container, or its quota is "max"
        quota, period = map(int, CPU_QUOTA.read_bytes().split())
        cores = min(cores, math.ceil(quota / period))
    return cores


def machine() -> dict[str, Any]:
    """Describe this computer and its software, for storing beside a measurement.

    Returns:
        A dictionary with the keys "python", "system", "cpu", "cores", "blas", "packages" (their versions) and
        "commit" (that of qpmf).
    """
    cpuinfo = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", cpuinfo.read_text("utf-8")) if cpuinfo.exists() else None
    return {
        "python": platform.python_version(),
        "system": f"{platform.system()} {platform.machine()}",
        "cpu": model[1] if model else platform.processor(),
        "cores": os.cpu_count(),
        "blas": _blas(),
        "packages": _versions(),
        "commit": commit(Path(__file__).parents[2]),
    }


def _blas() -> list[str]:
    """List the loaded BLAS libraries. threadpoolctl does not see Apple's Accelerate, but NumPy names it."""
    pools = [pool for pool in threadpool_info() if pool["user_api"] == "blas"]
    if not pools:
        return [np.show_config(mode="dicts")["Build Dependencies"]["blas"]["name"]]
    return sorted(
        f"{pool['internal_api']} {pool['version']}, {pool['num_threads']} threads" for pool in pools
    )


def commit(root: Path) -> str | None:
    """Return the Git commit of the checkout at `root`, or else the one that pip installed from, or None.

    ", edited" is appended if the checkout's code or notebooks have uncommitted changes.
    """
    with suppress(OSError, subprocess.CalledProcessError):
        if (root / ".git").exists():  # a virtual environment may lie within some other project's checkout
            is_edited = _git(root, "status", "--porcelain", "--untracked-files=no", "qpmf", "notebooks")
            return _git(root, "rev-parse", "HEAD") + (", edited" if is_edited else "")
    with suppress(PackageNotFoundError, KeyError):
        return json.loads(distribution("qpmf").read_text("direct_url.json") or "{}")["vcs_info"]["commit_id"]
    return None


def _git(root: Path, *arguments: str) -> str:
    done = subprocess.run(["git", "-C", root, *arguments], capture_output=True, text=True, check=True)
    return done.stdout.strip()


def _versions() -> dict[str, str]:
    found = {}
    for name in sorted(PACKAGES):
        with suppress(PackageNotFoundError, KeyError):  # a half-removed package has no version
            found[name] = version(name)
    return {name: number for name, number in found.items() if number}
