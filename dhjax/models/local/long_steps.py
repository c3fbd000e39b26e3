"""When a simulation's steps are too long for a table of leverage."""

import warnings

import jax.numpy as jnp
from jax import Array

from dhjax.models.base import Model
from dhjax.models.dynamics import Dynamics
from dhjax.models.local.leverage import Leverage
from dhjax.models.local.model import LocalStochasticVol
from dhjax.models.offers import innermost, offers, safe_dynamics
from dhjax.models.rolled import Rolled
from dhjax.numerics.dispatch import Compiled
from dhjax.numerics.ranges import concrete

# Against the grid, each unit of stickiness raised vols by 4 to 8 bp.
_MOST_STICKINESS = 2.0
# Today's variance, as a share of its mean one step later.
_LEAST_START = 0.05


def warn_of_long_steps(model: Model, step: float, stacklevel: int) -> None:
    """Warn if the leverage, which is tall where the variance is near 0, falls within one step."""
    inner = innermost(model)
    is_table = isinstance(inner, LocalStochasticVol) and isinstance(inner.leverage, Leverage)
    if not (is_table and step > 0 and offers(model, Dynamics.coefficients)):
        return
    if (found := concrete(_measures.plain_small(model, step))) is None:
        return
    stickiness, start = found
    if stickiness > _MOST_STICKINESS:
        why = "the variance is so often near zero"
        cure = f"a lower mixing, or a step under {step * _MOST_STICKINESS / stickiness:.2g}"
    elif start < _LEAST_START and not isinstance(model, Rolled):
        why, cure = "v0 is so near zero", "a larger v0"
    else:
        return
    warnings.warn(
        f"{why} that steps of {step:.2g} years cannot follow a calibrated leverage, and simulated "
        f"vols may be too high by 10 bp or much more: use the grid, or {cure}",
        stacklevel=stacklevel + 1,
    )


@Compiled
def _measures(model: Model, step: Array) -> Array:
    """Stickiness is a step's `sigma^2 dt / V` over Feller's ratio, both at the year's means."""
    process, year = safe_dynamics(model)[0].unlevered(), jnp.ones(())
    law, level = process.coefficients(), process.mean_integrated_variance(year)
    inflow = process.mean_variance(year) - process.v0 + law.kappa * level
    stickiness = law.sigma**4 * step / (2 * level * jnp.maximum(inflow, 1e-12))
    return jnp.stack([stickiness, process.v0 / process.mean_variance(step)])
