"""Fitted parameters and errors, from one surface to the next."""

import datetime
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from dhjax.calibration.batch.fits import Fits
from dhjax.calibration.fit import BASIS_POINT
from dhjax.report import layout
from dhjax.report.plots.canvas import caption, colour, panels

if TYPE_CHECKING:
    import pandas
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_SCORES = {
    "inside": ("Quotes inside their bid and ask, %", 0.01),
    "rmse": ("Root mean square error, bp", BASIS_POINT),
}


def plot_history(fits: Fits | Sequence[Fits]) -> "Figure":
    """Draw each parameter that moves, and the error, against the date or the surface's place.

    A failed fit leaves a gap. Quotes with bids and asks add the share of them that is inside.

    Args:
        fits: A result of `calibrate_many`, or a list of them to set side by side. The axis shows
            dates if every surface is labelled by a `datetime.date`.

    Returns:
        A matplotlib figure with a panel for each parameter, and one for the error in basis points.

    Examples:
        >>> import dataclasses
        >>> quotes = dh.example_quotes()
        >>> higher = dataclasses.replace(quotes, implied_vol=quotes.implied_vol + 0.01)
        >>> figure = dh.plot_history(dh.calibrate_many(dh.Heston, [quotes, higher]))
        >>> [panel.get_title() for panel in figure.axes]
        ['v0', 'kappa', 'theta', 'sigma', 'rho', 'Root mean square error, bp']
    """
    listed = list(fits) if isinstance(fits, Sequence) else [fits]
    if not listed or not all(isinstance(each, Fits) for each in listed):
        raise TypeError("expected the result of calibrate_many, or a list of them")
    if not any(map(len, listed)):
        raise ValueError("there are no fits to draw")
    return plot_tables({name: x.to_frame() for name, x in layout.named(listed).items()})


def plot_tables(tables: dict[str, "pandas.DataFrame"]) -> "Figure":
    """Draw tables like those of `Fits.to_frame`, by their names."""
    moving = {name: _moving(table) for name, table in tables.items()}
    for name, table in tables.items():
        moving[name] += ["inside"] if "inside" in table and table.inside.notna().any() else []
    titles = [*dict.fromkeys(column for columns in moving.values() for column in columns)]
    titles = [*sorted(titles, key="inside".__eq__), "rmse"]
    dated = all(_is_dated(table.index) for table in tables.values())
    columns = min(len(titles), 3 if len(titles) % 3 == 0 else 2)
    rows = -(-len(titles) // columns)
    figure, axes = panels(rows, columns, 0.7 + 1.8 * rows)
    for panel, title in zip(axes, titles, strict=False):
        drawn, (heading, unit) = [], _SCORES.get(title, (title, 1.0))
        for n, (name, table) in enumerate(tables.items()):
            if title in (*moving[name], "rmse"):
                table = table.sort_index() if dated else table.reset_index(drop=True)
                drawn.append(table[title].to_numpy(float) / unit)
                (line,) = panel.plot(list(table.index), drawn[-1], label=name, color=colour(n))
                line.set(linewidth=0.9, marker=".", markersize=2)
        _scale(panel, np.concatenate(drawn))
        caption(panel, heading)
        _label_places(panel, dated)
    for spare in axes[len(titles) :]:
        spare.remove()
    handles = axes[len(titles) - 1].get_legend_handles_labels()
    figure.legend(*handles, loc="outside upper center", ncols=len(tables), frameon=False)
    figure.supxlabel("Date" if dated else "Surface", fontsize=10)
    return figure


def _moving(table: "pandas.DataFrame") -> list[str]:
    """Name the parameters, which come before the errors, that neither stay put nor repeat one."""
    found: list[str] = []
    for name in table.columns[: table.columns.get_loc("rmse")]:
        if table[name].nunique() > 1 and not any(table[name].equals(table[x]) for x in found):
            found.append(name)
    return found


def _is_dated(index: "pandas.Index") -> bool:
    return index.is_unique and all(isinstance(label, datetime.date) for label in index)


def _scale(panel: "Axes", values: np.ndarray) -> None:
    # On the delayed model's ridge, theta and alpha are thousands of times their usual size.
    positive = values[values > 0]
    if positive.size and not (values < 0).any():
        low = np.percentile(positive, 5)
        if positive.max() > 100 * low:
            panel.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(low)))
            panel.set_ylim(bottom=0)


def _label_places(panel: "Axes", dated: bool) -> None:
    from matplotlib import dates, ticker

    if dated:
        locator = dates.AutoDateLocator(minticks=3, maxticks=7)
        panel.xaxis.set_major_locator(locator)
        panel.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
    else:
        panel.xaxis.set_major_locator(ticker.MaxNLocator(6, integer=True))
