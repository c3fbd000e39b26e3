"""Early exercise by regression on the price and the vol.

See Longstaff and Schwartz, "Valuing American options by simulation" (2001). The rule is learnt
from one set of paths and followed on another, so its value is a lower bound.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from dhjax.engines.simulation.barriers import Schedule
from dhjax.engines.simulation.engine import Paths
from dhjax.numerics.elementary import root_or_zero
from dhjax.numerics.types import ArrayPair, PyTree

# With fewer paths to learn from, a date has no exercise.
_FEWEST_PATHS = 32
# In standard deviations. A polynomial says nothing of what lies further out.
_REACH = 3.5
_RIDGE = 1e-7
_SHARES = np.geomspace(0.1, 10, 129)


class Exercise(NamedTuple):
    """A right to take `payoff` at each time of a schedule after today."""

    payoff: Callable[[Array], Array]
    schedule: Schedule
    spot: Array
    is_carried: bool  # whether a path's mean grows with the forward, wherever it stands
    surplus: Callable[[Array], Array]  # a function of the last price with a mean of zero

    def learn(self, paths: Paths) -> tuple["ExerciseRule", Array]:
        """Fit the gain from waiting, back from expiry, and then the best mix of the controls.

        `paths` have a row for each time, and come in antithetic pairs.
        """
        spot, variance = (x.reshape(len(x), -1) for x in lax.stop_gradient(paths[:2]))
        dates = self._dates()

        def step(
            later: ArrayPair, row: tuple[Array, Array, _Date]
        ) -> tuple[ArrayPair, ExerciseRule]:
            (cash, stopped), (spot, variance, date) = later, row
            gain, is_open = self._offer(spot, date)
            weight, state = is_open.astype(float), jnp.stack(_state(spot, variance))
            count = weight.sum()
            centre = state @ weight / jnp.maximum(count, 1)
            spread = root_or_zero((state - centre[:, None]) ** 2 @ weight / jnp.maximum(count, 1))
            scale = 1 / jnp.where(spread > 1e-8 * jnp.abs(centre), spread, jnp.inf)
            basis = jnp.stack(_powers(*(state - centre[:, None]) * scale[:, None]))
            # The gains of a hedge have no mean, and take most of the noise out of the fit.
            ratio = date.ratio(spot)
            hedges = basis[:3] * (stopped - ratio)[None] if self.is_carried else basis[:0]
            columns = jnp.vstack([basis, hedges]) * weight[None]
            fit = _least_squares(columns, cash - gain)[: len(basis)]
            fit = jnp.where(count < _FEWEST_PATHS, 0.0, fit)
            stops = is_open & (fit @ basis < 0)
            now = jnp.where(stops, gain, cash), jnp.where(stops, ratio, stopped)
            return now, ExerciseRule(centre, scale, fit)

        last = jax.tree.map(lambda x: x[-1], dates)
        end = self._offer(spot[-1], last)[0], last.ratio(spot[-1])
        (cash, stopped), rule = lax.scan(step, end, (spot, variance, dates), reverse=True)
        controls = self._controls(spot[-1], stopped)
        pairs = jnp.vstack([cash, jnp.ones_like(cash), controls]).reshape(-1, 2, len(cash) // 2)
        mix = _least_squares(pairs[1:].mean(axis=1), pairs[0].mean(axis=0))[1:]
        return lax.stop_gradient((rule, jnp.nan_to_num(mix)))

    def follow(self, rule: "ExerciseRule", mix: Array, path: Paths, at_expiry: Array) -> ArrayPair:
        """Return one path's cash, which is `at_expiry` with no exercise, and a control variate."""

        def step(later: ArrayPair, row: PyTree) -> tuple[ArrayPair, None]:
            (cash, stopped), (spot, variance, date, (centre, scale, fit)) = later, row
            gain, is_open = self._offer(spot, date)
            state = ((x - centre[n]) * scale[n] for n, x in enumerate(_state(spot, variance)))
            stops = is_open & (sum(fit[n] * x for n, x in enumerate(_powers(*state))) < 0)
            return (jnp.where(stops, gain, cash), jnp.where(stops, date.ratio(spot), stopped)), None

        dates = self._dates()
        end = at_expiry, dates.ratio(path.spot)[-1]
        cash, stopped = lax.scan(step, end, (*path[:2], dates, rule), reverse=True)[0]
        return cash, mix @ self._controls(path.spot[-1], stopped)

    def _controls(self, last: Array, stopped: Array) -> Array:
        """Return the gains of an option, and of the underlying up to exercise and up to expiry."""
        ratio = jax.tree.map(lambda x: x[-1], self._dates()).ratio(last)
        return jnp.stack([self.surplus(last), ratio - 1, stopped - 1][: 2 + self.is_carried])

    def _dates(self) -> "_Date":
        years, forward, discount, dividends = self.schedule
        now = forward - dividends, discount, dividends
        then = (jnp.append(x[1:], x[-1]) for x in now)
        # Of a date that is repeated, as padding is, the last counts.
        is_date = (years > 0) & (jnp.diff(years, append=years[-1]) > 0)
        prices = lax.stop_gradient(self.spot) * _SHARES
        slopes = jnp.diff(self.payoff(prices)) / jnp.diff(prices)
        is_convex = jnp.all(jnp.diff(slopes) >= -1e-9 * jnp.abs(slopes).max())
        has_floor = jnp.full(years.shape, is_convex & self.is_carried)
        return _Date._make([*now, *then, is_date, has_floor])

    def _offer(self, spot: Array, date: "_Date") -> ArrayPair:
        """Return the discounted payoff, and whether it may be worth taking."""
        gain = date.discount * self.payoff(spot)
        # By Jensen's inequality, waiting gives at least the payoff of the next date's forward.
        ahead = date.ratio(spot) * date.next_net_forward + date.next_dividends
        floor = jnp.where(date.has_floor, date.next_discount * self.payoff(ahead), 0.0)
        return gain, date.is_date & (gain > 0) & (gain > (1 + 1e-12) * floor)


class ExerciseRule(NamedTuple):
    """At each time, the gain from waiting as a polynomial in the standardised price and vol."""

    centre: Array
    scale: Array
    fit: Array


class _Date(NamedTuple):
    net_forward: Array
    discount: Array
    dividends: Array
    next_net_forward: Array
    next_discount: Array
    next_dividends: Array
    is_date: Array
    has_floor: Array

    def ratio(self, spot: Array) -> Array:
        return (spot - self.dividends) / self.net_forward


def _state(spot: Array, variance: Array) -> ArrayPair:
    return spot, root_or_zero(variance)


def _powers(price: Array, vol: Array) -> list[Array]:
    x, y = (jnp.clip(each, -_REACH, _REACH) for each in (price, vol))
    return [jnp.ones_like(x), x, y, x * x, x * y, y * y, x**3, x * x * y, x * y * y, y**3, x**4]


def _least_squares(columns: Array, target: Array) -> Array:
    """Fit by the normal equations, with a ridge for columns that are empty or repeat."""
    gram = columns @ columns.T
    return jnp.linalg.solve(gram + jnp.diag(_RIDGE * jnp.diag(gram) + 1e-20), columns @ target)
