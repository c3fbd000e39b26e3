"""Cash dividends, against QuantLib's escrowed engines, Black's formula and quadrature."""

import dataclasses
import math
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import QuantLib as ql
from numpy.testing import assert_allclose
from scipy.stats import norm

import dhjax as dh
from tests.support import compilations

SPOT, RATE, YIELD, VOL = 100.0, 0.05, 0.01, 0.25
DAYS, AMOUNTS = np.array([73, 219, 438]), np.array([2.0, 3.0, 2.5])
TIMES = DAYS / 365
PLAIN = dh.Market(spot=SPOT, rate=RATE, dividend=YIELD)
MARKET = dataclasses.replace(PLAIN, cash_dividends=dh.Dividends(TIMES, AMOUNTS))
WITHIN_A_YEAR = dataclasses.replace(PLAIN, cash_dividends=dh.Dividends(TIMES[:2], AMOUNTS[:2]))
BLACK = dh.GeometricBrownian(sigma=VOL)
HESTON = dh.Heston(v0=0.04, kappa=1.5, theta=0.06, sigma=0.6, rho=-0.7)


class Exercisable(dh.Contract):
    """An American call or put, which share a program."""

    sign: float
    strike: float
    maturity: float

    def boundaries(self):
        def payoff(spot):
            return jnp.maximum(self.sign * (spot - self.strike), 0)

        return dh.Boundaries(self.maturity, payoff, kink=self.strike, can_exercise=True)


def to_come(time, rate=RATE, dividend=YIELD):
    return float(AMOUNTS @ (np.exp((rate - dividend) * (time - TIMES)) * (time < TIMES)))


def shifted_black(strike, *, spot=SPOT, today=0.0, rate=RATE, dividend=YIELD, vol=VOL, call=True):
    """Return the price of an option that expires at time 1."""
    years = 1 - today
    forward = (spot - to_come(today, rate, dividend)) * math.exp((rate - dividend) * years)
    terms = strike - to_come(1.0, rate, dividend), forward, vol * years**0.5
    return ql.blackFormula(1 if call else -1, *terms, math.exp(-rate * years))


def quantlib(strike, call, is_american=False):
    """Price a year's option on the escrowed process, with the first two dividends."""
    today = ql.Settings.instance().evaluationDate = ql.Date(2, 1, 2025)
    days = ql.Actual365Fixed()
    curves = (ql.YieldTermStructureHandle(ql.FlatForward(today, x, days)) for x in (YIELD, RATE))
    vol = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), VOL, days))
    process = ql.BlackScholesMertonProcess(ql.QuoteHandle(ql.SimpleQuote(SPOT)), *curves, vol)
    paid = ql.DividendVector([today + int(x) for x in DAYS[:2]], AMOUNTS[:2].tolist())
    payoff = ql.PlainVanillaPayoff(ql.Option.Call if call else ql.Option.Put, strike)
    if not is_american:
        option = ql.VanillaOption(payoff, ql.EuropeanExercise(today + 365))
        option.setPricingEngine(ql.AnalyticDividendEuropeanEngine(process, paid))
        return option.NPV()
    exercise = ql.AmericanExercise(today, today + 365)
    engine, found = ql.FdBlackScholesVanillaEngine, []
    # Its exercise is once a step, so its error is of the first order in the step.
    for steps in (730, 1460):
        option = ql.VanillaOption(payoff, exercise)
        scheme = ql.FdmSchemeDesc.Douglas(), False, -ql.nullDouble(), engine.Escrowed
        option.setPricingEngine(engine(process, paid, steps, 1000, 0, *scheme))
        found.append(option.NPV())
    return 2 * found[1] - found[0]


