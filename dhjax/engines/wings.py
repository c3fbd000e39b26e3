"""Options to relative accuracy, each on its own contour (Lord and Kahl; Andersen and Lake).

With `k = ln(K / F)`, an out-of-the-money price as a share of its ceiling `min(F, K)` is

    (1 / 2 pi i) int E exp(z X) exp(k (1 - z) - min(k, 0)) / (z (z - 1)) dz

upwards through `z > 1` for a call and `z < 0` for a put. Between the poles it gives that less 1.

The contour crosses the real axis at the integrand's saddle point, inside the strip of finite
moments. Its step is halved up to 65,536 nodes. The error counts the last halving, the tail, any
peaks that jumps may hide between nodes, and the rounding of each node's exponent. The Lerch sums do
not hold this far out, so the delayed model's term is a tanh-sinh quadrature with its own error.
"""

import jax.numpy as jnp
from jax import Array, lax

from dhjax.market import black
from dhjax.models.dynamics import ReturnLaw
from dhjax.numerics import complex as cx
from dhjax.numerics.complex import Complex
from dhjax.numerics.elementary import EPSILON
from dhjax.numerics.fourier import saddle
from dhjax.numerics.one_by_one import one_by_one
from dhjax.numerics.types import ArrayPair, Real

# Floats end near the first, so no smaller error is asked. A unit below the second leaves nothing.
_SMALLEST, _LOG_OF_NOTHING = 1e-305, -800.0
# Derivatives share the price's nodes, so even a loose tolerance gets this.
_LOOSEST = 1e-6
# Far out, a vol could bear any error in the price, but a price that is mostly error may be zero.
_LARGEST_ERROR = 1e-2


def shares(
    law: ReturnLaw, k: Array, maturity: Array, relative: Real, absolute: Real, wanted: Array
) -> ArrayPair:
    """Return time values over `min(F, K)`, and where they meet either tolerance. Others are 0."""
    tolerances = lax.stop_gradient((relative, absolute))
    return one_by_one(_share, law, (k, maturity, *tolerances), wanted)


def vols(
    law: ReturnLaw,
    forward: Array,
    strike: Array,
    net_forward: Array,
    net_strike: Array,
    maturity: Array,
    relative: Real,
    wanted: Array,
    *,
    on_demand: bool,
) -> ArrayPair:
    """Return Black vols, and where they meet the tolerance. `net` is less any cash dividends."""
    terms = forward, strike, net_forward, net_strike, maturity, lax.stop_gradient(relative)
    return one_by_one(_vol, law, terms, wanted, on_demand=on_demand)


def _share(law: ReturnLaw, k: Array, time: Array, relative: Array, absolute: Array) -> Array:
    contour, total, error = _inverted(law, k, time, relative)
    unit = jnp.exp(contour.log_unit)
    share = unit * total + contour.is_between.astype(float)
    error = unit * error + EPSILON * share
    met = error <= jnp.maximum(relative * share, jnp.maximum(absolute, _SMALLEST))
    share = jnp.where(met, jnp.where(share < 0, 0.0, share), jnp.nan)
    underflows = (contour.log_unit < _LOG_OF_NOTHING) & ~contour.is_between
    is_certain = lax.stop_gradient(law).scales(lax.stop_gradient(time)[None, None]).variance == 0
    return jnp.where(underflows | is_certain.all(), 0.0, share)


def _vol(
    law: ReturnLaw,
    forward: Array,
    strike: Array,
    net_forward: Array,
    net_strike: Array,
    time: Array,
    relative: Array,
) -> Array:
    k, x = black.log_moneyness(net_forward, net_strike)[0], black.log_moneyness(forward, strike)[1]
    contour, total, error = _inverted(law, k, time, relative / 2)
    total = jnp.where(contour.is_between, -total, total)
    # The logarithms of the share and of the rest of 1, of which the contour gives one.
    given = contour.log_unit + jnp.log(total)
    other = jnp.log(-jnp.expm1(given))
    log_share = jnp.where(contour.is_between, other, given)
    log_rest = jnp.where(contour.is_between, given, other)
    kept = jnp.where(k >= 0, net_forward / forward, net_strike / strike)
    log_share += jnp.log(kept)
    log_rest = jnp.where(net_forward == forward, log_rest, jnp.log(-jnp.expm1(log_share)))
    upper = log_rest < log_share
    smaller = jnp.where(upper, log_rest, log_share)
    s, elasticity = black.total_vol_of_log(x, smaller, upper)
    relative_error = error / total * jnp.exp(given - smaller) + EPSILON * (1 - smaller)
    met = (relative_error <= relative * elasticity) & (relative_error < _LARGEST_ERROR)
    return jnp.where(met, s / jnp.sqrt(time), jnp.nan)


def _inverted(
    law: ReturnLaw, k: Array, time: Array, relative: Array
) -> tuple[saddle.Contour, Array, Array]:
    """Return the contour, and the integral along it and its error in that contour's unit."""
    still_law, still_k, still_time, relative = lax.stop_gradient((law, k, time, relative))
    low, high = still_law.moment_strip(still_time)
    pole, edge = (k >= 0).astype(float), jnp.where(k >= 0, high, low)
    contour = saddle.contour_for(_exponent(still_law, still_k, still_time), pole, edge)
    goal = jnp.minimum(relative, _LOOSEST)
    total, error = saddle.integral(_exponent(law, k, time), contour, goal)
    return contour, total, jnp.where(low < high, error, jnp.nan)


def _exponent(law: ReturnLaw, k: Array, time: Array) -> saddle.Exponent:
    def exponent(z: Complex) -> tuple[Complex, Array, Array]:
        moment, struck = law.far_log_moment(z, time), ((k >= 0).astype(float) - z) * k
        error = lax.stop_gradient(moment.error + 2 * EPSILON * cx.modulus(struck))
        return moment.value + struck, error, lax.stop_gradient(moment.envelope + struck.real)

    return exponent
