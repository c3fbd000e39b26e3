"""Simulated histories under the real-world measure, drawn in NumPy so that nothing compiles."""

from typing import NamedTuple

import jax
import numpy as np

from dhjax.estimation.dynamics import HistoryModel, RealWorld
from dhjax.numerics.counts import whole
from dhjax.numerics.ranges import FINITE, NON_NEGATIVE, POSITIVE, is_traced
from dhjax.numerics.types import Real

# Far outside Feller's condition a draw can underflow to 0, where it has no density.
_TINY = 1e-300


class SimulatedHistory(NamedTuple):
    """The result of `simulate_history`, with time on the last axis and the oldest first.

    Attributes:
        prices: The price at the start and after each step.
        variance: The instantaneous variance at each price, a year.

    Examples:
        >>> model = dh.Heston(v0=0.04, kappa=5, theta=0.05, sigma=0.6, rho=-0.8)
        >>> prices, variance = dh.simulate_history(model, 252, seed=0)
        >>> prices.shape, float(prices[0]), float(variance[0])
        ((253,), 100.0, 0.04)
    """

    prices: np.ndarray
    variance: np.ndarray


def simulate_history(
    model: HistoryModel,
    steps: int,
    *,
    seed: int,
    paths: int | None = None,
    drift: float = 0.0,
    periods: float = 252,
    spot: float = 100.0,
) -> SimulatedHistory:
    """Simulate prices and their variance under the real-world measure, to check an estimator.

        d ln S = (drift - V/2) dt + sqrt(V) dZ
        dV = (kappa theta_tau + alpha A - (kappa + alpha) V) dt + sigma sqrt(V) dW

    `A` is the mean of the path's own variance over the last `tau` years, or of all of it so far.
    Each step is drawn from exactly the law that `log_likelihood` scores when it is given the
    variance. To price a payoff use `simulate` instead: it draws from the pricing model, in which
    the memory acts on the mean variance and not on each path.

    Far outside Feller's condition, with `4 kappa theta / sigma^2` below about 0.3, the variance can
    stay so near 0 that a return is lost in the rounding of the prices, which then look stale.

    Args:
        model: A `Heston` or a `DelayedHeston` with a positive `sigma`. Its `v0` is the first
            variance.
        steps: The count of returns: 5040 is 20 years of trading days.
        seed: A whole number. The same seed, `steps` and `paths` give the same histories.
        paths: The count of independent histories. By default one, with no axis for them.
        drift: The price's expected return, a year, continuously compounded.
        periods: The count of steps in a year.
        spot: The first price.

    Returns:
        The prices and the variances, as NumPy arrays of shape `(steps + 1,)` or
        `(paths, steps + 1)`. They cannot be traced or differentiated.

    Examples:
        Returns have the model's long-run variance, here that of a vol of 20%:

        >>> import numpy as np
        >>> model = dh.DelayedHeston(
        ...     v0=0.04, kappa=4, theta=0.04, sigma=0.7, rho=-0.8, alpha=7, tau=0.25
        ... )
        >>> prices, variance = dh.simulate_history(model, 504, seed=1, paths=400, drift=0.05)
        >>> prices.shape, round(float(np.diff(np.log(prices)).std() * 252**0.5), 2)
        ((400, 505), 0.2)
    """
    if is_traced(model, drift, periods, spot):
        raise ValueError("simulate_history runs in NumPy, so its arguments cannot be traced")
    world = RealWorld.from_model(model, drift)
    world = RealWorld(*(FINITE.check_one(name, x) for name, x in world._asdict().items()))
    POSITIVE.check("sigma", world.sigma)
    returns, variance = draw_histories(
        world.without_empty_memory(),
        NON_NEGATIVE.check_one("v0", model.v0),
        whole("steps", steps),
        1 if paths is None else whole("paths", paths),
        1 / POSITIVE.check_one("periods", periods),
        np.random.default_rng(_checked_seed(seed)),
    )
    growth = np.exp(np.cumsum(np.pad(returns, ((0, 0), (1, 0))), axis=1))
    found = SimulatedHistory(POSITIVE.check_one("spot", spot) * growth, variance)
    return jax.tree.map(lambda x: x[0], found) if paths is None else found


def _checked_seed(seed: object) -> int:
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise ValueError(f"seed must be a whole number in [0, inf), got {seed!r}")
    return int(seed)


def draw_histories(
    world: RealWorld, v0: Real, steps: int, paths: int, step: float, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Return log returns of shape `(paths, steps)`, and variances with one more column.

    `v0` is one number or one for each path, and `step` is in years.
    """
    decay, scale = world.transition(step)
    window = max(float(world.tau) / step, 1.0)
    full, fraction = int(window), window % 1
    variances, inflows = np.empty((steps + 1, paths)), np.empty((steps, paths))
    variances[0], total = np.maximum(v0, _TINY), np.zeros(paths)
    for i in range(steps):
        # `trailing_mean`, kept as a running sum of the variances that have a full weight.
        total += variances[i]
        if i < full:
            mean = total / (i + 1)
        else:
            total -= variances[i - full]
            mean = (total + fraction * variances[i - full]) / window
        inflows[i] = world.inflow(mean)
        degrees = np.maximum(inflows[i] * (4 / world.sigma**2), _TINY)
        drawn = rng.noncentral_chisquare(degrees, variances[i] * (decay / scale))
        variances[i + 1] = np.maximum(scale * drawn, _TINY)
    centre, variance = world.log_return(variances[:-1], variances[1:], inflows, step)
    returns = centre + np.sqrt(variance) * rng.standard_normal((steps, paths))
    return np.ascontiguousarray(returns.T), np.ascontiguousarray(variances.T)
