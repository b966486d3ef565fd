"""Compare stored results with fresh ones, for `qpmf reproduce --check`. Times are never compared."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from qpmf.study import report

UNCHECKED_COLUMNS = re.compile(r"(?!printed).*(seconds|time_ratio|gap|error)$")
# Matches a row of a table, or a verdict. The prose around them is not compared: it varies between releases.
RESULT_LINE = re.compile(r"(?m)^(?:\| \S*[(\d]|.* & |\*\*Verdict).*")
# Kept only for released programs, whose results lack these columns.
NEWER_COLUMNS = ["priced_ratio", "relative_error", "iterations, r ÷ 100"]
# Relative and absolute tolerances. A column uses the first entry whose pattern matches "file: column".
TOLERANCES = {
    r".*: (printed.*|m|n|seed)": (0, 0),
    r".*: objective": (1e-6, 1e-9),
    r"table_\d: iterations.*": (0, 0),
    # When long steps jam against the boundary, rounding decides which constraint stops a step, and so it
    # changes the rest of that run.
    r"(jam|first_r.*|step_length|.*settings): (iterations|LS|sharp)": (0.1, 1),
    r"(jam_shorter|raised_r.*): .*iterations": (0.1, 1),
    r"(jam|first_r_best): .* over .*": (0.1, 0.11),  # rounded to tenths
    # On the central path θ is only rounding error, so a line search may backtrack to its shortest step.
    r"nonlinear: evaluations": (0.1, 300),
    r"nonlinear_summary: evaluations": (0.1, 50),
    # Rounding may change the outcome of a test for centring or for stopping, and so change a count.
    r".*: (iterations.*|MF|LS|fewest_MF|MF_wins|held at|of iterates)": (0.03, 1),
    r".*": (0.05, 0.02),  # evaluations, and what is computed from counts
}


def differences(stored: Path, fresh: Path) -> Iterator[str]:
    """Yield a line of text for each difference between two results folders.

    Each CSV file in `fresh` is compared with the file of the same name in `stored`. Then the Markdown and
    LaTeX tables in `stored` are checked against the CSV files beside them.
    """
    for path in sorted(fresh.glob("*.csv")):
        try:
            yield from (f"{path.name}: {text}" for text in _table_differences(stored / path.name, path))
        except (OSError, ValueError) as error:
            yield f"{path.name}: cannot be read ({getattr(error, 'strerror', None) or error})"
    try:
        tables = {
            n: table for n, table in report.stored(stored).items() if (fresh / f"table_{n}.csv").exists()
        }
        # Kept only for released programs, whose pages have other layouts. A format is compared only if
        # the stored LaTeX shows that it has the current layout.
        latex = "".join((stored / f"table_{n}.tex").read_text(encoding="utf-8") for n in tables)
        forms = [form for form, sign in (("md", "\\label"), ("tex", "table*")) if sign in latex]
        pages = {f"table_{n}.{form}": report.as_text(n, tables[n], form) for n in tables for form in forms}
        pages |= {"README.md": report.page(stored)} if forms else {}
        for name, text in pages.items():
            if RESULT_LINE.findall((stored / name).read_text(encoding="utf-8")) != RESULT_LINE.findall(text):
                yield f"{name}: does not agree with the stored CSV files"
    except (OSError, ValueError, KeyError, TypeError) as error:
        yield f"the pages cannot be compared with the CSV files ({error})"


def _table_differences(stored: Path, fresh: Path) -> Iterator[str]:
    old, new = pd.read_csv(stored), pd.read_csv(fresh)
    new = new.drop(columns=[name for name in NEWER_COLUMNS if name in new and name not in old])
    if list(old) != list(new) or len(old) != len(new):
        yield f"stored has {len(old)} rows of {', '.join(old)}; fresh has {len(new)} rows of {', '.join(new)}"
        return
    # Rounding decides when a failed run stops, and at what value, so its measurements are not compared.
    not_optimal = (new[[name for name in new if name.endswith("status")]] != "optimal").any(axis=1)
    for name in new:
        if UNCHECKED_COLUMNS.match(name):
            continue
        if new[name].dtype.kind in "if" and old[name].dtype.kind in "if":
            rtol, atol = next(
                v for key, v in TOLERANCES.items() if re.fullmatch(key, f"{fresh.stem}: {name}")
            )
            same = np.isclose(old[name], new[name], rtol, atol, equal_nan=True)
            same |= not_optimal.to_numpy() & (name not in ("m", "n") and not name.startswith("printed"))
        else:
            same = old[name].fillna("").astype(str) == new[name].fillna("").astype(str)
        for row in np.flatnonzero(~same):
            yield f"line {row + 2}, {name}: stored {old[name][row]}, fresh {new[name][row]}"
