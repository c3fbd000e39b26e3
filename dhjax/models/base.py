"""The base of every model, the library's and a user's."""

import dataclasses
import inspect
from collections.abc import Mapping
from typing import TYPE_CHECKING, ClassVar, Self, dataclass_transform

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from dhjax.core.errors import Unsupported
from dhjax.models import parameters
from dhjax.models.derived import DerivedDynamics, variance_caveat
from dhjax.models.dynamics import Dynamics, Resolution
from dhjax.models.parameters import Parameterised, is_in_library, parameter
from dhjax.numerics.complex import Complex
from dhjax.numerics.dispatch import Compiled
from dhjax.numerics.overrides import require_exact_overrides
from dhjax.numerics.records import nested, sanitise, static, within
from dhjax.numerics.types import PyTree, Real, Values

if TYPE_CHECKING:
    from dhjax.models.factor import TimeChange

LONGEST_STEP = 1 / 64
# Euler's steps are of first order, so they are shorter than other schemes'.
EULER = Resolution(1 / 256)
# A subclass of a released model was free to use short names, such as `steps`.
_DISTINCTIVE = 10


class Law:
    """The methods that state a model's law in plain mathematics. All are optional.

    Write them in `jax.numpy`, with no Python `if` on a parameter. `X` is the log of the price over
    its first value, with the drift left out: dhjax sets that to give the market's forward.
    """

    def log_characteristic(self, u: ArrayLike, time: ArrayLike) -> Array:
        """Return `ln E exp(iu X_time)`. It gives options, Greeks, variance swaps and fits.

        The Heston and Bates models and `GeometricBrownian` have it already.

        Args:
            u: Complex numbers with `-1 <= Im u <= 0`. Any branch of the logarithm will do.
            time: Years, of the shape of `u`. Work element by element.
        """
        u, time = jnp.broadcast_arrays(jnp.asarray(u, complex), jnp.asarray(time, float))
        found = _log_moment.plain_small(self, Complex(-u.imag, u.real), time)
        return lax.complex(found.real, found.imag)

    def step(self, state: PyTree, time: Array, dt: Array, key: Array) -> PyTree:
        """Move one path on. It gives paths, and every contract that is simulated.

        With a `log_characteristic`, step the same `X`: dhjax takes one drift off both. Without
        one, keep the mean of `exp(X)` at 1. A simulation warns if its paths miss the forward.

        Args:
            state: What `initial_state` or the last step gave: by default `X` alone.
            time: Years from today, at the start of the step.
            dt: The step's length in years, which is positive.
            key: A JAX key for this path and step alone. Split it for several draws.
        """
        raise Unsupported(f"{type(self).__name__} has no method step: use dh.simulate")

    def local_step(
        self, state: PyTree, time: Array, dt: Array, key: Array, forward: Array
    ) -> PyTree:
        """Take the place of `step` if the move depends on the price, `forward * exp(X)`.

        Args:
            state: What `initial_state` or the last step gave.
            time: Years from today, at the start of the step.
            dt: The step's length in years, which is positive.
            key: A JAX key for this path and step alone.
            forward: The market's forward for `time`, in the spot's currency.

        Returns:
            The state after the step, with the structure and the shapes that it had.
        """
        return self.step(state, time, dt, key)

    def initial_state(self) -> PyTree:
        """Return one path's state today, as any pytree, such as `(0.0, self.v0)`."""
        return 0.0

    def log_return(self, state: PyTree) -> Array:
        """Return `X`. By default it is the state, or the first entry of a tuple or a vector."""
        if isinstance(state, Mapping):
            raise TypeError(f"the state is a dict, so define {type(self).__name__}.log_return")
        first = state[0] if isinstance(state, tuple | list) else state
        return jnp.ravel(first)[0]

    def instantaneous_variance(self, state: PyTree) -> Real:
        """Return a state's annual variance, for `Paths.variance`, and as the square of vega's vol.

        By default paths report NaN, and today's variance comes from `log_characteristic`.
        """
        return jnp.nan

    def with_variance_added(self, change: Real) -> Self:
        """Return the model with `change` added to today's variance, for vega, `roll` and states.

        By default vega is for a change that lasts, and the other two are refused.
        """
        raise Unsupported(f"{type(self).__name__} has no method with_variance_added: use dh.roll")

    def at_later_date(self, time: Real) -> Self:
        """Return the model `time` years on with its state held, for theta and `roll`.

        Define it if the law depends on the date, as with a term structure of a parameter.
        """
        return self

    def variance_beta(self) -> Real:
        """Return the move in the variance that a log return of 1 predicts: Heston's `rho sigma`.

        It gives `minimum_variance_delta`. By default it is 0 for a Levy process, and else NaN.
        """
        return jnp.nan

    def mean_realised_variance(self, time: Array) -> Array:
        """Return the mean of the quadratic variation of `X` up to `time`, for variance swaps.

        By default it comes from `log_characteristic`, exactly unless jumps arrive at a rate that
        changes. A model that may have such jumps gives a warning until you define this.
        """
        raise Unsupported(f"{type(self).__name__} has no such method: use dh.variance_strike")


