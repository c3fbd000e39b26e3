"""Two orders in which to work through the blocks that a table's rows ask for."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from dhjax.numerics.fourier.blocks import NodeBlock, RowIntegrand, block_of, wave_sums
from dhjax.numerics.placement import default_device

# The passes over a table's rows, and the fewest lanes. On a CPU the last pass of a round should
# waste little. On a GPU a pass costs its launches, however few lanes it fills.
_ON_CPU, _ON_GPU = (32, 64), (8, 1024)
_MOST_LANES, _MOST_COMPARED = 2**14, 64


class Round(NamedTuple):
    """For each row, its integrand and nodes, and how many blocks it has and wants."""

    parameters: Array
    scale: Array
    step: Array
    precise: Array
    done: Array
    wanted: Array  # none, one to begin with, or as many as are done: their midpoints


class Sums(NamedTuple):
    """What the blocks so far add up to."""

    waves: Array  # by row, strike, term and half of the nodes
    bounds: Array


def in_turn(integrand: RowIntegrand, work: Round, k: Array, sums: Sums, strikes: Array) -> Sums:
    """Take a block at a time, then its `strikes` one by one, which may run on into later rows.

    Every count is data, so one program serves any size and does no padded work. It suits a CPU.
    """
    flat, width = k.ravel(), k.shape[1]

    def add_row(row: Array, sums: Sums) -> Sums:
        own = jax.tree.map(lambda x: _at(x, row), work)
        first, count = row * width, _at(strikes, row)

        def add_block(number: Array, sums: Sums) -> Sums:
            block = _block(integrand, own, number)

            def add_strike(cell: Array, waves: Array) -> Array:
                return _add_at(waves, cell, wave_sums(block, _at(flat, cell)))

            waves = lax.fori_loop(first, first + count, add_strike, sums.waves)
            return Sums(waves, _add_at(sums.bounds, row, block.bounds))

        return lax.fori_loop(jnp.int32(0), jnp.where(count > 0, own.wanted, 0), add_block, sums)

    start = sums._replace(waves=sums.waves.reshape(k.size, -1, 2))
    end = lax.fori_loop(jnp.int32(0), jnp.int32(len(k)), add_row, start)
    return end._replace(waves=end.waves.reshape(sums.waves.shape))


def side_by_side(integrand: RowIntegrand, work: Round, k: Array, sums: Sums) -> Sums:
    """Take the blocks of all rows from one list, a vector of them at a time.

    A row that is done has none in the list, and a hard row may fill many lanes.
    """
    rows, on_cpu = len(k), default_device().platform == "cpu"
    passes, fewest = _ON_CPU if on_cpu else _ON_GPU
    lanes = min(rows, max(rows // passes, fewest), _MOST_LANES)
    ends = jnp.cumsum(work.wanted, dtype=int)
    # On a GPU, a loop for this search would be most of a pass's launches.
    method = "compare_all" if rows <= _MOST_COMPARED else "scan" if on_cpu else "scan_unrolled"

    def sum_block(own: Round, number: Array, k: Array) -> Sums:
        block = _block(integrand, own, number)
        return Sums(jax.vmap(wave_sums, (None, 0))(block, k), block.bounds)

    def add_pass(count: Array, sums: Sums) -> Sums:
        item = count * lanes + jnp.arange(lanes)
        row = jnp.searchsorted(ends, item, side="right", method=method)
        own, end, own_k = jax.tree.map(lambda x: x.at[row].get(mode="clip"), (work, ends, k))
        added = jax.vmap(sum_block)(own, item - (end - own.wanted.astype(int)), own_k)
        # A lane past the end of the list borrows the last row, and its sums are dropped.
        return jax.tree.map(lambda x, more: x.at[row].add(more, mode="drop"), sums, added)

    return lax.fori_loop(0, (ends[-1] + lanes - 1) // lanes, add_pass, sums)


def _block(integrand: RowIntegrand, own: Round, number: Array) -> NodeBlock:
    shift = jnp.where(own.done > 0, (number.astype(float) + 0.5) / own.done.astype(float), 0.0)
    return block_of(integrand, own.parameters, own.scale, own.step, own.precise, shift)


def _at(values: Array, index: Array) -> Array:
    return lax.dynamic_index_in_dim(values, index, keepdims=False, allow_negative_indices=False)


def _add_at(values: Array, index: Array, more: Array) -> Array:
    total = _at(values, index) + more
    return lax.dynamic_update_index_in_dim(values, total, index, 0, allow_negative_indices=False)
