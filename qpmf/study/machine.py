"""A record of the software and hardware behind a measurement."""

import os
import platform
import re
from contextlib import suppress
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

import scipy.linalg  # noqa: F401  (loads the BLAS libraries that are reported)
from threadpoolctl import threadpool_info

PACKAGES = ["qpmf", "numpy", "scipy", "qdldl", "py-mkl-pardiso", "pandas", "matplotlib", "sympy", "mpmath"]
PACKAGES += ["papermill", "piqp", "clarabel", "osqp", "daqp"]


def machine() -> dict[str, Any]:
    cpuinfo = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", cpuinfo.read_text("utf-8")) if cpuinfo.exists() else None
    pools = (pool for pool in threadpool_info() if pool["user_api"] == "blas")
    return {
        "python": platform.python_version(),
        "system": f"{platform.system()} {platform.machine()}",
        "cpu": model[1] if model else platform.processor(),
        "cores": os.cpu_count(),
        "blas": sorted(f"{p['internal_api']} {p['version']}, {p['num_threads']} threads" for p in pools),
        "packages": _versions(),
    }


def _versions() -> dict[str, str]:
    found = {}
    for name in sorted(PACKAGES):
        with suppress(PackageNotFoundError, KeyError):  # a half-removed package has no version
            found[name] = version(name)
    return {name: number for name, number in found.items() if number}
