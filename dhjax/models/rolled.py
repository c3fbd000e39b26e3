"""A model as it stands at a later date."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from dhjax.models.base import Model
from dhjax.models.dynamics import Dynamics
from dhjax.models.offers import (
    derived_values,
    dynamics_of,
    innermost,
    require_model,
    require_offers,
    safe_dynamics,
)
from dhjax.models.released import as_model
from dhjax.numerics.elementwise import elementwise
from dhjax.numerics.ranges import NON_NEGATIVE
from dhjax.numerics.records import nested, unchecked, within
from dhjax.numerics.types import Real, Values


class _Later(Model):
    """A model that is another at a later `time`."""

    model: Model = nested()
    time: Real = within(NON_NEGATIVE)

    def innermost(self) -> Model:
        return innermost(self.model)


class Rolled(_Later, abstract=True):
    """`model`, `time` years after its date, with the instantaneous variance at `variance`.

    A delayed model's `v0` also shapes its inflow, so no change of parameters could say this.
    """

    variance: Real = within(NON_NEGATIVE)

    def __post_init__(self) -> None:
        require_model(self.model)
        if isinstance(self.model, Rolled):
            vars(self).update(model=self.model.model, time=self.model.time + self.time)

    @property
    def v0(self) -> Real:
        """The variance now."""
        return self.variance

    def derived(self) -> Values:
        return derived_values(self.model)

    def dynamics(self, **derived: Real) -> Dynamics:
        dynamics = require_offers(self.model, dynamics_of(self.model, derived), Dynamics.restarted)
        return dynamics.restarted(self.time, self.variance)

    def with_history(self, history: object, time: Real) -> Model:
        inner = as_model(self.model).with_history(history, self.time + time)
        return unchecked(Rolled, vars(self) | {"model": inner})


def roll(model: Model, time: Real, variance: Real = None) -> Rolled:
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


def mean_variance(model: Model, time: Real) -> Array:
    """Return the expected instantaneous variance at each `time`."""
    require_model(model)
    return _mean(model, NON_NEGATIVE.check("time", time))


def variance_now(model: Model) -> Real:
    """Return today's instantaneous variance, with no program to compile if it is a parameter."""
    own = vars(model).get("variance" if isinstance(model, Rolled) else "v0")
    is_variance = own is not None and not innermost(model).states_its_law
    return own if is_variance else mean_variance(model, 0.0)


def informed(model: Model, time: Real) -> Model:
    """Return a model whose `history` ends `time` years after its date."""
    if np.ndim(time):
        raise ValueError("a state with a history has one date, so its model_time must be a number")
    return _Informed(model=model, time=time)


class _Informed(_Later):
    def dynamics(self) -> Dynamics:
        return dynamics_of(self.model, {"history_end": self.time})


@elementwise(block=1)
def _mean(model: Model, time: Array) -> Array:
    dynamics, valid = safe_dynamics(model, Dynamics.mean_variance)
    time, timely = NON_NEGATIVE.sanitise(time)
    mean = dynamics.mean_variance(time)
    # Rounding may leave a mean of zero just below it.
    return jnp.where(valid & timely & (mean > -1e-9), jnp.maximum(mean, 0.0), jnp.nan)
