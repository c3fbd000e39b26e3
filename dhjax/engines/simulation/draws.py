"""What a user must know to give a simulation draws of their own."""

import jax
import numpy as np
from jax.typing import ArrayLike

from dhjax.engines.simulation.engine import lay_out, prepare, shape_of_draws
from dhjax.engines.simulation.grid import TimeGrid
from dhjax.engines.simulation.streams import PathBatch
from dhjax.market.curves import Market
from dhjax.models.base import Model
from dhjax.numerics.dispatch import require_x64
from dhjax.numerics.noise import key_or_default
from dhjax.numerics.packing import as_array
from dhjax.numerics.ranges import is_traced


def draws_shape(
    model: Model,
    times: ArrayLike,
    *,
    paths: int,
    step: float | None = None,
    steps: int | None = None,
) -> tuple[int, int, int]:
    """Return the shape of the `draws` that `simulate` and `monte_carlo` take for these arguments.

    A draw is a standard normal: one factor's Brownian increment over one step, divided by the root
    of the step's length. The factors come in this order.

    - Heston and its delayed forms, with a leverage or without: the variance's noise, then the part
      of the price's noise that is independent of it.
    - A Bates model: the count of jumps, their size, then Heston's two.
    - `DoubleHeston`: each variance's noise, then the independent part of the price's for each.
    - `RoughHeston`: two for the variance, then the independent part of the price's.
    - `GeometricBrownian` and `LocalVol`: the price's noise.

    Without a leverage, Heston's scheme adds the price's own noise once for a block of equal steps,
    so only the sum of that factor's draws over the block counts. With `steps`, a block runs from
    one of the `times` to the next. A model with other noise too, such as stable noise, needs a
    `key` for that part. A draw that is not finite raises a `ValueError`; if it is traced, its path
    is NaN, and so is a `monte_carlo` value.

    Args:
        model: A model with paths.
        times: The years from today at which to report, in order.
        paths: The number of paths.
        step: The longest step, in years. The default is the model's; see `simulate`.
        steps: The number of steps in each interval, in place of `step`.

    Returns:
        The number of paths, of steps in all, and of factors. `step_times` gives the steps.

    Raises:
        Unsupported: If all the model's noise comes from a key, as that of your own `step` does.

    Examples:
        >>> model = dh.Heston(v0=0.04, kappa=2, theta=0.04, sigma=0.5, rho=-0.7)
        >>> dh.draws_shape(model, [0.5, 1.0], paths=1000, steps=10)
        (1000, 20, 2)
    """
    require_x64()
    market, batch = Market(spot=1.0), PathBatch.of(paths, False, key_or_default(None))
    grid, batch = lay_out(model, market, times, step, steps, batch)
    found = []

    def count(model: Model, market: Market, grid: TimeGrid) -> None:
        found.append(shape_of_draws(prepare(model, market, grid, batch)[0], batch)[0])

    jax.eval_shape(count, *jax.tree.map(as_array, (model, market, grid)))
    return found[0]


def step_times(
    model: Model, times: ArrayLike, *, step: float | None = None, steps: int | None = None
) -> np.ndarray:
    """Return the time at which each step of a simulation ends.

    Args:
        model: A model with paths.
        times: The years from today at which to report, in order. They must be concrete.
        step: The longest step, in years. The default is the model's; see `simulate`.
        steps: The number of steps in each interval, in place of `step`.

    Returns:
        Years from today, one for each step in `draws_shape`. The `times` are among them.

    Examples:
        >>> dh.step_times(dh.GeometricBrownian(sigma=0.2), [0.5, 2.0], steps=2).tolist()
        [0.25, 0.5, 1.25, 2.0]
    """
    batch = PathBatch.of(1, False, key_or_default(None))
    grid = lay_out(model, Market(spot=1.0), times, step, steps, batch)[0]
    if is_traced(grid.times):
        raise ValueError("times must be concrete to list their steps")
    ends = np.append(0.0, grid.times)
    start, end, share = ends[grid.interval, None], ends[grid.interval + 1, None], grid.edges[:, 1:]
    return (start * (1 - share) + end * share).ravel()
