"""The jobs that `qpmf reproduce` runs, by the names that its option `--only` takes."""

from typing import Any, NamedTuple

PRINTED_SIZES = [300, 400, 600, 1000, 1500]


class Job(NamedTuple):
    """A notebook's name, with its parameters for a full run and for a quick run."""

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
    "what_is_left": Job("13_what_is_left", {"m": 300}, {"m": 30}),
}
# These start first, so that no core is left with a long job at the end.
LONGEST_JOBS = ["table_5", "best_chance", "table_2", "sharper_majorants", "nonlinear"]
