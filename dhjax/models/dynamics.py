"""What engines ask of a model: its dynamics, and a scheme that steps them.

Each method of `Dynamics` is optional. A product names those that it needs, as in
`safe_dynamics(model, Dynamics.log_laplace)`, and never a model's class.
"""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self, TypeVar, dataclass_transform

import jax
import jax.numpy as jnp
from jax import Array

from dhjax.numerics.complex import Complex, Number, Z
from dhjax.numerics.elementary import floored, log
from dhjax.numerics.types import ArrayPair, PyTree, Real

if TYPE_CHECKING:
    from dhjax.models.jumps import Jumps

T = TypeVar("T")
# An optional method, such as `Dynamics.scheme`.
Need = Callable[..., object]
# The values of paths at a requested time: `ln(S / F)`, the variance and its integral.
Point = tuple[Array, Array, Array]
# The mean of a squared leverage over one step, as a function of an array of spots.
MeanSquare = Callable[[Array], Array]


class ReturnScales(NamedTuple):
    """The shape of the distribution of the log return, which lays out the Fourier nodes."""

    variance: Array
    tail_length: Array  # the frequency over which the transform's tail falls by a factor of e
    cancellation: Array  # how far the transform magnifies rounding


class FarMoment(NamedTuple):
    """`ln E exp(z X)` far from the unit strip. For independent returns, every field adds."""

    value: Complex
    error: Array  # bounds the error of `value`, rounding included
    envelope: Array  # bounds its real part, without the dips that jumps put there


class Mixture(NamedTuple):
    """A law with separate peaks, as jumps of one size give, which no one contour can invert."""

    is_needed: bool | Real
    weights: Array
    labels: Array
    log_laplace: Callable[[Array, Any], Number]  # of one peak, from its label and a `Number`


class SquaredIndex(NamedTuple):
    """The square of a volatility index at a later date: `floor`, plus a variable `Y >= 0`."""

    floor: Array
    mean: Array  # of the whole
    # `ln E exp(-z Y)`, for a real `z` or a `Complex`, anywhere off the real axis below `-limit`.
    log_laplace: Callable[[Any], Number]
    limit: Real = 0.0  # `E exp(z Y)` is finite for `z` below it. It may be infinite, or too low

    def plus(self, other: "SquaredIndex") -> "SquaredIndex":
        """Return the sum with an independent one, as for a model with two factors."""
        return SquaredIndex(
            self.floor + other.floor,
            self.mean + other.mean,
            lambda z: self.log_laplace(z) + other.log_laplace(z),
            jnp.minimum(self.limit, other.limit),
        )


class Coefficients(NamedTuple):
    """`dS/S = mu dt + sqrt(V) dZ` and `dV = (a(t) - kappa V) dt + sigma sqrt(V) dW`, for a grid."""

    kappa: Real
    sigma: Real
    rho: Real
    mean_inflow: Callable[[Array, Array], Array]  # of `a`, from the starts and lengths of steps
    is_random: bool = True  # if not, `V` stays at `v0`


class Affine(NamedTuple):
    """An exponent `constant + loading V`, and a bound on its error."""

    constant: Complex
    loading: Complex
    error: Array

    def at(self, variance: Real) -> Complex:
        return self.constant + self.loading * variance


class Resolution(NamedTuple):
    """What a model asks of a simulation, in years; None where that follows from traced values."""

    longest_step: float | None
    memory: float | None = 0.0


class Span(NamedTuple):
    start: Array
    length: Array


class Scheme(ABC):
    """Steps many paths at once. A state is any pytree of arrays with an entry a path."""

    checks_growth: ClassVar[bool] = False
    """Whether to warn if the price does not average to its forward."""
    squares_returns: ClassVar[bool] = False
    """Whether its integrated variance is the sum of the steps' squared returns, jumps and all."""

    @abstractmethod
    def path_start(self, shape: tuple[int, int], key: Array) -> PyTree:
        """Return the first state, for paths of the shape that `noise.draw` takes."""

    def path_steps(self, start: Array, length: Array) -> PyTree:
        """Return what each step needs, as arrays of their shape. A length may be zero."""
        return Span(start, length)

    @abstractmethod
    def path_step(self, state: PyTree, step: PyTree, key: Array) -> PyTree:
        """Return the state after one step, given that step's entry of `path_steps`."""

    @abstractmethod
    def path_point(self, state: PyTree, key: Array) -> tuple[PyTree, Point]:
        """Return the state, and the values to report at a requested time."""

    def with_forward(self, forward: Callable[[Array], Array]) -> "Scheme":
        """Take the market's forward as a function of time, if the steps depend on the price."""
        return self

    def spot(self, first: Array, forward: Array) -> Array:
        """Make the price from the first value of a point."""
        return forward * jnp.exp(first)

    def log_return(self, first: Array) -> Array:
        """Make `ln(S / F)` from the first value of a point, for a leverage to multiply."""
        if type(self).spot is Scheme.spot:
            return first
        ratio = self.spot(first, jnp.ones(()))
        return log(jnp.maximum(ratio, 1e-300)) + 0 * ratio

    def independent_variance(self, state: PyTree) -> Array | None:
        """Return the variance so far of the noise that `path_point` adds to its first value.

        Offer it only if that is all that a point draws, is normal given the steps, and moves
        nothing else. Sobol points then supply it as one Brownian motion on this clock.
        """
        return None

    def summed_jumps(self, state: PyTree) -> ArrayPair | None:
        """Return what jumps and their drift have added to `ln(S / F)`, and their squares' sum."""
        return None

    def levered_jumps(self, state: PyTree) -> Array | None:
        """Return where a leverage took a jump for diffusion, if it cannot tell them apart."""
        return None

    def score(self, state: PyTree) -> Array | None:
        """Return the log likelihood of any discrete draws, for slopes in a jump intensity."""
        return None

    def floored(self, state: PyTree) -> Array | None:
        """Return where the variance was held at zero, if that calls for a warning."""
        return None


