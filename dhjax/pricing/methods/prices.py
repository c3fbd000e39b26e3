"""A model's prices in a market that may be bumped, for a contract's closed form or its paths."""

import functools
from collections.abc import Callable
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array

from dhjax.contracts.base import Contract
from dhjax.contracts.boundaries import Boundaries
from dhjax.core.errors import Unsupported
from dhjax.engines.fourier import DEFAULT_TOLERANCE
from dhjax.market import black
from dhjax.market.curves import Market, less_dividends, require_no_cash_dividends, safe_carry
from dhjax.models.base import Model
from dhjax.models.chained import AverageReturn, weighted_square
from dhjax.models.dynamics import Dynamics, Need
from dhjax.models.offers import NO_LEVERAGE, innermost, name_of, require_offers, safe_dynamics
from dhjax.numerics.ranges import NON_NEGATIVE
from dhjax.numerics.records import sanitise
from dhjax.numerics.types import ArrayPair, PyTree, Real
from dhjax.numerics.user_code import plain_arithmetic
from dhjax.pricing.any_size import OptionBatch
from dhjax.pricing.discrete import squared_returns
from dhjax.pricing.sensitivities import Bumps
from dhjax.pricing.surface import Surface

# A digital's default, and the tolerances of the two prices that then give its slope and its error.
_SLOPE_TOLERANCE, _COARSE, _FINE = 1e-5, 1e-9, 1e-11
# The grids of a model that solves for its own calls are fixed.
_GRID_TOLERANCE = 1e-5
# A smaller time value, per unit of the forward, is rounding and implies no vol.
_LEAST_VALUE = 1e-14


