"""Pictures of fits against their quotes. Each takes one, or a list of fits to the same quotes."""

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from dhjax.calibration.fit import BASIS_POINT, percent
from dhjax.market.quotes import Quotes, share_inside
from dhjax.report import layout
from dhjax.report.plots.canvas import MARKET, caption, colour, panels

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.lines import Line2D

_MOST_SMILES, _MOST_ROW_LABELS = 48, 60
# The second line is dashed, since it often lies on the first.
_LINES = ("-", "--", "-.", ":")
# Draws the market, given an expiry's panel, its quotes' places on the axis, and their indices.
_Market = Callable[["Axes", np.ndarray, np.ndarray], None]
_SPREAD = "#c4c4c4"
# In basis points. On a narrower scale, errors that do not matter would look grave.
_LEAST_REACH = 4.0


def plot_smiles(fits: layout.Fits) -> "Figure":
    """Draw the market's and each model's vols, a panel an expiry: by delta for FX, else by strike.

    A grey bar runs from a quote's bid to its ask, if it has them. Of more than 48 expiries, 48
    are drawn, evenly chosen.

    An expiry is named by its tenor, or else by its date, or else by the time left. Two expiries of
    one day, such as SPX's morning and evening ones, also show their days left.

    Args:
        fits: A `Fit`, a `VolSurface`, a model from `calibrate_leverage`, or a list of them on the
            same quotes.

    Returns:
        A matplotlib figure, which needs no display: keep it with `savefig`.

    Examples:
        The example surface has 14 expiries.

        >>> figure = dh.plot_smiles(dh.calibrate(dh.Heston, dh.example_quotes()))
        >>> len(figure.axes)
        14
    """
    named, quotes = layout.fits_and_quotes(fits)
    market = np.asarray(quotes.implied_vol)

    vols = {name: 100 * (market + np.asarray(fit.errors)) for name, fit in named.items()}
    return by_expiry(quotes, functools.partial(draw_quotes, quotes), vols, "Implied vol, %")


def plot_spreads(fits: layout.Fits) -> "Figure":
    """Draw each model's errors over a band from the bid to the ask, a panel an expiry.

    An error is the model's vol less the market's, in basis points. The legend gives the share of
    the quotes that each model prices inside the band.

    Args:
        fits: A `Fit`, a `VolSurface`, a model from `calibrate_leverage`, or a list of them on the
            same quotes.

    Returns:
        A matplotlib figure, which needs no display: keep it with `savefig`.

    Raises:
        ValueError: If the quotes have no `bid_vol` and `ask_vol`.

    Examples:
        >>> import dataclasses
        >>> quotes = dh.example_quotes()
        >>> bid, ask = quotes.implied_vol - 0.05, quotes.implied_vol + 0.05
        >>> wide = dataclasses.replace(quotes, bid_vol=bid, ask_vol=ask)
        >>> figure = dh.plot_spreads(dh.calibrate(dh.Heston, wide))
        >>> [text.get_text() for text in figure.legends[0].texts]
        ['Bid to ask', 'Heston: 100% inside']
    """
    named, quotes = layout.fits_and_quotes(fits)
    if next(iter(named.values())).inside is None:
        raise ValueError("these quotes have no bids and asks; give Quotes a bid_vol and an ask_vol")
    market, errors = np.asarray(quotes.implied_vol), {}
    bid, ask = ((side - market) / BASIS_POINT for side in (quotes.bid_vol, quotes.ask_vol))
    for name, fit in named.items():
        share = percent(share_inside(quotes, fit.errors) or 0.0)
        errors[f"{name}: {share} inside"] = np.asarray(fit.errors) / BASIS_POINT

    def draw(panel: "Axes", x: np.ndarray, at: np.ndarray) -> None:
        panel.fill_between(x, bid[at], ask[at], linewidth=0, color=_SPREAD, label="Bid to ask")
        # The band alone would not show a quote whose neighbours have no spread.
        panel.vlines(x, bid[at], ask[at], _SPREAD, zorder=1)

    return by_expiry(quotes, draw, errors, "Model less market vol, bp")


