"""The profit and loss of a hedge backtest."""

from typing import TYPE_CHECKING

import numpy as np

from dhjax.pricing.backtest import Backtest
from dhjax.report.plots.canvas import caption, colour, panels
from dhjax.report.tables import STRATEGIES

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_hedges(backtest: Backtest) -> "Figure":
    """Draw a histogram of the profit under each strategy, and all of them on one scale.

    Args:
        backtest: The result of `hedge_backtest`. Its profits are drawn in vol points.

    Returns:
        A matplotlib figure. Its last panel has each strategy's quartiles and extreme percentiles.

    Raises:
        ValueError: If any profit is NaN.

    Examples:
        Here the profits are made up, and each hedge halves their deviation.

        >>> import numpy as np
        >>> unhedged = np.array([-0.04, 0.0, 0.04])
        >>> backtest = dh.Backtest(unhedged, unhedged / 2, unhedged / 4, unhedged / 8)
        >>> print(dh.plot_hedges(backtest).axes[1].get_title())
        Hedged once
        standard deviation 2
    """
    if not isinstance(backtest, Backtest):
        raise TypeError(f"expected what hedge_backtest returns, got {type(backtest).__name__}")
    profits = 100 * np.array(backtest)
    if not np.isfinite(profits).all():
        raise ValueError("there is nothing to draw, since some profits are NaN")
    figure, axes = panels(2, len(profits), 5.4)
    grid = axes[0].get_gridspec()
    assert grid is not None
    grid.set_height_ratios((3, 2))
    for n, name in enumerate(STRATEGIES.values()):
        panel, profit = axes[n], profits[n]
        panel.hist(profit, 60, range=tuple(np.percentile(profit, [0.1, 99.9])), color=colour(n))
        panel.set_yticks([])
        caption(panel, f"{name}\nstandard deviation {profit.std(ddof=1):.3g}", "Vol points")
    for spare in axes[len(profits) :]:
        spare.set_visible(False)
    together = figure.add_subplot(grid[1, :])
    for n, profit in enumerate(profits):
        together.plot(np.percentile(profit, [1, 99]), [n, n], color=colour(n))
        quartiles = np.percentile(profit, [25, 75])
        together.plot(quartiles, [n, n], color=colour(n), linewidth=9, solid_capstyle="butt")
    together.set_yticks(range(len(profits)), list(STRATEGIES.values()))
    together.set_ylim(len(profits) - 0.5, -0.5)
    together.spines[["top", "right"]].set_visible(False)
    together.tick_params(labelsize=8)
    caption(together, "The quartiles, and the 1st and 99th percentiles", "Profit, vol points")
    return figure
