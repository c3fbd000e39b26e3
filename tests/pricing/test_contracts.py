"""Contracts, against their term sheets applied to simulated paths; and the book built on them."""

import datetime as dt

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import gammaln

import dhjax as dh
from dhjax.market.curves import rolled_market
from tests.support import ANDERSEN, HESTON, assert_within_errors, changed, slope

# One type of model, so that every test here shares its programs.
MODEL = dh.roll(HESTON, 0.0, 0.04)
MARKET = dh.Market(spot=100, rate=0.05, dividend=0.01)
PAST = [100, 103, 99, 101.5, 98]
SEASONED = {"strike": 20, "maturity": 0.25, "past": PAST, "vega_notional": 1000}
QUICK = {"paths": 4096}
# These swaps fix on weekdays, for want of a calendar; test_fixings.py checks that this is said.
pytestmark = pytest.mark.filterwarnings("ignore:with no calendar:RuntimeWarning")


@pytest.mark.parametrize(
    "terms",
    [
        SEASONED | {"long": False},
        SEASONED | {"cap": 1.2},
        {"strike": 22, "start": 0.5, "maturity": 0.75, "vega_notional": 1000, "cap": 1.5},
    ],
)
def test_swaps_against_their_term_sheets(terms):
    times = np.linspace(terms.get("start", 0), terms["maturity"], 64)
    # Eight steps a day, and more up to a forward start, against the contracts' one.
    paths = dh.simulate(MODEL, MARKET, times, paths=60_000, key=jax.random.key(3), step=1 / 2016)
    fixings = np.array(paths.spot)
    if "past" in terms:
        fixings = np.hstack([np.tile(PAST, (len(fixings), 1)), fixings[:, 1:]])
    realised = 100 * np.sqrt(252 * np.mean(np.diff(np.log(fixings)) ** 2, axis=1))
    strike, sign = terms["strike"], 1 if terms.get("long", True) else -1
    realised = np.minimum(realised, terms.get("cap", 99) * strike)
    for kind, points in (
        (dh.VolatilitySwap, realised - strike),
        (dh.VarianceSwap, (realised**2 - strike**2) / (2 * strike)),
    ):
        value, error = dh.present_value(MODEL, MARKET, kind(**terms))
        pairs = (sign * 1000 * np.exp(-0.05 * times[-1]) * points).reshape(-1, 2).mean(axis=1)
        combined = np.hypot(error, pairs.std() / np.sqrt(len(pairs)))
        assert_within_errors(dh.Estimate(pairs.mean(), combined), value)


def test_fair_strikes_at_a_constant_vol():
    flat = dh.roll(changed(HESTON, theta=0.04, sigma=0), 0.0, 0.04)
    market, terms = (
        dh.Market(spot=1, rate=0.02),
        {"strike": 20, "maturity": 0.25, "vega_notional": 1},
    )
    # With no drift in the log price, realised vol has a chi distribution.
    chi = 20 * np.sqrt(2 / 63) * np.exp(gammaln(32) - gammaln(31.5))
    found = dh.fair_strike(flat, market, dh.VolatilitySwap(**terms))
    assert_within_errors(found, chi)
    # The control variate removes all but a fifteenth of the error.
    assert found.standard_error < 20 / np.sqrt(2 * 63 * 32768 / 2) / 10
    assert_allclose(dh.fair_strike(flat, market, dh.VarianceSwap(**terms)), [20, 0], atol=1e-12)


def test_notionals_other_frequencies_and_expiry():
    terms = {"strike": 20, "maturity": 2, "fixings": 24, "annualisation": 12}
    by_vega = dh.present_value(MODEL, MARKET, dh.VarianceSwap(**terms, vega_notional=4000)).value
    strike = 1e4 * dh.variance_strike(HESTON, 2, fixings=24, market=MARKET)
    assert_allclose(by_vega, 100 * (strike - 400) * np.exp(-0.1), rtol=1e-12)
    swap = dh.VarianceSwap(**terms, variance_notional=100)
    assert dh.present_value(MODEL, MARKET, swap).value == by_vega
    over = dh.VolatilitySwap(**SEASONED | {"maturity": 0})
    realised = 100 * np.sqrt(252 * np.mean(np.diff(np.log(PAST)) ** 2))
    assert_allclose(dh.present_value(MODEL, MARKET, over), [1000 * (realised - 20), 0])


