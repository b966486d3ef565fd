"""How near the iteration counts of a reading come to the printed ones."""

import numpy as np
import pandas as pd

from qpmf.study.printed import printed_results
from qpmf.study.tables import EXAMPLE_OF


def printed_counts() -> pd.DataFrame:
    """A row for each example and size of Tables II–V, with the columns `printed_MF` and `printed_LS`."""
    figures = printed_results().query("table > 1")
    figures = figures.assign(example=figures["table"].map(EXAMPLE_OF))
    counts = figures.pivot(index=["example", "m"], columns="rule", values="printed_iterations")
    return counts[["MF", "LS"]].add_prefix("printed_").reset_index()


def beside_printed(results: pd.DataFrame) -> pd.DataFrame:
    """The rows of `run_reading` whose size is a printed one, with the printed counts."""
    return results.merge(printed_counts(), on=["example", "m"])


def misfit(rows: pd.DataFrame, by: str | list[str]) -> pd.Series:
    """For each group of rows, the typical factor between its counts and the printed ones, smallest first.

    The factor is exp of the root mean square of ln(count / printed count), over both rules.
    A perfect fit gives 1.
    """
    squares = sum(np.log(rows[rule].clip(lower=1) / rows[f"printed_{rule}"]) ** 2 for rule in ("MF", "LS"))
    mean_squares = rows.assign(square=squares / 2).groupby(by)["square"].mean()
    return np.exp(np.sqrt(mean_squares)).rename("misfit").sort_values(kind="stable")
