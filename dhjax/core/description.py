"""Text that identifies a function and its static data across processes, if all are dhjax's own.

A digest of the source says what dhjax's code does. Nothing short of tracing says what a user's
code does, since it may read any global, so it has no description.
"""

import enum
import functools
import hashlib
import inspect
import sys
from collections.abc import ValuesView
from types import FunctionType, ModuleType
from typing import Any

import jax
import numpy as np

from dhjax.core.source import ROOT

_LITERALS = (type(None), bool, int, float, complex, str, bytes, range, slice, type(...))
_LIBRARIES = sys.stdlib_module_names | {"dhjax", "jax", "jaxlib", "numpy", "optax", "scipy"}


class _NotOurs(Exception):
    """The value holds code or data that dhjax's source does not determine."""


def describe(value: object) -> str | None:
    """Return the description, or None if any part of `value` is not dhjax's own.

    It lists the functions and constants of every module that `value` can reach, so that a
    process which has patched one neither reads nor writes the programs of the others.
    """
    walk = _Walk()
    modules: dict[str, list[object]] = {}
    try:
        text = walk.value(value)
        while unseen := walk.modules - modules.keys():
            modules |= {name: walk.members(sys.modules[name]) for name in unseen}
    except (_NotOurs, RecursionError):
        return None
    return repr((text, sorted(modules.items())))


class _Walk:
    """Describes values, and collects the modules that define them."""

    def __init__(self) -> None:
        self.modules: set[str] = set()

    def value(self, value: Any) -> object:
        kind = type(value)
        if kind in _LITERALS or isinstance(value, np.dtype | np.generic):
            return repr(value)
        if kind is np.ndarray and not value.dtype.hasobject:
            return str(value.dtype), value.shape, hashlib.sha256(value.tobytes()).hexdigest()
        if kind in (tuple, list):
            return kind.__name__, [self.value(x) for x in value]
        if kind in (set, frozenset):
            return "set", sorted(repr(self.value(x)) for x in value)
        if kind is dict:
            return "dict", [self.value(x) for x in value.items()]
        if kind is jax.tree_util.PyTreeDef:
            return "tree", self.value(value.node_data()), self.value(value.children())
        if kind is functools.partial:
            return "partial", self.value((value.func, value.args, value.keywords))
        if kind is FunctionType:
            return self._function(value)
        if isinstance(value, type):
            return self._class(value)
        return self._class(kind), self._state(value)

    def members(self, owner: ModuleType | type) -> list[object]:
        """Describe what a module or a class holds."""
        found: list[object] = []
        for name, member in sorted(vars(owner).items()):
            member = member.fget if isinstance(member, property) else member
            if isinstance(member, ModuleType):
                self._reach(member.__name__)
            elif isinstance(member, type):
                self._reach(member.__module__)
                is_here = member.__module__ == getattr(owner, "__name__", None)
                found.append((name, self.members(member) if is_here else member.__qualname__))
            elif name.isupper() or (isinstance(owner, type) and type(member) in _LITERALS):
                found.append((name, self._constant(member)))
            elif (callable(member) or isinstance(member, classmethod)) and name != "__new__":
                found.append((name, self._callable(member)))
        return found

    def _constant(self, value: object) -> object:
        # A registry of classes depends on what has been imported, and shapes no program.
        listed = value.values() if isinstance(value, dict) else value
        if isinstance(listed, set | ValuesView) and all(isinstance(x, type) for x in listed):
            return "classes"
        try:
            return self.value(value)
        except _NotOurs:
            return type(value).__name__

    def _callable(self, member: object) -> str:
        member = inspect.unwrap(member, stop=lambda x: isinstance(x, FunctionType))  # type: ignore[arg-type]
        if not isinstance(member, FunctionType):
            return type(member).__name__
        module = member.__globals__.get("__name__", "")
        if module.partition(".")[0] not in _LIBRARIES:
            raise _NotOurs
        self._reach(module)
        self._reach(member.__module__ or "")
        return f"{module}.{member.__qualname__}"

    def _function(self, function: FunctionType) -> object:
        code, module = function.__code__, function.__globals__.get("__name__", "")
        if not (code.co_filename.startswith(ROOT) and module in sys.modules):
            raise _NotOurs
        self._reach(module)
        cells = [cell.cell_contents for cell in function.__closure__ or ()]
        bound = self.value((cells, function.__defaults__, function.__kwdefaults__))
        # Two lambdas may share a name and a line.
        return module, code.co_qualname, list(code.co_positions()), bound

    def _class(self, cls: type) -> str:
        if cls not in (*_LITERALS, tuple, list, dict):
            # A class made in a function, or in an example, only claims to be of its module.
            is_defined = getattr(sys.modules.get(cls.__module__), cls.__name__, None) is cls
            if not (is_defined and cls.__module__.startswith("dhjax.")):
                raise _NotOurs
            for base in cls.__mro__:
                self._reach(base.__module__)
        return f"{cls.__module__}.{cls.__name__}"

    def _state(self, instance: object) -> object:
        if isinstance(instance, enum.Enum):
            return instance.name
        if isinstance(instance, tuple):
            return self.value(tuple(instance))
        # State in slots or in a built-in base would go unseen.
        bases = type(instance).__mro__[:-1]
        if any(vars(x).get("__slots__") or x.__module__ == "builtins" for x in bases):
            raise _NotOurs
        return self.value(sorted(getattr(instance, "__dict__", {}).items()))

    def _reach(self, module: str) -> None:
        # A package's members depend on what has been imported, and the store shapes no program.
        is_ours = module.startswith("dhjax.") and not module.startswith("dhjax.core.")
        if is_ours and module in sys.modules and not hasattr(sys.modules[module], "__path__"):
            self.modules.add(module)
