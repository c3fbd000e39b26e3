"""What is refused in a history of prices, and what is left out with a warning."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import dhjax as dh
from dhjax.estimation.history import checked_history
from tests.support import prices_of

RANDOM = np.random.default_rng(0)
DATES = pd.bdate_range("2001-01-01", periods=401)
PRICES = pd.Series(prices_of(RANDOM.normal(0, 0.2 / 252**0.5, 400)), DATES)
VARIANCE = pd.Series(RANDOM.uniform(0.03, 0.05, 401), DATES)


def with_value(series, place, value):
    changed = series.copy()
    changed.iloc[place] = value
    return changed


@pytest.mark.parametrize(
    ("prices", "variance", "message"),
    [
        (PRICES[:101], None, "too short: it has 100 returns, and needs 250"),
        ([], None, "too short: it has 0 returns"),
        (with_value(PRICES, 2, -3), None, r"prices\[2\], on 2001-01-03, must be in \(0.*-3"),
        (with_value(PRICES, 2, np.nan).to_numpy(), None, "got nan; drop what is missing"),
        (np.diff(np.log(PRICES)), None, "look like returns"),
        (with_value(PRICES, slice(100, 300), 90), None, "200 returns besides 200 over gaps"),
        (PRICES[::-1], None, "dates of the prices must rise"),
        (PRICES.set_axis(pd.date_range("2001", periods=401, freq="W")), None, "give periods=52"),
        (PRICES, 100 * VARIANCE**0.5, "looks like vol points"),
        (PRICES, 1e4 * VARIANCE, "squared vol points"),
        (PRICES, VARIANCE / 252, "multiply it by 252"),
        (PRICES, with_value(VARIANCE, 5, 0), r"variance\[5\], on 2001-01-08"),
        (PRICES, VARIANCE.to_numpy()[1:], "an entry for each of the 401 prices, got 400"),
        (
            PRICES,
            VARIANCE.shift(1000, "D"),
            "on other dates than the prices: it is from 2003-09-28",
        ),
        (PRICES, VARIANCE[-100:], "the prices and the variance share 100 dates, and need 251"),
        (PRICES, VARIANCE[::5], "no step has it at both ends"),
    ],
)
def test_an_unusable_history_is_refused(prices, variance, message):
    with pytest.raises(ValueError, match=message):
        checked_history(prices, variance)


@pytest.mark.parametrize(
    ("prices", "variance", "left_out", "message"),
    [
        (PRICES.drop(DATES[50:80]), None, [49], "1 returns over gaps.*after 2001-03-09"),
        (with_value(PRICES, slice(10, 14), 99), None, [10, 11, 12, 13], "stale.*after 2001-01-15"),
        ((PRICES / 0.3).round(), None, None, "exactly 0"),
        (PRICES.set_axis(pd.date_range("2001", periods=401)), None, [], "give periods=365"),
        (PRICES.iloc[np.r_[:200:5, 200:401]], None, [], "is 7 around 2001-0.* but 1 around"),
        (PRICES, VARIANCE**0.5, [], "looks like a vol, so give its square"),
        (PRICES, with_value(VARIANCE, slice(10, 20), 0.04), [], "variance is stale"),
        (
            PRICES,
            VARIANCE.drop(DATES[7]),
            [6],
            "1 of the prices, on dates with no variance.*2001-01-10",
        ),
        (PRICES, VARIANCE[:-3], [], "so the history ends on 2002-07-10"),
    ],
)
def test_a_doubtful_history_gives_a_warning(prices, variance, left_out, message):
    history = checked_history(prices, variance, fewest=200)
    with pytest.warns(UserWarning, match=message):
        history._replace(warnings=history.warnings[-1:]).warn()
    if left_out is not None:
        assert np.flatnonzero(~history.counted).tolist() == left_out
    assert not history.returns[~history.counted].any()


def test_a_variance_is_lined_up_by_the_day_on_its_own_clock():
    elsewhere = VARIANCE.tz_localize("Asia/Tokyo").shift(6, "h")
    history = checked_history(PRICES[20:], elsewhere)
    assert history.warnings == ()
    assert_array_equal(history.variance, VARIANCE[20:])
    assert_allclose(history.returns, np.log(PRICES).diff()[21:])


@pytest.mark.parametrize("unit", [1, 100])
def test_an_index_that_is_affine_in_the_variance_gives_it_back(unit):
    model = dh.Heston(v0=0.04, kappa=5, theta=0.04, sigma=0.45, rho=-0.7)
    random = np.random.default_rng(1)
    variance = 0.005 + dh.simulate_history(model, 200, seed=0, paths=500).variance.ravel()
    prices = prices_of(random.normal(0, np.sqrt(variance[:-1] / 252)))
    found = dh.variance_from_index(prices, unit * np.sqrt(0.01 + 1.25 * variance))
    assert found.in_points == (unit == 100)
    assert_allclose((found.intercept, found.slope), (-0.008, 0.8), rtol=0.07)


def test_an_index_keeps_its_dates_and_must_be_a_vol():
    assert dh.variance_from_index(PRICES[5:], 100 * VARIANCE**0.5).variance.index.equals(DATES)
    with pytest.raises(ValueError, match="the index must be a vol"):
        dh.variance_from_index(PRICES, 10 * PRICES)


def test_a_weeks_close_meets_the_variance_of_its_last_day():
    fridays = PRICES[DATES.day_of_week == 4]
    history = checked_history(fridays.to_period("W-FRI"), VARIANCE, periods=52, fewest=50)
    assert_array_equal(history.variance, VARIANCE[fridays.index])
