"""Tables and figures from the rows that the harness returns."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from qpmf.study.runs import geometric_mean
from qpmf.study.style import line, panels, shared_legend, style

SHIFT = 10.0  # seconds, as is usual for the shifted geometric mean


def summary(runs: pd.DataFrame) -> pd.DataFrame:
    """Each solver's successes, and the shifted geometric mean of its times. A failure counts as the limit."""
    solved = runs["outcome"] == "solved"
    charged = runs.assign(solved=solved, charged=runs["seconds"].where(solved, runs["time_limit"]))
    return charged.groupby("solver", sort=False, as_index=False).agg(
        solved=("solved", "sum"),
        of=("solved", "size"),
        shifted_mean_seconds=("charged", lambda times: geometric_mean(times, SHIFT)),
        cpu_time_ratio=("cores", "mean"),
    )


def wide(runs: pd.DataFrame, column: str = "seconds") -> pd.DataFrame:
    """`column` with a row for each case and a column for each solver. A failure is NaN."""
    values = runs.assign(value=runs[column].where(runs["outcome"] == "solved").astype(float))
    table = values.pivot(index=["group", "case"], columns="solver", values="value")
    return table.loc[
        pd.MultiIndex.from_frame(runs[["group", "case"]].drop_duplicates()), runs["solver"].unique()
    ]


def relative_times(runs: pd.DataFrame, reference: str, slower_than: float = 0.0) -> pd.DataFrame:
    """Each solver's time over the reference's: the geometric mean over the cases that both solved."""
    times = wide(runs)
    times = times[times[reference] > slower_than]
    ratios = {name: (times[name] / times[reference]).dropna() for name in times if name != reference}
    rows = [
        (name, len(ratio), geometric_mean(ratio) if len(ratio) else np.nan) for name, ratio in ratios.items()
    ]
    return pd.DataFrame(rows, columns=["solver", "cases", "time_ratio"])


def profile_figure(sets: dict[str, pd.DataFrame], column: str = "seconds") -> Figure:
    """Dolan and Moré's profile of each set: the fraction of cases solved within a factor τ of the best."""
    figure, axes = panels(len(sets), rows=1 + (len(sets) > 2), width=4.6, sharey=True)
    for ax, (title, runs) in zip(axes, sets.items(), strict=True):
        costs = wide(runs, column).clip(lower=1 if column == "iterations" else 0)
        ratios = costs.div(costs.min(axis=1), axis=0)
        factors = np.geomspace(1, 1.5 * np.nanmax([2, *ratios.max()]), 400)
        for name in ratios:
            ax.semilogx(factors, (ratios[name].to_numpy() <= factors[:, None]).mean(axis=1), **line(name))
        ax.set(xlabel=f"τ: {column} over the best solver's", ylabel="fraction solved within τ")
        ax.set_ylim(0, 1.02)
        ax.set_title(title, parse_math=False)
    return shared_legend(figure, 3 if len(sets) == 1 else 6)


def scaling_figure(runs: pd.DataFrame, column: str) -> Figure:
    """`column` against the number of variables, a panel for each group. Failures are left out."""
    groups = runs.groupby("group", sort=False)
    figure, axes = panels(len(groups), rows=1 + (len(groups) > 4), width=3.5)
    for ax, (group, rows) in zip(axes, groups, strict=False):
        for name, solved in rows[rows["outcome"] == "solved"].groupby("solver", sort=False):
            ax.loglog(solved["n"], solved[column], markersize=4, **style(name))
        ax.xaxis.set_minor_formatter(NullFormatter())
        ax.set(title=group, xlabel="variables n", ylabel=column)
    return shared_legend(figure)
