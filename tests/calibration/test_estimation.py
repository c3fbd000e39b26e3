"""Estimation from returns."""

import jax
import numpy as np
import pandas
import pytest
from arch.data import sp500
from numpy.testing import assert_allclose
from scipy import optimize, stats

import dhjax as dh
from dhjax.estimation import garch
from dhjax.estimation.statistics import periods_in_a_year
from tests.support import UNIT, garch_returns, market_file, prices_of


def test_statistics_match_scipy():
    x = garch_returns(500)
    expected = 500, x.mean(), stats.tstd(x), stats.skew(x), stats.kurtosis(x) + 3, min(x), max(x)
    assert_allclose(dh.return_statistics(x), expected)


@pytest.mark.parametrize(
    ("sizes", "mean", "variance"),
    [
        ("difference", -0.009630630167, 0.00559190786241),
        ("excess", -0.0062252820031, 0.00478958333333),
    ],
)
def test_the_jump_estimator_meets_the_reference(sizes, mean, variance):
    returns = 0.01 * np.sin(1.7 * np.arange(500))
    returns[[50, 200, 350, 420]] = -0.08, 0.06, -0.05, 0.045
    jumps, flagged = dh.estimate_jumps(returns, 1 / 252, sizes=sizes)
    assert np.flatnonzero(flagged).tolist() == [50, 200, 350, 420]
    assert_allclose(
        (jumps.intensity, jumps.mean, jumps.variance), (2.016, mean, variance), atol=1e-12
    )


def test_the_lagged_fit_is_archs_at_a_lag_of_one():
    returns = garch_returns(3000)
    shocks = (returns - returns.mean()) / returns.std()
    assert_allclose(garch._with_lag(shocks, 1), garch._by_arch(shocks), rtol=1e-4)


@pytest.mark.parametrize("lag", [1, 5, 12])
def test_known_parameters_and_the_lag_are_recovered(lag):
    found = dh.estimate_model(prices_of(garch_returns(50_000, lag)), jumps=False, max_lag=15)
    model = found.model
    assert (found.garch.lag, model.tau, model.jumps) == (lag, lag * (1 / 252), None)
    assert_allclose(found.garch[:3], (3e-6, 0.08, 0.89), rtol=0.12)
    assert_allclose((model.alpha, model.kappa, model.theta), (20.16, 7.56, 0.0252), rtol=0.12)


def test_the_next_variance_follows_the_recursion():
    returns, fit = garch_returns(400), dh.GarchFit(3e-6, 0.08, 0.89, 3, 0.001, 0.0)
    variance = 1e-4
    for n in range(3, 401):
        variance = 3e-6 + 0.08 * (sum(returns[n - 3 : n]) - 0.003) ** 2 / 3 + 0.89 * variance
    assert_allclose(fit.next_variance(returns), variance)


def test_a_continuous_models_own_paths_give_it_back():
    jumps = dh.Jumps(intensity=2, mean=-0.07, variance=1e-4, in_price=True)
    truth = dh.DelayGarch(v0=0.02, kappa=8, theta=0.02, alpha=10, tau=10 / 252, jumps=jumps)
    days = np.arange(50_000) / 252
    spot = dh.simulate(truth, UNIT, days, paths=2, key=jax.random.key(0), steps=3).spot[0]
    estimate = dh.estimate_model(np.asarray(spot), max_lag=14)
    found = estimate.model
    assert abs(252 * found.tau - 10) <= 2
    # Counting the jumps' feedback twice would raise theta by a half.
    assert_allclose(found.theta, truth.theta, rtol=0.06)
    assert_allclose((found.alpha, found.kappa), (truth.alpha, truth.kappa), rtol=0.3)
    assert_allclose(estimate.long_run_variance, truth.theta_tau + jumps.variance_rate, rtol=0.06)
    # Ordinary days also cross three deviations. They add to the count, but little to the moments.
    assert 0 < found.jumps.intensity - jumps.intensity < 1
    ours, theirs = ((x.intensity * x.mean, x.variance_rate) for x in (found.jumps, jumps))
    assert_allclose(ours, theirs, rtol=0.2)


@pytest.mark.parametrize("sizes", ["excess", "difference"])
def test_with_jumps_the_sp500_has_the_vol_of_its_history(sizes):
    prices = sp500.load()["Adj Close"]
    found = dh.estimate_model(prices, sizes=sizes, max_lag=3)
    assert found.warnings == ()
    assert round(found.long_run_variance**0.5, 2) == 0.19
    assert_allclose(dh.variance_strike(found.model, 30.0) ** 0.5, 0.191, atol=0.004)
    # The published rule takes the autumn of 2008 for a storm of jumps.
    autumn = (prices.index[1:] > "2008-09-01") & (prices.index[1:] < "2009-01-01")
    published = dh.estimate_jumps(np.diff(np.log(prices))).flagged
    assert found.flagged[autumn].sum() < 5 < 25 < published[autumn].sum()


