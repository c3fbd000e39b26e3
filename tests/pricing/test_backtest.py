"""The hedge backtest."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import dhjax as dh
from dhjax.report.paper import PUBLISHED_HESTON
from tests.support import PAPER, UNIT, assert_within_errors

KEY, PATHS = jax.random.key(0), 3000


def backtest(model=PAPER, **settings):
    return dh.hedge_backtest(
        model, 1.0, **{"paths": PATHS, "key": KEY, "rebalances": 10} | settings
    )


def test_the_exact_hedges_error_falls_as_the_root_of_the_interval():
    rare, often = backtest(), backtest(rebalances=160)
    assert 3.6 < rare.exact.std() / often.exact.std() < 5
    deviations = often.summary()["standard_deviation"]
    assert (np.diff(deviations) < 0).all()
    assert_within_errors(np.array(often).T, 0)
    titles = [axes.get_title() for axes in dh.plot_hedges(often).axes]
    assert f"Exact\nstandard deviation {100 * deviations[-1]:.3g}" in titles


def test_it_is_what_the_public_functions_give_path_by_path():
    found = backtest(PUBLISHED_HESTON, world=PAPER, hedge_maturity=2.0, cost=0.002)
    times = np.arange(11) / 10
    paths = dh.simulate(PAPER, UNIT, times[1:], paths=PATHS, key=KEY, steps=100, antithetic=False)
    variance = np.insert(paths.variance[:40], 0, PAPER.v0, axis=1)
    accrued = np.insert(paths.integrated_variance[:40], 0, 0, axis=1)
    state = dh.SwapState(time=times[None], variance=variance, accrued=accrued)
    legs = np.asarray(dh.variance_leg(PAPER, 2.0, state))
    held = np.asarray(dh.hedge_ratio(PUBLISHED_HESTON, 1.0, state, hedge_maturity=2.0))[:, :-1]
    strikes = np.sqrt((2 * legs - accrued) / (2 - times))
    traded = np.abs(np.diff(held, prepend=0, append=0)) * (2 - times) / 2
    payoff = np.sqrt(accrued[:, -1]) - dh.volatility_strike(PAPER, 1.0)
    gains = (held * np.diff(legs)).sum(axis=1) - (traded * 2 * strikes * 0.002).sum(axis=1)
    assert_allclose([found.unhedged[:40], found.exact[:40]], [payoff, payoff + gains], atol=1e-9)


def test_another_maturity_hedges_in_proportion_to_its_slope():
    state, kappa = dh.SwapState(time=0.4, variance=0.05, accrued=0.012), PAPER.kappa
    own, longer = dh.hedge_ratio(PAPER, 1.0, state, hedge_maturity=[1.0, 3.0])
    assert own == pytest.approx(-2.5442165642785435, abs=1e-6)
    assert longer / own == pytest.approx(3 * np.expm1(-0.6 * kappa) / np.expm1(-2.6 * kappa))
    with pytest.raises(ValueError, match=r"hedge_maturity 0\.3 is over"):
        dh.hedge_ratio(PAPER, 1.0, state, hedge_maturity=0.3)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"hedge_maturity": 0.5}, r"hedge_maturity must be in \[1,"),
        ({"cost": 0.5}, "cost must be in"),
        ({"rebalances": 0}, "rebalances must be in"),
    ],
)
def test_bad_input(settings, message):
    with pytest.raises(ValueError, match=message):
        backtest(**settings)
