"""A model as it stands at a later date."""

import dataclasses
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from dhjax.models.capabilities import (
    MeanVarianceCurve,
    derived_values,
    require_capability,
    require_model,
    safe_dynamics,
)
from dhjax.numerics.elementwise import elementwise
from dhjax.numerics.ranges import NON_NEGATIVE
from dhjax.numerics.records import Real, nested, record, unchecked, within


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
    return Rolled(
        model=model,
        time=time,
        variance=mean_variance(model, time) if variance is None else variance,
    )


def mean_variance(model: Any, time: Real) -> Array:
    """Return the expected instantaneous variance at each `time`."""
    require_model(model)
    return _mean(model, NON_NEGATIVE.check("time", time))


def with_history(model: Any, history: Any, time: Real) -> Any:
    """Give a model that remembers its past a history that ends `time` years after its date."""
    if isinstance(model, Rolled):
        inner = with_history(model.model, history, model.time + time)
        return unchecked(Rolled, vars(model) | {"model": inner})
    if history is None or not hasattr(model, "history"):
        return model
    if np.ndim(time):
        raise ValueError("a state with a history has one date, so its model_time must be a number")
    return _Informed(model=dataclasses.replace(model, history=history), time=time)


@record
class _Informed:
    model: Any = nested()
    time: Real = within(NON_NEGATIVE)

    def dynamics(self) -> Any:
        return self.model.dynamics(history_end=self.time)


@elementwise(block=1)
def _mean(model: Any, time: Array) -> Array:
    dynamics, valid = safe_dynamics(model, MeanVarianceCurve)
    time, timely = NON_NEGATIVE.sanitise(time)
    mean = dynamics.mean_variance(time)
    # Rounding may leave a mean of zero just below it.
    return jnp.where(valid & timely & (mean > -1e-9), jnp.maximum(mean, 0.0), jnp.nan)
