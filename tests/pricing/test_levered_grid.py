"""A leverage on the backward grid, against closed forms, published values and QuantLib."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import QuantLib as ql
from numpy.testing import assert_allclose
from scipy.stats import norm

import dhjax as dh
from dhjax.calibration.leverage.forward import by_forward_equation
from tests.quantlib_peer import TODAY, black_in, heston_in
from tests.support import BATES, HESTON, changed

FLAT, MARKET = dh.Market(spot=100), dh.Market(spot=100, rate=0.02, dividend=0.01)
# The first three grids, which share one program, meet this.
COARSE = 1e-3


def displacement(shift, rise, spot, time):
    return (1 + shift / spot) * jnp.sqrt(1 + rise * time)


def displaced(shift=50.0, rise=1.5):
    """Return a model in which the price plus `shift` is lognormal, with a vol that rises."""
    leverage = jax.tree_util.Partial(displacement, shift, rise)
    return dh.LocalStochasticVol(model=dh.GeometricBrownian(sigma=0.1), leverage=leverage)


def displaced_out_call(spot=100, vol=0.1, today=0, shift=50, rise=1.5):
    """Return a call at 100 that ends at 85, by reflection."""
    deviation, strike = vol * np.sqrt(1 - today + rise * (1 - today**2) / 2), 100 + shift

    def call(spot):
        d = np.log(spot / strike) / deviation + deviation / 2
        return spot * norm.cdf(d) - strike * norm.cdf(d - deviation)

    spot, barrier = spot + shift, 85 + shift
    return call(spot) - spot / barrier * call(barrier**2 / spot)


def difference(function, name, at, step=1e-4):
    return (function(**{name: at + step}) - function(**{name: at - step})) / (2 * step)


OUT_CALL = dh.Barrier(strike=100, maturity=1, lower=85)


def test_a_displaced_diffusions_barrier_and_its_greeks():
    found = dh.risks(displaced(), FLAT, OUT_CALL)
    assert abs(found["value"] - displaced_out_call()) < max(found["standard_error"], 1e-6)

    def delta(spot=100, vol=0.1):
        return difference(lambda spot: displaced_out_call(spot, vol), "spot", spot, 0.01)

    expected = {
        "delta": delta(),
        "gamma": difference(delta, "spot", 100, 0.01),
        "vega": difference(displaced_out_call, "vol", 0.1),
        "vanna": difference(delta, "vol", 0.1),
        "theta": difference(displaced_out_call, "today", 0),
    }
    assert_allclose([found[name] for name in expected], [*expected.values()], rtol=1e-4)

    rolled = dh.risks(dh.roll(displaced(), 0.25, 0.04), FLAT, changed(OUT_CALL, maturity=0.75))
    assert_allclose(rolled["value"], displaced_out_call(vol=0.2, today=0.25), atol=1e-4)


def test_a_gradient_reaches_the_leverage():
    slopes = jax.grad(lambda model: dh.present_value(model, FLAT, OUT_CALL).value)(displaced())
    points = {"vol": 0.1, "shift": 50, "rise": 1.5}
    expected = [difference(displaced_out_call, *point) for point in points.items()]
    assert_allclose(jax.tree.leaves(slopes), expected, rtol=1e-4)


def table(model, square):
    """Return a model with a table in the shape of a calibrated one, so that they share programs."""
    times, spots = np.linspace(0, 2, 193), 100 * np.exp(0.5 * np.sinh(3 * np.linspace(-1, 1, 257)))
    squares = np.broadcast_to(square(spots), (192, 257))
    leverage = dh.Leverage(
        times=times, forwards=100 + 0 * times, width=0.5, stretch=3, squares=squares
    )
    return dh.LocalStochasticVol(model=model, leverage=leverage)


def doubled(model):
    """Return the same Heston model, as twice one of half the vol."""
    half = changed(model, v0=model.v0 / 4, theta=model.theta / 4, sigma=model.sigma / 2)
    return table(half, lambda spot: 4.0)


def test_a_constant_leverage_gives_benchops_double_no_touch():
    model = doubled(dh.Heston(v0=0.114, kappa=2.58, theta=0.043, sigma=1, rho=-0.36))
    touch = dh.Touch(maturity=1, lower=50, upper=150, no_touch=True)
    for spot, expected in {75: 0.83453913, 100: 0.89982929, 125: 0.66839998}.items():
        found, error = dh.present_value(model, dh.Market(spot=spot), touch, tolerance=COARSE)
        assert abs(found - expected) < min(3 * error, 3e-5)


def test_quantlibs_double_barrier_with_a_leverage():
    heston, spots = changed(HESTON, sigma=0.4), np.linspace(60, 150, 200)
    vols = [[100 / spot] * 2 for spot in spots]
    leverage = ql.FixedLocalVolSurface(TODAY, [0.0, 2.0], spots, ql.Matrix(vols), ql.Actual360())
    payoff, year = ql.PlainVanillaPayoff(ql.Option.Call, 95), ql.EuropeanExercise(TODAY + 360)
    peer = ql.DoubleBarrierOption(ql.DoubleBarrier.KnockOut, 70, 135, 0, payoff, year)

    def in_steps(steps):
        grid = steps, 200, 60, 2, ql.FdmSchemeDesc.Hundsdorfer(), leverage
        peer.setPricingEngine(ql.FdHestonDoubleBarrierEngine(heston_in(heston, MARKET), *grid))
        return peer.NPV()

    expected = 2 * in_steps(200) - in_steps(100)  # its error is of first order in time
    model = table(heston, lambda spot: (100 / spot) ** 2)
    ours = dh.Barrier(strike=95, maturity=1, lower=70, upper=135)
    assert_allclose(dh.present_value(model, MARKET, ours, tolerance=COARSE).value, expected, 1e-3)


SKEWED = dh.Heston(v0=0.09, kappa=1, theta=0.06, sigma=0.8, rho=-0.8)
# From QuantLib's testMoustacheGraph: the value over Black's, for barriers 10, 15, ... 95 away.
MOUSTACHE = [0.0334, 0.1141, 0.1319, 0.0957, 0.0464, 0.0058, -0.0192, -0.0293, -0.0297]
MOUSTACHE += [-0.0251, -0.0192, -0.0134, -0.0084, -0.0045, -0.0015, 0.0005, 0.0017, 0.002]


@pytest.fixture(scope="module")
def surface():
    maturity = np.repeat([1 / 52, 1 / 12, 1 / 6, 1 / 4, 1 / 2, 3 / 4, 1], 11)
    forward = 100 * np.exp(0.01 * maturity)
    strike = forward * np.exp(0.3 * np.sqrt(maturity) * np.tile(np.linspace(-3, 1.5, 11), 7))
    vols = np.asarray(dh.implied_vol(SKEWED, MARKET, strike, maturity))
    quotes = dh.Quotes(maturity=maturity, strike=strike, implied_vol=vols, forward=forward)
    return dh.fit_surface(quotes)


def test_no_mixing_is_local_volatility(surface):
    touch = dh.Touch(maturity=1, lower=80, upper=120, no_touch=True)
    models = dh.calibrate_leverage(SKEWED, surface, mixing=0), dh.LocalVol(surface=surface)
    mixed, local = (dh.present_value(x, MARKET, touch, tolerance=COARSE) for x in models)
    assert abs(mixed.value - local.value) < mixed.standard_error + local.standard_error < 1e-4


def test_the_moustache_of_double_no_touches(surface):
    model = dh.calibrate_leverage(SKEWED, surface, mixing=0.9)
    black = black_in(float(dh.implied_vol(SKEWED, MARKET, 100, 1.0)), MARKET)
    cash, year = ql.CashOrNothingPayoff(ql.Option.Call, 0, 1), ql.EuropeanExercise(TODAY + 360)
    for width, expected in zip(range(10, 100, 5), MOUSTACHE, strict=True):
        peer = ql.DoubleBarrierOption(
            ql.DoubleBarrier.KnockOut, 100 - width, 100 + width, 0, cash, year
        )
        peer.setPricingEngine(ql.AnalyticDoubleBarrierBinaryEngine(black))
        touch = dh.Touch(maturity=1, lower=100 - width, upper=100 + width, no_touch=True)
        found = dh.present_value(model, MARKET, touch, tolerance=COARSE).value
        assert_allclose(found - peer.NPV(), expected, rtol=0, atol=1e-2)
    with pytest.warns(UserWarning, match="calibrated only to 1 years"):
        dh.present_value(model, MARKET, changed(touch, maturity=1.5), tolerance=COARSE)


def test_a_constant_leverage_gives_hestons_greeks():
    terms = MARKET, np.array([90.0, 110.0]), 0.5
    settings = {"call": np.array([False, True])}
    found = dh.greeks(doubled(HESTON), *terms, **settings, tolerance=COARSE)
    expected = dh.greeks(HESTON, *terms, **settings)
    # The inner model's vol is half the price's.
    scales = {"vega": 2, "variance_delta": 4, "v0": 4, "theta": 4, "sigma": 2}
    assert found.parameters.keys() == vars(HESTON).keys()
    for name, slope in found.parameters.items():
        assert_allclose(slope, scales.get(name, 1) * expected.parameters[name], rtol=2e-3)
    for name in vars(found).keys() - {"parameters"}:
        scale = 1 if name == "theta" else scales.get(name, 1)
        assert_allclose(vars(found)[name], scale * vars(expected)[name], rtol=1e-3, err_msg=name)


def test_a_constant_leverage_gives_hestons_variance_swaps():
    weekly = {"fixings": 15, "annualisation": 52, "strike": 20, "vega_notional": 1}
    new = dh.VarianceSwap(maturity=0.3, **weekly)
    expired = changed(new, maturity=0, past=100 + np.arange(16.0) % 2)
    seasoned = changed(new, maturity=0.25, past=[100, 95, 103])
    for swap in new, changed(new, start=0.2, maturity=0.5), seasoned, expired:
        found, error = dh.present_value(doubled(HESTON), MARKET, swap, tolerance=1e-2)
        assert abs(found - dh.present_value(HESTON, MARKET, swap).value) < error + 1e-9


def test_a_variance_strike_is_the_surfaces_log_contract():
    surface, years = dh.fit_surface(dh.example_quotes()), np.array([0.1, 1 / 3, 2])
    found = dh.variance_strike(dh.LocalVol(surface=surface), years)
    assert_allclose(np.sqrt(found), np.sqrt(surface.variance_strike(years)), atol=1e-4)


def test_what_a_leverage_refuses():
    cash = changed(FLAT, cash_dividends=dh.Dividends([0.5], [1.0]))
    with pytest.raises(dh.Unsupported, match="put them in the dividend curve"):
        dh.present_value(displaced(), cash, OUT_CALL)
    with pytest.raises(dh.Unsupported, match="give variance_strike a market"):
        dh.variance_strike(displaced(), 1.0)
    with pytest.raises(dh.Unsupported, match="a diffusion with one variance"):
        dh.variance_strike(table(BATES, np.ones_like), 1.0)
    with pytest.raises(dh.Unsupported, match="present_value"):
        dh.hedge_ratio(displaced(), 1.0)
    with pytest.raises(dh.Unsupported, match="fit_surface"):
        dh.calibrate(dh.LocalVol, dh.example_quotes())
    with pytest.warns(UserWarning, match="leverage is negative"):
        assert np.isnan(dh.risks(displaced(rise=-2.0), FLAT, OUT_CALL)["value"])


def test_greeks_warn_of_a_leverage_that_is_calibrated_from_no_variance(surface):
    usual, still = (
        dh.LocalStochasticVol(model=x, leverage=by_forward_equation.plain(x, surface))
        for x in (changed(SKEWED, v0=0.01), changed(SKEWED, v0=0))
    )
    forward = dh.Forward(strike=100, maturity=0.5)
    dh.risks(usual, MARKET, forward)
    with pytest.warns(UserWarning, match="falls steeply within its first day") as caught:
        dh.risks(still, MARKET, forward)
    assert caught[0].filename == __file__
