"""Lognormal jumps in the price, added to a square-root variance that they leave alone."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from dhjax.models.capabilities import Spread, settled
from dhjax.models.jumps import Jumps, jump
from dhjax.models.search import Limits, Start, SurfaceFeatures, Values
from dhjax.numerics import complex as cx
from dhjax.numerics import threefry
from dhjax.numerics.complex import Complex, Number
from dhjax.numerics.ranges import FINITE, NON_NEGATIVE
from dhjax.numerics.records import Real, unchecked, within

JUMP_BOUNDS: Mapping[str, tuple[float, float]] = {
    "jump_intensity": (0.0, 20.0),
    "jump_mean": (-2.0, 1.0),
    "jump_variance": (0.0, 4.0),
}
# Quotes hardly tell a large jump from a huge and rarer one, but a variance swap does. So a fit pays
# this vol error for each factor of e by which jumps give a year's return more than that kurtosis.
TAIL_COST, _FREE_KURTOSIS = 0.001, 3.0
# The pricer's reach for a Gaussian, as the square of a tail length times the variance.
_GAUSSIAN_REACH = 0.175
# Jumps are of nearly one size if their mean's square is this many variances.
_LUMPY = 9.0
# So many counts hold all but 1e-13 of the mass, up to this mean.
_COUNTS, _FEW = 56, 16.0


@dataclasses.dataclass(frozen=True, kw_only=True)
class WithJumps:
    """The fields that make a Bates model of a Heston model, which is the next base class."""

    jump_intensity: Real = within(NON_NEGATIVE)
    jump_mean: Real = within(FINITE)
    jump_variance: Real = within(NON_NEGATIVE)

    @property
    def jumps(self) -> Jumps:
        """The jumps in the log price."""
        sizes = {"mean": self.jump_mean, "variance": self.jump_variance}
        return unchecked(Jumps, sizes | {"intensity": self.jump_intensity, "in_price": True})

    def excess_tail(self, variance: Array) -> Array:
        """Return what `TAIL_COST` multiplies, on a surface of about this variance."""
        kurtosis = _fourth_cumulant(self.jumps) / variance**2
        return jnp.log(jnp.maximum(kurtosis / _FREE_KURTOSIS, 1.0))

    def dynamics(self, **derived: Array) -> Any:
        return JumpDiffusion(super().dynamics(**derived), self.jumps)  # type: ignore[misc]

    def coordinate_sizes(self, features: SurfaceFeatures) -> Values:
        level = features.level
        own = {"jump_intensity": 0.25, "jump_mean": level**0.5, "jump_variance": level}
        return super().coordinate_sizes(features) | own  # type: ignore[misc]

    def starts(self, features: SurfaceFeatures, limits: Limits) -> list[Start]:
        plain = super().starts(features, limits)  # type: ignore[misc]
        plain = [start for start in plain if start.coordinates is not None]
        crash, rare, frequent = (_jumps_at(features, intensity) for intensity in (0.005, 0.05, 1.0))
        # Repeating the searches without jumps is what makes this fit never worse than theirs.
        nested = [
            Start(point | rare | {"jump_intensity": 0.0}, (*pinned, "jump_intensity"))
            for point, pinned in plain
        ]
        first, last = plain[0].coordinates, plain[-1].coordinates
        jumpy = map(Start, (first | crash, last | rare, last | frequent))
        return [*nested, *jumpy, Start(None)]


def _fourth_cumulant(jumps: Jumps) -> Array:
    """Return that of a year's sum of jumps, which is also the variance of their sum of squares."""
    square, variance = jumps.mean**2, jumps.variance
    return jumps.intensity * (square**2 + 6 * square * variance + 3 * variance**2)


def _jumps_at(features: SurfaceFeatures, intensity: float) -> Values:
    """Return jumps that make a fifth of the variance, and lean as the smile does."""
    square = 0.1 * features.level / intensity
    mean = jnp.where(features.skew > 0, 1.0, -1.0) * jnp.sqrt(square)
    return {"jump_intensity": intensity, "jump_mean": mean, "jump_variance": square}


class JumpyReturn(NamedTuple):
    """The law of a log return, with the jumps over the same period."""

    diffusion: Any
    jumps: Jumps

    def settled(self, time: Array) -> Self:
        return self._replace(diffusion=settled(self.diffusion, time))

    def log_characteristic(self, v: Array, time: Array, precise: Array) -> tuple[Complex, Array]:
        value, error = self.diffusion.log_characteristic(v, time, precise)
        u, jumps = Complex(jnp.full_like(v, 0.5), v), self.jumps
        one = cx.expm1(u * (jumps.mean + u * (0.5 * jumps.variance)))
        return value + (one * jumps.intensity - u * jumps.compensator) * time, error

    def spread(self, time: Array) -> Spread:
        own, jumps = self.diffusion.spread(time), self.jumps
        added = 2 * (jumps.compensator - jumps.intensity * jumps.mean) * time
        # There may be no jump at all, so the transform falls only as fast as the diffusion's.
        gap = jnp.where(added > 0, added / (own.variance * (own.variance + added)), 0.0)
        return Spread(
            variance=own.variance + added,
            tail_length=jnp.sqrt(own.tail_length**2 + _GAUSSIAN_REACH * gap),
            cancellation=own.cancellation,
        )


