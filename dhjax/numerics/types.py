"""The names of types that many modules share."""

from typing import Any, Protocol, TypeAlias

import numpy as np
from jax import Array
from numpy.typing import ArrayLike

# A number, or an array of them that may be traced.
Real: TypeAlias = float | np.ndarray | Array
# Arrays nested in any containers that JAX knows, which Python's types cannot describe.
PyTree: TypeAlias = Any
# Two arrays, such as a value and its tangent.
ArrayPair: TypeAlias = tuple[Array, Array]
# Numbers by the name of a parameter.
Values: TypeAlias = dict[str, Real]


class Vector(Protocol):
    """A record's field that is given as a number, a list or an array, and read as a flat array."""

    def __get__(self, instance: object, owner: type | None = None) -> np.ndarray: ...
    def __set__(self, instance: object, value: ArrayLike) -> None: ...
