"""The inflow curves that a user can state, and a fit can move."""

import math
from collections.abc import Callable, Mapping
from typing import ClassVar, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from dhjax.models.delay import long_run_variance, stiffness_rule
from dhjax.models.delay_garch.past import VarianceHistory, as_history, covers_delay
from dhjax.models.heston.inflow.process import FunctionInflow, Inflow, Remembered, Steps
from dhjax.models.parameters import Bounds, Part
from dhjax.numerics.delay import Drive, series_of_function, series_of_lines
from dhjax.numerics.dispatch import Compiled
from dhjax.numerics.elementary import floored
from dhjax.numerics.ranges import FINITE, NON_NEGATIVE, POSITIVE, Range, is_traced
from dhjax.numerics.records import Rule, Rules, function_or_vector, nested, unchecked, within
from dhjax.numerics.types import Real, Values, Vector

_MOST_LEVELS = 16
# The solver's rounding can take an inflow that fades to zero just below it.
_INFLOWS = Range(-1e-10)
# A share of the mean level, and a variance, that keep the logarithm of a level of zero tame.
_FLOOR, _LEAST = 1e-4, 1e-6


class InflowCurve(Part, abstract=True):
    """The inflow `a(t)` in `dV = (a(t) - kappa V) dt + sigma sqrt(V) dW`: what feeds a variance."""

    has_levels: ClassVar[bool] = False  # whether it has a `roughness`

    def inflow(self, v0: Real, kappa: Real) -> Inflow:
        """Return the curve in the form that prices use, for a model with this `v0` and `kappa`."""
        raise NotImplementedError

    def rules_with(self, v0: Real, kappa: Real) -> Rules:
        """Yield what must hold of the curve and its model together."""
        return ()

    def bounds(self) -> Bounds:
        """Return the default bounds of each of the curve's parameters that a fit moves."""
        return self.default_bounds

    def roughness(self) -> Array:
        """Return terms whose squares a fit penalises, to keep the curve smooth."""
        raise NotImplementedError

    def remarks(self) -> dict[str, str]:
        """Return a note to print beside each parameter, such as the period of a level."""
        return {}


class FunctionCurve(InflowCurve, abstract=True):
    """A user's function of time. It has no parameters, and no file can hold it."""

    function: Callable[[Array], Array] = nested()

    def inflow(self, v0: Real, kappa: Real) -> Inflow:
        return FunctionInflow(self.function)


class LevelCurve(InflowCurve):
    """A long-run variance that changes in steps. An `InflowHeston`'s inflow is `kappa` times it.

    A fit from the class has a level for each expiry, or for 16 evenly chosen among more. To choose
    the times yourself, fit from an instance. `greeks` and `jax.grad` give the slope in each level.

    Args:
        times: The years from today at which each level ends, in rising order.
        levels: The annual variance up to each time. The last holds from there on too.

    Examples:
        A fit moves each level as a parameter of its own.

        >>> dh.LevelCurve(times=[1, 2], levels=[0.04, 0.09]).flat_parameters()
        {'level_1': 0.04, 'level_2': 0.09}
    """

    times: Vector = within(POSITIVE)
    levels: Vector = within(NON_NEGATIVE)

    holds_vectors = True
    has_levels = True

    def __post_init__(self) -> None:
        for name in ("times", "levels"):
            function_or_vector(self, name)
        if len(self.times) != len(self.levels):
            counts = f"{len(self.times)} and {len(self.levels)}"
            raise ValueError(f"times and levels must have one length, got {counts}")

    def rules(self) -> Rules:
        yield Rule("the rise in times", self.times[1:] - self.times[:-1], POSITIVE)

    @classmethod
    def at_expiries(cls, maturities: np.ndarray) -> Self:
        """Return a curve with a step for each expiry, or for 16 evenly chosen among more.

        Args:
            maturities: The quotes' years to expiry, in any order and with repeats.

        Returns:
            A curve whose levels are all 0.5, for a fit to replace.
        """
        times = np.unique(maturities)
        chosen = np.linspace(0, len(times) - 1, min(len(times), _MOST_LEVELS)).round()
        return cls(times=times[chosen.astype(int)], levels=np.full(len(chosen), 0.5))

    def inflow(self, v0: Real, kappa: Real) -> Steps:
        return Steps(jnp.asarray(self.times), jnp.asarray(self.levels) * kappa)

    def roughness(self) -> Array:
        """Return terms whose squares sum to the integral of `(d^2 ln level / d (ln t)^2)^2`."""
        gaps = jnp.diff(jnp.log(self.times))
        slopes = jnp.diff(jnp.log(self.levels + _FLOOR * self.levels.mean() + _LEAST)) / gaps
        return jnp.diff(slopes) / jnp.sqrt((gaps[1:] + gaps[:-1]) / 2)

    def bounds(self) -> Bounds:
        return dict.fromkeys(self._names(), (0.0, math.inf))

    def flat_ranges(self) -> Mapping[str, Range]:
        return dict.fromkeys(self._names(), NON_NEGATIVE)

    def flat_parameters(self) -> Values:
        levels = self.levels
        if type(levels) is np.ndarray and levels.ndim == 1:
            return dict(zip(self._names(), levels.tolist(), strict=True))
        return {name: levels[..., n] for n, name in enumerate(self._names())}

    def with_flat_parameters(self, values: Values) -> Self:
        levels = jnp.stack([jnp.asarray(values[name], float) for name in self._names()])
        return unchecked(type(self), {"times": self.times, "levels": levels})

    def remarks(self) -> dict[str, str]:
        ends = [f"to {time:.4g} years" for time in self.times]
        ends[-1] = f"after {self.times[-2]:.4g} years" if ends[1:] else "throughout"
        return dict(zip(self._names(), ends, strict=True))

    def _names(self) -> list[str]:
        return [f"level_{n + 1}" for n in range(np.shape(self.levels)[-1])]


