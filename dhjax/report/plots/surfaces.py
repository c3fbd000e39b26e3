"""Pictures of a surface, of its local vol, and of a leverage calibrated to it."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from dhjax.market.curves import known_carry
from dhjax.market.surface.surface import VolSurface, fitted_quotes
from dhjax.models.local.leverage import Leverage
from dhjax.models.local.model import LocalStochasticVol
from dhjax.models.offers import innermost
from dhjax.report import layout
from dhjax.report.plots.canvas import MARKET, caption, colour, panels
from dhjax.report.plots.fits import by_expiry, draw_quotes, error_maps, evenly

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_POINTS, _SLICES = 161, 5
# In at-the-money deviations from the forward: the least that is drawn, and the most.
_NARROWEST, _WIDEST = 1.0, 5.0
_LEFT_OUT = "#d55e00"


def plot_surface(surface: VolSurface) -> "Figure":
    """Draw a surface's smiles through its quotes, against strike, a panel an expiry.

    A grey bar runs from a quote's bid to its ask, and a cross marks one that the fit left out. Of
    more than 48 expiries, 48 are drawn, evenly chosen.

    Args:
        surface: The result of `fit_surface`.

    Returns:
        A matplotlib figure, which needs no display: keep it with `savefig`.

    Examples:
        >>> len(dh.plot_surface(dh.fit_surface(dh.example_quotes())).axes)
        14
    """
    quotes = fitted_quotes(_checked(surface))
    name, left_out = layout.result_name(surface), surface.left_out

    def draw(panel: "Axes", x: np.ndarray, at: np.ndarray) -> None:
        draw_quotes(quotes, panel, x, at)
        years = quotes.maturity[at[0]]
        margin = 0.05 * np.log(x[-1] / x[0]) or quotes.implied_vol[at[0]] * years**0.5
        strikes = np.geomspace(x[0] * np.exp(-margin), x[-1] * np.exp(margin), _POINTS)
        panel.plot(strikes, 100 * surface.vol(strikes, years), color=colour(0), lw=1.2, label=name)
        if left_out is not None and len(left_out):
            own = np.intersect1d(at, left_out)
            vols = 100 * quotes.implied_vol[own]
            panel.plot(quotes.strike[own], vols, "x", color=_LEFT_OUT, label="Left out")

    return by_expiry(quotes, draw, {}, "Implied vol, %", by_strike=True)


def plot_local_vol(surface: VolSurface) -> "Figure":
    """Draw Dupire's local vol over the quoted range: as a map, and against the spot at some times.

    Args:
        surface: The result of `fit_surface`.

    Returns:
        A matplotlib figure, with vols in percent.

    Examples:
        >>> dh.plot_local_vol(dh.fit_surface(dh.example_quotes())).axes[0].get_title()
        'Local vol, %'
    """
    _checked(surface)
    return _over_range(surface, lambda *at: 100 * surface.local_vol(*at), "Local vol, %", None)


def plot_leverage(model: LocalStochasticVol) -> "Figure":
    """Draw a leverage over the quoted range: as a map, and against the spot at some times.

    It is 1 wherever the model beneath needs no help to give the surface.

    Args:
        model: The result of `calibrate_leverage`.

    Returns:
        A matplotlib figure.

    Examples:
        >>> import dataclasses
        >>> flat = dh.Leverage(times=[0, 1], forwards=[1, 1], width=1, stretch=1, squares=[[1] * 4])
        >>> model = dh.LocalStochasticVol(
        ...     model=dh.Heston(v0=0.04, kappa=2, theta=0.04, sigma=0.5, rho=-0.7),
        ...     leverage=dataclasses.replace(flat, surface=dh.fit_surface(dh.example_quotes())),
        ... )
        >>> dh.plot_leverage(model).axes[0].get_title()
        'Leverage on Heston'
    """
    if not isinstance(model, LocalStochasticVol):
        raise TypeError(f"expected what calibrate_leverage returns, got {type(model).__name__}")
    title = f"Leverage on {layout.model_name(innermost(model.model))}"
    surface = layout.surface_under(model)
    assert isinstance(model.leverage, Leverage)
    return _over_range(surface, model.leverage, title, 1.0)


def plot_repricing(models: dict[str, LocalStochasticVol]) -> "Figure":
    """Draw each model's vol less its surface's, which leaves out the surface's own errors."""
    quotes = layout.quotes_of(next(iter(models.values())))
    errors = {name: x.errors - layout.surface_under(x).errors for name, x in models.items()}
    return error_maps(quotes, errors, "Model less surface vol, bp")


