"""A model as it stands at a later date."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from dhjax.models.base import Model
from dhjax.models.dynamics import Dynamics
from dhjax.models.offers import (
    derived_values,
    dynamics_of,
    has_leverage,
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
    """A model at a later date, with its variance at a given state. `roll` makes one.

    A delayed model's `v0` also shapes its inflow, so no change of parameters could say this.

    Args:
        model: The model as it was at its own date.
        time: The years since that date.
        variance: The instantaneous variance now, a year.

    Examples:
        >>> model = dh.Heston(v0=0.04, kappa=2, theta=0.04, sigma=0.5, rho=-0.7)
        >>> later = dh.Rolled(model=model, time=0.5, variance=0.09)
        >>> later.v0, later.model.v0
        (0.09, 0.04)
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

    def _variance_today(self) -> Real:
        return self.variance

    def calibrated_until(self) -> Real | None:
        last = as_model(self.model).calibrated_until()
        return None if last is None else last - self.time

    def derived(self) -> Values:
        return derived_values(self.model)

    def dynamics(self, **derived: Real) -> Dynamics:
        dynamics = require_offers(self.model, dynamics_of(self.model, derived), Dynamics.restarted)
        return dynamics.restarted(self.time, self.variance)

    def with_history(self, history: object, time: Real) -> Model:
        inner = as_model(self.model).with_history(history, self.time + time)
        return unchecked(Rolled, vars(self) | {"model": inner})


def roll(model: Model, time: Real, variance: Real | None = None) -> Rolled:
    """Return the model as it stands at a later date. Any product takes the result.

    For the delayed model this is not the same as replacing `v0`. The old `v0` shaped the drift of
    its variance, and that effect fades in calendar time.

    Args:
        model: A model with a variance to restart from.
        time: The years that have passed.
        variance: The instantaneous variance then, a year. By default it is `mean_variance`. Under a
            leverage it is the variance that the leverage multiplies, by default at its mean.

    Returns:
        A model whose maturities count from the later date.

    Examples:
        >>> model = dh.Heston(v0=0.04, kappa=2, theta=0.09, sigma=1, rho=-0.5)
        >>> round(float(dh.roll(model, 0.5).variance), 4)  # 0.09 - 0.05 / e
        0.0716
    """
    if variance is None and has_leverage(model):
        variance = _mean(model, NON_NEGATIVE.check("time", time), is_unlevered=True)
    variance = mean_variance(model, time) if variance is None else variance
    return Rolled(model=model, time=time, variance=variance)


def mean_variance(model: Model, time: Real) -> Array:
    """Return the expected instantaneous variance, `E V_time`: the forward variance curve.

    Args:
        model: A model with a mean variance.
        time: Years from today, as a number or an array.

    Returns:
        Annual variances, of the shape of `time`.

    Examples:
        >>> model = dh.Heston(v0=0.04, kappa=2, theta=0.09, sigma=1, rho=-0.5)
        >>> round(float(dh.mean_variance(model, 0.5)), 4)  # 0.09 - 0.05 / e
        0.0716
    """
    require_model(model)
    return _mean(model, NON_NEGATIVE.check("time", time))


def variance_now(model: Model) -> Real:
    """Return today's instantaneous variance, with no program to compile if it is a parameter."""
    own = None if innermost(model).states_its_law else as_model(model)._variance_today()
    return mean_variance(model, 0.0) if own is None else own


def informed(model: Model, time: Real) -> Model:
    """Return a model whose `history` ends `time` years after its date."""
    if np.ndim(time):
        raise ValueError("a state with a history has one date, so its model_time must be a number")
    return _Informed(model=model, time=time)


class _Informed(_Later):
    def dynamics(self) -> Dynamics:
        return dynamics_of(self.model, {"history_end": self.time})


@elementwise(block=1)
def _mean(model: Model, time: Array, *, is_unlevered: bool = False) -> Array:
    dynamics, valid = safe_dynamics(model)
    dynamics = dynamics.unlevered() if is_unlevered else dynamics
    require_offers(model, dynamics, Dynamics.mean_variance)
    time, timely = NON_NEGATIVE.sanitise(time)
    mean = dynamics.mean_variance(time)
    # Rounding may leave a mean of zero just below it.
    return jnp.where(valid & timely & (mean > -1e-9), jnp.maximum(mean, 0.0), jnp.nan)
