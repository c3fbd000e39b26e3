"""The GARCH diffusion as a model of variance. Swishchuk (2012)."""

from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from dhjax.models.base import VarianceModel
from dhjax.models.dynamics import Dynamics
from dhjax.models.factor import Factor, OneFactor
from dhjax.models.linear import Linear, LinearVariance, reverting, reverts
from dhjax.models.schemes import VarianceScheme, lognormal_steps
from dhjax.numerics import pde
from dhjax.numerics.elementary import decay_integral
from dhjax.numerics.quadrature import integrate
from dhjax.numerics.ranges import FINITE, NON_NEGATIVE, POSITIVE
from dhjax.numerics.records import Rules, within
from dhjax.numerics.types import Real

# The grid of variances, in units of that which takes 1 off the exponent of the transform.
_SMALL, _LARGE = 1e-5, 1e2
_CELLS, _STEPS = 128, 8
# Three grids lie end to end, each twice as fine as the last. These give each node's grid and place.
_LEVELS = np.array([1, 2, 4])
_SIZES = _CELLS * _LEVELS + 1
_ENDS, _NODE_LEVELS = np.cumsum(_SIZES), np.repeat(_LEVELS, _SIZES).astype(float)
_NODE_SHARES = np.concatenate([np.linspace(0, 1, size) for size in _SIZES])


class GarchDiffusion(VarianceModel, OneFactor):
    """A variance that reverts to a level, with noise in proportion to itself.

        dV = kappa (theta - V) dt + sigma V dW

    The price's own noise is independent. The parameters are physical. See Swishchuk (2012).

    The exact volatility strike comes from a differential equation for the Laplace transform, solved
    on a fixed grid.

    Args:
        v0: Today's instantaneous variance, a year: 0.04 is a vol of 20%.
        kappa: The speed at which a shock to the variance fades, a year.
        theta: The long-run variance, a year.
        sigma: The annual vol of the variance, as a decimal.
        price_of_risk: For pricing, it raises the speed by that many `sigma`, and leaves
            `kappa theta` as it is.

    Examples:
        >>> gas = dh.GarchDiffusion(
        ...     v0=2.25, kappa=4.6488, theta=2.7264, sigma=1.5116, price_of_risk=0.1885
        ... )
        >>> round(float(dh.volatility_strike(gas, 1.0)), 5)
        1.56909
    """

    kappa: Real = within(POSITIVE)
    theta: Real = within(NON_NEGATIVE)
    sigma: Real = within(NON_NEGATIVE)
    price_of_risk: Real = within(FINITE, default=0.0)

    draws_path_by_path = True
    lacks: ClassVar = {Dynamics.complex_log_laplace: "its transform is known only on the real line"}

    @property
    def kappa_star(self) -> Real:
        """The risk-neutral speed, `kappa + price_of_risk sigma`, a year."""
        return self._process().decay

    @property
    def theta_star(self) -> Real:
        """The risk-neutral long-run variance, `kappa theta / kappa_star`."""
        return self.kappa * self.theta / self.kappa_star

    def rules(self) -> Rules:
        return reverts(self._process())

    def dynamics(self) -> Dynamics:
        return _GarchVariance(self._process())

    def factor(self, spot: Real) -> Factor:
        return Factor(self._process())

    def _process(self) -> Linear:
        return reverting(self.v0, self.kappa, self.theta, self.sigma, self.price_of_risk)


class _GarchVariance(LinearVariance):
    has_costly_transform = True

    def variance_of_integrated_variance(self, time: Array) -> Array:
        # The published double integral divides by zero where sigma^2 is the speed, or twice it.
        start, inflow, decay, scale, *_ = self.process
        level, fading = inflow / decay, 2 * decay - scale**2

        def mean_square(s: Array) -> Array:
            slower = jnp.where(fading < decay, fading, decay)
            rest = jnp.exp(-slower * s) * decay_integral(fading + decay - 2 * slower, s)
            fed = level * decay_integral(fading, s) + (start - level) * rest
            return start**2 * jnp.exp(-fading * s) + 2 * inflow * fed

        return scale**2 * integrate(
            lambda s, left: mean_square(s) * decay_integral(decay, left) ** 2, time
        )

    def log_laplace(self, z: Array, time: Array) -> Array:
        coarse, middle, fine = self._shortfalls(z, time)
        # The errors have a first order to cancel, and then a second.
        shortfall = pde.extrapolate(2 * middle - coarse, 2 * fine - middle)
        return jnp.log1p(-jnp.minimum(shortfall, 1 - 1e-15))

    def scheme(self, cells: int, spot: Array) -> VarianceScheme:
        return VarianceScheme(self.v0, lognormal_steps(self.process), self.process.decay)

    def _shortfalls(self, z: Array, time: Array) -> Array:
        """Return `1 - E exp(-z int V)` on each grid. None depends on `v0`, so states share them."""
        start, inflow, decay, scale, *_ = self.process
        unit = 1 / (z * decay_integral(decay, jnp.maximum(time, 1e-14)))
        # The far end must lie above the long-run level, so that the drift there points inwards.
        reach = jnp.arcsinh(jnp.maximum(_LARGE, 2 * inflow / (decay * unit)) / _SMALL)
        shape = jnp.sinh(reach[:, None] * _NODE_SHARES[None])
        x = lax.stop_gradient(_SMALL * unit[:, None] * shape)
        diffusion, drift, killing = 0.5 * (scale * x) ** 2, inflow - decay * x, z[:, None] * x
        # Where drift outweighs noise, central differences ripple and ruin the slope in v0. This
        # much more diffusion prevents that, and is in proportion to the spacing.
        spacing = jnp.hypot(x, _SMALL * unit[:, None]) * reach[:, None] / _CELLS
        extra = lax.stop_gradient(jnp.hypot(diffusion, 0.5 * drift * spacing) - diffusion)
        diffusion += extra / _NODE_LEVELS[None]
        equation = pde.Equation(x, diffusion, drift, -killing, killing, _ENDS - _SIZES)
        values = pde.evolve(equation, jnp.zeros_like(x), time, _STEPS)
        on_grid = jax.vmap(pde.interpolate, (0, 0, 0, None, None))
        point = jnp.minimum(start, x[:, -1])
        return jax.vmap(lambda *span: on_grid(x, values, point, *span))(_ENDS - _SIZES, _ENDS)
