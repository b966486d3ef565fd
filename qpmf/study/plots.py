"""The figures that several notebooks draw, and the overview of the paper's tables."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from qpmf.curves import curve_of, curve_value, kind_of
from qpmf.problem import Problem
from qpmf.ray import Ray
from qpmf.rules import STEP_RULES, checked_step, find_rule
from qpmf.searches import exact_step
from qpmf.solution import Iterate, Solution
from qpmf.study.runs import Rules, named
from qpmf.study.style import line, panels, plain_ticks, shared_legend, style
from qpmf.study.tables import CAPTIONS, baseline

THETA_C_LABEL = r"$\theta_C$, the paper's majorant"


def draw_ray(ax: Axes, ray: Ray, rules: Rules, close: bool = False, values: bool = False) -> None:
    """Draw θ along one direction, with each rule's bound and step, and the ends of the domains.

    A step is marked on its rule's bound if the rule has one, and otherwise on θ.

    Args:
        ax: The axes to draw on.
        ray: θ along the direction.
        rules: The step rules, as names or functions.
        close: Whether to zoom in on the domain of the paper's majorant θ_C.
        values: Whether the legend gives each step length.
    """
    by_name = {name: find_rule(rule) for name, rule in named(rules).items()}
    curves = {name: curve for name, rule in by_name.items() if (curve := curve_of(rule))}
    # The step of a false bound may lie outside θ's domain, and that is worth seeing.
    steps = {name: rule(ray) if name in curves else checked_step(rule, ray) for name, rule in by_name.items()}
    best = exact_step(ray)
    end = min(1.05 * max(ray.limit, *steps.values()), 2.2 * max(best, *steps.values()))
    depth, top = -ray(best) or 1, 0.3
    if close:
        end = min(end, 1.25 / (ray.norm or 1))
        depth, top = -ray(min(best, end)) or 1, 0.6
    heights = {
        name: curve_value(curves[name], ray, step) if name in curves else ray(step)
        for name, step in steps.items()
    }
    depth = depth if close else min(max(depth, *(-value for value in heights.values())), 5 * depth)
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
    """Draw one panel with `draw_ray` for each iterate.

    Args:
        iterates: The iterates, by the titles of their panels.
        rules: The step rules, as names or functions.

    Returns:
        The figure.
    """
    figure, axes = panels(len(iterates))
    for ax, (title, iterate) in zip(axes, iterates.items(), strict=True):
        draw_ray(ax, iterate.ray, rules)
        ax.set_title(f"{title}: iteration {iterate.iteration}, ‖y‖ = {iterate.ray.norm:.3g}", fontsize=11)
    return shared_legend(figure, 4 if len(iterates) > 1 else 2)


def draw_convergence(ax: Axes, solutions: Mapping[str, Solution], optimum: float) -> None:
    """Draw the relative error in the objective against the iteration, for several runs.

    The legend gives each run's number of iterations, and its status unless that is optimal.

    Args:
        ax: The axes to draw on.
        solutions: The runs, by the names of their rules.
        optimum: The optimal value. If it is NaN, the panel says why there is no error to draw.
    """
    for name, solution in solutions.items():
        errors = [abs(row.objective - optimum) / max(1, abs(optimum)) for row in solution.trace]
        label = f"{style(name)['label']}, {solution.iterations} iterations"
        label += "" if solution.status == "optimal" else f" ({solution.status})"
        ax.semilogy(np.arange(len(errors)) + 1, errors, **line(name, label=label))
    ax.set(xlabel="iteration", ylabel="relative error in the objective")
    if np.isnan(optimum):
        is_unbounded = any(solution.status == "unbounded" for solution in solutions.values())
        cause = "The problem is unbounded" if is_unbounded else "No optimum could be verified"
        ax.text(0.5, 0.5, f"{cause},\nso there is no error to draw.", ha="center", transform=ax.transAxes)
        ax.set_axis_off()


def draw_growth(ax: Axes, runs: pd.DataFrame, column: str = "iterations", **look: Any) -> None:
    """Draw a measurement against m on log-log axes, with a line for each rule.

    Args:
        ax: The axes to draw on.
        runs: A table with the columns "rule", "m", "status" and `column`. A run whose status is not optimal
            gets a hollow marker.
        column: The measurement to draw.
        **look: Matplotlib line properties that override each rule's style.
    """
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
    """Draw our iterations and seconds as solid lines, and those printed in the paper as dashed lines.

    The figure shows MF, LS and any rule of the reader's own. Our other rules appear only in the table.

    Args:
        table: A table from `tables.table`.

    Returns:
        The figure, with a row of two panels for each example.
    """
    groups = list(table.groupby("example", sort=False))
    figure, axes = panels(2 * len(groups), rows=len(groups), width=4.8)
    for index, (_, rows) in enumerate(groups):
        for ax, column in zip(axes[2 * index :], ("iterations", "seconds"), strict=False):
            _draw_against_printed(ax, rows, column)
    return shared_legend(figure, 4)


def overview_figure(tables: Mapping[int, pd.DataFrame]) -> Figure:
    """Draw the printed and the measured iterations of MF and LS, in a panel for each of Tables II–V.

    Args:
        tables: Tables from `tables.table`, by their numbers. Table I is ignored.

    Returns:
        The figure.
    """
    large = {number: table for number, table in sorted(tables.items()) if number > 1}
    # The figure is made without pyplot, so that the command `qpmf reproduce` needs no display.
    figure = Figure(figsize=(3.1 * len(large), 3.9), layout="constrained")
    axes = figure.subplots(1, len(large), sharey=True, squeeze=False)[0]
    for ax, (number, table) in zip(axes, large.items(), strict=True):
        _draw_against_printed(ax, table[table["rule"].isin(["paper", "textbook"])], "iterations")
        ax.set_title(f"{CAPTIONS[number].split('.')[0]}: {ax.get_title()}", fontsize=11, parse_math=False)
        ax.tick_params(axis="x", labelsize=8.5)
        ax.spines[["top", "right"]].set_visible(False)
        ax.grid(alpha=0.2)
        ax.label_outer()
    return shared_legend(figure, 4)


def _draw_against_printed(ax: Axes, rows: pd.DataFrame, column: str) -> None:
    name = rows["example"].iloc[0]
    # Table I is drawn against n, because two of its problems have the same m.
    rows = rows.assign(m=rows["n"]) if name == "random" else rows
    is_compared = rows["rule"].isin(["paper", baseline(rows)])
    for rule, printed in rows[is_compared].dropna(subset=f"printed_{column}").groupby("rule"):
        look = style(rule, marker=".", label=f"{'MF' if rule == 'paper' else 'LS'}, as printed")
        ax.plot(printed["m"], printed[f"printed_{column}"], "--", **look)
    shown = rows[is_compared | ~rows["rule"].isin(STEP_RULES)]
    for rule, runs in (shown if len(shown) else rows).groupby("rule", sort=False):
        draw_growth(ax, runs, column, linewidth=2.2, label=f"{style(rule)['label']}, measured")
    unsolved = "" if (shown["status"] == "optimal").all() else " (hollow: not solved)"
    title = "Random problems" if name == "random" else f"Example {name}"
    ax.set_title(title + unsolved, fontsize=11, parse_math=False)
    ax.set_xlabel("variables n" if name == "random" else "constraints m")


def draw_plane(ax: Axes, problem: Problem, box: tuple[float, float, float, float], r: float = 0) -> None:
    """Draw the level curves of the barrier function q_r in the plane, with the infeasible region in grey.

    Args:
        ax: The axes to draw on.
        problem: A problem in two variables. Only its constraints Ax ≥ b are used.
        box: The region to draw, as (left, right, bottom, top).
        r: The barrier parameter. With 0, the level curves are those of the objective.
    """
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
