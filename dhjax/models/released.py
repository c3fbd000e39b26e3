"""The adapter for models written as release 0.1.0 described, with members that are found by name.

Such a model is any pytree with a method `dynamics`, or a `custom_model`. Its dynamics and its
scheme are any objects with the right members. Nothing outside the adapter looks a member up by
name; `capabilities.py`, `search.py` and `calibration/spaces/released.py` are its other parts.
"""

import dataclasses
import functools
import inspect
import operator
from collections.abc import Callable, Mapping
from typing import Any, Self, TypeVar, dataclass_transform

import numpy as np
from jax import Array
from jax.typing import ArrayLike

from dhjax.models import parameters
from dhjax.models.base import Model
from dhjax.models.derived import DerivedDynamics
from dhjax.models.dynamics import Dynamics, Mixture, Need, Point, Scheme
from dhjax.models.factor import TimeChange
from dhjax.numerics import records
from dhjax.numerics.ranges import Range
from dhjax.numerics.types import PyTree, Real, Values

T = TypeVar("T")
_CURVE = "v0 mean_variance mean_integrated_variance restarted"
_STEPS = "path_start path_steps path_step path_point"
# The members by which released dynamics offer each method.
_MEMBERS = {
    "log_characteristic": "log_characteristic spread",
    "log_moment": "log_moment",
    "return_from": "return_from",
    "mean_variance": _CURVE,
    "restarted": _CURVE,
    "moved": _CURVE,
    "variance_of_integrated_variance": f"{_CURVE} variance_of_integrated_variance",
    "log_laplace": f"{_CURVE} log_laplace",
    "complex_log_laplace": f"{_CURVE} log_laplace takes_complex_z",
    "mixture": f"{_CURVE} log_laplace takes_complex_z is_lumpy lumps",
    "log_laplace_of_variance": f"{_CURVE} log_laplace_of_variance",
    "squared_index": f"{_CURVE} log_laplace_of_variance",
    "return_moments": f"{_CURVE} return_moments",
    "variance_beta": f"{_CURVE} variance_beta",
    "log_contract_excess": f"{_CURVE} log_contract_excess",
    "coefficients": "coefficients",
    "scheme": "scheme",
    "forward": "forward",
    "calls": "forward calls",
    "pair": "first second rho variance_rho",
}
_RENAMED = {"scales": "spread", "at_maturities": "settled", "complex_log_laplace": "log_laplace"}


def as_model(model: object) -> Model:
    """Return a `Model`, or a view of a released one that serves as one, and refuse all else."""
    if isinstance(model, Model):
        return model
    if isinstance(model, type) or not hasattr(model, "dynamics"):
        what = f"the class {model.__name__}" if isinstance(model, type) else type(model).__name__
        raise TypeError(f"expected a model with parameters, such as fit.model, got {what}")
    return records.unchecked(_view_named(type(model).__name__), {"inner": model})


def as_dynamics(dynamics: object) -> Dynamics:
    return dynamics if isinstance(dynamics, Dynamics) else _ReleasedDynamics(dynamics)


def reasons_by_method(lacks: Mapping[object, str]) -> dict[object, str]:
    """Put each method of `Dynamics` in the place of the capability that stood for it."""
    return {getattr(key, "need", key): reason for key, reason in lacks.items()}


def _forward(
    view: type, base: type, names: str, wrap: Callable[[object], object] | None = None
) -> None:
    """Give a view the members of its `inner`, or where that has none, the defaults of `base`."""

    def member(name: str) -> property:
        def read(self: Any) -> object:
            default = inspect.getattr_static(base, name)
            if not hasattr(self.inner, old := _RENAMED.get(name, name)):
                return default.__get__(self) if hasattr(default, "__get__") else default
            own = getattr(self.inner, old)
            return (lambda *arguments: wrap(own(*arguments))) if wrap else own

        return property(read)

    for name in names.split():
        setattr(view, name, member(name))


