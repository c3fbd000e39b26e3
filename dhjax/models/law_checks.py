"""Checks of a user's transform and step."""

from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

if TYPE_CHECKING:
    from dhjax.models.derived import DerivedDynamics

# One step of this length on so many paths shows a missing `-V dt / 2` at vols from 10% up.
_LENGTH, _PATHS = 1 / 16, 2**18


def require_a_transform(law: "DerivedDynamics") -> None:
    """Refuse a `log_characteristic` that is not 0 at `u = 0`."""
    with jax.ensure_compile_time_eval():
        found = float(
            jax.jit(lambda x: x.exponent(jnp.zeros(1, complex), jnp.ones(1)).real[0])(law)
        )
    if abs(found) > 1e-8:
        name = type(law.model).__name__
        raise ValueError(
            f"{name}.log_characteristic must be 0 at u = 0, but is {found:.3g} after a "
            "year: return the logarithm, and write a jump's term as intensity * (transform - 1)"
        )


def require_a_martingale(law: "DerivedDynamics") -> None:
    """Refuse a `step` that takes the price away from its forward."""
    with jax.ensure_compile_time_eval():
        gains = np.asarray(jax.jit(_first_gains)(law))
    # The second term allows for the bias of an approximate step. The drift in question is 0.5.
    if abs(gains.mean()) > 5 * gains.std() / np.sqrt(_PATHS) + 0.1 * gains.var():
        name = type(law.model).__name__
        raise ValueError(
            f"{name}.step makes the price drift from its forward by "
            f"{gains.mean() / _LENGTH:+.1%} a year. It must move the X of log_characteristic, with "
            "the same drift; without that method it needs the drift that keeps the mean of exp(X) "
            "at 1, such as -variance * dt / 2"
        )


def _first_gains(law: "DerivedDynamics") -> Array:
    scheme, key = law.unchecked_scheme(jnp.ones(())), jax.random.key(0)
    step = scheme.path_steps(jnp.zeros(()), jnp.asarray(_LENGTH))
    state = scheme.path_step(scheme.path_start((1, _PATHS), key), step, key)
    return jnp.expm1(scheme.path_point(state, key)[1][0])
