"""European calls under a leverage: all strikes and maturities from one forward equation."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from dhjax.engines.pde.forward import ForwardGrid, ForwardStep, call_values, mean_inflows
from dhjax.engines.pde.mesh import Axis
from dhjax.engines.pde.refinement import from_three
from dhjax.models.dynamics import Dynamics
from dhjax.numerics.compilation import calls_a_library
from dhjax.numerics.elementary import decay_integral
from dhjax.numerics.meshes import nearest_six
from dhjax.numerics.types import PyTree

# The finest of three grids. They share one program, so the others leave nodes and steps spare.
PRICE_CELLS, VARIANCE_CELLS, STEPS = 256, 48, 288
COARSENINGS = np.array([4.0, 2.0, 1.0])
# The prices are evenly spaced within this many of the first maturity's deviations.
_WIDTH = 0.35
# The leverage is read so many deviations out, to see how far the price can go.
_PROBES = np.array([-8.0, -4.0, -2.0, 0.0, 2.0, 4.0, 8.0])
_FURTHEST, _LEAST_VARIANCE = 12.0, 1e-8
# With more steps than this, a gradient stores one state for each run of them.
_MANY_STEPS, _RUN = 400, 32

Curve = Callable[[Array], Array]


def calls(dynamics: Dynamics, curve: Curve, strikes: Array, years: Array) -> tuple[Array, Array]:
    """Return undiscounted calls and their errors, for a row of strikes at each of `years`.

    `curve` gives the forward at a time. Strikes and results are per unit of their forward.
    """
    calls_a_library()
    levels = lax.map(lambda x: _on_one_grid(dynamics, curve, strikes, years, x), COARSENINGS)
    found = from_three(levels[:, None])
    return found.figures[0], found.error


def price_axis(dynamics: Dynamics, curve: Curve, years: Array, coarsening: Array) -> Axis:
    """Return a sinh grid of `S / F` that suits the first of `years` and the last."""
    dynamics, ends = lax.stop_gradient((dynamics, jnp.stack([years.min(), years.max()])))
    process, law = dynamics.unlevered(), dynamics.coefficients()
    totals = jnp.maximum(process.mean_integrated_variance(ends), _LEAST_VARIANCE)

    def probed(time: Array, total: Array) -> Array:
        spots = lax.stop_gradient(curve(time / 2)) * jnp.exp(jnp.sqrt(total) * _PROBES)
        return dynamics.squared_leverage(0.0, time)(spots)

    near, far = jax.vmap(probed)(ends, totals)
    width = _WIDTH * jnp.sqrt(jnp.maximum(totals[0] * near[len(_PROBES) // 2], _LEAST_VARIANCE))
    total, noise = totals[1] * far.max(), law.sigma * decay_integral(law.kappa, ends[1])
    reach = 7 * jnp.sqrt(total) + total / 2 + 5 * noise * jnp.sqrt(far.max())
    stretch = jnp.arcsinh(jnp.clip(reach, 16 * width, _FURTHEST) / width)
    index, last = np.arange(PRICE_CELLS + 1.0), PRICE_CELLS / coarsening
    x = width * jnp.sinh(stretch * jnp.minimum(2 * index / last - 1, 1.0))
    return Axis(jnp.exp(x + 1e-3 * jnp.maximum(index - last, 0.0)), last.astype(jnp.int32))


def step_ends(years: Array, coarsening: Array) -> tuple[Array, Array]:
    """Return rising times from 0 that include `years`, and the step that ends at each of those.

    Steps lengthen with the time. Spare ones, and those to a repeated time, have no length.
    """
    first, last = lax.stop_gradient((years.min(), years.max()))
    unit, share = first / 16, np.arange(STEPS + 0.0) * coarsening / STEPS
    own = unit * jnp.sinh(jnp.arcsinh(jnp.sqrt(last / unit)) * jnp.where(share < 1, share, 0)) ** 2
    every = jnp.concatenate([years, own])
    order = jnp.argsort(lax.stop_gradient(every))
    held = lax.stop_gradient(every[order])
    # Repeats of a time all move with the first, so that a step with no length has no slope.
    is_new = jnp.diff(held, prepend=-1.0) > 0
    firsts = lax.cummax(jnp.where(is_new, np.arange(len(held)), 0))
    return every[order[firsts]], firsts[jnp.argsort(order)[: len(years)]] - 1


def through_steps(
    take: Callable[[PyTree, PyTree], tuple[PyTree, PyTree]], start: PyTree, steps: Array
) -> PyTree:
    """Scan over the rows of `steps`, with little stored for a gradient. Zeros must be no step."""
    take, count = jax.checkpoint(take, prevent_cse=False), len(steps)
    if count <= _MANY_STEPS:
        return lax.scan(take, start, steps)[1]
    runs = jnp.pad(steps, ((0, -count % _RUN), (0, 0))).reshape(-1, _RUN, steps.shape[1])
    found = lax.scan(jax.checkpoint(lambda x, run: lax.scan(take, x, run)), start, runs)[1]
    return jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:])[:count], found)


def _on_one_grid(
    dynamics: Dynamics, curve: Curve, strikes: Array, years: Array, coarsening: Array
) -> Array:
    prices = price_axis(dynamics, curve, years, coarsening)
    grid = ForwardGrid.of(dynamics.unlevered(), prices, years.max(), VARIANCE_CELLS, coarsening)
    times, rows = step_ends(years, coarsening)
    starts, lengths = times[:-1], jnp.diff(times)
    inflows = mean_inflows(dynamics.unlevered(), times)

    def advance(masses: Array, step: Array) -> tuple[Array, Array]:
        start, length, inflow, forward = step
        squares = dynamics.squared_leverage(start, length)(forward * prices.nodes)
        masses = grid.advance(masses, ForwardStep(length, inflow, squares))
        marginal, weighted = grid.moments(masses)
        return masses, jnp.stack([marginal, grid.diffusion(squares).times(weighted[:, None])[:, 0]])

    def take(masses: Array, step: Array) -> tuple[Array, Array]:
        nothing = jnp.zeros((2, len(masses)))
        return lax.cond(step[1] > 0, advance, lambda *_: (masses, nothing), masses, step)

    steps = jnp.stack([starts, lengths, inflows, curve(starts + lengths / 2)], axis=1)
    found = through_steps(take, grid.start, steps)[rows]
    # This is zero, but gives a repeated maturity a slope of its own.
    masses = found[:, 0] + (years - times[rows + 1])[:, None] * found[:, 1]

    def struck(values: Array, strike: Array) -> Array:
        low, high = prices.nodes[0], prices.nodes[prices.last]
        inside = jnp.clip(strike, low, high)
        first, weights = nearest_six(prices.nodes, inside, prices.last + 1)
        near = lax.dynamic_slice_in_dim(values, first, 6)
        return weights(inside) @ near + jnp.maximum(inside - strike, 0.0)

    return jax.vmap(jax.vmap(struck, (None, 0)))(call_values(prices.nodes, masses), strikes)
