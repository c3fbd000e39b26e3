"""The base of every contract, the library's and a user's."""

import dataclasses
import inspect
import re
from collections.abc import Callable
from typing import TYPE_CHECKING, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from dhjax.contracts.boundaries import Boundaries, once_decided, require_boundaries
from dhjax.contracts.dated import was_hit
from dhjax.contracts.inputs import Fixings, Path, Prices, without_variances
from dhjax.core.errors import Unsupported
from dhjax.models.parameters import is_in_library
from dhjax.numerics.overrides import require_exact_overrides
from dhjax.numerics.ranges import FINITE, NON_NEGATIVE, is_traced
from dhjax.numerics.records import Record, nested, static, within
from dhjax.numerics.types import Real
from dhjax.numerics.user_code import plain_arithmetic, returned

if TYPE_CHECKING:
    from dhjax.contracts.european import Option
    from dhjax.contracts.leg import Leg

# Annotations are matched as text, which they may be already.
_FLAG, _NUMBER, _CHOICE = (
    re.compile(rf"(<class '|typing\.)?({names})\b(?!.*\| float)").match
    for names in ("bool", "float|Real", "bool|str|int|Literal")
)
_SCHEDULE = re.compile(r"(^|_)(times|dates|schedule)$").search
# These follow from a contract's cash flows, so a subclass that pays otherwise cannot inherit them.
_SHORTCUTS = {"closed_form", "boundaries", "aged", "padded", "as_option", "variance_leg"}


