"""A sum of returns, each within bounds, which rests on the forward smile."""

import math
from typing import Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from dhjax.contracts.base import Contract, require_single
from dhjax.contracts.fixing_times import aged_fixings, on_steps, require_fixings
from dhjax.contracts.inputs import Fixings, Path
from dhjax.numerics.ranges import FINITE, NON_NEGATIVE, POSITIVE, Range, is_traced
from dhjax.numerics.records import Rule, Rules, sanitise, unchecked, within
from dhjax.numerics.types import Real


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

    def observation_times(self) -> Real:
        return self.times

    def payoff(self, path: Path) -> Array:
        starts, ends = (jnp.asarray(x).astype(int) for x in (self.starts, self.ends))
        returns = path.spot[ends] / jnp.where(starts < 0, self.last_fixing, path.spot[starts]) - 1
        total = self.known + returns.clip(self.local_floor, self.local_cap).sum(where=ends >= 0)
        return jnp.clip(total, self.global_floor, self.global_cap) * self.quantity


class Cliquet(Contract):
    """Pays at its last time `quantity` times the bounded sum of the bounded simple returns.

    A return is `S(t[i]) / S(t[i - 1]) - 1`. Bounds are decimals, and any may be left out.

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
        >>> round(float(dh.present_value(model, market, cliquet, paths=1000).value), 6)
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
        return abs(self.quantity)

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
        }
        return unchecked(_Returns, numbers)