def test_dividends_are_checked():
    assert dh.Dividends([0.5, 1], 2) == dh.Dividends(times=[0.5, 1], amounts=[2, 2])
    assert dataclasses.replace(PLAIN, cash_dividends=dh.Dividends([], [])) == PLAIN
    for times, amounts, message in [
        ([0, 1], [1, 1], r"times\[0\] must be in"),
        ([1], [-1], r"amounts\[0\] must be in \[0"),
        ([1, 0.5], [1, 1], "times must not decrease"),
        ([1, 2], [1, 1, 1], "lists of one length"),
    ]:
        with pytest.raises(ValueError, match=message):
            dh.Dividends(times, amounts)
    with pytest.raises(TypeError, match=r"cash_dividends must be a dh\.Dividends"):
        dh.Market(spot=100, cash_dividends=[(0.5, 1)])
    large, curve = dh.Dividends(3, 110), dh.ZeroCurve(times=[1, 2], rates=[0.01, 0.02])
    dh.Market(spot=100, rate=0.05, cash_dividends=large)
    with pytest.raises(ValueError, match=r"worth less than the spot, 100, got 102\.563"):
        dh.Market(spot=[200, 100], rate=curve, cash_dividends=large)
    forward = jax.vmap(lambda x: dh.Market(spot=x, cash_dividends=large).forward(4.0))
    assert_allclose(forward(np.array([100.0, 200])), [np.nan, 90])


def test_a_market_with_none_is_as_released():
    assert repr(PLAIN) == "Market(spot=100.0, rate=0.05, dividend=0.01)"
    assert jax.tree.leaves(PLAIN) == [SPOT, RATE, YIELD]
    assert "cash_dividends=Dividends(times=" in repr(MARKET)
    assert pickle.loads(pickle.dumps(MARKET)) == MARKET != PLAIN


def test_the_forward_falls_on_each_ex_date():
    times = np.array([0, 0.1, 0.2, 0.7, 2])
    grown = (SPOT - to_come(0)) * np.exp((RATE - YIELD) * times)
    assert_allclose(MARKET.forward(times), grown + [to_come(x) for x in times], rtol=1e-14)


def test_options_and_their_vols():
    strikes = np.array([70.0, 100, 130])
    assert_allclose(
        dh.put_price(BLACK, WITHIN_A_YEAR, strikes, 1.0),
        [quantlib(x, call=False) for x in strikes],
        atol=1e-7,
    )
    calls = [shifted_black(x) for x in strikes]
    assert_allclose(dh.call_price(BLACK, MARKET, strikes, 1.0), calls, atol=1e-7)
    forward, discount = float(MARKET.forward(1.0)), math.exp(-RATE)
    vols = np.asarray(dh.implied_vol(BLACK, MARKET, strikes, 1.0))
    again = [
        ql.blackFormula(1, k, forward, x, discount) for k, x in zip(strikes, vols, strict=True)
    ]
    assert_allclose(again, calls, atol=1e-7)
    # The price cannot fall below the dividend that is still to come.
    assert dh.put_price(BLACK, MARKET, 2.0, 1.0) == 0
    assert np.isnan(dh.implied_vol(BLACK, MARKET, 2.0, 1.0))
    spots = dataclasses.replace(MARKET, spot=np.array([90.0, 110]), rate=np.array([0.0, 0.1]))
    expected = [shifted_black(100, spot=90, rate=0), shifted_black(100, spot=110, rate=0.1)]
    assert_allclose(dh.call_price(BLACK, spots, 100, 1.0), expected, atol=1e-7)


def test_new_dividends_compile_nothing():
    def price(market):
        market.forward(1.0), dh.call_price(BLACK, market, 100, 1.0)
        dh.simulate(BLACK, market, [0, 0.1, 0.2, 1.0], paths=8, key=jax.random.key(0))
        dh.present_value(BLACK, market, Exercisable(sign=1.0, strike=100, maturity=1))

    price(MARKET)
    with compilations() as events:
        price(dh.Market(spot=90, cash_dividends=dh.Dividends(np.arange(1, 21) / 4, 0.5)))
    assert not events


