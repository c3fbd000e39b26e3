"""The Heston family with the lognormal price jumps of Bates (1996)."""

from typing import ClassVar

from dhjax.models.heston.delayed import DelayedHeston
from dhjax.models.heston.inflow.model import InflowHeston
from dhjax.models.heston.price_jumps import JUMP_BOUNDS, WithJumps
from dhjax.models.parameters import Bounds


class DelayedBates(WithJumps, DelayedHeston):
    """`DelayedHeston`, with jumps in the log price that arrive `jump_intensity` times a year.

    Their sizes are normal, with `jump_mean` and `jump_variance`. They do not move the variance,
    and their squares count in realised variance. With `alpha = 0` the model is Bates's.

    >>> model = dh.DelayedBates(
    ...     v0=0.04, kappa=2, theta=0.04, sigma=0.5, rho=-0.5, alpha=5, tau=1,
    ...     jump_intensity=0.5, jump_mean=-0.1, jump_variance=0.01,
    ... )
    >>> round(float(dh.variance_strike(model, 1.0)), 6)
    0.05
    """

    default_bounds: ClassVar[Bounds] = {
        **DelayedHeston.default_bounds,
        **JUMP_BOUNDS,
    }


class InflowBates(WithJumps, InflowHeston):
    """`InflowHeston`, with the jumps in the price of `DelayedBates`."""

    default_bounds: ClassVar[Bounds] = {**InflowHeston.default_bounds, **JUMP_BOUNDS}
