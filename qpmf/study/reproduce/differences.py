"""`qpmf reproduce --check`: what differs between stored results and fresh ones. Times are never compared."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from qpmf.study import report

UNCHECKED = re.compile(r"(?!printed).*(seconds|time_ratio|gap|error)$")
# A row or a verdict. The prose around them may be of any release.
FINDING = re.compile(r"(?m)^(?:\| \S*[(\d]|.* & |\*\*Verdict).*")
# Kept only for released programs, whose results lack these columns.
ADDED = ["priced_ratio", "relative_error", "iterations, r ÷ 100"]
MARGINS = {  # the first that matches "file: column", as relative and absolute margins
    r".*: (printed.*|m|n|seed)": (0, 0),
    r".*: objective": (1e-6, 1e-9),
    r"table_\d: iterations.*": (0, 0),
    # Which row a jammed step ends on is a matter of rounding, and so is the rest of that run.
    r"(jam|first_r.*|step_length|.*settings): (iterations|LS|sharp)": (0.1, 1),
    r"(jam_shorter|raised_r.*): .*iterations": (0.1, 1),
    r"(jam|first_r_best): .* over .*": (0.1, 0.11),  # rounded to tenths
    # A search at the centre meets only rounding error, and may backtrack to its shortest step.
    r"nonlinear: evaluations": (0.1, 300),
    r"nonlinear_summary: evaluations": (0.1, 50),
    r".*: (iterations.*|MF|LS|fewest_MF|MF_wins|held at|of iterates)": (0.03, 1),  # rounding may tip a test
    r".*": (0.05, 0.02),  # evaluations, and what is computed from counts
}


def differences(stored: Path, fresh: Path) -> Iterator[str]:
    """For two results folders: each table of `fresh` against its stored twin, then the stored pages."""
    for path in sorted(fresh.glob("*.csv")):
        try:
            yield from (f"{path.name}: {text}" for text in _in_table(stored / path.name, path))
        except (OSError, ValueError) as error:
            yield f"{path.name}: cannot be read ({getattr(error, 'strerror', None) or error})"
    try:
        tables = {
            n: table for n, table in report.stored(stored).items() if (fresh / f"table_{n}.csv").exists()
        }
        # Kept only for released programs, whose pages have other shapes. Their LaTeX tells them apart.
        latex = "".join((stored / f"table_{n}.tex").read_text(encoding="utf-8") for n in tables)
        forms = [form for form, sign in (("md", "\\label"), ("tex", "table*")) if sign in latex]
        pages = {f"table_{n}.{form}": report.as_text(n, tables[n], form) for n in tables for form in forms}
        pages |= {"README.md": report.page(stored)} if forms else {}
        for name, text in pages.items():
            if FINDING.findall((stored / name).read_text(encoding="utf-8")) != FINDING.findall(text):
                yield f"{name}: does not say what the stored CSV files say"
    except (OSError, ValueError, KeyError, TypeError) as error:
        yield f"the pages cannot be compared with the CSV files ({error})"


def _in_table(stored: Path, fresh: Path) -> Iterator[str]:
    old, new = pd.read_csv(stored), pd.read_csv(fresh)
    new = new.drop(columns=[name for name in ADDED if name in new and name not in old])
    if list(old) != list(new) or len(old) != len(new):
        yield "stored are {}, fresh are {}".format(*(f"{len(t)} rows of {', '.join(t)}" for t in (old, new)))
        return
    # Where a run gives up, and at what value, is a matter of rounding.
    gave_up = (new[[name for name in new if name.endswith("status")]] != "optimal").any(axis=1)
    for name in new:
        if UNCHECKED.match(name):
            continue
        if new[name].dtype.kind in "if" and old[name].dtype.kind in "if":
            rtol, atol = next(v for key, v in MARGINS.items() if re.fullmatch(key, f"{fresh.stem}: {name}"))
            same = np.isclose(old[name], new[name], rtol, atol, equal_nan=True)
            same |= gave_up.to_numpy() & (name not in ("m", "n") and not name.startswith("printed"))
        else:
            same = old[name].fillna("").astype(str) == new[name].fillna("").astype(str)
        for row in np.flatnonzero(~same):
            yield f"line {row + 2}, {name}: stored {old[name][row]}, fresh {new[name][row]}"
