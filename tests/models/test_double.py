"""Two factors, against published prices, a pricer in NumPy, paths and exact sampling."""

import json

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import dhjax as dh
from dhjax.calibration.leverage.calibrate import _mixed
from dhjax.calibration.settings import Settings
from tests import slow_pricer
from tests.calibration import scipy_peer
from tests.support import (
    DOUBLE,
    HESTON,
    UNIT,
    assert_within_errors,
    changed,
    market_file,
    model_vols,
    with_vols,
)

# Gauthier and Possamai, "Efficient simulation of the double Heston model" (2010).
PUBLISHED = dh.DoubleHeston(
    first=dh.Heston(v0=0.36, kappa=0.9, theta=0.1, sigma=0.1, rho=-0.5),
    second=dh.Heston(v0=0.49, kappa=1.2, theta=0.15, sigma=0.2, rho=-0.5),
)
PLAIN = changed(DOUBLE, second=dh.Heston(v0=0.01, kappa=0.5, theta=0.05, sigma=0.3, rho=0.3))
STRIKES = np.array([0.8, 1.0, 1.25])
QUOTES = dh.example_quotes()


def with_values(model, **values):
    """Change parameters that are named as `first_v0`."""
    named = {name.replace("_", ".", 1): x for name, x in values.items()}
    return model.with_flat_parameters(model.flat_parameters() | named)


def slow_calls(model, strikes, years, second_state=None):
    """Lewis's integral on panels, with the sum of the NumPy pricer's exponents."""
    nodes, weights = np.polynomial.legendre.leggauss(16)
    edges = np.append(np.arange(0, 4, 0.5), np.arange(4, 1500, 8))
    half = np.diff(edges)[:, None] / 2
    v, weights = (edges[:-1, None] + half * (1 + nodes)).ravel(), (half * weights).ravel()
    exponent = 0
    for x, state in ((model.first, None), (model.second, second_state)):
        b = x.kappa - x.rho * x.sigma * (0.5 + 1j * v)
        exponent += slow_pricer.exponent(vars(x), b, v**2 + 0.25, years, variance=state)
    waves = np.exp(exponent - 1j * np.outer(np.log(strikes), v)).real
    return 1 - np.sqrt(strikes) / np.pi * (waves @ (weights / (v**2 + 0.25)))


def test_published_prices():
    # They hold at a spot of 61.91, and not at the 61.9 that is usually quoted.
    market, strikes = dh.Market(spot=61.91, rate=0.03), 61.91 * np.array([[0.7, 1, 1.3]])
    found = dh.call_price(PUBLISHED, market, strikes, np.array([[1.0], [10.0]]))
    assert_allclose(found, [[27.6092, 19.4569, 13.9299], [45.2866, 41.4006, 38.278]], 0, 5e-5)


@pytest.mark.parametrize(
    "values",
    [
        {},
        {"first_v0": 0.0, "first_theta": 0.0},
        {"first_v0": 1e-8, "first_theta": 0.0, "first_sigma": 0.0},
        {"first_sigma": 5.0, "second_sigma": 0.0},
    ],
)
def test_prices_with_a_factor_that_is_absent_still_or_wild(values):
    model = with_values(PLAIN, **values)
    found = dh.call_price(model, UNIT, STRIKES, 2.0)
    assert_allclose(found, slow_calls(model, STRIKES, 2.0), 0, 1e-9)


def test_greeks_with_a_delayed_factor():
    def slope(name):
        x = DOUBLE.flat_parameters()[name]
        up, down = (with_values(DOUBLE, **{name: x + h}) for h in (1e-6, -1e-6))
        return (slow_calls(up, STRIKES, 1.0) - slow_calls(down, STRIKES, 1.0)) / 2e-6

    found = dh.greeks(DOUBLE, UNIT, STRIKES, 1.0)
    assert_allclose(found.price, slow_calls(DOUBLE, STRIKES, 1.0), 0, 1e-9)
    assert found.parameters.keys() == DOUBLE.flat_parameters().keys() | DOUBLE.derived().keys()
    for name in ("first.v0", "second.sigma"):
        assert_allclose(found.parameters[name], slope(name), 0, 1e-6)
    assert_allclose(found.parameters["second.theta_tau"], slope("second.theta"), 0, 1e-6)

    # With the inflow held, a delayed factor's v0 moves only the state, which fades at kappa.
    up, down = (slow_calls(DOUBLE, STRIKES, 1.0, 0.01 + h) for h in (1e-6, -1e-6))
    first, second = slope("first.v0"), (up - down) / 2e-6
    assert_allclose(found.variance_delta, (2 * first + second) / 3, 0, 1e-6)
    assert_allclose(found.vega, 2 * 0.03**0.5 * found.variance_delta)
    predicted = (first * 0.02 * 0.9 * -0.8 + second * 0.01 * 0.3 * 0.3) / 0.03
    assert_allclose(found.minimum_variance_delta - found.delta, predicted, 0, 1e-6)


def test_a_state_is_shared_as_the_means_are():
    kappa, theta, v0 = np.array([[6, 0.5], [0.01, 0.05], [0.02, 0.01]])
    means = theta + (v0 - theta) * np.exp(-kappa * 0.5)
    state = 0.09 * means / means.sum()
    expected = np.sum(theta + (state - theta) * -np.expm1(-kappa) / kappa)
    assert_allclose(dh.variance_strike(dh.roll(PLAIN, 0.5, 0.09), 1.0), expected, 1e-12)


