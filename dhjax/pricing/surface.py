"""Broadcast European options, priced as a table with one row for each given period."""

import math
from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from dhjax.engines import fourier, wings
from dhjax.engines.pde import calls
from dhjax.market import black
from dhjax.market.curves import (
    CURVE_TYPES,
    Market,
    dividends_to_come,
    require_market,
    require_no_cash_dividends,
    require_single_market,
)
from dhjax.models.base import Model
from dhjax.models.dynamics import Dynamics, Need, ReturnLaw
from dhjax.models.offers import (
    NO_LEVERAGE,
    require_model,
    require_offers,
    safe_dynamics,
    warn_beyond_quotes,
)
from dhjax.numerics.failures import with_nan_derivatives
from dhjax.numerics.ranges import NON_NEGATIVE, POSITIVE, Range, common_shape
from dhjax.numerics.records import sanitise
from dhjax.numerics.tiles import Runs
from dhjax.numerics.types import Real
from dhjax.pricing.any_size import OptionBatch
from dhjax.pricing.futures import safe_forward
from dhjax.pricing.sensitivities import Bumps

TOLERANCES = Range(1e-14, 1e-2)


def checked(
    model: Model, market: Market, strike: object, maturity: object, tolerance: object, *terms: Real
) -> OptionBatch:
    """Refuse concrete bad input, and return the options with their numbers as floats."""
    require_model(model)
    require_market(market)
    strike, maturity = POSITIVE.check("strike", strike), NON_NEGATIVE.check("maturity", maturity)
    tolerance = TOLERANCES.check("tolerance", tolerance)
    warn_beyond_quotes(model, maturity, market.spot)
    return OptionBatch(model, market, tolerance, (maturity,), (strike, *terms))


def to_relative(options: OptionBatch, relative_tolerance: object) -> OptionBatch:
    """Put a relative tolerance in the place of the options' own."""
    return options._replace(
        tolerance=TOLERANCES.check_one("relative_tolerance", relative_tolerance)
    )


