"""A square-root variance with any inflow, as a sum of Heston processes.

Its moments and exponents are linear in `v0` and the inflow. A step in the inflow adds Heston's,
from a variance of 0. A smooth inflow is a stream of impulses, each adding Heston's with no inflow.
"""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple, Protocol, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from dhjax.models.dynamics import Dynamics, FarMoment, Need
from dhjax.models.heston import far_moments
from dhjax.models.heston.affine import AffineVariance
from dhjax.models.heston.inflow.exponent import summed_exponent
from dhjax.models.heston.square_root import SquareRoot
from dhjax.numerics.complex import Complex, Z
from dhjax.numerics.delay import Drive
from dhjax.numerics.derivatives import Components
from dhjax.numerics.elementary import floored
from dhjax.numerics.quadrature import PRODUCT_NODES, integrate_cells, product_weights
from dhjax.numerics.types import Real

# Cells that shrink towards the start of a period, where an inflow may fade quickly.
_EARLY = 1 - 0.25 ** np.arange(1, 5)
# A user's function has no known kinks, so it gets many cells, and a second rule as a check.
_EVEN = np.append(_EARLY, np.linspace(0, 1, 33)[1:-1])
_OTHER = np.sort(np.append(1 - _EARLY, np.linspace(0, 1, 58)))


class Pieces(NamedTuple):
    """An inflow over one period: a constant, and steps after `lags`, or else impulses."""

    constant: Array
    weights: Components
    lags: Components | None


class Inflow(Protocol):
    def over(self) -> Callable[[Array, Array], Pieces]:
        """Return a function of one period's start and length."""

    def lowest(self) -> Real: ...


class Steps(NamedTuple):
    """Each inflow lasts up to its time, and the last for ever."""

    times: Array
    inflows: Array

    def over(self) -> Callable[[Array, Array], Pieces]:
        count = max(len(self.times) - 1, 1)
        changes = jnp.diff(self.inflows, append=self.inflows[-1:])[:count]

        def pieces(start: Array, length: Array) -> Pieces:
            lags = self.times[:count] - start
            now = self.inflows[jnp.minimum((lags <= 0).sum(), len(self.times) - 1)]
            return Pieces(now, *map(Components, (jnp.where(lags > 0, changes, 0.0), floored(lags))))

        return pieces

    def lowest(self) -> Array:
        return self.inflows.min()


class FunctionInflow(NamedTuple):
    """A user's smooth function. A period in which it is negative or too rough gives NaN."""

    function: Callable[[Array], Array]

    def over(self) -> Callable[[Array, Array], Pieces]:
        def at(time: Array) -> Array:
            inflow = self.function(time) + jnp.zeros_like(time)
            return jnp.where(inflow < 0, jnp.nan, inflow)

        def pieces(start: Array, length: Array) -> Pieces:
            found = _impulses(at, jnp.zeros(0), _EVEN)(start, length)
            total = found.constant * length + found.weights.values.sum()
            check = length * integrate_cells(lambda x: at(floored(start + length * x)), _OTHER)
            resolved = jnp.abs(total - check) <= 1e-8 * (check + found.constant * length)
            return found._replace(constant=jnp.where(resolved, found.constant, jnp.nan))

        return pieces

    def lowest(self) -> float:
        return jnp.nan


class Remembered(NamedTuple):
    """The inflow that keeps the mean on the delay equation: its limit, and the solved rest."""

    limit: Real
    drive: Drive

    def over(self) -> Callable[[Array, Array], Pieces]:
        return _impulses(lambda time: self.drive.at(time) + self.limit, self.drive.kinks())

    def trough(self) -> tuple[Array, Array]:
        """Return the time at which the inflow is lowest, and the inflow then or in the limit."""
        times, values = self.drive.samples()
        return times[values.argmin()], jnp.minimum(values.min(), 0.0) + self.limit

    def lowest(self) -> Array:
        return self.trough()[1]


def _impulses(
    at: Callable[[Array], Array], kinks: Array, cuts: np.ndarray = _EARLY
) -> Callable[[Array, Array], Pieces]:
    """`kinks` are times, and `cuts` further ones as shares of a period, back from its end."""

    def pieces(start: Array, length: Array) -> Pieces:
        # With the last value taken out, the rest vanishes where an exponent is steep.
        end = start + length
        last, back = at(floored(end)), (end - kinks) / jnp.where(length > 0, length, 1.0)
        # A central difference in the date looks just before it, where there is no curve.
        weights = product_weights(
            lambda x: at(floored(end - length * x)) - last, jnp.append(back, cuts)
        )
        return Pieces(last, Components(length * weights), None)

    return pieces


