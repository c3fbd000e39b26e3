"""Fits to histories, against the truth of a simulation, SciPy's optimiser and `arch`."""

import functools

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import dhjax as dh
from tests.support import market_file

HESTON = dh.Heston(v0=0.04, kappa=5, theta=0.04, sigma=0.5, rho=-0.7)
DELAYED = dh.DelayedHeston(v0=0.04, kappa=4, theta=0.04, sigma=0.6, rho=-0.7, alpha=20, tau=0.25)
PRICES, VARIANCE = dh.simulate_history(HESTON, 1000, seed=0)


@functools.cache
def heston_fit():
    return dh.fit_history(dh.Heston, PRICES)


@pytest.mark.parametrize(
    ("method", "observed"), [("likelihood", False), ("likelihood", True), ("gmm", True)]
)
def test_a_delayed_history_gives_back_its_parameters(method, observed):
    prices, variance = dh.simulate_history(DELAYED, 4000, seed=1, drift=0.05)
    fit = dh.fit_history(
        dh.DelayedHeston, prices, variance=variance if observed else None, method=method
    )
    truth = vars(DELAYED) | {"drift": 0.05}
    assert fit.converged
    assert list(fit.intervals()) == ["drift", "kappa", "theta", "sigma", "rho", "alpha", "tau"]
    assert all(low < truth[name] < high for name, (low, high) in fit.intervals(0.999).items())
    assert fit.delay_test.p_value < 0.01
    assert np.corrcoef(fit.variance, variance)[0, 1] > 0.7
    assert ("Hansen's J" in str(fit)) == (method == "gmm")


def test_the_maximum_and_its_errors_match_scipys():
    fit = dh.fit_history(dh.Heston, PRICES, variance=VARIANCE, fixed={"drift": 0.0, "theta": 0.04})

    def densities(point):
        (kappa, sigma, rho), before, after, h = point, VARIANCE[:-1], VARIANCE[1:], 1 / 252
        scale, integral = sigma**2 * -np.expm1(-kappa * h) / (4 * kappa), h * (before + after) / 2
        law = stats.ncx2(0.16 * kappa / sigma**2, before * np.exp(-kappa * h) / scale, scale=scale)
        mean = rho / sigma * (after - before - kappa * (0.04 * h - integral)) - integral / 2
        spread = np.sqrt((1 - rho**2) * integral)
        return law.logpdf(after) + stats.norm.logpdf(np.diff(np.log(PRICES)), mean, spread)

    best = optimize.minimize(lambda x: -densities(x).sum(), [5, 0.5, -0.7], method="Nelder-Mead")
    assert fit.log_likelihood == pytest.approx(-best.fun, abs=2e-3)
    moves = np.diag(1e-3 * np.abs(best.x))

    def scores(point):
        return np.transpose([densities(point + x) - densities(point - x) for x in moves]) / (
            2 * moves.sum(0)
        )

    curvature = [(scores(best.x - x) - scores(best.x + x)).sum(0) / (2 * x.sum()) for x in moves]
    root = np.linalg.solve(curvature, scores(best.x).T)
    np.testing.assert_allclose(
        [*fit.standard_errors.values()], np.linalg.norm(root, axis=1), rtol=0.03
    )
    assert "held" in str(fit)


def test_a_fit_can_be_priced_saved_printed_and_run_on(tmp_path):
    fit = heston_fit()
    dh.save(fit.model, tmp_path / "model.json")
    assert dh.load(tmp_path / "model.json") == fit.model
    assert fit.model.v0 == fit.variance[-1] == pytest.approx(np.dot(*fit.law))
    kappa, theta = fit.model.kappa, fit.model.theta
    assert fit.forecast(0.5).variance == pytest.approx(
        theta + (fit.model.v0 - theta) * np.exp(-kappa / 2)
    )
    assert "Heston fit by maximum likelihood to 1000 returns" in str(fit)
    assert "White's sandwich" in str(fit)
    assert fit.to_frame().loc["rho", "estimate"] == fit.model.rho
    assert abs(fit.grid_error) < 0.1
    # A day's figures do not depend on later days.
    earlier = fit.filter(PRICES[:501])
    np.testing.assert_allclose(earlier.log_densities, fit.log_densities[:500], atol=1e-4)
    np.testing.assert_allclose(earlier.variance, fit.variance[:501], rtol=1e-4)


def test_with_tau_held_the_delay_test_is_half_a_chi_square():
    prices, variance = dh.simulate_history(DELAYED, 500, seed=2)
    null = dh.fit_history(dh.Heston, prices, variance=variance)
    fit = dh.fit_history(dh.DelayedHeston, prices, variance=variance, fixed={"tau": 0.1})
    statistic, p_value = fit.delay_test
    assert statistic == pytest.approx(2 * (fit.log_likelihood - null.log_likelihood), abs=0.01)
    assert p_value == pytest.approx(stats.chi2.sf(statistic, 1) / 2, abs=0.01)