class _State(NamedTuple):
    diffusion: Any
    log_return: Array
    squares: Array
    score: Array


class JumpDiffusion(JumpyReturn):
    """Integrated variance includes the squared jumps, and `mean_variance` does not."""

    @property
    def v0(self) -> Real:
        return self.diffusion.v0

    @property
    def takes_complex_z(self) -> bool:
        return True

    def restarted(self, time: Array, variance: Array) -> Self:
        return self._replace(diffusion=self.diffusion.restarted(time, variance))

    def mean_variance(self, time: Array) -> Array:
        return self.diffusion.mean_variance(time)

    def mean_integrated_variance(self, time: Array) -> Array:
        return self.diffusion.mean_integrated_variance(time) + self.jumps.variance_rate * time

    def variance_of_integrated_variance(self, time: Array) -> Array:
        own = self.diffusion.variance_of_integrated_variance(time)
        return own + _fourth_cumulant(self.jumps) * time

    def log_contract_excess(self) -> Array:
        return self.jumps.log_contract_excess

    def return_moments(self, start: Array, length: Array) -> tuple[Array, Array]:
        (mean, variance), jumps = self.diffusion.return_moments(start, length), self.jumps
        mean += jumps.mean_over(start, length) - jumps.compensator * length
        return mean, variance + jumps.variance_over(start, length)

    def return_from(self, start: Array) -> JumpyReturn:
        return JumpyReturn(self.diffusion.return_from(start), self.jumps)

    def log_laplace(self, z: Number, time: Array) -> Number:
        every = cx.expm1(self._log_laplace_of_square(z)) * (self.jumps.intensity * time)
        return self.diffusion.log_laplace(z, time) + every

    def is_lumpy(self) -> Array:
        return self.jumps.mean**2 > _LUMPY * self.jumps.variance

    def lumps(self, time: Array) -> tuple[Array, Array, Callable[[Array, Number], Number]]:
        mean = self.jumps.intensity * time
        few, counts = mean <= _FEW, np.arange(float(_COUNTS))
        factors = jnp.append(jnp.exp(-mean), jnp.where(few, mean, 0.0) / counts[1:])
        weights = jnp.where(few, jnp.cumprod(factors), (counts == 0).astype(float))

        def log_laplace(count: Array, z: Number) -> Number:
            one = self._log_laplace_of_square(z)
            every = cx.expm1(cx.where(~few, one, 0.0)) * mean
            return self.diffusion.log_laplace(z, time) + cx.where(few, one * count, every)

        # A lump that cannot matter must not fail. The second has a slope even with no weight.
        return weights, jnp.where((weights > 1e-14) | (counts == 1), counts, 0.0), log_laplace

    def log_laplace_of_variance(self, z: Number, time: Array) -> Number:
        return self.diffusion.log_laplace_of_variance(z, time)

    def variance_beta(self) -> Array:
        return self.diffusion.variance_beta()

    def feller_ratio(self) -> Real:
        return self.diffusion.feller_ratio()

    def path_start(self, shape: tuple[int, int], key: Array) -> _State:
        return _State(self.diffusion.path_start(shape, key), *jnp.zeros((3, *shape)))

    def path_steps(self, start: Array, length: Array) -> Any:
        drift = self.jumps.compensator * length
        return self.diffusion.path_steps(start, length), self.jumps.steps(start, length), drift

    def path_step(self, state: _State, step: Any, key: Array) -> _State:
        (diffusive, jumpy, drift), keys = step, threefry.split(key, 3)
        jumped = jump(jumpy, jnp.zeros_like(state.score), keys[1:])
        return _State(
            diffusion=self.diffusion.path_step(state.diffusion, diffusive, keys[0]),
            log_return=state.log_return + jumped.total - drift,
            squares=state.squares + jumped.squares,
            score=state.score + jumped.score,
        )

    def path_point(self, state: _State, key: Array) -> tuple[_State, Any]:
        inner, (log_return, variance, integrated) = self.diffusion.path_point(state.diffusion, key)
        point = log_return + state.log_return, variance, integrated + state.squares
        return state._replace(diffusion=inner), point

    def _log_laplace_of_square(self, z: Number) -> Number:
        widening = z * (2 * self.jumps.variance)
        return z * -(self.jumps.mean**2) * cx.reciprocal(1 + widening) - 0.5 * cx.log1p(widening)
