"""Asians, cliquets, and corridor and gamma swaps."""

import datetime as dt
import functools

import jax
import numpy as np
import pytest
import QuantLib as ql
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.stats import norm

import dhjax as dh
from dhjax.numerics.quadrature import gauss_rule
from dhjax.pricing.book.snapshot import Closes
from dhjax.pricing.methods import closed_form
from dhjax.pricing.methods.request import Request
from dhjax.report.paper import PUBLISHED_DELAYED as PAPER
from tests import quantlib_peer
from tests.support import (
    HESTON,
    LEVELS,
    POSITIVE_RHO,
    PRICE_JUMPS,
    assert_within_errors,
    changed,
    compilations,
)

MARKET, FLAT = dh.Market(spot=100, rate=0.05, dividend=0.01), dh.Market(spot=100)
BLACK = dh.GeometricBrownian(sigma=0.3)
STEPPED_BATES = dh.InflowBates(v0=0.05, kappa=2, sigma=0.6, rho=-0.6, inflow=LEVELS, **PRICE_JUMPS)
MONTHS, DISCOUNT, FEW = np.arange(1, 13) / 12, np.exp(-0.05), 4000
MONTHLY = {"strike": 20, "maturity": 1, "variance_notional": 1, "annualisation": 12}
DAILY = {"strike": 20, "maturity": 1, "variance_notional": 1}


def exact(model, contract, market=MARKET):
    return float(dh.present_value(model, market, contract, method="exact").value)


def simulated(model, contract, market=MARKET):
    return dh.present_value(model, market, contract, method="simulation", paths=FEW)


@functools.cache
def monthly_prices(name):
    """Return paths with today's spot first, for payoffs that the tests write out."""
    model = {"paper": PAPER, "bates": STEPPED_BATES, "heston": HESTON, "black": BLACK}[name]
    spot = dh.simulate(model, MARKET, MONTHS, paths=200_000, key=jax.random.key(3), steps=8).spot
    return model, np.c_[np.full(len(spot), 100.0), spot]


def assert_agree(estimate, samples):
    pairs = (samples[::2] + samples[1::2]) / 2
    error = np.hypot(estimate.standard_error, pairs.std() / np.sqrt(len(pairs)))
    assert_within_errors(dh.Estimate(estimate.value, error), pairs.mean())


def test_kim_and_wees_continuous_geometric_asians():
    model = dh.Heston(v0=0.09, kappa=2, theta=0.09, sigma=1, rho=-0.3)
    market = dh.Market(spot=100, rate=0.05)
    table = {
        0.2: [10.6425, 6.4362, 3.1578, 1.1936, 0.3609],
        1.5: [14.9955, 11.6707, 8.7767, 6.3818, 4.5118],
        3.0: [18.1219, 15.2009, 12.5707, 10.2539, 8.2611],
    }

    def limit(strike, years):
        lists = (np.arange(1, n + 1) * (years / n) for n in (64, 128, 256))
        asians = (dh.Asian(strike=strike, times=times, geometric=True) for times in lists)
        return np.dot([exact(model, x, market) for x in asians], [1 / 3, -2, 8 / 3])

    found = [[limit(strike, years) for strike in range(90, 111, 5)] for years in table]
    assert_allclose(found, [*table.values()], atol=1e-4, rtol=0)


def test_ballestras_arithmetic_asian():
    model = dh.Heston(v0=0.09, kappa=11.35, theta=0.022, sigma=0.618, rho=-0.5)
    asian, market = dh.Asian(strike=100, times=MONTHS), dh.Market(spot=120, rate=0.05)
    value, error = dh.present_value(model, market, asian, paths=20_000)
    assert 22.48 < value < 22.52
    assert error < 0.003


@pytest.mark.parametrize(("strike", "call"), [(0.9, True), (1.0, True), (1.1, False)])
def test_quantlibs_discrete_geometric_asians(strike, call):
    days = [30, 90, 100, 200, 360]
    process = quantlib_peer.heston_model(**vars(HESTON)).process()
    option = ql.DiscreteAveragingAsianOption(
        ql.Average.Geometric,
        1.0,
        0,
        [quantlib_peer.TODAY + n for n in days],
        ql.PlainVanillaPayoff(ql.Option.Call if call else ql.Option.Put, strike),
        ql.EuropeanExercise(quantlib_peer.TODAY + 360),
    )
    option.setPricingEngine(ql.AnalyticDiscreteGeometricAveragePriceAsianHestonEngine(process, 300))
    asian = dh.Asian(strike=strike, times=np.divide(days, 360), call=call, geometric=True)
    assert exact(HESTON, asian, dh.Market(spot=1)) == pytest.approx(option.NPV(), abs=1e-7)


