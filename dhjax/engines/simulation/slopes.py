"""The rule by which JAX differentiates a simulated value in a model with a square-root variance.

Where Feller's condition fails, a path's slope in the variance grows by a random factor each time
that it leaves zero. A few paths then hold most of the mean, and a sample can have the wrong sign.
Differences on the same random numbers have no such tail.
"""

from collections.abc import Callable

import jax.numpy as jnp
from jax import lax

from dhjax.engines.simulation.bumps import narrowing, parameter_places, pilot_steps
from dhjax.engines.simulation.grid import TimeGrid
from dhjax.engines.simulation.streams import PathBatch
from dhjax.market.curves import Market
from dhjax.models.base import Model
from dhjax.models.dynamics import Dynamics
from dhjax.models.offers import safe_dynamics
from dhjax.numerics.differences import Result, Stencil, differenced, differenced_if
from dhjax.numerics.failures import with_nan_derivatives
from dhjax.numerics.types import ArrayPair, PyTree

# Only the paths that cross a jump see it, so its differences are wider.
_FOR_A_JUMP = 2.0


def with_sound_slopes(
    run: Callable[..., Result],
    model: Model,
    market: Market,
    grid: TimeGrid,
    *others: PyTree,
    batch: PathBatch,
    is_discontinuous: bool = False,
) -> Result:
    """Return `run(model, market, grid, *others)`: a simulated value, and any other floats.

    Its slopes in the model are differences if Feller's condition fails or the payoff jumps.
    """
    inputs = model, market, grid, *others
    if not batch.differentiable:
        return run(*inputs)
    dynamics = safe_dynamics(lax.stop_gradient(model))[0]
    process = dynamics.unlevered()
    # Differences in the rate of jumps are noisier than the likelihood ratio of `Scheme.score`.
    keeps_score = dynamics.price_jumps is not None and not is_discontinuous
    if keeps_score or not process.offers(Dynamics.feller_ratio):
        return differenced(run, *inputs) if is_discontinuous else run(*inputs)

    def steps(
        places: list[int], model: Model, market: Market, grid: TimeGrid, *_: PyTree
    ) -> ArrayPair:
        factor = narrowing(batch.paths) * (_FOR_A_JUMP if is_discontinuous else 1.0)
        return pilot_steps(places, model, market, grid, batch.cells, factor)[0]

    stencil = Stencil(set(parameter_places(model).values()), steps)
    if is_discontinuous:
        return differenced(run, *inputs, stencil=stencil)
    ratio = jnp.asarray(process.feller_ratio())
    value, extra = differenced_if(ratio < 1, run, *inputs, stencil=stencil)
    return with_nan_derivatives(value, ratio < 1, model), extra
