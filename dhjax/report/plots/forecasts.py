"""A history's vol, its forecast, and how past forecasts did against others."""

from typing import TYPE_CHECKING

import numpy as np

from dhjax.estimation.fit.result import HistoryFit
from dhjax.estimation.forecasts.comparison import ForecastComparison
from dhjax.numerics.ranges import POSITIVE
from dhjax.report.forecasts import MODELS
from dhjax.report.plots.canvas import MARKET, caption, colour, panels

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_COLOURS = {name: colour(n) for n, name in enumerate(MODELS)}


def plot_forecast(
    fit: HistoryFit,
    comparison: ForecastComparison | None = None,
    *,
    horizon: float = 1.0,
    level: float = 0.9,
) -> "Figure":
    """Draw the vol over a history, its forecast with an interval, and any comparison.

    Args:
        fit: A result of `fit_history` for one series.
        comparison: A result of `compare_forecasts`. It adds the delayed model's lead over each
            rival in log likelihood, day by day, and in QLIKE, by horizon. A pale bar is within two
            standard errors of 0, and so may be noise.
        horizon: The years to forecast.
        level: The probability of the interval.

    Returns:
        A matplotlib figure, with vols as the roots of variances, in percent.

    Examples:
        >>> truth = dh.Heston(v0=0.04, kappa=5, theta=0.04, sigma=0.5, rho=-0.7)
        >>> fit = dh.fit_history(dh.Heston, dh.simulate_history(truth, 1000, seed=0).prices)
        >>> [panel.get_title() for panel in dh.plot_forecast(fit, horizon=0.25).axes]
        ['Filtered vol', 'Forecast']
    """
    if not isinstance(fit, HistoryFit):
        raise TypeError(f"expected one series' result of fit_history, got {type(fit).__name__}")
    if not isinstance(comparison, ForecastComparison | None):
        raise TypeError(f"expected a result of compare_forecasts, got {type(comparison).__name__}")
    if fit.failed:
        raise ValueError(f"there is no forecast to draw: {fit.warnings[-1]}")
    figure, axes = panels(2, 2, 6.6) if comparison else panels(1, 2, 3.5)
    _past(axes[0], fit)
    _fan(axes[1], fit, POSITIVE.check_one("horizon", horizon), level)
    if comparison:
        _likelihoods(axes[2], comparison)
        _losses(axes[3], comparison)
    for panel in axes:
        panel.legend(fontsize=8, frameon=False)
    return figure


def _vol(variance: np.ndarray | float) -> np.ndarray:
    return 100 * np.sqrt(np.asarray(variance))


def _past(panel: "Axes", fit: HistoryFit) -> None:
    times = np.arange(len(fit.variance)) / fit.periods if fit.dates is None else fit.dates
    panel.plot(times, _vol(fit.variance), color=MARKET, linewidth=0.6)
    level = float(_vol(fit.parameters["theta"]))
    panel.axhline(level, color=colour(0), linestyle=":", label="Long-run level")
    title = "Filtered vol" if len(fit.law[0]) > 1 else "Observed vol"
    caption(panel, title, "Years" if fit.dates is None else "", "Vol, %")
    panel.set_ylim(bottom=0)
    _date_axis(panel, times)


def _fan(panel: "Axes", fit: HistoryFit, horizon: float, level: float) -> None:
    found = fit.forecast(horizon * np.linspace(0, 1, 41) ** 2, level=level)
    recent = fit.variance[-max(round(horizon * fit.periods), 20) - 1 :]
    panel.plot(np.arange(1 - len(recent), 1) / fit.periods, _vol(recent), color=MARKET, lw=0.8)
    low, high = _vol(found.variance_low), _vol(found.variance_high)
    label = f"{100 * level:g}% interval of vol then"
    panel.fill_between(found.horizon, low, high, color=colour(0), alpha=0.18, lw=0, label=label)
    panel.plot(found.horizon, _vol(found.variance), color=colour(0), label="Vol then")
    panel.plot(found.horizon, _vol(found.average), "--", color=colour(0), label="Vol until then")
    last = "the last price" if fit.dates is None else str(fit.dates[-1])[:10]
    caption(panel, "Forecast", f"Years from {last}", "Vol, %")
    panel.set_ylim(0, 1.25 * panel.get_ylim()[1])  # with room for the legend


def _likelihoods(panel: "Axes", found: ForecastComparison) -> None:
    own = found.log_densities["delayed"]
    for name in list(found.log_densities)[1:]:
        lead = np.cumsum(own - found.log_densities[name])
        panel.plot(found.dates, lead, color=_COLOURS[name], linewidth=1, label=MODELS[name])
    panel.axhline(0, color=MARKET, linewidth=0.8)
    caption(panel, "Delayed Heston's lead in log likelihood, out of sample", "", "Lead so far")
    _date_axis(panel, found.dates)


def _losses(panel: "Axes", found: ForecastComparison) -> None:
    rivals, places = list(found.forecasts)[1:], np.arange(len(found.steps))
    for n, name in enumerate(rivals):
        lead, shift = found.qlike[name] - found.qlike["delayed"], (n + 0.5) / len(rivals) - 0.5
        width, ink = 0.8 / len(rivals), _COLOURS[name]
        # The legend takes its look from the first bars, so those are the solid ones.
        clear = np.abs(found.diebold_mariano("qlike", name)) > 2
        panel.bar(places + 0.8 * shift, lead * clear, width, color=ink, label=MODELS[name])
        panel.bar(places + 0.8 * shift, lead * ~clear, width, color=ink, alpha=0.35)
    panel.axhline(0, color=MARKET, linewidth=0.8)
    panel.set_xticks(places, map(str, found.steps.tolist()))
    title = "Its lead in QLIKE; a pale bar may be noise"
    caption(panel, title, "Steps ahead", "The rival's loss less its own")


def _date_axis(panel: "Axes", times: np.ndarray) -> None:
    from matplotlib import dates

    if times.dtype.kind == "M":
        panel.xaxis.set_major_formatter(dates.ConciseDateFormatter(panel.xaxis.get_major_locator()))
