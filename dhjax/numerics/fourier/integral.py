"""`Re int_0^inf exp(-i v k) f(v) dv` at many `k` for each of many `f`, with its derivatives.

A derivative of the integral is the integral of a derivative, on the same nodes. So JAX
differentiates only the integrand, never the loops, and `vmap` only makes the table longer.
"""

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero
from jax.tree_util import PyTreeDef

from dhjax.numerics.complex import Complex
from dhjax.numerics.derivatives import Components
from dhjax.numerics.fourier.blocks import Sample
from dhjax.numerics.fourier.refinement import Goal, NodePlan, refined
from dhjax.numerics.materialise import materialise
from dhjax.numerics.tiles import Runs
from dhjax.numerics.types import ArrayPair, PyTree

Integrand = Callable[[PyTree, Array, Array], Sample]
_Table = tuple[Array, NodePlan, Goal]  # the first is `k`


def fourier_integral(
    integrand: Integrand,
    parameters: PyTree,
    k: Array,
    plan: NodePlan,
    goal: Goal,
    most_blocks: int,
    runs: Runs | None = None,
) -> ArrayPair:
    """Return the integrals and their error estimates, shaped like `k`: one row an integrand.

    The leaves of `parameters` are scalars, columns or `Components` of those. `integrand(parameters,
    v, precise)` gets a vector of nodes, and one row's entry in place of each column. It must have
    `f(-v) = conj f(v)`. Where the goal is missed the integral is 0 and its error infinite.
    """
    leaves, tree = jax.tree.flatten(parameters)
    nodes = jax.tree.leaves(parameters, is_leaf=lambda x: isinstance(x, Components))
    shapes, columns = [], []
    for leaf, node in zip(leaves, nodes, strict=True):
        leaf = jnp.asarray(leaf, float)
        count = leaf.shape[:1] if isinstance(node, Components) else ()
        shapes.append(count)
        by_row = leaf.reshape(math.prod(count), -1).T
        columns.append(jnp.broadcast_to(by_row, (len(k), by_row.shape[1])))
    plan = NodePlan(*(jnp.broadcast_to(x, (len(k), 1))[:, 0] for x in plan))
    goal = Goal(*(jnp.broadcast_to(x, k.shape) for x in goal))
    terms = _Terms(integrand, tree, tuple(shapes))
    table = k, *lax.stop_gradient((plan, goal))
    integrals, error = _integrals(terms, most_blocks, columns, table, runs)
    return integrals[:, 0], lax.stop_gradient(error)


@dataclasses.dataclass(frozen=True)
class _Terms:
    """One row's integrand, with a term for each derivative that has been asked for."""

    integrand: Integrand
    tree: PyTreeDef
    shapes: tuple[tuple[int, ...], ...]
    # For each order of derivative, the leaves that move and whether `k` does.
    orders: tuple[tuple[tuple[int, ...], bool], ...] = ()

    def __len__(self) -> int:
        return math.prod(1 + sum(self._sizes(moving)) + in_k for moving, in_k in self.orders)

    def __call__(self, parameters: Array, v: Array, precise: Array) -> Sample:
        return _sample(self, parameters, v, precise)

    def differentiated(self, moving: tuple[int, ...], in_k: bool) -> Self:
        return dataclasses.replace(self, orders=(*self.orders, (moving, in_k)))

    def split(self, vector: Array | np.ndarray, places: Sequence[int]) -> list[Array]:
        ends = np.cumsum(self._sizes(places)).tolist()
        return [
            lax.slice_in_dim(vector, end - math.prod(self.shapes[i]), end).reshape(self.shapes[i])
            for i, end in zip(places, ends, strict=True)
        ]

    def at(self, leaves: list[Array], v: Array, precise: Array) -> Sample:
        if not self.orders:
            return self.integrand(self.tree.unflatten(leaves), v, precise)
        lower, (moving, in_k) = dataclasses.replace(self, orders=self.orders[:-1]), self.orders[-1]

        def restricted(*values: Array) -> tuple[Complex, Sample]:
            replaced = dict(zip(moving, values, strict=True))
            sample = lower.at([replaced.get(i, x) for i, x in enumerate(leaves)], v, precise)
            return sample.value, sample

        def along(direction: Array | np.ndarray) -> tuple[Complex, Sample]:
            point = [leaves[i] for i in moving]
            return jax.jvp(restricted, point, self.split(direction, moving), has_aux=True)[1:]

        parts = []
        if moving:
            directions = np.eye(sum(self._sizes(moving)))
            slopes, sample = jax.vmap(along, out_axes=(0, None))(directions)
            parts.append(jax.tree.map(lambda x: x.reshape(-1, v.size), slopes))
        else:
            sample = restricted()[1]
        if in_k:
            turned = Complex(sample.value.imag, -sample.value.real)
            parts.append(jax.tree.map(lambda x: x * jnp.broadcast_to(v, x.shape), turned))
        return sample._replace(value=jax.tree.map(lambda *x: jnp.vstack(x), sample.value, *parts))

    def _sizes(self, places: Sequence[int]) -> list[int]:
        return [math.prod(self.shapes[i]) for i in places]


