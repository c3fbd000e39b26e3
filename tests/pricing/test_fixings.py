"""The days on which a book's swaps fix, and the returns that they have fixed."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql
from numpy.testing import assert_allclose

import dhjax as dh
from dhjax.pricing.book.snapshot import Closes
from tests.support import changed

PEERS = {"XNYS": ql.UnitedStates(ql.UnitedStates.NYSE), "TARGET": ql.TARGET()}
YEAR = {"start": "2023-12-29", "expiry": "2024-12-31"}


def swap(**terms):
    usual = {"name": "V", "kind": "variance_swap", "strike": 20, "vega_notional": 1000}
    return dh.Trade(**usual | YEAR | terms)


@pytest.mark.parametrize("name", PEERS)
def test_fixings_past_and_to_come_are_quantlibs(name):
    peer, random = PEERS[name], np.random.default_rng(0)
    every = [dt.date(2018, 1, 1) + dt.timedelta(n) for n in range(3650)]
    closes = Closes.of(dict.fromkeys(every, 100.0))
    for _ in range(40):
        first = peer.adjust(ql.Date(1, 1, 2018) + int(random.integers(2500)))
        last = peer.adjust(first + int(random.integers(10, 800)))
        today = first + int(random.integers(last - first))
        trade = swap(start=first.to_date(), expiry=last.to_date(), calendar=name)
        contract = trade.contract(today.to_date(), closes)
        assert contract.fixings == peer.businessDaysBetween(first, last, False, True)
        assert contract.fixed == peer.businessDaysBetween(first, today, False, True)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"expiry": "2024-12-25", "calendar": "XNYS"}, "2024-12-25 is a holiday of XNYS"),
        ({"annualisation": 365, "calendar": "XNYS"}, "365 goes with EVERY_DAY"),
        ({"calendar": "Narnia"}, "there is no calendar"),
    ],
)
def test_terms_that_contradict_the_calendar(terms, message):
    with pytest.raises(ValueError, match=message):
        swap(**terms)


def trading_days(peer, first="2023-01-03", last="2024-06-28"):
    every = pd.date_range(first, last)
    return every[[peer.isBusinessDay(ql.Date.from_date(day)) for day in every]]


DAYS = trading_days(PEERS["XNYS"])
CLOSES = pd.Series(100 * np.exp(np.random.default_rng(1).normal(0, 0.01, len(DAYS)).cumsum()), DAYS)
EX_DATE, EVE = "2024-03-12", "2024-03-11"
LIFE = slice(YEAR["start"], None)


def on(date, spot=100.0, **more):
    """With this rate the log price has no drift, so a return's mean square is 0.04 a year."""
    market = dh.Market(spot=spot, rate=0.02)
    return dh.Snapshot(date=date, model=dh.GeometricBrownian(sigma=0.2), market=market, **more)


def mark(prices, trade=None, **terms):
    day = on(prices.index[-1], prices.iloc[-1])
    return dh.value_book([trade or swap(calendar="XNYS")], day, prices, **terms)


def term_sheet(returns, fixings=252, years=186 / 365):
    variance = 1e4 * 252 / fixings * (np.nansum(returns**2) + 0.04 * years)
    return 25 * (variance - 400) * np.exp(-0.02 * years)


def with_attrs(prices, **attrs):
    prices = prices.copy()
    prices.attrs = attrs
    return prices


CLEAN = term_sheet(np.log(CLOSES[LIFE]).diff())
SPLIT = CLOSES.where(DAYS >= EX_DATE, 2 * CLOSES)


def test_a_year_has_the_exchanges_trading_days_or_says_what_it_assumed():
    today, prices = on(YEAR["start"]), {YEAR["start"]: 100}
    with pytest.warns(RuntimeWarning, match=r"V is about 3.4% too low, or 0.34 vol points"):
        assumed = dh.value_book([swap()], today, prices)
    assert_allclose(assumed.value, term_sheet(np.zeros(1), 262, 368 / 365))
    assert "give calendar" in assumed.attrs["warnings"][0]
    symbols = {"symbol": {(1.0, 100.0): "SPX241220C00100000"}}
    quotes = dh.Quotes(maturity=1, strike=100, implied_vol=0.2, forward=100)
    quotes = changed(quotes, origin=dh.Origin(source="chain.csv", labels=symbols))
    for marks in (
        dh.value_book([swap(calendar="XNYS")], today, prices),
        dh.value_book([swap()], today, prices, calendar="XNYS"),
        dh.value_book([swap(), swap(calendar="XNYS")], today, prices),
        dh.value_book([swap()], changed(today, quotes=quotes), prices),
        dh.value_book([swap()], today, CLOSES[: YEAR["start"]] * 100 / CLOSES[YEAR["start"]]),
    ):
        assert_allclose(marks.value, term_sheet(np.zeros(1), 252, 368 / 365))
        assert (marks.attrs["calendar"], marks.attrs["warnings"]) == ("XNYS", ())


@pytest.mark.parametrize(
    ("name", "peer"), [*PEERS.items(), ("XLON", ql.UnitedKingdom(ql.UnitedKingdom.Exchange))]
)
def test_the_holidays_in_the_prices_show_the_calendar(name, peer):
    assert mark(pd.Series(100.0, trading_days(peer)), swap()).attrs["calendar"] == name


