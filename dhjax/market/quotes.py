"""Implied volatility quotes, grouped by expiry."""

import functools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from dhjax.numerics.ranges import NON_NEGATIVE, POSITIVE, common_shape, is_traced
from dhjax.numerics.records import Real, field_values, record, within


class Expiries(NamedTuple):
    """A table with one row for each expiry, so that its quotes share one transform."""

    maturity: np.ndarray  # a column, ascending
    slots: np.ndarray  # the quote in each cell; a short row repeats its last quote
    cells: np.ndarray  # each quote's place in the flattened table


@record
class Quotes:
    """Black volatilities as flat arrays, an entry a quote, in any order. Scalars are repeated.

    `maturity` is in years and `implied_vol` a decimal. The forward and the discount factor are
    taken as given, so delivery need not be expiry. Every field but `maturity` may be traced.

    >>> quotes = dh.Quotes(maturity=[1, 1, 2], strike=[90, 110, 100], implied_vol=0.2, forward=100)
    >>> len(quotes)
    3
    """

    maturity: Real = within(POSITIVE, is_static=True)
    strike: Real = within(POSITIVE)
    implied_vol: Real = within(POSITIVE)
    forward: Real = within(POSITIVE)
    discount: Real = within(POSITIVE, default=1.0)
    weight: Real = within(NON_NEGATIVE, default=1.0)

    def __post_init__(self) -> None:
        if is_traced(self.maturity):
            raise ValueError("maturity must be concrete, since quotes are grouped by it")
        values = field_values(self)
        shape = common_shape(**values) or (1,)
        if len(shape) != 1 or not shape[0]:
            raise ValueError(f"quotes must be flat arrays and not empty, got shape {shape}")
        for name, value in values.items():
            vars(self)[name] = (jnp if is_traced(value) else np).broadcast_to(value, shape)

    def __len__(self) -> int:
        return len(self.maturity)

    def __repr__(self) -> str:
        times = self.expiries.maturity[:, 0]
        span = f"{times[0]:.4g} to {times[-1]:.4g} years"
        return f"<Quotes: {len(self)} at {len(times)} expiries, {span}>"

    @functools.cached_property
    def expiries(self) -> Expiries:
        """The quotes grouped by expiry."""
        times, counts = np.unique(self.maturity, return_counts=True)
        order, firsts = np.argsort(self.maturity, kind="stable"), np.cumsum(counts) - counts
        columns = np.arange(counts.max())
        cells = np.empty_like(order)
        cells[order] = np.flatnonzero(columns < counts[:, None])
        slots = order[firsts[:, None] + np.minimum(columns, counts[:, None] - 1)]
        return Expiries(times[:, None], slots, cells)
