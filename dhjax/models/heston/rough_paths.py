"""Paths of rough Heston, by Abi Jaber's implicit step in the integrated variance.

The kernel is a sum of exponentials, so a path carries a few factors in place of its past. Each
step's drift and noise enter at its start. That makes its integrated variance inverse Gaussian, so
never negative, and the price a martingale. The bias is of first order in the step, except in the
mean: each step is scaled so that the mean variance is exact.
"""

import dataclasses
import functools
import math
from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from dhjax.models.dynamics import Point, Scheme
from dhjax.models.heston.andersen import EXTINCT, VarianceState, add_price_noise
from dhjax.numerics import threefry
from dhjax.numerics.elementary import decay_integral, erfcx, floored, horner
from dhjax.numerics.materialise import materialise
from dhjax.numerics.noise import Draw, draw
from dhjax.numerics.types import Real

if TYPE_CHECKING:
    from dhjax.models.heston.rough import RoughVariance

_FACTORS = 12
# The rates run from this over the horizon to this over the shortest step, in steps of ln(rate).
_SLOWEST, _FASTEST, _SPACINGS = 0.3, 4.0, (0.7, 1.4)
_MILLS_SERIES, _MILLS_FAR = (-1.0, 3.0, -15.0, 105.0, -945.0), 40.0

# The sums of the variance's past drift and noise, each fading at its own rate.
_Factors = tuple[Array, ...]


class _Step(NamedTuple):
    length: Array
    spans: Array  # what each factor adds to the step's integrated variance
    fading: Array  # of each factor
    weights: Array  # of each factor in the variance
    own: Array  # what the step's own drift and noise add to its integrated variance
    # The exact means over the scheme's, of the integrated variance and of the variance.
    integral_scale: Array
    scale: Array


class _State(NamedTuple):
    factors: _Factors
    seen: VarianceState


@dataclasses.dataclass(frozen=True)
class RoughScheme(Scheme):
    process: "RoughVariance"

    def path_start(self, shape: tuple[int, int], key: Array) -> _State:
        zero = jnp.zeros(shape)
        return _State((zero,) * _FACTORS, VarianceState(zero + self.process.v0, zero, zero, zero))

    def path_steps(self, start: Array, length: Array) -> _Step:
        process, shape = self.process, start.shape
        start, length = start.ravel(), length.ravel()
        rates, weights, instant = _exponentials(process.order, length)
        ones, times = jnp.ones_like(length), length[:, None]
        weights = ones[:, None] * weights[None]
        spans, fading = weights * decay_integral(rates[None], times), jnp.exp(-rates[None] * times)
        own = spans.sum(1) + jnp.where(length > 0, instant, 0.0)
        steps = _Step(length, spans, fading, weights, own, ones, ones)

        def without_noise(factors: _Factors, step: _Step) -> tuple[_Factors, tuple[Array, Array]]:
            added = self._mean(factors, step)
            factors, variance = self._pushed(factors, step, added, 0.0)
            return factors, (added, variance)

        added, variance = lax.scan(without_noise, (jnp.zeros(()),) * _FACTORS, steps)[1]
        exact = jnp.diff(process.mean_integrated_variance(start + length), prepend=0.0)
        steps = steps._replace(
            integral_scale=_ratio(exact, added),
            scale=_ratio(process.mean_variance(start + length), variance),
        )
        return jax.tree.map(lambda x: x.reshape(shape + x.shape[1:]), steps)

    def path_step(self, state: _State, step: _Step, key: Array) -> _State:
        process, seen, keys = self.process, state.seen, threefry.split(key)
        shape, mean = seen.variance.shape, materialise(self._mean(state.factors, step))
        is_alive = mean > EXTINCT
        deviation = jnp.sqrt(jnp.where(is_alive, mean, 1.0))
        gain = process.sigma * step.own / (1 + process.kappa * step.own)
        spread = materialise(gain / deviation)
        drawn = Draw(normal=draw(keys[0], shape).normal, uniform=draw(keys[1], shape).uniform)
        y = _signed_root(spread, drawn)
        root = jnp.where(is_alive, deviation * _root_of_ratio(spread, y), 0.0)
        added, noise = materialise((root * root, root * y))

        factors, variance = self._pushed(state.factors, step, added, noise)
        loading = process.rho * jnp.sqrt(step.integral_scale)
        # Beyond this, which only a very long step reaches, the price would not be a martingale.
        loading = jnp.where(loading * gain <= 1, loading, jnp.nan)
        seen = seen._replace(
            variance=jnp.where(step.length > 0, step.scale * floored(variance), seen.variance),
            integrated=seen.integrated + step.integral_scale * added,
            log_return=seen.log_return + loading * (noise - 0.5 * loading * added),
        )
        return _State(factors, seen)

    def path_point(self, state: _State, key: Array) -> tuple[_State, Point]:
        seen = add_price_noise(state.seen, self.process.rho, key)
        return state._replace(seen=seen), (seen.log_return, seen.variance, seen.integrated)

    def independent_variance(self, state: _State) -> Array:
        return state.seen.integrated * (1 - self.process.rho**2)

    def _mean(self, factors: _Factors, step: _Step) -> Array:
        """Return the conditional mean of the step's integrated variance."""
        process = self.process
        level = (process.v0 + process.kappa * process.theta * step.own) * step.length
        return floored(level + _dot(step.spans, factors)) / (1 + process.kappa * step.own)

    def _pushed(
        self, factors: _Factors, step: _Step, added: Array, noise: Real
    ) -> tuple[_Factors, Array]:
        """Return the factors and the variance at the step's end."""
        process = self.process
        push = process.kappa * (process.theta * step.length - added) + process.sigma * noise
        factors = tuple((x + push) * step.fading[n] for n, x in enumerate(factors))
        return factors, _dot(step.weights, factors) + process.v0


