"""Heston and the delayed model under the real-world measure, conditioned on the past variance.

    d ln S = (drift - V/2) dt + sqrt(V) dZ
    dV = (a - (kappa + alpha) V) dt + sigma sqrt(V) dW,    a = kappa theta + alpha A

`A` is the mean variance over the last `tau` years, and `a` is called the inflow. This restarts the
paper's equation for the mean variance each day, on the past as it is then known. It differs from
the pricing model, whose inflow is fixed at time 0 and whose shocks fade at `kappa`.

The functions here compute in NumPy unless an argument is traced, so they compile nothing.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from dhjax.core.errors import Unsupported
from dhjax.models.base import Model
from dhjax.models.heston.delayed import DelayedHeston
from dhjax.models.heston.model import Heston
from dhjax.numerics.ranges import is_traced
from dhjax.numerics.types import Real

HistoryModel = Heston | DelayedHeston
_PARAMETERS: dict[type, tuple[str, ...]] = {
    Heston: ("kappa", "theta", "sigma", "rho"),
    DelayedHeston: ("kappa", "theta", "sigma", "rho", "alpha", "tau"),
}


def parameter_names(kind: type) -> tuple[str, ...]:
    """Return the fields of `RealWorld` that a class of model has, which leaves out `drift`."""
    if kind not in _PARAMETERS:
        name = kind.__name__ if isinstance(kind, type) else repr(kind)
        raise Unsupported(f"a history needs dh.Heston or dh.DelayedHeston, got {name}")
    return _PARAMETERS[kind]


class RealWorld(NamedTuple):
    """The parameters, in years. `theta` is a model's `theta_tau`; Heston has `alpha = tau = 0`."""

    drift: Real
    kappa: Real
    theta: Real
    sigma: Real
    rho: Real
    alpha: Real = 0.0
    tau: Real = 0.0

    @classmethod
    def from_model(cls, model: Model, drift: Real) -> "RealWorld":
        """Read a `Heston` or a `DelayedHeston`, which may be traced."""
        values = {name: vars(model)[name] for name in parameter_names(type(model))}
        if isinstance(model, DelayedHeston):
            values["theta"] = model.theta_tau
        return cls(drift, **values)

    def to_model(self, kind: type[HistoryModel], v0: Real) -> HistoryModel:
        """Return the model with today's variance `v0`, and no `excess_drift`."""
        values = self._asdict()
        return kind(v0=v0, **{name: values[name] for name in parameter_names(kind)})

    def without_empty_memory(self) -> "RealWorld":
        """Return it with `alpha` at 0 if `tau` is 0, since the model is then Heston."""
        xp = jnp if is_traced(self) else np
        return self._replace(alpha=xp.where(self.tau > 0, self.alpha, 0.0)[()])

    @property
    def speed(self) -> Real:
        """The rate at which the variance reverts while the inflow is held, `kappa + alpha`."""
        return self.kappa + self.alpha

    def inflow(self, mean: Real) -> Real:
        """Return `a`, given the trailing mean `A`."""
        return self.kappa * self.theta + self.alpha * mean

    def transition(self, step: Real) -> tuple[Real, Real]:
        """Return `exp(-speed step)`, and the scale `c` of the variance's noncentral chi-square.

        A step of so many years takes `V` to `c X`, where `X` has `4 a / sigma^2` degrees of freedom
        and the noncentrality `V exp(-speed step) / c`.
        """
        xp = jnp if is_traced(self, step) else np
        faded = -xp.expm1(-self.speed * step)
        return xp.exp(-self.speed * step), self.sigma**2 * faded / (4 * self.speed)

    def log_return(self, before: Real, after: Real, inflow: Real, step: Real) -> tuple[Real, Real]:
        """Return the mean and the variance of a step's log return, given the variance's ends."""
        integral = step * (before + after) / 2
        shock = (after - before - inflow * step + self.speed * integral) / self.sigma
        return self.drift * step - integral / 2 + self.rho * shock, (1 - self.rho**2) * integral


def window_weights(window: Real, length: int) -> Real:
    """Return the weights in `A` of the last `length` variances, newest first and not normalised.

    `window` is `tau` in steps. Each weight is 1 but the oldest, which is the fraction left over. A
    window under one step holds the newest variance alone. At a whole number, the slope in `window`
    is the one to the right.
    """
    xp = jnp if is_traced(window) else np
    left = xp.where(window < 1, 1.0, window) - np.arange(float(length))
    return xp.where(left < 0, 0.0, xp.where(left < 1, left, 1.0))


def trailing_mean(variances: Real, window: Real) -> Real:
    """Return `A` for each of a series of variances, the oldest first, with `window_weights`.

    Until the window has filled, it is the mean of all so far. Padding at the end changes nothing
    before it, and the cost does not depend on the window.
    """
    xp = jnp if is_traced(variances, window) else np
    series, window = xp.asarray(variances), xp.where(window < 1, 1.0, window)
    places = np.arange(len(series))
    whole = xp.floor(xp.minimum(window, len(series)))
    # The place of the variance with the fractional weight, which is negative while there is none.
    oldest = places - whole.astype(int)
    filled, oldest = oldest >= 0, xp.maximum(oldest, 0)
    totals = xp.cumsum(series)
    # The newest is added apart, so that a short window is not lost in the rounding of the totals.
    between = totals[np.maximum(places - 1, 0)] - totals[oldest]
    recent = series + between + (window - whole) * series[oldest]
    return xp.where(filled, recent / window, totals / (places + 1.0))
