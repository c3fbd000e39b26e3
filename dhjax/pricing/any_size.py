"""One compiled program for any number of options, when they are priced from plain Python."""

import functools
import math
from collections.abc import Callable, Hashable
from typing import Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.tree_util import PyTreeDef

from dhjax.core.host import from_host, spare_vectors
from dhjax.market.curves import CURVE_TYPES, Market, padded_dividends, padded_market
from dhjax.models.base import Model
from dhjax.models.released import as_model
from dhjax.numerics.dispatch import Compiled, Program, eager_device
from dhjax.numerics.packing import Layout, is_free, pack, packed_size, split, unpack
from dhjax.numerics.records import unchecked
from dhjax.numerics.tiles import CELLS, ROWS, WIDTH, Runs, tiling
from dhjax.numerics.types import PyTree, Real

R = TypeVar("R")
# Tiles in one run of the program.
_ROOM = 32
# A single table has this many rows, or 8, 64, ... times as many.
_FEWEST_ROWS = 64
# The layout of a call is remembered if its arguments hold fewer numbers than this.
_MOST_REMEMBERED = 20_000
# These come before the arguments, so that a count is gathered from its own place.
_WHOLE_NUMBERS = np.arange(CELLS + 1.0)
# The types of a market's fields that all options share.
_SHARED = frozenset({float, *CURVE_TYPES})
_Shapes = tuple[tuple[int, ...], ...]


class OptionBatch(NamedTuple):
    """Options to price. `periods` and `terms` broadcast, and equal `periods` share a transform."""

    model: Model
    market: Market
    tolerance: Real
    periods: tuple[Real, ...]  # any start, and then the maturity
    terms: tuple[Real, ...]  # the strike, and then any others
    runs: Runs | None = None  # if the options are one tile of a larger call


class _Form(NamedTuple):
    """All that a program depends on."""

    function: Callable[..., PyTree]
    settings: tuple[tuple[str, Hashable], ...]
    tree: PyTreeDef  # of what all options share
    layout: Layout
    periods: int
    terms: int
    varying: tuple[str, ...]  # the market's fields that are among the terms


class _Packing(NamedTuple):
    """How to gather each run's input from the arguments laid end to end, and then the results."""

    inputs: list[np.ndarray]
    size: int
    cells: np.ndarray


class AnySize(Generic[R]):
    """`function(options, **settings)`, compiled for an `OptionBatch` of any size.

    Each leaf of the result starts with the options' common shape.
    """

    def __init__(self, function: Callable[..., R]) -> None:
        self._function, self._for_shape = function, Compiled(function)

    def __call__(self, options: OptionBatch, **settings: Hashable) -> R:
        device, found = eager_device(options), None
        model = as_model(options.model).innermost()
        if device and model.has_leverage:
            found = self._in_one_table(options, settings)
        # A model that solves an equation would do so for every row of a tile.
        elif device and device.platform == "cpu" and not model.solves_for_calls:
            found = self._in_tiles(options, tuple(settings.items()))
        if device is None or found is None:
            options = options._replace(market=padded_dividends(options.market))
            return self._for_shape(options, **settings)
        if type(found) is np.ndarray:
            return from_host(found, device)  # type: ignore[return-value]
        return jax.tree.map(lambda x: from_host(np.asarray(x), device), found)

    def _in_one_table(self, batch: OptionBatch, settings: dict[str, Hashable]) -> PyTree:
        """Put the tiles end to end, since one solve prices them all. None is as for `_in_tiles`."""
        try:
            first, *terms = np.broadcast_arrays(*batch.periods, *batch.terms)
        except ValueError:
            return None
        if not first.size or len(batch.periods) > 1:
            return None
        slots, cells, _ = tiling(first.ravel())
        slots, rows = slots.reshape(-1, WIDTH), _FEWEST_ROWS
        while rows < len(slots):
            rows *= 8
        slots = np.pad(slots, ((0, rows - len(slots)), (0, 0)), mode="edge")
        table = batch._replace(
            market=padded_market(batch.market),
            periods=(first.ravel()[slots[:, :1]],),
            terms=tuple(x.ravel()[slots].astype(float) for x in terms),
        )
        found = self._for_shape.plain(table, **settings)
        row, column = np.divmod(cells.reshape(first.shape), WIDTH)
        return jax.tree.map(lambda x: np.asarray(x)[row, column], found)

    def _in_tiles(self, batch: OptionBatch, settings: tuple[tuple[str, Hashable], ...]) -> PyTree:
        """Return None for what tiles cannot serve: no options, bad shapes, or placed arrays."""
        model, market, tolerance, periods, terms, _ = batch
        market = padded_market(market)
        fields = vars(market)
        varying = tuple([name for name, x in fields.items() if type(x) not in _SHARED])
        if varying:
            terms = (*terms, *(fields[name] for name in varying))
            market = unchecked(Market, fields | dict.fromkeys(varying, 0.0))
        shared, tree = jax.tree_util.tree_flatten((model, market, tolerance))
        options = [*periods, *terms]
        if (packed := pack(shared)) is None or not all(map(is_free, options)):
            return None
        layout, head = packed
        shapes = tuple([() if type(x) is float else np.shape(x) for x in options])
        source = np.concatenate([_WHOLE_NUMBERS, *options], None, dtype=float)
        end = len(_WHOLE_NUMBERS) + sum(map(math.prod, shapes[: len(periods)]))
        plan = _remembered_packing if len(source) < _MOST_REMEMBERED else _packing
        packing = plan(shapes, len(periods), source[len(_WHOLE_NUMBERS) : end].tobytes())
        if packing is None:
            return None

        counts = len(periods), len(terms)
        form = _Form(self._function, settings, tree, layout, *counts, varying)
        spare, results = spare_vectors(len(head) + packing.size), []
        vector = spare.take()
        vector[: len(head)] = head
        for places in packing.inputs:
            source.take(places, out=vector[len(head) : len(head) + len(places)], mode="clip")
            results.append(_run.on_host(form, vector))
        spare.append(vector)
        if len(results) == 1 and type(results[0]) is np.ndarray:
            return results[0][packing.cells]
        return jax.tree.map(lambda *parts: np.concatenate(parts)[packing.cells], *results)


