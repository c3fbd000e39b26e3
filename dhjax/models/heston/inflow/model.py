"""Heston with any inflow curve."""

from collections.abc import Callable, Mapping
from typing import ClassVar, Self

import numpy as np
from jax import Array

from dhjax.models.base import VarianceModel
from dhjax.models.dynamics import Dynamics
from dhjax.models.heston.inflow.curves import DelayedInflow, FunctionCurve, InflowCurve, LevelCurve
from dhjax.models.heston.inflow.process import InflowVariance
from dhjax.models.heston.model import Heston
from dhjax.numerics.ranges import CORRELATION, NON_NEGATIVE, POSITIVE, Range
from dhjax.numerics.records import Rules, function_or_vector, nested, within
from dhjax.numerics.types import Real, Values


class InflowHeston(VarianceModel):
    """Heston with any term structure of variance.

        dV = (a(t) - kappa V) dt + sigma sqrt(V) dW

    The inflow `a(t) >= 0` is the part of the variance's drift that does not depend on the variance.
    In Heston it is the constant `kappa theta`. `calibrate`, given the class, fits a `LevelCurve`
    with a step at each expiry.

    Under a function, a result is NaN if the function is negative in that period, or if two
    quadrature rules disagree on its integral. A spike between all their 1,400 or more points goes
    unseen, and the pricer's `tolerance` does not count the quadrature's error. Each new function
    compiles, and a model that holds one cannot be saved.

    Args:
        v0: Today's instantaneous variance, a year: 0.04 is a vol of 20%.
        kappa: The speed at which a shock to the variance fades, a year.
        sigma: The volatility of the variance.
        rho: The correlation of the price's noise with the variance's, from -1 to 1.
        inflow: The curve `a(t)`, in annual variance a year: a `LevelCurve`, a `DelayedInflow`, or a
            smooth elementwise function of the years from today.

    Examples:
        >>> curve = dh.LevelCurve(times=[1, 2], levels=[0.04, 0.09])
        >>> model = dh.InflowHeston(v0=0.04, kappa=2, sigma=0.5, rho=-0.5, inflow=curve)
        >>> [round(float(x), 4) for x in dh.variance_strike(model, [1, 2])]
        [0.04, 0.0542]
    """

    kappa: Real = within(POSITIVE)
    sigma: Real = within(NON_NEGATIVE)
    rho: Real = within(CORRELATION)
    inflow: LevelCurve | DelayedInflow | Callable[[Array], Array] = nested()

    draws_path_by_path = True
    default_bounds: ClassVar = {k: x for k, x in Heston.default_bounds.items() if k != "theta"}

    def __post_init__(self) -> None:
        if callable(self.inflow):
            function_or_vector(self, "inflow")
        elif not isinstance(self.inflow, LevelCurve | DelayedInflow):
            raise TypeError(
                "inflow must be a dh.LevelCurve, a dh.DelayedInflow or a function of time, "
                f"got {type(self.inflow).__name__}"
            )

    @property
    def curve(self) -> InflowCurve:
        """The inflow as a curve, even if it was given as a function."""
        given = self.inflow
        return given if isinstance(given, InflowCurve) else FunctionCurve(function=given)

    def rules(self) -> Rules:
        is_batch = any(map(np.ndim, self.flat_parameters().values()))
        return () if is_batch else self.curve.rules_with(self.v0, self.kappa)

    def dynamics(self) -> Dynamics:
        inflow = self.curve.inflow(self.v0, self.kappa)
        return InflowVariance(self.v0, self.kappa, self.sigma, self.rho, inflow)

    def flat_ranges(self) -> Mapping[str, Range]:
        return {**super().flat_ranges(), **self.curve.flat_ranges()}

    def flat_parameters(self) -> Values:
        return super().flat_parameters() | self.curve.flat_parameters()

    def with_flat_parameters(self, values: Values) -> Self:
        changed = super().with_flat_parameters(values)
        if self.curve is self.inflow:
            vars(changed)["inflow"] = self.curve.with_flat_parameters(values)
        return changed
