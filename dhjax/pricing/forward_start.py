"""Options struck at a later date, and the forward smile."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from dhjax.engines.fourier import DEFAULT_TOLERANCE
from dhjax.market.curves import Market, require_no_cash_dividends, safe_carry
from dhjax.models.base import Model
from dhjax.models.dynamics import Dynamics
from dhjax.numerics.ranges import NON_NEGATIVE, POSITIVE, common_shape, is_traced
from dhjax.pricing.any_size import AnySize, OptionBatch
from dhjax.pricing.surface import Surface, checked


def forward_start_call(
    model: Model,
    market: Market,
    moneyness: ArrayLike,
    start: ArrayLike,
    maturity: ArrayLike,
    *,
    tolerance: ArrayLike = DEFAULT_TOLERANCE,
) -> Array:
    """Return the value today of `(S_maturity / S_start - moneyness)+`, paid at `maturity`.

    The three terms broadcast, with a transform for each period. If `theta` is 0 and there is no
    delay, the variance can die out before the start, and the price may then be NaN.

    Args:
        model: A Heston or Bates model, or `GeometricBrownian`.
        market: The spot, the rates and the dividends.
        moneyness: The strike, as a share of the price at `start`: 1 is at the money.
        start: The years from today at which the strike is set.
        maturity: The years from today to expiry.
        tolerance: The largest error in a price, as a share of the forward.

    Returns:
        Prices per unit of cash notional, with NaN for any that misses the tolerance.

    Examples:
        At a constant vol of 20% it is Black's price for one year, `2 N(0.1) - 1`.

        >>> model = dh.Heston(v0=0.04, kappa=2, theta=0.04, sigma=0, rho=0)
        >>> round(float(dh.forward_start_call(model, dh.Market(spot=100), 1.0, 0.5, 1.5)), 6)
        0.079656
    """
    return _forward_start(_checked(model, market, moneyness, start, maturity, tolerance), vol=False)


def forward_implied_vol(
    model: Model,
    market: Market,
    moneyness: ArrayLike,
    start: ArrayLike,
    maturity: ArrayLike,
    *,
    tolerance: ArrayLike = DEFAULT_TOLERANCE,
) -> Array:
    """Return the forward smile: the Black vol over the period that gives `forward_start_call`.

    Args:
        model: A Heston or Bates model.
        market: The spot, the rates and the dividends.
        moneyness: The strike, as a share of the price at `start`: 1 is at the money.
        start: The years from today at which the strike is set.
        maturity: The years from today to expiry.
        tolerance: The largest error in a price, as a share of the forward.

    Returns:
        Annual vols as decimals. They are NaN over a period of no length, and where rounding spoils
        the time value: unlike `implied_vol`, this has no method for the far wings.

    Examples:
        >>> model = dh.Heston(v0=0.04, kappa=2, theta=0.04, sigma=0, rho=0)
        >>> round(float(dh.forward_implied_vol(model, dh.Market(spot=100), 1.1, 0.5, 1.5)), 6)
        0.2
    """
    return _forward_start(_checked(model, market, moneyness, start, maturity, tolerance), vol=True)


def _checked(
    model: Model,
    market: Market,
    moneyness: object,
    start: object,
    maturity: object,
    tolerance: object,
) -> OptionBatch:
    moneyness, start = POSITIVE.check("moneyness", moneyness), NON_NEGATIVE.check("start", start)
    options = checked(model, market, moneyness, maturity, tolerance)
    require_no_cash_dividends(market, "a later return has no transform: use monte_carlo")
    maturity = options.periods[0]
    common_shape(moneyness=moneyness, start=start, maturity=maturity)
    if not is_traced(start, maturity):
        first, last = np.broadcast_arrays(start, maturity)
        if (late := first > last).any():
            raise ValueError(f"start must be in [0, {last[late][0]:g}], got {first[late][0]:g}")
    return options._replace(periods=(start, maturity))


@AnySize
def _forward_start(options: OptionBatch, *, vol: bool) -> Array:
    first, last = jnp.broadcast_arrays(*options.periods)
    surface = Surface.of(Dynamics.return_from, options._replace(periods=(last,)))
    first = first.reshape(surface.years.shape)
    timely = (first >= 0) & (first <= surface.years)
    first = jnp.where(timely, first, 0.0)
    surface = surface._replace(
        start=first,
        years=surface.years - first,
        forward=surface.forward / safe_carry(options.market, first)[0],
        valid=surface.valid & timely,
    )
    result = surface.implied_vols() if vol else surface.prices(jnp.asarray(True))
    return surface.marked(result, options)
