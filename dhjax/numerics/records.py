"""Frozen keyword-only pytrees that validate when constructed but not when unflattened.

A constructor turns integers and lists into floats, and checks them. JAX rebuilds a record without
those checks, so the gradient in a model is a record of the same class that holds slopes. Only its
fields mean anything there, and a property such as `kappa_tau` does not.
"""

import dataclasses
import functools
import operator
from collections.abc import Collection, Iterable, Mapping
from typing import Any, ClassVar, NamedTuple, TypeGuard, TypeVar, dataclass_transform

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from dhjax.numerics.ranges import Range, common_shape, is_traced
from dhjax.numerics.types import PyTree, Real

T = TypeVar("T")

_Structure = tuple[object, ...]

_RECORDS: set[type] = set()


class Rule(NamedTuple):
    """A range for something that follows from several fields. A record's `rules` yields these."""

    name: str
    value: Real
    valid: Range


Rules = Iterable[Rule]


def within(
    valid: Range,
    *,
    default: object = dataclasses.MISSING,
    unless: object = None,
    or_nested: object = None,
    is_static: bool = False,
) -> Any:
    """Declare a numeric field. It may instead hold an `unless`, or None if that is its default.

    It may also hold a record of the types `or_nested`, which is sanitised with its owner.
    """
    exempt = tuple(filter(None, (unless, or_nested, type(None) if default is None else None)))
    metadata = {"range": valid, "exempt": exempt, "static": is_static, "nested": bool(or_nested)}
    return dataclasses.field(default=default, metadata=metadata)


class _FrozenVector:
    """A read-only vector that compares by value, as a pytree's structure must."""

    def __init__(self, vector: np.ndarray) -> None:
        self.vector = vector

    def __hash__(self) -> int:
        return hash(self.vector.tobytes())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _FrozenVector) and np.array_equal(self.vector, other.vector)


def static(*, default: object = dataclasses.MISSING) -> Any:
    """Declare a hashable field that is part of the pytree's structure."""
    return dataclasses.field(default=default, metadata={"static": True})


def nested(*kinds: type, default: object = dataclasses.MISSING) -> Any:
    """Declare a field that holds another record, which is sanitised with its owner."""
    return dataclasses.field(default=default, metadata={"nested": True, "kinds": kinds})


def aside(*, default: None) -> Any:
    """Declare a field outside the pytree: it never recompiles, and transformations leave it out."""
    return dataclasses.field(default=default, repr=False, metadata={"aside": True})


@dataclass_transform(
    kw_only_default=True, frozen_default=True, field_specifiers=(within, static, nested, aside)
)
def record(cls: type[T]) -> type[T]:
    """Turn a class into a record. Its own `__post_init__` runs after the fields are checked."""
    if cls in _RECORDS:
        return cls
    _RECORDS.add(cls)
    for name in {"rules", "holds_vectors", "__post_init__"} - {*dir(cls)}:
        setattr(cls, name, vars(Record)[name])
    finish = cls.__post_init__  # type: ignore[attr-defined]

    def check_fields(self: Record, *init_only: object) -> None:
        for name, valid in _numeric_fields(self).items():
            value = valid.check(name, vars(self)[name])
            if isinstance(value, np.ndarray):
                value = value.copy()
                value.flags.writeable = False
            vars(self)[name] = value
        for field in _tree_fields(self):
            kinds, value = field.metadata.get("kinds"), vars(self)[field.name]
            if kinds and not (value is field.default or type(value) in kinds):
                names = " or ".join(f"dh.{kind.__name__}" for kind in kinds)
                raise TypeError(f"{field.name} must be a {names}, got {type(value).__name__}")
        finish(self, *init_only)
        for rule in _rules(self):
            rule.valid.check(rule.name, rule.value)

    if finish.__name__ != check_fields.__name__:  # or a parent has seen to it
        cls.__post_init__ = check_fields  # type: ignore[attr-defined]
    cls.__eq__ = _same_values  # type: ignore[method-assign, assignment]
    fields = _tree_fields(dataclasses.dataclass(frozen=True, kw_only=True)(cls))
    statics = [field.name for field in fields if field.metadata.get("static")]
    leaves = [field.name for field in fields if field.name not in statics]

    # An itemgetter of one name would not return a tuple.
    read_leaves = operator.itemgetter(*leaves) if leaves[1:] else lambda x: [x[n] for n in leaves]

    def flatten(self: T) -> tuple[Iterable[PyTree], _Structure]:
        values = vars(self)
        if not statics:
            return read_leaves(values), ()
        structure = [values[name] for name in statics]
        frozen = [_FrozenVector(x) if isinstance(x, np.ndarray) else x for x in structure]
        return read_leaves(values), tuple(frozen)

    def flatten_with_keys(self: T) -> tuple[Iterable[PyTree], _Structure]:
        children, structure = flatten(self)
        return list(zip(map(jax.tree_util.GetAttrKey, leaves), children, strict=True)), structure

    def unflatten(structure: _Structure, children: Iterable[PyTree]) -> T:
        thawed = [x.vector if isinstance(x, _FrozenVector) else x for x in structure]
        return unchecked(cls, dict(zip(leaves + statics, (*children, *thawed), strict=True)))

    jax.tree_util.register_pytree_with_keys(cls, flatten_with_keys, unflatten, flatten)
    return cls


