"""Local volatility, alone or on top of a model with a random variance."""

from collections.abc import Callable
from typing import TYPE_CHECKING, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np

from dhjax.market.curves import Market, known_carry, padded_market
from dhjax.market.quotes import share_inside
from dhjax.market.surface.surface import VolSurface, fitted_quotes
from dhjax.models.base import Model
from dhjax.models.dynamics import Dynamics, Resolution
from dhjax.models.geometric import GeometricBrownian
from dhjax.models.local.dynamics import Levered
from dhjax.models.local.layout import LeverageLayout
from dhjax.models.local.leverage import Leverage, LeverageFunction
from dhjax.models.offers import dynamics_of, innermost, name_of, offers, require_model
from dhjax.models.released import as_model
from dhjax.numerics.ranges import is_traced
from dhjax.numerics.records import field_values, nested, unchecked
from dhjax.numerics.types import Real

STALE = (
    "the leverage no longer belongs to its model and its surface: call calibrate_leverage again "
    "after a change to either"
)
_LOCAL = "its vol depends on the spot, so "
_BY_PATHS = f"{_LOCAL}give a dh.VolatilitySwap to fair_strike, present_value or risks"
# A calibrated leverage is steep where the variance is near zero, which biases longer steps.
_TABLE_STEP = 1 / 256


class LocalModel(Model, abstract=True):
    """A model whose vol is a function of the spot, which stays as it is when the market moves."""

    lacks: ClassVar = {
        object: f"{_LOCAL}only a grid or paths can price it",
        Dynamics.mean_variance: f"{_LOCAL}use variance_strike, or present_value for a running swap",
        Dynamics.log_laplace: _BY_PATHS,
        Dynamics.variance_of_integrated_variance: _BY_PATHS,
        Dynamics.coefficients: "the model beneath it has no grid, so present_value must simulate",
    }
    solves_for_calls = True
    has_leverage = True
    # A local vol is steepest over the first days.
    steps_to_each_time = 32

    @property
    def has_steady_mean(self) -> bool:
        return False

    if TYPE_CHECKING:

        @property
        def surface(self) -> VolSurface | None:
            """The surface that it is calibrated to, if any. It may be a field."""

    def calibrated_spot(self) -> Real | None:
        return None if self.surface is None else self.surface.market.spot

    def in_market(self, market: Market) -> Self:
        """Return the model that gives the same vols by moneyness in another concrete market."""
        raise NotImplementedError

    @property
    def warnings(self) -> tuple[str, ...]:
        """Where a calibration missed its surface."""
        return ()


class LocalVol(LocalModel):
    """Dupire's local volatility: the one diffusion in the spot alone that gives a surface.

        dS/S = (r - q) dt + surface.local_vol(S, t) dW

    It reprices the surface in `surface.market`. In any other market the local vols stay where they
    are, as a function of the spot. Its `vega` moves them all in proportion, and is per unit of the
    first expiry's at-the-money vol.

    Args:
        surface: A `VolSurface`, from `fit_surface`.

    Examples:
        >>> quotes = dh.Quotes(maturity=1, strike=[90, 100, 110], implied_vol=0.2, forward=100)
        >>> model = dh.LocalVol(surface=dh.fit_surface(quotes))
        >>> round(float(model.surface.local_vol(95, 0.5)), 4)
        0.2
    """

    surface: VolSurface = nested(VolSurface)

    draws_path_by_path = True

    def calibrated_until(self) -> Real:
        return self.surface.expiries[-1]

    def dynamics(self) -> Levered:
        layout, first = (
            LeverageLayout.of(self.surface),
            jnp.reshape(self.surface.expiries[0], (1, 1)),
        )
        variance = (self.surface.total_variance(jnp.zeros((1, 1)), first) / first)[0, 0]
        variance = jax.lax.stop_gradient(variance)
        process = unchecked(GeometricBrownian, {"sigma": jnp.sqrt(variance)}).dynamics()
        squares = self.surface.local_variance(*layout.across()) / variance
        return Levered(process, layout.filled(squares))

    def in_market(self, market: Market) -> Self:
        moved = field_values(self.surface) | {"market": padded_market(market)}
        return unchecked(type(self), {"surface": unchecked(VolSurface, moved)})