# Jitted so that one trace serves every size of table.
@functools.partial(jax.jit, static_argnums=0)
def _sample(terms: _Terms, parameters: Array, v: Array, precise: Array) -> Sample:
    return terms.at(terms.split(parameters, range(len(terms.shapes))), v, precise)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _integrals(
    terms: _Terms, most_blocks: int, columns: list[Array], table: _Table, runs: Runs | None
) -> ArrayPair:
    if runs is None:
        return _tabulator(terms, most_blocks)(jnp.hstack(columns), *table)
    return refined(terms, len(terms), most_blocks, jnp.hstack(columns), *table, runs)


def _integrals_jvp(
    terms: _Terms, most_blocks: int, primals: PyTree, tangents: PyTree
) -> tuple[ArrayPair, ArrayPair]:
    changes, k_change = tangents[0], tangents[1][0]
    moving = tuple(i for i, x in enumerate(changes) if not isinstance(x, SymbolicZero))
    in_k = not isinstance(k_change, SymbolicZero)
    found, error = _integrals(terms.differentiated(moving, in_k), most_blocks, *primals)
    found = found.reshape(len(error), -1, len(terms), error.shape[1])
    change = k_change[:, None] * found[:, -1] if in_k else jnp.zeros_like(found[:, 0])
    if moving:
        steps = materialise(jnp.hstack([changes[i] for i in moving]))
        change += (steps[:, :, None, None] * found[:, 1 : 1 + steps.shape[1]]).sum(1)
    return (found[:, 0], error), (materialise(change), jnp.zeros_like(error))


_integrals.defjvp(_integrals_jvp, symbolic_zeros=True)


@functools.lru_cache(64)
def _tabulator(
    terms: _Terms, most_blocks: int
) -> Callable[[Array, Array, NodePlan, Goal], ArrayPair]:
    """Return the integrals of a table, as a function that joins a batch of tables into one."""

    @jax.jit
    def tabulate(parameters: Array, k: Array, plan: NodePlan, goal: Goal) -> ArrayPair:
        return refined(terms, len(terms), most_blocks, parameters, k, plan, goal, None)

    joining = jax.custom_batching.custom_vmap(tabulate)

    @joining.def_vmap
    def _(
        size: int, batched: PyTree, *table: PyTree
    ) -> tuple[tuple[Array, ...], tuple[bool, bool]]:
        # Only tangents are mapped, as for a Hessian of a caller's loop. Joining would never end.
        if not any(jax.tree.leaves(batched)):
            return tabulate(*table), (False, False)

        def joined(x: Array, is_batched: bool) -> Array:
            x = x if is_batched else jnp.broadcast_to(x, (size, *x.shape))
            return x.reshape(size * x.shape[1], *x.shape[2:])

        found = joining(*jax.tree.map(joined, list(table), batched))
        return tuple(x.reshape(size, -1, *x.shape[1:]) for x in found), (True, True)

    return joining