def black_greeks(strike):
    def slope(name, at, step=1e-4):
        up, down = (shifted_black(strike, **{name: at + x}) for x in (step, -step))
        return (up - down) / (2 * step)

    bent = sum(
        w * shifted_black(strike, spot=SPOT + x) for w, x in ((1, 0.01), (-2, 0), (1, -0.01))
    )
    found = {"delta": slope("spot", SPOT), "gamma": bent * 1e4, "vega": slope("vol", VOL)}
    carry = {"rho": slope("rate", RATE), "dividend_rho": slope("dividend", YIELD)}
    return found | carry | {"theta": slope("today", 0.0)}


def test_greeks_hold_the_amounts_and_their_dates():
    found = dh.risks(BLACK, MARKET, dh.Option(strike=105, maturity=1))
    for name, expected in black_greeks(105).items():
        assert_allclose(found[name], expected, rtol=1e-5, err_msg=name)


def test_a_digital():
    found = dh.present_value(BLACK, MARKET, dh.Digital(strike=105, maturity=1)).value
    assert_allclose(found, (shifted_black(104.999) - shifted_black(105.001)) / 0.002, atol=1e-7)


def test_paths_are_those_of_the_net_price_plus_the_dividends():
    times, net = [0, 0.1, 0.2, 1.0], dataclasses.replace(PLAIN, spot=SPOT - to_come(0))
    found, plain = (
        dh.simulate(BLACK, x, times, paths=8, key=jax.random.key(0)).spot for x in (MARKET, net)
    )
    assert_allclose(found, np.asarray(plain) + [to_come(x) for x in times], rtol=1e-13)


def test_a_variance_swap_is_simulated_and_counts_the_fall():
    swap = dh.VarianceSwap(strike=20, maturity=1, variance_notional=1)
    with pytest.raises(dh.Unsupported, match="with cash dividends"):
        dh.present_value(BLACK, MARKET, swap, method="exact")
    market = dh.Market(spot=100, cash_dividends=dh.Dividends(0.5, 10))
    found = dh.fair_strike(dh.GeometricBrownian(sigma=1e-6), market, swap).value
    assert_allclose(found, -100 * math.log(0.9), rtol=1e-6)


@pytest.mark.parametrize("call", [True, False])
def test_american_options_match_quantlibs_escrowed_grid(call):
    found = dh.present_value(
        BLACK, WITHIN_A_YEAR, Exercisable(sign=1.0 if call else -1.0, strike=95, maturity=1)
    )
    assert_allclose(found.value, quantlib(95, call, is_american=True), atol=1e-3)


def test_a_dividend_at_expiry_is_exercised_before():
    market = dh.Market(spot=SPOT, rate=RATE, cash_dividends=dh.Dividends(1.0, 5.0))
    found = dh.present_value(BLACK, market, Exercisable(sign=1.0, strike=100, maturity=1)).value
    expected = ql.blackFormula(1, 95, SPOT * math.exp(RATE) - 5, VOL, math.exp(-RATE))
    assert_allclose(found, expected, atol=1e-3)


def test_a_dated_barrier_and_its_greeks():
    # Watched only at expiry, it is a spread of calls less a digital.
    barrier = dh.Barrier(strike=105, maturity=1, upper=130, monitoring=[1.0])
    found = dh.risks(BLACK, MARKET, barrier)
    low, high, below, above = map(black_greeks, (105, 130, 129.9, 130.1))
    digital = (shifted_black(129.999) - shifted_black(130.001)) / 0.002
    assert_allclose(
        found["value"], shifted_black(105) - shifted_black(130) - 25 * digital, atol=1e-3
    )
    for name in low:
        expected = low[name] - high[name] - 25 * (below[name] - above[name]) / 0.2
        assert_allclose(found[name], expected, rtol=1e-3, err_msg=name)


def no_touch(ex_date, amount, level, maturity):
    """With no rates, the net price meets a barrier that rises by the dividend on its ex-date."""
    first, second = np.log(np.array([level - amount, level]) / (SPOT - amount))
    early, late = VOL * ex_date**0.5, VOL * (maturity - ex_date) ** 0.5
    side = np.sign(first)
    x = side * np.linspace(-10 * early, min(side * first, side * second), 4001)
    alive = norm.pdf(x, -(early**2) / 2, early) * -np.expm1(-2 * first * (first - x) / early**2)
    gap = second - x
    direct, mirrored = norm.cdf(side * (late / 2 + np.array([gap, -gap]) / late))
    return side * np.trapezoid(alive * (direct - np.exp(-gap) * mirrored), x)


