"""The models by name. Saved files hold these names, so none may change."""

from typing import Any

from dhjax.models.delayed_heston import DelayedHeston
from dhjax.models.heston import Heston

MODELS: dict[str, Any] = {"heston": Heston, "delayed-heston": DelayedHeston}


def name_of(model: Any) -> str | None:
    """Return a model's name, or None if it is not one of dhjax's own."""
    return next((name for name, family in MODELS.items() if type(model) is family), None)
