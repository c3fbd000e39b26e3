"""The loss of one calibration, over the coordinates in which its model is searched."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from dhjax.calibration.grid import Grid
from dhjax.calibration.limits import default_limits
from dhjax.calibration.objective import Objective
from dhjax.calibration.target import Target
from dhjax.models.search import Calibratable, Limits, Values
from dhjax.numerics.elementary import root_or_zero
from dhjax.numerics.ranges import NON_NEGATIVE, POSITIVE
from dhjax.numerics.records import screen
from dhjax.pricing.on_variance import vix_future
from dhjax.pricing.swaps import variance_strike

_OTHER_VOLS = {
    "variance_swaps": lambda model, swaps: root_or_zero(variance_strike(model, swaps.maturity)),
    "vix_futures": lambda model, futures: vix_future(model, futures.expiry, futures.window),
}


class Problem(NamedTuple):
    """All that the best fit depends on."""

    grid: Grid
    objective: Objective
    limits: Limits
    start: Any  # a model, which also gives the shape and any data of the one that is fitted


class Errors(NamedTuple):
    """Model less market vols. They mean nothing unless `priced`."""

    options: Array
    others: dict[str, Array]
    resolved: Array
    priced: Array


class Landscape:
    """The loss is the sum of `weight * residuals(x)**2`, for `x` from `lower` to `upper`.

    The residuals are those of the options, then of any other quotes, then of any penalties.
    """

    def __init__(self, problem: Problem) -> None:
        grid, self.objective, self.limits, start = problem
        self.template: Calibratable = start
        self.names = list(start.default_bounds)
        self.target = Target.build(grid)
        self.sketch = self.target.sketch()
        self.sizes = self.vector(start.coordinate_sizes(self.sketch))
        # Optimisers other than the default need coordinates of order one. Powers of two are exact.
        self.unit = jnp.ldexp(
            jnp.ones_like(self.sizes), jnp.frexp(lax.stop_gradient(self.sizes))[1]
        )
        self.lower, self.upper = map(self.point, start.coordinate_limits(self.limits))

        self.others, self.valid = {}, self.target.valid
        for name, quotes in self.objective.other_quotes().items():
            self.others[name], valid = screen(quotes)
            self.valid &= valid.all()
        weights = jnp.concatenate([self.target.weight, *(x.weight for x in self.others.values())])
        self.weight = weights / jnp.where(self.valid, weights.sum(), 1.0)
        if self.objective.robust is not None:
            self.valid &= POSITIVE.contains(self.objective.robust)
        if self.objective.penalty is not None:
            self.valid &= NON_NEGATIVE.contains(self.vector(self.objective.penalty)).all()
            self.weight = jnp.concatenate([self.weight, jnp.ones_like(self.unit)])
        if self.objective.smoothness is not None:
            self.valid &= NON_NEGATIVE.contains(self.objective.smoothness)
            self.weight = jnp.concatenate([self.weight, jnp.ones(start.roughness().shape)])

    def vector(self, values: Values) -> Array:
        return jnp.stack([jnp.asarray(values[name], float) for name in self.names])

    def point(self, coordinates: Values) -> Array:
        return self.vector(coordinates) / self.unit

    def model_at(self, x: Array) -> Any:
        coordinates = dict(zip(self.names, x * self.unit, strict=True))
        return self.template.from_coordinates(coordinates, self.limits)

    def residuals(self, x: Array, refine: Array | bool = True) -> tuple[Array, Errors]:
        model, objective = self.model_at(x), self.objective
        gaps = self.target.gaps(model.dynamics(), refine)
        others = {
            name: _OTHER_VOLS[name](model, quotes) - quotes.vol
            for name, quotes in self.others.items()
        }
        residuals = jnp.concatenate([getattr(gaps, objective.loss), *others.values()])
        if objective.robust is not None:
            # Their squares are then the pseudo-Huber loss.
            residuals *= lax.rsqrt(0.5 + 0.5 * jnp.sqrt(1 + (residuals / objective.robust) ** 2))
        if objective.penalty is not None:
            residuals = jnp.concatenate([residuals, self._moves(model)])
        if objective.smoothness is not None:
            residuals = jnp.concatenate([residuals, objective.smoothness * model.roughness()])
        # The bounds keep each parameter valid, but not what follows from several.
        priced = gaps.priced & screen(model)[1] if hasattr(model, "rules") else gaps.priced
        return residuals, Errors(gaps.vol, others, gaps.resolved, priced)

    def no_errors(self) -> Errors:
        """Return errors of the right shapes, for a search that has priced nothing yet."""
        others = {name: jnp.zeros_like(quotes.vol) for name, quotes in self.others.items()}
        zero = jnp.zeros_like(self.target.vol)
        return Errors(zero, others, zero.astype(bool), jnp.asarray(False))

    def _moves(self, model: Any) -> Array:
        # In the default coordinates, so that a bound does not change what a move costs.
        limits = default_limits(self.template, self.limits.low)
        now, before = (self.vector(x.coordinates(limits)) for x in (model, self.objective.previous))
        return self.vector(self.objective.penalty or {}) * (now - before) / self.sizes