def _checked(surface: VolSurface) -> VolSurface:
    if not isinstance(surface, VolSurface):
        raise TypeError(f"expected what fit_surface returns, got {type(surface).__name__}")
    return surface


def _over_range(
    surface: VolSurface,
    function: Callable[[np.ndarray, np.ndarray], ArrayLike],
    title: str,
    neutral: float | None,
) -> "Figure":
    """Draw a positive function of spot and time. Its colours part at any `neutral` value."""
    from matplotlib.colors import LogNorm

    expiries = layout.expiries(fitted_quotes(surface))
    ends = np.array([x.maturity for x in expiries])
    # A local vol may jump at an expiry, so no cell lies across one.
    edges = np.union1d(np.geomspace(ends[0] / 4, ends[-1], _POINTS)[:-1], ends)
    times = np.sqrt(edges[1:] * edges[:-1])[:, None]
    low, high = (np.interp(np.log(times), np.log(ends), x) for x in _quoted_range(surface))
    sides = np.linspace(low.min(), high.max(), _POINTS + 1)
    places = (sides[1:] + sides[:-1]) / 2
    forward, deviation = _centre(surface, times)
    spots = forward * np.exp(deviation * places)
    is_beyond = (places < low) | (places > high)
    values: np.ma.MaskedArray = np.ma.array(function(spots, times), mask=is_beyond)

    figure, (whole, slices) = panels(1, 2, 3.9)
    least, most = np.percentile(values.compressed(), [0.5, 99.5]) * [0.99, 1.01]
    if neutral:
        reach = max(most / neutral, neutral / least)
        least, most = neutral / reach, neutral * reach
    shades = "RdBu_r" if neutral else "viridis"
    image = whole.pcolormesh(edges, sides, values.T, cmap=shades, norm=LogNorm(least, most))
    image.set_rasterized(True)
    whole.set(xscale="log", facecolor="#d9d9d9")
    whole.grid(False)
    _plain_ticks(whole, "x")
    caption(whole, title, "Time, years", "Deviations from the forward")
    bar = figure.colorbar(image, ax=whole, extend="both", fraction=0.05, pad=0.02)
    bar.ax.tick_params(labelsize=8)
    _plain_ticks(bar.ax, "y")

    for n, index in enumerate(evenly(len(ends), _SLICES)):
        row = np.searchsorted(edges, ends[index]) - 1
        slices.plot(spots[row], values[row], color=colour(n), lw=1.4, label=expiries[index].label)
    if neutral:
        slices.axhline(neutral, color=MARKET, linestyle=":", linewidth=0.8)
    slices.set_xscale("log")
    _plain_ticks(slices, "x")
    caption(slices, "Just before an expiry", "Spot", title)
    legend = slices.legend(frameon=False, fontsize=8, loc="upper left", bbox_to_anchor=(1, 1))
    for text in legend.get_texts():
        text.set_parse_math(False)
    return figure


def _centre(surface: VolSurface, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the forward, and the deviation of the log price that its vol implies."""
    forward = known_carry(surface.market, times)[0]
    return forward, np.asarray(surface.vol(forward, times)) * np.sqrt(times)


def _quoted_range(surface: VolSurface) -> tuple[np.ndarray, np.ndarray]:
    """Return each expiry's lowest and highest strike, in deviations from the forward."""
    quotes = fitted_quotes(surface)
    forward, deviation = _centre(surface, quotes.expiries.maturity)
    places = np.log(np.asarray(quotes.strike)[quotes.expiries.slots] / forward) / deviation
    low, high = (np.clip(x.max(axis=1), _NARROWEST, _WIDEST) for x in (-places, places))
    # A thinly quoted expiry is bridged by the later ones.
    low, high = (np.maximum.accumulate(x[::-1])[::-1] for x in (low, high))
    return -low, high


def _plain_ticks(panel: "Axes", which: str) -> None:
    """Label a logarithmic axis with round numbers, however little or much it spans."""
    from matplotlib import ticker

    axis = panel.xaxis if which == "x" else panel.yaxis
    low, high = axis.get_view_interval()
    steps = (1, 2, 5) if high < 1000 * low else (1,)
    even = ticker.MaxNLocator(8, steps=[1, 2, 5, 10])
    axis.set_major_locator(ticker.LogLocator(subs=steps) if high > 8 * low else even)
    axis.set_major_formatter("{x:g}")
    axis.set_minor_locator(ticker.NullLocator())