class _View(Model):
    inner: Any = records.nested()

    def dynamics(self, **derived: Real) -> Dynamics:
        found = as_dynamics(self.inner.dynamics(**derived))
        return _Solved(found, self.inner) if found.offers(Dynamics.calls) else found

    def flat_ranges(self) -> Mapping[str, Range]:
        if hasattr(self.inner, "flat_parameters"):
            return self.inner.flat_ranges()
        return records.field_ranges(type(self.inner))

    def flat_parameters(self) -> Values:
        if hasattr(self.inner, "flat_parameters"):
            return self.inner.flat_parameters()
        return records.field_values(self.inner)

    def with_flat_parameters(self, values: Values) -> Self:
        if hasattr(self.inner, "flat_parameters"):
            return self.inner.with_flat_parameters(values)
        return records.unchecked(type(self.inner), values)

    def variance_caveat(self) -> str | None:
        is_custom = type(self.inner).dynamics is _custom_dynamics
        return _custom(self.inner).variance_caveat() if is_custom else None

    def with_history(self, history: object, time: Real) -> Model:
        if not hasattr(self.inner, "history"):
            return self.inner
        from dhjax.models.rolled import informed

        return informed(dataclasses.replace(self.inner, history=history), time)

    def innermost(self) -> Model:
        return as_model(self.inner.model).innermost() if hasattr(self.inner, "model") else self

    def _variance_today(self) -> Real | None:
        return vars(self.inner).get("v0")

    def time_change(self, spot: Real) -> TimeChange:
        if not hasattr(self.inner, "factor"):
            return super().time_change(spot)
        return TimeChange(self.inner.factor(spot), getattr(self.inner, "is_carried", False))


_forward(_View, Model, "lacks derived resolution curve_parameters solves_for_calls")
_forward(_View, Model, "draws_path_by_path has_random_rate can_change_sign has_steady_mean")
_forward(_View, Model, "instead_of_a_batch default_bounds default_holds")


@functools.cache
def _view_named(name: str) -> type[_View]:
    """Return a view whose errors name the model's own class."""
    return type(name, (_View,), {"__module__": __name__}, abstract=True)


class _ReleasedDynamics(Dynamics):
    inner: Any

    @property
    def v0(self) -> Real:
        return self.inner.v0

    def offers(self, need: Need) -> bool:
        is_scheme = need is Dynamics.scheme and self._has(_STEPS)
        return is_scheme or (need.__name__ in _MEMBERS and self._has(_MEMBERS[need.__name__]))

    def mixture(self, time: Array) -> Mixture | None:
        if not self.offers(Dynamics.mixture):
            return None
        return Mixture(self.inner.is_lumpy(), *self.inner.lumps(time))

    def scheme(self, cells: int, spot: Array) -> Scheme:
        own = self.inner.scheme(cells, spot) if self._has("scheme") else self.inner
        return own if isinstance(own, Scheme) else _ReleasedScheme(own)

    def _has(self, names: str) -> bool:
        return all(hasattr(self.inner, name) for name in names.split())


_forward(
    _ReleasedDynamics, Dynamics, "restarted return_from at_maturities as_simulated", as_dynamics
)
_forward(
    _ReleasedDynamics,
    Dynamics,
    "coefficients log_characteristic scales most_blocks forward calls variance_beta",
)
_forward(
    _ReleasedDynamics,
    Dynamics,
    "mean_variance mean_integrated_variance return_moments feller_ratio",
)
_forward(
    _ReleasedDynamics, Dynamics, "variance_of_integrated_variance log_laplace complex_log_laplace"
)
_forward(
    _ReleasedDynamics, Dynamics, "log_laplace_of_variance log_contract_excess has_costly_transform"
)


class _Solved(_ReleasedDynamics):
    """Dynamics that solve for their calls, whose vega is the slope in the model's `sigma`."""

    model: Any
    moves_by_vol = True

    @property
    def v0(self) -> Real:
        return self.model.sigma**2

    def offers(self, need: Need) -> bool:
        return need is Dynamics.moved or self.inner.offers(need)

    def moved(self, time: Real, change: Real) -> Any:
        values = vars(self.model) | {"sigma": self.model.sigma + change}
        return as_model(records.unchecked(type(self.model), values)).dynamics()

    def variance_beta(self) -> Real:
        return 0.0


