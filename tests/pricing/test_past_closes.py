"""What a book makes of the closes that barriers, Asians and cliquets look back at."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

import dhjax as dh
from dhjax.pricing.book.underlyings import sub_books
from tests.support import changed

DAYS = ["2025-01-02", "2025-01-03", "2025-01-06", "2025-01-07"]
HALF = {"start": DAYS[0], "expiry": "2025-07-02", "quantity": 1000, "calendar": "XNYS"}
CALL = dh.Trade(name="call", kind="barrier_call", strike=100, lower=90, **HALF)
ASIAN = dh.Trade(name="asian", kind="asian_call", strike=100, frequency="daily", **HALF)
CLIQUET = dh.Trade(
    name="cliquet",
    kind="cliquet",
    frequency="quarterly",
    local_floor=-0.05,
    local_cap=0.05,
    **HALF | {"expiry": "2026-01-02", "quantity": 1e6},
)
HIT = dict(zip(DAYS, [100, 95, 89, 96], strict=True))
SPLIT = dict(zip(DAYS, [1000, 1010, 102, 100], strict=True))


def on(day, spot, **terms):
    market = dh.Market(spot=float(spot), rate=0.03, **terms)
    return dh.Snapshot(date=DAYS[day], model=dh.GeometricBrownian(sigma=0.2), market=market)


def left(trades, snapshot, prices, splits=None):
    """Return the contracts that a book would value, and its warnings."""
    (book,) = sub_books(trades, [snapshot], prices, None, splits, None)
    book.review()
    return [*book.contracts().values()], [*book.remarks.warnings]


def black(spot, strike, years):
    """Return a call's value and its delta."""
    high = (np.log(spot / strike) + 0.05 * years) / (0.2 * years**0.5)
    paid = strike * np.exp(-0.03 * years) * norm.cdf(high - 0.2 * years**0.5)
    return spot * norm.cdf(high) - paid, norm.cdf(high)


def down_and_out(spot, days):
    """Return the value of `CALL` by reflection."""
    plain, image = (black(x, 100, days / 365)[0] for x in (spot, 90**2 / spot))
    return 1000 * (plain - (90 / spot) ** 0.5 * image)


def read(scale=1.0, columns=("Close", "Adj Close")):
    closes = {"Close": [100, 92, 91, 96], "Adj Close": scale * np.array([97, 89.24, 91, 96])}
    return dh.read_prices(pd.DataFrame({"Date": DAYS} | {x: closes[x] for x in columns}))


def test_a_dividend_in_adjusted_closes_hits_no_barrier():
    marks = dh.value_book([CALL], on(3, 96), read())
    assert_allclose(marks.value, [down_and_out(96, 176)], rtol=1e-3)


@pytest.mark.parametrize("later_dividends", [1.0, 0.95])
@pytest.mark.parametrize("day", [1, 2, 3])
def test_fixings_are_the_quoted_closes(later_dividends, day):
    quoted = [100, 92, 91, 96][: day + 1]
    (asian, call), said = left([ASIAN, CALL], on(day, quoted[-1]), read(later_dividends))
    assert_allclose(asian.past, quoted)
    assert not call.hit
    assert not said


def test_adjusted_closes_alone_are_named():
    (said,) = left([CALL, ASIAN], on(3, 96), read(columns=["Adj Close"]))[1]
    assert "call, asian need the closes as they were quoted" in said
    assert "adjusted=False" in said


def test_the_first_fixing_does_not_move_with_the_spot():
    spread = black(100, 95, 90 / 365)[1] - black(100, 105, 90 / 365)[1]
    delta = 1e6 * spread / 100 * np.exp(-0.03 * 275 / 365)
    assert_allclose(dh.value_book([CLIQUET], on(0, 100)).delta, [delta], rtol=1e-5)
    assert left([ASIAN], on(0, 100), None)[0][0].past.tolist() == [100]


@pytest.mark.parametrize("trade", [CALL, ASIAN, CLIQUET], ids=lambda x: x.name)
def test_a_likely_split_is_named(trade):
    (said,) = left([trade], on(3, 100), SPLIT)[1]
    assert "looks like a split of 10 for 1" in said


@pytest.mark.parametrize("frequency", [None, "daily"])
def test_closes_are_restated_in_todays_shares(frequency):
    trades = [changed(CALL, upper=130, frequency=frequency), ASIAN, CLIQUET]
    (call, asian, cliquet), said = left(trades, on(3, 100), SPLIT, {DAYS[2]: 10})
    assert not call.hit
    assert_allclose([*asian.past, *cliquet.past], [100, 101, 102, 100, 100])
    assert [x.split(":")[0] for x in said] == ["trade call", "trade asian"]


def test_a_dated_hit_is_due_to_the_spot():
    trades = [CALL, changed(CALL, hit=DAYS[2]), changed(CALL, hit=DAYS[2], start=None)]
    changes = dh.explain(trades, on(1, 95), on(3, 96), HIT)
    still = down_and_out(95, 176)
    assert_allclose(changes.time, still - down_and_out(95, 180), atol=0.5)
    assert_allclose(changes.spot, -still, rtol=1e-3)


def test_a_barrier_between_the_close_and_the_spot_is_named():
    others = [changed(CALL, name="far", lower=80), changed(CALL, name="gone", hit=True)]
    own = dh.Trade(name="own", start=DAYS[0], instrument=dh.Touch(maturity=1, lower=90))
    (said,) = left([CALL, *others, own], on(2, 91), HIT)[1]
    assert "89, and the spot, 91, hits the barriers of call, own." in said
    assert not left([CALL], on(2, 88), HIT)[1]


def test_a_rebate_is_cash_on_the_day_of_the_hit_and_counts_once():
    trades = [changed(CALL, rebate=2, hit=x) for x in (None, dt.date(2025, 1, 6))]
    marks = dh.value_book(trades, on(2, 89), HIT)
    assert_allclose(marks[["value", "delta", "vega", "theta"]], [[2000, 0, 0, 0]] * 2, atol=1e-6)
    for first, last in (1, 2), (2, 2), (2, 3), (1, 3):
        days = (on(x, HIT[DAYS[x]]) for x in (first, last))
        assert_allclose(dh.explain(trades, *days, HIT).after, 2000)
    assert not dh.value_book(trades, on(3, 96), HIT).value.any()


def test_an_american_call_is_said_to_be_held_over_an_ex_date():
    trades = [dh.Trade(name="early", kind="american_call", strike=80, **HALF)]
    before = on(2, 100, cash_dividends=dh.Dividends([1 / 365], [5.0]))
    for after, is_said in (on(3, 95), True), (before, False):
        said = dh.explain(trades, before, after, tolerance=1e-2).attrs["assumptions"]
        assert any("early are taken as not exercised" in x for x in said) == is_said