def _exponentials(order: Real, lengths: Array) -> tuple[Array, Array, Array]:
    """Return the rates and the weights of the kernel, and the mass that is too fast for them.

    The kernel is `sin(pi a) / pi int exp(-x t) x^-a dx`. This is the trapezoid rule in `ln x`,
    with all the slowest terms merged into one at their mean rate.
    """
    lengths = lax.stop_gradient(lengths)
    horizon = jnp.maximum(lengths.sum(), 1e-30)
    shortest = jnp.where(lengths > 0, lengths, horizon).min()
    gap = jnp.log(_FASTEST * horizon / (_SLOWEST * shortest)) / (_FACTORS - 2)
    gap, rough = jnp.clip(gap, *_SPACINGS), 1 - order
    rates = _SLOWEST / horizon * jnp.exp(gap * np.arange(-1.0, _FACTORS))
    # Each term's weight, over `1 - a`. At `a = 1` only the merged term is left.
    terms = jnp.sinc(rough) * gap * rates**rough
    slow = terms[0] / decay_integral(rough, gap)
    slow_rate = rates[0] * jnp.expm1(-gap * rough) / jnp.expm1(-gap * (1 + rough))
    instant = rough * terms[-1] / rates[-1] / -jnp.expm1(-gap * order)
    return jnp.append(slow_rate, rates[1:-1]), jnp.append(slow, rough * terms[1:-1]), instant


def _root_of_ratio(spread: Array, y: Array) -> Array:
    """Return the `r > 0` with `r - 1 / r = spread y`."""
    half = 0.5 * spread * y
    larger = jnp.sqrt(1 + half * half) + jnp.where(half < 0, -half, half)
    return jnp.where(half < 0, 1 / larger, larger)


@jax.custom_jvp
def _signed_root(spread: Array, drawn: Draw) -> Array:
    """Draw the `y` whose `_root_of_ratio` squared is inverse Gaussian, with a mean of 1.

    `spread` is its standard deviation. This is the method of Michael, Schucany and Haas.
    """
    half = 0.5 * spread * drawn.normal
    return materialise(
        jnp.where(drawn.uniform * jnp.sqrt(1 + half * half) < half, -1.0, 1.0) * drawn.normal
    )


@_signed_root.defjvp
def _signed_root_jvp(
    primals: tuple[Array, Draw], tangents: tuple[Array, Draw]
) -> tuple[Array, Array]:
    # The flip of sign has no slope of its own, so move `y` as its quantile would move.
    spread, y = primals[0], _signed_root(*primals)
    square = 1 + (0.5 * spread * y) ** 2
    inverse = 0.5 * spread * lax.rsqrt(square)
    is_far = inverse < 1 / _MILLS_FAR
    s = 1 / jnp.where(is_far, 1.0, inverse)
    near = s * s * (s * math.sqrt(math.pi / 2) * erfcx(s * math.sqrt(0.5)) - 1)
    mills = jnp.where(is_far, horner(inverse * inverse, _MILLS_SERIES), near)
    return y, 0.5 * mills * _root_of_ratio(spread, y) / square * tangents[0]


def _dot(weights: Array, factors: _Factors) -> Array:
    return functools.reduce(jnp.add, (weights[n] * x for n, x in enumerate(factors)))


def _ratio(exact: Array, own: Array) -> Array:
    is_known = (own > EXTINCT) & (exact > 0)
    return jnp.where(is_known, exact / jnp.where(is_known, own, 1.0), 1.0)
