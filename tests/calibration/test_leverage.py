"""The leverage by the forward equation, and the vanillas that the same equation prices."""

import jax
import numpy as np
import pytest
from scipy.stats import ncx2, norm

import dhjax as dh
from dhjax.calibration.leverage.calibrate import _mixed
from tests.support import HESTON, PAPER, STEPPED, changed, compilations, market_file

QUOTES = dh.example_quotes()
MARKET = dh.Market(spot=100, rate=0.04, dividend=0.01)
BP = 1e-4


@pytest.fixture(scope="module")
def surface():
    return dh.fit_surface(QUOTES)


def vols_of(model, surface):
    quotes = surface.quotes
    calls = dh.call_price(model, surface.market, quotes.strike, quotes.maturity)
    terms = {x: getattr(quotes, x) for x in ("forward", "strike", "maturity", "discount")}
    return np.asarray(dh.black_vol(price=calls, **terms))


def cev_call(spot, strike, years, vol=0.25, beta=0.5):
    """Schroder's formula for `dS = (r - q) S dt + vol 100^(1 - beta) S^beta dW`."""
    drift, power = MARKET.rate - MARKET.dividend, 2 * (1 - beta)
    clock = (vol * 100 ** (1 - beta)) ** 2 * np.expm1(drift * power * years) / (drift * power)
    forward, scale = spot * np.exp(drift * years), 4 / (power**2 * clock)
    x, y = scale * forward**power, scale * strike**power
    above, exercised = ncx2.sf(y, 2 + 2 / power, x), ncx2.cdf(x, 2 / power, y)
    return np.exp(-MARKET.rate * years) * (forward * above - strike * exercised)


CEV = dh.LocalStochasticVol(
    model=dh.GeometricBrownian(sigma=0.25), leverage=lambda spot, time: (100 / spot) ** 0.5
)


def test_a_constant_leverage_rescales_hestons_variance():
    model = dh.LocalStochasticVol(model=HESTON, leverage=lambda spot, time: 1.5)
    scaled = changed(HESTON, v0=2.25 * HESTON.v0, theta=2.25 * HESTON.theta, sigma=1.5 * 0.7)
    years = np.array([[0.0], [0.02], [0.5], [3.0]])
    strikes = 100 * np.exp(0.3 * np.sqrt(years) * np.linspace(-3, 2, 6))
    expected = dh.put_price(scaled, MARKET, strikes, years)
    np.testing.assert_allclose(dh.put_price(model, MARKET, strikes, years), expected, atol=5e-4)


def test_a_power_of_the_spot_gives_cev_prices_at_any_size_with_one_program():
    dh.call_price(CEV, MARKET, 100, 1.0)
    strikes, years = np.linspace(50, 160, 23), np.array([[0.1], [1.0], [4.0]])
    with compilations() as events:
        found = dh.call_price(CEV, MARKET, strikes, years)
    assert not events
    np.testing.assert_allclose(found, cev_call(100, strikes, years), atol=1e-4)


def test_slopes_in_the_spot_and_in_each_repeated_maturity():
    strikes, years = np.array([90.0, 110.0, 100.0]), np.array([1.0, 1.0, 0.5])

    def total(spot, years):
        return dh.call_price(CEV, changed(MARKET, spot=spot), strikes, years).sum()

    by_spot, by_years = jax.grad(total, (0, 1))(100.0, years)
    step = 1e-4
    rise = cev_call(100 + step, strikes, years) - cev_call(100 - step, strikes, years)
    np.testing.assert_allclose(by_spot, rise.sum() / (2 * step), rtol=1e-5)
    rise = cev_call(100, strikes, years + step) - cev_call(100, strikes, years - step)
    np.testing.assert_allclose(by_years, rise / (2 * step), rtol=1e-3)


@pytest.mark.parametrize("mixing", [1, 0.5, 0])
def test_the_delayed_model_reprices_eurusd(surface, mixing):
    model = dh.calibrate_leverage(PAPER, surface, mixing=mixing)
    errors = vols_of(model, surface) - QUOTES.implied_vol
    assert np.sqrt(np.mean(errors**2)) < 3 * BP
    assert np.abs(errors).max() < 10 * BP
    assert model.model.sigma == mixing * PAPER.sigma
    np.testing.assert_allclose(model.errors, errors, atol=1e-9)


