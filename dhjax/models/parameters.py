"""Named parameters: how a model declares them, and how a fit reads and replaces them."""

import dataclasses
import math
import re
from collections.abc import Mapping
from typing import Any, ClassVar, Self

from dhjax.numerics.ranges import Range
from dhjax.numerics.records import Record, field_ranges, unchecked, within
from dhjax.numerics.types import Values

Bounds = Mapping[str, tuple[float, float]]

# Classes by the names that saved files hold, so a class of the library's can never be renamed.
MODELS: dict[str, type] = {}
PARTS: dict[str, type] = {}
USER_MODELS: dict[str, type] = {}


def parameter(start: float, low: float = -math.inf, high: float = math.inf) -> Any:
    """Declare a parameter of your own `Model`, which a fit moves and the Greeks report.

    Args:
        start: Its default value. A fit begins there, and takes it as the typical size.
        low: The least valid value, and the lower bound of a fit.
        high: The greatest valid value, and the upper bound of a fit.

    Returns:
        A field, to assign in the body of the class.

    Examples:
        >>> class Black(dh.Model):
        ...     vol: float = dh.parameter(0.2, low=0.01, high=3)
        ...
        ...     def log_characteristic(self, u, time):
        ...         return -0.5 * (self.vol * u) ** 2 * time
        >>> Black(vol=4)
        Traceback (most recent call last):
        ValueError: vol must be in [0.01, 3], got 4.0
    """
    valid = Range(float(low), float(high))
    start = valid.check_one("start", start)
    return dataclasses.field(default=start, metadata={**within(valid).metadata, "fitted": True})


def declared_starts(family: type) -> dict[str, float]:
    """Return the start of each field that was declared by `parameter`."""
    fields = dataclasses.fields(family)
    return {x.name: x.default for x in fields if "fitted" in x.metadata}  # type: ignore[misc]


def declared_bounds(family: type) -> Bounds:
    ranges = field_ranges(family)
    return {name: (ranges[name].low, ranges[name].high) for name in declared_starts(family)}


def is_in_library(cls: type) -> bool:
    return cls.__module__.startswith("dhjax.")


def register(cls: type, among: dict[str, type]) -> None:
    """List `DelayedHeston` as `delayed-heston`, and a user's class by its module and name."""
    if not is_in_library(cls):
        USER_MODELS[f"{cls.__module__}.{cls.__name__}"] = cls
    elif cls.__name__[0] != "_":
        among[re.sub("(?<=.)([A-Z])", r"-\1", cls.__name__).lower()] = cls


class Parameterised(Record):
    """A record with parameters that a fit may move: a model, or a part of one."""

    default_bounds: ClassVar[Bounds] = {}
    """The bounds of each parameter that `calibrate` fits, unless it is given others."""
    default_holds: ClassVar[Mapping[str, float]] = {}
    """The parameters that `calibrate` holds, at these values when it starts from the class."""

    def flat_ranges(self) -> Mapping[str, Range]:
        """Return the valid range of each parameter, those of any fitted part included."""
        return field_ranges(type(self))

    def flat_parameters(self) -> Values:
        """Return the parameters by name, without data such as a history."""
        return {name: vars(self)[name] for name in field_ranges(type(self))}

    def with_flat_parameters(self, values: Values) -> Self:
        """Return a copy with these parameters, unchecked. `values` may hold others too."""
        own = {name: values[name] for name in field_ranges(type(self))}
        return unchecked(type(self), vars(self) | own)


class Part(Parameterised):
    """A record that a model holds, such as its jumps. Defining one lets files hold it."""

    def __init_subclass__(cls, *, abstract: bool = False) -> None:
        super().__init_subclass__()
        if not abstract:
            register(cls, PARTS)
