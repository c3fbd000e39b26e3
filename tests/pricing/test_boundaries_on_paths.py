"""Barriers and early exercise by simulation, against QuantLib, the grid and identities."""

import jax
import numpy as np
import pytest
import QuantLib as ql
from numpy.testing import assert_allclose
from scipy.special import ndtr

import dhjax as dh
from dhjax.report.paper import PUBLISHED_DELAYED
from tests.models.test_own_models import Walk
from tests.support import BATES, GARCH, assert_within_errors, changed, compilations

MARKET, BLACK = dh.Market(spot=100, rate=0.05, dividend=0.01), dh.GeometricBrownian(sigma=0.2)
# The same law with no transform, so that no control's pricer is compiled.
BLACK_PATHS = dh.GarchDiffusion(v0=0.04, kappa=1, theta=0.04, sigma=0)
CORRIDOR = dh.Touch(maturity=1, lower=88, upper=112, no_touch=True)
DOWN_AND_OUT = dh.Barrier(strike=100, maturity=1, lower=90, rebate=3)
PUT = dh.American(strike=100, maturity=1, call=False)


def simulated(model, contract, market=MARKET, verb=dh.present_value):
    return verb(model, market, contract, method="simulation")


def on_the_grid(contract, verb=dh.present_value):
    return verb(PUBLISHED_DELAYED, MARKET, contract, method="pde", tolerance=1e-3)


def blacks(kind, barrier, rebate=3, call=True, spot=100, vol=0.2):
    """Return QuantLib's formula for a year's option struck at 100."""
    today, count = ql.Settings.instance().evaluationDate, ql.Actual365Fixed()
    curves = (ql.YieldTermStructureHandle(ql.FlatForward(today, x, count)) for x in (0.01, 0.05))
    vols = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), vol, count))
    process = ql.BlackScholesMertonProcess(ql.QuoteHandle(ql.SimpleQuote(spot)), *curves, vols)
    payoff = ql.PlainVanillaPayoff(ql.Option.Call if call else ql.Option.Put, 100)
    option = ql.BarrierOption(kind, barrier, rebate, payoff, ql.EuropeanExercise(today + 365))
    option.setPricingEngine(ql.AnalyticBarrierEngine(process))
    return option.NPV()


def test_barriers_and_rebates_meet_blacks_formulas():
    up = changed(DOWN_AND_OUT, lower=None, upper=115, call=False)
    assert_within_errors(simulated(BLACK, DOWN_AND_OUT), blacks(ql.Barrier.DownOut, 90))
    assert_within_errors(simulated(BLACK, up), blacks(ql.Barrier.UpOut, 115, call=False))
    found = simulated(BLACK, changed(DOWN_AND_OUT, knock_in=True, quantity=-2))
    assert_within_errors(found, -2 * blacks(ql.Barrier.DownIn, 90))


def test_a_spot_beyond_the_barrier_and_the_day_of_expiry():
    beyond, touch = changed(MARKET, spot=89), dh.Touch(maturity=1, lower=90)
    assert_allclose(simulated(BLACK, DOWN_AND_OUT, beyond), [3, 0], atol=1e-12)
    assert_allclose(simulated(BLACK, touch, beyond), [np.exp(-0.05), 0], atol=1e-12)
    found = simulated(BLACK, changed(DOWN_AND_OUT, knock_in=True), beyond)
    assert_allclose(found.value, dh.call_price(BLACK, beyond, 100, 1), rtol=1e-9)
    due = changed(DOWN_AND_OUT, strike=95, maturity=0)
    assert_allclose(simulated(BLACK, due), [5, 0], atol=1e-12)


@pytest.mark.parametrize("spot", [100, 90.1])
def test_greeks_are_those_of_blacks_formula_even_beside_the_barrier(spot):
    def at(move, vol=0.2):
        return blacks(ql.Barrier.DownOut, 90, spot=spot + move, vol=vol)

    found = simulated(BLACK, DOWN_AND_OUT, changed(MARKET, spot=spot), dh.risks)
    delta, gamma = (at(0.01) - at(-0.01)) / 0.02, (at(0.01) - 2 * at(0) + at(-0.01)) / 1e-4
    theta = 0.05 * at(0) - 0.04 * spot * delta - 0.02 * spot**2 * gamma
    assert_allclose(found["delta"], delta, rtol=0.04)
    assert_allclose(found["vega"], (at(0, 0.201) - at(0, 0.199)) / 0.002, rtol=0.1, atol=0.1)
    assert_allclose(found["theta"], theta, rtol=0.15, atol=0.05)


def test_the_grid_agrees_where_fellers_condition_fails_and_no_maturity_compiles():
    assert_within_errors(simulated(PUBLISHED_DELAYED, CORRIDOR), on_the_grid(CORRIDOR).value)
    others = [
        dh.Touch(maturity=2, lower=90, at_hit=True),
        dh.Barrier(strike=100, maturity=0.7, upper=120),
        dh.Barrier(strike=100, maturity=0.02, lower=98, rebate=2),
    ]
    with compilations() as events:
        found = [simulated(PUBLISHED_DELAYED, x) for x in others]
    assert not [x for x in events if "backend_compile" in x]
    for estimate, contract in zip(found, others, strict=True):
        assert_within_errors(estimate, on_the_grid(contract).value)


