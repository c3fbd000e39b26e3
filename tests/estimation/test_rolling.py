"""The out-of-sample comparison: no look ahead, rivals as `arch` runs them, and honest noise."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from arch.univariate import HARX, arch_model
from numpy.testing import assert_allclose

import dhjax as dh
from dhjax.estimation.dynamics import RealWorld
from dhjax.estimation.forecasts.rivals import garch_forecasts, har_forecasts
from dhjax.estimation.forecasts.rolling import _of_returns_alone
from tests.support import garch_returns

pytestmark = pytest.mark.filterwarnings("ignore:in the comparison")
TRUTH = dh.DelayedHeston(v0=0.04, kappa=4, theta=0.04, sigma=0.6, rho=-0.7, alpha=10, tau=0.1)
PRICES, VARIANCE = dh.simulate_history(TRUTH, 700, seed=3)
SETTINGS = {"start": 500, "refit": 100 / 252, "fixed": {"tau": 0.1, "rho": -0.7}}
STEPS = np.array([1, 5, 21])


@pytest.mark.parametrize("with_index", [False, True])
def test_no_forecast_reads_a_later_price(with_index):
    def run(prices, variance):
        index = 110 * np.sqrt(variance + 0.005) if with_index else None
        return dh.compare_forecasts(prices, index=index, **SETTINGS)

    # The second fit ends at price 600, and the two histories part just after it.
    prices, variance = PRICES.copy(), VARIANCE.copy()
    prices[601:] *= (prices[601:] / prices[600]) ** -2.5
    variance[601:] *= 0.3
    one, other = run(PRICES, VARIANCE), run(prices, variance)
    assert one.refits.tolist() == [0, 100]
    for name, ours in one.forecasts.items():
        assert_allclose(ours[:, :101], other.forecasts[name][:, :101], rtol=1e-6)
        assert not np.allclose(ours[:, 101], other.forecasts[name][:, 101], rtol=1e-4)
    for name, ours in one.log_densities.items():
        assert_allclose(ours[:100], other.log_densities[name][:100], rtol=1e-6)
    squares = 252 * np.diff(np.log(PRICES)) ** 2
    assert_allclose(one.realised[:, 7], [squares[507 : 507 + n].mean() for n in (1, 5, 21, 63)])
    assert np.isnan(one.realised).sum(axis=1).tolist() == [0, 4, 20, 62]


def test_a_day_of_the_comparison_is_that_days_own_fit_and_forecast():
    prices = pd.Series(PRICES, pd.bdate_range("2001-01-01", periods=701))
    realised, held = pd.Series(VARIANCE, prices.index), SETTINGS["fixed"]
    found = dh.compare_forecasts(
        prices, start=prices.index[651], realised=realised, horizons=10 / 252, fixed=held
    )
    fit = dh.fit_history(dh.Heston, prices[:651], fixed={"rho": -0.7})
    assert found.dates[0] == fit.dates[-1]
    assert_allclose(found.forecasts["heston"][0, 0], fit.forecast(10 / 252).average, rtol=1e-4)
    later = fit.filter(prices).log_densities[650:].sum()
    assert_allclose(found.log_likelihood["heston"], later, rtol=1e-5)
    assert_allclose(found.realised[0, 0], VARIANCE[651:661].mean())
    assert not found.from_squared_returns


def test_a_realised_vol_beside_a_variance_is_told():
    with pytest.warns(UserWarning, match="realised variance must be .* looks like a vol"):
        dh.compare_forecasts(
            PRICES, variance=VARIANCE, realised=VARIANCE**0.5, fixed=SETTINGS["fixed"]
        )


@pytest.mark.parametrize("gjr", [False, True])
def test_garch_runs_on_as_in_arch(gjr):
    returns = garch_returns(1000) * np.random.default_rng(1).gamma(8, 1 / 8, 1000)
    means, densities = garch_forecasts(returns, 800, STEPS, gjr=gjr)
    settings = {"o": int(gjr), "dist": "t" if gjr else "normal"}
    fit = arch_model(100 * returns, **settings).fit(last_obs=800, disp="off")
    theirs = fit.forecast(horizon=21, start=799).variance.to_numpy()[:-1] / 1e4
    assert_allclose(means, [theirs[:, :n].mean(axis=1) for n in STEPS], rtol=2e-3)
    whole = arch_model(100 * returns, **settings).fix(fit.params).loglikelihood
    assert_allclose(densities.sum() - 200 * np.log(100), whole - fit.loglikelihood, atol=0.05)


def test_har_runs_on_as_in_arch():
    fit = HARX(100 * VARIANCE, lags=[1, 5, 22]).fit(last_obs=600, disp="off")
    theirs = fit.forecast(horizon=21, start=599).mean.to_numpy()[:-1] / 100
    assert_allclose(
        har_forecasts(VARIANCE, 600, STEPS), [theirs[:, :n].mean(axis=1) for n in STEPS]
    )


def test_the_density_of_a_return_alone_matches_simulation():
    model = dh.Heston(v0=0.01, kappa=5, theta=0.04, sigma=0.9, rho=-0.9)
    drawn = np.diff(np.log(dh.simulate_history(model, 1, seed=0, paths=200_000).prices)).ravel()
    edges, same = np.linspace(-0.04, 0.04, 401), np.ones(400)
    middles, world = (edges[1:] + edges[:-1]) / 2, RealWorld.from_model(model, 0.0)
    density = np.exp(_of_returns_alone(world, 0.01 * same, 0.2 * same, middles, 1 / 252))
    shares = np.searchsorted(np.sort(drawn), edges[1:]) / len(drawn)
    assert_allclose(np.cumsum(density) * 2e-4, shares, atol=4e-3)


def test_equally_good_forecasts_seldom_pass_for_a_win():
    random, days, steps = np.random.default_rng(0), 1000, np.array([1, 21, 101])

    def overlapping():
        noise = random.normal(0, 0.003, days + 100)
        sums = [np.convolve(noise, np.ones(n) / n**0.5, "valid")[:days] for n in steps]
        return 0.04 + np.array(sums)

    def trial():
        return dh.ForecastComparison(
            horizons=steps / 252,
            steps=steps,
            dates=np.arange(days),
            refits=np.zeros(1, int),
            forecasts={"delayed": overlapping(), "garch": overlapping()},
            realised=overlapping(),
            log_densities={},
            from_squared_returns=True,
            warnings=(),
        )

    figures = np.array([trial().diebold_mariano("qlike", "garch") for _ in range(400)])
    assert_allclose((np.abs(figures[:, :2]) > 1.96).mean(axis=0), 0.05, atol=0.03)
    assert np.isnan(figures[:, 2]).all()
    one = trial()
    worse = {"delayed": one.forecasts["delayed"], "garch": 1.5 * one.forecasts["garch"]}
    assert dataclasses.replace(one, forecasts=worse).diebold_mariano("qlike", "garch")[0] > 2


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"start": 100}, "100 returns before the start and 600 after, and needs 250 and 20"),
        ({"start": "2013-01-01"}, "no dates"),
        ({"refit": 0}, "refit must be in"),
        ({"horizons": 2}, r"horizons must be in \(0, 0.833\]"),
        ({"variance": VARIANCE, "index": VARIANCE}, "not both"),
    ],
)
def test_bad_settings_are_refused(keywords, message):
    with pytest.raises(ValueError, match=message):
        dh.compare_forecasts(PRICES, **keywords)
