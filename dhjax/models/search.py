"""The names that release 0.1.0 offered here, for the models that `released.py` adapts."""

from collections.abc import Mapping
from typing import Protocol, Self, runtime_checkable

from dhjax.market.features import SurfaceFeatures
from dhjax.models.released import as_model
from dhjax.numerics.ranges import Range
from dhjax.numerics.search import Limits, Start
from dhjax.numerics.types import Values

Sketch = SurfaceFeatures


@runtime_checkable
class Calibratable(Protocol):
    """A model that states its own search. `SearchSpace` says what each member means."""

    @property
    def default_bounds(self) -> Mapping[str, tuple[float, float]]: ...

    @property
    def default_holds(self) -> Mapping[str, float]: ...

    def starts(self, sketch: Sketch, limits: Limits) -> list[Start]: ...

    def coordinate_sizes(self, sketch: Sketch) -> Values: ...

    def coordinate_limits(self, limits: Limits) -> Limits: ...

    def from_coordinates(self, coordinates: Values, limits: Limits) -> Self: ...

    def coordinates(self, limits: Limits) -> Values: ...


def parameter_ranges(model: object) -> Mapping[str, Range]:
    return as_model(model).flat_ranges()


def parameters_of(model: object) -> Values:
    return as_model(model).flat_parameters()


def with_parameters(model: object, values: Values) -> object:
    return as_model(model).with_flat_parameters(values)
