"""Chains that QuantLib's American engines make from known vols give those vols back."""

import datetime as dt
import functools

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql
from numpy.testing import assert_allclose

import dhjax as dh

TODAY, SPOT, RATE, YIELD = dt.date(2024, 4, 1), 100.0, 0.05, 0.02
CASH = {29: 1.0, 120: 1.0}
read = functools.partial(dh.read_quotes, date=TODAY)


def smile(strike):
    return 0.25 - 0.15 * np.log(strike / SPOT)


def american(side, strike, days, vol, rate, payout, has_cash):
    today = ql.Settings.instance().evaluationDate = ql.Date.from_date(TODAY)
    count = ql.Actual365Fixed()
    curves = (ql.YieldTermStructureHandle(ql.FlatForward(today, x, count)) for x in (payout, rate))
    vols = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), vol, count))
    process = ql.BlackScholesMertonProcess(ql.QuoteHandle(ql.SimpleQuote(SPOT)), *curves, vols)
    engine = ql.QdFpAmericanEngine(process)
    if has_cash or rate < 0:
        grid, due = ql.FdBlackScholesVanillaEngine, [x for x in CASH if has_cash and x <= days]
        paid = ql.DividendVector([today + x for x in due], [CASH[x] for x in due])
        scheme = ql.FdmSchemeDesc.Douglas(), False, -ql.nullDouble(), grid.Escrowed
        engine = grid(process, paid, 2 * days, 200, 0, *scheme)
    exercise = ql.AmericanExercise(today, today + days)
    option = ql.VanillaOption(ql.PlainVanillaPayoff(side, strike), exercise)
    option.setPricingEngine(engine)
    return option.NPV()


@functools.cache
def chain(rate=RATE, payout=YIELD, expiries=(30, 182, 365), has_cash=False, half_spread=0.0):
    rows = []
    for days in expiries:
        for strike in np.round(SPOT * np.exp(np.linspace(-0.4, 0.4, 11) * (days / 365) ** 0.5)):
            for side in (1, -1):
                vols = {smile(strike) + x for x in (-half_spread, half_spread)}
                prices = [american(side, strike, days, x, rate, payout, has_cash) for x in vols]
                kind, expiry = "C" if side > 0 else "P", TODAY + dt.timedelta(days)
                rows.append(["AAPL", expiry, strike, kind, min(prices), max(prices)])
    return pd.DataFrame(rows, columns=["ticker", "expiry", "strike", "type", "bid", "ask"])


def assert_recovered(quotes, rate=RATE, payout=YIELD, atol=2e-5):
    assert_allclose(quotes.implied_vol, smile(quotes.strike), atol=atol)
    assert_allclose(quotes.forward, SPOT * np.exp((rate - payout) * quotes.maturity), rtol=atol)
    assert_allclose(quotes.discount, np.exp(-rate * quotes.maturity), rtol=5 * atol)


@pytest.mark.parametrize(
    "hints",
    [{}, {"rate": RATE}, {"spot": SPOT}, {"spot": SPOT, "rate": RATE, "dividend": YIELD}],
)
def test_vols_forwards_and_rates_are_european(hints):
    quotes = read(chain(), **hints)
    assert len(quotes) == 33
    assert_recovered(quotes)
    assert not quotes.origin.warnings


@pytest.mark.parametrize(("rate", "payout"), [(0.01, 0.06), (0.09, 0.0), (-0.01, 0.02)])
def test_other_rates_are_found(rate, payout):
    assert_recovered(read(chain(rate, payout)), rate, payout, atol=2e-5 if rate > 0 else 2e-4)


def test_one_expiry_needs_the_spot_or_the_yield():
    for hints in ({"spot": SPOT}, {"dividend": YIELD}):
        assert_recovered(read(chain(expiries=(182,)), **hints))


def test_the_hint_forces_either_style_and_the_effect_is_told():
    carry = {"spot": SPOT, "rate": RATE, "dividend": YIELD}
    quotes, plain = read(chain(), **carry), read(chain(), exercise="european", **carry)
    effect = 1e4 * np.max(plain.implied_vol - quotes.implied_vol)
    assert effect > 50
    assert f"worth up to {effect:.1f} bp of vol, at maturity 1 " in "".join(
        quotes.origin.assumptions
    )
    unnamed = chain().drop(columns="ticker")
    assert read(unnamed, **carry) == plain
    assert read(unnamed, exercise="american", **carry) == quotes
    assert read(unnamed.assign(style="A"), **carry) == quotes
    with pytest.raises(ValueError, match="exercise must be 'american' or 'european'"):
        read(unnamed, exercise="bermudan")


def test_bids_and_asks_have_their_own_premiums():
    quotes = read(chain(expiries=(365,), half_spread=0.01), spot=SPOT, rate=RATE, dividend=YIELD)
    assert_allclose(quotes.bid_vol, smile(quotes.strike) - 0.01, atol=2e-5)
    assert_allclose(quotes.ask_vol, smile(quotes.strike) + 0.01, atol=2e-5)


def test_puts_at_their_exercise_value_are_left_out():
    puts = chain().query("type == 'P'")
    quotes = read(puts, spot=SPOT, rate=RATE, dividend=YIELD)
    exactly, nearly = (np.sum(puts.ask < puts.strike - SPOT + x) for x in (1e-6, 0.1))
    assert 0 < exactly <= quotes.origin.dropped["at their exercise value"] <= nearly
    assert_recovered(quotes, atol=1e-4)


def test_cash_dividends_time_a_calls_exercise():
    frame = chain(payout=0.0, expiries=(30, 125), has_cash=True)
    dated = {str(TODAY + dt.timedelta(days)): x for days, x in (CASH | {-60: 1.0}).items()}
    cash = dh.Dividends(np.array([*CASH]) / 365, [*CASH.values()])
    for hints in ({"cash_dividends": dated}, {"cash_dividends": cash, "spot": SPOT, "dividend": 0}):
        quotes = read(frame, rate=RATE, **hints)
        assert_allclose(quotes.implied_vol, smile(quotes.strike), atol=6e-4)
        paid = sum(
            x * np.exp(-RATE * t / 365) * (t < 365 * quotes.maturity) for t, x in CASH.items()
        )
        assert_allclose(quotes.forward * quotes.discount, SPOT - paid, rtol=1e-4)
    with pytest.raises(ValueError, match="cash_dividends must be worth less than the spot"):
        read(frame, spot=SPOT, rate=RATE, dividend=0, cash_dividends=dh.Dividends(0.01, 101))


def test_no_rate_is_warned_of():
    with pytest.warns(dh.DataWarning, match="American exercise, but no rate is known"):
        read(chain().query("strike == 100"))
