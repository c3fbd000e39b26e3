"""What calibration asks of a model: bounds, starts, and coordinates in which the loss is tame."""

import functools
from collections.abc import Mapping
from typing import Any, NamedTuple, Protocol, Self, runtime_checkable

import numpy as np
from jax import Array

from dhjax.numerics.ranges import Range
from dhjax.numerics.records import field_ranges, field_values, unchecked

Values = dict[str, Any]


class SurfaceFeatures(NamedTuple):
    """A few features of a quoted surface, from which a model makes its starts."""

    short_variance: Array  # at the money, first expiry
    long_variance: Array  # at the money, last expiry
    skew: Array  # slope of ln(vol) in ln(strike), per standard deviation

    @property
    def level(self) -> Array:
        return (self.short_variance + self.long_variance) / 2


class Start(NamedTuple):
    """One local search. Searches run in order, and the best result wins."""

    coordinates: Values | None  # None continues from the best point so far
    pinned: tuple[str, ...] = ()  # kept on their lower bounds in this search


class Limits(NamedTuple):
    """Bounds on every parameter, by its public name. They coincide for a held one."""

    low: Values
    high: Values


@runtime_checkable
class Calibratable(Protocol):
    """A model with one coordinate for each fitted parameter, rising with it and named after it.

    The limits on the parameters must be a box in the coordinates too. A model with parts also has
    `template`, `flat_ranges`, `flat_parameters` and `with_flat_parameters`, as used below.
    """

    @property
    def default_bounds(self) -> Mapping[str, tuple[float, float]]: ...

    @property
    def default_holds(self) -> Mapping[str, float]: ...

    def starts(self, features: SurfaceFeatures, limits: Limits) -> list[Start]: ...

    def coordinate_sizes(self, features: SurfaceFeatures) -> Values: ...

    def coordinate_limits(self, limits: Limits) -> Limits: ...

    def from_coordinates(self, coordinates: Values, limits: Limits) -> Self: ...

    def coordinates(self, limits: Limits) -> Values: ...


@functools.cache
def is_calibratable(family: type) -> bool:
    """Say whether a class offers all of `Calibratable`."""
    return isinstance(family, Calibratable)


def has_parts(model: Any) -> bool:
    return hasattr(model, "flat_parameters")


def template_of(family: Any, maturities: np.ndarray) -> Any:
    """Return a model of the shape to fit to these quotes. Its parameters mean nothing."""
    if has_parts(family):
        return family.template(maturities)
    return unchecked(family, dict.fromkeys(field_ranges(family), 0.5))


def parameter_ranges(model: Any) -> Mapping[str, Range]:
    return model.flat_ranges() if has_parts(model) else field_ranges(type(model))


def parameters_of(model: Any) -> Values:
    """Return a model's parameters as named numbers, without data such as a history."""
    return model.flat_parameters() if has_parts(model) else field_values(model)


def with_parameters(model: Any, values: Values) -> Any:
    """Return a model of the same shape and data, unchecked, from all its parameters."""
    if has_parts(model):
        return model.with_flat_parameters(values)
    return unchecked(type(model), values)
