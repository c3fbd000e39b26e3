"""The models and their parts by the names that saved files and `--model` use."""

import dataclasses
import importlib
import pkgutil

import dhjax.models
from dhjax.models.parameters import MODELS, PARTS, USER_MODELS
from dhjax.models.rolled import Rolled
from dhjax.numerics.records import field_values

# Defining a class registers it.
for _module in pkgutil.walk_packages(dhjax.models.__path__, "dhjax.models."):
    importlib.import_module(_module.name)

# Those that the command fits to a surface of vols, and `compare` by default.
SURFACE_MODELS = {
    name: MODELS[name]
    for name in ("heston", "delayed-heston", "delayed-bates", "inflow-heston", "inflow-bates")
}


class UnknownClass(Exception):
    """A file names a class that is not defined."""


def class_named(name: str) -> type:
    """Return the class that a file names, which must be defined already. Nothing is imported."""
    if found := (MODELS | PARTS | USER_MODELS).get(name):
        return found
    module, _, short = str(name).rpartition(".")
    if not module:
        raise UnknownClass(f"a {name!r}, which needs a newer dhjax")
    # A script's module is `__main__` when it runs, and has a name when it is imported.
    alike = [key for key in USER_MODELS if key.endswith(f".{short}")]
    if len(alike) == 1:
        return USER_MODELS[alike[0]]
    if alike:
        raise UnknownClass(f"the model {name!r}, which could be any of {', '.join(alike)}")
    raise UnknownClass(
        f"the model {name!r}, which is not defined. Loading runs no code, so define or import "
        "that class in Python first, and then call dh.load"
    )


def describe(model: object) -> dict[str, object]:
    """Return a model's name, which is None if no file can hold it, its parameters and any roll."""
    if isinstance(model, Rolled):
        return describe(model.model) | {"rolled": {"time": model.time, "variance": model.variance}}
    name = _name(type(model), MODELS)
    return {"model": name, "parameters": named_fields(model) if name else {}}


def named_fields(record: object) -> dict[str, object]:
    """Return a record's fields, with each part as its own fields and its `kind`."""
    return {
        name: {"kind": _name(type(x), MODELS | PARTS)} | named_fields(x)
        if dataclasses.is_dataclass(x)
        else x
        for name, x in field_values(record).items()
    }


def _name(cls: type, among: dict[str, type]) -> str | None:
    # A notebook may have defined the class again since this instance was made.
    own = f"{cls.__module__}.{cls.__name__}"
    listed = (name for name, family in among.items() if cls is family)
    return next(listed, own if own in USER_MODELS else None)
