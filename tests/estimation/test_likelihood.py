"""The likelihood of a history, against other filters, SciPy's densities and differences."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dhjax as dh
from dhjax.estimation.dynamics import RealWorld
from dhjax.estimation.history import checked_history
from dhjax.estimation.likelihood.filter import run_filter
from tests.filter_peers import particle_filter, quadrature_filter
from tests.support import changed, compilations

MODEL = dh.DelayedHeston(v0=0.03, kappa=4.5, theta=0.05, sigma=0.75, rho=-0.85, alpha=7, tau=0.0135)
HESTON = dh.Heston(v0=0.04, kappa=5, theta=0.04, sigma=0.5, rho=-0.7)
PRICES, VARIANCE = dh.simulate_history(MODEL, 300, seed=3, drift=0.05)
RETURNS = np.diff(np.log(PRICES))


def of_returns(model, returns, **keywords):
    return dh.log_likelihood(model, np.exp(np.cumsum([0, *returns])), drift=0.05, **keywords)


@pytest.mark.parametrize(
    ("changes", "scale", "highest_vol"),
    [
        ({}, 1, 0.7),
        ({"v0": 1e-4, "sigma": 0.9, "alpha": 0.0, "rho": -0.5}, 0.3, 0.5),  # Feller's ratio is 0.56
        ({"sigma": 0.3, "rho": 0.4, "alpha": 60.0}, 1, 0.35),
    ],
)
def test_the_filter_matches_dense_quadrature(changes, scale, highest_vol):
    model, returns = changed(MODEL, **changes), scale * RETURNS[:8]
    expected, _ = quadrature_filter(model, 0.05, returns, highest_vol, 150)
    assert of_returns(model, returns) == pytest.approx(expected.sum(), abs=0.02)
    assert of_returns(model, returns, refine=3) == pytest.approx(expected.sum(), abs=0.002)


def test_time_passes_over_a_return_that_is_left_out():
    history = checked_history(PRICES[:9], fewest=1)
    history = history._replace(counted=np.arange(8) % 3 > 0)
    returns = np.where(history.counted, history.returns, np.nan)
    densities, means = quadrature_filter(MODEL, 0.05, returns, 0.7, 150)
    found = run_filter(RealWorld.from_model(MODEL, 0.05), history, v0=MODEL.v0)
    np.testing.assert_allclose(found.log_densities, densities, atol=1e-3)
    np.testing.assert_allclose(found.variance, means, rtol=1e-3)


def test_the_filter_matches_particles():
    model = changed(MODEL, tau=0.25)
    expected, _ = particle_filter(model, 0.05, RETURNS, 10_000)
    assert of_returns(model, RETURNS) == pytest.approx(expected.sum(), abs=0.4)


def test_a_still_variance_gives_normal_returns():
    model = changed(HESTON, sigma=1e-3, rho=0.0)
    expected = stats.norm.logpdf(RETURNS[:50], (0.05 - 0.02) / 252, 0.2 / 252**0.5).sum()
    assert of_returns(model, RETURNS[:50]) == pytest.approx(expected, abs=0.01)


def test_a_strong_memory_far_above_theta_gives_nearly_normal_returns():
    model = changed(MODEL, v0=0.04, kappa=300, theta=1e-12, sigma=0.5, rho=0.0, alpha=3e6, tau=0.1)
    expected = stats.norm.logpdf(RETURNS[:40], (0.05 - 0.02) / 252, 0.2 / 252**0.5).sum()
    assert of_returns(model, RETURNS[:40]) == pytest.approx(expected, abs=0.1)


def test_a_wild_return_widens_the_grid():
    model, returns = changed(MODEL, sigma=1.5, rho=0.0), np.array([0.01, -0.01, 0.005, -0.45, 0.02])
    expected, _ = quadrature_filter(model, 0.05, returns, 2.5, 200)
    assert of_returns(model, returns) == pytest.approx(expected.sum(), abs=0.02)


def test_no_memory_is_heston():
    expected = float(dh.log_likelihood(HESTON, PRICES))
    for memory in ({"alpha": 0, "tau": 0.5}, {"alpha": 9, "tau": 0}):
        found = dh.log_likelihood(dh.DelayedHeston(**vars(HESTON), **memory), PRICES)
        assert found == pytest.approx(expected, abs=1e-6)
    drawn = [
        dh.simulate_history(model, 20, seed=0).prices
        for model in (HESTON, dh.DelayedHeston(**vars(HESTON), alpha=9, tau=0))
    ]
    np.testing.assert_allclose(*drawn)


def test_the_default_drift_is_the_samples():
    drift = 252 * (RETURNS.mean() + RETURNS.var() / 2)
    expected = float(dh.log_likelihood(MODEL, PRICES, drift=drift))
    assert dh.log_likelihood(MODEL, PRICES) == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("variance", [None, VARIANCE], ids=["prices", "variance"])
def test_slopes_match_differences_and_bad_values_stay_apart(variance):
    model = changed(MODEL, excess_drift=0.1)
    leaves, tree = jax.tree.flatten((model, 0.05))
    point = np.array(leaves, float)

    def total(point):
        model, drift = tree.unflatten(list(point))
        return dh.log_likelihood(model, PRICES, variance=variance, drift=drift)

    both = jax.jit(jax.vmap(jax.value_and_grad(total)))
    values, slopes = map(np.asarray, both(np.stack([point, -point])))
    assert values[0] == pytest.approx(float(total(point)), abs=1e-7)
    assert np.isnan(values[1])
    assert not slopes[1].any()
    moves = np.diag(1e-4 * np.abs(point))
    expected = [float(total(point + x)) - float(total(point - x)) for x in moves] / (
        2 * moves.sum(0)
    )
    np.testing.assert_allclose(slopes[0], expected, rtol=1e-3, atol=1e-3)


def test_second_derivatives_match_differences():
    def total(sigma, refine=1):
        return dh.log_likelihood(changed(HESTON, sigma=sigma), PRICES, refine=refine)

    expected = np.diff([total(sigma, refine=2) for sigma in (0.49, 0.5, 0.51)], 2)[0] / 0.01**2
    assert jax.jit(jax.hessian(total))(0.5) == pytest.approx(expected, rel=5e-3)


def test_traced_prices_are_read_as_plain_ones_are():
    stale, negative = PRICES.copy(), PRICES * np.where(np.arange(301) == 7, -1, 1)
    stale[50:56] = stale[50]
    with pytest.warns(UserWarning, match="stale"):
        expected = dh.log_likelihood(MODEL, stale)
    found = jax.jit(jax.vmap(lambda x: dh.log_likelihood(MODEL, x)))(np.stack([stale, negative]))
    np.testing.assert_allclose(found, [expected, np.nan], atol=1e-6)
    with pytest.raises(ValueError, match="no slope in the prices"):
        jax.make_jaxpr(jax.grad(lambda x: dh.log_likelihood(MODEL, x)))(PRICES)


def test_dates_are_read_beside_a_traced_variance():
    dates = pd.bdate_range("2001-01-01", periods=331)
    prices = pd.Series(PRICES, dates.delete(range(100, 130)))

    def total(variance, prices=prices):
        return dh.log_likelihood(HESTON, prices, variance=variance)

    with pytest.warns(UserWarning, match="over gaps"):
        found = jax.jit(jax.vmap(total))(np.stack([VARIANCE, -VARIANCE]))
    with pytest.warns(UserWarning, match="over gaps"):
        np.testing.assert_allclose(found, [total(VARIANCE), np.nan], atol=1e-6)
    with pytest.raises(ValueError, match="must rise"):
        jax.make_jaxpr(lambda x: total(x, prices[::-1]))(VARIANCE)


@pytest.mark.filterwarnings("error")
def test_a_samplers_wild_proposal_is_nan_and_does_not_raise():
    total = jax.jit(lambda model: dh.log_likelihood(model, PRICES))
    for wild in [{"sigma": x} for x in (1e-200, 1e-20, 1e-12, 1e20, 1e200)] + [{"kappa": 1e200}]:
        assert np.isnan(total(changed(HESTON, **wild)))


def test_new_models_and_lengths_compile_nothing():
    dh.log_likelihood(MODEL, PRICES)
    dh.log_likelihood(MODEL, PRICES, variance=VARIANCE)
    with compilations() as events:
        dh.log_likelihood(changed(HESTON, sigma=0.2), pd.Series(PRICES[:100]), refine=2)
        dh.log_likelihood(HESTON, PRICES[:77], variance=VARIANCE[:77])
    assert not events


def test_a_grid_that_cannot_serve_is_told():
    sharp = changed(HESTON, rho=-0.99999)
    with pytest.raises(ValueError, match="cannot resolve sigma"):
        dh.log_likelihood(sharp, PRICES)
    assert jnp.isnan(jax.jit(lambda model: dh.log_likelihood(model, PRICES))(sharp))
    with pytest.raises(ValueError, match="too far out"):
        of_returns(changed(HESTON, sigma=0.05), [0.01, 0.01, 3.0, 0.01])
    # Returns that are just the drift, which a lower node always explains better.
    returns = np.append(RETURNS[:20], np.full(20, 0.05 / 252))
    with pytest.warns(UserWarning, match="a finer grid changes"):
        of_returns(changed(HESTON, sigma=2.0, rho=0.0), returns)


@pytest.mark.parametrize(
    ("model", "keywords", "error", "message"),
    [
        (dh.GeometricBrownian(sigma=0.2), {}, dh.Unsupported, "Heston or dh.DelayedHeston"),
        (changed(HESTON, sigma=0.0), {}, ValueError, r"sigma must be in \(0, inf\), got 0.0"),
        (changed(HESTON, rho=-1.0), {}, ValueError, "rho must be in"),
        (changed(HESTON, kappa=np.ones(2)), {}, ValueError, "kappa must be one number"),
        (HESTON, {"drift": np.nan}, ValueError, "drift must be"),
        (HESTON, {"refine": 0}, ValueError, "refine must be"),
    ],
)
def test_bad_input_is_refused(model, keywords, error, message):
    with pytest.raises(error, match=message):
        dh.log_likelihood(model, PRICES, **keywords)