class LocalStochasticVol(LocalModel):
    """A model whose vol is multiplied by a function of the spot and the time.

        dS/S = (r - q) dt + leverage(S, t) sqrt(V) dW

    The variance `V` is the model's own, and so are any jumps in the price. `calibrate_leverage`
    finds the leverage with which it reprices a surface.

    The model beneath may be of the Heston or Bates families, a `GarchDiffusion`, a `StableHeston`
    or a `DelayGarch`, whose variance still feeds on its shocks before the leverage. Your own needs
    `step` and `instantaneous_variance`, and no jumps in the price: a simulation warns if a step
    moves by more than seven deviations. Commodity models, a random rate, `StableGeometric` and
    `StableSabr` are refused, and so is a market with cash dividends.

    The leverage stays as it is when the market moves, and a price warns if the spot is more than
    about a quarter from the surface's. Greeks hold it too, and `vega` moves the vol that it
    multiplies. `volatility_strike`, `hedge_ratio`, `variance_leg`, forward starts, options on
    variance and the VIX raise `Unsupported`: value a contract, or use `monte_carlo`. Far outside
    Feller's condition a double-no-touch needs the finest grids, and `tolerance=1e-4` is much
    quicker. The tests meet the 18 double-no-touches of QuantLib's `testMoustacheGraph` to the 0.01
    that it allows.

    A leverage that is calibrated from a `v0` near zero falls steeply within its first day. Theta
    and gamma are slopes at the first instant, so `risks`, `greeks` and `value_book` then warn.

    Simulated variances are the levered ones, `leverage(S, t)^2 V`. No formula of the model beneath
    serves as a control variate, so standard errors are larger than without a leverage. By default a
    step is at most 1/64 of a year, or 1/256 for a `Leverage` on a model with a grid. A variance
    that is often near zero gives the leverage a tall, narrow peak, and the paths a bias that falls
    only in proportion to the step. A simulation warns where that is likely to pass 10 bp of vol, if
    the model has a grid and is not traced. A very steep local vol at a short expiry also biases the
    far wing.

    A leverage that jumps in time, as for a day of earnings, must be a `Leverage` table: each step
    reads a function at two instants, and the estimate of the error can miss a jump between them. If
    your function jumps in the spot, `call_price` is usually NaN, so use `present_value`. `save`
    does not keep a function.

    Args:
        model: A model with a variance, such as `DelayedHeston`.
        leverage: A `Leverage`, or your own function of arrays of spots and times in years, written
            with `jax.numpy`. It must not be negative, and must be continuous in time. As under
            `jax.jit` it is traced once, so give numbers that change by `jax.tree_util.Partial`.

    Examples:
        >>> heston = dh.Heston(v0=0.04, kappa=2, theta=0.04, sigma=0.5, rho=-0.7)
        >>> model = dh.LocalStochasticVol(model=heston, leverage=lambda spot, time: 100 / spot)
        >>> float(model.leverage(80, 0.5))
        1.25
    """

    model: Model = nested()
    leverage: Leverage | LeverageFunction | Callable[[jax.Array, jax.Array], Real] = nested()

    def __post_init__(self) -> None:
        require_base(self.model)
        if not isinstance(self.leverage, Leverage | LeverageFunction):
            vars(self)["leverage"] = _checked_function(self.leverage)
        elif isinstance(self.leverage, Leverage):
            vars(self)["leverage"] = measured_on(self.model, self.leverage)

    def dynamics(self) -> Levered:
        assert isinstance(self.leverage, Leverage | LeverageFunction)
        return Levered(dynamics_of(self.model), self.leverage)

    def resolution(self) -> Resolution:
        own = innermost(self.model).resolution()
        if not (isinstance(self.leverage, Leverage) and offers(self.model, Dynamics.coefficients)):
            return own
        return own._replace(longest_step=own.longest_step and min(own.longest_step, _TABLE_STEP))

    def with_history(self, history: object, time: Real) -> Model:
        model = as_model(self.model).with_history(history, time)
        return unchecked(LocalStochasticVol, vars(self) | {"model": model})

    @property
    def draws_path_by_path(self) -> bool:  # type: ignore[override]
        return innermost(self.model).draws_path_by_path

    def calibrated_until(self) -> Real | None:
        return None if self.surface is None else self.surface.expiries[-1]

    def in_market(self, market: Market) -> Self:
        if not isinstance(table := self.leverage, Leverage):
            raise ValueError("a leverage of your own is a function of the spot, not of moneyness")
        moved = field_values(table) | {"forwards": known_carry(market, np.asarray(table.times))[0]}
        return unchecked(type(self), {"model": self.model, "leverage": unchecked(Leverage, moved)})

    @property
    def surface(self) -> VolSurface | None:
        """The surface that the leverage was calibrated to, if any."""
        return self.leverage.surface if isinstance(self.leverage, Leverage) else None

    @property
    def errors(self) -> np.ndarray:
        """The implied vol less the quoted one, for each of the surface's quotes, as calibrated."""
        if not isinstance(self.leverage, Leverage) or not self.leverage.repricing:
            raise ValueError(
                "only calibrate_leverage, outside jit and grad, measures the errors: call it again "
                "after a change to the model or the leverage"
            )
        assert self.surface is not None
        return self.leverage.repricing.errors + np.asarray(self.surface.errors)

    @property
    def warnings(self) -> tuple[str, ...]:
        """Where the calibration missed its surface and by how much, as it warned at the time."""
        repricing = self.leverage.repricing if isinstance(self.leverage, Leverage) else None
        return repricing.warnings if repricing else ()

    @property
    def standard_errors(self) -> np.ndarray:
        """The noise in each of `errors`, if particles measured them on paths, and else 0."""
        errors = self.errors
        assert isinstance(self.leverage, Leverage)
        particles = self.leverage.repricing and self.leverage.repricing.particles
        return particles.standard_errors if particles else np.zeros_like(errors)

    @property
    def rmse(self) -> float:
        """The root mean square of `errors`, as a decimal vol."""
        return float(np.sqrt(np.mean(self.errors**2)))

    @property
    def inside(self) -> float | None:
        """The share of the quotes that it prices within their bid and ask, if they have any."""
        errors = self.errors
        assert self.surface is not None
        return share_inside(fitted_quotes(self.surface), errors)


