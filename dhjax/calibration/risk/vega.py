"""A product's risk to each quote that its model was fitted to."""

import dataclasses
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np

from dhjax.calibration.fit import Fit, fitted_quotes
from dhjax.calibration.risk.slopes import QuoteShifts, doubt, slopes_of
from dhjax.calibration.spaces.lookup import parameters_of
from dhjax.engines.simulation.monte_carlo import Estimate
from dhjax.market.fx_pillars import pillar_moves
from dhjax.market.quotes import Quotes, quote_columns

if TYPE_CHECKING:
    import pandas


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class MarketVega:
    """Slopes of `value` in the quoted vols, with the model fitted anew. Times 0.01 is a vol point.

    `by_quote` is in the quotes' order, at fixed strikes, and `by_log_strike` is the slope in where
    each quote stands. `others` holds those of any `variance_swaps` and `vix_futures`. All are NaN
    if the fit is `singular` or has not converged.
    """

    value: float
    by_quote: np.ndarray
    by_log_strike: np.ndarray = dataclasses.field(repr=False)
    others: dict[str, np.ndarray]
    singular: bool
    quotes: Quotes = dataclasses.field(repr=False)

    @property
    def total(self) -> float:
        """The slope for a parallel move of every quote."""
        return float(sum(map(np.sum, [self.by_quote, *self.others.values()])))

    def to_frame(self) -> "pandas.DataFrame":
        """Return the quotes, a row each, with `vega` beside them."""
        import pandas

        return pandas.DataFrame(quote_columns(self.quotes) | {"vega": self.by_quote})

    def by_expiry(self) -> "pandas.Series":
        """Return the sum over each maturity's options."""
        import pandas

        years, expiry = np.unique(self.quotes.maturity, return_inverse=True)
        index = pandas.Index(years, name="maturity")
        return pandas.Series(np.bincount(expiry, self.by_quote), index, name="vega")

    def by_pillar(self, butterfly: str | None = None) -> "pandas.DataFrame":
        """Return the slopes in an FX surface's ATM vols, risk reversals and butterflies, by tenor.

        Deltas stay as they are, so strikes move. `butterfly` is "smile" or "broker", and by
        default the kind that the file was read with.
        """
        import pandas

        rows = {
            tenor: {
                pillar: self.by_quote[at] @ vol + self.by_log_strike[at] @ log_strike
                for pillar, (vol, log_strike) in moves.items()
            }
            for tenor, at, moves in pillar_moves(self.quotes, butterfly)
        }
        return pandas.DataFrame.from_dict(rows, orient="index").rename_axis("tenor")


def market_vega(fit: Fit, product: Callable[[Any], Any]) -> MarketVega:
    """Return the risk of `product(model)`, any one number that JAX can differentiate, by quote.

    >>> fit = dh.calibrate(dh.Heston, dh.example_quotes())
    >>> vega = dh.market_vega(fit, lambda model: dh.volatility_strike(model, 1.0))
    >>> vega.by_quote.shape, round(vega.total, 2)
    ((70,), 1.06)
    """
    if not callable(product):
        raise TypeError(
            "product must be a function of a model, such as lambda model: "
            f"dh.present_value(model, market, contract), got {type(product).__name__}"
        )

    def worth(model: Any) -> Any:
        value = product(model)
        value = value.value if isinstance(value, Estimate) else value
        if np.shape(value):
            raise ValueError(f"product must return one number, got shape {np.shape(value)}")
        return jnp.asarray(value, float)

    slopes = slopes_of(fit)
    value, gradient = jax.value_and_grad(worth)(fit.model)
    weights = {
        name: 0.0 if name in fit.held else float(x) for name, x in parameters_of(gradient).items()
    }
    found: QuoteShifts = jax.tree.map(
        lambda *each: np.fromiter(weights.values(), float) @ np.array(each),
        *(slopes.parameters[name] for name in weights),
    )
    if slopes.singular:
        warnings.warn(doubt(fit), stacklevel=2)
    return MarketVega(
        value=float(value),
        by_quote=found.vol,
        by_log_strike=found.log_strike,
        others=found.others,
        singular=slopes.singular,
        quotes=fitted_quotes(fit),
    )
