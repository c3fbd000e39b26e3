"""The part of the adapter in `models/released.py` that serves a model with a search of its own."""

import dataclasses
import inspect
from typing import Any

import numpy as np

from dhjax.calibration.spaces.base import SPACES, SearchSpace

# Each member of a `SearchSpace`, and the model's own that takes its place.
_MEMBERS = {"sizes": "coordinate_sizes", "box": "coordinate_limits", "model_at": "from_coordinates"}
_MEMBERS |= {x: x for x in ("starts", "coordinates", "default_smoothness", "roughness", "remarks")}


@dataclasses.dataclass
class _Inherited:
    """A member that a library model had, for a released model's own search to call."""

    space: type[SearchSpace]
    name: str

    def __get__(self, model: Any, family: type) -> object:
        return getattr(self.space(model or self.space.template(family, np.ones(1))), self.name)


def adapted(family: Any, space: type[SearchSpace]) -> type[SearchSpace]:
    """Return `space`, or a subclass that defers to the members that a released family has."""
    members: dict[str, object] = {
        name: _deferring(old) for name, old in _MEMBERS.items() if _defines(family, old)
    }
    if _defines(family, "template"):
        members["has_parts"] = True
        members["template"] = staticmethod(lambda _, expiries: family.template(expiries))
    if not members:
        return space
    for parent in SPACES:
        for name, old in _MEMBERS.items():
            setattr(parent, old, _Inherited(SPACES[parent], name))
    return type(space.__name__, (space,), members)


def _deferring(name: str) -> property:
    return property(lambda space: getattr(space.given, name))


def _defines(family: type, name: str) -> bool:
    """A parameter may have one of these names, as `roughness` is in a rough model."""
    is_field = name in getattr(family, "__dataclass_fields__", ())
    return not (
        is_field or isinstance(inspect.getattr_static(family, name, None), _Inherited | None)
    )


def is_calibratable(family: type) -> bool:
    """Say whether a class of any style has parameters with bounds."""
    return hasattr(family, "dynamics") and bool(getattr(family, "default_bounds", None))
