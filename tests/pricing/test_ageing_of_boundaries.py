"""Barriers and rights of exercise in a book, once time has passed; and impossible terms."""

import datetime as dt

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import dhjax as dh
from dhjax.pricing.book.snapshot import Closes
from tests.support import changed

BLACK, DAY = dh.GeometricBrownian(sigma=0.2), 1 / 365
# From Monday the 8th. The price dips on the 10th, and again on Friday the 19th.
PRICES = pd.Series(100.0, pd.bdate_range("2024-01-08", "2024-01-26"))
PRICES[["2024-01-10", "2024-01-19"]] = 94, 89


class Own(dh.Contract):
    years: float
    lower: float
    dates: list[float] | None = None
    knock_in: bool = False
    rebate_at_hit: bool = True

    def boundaries(self):
        terms = {name: x for name, x in vars(self).items() if name != "years"}
        return dh.Boundaries(
            self.years, lambda spot: (spot - 95).clip(0), 95, rebate=2, quantity=3, **terms
        )


def on(day, contract):
    trade = dh.Trade(name="a", instrument=contract, start="2024-01-08")
    return trade.contract(dt.date(2024, 1, day), Closes.of(PRICES))


def left(day, contract):
    """Return the days to expiry, the barrier, the days of any dates, and the payoff at 100."""
    terms = on(day, contract).padded().boundaries()
    dates = None if terms.dates is None else sorted({round(365 * x) for x in terms.dates})
    paid = float(terms.quantity * terms.payoff(jnp.asarray(100.0)))
    return round(365 * terms.maturity), terms.lower, dates, paid


@pytest.mark.parametrize("knock_in", [False, True])
@pytest.mark.parametrize(
    ("day", "dates", "lower", "barrier", "to_come", "was_hit"),
    [
        (10, None, 94, 94, None, None),  # today's close is the engine's to test
        (11, None, 94, 0, None, True),
        (18, None, 90, 90, None, None),
        (20, None, 90, 0, None, True),  # on the Friday before this Saturday
        (11, [1, 3, 14], 94, 94, [0, 11], None),
        (11, [2, 14], 94, 0, None, True),
        (15, [1, 3], 94, 0, None, False),
        (26, [1, 18], 94, 94, [0], None),
    ],
)
def test_the_closes_decide_what_is_left(day, dates, lower, barrier, to_come, was_hit, knock_in):
    terms, dates = {"lower": lower, "knock_in": knock_in}, dates and DAY * np.array(dates)
    own = Own(years=18 * DAY, dates=dates, **terms)
    ours = dh.Barrier(strike=95, maturity=18 * DAY, rebate=2, quantity=3, monitoring=dates, **terms)
    paid = 15 if was_hit in (None, knock_in) else 6 * knock_in
    assert left(day, own) == left(day, ours) == (26 - day, barrier, to_come, paid)


def test_todays_close_can_be_a_hit_on_a_date_that_is_watched():
    own = Own(years=18 * DAY, lower=94, dates=[2 * DAY, 9 * DAY])
    assert [on(day, own).after_close(94).boundaries().lower for day in (9, 10)] == [94, 0]


def test_a_right_of_exercise_loses_its_dates():
    put = dh.American(strike=105, maturity=18 * DAY, call=False, exercise=[DAY, 7 * DAY])
    assert left(10, put) == (16, 0, [5], 5)
    assert on(16, put) == dh.Option(strike=105, maturity=10 * DAY, call=False)


@pytest.mark.parametrize(
    ("contract", "paid"),
    [
        (dh.Touch(maturity=18 * DAY, lower=90, at_hit=True, quantity=6), 6),
        (dh.Touch(maturity=18 * DAY, lower=90, quantity=6), 0),
        (dh.Touch(maturity=18 * DAY, lower=94, at_hit=True), 0),  # before the first day
        (dh.Touch(maturity=18 * DAY, lower=90, at_hit=True, hit=True), 0),
        (Own(years=18 * DAY, lower=90), 6),
        (Own(years=18 * DAY, lower=90, rebate_at_hit=False), 0),
        (Own(years=18 * DAY, lower=90, knock_in=True), 0),
    ],
)
def test_a_rebate_is_paid_once(contract, paid):
    trade = dh.Trade(name="a", instrument=contract, start="2024-01-08")
    assert trade.paid(dt.date(2024, 1, 18), dt.date(2024, 1, 22), Closes.of(PRICES)) == paid


def test_explain_keeps_a_rebate_and_what_expiry_pays():
    before, after = (
        dh.Snapshot(date=day, model=BLACK, market=dh.Market(spot=100))
        for day in ("2024-01-18", "2024-01-24")
    )
    contracts = [
        dh.Barrier(strike=90, maturity=1, lower=90, rebate=2),
        dh.Barrier(strike=80, maturity=15 * DAY, lower=80),
    ]
    trades = [
        dh.Trade(name=str(n), instrument=x, start="2024-01-08", quantity=-10)
        for n, x in enumerate(contracts)
    ]
    found = dh.explain(trades, before, after, PRICES, calendar="WEEKDAYS")
    assert_allclose(found.after, [-20, -200])
    assert_allclose(found.before["1"], -200, rtol=1e-4)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"lower": 110, "upper": 100}, "upper must be one number above lower"),
        ({"lower": -1}, "lower must be in"),
        ({"lower": 90, "can_exercise": True}, "can_exercise cannot go with"),
        ({"knock_in": True}, "knock_in needs a barrier"),
        ({"dates": [0.5, 2]}, "dates must end by the maturity"),
        ({"dates": [0.5, 0.25]}, "dates must increase"),
    ],
)
def test_impossible_boundaries_are_named(terms, message):
    class Impossible(dh.Contract):
        def boundaries(self):
            return dh.Boundaries(1.0, abs, **terms)

    with pytest.raises(ValueError, match=message):
        Impossible()


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"lower": None}, "give a barrier"),
        ({"upper": 90}, "upper, above lower"),
        ({"monitoring": [2]}, "monitoring must end by the maturity"),
        ({"monitoring": []}, "monitoring must list"),
        ({"no_touch": True, "at_hit": True}, "cannot pay at_hit"),
        ({"lower": [80, 90]}, "lower must be one number"),
    ],
)
def test_impossible_touches_are_named(terms, message):
    with pytest.raises(ValueError, match=message):
        changed(dh.Touch(maturity=1, lower=90), **terms)
