"""The keywords that `calibrate` and `calibrate_many` share, checked once."""

import dataclasses
from collections.abc import Mapping
from typing import NamedTuple, Self

import jax
import numpy as np

from dhjax.calibration.grid import QuoteTable
from dhjax.calibration.limits import GivenBounds, resolve_limits
from dhjax.calibration.loss import Problem
from dhjax.calibration.minimise import Optimizer
from dhjax.calibration.objective import Objective, OtherQuotes, penalties
from dhjax.calibration.solve import Task
from dhjax.calibration.spaces.bates import TAIL_COST
from dhjax.calibration.spaces.lookup import is_batch, parameters_of, space_class, with_parameters
from dhjax.calibration.spaces.released import is_calibratable
from dhjax.core.errors import Unsupported
from dhjax.market.quotes import Quotes
from dhjax.market.variance_quotes import VarianceSwapQuotes, VixFutureQuotes, VixOptionQuotes
from dhjax.models.base import Model
from dhjax.numerics.dispatch import is_under_transformation
from dhjax.numerics.ranges import NON_NEGATIVE, is_traced
from dhjax.numerics.records import rechecked
from dhjax.numerics.search import Limits
from dhjax.numerics.types import Real, Values


class Settings(NamedTuple):
    """Everything about a fit but its quotes."""

    start: Model
    from_data: bool  # in which case the start gives only a shape
    optimizer: Optimizer
    limits: Limits
    held: tuple[str, ...]
    max_iterations: Real
    objective: Objective

    @classmethod
    def of(
        cls,
        model: Model | type[Model],
        maturities: np.ndarray,
        optimizer: Optimizer = None,
        fixed: Mapping[str, Real] | None = None,
        bounds: GivenBounds | None = None,
        max_iterations: int | None = None,
        loss: str = "vol",
        robust: float | None = None,
        penalty: float | Mapping[str, float] | None = None,
        smoothness: float | None = None,
        variance_swaps: VarianceSwapQuotes | None = None,
        vix_futures: VixFutureQuotes | None = None,
        vix_options: VixOptionQuotes | None = None,
    ) -> Self:
        """Check the keywords of `calibrate`, which come in its order."""
        family = model if isinstance(model, type) else type(model)
        if issubclass(family, Model) and family.has_leverage:
            raise Unsupported(
                f"cannot calibrate {family.__name__}, whose vol follows from a surface: give "
                "the result of dh.fit_surface to dh.LocalVol or to dh.calibrate_leverage"
            )
        if not is_calibratable(family):
            raise Unsupported(
                f"cannot calibrate {family.__name__}: pass a Heston or Bates model such as "
                "dh.DelayedHeston, or a dh.Model of your own with a dh.parameter, as a class or "
                "an instance"
            )
        require_optimizer(optimizer)
        if max_iterations is None:
            max_iterations = 200 if optimizer is None else 3000
        steps = NON_NEGATIVE.check_one("max_iterations", max_iterations)
        kind, from_data = space_class(family), isinstance(model, type)
        start = kind.template(family, maturities) if isinstance(model, type) else model
        fixed, bounds = fixed or {}, bounds or {}
        named = [name for x in (fixed, bounds) if isinstance(x, Mapping) for name in x]
        space = kind(start := kind(start).shaped_for(named) if from_data else start)
        limits, held = resolve_limits(space, from_data, fixed, bounds)
        if space.has_parts and not from_data:
            _require_a_start(start, limits)
        if space.default_smoothness is None and smoothness is not None:
            raise ValueError("smoothness is for a dh.LevelCurve, which this model does not have")
        # The user's own limits on the size of jumps take the place of the prior on it.
        tail_cost = 0.0 if {"jump_mean", "jump_variance"} & {*fixed, *bounds} else TAIL_COST
        objective = Objective(
            loss=loss,
            robust=robust,
            penalty=penalties(start, penalty),
            previous=None if penalty is None or from_data else start,
            smoothness=space.default_smoothness if smoothness is None else smoothness,
            tail_cost=tail_cost if space.has_jumps else None,
            variance_swaps=variance_swaps,
            vix_futures=vix_futures,
            vix_options=vix_options,
        )
        return cls(start, from_data, optimizer, limits, held, steps, objective)

    def starting_at(self, model: Model) -> Self:
        """Return the settings of a fit that follows one which found `model`."""
        previous = None if self.objective.penalty is None else model
        objective = dataclasses.replace(self.objective, previous=previous)
        return self._replace(start=model, from_data=False, objective=objective)

    def task(self, grid: QuoteTable | None = None) -> Task:
        """Return the arguments of `solve`. A class and an instance share one program."""
        start, objective = self.start, self.objective
        if self.from_data and objective.penalty is not None:
            none: Values = dict.fromkeys(objective.penalty, 0.0)
            objective = dataclasses.replace(objective, penalty=none, previous=start)
        problem = Problem(grid, objective, self.limits, start)
        return Task(problem, float(self.from_data), self.max_iterations)

    def data_warnings(self, quotes: Quotes) -> tuple[str, ...]:
        """Warn of too few quotes to identify the parameters."""
        if self.objective.previous is not None:
            return ()
        free = len(self.limits.low) - len(self.held)
        counted = _counted(quotes)
        count, expiries = int(counted.sum()), len(set(quotes.maturity[counted].tolist()))
        others = sum(int(_counted(x).sum()) for x in self.objective.other_quotes().values())
        # One smile fixes no more than a level, a skew and a curvature.
        if min(count, 3 * expiries) + others >= free:
            return ()
        return (
            f"the parameters are not identified: {free} are fitted to {count + others} quotes at "
            f"{expiries} {'expiry' if expiries == 1 else 'expiries'}; hold some with fixed=",
        )


def require_optimizer(optimizer: object) -> None:
    if optimizer is None:
        return
    import optax

    if not isinstance(optimizer, optax.GradientTransformation):
        raise TypeError(f"optimizer must be built by optax, as optax.lbfgs() is, got {optimizer!r}")


def require_quotes(name: str, quotes: object) -> None:
    if not isinstance(quotes, Quotes):
        raise TypeError(f"{name} must be dh.Quotes (see read_quotes), got {type(quotes).__name__}")


def _require_a_start(model: Model, limits: Limits) -> None:
    """Refuse limits that move a start to where its parameters do not go together."""
    values = parameters_of(model)
    if not (is_traced(model, limits) or is_under_transformation() or is_batch(model)):
        inside = jax.tree.map(np.clip, values, limits.low, limits.high)
        if inside != values:
            rechecked(with_parameters(model, inside))


def _counted(quotes: Quotes | OtherQuotes) -> np.ndarray:
    weight = quotes.weight
    return np.ones(len(weight), bool) if is_traced(weight) else np.asarray(weight) > 0
