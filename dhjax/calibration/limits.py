"""The user's `fixed` and `bounds`, checked and merged with a model's defaults."""

import math
from collections.abc import Mapping
from typing import Any

from dhjax.calibration.spaces.lookup import parameter_ranges, parameters_of, space_of
from dhjax.models.base import Model
from dhjax.numerics.ranges import Range, is_traced
from dhjax.numerics.records import require_parameters
from dhjax.numerics.search import Limits
from dhjax.numerics.types import Values


def resolve_limits(
    model: Model,
    from_data: bool,
    fixed: Mapping[str, Any],
    bounds: Mapping[str, tuple[Any, Any]],
) -> tuple[Limits, tuple[str, ...]]:
    """Return the limits of every parameter, and the names of those that are held."""
    ranges, own = parameter_ranges(model), parameters_of(model)
    for label, given in (("fixed", fixed), ("bounds", bounds)):
        if not isinstance(given, Mapping):
            raise TypeError(f"{label} must be a dict by parameter name, got {given!r}")
        require_parameters(type(model), given, ranges)
    held = {
        name: default if from_data else own[name] for name, default in space_of(model).holds.items()
    }
    held |= {name: ranges[name].check_one(f"fixed[{name!r}]", x) for name, x in fixed.items()}

    box = dict(space_of(model).bounds)
    for name, pair in bounds.items():
        if name in held:
            raise ValueError(f"{name} is held at {held[name]}, so it takes no bounds")
        low, high = box[name] = _pair(name, pair, ranges[name], box[name])
        if not is_traced(low, high) and low == high:
            held[name] = low
    return _limits(model, box, held), tuple(name for name in ranges if name in held)


def default_limits(model: Model, values: Values) -> Limits:
    """Return the default bounds, with the model's own holds at `values`."""
    held = {name: values[name] for name in space_of(model).holds}
    return _limits(model, space_of(model).bounds, held)


def _limits(model: Model, box: Mapping[str, Any], held: Values) -> Limits:
    pairs = {**box, **{name: (value, value) for name, value in held.items()}}
    return Limits(
        *({name: pairs[name][side] for name in parameter_ranges(model)} for side in (0, 1))
    )


def _pair(name: str, pair: Any, valid: Range, default: tuple[float, float]) -> tuple[Any, Any]:
    label = f"bounds[{name!r}]"
    try:
        low, high = pair
    except (TypeError, ValueError):
        raise ValueError(f"{label} must be (low, high), got {pair!r}") from None
    # An open end of the valid range cannot be reached, so the default bound stands in for it.
    if low is None or (
        not is_traced(low) and (low == -math.inf or (valid.strict and low == valid.low))
    ):
        low = default[0]
    low = valid.check_one(f"{label} low", low)
    if high is None:
        high = default[1]
    elif is_traced(high) or high != math.inf:
        high = valid.check_one(f"{label} high", high)
    else:
        high = valid.high
    if not is_traced(low, high) and low > high:
        raise ValueError(f"{label} must have low <= high, got {pair}; the default is {default}")
    return low, high