class Contract(Record):
    """The base of every contract. Subclass it to value, risk and book one of your own.

    Declare its terms with annotations, and write `payoff` (or `cash_flows`), `closed_form`, or
    both, in `jax.numpy`. A `float` term is one number and a `list` or an array several: they are
    leaves of a pytree, so new values never compile. A `bool`, an `int` or a `str` is a choice,
    which Python's `if` may test. The class is frozen and takes keywords. A method whose name is
    nearly that of one here is an error.

    In a book, its times count from the trade's `start`. Each falls on the nearest date, at 365 days
    a year, and takes that day's close as it was quoted, or the last business day's before it. Once
    a time has passed, the default `aged` simulates in place of any closed form, and `path.discount`
    at that time is 1. A book has no record of past variance, so a payoff that reads
    `integrated_variance`, or `variance` at a time that has passed, needs its own `aged`.

    Examples:
        >>> class Straddle(dh.Contract):
        ...     strike: float
        ...     maturity: float
        ...
        ...     def payoff(self, path):
        ...         return abs(path.spot[-1] - self.strike)
        ...
        ...     def closed_form(self, prices):
        ...         terms = self.strike, self.maturity
        ...         return prices.option(*terms) + prices.option(*terms, call=False)
        >>> model, market = dh.GeometricBrownian(sigma=0.2), dh.Market(spot=100)
        >>> found = dh.present_value(model, market, Straddle(strike=100, maturity=1))
        >>> round(float(found.value), 4)  # twice Black's 7.96557
        15.9311
    """

    holds_vectors: ClassVar[bool] = True
    _written: ClassVar[frozenset[str]] = frozenset()

    def __init_subclass__(cls) -> None:
        if not is_in_library(cls):
            _declare_terms(cls)
            require_exact_overrides(cls, Contract)
            if own := vars(cls).keys() & {"payoff", "cash_flows", "closed_form", "boundaries"}:
                flows = {"payoff", "cash_flows"} if own == {"boundaries"} else set()
                for name in (_SHORTCUTS | flows) - vars(cls).keys():
                    setattr(cls, name, vars(Contract)[name])
        cls._written = frozenset(
            name for name, x in vars(Contract).items() if inspect.getattr_static(cls, name) is not x
        )
        super().__init_subclass__()

    def __post_init__(self) -> None:
        require_single(self)
        if self.offers(Contract.boundaries):
            require_boundaries(self.boundaries())
        times = NON_NEGATIVE.check("times", self.observation_times())
        is_list = np.ndim(times) == 1 and np.size(times)
        if not is_list or (not is_traced(times) and (np.diff(times) < 0).any()):
            raise ValueError(f"times must be a list of years that never decrease, got {times}")

    def observation_times(self) -> Real | list[float]:
        """Return the years from today at which it looks at the price. It ends at the last.

        By default that is only its term `maturity`, or that of its `boundaries`. A time of 0 gives
        today's spot. List those that a closed form looks at too, or in a book it is NaN once one
        of them has passed.
        """
        has_payoff = self.offers(Contract.payoff) or self.offers(Contract.cash_flows)
        if self.offers(Contract.boundaries) and not (has_payoff or is_in_library(type(self))):
            return [self.boundaries().maturity]  # type: ignore[list-item]
        if "maturity" not in vars(self):
            raise TypeError(f"give {type(self).__name__} a term maturity, or observation_times")
        if listed := [x for x in vars(self) if _SCHEDULE(x) and not is_in_library(type(self))]:
            name = type(self).__name__
            raise TypeError(f"{name} has a term {listed[0]}, so define its observation_times")
        return [vars(self)["maturity"]]

    def payoff(self, path: Path) -> Real:
        """Return the one number that it pays at its last time, on one path. It gives simulation.

        Args:
            path: `spot`, `variance`, `integrated_variance` and `discount` at each of its times.
        """
        raise NotImplementedError

    def cash_flows(self, path: Path) -> Array:
        """Take the place of `payoff` if it pays along the way: return the amount at each time."""
        if np.ndim(paid := returned("payoff", self.payoff(path))):
            raise ValueError(f"payoff must return one number, got shape {np.shape(paid)}")
        return jnp.zeros_like(path.spot).at[-1].set(jnp.asarray(paid, float))

    def closed_form(self, prices: Prices) -> Real:
        """Return its value today from simpler prices. It gives exact values and Greeks.

        Args:
            prices: It has `option(strike, maturity, call=True)`, `digital` with the same
                arguments, `forward(time)`, `discount(time)`, `squared_returns(times)`,
                `forward_start(moneyness, start, maturity)` and more: see `inputs.Prices`.
        """
        raise Unsupported(f"{type(self).__name__} has no method closed_form")

    def boundaries(self) -> Boundaries:
        """Return its payoff at expiry with any barriers or early exercise, for grid and paths."""
        raise Unsupported(f"{type(self).__name__} has no method boundaries")

    def control_variate(self) -> "Contract | None":
        """Return a like contract with a payoff and a closed form, to cut a simulation's error.

        It is used if its times are among this one's, and the model gives its closed form.
        If the model does not, the control's own control is tried.
        """
        return None

    def is_discontinuous(self) -> bool:
        """Say whether its payoff jumps, so that simulated slopes in the model are differences."""
        return False

    def size_at(self, spot: Real) -> Real:
        """Return the amount of money that a `tolerance` is a share of: by default the spot."""
        return spot

    def aged(self, history: Fixings) -> "Contract":
        """Return what is left of it on a later day, as a book needs.

        By default the times that have passed take their closes, and the same `payoff` applies.
        Its `boundaries` lose the dates that have passed, and the closes are tested for a hit.
        Write this to keep a closed form once a time has passed, or if it looks between its times.

        Args:
            history: It has `years_to(times)` from that day, and the `closes(times)` so far.
        """
        times, control = np.asarray(self.observation_times()), self.control_variate()
        left = history.years_to(times)
        is_whole = bool(left[0] > 0 or not left.any())
        if left[-1] < times[-1] and (
            self.offers(Contract.payoff) or self.offers(Contract.cash_flows)
        ):
            _require_only_closes(self, len(times), has_fixed=not left[0] > 0)
        dates, is_hit, is_decided = None, False, False
        if self.offers(Contract.boundaries):
            terms = self.boundaries()
            is_decided = is_hit = was_hit(terms.lower, terms.upper, terms.dates, history)
            if terms.dates is not None:
                dates = history.years_to(terms.dates)
                is_decided |= bool(dates[-1] < 0)
                # A date that has passed repeats the next, so that the list keeps its length.
                dates = np.maximum(dates, dates[dates >= 0].min(initial=left[-1]))
        return _Aged(
            contract=self,
            left=left,
            past=history.closes(times),
            years_ago=times[-1] - left[-1],
            control=control and control.aged(history),
            has_closed_form=is_whole and not is_decided and self.offers(Contract.closed_form),
            dates=dates,
            is_hit=is_hit,
            is_decided=is_decided,
        )

    def after_close(self, spot: float) -> "Contract":
        """Return it once today has closed at `spot`, so that no later move undoes a hit."""
        return self

    def offers(self, method: Callable[..., object]) -> bool:
        """Say whether it has an optional method of its own, such as `Contract.closed_form`."""
        return method.__name__ in self._written

    def padded(self) -> "Contract":
        """Return an equal contract for the engines, in a shape that many contracts share."""
        return self

    def as_option(self) -> "Option | None":
        """Return the European option that it is, if it is one, for the fastest engine."""
        return None

    def option_legs(self) -> "tuple[Option, ...]":
        """Return the European options that it is the sum of, if it is one, for the same engine."""
        return () if (option := self.as_option()) is None else (option,)

    def variance_leg(self) -> "Leg | None":
        """Return the swap on realised variance that it is, if it is one, for replication."""
        return None

    def swap_leg(self) -> "Leg | None":
        """Return the swap that it is, plain or weighted by the price, for its fair strike."""
        return self.variance_leg()

    def fixes_daily_from(self) -> Real | None:
        """Return the time from which it fixes every day, so that a book checks its calendar."""
        return None


