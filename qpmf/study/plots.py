"""The figures of the replication."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from qpmf import majorants
from qpmf.problem import Problem
from qpmf.ray import Ray
from qpmf.rules import checked_step, find_rule
from qpmf.searches import exact_step
from qpmf.solution import Iterate, Solution
from qpmf.study.runs import Rules, named
from qpmf.study.style import line, panels, shared_legend, style
from qpmf.study.tables import baseline

CURVES = {
    "paper": (r"$\theta_C$, the paper's majorant", majorants.paper_majorant),
    "sharp": ("sharp majorant", majorants.sharp_majorant),
    "moments": ("moments majorant", majorants.moments_majorant),
}


def draw_ray(ax: Axes, ray: Ray, rules: Rules, close: bool = False) -> None:
    """θ, the majorant of each rule that has one, each rule's step, and where the domains end.

    A step is marked at the minimum of its majorant, if it has one, and otherwise on θ. With `close`, only as
    much is shown as θ_C needs.
    """
    by_name = named(rules)
    steps = {name: checked_step(find_rule(rule), ray) for name, rule in by_name.items()}
    best = exact_step(ray)
    end = min(1.05 * ray.limit, 2.2 * max(best, *steps.values()))
    depth, top = -ray(best) or 1, 0.3
    if close:
        end = min(end, 1.25 / (ray.norm or 1))
        depth, top = -ray(min(best, end)) or 1, 0.6
    alpha = np.linspace(0, end, 1500)

    ax.plot(alpha, ray(alpha), color="black", label=r"$\theta$, the true merit function", linewidth=2)
    for name in filter(CURVES.__contains__, by_name):
        label, curve = CURVES[name]
        ax.plot(alpha, np.minimum(curve(ray, alpha), 9 * depth), **line(name, label=label))
    heights = {
        name: CURVES[name][1](ray, step) if name in CURVES else ray(step) for name, step in steps.items()
    }
    for count, (name, step) in enumerate(steps.items()):
        # Rules may agree. A marker is then drawn inside the last, not over it.
        overlaps = sum(abs(step - other) < 0.02 * end for other in list(steps.values())[count + 1 :])
        marker = style(name, linestyle="", markersize=8 + 4 * overlaps, label=style(name)["label"] + " step")
        ax.plot(step, heights[name], **marker)
    ax.locator_params(axis="x", nbins=6)
    ax.axvline(ray.limit if ray.limit < end else np.nan, color="black", linestyle=":", label=r"$\theta$ ends")
    if "paper" in by_name and ray.norm * end > 1:
        ax.axvline(1 / ray.norm, linestyle=":", **line("paper", label=r"$\theta_C$ ends"))
    ax.set(
        xlim=(0, end), ylim=(-1.12 * depth, top * depth), xlabel=r"step $\alpha$", ylabel=r"change in $q_r/r$"
    )


def rays_figure(iterates: Mapping[str, Iterate], rules: Rules) -> Figure:
    """A panel for each iterate, by its title."""
    figure, axes = panels(len(iterates))
    for ax, (title, iterate) in zip(axes, iterates.items(), strict=True):
        draw_ray(ax, iterate.ray, rules)
        ax.set_title(f"{title}: iteration {iterate.iteration}, ‖y‖ = {iterate.ray.norm:.3g}", fontsize=11)
    return shared_legend(figure, 4 if len(iterates) > 1 else 2)


def draw_convergence(ax: Axes, solutions: Mapping[str, Solution], optimum: float) -> None:
    for name, solution in solutions.items():
        errors = [abs(row.objective - optimum) / max(1, abs(optimum)) for row in solution.trace]
        ax.semilogy(np.arange(len(errors)) + 1, errors, **line(name))
    ax.set(xlabel="iteration", ylabel="relative error in the objective")


def draw_growth(ax: Axes, runs: pd.DataFrame, column: str = "iterations", **look: Any) -> None:
    """`column` against m on log-log axes. A run that did not end as optimal has a hollow marker."""
    for name, rows in runs.groupby("rule", sort=False):
        ax.loglog(rows["m"], rows[column], markerfacecolor="white", **style(name, **look | {"label": None}))
        solved = rows[rows["status"] == "optimal"]
        ax.plot(solved["m"], solved[column], linestyle="", **style(name, **look))
    sizes = sorted(set(runs["m"]))
    ax.set_xticks(sizes, map(str, sizes))
    ax.set(xlabel="rows m", ylabel=column)
    ax.xaxis.set_minor_formatter(NullFormatter())
    ax.yaxis.set_minor_formatter(NullFormatter())
    if column == "iterations":
        ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        ax.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))


def table_figure(table: pd.DataFrame) -> Figure:
    """Our iterations and seconds, solid, against the printed ones, dashed. Rules but MF and LS are faint."""
    groups = list(table.groupby("example", sort=False))
    figure, axes = panels(2 * len(groups), rows=len(groups), width=4.8)
    for index, (name, rows) in enumerate(groups):
        for ax, column in zip(axes[2 * index :], ("iterations", "seconds"), strict=False):
            shown = rows.assign(m=rows["n"]) if name == "random" else rows  # two of Table I's rows share an m
            compared = shown["rule"].isin(["paper", baseline(table)])
            printed = shown[compared].dropna(subset=f"printed_{column}")
            for rule, figures in printed.groupby("rule"):
                label = f"{'MF' if rule == 'paper' else 'LS'}, as printed"
                ax.plot(
                    figures["m"], figures[f"printed_{column}"], "--", **style(rule, marker=".", label=label)
                )
            draw_growth(ax, shown[~compared], column, alpha=0.35, markersize=4)
            for rule, runs in (shown[compared] if compared.any() else shown).groupby("rule", sort=False):
                draw_growth(ax, runs, column, linewidth=2.2, label=f"{style(rule)['label']}, measured")
            unsolved = "" if (rows["status"] == "optimal").all() else " (hollow: not solved)"
            ax.set_title("Random problems" if name == "random" else f"Example {name}{unsolved}", fontsize=11)
            ax.set_xlabel("variables n" if name == "random" else "rows m")
    return shared_legend(figure, 4)


def draw_plane(ax: Axes, problem: Problem, box: tuple[float, float, float, float], r: float = 0) -> None:
    """Level curves of q_r on a problem in two variables, with the infeasible part in grey."""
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
