"""A contract's slopes in the parameters of the fit that a snapshot's model is from.

They are differences of values, so they need no program but the value's, and hold where a payoff
jumps. Only a grid is differentiated, since all its slopes then cost a few values.
"""

import contextlib
import math
from collections.abc import Iterable, Mapping

import jax
import numpy as np

from dhjax.contracts.base import Contract
from dhjax.models.base import Model
from dhjax.models.released import as_model
from dhjax.models.rolled import Rolled, mean_variance, variance_now
from dhjax.numerics.records import unchecked
from dhjax.numerics.types import Values
from dhjax.pricing.book.snapshot import Fitted, Snapshot
from dhjax.pricing.book.valuer import Valuer

# As shares of a parameter's size. A simulation needs many paths to feel a step.
_NARROW, _WIDE = 1e-3, 0.05
# The least size of a parameter that may be negative, such as a correlation, and of any other.
_SIGNED_SIZE, _LEAST_SIZE = 0.2, 0.01
HALF_A_POINT = 0.005


class Refits:
    """The models that a snapshot would hold if its fit had ended elsewhere."""

    def __init__(self, snapshot: Snapshot, fit: Fitted) -> None:
        self.snapshot, self.fitted = snapshot, as_model(fit.model)
        self.parameters = {name: float(x) for name, x in self.fitted.flat_parameters().items()}
        ranges = self.fitted.flat_ranges()
        self.sizes = {
            name: max(abs(x), _SIGNED_SIZE if ranges[name].low < 0 else _LEAST_SIZE)
            for name, x in self.parameters.items()
        }
        self._moved: dict[tuple[tuple[str, float], ...], Model] = {}

    def on_the_day(self, model: Model) -> Model:
        """Roll another fit's model as the snapshot's is. Its variance moves as its mean does."""
        own = self.snapshot.model
        if not isinstance(own, Rolled):
            return model
        new, old = (
            float(mean_variance(x, own.time) if own.time else variance_now(x))
            for x in (model, own.model)
        )
        return unchecked(Rolled, vars(own) | {"model": model, "variance": own.variance + new - old})

    def parallel_vega(
        self, valuer: Valuer, name: str, contract: Contract, slopes: Mapping[str, float]
    ) -> float:
        """Return the slope of a value along the parameters' `slopes` in a move of every quote."""
        fastest = max(abs(x) / self.sizes[parameter] for parameter, x in slopes.items())
        step = min(HALF_A_POINT, 2 * _WIDE / fastest) if fastest else HALF_A_POINT
        return self._slope(valuer, name, contract, slopes, step)

    def gradient(
        self, valuer: Valuer, name: str, contract: Contract, parameters: Iterable[str]
    ) -> tuple[float, np.ndarray]:
        """Return a contract's value, and its slope in each of these parameters."""

        def value(model: Model) -> jax.Array:
            return valuer.value(name, model, self.snapshot.market, contract).value

        found = float(value(self.snapshot.model))
        if not math.isfinite(found):
            return found, np.array([math.nan for _ in parameters])
        if valuer.used_grid:
            by_leaf = _flat(jax.grad(value)(jax.tree.map(_as_floats, self.snapshot.model)))
            return found, np.array([by_leaf @ self._tangent(x) for x in parameters])
        share = _WIDE if valuer.method == "simulation" else _NARROW
        steps = [({x: 1.0}, share * self.sizes[x]) for x in parameters]
        return found, np.array([self._slope(valuer, name, contract, *x) for x in steps])

    def _slope(
        self,
        valuer: Valuer,
        name: str,
        contract: Contract,
        direction: Mapping[str, float],
        step: float,
    ) -> float:
        def value(distance: float) -> float:
            model = self._along(direction, distance)
            # Only the snapshot's own model has been checked, and an engine may refuse another.
            with contextlib.suppress(ValueError):
                return float(valuer.value(name, model, self.snapshot.market, contract).value)
            return math.nan

        up, down = value(step), value(-step)
        if math.isnan(up) == math.isnan(down):
            return (up - down) / (2 * step)
        # A parameter is at the edge of its range.
        step, far = (-step, down) if math.isnan(up) else (step, up)
        return (4 * value(step / 2) - far - 3 * value(0.0)) / step

    def _tangent(self, parameter: str) -> np.ndarray:
        """Return the slope of each number in the snapshot's model in one parameter of the fit."""
        step = 1e-6 * self.sizes[parameter]
        up, still, down = (_flat(self._along({parameter: 1.0}, x)) for x in (step, 0.0, -step))
        return np.where(np.isnan(up), still - down, up - still) / step

    def _along(self, direction: Mapping[str, float], distance: float) -> Model:
        key = tuple((name, distance * x) for name, x in direction.items())
        if key not in self._moved:
            moved: Values = {
                name: x + dict(key).get(name, 0) for name, x in self.parameters.items()
            }
            self._moved[key] = self.on_the_day(self.fitted.with_flat_parameters(moved))
        return self._moved[key]


def _as_floats(leaf: float) -> np.ndarray:
    return np.asarray(leaf, float)


def _flat(model: Model) -> np.ndarray:
    return np.hstack([np.ravel(leaf) for leaf in jax.tree.leaves(model)])
