"""Default fits to real surfaces, against the best that several starts have found."""

import os
from pathlib import Path

import numpy as np
import pytest

import dhjax as dh

# Root mean square errors in bp, for Heston and for delayed Heston.
BEST = {
    "eurusd_opengamma_2011": (78.7, 53.0),
    "dax_2002-07-05": (132.1, 114.0),
    "sx5e_2010-03-01": (61.7, 61.7),
    "spx_2025-10-01": (33.9, 33.9),
    "spx_2026-01-30": (56.6, 56.6),
}


def surface(name):
    beside = Path(__file__).parents[3] / "shared" / "data"
    path = Path(os.environ.get("DHJAX_MARKET_DATA", beside)) / "surfaces" / f"{name}.csv"
    if not path.exists():
        pytest.skip("third-party market data is not distributed; set DHJAX_MARKET_DATA")
    return dh.read_quotes(path)


@pytest.mark.parametrize("name", BEST)
def test_default_fits_reach_the_best_known(name):
    fits = [dh.calibrate(family, surface(name)) for family in (dh.Heston, dh.DelayedHeston)]
    for fit, best in zip(fits, BEST[name], strict=True):
        assert fit.converged
        assert fit.rmse * 1e4 <= best + 0.3
    assert fits[1].rmse <= fits[0].rmse


def test_sepps_published_dax_error():
    fit = dh.calibrate(dh.Heston, surface("dax_2002-07-05_quantlib_weeks"))
    assert np.sum((100 * fit.errors) ** 2) == pytest.approx(177.2, abs=0.1)
