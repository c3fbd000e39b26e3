"""Checks of a user's transform and step, made once for each class at its default parameters."""

import dataclasses
import functools
from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from dhjax.models.parameters import is_in_library

if TYPE_CHECKING:
    from dhjax.models.derived import DerivedDynamics

# One step of this length on so many paths shows a missing `-V dt / 2` at vols from 10% up.
_LENGTH, _PATHS = 1 / 16, 2**18


@functools.cache
def require_a_transform(kind: type["DerivedDynamics"], family: type) -> None:
    """Refuse a `log_characteristic` that is not 0 at `u = 0`."""
    if (law := _at_defaults(kind, family)) is None:
        return
    with jax.ensure_compile_time_eval():
        found = float(
            jax.jit(lambda x: x.exponent(jnp.zeros(1, complex), jnp.ones(1)).real[0])(law)
        )
    if abs(found) > 1e-8:
        raise ValueError(
            f"{family.__name__}.log_characteristic must be 0 at u = 0, but is {found:.3g} after a "
            "year: return the logarithm, and write a jump's term as intensity * (transform - 1)"
        )


@functools.cache
def require_a_martingale(kind: type["DerivedDynamics"], family: type) -> None:
    """Refuse a `step` that takes the price away from its forward."""
    if (law := _at_defaults(kind, family)) is None:
        return
    with jax.ensure_compile_time_eval():
        gains = np.asarray(jax.jit(_first_gains)(law))
    # The second term allows for the bias of an approximate step. The drift in question is 0.5.
    if abs(gains.mean()) > 5 * gains.std() / np.sqrt(_PATHS) + 0.1 * gains.var():
        raise ValueError(
            f"{family.__name__}.step makes the price drift from its forward by "
            f"{gains.mean() / _LENGTH:+.1%} a year. It must move the X of log_characteristic, with "
            "the same drift; without that method it needs the drift that keeps the mean of exp(X) "
            "at 1, such as -variance * dt / 2"
        )


def _at_defaults(kind: type["DerivedDynamics"], family: type) -> "DerivedDynamics | None":
    has_defaults = all(x.default is not dataclasses.MISSING for x in dataclasses.fields(family))
    return kind(family()) if has_defaults and not is_in_library(family) else None


def _first_gains(law: "DerivedDynamics") -> Array:
    scheme, key = law.unchecked_scheme(jnp.ones(())), jax.random.key(0)
    step = scheme.path_steps(jnp.zeros(()), jnp.asarray(_LENGTH))
    state = scheme.path_step(scheme.path_start((1, _PATHS), key), step, key)
    return jnp.expm1(scheme.path_point(state, key)[1][0])