class _Sum(Dynamics):
    """The process over the periods that its pieces were made for."""

    v0: Real
    kappa: Real
    sigma: Real
    rho: Real
    pieces: Pieces

    def total(self, quantity: Callable[[AffineVariance, Array], Z], time: Array) -> Z:
        constant, weights, lags = self.pieces

        def part(weight: Array, place: Array) -> Z:
            if lags is None:
                return quantity(self._heston(1.0, 0.0), place * time) * weight
            return quantity(self._heston(0.0, 1.0), floored(time - place)) * weight

        parts = jax.vmap(part)(weights.values, PRODUCT_NODES if lags is None else lags.values)
        rest = jax.tree.map(lambda x: x.sum(axis=0), parts)
        return quantity(self._heston(self.v0, constant), time) + rest

    def log_characteristic(self, v: Array, time: Array, precise: Array) -> tuple[Complex, Array]:
        constant, weights, lags = self.pieces
        if lags is None:
            times = jnp.expand_dims(PRODUCT_NODES, range(1, 1 + jnp.ndim(time))) * time[None]
        else:
            times = floored(time[None] - lags.values)
        terms = self.kappa, self.sigma, self.rho
        parts = summed_exponent(lags is not None, weights.values, times, terms, v)
        own, error = self._heston(self.v0, constant).log_characteristic(v, time, precise)
        return own + parts, error

    def log_laplace_of_variance(self, z: Z, time: Array) -> Z:
        return self.total(lambda x, t: x.log_laplace_of_variance(z, t), time)

    def _heston(self, v0: Real, inflow: Real) -> AffineVariance:
        return AffineVariance(v0, self.kappa, self.sigma, self.rho, inflow / self.kappa)


class InflowVariance(SquareRoot):
    """The process at the inflow's time `clock`."""

    inflow: Inflow
    clock: Real = 0.0

    def offers(self, need: Need) -> bool:
        # A smooth inflow would need a rule of integration for each period, at each frequency.
        # Its usual rule cannot follow an exponent that is about to explode, as in the far wings.
        needs_steps = need in (Dynamics.affine_step, Dynamics.far_log_moment)
        return (isinstance(self.inflow, Steps) or not needs_steps) and super().offers(need)

    def restarted(self, time: Real, variance: Real) -> Self:
        return dataclasses.replace(self, v0=variance, clock=self.clock + time)

    def at_maturities(self, time: Array) -> _Sum:
        start, length = jnp.broadcast_arrays(self.clock, time)
        pieces = jax.vmap(self.inflow.over(), out_axes=-1)(start.ravel(), length.ravel())
        pieces = jax.tree.map(lambda x: x.reshape(x.shape[:-1] + start.shape), pieces)
        return _Sum(self.v0, self.kappa, self.sigma, self.rho, pieces)

    def mean_variance(self, time: Array) -> Array:
        return self._total(AffineVariance.mean_variance, time)

    def mean_integrated_variance(self, time: Array) -> Array:
        return self._total(AffineVariance.mean_integrated_variance, time)

    def variance_of_integrated_variance(self, time: Array) -> Array:
        return self._total(AffineVariance.variance_of_integrated_variance, time)

    def variance_of_variance(self, time: Array) -> Array:
        return self._total(AffineVariance.variance_of_variance, time)

    def noise_in_return(self, time: Array) -> Array:
        return self._total(AffineVariance.noise_in_return, time)

    def complex_log_laplace(self, z: Z, time: Array) -> Z:
        return self._total(lambda x, t: x.complex_log_laplace(z, t), time)

    def log_laplace_of_variance(self, z: Z, time: Array) -> Z:
        return self.at_maturities(time).log_laplace_of_variance(z, time)

    def log_characteristic(self, v: Array, time: Array, precise: Array) -> tuple[Complex, Array]:
        return self.at_maturities(time).log_characteristic(v, time, precise)

    def moment_strip(self, time: Array) -> tuple[Real, Real]:
        return far_moments.strip(self.kappa, self.sigma, self.rho, time)

    def far_log_moment(self, z: Complex, time: Array) -> FarMoment:
        constant, weights, lags = self.inflow.over()(jnp.asarray(self.clock), time)
        assert lags is not None
        solution = far_moments.Solution(self.kappa, self.sigma, self.rho, z)
        parts = jax.vmap(solution.moment)(
            jnp.append(self.v0, jnp.zeros_like(lags.values)),
            jnp.append(constant, weights.values),
            jnp.append(time, floored(time - lags.values)),
        )
        return jax.tree.map(lambda x: x.sum(axis=0), parts)

    def solved(
        self, b: Complex, q: Complex, time: Array, by_quadrature: bool
    ) -> tuple[Complex, Array]:
        return self._total(lambda x, t: x.solved(b, q, t, by_quadrature)[0], time), jnp.zeros(())

    def largest_level(self, time: Array) -> Array:
        constant, weights, lags = self.at_maturities(time).pieces
        if lags is None:
            return constant / self.kappa
        steps = jnp.where(lags.values < time[None], jnp.abs(weights.values), 0.0)
        return (constant + steps.sum(0)) / self.kappa

    def lowest_inflow(self) -> Real:
        return self.inflow.lowest()

    def _total(self, quantity: Callable[[AffineVariance, Array], Z], time: Array) -> Z:
        return self.at_maturities(time).total(quantity, time)