class ReturnLaw:
    """The law of `X = ln(S_time / F_time)`, which the Fourier engine prices options from."""

    most_blocks: ClassVar[int] = 2**9
    """How far a fit may refine a price. A trial model that needs more would stall the fit."""

    def log_characteristic(self, v: Array, time: Array, precise: Array) -> tuple[Complex, Array]:
        """Return `ln E exp((1/2 + iv) X)` and a bound on its error: rounding, if `precise`.

        `v` is a vector of real frequencies, and `time` one maturity.
        """
        raise NotImplementedError

    def scales(self, time: Array) -> ReturnScales:
        """Describe `X` at a column of maturities. It goes with `log_characteristic`."""
        raise NotImplementedError

    def log_moment(self, z: Complex, time: Array) -> Complex:
        """Return `ln E exp(z X)`, elementwise, for `0 <= Re z <= 1`."""
        raise NotImplementedError

    def moment_strip(self, time: Array) -> tuple[Real, Real]:
        """Return the ends of the range of real `p` with `E exp(p X)` finite, at one maturity."""
        raise NotImplementedError

    def far_log_moment(self, z: Complex, time: Array) -> FarMoment:
        """Return `ln E exp(z X)` for a vector `z` and one maturity. It needs `moment_strip`.

        `z` is in that strip or anywhere above the real axis, where the value is the analytic
        continuation. It is differentiated in forward mode only.
        """
        raise NotImplementedError

    @property
    def prefers_contour(self) -> bool:
        """Whether all options take the far wings' contour, as the transform may hardly fall."""
        return False

    def at_maturities(self, time: Array) -> "ReturnLaw":
        """Work out all that depends only on a column of maturities, outside the Fourier loop.

        The result serves those alone. Its leaves must be scalars, columns or `Components`.
        """
        return self

    def return_from(self, start: Array) -> "ReturnLaw":
        """Return the law of a return that starts later."""
        raise NotImplementedError


class VarianceLaw:
    """The law of `I = int_0^time V`, with any squared jumps of the price, for swaps."""

    has_costly_transform: ClassVar[bool] = False
    """Whether to ask `log_laplace` for fewer values, at less accuracy."""

    if TYPE_CHECKING:

        @property
        def v0(self) -> Real:
            """Today's instantaneous variance, summed over the factors. It may be a field."""

    def mean_variance(self, time: Array) -> Array:
        """Return `E V_time`. It goes with `v0` and `mean_integrated_variance`."""
        raise NotImplementedError

    def mean_integrated_variance(self, time: Array) -> Array:
        """Return `E I`."""
        raise NotImplementedError

    def variance_of_integrated_variance(self, time: Array) -> Array:
        """Return the variance of `I`, for the expansion of Brockhaus and Long."""
        raise NotImplementedError

    def log_laplace(self, z: Array, time: Array) -> Array:
        """Return `ln E exp(-z I)`, for `z > 0`."""
        raise NotImplementedError

    def complex_log_laplace(self, z: Z, time: Array) -> Z:
        """Return the same for a real `z > 0`, or for a `Complex` off the negative axis."""
        raise NotImplementedError

    def inexact_log_laplace(self, z: Z, time: Array) -> tuple[Z, Array]:
        """Return the same and its error, if a solver gives it. A real `z` only places a contour."""
        raise NotImplementedError

    def mixture(self, time: Array) -> Mixture | None:
        """Return the law of `I` peak by peak, if it may have several."""
        return None

    def log_laplace_of_variance(self, z: Z, time: Array) -> Z:
        """Return `ln E exp(-z V_time)` for `Re z >= 0`. The later mean must be affine in `V`."""
        raise NotImplementedError

    def variance_moment_limit(self, time: Array) -> Real:
        """Return how far below zero `log_laplace_of_variance` holds, for far calls on an index."""
        return 0.0

    def return_moments(self, start: Array, length: Array) -> tuple[Array, Array]:
        """Return the mean and the variance of the change in `ln(S / F)` over one period."""
        raise NotImplementedError

    def log_contract_excess(self) -> Real:
        """Return how far jumps lift the log contract's variance over the realised one, a year."""
        return 0.0

    def variance_beta(self) -> Real:
        """Return the move in the variance that one unit of log return predicts."""
        return jnp.nan

    def feller_ratio(self) -> Real:
        """Return `2 a(t) / sigma^2` at its lowest. At 1 or more, the variance stays above zero."""
        return jnp.nan


