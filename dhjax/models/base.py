"""The base of every model, the library's and a user's."""

import dataclasses
import inspect
from collections.abc import Mapping
from typing import TYPE_CHECKING, ClassVar, dataclass_transform

from dhjax.core.errors import Unsupported
from dhjax.models import parameters
from dhjax.models.derived import DerivedDynamics, variance_caveat
from dhjax.models.dynamics import Dynamics, Need, Resolution
from dhjax.models.law import Law
from dhjax.models.parameters import Parameterised, is_in_library, parameter
from dhjax.numerics.overrides import require_exact_overrides
from dhjax.numerics.ranges import NON_NEGATIVE
from dhjax.numerics.records import nested, static, within
from dhjax.numerics.types import Real, Values

if TYPE_CHECKING:
    from dhjax.models.factor import TimeChange

LONGEST_STEP = 1 / 64
# Euler's steps are of first order, so they are shorter than other schemes'.
EULER = Resolution(1 / 256)
# A subclass of a released model was free to use short names, such as `steps`.
_DISTINCTIVE = 10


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

    Arguments in the wrong order are an error too, and so is a transform that is not 0 at `u = 0`.
    Start the names of your own helpers with `_`, and add no `@dataclass`. Python's `if` may test a
    choice, and each value of one compiles its own programs.

    A subclass that changes the transform loses its parent's `step` and `finite_moments`, and any
    other formulas and paths of a library model, which would no longer be its own. It keeps the
    parent's starts in a fit.

    A saved file holds the class's module and name, the parameters and the choices. `load` gives an
    instance of the latest definition, with its current methods, and a script's class is found after
    that script is imported too. It refuses a class that has gained, lost or renamed a field, whose
    choice has another type, or whose bounds exclude a saved value. If the class has moved to
    another module, delete the file's `checksum` line and put the new name under `model`.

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
    has_leverage: ClassVar[bool] = False
    """Whether its vol depends on the spot, so that one forward equation prices all its options."""
    draws_path_by_path: ClassVar[bool] = False
    """Whether all noise is from `noise.draw`, so that one program serves more counts of paths."""
    steps_to_each_time: ClassVar[int] = 0
    """No default step is longer than the time that it leads to, divided by this."""
    has_random_rate: ClassVar[bool] = False
    """Whether the short rate is random, so that no curve can discount a payoff."""
    instead_of_a_batch: ClassVar[str] = ""
    """Advice to add to the error for an array as a parameter."""

    # The methods of `Law` that the class has written since it, or a parent, wrote `dynamics`.
    _written: ClassVar[frozenset[Need]] = frozenset()
    _has_dynamics: ClassVar[bool] = False
    # The fields that hold its factors, whose parameters have names such as `first.kappa`.
    _factor_names: ClassVar[tuple[str, ...]] = ()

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
            if Law.log_characteristic in cls._written and "log_characteristic" in vars(own):
                # These were of the parent's law.
                cls._written -= {Law.step, Law.local_step, Law.mean_realised_variance}
                cls._written -= {Law.finite_moments}
            cls._written |= {
                x for name, x in vars(Law).items() if name in vars(own) and callable(x)
            }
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

    @property
    def gives_variance(self) -> bool:
        """Whether its paths report an instantaneous variance, if the price has one."""
        return not self.states_its_law or Law.instantaneous_variance in self._written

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

    def calibrated_until(self) -> Real | None:
        """Return the years to the last expiry of a surface that it is made to match, if known."""
        return None

    def calibrated_spot(self) -> Real | None:
        """Return the spot of that surface, if today is its date."""
        return None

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

    def _variance_today(self) -> Real | None:
        """Return today's variance if a field holds it."""
        return None


class VarianceModel(Model, abstract=True):
    """A model with a random variance, which starts at the parameter `v0`."""

    v0: Real = within(NON_NEGATIVE)

    def _variance_today(self) -> Real:
        return self.v0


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
