"""A costly function of scalars, run only for the elements that want it, with its derivatives.

Each element's numbers make one row of a table, so `vmap` only adds rows. Derivatives of any order
are taken forwards within a row and applied outside, so the function may hold any loop.

`on_demand` leaves the function out of the caller's program. That calls the host if any row is
wanted, and only then is the function compiled, as a stored program of its own.
"""

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jax.tree_util import PyTreeDef

from dhjax.core.host import calling_thread
from dhjax.numerics.dispatch import Program
from dhjax.numerics.packing import split
from dhjax.numerics.types import ArrayPair, PyTree, Real

# Rows in one run of the host's program.
_ROOM = 64


def one_by_one(
    function: Callable[..., Array],
    shared: PyTree,
    own: Sequence[Real],
    wanted: Array,
    *,
    on_demand: bool = False,
) -> ArrayPair:
    """Return `function(shared, *own)` for each element of `wanted`, and where it is a number.

    `own` broadcasts to `wanted`. An element that is NaN or not wanted is 0, with slopes of 0.
    """
    leaves, tree = jax.tree.flatten((shared, [0.0] * len(own)))
    job = _Job(function, tree, tuple(map(jnp.shape, leaves)), on_demand)
    common = [jnp.asarray(x, float) for x in jax.tree.leaves(shared)]
    found, met = _results(job, [*common, *(jnp.asarray(x, float) for x in own)], len(own), wanted)
    return found[..., 0], met


@dataclasses.dataclass(frozen=True)
class _Job:
    """One row's function, with a term for each derivative that has been asked for."""

    function: Callable[..., Array]
    tree: PyTreeDef
    shapes: tuple[tuple[int, ...], ...]
    on_demand: bool
    orders: tuple[tuple[int, ...], ...] = ()  # for each, the places in a row that move

    @property
    def terms(self) -> int:
        return math.prod(1 + len(moving) for moving in self.orders)

    def places(self, leaves: Sequence[int]) -> tuple[int, ...]:
        ends = np.cumsum([0, *map(math.prod, self.shapes)]).tolist()
        return tuple(place for n in leaves for place in range(ends[n], ends[n + 1]))

    def at(self, row: Array) -> Array:
        if not self.orders:
            shared, own = self.tree.unflatten(split(row, [(x, float) for x in self.shapes]))
            return self.function(shared, *own)[None]
        lower, moving = dataclasses.replace(self, orders=self.orders[:-1]), self.orders[-1]
        value, slopes = jax.vmap(lambda x: jax.jvp(lower.at, (row,), (x,)), out_axes=(None, 0))(
            np.eye(len(row))[list(moving)]
        )
        return jnp.append(value, slopes)


def _columns(leaves: list[Array], own: int, shape: tuple[int, ...]) -> list[Array]:
    first = len(leaves) - own
    shared = [jnp.broadcast_to(x.ravel(), (*shape, x.size)) for x in leaves[:first]]
    return shared + [jnp.broadcast_to(x, shape)[..., None] for x in leaves[first:]]


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 2))
def _results(job: _Job, leaves: list[Array], own: int, wanted: Array) -> ArrayPair:
    columns = [wanted.astype(float)[..., None], *_columns(leaves, own, wanted.shape)]
    found = _table.bind(jnp.concatenate(columns, axis=-1), job=job)
    met = ~jnp.isnan(found[..., 0])
    return jnp.where(met[..., None], found, 0.0), met


def _results_jvp(job: _Job, own: int, primals: PyTree, tangents: PyTree) -> PyTree:
    (leaves, wanted), changes = primals, tangents[0]
    moving = [n for n, x in enumerate(changes) if not isinstance(x, SymbolicZero)]
    places = job.places(moving)
    higher = dataclasses.replace(job, orders=(*job.orders, places))
    found, met = _results(higher, leaves, own, wanted)
    found = found.reshape(*wanted.shape, 1 + len(places), job.terms)
    moved = sum(n >= len(leaves) - own for n in moving)
    steps = jnp.concatenate(_columns([changes[n] for n in moving], moved, wanted.shape), axis=-1)
    change = (steps[..., None] * found[..., 1:, :]).sum(axis=-2)
    return (found[..., 0, :], met), (change, np.zeros(met.shape, jax.dtypes.float0))