@pytest.mark.parametrize(
    "terms", [(0.4, 5, 120, 1), (5 / 365, 3, 102, 2), (2 / 365, 2, 102, 1), (2 / 365, 2, 96, 1)]
)
def test_a_continuous_barrier_is_simulated(terms):
    ex_date, amount, level, maturity = terms
    market = dh.Market(spot=SPOT, cash_dividends=dh.Dividends(ex_date, amount))
    side = {"upper" if level > SPOT else "lower": level}
    found = dh.present_value(BLACK, market, dh.Touch(maturity=maturity, no_touch=True, **side))
    assert abs(found.value - no_touch(*terms)) < 3 * found.standard_error < 0.006


def test_a_barriers_theta_stops_short_of_the_ex_date():
    market = dh.Market(spot=SPOT, cash_dividends=dh.Dividends(5 / 365, 3))
    found = dh.risks(BLACK, market, dh.Touch(maturity=2, upper=102, no_touch=True))
    later, earlier = (no_touch(5 / 365 - x, 3, 102, 2 - x) for x in (1e-4, -1e-4))
    assert_allclose(found["theta"], (later - earlier) / 2e-4, rtol=0.1)


def test_a_simulated_call_is_exercised_just_before_an_ex_date():
    # The dividend is so large that every path exercises, at the last moment before it.
    ex_date, call = 2 / 365, dh.American(strike=80, maturity=2)
    market = dh.Market(spot=SPOT, rate=RATE, cash_dividends=dh.Dividends(ex_date, 50))
    found = dh.present_value(BLACK, market, call, method="simulation", paths=4096)
    assert_allclose(found.value, SPOT - 80 * math.exp(-RATE * ex_date), atol=1e-3)


def test_an_ex_date_explains_no_gain_or_loss():
    market = dh.Market(spot=100, cash_dividends=dh.Dividends([2 / 365, 0.5], 3))
    later = dh.Market(spot=98, cash_dividends=dh.Dividends(0.5 - 2 / 365, 3))
    before = dh.Snapshot(date="2025-01-06", model=BLACK, market=market)
    after = dh.Snapshot(date="2025-01-08", model=BLACK, market=later)
    forward = dh.Trade(name="forward", kind="forward", strike=90, expiry="2026-01-06", quantity=10)
    shares = dh.Trade(name="shares", kind="spot", quantity=10, long=False)
    found = dh.explain([forward, shares], before, after)[["time", "spot", "change"]]
    assert_allclose(found, [[0, 10, 10], [0, -10, -10]], atol=1e-10)


def test_what_cannot_take_them_says_so():
    commodity = dh.MeanRevertingAsset(kappa=1, theta=110, sigma=0.3)
    draws = {"paths": 8, "key": jax.random.key(0)}
    touch = dh.Touch(maturity=1, upper=120)
    for refused in [
        lambda: dh.forward_start_call(HESTON, MARKET, 1.0, 0.5, 1.0),
        lambda: dh.variance_strike(HESTON, 1.0, fixings=12, market=MARKET),
        lambda: dh.futures_price(commodity, MARKET, 1.0),
        lambda: dh.call_price(commodity, MARKET, 100, 1.0),
        lambda: dh.simulate(commodity, MARKET, [1.0], **draws),
        lambda: dh.present_value(commodity, MARKET, dh.Forward(strike=90, maturity=1)),
        lambda: dh.simulate_clock(BLACK, MARKET, [1.0], **draws),
        lambda: dh.present_value(BLACK, MARKET, touch, method="pde"),
    ]:
        with pytest.raises(dh.Unsupported, match="with cash dividends"):
            refused()
