"""A user's own model, from its characteristic function, its bounds and a start."""

import dataclasses
import inspect
import math
from typing import Any, NamedTuple, TypeVar, dataclass_transform

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from dhjax.models.capabilities import Spread
from dhjax.models.search import Limits, Start, SurfaceFeatures, Values
from dhjax.numerics.complex import Complex
from dhjax.numerics.ranges import Range
from dhjax.numerics.records import field_ranges, field_values, record, unchecked, within

T = TypeVar("T")

# Frequencies, per standard deviation, at which to look for the end of the transform.
_PROBES = np.geomspace(2.0, 2e4, 48)[None]
# About the folds by which the pricer wants a transform to have fallen.
_FOLDS = 18.0


def parameter(start: float, low: float = -math.inf, high: float = math.inf) -> Any:
    """Declare a parameter of a `custom_model`: its default, where a fit starts, and its bounds."""
    valid = Range(float(low), float(high))
    return within(valid, default=valid.check_one("start", start))


@dataclass_transform(kw_only_default=True, frozen_default=True, field_specifiers=(parameter,))
def custom_model(cls: type[T]) -> type[T]:
    """Make a class a model that is priced, calibrated, batched and differentiated like Heston.

    It declares each `parameter`, and a method `log_characteristic(self, u, time)` that returns
    `ln E exp(iu ln(S_time / S_0))` in `jax.numpy`, elementwise, for `-1 <= Im u <= 0`. Any branch
    of the logarithm will do, and any drift: it is replaced by the one that gives the forward.

    >>> @dh.custom_model
    ... class Black:
    ...     vol: float = dh.parameter(0.2, low=0.01, high=3)
    ...
    ...     def log_characteristic(self, u, time):
    ...         return -0.5 * (self.vol * u) ** 2 * time
    >>> round(float(dh.call_price(Black(vol=0.2), dh.Market(spot=100), 100, 1.0)), 6)
    7.965567
    """
    if not callable(getattr(cls, "log_characteristic", None)):
        raise TypeError(f"{cls.__name__} needs a method log_characteristic(self, u, time)")
    declared = [name for name, x in vars(cls).items() if isinstance(x, dataclasses.Field)]
    cls.__annotations__ = dict.fromkeys(declared, float) | inspect.get_annotations(cls)
    made: Any = record(cls)
    ranges, fields = field_ranges(made), dataclasses.fields(made)
    if plain := [field.name for field in fields if field.name not in ranges]:
        raise TypeError(f"declare {cls.__name__}.{plain[0]} with dh.parameter(start, low, high)")
    if not ranges:
        raise TypeError(f"{cls.__name__} needs at least one dh.parameter")
    made.default_bounds = {name: (valid.low, valid.high) for name, valid in ranges.items()}
    made.default_holds = {}
    for name, method in vars(_Methods).items():
        if not name.startswith("_"):
            if name in vars(cls):
                raise TypeError(f"{cls.__name__} cannot use the name {name}, which dhjax needs")
            setattr(made, name, method)
    return made


class _Methods:
    """`Model` and `Calibratable`, with the parameters as coordinates."""

    def dynamics(self) -> "_Transform":
        return _Transform(self)

    @classmethod
    def starts(cls: Any, features: SurfaceFeatures, limits: Limits) -> list[Start]:
        return [Start(field_values(cls()))]

    @classmethod
    def coordinate_sizes(cls: Any, features: SurfaceFeatures) -> Values:
        spans = {name: min(high - low, 4.0) for name, (low, high) in cls.default_bounds.items()}
        start = field_values(cls())
        return {name: abs(start[name]) or span / 4 or 1.0 for name, span in spans.items()}

    @classmethod
    def coordinate_limits(cls, limits: Limits) -> Limits:
        return limits

    @classmethod
    def from_coordinates(cls, coordinates: Values, limits: Limits) -> Any:
        return unchecked(cls, coordinates)

    def coordinates(self, limits: Limits) -> Values:
        return field_values(self)


class _Transform(NamedTuple):
    """The `CharacteristicFunction` of a custom model."""

    model: Any

    @property
    def most_blocks(self) -> int:
        """A fit may refine further than usual: with no diffusion, a transform falls slowly."""
        return 2**14

    def log_characteristic(self, v: Array, time: Array, precise: Array) -> tuple[Complex, Array]:
        with jax.numpy_dtype_promotion("standard"), jax.numpy_rank_promotion("allow"):
            exponent, growth = (
                self._at(v - 0.5j, time),
                self._at(jnp.full_like(time, -1j, complex), time),
            )
            # A formula can be 0 / 0 at u = -i and still right. A forward that is not real is none.
            drift = jnp.where(jnp.isfinite(growth), growth.real, 0.0)
            drift = jnp.where(jnp.abs(jnp.sin(growth.imag / 2)) > 1e-6, jnp.nan, drift)
            exponent = exponent - (0.5 + 1j * v) * drift
        # The logarithm of a transform that has underflowed is infinite.
        gone = exponent.real < -600
        parts = jnp.where(gone, -600.0, exponent.real), jnp.where(gone, 0.0, exponent.imag)
        return Complex(*parts), jnp.zeros(())

    def spread(self, time: Array) -> Spread:
        def log_modulus(v: Any) -> Array:
            return self.log_characteristic(v, time, jnp.asarray(True))[0].real

        # Black's variance with the same transform at zero. No true one is above 1 there.
        variance = -8 * log_modulus(jnp.zeros_like(time))
        variance = jnp.where(variance < -1e-12, jnp.nan, variance)
        v = _PROBES / jnp.sqrt(variance)
        # The last place where it still counts: with jumps, a transform can fall and rise again.
        reach = jnp.max(jnp.where(log_modulus(v) > jnp.log(v) - 25, v, 0.0), axis=1, keepdims=True)
        # A formula not written for it loses its digits against 1.
        return Spread(variance, reach / _FOLDS, 1 + 1 / jnp.sqrt(variance))

    def _at(self, u: Array, time: Array) -> Array:
        value = self.model.log_characteristic(u, jnp.broadcast_to(time, u.shape))
        if jnp.shape(value) != u.shape:
            raise ValueError(
                f"{type(self.model).__name__}.log_characteristic must work elementwise, but gave "
                f"shape {jnp.shape(value)} for u of shape {u.shape}"
            )
        return jnp.asarray(value, complex)
