"""Paths of the delay GARCH process, which keep their running sum of shocks in a ring.

A shock takes the variance predicted for the middle of its step. The decay is then integrated
exactly against an inflow that is linear over the step. A window seldom starts on a step's edge, so
its square is interpolated between the two nearest edges; interpolating the shocks would lose some
of their variance. The sum leaves out the shocks' mean, which is known.
"""

import dataclasses
from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from dhjax.models.dynamics import Point, Scheme
from dhjax.models.jumps import JumpStep, jump
from dhjax.models.linear import Linear
from dhjax.numerics import threefry
from dhjax.numerics.elementary import decay_integral, double_decay_integral, floored, root_or_zero
from dhjax.numerics.noise import checkpointed, draw
from dhjax.numerics.types import ArrayPair, PyTree, Real

if TYPE_CHECKING:
    from dhjax.models.delay_garch.process import DelayVariance

# The past of each delay is drawn in so many cells.
_PAST = np.linspace(-1, 0, 33)[:-1]


class Windows(NamedTuple):
    """Where each delay's window starts, and the mean of its shocks."""

    edge: Array  # the last before the start
    share: Array  # of the way to the next edge
    mean: Array


class DelayStep(NamedTuple):
    length: Array
    edge: Array  # at its end
    windows: Windows
    jumps: JumpStep | None


class DelayState(NamedTuple):
    variance: Array
    integrated: Array
    log_return: Array
    feedback: Array
    total: Array
    ring: Array
    level: tuple[Array, ...]  # empty unless it is random
    jumps: tuple[Array, ...]  # with any: the normal number behind the last size, and the score
    floored: Array | None
    in_price: ArrayPair | None  # what jumps have added to `log_return` and to `integrated`


