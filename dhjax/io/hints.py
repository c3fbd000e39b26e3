"""What a user can tell a reader, and what the reader tells the user in return."""

import dataclasses
import datetime
import warnings
from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Self, TypeVar

import numpy as np

from dhjax.market.calendars import Calendar
from dhjax.market.dividends import Dividends
from dhjax.numerics.ranges import NON_NEGATIVE, POSITIVE, Range
from dhjax.pricing.book.actions import Dated

T = TypeVar("T")
CashDividends = Dividends | Mapping[str, float] | Mapping[datetime.date, float]

# The hints that any table can take.
CELL_HINTS = ("sheet", "columns", "decimal", "day_first", "year_first", "symbol")
_UNITS = ("decimal", "percent")
_RATES = Range(-0.5, 1.0)
YEARS_PER_UNIT = {
    "years": (1, 1),
    "months": (1, 12),
    "weeks": (7, 365),
    "days": (1, 365),
    "trading_days": (1, 252),
}


class DataWarning(UserWarning):
    """A file was read, but something in it deserves a look, such as a row that was left out.

    To make these errors, call `warnings.simplefilter("error", dh.DataWarning)`.

    Examples:
        >>> import pandas, warnings
        >>> table = pandas.DataFrame({"Date": ["2024-01-02", "2024-01-03"], "Close": [100, None]})
        >>> with warnings.catch_warnings(record=True, action="always") as caught:
        ...     prices = dh.read_prices(table)
        >>> caught[0].category is dh.DataWarning
        True
        >>> print(caught[0].message)
        the data frame, row 1: no price; left out 1 such of the 2 rows
    """


class MissingHint(ValueError):
    """A file is ambiguous or lacks something, and a keyword of the reader would supply it.

    Args:
        message: The place in the file, the problem and the keywords to give.
        hints: The names of those keywords, which stay as the attribute `hints`.

    Examples:
        >>> import pandas
        >>> table = pandas.DataFrame({"Date": ["01/02/2024"], "Close": [100]})
        >>> try:
        ...     dh.read_prices(table)
        ... except dh.MissingHint as error:
        ...     print(error.hints)
        ('day_first',)
        >>> str(dh.read_prices(table, day_first=True).index[0].date())
        '2024-02-01'
    """

    def __init__(self, message: str, hints: Collection[str] = ()) -> None:
        super().__init__(message)
        self.hints = tuple(hints)


def _hint(meaning: str, allowed: Range | tuple[str, ...] | type = str) -> T | None:
    return field(default=None, metadata={"help": meaning, "allowed": allowed})


@dataclass(frozen=True, kw_only=True)
class Hints:
    """The keywords of the readers, which are also the command's options. None is not given."""

    sheet: str | None = _hint("The workbook's sheet, by name.")
    columns: Mapping[str, str] | None = _hint("Rename columns, as 'Sigma=vol,Notes=ignore'.", dict)
    decimal: str | None = _hint("The decimal mark.", ("point", "comma"))
    day_first: bool | None = _hint("How to read 01/02/2024.", bool)
    year_first: bool | None = _hint("How to read 24/01/15.", bool)
    date: str | datetime.date | None = _hint("The quotes' date and time, or the date to pick.")
    expiry: str | datetime.date | None = _hint("The date or tenor of a table of one expiry.")
    strike_scale: float | None = _hint("Multiply the table's strikes, as by 0.001.", POSITIVE)
    vol_unit: str | None = _hint("The unit of vols that have no percent sign.", _UNITS)
    rate_unit: str | None = _hint("The unit of the file's rates, likewise.", _UNITS)
    expiry_unit: str | None = _hint("The unit of numeric expiries.", tuple(YEARS_PER_UNIT))
    spot: float | None = _hint("The spot price.", POSITIVE)
    rate: float | None = _hint("The domestic rate: a decimal, continuously compounded.", _RATES)
    dividend: float | None = _hint("The dividend yield or the foreign rate, likewise.", _RATES)
    cash_dividends: CashDividends | None = _hint("Cash by ex-date, as 2024-03-15=1.6.", Dividends)
    exercise: str | None = _hint("How a chain's options are exercised.", ("american", "european"))
    symbol: str | None = _hint("Keep one underlying or option root, such as SPXW.")
    use: str | None = _hint("Which of a chain's values to read.", ("mid", "price", "vol"))
    option_type: str | None = _hint("What unmarked prices are.", ("call", "put", "otm"))
    price_unit: str | None = _hint("What prices are paid in.", ("cash", "underlying"))
    moneyness: str | None = _hint("What relative strikes are shares of.", ("forward", "spot"))
    calendar: Calendar | str | None = _hint("The exchange or currency whose days count, as XNYS.")
    min_days: float | None = _hint("Leave out expiries of fewer days than this.", NON_NEGATIVE)
    min_delta: float | None = _hint("The least delta to keep. By default 0.02.", Range(0, 0.5))
    max_spread: float | None = _hint("The widest spread over mid. By default 0.5.", POSITIVE)
    weights: str | None = _hint("Weight quotes by their bids and asks.", ("spread",))
    pair: str | None = _hint("The currency pair, such as USDJPY.")
    delta: str | None = _hint("The kind of FX delta at every tenor.", ("spot", "forward"))
    spot_delta_until: str | float | None = _hint("The last tenor of spot delta: by default 1Y.")
    premium_adjusted: bool | None = _hint("Whether FX deltas include the premium.", bool)
    atm: str | None = _hint("The FX at-the-money strike.", ("delta_neutral", "forward"))
    butterfly: str | None = _hint("The kind of FX butterfly.", ("smile", "broker"))

    @classmethod
    def of(cls, arguments: Mapping[str, object]) -> Self:
        """Check the hints among a reader's arguments."""
        hints = cls()
        for each in dataclasses.fields(cls):
            if (value := arguments.get(each.name)) is not None:
                vars(hints)[each.name] = _checked(each.name, value, each.metadata["allowed"])
        return hints


