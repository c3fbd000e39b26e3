"""The delay GARCH process: the moments of its windows of shocks, and from them its mean."""

from dataclasses import replace
from typing import Self

import jax
import jax.numpy as jnp
from jax import Array

from dhjax.models.delay_garch.past import Past
from dhjax.models.delay_garch.scheme import DelayScheme
from dhjax.models.dynamics import Dynamics
from dhjax.models.jumps import Jumps, VaryingJumps
from dhjax.models.linear import Linear
from dhjax.numerics.delay import ImpulseResponse
from dhjax.numerics.elementary import floored
from dhjax.numerics.types import Real


class DelayVariance(Dynamics):
    """`V' = kappa (level - V) + sum_j alpha_j (R_j^2 / tau_j - V)`, at the model's time `clock`.

    From the end of the `past`, or always if there is none, the variance has stood at `v0`.
    """

    v0: Real
    kappa: Real
    level: Real | Linear
    alphas: Array
    delays: Array
    excess_drift: Real
    jumps: Jumps | VaryingJumps | None
    past: Past | None
    response: ImpulseResponse
    clock: Real = 0.0

    def restarted(self, time: Real, variance: Real) -> Self:
        level = self.level.later(time) if isinstance(self.level, Linear) else self.level
        return replace(self, v0=variance, level=level, clock=self.clock + time)

    def mean_variance(self, time: Array) -> Array:
        return self._change(0, time) + self.v0

    def mean_integrated_variance(self, time: Array) -> Array:
        own = self.price_jumps.variance_rate if self.price_jumps else 0.0
        return time * (self.v0 + own) + self._change(1, time)

    def log_contract_excess(self) -> Real:
        return self.price_jumps.log_contract_excess if self.price_jumps else 0.0

    def scheme(self, cells: int, spot: Array) -> DelayScheme:
        return DelayScheme(self, cells)

    def as_simulated(self) -> Self:
        return replace(self, response=ImpulseResponse.solved(self.kappa, self.alphas, self.delays))

    @property
    def price_jumps(self) -> Jumps | None:
        return self.jumps if self.jumps and self.jumps.in_price else None

    def unseen(self, start: Array) -> Array:
        """Return where the random shocks begin, in a window from `start`. Now is 0."""
        if self.past is None or not self.past.history.has_shocks:
            return start
        return start + floored(self.past.end - self.clock - start)

    def mean_shock(self, time: Array, delay: Array) -> Array:
        """Return the mean of `R` over the window that ends at `time`."""
        start = self.unseen(time - delay)
        mean = (time - start) * -self.excess_drift
        if self.jumps is not None:
            mean += self.jumps.mean_over(start + self.clock, time - start)
        return mean if self.past is None else mean + self.past.shock(start - (time - delay))

    def past_variance(self, start: Array) -> Array:
        """Return the variance of the unknown diffusive shocks from `start` until now."""
        if self.past is None:
            return floored(-start) * self.v0
        old = floored(self.past.end - self.clock - start)
        return self.past.variance(old) + self.v0 * (floored(-start) - old)

    def _change(self, order: int, time: Array) -> Array:
        """Return the mean of `V - v0`, or with `order` 1 its integral."""
        varies = isinstance(self.level, Linear) or (self.jumps and not self.jumps.is_constant)
        if self.past is None and not varies:
            return self._forcing(jnp.zeros(())) * self.response.at(order + 1, time)
        kinks = self.delays
        if self.past is not None:
            ages = self.past.kinks() + (self.clock - self.past.end)
            kinks = jnp.append(kinks, self.delays[:, None] - ages[None])
        one = jnp.vectorize(lambda t: self.response.convolved(order, t, self._forcing, kinks))
        return one(time)

    def _forcing(self, time: Array) -> Array:
        """Return what drives the mean of `V - v0`, which has no past of its own."""

        def window(delay: Array) -> Array:
            start = time - delay
            square = self.mean_shock(time, delay) ** 2
            square += self.past_variance(start) - self.v0 * floored(-start)
            if self.jumps is not None:
                first = self.unseen(start)
                square += self.jumps.variance_over(first + self.clock, time - first)
            return square / delay

        level = self.level.mean(time) if isinstance(self.level, Linear) else self.level
        feedback = jnp.tensordot(self.alphas, jax.vmap(window)(self.delays), 1)
        return feedback + self.kappa * (level - self.v0)