@dataclass_transform(frozen_default=True)
class Dynamics(ReturnLaw, VarianceLaw):
    """A model's law, as a frozen dataclass and a pytree whose values may be traced."""

    moves_by_vol: ClassVar[bool] = False
    """Whether `moved` adds to the vol, in place of the variance."""
    is_markov_in_variance: ClassVar[bool] = True
    """Whether `V` is the whole state. If not, `restarted` has to assume the rest."""
    _written: ClassVar[set[str]]

    def __init_subclass__(cls) -> None:
        jax.tree_util.register_dataclass(dataclasses.dataclass(frozen=True, eq=False)(cls))
        cls._written = {x for own in cls.__mro__ if own.__module__ != __name__ for x in vars(own)}
        cls._written |= {"moved"} if "restarted" in cls._written else set()
        cls._written |= {"squared_index"} if "log_laplace_of_variance" in cls._written else set()

    def offers(self, need: Need) -> bool:
        """Say whether these dynamics have an optional method of their own."""
        return need.__name__ in self._written

    def restarted(self, time: Real, variance: Real) -> Self:
        """Return the dynamics as seen from `time`, when `V` stands at `variance`."""
        raise NotImplementedError

    def moved(self, time: Real, change: Real) -> Self:
        """Let `time` pass with the state held, and add `change` to `V`. The Greeks do this."""
        return self.restarted(time, self.v0 + change)

    def squared_index(self, expiry: Array, window: Array) -> SquaredIndex:
        """Return the law at one `expiry` of the log contract's variance over the next `window`.

        With one factor it follows from `log_laplace_of_variance` and `restarted`.
        """

        def squared(variance: Real) -> Array:
            later = self.restarted(expiry, variance)
            return later.mean_integrated_variance(window) / window + self.log_contract_excess()

        floor, mean = squared(0.0), squared(self.mean_variance(expiry))
        slope = squared(1.0) - floor
        return SquaredIndex(
            floored(floor),
            mean,
            lambda z: self.log_laplace_of_variance(z * slope, expiry),
            jax.lax.stop_gradient(self.variance_moment_limit(expiry) / slope),
        )

    def after_return(self, log_return: Real) -> Self:
        """Move each factor as a log return predicts, where that is not the way of `moved`."""
        raise NotImplementedError

    def over_factors(self, function: Callable[["Dynamics"], T]) -> T:
        """Return the sum of a function, such as an exponent, over the independent factors."""
        return function(self)

    def affine_step(
        self, z: Complex, loading: Complex, start: Array, length: Array, is_near_real: bool
    ) -> Affine:
        """Return `ln E exp(z dX + loading V_end)` over one period, as a line in `V_start`.

        `dX` is the change in `ln(S / F)`, and `loading` is zero or a later period's. `Re z` is in
        [0, 1/2], or if `is_near_real` in [0, 1] with `|Im z| <= 1`. It needs `scales` and
        `mean_variance`, and no leaf with more than one axis. Call it within `over_factors`.
        """
        raise NotImplementedError

    @property
    def price_jumps(self) -> "Jumps | None":
        """The jumps in the log price, which a leverage leaves as they are."""
        return None

    def largest_fall(self) -> Real:
        """Return how much `moved` may take off the variance of dynamics that are simulated."""
        return self.v0

    def scheme(self, cells: int, spot: Array) -> Scheme:
        """Return a scheme for paths from `spot`, which can remember so many steps."""
        raise NotImplementedError

    def as_simulated(self) -> Self:
        """Return the dynamics whose mean the paths follow, if this mean is approximate."""
        return self

    def forward(self, spot: Array, time: Array) -> Array:
        """Return the mean of a price that cannot be held. Any other has the market's forward."""
        raise NotImplementedError

    def calls(self, spot: Array, strikes: Array, time: Array) -> tuple[Array, Array]:
        """Solve for undiscounted calls of one maturity, with their errors. It needs `forward`."""
        raise NotImplementedError

    def coefficients(self) -> Coefficients:
        """Return the equation that the PDE engine solves. `unlevered` needs `mean_variance`."""
        raise NotImplementedError

    def squared_leverage(self, start: Real, length: Real) -> MeanSquare:
        """Return the factor on the variance of the price over one step, under local volatility."""
        raise NotImplementedError

    def calibrated_forward(self, time: Array) -> Array | None:
        """Return the forward in the market that a leverage was calibrated in, if there is one."""
        return None

    def unlevered(self) -> "Dynamics":
        """Return the dynamics of `V`, without any leverage."""
        return self

    def pair(self) -> "Pair":
        """Return the two assets of a covariance swap."""
        raise NotImplementedError


class Pair(NamedTuple):
    """Two assets, the correlation of their returns, and any of their variances' noises."""

    first: Dynamics
    second: Dynamics
    rho: Real
    variance_rho: Real | None