def _checked(name: str, value: object, allowed: Range | tuple[str, ...] | type) -> object:
    if isinstance(allowed, Range):
        return allowed.check_one(name, value)
    if isinstance(allowed, tuple):
        word = str(value).lower().replace("-", "_")
        if (word := {".": "point", ",": "comma"}.get(word, word)) not in allowed:
            raise ValueError(f"{name} must be {' or '.join(map(repr, allowed))}, got {value!r}")
        return word
    if allowed is bool and not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False, got {value!r}")
    if allowed is dict and not isinstance(value, Mapping):
        raise ValueError(f"{name} must be a dict from a heading to its meaning, got {value!r}")
    if allowed is Dividends and not isinstance(value, Dividends | Dated):
        raise ValueError(f"{name} must be a dict of cash by ex-date, or Dividends, got {value!r}")
    return value


def option(name: str) -> str:
    """Spell a hint as both the keyword and the command's flag."""
    return f"{name} (--{name.replace('_', '-')})"


def give(name: str) -> str:
    """Tell the user how to answer a question with this hint."""
    allowed = Hints.__dataclass_fields__[name].metadata["allowed"]
    choices = f" as {' or '.join(allowed)}" if isinstance(allowed, tuple) else ""
    return f"give {option(name)}{choices}"


def needs(hint: str, problem: str) -> MissingHint:
    """Return the error for a problem that this hint would solve."""
    return MissingHint(f"{problem}: {give(hint)}", [hint])


def issue(messages: Iterable[str], prefix: str = "", depth: int = 1) -> None:
    """Warn of each message, at the user's line that is `depth` calls above the caller's."""
    for message in messages:
        warnings.warn(prefix + message, DataWarning, stacklevel=2 + depth)


@dataclass
class Notes:
    """What a reader has assumed, warned of and left out, and what it still has to ask."""

    assumptions: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    dropped: Counter[str] = field(default_factory=Counter)
    questions: dict[str, str] = field(default_factory=dict)
    heeded: set[str] = field(default_factory=set)

    def assume(self, what: str, *hints: str) -> None:
        """Record a choice, with the hints that would override it."""
        self.heeded.update(hints)
        line = f"{what} [{', '.join(hints)}]" if hints else what
        if line not in self.assumptions:
            self.assumptions.append(line)

    def ask(self, hint: str, problem: str, example: str = "") -> None:
        """Put off a question, so that one message can hold them all."""
        self.questions.setdefault(hint, f"{problem}: {give(hint)}{example}")

    def require_answers(self, source: str) -> None:
        if self.questions:
            raise MissingHint(f"{source}: {'; '.join(self.questions.values())}", self.questions)