_results.defjvp(_results_jvp, symbolic_zeros=True)


def _in_turn(job: _Job, table: Array) -> Array:
    """Return each row's terms, or NaN unless its first entry says that it is wanted."""

    def terms(row: Array) -> Array:
        return lax.cond(row[0] > 0, job.at, lambda _: jnp.full(job.terms, jnp.nan), row[1:])

    found = lax.map(terms, table.reshape(-1, table.shape[-1]))
    return found.reshape(*table.shape[:-1], job.terms)


@Program
def _stored(job: _Job, vector: Array) -> Array:
    return _in_turn(job, vector.reshape(_ROOM, -1))


def _on_host(job: _Job, table: Array | np.ndarray) -> np.ndarray:
    rows = np.asarray(table).reshape(-1, table.shape[-1])
    found, wanted = np.full((len(rows), job.terms), np.nan), np.flatnonzero(rows[:, 0])
    for start in range(0, len(wanted), _ROOM):
        places = wanted[start : start + _ROOM]
        vector = np.pad(rows[places], ((0, _ROOM - len(places)), (0, 0))).ravel()
        # JAX's own device is busy with the program that has called this.
        with jax.enable_x64(True):
            found[places] = _stored.on_host(job, vector, device=calling_thread())[: len(places)]
    return found.reshape(*table.shape[:-1], job.terms)


def _if_wanted(job: _Job, table: Array) -> Array:
    shape = *table.shape[:-1], job.terms

    # Floats travel as their bits, since XLA's threads do not see a caller's `with jax.enable_x64`.
    def of_bits(bits: Array) -> np.ndarray:
        return _on_host(job, np.asarray(bits).view(float)[..., 0])[..., None].view(np.uint32)

    def from_host() -> Array:
        kind = jax.ShapeDtypeStruct((*shape, 2), np.uint32)
        bits = jax.pure_callback(of_bits, kind, lax.bitcast_convert_type(table, np.uint32))
        return lax.bitcast_convert_type(bits, table.dtype)

    return lax.cond((table[..., 0] > 0).any(), from_host, lambda: jnp.full(shape, jnp.nan))


def _table_jvp(primals: PyTree, tangents: PyTree, *, job: _Job) -> ArrayPair:
    """Move every place. Reverse mode drops the rule of `_results` within a caller's loop."""
    (table,), (change,) = primals, tangents
    places = job.places(range(len(job.shapes)))
    found = _table.bind(table, job=dataclasses.replace(job, orders=(*job.orders, places)))
    found = found.reshape(*table.shape[:-1], 1 + len(places), job.terms)
    slopes = jnp.where(jnp.isnan(found[..., :1, :1]), 0.0, found[..., 1:, :])
    return found[..., 0, :], (change[..., 1:, None] * slopes).sum(axis=-2)


def _lowered(context: mlir.LoweringRuleContext, table: PyTree, *, job: _Job) -> PyTree:
    module = context.module_context
    # An exported program has no host to call, and a sharded one would gather its rows for it.
    is_sharded = getattr(module.axis_context, "num_devices", 1) > 1
    is_whole = not job.on_demand or module.lowering_parameters.for_export or is_sharded
    run = functools.partial(_in_turn if is_whole else _if_wanted, job)
    return mlir.lower_fun(run, multiple_results=False)(context, table)


_table = Primitive("one_by_one")
_table.def_impl(lambda table, *, job: jnp.asarray(_on_host(job, table)))
_table.def_abstract_eval(lambda table, *, job: table.update(shape=(*table.shape[:-1], job.terms)))
ad.primitive_jvps[_table] = _table_jvp
batching.primitive_batchers[_table] = lambda tables, axes, *, job: (
    _table.bind(jnp.moveaxis(tables[0], axes[0], 0), job=job),
    0,
)
mlir.register_lowering(_table, _lowered, cacheable=False)