class _ReleasedScheme(Scheme):
    def __init__(self, inner: Any) -> None:
        self.inner = inner

    def path_start(self, shape: tuple[int, int], key: Array) -> PyTree:
        return self.inner.path_start(shape, key)

    def path_step(self, state: PyTree, step: PyTree, key: Array) -> PyTree:
        return self.inner.path_step(state, step, key)

    def path_point(self, state: PyTree, key: Array) -> tuple[PyTree, Point]:
        return self.inner.path_point(state, key)

    def score(self, state: PyTree) -> Array | None:
        return getattr(state, "score", None)

    def floored(self, state: PyTree) -> Array | None:
        return getattr(state, "floored", None)


_forward(_ReleasedScheme, Scheme, "path_steps spot")


def _keep_released_names() -> None:
    """Let released dynamics go on calling the library's by the names that those had."""
    for new, old in (("scales", "spread"), ("at_maturities", "settled")):
        setattr(Dynamics, old, property(operator.attrgetter(new)))
    lumps = {
        "takes_complex_z": property(lambda self: self.offers(Dynamics.complex_log_laplace)),
        "is_lumpy": lambda self: self.mixture(np.ones(())).is_needed,
        "lumps": lambda self, time: self.mixture(time)[1:],
    }
    for name, member in lumps.items():
        setattr(Dynamics, name, member)


_keep_released_names()


@dataclass_transform(
    kw_only_default=True, frozen_default=True, field_specifiers=(parameters.parameter,)
)
def custom_model(cls: type[T]) -> type[T]:
    """Make a model of a class that has a characteristic function. Prefer subclassing `Model`.

    It gets all that a `Model` gets from `log_characteristic`. Its other methods stay its own.

    Args:
        cls: A class with each `parameter`, and a method `log_characteristic(self, u, time)`.

    Returns:
        The same class, as a frozen pytree that takes keywords.

    Examples:
        >>> @dh.custom_model
        ... class Black:
        ...     vol: float = dh.parameter(0.2, low=0.01, high=3)
        ...
        ...     def log_characteristic(self, u, time):
        ...         return -0.5 * (self.vol * u) ** 2 * time
        >>> round(float(dh.call_price(Black(vol=0.2), dh.Market(spot=100), 100, 1.0)), 6)
        7.965567
    """
    if issubclass(cls, Model):
        return cls
    if not callable(getattr(cls, "log_characteristic", None)):
        raise TypeError(f"{cls.__name__} needs a method log_characteristic(self, u, time)")
    if "dynamics" in vars(cls):
        raise TypeError(f"{cls.__name__} cannot use the name dynamics, which dhjax needs")
    declared = [name for name, x in vars(cls).items() if isinstance(x, dataclasses.Field)]
    cls.__annotations__ = dict.fromkeys(declared, float) | inspect.get_annotations(cls)
    made: Any = records.record(cls)
    ranges, fields = records.field_ranges(made), dataclasses.fields(made)
    if plain := [field.name for field in fields if field.name not in ranges]:
        raise TypeError(f"declare {cls.__name__}.{plain[0]} with dh.parameter(start, low, high)")
    if not ranges:
        raise TypeError(f"{cls.__name__} needs at least one dh.parameter")
    made.default_bounds = {name: (valid.low, valid.high) for name, valid in ranges.items()}
    made.default_holds, made.dynamics = {}, _custom_dynamics
    parameters.register(made, parameters.MODELS)
    return made


class _Custom(Model):
    inner: Any = records.nested()

    def log_characteristic(self, u: ArrayLike, time: ArrayLike) -> Array:
        return self.inner.log_characteristic(u, time)


def _custom(model: object) -> Model:
    return records.unchecked(_Custom, {"inner": model})


def _custom_dynamics(model: object) -> Dynamics:
    return DerivedDynamics(_custom(model))
