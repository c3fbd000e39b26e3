"""Default fits to real surfaces, against the best that several starts have found."""

import numpy as np
import pytest

import dhjax as dh
from tests.support import NO_PRIOR, market_file

pytestmark = pytest.mark.filterwarnings("ignore:.*dax.*butterfly arbitrage")

# Root mean square errors in bp, for Heston and for delayed Heston.
BEST = {
    "eurusd_opengamma_2011": (78.7, 53.0),
    "dax_2002-07-05": (132.1, 114.0),
    "sx5e_2010-03-01": (61.7, 61.7),
    "spx_2025-10-01": (33.9, 33.9),
    "spx_2026-01-30": (56.6, 56.6),
}


def surface(name):
    return dh.read_quotes(market_file(f"surfaces/{name}.csv"))


@pytest.mark.parametrize("name", BEST)
def test_default_fits_reach_the_best_known(name):
    fits = [dh.calibrate(family, surface(name)) for family in (dh.Heston, dh.DelayedHeston)]
    for fit, best in zip(fits, BEST[name], strict=True):
        assert fit.converged
        assert fit.rmse * 1e4 <= best + 0.3
    # Where the delay does not help, the two differ by rounding.
    assert fits[1].rmse <= fits[0].rmse + 1e-15


def test_the_default_starts_find_a_rare_crash():
    # From frequent small jumps the search ends at 26.1 bp.
    with pytest.warns(UserWarning, match="from the quotes' replication"):
        fit = dh.calibrate(dh.DelayedBates, surface("spx_2025-10-01"), **NO_PRIOR)
    assert fit.converged
    assert fit.rmse * 1e4 <= 15.7 + 0.3


def test_sepps_published_dax_error():
    fit = dh.calibrate(dh.Heston, surface("dax_2002-07-05_quantlib_weeks"))
    assert np.sum((100 * fit.errors) ** 2) == pytest.approx(177.2, abs=0.1)
