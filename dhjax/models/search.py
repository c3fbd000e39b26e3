"""What calibration asks of a model: bounds, starts, and coordinates in which the loss is tame."""

import functools
from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple, Protocol, Self, runtime_checkable

from jax import Array

Values = dict[str, Any]


class Sketch(NamedTuple):
    """A few features of a quoted surface, from which a model makes its starts."""

    short_variance: Array  # at the money, first expiry
    long_variance: Array  # at the money, last expiry
    skew: Array  # slope of ln(vol) in ln(strike), per standard deviation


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

    The limits on the parameters must be a box in the coordinates too.
    """

    default_bounds: ClassVar[Mapping[str, tuple[float, float]]]
    default_holds: ClassVar[Mapping[str, float]]

    @classmethod
    def starts(cls, sketch: Sketch, limits: Limits) -> list[Start]: ...

    @classmethod
    def coordinate_sizes(cls, sketch: Sketch) -> Values: ...

    @classmethod
    def coordinate_limits(cls, limits: Limits) -> Limits: ...

    @classmethod
    def from_coordinates(cls, coordinates: Values, limits: Limits) -> Self: ...

    def coordinates(self, limits: Limits) -> Values: ...


@functools.cache
def is_calibratable(family: type) -> bool:
    """Say whether a class offers all of `Calibratable`."""
    return isinstance(family, Calibratable)
