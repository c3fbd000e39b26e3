"""Time values from a differential equation: a model's own, or the forward one under a leverage."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from dhjax.engines.fourier import TimeValues
from dhjax.engines.pde import forward_calls
from dhjax.market import black
from dhjax.models.dynamics import Dynamics

# As shares of the forward.
_LARGEST_ESTIMATE = 1e-5
# Times the root of the maturity: 2.5 bp of vol at the money.
_LEVERED_ESTIMATE = 1e-4
_LEAST_ERROR, _VOL_LIMIT = 1e-9, 1e-2


def time_values(
    dynamics: Dynamics, spot: Array, strike: Array, maturity: Array, tolerance: Array
) -> TimeValues:
    """Price a row of strikes at each of a column of maturities."""
    calls, error = jax.vmap(dynamics.calls, (None, 0, 0))(spot, strike, maturity[:, 0])
    forward = jnp.broadcast_to(dynamics.forward(spot, maturity), strike.shape)
    return _less_intrinsic(calls, error, forward, strike, tolerance)


def levered_time_values(
    dynamics: Dynamics, curve: forward_calls.Curve, k: Array, maturity: Array, tolerance: Array
) -> TimeValues:
    """Price a row of log moneyness `k` at each maturity. `curve` gives the forward at a time."""
    calls, error = forward_calls.calls(dynamics, curve, jnp.exp(k), maturity[:, 0])
    tolerance = jnp.maximum(tolerance, _LEVERED_ESTIMATE * jnp.sqrt(maturity))
    return _less_intrinsic(calls, error, jnp.ones_like(k), jnp.exp(k), tolerance)


def _less_intrinsic(
    calls: Array, error: Array, forward: Array, strike: Array, tolerance: Array
) -> TimeValues:
    unit, error = jnp.sqrt(forward * strike), lax.stop_gradient(error)
    value = (calls - black.intrinsic_value(forward, strike, True)) / unit
    return TimeValues(
        value=value - lax.stop_gradient(jnp.minimum(value, 0.0)),
        accurate=error <= jnp.maximum(tolerance, _LARGEST_ESTIMATE) * forward,
        resolution=jnp.maximum(error, _LEAST_ERROR * forward) / (_VOL_LIMIT * unit),
    )
