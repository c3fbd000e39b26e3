"""The mean-reverting asset, Schwartz's futures curves, and fits to a curve."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import dhjax as dh
from dhjax.models.commodities.mean_reverting import RevertingPrice
from dhjax.models.linear import Linear
from tests.support import EVERY_MODEL, HESTON, assert_within_errors, changed, slope

KEY, MARKET = jax.random.key(0), dh.Market(spot=100, rate=0.05)
ASSET, SMITH, THREE = (
    EVERY_MODEL[x] for x in ("MeanRevertingAsset", "SchwartzSmith", "SchwartzThreeFactor")
)
YEARS = np.array([0.1, 0.25, 0.5, 1, 2, 3, 5])
solved_calls = jax.jit(RevertingPrice.calls)


@pytest.mark.parametrize(
    ("spot", "strike", "parameters", "rate", "maturity", "call", "put"),
    [
        (2.25, 2.5, (4.920888, 2.57565, 1.5116), 0.05, 0.5, 0.480603139329, 0.43394386606),
        (100, 100, (1, 110, 0.3), 0.05, 1, 10.9044231757, 4.8915064218),
        (100, 120, (0.5, 90, 0.4), 0.03, 2, 6.05290273606, 30.8412806403),
    ],
)
def test_options_meet_a_laplace_inversion(spot, strike, parameters, rate, maturity, call, put):
    model = dh.MeanRevertingAsset(**dict(zip(("kappa", "theta", "sigma"), parameters, strict=True)))
    terms = model, dh.Market(spot=spot, rate=rate), strike, maturity
    assert_allclose(
        (dh.call_price(*terms), dh.put_price(*terms)), (call, put), atol=1e-7 * spot, rtol=0
    )


@pytest.mark.parametrize(
    ("vol", "maturity", "error"), [(0.2, 1.0, 1e-7), (0.1, 1 / 365, 1e-7), (1.0, 5.0, 1e-3)]
)
def test_with_no_level_the_solver_gives_black_scholes(vol, maturity, error):
    strikes = 100 * np.exp(vol * maturity**0.5 * np.linspace(-3, 3, 13))
    calls, _ = solved_calls(RevertingPrice(Linear(1.0, 0.0, -0.05, vol)), 100.0, strikes, maturity)
    black = dh.black_price(
        forward=100 * np.exp(0.05 * maturity), strike=strikes, maturity=maturity, vol=vol
    )
    assert_allclose(calls, black, atol=error, rtol=0)


@pytest.mark.parametrize(
    "changes", [{"price_of_risk": 0.5}, {"kappa": 8, "theta": 30, "sigma": 1.5}]
)
def test_options_and_futures_agree_with_simulation(changes):
    model, years = changed(ASSET, **changes), np.array([[0.1], [2.0]])
    strikes = dh.futures_price(model, MARKET, years) * np.array([[0.8, 1, 1.3]])
    simulated = dh.simulated_call_price(model, MARKET, strikes, years, step=1 / 1000)
    assert_within_errors(simulated, dh.call_price(model, MARKET, strikes, years))
    spots = dh.simulate(model, MARKET, years[:, 0], paths=20_000, key=KEY).spot
    assert_within_errors(spots, dh.futures_price(model, MARKET, years[:, 0]))


def test_implied_vols_edges_and_far_strikes():
    strikes, forward = np.array([1e-3, 90, 130, 1e5]), dh.futures_price(ASSET, MARKET, 1.0)
    vols, calls = (f(ASSET, MARKET, strikes, 1.0) for f in (dh.implied_vol, dh.call_price))
    assert np.isnan(vols).tolist() == [True, False, False, True]
    terms = {"forward": forward, "strike": strikes, "maturity": 1, "discount": np.exp(-0.05)}
    assert_allclose(dh.black_price(**terms, vol=np.nan_to_num(vols)), calls, atol=1e-6)
    certain = dh.call_price(changed(ASSET, sigma=0), MARKET, strikes, 1.0)
    assert_allclose(certain, dh.black_price(**terms, vol=0))
    assert_allclose(dh.put_price(ASSET, MARKET, strikes, 0.0), np.maximum(strikes - 100, 0))


def test_greeks_match_differences():
    strikes = np.array([90.0, 100, 115])

    def price(maturity=1.0, spot=100.0, rate=0.05, **changes):
        return dh.put_price(
            changed(ASSET, **changes), dh.Market(spot=spot, rate=rate), strikes, maturity
        )

    risk = dh.greeks(ASSET, MARKET, strikes, 1.0, call=False)
    expected = [
        (risk.price, price()),
        (risk.delta, slope(lambda x: price(spot=x), 100, 0.5)),
        (risk.gamma, (price(spot=100.5) - 2 * price() + price(spot=99.5)) / 0.25),
        (risk.vega, slope(lambda x: price(sigma=x), 0.3, 0.005)),
        (risk.theta, -slope(price, 1.0, 0.01)),
        (risk.rho, -price()),
        (risk.parameters["kappa"], slope(lambda x: price(kappa=x), 1, 0.01)),
        (risk.parameters["theta"], slope(lambda x: price(theta=x), 110, 0.5)),
    ]
    for ours, theirs in expected:
        assert_allclose(ours, theirs, rtol=2e-4)
    in_spot = jax.grad(lambda x: dh.call_price(ASSET, dh.Market(spot=x, rate=0.05), 100, 1.0))
    assert_allclose(jax.jit(in_spot)(100.0) - risk.delta[1], np.exp(-1.05))


def test_futures_meet_the_reference():
    assert_allclose(
        dh.futures_price(SMITH, dh.Market(spot=np.exp(3.1)), 2), 22.0076139654, atol=1e-9, rtol=0
    )
    assert_allclose(
        dh.futures_price(THREE, dh.Market(spot=50), 2), 50.8900230899, atol=1e-9, rtol=0
    )
    assert_allclose(dh.futures_price(HESTON, MARKET, YEARS), 100 * np.exp(0.05 * YEARS))


def test_a_stability_of_two_is_the_gaussian_model():
    pairs = [
        (changed(SMITH, stability=2), changed(SMITH, stability=None, sigma=0.25 * 2**0.5)),
        (changed(SMITH, stability=2, tempering=3), changed(SMITH, stability=2, skew=0)),
        (changed(THREE, stability=2), changed(THREE, stability=None, yield_sigma=0.2 * 2**0.5)),
    ]
    for stable, gaussian in pairs:
        assert_allclose(
            *(dh.futures_price(x, MARKET, YEARS) for x in (stable, gaussian)), rtol=1e-12
        )


def test_the_gaussian_curve_is_schwartz_and_smiths_equation_9():
    fading = np.exp(-1.5 * YEARS)
    variance = (
        (1 - fading**2) * 0.25**2 / 3 + 0.15**2 * YEARS + 2 * (1 - fading) * 0.3 * 0.25 * 0.15 / 1.5
    )
    logs = 0.1 * fading + 3 + 0.02 * YEARS - (1 - fading) * 0.05 / 1.5 + variance / 2
    model = changed(SMITH, stability=None, rho=0.3)
    assert_allclose(dh.futures_price(model, dh.Market(spot=np.exp(3.1)), YEARS), np.exp(logs))


@pytest.mark.parametrize(
    "model",
    [
        SMITH,
        changed(SMITH, stability=None, rho=-0.8, sigma=0.6),
        THREE,
        changed(THREE, stability=None, rate_sigma=0.1, yield_rho=0.7, yield_rate_rho=-0.4),
    ],
)
def test_futures_agree_with_simulation(model):
    spots = dh.simulate(model, MARKET, [0.5, 2], paths=100_000, key=KEY).spot
    assert_within_errors(spots, dh.futures_price(model, MARKET, np.array([0.5, 2])))


def test_tempered_futures_agree_with_reweighted_stable_paths():
    model = changed(SMITH, tempering=0.5, deviation=0, risk_premium=0, drift=0, level_sigma=0)
    steps = dh.stable_sample(KEY, (200_000, 20), 1.6) * 0.05 ** (1 / 1.6)
    size = -1 / np.cos(0.8 * np.pi)
    weights = np.exp(-0.5 * steps.sum(axis=1) - size * 0.5**1.6)
    centred = steps + 0.05 * size * 1.6 * 0.5**0.6
    spots = np.exp(centred @ (0.25 * np.exp(-1.5 * np.arange(0.025, 1, 0.05))))
    assert_within_errors(100 * spots * weights, dh.futures_price(model, MARKET, 1))


@pytest.mark.parametrize(
    ("model", "start"),
    [
        (ASSET, {"kappa": 10, "theta": 50}),
        (SMITH, {"deviation": -0.3, "kappa": 0.4, "drift": 0}),
        (changed(SMITH, tempering=1), {"deviation": 0, "kappa": 4, "drift": 0.1}),
        (THREE, {"q0": 0, "yield_kappa": 0.8, "yield_theta": 0}),
    ],
)
def test_a_curve_gives_its_model_back(model, start):
    fit = dh.calibrate_futures(
        changed(model, **start), YEARS, dh.futures_price(model, MARKET, YEARS)
    )
    assert fit.converged
    assert fit.rmse < 1e-8
    assert_allclose(
        jax.tree.leaves((fit.model, fit.spot)), jax.tree.leaves((model, 100)), rtol=1e-4
    )


def test_a_noisy_fit_is_scipys_and_has_its_derivatives():
    prices = np.array([101.5, 102, 104.2, 106, 108.9, 109.1, 110.4])

    def fitted(prices, **settings):
        return dh.calibrate_futures(ASSET, YEARS, prices, spot=100, **settings)

    def errors(x):
        return np.log((x[1] + (100 - x[1]) * np.exp(-x[0] * YEARS)) / prices)

    model = fitted(prices).model
    assert_allclose(
        (model.kappa, model.theta),
        optimize.least_squares(errors, [1, 110], gtol=1e-14).x,
        rtol=1e-6,
    )
    bump = np.eye(7)[3]
    ours = jax.jit(jax.grad(lambda x: fitted(x).model.kappa))(prices)[3]
    assert_allclose(
        ours, slope(lambda x: fitted(prices + x * bump).model.kappa, 0, 0.01), rtol=1e-4
    )
    bounded = fitted(prices, bounds={"kappa": (2, None)})
    assert (bounded.model.kappa, bounded.converged) == (2, True)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: changed(SMITH, skew=0), "upward jumps make futures infinite"),
        (lambda: changed(THREE, skew=-1), "make futures infinite"),
        (lambda: changed(SMITH, tempering=0.2), "tempering - sigma, for finite futures"),
        (lambda: changed(SMITH, rho=0.5), "cannot be correlated"),
        (lambda: changed(THREE, stability=None, yield_rho=1, yield_rate_rho=-1), "determinant"),
        (lambda: dh.calibrate_futures(SMITH, [1, 2], [3, 4]), "cannot fit 4 values"),
        (lambda: dh.calibrate_futures(SMITH, YEARS, YEARS, free=["rho"]), "cannot fit rho"),
        (lambda: dh.calibrate_futures(SMITH, YEARS, -YEARS), r"price\[0\] must be"),
    ],
)
def test_bad_input_names_its_cause(make, message):
    with pytest.raises(ValueError, match=message):
        make()
