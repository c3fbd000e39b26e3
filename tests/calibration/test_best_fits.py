"""Default fits to real surfaces, against the best that SciPy finds and a published figure."""

import functools

import numpy as np
import pytest

import dhjax as dh
from tests.calibration import scipy_peer
from tests.support import NO_PRIOR, market_file

pytestmark = pytest.mark.filterwarnings("ignore:.*dax.*butterfly arbitrage")

SURFACES = ["eurusd_opengamma_2011", "dax_2002-07-05", "sx5e_2010-03-01"]
SURFACES += ["spx_2025-10-01", "spx_2026-01-30"]


def surface(name):
    return dh.read_quotes(market_file(f"surfaces/{name}.csv"))


def assert_as_good(fit, least):
    """SciPy may stop short on a ridge, but not so far short that it would pass a poor fit."""
    assert fit.converged
    assert least - 0.3e-4 <= fit.rmse <= least + 0.01e-4


@pytest.mark.parametrize("name", SURFACES)
def test_default_fits_are_as_good_as_scipys(name):
    quotes = surface(name)
    fits = [dh.calibrate(family, quotes) for family in (dh.Heston, dh.DelayedHeston)]
    for fit in fits:
        assert_as_good(fit, scipy_peer.least_rmse(type(fit.model), quotes))
        scipy_peer.assert_errors_are_the_slow_pricers(fit)
    # Where the delay does not help, the two differ by rounding.
    assert fits[1].rmse <= fits[0].rmse + 1e-15


def test_the_default_starts_find_a_rare_crash():
    quotes = surface("spx_2025-10-01")

    def from_jumps(intensity, mean):
        jumps = {"jump_intensity": intensity, "jump_mean": mean, "jump_variance": mean**2}
        start = scipy_peer.START | {"alpha": 1.0} | jumps
        return scipy_peer.best_fit(functools.partial(dh.DelayedBates, tau=1), start, quotes)[0]

    with pytest.warns(UserWarning, match="from the quotes' replication"):
        fit = dh.calibrate(dh.DelayedBates, quotes, **NO_PRIOR)
    assert_as_good(fit, from_jumps(0.01, -1.0))
    # Frequent small jumps are another valley, in which a single search could end.
    assert from_jumps(3.0, -0.03) > 1.5 * fit.rmse


def test_sepps_published_dax_error():
    fit = dh.calibrate(dh.Heston, surface("dax_2002-07-05_quantlib_weeks"))
    assert np.sum((100 * fit.errors) ** 2) == pytest.approx(177.2, abs=0.1)
