"""A sum of returns, each within bounds, which rests on the forward smile."""

import math
from collections.abc import Callable
from typing import Self

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from dhjax.contracts.base import Contract, require_single
from dhjax.contracts.fixing_times import aged_fixings, on_steps, require_fixings
from dhjax.contracts.inputs import Fixings, Path, Prices
from dhjax.numerics.ranges import FINITE, NON_NEGATIVE, POSITIVE, Range, is_traced
from dhjax.numerics.records import Rule, Rules, sanitise, static, unchecked, within
from dhjax.numerics.types import Real

_PERIODS_AT_ONCE = 16


class _Returns(Contract):
    """A cliquet as numbers, so that many share a program. It is built unchecked."""

    times: np.ndarray
    starts: np.ndarray  # the place in `times` at which each period starts, or -1 if it has begun
    ends: np.ndarray  # and at which it ends, or -1 if it is one to spare
    last_fixing: Real
    known: Real  # the sum of the bounded returns so far
    local_floor: Real
    local_cap: Real
    global_floor: Real
    global_cap: Real
    quantity: Real
    valid: Real = within(POSITIVE)
    is_local: bool = static()  # whether the sum has no bounds

    def observation_times(self) -> Real:
        return self.times

    def payoff(self, path: Path) -> Array:
        starts, ends = self._places()
        returns = path.spot[ends] / jnp.where(starts < 0, self.last_fixing, path.spot[starts]) - 1
        total = self.known + returns.clip(self.local_floor, self.local_cap).sum(where=ends >= 0)
        return jnp.clip(total, self.global_floor, self.global_cap) * self.quantity

    def closed_form(self, prices: Prices) -> Array:
        """Value each return `R` as `floor + (R - floor)+ - (R - cap)+`."""
        starts, ends = self._places()
        first, last = (jnp.append(self.times, 0.0)[x] for x in (starts, ends))
        has_begun = (starts < 0) & (ends >= 0)
        moved = jnp.where(has_begun, prices.forward(0.0) / self.last_fixing, 1.0)
        # A floor of -100% and a missing cap need no option, so each has a stand-in.
        bounds = jnp.array([self.local_floor, self.local_cap])
        binds = (bounds > -1) & (bounds < math.inf)
        moneyness = (1 + jnp.where(binds, bounds, 0.0))[None] / moved[:, None]
        # A few periods at a time, so that those to spare cost nothing.
        width = math.gcd(len(first), _PERIODS_AT_ONCE)
        terms = moneyness, first[:, None], last[:, None]
        tiles = [x.reshape(-1, width, x.shape[1]) for x in terms]
        calls = lax.map(lambda x: prices.forward_start(*x), tiles).reshape(-1, 2).T
        above_floor, above_cap = (x * moved / prices.discount(last) for x in calls)
        growth = moved * prices.forward(last) / prices.forward(first)
        means = jnp.where(binds[0], above_floor, growth) - jnp.where(binds[1], above_cap, 0.0)
        total = self.known + (self.local_floor + means).sum(where=ends >= 0)
        return prices.discount(self.times[-1]) * total * self.quantity

    def offers(self, method: Callable[..., object]) -> bool:
        return self.is_local if method is Contract.closed_form else Contract.offers(self, method)

    def control_variate(self) -> Contract | None:
        unbounded = {"global_floor": -math.inf, "global_cap": math.inf, "is_local": True}
        return None if self.is_local else unchecked(_Returns, vars(self) | unbounded)

    def _places(self) -> tuple[Array, Array]:
        return jnp.asarray(self.starts).astype(int), jnp.asarray(self.ends).astype(int)


