"""A model from a saved file's values, as a class that is already defined. Nothing is imported."""

import dataclasses
import enum
from typing import Any, TypeVar

import numpy as np

from dhjax.io.results import Json
from dhjax.models.base import Model
from dhjax.models.catalogue import MODELS, PARTS
from dhjax.models.parameters import USER_MODELS, Part, declared_starts, is_in_library
from dhjax.models.rolled import Rolled
from dhjax.numerics.records import field_ranges, unchecked

T = TypeVar("T")
_NOT_FINITE = ("nan", "inf", "-inf")


class ClassMismatch(Exception):
    """A file may be sound, but a class that it names is not defined, or not as it was."""


def restored_model(content: dict[str, Json], solved: np.ndarray | bool) -> Model:
    """Return a file's model. Where `solved` is false a fit failed, so its parameters are NaN."""
    name = content["model"]
    if (family := _class_named(name)) is None:
        raise ClassMismatch(f"the model {name!r}, which needs a newer dhjax")
    if issubclass(family, Part) or name in PARTS.keys() - MODELS.keys():
        raise ValueError(f"{name!r} is a part of a model, and not a model")
    model = built(family, content["parameters"], solved)
    return built(Rolled, content["rolled"] | {"model": model}) if "rolled" in content else model


def built(cls: type[T], saved: dict[str, Json], solved: np.ndarray | bool = True) -> T:
    """Return a record, which may hold parts and choices, from the values of all its fields."""
    try:
        values = field_values_of(cls, saved, bool(np.all(solved)))
        if np.all(solved):
            return cls(**values)
        for name, valid in field_ranges(cls).items():
            valid.check(name, np.asarray(values[name])[solved])
        return unchecked(cls, values)
    except (ValueError, TypeError) as error:
        if is_in_library(cls):
            raise
        raise ClassMismatch(
            f"a {cls.__name__} that its class, as now defined, refuses: {error}. If the class's "
            "fields or bounds have changed since, define it as it was"
        ) from None


def field_values_of(cls: type, saved: dict[str, Json], solved: bool = True) -> dict[str, Json]:
    """Check that the saved values are those of a class's fields, and convert each."""

    def restored(field: dataclasses.Field[object], value: Json) -> object:
        if dataclasses.is_dataclass(value) or (value is None and field.default is None):
            return value
        if isinstance(value, dict) and field.metadata.get("nested"):
            if (part := _class_named(kind := value["kind"])) is None:
                raise ValueError(f"{field.name} is a {kind!r}, which may need a newer dhjax")
            return built(part, {name: x for name, x in value.items() if name != "kind"}, solved)
        if not field.metadata.get("static"):
            return numbers(field.name, value)
        return value if "range" in field.metadata else _choice(cls, field, value)

    fields = {x.name: x for x in dataclasses.fields(cls) if "aside" not in x.metadata}
    if unknown := saved.keys() - fields.keys():
        raise ValueError(f"{cls.__name__} has no {min(unknown)!r}")
    if absent := [name for name in fields if name not in saved]:
        raise ValueError(f"it lacks {absent[0]!r}")
    return {name: restored(field, saved[name]) for name, field in fields.items()}


def numbers(name: str, value: Json, kind: type = float) -> Any:
    """Return a number of this kind, or an array of them, and refuse all else."""
    items = np.array(value, object)
    for item in items.flat:
        is_float = type(item) is int or item in _NOT_FINITE
        if type(item) is not kind and not (kind is float and is_float):
            if isinstance(item, list):
                raise ValueError(f"the rows of {name} differ in length")
            raise ValueError(f"{name} holds {item!r} in place of a {kind.__name__}")
    return items.astype(kind) if items.ndim else kind(value)


def _choice(cls: type, field: dataclasses.Field[object], value: Json) -> object:
    """Return the value of a field that is part of a model's structure, so must be hashable."""
    kind = type(field.default)
    if isinstance(value, list):
        return tuple(_choice(cls, field, item) for item in value)
    if issubclass(kind, enum.Enum):
        return kind(value)
    # The library's constructors check their own choices, but a user's does not.
    is_strict = kind in (bool, int, str) and declared_starts(cls)
    if isinstance(value, dict) or (is_strict and type(value) is not kind):
        raise ValueError(f"{field.name} holds {value!r} in place of a {kind.__name__}")
    return value


def _class_named(name: str) -> type[Model] | None:
    """Return a class by its name in a file, or None if that is one for a newer library."""
    module, _, short = str(name).rpartition(".")
    if (found := (PARTS | MODELS | USER_MODELS).get(name)) or not module:
        return found
    alike = [key for key in USER_MODELS if key.endswith(f".{short}")]
    # A script's module is `__main__` when it runs, and has a name when it is imported.
    same = [key for key in alike if "__main__" in (module, USER_MODELS[key].__module__)]
    if len(same) == 1:
        return USER_MODELS[same[0]]
    others = f". To load it as {' or '.join(alike)}, put that name in the file" if alike else ""
    raise ClassMismatch(
        f"the model {name!r}, which is not defined. Loading runs no code, so define or import "
        f"that class in Python first, and then call dh.load{others}"
    )
