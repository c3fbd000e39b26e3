"""Lognormal jumps in the price, added to a square-root variance that they leave alone."""

from dataclasses import replace
from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from dhjax.models.base import Model
from dhjax.models.dynamics import (
    Affine,
    Dynamics,
    FarMoment,
    Mixture,
    Need,
    Point,
    ReturnLaw,
    ReturnScales,
    Scheme,
)
from dhjax.models.heston.andersen import VarianceState, VarianceStep
from dhjax.models.heston.square_root import SquareRoot
from dhjax.models.jumps import Jumps, JumpStep, jump
from dhjax.models.parameters import Bounds
from dhjax.numerics import complex as cx
from dhjax.numerics import threefry
from dhjax.numerics.complex import Complex, Z
from dhjax.numerics.elementary import EPSILON
from dhjax.numerics.ranges import FINITE, NON_NEGATIVE
from dhjax.numerics.records import unchecked, within
from dhjax.numerics.types import ArrayPair, Real

JUMP_BOUNDS: Bounds = {
    "jump_intensity": (0.0, 20.0),
    "jump_mean": (-2.0, 1.0),
    "jump_variance": (0.0, 4.0),
}
# The pricer's reach for a Gaussian, as the square of a tail length times the variance.
GAUSSIAN_REACH = 0.175
# Jumps are of nearly one size if their mean's square is this many variances.
_ONE_SIZE = 9.0
# So many counts hold all but 1e-13 of the mass, up to this mean.
_COUNTS, _FEW = 56, 16.0
# The diffusion's step, the jumps', and the drift that offsets their mean.
_Step = tuple[VarianceStep, JumpStep, Array]


class WithJumps(Model, abstract=True):
    """The fields that make a Bates model of a Heston model, which is the next base class."""

    jump_intensity: Real = within(NON_NEGATIVE)
    jump_mean: Real = within(FINITE)
    jump_variance: Real = within(NON_NEGATIVE)

    @property
    def jumps(self) -> Jumps:
        """The jumps in the log price."""
        sizes = {"mean": self.jump_mean, "variance": self.jump_variance}
        return unchecked(Jumps, sizes | {"intensity": self.jump_intensity, "in_price": True})

    def dynamics(self, **derived: Real) -> Dynamics:
        return JumpDiffusion(super().dynamics(**derived), self.jumps)  # type: ignore[arg-type]


class ReturnWithJumps(Dynamics):
    """The law of a log return, with the jumps over the same period."""

    diffusion: ReturnLaw
    jumps: Jumps

    def at_maturities(self, time: Array) -> Self:
        return replace(self, diffusion=self.diffusion.at_maturities(time))

    def log_characteristic(self, v: Array, time: Array, precise: Array) -> tuple[Complex, Array]:
        value, error = self.diffusion.log_characteristic(v, time, precise)
        return value + self._jump_exponent(Complex(jnp.full_like(v, 0.5), v)) * time, error

    def _jump_exponent(self, z: Complex) -> Complex:
        one = cx.expm1(z * (self.jumps.mean + z * (0.5 * self.jumps.variance)))
        return one * self.jumps.intensity - z * self.jumps.compensator

    def scales(self, time: Array) -> ReturnScales:
        own, jumps = self.diffusion.scales(time), self.jumps
        added = 2 * (jumps.compensator - jumps.intensity * jumps.mean) * time
        # There may be no jump at all, so the transform falls only as fast as the diffusion's.
        gap = jnp.where(added > 0, added / (own.variance * (own.variance + added)), 0.0)
        tail_length = jnp.sqrt(own.tail_length**2 + GAUSSIAN_REACH * gap)
        return ReturnScales(own.variance + added, tail_length, own.cancellation)


class _JumpState(NamedTuple):
    diffusion: VarianceState
    log_return: Array
    squares: Array
    score: Array


