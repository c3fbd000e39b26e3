"""The keywords that `calibrate` and `calibrate_many` share, checked once."""

import dataclasses
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import jax
import numpy as np

from dhjax.calibration.limits import resolve_limits
from dhjax.calibration.loss import Problem
from dhjax.calibration.objective import Objective, penalties, smoothness_for, tail_cost_for
from dhjax.calibration.solve import Task
from dhjax.calibration.spaces.lookup import parameters_of, space_class, with_parameters
from dhjax.calibration.spaces.released import is_calibratable
from dhjax.core.errors import Unsupported
from dhjax.market.quotes import Quotes
from dhjax.numerics.dispatch import is_under_transformation
from dhjax.numerics.ranges import NON_NEGATIVE, is_traced
from dhjax.numerics.records import rechecked
from dhjax.numerics.search import Limits

if TYPE_CHECKING:
    import optax


class Settings(NamedTuple):
    """Everything about a fit but its quotes."""

    start: Any  # a model
    from_data: bool  # in which case the start gives only a shape
    optimizer: "optax.GradientTransformation | None"
    limits: Limits
    held: tuple[str, ...]
    max_iterations: Any
    objective: Objective

    @classmethod
    def of(
        cls,
        model: Any,
        maturities: np.ndarray,
        optimizer: "optax.GradientTransformation | None" = None,
        fixed: Mapping[str, Any] | None = None,
        bounds: Mapping[str, tuple[Any, Any]] | None = None,
        max_iterations: int | None = None,
        penalty: Any = None,
        smoothness: Any = None,
        **loss: Any,
    ) -> Self:
        from_data = isinstance(model, type)
        family: Any = model if from_data else type(model)
        if not is_calibratable(family):
            raise Unsupported(
                f"cannot calibrate {family.__name__}: pass a Heston or Bates model such as "
                "dh.DelayedHeston, or a dh.Model of your own, as a class or an instance"
            )
        require_optimizer(optimizer)
        if max_iterations is None:
            max_iterations = 200 if optimizer is None else 3000
        steps = NON_NEGATIVE.check_one("max_iterations", max_iterations)
        space = space_class(family)
        start = space.template(family, maturities) if from_data else model
        limits, held = resolve_limits(start, from_data, fixed or {}, bounds or {})
        if space.has_parts and not from_data:
            _require_a_start(start, limits)
        previous = None if penalty is None or from_data else start
        loss |= {"penalty": penalties(start, penalty), "previous": previous}
        loss["tail_cost"] = tail_cost_for(start, [*(fixed or ()), *(bounds or ())])
        objective = Objective(smoothness=smoothness_for(start, smoothness), **loss)
        return cls(start, from_data, optimizer, limits, held, steps, objective)

    def starting_at(self, model: Any) -> Self:
        """Return the settings of a fit that follows one which found `model`."""
        previous = None if self.objective.penalty is None else model
        objective = dataclasses.replace(self.objective, previous=previous)
        return self._replace(start=model, from_data=False, objective=objective)

    def task(self, grid: Any) -> Task:
        """Return the arguments of `solve`. A class and an instance share one program."""
        start, objective = self.start, self.objective
        if self.from_data and objective.penalty is not None:
            none = dict.fromkeys(objective.penalty, 0.0)
            objective = dataclasses.replace(objective, penalty=none, previous=start)
        problem = Problem(grid, objective, self.limits, start)
        return Task(problem, float(self.from_data), self.max_iterations)

    def doubts(self, quotes: Quotes) -> tuple[str, ...]:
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


def require_optimizer(optimizer: Any) -> None:
    if optimizer is None:
        return
    import optax

    if not isinstance(optimizer, optax.GradientTransformation):
        raise TypeError(f"optimizer must be built by optax, as optax.lbfgs() is, got {optimizer!r}")


def require_quotes(name: str, quotes: Any) -> None:
    if not isinstance(quotes, Quotes):
        raise TypeError(f"{name} must be dh.Quotes (see read_quotes), got {type(quotes).__name__}")


def _require_a_start(model: Any, limits: Limits) -> None:
    """Refuse limits that move a start to where its parameters do not go together."""
    values = parameters_of(model)
    if not (
        is_traced(model, limits) or is_under_transformation() or any(map(np.ndim, values.values()))
    ):
        inside = jax.tree.map(np.clip, values, limits.low, limits.high)
        if inside != values:
            rechecked(with_parameters(model, inside))


def _counted(quotes: Any) -> np.ndarray:
    weight = quotes.weight
    if type(weight) is not np.ndarray and is_traced(weight):
        return np.ones(len(weight), bool)
    return np.asarray(weight) > 0
