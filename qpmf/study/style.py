"""The look that all figures share."""

from typing import Any

import matplotlib.pyplot as plt
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from qpmf.rules import ALIASES

# Okabe and Ito's colours and Tol's, which colour-blind readers can tell apart. Markers differ as well.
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
LABELS = {name: alias for alias, name in ALIASES.items()}
SPARE = [("#882255", "h"), ("#999933", ">"), ("#E69F00", "*"), ("#661100", "p")]
SPARE += [("#117733", "8"), ("#6699CC", "d"), ("#CC6677", "H"), ("#555555", "X")]
_spare_styles: dict[str, tuple[str, str]] = {}


def style(name: str, **changes: Any) -> dict[str, Any]:
    """The colour, marker and label of a rule or solver. A new name keeps the spare style that it gets."""
    colour, marker = STYLES.get(ALIASES.get(name, name)) or _spare_styles.setdefault(
        name, SPARE[len(_spare_styles) % len(SPARE)]
    )
    # Matplotlib reads $…$ as mathematics, and hides a label that starts with _.
    label = " " * name.startswith("_") + LABELS.get(name, name).replace("$", r"\$")
    return {"color": colour, "marker": marker, "label": label} | changes


def line(name: str, **changes: Any) -> dict[str, Any]:
    return style(name, marker="", **changes)


def panels(count: int, rows: int = 1, width: float = 4.2, **options: Any) -> tuple[Figure, list[Axes]]:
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
    """One legend below the panels, with each label once."""
    entries: dict[str, Any] = {}
    for ax in figure.axes:
        handles, labels = ax.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    figure.legend(
        list(entries.values()), list(entries), loc="outside lower center", ncols=columns, frameon=False
    )
    return figure
