"""Pictures of fits against their quotes. Each takes a `Fit`, or a list of fits to one surface."""

from typing import TYPE_CHECKING, Any

import numpy as np

from dhjax.calibration.fit import BASIS_POINT
from dhjax.report import layout
from dhjax.report.plots.canvas import MARKET, caption, colour, panels

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_SMILES, _MOST_ROW_LABELS = 48, 60
# The second line is dashed, since it often lies on the first.
_LINES = ("-", "--", "-.", ":")


def plot_smiles(fits: layout.Fits) -> "Figure":
    """Draw the market's and each model's vols, a panel an expiry: by delta for FX, else by strike.

    >>> figure = dh.plot_smiles(dh.calibrate(dh.Heston, dh.example_quotes()))
    >>> len(figure.axes)
    14
    """
    listed, quotes = layout.fits_and_quotes(fits)
    every, pillars = layout.expiries(quotes), layout.by_pillar(quotes)
    shown = [every[n] for n in _spread(len(every), _MOST_SMILES)]
    # Of four columns and five, take whichever leaves fewer gaps.
    columns = min(len(shown), min(4, 5, key=lambda count: -len(shown) % count))
    rows = -(-len(shown) // columns)
    figure, axes = panels(rows, columns, 0.9 + (1.75 * rows if rows > 1 else 3))
    x = pillars.column if pillars else np.asarray(quotes.strike)
    market = np.asarray(quotes.implied_vol)
    for panel, expiry in zip(axes, shown, strict=False):
        at = expiry.quotes
        size, lone = (4 if len(at) < 30 else 2), "x" if len(at) == 1 else ""
        panel.plot(x[at], 100 * market[at], "o", color=MARKET, markersize=size, label="Market")
        for n, (fit, name) in enumerate(zip(listed, layout.fit_names(listed), strict=True)):
            vols = 100 * (market + np.asarray(fit.errors))[at]
            panel.plot(x[at], vols, marker=lone, label=name, **_line(n))
        caption(panel, expiry.label)
        if pillars:
            ticks = _spread(len(pillars.labels), 5 if len(pillars.labels) % 2 else 4)
            panel.set_xticks(ticks, [pillars.labels[n] for n in ticks])
        else:
            panel.locator_params(axis="x", nbins=4)
    for spare in axes[len(shown) :]:
        spare.remove()
    some = f" ({len(shown)} of {len(every)} expiries)" if len(shown) < len(every) else ""
    figure.supxlabel(("Delta" if pillars else "Strike") + some, fontsize=10)
    figure.supylabel("Implied vol, %", fontsize=10)
    handles = axes[0].get_legend_handles_labels()
    figure.legend(*handles, loc="outside upper center", ncols=len(listed) + 1, frameon=False)
    return figure


def plot_errors(fits: layout.Fits) -> "Figure":
    """Draw model less market vol as a heat map for each fit, on one scale.

    A cell that holds several quotes shows their mean, and one with none is grey.
    """
    listed, quotes = layout.fits_and_quotes(fits)
    expiries, across = layout.expiries(quotes), layout.across(quotes)
    shape = len(expiries), len(across.labels)
    cell = np.unique(quotes.maturity, return_inverse=True)[1] * shape[1] + across.column
    grids = [_cell_means(np.asarray(fit.errors) / BASIS_POINT, cell, shape) for fit in listed]
    sizes = np.abs(np.ma.concatenate(grids).compressed())
    # One wild wing would otherwise wash out every other cell.
    reach = max(float(np.percentile(sizes, 97)), 1.0) if sizes.size else 1.0
    labelled = _spread(shape[0], _MOST_ROW_LABELS)
    figure, axes = panels(1, len(listed), 1.6 + 0.21 * len(labelled), sharey=True)
    for panel, grid, name in zip(axes, grids, layout.fit_names(listed), strict=True):
        image = panel.imshow(grid, "RdBu_r", vmin=-reach, vmax=reach, aspect="auto")
        panel.set_facecolor("#d9d9d9")
        panel.grid(False)
        panel.set_xticks(range(shape[1]), across.labels, rotation=45 * (shape[1] > 7))
        panel.set_yticks(labelled, [expiries[n].label for n in labelled], parse_math=False)
        caption(panel, name, across.title)
        if len(labelled) == shape[0] and shape[1] * len(listed) <= 2 * 16:
            _write_values(panel, grid, reach, size=8 if shape[1] * len(listed) < 16 else 6)
    bar = figure.colorbar(image, ax=axes, extend="both", fraction=0.03, pad=0.02)
    bar.set_label("Model less market vol, bp", fontsize=9)
    bar.ax.tick_params(labelsize=8)
    return figure


def plot_term_structure(fits: layout.Fits) -> "Figure":
    """Set fits side by side against maturity: the vol at the forward, and each expiry's error."""
    listed, quotes = layout.fits_and_quotes(fits)
    expiries, market = layout.expiries(quotes), np.asarray(quotes.implied_vol)
    years = [expiry.maturity for expiry in expiries]
    figure, (level, error) = panels(1, 2, 3.4, sharex=True)
    at_the_money = 100 * layout.at_the_money(quotes, market)
    level.plot(years, at_the_money, "o", color=MARKET, markersize=4, label="Market")
    for n, (fit, name) in enumerate(zip(listed, layout.fit_names(listed), strict=True)):
        errors = np.asarray(fit.errors)
        vols = 100 * layout.at_the_money(quotes, market + errors)
        level.plot(years, vols, marker=".", markersize=3, label=name, **_line(n))
        sizes = [np.sqrt(np.mean(errors[x.quotes] ** 2)) / BASIS_POINT for x in expiries]
        error.plot(years, sizes, marker=".", markersize=3, **_line(n))
    if years[-1] > 20 * years[0]:
        level.set_xscale("log")
        level.xaxis.set_major_formatter("{x:g}")
    error.set_ylim(bottom=0)
    caption(level, "Implied vol at the forward", "Maturity, years", "%")
    caption(error, "Root mean square error", "Maturity, years", "bp")
    level.legend(frameon=False, fontsize=9)
    return figure


def _line(index: int) -> dict[str, Any]:
    return {"color": colour(index), "linestyle": _LINES[index % len(_LINES)], "linewidth": 1.4}


def _spread(count: int, most: int) -> list[int]:
    """Choose evenly among `count` things, with the first and the last."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int).tolist()


def _cell_means(values: np.ndarray, cell: np.ndarray, shape: tuple[int, int]) -> np.ma.MaskedArray:
    known, size = ~np.isnan(values), shape[0] * shape[1]
    counts = np.ma.masked_equal(np.bincount(cell[known], minlength=size), 0)
    return (np.bincount(cell[known], values[known], size) / counts).reshape(shape)


def _write_values(panel: Any, grid: np.ma.MaskedArray, reach: float, size: int) -> None:
    for (row, column), value in np.ma.ndenumerate(grid):
        ink = "white" if abs(value) > 0.6 * reach else "black"
        text = panel.text(column, row, round(value), ha="center", va="center", size=size, color=ink)
        text.set_in_layout(False)
