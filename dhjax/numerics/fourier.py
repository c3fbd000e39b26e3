"""An adaptive rule for `Re int_0^inf exp(-i v k) f(v) dv`, at many `k` for each of many `f`.

It is the trapezoid rule after `v = scale sinh(t)`, for an `f` with `f(-v) = conj f(v)`. One loop
evaluates a block of nodes at a time, and treats each of three errors until their sum is in bounds:

- truncation, bounded from the last node: start again with twice the reach;
- the integrand's own error: start again with its precise form;
- the step, estimated by the error of the rule on every other node: halve it, keeping the sums.

The last is an oscillating sum, which can pass through zero by chance. Its size is therefore taken
together with the same sum a quarter of a period on.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from dhjax.numerics import complex as cx
from dhjax.numerics.complex import Complex
from dhjax.numerics.derivatives import elementwise_partials
from dhjax.numerics.elementary import sine_versine

BLOCK = 48
# Even nodes first, then odd ones, so that each half is a rule of its own.
_POSITIONS = np.arange(float(BLOCK)).reshape(-1, 2).T.reshape(1, BLOCK)


class Sample(NamedTuple):
    """An integrand at the nodes."""

    value: Complex
    error: Array  # bounds the error of `value`
    tail: Array  # bounds the integral of |f| from the node to infinity


class Plan(NamedTuple):
    """What is known of each integrand beforehand, as columns. A poor guess costs time only."""

    width: Array  # of the central peak
    reach: Array  # where the tail is negligible
    rounding: Array  # error of the integral that no refinement removes


class Goal(NamedTuple):
    """The error to reach: `absolute`, and `relative` to `offset + integral` if rounding allows."""

    absolute: Array
    relative: Array
    offset: Array


class _State(NamedTuple):
    going: Array
    blocks: Array
    reach: Array
    precise: Array
    total: Complex  # the real part sums the integral, the imaginary part its companion
    alternating: Complex
    integral: Array
    error: Array


Integrand = Callable[[Any, Array, Array], Sample]


def fourier_integral(
    integrand: Integrand, parameters: Any, k: Array, plan: Plan, goal: Goal, most_blocks: int
) -> tuple[Array, Array]:
    """Return the integrals and their error estimates, shaped like `k`: one row an integrand.

    `integrand(parameters, v, precise)` gets a row of nodes for each row of `k`; the leaves of
    `parameters` are scalars, columns or `Components` of those. Derivatives in `parameters` and `k`
    use the same nodes as the value. Where the goal is missed the integral is 0 and its error
    infinite.
    """
    adapt = elementwise_partials(functools.partial(_adapt, integrand, most_blocks))
    integral, error = adapt(parameters, k, *lax.stop_gradient((plan, goal)))
    return integral, lax.stop_gradient(error)


def _adapt(
    integrand: Integrand, most_blocks: int, parameters: Any, k: Array, plan: Plan, goal: Goal
) -> tuple[Array, Array]:
    plan, goal = lax.stop_gradient((plan, goal))

    def add_block(state: _State) -> _State:
        # Blocks `level` to `2 level - 1` hold the midpoints of all the blocks before them.
        first = state.blocks == 0
        level = 1 << (31 - lax.clz(jnp.maximum(state.blocks, 1)))
        shift = jnp.where(
            first, 0.0, ((state.blocks - level).astype(float) + 0.5) / level.astype(float)
        )
        v, weight, odd_weight = _nodes(plan.width, state.reach, shift)
        sample = integrand(parameters, v, state.precise)
        even, odd = _half_sums(cx.keep(sample.value * weight), odd_weight, v, k)

        blocks, added = state.blocks + 1, even + odd
        total = cx.where(~first, state.total, 0.0) + added
        coarse = cx.where(state.blocks == level, state.total, state.alternating)
        alternating = lax.stop_gradient(cx.where(first, even - odd, coarse - added))
        integral = total.real / blocks.astype(float)

        tail = lax.stop_gradient(sample.tail[:, -1:])
        bias = lax.stop_gradient(jnp.sum(sample.error * weight, axis=1, keepdims=True))
        error = jnp.sqrt(cx.norm(alternating)) / blocks.astype(float) + tail + bias + plan.rounding
        share = goal.relative * jnp.abs(goal.offset + lax.stop_gradient(integral))
        allowed = jnp.minimum(goal.absolute, jnp.maximum(share, 2 * plan.rounding))
        room = allowed - plan.rounding - jnp.where(state.precise, bias, 0.0)

        whole = first | (blocks == 2 * level)
        pending = whole & (error > allowed) & (room > 0)
        short = jnp.any(pending & (tail > room / 3), axis=1, keepdims=True)
        rough = jnp.any(pending & (bias > room / 3)) & ~state.precise
        again = jnp.any(short) | rough
        return _State(
            going=again | ~whole | (jnp.any(pending) & (blocks < most_blocks)),
            blocks=jnp.where(again, 0, blocks),
            reach=jnp.where(short, 2 * state.reach, state.reach),
            precise=state.precise | rough,
            total=total,
            alternating=alternating,
            integral=integral,
            error=error,
        )

    zero, no = jnp.zeros_like(k), jnp.asarray(False)
    sums = Complex(zero, zero)
    start = _State(~no, jnp.zeros((), jnp.int32), plan.reach, no, sums, sums, zero, zero)
    end = lax.while_loop(lambda state: state.going, add_block, start)
    met = end.error <= goal.absolute
    return jnp.where(met, end.integral, 0.0), jnp.where(met, end.error, jnp.inf)


def _nodes(width: Array, reach: Array, shift: Array) -> tuple[Array, Array, Array]:
    """Return the nodes, their weights, and `tanh(t)`, which makes an odd integrand even."""
    # A long tail goes with singularities near the origin, so it gets denser nodes there.
    scale = jnp.minimum(2 * width, jnp.maximum(90 * width * width / reach, 1.0))
    step = jnp.log(2 * reach / scale + 1) / (BLOCK - 1)
    position = _POSITIONS + shift
    rising = jnp.exp(step * position)
    falling = 1 / rising
    weight = scale * step * jnp.where(position == 0, 0.25, 0.5) * (rising + falling)
    return 0.5 * scale * (rising - falling), weight, (rising - falling) / (rising + falling)


def _half_sums(terms: Complex, odd_weight: Array, v: Array, k: Array) -> tuple[Complex, Complex]:
    """Sum `exp(-i v k) terms` over each half of the block, the imaginary part with `odd_weight`."""
    rows = len(k)
    sine, versine = sine_versine(v.reshape(rows, 2, 1, -1) * k[:, None, :, None])
    cosine = 1 - versine

    def against(wave: Array, values: Array) -> Array:
        return jnp.einsum("rhkn,rhn->rhk", wave, values.reshape(rows, 2, -1))

    real = against(cosine, terms.real) + against(sine, terms.imag)
    cosine, sine, shifted = lax.stop_gradient((cosine, sine, terms * odd_weight))
    imag = against(cosine, shifted.imag) - against(sine, shifted.real)
    return Complex(real[:, 0], imag[:, 0]), Complex(real[:, 1], imag[:, 1])
