"""The models and their parts by the names that saved files and `--model` use."""

import dataclasses
import importlib
import pkgutil
from collections.abc import Callable

import dhjax.models
from dhjax.market.surface.surface import VolSurface
from dhjax.models.local.leverage import Leverage
from dhjax.models.parameters import MODELS, PARTS, USER_MODELS
from dhjax.models.rolled import Rolled
from dhjax.numerics.records import field_values

# Defining a class registers it.
for _module in pkgutil.walk_packages(dhjax.models.__path__, "dhjax.models."):
    importlib.import_module(_module.name)

# In a file, a roll inside another model is a part of that one.
PARTS.update({"rolled": Rolled, "vol-surface": VolSurface})

# Those that `compare` takes by default. Each one more would make that call slower.
COMPARED_MODELS = {
    name: MODELS[name]
    for name in ("heston", "delayed-heston", "delayed-bates", "inflow-heston", "inflow-bates")
}
# Those that the command fits to a surface of vols.
SURFACE_MODELS = COMPARED_MODELS | {x: MODELS[x] for x in ("double-heston", "rough-heston")}


_Tables = Callable[[VolSurface | Leverage], dict[str, object]]


def _in_brief(table: VolSurface | Leverage) -> dict[str, object]:
    return {"method": table.method} if isinstance(table, VolSurface) else {"mixing": table.mixing}


def describe(model: object, tables: _Tables = _in_brief) -> dict[str, object]:
    """Return a model's name, which is None if no file can hold it, its parameters and any roll.

    A surface or a leverage has thousands of numbers, so `tables` says how much of it to give.
    """
    if isinstance(model, Rolled):
        rolled = {"time": model.time, "variance": model.variance}
        return describe(model.model, tables) | {"rolled": rolled}
    name = _name(type(model), MODELS)
    return {"model": name, "parameters": named_fields(model, tables) if name else {}}


def named_fields(record: object, tables: _Tables = _in_brief) -> dict[str, object]:
    """Return a record's fields, with each part as its own fields and its `kind`."""
    if isinstance(record, VolSurface | Leverage):
        return tables(record)
    return {
        name: {"kind": _name(type(x), MODELS | PARTS)} | named_fields(x, tables)
        if dataclasses.is_dataclass(x)
        else x
        for name, x in field_values(record).items()
    }


def _name(cls: type, among: dict[str, type]) -> str | None:
    # A notebook may have defined the class again since this instance was made.
    own = f"{cls.__module__}.{cls.__name__}"
    listed = (name for name, family in among.items() if cls is family)
    return next(listed, own if own in USER_MODELS else None)
