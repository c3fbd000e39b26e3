"""Trades by their dates, and what is left of them on a later day."""

import dataclasses
import datetime as dt

import numpy as np
import pytest

import dhjax as dh
from dhjax.pricing.book.remarks import Remarks
from dhjax.pricing.book.review import review
from dhjax.pricing.book.snapshot import Closes

START, TODAY = dt.date(2025, 1, 6), dt.date(2025, 1, 31)
TERMS = {"name": "a", "expiry": "2025-06-30", "quantity": 10, "calendar": "XNYS"}
CALL = dh.Trade(kind="barrier_call", strike=100, upper=120, rebate=2, start=START, **TERMS)
DAYS = dh.Calendar("XNYS").days("2025-01-01", TODAY).tolist()
STILL = dict.fromkeys(DAYS, 100.0)
SPIKE = STILL | {dt.date(2025, 1, 22): 121.0}


def left(trade, prices):
    return trade.contract(TODAY, Closes.of(prices))


@pytest.mark.parametrize(
    ("start", "expiry", "frequency", "days"),
    [
        ("2025-01-17", "2025-01-22", "daily", "01-17 01-21 01-22"),
        ("2025-01-13", "2025-02-03", "weekly", "01-13 01-21 01-27 02-03"),
        ("2025-01-15", "2025-04-15", "monthly", "01-15 02-18 03-17 04-15"),
        ("2025-02-28", "2025-06-30", "monthly", "02-28 03-31 04-30 05-30 06-30"),
        ("2025-03-14", "2025-09-15", "quarterly", "03-14 06-16 09-15"),
    ],
)
def test_a_frequency_gives_business_days(start, expiry, frequency, days):
    dates = {"start": start, "expiry": expiry, "frequency": frequency}
    trade = dh.Trade(kind="asian_put", strike=100, **TERMS | dates)
    assert [str(day)[5:] for day in trade.schedule()] == days.split()


def test_an_asian_takes_its_past_from_the_closes():
    dates = ["2025-06-30", "2025-01-22", "2025-01-06"]
    trade = dh.Trade(name="a", kind="asian_call", strike=100, quantity=10, dates=dates)
    expected = dh.Asian(strike=100, times=[150 / 365], past=[100, 121], quantity=10)
    assert left(trade, SPIKE) == expected


def test_the_closes_show_whether_a_barrier_was_hit():
    live = dh.Barrier(strike=100, maturity=150 / 365, upper=120, rebate=2, quantity=10)
    assert left(CALL, STILL) == live
    assert left(CALL, SPIKE) == dataclasses.replace(live, hit=True)
    assert left(CALL, STILL | {dt.date(2025, 1, 3): 121.0}) == live
    assert left(dataclasses.replace(CALL, calendar=None), STILL) == live  # with two holidays
    assert not left(dataclasses.replace(CALL, frequency="weekly"), SPIKE).hit
    assert left(dataclasses.replace(CALL, frequency="daily"), SPIKE).hit


def test_a_barrier_needs_its_closes_unless_it_says_whether_it_was_hit():
    with pytest.raises(ValueError, match=r"no prices \(--prices\) from 2025-01-06"):
        left(CALL, {TODAY: 100})
    assert left(dataclasses.replace(CALL, hit=True), {TODAY: 100}).hit
    assert not left(dataclasses.replace(CALL, hit=False), {TODAY: 100}).hit
    assert left(dataclasses.replace(CALL, hit=False), SPIKE).hit
    assert not left(dataclasses.replace(CALL, hit="2025-02-03"), STILL).hit


@pytest.mark.parametrize("terms", [{}, {"frequency": "daily"}, {"hit": "2025-01-22"}])
def test_a_rebate_is_paid_once(terms):
    trade, closes = dataclasses.replace(CALL, long=False, **terms), Closes.of(SPIKE)
    assert trade.paid(dt.date(2025, 1, 21), TODAY, closes) == -20
    assert trade.paid(dt.date(2025, 1, 23), TODAY, closes) == 0
    assert trade.paid(START, dt.date(2025, 1, 21), closes) == 0


def test_a_barrier_with_no_start_is_unchecked_and_named():
    trade, remarks = dataclasses.replace(CALL, start=None), Remarks()
    assert not left(trade, SPIKE).hit
    assert left(trade.watched_from(START), SPIKE).hit
    review([trade], Closes.of(SPIKE), TODAY, remarks)
    assert "the barriers of a are not checked" in remarks.assumptions[0]


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"kind": "call", "upper": 120}, "a call has no upper"),
        ({"kind": "barrier_call"}, "give a barrier"),
        ({"kind": "barrier_call", "upper": 120, "knock_in": "in"}, "knock_in must be True or"),
        ({"kind": "barrier_call", "upper": 120, "hit": "2026-01-02"}, "hit must be a date from"),
        ({"kind": "asian_call"}, "an asian_call needs dates"),
        ({"kind": "asian_call", "dates": "2025-06-30"}, "dates must be a list"),
        ({"kind": "bermudan_put", "frequency": "monthly"}, "needs a start"),
        ({"kind": "bermudan_put", "frequency": "often"}, "frequency must be one of"),
        ({"kind": "strangle"}, "a strangle has no strike"),
        ({"kind": "spot"}, "a spot has no expiry"),
    ],
)
def test_impossible_terms_are_named(terms, message):
    with pytest.raises(ValueError, match=message):
        dh.Trade(strike=100, **TERMS | terms)


def test_hedges_and_pairs_of_options_are_worth_their_parts():
    market = dh.Market(spot=100, rate=0.05, dividend=0.01)
    today = dh.Snapshot(date="2025-01-02", model=dh.GeometricBrownian(sigma=0.2), market=market)
    year, strikes = {"expiry": "2026-01-02", "quantity": 10}, {"put_strike": 90, "call_strike": 110}
    trades = [
        dh.Trade(name="spot", kind="spot", quantity=10),
        dh.Trade(name="future", kind="future", strike=90, **year),
        dh.Trade(name="put", kind="put", strike=90, **year),
        dh.Trade(name="call", kind="call", strike=110, **year),
        dh.Trade(name="strangle", kind="strangle", **strikes, **year),
        dh.Trade(name="reversal", kind="risk_reversal", **strikes, **year),
    ]
    marks = dh.value_book(trades, today, calendar="XNYS")
    marks = marks[["value", "delta", "rho", "gamma", "vega", "parallel_vega"]].T
    forward = 100 * np.exp(0.04)
    assert marks.spot.tolist() == pytest.approx([1000, 10, 0, 0, 0, 0])
    expected = [10 * (forward - 90), forward / 10, 10 * forward, 0, 0, 0]
    assert marks.future.tolist() == pytest.approx(expected)
    assert marks.strangle.tolist() == pytest.approx((marks.call + marks.put).tolist())
    assert marks.reversal.tolist() == pytest.approx((marks.call - marks.put).tolist())
