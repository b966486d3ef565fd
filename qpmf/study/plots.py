"""The colours, markers and layout that all figures share, and the figures that several notebooks draw."""

from collections.abc import Mapping
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from qpmf.curves import curve_of, curve_value, kind_of
from qpmf.problem import Problem
from qpmf.ray import Ray
from qpmf.rules import ALIASES, STEP_RULES, checked_step
from qpmf.searches import exact_step
from qpmf.solution import Iterate
from qpmf.study import output
from qpmf.study.parameters import Rules, named
from qpmf.study.tables import CAPTIONS, baseline

THETA_C_LABEL = r"$\theta_C$, the paper's majorant"
# The colour and marker of each rule and solver. The colours are from the palettes of Okabe and Ito and of
# Tol, which colour-blind readers can tell apart.
STYLES = {
    "paper": ("#D55E00", "o"),
    "wolfe": ("#332288", "p"),
    "textbook": ("#0072B2", "s"),
    "wolfe90": ("#56B4E9", "v"),
    "damped": ("#44AA99", "P"),
    "sharp": ("#009E73", "D"),
    "moments": ("#CC79A7", "^"),
    "radau": ("#AA4499", "*"),
    "armijo": ("#88CCEE", "<"),
    "fibonacci": ("#DDCC77", "X"),
    "exact": ("#000000", "x"),
    "boundary": ("#999999", "<"),
    "majorant": ("#009E73", "D"),
    "two_rates": ("#332288", "s"),
    "interval": ("#CC79A7", "^"),
    "qpmf": ("#009E73", "D"),
    "qpmf, qdldl only": ("#999999", "d"),
    "PIQP": ("#0072B2", "s"),
    "Clarabel": ("#D55E00", "o"),
    "OSQP": ("#CC79A7", "^"),
    "DAQP": ("#E69F00", "P"),
}
# A name that is not in STYLES is assigned the next of these.
EXTRA_STYLES = [
    ("#882255", "h"),
    ("#999933", ">"),
    ("#E69F00", "*"),
    ("#661100", "p"),
    ("#117733", "8"),
    ("#6699CC", "d"),
    ("#CC6677", "H"),
    ("#555555", "X"),
]
_assigned_styles: dict[str, tuple[str, str]] = {}


def style(name: str, **changes: Any) -> dict[str, Any]:
    """The colour, marker and label of a rule or solver, with any changes, as arguments for `Axes.plot`."""
    colour, marker = STYLES.get(ALIASES.get(name, name)) or _assigned_styles.setdefault(
        name, EXTRA_STYLES[len(_assigned_styles) % len(EXTRA_STYLES)]
    )
    # Matplotlib reads $…$ as mathematics, and hides a label that starts with _.
    label = " " * name.startswith("_") + output.label(name).replace("$", r"\$")
    return {"color": colour, "marker": marker, "label": label} | changes


def line(name: str, **changes: Any) -> dict[str, Any]:
    """Return `style(name, **changes)` without a marker."""
    return style(name, marker="", **changes)


