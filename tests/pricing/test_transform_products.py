"""Products on variance and on later returns: references, other methods, and simulation."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import dhjax as dh
from tests import slow_pricer
from tests.support import (
    ANDERSEN,
    HESTON,
    PAPER,
    POSITIVE_RHO,
    RISING,
    UNIT,
    assert_products_agree_with_simulation,
    assert_within_errors,
    changed,
    slopes,
)

MARKET = dh.Market(spot=100, rate=0.05, dividend=0.01)
SHARES, MONEYNESS = np.array([0.5, 1.0, 2.0]), np.array([0.85, 1.0, 1.1])
BROADIE_JAIN = dh.Heston(v0=0.010201, kappa=6.21, theta=0.019, sigma=0.31, rho=-0.7)


def test_values_by_direct_quadrature():
    found = [
        dh.variance_put(PAPER, 0.03 * SHARES, 1)[1],
        dh.vix_future(PAPER, 1),
        dh.forward_start_call(PAPER, UNIT, MONEYNESS, 0.5, 1)[1],
        dh.variance_strike(PAPER, 1, fixings=12, market=dh.Market(spot=1, rate=0.02)),
    ]
    expected = [
        0.008815935859938794,
        0.14608312345546354,
        0.042208813596187666,
        0.03280199066418568,
    ]
    assert_allclose(found, expected, rtol=0, atol=1e-10)


@pytest.mark.parametrize(
    ("model", "rate", "strikes"),
    [
        (
            BROADIE_JAIN,
            0.0319,
            [18277216.555, 18022387.908, 17766619.331, 17632019.481, 17595691.29],
        ),
        (ANDERSEN, 0, [49958507.257, 45238977.793, 41807903.108, 40422871.439, 40087540.822]),
    ],
)
def test_discrete_strikes_by_bernard_and_cuis_formula(model, rate, strikes):
    market = dh.Market(spot=1, rate=rate)
    found = dh.variance_strike(model, 1, fixings=[2, 4, 12, 52, 252], market=market)
    assert_allclose(found, np.array(strikes) * 1e-9, rtol=0, atol=1e-12)


@pytest.mark.parametrize("model", [PAPER, RISING, POSITIVE_RHO])
def test_each_product_agrees_with_simulation_outside_fellers_condition(model):
    assert model.dynamics().feller_ratio() < 0.5
    assert_products_agree_with_simulation(model)


def test_variance_options_replicate_the_volatility_swap():
    rng = np.random.default_rng(0)
    edges = np.r_[0, 0.01, 0.03, 0.1, 0.3, 0.6, np.arange(1, 6, 0.5), 6, 8, 10, 14, 20, 30]
    y, weights = (x.ravel() for x in slow_pricer._panels(edges, 10))
    for _ in range(8):
        box = slow_pricer.BOX | {"sigma": (0.3, 6), "maturity": (0.1, 30)}
        values, maturity = slow_pricer.draw_case(rng, box)
        model, mean = (
            dh.DelayedHeston(**values),
            slow_pricer.total_variance(values, maturity) / maturity,
        )
        low, high = mean * np.exp(-y), mean * np.exp(np.minimum(y, 14))
        puts, calls = dh.variance_put(model, low, maturity), dh.variance_call(model, high, maturity)
        convexity = weights @ (puts / low**0.5 + np.where(y < 14, calls, 0) / high**0.5) / 4
        expected = slow_pricer.volatility_leg(values, maturity, 0, values["v0"], 0, 0)
        assert mean**0.5 - float(convexity) == pytest.approx(expected, abs=1e-6 * mean**0.5)


def test_the_vix_future_against_the_noncentral_chi_square():
    kappa, theta, sigma, window = HESTON.kappa, HESTON.theta, HESTON.sigma, 0.25
    scale, slope = (
        sigma**2 * -np.expm1(-kappa) / (4 * kappa),
        -np.expm1(-kappa * window) / (kappa * window),
    )
    law = stats.ncx2(4 * kappa * theta / sigma**2, HESTON.v0 * np.exp(-kappa) / scale, scale=scale)
    floor = (theta * (1 - slope)) ** 0.5
    above = integrate.quad(lambda x: law.sf((x * x - floor**2) / slope), floor, 3, epsabs=1e-12)[0]
    assert dh.vix_future(HESTON, 1, window) == pytest.approx(floor + above, abs=1e-10)


def test_limits():
    still = changed(PAPER, sigma=0)
    mean = slow_pricer.total_variance(vars(still), 1.0)
    assert_allclose(dh.variance_call(still, mean * SHARES, 1), [mean / 2, 0, 0], atol=1e-11)
    assert_allclose(dh.variance_put(PAPER, PAPER.v0 * SHARES, 0), [0, 0, PAPER.v0])
    assert_allclose(dh.variance_call(PAPER, 0 * SHARES, 1), mean)
    today = dh.forward_start_call(PAPER, UNIT, MONEYNESS, 0, 1)
    assert_allclose(today, slow_pricer.call_prices(vars(PAPER), MONEYNESS, 1.0), atol=1e-9)
    assert_allclose(dh.forward_start_call(PAPER, UNIT, MONEYNESS, 1, 1), [0.15, 0, 0])


def test_the_forward_smile_reprices_a_table_of_periods():
    starts, ends = np.array([[0.5], [2.0]]), np.array([[1.0], [2.25]])
    vols = dh.forward_implied_vol(HESTON, MARKET, MONEYNESS, starts, ends)
    terms = {"forward": np.exp(0.04 * (ends - starts)), "discount": np.exp(-0.05 * ends)}
    prices = dh.black_price(strike=MONEYNESS, maturity=ends - starts, vol=vols, **terms)
    for row, start, end in zip(prices, starts[:, 0], ends[:, 0], strict=True):
        assert_allclose(
            row, dh.forward_start_call(HESTON, MARKET, MONEYNESS, start, end), atol=1e-9
        )


@pytest.mark.parametrize(
    ("product", "model"),
    [
        (lambda model: dh.variance_call(model, 0.04 * SHARES, 1).sum(), HESTON),
        (lambda model: dh.vix_future(model, 1), PAPER),
        (lambda model: dh.forward_start_call(model, MARKET, MONEYNESS, 0.5, 1).sum(), HESTON),
        (lambda model: dh.variance_strike(model, 1, fixings=12, market=MARKET), PAPER),
    ],
)
def test_gradients(product, model):
    found = jax.jit(jax.grad(product))(model)
    for name, expected in slopes(product, model).items():
        assert getattr(found, name) == pytest.approx(expected, rel=1e-5, abs=1e-7)


def test_a_rolled_model_prices_as_simulation_does_from_that_state():
    paths = dh.simulate(
        RISING, UNIT, [1, 2], paths=400_000, key=jax.random.key(2), antithetic=False
    )
    spot, variance, integrated = map(np.asarray, paths)
    near = np.abs(variance[:, 0] - 0.1) < 0.01
    rolled = dh.roll(dh.roll(RISING, 0.25), 0.75, variance[near, 0].mean())
    payoffs = np.maximum(spot[near, 1:] / spot[near, :1] - MONEYNESS, 0)
    assert_within_errors(payoffs[: near.sum() // 2 * 2], dh.call_price(rolled, UNIT, MONEYNESS, 1))
    realised = np.diff(integrated[near])[: near.sum() // 2 * 2, 0]
    assert_within_errors(realised**0.5, dh.volatility_strike(rolled, 1))
    # Setting v0 to the state is not the same, since it also moves the inflow.
    naive = dh.variance_strike(changed(RISING, v0=rolled.variance), 1)
    assert naive - realised.mean() > 10 * realised.std() / np.sqrt(len(realised))


def test_quotes_replicate_the_models_variance_strike():
    rows = [(0.25, np.linspace(0.5, 1.4, 60)), (2.0, np.geomspace(0.1, 3, 60))]
    maturity, strike = np.repeat([0.25, 2.0], 60), np.concatenate([x for _, x in rows])
    price = np.concatenate([slow_pricer.call_prices(vars(HESTON), x, years) for years, x in rows])
    vol = dh.black_vol(price=price, forward=1, strike=strike, maturity=maturity)
    quotes = dh.Quotes(maturity=maturity, strike=strike, implied_vol=vol, forward=1)
    found, expected = dh.replicated_variance(quotes), dh.variance_strike(HESTON, [0.25, 2.0])
    assert_allclose(found.variance, expected, rtol=2e-4)
    assert_allclose(found.at([0.1, 0.25, 3]), [np.nan, expected[0], np.nan], rtol=2e-4)

    narrow = dh.replicated_variance(changed(quotes, weight=1.0 * (np.abs(np.log(strike)) < 0.3)))
    assert_allclose(np.sqrt(narrow.variance), np.sqrt(expected), atol=0.005)
    assert narrow.extrapolated[1] > 0.3 > 0.02 > found.extrapolated.max()
    one_sided = dh.replicated_variance(changed(quotes, weight=1.0 * (strike < 1)))
    assert np.isnan(one_sided.variance).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: dh.variance_put(PAPER, -1, 1), "strike must be in"),
        (lambda: dh.vix_future(PAPER, 1, 0), "window must be in"),
        (lambda: dh.forward_start_call(PAPER, UNIT, 1, 2, 1), r"start must be in \[0, 1\]"),
        (lambda: dh.variance_strike(PAPER, 1, fixings=2.5), "fixings must be one whole number"),
        (lambda: dh.roll(PAPER, 1, -0.1), "variance must be in"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()
