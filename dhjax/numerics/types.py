"""The names of types that many modules share."""

from typing import Any, TypeAlias

import numpy as np
from jax import Array

# A number, or an array of them that may be traced.
Real: TypeAlias = float | np.ndarray | Array
# Arrays nested in any containers that JAX knows, which Python's types cannot describe.
PyTree: TypeAlias = Any
# Numbers by the name of a parameter.
Values: TypeAlias = dict[str, Real]
