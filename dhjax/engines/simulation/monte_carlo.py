"""The price of any payoff, with its error and its gradient."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from dhjax.core.errors import Unsupported
from dhjax.engines.estimate import Estimate
from dhjax.engines.simulation.arguments import Structure
from dhjax.engines.simulation.averaging import (
    average,
    require_samples,
    with_sizes_as_data,
)
from dhjax.engines.simulation.checks import Checks, warn_of_paths
from dhjax.engines.simulation.engine import Paths, lay_out, prepare, requested, with_draws
from dhjax.engines.simulation.grid import TimeGrid
from dhjax.engines.simulation.slopes import with_sound_slopes
from dhjax.engines.simulation.streams import PathBatch
from dhjax.market.curves import Market, padded_dividends
from dhjax.models.base import Model
from dhjax.models.offers import innermost, warn_beyond_quotes
from dhjax.numerics.dispatch import Compiled
from dhjax.numerics.failures import with_nan_derivatives
from dhjax.numerics.noise import key_or_default
from dhjax.numerics.types import PyTree

Payoff = Callable[..., ArrayLike]


def monte_carlo(
    model: Model,
    market: Market,
    payoff: Payoff,
    times: ArrayLike,
    *,
    paths: int | None = None,
    key: Array | None = None,
    args: tuple[PyTree, ...] = (),
    control: Payoff | None = None,
    step: float | None = None,
    steps: int | None = None,
    antithetic: bool = True,
    chunk: int | None = None,
    sampler: str = "random",
    draws: ArrayLike | None = None,
) -> Estimate:
    """Return the value today of any payoff, paid at the last of the `times`.

    JAX's derivatives are pathwise. They have no standard error, a jump in the payoff biases the
    first, and a kink the second: `monte_carlo_greeks` has none of these faults. Slopes in the spot
    and the rates have no others, but those in the model do.

    - Where Feller's condition fails, a few paths hold most of a pathwise slope. So for the Heston
      family, slopes in the model are then the differences of `monte_carlo_greeks`, and second ones
      are mostly noise. The program holds both methods, so it takes longer to compile, and under
      `vmap` over models it runs both.
    - A model with jumps in its price stays pathwise, with the slope of each path's likelihood
      added. That in the intensity is right unless the intensity is 0; take the others from
      `monte_carlo_greeks`. The paths of `simulate` have no slope in the intensity.
    - If the variance touches zero and the slope is still pathwise, as under `TwoAssets`, under your
      own model or in your own `draws`, it has rare and very large errors, more so with many steps.
    - At a `rho` of -1 or 1 the slope in it is wrong, since the price's own noise vanishes there.
    - The switch between the two forms of Heston's step is a jump in the parameters. The forms share
      two moments, so its bias is small.

    Under Sobol points, the key scrambles the points, so the value gains no bias and a new key
    compiles nothing. It needs at least 64 paths, and a power of two serves best. Some noise stays
    pseudo-random, and the value and its error are still valid: stable noise, a `DelayGarch`'s
    random past, all that your own `step` draws, and the paths that teach a rule of exercise.

    From plain Python on a CPU, one program serves every multiple of 4,096 pseudo-random paths. For
    the Heston and Bates models, `DelayGarch`, `GarchDiffusion`, `GeometricBrownian`,
    `MeanRevertingAsset` and `TwoAssets`, it also serves any number from 30,000 up.

    Args:
        model: A model with paths.
        market: The spot, the rates and the dividends.
        payoff: `payoff(path, *args)` gives a number or an array, in `jax.numpy`. `path` is one row
            of what `simulate` gives for the same keywords. Each new function compiles.
        times: The years from today at which the payoff sees the path, in order.
        paths: The number of paths. It is required, unless there are `draws`.
        key: A JAX key, such as `jax.random.key(0)`. With `draws` it is needed only for noise that
            they do not cover.
        args: A tuple of any pytrees, passed as they are. Put numbers that change here: new numbers
            do not compile, where new flags, text or functions do.
        control: A control variate, `control(path, *args)`, with a mean of zero. The multiple of it
            that best cuts the error is subtracted.
        step: The longest step, in years. The default is the model's; see `simulate`.
        steps: The number of steps in each interval, in place of `step`. Traced times need it.
        antithetic: Whether paths come in pairs with opposite noise. A pair is one sample of the
            standard error.
        chunk: About how many paths run at a time. It changes only speed and memory.
        sampler: `"random"`, or `"sobol"` for scrambled Sobol points on a Brownian bridge, which
            usually have a smaller error. That error comes from 16 to 32 independent scramblings.
        draws: Your own standard normals, of the shape that `draws_shape` gives. Each row makes one
            path, whatever `antithetic` is, and the error takes the rows as independent.

    Returns:
        The discounted mean and its standard error, each of the payoff's shape.

    Raises:
        Unsupported: If the model has no paths, or a random rate.

    Examples:
        >>> import jax, jax.numpy as jnp
        >>> model = dh.Heston(v0=0.04, kappa=0.5, theta=0.04, sigma=1, rho=-0.9)
        >>> asian = lambda path: jnp.maximum(path.spot.mean() - 100, 0)
        >>> value, error = dh.monte_carlo(
        ...     model, dh.Market(spot=100), asian, [0.5, 1], paths=20_000, key=jax.random.key(0)
        ... )
        >>> round(float(value)), round(float(error), 2)
        (4, 0.02)
    """
    batch, key, own = requested(paths, key, antithetic, chunk, sampler, draws)
    grid, batch = lay_out_payoff(model, market, payoff, args, times, step, steps, batch)
    paths, (batch, sizes) = batch.paths, with_sizes_as_data(batch, model, own)
    structure, numbers = Structure.of(args)
    inputs = model, padded_dividends(market), grid, key, own, numbers, sizes
    estimate, checks = _estimate.plain(
        *inputs, payoff=payoff, control=control, structure=structure, batch=batch
    )
    warn_of_paths(checks, paths)
    return estimate


@Compiled
def _estimate(
    model: Model,
    market: Market,
    grid: TimeGrid,
    key: Array | None,
    draws: Array | None,
    numbers: list[Array],
    sizes: Array | None,
    *,
    payoff: Payoff,
    control: Payoff | None,
    structure: Structure,
    batch: PathBatch,
) -> tuple[Estimate, Checks]:
    outcomes = outcomes_of(payoff, control, structure.joined(numbers))

    def run(model: Model, market: Market, grid: TimeGrid) -> tuple[Array, PyTree]:
        plan, discount, valid = prepare(model, market, grid, batch)
        if draws is not None:
            plan, finite = with_draws(plan, draws, key, batch)
            valid &= finite.all()
        (value, error), checks = average(plan, grid, outcomes, key_or_default(key), batch, sizes)
        return discount * value, (discount * error, valid.astype(float), checks)

    value, (error, valid, checks) = with_sound_slopes(run, model, market, grid, batch=batch)
    value, error = (jnp.where(valid > 0, x, jnp.nan) for x in (value, error))
    value = with_nan_derivatives(value, valid > 0, (model, market, draws))
    return Estimate(value, lax.stop_gradient(error)), checks


def outcomes_of(payoff: Payoff, control: Payoff | None, args: PyTree) -> Callable[[Paths], Array]:
    """Return a function that stacks one path's payoff and any control."""

    def outcomes(path: Paths) -> Array:
        found = [jnp.asarray(x(path, *args), float) for x in (payoff, control) if x is not None]
        return jnp.stack(jnp.broadcast_arrays(*found))

    return outcomes


def lay_out_payoff(
    model: Model,
    market: Market,
    payoff: Payoff,
    args: tuple[PyTree, ...],
    times: ArrayLike,
    step: float | None,
    steps: int | None,
    batch: PathBatch,
) -> tuple[TimeGrid, PathBatch]:
    """Check a public function's payoff and other inputs, and fix the shape of its program."""
    grid, batch = lay_out(model, market, times, step, steps, require_samples(batch), stacklevel=4)
    if innermost(model).has_random_rate:
        reason = "has a random rate, so no curve can discount a payoff: use simulate"
        raise Unsupported(f"{type(model).__name__} {reason}")
    if not callable(payoff):
        raise TypeError(f"payoff must be a function of a path, got {type(payoff).__name__}")
    if not isinstance(args, tuple):
        raise TypeError(f"args must be a tuple, such as (strike,), got {type(args).__name__}")
    warn_beyond_quotes(model, grid.times, market.spot)
    return grid, batch
