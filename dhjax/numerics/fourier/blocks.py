"""One block of the trapezoid rule after `v = scale sinh(t)`, for one integrand."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from dhjax.numerics.complex import Complex
from dhjax.numerics.elementary import log, sine_versine
from dhjax.numerics.materialise import materialise

BLOCK = 48
# Even nodes first, then odd ones, so that each half is a rule of its own.
_POSITIONS = np.arange(float(BLOCK)).reshape(-1, 2).T.ravel()


class Sample(NamedTuple):
    """An integrand at a vector of nodes. With derivatives, `value` has a row for each term."""

    value: Complex
    error: Array  # bounds the error of `value`
    tail: Array  # bounds the integral of |f| from the node to infinity


# Takes one row's parameters as a vector, its nodes, and whether it must be precise.
RowIntegrand = Callable[[Array, Array, Array], Sample]


class NodeBlock(NamedTuple):
    """Nodes, and weighted terms by term, half and node.

    The first term is a companion to the second: the same sum, a quarter of a period on.
    """

    v: Array
    terms: Complex
    bounds: Array  # on the sum's error from the integrand, on its tail, and on its size


def spacing(width: Array, reach: Array) -> tuple[Array, Array]:
    """Return the scale of the nodes and one block's step in `t`."""
    # A long tail goes with singularities near the origin, so it gets denser nodes there.
    scale = jnp.minimum(2 * width, jnp.maximum(90 * width * width / reach, 1.0))
    return scale, log(2 * reach / scale + 1) / (BLOCK - 1)


def block_of(
    integrand: RowIntegrand,
    parameters: Array,
    scale: Array,
    step: Array,
    precise: Array,
    shift: Array,
) -> NodeBlock:
    """Evaluate the block whose nodes lie `shift` of a step beyond the first block's."""
    position = _POSITIONS + shift
    rising = jnp.exp(step * position)
    falling = jnp.exp(-step * position)
    v = materialise(0.5 * scale * (rising - falling))
    weight = materialise(scale * step * jnp.where(position == 0, 0.25, 0.5) * (rising + falling))
    sample = integrand(parameters, v, precise)
    real, imag = (x.reshape(-1, BLOCK)[0] * weight for x in (sample.value.real, sample.value.imag))
    real, imag = materialise((real, imag))
    # This is tanh(t), which makes the companion's odd integrand even.
    odd = (rising - falling) / (rising + falling)

    def stacked(companion: Array, first: Array, values: Array) -> Array:
        rest = values.reshape(-1, BLOCK)[1:] * weight[None]
        return _halves(materialise(jnp.vstack([companion, first, rest])))

    terms = jax.tree.map(
        stacked, Complex(odd * imag, -odd * real), Complex(real, imag), sample.value
    )
    bias, size = (sample.error * weight).sum(), (abs(real) + abs(imag)).sum()
    return NodeBlock(v, terms, jnp.stack([bias, sample.tail[-1], size]))


def wave_sums(block: NodeBlock, k: Array) -> Array:
    """Return the real part of `exp(-i v k)` times each term, summed over each half."""
    sine, versine = map(_halves, materialise(sine_versine(block.v * k)))
    return (block.terms.real * (1 - versine) + block.terms.imag * sine).sum(2)


def _halves(rows: Array) -> Array:
    return rows.reshape(-1, 2, BLOCK // 2)