def moments_by_ode(model, exponents, edges):
    """Return `E exp(sum of exponent times log return)`, for rows of exponents, with no carry."""
    process = model.dynamics()
    (excess, decay), state = process.fading, np.zeros((2, len(exponents)), complex)
    kappa, sigma, rho = model.kappa, model.sigma, model.rho

    def slope(time, state, z):
        d = state[: len(z)]
        inflow = kappa * process.theta + excess * (kappa - decay) * np.exp(-decay * time)
        own = 0.5 * sigma**2 * d**2 - (kappa - rho * sigma * z) * d + 0.5 * (z * z - z)
        return -np.r_[own, float(inflow) * d]

    for n in reversed(range(len(edges) - 1)):
        span, z = (edges[n + 1], edges[n]), exponents[:, n]
        solved = solve_ivp(slope, span, state.ravel(), "DOP853", args=(z,), rtol=1e-11, atol=1e-14)
        state = solved.y[:, -1].reshape(2, -1)
    return np.exp(model.v0 * state[0] + state[1])


# In the last two the variance does not revert when the price is the numeraire.
HARD = [PAPER, POSITIVE_RHO, changed(POSITIVE_RHO, kappa=0.5, sigma=1, rho=0.5)]


@pytest.mark.parametrize("model", HARD)
def test_the_chained_transform_solves_its_equations(model):
    edges, loads, strike = np.array([0, 0.25, 0.3, 1.5]), np.array([1, 2 / 3, 1 / 3]), 1.05
    nodes, weights = gauss_rule(400)
    v, widths = 400 * nodes**2, 800 * nodes * weights
    transform = moments_by_ode(model, (0.5 + 1j * v)[:, None] * loads, edges)
    integral = (transform * strike ** (-1j * v)).real / (v * v + 0.25) @ widths
    put = strike - np.sqrt(strike) * integral / np.pi
    asian = dh.Asian(strike=100 * strike, times=edges[1:], geometric=True, call=False)
    assert exact(model, asian, FLAT) == pytest.approx(100 * put, abs=1e-6)

    # One return, from 0.3 to 1.5, by a circle around an exponent of 1.
    circle = 0.05 * np.exp(2j * np.pi * np.arange(16) / 16)
    moments = moments_by_ode(model, np.c_[0 * circle, 1 + circle], [0, 0.3, 1.5])
    swap = dh.GammaSwap(**MONTHLY | {"start": 0.3, "maturity": 1.5, "fixings": 1})
    expected = 12e4 * 2 * np.mean(moments / circle**2).real - 400
    assert exact(model, swap, FLAT) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("name", ["paper", "bates"])
def test_geometric_asians_against_paths(name):
    model, spot = monthly_prices(name)
    mean = np.exp(np.log(spot[:, 1:]).mean(axis=1))
    asian = dh.Asian(strike=102, times=MONTHS, geometric=True)
    assert_within_errors(DISCOUNT * np.maximum(mean - 102, 0), exact(model, asian))
    mean = np.exp((np.log(spot).sum(axis=1) + np.log(90 * 95)) / 15)
    put = changed(asian, times=[0, *MONTHS], past=[90, 95], call=False, quantity=-2)
    assert_within_errors(-2 * DISCOUNT * np.maximum(102 - mean, 0), exact(model, put))


def test_arithmetic_asians_against_paths():
    _, spot = monthly_prices("heston")
    asian, mean = dh.Asian(strike=101, times=MONTHS, past=[100]), spot.mean(axis=1)
    found = simulated(HESTON, asian)
    assert_agree(found, DISCOUNT * np.maximum(mean - 101, 0))
    assert found.standard_error < 0.01
    put = changed(asian, call=False)
    assert_agree(simulated(HESTON, put), DISCOUNT * np.maximum(101 - mean, 0))

    sure = changed(asian, past=[1400])
    mean = (1400 + 100 * np.exp(0.04 * MONTHS).sum()) / 13
    assert_allclose(simulated(HESTON, sure), [DISCOUNT * (mean - 101), 0], atol=1e-7)
    assert_allclose(simulated(HESTON, changed(sure, call=False)), 0)