class Cliquet(Contract):
    """Pays at its last time `quantity` times the bounded sum of the bounded simple returns.

    A return is `S(t[i]) / S(t[i - 1]) - 1`. Bounds are decimals, and any may be left out.

    With no global bound it is a row of forward-start calls, and so is exact under every Heston and
    Bates model and `GeometricBrownian`, unless there are cash dividends. With a global bound it is
    simulated, and the cliquet without that bound is the control variate. `times` cannot be traced,
    but the other terms can.

    Args:
        times: The rising times, in years, of the fixings to come. The first starts the first
            return, so give 0 to start from today's spot.
        local_floor: The least that each return counts for.
        local_cap: The most that each return counts for: 0.05 for 5%.
        global_floor: The least that their sum counts for.
        global_cap: The most that their sum counts for.
        past: A seasoned cliquet's fixings so far, from its first. A return then runs from the last
            of them to the first of `times`.
        quantity: The notional, in cash; negative if short.

    Examples:
        The first return, of 10%, counts for 5%, and the second, of -2%, for nothing.

        >>> model, market = dh.GeometricBrownian(sigma=0.2), dh.Market(spot=107.8)
        >>> cliquet = dh.Cliquet(times=[0], past=[100, 110], local_floor=0, local_cap=0.05)
        >>> round(float(dh.present_value(model, market, cliquet).value), 6)
        0.05
    """

    times: np.ndarray = within(NON_NEGATIVE, is_static=True)
    local_floor: Real | None = within(Range(-1.0), default=None)
    local_cap: Real | None = within(Range(-1.0, strict=True), default=None)
    global_floor: Real | None = within(FINITE, default=None)
    global_cap: Real | None = within(FINITE, default=None)
    past: np.ndarray | None = within(POSITIVE, default=None)
    quantity: Real = within(FINITE, default=1.0)

    def __post_init__(self) -> None:
        require_single(self)
        require_fixings(self, self.times, self.past)
        if self.past is None and len(self.times) < 2:
            raise ValueError(
                f"times must list 2 or more, since the first starts the first return (0 for "
                f"today), got {self.times.tolist()}"
            )

    def rules(self) -> Rules:
        if self.local_floor is not None and self.local_cap is not None:
            yield Rule("local_cap - local_floor", self.local_cap - self.local_floor, NON_NEGATIVE)
        if self.global_floor is not None and self.global_cap is not None:
            room = self.global_cap - self.global_floor
            yield Rule("global_cap - global_floor", room, NON_NEGATIVE)

    def observation_times(self) -> Real:
        return self.times

    def payoff(self, path: Path) -> Array:
        return self._as_numbers(self.times, np.arange(len(self.times))).payoff(path)

    def size_at(self, spot: Real) -> Real:
        return jnp.abs(self.quantity)

    def aged(self, history: Fixings) -> Self:
        return unchecked(type(self), vars(self) | aged_fixings(self.times, self.past, history))

    def padded(self) -> Contract:
        return self._as_numbers(*on_steps(self.times))

    def _as_numbers(self, times: np.ndarray, places: np.ndarray) -> _Returns:
        terms, valid = sanitise(self) if is_traced(self) else (self, True)
        past = np.ones(1) if terms.past is None else terms.past
        edges = (places if terms.past is None else np.append(-1, places)).astype(float)
        spare = np.full(len(times) + 1 - len(edges), -1.0)
        floor = -1.0 if terms.local_floor is None else terms.local_floor
        cap = math.inf if terms.local_cap is None else terms.local_cap
        clip = jnp.clip if is_traced(self) else np.clip
        numbers = {
            "times": times,
            "starts": np.append(edges[:-1], spare),
            "ends": np.append(edges[1:], spare),
            "last_fixing": past[-1],
            "known": clip(past[1:] / past[:-1] - 1, floor, cap).sum(),
            "local_floor": floor,
            "local_cap": cap,
            "global_floor": -math.inf if terms.global_floor is None else terms.global_floor,
            "global_cap": math.inf if terms.global_cap is None else terms.global_cap,
            "quantity": terms.quantity,
            "valid": valid,
            "is_local": self.global_floor is None and self.global_cap is None,
        }
        return unchecked(_Returns, numbers)
