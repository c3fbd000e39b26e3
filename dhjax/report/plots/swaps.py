"""The three swap figures of Swishchuk and Vadori, with the exact results beside their own."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from dhjax.calibration.fit import Fit
from dhjax.market.replication import replicated_variance
from dhjax.models.base import Model
from dhjax.models.dynamics import Dynamics
from dhjax.models.offers import offers
from dhjax.numerics.ranges import POSITIVE
from dhjax.pricing.swaps import log_contract_strike
from dhjax.report.plots.canvas import MARKET, caption, colour, panels
from dhjax.report.products import swap_columns

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_POINTS = 60


def plot_swaps(model: Model | Fit, maturities: ArrayLike | None = None) -> "Figure":
    """Draw the fair strikes, the convexity adjustment and the hedge ratio against maturity.

    The convexity adjustment is the root of the variance strike less the volatility strike. These
    are the figures of Swishchuk and Vadori, "Smiling for the Delayed Volatility Swaps", with exact
    results beside their Brockhaus-Long approximation. A model with no formula for a volatility swap
    is simulated. If it has no paths either, only its variance strike is drawn.

    Args:
        model: A model, or a `Fit`, which adds the variance strikes that its quotes replicate and,
            with jumps in the price, the log contract.
        maturities: Years. By default they run to a fit's longest quote, or to 10 years.

    Returns:
        A matplotlib figure, with the strikes in percent of vol.

    Examples:
        A variance that starts at its long-run level of 0.04 has a strike of 20% squared.

        >>> model = dh.Heston(v0=0.04, kappa=2, theta=0.04, sigma=0.5, rho=-0.7)
        >>> strikes, adjustment, hedge = dh.plot_swaps(model, [0.5, 1, 2]).axes
        >>> strikes.lines[0].get_ydata().round(6).tolist()
        [20.0, 20.0, 20.0]
    """
    model, quotes = (model.model, model.quotes) if isinstance(model, Fit) else (model, None)
    if maturities is None:
        longest = 10.0 if quotes is None else np.max(quotes.maturity)
        maturities = longest * np.linspace(0.02, 1, _POINTS) ** 2
    years = np.sort(np.ravel(POSITIVE.check("maturities", maturities)))
    values = swap_columns(model, years)
    root = 100 * np.sqrt(values["variance"])

    figure, (strikes, *others) = panels(1, 3 if "volatility" in values else 1, 3.5)
    strikes.plot(years, root, color=MARKET, label="Root of the variance strike")
    caption(strikes, "Fair strikes", "Maturity, years", "Vol, %")
    if others:
        adjustment, hedge = others
        for n, (name, suffix) in enumerate((("exact", ""), ("Brockhaus-Long", "_brockhaus_long"))):
            if f"volatility{suffix}" not in values:
                continue
            label = f"Volatility swap, {'simulated' if 'standard_error' in values else name}"
            strike, line = 100 * values[f"volatility{suffix}"], "--" if n else "-"
            strikes.plot(years, strike, line, color=colour(n), label=label)
            adjustment.plot(years, root - strike, line, color=colour(n))
            if f"hedge_ratio{suffix}" in values:
                hedge.plot(years, values[f"hedge_ratio{suffix}"], line, color=colour(n))
        caption(adjustment, "Convexity adjustment", "Maturity, years", "Vol points")
        caption(hedge, "Hedge ratio at the start", "Maturity, years", "Variance swaps per vol swap")
    if quotes is not None and offers(model, Dynamics.log_contract_excess):
        # With jumps it is this, and not the variance swap, that the quotes replicate.
        contract = 100 * np.sqrt(log_contract_strike(model, years))
        strikes.plot(years, contract, ":", color=MARKET, label="Log contract")
    if quotes is not None:
        times, variance, _ = replicated_variance(quotes)
        shown, label = times <= years[-1] * (1 + 1e-9), "Replicated from the quotes"
        strikes.plot(times[shown], 100 * variance[shown] ** 0.5, ".", color=MARKET, label=label)
    figure.legend(loc="outside upper center", ncols=5, frameon=False, fontsize=8, columnspacing=1)
    return figure
