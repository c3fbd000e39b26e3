"""Finer and finer grids, until Richardson's extrapolation meets a tolerance."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from dhjax.numerics.dispatch import Compiled
from dhjax.numerics.pde import extrapolate
from dhjax.numerics.ranges import concrete
from dhjax.numerics.types import Real

# The levels up to this one always run, in one program.
FIRST = 2
# The finest grid may take so many steps of a node, which is about ten seconds on one core.
_MOST_WORK, _FINEST, _FINEST_TRACED = 4e8, 5, 4

# Takes a level and whether it needs derivatives, and gives a row of figures, the value first.
# `FIRST` gives a row for each level up to it.
Run = Callable[[int, bool], Array]


class Refined(NamedTuple):
    figures: Array  # extrapolated from the last two levels
    error: Array  # the estimate of the value's
    last: Array  # the figures of the last level alone
    change: Array  # in the extrapolated value, from the level before


def coarsenings(level: int) -> np.ndarray:
    """Return the spacings of the grids that a run of this level solves, as multiples of its own."""
    return 2.0 ** np.arange(level if level == FIRST else 0, -1, -1)


def refine(run: Run, allowed: Real, work: int) -> Refined:
    """Return the first result whose error is `allowed`, or else that of the finest grid.

    `work` is the count of nodes times steps at level 0.
    """
    found = _first(run(FIRST, True))
    is_traced = concrete(found.error - allowed) is None
    for level in range(FIRST + 1, (_FINEST_TRACED if is_traced else _FINEST) + 1):
        if work << 3 * level > _MOST_WORK:
            break
        if is_traced:
            found = _next_if_needed(found, run, level, allowed)
        elif (concrete(found.error - allowed) or 0.0) > 0:
            found = _next(found, run(level, True)[0])
    return found


def from_three(levels: Array) -> Refined:
    """Extrapolate the rows of three levels, the coarsest first."""
    coarse, middle, fine = levels
    zero = jnp.zeros(())
    return _extrapolated(Refined(extrapolate(coarse, middle), zero, middle, zero), fine)


def _extrapolated(before: Refined, fine: Array) -> Refined:
    figures = extrapolate(before.last, fine)
    change, step = (jnp.abs(x[0]) for x in (figures - before.figures, fine - before.last))
    # What is left falls by 2 to 16 a level. Two results can agree by chance, hence the floors.
    error = jnp.maximum(jnp.maximum(change / 2, before.change / 40), step / 200)
    return Refined(figures, lax.stop_gradient(error), fine, lax.stop_gradient(change))


_first, _next = Compiled(from_three), Compiled(_extrapolated)


def _next_if_needed(found: Refined, run: Run, level: int, allowed: Real) -> Refined:
    is_needed = found.error > allowed

    def finer() -> Refined:
        if level < _FINEST_TRACED:
            return _extrapolated(found, run(level, True)[0])
        # Its derivatives would double the time to compile, so those of the level before serve.
        still = lax.stop_gradient(found)
        better = _extrapolated(still, run(level, False)[0])
        return better._replace(figures=better.figures + (found.figures - still.figures))

    better = lax.cond(_in_any_lane(is_needed), finer, lambda: found)
    return jax.tree.map(lambda x, y: jnp.where(is_needed, x, y), better, found)


@jax.custom_batching.custom_vmap
def _in_any_lane(flag: Array) -> Array:
    """Keep a branch under `vmap`, which would otherwise run both sides for every lane."""
    return flag


@_in_any_lane.def_vmap
def _(size: int, batched: list[bool], flags: Array) -> tuple[Array, bool]:
    return _in_any_lane(flags.any()), False
