"""Two independent variances of the Heston family, which add."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import ClassVar, Self, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from dhjax.models.base import Model
from dhjax.models.dynamics import (
    Dynamics,
    FarMoment,
    Need,
    Point,
    ReturnScales,
    Scheme,
    SquaredIndex,
)
from dhjax.models.heston.affine import AffineVariance
from dhjax.models.heston.delayed import DelayedHeston
from dhjax.models.heston.model import Heston
from dhjax.models.heston.price_jumps import GAUSSIAN_REACH
from dhjax.numerics import threefry
from dhjax.numerics.complex import Complex, Z
from dhjax.numerics.materialise import materialise
from dhjax.numerics.ranges import Range
from dhjax.numerics.records import nested, unchecked
from dhjax.numerics.types import PyTree, Real, Values

T = TypeVar("T")
FACTORS = "first", "second"


def by_factor(first: Mapping[str, T], second: Mapping[str, T]) -> dict[str, T]:
    """Join the values of each factor, under names such as `first.kappa`."""
    both = zip(FACTORS, (first, second), strict=True)
    return {f"{factor}.{name}": x for factor, values in both for name, x in values.items()}


def of_factor(factor: str, values: Mapping[str, T]) -> dict[str, T]:
    """Return one factor's part of what `by_factor` joined."""
    prefix = f"{factor}."
    return {name.removeprefix(prefix): x for name, x in values.items() if name.startswith(prefix)}


class DoubleHeston(Model):
    """A price whose variance is the sum of two independent ones, usually a fast and a slow one.

        dS/S = (r - q) dt + sqrt(V1) dZ1 + sqrt(V2) dZ2

    Each factor has its own correlation with its part of the price's noise, so the skew is random
    too. See Christoffersen, Heston and Jacobs (2009). Fits and Greeks call the parameters
    `first.kappa`, `second.v0` and so on.

    Wherever the library speaks of the variance, it means `V1 + V2`. Vega moves the two in
    proportion. `roll` and a swap's state share a variance between them as their means then are.

    - That sharing is an assumption, since the sum does not tell the parts. If you know them and the
      factors are `Heston`s, set each `v0`. `hedge_backtest` refuses this model as its `world`.
    - `greeks(...).parameters` has the slope in each `v0`, and theta holds each variance.
      `minimum_variance_delta` moves each as its own `rho` and `sigma` predict, and is NaN for a
      contract that is simulated or marked on a surface.
    - VIX futures and options are exact, from the law of each factor.
    - Barriers, touches and Americans are simulated, since the grid has one variance.
      `calibrate_leverage` uses particles, and its `mixing` scales each `sigma`.

    Given the class, `calibrate` fits two `Heston` factors from three starts, each with the fast
    factor first unless `fixed` or `bounds` suit the other order. Naming a factor's `tau`, `alpha`
    or `excess_drift` there, as in `fixed={"second.tau": 1}`, makes it a `DelayedHeston`.

    Args:
        first: One factor, a `Heston` or a `DelayedHeston`.
        second: The other.

    Examples:
        >>> fast = dh.Heston(v0=0.01, kappa=8, theta=0.01, sigma=1, rho=-0.8)
        >>> slow = dh.Heston(v0=0.03, kappa=0.5, theta=0.03, sigma=0.2, rho=-0.3)
        >>> round(float(dh.variance_strike(dh.DoubleHeston(first=fast, second=slow), 1.0)), 6)
        0.04
    """

    first: Heston | DelayedHeston = nested(Heston, DelayedHeston)
    second: Heston | DelayedHeston = nested(Heston, DelayedHeston)

    _factor_names = FACTORS
    draws_path_by_path = True
    default_bounds: ClassVar = by_factor(Heston.default_bounds, Heston.default_bounds)
    lacks: ClassVar = {object: "it has two variances"}

    @property
    def v0(self) -> Real:
        """Today's instantaneous variance: the sum of the factors'."""
        return self.first.v0 + self.second.v0

    def _variance_today(self) -> Real:
        return self.v0

    def flat_ranges(self) -> Mapping[str, Range]:
        return by_factor(self.first.flat_ranges(), self.second.flat_ranges())

    def flat_parameters(self) -> Values:
        return by_factor(self.first.flat_parameters(), self.second.flat_parameters())

    def with_flat_parameters(self, values: Values) -> Self:
        factors = {x: vars(self)[x].with_flat_parameters(of_factor(x, values)) for x in FACTORS}
        return unchecked(type(self), vars(self) | factors)

    def derived(self) -> Values:
        """Return `kappa_tau` and `theta_tau` of each delayed factor."""
        return by_factor(self.first.derived(), self.second.derived())

    def dynamics(self, **derived: Real) -> Dynamics:
        both = [vars(self)[x].dynamics(**of_factor(x, derived)) for x in FACTORS]
        if any(x.fading for x in both):
            # So that one program serves both, Heston stands as a delayed model with no delay.
            both = [replace(x, fading=x.fading or (0.0, x.kappa)) for x in both]
        return TwoVariances(*both)