@dataclass_transform(
    kw_only_default=True, frozen_default=True, field_specifiers=(parameter, within, static, nested)
)
class Model(Law, Parameterised):
    """The base of every model. Subclass it to price, fit, simulate and save one of your own.

    Declare each number with `parameter`, and write `log_characteristic`, `step` or both. A field
    whose default is a flag, a whole number or text is a choice, which no fit moves. Defining the
    class registers it with `save` and `load`, and makes it a frozen pytree that takes keywords.
    A method whose name is nearly that of one here is an error. The library's models override
    `dynamics`, which is faster and can offer more products.

    Examples:
        >>> import jax
        >>> class Black(dh.Model):
        ...     vol: float = dh.parameter(0.2, low=0.01, high=3)
        ...
        ...     def log_characteristic(self, u, time):
        ...         return -0.5 * (self.vol * u) ** 2 * time
        ...
        ...     def step(self, state, time, dt, key):
        ...         return state + self.vol * dt**0.5 * jax.random.normal(key)
        >>> round(float(dh.call_price(Black(vol=0.2), dh.Market(spot=100), 100, 1.0)), 6)
        7.965567
        >>> round(float(dh.variance_strike(Black(vol=0.3), 1.0)), 6)
        0.09
    """

    lacks: ClassVar[Mapping[object, str]] = {}
    """Why the model lacks a method of `Dynamics`, for errors. The key `object` serves the rest."""
    curve_parameters: ClassVar[tuple[str, ...]] = ()
    """What `calibrate_futures` moves by default, if the model gives its own futures."""
    solves_for_calls: ClassVar[bool] = False
    """Whether its dynamics offer `calls`, so that options are not priced a few at a time."""
    draws_path_by_path: ClassVar[bool] = False
    """Whether all noise is from `noise.draw`, so that one program serves more counts of paths."""
    has_random_rate: ClassVar[bool] = False
    """Whether the short rate is random, so that no curve can discount a payoff."""
    instead_of_a_batch: ClassVar[str] = ""
    """Advice to add to the error for an array as a parameter."""

    # The methods of `Law` that the class has written since it, or a parent, wrote `dynamics`.
    _written: ClassVar[frozenset[str]] = frozenset()
    _has_dynamics: ClassVar[bool] = False

    def __init_subclass__(cls, *, abstract: bool = False) -> None:
        parents = [x for x in cls.__mro__[1:] if issubclass(x, Model) and x is not Model]
        if not is_in_library(cls):
            extends = any(map(is_in_library, parents))
            if not extends:
                _declare_fields(cls)
            require_exact_overrides(cls, Model, _DISTINCTIVE if extends else 0)
        super().__init_subclass__()
        cls._written = frozenset()
        for own in reversed([cls, *parents]):
            cls._written |= {name for name in vars(Law).keys() & vars(own) if name[0] != "_"}
            if "dynamics" in vars(own):
                cls._written, cls._has_dynamics = frozenset(), True
        if declared := parameters.declared_bounds(cls):
            own_bounds = vars(cls).get("default_bounds", {})
            cls.default_bounds = {**cls.default_bounds, **declared, **own_bounds}
        if not abstract:
            parameters.register(cls, parameters.MODELS)

    def dynamics(self) -> Dynamics:
        """Return the law in the form that engines use. By default it follows from `Law`.

        A model with `derived` values takes others for them as optional keywords here.
        """
        return DerivedDynamics(self)

    @property
    def states_its_law(self) -> bool:
        """Whether the law comes from the methods of `Law`, and not from faster `dynamics`."""
        return bool(self._written) or not self._has_dynamics

    def derived(self) -> Values:
        """Return named values that follow from the parameters, to show beside them in a fit."""
        return {}

    def resolution(self) -> Resolution:
        """Return a simulation's longest step, and how far back it remembers, in years."""
        return EULER if self.states_its_law else Resolution(LONGEST_STEP)

    @property
    def can_change_sign(self) -> bool:
        """Whether the price can turn negative, so that a simulated put has no standard error."""
        return False

    @property
    def has_steady_mean(self) -> bool:
        """Whether simulated variance averages to the formula's mean, as a control variate must."""
        return not self.states_its_law

    def variance_caveat(self) -> str | None:
        """Return a warning to give with a mean realised variance that may not be exact."""
        return variance_caveat(self) if self.states_its_law else None

    def with_history(self, history: object, time: Real) -> "Model":
        """Give a model that remembers its past a history that ends `time` years after its date."""
        return self

    def innermost(self) -> "Model":
        """Return the model inside any that only move it in time."""
        return self

    def time_change(self, spot: Real) -> "TimeChange":
        """Return the one process that `simulate_clock` runs."""
        raise Unsupported(
            f"{type(self).__name__} is not one process with a constant linear drift, "
            "which a change of time needs"
        )


def _declare_fields(cls: type) -> None:
    """Let a parameter go without an annotation, and make choices part of the structure."""
    annotations = inspect.get_annotations(cls)
    declared = [name for name, x in vars(cls).items() if isinstance(x, dataclasses.Field)]
    for name, kind in annotations.items():
        if name in declared or "ClassVar" in str(kind):
            continue
        if not isinstance(vars(cls).get(name), int | str) or kind in (float, "float"):
            raise TypeError(f"declare {cls.__name__}.{name} with dh.parameter(start, low, high)")
        setattr(cls, name, static(default=vars(cls)[name]))
    cls.__annotations__ = dict.fromkeys(declared, float) | annotations


@Compiled
def _log_moment(model: Model, z: Complex, time: Array) -> Complex:
    model, valid = sanitise(model)
    if not (dynamics := model.dynamics()).offers(Dynamics.log_moment):
        raise Unsupported(f"{type(model).__name__} has no method log_characteristic")
    return dynamics.log_moment(z, time) * jnp.where(valid & (time >= 0), 1.0, jnp.nan)