class ModelPrices(NamedTuple):
    """The `Prices` that a contract is handed. Times count from the date before any bump."""

    model: Model
    dynamics: Dynamics
    market: Market
    bumps: Bumps
    tolerance: Real = 0.0  # for the defaults
    method: str | None = "exact"
    years_ago: Real = 0.0
    vol_shift: Array | None = None  # of every implied vol, to first order

    @property
    def spot(self) -> Array:
        return self.bumps.spot + self.market.spot

    @property
    def net_spot(self) -> Array:
        """The spot less any cash dividends to come, which is what the model drives."""
        return less_dividends(self.spot, self.dividends(self.years_ago))

    def dividends(self, time: Real) -> Array | None:
        """Return the value at `time` of the cash dividends after it, if the market has any."""
        date = jnp.asarray(time, float) - self.years_ago
        return self.bumps.dividends(self.market, jnp.where(date < 0, 0.0, date))

    def net_forward(self, time: Real) -> Array:
        return less_dividends(self.forward(time), self.dividends(time))

    def require_returns(self) -> None:
        """Refuse a formula that takes the price's returns for the model's."""
        require_no_cash_dividends(self.market, "the price's returns are not the model's")

    def bumped(self, bumps: Bumps) -> Self:
        dynamics = require_offers(self.model, self.dynamics, Dynamics.moved)
        return self._replace(dynamics=bumps.dynamics(dynamics), bumps=bumps)

    def counted_from(self, years_ago: Real) -> Self:
        return self._replace(years_ago=self.years_ago + years_ago)

    def years(self, time: Real) -> Array:
        """Return the years that the model runs for. What is due today stays so under a bump."""
        time = jnp.asarray(time, float) - self.years_ago
        return jnp.where(time > 0, time - self.bumps.time, 0.0)

    def carry(self, time: Real) -> ArrayPair:
        date = jnp.asarray(time, float) - self.years_ago
        forward, discount = self.bumps.carry(self.market, date)
        if self.dynamics.offers(Dynamics.forward):
            forward = self.dynamics.forward(*jnp.broadcast_arrays(self.spot, self.years(time)))
        # A closed form must not take today's spot for a fixing that has passed.
        today = jnp.where((date < -1 / 365) & (self.years_ago > 0), jnp.nan, 1.0)
        return jnp.where(date > 0, forward, self.spot), jnp.where(date > 0, discount, today)

    def forward(self, time: Real) -> Array:
        forward, discount = self.carry(time)
        return jnp.where(jnp.isnan(discount), jnp.nan, forward)

    def discount(self, time: Real) -> Array:
        return self.carry(time)[1]

    def option(self, strike: Real, maturity: Real, call: bool = True) -> Array:
        require_method(self.model, self.method)
        terms = (self.years(maturity),), (jnp.asarray(strike, float),)
        options = OptionBatch(self.model, self.market, self._tolerance(), *terms)
        surface = Surface.of(Dynamics.log_characteristic, options)
        strike, years, *carry = surface.strike, surface.years, *self.carry(maturity)
        forward, discount = (jnp.broadcast_to(x, strike.shape) for x in carry)
        spot = None if surface.spot is None else self.spot
        moved = surface._replace(dynamics=self.dynamics, forward=forward, discount=discount)
        moved = moved._replace(spot=spot, dividends=self.dividends(maturity))
        if surface.carry is not None:
            moved = moved._replace(carry=(surface.carry[0], self.bumps))
        price = moved.prices(jnp.asarray(call))
        if self.vol_shift is None:
            return price
        unit, x = jnp.sqrt(forward * strike), black.log_moneyness(forward, strike)[1]
        value = (price / discount - black.intrinsic_value(forward, strike, call)) / unit
        vega = black.vega(x, black.total_vol(x, jnp.maximum(value, _LEAST_VALUE)))
        return price + self.vol_shift * discount * unit * jnp.sqrt(years) * vega

    def digital(self, strike: Real, maturity: Real, call: bool = True) -> Array:
        strike = jnp.asarray(strike, float)

        def slope(tolerance: Array) -> Array:
            option = functools.partial(
                self._replace(tolerance=tolerance).option, maturity=maturity, call=call
            )
            price, found = jax.jvp(option, (strike,), (jnp.full_like(strike, -1 if call else 1),))
            return jnp.where(jnp.isnan(price), jnp.nan, found)

        # A price's error does not bound its slope's, which is large if the transform falls slowly.
        allowed = jnp.where(self.tolerance > 0, self.tolerance, _SLOPE_TOLERANCE)
        share = jnp.clip(allowed / _SLOPE_TOLERANCE, 0.01, 1)
        coarse, fine = jax.vmap(slope)(share * jnp.array([_COARSE, _FINE]))
        return fine * jnp.where(jnp.abs(fine - coarse) <= allowed, 1.0, jnp.nan)

    def squared_returns(self, times: Real, last_fixing: Real = 0.0) -> Array:
        dynamics = require_offers(self.model, self.dynamics, Dynamics.return_moments)
        if self.vol_shift is not None:
            raise Unsupported("a mean squared return has no implied vol")
        edges = jnp.append(0.0, self.years(times))
        return squared_returns(dynamics, edges, self.drifts(times, last_fixing))

    def weighted_squared_returns(self, times: Real, base: Real, last_fixing: Real = 0.0) -> Array:
        dynamics, edges = self._of_returns(Dynamics.affine_step), jnp.append(0.0, self.years(times))
        each = jax.vmap(functools.partial(weighted_square, dynamics, self.years(base)))
        squares = each(edges[:-1], edges[1:], self.drifts(times, last_fixing))
        return squares * self.forward(times) / self.forward(base)

    def forward_start(self, moneyness: Real, start: Real, maturity: Real) -> Array:
        dynamics = self._of_returns(Dynamics.return_from)
        start, maturity = jnp.broadcast_arrays(start, maturity)
        shape = jnp.broadcast_shapes(jnp.shape(moneyness), start.shape)
        start, maturity = (
            jnp.expand_dims(x, range(len(shape) - x.ndim)) for x in (start, maturity)
        )
        first, last = self.years(start), self.years(maturity)
        # The engine skips a row that allows any error, as a period with no length does.
        tolerance = jnp.where(last > first, self._tolerance(), jnp.inf).reshape(-1, 1)
        growth = self.forward(maturity) / self.forward(start)
        terms = moneyness, growth, self.discount(maturity), (last >= first) & (moneyness > 0)
        strike, forward, discount, valid = (jnp.broadcast_to(x, shape) for x in terms)
        surface = Surface(
            dynamics, last - first, strike, forward, discount, valid, tolerance, first
        )
        return surface.prices(jnp.asarray(True))

    def geometric_option(
        self, strike: Real, times: Real, weights: Real, call: Real = True
    ) -> Array:
        dynamics, times = self._of_returns(Dynamics.affine_step), jnp.asarray(times, float)
        years, weights = self.years(times[-1]), jnp.asarray(weights, float)
        to_come = jnp.where(times > self.years_ago, weights, 0.0)
        law = AverageReturn.of(dynamics, times[-1] - times, to_come, years)
        forward = jnp.exp(weights @ jnp.log(self.forward(times)) + law.convexity)
        valid = (weights.min() >= 0) & (weights.sum() < 1 + 1e-12) & (strike > 0)
        terms = jnp.asarray(strike, float), forward, self.discount(times[-1]), valid
        return Surface(law, years, *terms, self._tolerance()).prices(jnp.asarray(call, bool))

    def _tolerance(self) -> Array:
        return jnp.where(self.tolerance > 0, self.tolerance, DEFAULT_TOLERANCE)

    def _of_returns(self, need: Need) -> Dynamics:
        """Return the dynamics, for a transform of the returns over several periods."""
        if self.vol_shift is not None:
            raise Unsupported("an option on later returns has no implied vol")
        self.require_returns()
        return require_offers(self.model, self.dynamics, need)

    def drifts(self, times: Real, last_fixing: Real) -> Array:
        """Return the part of each log return that the forwards give."""
        self.require_returns()
        growth = self.forward(times) / jnp.where(last_fixing > 0, last_fixing, self.spot)
        return jnp.diff(jnp.log(growth), prepend=0.0)