def test_a_model_with_no_chained_transform_takes_the_next_control():
    model = dh.MeanRevertingAsset(kappa=1, theta=100, sigma=0.3)
    asian = dh.Asian(strike=1, times=MONTHS)
    value, error = dh.present_value(model, MARKET, asian, paths=FEW)
    mean = float(dh.futures_price(model, MARKET, MONTHS).mean())
    assert value == pytest.approx(DISCOUNT * (mean - 1), rel=1e-9)
    assert error < 1e-6


def test_cash_dividends_leave_no_transform_of_returns():
    market = changed(MARKET, cash_dividends=dh.Dividends(times=[0.5], amounts=[3]))
    asian = dh.Asian(strike=100, times=MONTHS, geometric=True)
    for contract in (asian, dh.Cliquet(times=MONTHS), dh.GammaSwap(**DAILY)):
        with pytest.raises(dh.Unsupported, match="cash dividends"):
            closed_form.value(Request(BLACK, market, contract.padded(), FEW, None, "exact"))


def test_a_geometric_asians_greeks_are_blacks():
    times = np.array([0, 0.2, 0.7, 1])

    def black(spot=100, vol=0.3, time=0, rate=0.05):
        left = np.where(times > 0, times - time, 0)
        mean = np.log(spot) + (rate - 0.01 - vol**2 / 2) * left.mean()
        deviation = vol * np.sqrt(np.minimum.outer(left, left).mean())
        d = (mean - np.log(98)) / deviation
        call = np.exp(mean + deviation**2 / 2) * norm.cdf(d + deviation) - 98 * norm.cdf(d)
        return np.exp(-rate * left[-1]) * call

    found = dh.risks(BLACK, MARKET, dh.Asian(strike=98, times=times, geometric=True))
    assert found["value"] == pytest.approx(black(), abs=1e-7)
    moves = {
        "delta": ("spot", 100),
        "vega": ("vol", 0.3),
        "theta": ("time", 0),
        "rho": ("rate", 0.05),
    }
    for greek, (name, at) in moves.items():
        slope = (black(**{name: at + 1e-5}) - black(**{name: at - 1e-5})) / 2e-5
        assert found[greek] == pytest.approx(slope, rel=1e-5), greek


def test_cliquets_against_paths():
    _, spot = monthly_prices("paper")
    returns = spot[:, 1:] / spot[:, :-1] - 1
    local = dh.Cliquet(times=[0, *MONTHS], local_floor=-0.02, local_cap=0.03, quantity=5)
    total = returns.clip(-0.02, 0.03).sum(axis=1)
    assert_within_errors(5 * DISCOUNT * total, exact(PAPER, local))
    capped = changed(local, times=MONTHS, local_floor=None)
    assert_within_errors(
        5 * DISCOUNT * returns[:, 1:].clip(None, 0.03).sum(1), exact(PAPER, capped)
    )
    seasoned = changed(local, times=MONTHS, past=[120, 99], local_cap=None)
    later = np.c_[spot[:, 1] / 99 - 1, returns[:, 1:]].clip(-0.02).sum(axis=1)
    assert_within_errors(5 * DISCOUNT * (later - 0.02), exact(PAPER, seasoned))


def test_a_cliquet_with_global_bounds_against_paths():
    _, spot = monthly_prices("black")
    total = (spot[:, 1:] / spot[:, :-1] - 1).clip(-0.02, 0.03).sum(axis=1)
    bounds = {"local_floor": -0.02, "local_cap": 0.03, "global_floor": 0, "global_cap": 0.2}
    found = simulated(BLACK, dh.Cliquet(times=[0, *MONTHS], **bounds))
    assert_agree(found, DISCOUNT * total.clip(0, 0.2))


def test_a_cliquet_with_a_constant_vol_is_a_row_of_blacks_calls():
    growth, deviation = np.exp(0.04 / 4), 0.15
    d = np.log(growth) / deviation - deviation / 2
    expected = 4 * DISCOUNT * (growth * norm.cdf(d + deviation) - norm.cdf(d))
    cliquet = dh.Cliquet(times=np.arange(5) / 4, local_floor=0)
    assert exact(BLACK, cliquet) == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("name", ["paper", "black"])
