"""The three swap figures of Swishchuk and Vadori, with the exact results beside their own."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from dhjax.calibration.fit import Fit
from dhjax.market.replication import replicated_variance
from dhjax.models.dynamics import Dynamics
from dhjax.models.offers import offers
from dhjax.numerics.ranges import POSITIVE
from dhjax.pricing.swaps import log_contract_strike
from dhjax.report.plots.canvas import MARKET, caption, colour, panels
from dhjax.report.products import swap_columns

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_POINTS = 60


def plot_swaps(model: Any, maturities: ArrayLike | None = None) -> "Figure":
    """Draw the fair strikes, the convexity adjustment and the hedge ratio against maturity.

    `model` may be a `Fit`, which adds the variance strikes that its quotes replicate. By default
    the maturities run to its longest quote, or to 10 years.
    """
    model, quotes = (model.model, model.quotes) if isinstance(model, Fit) else (model, None)
    if maturities is None:
        longest = 10.0 if quotes is None else quotes.maturity.max()
        maturities = longest * np.linspace(0.02, 1, _POINTS) ** 2
    years = np.sort(np.ravel(POSITIVE.check("maturities", maturities)))
    values = swap_columns(model, years, None)
    root = 100 * np.sqrt(values["variance"])

    figure, (strikes, adjustment, hedge) = panels(1, 3, 3.5)
    strikes.plot(years, root, color=MARKET, label="Root of the variance strike")
    for n, (name, suffix) in enumerate((("exact", ""), ("Brockhaus-Long", "_brockhaus_long"))):
        if f"volatility{suffix}" not in values:
            continue
        name = "simulated" if "standard_error" in values else name
        style = {"color": colour(n), "linestyle": "--" if n else "-"}
        strike = 100 * values[f"volatility{suffix}"]
        strikes.plot(years, strike, label=f"Volatility swap, {name}", **style)
        adjustment.plot(years, root - strike, **style)
        if f"hedge_ratio{suffix}" in values:
            hedge.plot(years, values[f"hedge_ratio{suffix}"], **style)
    if quotes is not None and offers(model, Dynamics.log_contract_excess):
        # With jumps it is this, and not the variance swap, that the quotes replicate.
        contract = 100 * np.sqrt(log_contract_strike(model, years))
        strikes.plot(years, contract, ":", color=MARKET, label="Log contract")
    if quotes is not None:
        times, variance, _ = replicated_variance(quotes)
        shown, label = times <= years[-1] * (1 + 1e-9), "Replicated from the quotes"
        strikes.plot(times[shown], 100 * variance[shown] ** 0.5, ".", color=MARKET, label=label)
    caption(strikes, "Fair strikes", "Maturity, years", "Vol, %")
    caption(adjustment, "Convexity adjustment", "Maturity, years", "Vol points")
    caption(hedge, "Hedge ratio at the start", "Maturity, years", "Variance swaps per vol swap")
    figure.legend(loc="outside upper center", ncols=5, frameon=False, fontsize=8, columnspacing=1)
    return figure
