"""Each choice of loss, against SciPy minimising the documented formula."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import least_squares
from scipy.stats import norm

import dhjax as dh
from tests.support import HESTON, UNIT, changed, model_vols, subset, with_vols

QUOTES = dh.example_quotes()
NAMES = list(vars(HESTON))


def assert_minimises(fit, residuals, **settings):
    def at(x):
        return residuals(dh.Heston(**dict(zip(NAMES, x, strict=True))))

    start, box = [0.03, 1, 0.03, 0.4, -0.4], ([0, 0, 0, 0, -1], [1, 20, 1, 5, 1])
    tight = {"xtol": 1e-13, "ftol": 1e-13, "gtol": 1e-13, "x_scale": np.abs(start)}
    best = least_squares(at, start, "3-point", box, **tight, **settings).x
    assert fit.converged
    assert_allclose(list(fit.parameters.values()), best, rtol=1e-4)
    assert_allclose(
        fit.errors, model_vols(fit.model, fit.quotes) - fit.quotes.implied_vol, atol=1e-8
    )


def test_price_errors_over_vega():
    strike, years, vol = QUOTES.strike, QUOTES.maturity, QUOTES.implied_vol
    price = dh.black_price(forward=1, strike=strike, maturity=years, vol=vol)
    total = vol * np.sqrt(years)
    vega = norm.pdf(total / 2 - np.log(strike) / total) * np.sqrt(years)
    fit = dh.calibrate(dh.Heston, QUOTES, loss="price")
    assert_minimises(fit, lambda model: (dh.call_price(model, UNIT, strike, years) - price) / vega)


def test_a_robust_loss_shrugs_off_a_bad_quote():
    vols = model_vols(HESTON, QUOTES) + 0.2 * (np.arange(70) == 4)
    quotes = with_vols(QUOTES, vols)
    fit = dh.calibrate(dh.Heston, quotes, robust=0.001)
    assert_minimises(fit, lambda x: model_vols(x, quotes) - vols, loss="soft_l1", f_scale=0.001)
    assert (
        abs(fit.model.rho - HESTON.rho) < abs(dh.calibrate(dh.Heston, quotes).model.rho + 0.6) / 50
    )


def test_swaps_and_futures_are_fitted_with_the_options():
    swaps = dh.VarianceSwapQuotes(maturity=[0.5, 2], vol=[0.19, 0.18], weight=[9, 4])
    futures = dh.VixFutureQuotes(expiry=[0, 0.25, 0.5], vol=0.17, weight=25)

    def others(model):
        return (
            np.sqrt(dh.variance_strike(model, swaps.maturity)) - swaps.vol,
            dh.vix_future(model, futures.expiry) - futures.vol,
        )

    def residuals(model):
        errors = np.concatenate([model_vols(model, QUOTES) - QUOTES.implied_vol, *others(model)])
        return errors * np.r_[np.ones(70), 3, 2, 5, 5, 5]

    fit = dh.calibrate(dh.Heston, QUOTES, variance_swaps=swaps, vix_futures=futures)
    assert_minimises(fit, residuals)
    assert_allclose(np.concatenate([*fit.other_errors.values()]), np.concatenate(others(fit.model)))
    assert "Errors of vix_futures" in str(fit)

    # They also identify what one expiry cannot.
    short = subset(QUOTES, np.arange(5))
    assert dh.calibrate(dh.Heston, short, variance_swaps=swaps, vix_futures=futures).warnings == ()


def test_a_penalty_ties_the_fit_to_the_previous_one():
    previous = changed(HESTON, v0=0.03, theta=0.03)

    def residuals(model):
        errors = (model_vols(model, QUOTES) - QUOTES.implied_vol) / np.sqrt(70)
        moves = 0.03 * (model.kappa - previous.kappa) / 3, 0.02 * (model.rho - previous.rho) / 0.5
        return np.r_[errors, moves]

    assert_minimises(
        dh.calibrate(previous, QUOTES, penalty={"kappa": 0.03, "rho": 0.02}), residuals
    )
    pinned = dh.calibrate(previous, QUOTES, penalty=100)
    assert_allclose(list(pinned.parameters.values()), list(vars(previous).values()), rtol=1e-5)


def test_quotes_in_vol_points_are_refused():
    with pytest.raises(ValueError, match=r"vol must be in \(0, 5\], got 18"):
        dh.VixFutureQuotes(expiry=0.25, vol=18)
    with pytest.raises(TypeError, match=r"variance_swaps must be dh\.VarianceSwapQuotes"):
        dh.calibrate(dh.Heston, QUOTES, variance_swaps={1: 0.2})
