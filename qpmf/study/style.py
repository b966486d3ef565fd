"""The colours, markers and layout that all figures share."""

from typing import Any

import matplotlib.pyplot as plt
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from qpmf.rules import ALIASES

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
    "exponential": ("#CC79A7", "^"),
    "qpmf": ("#009E73", "D"),
    "qpmf, qdldl only": ("#999999", "d"),
    "PIQP": ("#0072B2", "s"),
    "Clarabel": ("#D55E00", "o"),
    "OSQP": ("#CC79A7", "^"),
    "DAQP": ("#E69F00", "P"),
}
LABELS = {name: alias for alias, name in ALIASES.items()}  # "MF" and "LS", by their keys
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
    """Return the style of a rule or solver. An unknown name gets an extra style, and keeps it from then on.

    Args:
        name: The name of the rule or solver.
        **changes: Matplotlib line properties to add or override.

    Returns:
        Keyword arguments for `Axes.plot`: the colour, the marker, the label and the changes.
    """
    colour, marker = STYLES.get(ALIASES.get(name, name)) or _assigned_styles.setdefault(
        name, EXTRA_STYLES[len(_assigned_styles) % len(EXTRA_STYLES)]
    )
    # Matplotlib reads $…$ as mathematics, and hides a label that starts with _.
    label = " " * name.startswith("_") + LABELS.get(name, name).replace("$", r"\$")
    return {"color": colour, "marker": marker, "label": label} | changes


def line(name: str, **changes: Any) -> dict[str, Any]:
    """Return `style(name, **changes)` without a marker."""
    return style(name, marker="", **changes)


def panels(count: int, rows: int = 1, width: float = 4.2, **options: Any) -> tuple[Figure, list[Axes]]:
    """Make a figure with a grid of panels in the shared style.

    Args:
        count: The number of panels.
        rows: The number of rows to arrange them in.
        width: The width of each panel, in inches.
        **options: Further arguments for `pyplot.subplots`, such as `sharey`.

    Returns:
        The figure, and a list of its panels, row by row.
    """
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
    """Add one legend below the panels, in which each label appears once.

    Args:
        figure: The figure.
        columns: The number of columns in the legend.

    Returns:
        The same figure.
    """
    entries: dict[str, Any] = {}
    for ax in figure.axes:
        handles, labels = ax.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    figure.legend(
        list(entries.values()), list(entries), loc="outside lower center", ncols=columns, frameon=False
    )
    return figure
