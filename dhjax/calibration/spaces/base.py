"""Where a fit looks for a model: its bounds, its starts, and coordinates that tame the loss."""

import dataclasses
from collections.abc import Collection, Mapping
from typing import ClassVar

import numpy as np
from jax import Array

from dhjax.market.features import SurfaceFeatures
from dhjax.models.base import Model
from dhjax.models.parameters import Bounds, declared_starts
from dhjax.models.released import as_model
from dhjax.numerics.records import field_ranges, unchecked
from dhjax.numerics.search import Limits, Start
from dhjax.numerics.types import Values

# The space of each family of models, which its subclasses inherit.
SPACES: dict[type, type["SearchSpace"]] = {}


class SearchSpace:
    """The search for a model like `model`. By default the coordinates are the parameters.

    There is one coordinate for each fitted parameter, rising with it and named after it. The limits
    on the parameters must be a box in the coordinates too.
    """

    has_parts: ClassVar[bool] = False  # whether a part's parameters are fitted too
    has_jumps: ClassVar[bool] = False  # whether `excess_tail` applies

    def __init_subclass__(cls, *, of: type | None = None) -> None:
        SPACES.update({of: cls} if of else {})

    def __init__(self, model: Model) -> None:
        self.given, self.model = model, as_model(model)

    @classmethod
    def template(cls, family: type[Model], maturities: np.ndarray) -> Model:
        """Return a model of the shape to fit to these expiries. Its parameters mean nothing."""
        defaults = {field.name: field.default for field in dataclasses.fields(family)}
        return unchecked(family, defaults | dict.fromkeys(field_ranges(family), 0.5))

    def shaped_for(self, names: Collection[str]) -> Model:
        """Return this template, with any optional part to which `fixed` or `bounds` refer."""
        return self.given

    @property
    def bounds(self) -> Bounds:
        return self.model.default_bounds

    @property
    def holds(self) -> Mapping[str, float]:
        return self.model.default_holds

    def starts(self, features: SurfaceFeatures, limits: Limits) -> list[Start]:
        """Return the searches to make when the fit is given a class."""
        return [Start(self.declared_start())]

    def declared_start(self) -> Values:
        """Return the start that each `parameter` declares, and the template's other values."""
        return self.model.flat_parameters() | declared_starts(type(self.given))

    def sizes(self, features: SurfaceFeatures) -> Values:
        """Return the typical size of each coordinate."""
        starts = declared_starts(type(self.given))
        spans = {name: min(high - low, 4.0) for name, (low, high) in self.bounds.items()}
        return {name: abs(starts.get(name, 0)) or x / 4 or 1.0 for name, x in spans.items()}

    def box(self, limits: Limits) -> Limits:
        """Return the limits on the coordinates."""
        return limits

    def coordinates(self, limits: Limits) -> Values:
        """Return where `model` itself stands."""
        return self.model.flat_parameters()

    def model_at(self, coordinates: Values, limits: Limits) -> Model:
        return self.model.with_flat_parameters(limits.low | coordinates)

    @property
    def default_smoothness(self) -> float | None:
        """The vol error that a unit of `roughness` costs, if the model has a curve to smooth."""
        return None

    def roughness(self) -> Array:
        raise NotImplementedError

    def excess_tail(self, variance: Array) -> Array:
        """Return what the prior on jumps charges for, on a surface of about this variance."""
        raise NotImplementedError

    def remarks(self) -> dict[str, str]:
        """Return notes to print beside the parameters."""
        return {}