def test_a_fit_on_a_bound_says_so():
    shocks = np.diff(VARIANCE) - 5 * (0.04 - VARIANCE[:-1]) / 252
    prices = np.exp(np.cumsum([0, *(shocks / 0.5)]))  # which the variance explains in full
    with pytest.warns(UserWarning, match="rho is on its upper bound of 0.999"):
        fit = dh.fit_history(
            dh.Heston, prices, variance=VARIANCE, fixed={"kappa": 5, "theta": 0.04}
        )
    assert fit.active_bounds == {"rho": "upper"}
    assert "on its upper bound" in str(fit)


def test_a_drift_far_from_the_samples_is_told():
    # A level that is too high makes each shock to the variance look negative.
    with pytest.warns(UserWarning, match='far from the sample\'s .* fixed={"drift"'):
        dh.fit_history(dh.Heston, PRICES, variance=VARIANCE, fixed={"kappa": 5, "theta": 0.1})


def test_a_tau_that_is_held_in_days_is_told():
    with pytest.warns(UserWarning, match="tau is held at 21 years, .* give 0.0833"):
        dh.fit_history(dh.DelayedHeston, PRICES, variance=VARIANCE, fixed={"alpha": 1, "tau": 21})


def test_a_batch_keeps_its_good_series():
    bad = np.where(np.arange(1001) == 5, -1.0, PRICES)
    with pytest.warns(UserWarning, match=r"2 of 3 fits failed; for 0, .*prices\[5\]"):
        fits = dh.fit_history(dh.Heston, [bad, PRICES, PRICES[:100]])
    assert fits.failed.tolist() == [True, False, True]
    assert fits[1].model == heston_fit().model
    np.testing.assert_array_equal(fits.model.sigma, [np.nan, heston_fit().model.sigma, np.nan])
    assert np.isfinite(fits.forecast([0.1]).average[:, 0]).tolist() == [False, True, False]
    assert "too short" in fits.to_frame().warnings[2]
    assert "1 converged, 2 failed" in str(fits)


def test_a_batch_may_be_a_frame_or_an_array_padded_with_nan():
    late = np.where(np.arange(1001) < 300, np.nan, 1.0)
    prices, variance = np.stack([PRICES, PRICES * late]), np.stack([VARIANCE, VARIANCE * late])
    dates = pd.bdate_range("2020-01-01", periods=1001)
    frames = [pd.DataFrame(x.T, dates, ["a", "b"]) for x in (prices, variance)]
    by_row = dh.fit_history(dh.Heston, prices, variance=variance)
    by_label = dh.fit_history(dh.Heston, frames[0], variance=frames[1][["b", "a"]])
    alone = dh.fit_history(dh.Heston, PRICES[300:], variance=VARIANCE[300:])
    assert by_row[1].model == by_label["b"].model == alone.model
    assert by_label["b"].dates[0] == dates[300]
    # The two are padded at different ends, which leaves them the same length.
    askew = dh.fit_history(dh.Heston, prices[1:], variance=(VARIANCE * late[::-1])[None])
    shared = dh.fit_history(dh.Heston, PRICES[300:701], variance=VARIANCE[300:701])
    assert askew[0].model == shared.model
    with pytest.raises(ValueError, match="transpose it"):
        dh.fit_history(dh.Heston, prices.T)


@pytest.mark.parametrize(
    ("kind", "keywords", "error", "message"),
    [
        (dh.DelayedBates, {}, dh.Unsupported, "got DelayedBates"),
        (HESTON, {}, TypeError, "must be a class"),
        (dh.Heston, {"method": "mle"}, ValueError, "'likelihood' or 'gmm'"),
        (dh.Heston, {"fixed": {"tau": 1}}, ValueError, "no parameter 'tau'"),
        (dh.Heston, {"fixed": {"sigma": 0}}, ValueError, r"sigma must be in \(0, inf\)"),
        (dh.Heston, {"fixed": {"v0": 0.04}}, ValueError, "v0 cannot be held"),
    ],
)
def test_bad_settings_are_refused(kind, keywords, error, message):
    with pytest.raises(error, match=message):
        dh.fit_history(kind, PRICES, **keywords)


def test_a_fit_cannot_be_traced():
    with pytest.raises(ValueError, match="inside jit"):
        jax.make_jaxpr(lambda x: dh.fit_history(dh.Heston, x).drift)(PRICES)


def test_the_delayed_model_beats_gjr_garch_on_later_days_of_the_sp500():
    prices = dh.read_prices(market_file("prices/sp500.csv"))
    fit = dh.fit_history(dh.DelayedHeston, prices[:"2012-12-31"])
    later = fit.filter(prices).log_densities[len(fit.log_densities) :]
    # Student GJR-GARCH, by `arch`, which benchmarks/forecasts.py fits again.
    assert (len(later), fit.converged) == (1510, True)
    assert later.sum() > 5358.7 + 40
    assert fit.delay_test.p_value < 0.001


@pytest.mark.filterwarnings("ignore:.*(stale|gaps|exactly 0)")
def test_a_return_of_143_percent_does_not_underflow():
    prices = dh.read_prices(market_file("prices/natgas_henryhub.csv"))
    wildest = np.abs(np.diff(np.log(prices))).argmax()
    fit = dh.fit_history(dh.Heston, prices.iloc[wildest - 400 : wildest + 100])
    assert fit.converged
    assert np.isfinite(fit.log_densities).all()
