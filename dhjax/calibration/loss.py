"""The loss of one calibration, over the coordinates in which its model is searched."""

from collections.abc import Mapping
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from dhjax.calibration.grid import QuoteTable
from dhjax.calibration.limits import default_limits
from dhjax.calibration.minimise import linearised_rows, normal_matrix
from dhjax.calibration.objective import Objective
from dhjax.calibration.spaces.lookup import space_of
from dhjax.calibration.summary import summary_of
from dhjax.calibration.target import Gaps, gaps_of
from dhjax.calibration.tiled import Tiles
from dhjax.calibration.vix_target import vix_option_gaps
from dhjax.core.errors import Unsupported
from dhjax.market.variance_quotes import VixOptionQuotes
from dhjax.models.base import Model
from dhjax.models.dynamics import Dynamics
from dhjax.models.offers import dynamics_of
from dhjax.numerics.elementary import root_or_zero
from dhjax.numerics.ranges import NON_NEGATIVE, POSITIVE
from dhjax.numerics.records import has_rules, sanitise
from dhjax.numerics.search import Limits
from dhjax.numerics.tiles import Runs
from dhjax.numerics.types import Real, Values
from dhjax.pricing.on_variance import vix_future
from dhjax.pricing.swaps import variance_strike

_OTHER_VOLS = {
    "variance_swaps": lambda model, swaps: root_or_zero(variance_strike(model, swaps.maturity)),
    "vix_futures": lambda model, futures: vix_future(model, futures.expiry, futures.window),
}


class Problem(NamedTuple):
    """All that the best fit depends on."""

    grid: QuoteTable | Tiles | None  # None until the quotes are laid out
    objective: Objective
    limits: Limits
    start: Model  # which also gives the shape and any data of the one that is fitted


class Errors(NamedTuple):
    """Model less market vols. They mean nothing where the loss is NaN."""

    options: Array
    resolved: Array
    others: dict[str, Array]


# The normal matrix, the errors and their mask, over the tiles so far.
_Sums = tuple[Array, ...]


