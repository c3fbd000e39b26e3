"""Valid ranges: an error for a concrete value outside one, a mask for a traced value."""

import math
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from dhjax.numerics.types import Real

_FLOAT = np.dtype(float)


def is_traced(*values: object) -> bool:
    """Say whether any leaf has no concrete value yet."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(values))


def concrete(value: Real) -> np.ndarray | None:
    """Return a number's value if it is known, as it is under `grad` but not `jit` or `vmap`."""
    if is_traced(value):
        value = jax.lax.stop_gradient(value)
    return None if is_traced(value) else np.asarray(value)


@dataclass(frozen=True)
class Range:
    """The finite numbers from `low` to `high`, without `low` itself if `strict`."""

    low: float = -math.inf
    high: float = math.inf
    strict: bool = False

    def __str__(self) -> str:
        opening = "(" if self.strict or self.low == -math.inf else "["
        return f"{opening}{self.low:g}, {self.high:g}{')' if self.high == math.inf else ']'}"

    def contains(self, value: Real) -> bool | np.ndarray | Array:
        """Test elementwise; NaN is outside every range."""
        above = value > self.low if self.strict else value >= self.low
        return above & (value <= self.high) & (abs(value) < math.inf)  # type: ignore[operator]

    def check(self, name: str, value: object) -> Real:
        """Return `value` as a float or a float array, or raise if it is concrete and invalid."""
        # The usual inputs are checked first and cheaply: this is a tenth of a surface's time.
        if type(value) is float and self.low < value < self.high:
            return value
        if type(value) is np.ndarray and value.dtype == _FLOAT and value.ndim and value.size:
            lowest, highest = value.item(value.argmin()), value.item(value.argmax())
            if self.low < lowest and highest < self.high:
                return value
        if is_traced(value):
            return jnp.asarray(value, float)
        array = _as_floats(name, value)
        if not np.all(inside := self.contains(array)):
            index = tuple(np.argwhere(np.logical_not(inside))[0].tolist())
            place = str(list(index)) if index else ""
            raise ValueError(f"{name}{place} must be in {self}, got {float(array[index])!r}")
        if array.ndim == 0:
            return float(array)
        return value if isinstance(value, Array) and value.dtype == float else array

    def check_one(self, name: str, value: object) -> float:
        """Like `check`, and refuse an array. A traced number stays traced."""
        number = self.check(name, value)
        if np.ndim(number):
            raise ValueError(f"{name} must be one number, got shape {np.shape(number)}")
        return number  # type: ignore[return-value]

    def sanitise(self, value: Real) -> tuple[Array, Array]:
        """Return `value` with invalid elements replaced by a harmless one, and the valid mask."""
        valid = self.contains(value)
        return jnp.where(valid, value, min(max(0.5, self.low), self.high)), jnp.asarray(valid)

    screen = sanitise  # its name in release 0.1.0


def _as_floats(name: str, value: object) -> np.ndarray:
    try:
        array = np.asarray(value)
        # NumPy would also turn None, text and dates into floats.
        if array.dtype.kind in "fiu" or (array.dtype.kind == "O" and value is not None):
            return array.astype(float, copy=False)
    except (TypeError, ValueError):
        pass
    raise ValueError(f"{name} must be a real number or an array of them, got {value!r}")


def common_shape(**values: ArrayLike) -> tuple[int, ...]:
    """Return the shape that the named values broadcast to, or raise an error that lists theirs."""
    shapes = {name: np.shape(value) for name, value in values.items()}
    try:
        return np.broadcast_shapes(*shapes.values())
    except ValueError:
        listed = ", ".join(f"{name} {shape}" for name, shape in shapes.items() if shape)
        raise ValueError(f"these shapes do not broadcast together: {listed}") from None


FINITE = Range()
POSITIVE = Range(0.0, strict=True)
NON_NEGATIVE = Range(0.0)
CORRELATION = Range(-1.0, 1.0)
