"""What a method of fitting is given, and what it must return."""

from types import ModuleType
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import jax.numpy as jnp
import numpy as np
from jax import Array

from dhjax.numerics.ranges import is_traced
from dhjax.numerics.records import Record
from dhjax.numerics.types import Real

if TYPE_CHECKING:
    import pandas

Table: TypeAlias = np.ndarray | Array

# Surfaces are compiled for this many expiries, or for 4, 16, ... times as many.
_FEWEST_EXPIRIES = 16


class Variance(NamedTuple):
    """Total implied variance `w` at `k = ln(K / F)` and a time, with its derivatives."""

    total: Table
    slope: Table  # in k
    curvature: Table  # in k, twice
    rate: Table  # in time; at an expiry, that of the period which ends there


def durrleman(k: Table, total: Table, slope: Table, curvature: Table) -> Table:
    """Return the density over Black's at the same vol. Below 0 it is a butterfly arbitrage."""
    return (1 - k * slope / (2 * total)) ** 2 - slope**2 * (1 / total + 0.25) / 4 + curvature / 2


class Smiles(Record):
    """A surface's total variance, as a record of arrays with padded shapes."""

    holds_vectors = True

    def variance(self, k: Table, t: Table, xp: ModuleType) -> Variance:
        """Evaluate at any `k` and `t > 0`, which have one rank and broadcast.

        `xp` is `jax.numpy`, or `numpy` if these and the fields are NumPy's arrays.
        """
        raise NotImplementedError

    def parameters(self) -> "pandas.DataFrame":
        """Return the few numbers that describe each expiry's smile, if there are such."""
        raise ValueError("only a surface fitted with method='svi' has parameters")


class Targets(NamedTuple):
    """The quotes as a fit sees them. `k`, `vol` and `weight` may be traced."""

    maturity: np.ndarray
    k: Table
    vol: Table
    weight: Table  # with a mean of 1 among those above 0
    spread: np.ndarray  # the ask less the bid, or NaN


class FittedSmiles(NamedTuple):
    """A method's result."""

    smiles: Smiles
    left_out: Table  # true for each quote that had a weight and was given up


def namespace(*values: object) -> ModuleType:
    """Return NumPy, which compiles nothing, unless a value is traced."""
    return jnp if is_traced(values) else np


def padded_expiry_count(count: int) -> int:
    """Return the length to which this many expiries are padded."""
    length = _FEWEST_EXPIRIES
    while length < count:
        length *= 4
    return length


def padded_rows(rows: np.ndarray, length: int) -> np.ndarray:
    """Repeat the last row, or entry, until there are `length`."""
    return rows[np.minimum(np.arange(length), len(rows) - 1)]


class Period(NamedTuple):
    """Where times lie among the expiries. One after the last is at the end of the last period."""

    row: Table  # of the expiry that ends the period
    length: Table
    share: Table  # of the period that has passed
    overrun: Table  # the years since the last expiry, or 0


def period_at(ends: Table, t: Table, xp: ModuleType) -> Period:
    """Place times among padded expiries. An expiry, to rounding, is in the period that it ends."""
    starts, limits = xp.concatenate([0 * ends[:1], ends[:-1]]), ends * (1 + 1e-12)
    until = xp.where(t > limits[-1], ends[-1], t)
    row = xp.sum(until[..., None] > limits[:-1].reshape((1,) * t.ndim + (-1,)), -1)
    length = ends[row] - starts[row]
    return Period(row, length, (until - starts[row]) / length, t - until)


def require_shapes(**given: tuple[Real, tuple[int, ...]]) -> None:
    """Refuse fields that do not have the shapes beside them, as those of a damaged file may not."""
    for name, (value, shape) in given.items():
        if (found := np.shape(value)) != shape:
            raise ValueError(f"{name} must have shape {shape}, got {found}")


def require_padded_times(name: str, times: Table) -> None:
    require_shapes(**{name: (times, (padded_expiry_count(np.size(times)),))})
    if not is_traced(times) and np.any(np.diff(np.asarray(times)) < 0):
        raise ValueError(f"{name} must not fall, got {np.asarray(times).tolist()}")