def test_a_calendar_that_was_not_given_refuses_no_trade():
    with pytest.warns(RuntimeWarning) as said:
        marks = mark(CLOSES, swap(expiry="2024-12-25"))
    assert np.isfinite(marks.value["V"])
    assert "every weekday to come" in str(said[-1].message)


@pytest.mark.parametrize(
    ("calendar", "first"), [("XNYS", None), (None, None), (None, "2024-06-03")]
)
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_missing_days_are_named(calendar, first):
    week = pd.bdate_range("2024-06-10", "2024-06-14")
    prices = CLOSES.drop(week)[first:]
    with pytest.warns(UserWarning, match=", ".join(week.strftime("%F"))):
        marks = mark(prices, swap(calendar=calendar, start=first or YEAR["start"]))
    if not first:
        assert_allclose(marks.value, term_sheet(np.log(prices[LIFE]).diff()))


def test_a_single_missing_day_is_named_with_no_calendar():
    prices = CLOSES["2024-06-20":].drop(pd.Timestamp("2024-06-25"))
    with pytest.warns(RuntimeWarning, match="none for 2024-06-25. They are taken as holidays"):
        mark(prices, swap(start="2024-06-20", fixings=134))


@pytest.mark.parametrize(
    ("prices", "terms"),
    [
        (SPLIT, {"splits": {EX_DATE: 2}}),
        (with_attrs(SPLIT, splits={EX_DATE: 2}), {}),
        (with_attrs(SPLIT, splits={EX_DATE: 2}, adjustment={EX_DATE: 2}), {"splits": {EX_DATE: 2}}),
        (with_attrs(SPLIT, adjustment={EX_DATE: 2}), {"dividends": {}}),
        (CLOSES.where(DAYS >= EX_DATE, CLOSES / 10), {"splits": {EX_DATE: 0.1}}),
        # These closes allow for what they list.
        (with_attrs(CLOSES, splits={EX_DATE: 2}), {}),
        (with_attrs(CLOSES, splits={EX_DATE: 1.01}, adjustment={}), {}),
        (with_attrs(CLOSES, splits={EX_DATE: 2}, dividends={EX_DATE: 3}, adjusted=True), {}),
        (with_attrs(CLOSES, dividends={EX_DATE: 3}), {"dividends": {}}),
    ],
)
def test_a_split_adds_no_variance(prices, terms):
    assert_allclose(mark(prices, **terms).value, CLEAN)


def test_dividends_come_off_the_price_before():
    before = CLOSES[LIFE].shift()
    before[EX_DATE] -= 3
    expected = term_sheet(np.log(CLOSES[LIFE] / before))
    step = {EX_DATE: CLOSES[EVE] / (CLOSES[EVE] - 3)}
    for marks in (
        mark(CLOSES, dividends={EX_DATE: 3}),
        mark(with_attrs(CLOSES, dividends={EX_DATE: 3}, adjustment=step)),
        mark(with_attrs(CLOSES, adjustment=step)),
        mark(with_attrs(SPLIT, splits={EX_DATE: 2}, dividends={EX_DATE: 3})),
    ):
        assert_allclose(marks.value, expected)
        assert (
            f"The return of {EX_DATE} is adjusted for a dividend of 3" in marks.attrs["assumptions"]
        )


def test_a_likely_split_is_named_until_it_is_explained():
    with pytest.warns(UserWarning, match=f"on {EX_DATE}, .* looks like a split of 2 for 1"):
        doubted = mark(SPLIT)
    assert_allclose(doubted.value, term_sheet(np.log(SPLIT[LIFE]).diff()))
    assert mark(SPLIT, splits={EX_DATE: 1}).value.equals(doubted.value)
    with pytest.warns(UserWarning, match="too small to tell"):
        mark(CLOSES, splits={EX_DATE: 1.02})


@pytest.mark.parametrize("history", [SPLIT, CLOSES, SPLIT[:EVE]])
def test_a_split_between_two_days_is_no_profit(history):
    trades, after = [swap(calendar="XNYS")], on(EX_DATE, CLOSES[EX_DATE])
    expected = dh.explain(trades, on(EVE, CLOSES[EVE]), after, CLOSES)
    found = dh.explain(trades, on(EVE, SPLIT[EVE]), after, history, splits={EX_DATE: 2})
    assert_allclose(found, expected, atol=1e-8)


def test_closes_adjusted_for_later_dividends_meet_the_spot():
    trades, day = [swap(calendar="XNYS")], on(EVE, CLOSES[EVE])
    found = dh.value_book(trades, day, with_attrs(0.95 * CLOSES, adjusted=True))
    assert_allclose(found.value, dh.value_book(trades, day, CLOSES).value)


@pytest.mark.parametrize(
    ("prices", "terms", "message"),
    [
        (CLOSES, {"splits": {EX_DATE: -2}}, "splits must be in"),
        (CLOSES, {"splits": {"March": 2}}, "each date of splits must be a date"),
        (CLOSES, {"dividends": {EX_DATE: 300}}, "not below the price before it"),
        (with_attrs(CLOSES, adjusted=True), {"dividends": {EX_DATE: 3}}, "adjusted=False"),
    ],
)
def test_bad_splits_and_dividends(prices, terms, message):
    with pytest.raises(ValueError, match=message):
        mark(prices, **terms)