def plot_errors(fits: layout.Fits) -> "Figure":
    """Draw model less market vol as a heat map for each fit, on one scale.

    The errors are in basis points. A row is an expiry. A column is an FX pillar, a strike if there
    are at most 16, or else a range of deltas. A cell that holds several quotes shows their mean,
    and one with none is grey.

    Args:
        fits: A `Fit`, a `VolSurface`, a model from `calibrate_leverage`, or a list of them on the
            same quotes.

    Returns:
        A matplotlib figure, which needs no display: keep it with `savefig`.

    Examples:
        >>> figure = dh.plot_errors(dh.calibrate(dh.Heston, dh.example_quotes()))
        >>> figure.axes[0].get_title(), len(figure.axes[0].get_yticks())
        ('Heston', 14)
    """
    named, quotes = layout.fits_and_quotes(fits)
    errors = {name: np.asarray(fit.errors) for name, fit in named.items()}
    return error_maps(quotes, errors, "Model less market vol, bp")


def error_maps(quotes: Quotes, named: dict[str, np.ndarray], label: str) -> "Figure":
    """Draw a heat map of each set of errors, which has one for each quote."""
    expiries, across = layout.expiries(quotes), layout.across(quotes)
    shape = len(expiries), len(across.labels)
    cell = np.unique(quotes.maturity, return_inverse=True)[1] * shape[1] + across.column
    grids = [_cell_means(x / BASIS_POINT, cell, shape) for x in named.values()]
    sizes = np.abs(np.ma.concatenate(grids).compressed())
    # One wild wing would otherwise wash out every other cell.
    reach = max(float(np.percentile(sizes, 97)), _LEAST_REACH) if sizes.size else _LEAST_REACH
    labelled = evenly(shape[0], _MOST_ROW_LABELS)
    figure, axes = panels(1, len(named), 1.6 + 0.21 * len(labelled), sharey=True)
    for panel, grid, name in zip(axes, grids, named, strict=True):
        image = panel.imshow(grid, "RdBu_r", vmin=-reach, vmax=reach, aspect="auto")
        panel.set_facecolor("#d9d9d9")
        panel.grid(False)
        panel.set_xticks(range(shape[1]), across.labels, rotation=45 * (shape[1] > 7))
        panel.set_yticks(labelled, [expiries[n].label for n in labelled], parse_math=False)
        caption(panel, name, across.title)
        if len(labelled) == shape[0] and shape[1] * len(named) <= 2 * 16:
            _write_values(panel, grid, reach, size=8 if shape[1] * len(named) < 16 else 6)
    bar = figure.colorbar(image, ax=axes, extend="both", fraction=0.03, pad=0.02)
    bar.set_label(label, fontsize=9)
    bar.ax.tick_params(labelsize=8)
    return figure


def plot_term_structure(fits: layout.Fits) -> "Figure":
    """Set fits side by side against maturity: the vol at the forward, and each expiry's error.

    The vol is interpolated between the quotes on either side of the forward, in percent. The error
    is the root mean square over the expiry's quotes, in basis points of vol.

    Args:
        fits: A `Fit`, a `VolSurface`, a model from `calibrate_leverage`, or a list of them on the
            same quotes.

    Returns:
        A matplotlib figure, which needs no display: keep it with `savefig`.

    Examples:
        >>> figure = dh.plot_term_structure(dh.calibrate(dh.Heston, dh.example_quotes()))
        >>> [panel.get_title() for panel in figure.axes]
        ['Implied vol at the forward', 'Root mean square error']
    """
    named, quotes = layout.fits_and_quotes(fits)
    expiries, market = layout.expiries(quotes), np.asarray(quotes.implied_vol)
    years = [expiry.maturity for expiry in expiries]
    figure, (level, error) = panels(1, 2, 3.4, sharex=True)
    at_the_money = 100 * layout.at_the_money(quotes, market)
    level.plot(years, at_the_money, "o", color=MARKET, markersize=4, label="Market")
    for n, (name, fit) in enumerate(named.items()):
        errors = np.asarray(fit.errors)
        vols = 100 * layout.at_the_money(quotes, market + errors)
        _curve(level, years, vols, name, n).set(marker=".", markersize=3)
        sizes = [np.sqrt(np.mean(errors[x.quotes] ** 2)) / BASIS_POINT for x in expiries]
        _curve(error, years, sizes, name, n).set(marker=".", markersize=3)
    if years[-1] > 20 * years[0]:
        level.set_xscale("log")
        level.xaxis.set_major_formatter("{x:g}")
    error.set_ylim(bottom=0)
    caption(level, "Implied vol at the forward", "Maturity, years", "%")
    caption(error, "Root mean square error", "Maturity, years", "bp")
    level.legend(frameon=False, fontsize=9)
    return figure


