"""Gaussian likelihood fits of `h_n = omega + (a / L) (sum of the last L returns)^2 + b h_(n-1)`."""

import math
import warnings
from collections.abc import Callable, Iterable, Sequence
from types import ModuleType
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dhjax.estimation.statistics import FEWEST_RETURNS, checked_returns
from dhjax.numerics.counts import whole

# Of `a + b`, and of the share of it that is `a`.
_STARTS = (0.98, 0.06), (0.8, 0.2)


class MissingExtra(ImportError):
    """An optional package is not installed."""


class GarchFit(NamedTuple):
    """A fit of `h' = omega + (a / lag) (sum of the last lag shocks)^2 + b h`, by `fit_garch`.

    `h` is the variance of one period's return, and a shock is a return less the `mean`. Nothing is
    annual: `DelayGarch.from_garch` converts it.

    Attributes:
        omega: The constant, as a variance for one period.
        a: The weight of the squared shocks.
        b: The weight of the variance before.
        lag: The count of returns in the window.
        mean: The mean log return of one period.
        log_likelihood: The Gaussian log likelihood of the returns.

    Examples:
        After shocks of 1% a day, `1e-5 + (0.1 + 0.8) * 0.01**2` leaves the variance where it was.

        >>> fit = dh.GarchFit(omega=1e-5, a=0.1, b=0.8, lag=1, mean=0.0, log_likelihood=0.0)
        >>> round(fit.next_variance([0.01, -0.01, 0.01]), 10)
        0.0001
    """

    omega: float
    a: float
    b: float
    lag: int
    mean: float
    log_likelihood: float

    def next_variance(self, returns: ArrayLike) -> float:
        """Return the variance of the return that follows these.

        Args:
            returns: Log returns as decimals, the oldest first.

        Returns:
            The next `h`, which is for one period.
        """
        return float(variances(self, np.asarray(returns, float))[-1])


def fit_garch(returns: ArrayLike, lag: int = 1) -> GarchFit:
    """Fit a GARCH variance with delay to returns, by Gaussian maximum likelihood.

    The variance of a return is `h' = omega + (a / lag) (sum of the last lag shocks)^2 + b h`, where
    a shock is a return less the mean. The fit keeps to `a + b <= 1`, and ends on that bound if the
    returns are not stationary.

    Args:
        returns: At least 250 log returns, and 10 times `lag`, as decimals with the oldest first.
        lag: The count of returns in the window. At 1 this is GARCH(1,1), fitted by `arch`.

    Returns:
        The parameters for one period, with the log likelihood.

    Raises:
        ImportError: If `lag` is 1 and the `arch` package is not installed.

    Examples:
        The S&P 500 from 1999 to 2018, which comes with `arch`:

        >>> import numpy as np
        >>> from arch.data import sp500
        >>> fit = dh.fit_garch(np.diff(np.log(sp500.load()["Adj Close"])))
        >>> round(fit.a, 2), round(fit.b, 2)
        (0.1, 0.89)
    """
    x, lag = checked_returns(returns, FEWEST_RETURNS), whole("lag", lag)
    _require_window(x, lag)
    # Both optimisers need a variance near 1.
    mean, scale = float(x.mean()), float(x.std())
    shocks = (x - mean) / scale
    omega, a, b, likelihood = _by_arch(shocks) if lag == 1 else _with_lag(shocks, lag)
    return GarchFit(omega * scale**2, a, b, lag, mean, likelihood - len(x) * math.log(scale))


def fit_beside_jumps(
    returns: np.ndarray, flagged: np.ndarray, jump_variance: float, lag: int
) -> GarchFit:
    """Fit the variance of the days with no jump, where every return feeds it, as in `DelayGarch`.

    The likelihood is that of the days not `flagged`. `omega` is set so that the mean of `h` and
    `jump_variance`, which jumps add to one period, sum to the returns' variance. A free `omega`
    would leave that level to `1 / (1 - a - b)`, which magnifies any misfit of the jumps.
    """
    _require_window(returns, lag)
    calm = returns[~flagged]
    mean, scale = float(calm.mean()), float(returns.std())
    shocks, added = (returns - mean) / scale, jump_variance / scale**2
    # Sizes by the published rule can exceed the whole variance.
    level = max(1 - added, float(calm.var()) / scale**2 / 2)
    mean_square = level + added + lag * shocks.mean() ** 2
    news, first = _squares(shocks, lag)[:-1] / mean_square - 1, backcast(shocks)

    def loss(point: np.ndarray) -> tuple[float, np.ndarray]:
        fade, share = math.exp(point[0]), point[1]
        target = level * (1 + share * news)
        h = filtered(fade * target, 1 - fade, first)
        value, pull = _gaussian_loss(shocks, h, 1 - fade, ~flagged)
        slopes = pull @ (target - np.append(first, h[:-1])), level * (pull @ news)
        return value, fade * np.array(slopes)

    starts = [(math.log(0.08), 0.7), (math.log(0.35), 0.4)]
    (log_fade, share), likelihood = _likeliest(loss, starts, [(-10, 0), (0, 1 - 1e-6)])
    fade = math.exp(log_fade)
    omega, a = fade * level * (1 - share) * scale**2, float(fade * level * share / mean_square)
    return GarchFit(omega, a, 1 - fade, lag, mean, likelihood - len(calm) * math.log(scale))