def _packing(shapes: _Shapes, periods: int, times: bytes) -> _Packing | None:
    try:
        shape = np.broadcast_shapes(*shapes)
    except ValueError:
        return None
    if not math.prod(shape):
        return None
    starts = len(_WHOLE_NUMBERS) + np.cumsum([0, *map(math.prod, shapes)])
    places = [
        np.broadcast_to(np.arange(start, end).reshape(own), shape).ravel()
        for own, start, end in zip(shapes, starts[:-1], starts[1:], strict=True)
    ]
    first, *rest = (np.frombuffer(times)[x - starts[0]] for x in places[:periods])
    slots, cells, runs = tiling(first + 1j * rest[0] if rest else first)
    columns = [runs.astype(int), *(x[slots[:, :, 0]] for x in places[:periods])]
    columns += [x[slots] for x in places[periods:]]
    tiles = np.hstack([x.reshape(len(slots), -1) for x in columns])
    inputs = [np.append(len(x), x) for x in np.split(tiles, range(_ROOM, len(tiles), _ROOM))]
    return _Packing(inputs, 1 + _ROOM * tiles.shape[1], cells.reshape(shape))


_remembered_packing = functools.lru_cache(64)(_packing)


@Program
def _run(form: _Form, vector: Array) -> PyTree:
    head = packed_size(form.tree, form.layout)
    model, market, tolerance = unpack(form.tree, form.layout, vector[:head])
    count, tiles = vector[head], vector[head + 1 :].reshape(_ROOM, -1)
    shapes = (len(Runs._fields), ROWS), *[(ROWS, 1)] * form.periods, *[(ROWS, WIDTH)] * form.terms

    @jax.jit
    def price(number: Array) -> PyTree:
        tile = lax.dynamic_index_in_dim(tiles, number, keepdims=False)
        runs, *arrays = split(tile, [(shape, float) for shape in shapes])
        own = len(arrays) - len(form.varying)
        moved = unchecked(Market, vars(market) | dict(zip(form.varying, arrays[own:], strict=True)))
        periods, terms = tuple(arrays[: form.periods]), tuple(arrays[form.periods : own])
        options = OptionBatch(model, moved, tolerance, periods, terms, Runs.of(runs))
        found = form.function(options, **dict(form.settings))
        return jax.tree.map(lambda x: x.reshape(CELLS, *x.shape[2:]), found)

    def add_tile(number: Array, results: PyTree) -> PyTree:
        def put(whole: Array, part: Array) -> Array:
            return lax.dynamic_update_slice_in_dim(whole, part, number * CELLS, 0)

        return jax.tree.map(put, results, price(number))

    first = jnp.int32(0)
    empty = jax.tree.map(
        lambda x: jnp.zeros((_ROOM * CELLS, *x.shape[1:])), price.eval_shape(first)
    )
    return lax.fori_loop(first, count.astype(jnp.int32), add_tile, empty)