def measured_on(model: Model, table: Leverage) -> Leverage:
    """Tie a table's errors to its first model, and drop them once either has changed."""
    if (repricing := table.repricing) is None:
        return table
    bare = unchecked(Leverage, field_values(table))
    subject = unchecked(LocalStochasticVol, {"model": model, "leverage": bare})
    if is_traced(subject) or repricing.subject not in (None, subject):
        return unchecked(Leverage, vars(table) | {"mixing": None, "repricing": None})
    return unchecked(Leverage, vars(table) | {"repricing": repricing._replace(subject=subject)})


def require_base(model: Model) -> None:
    """Refuse a model that a leverage cannot multiply."""
    require_model(model)
    name = name_of(model)
    if offers(model, Dynamics.squared_leverage):
        raise ValueError(f"{name} has a local vol already: give the model beneath it")
    if offers(model, Dynamics.forward) or not offers(model, Dynamics.scheme):
        raise ValueError(f"a leverage needs paths around the market's forward, which {name} lacks")
    if (inner := innermost(model)).has_random_rate:
        raise ValueError(f"a leverage needs the market's rates, and {name}'s are random")
    if not inner.gives_variance:
        raise ValueError(f"a leverage multiplies a vol, so define {name}.instantaneous_variance")
    if not (inner.states_its_law or offers(model, Dynamics.mean_variance)):
        raise ValueError(f"a leverage needs a variance with a finite mean, which {name} lacks")


def _checked_function(function: object) -> LeverageFunction:
    if not callable(function):
        kind = type(function).__name__
        raise TypeError(f"leverage must be a dh.Leverage or a function of (spot, time), got {kind}")
    if not isinstance(function, jax.tree_util.Partial):
        function = jax.tree_util.Partial(function)
    leverage = LeverageFunction(function=function)
    jax.eval_shape(lambda x: leverage(x, x), np.ones(2))  # which refuses NumPy, math and `if`
    return leverage
