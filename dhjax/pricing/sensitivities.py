"""What the Greeks mean: small moves of the spot, the variance, the date and the rates."""

from typing import NamedTuple, Self

import jax.numpy as jnp
from jax import Array

from dhjax.market.curves import (
    Market,
    carried_dividends,
    dividends_to_come,
    safe_carry,
    without_cash_dividends,
)
from dhjax.models.dynamics import Dynamics


class Bumps(NamedTuple):
    """Additions to each. Time passes with the spot and the variance where they are."""

    spot: Array
    variance: Array
    time: Array
    rate: Array
    dividend: Array
    predictor: Array | None = None  # a log return, of which only the effect on the factors counts

    @classmethod
    def none(cls) -> Self:
        return cls(*jnp.zeros(5))

    @classmethod
    def none_for(cls, dynamics: Dynamics) -> Self:
        """Return no bumps, with a `predictor` if the minimum-variance delta needs its slope."""
        is_needed = dynamics.offers(Dynamics.after_return)
        return cls.none()._replace(predictor=jnp.zeros(()) if is_needed else None)

    def dynamics(self, dynamics: Dynamics) -> Dynamics:
        if self.predictor is not None:
            dynamics = dynamics.after_return(self.predictor)
        return dynamics.moved(self.time, self.variance)

    def carry(self, market: Market, maturity: Array) -> tuple[Array, Array]:
        """Return the forward and the discount factor, for a date `maturity` from the old today."""
        if market.cash_dividends is not None:
            forward, discount = Bumps.carry(self, without_cash_dividends(market), maturity)
            paid = carried_dividends(market, maturity, self.rate - self.dividend).paid
            return forward - paid, discount
        forward, discount, _ = safe_carry(market, maturity)
        spot, earned, _ = safe_carry(market, jnp.full_like(maturity, self.time))
        base = safe_carry(market, jnp.zeros_like(maturity))[0]
        left = jnp.broadcast_to(maturity - self.time, forward.shape)
        return (
            (base + self.spot) * (forward / spot) * jnp.exp((self.rate - self.dividend) * left),
            discount / earned * jnp.exp(-self.rate * left),
        )

    def dividends(self, market: Market, maturity: Array) -> Array | None:
        """Return the value at that date of any cash dividends after it."""
        return dividends_to_come(market, maturity, self.rate - self.dividend)


def named(slopes: Bumps, gamma: Array, dynamics: Dynamics, spot: Array) -> dict[str, Array]:
    """Return the Greeks from the slopes in each move. `spot` is net of any cash dividends."""
    slope, per_vol, beta = slopes.variance, 2 * jnp.sqrt(dynamics.v0), dynamics.variance_beta()
    if dynamics.offers(Dynamics.squared_leverage):
        beta /= jnp.sqrt(dynamics.squared_leverage(0.0, 0.0)(jnp.asarray(spot)))
    if dynamics.unlevered().offers(Dynamics.after_return):
        beta = jnp.nan  # vega's direction is not the one that a return predicts
    predicted = slope * beta if slopes.predictor is None else slopes.predictor
    return {
        "delta": slopes.spot,
        "gamma": gamma,
        "vega": slope if dynamics.moves_by_vol else per_vol * slope,
        "variance_delta": slope / per_vol if dynamics.moves_by_vol else slope,
        "theta": slopes.time,
        "rho": slopes.rate,
        "dividend_rho": slopes.dividend,
        "minimum_variance_delta": slopes.spot + predicted / spot,
    }


def vanna_and_volga(
    slope: Array, cross: Array, curvature: Array, dynamics: Dynamics
) -> dict[str, Array]:
    """Return vega's own slopes, from that in `Bumps.variance` and its own in spot and variance."""
    if dynamics.moves_by_vol:
        return {"vanna": cross, "volga": curvature}
    v0 = jnp.asarray(dynamics.v0)
    return {"vanna": 2 * jnp.sqrt(v0) * cross, "volga": 2 * slope + 4 * v0 * curvature}
