"""The specification curve: the result of every reading, sorted, with the choices behind it marked beneath."""

from typing import Any

import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from qpmf.study.readings import CHOICES
from qpmf.study.readings.fit import printed_counts
from qpmf.study.style import plain_ticks, style

HEADINGS = {
    "first_trial": "first trial step of LS",
    "c2": "$c_2$ of LS",
    "lower_when": "reduce r when",
    "reduction": "multiply r by",
    "tolerance": "until m·r is below",
    "stop_when": "then stop when",
    "r0": "initial r, $r_0$",
    "slack": "starting slacks",
    "example": "example",
}
COLOURS = {"MF": style("MF")["color"], "tie": "0.4", "LS": style("LS")["color"]}


def specification_curve(results: pd.DataFrame) -> Figure:
    """Draw rows of `run_reading`. Those in which a rule missed the optimum are counted, but not drawn."""
    finished = results[results["winner"] != "neither"]
    curve = finished.assign(ratio=finished["MF"] / finished["LS"]).sort_values("ratio", kind="stable")
    curve = curve.reset_index(drop=True)

    figure, (top, bottom) = plt.subplots(
        2, figsize=(10, 11), sharex=True, height_ratios=[1, 2.6], layout="constrained"
    )
    _draw_ratios(top, curve)
    sizes = ", ".join(map(str, results["m"].unique()))
    top.set_title(f"Both rules reach the optimum in {len(curve)} of {len(results)} cases, at m = {sizes}")
    _draw_choices(bottom, curve, CHOICES | {"example": sorted(results["example"].unique())})
    bottom.set(xlabel="cases (a reading on an example), sorted by the ratio", xlim=(-1, len(curve)))
    return figure


def _draw_ratios(ax: Axes, curve: pd.DataFrame) -> None:
    for winner, label in (("MF", "MF takes fewer"), ("tie", "a tie"), ("LS", "LS takes fewer")):
        rows = curve[curve["winner"] == winner]
        ax.semilogy(rows["ratio"], ".", color=COLOURS[winner], label=f"{label} ({len(rows)})")
    printed = printed_counts().query("m == 300").eval("printed_MF / printed_LS")
    ax.axhspan(min(printed), max(printed), color="0.85", zorder=0, label="printed, at m = 300")
    ax.axhline(1, color="black", linewidth=0.8)
    plain_ticks(ax.yaxis)
    ax.set_ylabel("MF's iterations over LS's")
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(loc="upper left", frameon=False, markerscale=2)


def _draw_choices(ax: Axes, curve: pd.DataFrame, choices: dict[str, list[Any]]) -> None:
    """A line for each value of each choice, with a mark under every case that has it."""
    labels, wins, line = {}, [], 0
    for name, heading in HEADINGS.items():
        ax.text(
            0, line, f"{heading} ", transform=ax.get_yaxis_transform(), ha="right", va="center", weight="bold"
        )
        for value in choices[name]:
            line += 1
            rows = curve[curve[name].map(_text) == _text(value)]
            colours = rows["winner"].map(COLOURS).tolist()
            ax.vlines(rows.index, line - 0.35, line + 0.35, colors=colours, linewidth=0.9)
            ax.axhline(line, color="0.93", zorder=0)
            labels[line] = _text(value)
            wins.append(f"{(rows['winner'] == 'MF').sum()} of {len(rows)}")
        line += 1
    ax.set_yticks(list(labels), list(labels.values()))
    ax.set_ylim(line, -1)
    right = ax.secondary_yaxis("right")
    right.set_yticks(list(labels), wins)
    ax.text(1, 0, " MF wins", transform=ax.get_yaxis_transform(), va="center", weight="bold")
    for axes in (ax, right):
        axes.tick_params(axis="y", length=0)
        axes.spines[["top", "left", "right"]].set_visible(False)


def _text(value: Any) -> str:
    """A label that is the same for a value and for its text in a CSV file."""
    try:
        return f"{float(value):g}"
    except ValueError:
        return str(value)
