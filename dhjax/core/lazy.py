"""Public names and submodules that are imported when they are first used."""

import ast
import importlib
import importlib.util
import sys
from types import ModuleType

# Imported now, since it notes the state of the source before any other module is read.
import dhjax.core.source  # noqa: F401


class _Package(ModuleType):
    """A package whose submodules, at any depth, are its attributes without being imported first."""

    def __getattr__(self, name: str) -> object:
        if home := vars(self).get("_homes", {}).get(name):
            return vars(self).setdefault(name, getattr(importlib.import_module(home), name))
        submodule = f"{self.__name__}.{name}"
        if name.isidentifier() and name[0] != "_" and importlib.util.find_spec(submodule):
            return importlib.import_module(submodule)
        raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")

    def __setattr__(self, name: str, value: object) -> None:
        is_child = type(value) is ModuleType and value.__name__ == f"{self.__name__}.{name}"
        if is_child and hasattr(value, "__path__"):
            value.__class__ = _Package
        super().__setattr__(name, value)

    def __dir__(self) -> list[str]:
        return sorted({*vars(self), *vars(self).get("_homes", ())})


def import_on_use(name: str) -> None:
    """Give a package the names that it imports under `if TYPE_CHECKING`, each on first use.

    They are also its `__all__`.
    """
    package = sys.modules[name]
    statements = ast.parse(package.__spec__.loader.get_source(name)).body  # type: ignore[union-attr]
    imports = [x for block in statements if isinstance(block, ast.If) for x in block.body]
    vars(package)["_homes"] = {
        alias.name: x.module for x in imports if isinstance(x, ast.ImportFrom) for alias in x.names
    }
    vars(package)["__all__"] = sorted(vars(package)["_homes"])
    package.__class__ = _Package
    for child, value in list(vars(package).items()):
        setattr(package, child, value)
