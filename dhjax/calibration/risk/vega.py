"""A product's risk to each quote that its model was fitted to."""

import dataclasses
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, TypeVar, overload

import jax
import jax.numpy as jnp
import numpy as np

from dhjax.calibration.fit import Fit, fitted_quotes
from dhjax.calibration.risk.slopes import Slopes, singular_warning, slopes_of
from dhjax.calibration.risk.surfaces import Link, model_link, surface_link, with_smiles
from dhjax.calibration.spaces.lookup import parameters_of
from dhjax.engines.estimate import Estimate
from dhjax.market.fx_pillars import pillar_moves
from dhjax.market.quotes import Quotes, quote_columns
from dhjax.market.surface.fit import quote_slopes
from dhjax.market.surface.smiles import Smiles
from dhjax.market.surface.surface import VolSurface
from dhjax.models.base import Model
from dhjax.models.local.model import LocalModel
from dhjax.numerics.types import PyTree, Real, Values

if TYPE_CHECKING:
    import pandas

T = TypeVar("T")


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class MarketVega:
    """Slopes of a product's value in the quoted vols, with the model fitted anew after each move.

    `market_vega` returns one. A slope is for a move of 1 in a decimal vol, so 0.01 times it is the
    gain for a vol point. All are NaN if the fit is `singular` or has not converged.

    Attributes:
        value: The product's value under the fitted model.
        by_quote: The slope in each option's vol at a fixed strike, in the quotes' order.
        by_log_strike: The slope in the log of each quote's strike, at a fixed vol.
        others: The slopes in any `variance_swaps`, `vix_futures` and `vix_options`, by name.
        singular: Whether the quotes do not fix all the parameters, or the fit has not converged.
        quotes: The quotes that were fitted.

    Examples:
        >>> fit = dh.calibrate(dh.Heston, dh.example_quotes())
        >>> vega = dh.market_vega(fit, lambda model: model.v0)
        >>> vega.value == fit.model.v0, len(vega.by_quote), len(vega.by_expiry())
        (True, 70, 14)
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
        """Return the sum of the slopes in each expiry's options, indexed by its years."""
        import pandas

        years, expiry = np.unique(self.quotes.maturity, return_inverse=True)
        index = pandas.Index(years, name="maturity")
        return pandas.Series(np.bincount(expiry, self.by_quote), index, name="vega")

    def by_pillar(self, butterfly: str | None = None) -> "pandas.DataFrame":
        """Return the slopes in an FX surface's ATM vols, risk reversals and butterflies, by tenor.

        Deltas stay as they are, in the convention that the strikes show, so strikes move.

        Args:
            butterfly: `"smile"` or `"broker"`. By default, the kind that the file was read with.

        Returns:
            A row a tenor and a column a pillar, for a move of 1 in its decimal vol.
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


@overload
def market_vega(
    fit: VolSurface, product: Callable[[VolSurface], Real | Estimate]
) -> MarketVega: ...
@overload
def market_vega(
    fit: Fit | LocalModel, product: Callable[[Model], Real | Estimate]
) -> MarketVega: ...
def market_vega(
    fit: Fit | VolSurface | LocalModel, product: Callable[[PyTree], Real | Estimate]
) -> MarketVega:
    """Return a product's risk to each quote that its model, or its surface, was fitted to.

    It is the product's gradient in the parameters, times their slopes in the quotes. Those come
    from the implicit function theorem at the minimum, so nothing is bumped or fitted again.
    Under a `LocalStochasticVol` the surface and the leverage move with the quotes, and the
    stochastic model's parameters are held.

    Forwards and discount factors are held. A quote that a surface left out has no vega. A fit is
    singular if the least eigenvalue of its loss's Hessian is under 1e-11 of the largest, as for a
    flat surface; holding a parameter with `fixed` cures that.

    Args:
        fit: A result of `calibrate`, `fit_surface` or `calibrate_leverage`, or a `LocalVol`, made
            outside `jit` and `vmap`.
        product: A function of the model, or of the surface, that JAX can differentiate. It gives
            one number or an `Estimate`.

    Returns:
        The value and its slopes. They are NaN, with a warning, if the fit is singular.

    Raises:
        ValueError: If the fit failed, or has lost its quotes in `jit` or `vmap`. Also if a leverage
            is your own function, or its model has changed since it was calibrated.

    Examples:
        A volatility swap's strike rises by about a point when every quote does:

        >>> fit = dh.calibrate(dh.Heston, dh.example_quotes())
        >>> vega = dh.market_vega(fit, lambda model: dh.volatility_strike(model, 1.0))
        >>> vega.by_quote.shape, round(vega.total, 2)
        ((70,), 1.06)

        On a surface, a variance swap's risk is to the quotes that end with it:

        >>> surface = dh.fit_surface(dh.example_quotes())
        >>> vega = dh.market_vega(surface, lambda surface: surface.variance_strike(1.0) ** 0.5)
        >>> float(vega.by_expiry().idxmax())
        1.0
    """
    if not callable(product):
        raise TypeError(
            "product must be a function of a model, such as lambda model: "
            f"dh.present_value(model, market, contract), got {type(product).__name__}"
        )

    def worth(model: Model | VolSurface) -> jax.Array:
        value = product(model)
        value = value.value if isinstance(value, Estimate) else value
        if np.shape(value):
            raise ValueError(f"product must return one number, got shape {np.shape(value)}")
        return jnp.asarray(value, float)

    if isinstance(fit, VolSurface):
        return _along(surface_link(fit), worth)
    if isinstance(fit, LocalModel):
        return _along(model_link(fit), worth)
    slopes = slopes_of(fit)
    value, gradient = jax.value_and_grad(worth)(fit.model)
    if slopes.singular:
        warnings.warn(singular_warning(fit), stacklevel=2)
    return through_fit(fit, slopes, value, parameters_of(gradient))


def _along(link: Link[T], worth: Callable[[T], jax.Array]) -> MarketVega:
    value, gradient = jax.value_and_grad(lambda x: worth(link.build(x)))(link.numbers)
    return through_surface(link.surface, value, link.to_smiles(gradient))


def through_surface(surface: VolSurface, value: Real, gradient: Smiles) -> MarketVega:
    """Turn slopes in a surface's numbers into slopes in its quotes."""
    by_quote, by_log_strike = quote_slopes(surface, with_smiles(surface, gradient))
    assert surface.quotes is not None
    return MarketVega(
        value=float(value),
        by_quote=by_quote,
        by_log_strike=by_log_strike,
        others={},
        singular=False,
        quotes=surface.quotes,
    )


def through_fit(fit: Fit, slopes: Slopes, value: Real, gradient: Values) -> MarketVega:
    """Turn slopes in a fit's parameters into slopes in its quotes. Any that is missing is 0."""
    names = fit.parameters
    weights = np.array([0.0 if x in fit.held else float(gradient.get(x, 0.0)) for x in names])
    found = jax.tree.map(lambda *each: weights @ np.array(each), *map(slopes.parameters.get, names))
    return MarketVega(
        value=float(value),
        by_quote=found.vol,
        by_log_strike=found.log_strike,
        others=found.others,
        singular=bool(slopes.singular),
        quotes=fitted_quotes(fit),
    )