def require_method(model: Model, method: str | None, tolerance: float | None = None) -> None:
    """Refuse a method that is not the one by which the model prices European options."""
    if (method == "pde") != innermost(model).solves_for_calls:
        how = "has no differential equation" if method == "pde" else "solves on a grid"
        raise Unsupported(f"{name_of(model)} {how} for its options")
    if method == "pde" and tolerance and tolerance < _GRID_TOLERANCE:
        raise ValueError(f"tolerance must be at least 1e-5 on a grid, got {tolerance:g}")


def safe_inputs(
    model: Model, market: Market, contract: Contract
) -> tuple[ModelPrices, Contract, Callable[[PyTree], PyTree]]:
    """Return harmless inputs, and a function that puts NaN in the results of invalid ones."""
    if innermost(model).has_random_rate:
        raise Unsupported("its rate is random, so no curve can discount a payoff: use simulate")
    dynamics, valid = safe_dynamics(model)
    if dynamics.offers(Dynamics.forward):
        require_no_cash_dividends(market, "a model cannot have a forward of its own")
    if dynamics.offers(Dynamics.squared_leverage):
        require_no_cash_dividends(market, NO_LEVERAGE)
    contract, has_valid_terms = sanitise(contract)
    times = times_of(contract)
    valid &= jnp.all(NON_NEGATIVE.contains(jnp.diff(times, prepend=0.0))) & has_valid_terms
    valid &= safe_carry(market, jnp.zeros(()))[2]
    prices = ModelPrices(model, dynamics, sanitise(market)[0], Bumps.none())
    return (
        prices,
        contract,
        lambda found: jax.tree.map(lambda x: jnp.where(valid, x, jnp.nan), found),
    )


def times_of(contract: Contract) -> Array:
    return jnp.asarray(contract.observation_times(), float)


def boundaries_of(contract: Contract) -> Boundaries:
    """Return its boundaries, with any dates as an array and a payoff that may mix types."""
    with plain_arithmetic():
        terms = contract.boundaries()

    def payoff(spot: Array) -> Array:
        with plain_arithmetic():
            return terms.payoff(spot) + jnp.zeros_like(spot)

    dates = None if terms.dates is None else jnp.asarray(terms.dates, float)
    return terms._replace(payoff=payoff, dates=dates)