class _TwoReturns(Dynamics):
    """The sum of two independent log returns, whose laws are pytrees of one structure."""

    first: Dynamics
    second: Dynamics

    def over_factors(self, function: Callable[[Dynamics], T]) -> T:
        # Mapped, and not called twice, so that a program holds one copy of the function.
        stacked = jax.tree.map(
            lambda *x: materialise(jnp.stack(jnp.broadcast_arrays(*materialise(x)))),
            self.first,
            self.second,
        )
        return jax.tree.map(lambda x: x[0] + x[1], materialise(jax.vmap(function)(stacked)))

    def log_characteristic(self, v: Array, time: Array, precise: Array) -> tuple[Complex, Array]:
        return self.over_factors(lambda x: x.log_characteristic(v, time, precise))

    def scales(self, time: Array) -> ReturnScales:
        both = self.first.scales(time), self.second.scales(time)
        variance = both[0].variance + both[1].variance
        rounding = sum(jnp.where(x.variance > 0, x.variance * x.cancellation, 0.0) for x in both)
        # A transform makes a share `s` of its fall by the frequency `sqrt(body s + tail s^2)`.
        # The product has made all its fall where the two shares sum to 1.
        body, other_body = (GAUSSIAN_REACH / jnp.maximum(x.variance, 1e-40) for x in both)
        tail, other_tail = (jnp.fmin(jnp.abs(x.tail_length), 1e20) ** 2 for x in both)
        bodies, other = body + other_body, other_body + other_tail
        root = jnp.sqrt(bodies**2 + 4 * (other_tail * body + tail * other))
        share = 2 * other / (bodies + 2 * other_tail + root)
        excess = share * (body + tail * share) - body * other_body / bodies
        return ReturnScales(variance, jnp.sqrt(jnp.maximum(excess, 0.0)), rounding / variance)


