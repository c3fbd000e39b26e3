"""Refine each row's rule until the sum of its errors is in bounds.

- Truncation is bounded from the last node. The row starts again with twice the reach.
- The integrand reports its own error. The row starts again with its precise form.
- The step's error is estimated by that of the rule on every other node. The step is halved.

The last is an oscillating sum, which can pass through zero by chance. Its size is therefore taken
together with the same sum a quarter of a period on. It also says nothing unless the nodes follow
`exp(-ivk)` where they are densest, since both rules may alias alike. Until they do, the whole size
of the integral counts as error.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from dhjax.numerics.fourier.blocks import RowIntegrand, spacing
from dhjax.numerics.fourier.schedules import Round, Sums, in_turn, side_by_side
from dhjax.numerics.materialise import materialise
from dhjax.numerics.tiles import Runs

_WIDEST_PHASE = math.pi / 2
# What a strike asks of its row, as bits.
_FINER, _FURTHER, _PRECISE = 1, 2, 4


class NodePlan(NamedTuple):
    """What is known of each integrand beforehand. A poor guess costs time only."""

    width: Array  # of the central peak
    reach: Array  # where the tail is negligible
    rounding: Array  # error of the integral that no refinement removes


class Goal(NamedTuple):
    """The error to reach: `absolute`, and `relative` to `offset + integral` if rounding allows.

    A row whose every `absolute` is infinite is not evaluated.
    """

    absolute: Array
    relative: Array
    offset: Array


class _Refinement(NamedTuple):
    asks: Array
    blocks: Array
    reach: Array
    precise: Array
    sums: Sums
    error: Array


def refined(
    integrand: RowIntegrand,
    terms: int,
    most_blocks: int,
    parameters: Array,
    k: Array,
    plan: NodePlan,
    goal: Goal,
    runs: Runs | None,
) -> tuple[Array, Array]:
    """Return the integrals by row, term and strike, and the error of the first term's."""
    if runs is not None:
        goal = goal._replace(absolute=jnp.where(runs.present, goal.absolute, jnp.inf))

    def joined(bits: Array) -> Array:
        by_row = lax.reduce_or(bits, [1])
        return by_row if runs is None else runs.reduce(by_row, lax.bitwise_or)

    def refine(state: _Refinement) -> _Refinement:
        going, again = state.asks > 0, state.asks > _FINER
        reach = jnp.where(state.asks & _FURTHER > 0, 2 * state.reach, state.reach)
        precise = state.precise | (state.asks >= _PRECISE)
        done = jnp.where(again, 0, state.blocks)
        wanted = jnp.where(going, jnp.maximum(done, 1), 0)
        work = Round(parameters, *spacing(plan.width, reach), precise, done, wanted)
        sums = Sums(
            jnp.where(again[:, None, None, None], 0.0, state.sums.waves),
            jnp.where(again[:, None], 0.0, state.sums.bounds),
        )
        coarse = sums.waves[..., :2, 0] + sums.waves[..., :2, 1]
        if runs is None:
            sums = found = side_by_side(integrand, work, k, sums)
        else:
            sums = in_turn(integrand, work, k, sums, runs.strikes)
            found = sums._replace(bounds=sums.bounds[runs.first])
        error, bits = _reviewed(work, found, coarse, k, plan.rounding, goal, most_blocks)
        asks = joined(jnp.where(going[:, None], bits, 0))
        error = jnp.where(going[:, None], error, state.error)
        return _Refinement(asks, done + wanted, reach, precise, sums, error)

    asks = joined(_bit(goal.absolute < jnp.inf, _FINER))
    reach = plan.reach if runs is None else runs.reduce(plan.reach, lax.max)
    nothing = Sums(jnp.zeros((*k.shape, terms + 1, 2)), jnp.zeros((len(k), 3)))
    none = jnp.zeros_like(asks)
    start = _Refinement(asks, none, reach, none > 0, nothing, jnp.zeros_like(k))
    end = lax.while_loop(lambda state: state.asks.max() > 0, refine, start)
    met = end.error <= goal.absolute
    totals = end.sums.waves[..., 1:, 0] + end.sums.waves[..., 1:, 1]
    integrals = totals / jnp.maximum(end.blocks, 1).astype(float)[:, None, None]
    integrals = materialise(jnp.moveaxis(jnp.where(met[..., None], integrals, 0.0), 2, 1))
    return integrals, jnp.where(met, end.error, jnp.inf)


def _reviewed(
    work: Round, sums: Sums, coarse: Array, k: Array, rounding: Array, goal: Goal, most_blocks: int
) -> tuple[Array, Array]:
    """Return each strike's error after a round, and what it asks. `coarse` was summed before."""
    blocks = (work.done + work.wanted)[:, None]
    share, precise = 1 / jnp.maximum(blocks, 1).astype(float), work.precise[:, None]
    bias, tail, size = (sums.bounds[:, n, None] * share for n in range(3))

    def alternating(term: int) -> Array:
        even, odd = sums.waves[..., term, 0], sums.waves[..., term, 1]
        return jnp.where(blocks > 1, 2 * coarse[..., term] - (even + odd), even - odd)

    needed = jnp.abs(k) * (work.scale * work.step * (1 / _WIDEST_PHASE))[:, None]
    estimate = jnp.sqrt(alternating(0) ** 2 + alternating(1) ** 2) * share
    error = jnp.where(needed * share > 1, 2 * size, estimate) + (tail + bias + rounding[:, None])
    integral = (sums.waves[..., 1, 0] + sums.waves[..., 1, 1]) * share
    relative = goal.relative * jnp.abs(goal.offset + integral)
    allowed = jnp.minimum(goal.absolute, jnp.maximum(relative, 2 * rounding[:, None]))
    room = allowed - (rounding[:, None] + jnp.where(precise, bias, 0.0))
    room -= jnp.where(needed > most_blocks, 2 * size, 0.0)
    pending = (error > allowed) & (room > 0) & (goal.absolute < jnp.inf)
    bits = _bit(blocks < most_blocks, _FINER) | _bit(3 * tail > room, _FURTHER)
    return error, jnp.where(pending, bits | _bit((3 * bias > room) & ~precise, _PRECISE), 0)


def _bit(condition: Array, value: int) -> Array:
    return condition.astype(jnp.int32) * value
