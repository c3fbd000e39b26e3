"""Spot, expiry and delivery dates of FX options. See Clark, "Foreign Exchange Option Pricing"."""

import re
from typing import Any, NamedTuple

import numpy as np

from dhjax.market.calendars import DAY, MONTH, YEAR, Calendar, Days, Roll, as_calendar, as_plain

# Against the dollar, these settle a day after the trade.
_NEXT_DAY = {"CAD", "PHP", "RUB", "TRY"}
# For these, a holiday of the dollar does not count as the day between trade and spot either.
_LATIN_AMERICAN = {"ARS", "CLP", "MXN"}
_MONTHS_IN, _DAYS_IN = {"M": 1, "Y": 12}, {"D": 1, "W": 7}


class _Settlement(NamedTuple):
    """`between` has the days that can stand between trade and spot, and is None for T+1."""

    value_days: Calendar
    between: Calendar | None

    def spot(self, day: np.ndarray) -> np.ndarray:
        day = self.between.advance(day, 1) if self.between else day
        return _days(self.value_days.advance(day, 1))

    def last_trade(self, spot: np.ndarray) -> np.ndarray:
        """Return the last day whose spot date is not after this one."""
        return _days(self.between.advance(spot, -1) if self.between else spot) - DAY


def fx_spot_date(pair: str, trade_date: Days, *, calendar: Calendar | str | None = None) -> Any:
    """Return the day on which a spot trade in a currency pair settles.

    That is two business days on, or one for USDCAD, USDPHP, USDRUB and USDTRY. Both currencies and
    the dollar must be open then. The day between may be a holiday of the dollar, except against
    ARS, CLP and MXN. See Clark, "Foreign Exchange Option Pricing".

    Args:
        pair: Two currencies, such as `"EURUSD"` or `"EUR/USD"`.
        trade_date: A date, an ISO string such as `"2024-07-03"`, or an array of them.
        calendar: A `Calendar` or its name, to replace the currencies' own calendars.

    Returns:
        A `datetime.date`, or an array of `datetime64[D]` for an array of trade dates.

    Examples:
        The day between is the Fourth of July:

        >>> dh.fx_spot_date("EURUSD", "2024-07-03")
        datetime.date(2024, 7, 5)
    """
    return as_plain(_settlement(pair, calendar).spot(_trade_days(trade_date)))


def fx_expiry_date(
    pair: str, trade_date: Days, tenor: str, *, calendar: Calendar | str | None = None
) -> Any:
    """Return the day on which an FX option of a given tenor expires.

    Days and weeks count from the trade date. For months and years, it is the last day whose spot
    date is not after delivery. Every weekday can be an expiry but 25 December and 1 January.

    Args:
        pair: Two currencies, such as `"EURUSD"` or `"EUR/USD"`.
        trade_date: A date, an ISO string such as `"2024-07-03"`, or an array of them.
        tenor: `"ON"` (overnight), `"SW"` (a week), or such as `"3D"`, `"1W"`, `"3M"` or `"2Y"`.
        calendar: A `Calendar` or its name, to replace the currencies' own calendars.

    Returns:
        A `datetime.date`, or an array of `datetime64[D]` for an array of trade dates.

    Examples:
        Delivery is on 28 March, two business days later:

        >>> dh.fx_expiry_date("EURUSD", "2024-02-27", "1M")
        datetime.date(2024, 3, 26)
    """
    return as_plain(_expiry_and_delivery(pair, trade_date, tenor, calendar)[0])


def fx_delivery_date(
    pair: str, trade_date: Days, tenor: str, *, calendar: Calendar | str | None = None
) -> Any:
    """Return the day on which an FX option of a given tenor settles if it is exercised.

    For days and weeks, it is the expiry's spot date. Months and years count from the spot date, to
    the following business day within the month. If the spot date is the last business day of its
    month, so is delivery.

    Args:
        pair: Two currencies, such as `"EURUSD"` or `"EUR/USD"`.
        trade_date: A date, an ISO string such as `"2024-07-03"`, or an array of them.
        tenor: `"ON"` (overnight), `"SW"` (a week), or such as `"3D"`, `"1W"`, `"3M"` or `"2Y"`.
        calendar: A `Calendar` or its name, to replace the currencies' own calendars.

    Returns:
        A `datetime.date`, or an array of `datetime64[D]` for an array of trade dates.

    Examples:
        The spot date is 29 February, and 29 March is Good Friday:

        >>> dh.fx_delivery_date("EURUSD", "2024-02-27", "1M")
        datetime.date(2024, 3, 28)
    """
    return as_plain(_expiry_and_delivery(pair, trade_date, tenor, calendar)[1])


def _expiry_and_delivery(
    pair: str, trade_date: Days, tenor: str, calendar: Calendar | str | None
) -> tuple[np.ndarray, np.ndarray]:
    settlement, day = _settlement(pair, calendar), _trade_days(trade_date)
    text = str(tenor).strip().upper()
    match = re.fullmatch(r"([1-9]\d{0,4})([DWMY])", {"ON": "1D", "SW": "1W"}.get(text, text))
    if not match:
        raise ValueError(f"tenor must be ON, SW or such as 3D, 2W, 18M or 5Y, got {tenor!r}")
    count, unit = int(match[1]), match[2]
    if unit in _DAYS_IN:
        expiry = _expiry_day(day + count * _DAYS_IN[unit] * DAY, "following")
        return expiry, settlement.spot(expiry)
    delivery = _months_on(settlement.spot(day), count * _MONTHS_IN[unit], settlement.value_days)
    return _expiry_day(settlement.last_trade(delivery), "preceding"), delivery


def _months_on(spot: np.ndarray, months: int, calendar: Calendar) -> np.ndarray:
    month = spot.astype("datetime64[M]")
    last_day = _days(month + (months + 1) * MONTH) - DAY
    same_day = np.minimum(_days(month + months * MONTH) + (spot - _days(month)), last_day)
    ends_its_month = _days(calendar.advance(spot, 1)) >= _days(month + MONTH)
    return _days(calendar.following(np.where(ends_its_month, last_day, same_day), modified=True))


def _expiry_day(day: np.ndarray, roll: Roll) -> np.ndarray:
    year = day.astype("datetime64[Y]").ravel()
    new_year = _days(np.concatenate([year, year + YEAR]))
    holidays = np.concatenate([new_year, new_year - 7 * DAY])
    return _days(np.busday_offset(day, 0, roll, holidays=holidays))


def _settlement(pair: str, calendar: Calendar | str | None) -> _Settlement:
    letters = re.sub(r"[-/_ .]", "", str(pair).upper())
    if not re.fullmatch("[A-Z]{6}", letters) or letters[:3] == letters[3:]:
        raise ValueError(f"pair must be two currencies, such as USDJPY, got {pair!r}")
    others = {letters[:3], letters[3:]} - {"USD"}

    def joint(currencies: set[str]) -> Calendar:
        return as_calendar("+".join(sorted(currencies)) if calendar is None else calendar)

    value_days = joint(others | {"USD"})
    if len(others) == 1 and others <= _NEXT_DAY:
        return _Settlement(value_days, None)
    return _Settlement(value_days, value_days if others & _LATIN_AMERICAN else joint(others))


def _trade_days(day: Days) -> np.ndarray:
    # A calendar refuses what is no date.
    return _days(Calendar("EVERY_DAY").preceding(day))


def _days(values: Days) -> np.ndarray:
    return np.asarray(values).astype("datetime64[D]")
