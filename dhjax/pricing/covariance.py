"""Covariance and correlation swaps on two assets, sampled continuously.

Realised covariance is `(rho / T) int sqrt(V1 V2)`, and realised correlation divides that by both
realised volatilities.
"""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from dhjax.core.errors import Unsupported
from dhjax.engines.estimate import Estimate
from dhjax.engines.simulation.engine import Paths
from dhjax.engines.simulation.monte_carlo import Payoff
from dhjax.market.curves import Market
from dhjax.models.base import Model
from dhjax.models.dynamics import Dynamics, Resolution
from dhjax.models.heston.two_assets import PairScheme
from dhjax.models.offers import dynamics_of, require_model, require_offers, safe_dynamics
from dhjax.numerics import laplace
from dhjax.numerics.dispatch import Compiled
from dhjax.numerics.failures import with_nan_derivatives
from dhjax.numerics.quadrature import integrate_cells
from dhjax.numerics.ranges import NON_NEGATIVE, POSITIVE
from dhjax.numerics.records import nested
from dhjax.pricing.simulated import PATHS, distinct_times, simulator

# In the root of time, since a vol that starts at zero rises as that root.
_EDGES = np.array([0.0, 0.1, 1.0])


def covariance_strike(model: Model, maturity: ArrayLike) -> Array:
    """Return the fair strike of a covariance swap, `E (rho / T) int_0^T sqrt(V1 V2) dt`.

    Args:
        model: A `TwoAssets` whose variances are independent.
        maturity: The swap's whole life, in years.

    Returns:
        The mean realised covariance, a year, of the shape of `maturity`.

    Raises:
        Unsupported: If the model has a `variance_rho`. Use `simulated_covariance_strike`.

    Examples:
        >>> heston = dh.Heston(v0=0.04, kappa=2, theta=0.04, sigma=0, rho=0)
        >>> pair = dh.TwoAssets(first=heston, second=heston, rho=0.5)
        >>> round(float(dh.covariance_strike(pair, 1.0)), 9)  # 0.5 * 0.2 * 0.2
        0.02
    """
    require_model(model)
    return _strike.plain_small(model, NON_NEGATIVE.check("maturity", maturity))


def simulated_covariance_strike(
    model: Model,
    maturity: ArrayLike,
    *,
    paths: int = PATHS,
    key: Array | None = None,
    step: float | None = None,
    steps: int | None = None,
) -> Estimate:
    """Return `covariance_strike` by simulation, which lets the variances be correlated.

    Args:
        model: A `TwoAssets`.
        maturity: The swap's whole life, in years.
        paths: The number of paths.
        key: A JAX key. The default is `jax.random.key(0)`, so results repeat.
        step: The longest step, in years. The default is the model's; see `simulate`.
        steps: The number of steps up to each maturity from the one before, in place of `step`.

    Returns:
        The mean realised covariance, a year, and its standard error.

    Examples:
        >>> heston = dh.Heston(v0=0.04, kappa=2, theta=0.04, sigma=0, rho=0)
        >>> pair = dh.TwoAssets(first=heston, second=heston, rho=0.5)
        >>> round(float(dh.simulated_covariance_strike(pair, 1.0, paths=8).value), 6)
        0.02
    """
    return _simulated(_covariance, model, maturity, simulator(paths, key, step, steps))


def simulated_correlation_strike(
    model: Model,
    maturity: ArrayLike,
    *,
    paths: int = PATHS,
    key: Array | None = None,
    step: float | None = None,
    steps: int | None = None,
) -> Estimate:
    """Return the fair strike of a correlation swap, by simulation.

    Realised correlation is the realised covariance over both realised vols.

    Args:
        model: A `TwoAssets`.
        maturity: The swap's whole life, in years.
        paths: The number of paths.
        key: A JAX key. The default is `jax.random.key(0)`, so results repeat.
        step: The longest step, in years. The default is the model's; see `simulate`.
        steps: The number of steps up to each maturity from the one before, in place of `step`.

    Returns:
        The mean realised correlation, and its standard error.

    Examples:
        With constant vols it is `rho`. Random ones bring it nearer to zero.

        >>> heston = dh.Heston(v0=0.04, kappa=2, theta=0.04, sigma=0, rho=0)
        >>> pair = dh.TwoAssets(first=heston, second=heston, rho=0.5)
        >>> round(float(dh.simulated_correlation_strike(pair, 1.0, paths=8).value), 6)
        0.5
    """
    return _simulated(_correlation, model, maturity, simulator(paths, key, step, steps))


@Compiled
def _strike(model: Model, maturity: Array) -> Array:
    dynamics, valid = safe_dynamics(model, Dynamics.pair)
    if (pair := dynamics.pair()).variance_rho is not None:
        raise Unsupported(
            "the formula is for independent variances: leave variance_rho out, "
            "or use simulated_covariance_strike"
        )
    years, timely = NON_NEGATIVE.sanitise(maturity)

    def mean_vol(process: Dynamics, time: Array) -> Array:
        mean = process.mean_variance(time)
        return laplace.mean_root(lambda z: process.log_laplace_of_variance(z, time), mean)

    def strike(years: Array) -> Array:
        def product(x: Array) -> Array:
            time = years * x * x
            return 2 * x * mean_vol(pair.first, time) * mean_vol(pair.second, time)

        return integrate_cells(jnp.vectorize(product), jnp.asarray(_EDGES)) * pair.rho

    strikes = jax.lax.map(strike, years.ravel()).reshape(years.shape)
    valid &= timely
    return with_nan_derivatives(jnp.where(valid, strikes, jnp.nan), valid, model, maturity)


class _Integrals(Model):
    """The pair as the path engine sees it."""

    pair: Model = nested()

    draws_path_by_path = True

    def dynamics(self) -> Dynamics:
        return PairScheme(require_offers(self.pair, dynamics_of(self.pair), Dynamics.pair).pair())

    def resolution(self) -> Resolution:
        # The steps match two moments of a variance, but not its root where it nears zero.
        return Resolution(1 / 512, 0.0)


def _simulated(payoff: Payoff, model: Model, maturity: object, run: partial[Estimate]) -> Estimate:
    require_model(model)
    source, maturity = _Integrals(pair=model), POSITIVE.check("maturity", maturity)
    times, index = distinct_times(maturity)
    return run(source, Market(spot=1.0), payoff, times, args=(index, maturity))


def _covariance(path: Paths, index: Array, maturity: Array) -> Array:
    return path[0][index] / maturity


def _correlation(path: Paths, index: Array, maturity: Array) -> Array:
    covariance, first, second = (x[index] for x in path)
    return covariance / jnp.sqrt(first * second)
