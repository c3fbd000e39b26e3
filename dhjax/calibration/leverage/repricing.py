"""Whether a calibrated leverage gives back its surface, and where it does not."""

import warnings

import numpy as np

from dhjax.market import numpy_black
from dhjax.market.surface.surface import VolSurface, fitted_quotes
from dhjax.models.base import Model
from dhjax.pricing.european import call_price

# A quote is missed if its vol is off by more than this, and its price by more than the grid's own
# error, as a share of the forward.
_VOL_MISS, _PRICE_MISS = 15e-4, 1e-5
_ANY_ERROR = 1e-2


def errors_on_a_grid(model: Model, surface: VolSurface) -> np.ndarray:
    """Return the model's implied vol less the surface's, at each quote."""
    quotes, (k, total) = fitted_quotes(surface), _on_the_surface(surface)
    calls = call_price(model, surface.market, quotes.strike, quotes.maturity, tolerance=_ANY_ERROR)
    values = np.asarray(calls) / np.multiply(quotes.discount, quotes.forward)
    found = numpy_black.total_vol(k, values - numpy_black.intrinsic(k, True))
    return np.where(np.isnan(values), np.nan, found - total) / np.sqrt(quotes.maturity)


def warn_of_misses(
    errors: np.ndarray, surface: VolSurface, noise: np.ndarray | float = 0
) -> tuple[str, ...]:
    """Say where the `errors` are too large. `noise` is what a simulation could explain of them."""
    quotes, (k, total) = fitted_quotes(surface), _on_the_surface(surface)
    years, strikes = np.asarray(quotes.maturity), np.asarray(quotes.strike)
    found = np.maximum(total + errors * np.sqrt(years), 1e-8)
    in_price = np.subtract(*(numpy_black.out_of_the_money_price(k, x) for x in (found, total)))
    missed = ~((np.abs(errors) <= _VOL_MISS + noise) | (np.abs(in_price) <= _PRICE_MISS))
    if not missed.any():
        return ()
    message = f"the leverage misses the surface at {missed.sum()} of {len(errors)} quotes, with "
    message += f"maturities of {years[missed].min():.3g} to {years[missed].max():.3g} years"
    if (priced := missed & ~np.isnan(errors)).any():
        worst = np.argmax(np.where(priced, np.abs(errors), 0.0))
        message += f"; the worst is by {1e4 * errors[worst]:+.0f} bp of vol, at strike "
        message += f"{strikes[worst]:.6g} and {years[worst]:.3g} years"
    if failed := np.isnan(errors).sum():
        message += f"; {failed} could not be priced"
    message += ". A lower mixing, or a smoother surface, may help"
    warnings.warn(message, stacklevel=3)
    return (message,)


def _on_the_surface(surface: VolSurface) -> tuple[np.ndarray, np.ndarray]:
    """Return each quote's log moneyness, and the surface's vol times the root of its maturity."""
    quotes = fitted_quotes(surface)
    vols = np.asarray(quotes.implied_vol) + np.asarray(surface.errors)
    return np.log(np.divide(quotes.strike, quotes.forward)), vols * np.sqrt(quotes.maturity)
