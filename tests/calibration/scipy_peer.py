"""Fits by SciPy's least squares, which share no start, coordinate or step with `calibrate`."""

import numpy as np
from numpy.testing import assert_allclose
from scipy.optimize import least_squares
from scipy.special import ndtr

import dhjax as dh
from tests import slow_pricer
from tests.support import model_vols

BOUNDS = {
    "v0": (1e-6, 25),
    "kappa": (1e-3, 200),
    "sigma": (1e-4, 25),
    "rho": (-0.999, 0.999),
    "jump_intensity": (0, 20),
    "jump_mean": (-2, 1),
    "jump_variance": (0, 4),
}
START = {"v0": 0.04, "kappa": 1.0, "theta": 0.04, "sigma": 0.5, "rho": -0.5}


def residuals(model, quotes, penalties=None):
    """Return terms whose squares sum to the loss. A price that implies no vol counts as none."""
    errors = np.nan_to_num(model_vols(model, quotes)) - quotes.implied_vol
    return np.append(errors / len(quotes) ** 0.5, penalties(model) if penalties else [])


def best_fit(build, start, quotes, penalties=None):
    """Return the root of the least loss near `start`, and the model `build(**parameters)` there."""

    def model_at(x):
        return build(**dict(zip(start, x.tolist(), strict=True)))

    found = least_squares(
        lambda x: 1e4 * residuals(model_at(x), quotes, penalties),
        list(start.values()),
        bounds=np.transpose([BOUNDS.get(name, (0, np.inf)) for name in start]),
        x_scale="jac",
        diff_step=1e-6,
        max_nfev=100,
    )
    return 1e-4 * np.linalg.norm(found.fun), model_at(found.x)


def delayed(**parameters):
    return dh.DelayedHeston(tau=1.0, **parameters)


def least_rmse(family, quotes):
    if family is dh.Heston:
        return best_fit(family, START, quotes)[0]
    starts = START | {"alpha": 0.1}, START | {"kappa": 5.0, "alpha": 50.0}
    return min(best_fit(delayed, start, quotes)[0] for start in starts)


def assert_errors_are_the_slow_pricers(fit):
    """Price the first, middle and last expiries of a Heston or delayed fit without dhjax."""
    quotes = fit.quotes
    expiries = np.unique(quotes.maturity)
    for years in expiries[[0, len(expiries) // 2, -1]]:
        at = quotes.maturity == years
        strike = (quotes.strike / quotes.forward)[at]
        deviation = (quotes.implied_vol + fit.errors)[at] * years**0.5
        d = deviation / 2 - np.log(strike) / deviation
        expected = slow_pricer.call_prices(fit.parameters, strike, years)
        assert_allclose(ndtr(d) - strike * ndtr(d - deviation), expected, rtol=0, atol=1e-8)
