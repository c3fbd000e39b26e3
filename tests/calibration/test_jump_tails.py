"""Fits with jumps mark variance swaps near replication, or say that they do not."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import dhjax as dh
from tests.support import NO_PRIOR, market_file, model_vols, with_vols

SURFACES = "fx/eurusd_2023-03-15.csv", "surfaces/spx_2025-10-01.csv"


def vol_points_above_replication(fit):
    replicated = dh.replicated_variance(fit.quotes).at(1.0)
    return 100 * float(np.sqrt(dh.variance_strike(fit.model, 1.0)) - np.sqrt(replicated))


@pytest.mark.filterwarnings("ignore::dhjax.DataWarning", "ignore:variance strikes are over")
@pytest.mark.parametrize("name", SURFACES)
def test_the_prior_keeps_a_years_strike_near_replication(name):
    quotes = dh.read_quotes(market_file(name), min_days=7)
    fit = dh.calibrate(dh.InflowBates, quotes)
    assert fit.converged
    assert fit.rmse < 20e-4
    assert abs(vol_points_above_replication(fit)) < 0.75

    free = dh.calibrate(dh.InflowBates, quotes, **NO_PRIOR)
    assert vol_points_above_replication(free) > 1.25
    assert "from the quotes' replication" in free.warnings[0]
    assert free.warnings[0] in str(free)


def test_ordinary_jumps_cost_nothing_and_are_recovered():
    jumps = {"jump_intensity": 1.0, "jump_mean": -0.05, "jump_variance": 0.005}
    diffusion = {"v0": 0.03, "kappa": 2, "theta": 0.02, "sigma": 0.4, "rho": -0.4}
    truth = dh.DelayedBates(**diffusion, alpha=0, tau=1, **jumps)
    quotes = with_vols(dh.example_quotes(), model_vols(truth, dh.example_quotes()))
    fit = dh.calibrate(dh.DelayedBates, quotes, fixed={"alpha": 0})
    assert_allclose([fit.parameters[name] for name in jumps], [*jumps.values()], rtol=1e-3)
    assert fit.warnings == ()
