"""Paths by a change of time: noise read on a clock that the path itself drives."""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from dhjax.engines.simulation.engine import simulate
from dhjax.market.curves import Market, require_market, require_no_cash_dividends
from dhjax.models.base import EULER, Model
from dhjax.models.dynamics import Dynamics, Point, Resolution, Scheme, Span
from dhjax.models.factor import Factor
from dhjax.models.released import as_model
from dhjax.numerics import threefry
from dhjax.numerics.records import nested


class ClockPaths(NamedTuple):
    """What `simulate_clock` returns. Each array has the shape `(paths, len(times))`.

    Attributes:
        value: The process: the price, or the variance or vol if that is random.
        clock: The time at which the process reads its noise, `int |b|^stability`.
        discount: The discount factor from each time to today.

    Examples:
        >>> import jax
        >>> model, market = dh.GeometricBrownian(sigma=0.2), dh.Market(spot=1)
        >>> found = dh.simulate_clock(model, market, [1.0], paths=10_000, key=jax.random.key(0))
        >>> found.value.shape
        (10000, 1)
    """

    value: Array
    clock: Array
    discount: Array


def simulate_clock(
    model: Model,
    market: Market,
    times: ArrayLike,
    *,
    paths: int,
    key: Array,
    step: float | None = None,
    steps: int | None = None,
    antithetic: bool = True,
    chunk: int | None = None,
) -> ClockPaths:
    """Simulate a model's price, or its variance or vol if that is random, by a change of time.

    Without its linear drift the process has `dM = b dL`, so it is the driver at the time
    `clock = int |b|^stability`. The steps are Euler's: the mean is exact, and a value may be
    negative. See Swishchuk (2012).

    Args:
        model: A model of one process with a constant linear drift, or a `RandomRateAsset`.
        market: The spot, the rates and the dividends.
        times: The years from today at which to report, in order.
        paths: The number of paths.
        key: A JAX key, such as `jax.random.key(0)`.
        step: The longest step, in years: 1/256 by default.
        steps: The number of steps in each interval, in place of `step`. Traced times need it.
        antithetic: Whether paths come in pairs with opposite noise.
        chunk: About how many paths run at a time. It changes only speed and memory.

    Returns:
        The process, its clock and the discount factor on each path.

    Examples:
        The clock's mean is the variance of the price, `exp(0.2**2) - 1`.

        >>> import jax
        >>> model, market = dh.GeometricBrownian(sigma=0.2), dh.Market(spot=1)
        >>> found = dh.simulate_clock(model, market, [1.0], paths=10_000, key=jax.random.key(0))
        >>> round(float(found.clock.mean()), 3)
        0.041
    """
    require_market(market)
    require_no_cash_dividends(market, "the price is no change of time: use simulate")
    has_own_rate = as_model(model).time_change(1.0).rate is not None
    run = functools.partial(simulate, step=step, steps=steps, antithetic=antithetic, chunk=chunk)
    value, clock, discount = run(_OnItsClock(source=model), market, times, paths=paths, key=key)
    if not has_own_rate:
        discount = discount * jnp.atleast_1d(market.discount(times))[None]
    return ClockPaths(value, clock, discount)


class _OnItsClock(Model):
    source: Model = nested()

    def dynamics(self) -> "_Source":
        return _Source(self.source)

    def resolution(self) -> Resolution:
        return EULER


class _Source(Dynamics):
    model: Model

    def scheme(self, cells: int, spot: Array) -> "_ClockScheme":
        factor, is_carried, rate = as_model(self.model).time_change(spot)
        return _ClockScheme(factor, rate, spot if is_carried else None)


class _ClockState(NamedTuple):
    value: Array
    clock: Array
    rate: Array
    earned: Array


@dataclass(frozen=True)
class _ClockScheme(Scheme):
    factor: Factor
    rate: Factor | None
    carried_from: Array | None  # the spot, if the process grows with the market's forward

    def path_start(self, shape: tuple[int, int], key: Array) -> _ClockState:
        zero = jnp.zeros(shape)
        rate = self.rate.start(shape) if self.rate else zero
        return _ClockState(self.factor.start(shape), zero, rate, zero)

    def path_step(self, state: _ClockState, step: Span, key: Array) -> _ClockState:
        (start, length), keys = step, threefry.split(key)
        rate = self.rate.advance(state.rate, length, keys[1]) if self.rate else state.rate
        return _ClockState(
            value=self.factor.advance(state.value, length, keys[0]),
            clock=state.clock + length * self.factor.clock_rate(state.value, start + length / 2),
            rate=rate,
            earned=state.earned + 0.5 * length * (state.rate + rate),
        )

    def path_point(self, state: _ClockState, key: Array) -> tuple[_ClockState, Point]:
        return state, (state.value * jnp.exp(state.earned), state.clock, jnp.exp(-state.earned))

    def spot(self, value: Array, forward: Array) -> Array:
        return value if self.carried_from is None else value * forward / self.carried_from
