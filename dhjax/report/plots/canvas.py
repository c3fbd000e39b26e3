"""Figures in one style. They bypass pyplot, so they need no display and leave no global state."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

WIDTH = 10.0  # inches
MARKET = "#222222"
# Okabe and Ito's colours, which the colour-blind can tell apart.
COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#d55e00", "#56b4e9")


def panels(
    rows: int, columns: int, height: float, *, sharex: bool = False, sharey: bool = False
) -> tuple["Figure", list["Axes"]]:
    """Return a figure and its axes, row by row."""
    from dhjax.report.plots.figure import ShownFigure

    figure = ShownFigure(figsize=(WIDTH, height), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, sharex=sharex, sharey=sharey).flat)
    for each in axes:
        each.spines[["top", "right"]].set_visible(False)
        each.tick_params(labelsize=8)
        each.grid(color="#e6e6e6", linewidth=0.6)
        each.set_axisbelow(True)
    return figure, axes


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def caption(axes: "Axes", title: str, x: str = "", y: str = "") -> None:
    # A title can hold a user's label, in which a dollar sign is not mathematics.
    axes.set_title(title, fontsize=10, parse_math=False)
    axes.set_xlabel(x, fontsize=9)
    axes.set_ylabel(y, fontsize=9)
