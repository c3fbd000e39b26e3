"""The variance forecast, against the delay equation, closed forms and other paths."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats

from dhjax.estimation.dynamics import RealWorld
from dhjax.estimation.forecasts.forecast import forecast_variance, mean_variances

HESTON = RealWorld(0.05, 5.0, 0.04, 0.6, -0.7)
DELAYED = RealWorld(0.05, 3.0, 0.04, 0.7, -0.7, 12.0, 0.1)


def falling(time):
    """A past in which the variance fell from 0.12 to 0.02 over the delay."""
    return 0.02 - time


def delay_equation(horizon):
    """Solve (10) by the method of steps, for the mean and its integral from time 0."""
    _, kappa, theta, _, _, alpha, tau = DELAYED
    before, state, start = lambda t: 0.02 * t - t**2 / 2, [falling(0), 0.0], 0.0
    while start < horizon - 1e-12:

        def slopes(t, y, before=before):
            return kappa * theta + alpha * (y[1] - before(t - tau)) / tau - (kappa + alpha) * y[
                0
            ], y[0]

        span = start, min(start + tau, horizon)
        found = integrate.solve_ivp(slopes, span, state, dense_output=True, rtol=1e-10, atol=1e-13)
        before, state, start = lambda t, found=found: found.sol(t)[1], found.y[:, -1], span[1]
    return state[0], state[1] / horizon


@pytest.mark.parametrize(("periods", "tolerance"), [(252, 3e-3), (25_200, 3e-5)])
def test_the_mean_tends_to_the_solution_of_the_delay_equation(periods, tolerance):
    horizons = np.array([0.35, 0.013, 0.1])
    past = falling(np.arange(-periods // 5, 1) / periods)
    found = mean_variances(DELAYED, past, np.array([len(past) - 1]), horizons, periods)[..., 0]
    assert_allclose(found.T, [delay_equation(x) for x in horizons], rtol=tolerance)


def test_heston_has_its_closed_forms():
    horizons = np.array([0.5 / 252, 0.1, 0.5])
    found = forecast_variance(HESTON, [0.5, 0.09], None, horizons, periods=252, level=0.8)
    fade = np.exp(-5 * horizons)
    assert_allclose(found.variance, 0.04 + 0.05 * fade)
    assert_allclose(found.average, 0.04 + 0.05 * (1 - fade) / (5 * horizons))
    scale = 0.36 * (1 - fade) / 20
    law = stats.ncx2(0.8 / 0.36, 0.09 * fade / scale, scale=scale)
    assert_allclose(law.cdf(found.variance_low), 0.1, atol=0.012)
    assert_allclose(law.cdf(found.variance_high), 0.9, atol=0.012)


def test_intervals_cover_euler_paths_from_an_uncertain_start():
    _, kappa, theta, sigma, _, alpha, _ = world = DELAYED._replace(tau=25 / 252)
    past, today = falling(np.arange(-40, 1) / 252), stats.gamma(4, scale=0.005)
    nodes, days = np.linspace(1e-4, 0.12, 300), np.array([1, 10, 63])
    found = forecast_variance(world, past, (nodes, today.pdf(nodes)), days / 252, periods=252)

    random, paths, step = np.random.default_rng(5), 8000, 1 / 2520
    known, now = [np.full(paths, x) for x in past], today.rvs(paths, random_state=random)
    total, outcomes = 0.0, []
    for day in range(1, 64):
        inflow = kappa * theta + alpha * np.mean(known[-25:], axis=0)
        for noise in random.normal(0, step**0.5, (10, paths)):
            then = np.abs(now + (inflow - (kappa + alpha) * now) * step + sigma * now**0.5 * noise)
            total, now = total + (now + then) / 20, then
        known.append(now)
        outcomes += [(now, total / day)] if day in days else []
    for drawn, (mean, low, high) in zip(
        np.transpose(outcomes, (1, 2, 0)), (found[1:4], found[4:7]), strict=True
    ):
        assert_allclose(drawn.mean(axis=0), mean, rtol=0.025)
        assert_allclose((drawn < low[None]).mean(axis=0), 0.05, atol=0.013)
        assert_allclose((drawn > high[None]).mean(axis=0), 0.05, atol=0.013)


def test_a_horizon_has_any_shape_and_does_not_depend_on_the_others():
    def at(horizon):
        return forecast_variance(DELAYED, [0.05, 0.03], None, horizon, periods=252)

    table, one = at([[0.07, 0.0], [0.02, 0.05]]), at(0.05)
    assert np.shape(one.average_low) == ()
    assert_array_equal([x[1, 1] for x in table[:7]], one[:7])
    assert_array_equal([x[0, 1] for x in table[1:7]], 0.03)


@pytest.mark.parametrize(
    ("horizon", "level", "message"),
    [(-1, 0.9, "horizon"), (63, 0.9, r"in years, must be in \[0, 30\]"), (1, 95, "level")],
)
def test_a_bad_horizon_or_level_is_refused(horizon, level, message):
    with pytest.raises(ValueError, match=message):
        forecast_variance(HESTON, [0.04], None, horizon, periods=252, level=level)
