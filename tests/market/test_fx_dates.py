"""FX dates, against the same rules walked a day at a time on QuantLib's calendars."""

import datetime as dt
import functools

import numpy as np
import pytest
import QuantLib as ql

from dhjax.market.fx_dates import fx_delivery_date, fx_expiry_date, fx_spot_date

DOLLAR = ql.UnitedStates(ql.UnitedStates.FederalReserve)
TRADE_DATES = [
    day
    for day in (ql.Date(1, 1, 2022) + n for n in range(3 * 365 + 1))
    if ql.WeekendsOnly().isBusinessDay(day)
]


@pytest.mark.parametrize(("pair", "other"), [("EURUSD", ql.TARGET()), ("USDJPY", ql.Japan())])
def test_three_years_of_trade_dates_match_quantlib(pair, other):
    both = ql.JointCalendar(other, DOLLAR)

    @functools.cache
    def spot(day):
        return both.adjust(other.advance(day, 2, ql.Days))

    def can_expire(day):
        feast = (day.dayOfMonth(), day.month()) in ((25, 12), (1, 1))
        return ql.WeekendsOnly().isBusinessDay(day) and not feast

    def dates(day, tenor):
        period = ql.Period("1D" if tenor == "ON" else tenor)
        if period.units() in (ql.Days, ql.Weeks):
            expiry = next(filter(can_expire, (day + period + n for n in range(9))))
            return expiry, spot(expiry)
        delivery = both.advance(spot(day), period, ql.ModifiedFollowing, True)
        before = (delivery - n for n in range(20))
        return next(x for x in before if can_expire(x) and spot(x) <= delivery), delivery

    days = np.array([day.ISO() for day in TRADE_DATES])
    assert fx_spot_date(pair, days).tolist() == [spot(day).to_date() for day in TRADE_DATES]
    for tenor in ("ON", "1W", "2W", "1M", "2M", "3M", "6M", "1Y", "18M", "5Y"):
        expiry, delivery = zip(*(dates(day, tenor) for day in TRADE_DATES), strict=True)
        assert fx_expiry_date(pair, days, tenor).tolist() == [x.to_date() for x in expiry]
        assert fx_delivery_date(pair, days, tenor).tolist() == [x.to_date() for x in delivery]


@pytest.mark.parametrize(
    ("pair", "trade", "spot"),
    [
        ("EURUSD", "2024-07-03", "2024-07-05"),  # 4 July may be the day between,
        ("USDMXN", "2024-07-03", "2024-07-08"),  # but not for the peso,
        ("EUR/GBP", "2024-07-02", "2024-07-05"),  # and no cross settles on it
        ("USDCAD", "2024-03-08", "2024-03-11"),
        ("USDCAD", "2024-07-03", "2024-07-05"),
        ("EURCAD", "2024-03-08", "2024-03-12"),
    ],
)
def test_spot_dates(pair, trade, spot):
    assert fx_spot_date(pair, trade) == dt.date.fromisoformat(spot)


def test_a_next_day_pair_expires_a_day_before_delivery():
    assert fx_delivery_date("USDCAD", dt.date(2024, 3, 8), "1M") == dt.date(2024, 4, 11)
    assert fx_expiry_date("USDCAD", dt.date(2024, 3, 8), "1M") == dt.date(2024, 4, 10)


def test_a_calendar_replaces_the_currencies():
    assert fx_spot_date("EURUSD", "2024-07-02", calendar="WEEKDAYS") == dt.date(2024, 7, 4)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        (("euro", "2024-03-08", "1M"), "pair must be two currencies"),
        (("BTCUSD", "2024-03-08", "1M"), "no calendar 'BTC'"),
        (("EURUSD", 20240308, "1M"), "expected a date"),
        (("EURUSD", "2024-03-08", "0M"), "tenor must be"),
    ],
)
def test_bad_terms_are_refused(terms, message):
    with pytest.raises(ValueError, match=message):
        fx_expiry_date(*terms)
