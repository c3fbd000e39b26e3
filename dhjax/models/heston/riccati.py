"""The exponent of the square-root process's transforms, and its slopes, in closed form.

`D' = sigma^2 D^2 / 2 - b D - q / 2` with `D(0) = 0` is solved by

    D(s) = r (1 - exp(-d s)) / (1 - g exp(-d s))
    d = sqrt(b^2 + sigma^2 q),    r = -q / (b + d),    g = sigma^2 r / (b + d)

The exponent is `v0 D(T) + int_0^T a(T - s) D(s) ds`: `D` runs in time to maturity and the inflow
`a` in calendar time. Nothing divides by `sigma`, and `b` and `q` may be real or complex.

The first derivatives are written out, since they are most of a fit's program and JAX's own are
twice as long. It differentiates these in turn for higher orders.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_derivatives import SymbolicZero

from dhjax.numerics import complex as cx
from dhjax.numerics.complex import Complex, Number
from dhjax.numerics.elementary import EXPREL_SERIES, decay_integral, horner
from dhjax.numerics.lerch import lerch_sums, lerch_sums_and_slopes
from dhjax.numerics.materialise import materialise
from dhjax.numerics.types import PyTree, Real

# Where `|d - decay| time` is below this, a series replaces a difference that would cancel.
_CLOSE = 0.02
# `D` is even in `d`, so this stands in for a smaller `d^2`.
_FLAT = 1e-14
_OVERLAP_SERIES = EXPREL_SERIES[:7]
_OVERLAP_SLOPE_SERIES = [n * x for n, x in enumerate(_OVERLAP_SERIES)][1:]
# The exponent's derivative in each field of a `Riccati`.
_Slopes = tuple[Number | None, ...]


class Riccati(NamedTuple):
    """`noise` is `sigma^2`, and the inflow is `level`, plus `size exp(-decay t)` if it has one."""

    b: Number
    q: Number
    noise: Real
    time: Real
    v0: Real
    level: Real
    size: Any = None
    decay: Any = None


@jax.custom_jvp
def exponent(equation: Riccati, precise: Array) -> tuple[Any, Array]:
    """Return the exponent, and a bound on the error of the fading term per unit of its size."""
    heston = _Heston(equation)
    if equation.size is None:
        return heston.total, jnp.zeros(())
    fading = _Fading(heston, precise, with_slopes=False)
    return heston.total + equation.size * fading.integral, fading.error


# Jitted so that JAX passes it through its transformations in one piece, which is quicker.
@jax.jit
def _exponent_and_slopes(equation: Riccati, precise: Array) -> tuple[Number, Array, _Slopes]:
    heston = _Heston(equation)
    if equation.size is None:
        return heston.total, jnp.zeros(()), materialise(heston.slopes(None))
    fading = _Fading(heston, precise, with_slopes=True)
    total = heston.total + equation.size * fading.integral
    return total, fading.error, materialise(heston.slopes(fading))


def _exponent_jvp(primals: tuple[Riccati, Array], tangents: PyTree) -> tuple[PyTree, PyTree]:
    total, error, slopes = _exponent_and_slopes(*primals)
    change = jax.tree.map(jnp.zeros_like, total)
    for slope, step in zip(slopes, tangents[0], strict=True):
        if not all(isinstance(part, SymbolicZero) for part in jax.tree.leaves(step)):
            filled = jax.tree.map(lambda x: 0.0 if isinstance(x, SymbolicZero) else x, step)
            change += slope * filled
    return (total, error), (change, jnp.zeros_like(error))


exponent.defjvp(_exponent_jvp, symbolic_zeros=True)


def loading(b: Complex, q: Complex, noise: Real, time: Real) -> Complex:
    """Return `D(time)` alone. Unlike `exponent`, it holds where `b + d` or `d` vanishes."""
    square = b * b + q * noise
    d = cx.sqrt(cx.where(cx.norm(square) > _FLAT**2, square, _FLAT))
    half_span = cx.expm1(d * -time) * cx.reciprocal(d) * -0.5
    return -q * half_span * cx.reciprocal(1 + (b - d) * half_span)


class _Heston:
    """The solution for a constant inflow."""

    def __init__(self, equation: Riccati) -> None:
        self.equation = b, q, noise, time, v0, level, *_ = equation
        self.d = materialise(cx.sqrt(b * b + noise * q))
        self.inverse_d, self.inverse_sum = cx.reciprocal(self.d), cx.reciprocal(b + self.d)
        self.r = -q * self.inverse_sum
        decayed = materialise(-cx.expm1(self.d * -time))
        self.remaining, self.half_span = 1 - decayed, 0.5 * decayed * self.inverse_d
        self.y = materialise(self.r * self.half_span)
        self.scaled_y = noise * self.y
        self.damping = cx.reciprocal(1 + self.scaled_y)
        self.ratio = materialise(cx.log1p_ratio(self.scaled_y))
        self.loading = materialise(-q * self.half_span * self.damping)
        self.integral = self.r * time - 2 * self.y * self.ratio
        self.total = v0 * self.loading + level * self.integral

    def slopes(self, fading: "_Fading | None") -> _Slopes:
        """Return the exponent's derivative in each term, by the chain rule in reverse."""
        b, q, noise, time, v0, level, size, decay = self.equation
        loading, y, r = self.loading, self.y, self.r
        in_y = materialise(-self.damping * (loading * (v0 * noise) + 2 * level))
        in_half_span = in_y * r - self.damping * (q * v0)
        in_r = in_y * self.half_span + level * time
        in_d = in_half_span * (self.remaining * (0.5 * time) - self.half_span) * self.inverse_d
        curve = cx.log1p_ratio_slope(self.scaled_y, self.ratio)
        in_noise = -y * (loading * self.damping * v0 + curve * y * (2 * level))
        in_time = ((loading * (0.5 * noise) - b) * loading - 0.5 * q) * v0 + loading * level
        in_sum: Number = 0.0
        own: _Slopes = None, None
        if fading is not None:
            by_r, by_g, by_d, by_decay = fading.slopes()
            in_g = materialise(by_g * self.inverse_sum * size)
            in_r, in_d = in_r + by_r * size + in_g * noise, in_d + by_d * size
            in_sum, in_noise = -in_g * fading.g, in_noise + in_g * r
            in_time += (loading - fading.integral * decay) * size
            own = fading.integral, by_decay * size
        in_r = in_r * self.inverse_sum
        in_sum = materialise(in_sum - in_r * r)
        in_square = materialise((in_d + in_sum) * self.inverse_d)
        in_q = in_square * (0.5 * noise) - in_r - self.half_span * self.damping * v0
        in_b, in_noise = in_sum + in_square * b, in_noise + in_square * (0.5 * q)
        return in_b, in_q, in_noise, in_time, loading, self.integral, *own


