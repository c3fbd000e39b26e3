"""A solver written in NumPy, as a function that JAX can trace and differentiate."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_derivatives import SymbolicZero

from dhjax.market.surface.smiles import Table, Targets
from dhjax.numerics.ranges import is_traced

Shape = tuple[int, ...]
_Outputs = tuple[Table, tuple[Table, ...]]


class HostSolution(NamedTuple):
    """What a solver finds. Every array is of floats."""

    values: np.ndarray
    fixed: tuple[np.ndarray, ...]  # results that a small change in the quotes leaves as they are
    # The slopes of `values` in `k` (0), `vol` (1) or `weight` (2), with the quotes as a last axis.
    slopes: Callable[[int], np.ndarray]


def solved_on_host(
    solve: Callable[[Targets], HostSolution],
    targets: Targets,
    shapes: tuple[Shape, tuple[Shape, ...]],
) -> _Outputs:
    """Return a solution's `values` and `fixed`, which have `shapes`. Invalid quotes give NaN."""

    def run(wanted: list[int], *data: Table) -> tuple[_Outputs, list[Table]]:
        slopes = [(*shapes[0], len(targets.maturity)) for _ in wanted]

        def filled(make: Callable[[Shape], object]) -> object:
            return (make(shapes[0]), tuple(map(make, shapes[1]))), [make(x) for x in slopes]

        def host(*data: Table) -> object:
            k, vol, weight = (np.asarray(x, float) for x in data)
            is_valid = np.isfinite([k, vol, weight]).all() and vol.min() > 0
            if not (is_valid and weight.min() >= 0 and weight.any()):
                return filled(lambda shape: np.full(shape, np.nan))
            found = solve(targets._replace(k=k, vol=vol, weight=weight))
            return (found.values, found.fixed), [found.slopes(n) for n in wanted]

        if not is_traced(data):
            return host(*data)  # type: ignore[return-value]
        kinds = filled(lambda shape: jax.ShapeDtypeStruct(shape, float))
        return jax.pure_callback(host, kinds, *data, vmap_method="sequential")

    @jax.custom_jvp
    def solved(*data: Table) -> _Outputs:
        return run([], *data)[0]

    def moved(data: tuple[Array, ...], moves: tuple[Array, ...]) -> tuple[_Outputs, _Outputs]:
        wanted = [n for n, move in enumerate(moves) if not isinstance(move, SymbolicZero)]
        (values, fixed), slopes = jax.tree.map(jnp.asarray, run(wanted, *data))
        change = sum(jnp.tensordot(x, moves[n], 1) for n, x in zip(wanted, slopes, strict=True))
        return (values, fixed), (jnp.asarray(change), tuple(map(np.zeros, shapes[1])))

    solved.defjvp(moved, symbolic_zeros=True)
    data = targets.k, targets.vol, targets.weight
    return solved(*data) if is_traced(data) else run([], *data)[0]
