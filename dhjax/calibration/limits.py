"""The user's `fixed` and `bounds`, checked and merged with a model's defaults."""

import math
from collections.abc import Collection, Mapping

from dhjax.calibration.spaces.base import SearchSpace
from dhjax.numerics.ranges import Range, is_traced
from dhjax.numerics.records import require_parameters
from dhjax.numerics.search import Limits
from dhjax.numerics.types import Real, Values

# The user's `(low, high)` for some parameters. None keeps the default at that end.
GivenBounds = Mapping[str, tuple[Real | None, Real | None]]
_Ends = tuple[Real, Real]


def resolve_limits(
    space: SearchSpace, from_data: bool, fixed: Mapping[str, Real], bounds: GivenBounds
) -> tuple[Limits, tuple[str, ...]]:
    """Return the limits of every parameter, and the names of those that are held."""
    ranges, own = space.model.flat_ranges(), space.model.flat_parameters()
    for label, given in (("fixed", fixed), ("bounds", bounds)):
        if not isinstance(given, Mapping):
            raise TypeError(f"{label} must be a dict by parameter name, got {given!r}")
        require_parameters(type(space.given), given, ranges)
    held = {name: default if from_data else own[name] for name, default in space.holds.items()}
    held |= {name: ranges[name].check_one(f"fixed[{name!r}]", x) for name, x in fixed.items()}

    box: dict[str, _Ends] = dict(space.bounds)
    for name, pair in bounds.items():
        if name in held:
            raise ValueError(f"{name} is held at {held[name]}, so it takes no bounds")
        low, high = box[name] = _pair(name, pair, ranges[name], box[name])
        if not is_traced(low, high) and low == high:
            held[name] = low
    return _limits(ranges, box, held), tuple(name for name in ranges if name in held)


def default_limits(space: SearchSpace, values: Values) -> Limits:
    """Return the default bounds, with the model's own holds at `values`."""
    return _limits(values, space.bounds, {name: values[name] for name in space.holds})


def _limits(names: Collection[str], box: Mapping[str, _Ends], held: Values) -> Limits:
    pairs = {**box, **{name: (value, value) for name, value in held.items()}}
    return Limits(*({name: pairs[name][side] for name in names} for side in (0, 1)))


def _pair(name: str, pair: tuple[Real | None, Real | None], valid: Range, default: _Ends) -> _Ends:
    label = f"bounds[{name!r}]"
    try:
        low, high = pair
    except (TypeError, ValueError):
        raise ValueError(f"{label} must be (low, high), got {pair!r}") from None
    # An open end of the valid range cannot be reached, so the default bound stands in for it.
    open_ends = (-math.inf, valid.low) if valid.strict else (-math.inf,)
    if low is None or (not is_traced(low) and low in open_ends):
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
