"""The models by name. Saved files hold these names, so none may change."""

from typing import Any

from dhjax.models.delayed_heston import DelayedHeston
from dhjax.models.heston import Heston
from dhjax.models.rolled import Rolled
from dhjax.numerics.records import field_values

MODELS: dict[str, Any] = {"heston": Heston, "delayed-heston": DelayedHeston}


def describe(model: Any) -> dict[str, Any]:
    """Return a model's name, which is None for a stranger, its parameters and any roll."""
    if isinstance(model, Rolled):
        return describe(model.model) | {"rolled": {"time": model.time, "variance": model.variance}}
    name = next((name for name, family in MODELS.items() if type(model) is family), None)
    return {"model": name, "parameters": field_values(model) if name else {}}
