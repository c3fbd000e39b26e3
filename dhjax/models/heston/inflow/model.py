"""Heston and Bates with any inflow curve."""

from collections.abc import Mapping
from typing import Any, ClassVar, Self

import numpy as np
from jax import Array

from dhjax.models.heston.inflow.curves import DelayedInflow, LevelCurve
from dhjax.models.heston.inflow.process import FunctionInflow, InflowVariance
from dhjax.models.heston.model import Heston, start_at, theta_scale
from dhjax.models.heston.price_jumps import JUMP_BOUNDS, WithJumps
from dhjax.models.search import Limits, Start, SurfaceFeatures, Values
from dhjax.numerics.delay import STIFFEST
from dhjax.numerics.dispatch import Compiled
from dhjax.numerics.ranges import CORRELATION, NON_NEGATIVE, POSITIVE, Range, is_traced
from dhjax.numerics.records import (
    Real,
    Rule,
    Rules,
    field_ranges,
    field_values,
    function_or_vector,
    nested,
    record,
    unchecked,
    within,
)

_BOUNDS = {**Heston.default_bounds, **JUMP_BOUNDS}
_STIFFNESS = Range(0.0, STIFFEST)
# The solver's rounding can take an inflow that fades to zero just below it.
_INFLOWS = Range(-1e-10)


@record
class InflowHeston:
    """Heston with `dV = (a(t) - kappa V) dt + sigma sqrt(V) dW`, for any `inflow` `a(t) >= 0`.

    It is a `LevelCurve`, a `DelayedInflow`, or a smooth elementwise function of the years from
    today. `calibrate`, given the class, fits a `LevelCurve` with a step at each expiry.

    >>> curve = dh.LevelCurve(times=[1, 2], levels=[0.04, 0.09])
    >>> model = dh.InflowHeston(v0=0.04, kappa=2, sigma=0.5, rho=-0.5, inflow=curve)
    >>> [round(float(x), 4) for x in dh.variance_strike(model, [1, 2])]
    [0.04, 0.0542]
    """

    v0: Real = within(NON_NEGATIVE)
    kappa: Real = within(POSITIVE)
    sigma: Real = within(NON_NEGATIVE)
    rho: Real = within(CORRELATION)
    inflow: Any = nested()

    draws_path_by_path: ClassVar[bool] = True

    def __post_init__(self) -> None:
        if callable(self.inflow):
            function_or_vector(self, "inflow")
        elif not isinstance(self.inflow, LevelCurve | DelayedInflow):
            raise TypeError(
                "inflow must be a dh.LevelCurve, a dh.DelayedInflow or a function of time, "
                f"got {type(self.inflow).__name__}"
            )
        if self._is_one_with_a_history() and not is_traced(self):
            self._require_positive_inflow()

    def rules(self) -> Rules:
        if self._is_one_with_a_history():
            yield Rule("(kappa + alpha) * tau", self._stiffness(), _STIFFNESS)
            yield Rule("the inflow", _trough(self.inflow, self.v0, self.kappa)[1], _INFLOWS)

    def dynamics(self) -> InflowVariance:
        given = self.inflow
        inflow = FunctionInflow(given) if callable(given) else given.inflow(self.v0, self.kappa)
        return InflowVariance(self.v0, self.kappa, self.sigma, self.rho, inflow)

    def _is_one_with_a_history(self) -> bool:
        has_history = isinstance(self.inflow, DelayedInflow)
        return has_history and not any(map(np.ndim, self.flat_parameters().values()))

    def _stiffness(self) -> Real:
        return (self.kappa + self.inflow.alpha) * self.inflow.tau

    def _require_positive_inflow(self) -> None:
        _STIFFNESS.check("(kappa + alpha) * tau", self._stiffness())
        time, lowest = _trough(self.inflow, self.v0, self.kappa)
        if not is_traced(lowest) and lowest < _INFLOWS.low:
            raise ValueError(
                f"with this history the inflow turns negative ({lowest:.3g} after {time:.3g} "
                "years), so the model does not exist: the mean variance would have to fall faster "
                "than kappa lets it; lower alpha or v0, or raise kappa or theta"
            )

    # What calibration asks. The parameters are the model's own numbers, then those of its curve.

    @classmethod
    def template(cls, maturities: np.ndarray) -> Self:
        own = dict.fromkeys(field_ranges(cls), 0.5)
        return unchecked(cls, own | {"inflow": LevelCurve.at_expiries(maturities)})

    @property
    def default_bounds(self) -> Mapping[str, tuple[float, float]]:
        own = {name: _BOUNDS[name] for name in field_ranges(type(self))}
        return own | getattr(self.inflow, "default_bounds", {})

    @property
    def default_holds(self) -> Mapping[str, float]:
        return getattr(self.inflow, "default_holds", {})

    @property
    def default_smoothness(self) -> float | None:
        return 1e-3 if isinstance(self.inflow, LevelCurve) else None

    def roughness(self) -> Array:
        return self.inflow.roughness()

    def remarks(self) -> dict[str, str]:
        return self.inflow.remarks() if isinstance(self.inflow, LevelCurve) else {}

    def flat_ranges(self) -> Mapping[str, Range]:
        curve = {} if callable(self.inflow) else self.inflow.flat_ranges()
        return {**field_ranges(type(self)), **curve}

    def flat_parameters(self) -> Values:
        curve = {} if callable(self.inflow) else self.inflow.flat_parameters()
        return {name: getattr(self, name) for name in field_ranges(type(self))} | curve

    def with_flat_parameters(self, values: Values) -> Self:
        changes = {name: values[name] for name in field_ranges(type(self))}
        if not callable(self.inflow):
            changes["inflow"] = self.inflow.with_flat_parameters(values)
        return unchecked(type(self), field_values(self) | changes)

    def starts(self, features: SurfaceFeatures, limits: Limits) -> list[Start]:
        def start(kappa: float) -> Start:
            own = start_at(features, limits, kappa=kappa, speed=kappa, levels=self._levels())
            return Start(own | {"alpha": 0.0})

        return [start(1.5), start(6.0)]

    def coordinate_sizes(self, features: SurfaceFeatures) -> Values:
        sizes = Heston.coordinate_sizes(features) | {"alpha": 3.0}
        return sizes | dict.fromkeys(self._levels(), sizes["theta"])

    def coordinate_limits(self, limits: Limits) -> Limits:
        return limits

    def from_coordinates(self, coordinates: Values, limits: Limits) -> Self:
        kappa, held = coordinates["kappa"], {x: limits.low[x] for x in self.default_holds}
        levels = {x: coordinates[x] / theta_scale(kappa, limits, x) for x in self._levels()}
        return self.with_flat_parameters(coordinates | held | levels)

    def coordinates(self, limits: Limits) -> Values:
        values = self.flat_parameters()
        return values | {x: values[x] * theta_scale(self.kappa, limits, x) for x in self._levels()}

    def _levels(self) -> list[str]:
        return [name for name in self.default_bounds if name.startswith(("level_", "theta"))]


@record
class InflowBates(WithJumps, InflowHeston):
    """`InflowHeston`, with the jumps in the price of `DelayedBates`."""


@Compiled
def _trough(curve: DelayedInflow, v0: Array, kappa: Array) -> tuple[Array, Array]:
    return curve.inflow(v0, kappa).trough()
