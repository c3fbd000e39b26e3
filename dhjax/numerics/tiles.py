"""Options of any number, laid out in tiles of one shape so that one program prices them all.

A tile is a small table with one period a row. A period with more strikes than a row holds runs on
into the next rows, which share its transform.
"""

from collections.abc import Callable
from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

ROWS, WIDTH = 16, 8
CELLS = ROWS * WIDTH


class Runs(NamedTuple):
    """The runs of rows in a tile. The rows after the last run are unused."""

    first: Array  # the row that begins each row's run
    strikes: Array  # of the run that a row begins, or 0
    filled: Array  # each row's own count of strikes

    @classmethod
    def of(cls, numbers: Array) -> Self:
        return cls(*numbers.astype(jnp.int32))

    @property
    def present(self) -> Array:
        return jnp.arange(WIDTH, dtype=jnp.int32)[None] < self.filled[:, None]

    def reduce(self, by_row: Array, combine: Callable[[Array, Array], Array]) -> Array:
        """Give each row its whole run's result. Zero must leave a value as it is."""
        zero = np.zeros((), by_row.dtype)
        shared = jnp.where(self.first[:, None] == self.first[None], by_row[None], zero)
        return lax.reduce(shared, zero, combine, [1])


class Tiling(NamedTuple):
    """Where options go. Spare cells repeat an option, which asks nothing more of the pricer."""

    slots: np.ndarray  # the option in each cell, by tile, row and column
    cells: np.ndarray  # the cell of each option, counted through all tiles
    runs: np.ndarray  # the fields of each tile's `Runs`


def tiling(periods: np.ndarray) -> Tiling:
    """Lay out options, given a number for each that is equal where their periods are."""
    order = np.argsort(periods, kind="stable")
    counts = np.unique(periods, return_counts=True)[1]
    starts, sizes, row = [], [], 0
    for count in counts.tolist():
        for done in range(0, count, CELLS):
            size = min(count - done, CELLS)
            rows = -(-size // WIDTH)
            # A run that is split costs one more transform, and a spare row next to nothing.
            if row % ROWS + rows > ROWS:
                row += -row % ROWS
            starts.append(row)
            sizes.append(size)
            row += rows
    tiles = -(-row // ROWS)
    first = np.repeat(starts, sizes)
    places = first * WIDTH + np.arange(len(order)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    slots = order[np.searchsorted(places, np.arange(tiles * CELLS), side="right") - 1]
    cells = np.empty_like(order)
    cells[order] = places
    runs = np.zeros((3, tiles * ROWS))
    runs[0] = np.arange(tiles * ROWS) % ROWS
    runs[0, places // WIDTH] = first % ROWS
    runs[1, starts] = sizes
    runs[2] = np.bincount(places // WIDTH, minlength=tiles * ROWS)
    return Tiling(
        slots.reshape(tiles, ROWS, WIDTH), cells, runs.reshape(3, -1, ROWS).swapaxes(0, 1)
    )