class _Fading:
    """`int_0^time exp(-decay (time - s)) D(s) ds`, by two Lerch sums."""

    def __init__(self, heston: _Heston, precise: Array, with_slopes: bool) -> None:
        self.heston, equation, remaining = heston, heston.equation, heston.remaining
        time, decay = equation.time, equation.decay
        self.faded, self.span = jnp.exp(-decay * time), decay_integral(decay, time)
        self.g = materialise(equation.noise * heston.r * heston.inverse_sum)
        self.factor = heston.r * (1 - self.g)

        # The overlap is the integral of `exp(-decay (time - s) - d s)`.
        gap = heston.d - decay
        self.close = cx.norm(gap) * (time * time) < _CLOSE**2
        self.small = cx.where(self.close, gap * -time, 0.0)
        self.inverse_gap = cx.reciprocal(cx.where(~self.close, gap, 1.0))
        near = horner(self.small, _OVERLAP_SERIES) * (time * self.faded)
        far = (self.faded - remaining) * self.inverse_gap
        self.overlap = materialise(cx.where(self.close, near, far))

        arguments = [self.g, self.g * remaining], 2 - decay * heston.inverse_d, precise
        if with_slopes:
            self.sums, self.in_z, self.in_p, error = lerch_sums_and_slopes(*arguments)
        else:
            self.sums, error = lerch_sums(*arguments)
        self.shortfall = materialise(self.overlap + self._difference(*self.sums))
        self.integral = heston.r * self.span - self.factor * self.shortfall
        gain = jnp.sqrt(cx.norm(self.factor) * cx.norm(heston.inverse_d))
        self.error = jax.lax.stop_gradient(2 * gain * error)

    def slopes(self) -> tuple[Number, Number, Number, Number]:
        """Return the integral's derivatives in `r`, `g`, `d` and `decay`, with the others held."""
        heston, (first, last) = self.heston, self.sums
        time, decay = heston.equation.time, heston.equation.decay
        remaining, inverse_d, r = heston.remaining, heston.inverse_d, heston.r
        near = horner(self.small, _OVERLAP_SLOPE_SERIES) * (-time * time * self.faded)
        far = (remaining * time - self.overlap) * self.inverse_gap
        overlap_in_d = materialise(cx.where(self.close, near, far))

        later = remaining * self.in_z[1]
        in_g, in_p = self._difference(self.in_z[0], later), self._difference(*self.in_p)
        in_p = materialise(in_p * inverse_d)
        moved = (last + self.g * later) * remaining * time - (self.shortfall - self.overlap)
        in_d = overlap_in_d + (moved + in_p * decay) * inverse_d
        in_decay = -(self.overlap + first * inverse_d * self.faded) * time - overlap_in_d - in_p
        span_in_decay = jax.jvp(lambda x: decay_integral(x, time), (decay,), (0 * decay + 1,))[1]
        return (
            self.span - (1 - self.g) * self.shortfall,
            r * self.shortfall - self.factor * in_g,
            -self.factor * in_d,
            r * span_in_decay - self.factor * in_decay,
        )

    def _difference(self, first: Number, last: Number) -> Number:
        return (self.faded * first - self.heston.remaining * last) * self.heston.inverse_d