@dataclass_transform(
    kw_only_default=True, frozen_default=True, field_specifiers=(within, static, nested, aside)
)
class Record:
    """A base whose subclasses are each a `record`."""

    holds_vectors: ClassVar[bool] = False
    """Whether its arrays make up one thing, such as a history, and are not a batch."""
    is_held: ClassVar[bool] = False
    """Whether it is a whole function, such as a surface, whose leaves get no Greeks."""

    def __init_subclass__(cls) -> None:
        record(cls)

    def __post_init__(self) -> None:
        """Make any further checks, after each field has been checked alone."""

    def rules(self) -> Rules:
        """Yield ranges for values that follow from several fields, to be checked like those."""
        return ()


def _is_record(value: object) -> TypeGuard[Record]:
    return type(value) in _RECORDS


def is_held(value: object) -> bool:
    return isinstance(value, Record) and value.is_held


def has_rules(value: object) -> bool:
    return _is_record(value) and type(value).rules is not Record.rules


def unchecked(cls: type[T], values: Mapping[str, object]) -> T:
    """Build a record from the values of all its fields without validating them."""
    instance = object.__new__(cls)
    vars(instance).update(values)
    return instance


def rechecked(instance: T) -> T:
    """Build a record and its parts again through their constructors, which validate."""
    parts = {k: rechecked(x) for k, x in vars(instance).items() if dataclasses.is_dataclass(x)}
    return dataclasses.replace(instance, **parts)  # type: ignore[type-var]


def field_values(instance: object) -> dict[str, PyTree]:
    """Return a record's fields by name, in their declared order, but for those set aside."""
    return {field.name: getattr(instance, field.name) for field in _tree_fields(instance)}


def flatten_fields(instance: object) -> None:
    """Repeat a record's scalars, so that all its fields are flat arrays of one length."""
    values = field_values(instance)
    shape = common_shape(**values) or (1,)
    if len(shape) != 1 or not shape[0]:
        raise ValueError(f"quotes must be flat arrays and not empty, got shape {shape}")
    for name, value in values.items():
        vars(instance)[name] = (jnp if is_traced(value) else np).broadcast_to(value, shape)


def function_or_vector(instance: object, name: str) -> None:
    """Make a field either a vector that is not empty, or a function that can be in a pytree."""
    value = vars(instance)[name]
    if not callable(value):
        value = (jnp if is_traced(value) else np).atleast_1d(value)
        if value.ndim != 1 or not value.size:
            raise ValueError(f"{name} must be a flat list and not empty, got shape {value.shape}")
    elif not isinstance(value, jax.tree_util.Partial):
        try:
            jax.eval_shape(lambda time: value(time), np.zeros(2))
        except jax.errors.JAXTypeError:
            raise ValueError(f"{name} must use jax.numpy, and no NumPy, math or if") from None
        value = jax.tree_util.Partial(value)
    vars(instance)[name] = value


def holds_vectors(value: object) -> bool:
    """Say whether a record's arrays make up one thing, and are not a batch."""
    return _is_record(value) and value.holds_vectors


def field_ranges(cls: type) -> Mapping[str, Range]:
    """Return the valid range of each numeric field of a record class."""
    return _field_ranges(cls)


@functools.cache
def _field_ranges(cls: type) -> Mapping[str, Range]:
    return {f.name: f.metadata["range"] for f in dataclasses.fields(cls) if "range" in f.metadata}


def require_parameters(cls: type, names: Iterable[str], known: Collection[str] = ()) -> None:
    """Refuse a name that is not `known`, or by default not one of a record's numeric fields."""
    known = known or field_ranges(cls)
    for name in names:
        if name not in known:
            raise ValueError(f"{cls.__name__} has no parameter {name!r}; it has {', '.join(known)}")


def sanitise(instance: T) -> tuple[T, Array]:
    """Return a copy with harmless values in place of invalid ones, and where all were valid.

    Computing with the copy and masking the result keeps NaN out of other elements' gradients.
    """
    values, valid = field_values(instance), jnp.asarray(True)

    def also(valid: Array, inside: ArrayLike) -> Array:
        inside = jnp.all(inside) if holds_vectors(instance) else inside
        return jnp.logical_and(*jnp.broadcast_arrays(valid, inside))

    fixed = [field.name for field in _tree_fields(instance) if field.metadata.get("static")]
    numeric = {name: x for name, x in _numeric_fields(instance).items() if name not in fixed}
    for rule in _rules(instance):
        valid = also(valid, rule.valid.contains(rule.value))
    if has_rules(instance):
        values |= {name: jnp.where(valid, values[name], jnp.nan) for name in numeric}
    for name, allowed in numeric.items():
        values[name], inside = allowed.sanitise(values[name])
        valid = also(valid, inside)
    for field in _tree_fields(instance):
        if field.metadata.get("nested") and dataclasses.is_dataclass(values[field.name]):
            values[field.name], inside = sanitise(values[field.name])
            valid = also(valid, inside)
    return unchecked(type(instance), values), valid


screen = sanitise  # its name in release 0.1.0


def _rules(instance: object) -> Rules:
    return instance.rules() if _is_record(instance) else ()


def _tree_fields(instance: object) -> list[dataclasses.Field[object]]:
    return [x for x in dataclasses.fields(instance) if "aside" not in x.metadata]  # type: ignore[arg-type]


def _numeric_fields(instance: object) -> dict[str, Range]:
    return {
        field.name: field.metadata["range"]
        for field in _tree_fields(instance)
        if "range" in field.metadata
        and not isinstance(getattr(instance, field.name), field.metadata["exempt"])
    }


def _same_values(left: object, right: object) -> bool:
    (ours, our_tree), (theirs, their_tree) = jax.tree.flatten(left), jax.tree.flatten(right)
    return our_tree == their_tree and all(map(np.array_equal, ours, theirs))  # type: ignore[operator]