@dataclasses.dataclass(frozen=True)
class DelayScheme(Scheme):
    process: "DelayVariance"
    cells: int  # the most steps that a window can hold

    def path_start(self, shape: tuple[int, int], key: Array) -> DelayState:
        process, edges, zero = self.process, self._past_edges(), jnp.zeros(shape)
        level = process.level if isinstance(process.level, Linear) else None
        drawn = () if process.jumps is None else (zero, zero)

        def remember(
            carry: PyTree, cell: tuple[Array, JumpStep | None, Array]
        ) -> tuple[PyTree, Array]:
            (total, drawn), (variance, jumps, key) = carry, cell
            keys = threefry.split(key, 3)
            total += root_or_zero(variance) * draw(keys[0], shape).normal
            if jumps is not None:
                jumped = jump(jumps, drawn[0], keys[1:])
                total += jumped.total - jumps.rate * jumps.mean
                drawn = jumped.normal, drawn[1] + jumped.score
            return (total, drawn), total

        variances = -jnp.diff(process.past_variance(edges))
        cells = variances, self._jump_steps(edges), threefry.split(key, len(variances))
        (total, drawn), totals = lax.scan(remember, (zero, drawn), cells)
        ring = jnp.pad(totals, [(1, self.cells + 2), (0, 0), (0, 0)])
        return DelayState(
            variance=zero + process.v0,
            integrated=zero,
            log_return=zero,
            feedback=self._feedback(total, ring, self._windows(edges, jnp.zeros(()))),
            total=total,
            ring=ring,
            level=(zero + level.start, zero + level.inflow) if level else (),
            jumps=drawn,
            floored=None if level is None or level.noise is None else zero > 0,
            in_price=None if process.price_jumps is None else (zero, zero),
        )

    def path_steps(self, start: Array, length: Array) -> DelayStep:
        ends, past = lax.cummax((start + length).ravel()), self._past_edges()
        edges = jnp.append(past, ends)
        steps = DelayStep(
            length=length.ravel(),
            edge=jnp.arange(len(past), len(edges)),
            windows=jax.vmap(self._windows, (None, 0))(edges, ends),
            jumps=jax.tree.map(lambda x: x[len(past) - 1 :], self._jump_steps(edges)),
        )
        # A window inside one step would have the right mean, and far too much noise.
        resolved = length.max() <= self.process.delays.min() * (1 + 1e-9)
        steps = steps._replace(length=jnp.where(resolved, steps.length, jnp.nan))
        return jax.tree.map(lambda x: x.reshape(length.shape + x.shape[1:]), steps)

    def path_step(self, state: DelayState, step: DelayStep, key: Array) -> DelayState:
        process, keys, length = self.process, threefry.split(key, 5), step.length
        speed = process.kappa + process.alphas.sum()
        inflow = self._inflow(state)
        middle = state.variance * jnp.exp(-0.5 * speed * length)
        middle = floored(middle + inflow * decay_integral(speed, 0.5 * length)) * length
        shock = root_or_zero(middle) * draw(keys[0], middle.shape).normal
        moved = state._replace(
            total=state.total + shock, log_return=state.log_return + shock - 0.5 * middle
        )
        if step.jumps is not None:
            moved = self._jumped(moved, step.jumps, length, keys[1:3])
        if isinstance(process.level, Linear):
            moved = moved._replace(level=process.level.advance(state.level, length, keys[3:]))
        place = step.edge % len(state.ring)
        ring = lax.dynamic_update_index_in_dim(state.ring, moved.total, place, 0)
        moved = moved._replace(ring=ring, feedback=self._feedback(moved.total, ring, step.windows))

        variance = state.variance * jnp.exp(-speed * length)
        variance += inflow * decay_integral(speed, length)
        rise = self._inflow(moved) - inflow
        variance += rise * (length * double_decay_integral(speed * length, 1.0))
        return moved._replace(
            variance=floored(variance),
            integrated=moved.integrated + 0.5 * length * (state.variance + floored(variance)),
            floored=None if state.floored is None else state.floored | (variance < 0),
        )

    def path_point(self, state: DelayState, key: Array) -> tuple[DelayState, Point]:
        return state, (state.log_return, state.variance, state.integrated)

    def summed_jumps(self, state: DelayState) -> ArrayPair | None:
        return state.in_price

    def score(self, state: DelayState) -> Array | None:
        return state.jumps[1] if state.jumps else None

    def floored(self, state: DelayState) -> Array | None:
        return state.floored

    def _inflow(self, state: DelayState) -> Real:
        level = self.process.level
        level = state.level[0] if isinstance(level, Linear) else level
        return self.process.kappa * level + state.feedback

    def _jumped(self, state: DelayState, step: JumpStep, length: Array, keys: Array) -> DelayState:
        jumped = jump(step, state.jumps[0], keys)
        total = state.total + jumped.total - step.rate * step.mean
        state = state._replace(total=total, jumps=(jumped.normal, jumped.score + state.jumps[1]))
        if (jumps := self.process.price_jumps) is None or state.in_price is None:
            return state
        change = jumped.total - jumps.compensator * length
        return state._replace(
            log_return=state.log_return + change,
            integrated=state.integrated + jumped.squares,
            in_price=(state.in_price[0] + change, state.in_price[1] + jumped.squares),
        )

    def _past_edges(self) -> Array:
        edges = jnp.outer(self.process.delays, jnp.asarray(_PAST)).ravel()
        return jnp.append(jnp.sort(edges) if len(edges) > len(_PAST) else edges, 0.0)

    def _jump_steps(self, edges: Array) -> JumpStep | None:
        if self.process.jumps is None:
            return None
        edges = self.process.unseen(edges)
        middle = (edges[:-1] + edges[1:]) / 2 + self.process.clock
        return self.process.jumps.steps(middle, jnp.diff(edges))

    def _windows(self, edges: Array, time: Array) -> Windows:
        starts = time - self.process.delays
        edge = jnp.clip(jnp.searchsorted(edges, starts, side="right") - 1, 0, len(edges) - 2)
        width = edges[edge + 1] - edges[edge]
        share = (starts - edges[edge]) / jnp.where(width > 0, width, 1.0)
        means = self.process.mean_shock(jnp.full_like(starts, time), self.process.delays)
        return Windows(edge, share, means)

    def _feedback(self, total: Array, ring: Array, windows: Windows) -> Array:
        def square(n: int, edge: Array) -> Array:
            # A gradient keeps what is read, and so need not keep the ring.
            then = checkpointed(lax.dynamic_index_in_dim(ring, edge % len(ring), keepdims=False))
            return (total - then + windows.mean[n]) ** 2

        def window(n: int) -> Array:
            longer, shorter = (square(n, windows.edge[n] + i) for i in (0, 1))
            strength = self.process.alphas[n] / self.process.delays[n]
            return strength * (longer + windows.share[n] * (shorter - longer))

        return sum(map(window, range(1, len(windows.edge))), window(0))
