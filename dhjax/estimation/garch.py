"""Gaussian likelihood fits of `h_n = omega + (a / L) (sum of the last L returns)^2 + b h_(n-1)`."""

import math
import warnings
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dhjax.estimation.statistics import checked_returns
from dhjax.numerics.counts import whole

FEWEST_RETURNS = 250
# Of `a + b`, and of the share of it that is `a`.
_STARTS = (0.98, 0.06), (0.8, 0.2)


class MissingExtra(ImportError):
    """An optional package is not installed."""


class GarchFit(NamedTuple):
    """A fit to returns less their `mean`, in the units of one period."""

    omega: float
    a: float
    b: float
    lag: int
    mean: float
    log_likelihood: float

    def next_variance(self, returns: ArrayLike) -> float:
        """Return the variance of the return that follows these."""
        shocks = np.asarray(returns, float) - self.mean
        inputs = self.omega + self.a * _squares(shocks, self.lag)
        return float(_filtered(inputs, self.b, _backcast(shocks))[-1])


def fit_garch(returns: ArrayLike, lag: int = 1) -> GarchFit:
    """Fit the recursion with `lag` returns in its window. At 1 it is GARCH(1,1), fitted by `arch`.

    The fit keeps to `a + b <= 1`, and ends on that bound if the returns are not stationary.
    """
    x, lag = checked_returns(returns, FEWEST_RETURNS), whole("lag", lag)
    if lag > len(x) / 10:
        raise ValueError(f"the history is too short: a lag of {lag} needs {10 * lag} returns")
    # Both optimisers need a variance near 1.
    mean, scale = float(x.mean()), float(x.std())
    shocks = (x - mean) / scale
    omega, a, b, likelihood = _by_arch(shocks) if lag == 1 else _with_lag(shocks, lag)
    return GarchFit(omega * scale**2, a, b, lag, mean, likelihood - len(x) * math.log(scale))


def constant_fit(returns: np.ndarray) -> GarchFit:
    """Return the fit with no clustering at all."""
    variance = float(returns.var())
    likelihood = -0.5 * len(returns) * (math.log(2 * math.pi * variance) + 1)
    return GarchFit(variance, 0.0, 0.0, 1, float(returns.mean()), likelihood)


def _by_arch(shocks: np.ndarray) -> tuple[float, float, float, float]:
    try:
        from arch import arch_model
    except ImportError:
        raise MissingExtra(
            "fitting GARCH needs the arch package: pip install arch, or dhjax's estimate extra"
        ) from None
    # arch changes the filters of warnings.
    with warnings.catch_warnings():
        model = arch_model(shocks, mean="zero", rescale=False)
        fit = model.fit(disp="off", show_warning=False, tol=1e-10, options={"maxiter": 500})
        if fit.convergence_flag:
            fit = model.fit(disp="off", show_warning=False)
    if fit.convergence_flag:
        raise ValueError(f"the GARCH(1,1) fit did not converge: {fit.optimization_result.message}")
    omega, a, b = (max(float(x), 0.0) for x in fit.params)
    return omega, a, b, float(fit.loglikelihood)


def _with_lag(shocks: np.ndarray, lag: int) -> tuple[float, float, float, float]:
    from scipy import optimize

    squares, first = _squares(shocks, lag)[:-1], _backcast(shocks)

    def parameters(point: np.ndarray) -> tuple[float, float, float]:
        log_omega, total, share = map(float, point)
        return math.exp(log_omega), total * share, total * (1 - share)

    def loss(point: np.ndarray) -> tuple[float, np.ndarray]:
        (omega, a, b), (_, total, share) = parameters(point), point
        h = _filtered(omega + a * squares, b, first)
        pull = _filtered((0.5 * (1 - shocks**2 / h) / h)[::-1], b, 0.0)[::-1]
        in_a, in_b = pull @ squares, pull @ np.append(first, h[:-1])
        slopes = omega * pull.sum(), share * in_a + (1 - share) * in_b, total * (in_a - in_b)
        return 0.5 * np.sum(np.log(2 * np.pi * h) + shocks**2 / h), np.array(slopes)

    bounds, options = [(-25, 3), (0, 1), (0, 1)], {"ftol": 1e-13}
    searches = [
        optimize.minimize(loss, (math.log(1 - x), x, y), jac=True, bounds=bounds, options=options)
        for x, y in _STARTS
    ]
    best = min(searches, key=lambda search: search.fun)
    return *parameters(best.x), -float(best.fun)


def _squares(shocks: np.ndarray, lag: int) -> np.ndarray:
    """Return the squared window over `lag`, before each return and after the last.

    Returns before the first count with their variance.
    """
    totals, count = np.append(0.0, np.cumsum(shocks)), np.arange(len(shocks) + 1)
    sums = totals - totals[np.maximum(count - lag, 0)]
    return (sums**2 + np.maximum(lag - count, 0) * _backcast(shocks)) / lag


def _backcast(shocks: np.ndarray) -> float:
    """Return the variance before the first return as `arch` does, so that likelihoods compare."""
    return float(np.average(shocks[:75] ** 2, weights=0.94 ** np.arange(len(shocks[:75]))))


def _filtered(inputs: np.ndarray, b: float, before: float) -> np.ndarray:
    from scipy import signal

    return signal.lfilter([1.0], [1.0, -b], inputs, zi=[b * before])[0]