def require_contract(contract: object) -> None:
    if not isinstance(contract, Contract):
        kind = type(contract).__name__
        raise TypeError(f"expected a dh.Contract, such as dh.Option or dh.VarianceSwap, got {kind}")


def require_single(contract: Contract) -> None:
    """Refuse a flag that is not one, and an array in place of a number."""
    for field in dataclasses.fields(contract):
        value, kind = vars(contract)[field.name], str(field.type)
        if _FLAG(kind) and not (value is field.default or isinstance(value, bool | np.bool_)):
            raise ValueError(f"{field.name} must be True or False, got {value!r}")
        if _NUMBER(kind) and np.ndim(value):
            raise ValueError(f"{field.name} must be one number, since a record is one contract")


def _require_only_closes(contract: Contract, count: int, *, has_fixed: bool) -> None:
    """Refuse to age a contract that reads variances of days gone by, which no book records."""
    names = ["integrated_variance", *["variance"] * has_fixed]
    reasons = dict.fromkeys(names, "a book knows only the closes so far: define its method aged")
    path = Path._make([jax.ShapeDtypeStruct((count,), float)] * 4)
    with plain_arithmetic():
        jax.eval_shape(
            lambda x, path: x.cash_flows(without_variances(path, reasons)), contract, path
        )


def _declare_terms(cls: type) -> None:
    for name, kind in inspect.get_annotations(cls).items():
        default = vars(cls).get(name, dataclasses.MISSING)
        if not (isinstance(default, dataclasses.Field) or "ClassVar" in str(kind)):
            term = (
                static(default=default) if _CHOICE(str(kind)) else within(FINITE, default=default)
            )
            setattr(cls, name, term)


class _Aged(Contract):
    """A contract on a later day. It keeps the times that have passed, so that no day compiles."""

    contract: Contract = nested()
    left: np.ndarray
    past: np.ndarray
    years_ago: Real
    control: Contract | None = nested()
    has_closed_form: bool = static()
    dates: np.ndarray | None  # of its boundaries
    is_hit: bool = static()
    is_decided: bool = static()  # by a hit, or by the passing of the last date

    def __post_init__(self) -> None:
        """Its contract was checked when it was built."""

    def observation_times(self) -> Real:
        return self.left.clip(0)

    def cash_flows(self, path: Path) -> Array:
        known = Path(jnp.asarray(self.past), *jnp.array([jnp.nan, jnp.nan, 1.0]))
        path = jax.tree.map(lambda *both: jnp.where(self.left > 0, *both), path, known)
        return jnp.where(self.left >= 0, self.contract.cash_flows(path), 0.0)

    def closed_form(self, prices: Prices) -> Real:
        return self.contract.closed_form(prices.counted_from(self.years_ago))

    def boundaries(self) -> Boundaries:
        terms = self.contract.boundaries()
        maturity = terms.maturity - self.years_ago
        terms = terms._replace(maturity=maturity * (maturity > 1e-12), dates=self.dates)
        return once_decided(terms, self.is_hit) if self.is_decided else terms

    def control_variate(self) -> Contract | None:
        return self.control

    def after_close(self, spot: float) -> Contract:
        if self.is_decided or not self.offers(Contract.boundaries):
            return self
        terms = self.boundaries()
        if terms.lower < spot < terms.upper or (self.dates is not None and self.dates[0] > 0):
            return self
        return dataclasses.replace(self, is_hit=True, is_decided=True, has_closed_form=False)

    def is_discontinuous(self) -> bool:
        return self.contract.is_discontinuous()

    def size_at(self, spot: Real) -> Real:
        return self.contract.size_at(spot)

    def offers(self, method: Callable[..., object]) -> bool:
        is_closed_form = method is Contract.closed_form
        return self.has_closed_form if is_closed_form else self.contract.offers(method)
