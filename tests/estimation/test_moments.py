"""GMM from a history, against simulated histories whose parameters are known."""

import functools

import numpy as np
import pytest
from scipy import linalg, stats

import dhjax as dh
from dhjax.estimation.dynamics import RealWorld
from dhjax.estimation.gmm.conditions import PriceConditions, VarianceConditions
from dhjax.estimation.gmm.moments import fit_moments
from dhjax.estimation.gmm.stationary import return_covariances, variance_response
from dhjax.estimation.paths import draw_histories

STEP = 1 / 252
DELAYED = RealWorld(0.06, 4.46, 0.054, 0.76, -0.87, 7.3, 0.25)
HESTON = RealWorld(0.06, 4.97, 0.049, 0.61, -0.86)
BOUNDS = {
    "drift": (-np.inf, np.inf),
    "kappa": (0.01, 252.0),
    "theta": (5e-5, 5.0),
    "sigma": (0.005, 20.0),
    "rho": (-0.99, 0.99),
    "alpha": (0.0, 252.0),
    "tau": (5 * STEP, 2.0),
}


@functools.cache
def histories(world):
    """Return 200 histories of 20 years, after two in which the variance becomes stationary."""
    drawn = draw_histories(world, world.theta, 5544, 200, STEP, np.random.default_rng(7))
    return [x[:, 504:] for x in drawn]


def fit(returns, variances, kind=dh.DelayedHeston, counted=None, **fixed):
    counted = np.ones(len(returns), bool) if counted is None else counted
    return fit_moments(kind, returns, variances, counted, STEP, fixed=fixed, bounds=BOUNDS)


def one(world, path=0):
    return [x[path] for x in histories(world)]


def assert_near(found, truth):
    assert found.converged
    for name, error in found.standard_errors.items():
        assert abs(found.world._asdict()[name] - truth._asdict()[name]) < 3.5 * error, name


def assert_zero_means(samples):
    assert np.all(np.abs(np.mean(samples, axis=0)) < 4 * stats.sem(samples))


@pytest.mark.parametrize("world", [HESTON, DELAYED._replace(tau=10.5 * STEP, kappa=0.3)])
def test_the_variances_autocovariance_solves_lyapunovs_equation(world):
    decay = np.exp(-world.speed * STEP)
    companion = np.eye(11, k=-1)
    companion[0] = np.append(np.ones(10), 0.5) / 10.5 * world.alpha * (1 - decay) / world.speed
    companion[0, 0] += decay
    noise = np.zeros((11, 11))
    noise[0, 0] = world.sigma**2 * world.theta * (1 - decay**2) / (2 * world.speed)
    expected = linalg.solve_discrete_lyapunov(companion, noise)[0]
    np.testing.assert_allclose(variance_response(world, STEP, 10)[1], expected, rtol=1e-6)


def test_the_covariances_of_returns_and_their_squares_match_simulation():
    returns = histories(DELAYED)[0]
    centred = returns - returns.mean()
    series = np.stack([centred, centred**2 - np.mean(centred**2)])
    expected = return_covariances(DELAYED, STEP, 100)
    for lag in (0, 1, 5, 30, 100):
        products = np.einsum("pnt,qnt->npq", series[..., : 5040 - lag], series[..., lag:])
        assert_zero_means(products / (5040 - lag) - expected[..., 100 + lag])


@pytest.mark.parametrize("observed", [True, False])
def test_each_condition_has_mean_zero_at_the_truth(observed):
    means, counted = [], np.ones(5040, bool)
    for returns, variances in list(zip(*histories(DELAYED), strict=True))[:60]:
        conditions = (
            VarianceConditions(returns, variances, counted, STEP, None)
            if observed
            else PriceConditions(returns, counted, STEP)
        )
        pairs = zip(conditions.errors(DELAYED), conditions.instruments, strict=True)
        means.append(np.concatenate([error @ table for error, table in pairs]))
    assert_zero_means(means)


def test_with_the_variance_it_finds_the_parameters_and_the_delay():
    found = fit(*one(DELAYED))
    assert_near(found, DELAYED)
    assert found.delay.p_value < 0.01 < found.overidentification.p_value
    assert not found.warnings
    # The variance's quadratic variation fixes sigma to one part in the root of twice the steps.
    assert 0.3 < found.standard_errors["sigma"] / (0.76 / np.sqrt(2 * 5040)) < 1.2


def test_heston_histories_show_no_delay_and_then_tau_has_no_error():
    fits = [fit(*one(HESTON, path), drift=0.06) for path in range(6)]
    assert min(x.delay.p_value for x in fits) > 0.005
    for found in fits:
        assert np.isnan(found.standard_errors["tau"]) == (found.world.alpha == 0)
        assert np.isfinite(found.standard_errors["sigma"])


@pytest.mark.parametrize(
    "fixed",
    [{"tau": 0.25}, {"alpha": 7.3}, {"kappa": 4.46, "drift": 0.06}, DELAYED._asdict()],
    ids=lambda fixed: ",".join(fixed),
)
def test_held_parameters_stay(fixed):
    found = fit(*one(DELAYED, 1), **fixed)
    assert fixed.items() <= found.world._asdict().items()
    assert set(found.standard_errors) == set(RealWorld._fields) - set(fixed)
    assert (found.delay is None) == ("alpha" in fixed)
    assert_near(found, DELAYED)


@pytest.mark.parametrize("observed", [True, False])
def test_steps_that_do_not_count_have_no_effect(observed):
    returns, variances = one(HESTON)
    counted, variances = np.arange(5040) % 100 > 0, variances if observed else None
    found = fit(returns, variances, dh.Heston, counted)
    assert_near(found, HESTON)
    assert fit(np.where(counted, returns, 0.5), variances, dh.Heston, counted).world == found.world


def test_hansens_j_rejects_a_noisy_proxy_for_the_variance():
    returns, variances = one(HESTON)
    noisy = variances * np.random.default_rng(0).gamma(20, 1 / 20, len(variances))
    assert "only a proxy" in fit(returns, noisy, dh.Heston).warnings[0]


def test_prices_alone_say_what_they_do_not_identify():
    assert any("do not identify" in x and "alpha" in x for x in fit(one(HESTON)[0], None).warnings)


@pytest.mark.parametrize("path", range(3))
def test_from_prices_theta_is_near_the_returns_own_variance(path):
    returns = one(HESTON, path)[0]
    found = fit(returns, None, dh.Heston)
    assert found.world.theta == pytest.approx(returns[252:].var() / STEP, rel=0.05)
    # No estimate from prices can beat the mean of the variance itself by much.
    assert found.standard_errors["theta"] > 0.6 * 0.61 * np.sqrt(0.049 / 20) / 4.97


def test_a_constant_variance_is_refused():
    with pytest.raises(ValueError, match="never changes"):
        fit(one(HESTON)[0], np.full(5041, 0.04))