class TwoVariances(_TwoReturns, Scheme):
    """Exponents, means and variances all add. A path's state is a pair of the factors' own."""

    first: AffineVariance
    second: AffineVariance

    is_markov_in_variance = False

    @property
    def v0(self) -> Real:
        return self.first.v0 + self.second.v0

    def offers(self, need: Need) -> bool:
        return need is Dynamics.affine_step or super().offers(need)

    def restarted(self, time: Real, variance: Real) -> Self:
        means = (x.mean_variance(jnp.asarray(time, float)) for x in (self.first, self.second))
        share = _share(*means)
        return self._at(time, share * variance, (1 - share) * variance)

    def moved(self, time: Real, change: Real) -> Self:
        first, second = self.first.v0, self.second.v0
        share = _share(first, second)
        return self._at(time, first + share * change, second + (1 - share) * change)

    def after_return(self, log_return: Real) -> Self:
        first, second = self.first.v0, self.second.v0
        by_first, by_second = self._betas()
        return self._at(0.0, first + by_first * log_return, second + by_second * log_return)

    def variance_beta(self) -> Real:
        return jnp.add(*self._betas())

    def feller_ratio(self) -> Real:
        return jnp.minimum(self.first.feller_ratio(), self.second.feller_ratio())

    def mean_variance(self, time: Array) -> Array:
        return self.first.mean_variance(time) + self.second.mean_variance(time)

    def mean_integrated_variance(self, time: Array) -> Array:
        first, second = self.first, self.second
        return first.mean_integrated_variance(time) + second.mean_integrated_variance(time)

    def variance_of_integrated_variance(self, time: Array) -> Array:
        return self.over_factors(lambda x: x.variance_of_integrated_variance(time))

    def complex_log_laplace(self, z: Z, time: Array) -> Z:
        return self.over_factors(lambda x: x.complex_log_laplace(z, time))

    log_laplace = complex_log_laplace

    def log_moment(self, z: Complex, time: Array) -> Complex:
        return self.over_factors(lambda x: x.log_moment(z, time))

    def moment_strip(self, time: Array) -> tuple[Real, Real]:
        first, second = self.first.moment_strip(time), self.second.moment_strip(time)
        return jnp.maximum(first[0], second[0]), jnp.minimum(first[1], second[1])

    def far_log_moment(self, z: Complex, time: Array) -> FarMoment:
        return self.over_factors(lambda x: x.far_log_moment(z, time))

    def squared_index(self, expiry: Array, window: Array) -> SquaredIndex:
        first, second = (x.squared_index(expiry, window) for x in (self.first, self.second))
        return first.plus(second)

    def return_moments(self, start: Array, length: Array) -> tuple[Array, Array]:
        return self.over_factors(lambda x: x.return_moments(start, length))

    def return_from(self, start: Array) -> _TwoReturns:
        return _TwoReturns(self.first.return_from(start), self.second.return_from(start))

    def scheme(self, cells: int, spot: Array) -> Scheme:
        return self

    def path_start(self, shape: tuple[int, int], key: Array) -> PyTree:
        return self.first.path_start(shape, key), self.second.path_start(shape, key)

    def path_steps(self, start: Array, length: Array) -> PyTree:
        return self.first.path_steps(start, length), self.second.path_steps(start, length)

    def path_step(self, state: PyTree, step: PyTree, key: Array) -> PyTree:
        keys = threefry.split(key)
        first = self.first.path_step(state[0], step[0], keys[0])
        return first, self.second.path_step(state[1], step[1], keys[1])

    def path_point(self, state: PyTree, key: Array) -> tuple[PyTree, Point]:
        keys = threefry.split(key)
        first, one = self.first.path_point(state[0], keys[0])
        second, other = self.second.path_point(state[1], keys[1])
        return (first, second), jax.tree.map(jnp.add, one, other)

    def independent_variance(self, state: PyTree) -> Array:
        first, second = state
        return self.first.independent_variance(first) + self.second.independent_variance(second)

    def _at(self, time: Real, first: Real, second: Real) -> Self:
        return type(self)(self.first.restarted(time, first), self.second.restarted(time, second))

    def _betas(self) -> tuple[Array, Array]:
        """Return the move in each variance that a unit of log return predicts."""
        share = _share(self.first.v0, self.second.v0)
        return share * self.first.variance_beta(), (1 - share) * self.second.variance_beta()


def _share(first: Real, second: Real) -> Array:
    """Return the first's share of two variances, or a half if both are zero."""
    whole = jnp.add(first, second)
    share = jnp.where(whole > 0, first / jnp.where(whole > 0, whole, 1.0), 0.5)
    # Rounding may leave a mean of zero just below it.
    return jnp.where(share < 0, 0.0, jnp.where(share > 1, 1.0, share))
