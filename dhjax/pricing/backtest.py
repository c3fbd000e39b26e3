"""How well variance swaps hedge a volatility swap, path by path."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from dhjax.core.errors import Unsupported
from dhjax.engines.laplace import METHODS, Swap
from dhjax.engines.simulation.engine import simulate
from dhjax.market.curves import Market
from dhjax.models.base import Model
from dhjax.models.dynamics import Dynamics
from dhjax.models.offers import (
    dynamics_of,
    name_of,
    outline,
    require_model,
    require_offers,
    require_scalars,
    safe_dynamics,
)
from dhjax.numerics.counts import whole
from dhjax.numerics.dispatch import Compiled
from dhjax.numerics.ranges import POSITIVE, Range

_FEWEST_STEPS = 1000
_COSTS = Range(0.0, 0.2)


class Backtest(NamedTuple):
    """The profit on each path of `hedge_backtest`, per unit of vol notional: 0.01 is a vol point.

    Attributes:
        unhedged: Of the volatility swap alone.
        hedged_once: With the first day's exact hedge, held to expiry.
        brockhaus_long: With the hedge rebalanced to the ratio of Brockhaus and Long's expansion.
        exact: With the hedge rebalanced to the exact ratio.

    Examples:
        >>> import numpy as np
        >>> profits = np.array([-0.01, 0.0, 0.01])
        >>> found = dh.Backtest(4 * profits, 2 * profits, profits, profits)
        >>> found.summary()["standard_deviation"].round(6).tolist()
        [0.04, 0.02, 0.01, 0.01]
    """

    unhedged: Array
    hedged_once: Array
    brockhaus_long: Array
    exact: Array

    def summary(self) -> dict[str, list[str] | np.ndarray]:
        """Return statistics of the profits, a row a strategy. `pandas.DataFrame` takes them.

        Returns:
            The columns `strategy`, `mean`, `standard_error`, `standard_deviation`, `percentile_1`
            and `percentile_99`.
        """
        profits = np.array(self)
        low, high = np.percentile(profits, [1, 99], axis=1)
        deviation = profits.std(axis=1, ddof=1)
        return {
            "strategy": list(self._fields),
            "mean": profits.mean(axis=1),
            "standard_error": deviation / np.sqrt(profits.shape[1]),
            "standard_deviation": deviation,
            "percentile_1": low,
            "percentile_99": high,
        }


def hedge_backtest(
    model: Model,
    maturity: float,
    *,
    paths: int,
    key: Array,
    rebalances: int = 52,
    cost: float = 0.0,
    world: Model | None = None,
    hedge_maturity: float | None = None,
) -> Backtest:
    """Hold one long volatility swap to expiry, hedged with variance swaps at equal intervals.

    The hedger sees the variance, and takes only the ratio from `model`. Where no ratio exists, the
    hedge stays as it was. The swap is struck at its fair strike, sampling is continuous, and rates
    are zero.

    Args:
        model: The model that the hedger believes.
        maturity: The volatility swap's life, in years.
        paths: The number of paths.
        key: A JAX key, such as `jax.random.key(0)`.
        rebalances: How many times the hedge is set, the first day included.
        cost: Half the variance swap's bid-ask spread, in vol as a decimal. Each trade pays it, as
            for a new swap on the time left.
        world: The model that moves the variance and sets every price. By default it is `model`.
        hedge_maturity: The variance swap's life, in years: the same by default, or longer. A longer
            one is sold at the end.

    Returns:
        The profit of each strategy on each path.

    Examples:
        >>> import jax, numpy as np
        >>> model = dh.Heston(v0=0.04, kappa=2, theta=0.04, sigma=0.5, rho=-0.7)
        >>> found = dh.hedge_backtest(model, 1.0, paths=100, key=jax.random.key(0), rebalances=12)
        >>> bool(np.std(np.asarray(found.exact)) < np.std(np.asarray(found.unhedged)) / 2)
        True
    """
    world = model if world is None else world
    require_model(model)
    require_model(world)
    require_scalars(world)
    if not outline(dynamics_of, world).is_markov_in_variance:
        raise Unsupported(
            "a backtest prices swaps from the variance alone, which is not all of the state of "
            f"{name_of(world)}: give a world with one factor and no roughness"
        )
    years, count = POSITIVE.check_one("maturity", maturity), whole("rebalances", rebalances)
    other = years if hedge_maturity is None else hedge_maturity
    if isinstance(years, float):
        other = Range(years).check_one("hedge_maturity", other)
    cost, times = _COSTS.check_one("cost", cost), years * (np.arange(1, count + 1) / count)
    paths, steps = whole("paths", paths, 2), -(-_FEWEST_STEPS // count)
    market = Market(spot=1.0)
    found = simulate(world, market, times, paths=paths, key=key, steps=steps, antithetic=False)
    states = found.variance, found.integrated_variance
    return _backtest.plain(model, world, years, other, cost, *states)


@Compiled
def _backtest(
    model: Model, world: Model, maturity: Array, other: Array, cost: Array, *states: Array
) -> Backtest:
    exact, approximate = METHODS["exact"], METHODS["brockhaus_long"]
    (believed, valid), (true, _) = (safe_dynamics(x, exact.needs) for x in (model, world))
    require_offers(model, believed, approximate.needs, Dynamics.restarted)
    valid &= (other >= maturity) & _COSTS.contains(cost)
    paths, count = states[0].shape
    firsts = jnp.full((1, paths), true.v0), jnp.zeros((1, paths))
    variance, accrued = (jnp.concatenate([x, y.T]) for x, y in zip(firsts, states, strict=True))
    times = maturity * (np.arange(count + 1) / count)

    def swap(dynamics: Dynamics, life: Array, time: Array, accrued: Array) -> Swap:
        return Swap(dynamics, time, life, jnp.maximum(life - time, 0.0), accrued)

    def quote(time: Array, variance: Array, accrued: Array) -> tuple[Array, Array]:
        """Return the variance swap's leg, and the cost of trading one."""
        now = swap(true, other, time, accrued).at(variance)
        to_come = jnp.maximum(now.dynamics.mean_integrated_variance(now.left), 0.0)
        # It trades as a new swap on the time left, whose vega is twice its strike.
        return now.mean(), 2 * cost * jnp.sqrt(to_come * now.left) / other

    def ratios(held: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        time, variance, accrued = state
        scale = swap(believed, maturity, time, accrued.mean()).at(variance.mean()).mean()

        def both(variance: Array, accrued: Array) -> Array:
            own = swap(believed, maturity, time, accrued)._replace(scale=scale)
            against = swap(believed, other, time, accrued)
            return jnp.stack([x.hedge(own, against, variance) for x in (approximate, exact)])

        wanted = jax.vmap(both, out_axes=1)(variance, accrued)
        held = jnp.where(jnp.isnan(wanted), held, wanted)
        return held, held

    legs, charges = jax.vmap(jax.vmap(quote, (None, 0, 0)))(times, variance, accrued)
    _, held = lax.scan(ratios, jnp.zeros((2, paths)), (times[:-1], variance[:-1], accrued[:-1]))
    strike = exact.leg(swap(true, maturity, jnp.zeros(()), jnp.zeros(())))
    payoff = jnp.where(valid & (strike > 0), jnp.sqrt(accrued[-1] / maturity) - strike, jnp.nan)

    def hedged(positions: Array) -> Array:
        trades = jnp.abs(jnp.diff(positions, axis=0, prepend=0.0, append=0.0))
        return payoff + (positions * jnp.diff(legs, axis=0)).sum(0) - (trades * charges).sum(0)

    once = jnp.broadcast_to(held[:1, 1], (count, paths))
    return Backtest(payoff, hedged(once), hedged(held[:, 0]), hedged(held[:, 1]))