def draw_quotes(quotes: Quotes, panel: "Axes", x: np.ndarray, at: np.ndarray) -> None:
    """Draw some quotes' vols in percent, with a bar from any bid to its ask."""
    vols, size = 100 * np.asarray(quotes.implied_vol)[at], 4 if len(at) < 30 else 2
    panel.plot(x, vols, "o", color=MARKET, markersize=size, label="Market")
    if quotes.bid_vol is not None and quotes.ask_vol is not None:
        bid, ask = 100 * quotes.bid_vol[at], 100 * quotes.ask_vol[at]
        panel.vlines(x, bid, ask, color=_SPREAD, label="Bid to ask", zorder=1)


def by_expiry(
    quotes: Quotes,
    draw: _Market,
    curves: dict[str, np.ndarray],
    y_label: str,
    *,
    by_strike: bool = False,
) -> "Figure":
    """Draw the market in a panel an expiry, under `curves` that have a value for each quote."""
    every, pillars = layout.expiries(quotes), None if by_strike else layout.by_pillar(quotes)
    shown = [every[n] for n in evenly(len(every), _MOST_SMILES)]
    # Of four columns and five, take whichever leaves fewer gaps.
    columns = min(len(shown), min(4, 5, key=lambda count: -len(shown) % count))
    rows = -(-len(shown) // columns)
    figure, axes = panels(rows, columns, 0.9 + (1.75 * rows if rows > 1 else 3))
    x = pillars.column if pillars else np.asarray(quotes.strike)
    for panel, expiry in zip(axes, shown, strict=False):
        draw(panel, x[expiry.quotes], expiry.quotes)
        for n, (name, values) in enumerate(curves.items()):
            _curve(panel, x[expiry.quotes], values[expiry.quotes], name, n)
        caption(panel, expiry.label)
        if pillars:
            ticks = evenly(len(pillars.labels), 5 if len(pillars.labels) % 2 else 4)
            panel.set_xticks(ticks, [pillars.labels[n] for n in ticks])
        else:
            panel.locator_params(axis="x", nbins=4)
    for spare in axes[len(shown) :]:
        spare.remove()
    some = f" ({len(shown)} of {len(every)} expiries)" if len(shown) < len(every) else ""
    figure.supxlabel(("Delta" if pillars else "Strike") + some, fontsize=10)
    figure.supylabel(y_label, fontsize=10)
    handles = axes[0].get_legend_handles_labels()
    across = 4 if len(handles[0]) <= 4 else 3  # more would not fit the width
    figure.legend(*handles, loc="outside upper center", ncols=across, frameon=False)
    return figure


def _curve(panel: "Axes", x: ArrayLike, y: ArrayLike, name: str, index: int) -> "Line2D":
    style, marker = _LINES[index % len(_LINES)], "x" if np.size(x) == 1 else ""
    return panel.plot(x, y, style, color=colour(index), lw=1.4, marker=marker, label=name)[0]


def evenly(count: int, most: int) -> list[int]:
    """Choose evenly among `count` things, with the first and the last."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int).tolist()


def _cell_means(values: np.ndarray, cell: np.ndarray, shape: tuple[int, int]) -> np.ma.MaskedArray:
    known, size = ~np.isnan(values), shape[0] * shape[1]
    counts = np.ma.masked_equal(np.bincount(cell[known], minlength=size), 0)
    return (np.bincount(cell[known], values[known], size) / counts).reshape(shape)


def _write_values(panel: "Axes", grid: np.ma.MaskedArray, reach: float, size: int) -> None:
    for (row, column), value in np.ma.ndenumerate(grid):
        ink = "white" if abs(value) > 0.6 * reach else "black"
        shown = f"{value:z.{int(reach < 5)}f}"
        text = panel.text(column, row, shown, ha="center", va="center", size=size, color=ink)
        text.set_in_layout(False)
