"""The forward equation: the probability at each node of `X = S / F` and the variance, in time.

Its terms are the transposes of the pricing equation's in `splitting.py`, with no drift in `X`, so
the probabilities sum to 1 and `X` averages to 1 exactly, even where the variance sticks at zero
(Wyns and in 't Hout, 2018). The step is the same splitting.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from dhjax.engines.pde.mesh import Axis, Mesh, variance_span
from dhjax.engines.pde.splitting import THETA, Operators
from dhjax.models.dynamics import Dynamics
from dhjax.numerics.elementary import floored
from dhjax.numerics.meshes import nearest_six
from dhjax.numerics.tridiagonal import Bands, implicit_step
from dhjax.numerics.types import Real

# Today's variance is a node of the grid with so many cells, and so of each finer one.
_FEWEST_CELLS = 12
# The vols are evenly spaced up to this share of their mean.
_EVEN_VOLS = 0.7


class ForwardStep(NamedTuple):
    length: Array
    inflow: Array
    squares: Array  # the squared leverage at each price


class ForwardGrid(NamedTuple):
    operators: Operators
    variances: Array
    start: Array  # today's probabilities, with the price first

    @classmethod
    def of(
        cls, process: Dynamics, prices: Axis, years: Array, cells: int, coarsening: Real = 1.0
    ) -> "ForwardGrid":
        """The middle price is 1. The variance has room for `cells`, a multiple of 12."""
        law, at_one = process.coefficients(), prices.places == prices.last // 2
        if law.is_random:
            variances = _variances(lax.stop_gradient(process), years, cells, coarsening)
            first, weights = nearest_six(variances.nodes, process.v0, variances.last + 1)
            start = lax.dynamic_update_slice(jnp.zeros(cells + 1), weights(process.v0), (first,))
        else:
            variances, start = Axis(jnp.arange(3.0) + process.v0, jnp.int32(2)), jnp.ones(1)
        operators = Operators.on(Mesh(prices, variances, jnp.zeros(2, bool)), law)
        return cls(operators, variances.nodes[: len(start)], jnp.outer(at_one.astype(float), start))

    def moments(self, masses: Array) -> tuple[Array, Array]:
        """Return the probability at each price, and the same weighted by the variance."""
        return masses.sum(axis=1), (masses * self.variances[None]).sum(axis=1)

    def diffusion(self, squares: Array) -> Bands:
        """Return the term in the price for a variance of 1, as columns."""
        return self.operators.price_noise.each(lambda x: x * squares[:, None]).transposed()

    def advance(self, masses: Array, step: ForwardStep) -> Array:
        """Return the probabilities one step later."""
        operators, dt = self.operators, step.length
        along_s = self.diffusion(step.squares).each(lambda x: x * self.variances[None])
        solve_s = implicit_step(along_s, THETA * dt)
        if operators.cross is None:
            change = solve_s(dt * along_s.times(masses))
            return masses + solve_s(dt * along_s.times(masses + (0.5 - THETA) * change))

        along_v = operators.along_variance(step.inflow).transposed()
        solve_v = implicit_step(along_v.each(lambda x: x[:, None]), THETA * dt)
        leverage = jnp.sqrt(step.squares)[:, None]
        by_s = operators.price_slope.each(lambda x: x * leverage).transposed()
        by_v = operators.cross.transposed(axis=1)

        def stage(change: Array, _: None) -> tuple[Array, None]:
            own, mixed = masses + (0.5 - THETA) * change, masses + 0.5 * change
            terms = along_s.times(own) + along_v.each(lambda x: x[None]).times(own, axis=1)
            terms += by_s.times(by_v.times(mixed, axis=1))
            # The pricing equation's order of solves would be unstable here.
            return solve_s(solve_v(dt * terms.T).T), None

        return masses + lax.scan(stage, jnp.zeros_like(masses), length=2)[0]


def mean_inflows(process: Dynamics, times: Array) -> Array:
    """Return the plain mean over each step, which keeps `E int V` right when steps are long."""
    kappa, lengths = process.coefficients().kappa, jnp.diff(times)
    totals = process.mean_variance(times) + kappa * process.mean_integrated_variance(times)
    return floored(jnp.diff(totals) / jnp.where(lengths > 0, lengths, 1.0))


def call_values(prices: Array, masses: Array) -> Array:
    """Return the call struck at each price, from probabilities along a last axis."""
    above = lax.cumsum(masses[..., 1:], masses.ndim - 1, reverse=True)
    slices = above * jnp.broadcast_to(jnp.diff(prices), above.shape)
    values = lax.cumsum(slices, masses.ndim - 1, reverse=True)
    return jnp.concatenate([values, jnp.zeros_like(values[..., :1])], axis=-1)


def _variances(process: Dynamics, years: Array, cells: int, coarsening: Real) -> Axis:
    """Return a sinh grid in the vol, bent a little so that today's variance is a node."""
    unit, reach = variance_span(process, lax.stop_gradient(years), _EVEN_VOLS)
    today = jnp.arcsinh(jnp.sqrt(process.v0) / unit) / reach
    node = jnp.clip(jnp.round(today * _FEWEST_CELLS), 1, _FEWEST_CELLS - 1) / _FEWEST_CELLS
    bend = jnp.clip((today - node) / (node * (1 - node)), -0.6, 0.6)
    index, last = np.arange(cells + 1.0), jnp.asarray(cells / coarsening)
    share = jnp.minimum(index / last, 1.0)
    vols = unit * jnp.sinh(reach * share * (1 + bend * (1 - share)))
    return Axis(vols**2 + jnp.maximum(index - last, 0.0), last.astype(jnp.int32))
