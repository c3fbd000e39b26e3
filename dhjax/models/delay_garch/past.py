"""What a delay GARCH model remembers: how far back it looks, and what happened there."""

from collections.abc import Callable
from typing import Any, ClassVar, Literal, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from dhjax.models.parameters import Part
from dhjax.numerics.delay import dominant_rate
from dhjax.numerics.quadrature import integrate_smooth
from dhjax.numerics.ranges import FINITE, NON_NEGATIVE, POSITIVE, Range
from dhjax.numerics.records import Rule, Rules, function_or_vector, within
from dhjax.numerics.types import Real, Vector


class MemoryKernel(Part):
    """Several delays for a `DelayGarch`'s `tau`, whose windows share the same shocks.

    Args:
        delays: The length of each window, in years.
        weights: Each window's share of `alpha`. They are scaled to sum to 1.

    Examples:
        The mean delay is 0.25, so the drift adds `6 * 0.25 * 0.1**2 / 2` to the long-run variance.

        >>> tau = dh.MemoryKernel(delays=[0.1, 0.4], weights=[1, 1])
        >>> model = dh.DelayGarch(v0=0.09, kappa=2, theta=0.04, alpha=6, tau=tau, excess_drift=0.1)
        >>> round(float(model.theta_tau), 6)
        0.0475
    """

    delays: Vector = within(POSITIVE)
    weights: Vector = within(NON_NEGATIVE)

    holds_vectors = True

    def __post_init__(self) -> None:
        shapes = np.shape(self.delays), np.shape(self.weights)
        if shapes[0] != shapes[1] or len(shapes[0]) != 1:
            raise ValueError(f"delays and weights must be lists of one length, got shapes {shapes}")

    def rules(self) -> Rules:
        yield Rule("the sum of the weights", self.weights.sum(), POSITIVE)

    def longest(self) -> Real:
        """Return the longest delay, in years."""
        return self.delays.max()

    def mean(self) -> Real:
        """Return the weighted mean of the delays, in years."""
        return (self.weights * self.delays).sum() / self.weights.sum()

    def windows(self, alpha: Real) -> tuple[Array, Array]:
        """Return each window's share of the strength `alpha`, and its delay."""
        return jnp.asarray(alpha * self.weights / self.weights.sum()), jnp.asarray(self.delays)

    def speed(self, kappa: Array, alpha: Array) -> Array:
        """Return the `kappa_tau` of a model with this kernel."""
        return dominant_rate(kappa, *self.windows(alpha), several=True)


class VarianceHistory(Part):
    """The past variance of a model with a delay. The shocks behind it are not known.

    Args:
        variances: Annual variances, the oldest first and today's last, with straight lines between
            them; or a smooth elementwise function of the time in years, which is negative.
        step: The years between them. By default they are spread over the longest delay.

    Examples:
        >>> history = dh.VarianceHistory(variances=[0.09, 0.06, 0.04], step=0.125)
        >>> history.cells() * history.step  # the years that it covers
        0.25
    """

    variances: Any = within(NON_NEGATIVE, unless=Callable)
    step: Real | None = within(POSITIVE, default=None)

    holds_vectors = True
    has_shocks: ClassVar[Literal[False]] = False

    def __post_init__(self) -> None:
        function_or_vector(self, "variances")
        if self.step is not None:
            POSITIVE.check_one("step", self.step)
            if callable(self.variances):
                raise ValueError("step is the spacing of a list of variances; a function has none")

    def cells(self) -> int:
        """Return the number of periods between the variances, or 0 for a function."""
        return 0 if callable(self.variances) else len(self.variances) - 1

    def at(self, time: Array) -> Array:
        """Return the values of a function, with NaN for any that is negative."""
        values = self.variances(time) + jnp.zeros_like(time)
        return jnp.where(values < 0, jnp.nan, values)


class ShockHistory(Part):
    """The observed past of a `DelayGarch`, as the shocks that its windows sum.

    Knowing the shocks, and not only the past variance, can move a variance strike a long way.

    Args:
        shocks: Log returns less their drift, jumps included, the oldest first.
        step: The years over which each is spread evenly. By default they share the longest delay.

    Examples:
        >>> history = dh.ShockHistory(shocks=[0.01, -0.03, 0.02, 0.0], step=1 / 16)
        >>> history.cells() * history.step  # the years that it covers
        0.25
    """

    shocks: Vector = within(FINITE)
    step: Real | None = within(POSITIVE, default=None)

    holds_vectors = True
    has_shocks: ClassVar[Literal[True]] = True

    def __post_init__(self) -> None:
        function_or_vector(self, "shocks")
        if self.step is not None:
            POSITIVE.check_one("step", self.step)

    def cells(self) -> int:
        """Return the number of periods, which is one a shock."""
        return len(self.shocks)


History = VarianceHistory | ShockHistory


def as_history(history: object) -> History | None:
    """Take a number, a list or a function to be of variances."""
    if history is None or isinstance(history, History):
        return history
    return VarianceHistory(variances=history)


def covers_delay(history: History | None, delay: Real) -> Rules:
    if history is not None and history.step is not None:
        share = history.cells() * history.step / delay
        yield Rule("the history's length over the delay", share, Range(1 - 1e-9))


class Past(NamedTuple):
    """A history that ends at the model's time `end`. A `length` runs back from there."""

    history: History
    end: Real
    longest_delay: Real

    def kinks(self) -> Array:
        return jnp.multiply(self._step(), np.arange(max(self.history.cells(), 1), dtype=float))

    def shock(self, length: Array) -> Array:
        """Return the sum of the known shocks."""
        if not self.history.has_shocks:
            return jnp.zeros_like(length)
        shocks, (cell, share) = self.history.shocks[::-1], self._place(length)
        return jnp.cumsum(shocks)[cell] - (1 - share) * shocks[cell]

    def variance(self, length: Array) -> Array:
        """Return the variance of the sum of the unknown shocks."""
        if self.history.has_shocks:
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