def test_gamma_swaps_against_paths(name):
    model, spot = monthly_prices(name)
    squares = 1e4 * np.diff(np.log(spot)) ** 2
    gamma = dh.GammaSwap(**MONTHLY, fixings=12)
    paid = (squares * spot[:, 1:] / 100).sum(axis=1)
    assert_within_errors(DISCOUNT * (paid - 400), exact(model, gamma))
    if model is BLACK:
        capped = simulated(model, changed(gamma, cap=1.5, corridor=(None, None)))
        assert_agree(capped, DISCOUNT * (paid.clip(None, 30**2) - 400))
    paid = 2 * (squares * spot[:, 1:] / spot[:, 6:7])[:, 6:].sum(axis=1)
    later = changed(gamma, start=0.5, fixings=6)
    assert_within_errors(DISCOUNT * (paid - 400), exact(model, later))

    prices = np.c_[np.tile([80, 97], (len(spot), 1)), spot[:, 1:]]
    squares, before = 1e4 * 12 / 13 * np.diff(np.log(prices)) ** 2, prices[:, :-1]
    seasoned = changed(gamma, past=[80, 97], fixings=13)
    paid = (squares * prices[:, 1:] / 80).sum(axis=1)
    assert_within_errors(DISCOUNT * (paid - 400), exact(model, seasoned))
    if model is BLACK:
        found = simulated(model, changed(seasoned, corridor=(90, 110)))
        paid = (squares * prices[:, 1:] / 80 * ((before > 90) & (before <= 110))).sum(axis=1)
        assert_agree(found, DISCOUNT * (paid - 400))


def test_finely_sampled_swaps_are_strips_of_options():
    nodes, weights = gauss_rule(64)

    def strip(low, high, power):
        """Return twice the integral of out-of-the-money prices over `K^power`, on one side."""
        strike = 100 * np.exp(low + (high - low) * nodes)
        price = dh.call_price(PAPER, FLAT, strike, 1) - np.maximum(100 - strike, 0)
        return 2e4 * (high - low) * (np.asarray(price) * strike ** (1 - power)) @ weights

    swap = dh.VarianceSwap(**DAILY, corridor=(85, 110))
    value, error = dh.fair_strike(PAPER, FLAT, swap, paths=20_000)
    expected = np.sqrt(strip(np.log(0.85), 0, 2) + strip(0, np.log(1.1), 2))
    assert abs(value - expected) < 4 * error < 0.15

    # Sampling n times adds a multiple of 1 / n.
    swaps = (dh.GammaSwap(**DAILY, fixings=n, annualisation=n) for n in (128, 256))
    coarse, fine = (dh.fair_strike(PAPER, FLAT, x).value ** 2 for x in swaps)
    expected = (strip(-4, 0, 1) + strip(0, 3, 1)) / 100
    assert 2 * fine - coarse == pytest.approx(expected, rel=1e-5)


def test_new_terms_and_lists_of_times_compile_nothing():
    exact(HESTON, dh.Asian(strike=100, times=MONTHS, geometric=True))
    simulated(HESTON, dh.Asian(strike=100, times=MONTHS))
    simulated(BLACK, dh.GammaSwap(**DAILY, cap=2))
    with compilations() as compiled:
        for terms in ({"maturity": 0.02}, MONTHLY, {"start": 0.5}, {"past": [90, 99]}):
            simulated(BLACK, dh.GammaSwap(**DAILY | terms, corridor=(80, None)))
        for times in ([0.01], [0, 0.3, 2.5], np.arange(1, 253) / 252):
            asian = dh.Asian(strike=90, times=times, call=False, past=[95] * len(times))
            exact(HESTON, changed(asian, geometric=True))
            simulated(HESTON, asian)
    assert not compiled


