"""Laws that span several periods, by chaining `Dynamics.affine_step` back from the last."""

from dataclasses import replace
from typing import Self

import jax
import jax.numpy as jnp
from jax import Array, lax

from dhjax.models.dynamics import Affine, Dynamics, ReturnScales
from dhjax.numerics import complex as cx
from dhjax.numerics.complex import Complex
from dhjax.numerics.derivatives import Components
from dhjax.numerics.elementary import floored
from dhjax.numerics.types import PyTree, Real

# A frequency at which `2 (1 - cos(v r)) / v^2` is `r^2` to within `1e-7 r^4`, far above rounding.
_FREQUENCY = 1e-3


class AverageReturn(Dynamics):
    """The law of a weighted sum of `ln(S / F)` at several times, less `convexity`.

    Times count back from the last, so that the passing of time moves one number and not a list:
    the Fourier engine's work grows with the numbers that it differentiates in.
    """

    process: Dynamics  # with its vectors as `Components`
    before_end: Components  # the years from each period's end to the last one's
    loads: Components  # the weights from each time on, which its period's return carries
    convexity: Real = 0.0

    @classmethod
    def of(cls, process: Dynamics, before_end: Array, weights: Array, time: Array) -> Self:
        """Return the law at the maturity `time`, with the `convexity` that gives `exp` a mean of 1.

        The weights must not be negative, nor sum to more than 1.
        """
        # Times with no weight go last, where the loop leaves them out.
        kept = jnp.flatnonzero(weights, size=len(weights), fill_value=len(weights))
        before_end, weights = (jnp.append(x, 0.0)[kept] for x in (before_end, weights))
        loads, edges = jnp.cumsum(weights[::-1])[::-1], _edges(before_end, time)

        def convexity(factor: Dynamics) -> Array:
            def step(later: Affine, period: tuple[Array, Array, Array]) -> tuple[Affine, None]:
                def taken() -> Affine:
                    z = Complex(period[0], jnp.zeros(()))
                    return _chained(factor, later, z, *period[1:], is_near_real=True)

                return lax.cond(period[0] > 0, taken, lambda: later), None

            periods, last = (loads, edges[:-1], edges[1:]), _nothing(jnp.zeros(()))
            return lax.scan(jax.checkpoint(step), last, periods, reverse=True)[0].at(factor.v0).real

        packed = jax.tree.map(lambda x: Components(x) if jnp.ndim(x) else x, process)
        law = cls(packed, Components(before_end), Components(loads))
        return replace(law, convexity=process.over_factors(convexity))

    def log_characteristic(self, v: Array, time: Array, precise: Array) -> tuple[Complex, Array]:
        process, z = self._process(), Complex(jnp.full_like(v, 0.5), v)
        loads, edges = self.loads.values, _edges(self.before_end.values, time)
        count = jnp.sum(loads > 0)

        def exponent(factor: Dynamics) -> tuple[Complex, Array]:
            def step(number: Array, later: Affine) -> Affine:
                at = count - 1 - number
                return _chained(factor, later, z * loads[at], edges[at], edges[at + 1])

            found = lax.fori_loop(0, count, step, _nothing(v))
            return found.at(factor.v0), found.error

        value, error = process.over_factors(exponent)
        return value - z * self.convexity, error

    def scales(self, time: Array) -> ReturnScales:
        process, loads = self._process(), self.loads.values
        edges, whole = _edges(self.before_end.values, time.reshape(())), process.scales(time)
        parts = jnp.diff(process.mean_integrated_variance(edges))
        parts /= jnp.maximum(parts.sum(), 1e-300)
        # The transform's tail falls in proportion to the loads, and its body to their squares.
        tail_length = whole.tail_length / jnp.maximum(parts @ loads, 1e-6)
        return ReturnScales(whole.variance * (parts @ loads**2), tail_length, whole.cancellation)

    def _process(self) -> Dynamics:
        def is_packed(x: PyTree) -> bool:
            return isinstance(x, Components)

        return jax.tree.map(
            lambda x: x.values if is_packed(x) else x, self.process, is_leaf=is_packed
        )


def weighted_square(
    process: Dynamics, base: Array, start: Array, end: Array, drift: Array
) -> Array:
    """Return `E exp(X_end - X_base) (drift + X_end - X_start)^2`, where `X = ln(S / F)`."""
    edges = jnp.stack([jnp.zeros(()), jnp.minimum(base, start), start, end])
    z = Complex(jnp.array([0.0, 1.0, 1.0]), jnp.array([0.0, 0.0, _FREQUENCY]))

    def exponent(factor: Dynamics) -> Complex:
        def step(later: Affine, period: tuple[Complex, Array, Array]) -> tuple[Affine, None]:
            return _chained(factor, later, *period, is_near_real=True), None

        periods = z, edges[:-1], edges[1:]
        return lax.scan(jax.checkpoint(step), _nothing(end), periods, reverse=True)[0].at(factor.v0)

    found = process.over_factors(exponent)
    return cx.expm1(Complex(found.real, found.imag + _FREQUENCY * drift)).real * -2 / _FREQUENCY**2


def _edges(before_end: Array, time: Array) -> Array:
    return jnp.append(0.0, floored(time - before_end))


def _nothing(like: Array) -> Affine:
    zero = jnp.zeros_like(like)
    return Affine(Complex(zero, zero), Complex(zero, zero), zero)


def _chained(
    process: Dynamics,
    later: Affine,
    z: Complex,
    start: Array,
    end: Array,
    is_near_real: bool = False,
) -> Affine:
    own = process.affine_step(z, later.loading, start, end - start, is_near_real)
    return Affine(later.constant + own.constant, own.loading, later.error + own.error)