def variances(fit: GarchFit, returns: np.ndarray) -> np.ndarray:
    """Return `h` before each return, and after the last."""
    shocks = returns - fit.mean
    return filtered(fit.omega + fit.a * _squares(shocks, fit.lag), fit.b, backcast(shocks))


def constant_fit(returns: np.ndarray) -> GarchFit:
    """Return the fit with no clustering at all."""
    variance = float(returns.var())
    likelihood = -0.5 * len(returns) * (math.log(2 * math.pi * variance) + 1)
    return GarchFit(variance, 0.0, 0.0, 1, float(returns.mean()), likelihood)


def import_arch() -> ModuleType:
    """Return `arch.univariate`, or say how to install it."""
    try:
        from arch import univariate
    except ImportError:
        raise MissingExtra(
            "fitting GARCH needs the arch package: pip install arch, or dhjax's estimate extra"
        ) from None
    return univariate


def _require_window(returns: np.ndarray, lag: int) -> None:
    if lag > len(returns) / 10:
        raise ValueError(f"the history is too short: a lag of {lag} needs {10 * lag} returns")


def _by_arch(shocks: np.ndarray) -> tuple[float, float, float, float]:
    arch = import_arch()
    # arch changes the filters of warnings.
    with warnings.catch_warnings():
        model = arch.arch_model(shocks, mean="zero", rescale=False)
        fit = model.fit(disp="off", show_warning=False, tol=1e-10, options={"maxiter": 500})
        if fit.convergence_flag:
            fit = model.fit(disp="off", show_warning=False)
    if fit.convergence_flag:
        raise ValueError(f"the GARCH(1,1) fit did not converge: {fit.optimization_result.message}")
    omega, a, b = (max(float(x), 0.0) for x in fit.params)
    return omega, a, b, float(fit.loglikelihood)


def _with_lag(shocks: np.ndarray, lag: int) -> tuple[float, float, float, float]:
    squares, first = _squares(shocks, lag)[:-1], backcast(shocks)

    def parameters(point: Iterable[float]) -> tuple[float, float, float]:
        log_omega, total, share = map(float, point)
        return math.exp(log_omega), total * share, total * (1 - share)

    def loss(point: np.ndarray) -> tuple[float, np.ndarray]:
        (omega, a, b), (_, total, share) = parameters(point), point
        h = filtered(omega + a * squares, b, first)
        value, pull = _gaussian_loss(shocks, h, b, True)
        in_a, in_b = pull @ squares, pull @ np.append(first, h[:-1])
        slopes = omega * pull.sum(), share * in_a + (1 - share) * in_b, total * (in_a - in_b)
        return value, np.array(slopes)

    starts = [(math.log(1 - x), x, y) for x, y in _STARTS]
    point, likelihood = _likeliest(loss, starts, [(-25, 3), (0, 1), (0, 1)])
    return *parameters(point), likelihood


def _gaussian_loss(
    shocks: np.ndarray, h: np.ndarray, b: float, scored: np.ndarray | bool
) -> tuple[float, np.ndarray]:
    """Return minus the log likelihood, and its slope in what each step adds to `b h`."""
    value = 0.5 * np.sum(scored * (np.log(2 * np.pi * h) + shocks**2 / h))
    return value, filtered((scored * 0.5 * (1 - shocks**2 / h) / h)[::-1], b, 0.0)[::-1]


def _likeliest(
    loss: Callable[[np.ndarray], tuple[float, np.ndarray]],
    starts: Sequence[Sequence[float]],
    bounds: Sequence[tuple[float, float]],
) -> tuple[list[float], float]:
    from scipy import optimize

    searches = [
        optimize.minimize(loss, start, jac=True, bounds=bounds, options={"ftol": 1e-13})
        for start in starts
    ]
    best = min(searches, key=lambda search: search.fun)
    return best.x.tolist(), -float(best.fun)


def _squares(shocks: np.ndarray, lag: int) -> np.ndarray:
    """Return the squared window over `lag`, before each return and after the last.

    Returns before the first count with their variance.
    """
    totals, count = np.append(0.0, np.cumsum(shocks)), np.arange(len(shocks) + 1)
    sums = totals - totals[np.maximum(count - lag, 0)]
    return (sums**2 + np.maximum(lag - count, 0) * backcast(shocks)) / lag


def backcast(shocks: np.ndarray) -> float:
    """Return the variance before the first return as `arch` does, so that likelihoods compare."""
    return float(np.average(shocks[:75] ** 2, weights=0.94 ** np.arange(len(shocks[:75]))))


def filtered(inputs: np.ndarray, b: float, before: float) -> np.ndarray:
    from scipy import signal

    return signal.lfilter([1.0], [1.0, -b], inputs, zi=[b * before])[0]
