"""One compiled program for any number of options, when they are priced from plain Python."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from dhjax.market.curves import Market, ZeroCurve, padded_market
from dhjax.models.capabilities import Model
from dhjax.numerics.dispatch import Compiled, Program, is_eager_on_cpu
from dhjax.numerics.records import unchecked
from dhjax.numerics.tiles import CELLS, ROWS, WIDTH, Runs, tiling

# Tiles in one run of the program.
_ROOM = 32
# The layout of a call is remembered if no argument is longer than this.
_MOST_REMEMBERED = 20_000
_Shapes = tuple[tuple[int, ...], ...]


class _Form(NamedTuple):
    """All that a program depends on."""

    function: Callable[..., Any]
    settings: tuple[tuple[str, Any], ...]
    tree: Any  # of what all options share
    shapes: _Shapes
    periods: int
    terms: int
    varying: tuple[str, ...]  # the market's fields that are among the terms


class _Packing(NamedTuple):
    """How to gather each run's input from the arguments laid end to end, and then the results."""

    constants: np.ndarray
    inputs: list[np.ndarray]
    size: int
    cells: np.ndarray


class AnySize:
    """`function(model, market, tolerance, periods, terms, runs, **settings)`, compiled.

    `periods` and `terms` are tuples of arrays that broadcast, and options with equal `periods`
    share a transform. Each leaf of the result starts with their common shape.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function, self._for_shape = function, Compiled(function)

    def __call__(
        self,
        model: Model,
        market: Market,
        tolerance: Any,
        periods: tuple[Any, ...],
        terms: tuple[Any, ...],
        **settings: Any,
    ) -> Any:
        found = None
        # A model that solves an equation would do so for every row of a tile.
        if is_eager_on_cpu() and not hasattr(model, "solves_for_calls"):
            found = self._in_tiles(model, market, tolerance, periods, terms, settings)
        if found is None:
            return self._for_shape(model, market, tolerance, periods, terms, None, **settings)
        return found

    def _in_tiles(
        self, model: Model, market: Market, tolerance: Any, periods: Any, terms: Any, settings: Any
    ) -> Any:
        """Return None for what tiles cannot serve: no options, bad shapes, or placed arrays."""
        market = padded_market(market)
        fields = vars(market)
        varying = tuple([name for name, x in fields.items() if type(x) not in (float, ZeroCurve)])
        if varying:
            terms = (*terms, *(fields[name] for name in varying))
            market = unchecked(Market, fields | dict.fromkeys(varying, 0.0))
        leaves, tree = jax.tree.flatten((model, market, tolerance))
        count = len(leaves)
        leaves += (*periods, *terms)
        shapes = []
        for place, leaf in enumerate(leaves):
            if type(leaf) is float:
                shapes.append(())
                continue
            if type(leaf) is not np.ndarray:
                if isinstance(leaf, jax.core.Tracer) or getattr(leaf, "committed", False):
                    return None
                leaves[place] = leaf = np.asarray(leaf)
            shapes.append(leaf.shape)
        times = np.concatenate(leaves[count : count + len(periods)], None, dtype=float)
        is_small = max(map(math.prod, shapes[count:])) < _MOST_REMEMBERED
        pack = _remembered_packing if is_small else _packing
        packing = pack(tuple(shapes), count, len(periods), times.tobytes())
        if packing is None:
            return None

        form = _Form(
            *(self._function, tuple(settings.items()), tree, tuple(shapes[:count])),
            *(len(periods), len(terms), varying),
        )
        source = np.concatenate([*leaves, packing.constants], None, dtype=float)
        results = []
        for places in packing.inputs:
            vector = np.empty(packing.size)
            source.take(places, out=vector[: len(places)], mode="clip")
            results.append(_run(form, vector))

        def gathered(*parts: Array) -> Array:
            whole = np.concatenate(parts) if len(parts) > 1 else np.asarray(parts[0])
            return jax.device_put(whole.take(packing.cells, axis=0))

        return jax.tree.map(gathered, *results)


def _packing(shapes: _Shapes, shared: int, periods: int, times: bytes) -> _Packing | None:
    try:
        shape = np.broadcast_shapes(*shapes[shared:])
    except ValueError:
        return None
    if not math.prod(shape):
        return None
    starts = np.cumsum([0, *map(math.prod, shapes)])
    places = [
        np.broadcast_to(np.arange(start, end).reshape(own), shape).ravel()
        for own, start, end in zip(
            shapes[shared:], starts[shared:-1], starts[shared + 1 :], strict=True
        )
    ]
    first, *rest = (np.frombuffer(times)[x - starts[shared]] for x in places[:periods])
    slots, cells, runs = tiling(first + 1j * rest[0] if rest else first)
    # The constants are the whole numbers, so that each is found at its own value.
    columns = [starts[-1] + runs.astype(int), *(x[slots[:, :, 0]] for x in places[:periods])]
    columns += [x[slots] for x in places[periods:]]
    tiles = np.hstack([x.reshape(len(slots), -1) for x in columns])
    inputs = [
        np.concatenate([np.arange(starts[shared]), [starts[-1] + len(some)], some], None)
        for some in np.split(tiles, range(_ROOM, len(tiles), _ROOM))
    ]
    size = starts[shared] + 1 + _ROOM * tiles.shape[1]
    return _Packing(np.arange(CELLS + 1.0), inputs, int(size), cells.reshape(shape))


_remembered_packing = functools.lru_cache(64)(_packing)


@Program
def _run(form: _Form, vector: Array) -> Any:
    *leaves, count, tiles = _split(vector, (*form.shapes, (), (_ROOM, -1)))
    model, market, tolerance = form.tree.unflatten(leaves)
    shapes = (len(Runs._fields), ROWS), *[(ROWS, 1)] * form.periods, *[(ROWS, WIDTH)] * form.terms

    @jax.jit
    def price(number: Array) -> Any:
        runs, *arrays = _split(lax.dynamic_index_in_dim(tiles, number, keepdims=False), shapes)
        own = len(arrays) - len(form.varying)
        moved = unchecked(Market, vars(market) | dict(zip(form.varying, arrays[own:], strict=True)))
        options = tuple(arrays[: form.periods]), tuple(arrays[form.periods : own])
        found = form.function(
            model, moved, tolerance, *options, Runs.of(runs), **dict(form.settings)
        )
        return jax.tree.map(lambda x: x.reshape(CELLS, *x.shape[2:]), found)

    def add_tile(number: Array, results: Any) -> Any:
        def put(whole: Array, part: Array) -> Array:
            return lax.dynamic_update_slice_in_dim(whole, part, number * CELLS, 0)

        return jax.tree.map(put, results, price(number))

    first = jnp.int32(0)
    empty = jax.tree.map(
        lambda x: jnp.zeros((_ROOM * CELLS, *x.shape[1:])), price.eval_shape(first)
    )
    return lax.fori_loop(first, count.astype(jnp.int32), add_tile, empty)


def _split(vector: Array, shapes: Any) -> list[Array]:
    """Cut a vector into arrays. The last takes all that is left."""
    ends = [*np.cumsum([math.prod(shape) for shape in shapes[:-1]]).tolist(), len(vector)]
    return [
        lax.slice_in_dim(vector, start, end).reshape(shape)
        for start, end, shape in zip([0, *ends[:-1]], ends, shapes, strict=True)
    ]