class DelayedInflow(InflowCurve):
    """The inflow of delayed Heston after an observed history of the variance.

    An `InflowHeston` with it has the mean variance of a `DelayGarch` with these fields and the
    model's `v0` and `kappa`.

    A variance well above its recent past makes the inflow negative. The model's constructor then
    raises a `ValueError` with the time and the value, and under tracing the results are NaN. A fit,
    which must start from an instance, keeps the history and rejects such steps. It may stall on
    that edge, unconverged and with a Feller's ratio near 0.

    `(kappa + alpha) tau` may be at most 250. The history is smoothed to its first 64 Legendre
    coefficients. `greeks` and `jax.grad` give the slope in each past variance.

    Args:
        theta: The long-run variance without the memory, a year.
        alpha: The strength of the memory, as a speed a year.
        tau: The length of the memory, in years.
        excess_drift: The price's physical drift less the rate, a year.
        history: A `VarianceHistory`, or the number, list or function to make one of.

    Examples:
        >>> inflow = dh.DelayedInflow(theta=0.04, alpha=6, tau=0.25, history=[0.09, 0.06, 0.04])
        >>> inflow.history.variances.tolist()
        [0.09, 0.06, 0.04]
    """

    theta: Real = within(NON_NEGATIVE)
    alpha: Real = within(NON_NEGATIVE)
    tau: Real = within(POSITIVE)
    excess_drift: Real = within(FINITE, default=0.0)
    history: VarianceHistory = nested()

    default_bounds: ClassVar = {"theta": (0.0, math.inf), "alpha": (0.0, math.inf)}
    default_holds: ClassVar = {"tau": 1.0, "excess_drift": 0.0}

    def __post_init__(self) -> None:
        vars(self)["history"] = as_history(self.history)
        if not isinstance(self.history, VarianceHistory):
            raise TypeError(f"history must be of variances, got {type(self.history).__name__}")

    def rules(self) -> Rules:
        return covers_delay(self.history, self.tau)

    def inflow(self, v0: Real, kappa: Real) -> Remembered:
        steady = long_run_variance(kappa, self.theta, self.alpha, self.tau, self.excess_drift)
        gaps = v0 - steady, self._past().at[0].add(-steady)
        return Remembered(kappa * steady, Drive.solved(kappa, self.alpha, self.tau, *gaps))

    def rules_with(self, v0: Real, kappa: Real) -> Rules:
        yield stiffness_rule(kappa, self.alpha, self.tau)
        time, lowest = _trough(self, v0, kappa)
        if not is_traced(lowest) and lowest < _INFLOWS.low:
            raise ValueError(
                f"with this history the inflow turns negative ({lowest:.3g} after {time:.3g} "
                "years), so the model does not exist: the mean variance would have to fall faster "
                "than kappa lets it; lower alpha or v0, or raise kappa or theta"
            )
        yield Rule("the inflow", lowest, _INFLOWS)

    def _past(self) -> Array:
        """Return the series of the history over the last delay."""
        history, given = self.history, self.history.variances
        if callable(given):
            return series_of_function(lambda x: history.at((x - 1) * self.tau))
        cells = history.cells()
        share = 1 / max(cells, 1) if history.step is None else history.step / self.tau
        edges = floored(1 - share * jnp.arange(cells, -1.0, -1))
        return series_of_lines(given[-1], jnp.diff(jnp.asarray(given)) / share, edges)


@Compiled
def _trough(curve: DelayedInflow, v0: Array, kappa: Array) -> tuple[Array, Array]:
    return curve.inflow(v0, kappa).trough()
