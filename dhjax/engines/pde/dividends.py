"""Cash dividends on a grid. Its prices are net of the dividends to come, so they never jump."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from dhjax.contracts.boundaries import Boundaries
from dhjax.numerics.types import Real

# Shares of an American option's life. Spare ex-dates take steps from the real periods, so these
# make sure of a few periods however few ex-dates there are.
_EXTRA_DATES = np.array([0.3, 0.55, 0.78, 0.93])


class CashDividends(NamedTuple):
    ex_dates: Real
    to_come: Callable[[Array], Array]  # their value at a time; on an ex-date, less that one


NO_DIVIDENDS = CashDividends(np.zeros(0), jnp.zeros_like)


def period_count(terms: Boundaries, ex_dates: int) -> int:
    """Return the periods that `period_ends` cuts a contract's life into."""
    if terms.dates is not None:
        return 1 + np.size(terms.dates)
    return 1 + (ex_dates + len(_EXTRA_DATES) if terms.can_exercise and ex_dates else 0)


def period_ends(terms: Boundaries, ex_dates: Real, today: Real) -> Array:
    """Return the rising dates at which the value may jump: the contract's, or else ex-dates."""
    if terms.dates is not None:
        return _between(terms.dates, today, terms.maturity)
    if not (terms.can_exercise and np.size(ex_dates)):
        return jnp.zeros(0)
    dates = jnp.append(ex_dates, terms.maturity * _EXTRA_DATES)
    return jnp.sort(_between(dates, today, terms.maturity))


def net_of(terms: Boundaries, dividends: Array) -> Boundaries:
    """Return the terms for a price that is net of these `dividends`."""
    return terms._replace(
        payoff=lambda net: terms.payoff(net + dividends),
        kink=terms.kink - dividends,
        lower=terms.lower - dividends,
        upper=terms.upper - dividends,
    )


def _between(dates: Real, today: Real, maturity: Real) -> Array:
    """Clip, with a date at either end moving as that end does. `jnp.clip` would give it half."""
    return jnp.where(dates <= today, today, jnp.where(dates >= maturity, maturity, dates))