class JumpDiffusion(ReturnWithJumps, Scheme):
    """Integrated variance includes the squared jumps, and `mean_variance` does not."""

    diffusion: SquareRoot

    @property
    def v0(self) -> Real:
        return self.diffusion.v0

    def offers(self, need: Need) -> bool:
        is_inherited = need in (Dynamics.log_moment, Dynamics.far_log_moment, Dynamics.affine_step)
        return self.diffusion.offers(need) if is_inherited else super().offers(need)

    def log_moment(self, z: Complex, time: Array) -> Complex:
        return self.diffusion.log_moment(z, time) + self._jump_exponent(z) * time

    def moment_strip(self, time: Array) -> tuple[Real, Real]:
        return self.diffusion.moment_strip(time)

    def far_log_moment(self, z: Complex, time: Array) -> FarMoment:
        own, count = self.diffusion.far_log_moment(z, time), time * self.jumps.intensity
        one = z * (self.jumps.mean + z * (0.5 * self.jumps.variance))
        # Jumps that never come must not overflow.
        one = cx.where((count > 0) | (one.real < 300), one, 0.0)
        drift, growth = z * (self.jumps.compensator * time), jnp.expm1(one.real)
        size = count * (1 + (1 + growth) * (1 + cx.modulus(one))) + cx.modulus(drift)
        return FarMoment(
            value=own.value + cx.expm1(one) * count - drift,
            error=own.error + 4 * EPSILON * size,
            envelope=own.envelope + growth * count - drift.real,
        )

    def affine_step(
        self, z: Complex, loading: Complex, start: Array, length: Array, is_near_real: bool
    ) -> Affine:
        own = self.diffusion.affine_step(z, loading, start, length, is_near_real)
        return own._replace(constant=own.constant + self._jump_exponent(z) * length)

    def restarted(self, time: Real, variance: Real) -> Self:
        return replace(self, diffusion=self.diffusion.restarted(time, variance))

    def mean_variance(self, time: Array) -> Array:
        return self.diffusion.mean_variance(time)

    def mean_integrated_variance(self, time: Array) -> Array:
        return self.diffusion.mean_integrated_variance(time) + self.jumps.variance_rate * time

    def variance_of_integrated_variance(self, time: Array) -> Array:
        own = self.diffusion.variance_of_integrated_variance(time)
        return own + self.jumps.fourth_cumulant * time

    def log_contract_excess(self) -> Array:
        return self.jumps.log_contract_excess

    def return_moments(self, start: Array, length: Array) -> tuple[Array, Array]:
        (mean, variance), jumps = self.diffusion.return_moments(start, length), self.jumps
        mean += jumps.mean_over(start, length) - jumps.compensator * length
        return mean, variance + jumps.variance_over(start, length)

    def return_from(self, start: Array) -> ReturnWithJumps:
        return ReturnWithJumps(self.diffusion.return_from(start), self.jumps)

    def complex_log_laplace(self, z: Z, time: Array) -> Z:
        every = cx.expm1(self._log_laplace_of_square(z)) * (self.jumps.intensity * time)
        return self.diffusion.complex_log_laplace(z, time) + every

    log_laplace = complex_log_laplace

    def mixture(self, time: Array) -> Mixture:
        mean = self.jumps.intensity * time
        few, counts = mean <= _FEW, np.arange(float(_COUNTS))
        factors = jnp.append(jnp.exp(-mean), jnp.where(few, mean, 0.0) / counts[1:])
        weights = jnp.where(few, jnp.cumprod(factors), (counts == 0).astype(float))

        def log_laplace(count: Array, z: Z) -> Z:
            one = self._log_laplace_of_square(z)
            every = cx.expm1(cx.where(~few, one, 0.0)) * mean
            return self.diffusion.complex_log_laplace(z, time) + cx.where(few, one * count, every)

        # A peak that cannot matter must not fail. The second has a slope even with no weight.
        labels = jnp.where((weights > 1e-14) | (counts == 1), counts, 0.0)
        is_needed = self.jumps.mean**2 > _ONE_SIZE * self.jumps.variance
        return Mixture(is_needed, weights, labels, log_laplace)

    def log_laplace_of_variance(self, z: Z, time: Array) -> Z:
        return self.diffusion.log_laplace_of_variance(z, time)

    def variance_moment_limit(self, time: Array) -> Real:
        return self.diffusion.variance_moment_limit(time)

    def variance_beta(self) -> Real:
        return self.diffusion.variance_beta()

    def feller_ratio(self) -> Real:
        return self.diffusion.feller_ratio()

    def scheme(self, cells: int, spot: Array) -> Scheme:
        return self

    @property
    def price_jumps(self) -> Jumps:
        return self.jumps

    def summed_jumps(self, state: _JumpState) -> ArrayPair:
        return state.log_return, state.squares

    def independent_variance(self, state: _JumpState) -> Array | None:
        return self.diffusion.independent_variance(state.diffusion)

    def score(self, state: _JumpState) -> Array:
        return state.score

    def path_start(self, shape: tuple[int, int], key: Array) -> _JumpState:
        return _JumpState(self.diffusion.path_start(shape, key), *jnp.zeros((3, *shape)))

    def path_steps(self, start: Array, length: Array) -> _Step:
        drift = self.jumps.compensator * length
        return self.diffusion.path_steps(start, length), self.jumps.steps(start, length), drift

    def path_step(self, state: _JumpState, step: _Step, key: Array) -> _JumpState:
        (diffusive, jumps, drift), keys = step, threefry.split(key, 3)
        jumped = jump(jumps, jnp.zeros_like(state.score), keys[1:])
        return _JumpState(
            diffusion=self.diffusion.path_step(state.diffusion, diffusive, keys[0]),
            log_return=state.log_return + jumped.total - drift,
            squares=state.squares + jumped.squares,
            score=state.score + jumped.score,
        )

    def path_point(self, state: _JumpState, key: Array) -> tuple[_JumpState, Point]:
        inner, (log_return, variance, integrated) = self.diffusion.path_point(state.diffusion, key)
        point = log_return + state.log_return, variance, integrated + state.squares
        return state._replace(diffusion=inner), point

    def _log_laplace_of_square(self, z: Z) -> Z:
        widening = z * (2 * self.jumps.variance)
        return z * -(self.jumps.mean**2) * cx.reciprocal(1 + widening) - 0.5 * cx.log1p(widening)