def test_the_delayed_model_reprices_spx():
    quotes = dh.read_quotes(market_file("surfaces/spx_2025-10-01.csv"))
    model = dh.DelayedHeston(v0=0.03, kappa=3.2, theta=0.05, sigma=1.44, rho=-0.73, alpha=1, tau=1)
    assert dh.calibrate_leverage(model, dh.fit_surface(quotes)).rmse < 10 * BP


def test_a_level_curve_reprices_eurusd(surface):
    assert dh.calibrate_leverage(STEPPED, surface).rmse < 3 * BP


def test_local_vol_gives_back_its_surface(surface):
    expected = surface.vol(QUOTES.strike, QUOTES.maturity)
    found = vols_of(dh.LocalVol(surface=surface), surface)
    np.testing.assert_allclose(found, expected, atol=0.5 * BP)


def test_a_models_own_surface_needs_no_leverage():
    years = np.unique(QUOTES.maturity)[:, None]
    unit = dh.Market(spot=1.0)
    strikes = np.exp(0.17 * np.sqrt(years) * np.linspace(-2.5, 1.75, 11))
    vols = dh.implied_vol(PAPER, unit, strikes, years)
    maturity, strike, vol = (x.ravel() for x in np.broadcast_arrays(years, strikes, vols))
    own = dh.fit_surface(dh.Quotes(maturity=maturity, strike=strike, implied_vol=vol, forward=1))
    leverage = dh.calibrate_leverage(PAPER, own).leverage
    times = np.geomspace(years[0], years[-1], 60)
    spots = np.exp(0.2 * np.sqrt(times) * np.linspace(-2, 2, 81))
    deviation = own.vol(spots, times) * np.sqrt(times)
    inside = np.abs(deviation / 2 - np.log(spots) / deviation) < norm.ppf(0.9)
    np.testing.assert_allclose(np.asarray(leverage(spots, times))[inside], 1, atol=0.02)


def test_a_calibration_that_misses_says_where_and_by_how_much(surface):
    with pytest.warns(UserWarning, match=r"misses the surface .* bp of vol, at strike") as caught:
        model = dh.calibrate_leverage(changed(PAPER, sigma=6), surface)
    misses = model.errors - surface.errors
    assert f"{misses[np.nanargmax(np.abs(misses))] / BP:+.0f} bp" in str(caught[0].message)
    assert model.warnings == (str(caught[0].message),)
    assert changed(model, model=PAPER).warnings == ()


def test_mixing_reaches_the_sigma_of_a_rolled_model():
    later = dh.roll(HESTON, 0.5, 0.03)
    assert _mixed(later, 0.5) == dh.roll(changed(HESTON, sigma=HESTON.sigma / 2), 0.5, 0.03)


def test_a_hopeless_calibration_still_gives_a_positive_leverage(surface):
    model = changed(PAPER, v0=0.03, kappa=0.5, theta=0.03, sigma=0.36, alpha=0)
    with pytest.warns(UserWarning, match="misses the surface"):
        assert np.min(dh.calibrate_leverage(model, surface, mixing=10).leverage.squares) > 0


def test_a_table_is_constant_in_each_period_and_follows_the_forward():
    x = 0.1 * np.sinh(2 * np.linspace(-1, 1, 65))
    terms = {"times": [0, 1, 1, 2], "forwards": [100, 110, 110, 121], "width": 0.1, "stretch": 2}
    table = dh.Leverage(**terms, squares=np.outer([1, 50, 4], np.exp(-x)))
    spots, times = np.array([90.0, 100, 120]), np.array([[0.5], [1.5]])
    expected = np.array([[1], [2]]) * np.sqrt(100 * 1.1**times / spots)
    np.testing.assert_allclose(table(spots, times), expected, rtol=1e-6)


def test_bad_input_is_refused_by_name(surface):
    with pytest.raises(ValueError, match="mixing must be"):
        dh.calibrate_leverage(PAPER, surface, mixing=-0.1)
    with pytest.raises(TypeError, match="from fit_surface"):
        dh.calibrate_leverage(PAPER, QUOTES)
    with pytest.raises(ValueError, match="has a local vol already"):
        dh.calibrate_leverage(CEV, surface)
    with pytest.raises(TypeError, match=r"must use jax\.numpy"):
        dh.LocalStochasticVol(model=HESTON, leverage=lambda spot, time: np.sqrt(spot))
    cash = dh.Dividends(times=[0.5], amounts=[1])
    with pytest.raises(dh.Unsupported, match="cash dividends"):
        dh.call_price(CEV, changed(MARKET, cash_dividends=cash), 100, 1.0)