def panels(count: int, rows: int = 1, width: float = 4.2, **options: Any) -> tuple[Figure, list[Axes]]:
    """A figure and its panels, row by row. Each is `width` inches wide, and `options` go to `subplots`."""
    columns = -(-count // rows)
    size = (max(6.0, width * columns), 3.7 * rows)
    figure, axes = plt.subplots(rows, columns, figsize=size, layout="constrained", squeeze=False, **options)
    for ax in axes.flat:
        ax.spines[["top", "right"]].set_visible(False)
        ax.grid(alpha=0.2)
    for ax in axes.flat[count:]:
        ax.set_visible(False)
    return figure, list(axes.flat[:count])


def plain_ticks(axis: Axis) -> None:
    """Label a logarithmic axis 10, 20, 50, 100, and not in powers of ten."""
    axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axis.set_minor_formatter(NullFormatter())


def shared_legend(figure: Figure, columns: int = 6) -> Figure:
    """Add one legend below the panels, in which each label appears once, and return the figure."""
    entries: dict[str, Any] = {}
    for ax in figure.axes:
        handles, labels = ax.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    figure.legend(
        list(entries.values()), list(entries), loc="outside lower center", ncols=columns, frameon=False
    )
    return figure


def draw_ray(ax: Axes, ray: Ray, rules: Rules, values: bool = False) -> None:
    """Draw θ along one direction, with each rule's bound and step, and the ends of the domains.

    A step is marked on its rule's bound if the rule has one, and otherwise on θ. With `values`, the legend
    gives each step length.
    """
    by_name = named(rules)
    curves = {name: curve for name, rule in by_name.items() if (curve := curve_of(rule))}
    # The step of a false bound may lie outside θ's domain, and that is worth seeing.
    steps = {name: rule(ray) if name in curves else checked_step(rule, ray) for name, rule in by_name.items()}
    best = exact_step(ray)
    end = min(1.05 * max(ray.limit, *steps.values()), 2.2 * max(best, *steps.values()))
    depth, top = -ray(best) or 1, 0.3
    heights = {
        name: curve_value(curves[name], ray, step) if name in curves else ray(step)
        for name, step in steps.items()
    }
    depth = min(max(depth, *(-value for value in heights.values())), 5 * depth)
    alpha = np.linspace(0, end, 800)

    # θ is the widest line, so that it shows on both sides of a majorant that nearly equals it.
    ax.plot(alpha, ray(alpha), color="black", label=r"$\theta$, the true merit function", linewidth=4)
    for name, curve in curves.items():
        bound = np.minimum([curve_value(curve, ray, a) for a in alpha], 9 * depth)
        if bound.min() < top * depth:
            label = THETA_C_LABEL if name == "paper" else f"{style(name)['label']} {kind_of(by_name[name])}"
            ax.plot(alpha, bound, **line(name, label=label, linewidth=1.7))
    size_increment = min(4, 16 / len(steps))
    for count, (name, step) in enumerate(steps.items()):
        # Where steps nearly coincide, the earlier markers are enlarged so that later ones do not hide them.
        overlaps = sum(abs(step - other) < 0.02 * end for other in list(steps.values())[count + 1 :])
        label = f"{style(name)['label']} step" + (f", α = {step:.3g}" if values else "")
        marker = style(name, linestyle="", markersize=9 + size_increment * overlaps, label=label)
        if step <= end:
            ax.plot(step, np.clip(heights[name], -1.1 * depth, top * depth), clip_on=False, **marker)
    ax.locator_params(axis="x", nbins=6)
    if ray.limit < end:
        ax.axvline(ray.limit, color="black", linestyle=":", label=r"end of $\theta$'s domain")
    if "paper" in by_name and ray.norm * end > 1:
        ax.axvline(1 / ray.norm, linestyle=":", **line("paper", label=r"end of $\theta_C$'s domain"))
    ax.set(
        xlim=(0, end), ylim=(-1.12 * depth, top * depth), xlabel=r"step $\alpha$", ylabel=r"change in $q_r/r$"
    )


def rays_figure(iterates: Mapping[str, Iterate], rules: Rules) -> Figure:
    """Draw one panel with `draw_ray` for each iterate, under the title that is its key."""
    figure, axes = panels(len(iterates))
    for ax, (title, iterate) in zip(axes, iterates.items(), strict=True):
        draw_ray(ax, iterate.ray, rules)
        ax.set_title(f"{title}: iteration {iterate.iteration}, ‖y‖ = {iterate.ray.norm:.3g}", fontsize=11)
    return shared_legend(figure, 4 if len(iterates) > 1 else 2)


def draw_growth(ax: Axes, runs: pd.DataFrame, column: str = "iterations", **look: Any) -> None:
    """Draw `column` against m for each rule, on log-log axes. A run that is not optimal is drawn hollow."""
    for name, rows in runs.groupby("rule", sort=False):
        ax.loglog(rows["m"], rows[column], markerfacecolor="white", **style(name, **look | {"label": None}))
        solved = rows[rows["status"] == "optimal"]
        ax.plot(solved["m"], solved[column], linestyle="", **style(name, **look))
    sizes = sorted(set(runs["m"]))
    ax.set_xticks(sizes, map(str, sizes))
    ax.set(xlabel="constraints m", ylabel=column)
    ax.xaxis.set_minor_formatter(NullFormatter())
    ax.yaxis.set_minor_formatter(NullFormatter())
    if column == "iterations":
        plain_ticks(ax.yaxis)


def table_figure(table: pd.DataFrame) -> Figure:
    """Draw the iterations and seconds of MF, LS and the reader's rules: ours solid, the paper's dashed."""
    figure, axes = panels(2, width=4.8)
    for ax, column in zip(axes, ("iterations", "seconds"), strict=True):
        _draw_against_printed(ax, table, column)
    return shared_legend(figure, 4)


def overview_figure(tables: Mapping[int, pd.DataFrame]) -> Figure:
    """Draw the printed and the measured iterations of MF and LS, in a panel for each of the tables."""
    figure, axes = panels(len(tables), width=3.1, sharey=True)
    figure.set_figheight(3.9)
    for ax, (number, table) in zip(axes, tables.items(), strict=True):
        _draw_against_printed(ax, table[table["rule"].isin(output.LABELS)], "iterations")
        ax.set_title(f"{CAPTIONS[number].split('.')[0]}: {ax.get_title()}", fontsize=11, parse_math=False)
        ax.tick_params(axis="x", labelsize=8.5)
        ax.label_outer()
    return shared_legend(figure, 4)


def _draw_against_printed(ax: Axes, rows: pd.DataFrame, column: str) -> None:
    name = rows["example"].iloc[0]
    # Table I is drawn against n, because two of its problems have the same m.
    rows = rows.assign(m=rows["n"]) if name == "random" else rows
    is_compared = rows["rule"].isin(["paper", baseline(rows)])
    for rule, printed in rows[is_compared].dropna(subset=f"printed_{column}").groupby("rule"):
        look = style(rule, marker=".", label=f"{'MF' if rule == 'paper' else 'LS'}, in the paper")
        ax.plot(printed["m"], printed[f"printed_{column}"], "--", **look)
    shown = rows[is_compared | ~rows["rule"].isin(STEP_RULES)]
    for rule, runs in (shown if len(shown) else rows).groupby("rule", sort=False):
        draw_growth(ax, runs, column, linewidth=2.2, label=f"{style(rule)['label']}, measured")
    unsolved = "" if (shown["status"] == "optimal").all() else " (hollow: not solved)"
    title = "Random problems" if name == "random" else f"Example {name}"
    ax.set_title(title + unsolved, fontsize=11, parse_math=False)
    ax.set_xlabel("variables n" if name == "random" else "constraints m")


def draw_profile(ax: Axes, costs: pd.DataFrame) -> None:
    """Draw Dolan and Moré's performance profiles: the fraction of problems solved within τ of the best cost.

    `costs` has a row for each problem and a column for each solver or rule, with NaN for a failure.
    """
    ratios = costs.div(costs.min(axis=1), axis=0)
    factors = np.geomspace(1, 1.5 * np.nanmax([2, *ratios.max()]), 400)
    for name in ratios:
        ax.semilogx(factors, (ratios[name].to_numpy() <= factors[:, None]).mean(axis=1), **line(name))
    ax.set(ylabel="fraction solved within τ", ylim=(0, 1.02))


def draw_plane(ax: Axes, problem: Problem, box: tuple[float, float, float, float], r: float = 0) -> None:
    """Draw the level curves of q_r in the box (left, right, bottom, top), and Ax < b in grey."""
    x = np.stack(np.meshgrid(np.linspace(*box[:2], 400), np.linspace(*box[2:], 400)), axis=-1)
    s = x @ problem.A.T - problem.b
    values = ((x @ problem.Q / 2 + problem.c) * x).sum(axis=-1) - r * np.log(s.clip(1e-12)).sum(axis=-1)
    inside = s.min(axis=-1) > 0
    levels = np.quantile(values[inside], np.linspace(0.1, 0.95, 9) ** 2)
    grid, values = x.transpose(2, 0, 1), np.ma.masked_where(~inside, values)
    ax.contour(*grid, values, levels, colors="0.7", linestyles="-", linewidths=0.8)
    ax.contourf(*grid, s.min(axis=-1), [-np.inf, 0], colors="0.9")
    ax.set(xlabel="$x_1$", ylabel="$x_2$", aspect="equal")
    ax.grid(False)