@pytest.mark.parametrize("kind", [dh.VarianceSwap, dh.VolatilitySwap])
def test_risks_match_finite_differences(kind):
    # Within Feller's condition, and on the same paths, the simulated value is smooth.
    calm, swap = changed(HESTON, sigma=0.2), kind(**SEASONED)

    def value(variance=0.04, **market):
        model = dh.roll(calm, 0.0, variance)
        return dh.present_value(model, changed(MARKET, **market), swap, **QUICK).value

    found = dh.risks(dh.roll(calm, 0.0, 0.04), MARKET, swap, **QUICK)
    expected = {
        "value": value(),
        "delta": slope(lambda x: value(spot=x), 100, 0.01),
        "gamma": (value(spot=100.02) - 2 * value() + value(spot=99.98)) / 0.02**2,
        "vega": slope(lambda x: value(variance=x * x), 0.2),
        "rho": slope(lambda x: value(rate=x), 0.05),
    }
    # A simulated swap's own differences take wide steps.
    tolerance = 1e-5 if kind is dh.VarianceSwap else 2e-3
    assert_allclose([found[x] for x in expected], list(expected.values()), rtol=tolerance)


@pytest.mark.parametrize("seed", range(3))
def test_simulated_risks_are_steady_far_outside_fellers_condition(seed):
    def continuous(variance, age):
        state = dh.SwapState(time=age, variance=variance, accrued=0)
        return 100 * dh.volatility_leg(ANDERSEN, 1.1, state)

    swap, market = dh.VolatilitySwap(strike=14, maturity=1, vega_notional=1), dh.Market(spot=1)
    found = dh.risks(dh.roll(ANDERSEN, 0.0, 0.04), market, swap, key=jax.random.key(seed), **QUICK)
    expected = np.sqrt(1.1) * np.array(jax.grad(continuous, (0, 1))(0.04, 0.1))
    assert_allclose([found["variance_delta"], found["theta"]], expected, rtol=0.15)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"vega_notional": None}, "one of vega_notional and variance_notional"),
        ({"vega_notional": -1}, "vega_notional must be in"),
        ({"fixings": 12, "maturity": 1}, "not daily; give annualisation"),
        ({"fixings": 4}, "fixings must exceed the 4 returns"),
        ({"start": 0.1}, "has begun"),
        ({"cap": 50}, r"cap must be in \[1, 10\]"),
        ({"long": "short"}, "long must be True or False"),
        ({"strike": [20, 21]}, "one contract"),
    ],
)
def test_bad_terms(terms, message):
    with pytest.raises(ValueError, match=message):
        dh.VarianceSwap(**SEASONED | terms)


def test_a_decimal_strike_is_questioned():
    with pytest.warns(UserWarning, match="0.2 means a vol of 0.2%"):
        dh.VolatilitySwap(**SEASONED | {"strike": 0.2})


def test_a_rolled_market_keeps_each_dates_forward_rate():
    market = dh.Market(spot=1, rate=dh.ZeroCurve(times=[0.25, 1, 2], rates=[0.01, 0.03, 0.02]))
    years = np.array([0.1, 0.5, 1.2, 7])
    for elapsed in (0.5, 3):
        expected = market.discount(years + elapsed) / market.discount(elapsed)
        assert_allclose(rolled_market(market, elapsed).discount(years), expected)


DAYS = pd.bdate_range("2024-01-02", "2024-01-12")
CLOSES = pd.Series([100, 103, 99, 101.5, 98, 97, 99, 104, 102], DAYS)
BEFORE = dh.Snapshot(date="2024-01-08", model=MODEL, market=changed(MARKET, spot=98))
AFTER = dh.Snapshot(
    date="2024-01-12",
    model=dh.roll(changed(HESTON, theta=0.07), 0.0, 0.05),
    market=dh.Market(spot=102, rate=0.04, dividend=0.01),
)
SWAP = {"strike": 20, "start": "2024-01-02", "expiry": "2024-04-08", "vega_notional": 1000}
TRADES = [
    dh.Trade(name="variance", kind="variance_swap", **SWAP),
    dh.Trade(name="volatility", kind="volatility_swap", long=False, **SWAP),
    dh.Trade(name="later", kind="variance_swap", **SWAP | {"start": "2024-01-10"}),
    dh.Trade(name="call", kind="call", strike=100, expiry="2024-07-08", quantity=50),
    dh.Trade(name="expiring", kind="put", strike=105, expiry="2024-01-10", quantity=10, long=False),
    dh.Trade(name="gone", kind="put", strike=105, expiry="2024-01-05", quantity=10),
]