def test_contracts_age_by_their_closes():
    start, today = dt.date(2024, 1, 1), dt.date(2024, 1, 4)
    days = [start + dt.timedelta(n) for n in range(4)]
    history = dict(zip(days, [100, 110, 99, 104.0], strict=True))
    closes, times = Closes.of(history, dividends={days[2]: 10}), np.array([0, 1, 2, 3, 30]) / 365

    def aged(contract):
        return dh.Trade(name="a", instrument=contract, start=start).contract(today, closes)

    asian = aged(dh.Asian(strike=100, times=times, past=[90]))
    assert_allclose([*asian.past, *asian.times], [90, 100, 110, 99, 104, 27 / 365])
    cliquet = dh.Cliquet(times=times[:4], local_floor=-0.05, local_cap=0.08)
    found = exact(BLACK, aged(cliquet), dh.Market(spot=104))
    assert found == pytest.approx(0.08 - 0.05 + 104 / 99 - 1)

    # The dividend is taken out of the second return, and the price before it is still 110.
    terms = DAILY | {"maturity": 3 / 365, "fixings": 3}
    squares = 1e4 * 84 * np.log([110 / 100, 99 / 100, 104 / 99]) ** 2
    found = exact(BLACK, aged(dh.VarianceSwap(**terms, corridor=(105, None))))
    assert found == pytest.approx(squares[1] - 400)
    assert exact(BLACK, aged(dh.GammaSwap(**terms))) == pytest.approx(
        squares @ [1.1, 0.99, 1.04] - 400
    )


def test_a_book_does_not_replicate_a_weighted_swap_as_a_plain_one():
    today = dh.Snapshot(date="2024-01-02", model=BLACK, market=FLAT, quotes=dh.example_quotes())
    trade = dh.Trade(name="gamma", instrument=dh.GammaSwap(**DAILY), start="2024-01-03")
    book = dh.value_book([trade], today, calendar="WEEKDAYS")
    variance = 900 * (1 + 0.09 / 252 / 4)
    assert book.loc["gamma", "value"] == pytest.approx(variance - 400, rel=1e-6)
    assert book.loc["gamma", "vega"] == pytest.approx(6000, rel=1e-3)
    assert book.loc["gamma", "parallel_vega"] == pytest.approx(6000, rel=1e-3)
    assert np.isnan(book.loc["gamma", "replicated_strike"])


@pytest.mark.parametrize(
    ("kind", "terms", "message"),
    [
        (dh.Asian, {"strike": 100, "times": []}, "times must be a list"),
        (dh.Asian, {"strike": 100, "times": [1, 0.5]}, r"times must increase, got \[1.0, 0.5\]"),
        (dh.Asian, {"strike": 100, "times": [-1, 1]}, r"times\[0\] must be in \[0, inf\)"),
        (dh.Asian, {"strike": 100, "times": [1], "past": [0]}, r"past\[0\] must be in \(0, inf\)"),
        (dh.Asian, {"strike": 100, "times": [1], "geometric": "no"}, "geometric must be True or"),
        (dh.Cliquet, {"times": [1]}, "times must list 2 or more"),
        (dh.Cliquet, {"times": [0, 1], "local_floor": -5}, r"local_floor must be in \[-1, inf\)"),
        (dh.Cliquet, {"times": [0, 1], "local_floor": 0.1, "local_cap": 0}, "local_cap - local_fl"),
        (dh.Cliquet, {"times": [0, 1], "global_floor": 1, "global_cap": 0}, "global_cap - global_"),
        (
            dh.VarianceSwap,
            DAILY | {"corridor": (110, 90)},
            r"corridor's high.*\(110, inf\), got 90",
        ),
        (dh.VarianceSwap, DAILY | {"corridor": 90}, "corridor must be a pair"),
        (dh.GammaSwap, DAILY | {"corridor": (-1, 90)}, "corridor's low must be in"),
        (dh.GammaSwap, DAILY | {"past": [1, 2], "past_levels": [1]}, "as long as past"),
    ],
)
def test_impossible_terms_are_named(kind, terms, message):
    with pytest.raises(ValueError, match=message):
        kind(**terms)


def test_traced_terms_have_slopes_and_bad_ones_give_nan():
    def value(strike):
        asian = dh.Asian(strike=strike, times=[1], geometric=True)
        return dh.present_value(BLACK, FLAT, asian).value

    values, slopes = jax.vmap(jax.value_and_grad(value))(np.array([100.0, -1]))
    assert np.isnan(values[1])
    assert slopes[0] == pytest.approx(-norm.cdf(-0.15))
