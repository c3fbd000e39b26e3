"""Two assets of the Heston family, for covariance and correlation swaps."""

from collections.abc import Sequence
from dataclasses import replace
from typing import ClassVar

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import ndtr

from dhjax.models.base import Model
from dhjax.models.dynamics import Dynamics, Pair, Point, Scheme
from dhjax.models.heston import andersen
from dhjax.models.heston.andersen import VarianceState, VarianceStep
from dhjax.models.heston.delayed import DelayedHeston
from dhjax.models.heston.model import Heston
from dhjax.numerics import threefry
from dhjax.numerics.elementary import root_or_zero
from dhjax.numerics.noise import Draw, draw
from dhjax.numerics.ranges import CORRELATION
from dhjax.numerics.records import nested, within
from dhjax.numerics.types import Real

_PairState = tuple[list[VarianceState], Array]
_PairStep = tuple[Array, list[VarianceStep]]


class TwoAssets(Model):
    """Two prices with correlated returns, for covariance and correlation swaps.

    `covariance_strike` is exact for independent variances. Simulations take steps of 1/512 of a
    year, and run low far outside Feller's condition. `dhjax swaps` prices a saved pair.

    Args:
        first: The first asset's `Heston` or `DelayedHeston`.
        second: The second asset's.
        rho: The correlation of their returns, from -1 to 1.
        variance_rho: The correlation of their variances' noises. With None they are independent.

    Examples:
        With vols that stay at 20%, the covariance is `0.5 * 0.2 * 0.2`.

        >>> heston = dh.Heston(v0=0.04, kappa=2, theta=0.04, sigma=0, rho=0)
        >>> pair = dh.TwoAssets(first=heston, second=heston, rho=0.5)
        >>> round(float(dh.covariance_strike(pair, 1.0)), 9)
        0.02
    """

    first: Heston | DelayedHeston = nested(Heston, DelayedHeston)
    second: Heston | DelayedHeston = nested(Heston, DelayedHeston)
    rho: Real = within(CORRELATION)
    variance_rho: Real | None = within(CORRELATION, default=None)

    lacks: ClassVar = {object: "it is two models; give its first or its second"}

    def dynamics(self) -> Dynamics:
        assets = self.first.dynamics(), self.second.dynamics()
        return _Two(Pair(*assets, self.rho, self.variance_rho))


class _Two(Dynamics):
    assets: Pair

    def pair(self) -> Pair:
        return self.assets


class PairScheme(Dynamics, Scheme):
    """Gives the integrals of the covariance and of each variance, in place of a price's path.

    All three take the trapezoid rule, so that no realised correlation exceeds `rho`.
    """

    assets: Pair
    schemes: Sequence[Scheme] = ()  # of each asset

    def scheme(self, cells: int, spot: Array) -> Scheme:
        return replace(self, schemes=[x.scheme(cells, spot) for x in self.assets[:2]])

    def path_start(self, shape: tuple[int, int], key: Array) -> _PairState:
        return [x.path_start(shape, key) for x in self.schemes], jnp.zeros((3, *shape))

    def path_steps(self, start: Array, length: Array) -> _PairStep:
        return length, [x.path_steps(start, length) for x in self.schemes]

    def path_step(self, state: _PairState, step: _PairStep, key: Array) -> _PairState:
        (before, integrals), (length, steps) = state, step
        draws = [draw(each, integrals.shape[1:]) for each in threefry.split(key)]
        if (rho := self.assets.variance_rho) is not None:
            normal = rho * draws[0].normal + root_or_zero(1 - rho**2) * draws[1].normal
            draws[1] = Draw(ndtr(normal), normal)
        after = list(map(andersen.advance, before, steps, draws))
        return after, integrals + 0.5 * length * (self._rates(before) + self._rates(after))

    def path_point(self, state: _PairState, key: Array) -> tuple[_PairState, Point]:
        covariance, first, second = state[1]
        return state, (covariance, first, second)

    def spot(self, covariance: Array, forward: Array) -> Array:
        return covariance

    def _rates(self, states: list[VarianceState]) -> Array:
        first, second = (state.variance for state in states)
        return jnp.stack([self.assets.rho * root_or_zero(first * second), first, second])