def test_a_book_is_its_contracts_and_its_hedge_cancels_its_vega():
    marks = dh.value_book(TRADES, BEFORE, CLOSES, hedge_maturity=0.5, **QUICK)
    swap = dh.VarianceSwap(**SEASONED | {"maturity": 91 / 365, "fixings": 4 + 65})
    market = BEFORE.market
    assert marks.value["variance"] == dh.present_value(MODEL, market, swap).value
    assert_allclose(marks.value["call"], 50 * dh.call_price(MODEL, market, 100, 182 / 365))
    assert not marks.loc["gone"].any()
    size, strike = marks.hedge_vega_notional.sum(), marks.attrs["hedge_strike"]
    hedge = dh.VarianceSwap(
        fixings=130, strike=strike, maturity=0.5, vega_notional=abs(size), long=bool(size > 0)
    )
    found = dh.risks(MODEL, market, hedge)
    assert_allclose([found["value"], found["vega"]], [0, -marks.vega.sum()], atol=1e-7)


def test_a_change_is_the_sum_of_its_causes():
    changes = dh.explain(TRADES, BEFORE, AFTER, CLOSES, **QUICK)
    assert_allclose(
        changes[["time", "spot", "variance", "refit", "rates"]].sum(axis=1), changes.change
    )
    marks = [dh.value_book(TRADES, x, CLOSES, **QUICK) for x in (BEFORE, AFTER)]
    assert_allclose(changes.before, marks[0].value)
    assert_allclose(changes.after.drop("expiring"), marks[1].value.drop("expiring"))
    assert changes.after["expiring"] == pytest.approx(-10 * (105 - 99))
    # Over four days, each cause is close to what its Greek predicts.
    live = ["variance", "volatility", "call"]
    assert_allclose(changes.variance[live], marks[0].vega[live] * 0.01 / 0.4, rtol=0.2)
    assert_allclose(changes.time["call"], marks[0].theta["call"] * 4 / 365, rtol=0.02)
    assert_allclose(changes.time["variance"], marks[0].theta["variance"] * 4 / 365, rtol=0.05)


def test_a_day_as_the_model_expected_is_only_time():
    after = changed(BEFORE, date=dt.date(2024, 1, 9), model=dh.roll(MODEL, 1 / 365, 0.04))
    changes = dh.explain(TRADES, BEFORE, after, CLOSES[:5], **QUICK)
    assert_allclose(changes.time, changes.change, atol=1e-9)
    assert_allclose(changes[["spot", "variance", "refit", "rates"]], 0, atol=1e-9)


@pytest.mark.parametrize(
    ("date", "prices", "message"),
    [
        ("2024-01-08", None, "trade variance: it began on 2024-01-02, so it needs prices"),
        ("2024-01-08", CLOSES * 100, "are they one underlying"),
        ("2024-02-08", CLOSES, "nothing between 2024-01-12 and 2024-02-08"),
    ],
)
def test_missing_or_foreign_prices_are_refused(date, prices, message):
    with pytest.raises(ValueError, match=message):
        dh.value_book(TRADES, changed(BEFORE, date=date), prices)


def test_only_days_of_fixing_count_and_missing_ones_are_reported():
    swap, week = TRADES[:1], changed(AFTER, model=MODEL)
    expected = dh.value_book(swap, week, CLOSES).value
    assert dh.value_book(swap, week, CLOSES.asfreq("D").ffill()).value.equals(expected)
    with pytest.warns(UserWarning, match="only 3 of the 9 days"):
        dh.value_book(swap, week, CLOSES[::4])
    with pytest.raises(ValueError, match="expired on 2024-01-10, so it needs that day's price"):
        dh.explain([changed(swap[0], expiry="2024-01-10")], BEFORE, AFTER, CLOSES[:5])


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"annualisation": 52}, "about 252 or 365"),
        ({"expiry": "2024-04-06"}, "is a Saturday"),
        ({"long": "short"}, "long must be True or False"),
    ],
)
def test_bad_trades(terms, message):
    with pytest.raises(ValueError, match=message):
        changed(TRADES[0], **terms)


@pytest.mark.parametrize("start", [0, 0.1])
def test_simulated_risks_match_exact_ones_under_a_fast_fading_inflow(start):
    model = dh.DelayedHeston(v0=0.09, theta=0.04, sigma=0.5, rho=-0.6, kappa=30, alpha=20, tau=0.05)
    terms = {"strike": 20, "vega_notional": 1, "maturity": 1, "start": start}
    # This cap never binds.
    exact, simulated = (
        dh.risks(model, MARKET, dh.VarianceSwap(**terms, cap=cap), paths=64) for cap in (None, 10)
    )
    for name, value in exact.items():
        # A forward start's theta is what is left of two terms of about 10 that nearly cancel.
        slack = 0.02 if name == "theta" else 1e-6
        assert_allclose(simulated[name], value, rtol=0.01, atol=slack, err_msg=name)
