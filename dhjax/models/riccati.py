"""The exponent of the square-root process's transforms, in closed form.

`D' = sigma^2 D^2 / 2 - b D - q / 2` with `D(0) = 0` is solved by

    D(s) = r (1 - exp(-d s)) / (1 - g exp(-d s))
    d = sqrt(b^2 + sigma^2 q),    r = -q / (b + d),    g = sigma^2 r / (b + d)

The exponent is `v0 D(T) + int_0^T a(T - s) D(s) ds`: `D` runs in time to maturity and the inflow
`a` in calendar time. Nothing divides by `sigma`, and every argument may be real or complex.
"""

import jax.numpy as jnp
from jax import Array, lax

from dhjax.numerics import complex as cx
from dhjax.numerics.complex import Number
from dhjax.numerics.elementary import EXPREL_SERIES, SERIES_RADIUS, horner
from dhjax.numerics.lerch import lerch_sums


def exponent(
    b: Number, q: Number, noise: Number, time: Number, v0: Number, level: Number, *delay: Number
) -> tuple[Number, Array]:
    """Return the exponent for `noise = sigma^2` and `a = level`, plus any `delay` term.

    `delay` holds the last five arguments of `_delay_term`. The second result bounds the error of
    the delay term per unit of its size.
    """
    # A value that is kept also has its cotangent kept, which several derivatives then share.
    d = cx.keep(cx.sqrt(b * b + noise * q))
    inverse_d, inverse_sum = cx.reciprocal(d), cx.reciprocal(b + d)
    r = -q * inverse_sum
    spent = cx.keep(-cx.expm1(d * -time))
    half_span = 0.5 * spent * inverse_d
    y = cx.keep(r * half_span)
    bent = cx.keep(noise * y)
    loading = -q * half_span * cx.reciprocal(1 + bent)
    total = v0 * loading + level * (r * time - 2 * y * cx.keep(cx.log1p_ratio(bent)))
    if not delay:
        return total, jnp.zeros(())
    g = cx.keep(noise * r * inverse_sum)
    term, error = _delay_term(d, inverse_d, r, g, 1 - spent, time, *delay)
    return total + term, error


def _delay_term(
    d: Number,
    inverse_d: Number,
    r: Number,
    g: Number,
    remaining: Number,
    time: Number,
    size: Number,
    decay: Number,
    faded: Number,
    span: Number,
    precise: Array,
) -> tuple[Number, Array]:
    """Return `size int_0^time exp(-decay (time - s)) D(s) ds`.

    `remaining` is `exp(-d time)`, `faded` is `exp(-decay time)`, and `span` the integral of that.
    """
    gap = cx.keep(d - decay)
    close = cx.norm(gap) * cx.norm(time) < SERIES_RADIUS**2
    overlap = cx.where(
        close,
        horner(cx.where(close, gap * -time, 0.0), EXPREL_SERIES) * (time * faded),
        (faded - remaining) * cx.reciprocal(cx.where(~close, gap, 1.0)),
    )
    (first, last), error = lerch_sums([g, g * remaining], 2 - decay * inverse_d, precise)
    factor = r * (1 - g)
    shortfall = cx.keep(overlap + (faded * first - remaining * last) * inverse_d)
    gain = jnp.sqrt(cx.norm(lax.stop_gradient(factor * inverse_d)))
    return size * (r * span - factor * shortfall), 2 * gain * error
