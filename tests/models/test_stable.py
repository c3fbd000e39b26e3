"""Stable noise, and the models that it drives."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.integrate import solve_ivp

import dhjax as dh
from tests.support import EVERY_MODEL, UNIT, assert_within_errors, changed, slope, slopes

KEY, MARKET = jax.random.key(0), dh.Market(spot=100, rate=0.03)
STABLE, SABR, GEOMETRIC, REVERTING = (
    EVERY_MODEL[f"Stable{x}"] for x in ("Heston", "Sabr", "Geometric", "Garch")
)
STRIKES, YEARS = np.array([[80.0, 100, 120]]), np.array([[0.1], [1.0]])


@pytest.mark.parametrize(("stability", "skew"), [(1.1, 1), (1.5, -1), (1.5, 0), (1.8, 0.4), (2, 1)])
def test_the_sampler_has_scipys_distribution(stability, skew):
    sample = np.asarray(dh.stable_sample(KEY, 200_000, stability, skew))
    shares = np.array([0.001, 0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99, 0.999])
    found = stats.levy_stable.cdf(np.quantile(sample, shares), stability, skew)
    assert_within_errors(dh.Estimate(found, np.sqrt(shares * (1 - shares) / len(sample))), shares)
    theirs = stats.levy_stable.rvs(stability, skew, size=100_000, random_state=0)
    assert stats.ks_2samp(sample, theirs).pvalue > 0.01


def test_a_geometric_prices_moments_and_changes_of_sign():
    assert_allclose(GEOMETRIC.moment(0.5, 1), 0.936549496515, atol=1e-12)
    spots = dh.simulate(GEOMETRIC, MARKET, 1, paths=50_000, key=KEY).spot
    assert_within_errors(np.sqrt(spots / MARKET.forward(1)), GEOMETRIC.moment(0.5, 1))
    signed = changed(GEOMETRIC, skew=0)
    assert_allclose(signed.sign_change_probability(1), 0.0322451258117, atol=1e-12)
    spots = dh.simulate(signed, UNIT, np.linspace(0.01, 1, 100), paths=50_000, key=KEY).spot
    assert_within_errors(1.0 * np.any(np.asarray(spots) < 0, axis=1), 0.0322451258117)
    assert_allclose(changed(GEOMETRIC, stability=2).moment(3, 1), np.exp(6 * 0.09))


def test_a_stability_of_two_gives_the_classical_prices():
    vol, options = 0.3 * 2**0.5, (MARKET, STRIKES, YEARS)
    black = dh.black_price(
        forward=MARKET.forward(YEARS),
        strike=STRIKES,
        maturity=YEARS,
        vol=vol,
        discount=MARKET.discount(YEARS),
    )
    assert_allclose(dh.call_price(dh.GeometricBrownian(sigma=vol), *options), black, atol=1e-7)
    reverting = dh.call_price(dh.MeanRevertingAsset(kappa=1, theta=110, sigma=vol), *options)
    for model, expected in [
        (dh.GeometricBrownian(sigma=vol), black),
        (changed(GEOMETRIC, stability=2), black),
        (changed(SABR, vol=vol, sigma=0), black),
        (changed(REVERTING, stability=2), reverting),
    ]:
        assert_within_errors(dh.simulated_call_price(model, *options), expected)


def test_stable_heston_at_two_is_heston():
    model, heston = (
        changed(STABLE, stability=2),
        dh.Heston(v0=0.06, kappa=2, theta=0.04, sigma=0.3 * 2**0.5, rho=0),
    )
    state = dh.SwapState(time=0.05, variance=0.1, accrued=0.002)
    for product, *terms in [
        (dh.volatility_strike, YEARS),
        (dh.hedge_ratio, YEARS, state),
        (dh.call_price, MARKET, STRIKES, YEARS),
    ]:
        assert_allclose(product(model, *terms), product(heston, *terms), atol=1e-8)
    published = dh.simulated_volatility_strike(changed(model, affine=False), YEARS)
    assert_within_errors(published, dh.volatility_strike(heston, YEARS))


@pytest.mark.parametrize("stability", [2, 1.9, 1.7])
def test_a_variance_that_often_touches_zero_is_simulated_with_little_bias(stability):
    model = changed(STABLE, v0=0.04, sigma=1, stability=stability)
    simulated = dh.simulated_volatility_strike(model, 1.0, paths=100_000).value
    assert_allclose(simulated, dh.volatility_strike(model, 1.0), rtol=0.015)


def test_the_picture_of_swaps_leaves_out_what_a_model_lacks():
    strikes, _, hedges = dh.plot_swaps(STABLE, YEARS).axes
    assert (len(strikes.lines), len(hedges.lines)) == (2, 1)
    assert_allclose(strikes.lines[1].get_ydata()[-1], 21.1800246)
    strikes, _, hedges = dh.plot_swaps(changed(STABLE, affine=False), YEARS).axes
    assert ("simulated" in strikes.lines[1].get_label(), len(hedges.lines)) == (True, 0)


def test_stable_hestons_swaps_meet_the_reference():
    for affine in (True, False):
        assert_allclose(
            dh.variance_strike(changed(STABLE, affine=affine), 1), 0.0486466471676, atol=1e-12
        )
    assert_allclose(dh.volatility_strike(STABLE, 1), 0.211800246071, atol=1e-7, rtol=0)


@pytest.mark.parametrize(("stability", "sigma"), [(1.05, 0.1), (1.4, 2.0), (1.9, 0.0)])
def test_the_transform_solves_its_riccati_equation(stability, sigma):
    noise, z = -(sigma**stability) / np.cos(np.pi * stability / 2), np.logspace(-6, 8, 8)

    def solved(z):
        def slope(_, y):
            return 1 - 2 * y[0] - noise * z ** (stability - 1) * abs(y[0]) ** stability, y[0]

        return (
            -z
            * solve_ivp(slope, (0, 1), (0, 0), "LSODA", rtol=1e-12, atol=1e-18).y[:, -1]
            @ (0.06, 0.08)
        )

    dynamics = changed(STABLE, stability=stability, sigma=sigma).dynamics()
    assert_allclose(
        jax.jit(type(dynamics).log_laplace)(dynamics, z, 1.0), [*map(solved, z)], rtol=1e-9
    )


def test_stable_hestons_transform_agrees_with_simulation_and_has_gradients():
    assert_within_errors(
        dh.simulated_volatility_strike(STABLE, YEARS), dh.volatility_strike(STABLE, YEARS)
    )
    options = STABLE, MARKET, STRIKES, YEARS
    assert_within_errors(dh.simulated_put_price(*options), dh.put_price(*options))
    ours = jax.jit(jax.grad(dh.volatility_strike))(STABLE, 1.0)
    numeric = {name: x for name, x in vars(STABLE).items() if name != "affine"}
    for name, x in slopes(lambda model: dh.volatility_strike(model, 1.0), STABLE, numeric).items():
        assert_allclose(getattr(ours, name), x, rtol=1e-6)


def test_stable_hestons_greeks_are_the_slopes_of_its_prices():
    def price(model=STABLE, years=YEARS, **moved):
        market = changed(MARKET, **moved)
        return np.asarray(dh.call_price(model, market, STRIKES, years, tolerance=1e-12))

    found = dh.greeks(STABLE, MARKET, STRIKES, YEARS, tolerance=1e-12)
    delta = slope(lambda x: price(spot=x), 100.0, 0.02)
    expected = {
        "price": price(),
        "delta": delta,
        "gamma": (price(spot=100.01) - 2 * price() + price(spot=99.99)) / 0.01**2,
        "vega": slope(lambda x: price(changed(STABLE, v0=x * x)), STABLE.v0**0.5),
        "variance_delta": slope(lambda x: price(changed(STABLE, v0=x)), STABLE.v0),
        "theta": -slope(lambda x: price(years=YEARS + x), 0.0),
        "rho": slope(lambda x: price(rate=x), 0.03),
        "dividend_rho": slope(lambda x: price(dividend=x), 0.0),
        "minimum_variance_delta": delta,  # the price's noise is independent
    }
    for name, values in expected.items():
        assert_allclose(getattr(found, name), values, rtol=1e-5, atol=1e-6, err_msg=name)
    fields = {name: x for name, x in vars(STABLE).items() if name != "affine"}
    assert found.parameters.keys() == fields.keys()
    for name, values in slopes(price, STABLE, fields).items():
        assert_allclose(found.parameters[name], values, rtol=1e-5, atol=1e-6, err_msg=name)


@pytest.mark.parametrize(
    "model", [changed(STABLE, affine=False, stability=1.9), changed(REVERTING, stability=1.9)]
)
def test_heavy_tailed_means_agree_with_simulation(model):
    paths = dh.simulate(model, MARKET, 1, paths=200_000, key=KEY)
    # The variance is infinite, so there is no standard error to go by.
    assert_allclose(paths.spot.mean(), dh.futures_price(model, MARKET, 1), rtol=0.01)
    if isinstance(model, dh.StableHeston):
        assert_allclose(paths.integrated_variance.mean(), dh.variance_strike(model, 1), rtol=0.01)


def test_the_sabr_put_meets_the_reference():
    value, error = dh.simulated_put_price(
        SABR, dh.Market(spot=100), 100, 1, paths=1_000_000, step=0.02
    )
    assert abs(value - 8.08) < 0.04
    assert error < 0.01


def test_sabr_absorbs_at_zero_as_the_method_of_images_says():
    model = changed(SABR, vol=0.8, sigma=0, exponent=0)

    def outcomes(path):
        return jnp.append(path.spot == 0, path.spot < 1).astype(float)

    found = dh.monte_carlo(model, UNIT, outcomes, 1, paths=20_000, key=KEY, step=1e-3)
    assert_within_errors(found, (2 * stats.norm.cdf(-1.25), 0.5 + stats.norm.cdf(-2.5)))


def test_what_does_not_exist_is_refused_with_the_reason():
    with pytest.raises(TypeError, match="variance of realised variance is infinite"):
        dh.volatility_strike(STABLE, 1, method="brockhaus_long")
    with pytest.raises(TypeError, match=r"not affine.*simulated_volatility_strike"):
        dh.volatility_strike(changed(STABLE, affine=False), 1)
    with pytest.raises(TypeError, match="mean variance is infinite"):
        dh.variance_strike(SABR, 1)
    with pytest.raises(ValueError, match=r"order 1\.5 is infinite"):
        GEOMETRIC.moment(1.5, 1)
    with pytest.raises(TypeError, match="changes sign"):
        dh.simulated_put_price(changed(GEOMETRIC, skew=0), UNIT, 1, 1)
    with pytest.raises(ValueError, match=r"stability must be in \(1, 2\]"):
        changed(STABLE, stability=1)
