"""A model as it stands at a later date."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from dhjax.models.capabilities import (
    MeanVarianceCurve,
    derived_values,
    require_capability,
    require_model,
    screened_dynamics,
)
from dhjax.numerics.dispatch import Compiled
from dhjax.numerics.ranges import NON_NEGATIVE
from dhjax.numerics.records import Real, nested, record, within


@record
class Rolled:
    """`model`, `time` years after its date, with the instantaneous variance at `variance`.

    A delayed model's `v0` also shapes its inflow, so no change of parameters could say this.
    """

    model: Any = nested()
    time: Real = within(NON_NEGATIVE)
    variance: Real = within(NON_NEGATIVE)

    def __post_init__(self) -> None:
        require_model(self.model)
        if isinstance(self.model, Rolled):
            vars(self).update(model=self.model.model, time=self.model.time + self.time)

    @property
    def v0(self) -> Real:
        """The variance now."""
        return self.variance

    def derived(self) -> dict[str, Array]:
        return derived_values(self.model)

    def dynamics(self, **derived: Array) -> Any:
        dynamics = require_capability(self.model, self.model.dynamics(**derived), MeanVarianceCurve)
        return dynamics.restarted(self.time, self.variance)


def roll(model: Any, time: Real, variance: Real = None) -> Rolled:
    """Return the model `time` years on, at `variance` or else at its mean. Any product takes it.

    >>> model = dh.Heston(v0=0.04, kappa=2, theta=0.09, sigma=1, rho=-0.5)
    >>> round(float(dh.roll(model, 0.5).variance), 4)
    0.0716
    """
    require_model(model)
    time = NON_NEGATIVE.check("time", time)
    return Rolled(
        model=model, time=time, variance=_mean(model, time) if variance is None else variance
    )


@Compiled
def _mean(model: Any, time: Array) -> Array:
    dynamics, valid = screened_dynamics(model, MeanVarianceCurve)
    return jnp.where(valid, jnp.maximum(dynamics.mean_variance(time), 0.0), jnp.nan)
