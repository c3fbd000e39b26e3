"""A surface of any size as a stack of tiles, whose count is data."""

import functools
from collections.abc import Callable
from typing import NamedTuple, Self, TypeVar

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from dhjax.calibration.grid import Column, QuoteTable, layout_of
from dhjax.calibration.summary import Summary, summary_of
from dhjax.market.quotes import Quotes
from dhjax.numerics.tiles import CELLS, ROWS, Runs, tiling
from dhjax.numerics.types import Real

T = TypeVar("T")

_ROOM = 64
_FIELDS = len(QuoteTable._fields) - 1
_HEAD = (1 + len(Runs._fields)) * ROWS
NUMBERS = _HEAD + _FIELDS * CELLS


class Tiles(NamedTuple):
    """Each row of `numbers` holds a tile's maturities, its `Runs` and its quotes."""

    numbers: Column
    used: Real  # how many of the rows
    summary: Summary

    @classmethod
    def of(cls, quotes: Quotes) -> tuple[Self, np.ndarray]:
        """Return the tiles of concrete quotes, and the cell of each quote."""
        slots, cells, head, present = _layout(quotes.maturity.tobytes())
        columns = np.array([quotes.strike, quotes.forward, quotes.implied_vol, quotes.weight])
        strike, forward, vol, weight = columns[:, slots]
        numbers = np.concatenate([head, strike, forward, vol, weight * present, present], axis=1)
        with np.errstate(all="ignore"):
            summary = summary_of(layout_of(quotes).fill(quotes), np)
        return cls(numbers, float(len(slots)), summary), cells

    @property
    def weight(self) -> Array:
        return self._field(-2)

    @property
    def present(self) -> Array:
        return self._field(-1)

    def at(self, number: Array | int) -> tuple[QuoteTable, Runs]:
        row = lax.dynamic_index_in_dim(self.numbers, number, keepdims=False)
        grid = QuoteTable(row[:ROWS, None], *row[_HEAD:].reshape(_FIELDS, CELLS))
        return grid, Runs.of(row[ROWS:_HEAD].reshape(-1, ROWS))

    def fold(self, add: Callable[[Array, QuoteTable, Runs, T], T], start: T) -> T:
        """Pass a value through `add(first cell, grid, runs, value)` for each tile in use."""

        def add_tile(number: Array, value: T) -> T:
            grid, runs = self.at(number)
            return add(number * CELLS, grid, runs, value)

        return lax.fori_loop(0, jnp.asarray(self.used, int), add_tile, start)

    def _field(self, place: int) -> Array:
        mask = np.arange(float(len(self.numbers)))[:, None] < self.used
        start = self.numbers.shape[1] + place * CELLS
        return jnp.where(mask, self.numbers[:, start : start + CELLS], 0.0).ravel()


def room_for(count: int) -> int:
    """Return how many tiles a program holds. Each has four times the room of the last."""
    return _ROOM if count <= _ROOM else 4 * room_for(-(-count // 4))


@functools.lru_cache(256)
def _layout(maturities: bytes) -> tuple[np.ndarray, ...]:
    maturity = np.frombuffer(maturities)
    slots, cells, runs = tiling(maturity)
    present = np.zeros((len(slots), CELLS))
    present.flat[cells] = 1.0
    head = np.hstack([maturity[slots[:, :, 0]], runs.reshape(len(slots), -1)])
    return slots.reshape(-1, CELLS), cells, head, present
