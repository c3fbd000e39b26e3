"""What a delay GARCH model remembers: how far back it looks, and what happened there."""

from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from dhjax.models.parameters import Part
from dhjax.numerics.quadrature import integrate_smooth
from dhjax.numerics.ranges import FINITE, NON_NEGATIVE, POSITIVE, Range
from dhjax.numerics.records import Rule, Rules, function_or_vector, within
from dhjax.numerics.types import Real


class MemoryKernel(Part):
    """Several delays, whose windows share the same shocks. The weights are scaled to sum to 1."""

    delays: Real = within(POSITIVE)
    weights: Real = within(NON_NEGATIVE)

    holds_vectors: ClassVar[bool] = True

    def __post_init__(self) -> None:
        shapes = np.shape(self.delays), np.shape(self.weights)
        if shapes[0] != shapes[1] or len(shapes[0]) != 1:
            raise ValueError(f"delays and weights must be lists of one length, got shapes {shapes}")

    def rules(self) -> Rules:
        yield Rule("the sum of the weights", self.weights.sum(), POSITIVE)


class VarianceHistory(Part):
    """Past variances, the oldest first and today's last, with straight lines between them.

    They are `step` years apart, or by default spread over the longest delay. `variances` may also
    be a smooth elementwise function of the time, which is negative. The shocks are not known.
    """

    variances: Any = within(NON_NEGATIVE, unless=Callable)
    step: Real = within(POSITIVE, default=None)

    holds_vectors: ClassVar[bool] = True

    def __post_init__(self) -> None:
        function_or_vector(self, "variances")
        if self.step is not None:
            POSITIVE.check_one("step", self.step)
            if callable(self.variances):
                raise ValueError("step is the spacing of a list of variances; a function has none")

    def cells(self) -> int:
        return 0 if callable(self.variances) else len(self.variances) - 1

    def at(self, time: Array) -> Array:
        """Return the values of a function, with NaN for any that is negative."""
        values = self.variances(time) + jnp.zeros_like(time)
        return jnp.where(values < 0, jnp.nan, values)


class ShockHistory(Part):
    """Observed shocks, the oldest first: log returns less their drift, jumps included.

    Each is spread evenly over `step` years, or by default they share the longest delay.
    """

    shocks: Real = within(FINITE)
    step: Real = within(POSITIVE, default=None)

    holds_vectors: ClassVar[bool] = True

    def __post_init__(self) -> None:
        function_or_vector(self, "shocks")
        if self.step is not None:
            POSITIVE.check_one("step", self.step)

    def cells(self) -> int:
        return len(self.shocks)


def as_history(history: Any) -> VarianceHistory | ShockHistory | None:
    """Take a number, a list or a function to be of variances."""
    if history is None or isinstance(history, VarianceHistory | ShockHistory):
        return history
    return VarianceHistory(variances=history)


def covers_delay(history: VarianceHistory | ShockHistory | None, delay: Real) -> Rules:
    if history is not None and history.step is not None:
        share = history.cells() * history.step / delay
        yield Rule("the history's length over the delay", share, Range(1 - 1e-9))


class Past(NamedTuple):
    """A history that ends at the model's time `end`. A `length` runs back from there."""

    history: VarianceHistory | ShockHistory
    end: Real
    longest_delay: Real

    @property
    def is_observed(self) -> bool:
        return isinstance(self.history, ShockHistory)

    def kinks(self) -> Array:
        return self._step() * np.arange(max(self.history.cells(), 1), dtype=float)

    def shock(self, length: Array) -> Array:
        """Return the sum of the known shocks."""
        if not isinstance(self.history, ShockHistory):
            return jnp.zeros_like(length)
        shocks, (cell, share) = self.history.shocks[::-1], self._place(length)
        return jnp.cumsum(shocks)[cell] - (1 - share) * shocks[cell]

    def variance(self, length: Array) -> Array:
        """Return the variance of the sum of the unknown shocks."""
        if isinstance(self.history, ShockHistory):
            return jnp.zeros_like(length)
        given = self.history.variances
        if callable(given):
            return integrate_smooth(self.history.at, -length, length)
        if len(given) == 1:
            return given[0] * length
        values, (cell, share) = given[::-1], self._place(length)
        before = jnp.append(0.0, jnp.cumsum(values[:-1] + values[1:]) / 2)[cell]
        rise = values[cell + 1] - values[cell]
        return self._step() * (before + share * (values[cell] + 0.5 * share * rise))

    def _step(self) -> Real:
        step = self.history.step
        return self.longest_delay / max(self.history.cells(), 1) if step is None else step

    def _place(self, length: Array) -> tuple[Array, Array]:
        cells = length / self._step()
        cell = jnp.clip(jnp.floor(cells), 0, self.history.cells() - 1)
        return cell.astype(int), cells - cell