class Surface(NamedTuple):
    """Options whose invalid terms have been made harmless. `years` keeps the shape it was given."""

    dynamics: Dynamics
    years: Array
    strike: Array
    forward: Array
    discount: Array
    valid: Array
    tolerance: Array
    start: Array | None = None  # of a period that begins later, shaped like `years`
    spot: Array | None = None  # for a model that solves for its own calls
    runs: Runs | None = None  # if the options are one tile of a larger call
    dividends: Array | None = None  # the value at expiry of the cash dividends after it
    # Under a leverage, the market and its bumps, which give the forward at each earlier time.
    carry: tuple[Market, Bumps] | None = None

    @classmethod
    def of(cls, needs: Need, options: OptionBatch) -> Self:
        model, market, tolerance, (*_, maturity), (strike, *_), runs = options
        if np.ndim(tolerance):
            raise ValueError(f"tolerance must be one number, got shape {np.shape(tolerance)}")
        dynamics, model_valid = safe_dynamics(model)
        spot, carry = None, None
        if needs is Dynamics.log_characteristic and dynamics.offers(Dynamics.squared_leverage):
            require_single_market(market)
            require_no_cash_dividends(market, NO_LEVERAGE)
            require_offers(model, dynamics, Dynamics.coefficients)
            carry = sanitise(market)[0], Bumps.none()
        elif needs is Dynamics.log_characteristic and dynamics.offers(Dynamics.calls):
            require_single_market(market)
            spot = POSITIVE.sanitise(market.spot)[0]
        else:
            require_offers(model, dynamics, needs)
        tolerance, tolerance_valid = TOLERANCES.sanitise(tolerance)
        maturity, maturity_valid = NON_NEGATIVE.sanitise(maturity)
        strike, strike_valid = POSITIVE.sanitise(strike)
        common_shape(strike=strike, maturity=maturity)
        forward, discount, market_valid = safe_forward(dynamics, market, maturity)
        shape = common_shape(strike=strike, forward=forward)

        def full(values: Array) -> Array:
            return jnp.broadcast_to(values, shape)

        valid = full(market_valid) & full(strike_valid) & full(maturity_valid)
        valid &= model_valid & tolerance_valid
        years = maturity.reshape((1,) * (len(shape) - maturity.ndim) + maturity.shape)
        terms = full(strike), full(forward), full(discount), valid, tolerance
        dividends = dividends_to_come(market, maturity)
        return cls(dynamics, years, *terms, spot=spot, runs=runs, dividends=dividends, carry=carry)

    def prices(self, call: Array) -> Array:
        """Return discounted prices, with NaN where they are invalid or miss the tolerance."""
        alive, values = self.years > 0, self._time_values(for_vols=False)[0]
        unit = jnp.sqrt(self.forward) * jnp.sqrt(self.strike)
        intrinsic = black.intrinsic_value(self.forward, self.strike, call)
        price = self.discount * (intrinsic + jnp.where(alive, unit * values.value, 0.0))
        return jnp.where(self.valid & (values.accurate | ~alive), price, jnp.nan)

    def implied_vols(self) -> Array:
        values, x = self._time_values(for_vols=True)
        vols, resolved = fourier.implied_vols(values, x, jnp.broadcast_to(self._life(), x.shape))
        return jnp.where(self.valid & (self.years > 0) & resolved, vols, jnp.nan)

    def signed_vols(self) -> Array:
        """Return `implied_vols`, but negated where the far wings would do better.

        One that is not resolved is then minus infinity.
        """
        if not self.dynamics.offers(Dynamics.far_log_moment):
            return self.implied_vols()
        values, x = self._time_values(for_vols=True)
        years = jnp.broadcast_to(self._life(), x.shape)
        vols, resolved = fourier.implied_vols(values, x, years)
        signed = jnp.where(fourier.is_sharp(values, x, years, vols), vols, -vols)
        signed = jnp.where(resolved, signed, -jnp.inf)
        return jnp.where(self.valid & (self.years > 0), signed, jnp.nan)

    def far_vols(self, signed: Array, relative: Real, *, on_demand: bool = False) -> Array:
        """Mend `signed_vols` to a relative tolerance. Where that fails, a vol stays as it was."""
        if not self.dynamics.offers(Dynamics.far_log_moment):
            return signed
        signed = jnp.broadcast_to(signed, self.strike.shape)
        forward, strike, wanted = self._net()
        terms = self.forward, self.strike, forward, strike, self.years, relative
        vols, met = wings.vols(self.dynamics, *terms, wanted & (signed < 0), on_demand=on_demand)
        return jnp.where(met, vols, jnp.where(jnp.isinf(signed), jnp.nan, jnp.abs(signed)))

    def far_prices(self, call: Array) -> Array:
        """Return `prices`, with the tolerance as a share of each price."""
        forward, strike, wanted = self._net()
        intrinsic = black.intrinsic_value(self.forward, self.strike, call)
        k = black.log_moneyness(forward, strike)[0]
        ceiling = jnp.where(strike >= forward, forward, strike)
        absolute = self.tolerance * intrinsic / ceiling
        share, met = wings.shares(self.dynamics, k, self.years, self.tolerance, absolute, wanted)
        price = self.discount * (intrinsic + ceiling * share)
        return jnp.where(self.valid & (met | ~wanted), price, jnp.nan)

    def marked(self, result: Array, options: OptionBatch) -> Array:
        """Give each option that failed NaN derivatives in the inputs that it depends on."""
        model, terms = options.model, (options.terms[0], *options.periods)
        fields = vars(options.market).values()
        curves = [x for x in fields if type(x) in CURVE_TYPES]
        numbers = [x for x in fields if type(x) not in CURVE_TYPES]
        return with_nan_derivatives(result, self.valid, (model, curves), (numbers, terms))

    def _forward_at(self, time: Array) -> Array:
        assert self.carry is not None
        market, bumps = self.carry
        return bumps.carry(market, time + bumps.time)[0]

    def _life(self) -> Array:
        return jnp.where(self.years > 0, self.years, 1.0)

    def _net(self) -> tuple[Array, Array, Array]:
        """Return the forward and the strike less any dividends, and where there is time value."""
        wanted = self.valid & (self.years > 0)
        if self.runs is not None:
            wanted &= self.runs.present
        if self.dividends is None:
            return self.forward, self.strike, wanted
        forward, strike, is_above = self._less(self.dividends)
        return forward, strike, wanted & is_above

    def _less(self, dividends: Array) -> tuple[Array, Array, Array]:
        """Return the forward and the strike less dividends, and where the strike is above them."""
        dividends = jnp.broadcast_to(dividends, self.strike.shape)
        # The price stays above the dividends, so a strike below them has no time value.
        forward, is_above = self.forward - dividends, self.strike > dividends
        return forward, jnp.where(is_above, self.strike - dividends, forward), is_above

    def _shifted(self, dividends: Array, for_vols: bool) -> tuple[fourier.TimeValues, Array]:
        """Price options on the price less the dividends to come, struck that much lower."""
        forward, strike, is_above = self._less(dividends)
        net = self._replace(forward=forward, strike=strike, dividends=None)
        value, accurate, resolution = net._time_values(for_vols=for_vols)[0]
        scale = jnp.sqrt(forward / self.forward * (strike / self.strike))
        value = jnp.where(is_above, scale * value, 0.0)
        x = black.log_moneyness(self.forward, self.strike)[1]
        x = jnp.where(self.valid & (self.years > 0), x, 0.0)
        return fourier.TimeValues(value, accurate, scale * resolution), x

    def _time_values(self, *, for_vols: bool) -> tuple[fourier.TimeValues, Array]:
        if self.dividends is not None:
            return self._shifted(self.dividends, for_vols)
        # What will be masked anyway is moved to the money, where it asks for no refinement.
        k, x = (
            jnp.where(self.valid & (self.years > 0), values, 0.0)
            for values in black.log_moneyness(self.forward, self.strike)
        )
        shape, rows = x.shape, self.years.size
        if math.prod(shape) == 0:
            return fourier.TimeValues(x, self.valid, x), x
        order = sorted(range(len(shape)), key=lambda axis: self.years.shape[axis] == 1)
        rows_k, rows_x, strikes = (
            values.transpose(order).reshape(rows, -1) for values in (k, x, self.strike)
        )
        law: ReturnLaw = self.dynamics
        if self.start is not None:
            law = self.dynamics.return_from(self.start.reshape(rows, 1))
        years = self._life().reshape(rows, 1)
        if self.carry is not None:
            # An option that has expired is masked, and must not stretch the grid.
            longest = jnp.where(self.years.max() > 0, self.years.max(), 1.0)
            years = jnp.where(self.years > 0, self.years, longest).reshape(rows, 1)
            table = calls.levered_time_values(
                self.dynamics, self._forward_at, rows_k, years, self.tolerance
            )
        elif self.spot is None:
            terms = law, rows_k, rows_x, years, self.tolerance
            table = fourier.time_values(*terms, for_vols=for_vols, runs=self.runs)
        else:
            table = calls.time_values(self.dynamics, self.spot, strikes, years, self.tolerance)
        back = sorted(range(len(shape)), key=order.__getitem__)
        parts = (part.reshape([shape[axis] for axis in order]).transpose(back) for part in table)
        return fourier.TimeValues(*parts), x