def test_the_fit_beside_jumps_is_the_likeliest_with_that_long_run_variance():
    returns = garch_returns(600, 2)
    flagged, added = np.abs(returns) > 0.025, 1e-5
    shocks, level = returns - returns[~flagged].mean(), returns.var() - added

    def loss(point):
        a, b = point
        omega = (1 - b) * level - a * (returns.var() + 2 * shocks.mean() ** 2)
        h = garch.variances(dh.GarchFit(omega, a, b, 2, returns[~flagged].mean(), 0), returns)
        return -stats.norm.logpdf(shocks, scale=h[:-1] ** 0.5)[~flagged].sum()

    fit = garch.fit_beside_jumps(returns, flagged, added, 2)
    best = optimize.minimize(loss, (0.05, 0.85), method="Nelder-Mead", tol=1e-9)
    assert_allclose((fit.a, fit.b, fit.log_likelihood), (*best.x, -best.fun), rtol=1e-4)


def test_observed_returns_become_the_history():
    returns = garch_returns(2000, 5)
    found = dh.estimate_model(prices_of(returns), lag=5, observed=True, rate=0.03, jumps=False)
    assert_allclose(found.model.history.shocks, returns[-5:] - returns.mean())
    assert_allclose(found.model.excess_drift, 252 * (returns.mean() + returns.var() / 2) - 0.03)


@pytest.mark.parametrize(
    ("spacing", "count"), [("B", 260), ("D", 365), ("W", 52), ("MS", 12), ("h", 8766)]
)
def test_the_dates_give_the_periods_in_a_year(spacing, count):
    dates = pandas.date_range("2001-01-01", periods=300, freq=spacing)
    assert_allclose(periods_in_a_year(pandas.Series(1.0, dates)), count)


def test_plain_noise_gives_a_constant_variance_and_says_so():
    returns = np.random.default_rng(0).uniform(-0.02, 0.02, 1000)
    with pytest.warns(UserWarning, match="no jumps|no clustering") as caught:
        found = dh.estimate_model(prices_of(returns))
    assert len(caught) == len(found.warnings) == 2
    assert_allclose(dh.variance_strike(found.model, 1), 252 * returns.var())


@pytest.mark.parametrize(
    ("prices", "message"),
    [
        (prices_of(garch_returns(100)), "too short: it has 100 returns, and needs 250"),
        (np.append(prices_of(garch_returns(300)), 0), r"prices\[301\] must be in \(0"),
        (np.append(prices_of(garch_returns(300)), np.nan), "got nan"),
        (np.ones(300), "never change"),
        (np.ones((300, 2)), "one series"),
        (pandas.Series(1.0, pandas.date_range("2001", periods=300)[::-1]), "must rise"),
        (prices_of(garch_returns(2000) * np.geomspace(0.01, 3, 2000)), "not stationary"),
    ],
)
def test_bad_histories_are_refused(prices, message):
    with pytest.raises(ValueError, match=message):
        dh.estimate_model(prices, jumps=False, max_lag=2)


@pytest.mark.filterwarnings("ignore::dhjax.DataWarning")
def test_henry_hub_is_stationary_only_without_its_jumps():
    prices = dh.read_prices(market_file("prices/natgas_henryhub.csv"))
    with pytest.raises(ValueError, match=r"not stationary.*take the jumps out"):
        dh.estimate_model(prices, jumps=False)


@pytest.mark.parametrize("lag", [1, 5])
def test_an_observed_shock_counts_once(lag):
    returns = np.append(garch_returns(3000, lag), -0.06)
    found = dh.estimate_model(prices_of(returns), lag=lag, observed=True, jumps=False)
    omega, a, b, _, mean, _ = found.garch
    forecasts = [found.garch.next_variance(returns)]
    for n in range(1, 63):
        known = np.sum(returns[len(returns) - max(lag - n, 0) :] - mean)
        forecasts.append(omega + a * (known**2 + sum(forecasts[-lag:])) / lag + b * forecasts[-1])
    assert_allclose(dh.variance_strike(found.model, 0.25), 252 * np.mean(forecasts), rtol=0.02)


def test_gaps_and_other_kinds_of_dates():
    dates = pandas.bdate_range("2001-01-01", periods=2001)
    prices = pandas.Series(prices_of(garch_returns(2000)), dates)
    with pytest.warns(UserWarning, match="left out 1 returns over gaps.*after 2002-11-29"):
        found = dh.estimate_model(prices.drop(dates[500:800]), lag=1, jumps=False)
    assert (found.periods_per_year, found.statistics.size) == (260, 1699)
    assert periods_in_a_year(prices.resample("W").last().to_period("W")) == 52
    for index in (dates.date, dates.astype(str)):
        with pytest.raises(ValueError, match="must rise"):
            dh.estimate_model(prices.set_axis(index)[::-1])