def test_the_symmetry_of_a_barrier_holds_with_jumps_too_small_to_cross_it():
    flat = dh.Market(spot=100, rate=0.03, dividend=0.03)
    model = changed(BATES, rho=0, jump_intensity=0.5, jump_mean=0, jump_variance=1e-8)
    expected = dh.call_price(model, flat, 100, 1) - dh.put_price(model, flat, 81, 1) / 0.9
    assert_within_errors(simulated(model, changed(DOWN_AND_OUT, rebate=0), flat), expected)


def test_jumps_are_not_the_bridges_variance():
    # With no diffusion the price rises steadily, and meets the barrier unless it jumps first.
    jumps = {"jump_intensity": 1.0, "jump_mean": -2.0, "jump_variance": 0.0}
    model = changed(BATES, v0=0, theta=0, excess_drift=0, **jumps)
    years = np.log(1.5) / (0.04 - np.expm1(-2))
    found = simulated(model, dh.Touch(maturity=1, upper=150))
    assert_within_errors(found, np.exp(-0.05 - years))


def test_a_model_with_a_memory_prices_a_touch_between_two_watches():
    touch = dh.Touch(maturity=0.25, upper=110)
    times = np.arange(1, 513) / 2048
    paths = dh.simulate(GARCH, MARKET, times, paths=8192, key=jax.random.key(2), steps=1)
    # Broadie, Glasserman and Kou's shift of the barrier stands for the times between.
    shifted = 110 * np.exp(-0.5826 * np.sqrt(np.asarray(paths.variance) / 2048))
    hits = np.exp(-0.0125) * (np.asarray(paths.spot) >= shifted).any(axis=1)
    assert_within_errors(hits, simulated(GARCH, touch).value)


def test_a_model_with_no_variance_has_it_estimated_and_says_so():
    flat, call = dh.Market(spot=100), dh.Barrier(strike=95, maturity=0.5, lower=95)
    with pytest.warns(UserWarning, match="estimated from each path's own returns"):
        assert_within_errors(dh.present_value(Walk(), flat, call), 5)


def test_cash_dividends_move_the_barrier_of_the_net_price():
    # With no rates, a dividend after expiry shifts the price, the strike and the barrier alike.
    market = dh.Market(spot=100, cash_dividends=dh.Dividends(times=[2], amounts=[40]))
    found = dh.present_value(BLACK_PATHS, market, dh.Touch(maturity=1, lower=95))
    x = np.log(55 / 60) / 0.2
    assert_within_errors(found, ndtr(x + 0.1) + 60 / 55 * ndtr(x - 0.1))


def test_early_exercise_is_just_below_the_grid():
    for put in (PUT, changed(PUT, strike=110, maturity=0.5)):
        (value, error), exact = simulated(PUBLISHED_DELAYED, put), on_the_grid(put).value
        assert 0.99 * exact < value < exact + 3 * error
    assert simulated(PUBLISHED_DELAYED, changed(PUT, strike=200)) == (100, 0)


def test_a_bermudan_put_meets_longstaff_and_schwartz():
    put = dh.American(strike=40, maturity=1, call=False, exercise=np.arange(1, 51) / 50)
    # Their finite differences give 4.478, and 3.844 with no early exercise.
    assert_within_errors(simulated(BLACK_PATHS, put, dh.Market(spot=36, rate=0.06)), 4.478)


def test_slopes_see_a_digitals_jump_and_leave_its_value():
    def value(model, market, method):
        return dh.present_value(model, market, digital, method=method).value

    digital = dh.Digital(strike=110, maturity=0.5, call=False, quantity=3)
    found, (model, market) = jax.value_and_grad(value, (0, 1))(BLACK, MARKET, "simulation")
    d = (np.log(100 / 110) + 0.01) / 0.02**0.5
    density = 3 * np.exp(-0.025 - d * d / 2) / np.sqrt(2 * np.pi)
    assert_allclose(market.spot, -density / (100 * 0.02**0.5), rtol=0.04)
    assert_allclose(model.sigma, density * (d + 0.02**0.5) / 0.2, rtol=0.1)
    assert_allclose(found, value(BLACK, MARKET, "simulation"), rtol=1e-12)


def test_a_dated_touch_and_its_delta_are_a_digitals():
    def value(spot):
        touch = dh.Touch(maturity=1, upper=110, at_hit=True, monitoring=[0.5])
        return simulated(BLACK_PATHS, touch, changed(MARKET, spot=spot))

    found, delta = jax.jvp(value, (100.0,), (1.0,))
    d = (np.log(100 / 110) + 0.01) / 0.02**0.5
    assert_within_errors(found, np.exp(-0.025) * ndtr(d))
    assert_allclose(delta.value, np.exp(-0.025 - d * d / 2) / np.sqrt(400 * np.pi), rtol=0.04)


@pytest.mark.long
def test_slopes_in_the_model_are_the_grids_where_fellers_condition_fails():
    def on_grid(name, step):
        model = changed(PUBLISHED_DELAYED, **{name: vars(PUBLISHED_DELAYED)[name] + step})
        return dh.present_value(model, MARKET, CORRIDOR, tolerance=1e-3).value

    found = vars(jax.grad(lambda model: simulated(model, CORRIDOR).value)(PUBLISHED_DELAYED))
    for name in ("v0", "kappa", "sigma", "alpha"):
        step = 0.01 * vars(PUBLISHED_DELAYED)[name]
        expected = (on_grid(name, step) - on_grid(name, -step)) / (2 * step)
        assert_allclose(found[name], expected, rtol=0.08, err_msg=name)
