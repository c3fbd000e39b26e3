"""The part of the adapter in `models/released.py` that serves a model with a search of its own."""

import functools
from typing import Any

from dhjax.calibration.spaces.base import SearchSpace

# Each member of a `SearchSpace`, and the model's own that takes its place.
_MEMBERS = {"sizes": "coordinate_sizes", "box": "coordinate_limits", "model_at": "from_coordinates"}
_MEMBERS |= {x: x for x in ("starts", "coordinates", "default_smoothness", "roughness", "remarks")}


@functools.cache
def adapted(family: Any, space: type[SearchSpace]) -> type[SearchSpace]:
    """Return `space`, or a subclass that defers to the members that a released family has."""
    if not any(hasattr(family, x) for x in ("starts", *list(_MEMBERS.values())[:3])):
        return space

    def keep_model(self: Any, model: Any) -> None:
        space.__init__(self, model)
        self.own = model

    members: dict[str, Any] = {
        name: property(lambda self, old=old: getattr(self.own, old))
        for name, old in _MEMBERS.items()
        if hasattr(family, old)
    }
    if hasattr(family, "template"):
        members["has_parts"] = True
        members["template"] = staticmethod(lambda family, expiries: family.template(expiries))
    return type(space.__name__, (space,), members | {"__init__": keep_model})


def is_calibratable(family: Any) -> bool:
    """Say whether a class of any style has parameters with bounds."""
    return hasattr(family, "dynamics") and bool(getattr(family, "default_bounds", None))
