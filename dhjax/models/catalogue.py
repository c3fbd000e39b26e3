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
