"""GARCH, GJR and HAR forecasts to compare with. `arch` fits them to the first days of a series.

Each then runs on over the later days here, since `arch` bounds its variances by the whole series,
which would be a look ahead. A forecast is of the mean variance over so many steps, for one step's
return, with a row for each count of steps and a column for each later day.
"""

import warnings

import numpy as np

from dhjax.estimation.garch import backcast, filtered, import_arch

_HAR_LAGS = 1, 5, 22
# HAR is a regression, so it can forecast a negative variance.
_LEAST_SHARE = 0.05


def garch_forecasts(
    returns: np.ndarray, fitted: int, steps: np.ndarray, *, gjr: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return the forecasts and the log densities of normal GARCH(1,1), or of Student GJR."""
    from scipy import stats

    arch, scale = import_arch(), float(returns[:fitted].std())
    # arch changes the filters of warnings.
    with warnings.catch_warnings():
        model = arch.arch_model(
            returns[:fitted] / scale, o=int(gjr), dist="t" if gjr else "normal", rescale=False
        )
        fit = model.fit(disp="off", show_warning=False, options={"maxiter": 500})
    if fit.convergence_flag:
        name, reason = "GJR" if gjr else "GARCH", fit.optimization_result.message
        warnings.warn(
            f"the {name} fit to {fitted} returns did not converge: {reason}", stacklevel=2
        )
    found = {"gamma[1]": 0.0} | fit.params.to_dict()
    a, gamma, b = found["alpha[1]"], found["gamma[1]"], found["beta[1]"]
    shocks, omega = returns - scale * found["mu"], scale**2 * found["omega"]
    inputs = omega + (a + gamma * (shocks < 0)) * shocks**2
    h = filtered(inputs, b, backcast(shocks))[fitted - 1 : -1]

    ahead = [h]
    for _ in range(steps.max() - 1):
        ahead.append(omega + (a + gamma / 2 + b) * ahead[-1])
    if gjr:
        degrees = found["nu"]
        densities = stats.t.logpdf(shocks[fitted:], degrees, scale=np.sqrt(h * (1 - 2 / degrees)))
    else:
        densities = stats.norm.logpdf(shocks[fitted:], scale=np.sqrt(h))
    return _means(ahead, steps), densities


def har_forecasts(realised: np.ndarray, fitted: int, steps: np.ndarray) -> np.ndarray:
    """Return those of Corsi's regression on the means of the last 1, 5 and 22 steps, iterated."""
    arch, scale = import_arch(), float(realised[:fitted].mean())
    with warnings.catch_warnings():
        model = arch.HARX(realised[:fitted] / scale, lags=list(_HAR_LAGS), rescale=False)
        constant, *slopes = model.fit(disp="off").params.to_numpy()[:-1]
    ages = np.arange(_HAR_LAGS[-1])[::-1]
    weights = sum(slope / lag * (ages < lag) for slope, lag in zip(slopes, _HAR_LAGS, strict=True))
    past = realised[np.arange(fitted, len(realised)) - 1 - ages[:, None]]
    ahead = []
    for _ in range(steps.max()):
        ahead.append(scale * constant + weights @ past)
        past = np.vstack([past[1:], ahead[-1]])
    return np.maximum(_means(ahead, steps), _LEAST_SHARE * scale)


def _means(ahead: list[np.ndarray], steps: np.ndarray) -> np.ndarray:
    return np.cumsum(ahead, axis=0)[steps - 1] / steps[:, None]
