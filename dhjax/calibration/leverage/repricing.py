"""Whether a calibrated leverage gives back its surface, and where it does not."""

import warnings

import numpy as np
from jax import Array

from dhjax.engines.simulation.engine import simulate
from dhjax.market import numpy_black
from dhjax.market.curves import known_carry
from dhjax.market.surface.surface import VolSurface, fitted_quotes
from dhjax.models.base import Model
from dhjax.pricing.european import call_price

# A quote is missed if its vol is off by more than this, and its price by more than the grid's own
# error, as a share of the forward.
_VOL_MISS, _PRICE_MISS = 15e-4, 1e-5
_ANY_ERROR = 1e-2
_FEWEST_PAID = 30


def errors_on_a_grid(model: Model, surface: VolSurface) -> np.ndarray:
    """Return the model's implied vol less the surface's, at each quote."""
    quotes, (k, total) = fitted_quotes(surface), _on_the_surface(surface)
    calls = call_price(model, surface.market, quotes.strike, quotes.maturity, tolerance=_ANY_ERROR)
    values = np.asarray(calls) / np.multiply(quotes.discount, quotes.forward)
    found = numpy_black.total_vol(k, values - numpy_black.intrinsic(k, True))
    return np.where(np.isnan(values), np.nan, found - total) / np.sqrt(quotes.maturity)


def errors_on_paths(
    model: Model, surface: VolSurface, key: Array, paths: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the same by simulation, with standard errors."""
    quotes, (k, total) = fitted_quotes(surface), _on_the_surface(surface)
    times, index = np.unique(quotes.maturity, return_inverse=True)
    pairs = -(-paths // 2)
    spots = np.asarray(simulate(model, surface.market, times, paths=2 * pairs, key=key).spot).T
    ratios = np.ascontiguousarray(spots / known_carry(surface.market, times)[0][:, None])
    # The price itself is a control variate, which counts where jumps make a pair's sides differ.
    controls = (ratios[:, ::2] + ratios[:, 1::2]) / 2 - 1
    values, deviations, paid = np.empty((3, len(k)))
    for n, row in enumerate(index):
        gains = ratios[row] - np.exp(k[n])
        payoffs = np.maximum(gains if k[n] >= 0 else -gains, 0.0)
        payoffs = (payoffs[::2] + payoffs[1::2]) / 2
        paid[n], control = (payoffs > 0).sum(), controls[row]
        if paid[n] >= _FEWEST_PAID:
            payoffs -= control * ((payoffs - payoffs.mean()) @ control / (control @ control))
        values[n], deviations[n] = payoffs.mean(), payoffs.std()

    exact = numpy_black.out_of_the_money_price(k, total)
    # A few paths say nothing of their own scatter, and imply no vol. The surface gives the first,
    # for an exponential tail, and its vega stands in for the second.
    chance = numpy_black.normal_cdf(np.where(k >= 0, -1, 1) * (total / 2 + k / total))
    is_rare = paid < _FEWEST_PAID
    rare = np.maximum(deviations, exact / np.sqrt(chance + 1e-300))
    vega = np.maximum(np.exp(-0.5 * (total / 2 - k / total) ** 2) / np.sqrt(2 * np.pi), 1e-300)
    found = numpy_black.total_vol(k, values)
    errors = np.where(is_rare & (values < exact), (values - exact) / vega, found - total)
    noise = np.where(is_rare, rare, deviations) / np.sqrt(pairs) / vega
    root = np.sqrt(quotes.maturity)
    return np.where(np.isnan(values), np.nan, errors) / root, noise / root


def warn_of_misses(
    errors: np.ndarray, surface: VolSurface, noise: np.ndarray | float = 0
) -> tuple[str, ...]:
    """Say where the `errors` are too large. `noise` is what a simulation could explain of them."""
    quotes, (k, total) = fitted_quotes(surface), _on_the_surface(surface)
    years, strikes = np.asarray(quotes.maturity), np.asarray(quotes.strike)
    found = np.maximum(total + errors * np.sqrt(years), 1e-8)
    in_price = np.subtract(*(numpy_black.out_of_the_money_price(k, x) for x in (found, total)))
    allowed = np.maximum(_VOL_MISS, noise)
    missed = ~((np.abs(errors) <= allowed) | (np.abs(in_price) <= _PRICE_MISS))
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


def warn_of_jumps(excess: np.ndarray, surface: VolSurface) -> tuple[str, ...]:
    """Say where jumps alone lift prices over the surface's, by `excess` of the forward."""
    quotes, (k, total) = fitted_quotes(surface), _on_the_surface(surface)
    years, strikes = np.asarray(quotes.maturity), np.asarray(quotes.strike)
    found = numpy_black.total_vol(k, numpy_black.out_of_the_money_price(k, total) + excess)
    errors = (found - total) / np.sqrt(years)
    if not (over := (errors > _VOL_MISS) & (excess > _PRICE_MISS)).any():
        return ()
    message = (
        f"the model's jumps alone make {over.sum()} of {len(over)} quotes dearer than the surface "
        f"does, by up to about {1e4 * errors[over].max():.0f} bp of vol, at strikes of "
        f"{strikes[over].min():.6g} to {strikes[over].max():.6g} and maturities of "
        f"{years[over].min():.3g} to {years[over].max():.3g} years. The squared leverage would be "
        "negative there, so it is held near zero: use fewer or smaller jumps"
    )
    warnings.warn(message, stacklevel=3)
    return (message,)


def _on_the_surface(surface: VolSurface) -> tuple[np.ndarray, np.ndarray]:
    """Return each quote's log moneyness, and the surface's vol times the root of its maturity."""
    quotes = fitted_quotes(surface)
    vols = np.asarray(quotes.implied_vol) + np.asarray(surface.errors)
    return np.log(np.divide(quotes.strike, quotes.forward)), vols * np.sqrt(quotes.maturity)