def test_products_agree_with_paths():
    times = np.arange(1, 5) / 4
    paths = dh.simulate(PLAIN, UNIT, times, paths=100_000, key=jax.random.key(1), steps=12)
    spot, variance, integrated = map(np.asarray, paths)
    end, realised = spot[:, -1:], integrated[:, -1]
    assert_within_errors(np.maximum(end - STRIKES, 0), slow_calls(PLAIN, STRIKES, 1.0))
    assert_within_errors(variance[:, -1], 0.01 + 0.01 * np.exp(-6) + 0.05 - 0.04 * np.exp(-0.5))
    assert_within_errors(np.sqrt(realised), dh.volatility_strike(PLAIN, 1))
    squares = np.sum(np.diff(np.log(spot), prepend=0) ** 2, axis=1)
    assert_within_errors(squares, dh.variance_strike(PLAIN, 1, fixings=4))
    later = np.maximum(end / spot[:, 1:2] - STRIKES, 0)
    assert_within_errors(later, dh.forward_start_call(PLAIN, UNIT, STRIKES, 0.5, 1))
    asian = dh.Asian(strike=1, times=times, geometric=True)
    average = np.maximum(np.exp(np.log(spot).mean(axis=1)) - 1, 0)
    assert_within_errors(average, dh.present_value(PLAIN, UNIT, asian, method="exact").value)


def test_the_index_takes_each_factors_law():
    rng, window, squared = np.random.default_rng(0), 30 / 365, 0.0
    for x in (PLAIN.first, PLAIN.second):
        scale = x.sigma**2 * -np.expm1(-x.kappa) / (4 * x.kappa)
        shape = 4 * x.kappa * x.theta / x.sigma**2, x.v0 * np.exp(-x.kappa) / scale
        variance = scale * rng.noncentral_chisquare(*shape, 2_000_000)
        squared += x.theta + (variance - x.theta) * -np.expm1(-x.kappa * window) / x.kappa / window
    assert_within_errors(np.sqrt(squared), dh.vix_future(PLAIN, 1.0))


def test_what_needs_one_variance_is_refused():
    with pytest.raises(dh.Unsupported, match="it has two variances"):
        dh.present_value(PLAIN, UNIT, dh.American(strike=1, maturity=1), method="pde")
    with pytest.raises(dh.Unsupported, match="give a world with one factor"):
        dh.hedge_backtest(HESTON, 1.0, world=PLAIN, paths=8, key=jax.random.key(0))
    with pytest.raises(TypeError, match=r"second must be a dh\.Heston or dh\.DelayedHeston"):
        dh.DoubleHeston(first=HESTON, second=PLAIN)
    with pytest.raises(ValueError, match=r"no parameter 'kappa'; it has first\.v0"):
        dh.calibrate(dh.DoubleHeston, QUOTES, fixed={"kappa": 1})


def test_mixing_scales_both_factors():
    assert _mixed(DOUBLE, 0.5) == with_values(DOUBLE, first_sigma=0.45, second_sigma=0.15)


def test_naming_a_delay_makes_that_factor_delayed():
    settings = Settings.of(dh.DoubleHeston, QUOTES.maturity, bounds={"second.alpha": (0, 9)})
    assert jax.tree.structure(settings.start) == jax.tree.structure(DOUBLE)
    assert settings.held == ("second.tau", "second.excess_drift")


def test_a_fit_finds_the_model_that_made_its_quotes():
    quotes = with_vols(QUOTES, model_vols(PLAIN, QUOTES))
    fit = dh.calibrate(dh.DoubleHeston, quotes, fixed={"first.kappa": 0.5})
    swapped = dh.DoubleHeston(first=PLAIN.second, second=PLAIN.first)
    assert fit.parameters == pytest.approx(swapped.flat_parameters(), rel=1e-4)
    assert fit.held == ("first.kappa",)


@pytest.mark.filterwarnings("ignore:.*dax.*butterfly arbitrage")
@pytest.mark.parametrize("name", ["bundled", "dax_2002-07-05"])
def test_default_fits_are_as_good_as_scipys(name, monkeypatch):
    quotes = QUOTES if name == "bundled" else dh.read_quotes(market_file(f"surfaces/{name}.csv"))
    bounds = {f"{x}.{k}": y for x in ("first", "second") for k, y in scipy_peer.BOUNDS.items()}
    monkeypatch.setattr(scipy_peer, "BOUNDS", bounds)
    start = with_values(PLAIN, second_rho=-0.5).flat_parameters()
    least = scipy_peer.best_fit(lambda **x: PLAIN.with_flat_parameters(x), start, quotes)[0]
    fit = dh.calibrate(dh.DoubleHeston, quotes)
    assert fit.converged
    assert fit.rmse <= least + 0.01e-4
    assert name != "bundled" or fit.rmse <= 35e-4


def test_the_command_fits_saves_and_builds(command):
    status, output, _ = command("calibrate FILE --model double-heston --out fit.json")
    assert status == 0
    assert "second.kappa" in output
    assert dh.load("fit.json").rmse <= 35e-4

    price = "price --spot 1 --strike 1 --maturity 2 --json"
    given = ",".join(f"{name}={x}" for name, x in PLAIN.flat_parameters().items())
    for source in ("--model double-heston", "--fit fit.json"):
        found = json.loads(command(f"{price} {source} -p {given}")[1])
        assert_allclose(found["call"], slow_calls(PLAIN, np.ones(1), 2.0), 0, 1e-9)
    status, _, error = command(f"{price} --model double-heston -p first.v0=0.04")
    assert status
    assert "first factor" in error
