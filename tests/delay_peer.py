"""The mean of the delay GARCH variance by methods that share nothing with dhjax's solver."""

import numpy as np
from scipy.integrate import solve_ivp


def by_steps(model, times, tolerance=1e-13, method="DOP853"):
    """Return the strikes for a flat history, by SciPy's solver on one delay at a time."""
    v0, kappa, alpha, tau = model.v0, model.kappa, model.alpha, model.tau
    forcing = kappa * model.theta_tau

    def history(t):
        return None, v0 * t

    def slope(t, y):
        return forcing + alpha / tau * (y[1] - earlier(t - tau)[1]) - (alpha + kappa) * y[0], y[0]

    times, state, earlier = np.atleast_1d(times), (v0, 0.0), history
    integrals = np.empty(times.shape)
    for start in np.arange(0, times.max(), tau):
        span = start, min(start + tau, times.max())
        found = solve_ivp(
            slope, span, state, method, dense_output=True, rtol=tolerance, atol=1e-2 * tolerance
        )
        earlier, state = found.sol, found.y[:, -1]
        if (inside := (times > start) & (times <= (start + tau) * (1 + 1e-12))).any():
            integrals[inside] = earlier(times[inside])[1]
    return integrals / times


def by_trapezoids(v0, kappa, alphas, delays, forcing, history, maturity, step):
    """Return the last variance and the strike, extrapolated from `step` and half of it.

    The step must divide the maturity, the delays and the spacing of the data.
    """

    def solved(h):
        lags, count = np.round(np.divide(delays, h)).astype(int), round(maturity / h)
        past = history(h * np.arange(-lags.max(), 1))
        totals = [0.0, *np.cumsum(h * (past[1:] + past[:-1]) / 2)]
        pulls, speed, v, origin = np.divide(alphas, delays), kappa + sum(alphas), v0, totals[-1]

        def drive(n, total):
            edge = lags.max() + n
            return forcing(n * h) + pulls @ [total - totals[edge - lag] for lag in lags]

        for n in range(count):
            known = drive(n, totals[-1]) - speed * v + drive(n + 1, totals[-1] + h * v / 2)
            new = (v + h * known / 2) / (1 + h * (speed - h * pulls.sum() / 2) / 2)
            totals.append(totals[-1] + h * (v + new) / 2)
            v = new
        return np.array([v, (totals[-1] - origin) / maturity])

    return (4 * solved(step / 2) - solved(step)) / 3