class Loss:
    """The loss is the sum of the squares of weighted residuals, for `x` from `lower` to `upper`.

    The residuals are those of the options, then of any other quotes, then of any penalties.
    """

    def __init__(self, problem: Problem) -> None:
        grid, self.objective, self.limits, self.template = problem
        assert grid is not None
        self.grid, self.space = grid, space_of(self.template)
        self.names = list(self.space.bounds)
        summary = grid.summary if isinstance(grid, Tiles) else summary_of(grid, jnp)
        self.features, self.valid = summary.features, summary.valid.astype(bool)
        self.sizes = self.vector(self.space.sizes(self.features))
        # Optimisers other than the default need coordinates of order one. Powers of two are exact.
        self.unit = _power_of_two_above(lax.stop_gradient(self.sizes))
        self.lower, self.upper = map(self.point, self.space.box(self.limits))

        self.others = {}
        for name, quotes in self.objective.other_quotes().items():
            self.others[name], valid = sanitise(quotes)
            self.valid &= valid.all()
        whole = summary.weight + sum(x.weight.sum() for x in self.others.values())
        self._whole_weight = jnp.where(self.valid, whole, 1.0)
        if self.objective.robust is not None:
            self.valid &= POSITIVE.contains(self.objective.robust)
        if self.objective.penalty is not None:
            self.valid &= jnp.all(NON_NEGATIVE.contains(self.vector(self.objective.penalty)))
        if self.objective.smoothness is not None:
            self.valid &= NON_NEGATIVE.contains(self.objective.smoothness)

    def vector(self, values: Mapping[str, Real]) -> Array:
        return jnp.stack([jnp.asarray(values[name], float) for name in self.names])

    def point(self, coordinates: Values) -> Array:
        return self.vector(coordinates) / self.unit

    def model_at(self, x: Array) -> Model:
        coordinates: Values = dict(zip(self.names, jnp.unstack(x * self.unit), strict=True))
        return self.space.model_at(coordinates, self.limits)

    def residuals(self, x: Array) -> tuple[Array, Array, Errors]:
        """Return all the residuals of a `QuoteTable`, their weights and the errors."""
        assert isinstance(self.grid, QuoteTable)
        model = self.model_at(x)
        residuals, weight, gaps = self._of_options(model, self.grid, None, True)
        rest, rest_weight, others = self._of_the_rest(model, False)
        errors = Errors(gaps.vol, gaps.resolved, others)
        return jnp.concatenate([residuals, *rest]), jnp.concatenate([weight, *rest_weight]), errors

    def linearised(self, x: Array, live: Array) -> tuple[Array, Errors]:
        """Return the `normal_matrix` of the weighted residuals, NaN if `x` cannot be priced."""

        def of_options(grid: QuoteTable, runs: Runs | None) -> tuple[Array, Gaps]:
            def weighted(x: Array) -> tuple[Array, Gaps]:
                residuals, weight, gaps = self._of_options(self.model_at(x), grid, runs, live)
                return _weighted(residuals, weight), gaps

            normal, gaps = normal_matrix(weighted, x)
            return jnp.where(gaps.priced, normal, jnp.nan), gaps

        def add_tile(cell: Array, grid: QuoteTable, runs: Runs, so_far: _Sums) -> _Sums:
            normal, gaps = of_options(grid, runs)
            parts = zip(so_far[1:], (gaps.vol, gaps.resolved), strict=True)
            return so_far[0] + normal, *(lax.dynamic_update_slice(*x, [cell]) for x in parts)

        def of_the_rest(x: Array) -> tuple[Array, dict[str, Array]]:
            residuals, weights, others = self._of_the_rest(self.model_at(x), True)
            return jnp.concatenate(list(map(_weighted, residuals, weights))), others

        if isinstance(self.grid, Tiles):
            start: _Sums = jnp.zeros((len(x) + 1, len(x) + 1)), *self.no_errors()[:2]
            normal, options, resolved = self.grid.fold(add_tile, start)
        else:
            normal, (options, _, resolved, _) = of_options(self.grid, None)
        others: dict[str, Array] = {}
        costs = self.objective.penalty, self.objective.smoothness, self.objective.tail_cost
        if self.others or any(cost is not None for cost in costs):
            rest, others = normal_matrix(of_the_rest, x)
            normal += rest
        if has_rules(self.template):
            # The bounds keep each parameter valid, but not what follows from several.
            normal = jnp.where(sanitise(self.model_at(x))[1], normal, jnp.nan)
        return normal, Errors(options, resolved, others)

    def of_first_tile(self, x: Array, live: Array) -> tuple[Array, Array, Gaps]:
        """Return the `linearised_rows` of one tile, and those of its share of the penalties.

        The first are NaN if `x` cannot be priced.
        """
        assert isinstance(self.grid, Tiles)
        grid, runs = self.grid.at(0)
        share = grid.weight.sum() / self._whole_weight

        def of_options(x: Array) -> tuple[Array, Gaps]:
            residuals, weight, gaps = self._of_options(self.model_at(x), grid, runs, live)
            return _weighted(residuals, weight), gaps

        def of_penalties(x: Array) -> tuple[Array, None]:
            penalties = self._of_the_rest(self.model_at(x), True)[0]
            return jnp.sqrt(share) * jnp.concatenate([jnp.zeros(1), *penalties]), None

        rows, gaps = linearised_rows(of_options, x)
        valid = gaps.priced
        if has_rules(self.template):
            valid &= sanitise(self.model_at(x))[1]
        return jnp.where(valid, rows, jnp.nan), linearised_rows(of_penalties, x)[0], gaps

    def no_errors(self) -> Errors:
        """Return errors of the right shapes, for a search that has priced nothing yet."""
        others = {name: jnp.zeros_like(quotes.vol) for name, quotes in self.others.items()}
        shape = self.grid.present.shape
        return Errors(jnp.zeros(shape), jnp.zeros(shape, bool), others)

    def _of_options(
        self, model: Model, grid: QuoteTable, runs: Runs | None, live: Array | bool
    ) -> tuple[Array, Array, Gaps]:
        if not (dynamics := dynamics_of(model)).offers(Dynamics.log_characteristic):
            need = "a fit to vols needs a characteristic function, from a method log_characteristic"
            raise Unsupported(f"cannot calibrate {type(model).__name__}: {need}")
        gaps = gaps_of(dynamics, grid, runs, self.objective.loss, live)
        weight = NON_NEGATIVE.sanitise(grid.weight)[0] / self._whole_weight
        return self._huber(gaps.residual), weight, gaps

    def _of_the_rest(
        self, model: Model, in_turn: bool
    ) -> tuple[list[Array], list[Array], dict[str, Array]]:
        """Return the residuals of other quotes and of penalties, their weights, and the errors."""
        objective, space, penalties = self.objective, space_of(model), []
        others, gaps = {}, {}
        for name, quotes in self.others.items():
            if isinstance(quotes, VixOptionQuotes):
                others[name], gaps[name] = vix_option_gaps(model, quotes, objective.loss, in_turn)
            else:
                others[name] = gaps[name] = _OTHER_VOLS[name](model, quotes) - quotes.vol
        if objective.penalty is not None:
            assert objective.previous is not None
            penalties.append(self._moves(model, objective.previous, objective.penalty))
        if objective.smoothness is not None:
            penalties.append(space.roughness() * objective.smoothness)
        if objective.tail_cost is not None:
            penalties.append(space.excess_tail(self.features.level)[None] * objective.tail_cost)
        weights = [quotes.weight / self._whole_weight for quotes in self.others.values()]
        residuals = [*map(self._huber, gaps.values()), *penalties]
        return residuals, [*weights, *map(jnp.ones_like, penalties)], others

    def _huber(self, residuals: Array) -> Array:
        """Return residuals whose squares are the pseudo-Huber loss, if the fit is robust."""
        if (robust := self.objective.robust) is None:
            return residuals
        return residuals * lax.rsqrt(0.5 + 0.5 * jnp.sqrt(1 + (residuals / robust) ** 2))

    def _moves(self, model: Model, previous: Model, penalty: Values) -> Array:
        # In the default coordinates, so that a bound does not change what a move costs.
        limits = default_limits(self.space, self.limits.low)
        now, before = (self.vector(space_of(x).coordinates(limits)) for x in (model, previous))
        return self.vector(penalty) * (now - before) / self.sizes


def _weighted(residuals: Array, weight: Array) -> Array:
    return jnp.where(weight > 0, jnp.sqrt(weight) * residuals, 0.0)


def _power_of_two_above(x: Array) -> Array:
    exponent = lax.bitcast_convert_type(x, jnp.int64) >> 52
    return lax.bitcast_convert_type((exponent + 1) << 52, jnp.float64)
