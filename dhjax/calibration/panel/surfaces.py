"""A panel's surfaces as one stack of tiles, and the three programs that read them.

A point has a row a date, in the coordinates of the model's `SearchSpace`.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from dhjax.calibration.loss import Loss
from dhjax.calibration.panel.rows import map_rows
from dhjax.calibration.solve import Task, on_its_bounds, searches_of, sides_of
from dhjax.calibration.spaces.lookup import parameters_of
from dhjax.calibration.summary import Summary
from dhjax.calibration.tiled import NUMBERS, Tiles
from dhjax.market.quotes import Quotes
from dhjax.models.base import Model
from dhjax.models.offers import derived_values, dynamics_of
from dhjax.numerics.tiles import CELLS
from dhjax.numerics.types import PyTree, Values

_Date = tuple[Task, Summary]


class Starts(NamedTuple):
    """Each date's own `Searches`, and the typical size of each coordinate."""

    start: np.ndarray
    pinned: np.ndarray
    wanted: np.ndarray
    resumes: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    sizes: np.ndarray


class Priced(NamedTuple):
    """The tiles at a point. Rows are `[J r]'`, of weighted residuals `r` with Jacobian `J`."""

    rows: np.ndarray
    penalties: np.ndarray  # the rows of a tile's share of them
    errors: np.ndarray
    resolved: np.ndarray


class Models(NamedTuple):
    """Each date's model at a point."""

    model: Model
    feller_ratio: np.ndarray
    sides: dict[str, np.ndarray]
    slopes: dict[str, np.ndarray]  # of each parameter and derived value, in the coordinates


class Surfaces:
    """The dates that are fitted. `date`, `cells` and `weight` have an entry for every quote."""

    def __init__(
        self, quotes: list[Quotes], tiled: list[tuple[Tiles, np.ndarray]], tasks: Task
    ) -> None:
        self.quotes, self.evaluations = quotes, 0
        counts, places = np.array([len(x.numbers) for x, _ in tiled]), np.arange(len(quotes))
        self._first_tiles, self._tile_dates = np.cumsum(counts) - counts, np.repeat(places, counts)
        self._numbers = np.concatenate([x.numbers for x, _ in tiled])
        self.date = np.repeat(places, [len(x) for x in quotes])
        cells = np.concatenate([x for _, x in tiled]) + CELLS * self._first_tiles[self.date]
        self.cells = np.divmod(cells, CELLS)
        summary = jax.tree.map(lambda *each: np.array(each), *(x.summary for x, _ in tiled))
        whole = summary.weight.sum()
        self.weight = np.concatenate([x.weight for x in quotes]) / whole
        self._summary = summary._replace(weight=np.full(len(quotes), whole))
        self.use(tasks)

    def use(self, tasks: Task) -> None:
        """Take the settings of each date."""
        self._dates = tasks, self._summary
        self._tiles = jax.tree.map(lambda x: x[self._tile_dates], self._dates)

    def starts(self) -> Starts:
        return Starts(*map_rows(_starts, self._dates))

    def priced(self, x: np.ndarray) -> Priced:
        """The rows are NaN for a tile that cannot be priced."""
        self.evaluations += 1
        return Priced(*map_rows(_priced, (self._tiles, self._numbers, x[self._tile_dates])))

    def models(self, x: np.ndarray) -> Models:
        return Models(*map_rows(_models, (self._dates, x)))

    def by_date(self, by_tile: np.ndarray) -> np.ndarray:
        """Add up each date's tiles."""
        return np.add.reduceat(by_tile, self._first_tiles)

    def products(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """Return each date's inner products of two sets of rows."""
        return self.by_date(left @ right.mT)


def _loss(date: _Date, numbers: Array | np.ndarray) -> Loss:
    task, summary = date
    return Loss(task.problem._replace(grid=Tiles(numbers[None], 1.0, summary)))


def _starts(date: _Date, _: Array) -> tuple[PyTree, ...]:
    loss = _loss(date, np.zeros(NUMBERS))
    start, pinned, wanted, resumes, lower, upper = searches_of(loss, date[0])
    box = lower * loss.unit, upper * loss.unit
    return start * loss.unit[None], pinned, wanted, jnp.array(resumes), *box, loss.sizes


def _priced(tile: tuple[_Date, Array, Array], live: Array) -> tuple[Array, ...]:
    date, numbers, x = tile
    loss = _loss(date, numbers)
    rows, penalties, gaps = loss.of_first_tile(x / loss.unit, live)
    scale = jnp.append(1 / loss.unit, 1.0)[:, None]
    return rows * scale, penalties * scale, gaps.vol, gaps.resolved


def _models(row: tuple[_Date, Array], _: Array) -> tuple[PyTree, ...]:
    date, x = row
    loss = _loss(date, np.zeros(NUMBERS))
    sides = sides_of(loss, x / loss.unit)
    named: Values = dict(zip(loss.names, jnp.unstack(sides), strict=True))

    def values(x: Array) -> tuple[Values, Model]:
        model = on_its_bounds(loss, x / loss.unit, named)
        return parameters_of(model) | derived_values(model), model

    slopes, model = jax.jacfwd(values, has_aux=True)(x)
    return model, jnp.asarray(dynamics_of(model).feller_ratio(), float), named, slopes
