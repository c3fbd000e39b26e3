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

    `model` may be a `Fit`, which adds the variance strikes that its quotes replicate. By default
    the maturities run to its longest quote, or to 10 years.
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
