"""A joint fit to index options, VIX futures and VIX options."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import dhjax as dh
from tests.support import HESTON, changed, model_vols, with_vols

EXPIRIES = np.array([30, 90]) / 365
# One smile of the index cannot fix the parameters alone.
SMILE = dh.Quotes(maturity=0.5, strike=[90, 100, 110], forward=100, implied_vol=0.2)


@pytest.fixture(scope="module")
def made():
    expiry, strike = np.repeat(EXPIRIES, 3), np.tile([0.15, 0.22, 0.35], 2)
    vols = dh.vix_implied_vol(HESTON, strike, expiry)
    return with_vols(SMILE, model_vols(HESTON, SMILE)), {
        "vix_futures": dh.VixFutureQuotes(expiry=EXPIRIES, vol=dh.vix_future(HESTON, EXPIRIES)),
        "vix_options": dh.VixOptionQuotes(expiry=expiry, strike=strike, vol=vols, weight=0.04),
    }


def test_a_joint_fit_gives_back_the_parameters(made, tmp_path):
    fit = dh.calibrate(dh.Heston, made[0], **made[1])
    assert (fit.converged, fit.warnings) == (True, ())
    assert fit.parameters == pytest.approx(vars(HESTON), rel=1e-5)
    assert "Errors of vix_options: 0.0 bp root mean square and at most 0.0 bp" in str(fit)
    dh.save(fit, tmp_path / "fit.json")
    assert dh.load(tmp_path / "fit.json").objective == fit.objective


def test_errors_are_in_implied_vol_and_strikes_below_the_floor_are_told(made):
    options = made[1]["vix_options"]
    options = changed(options, vol=options.vol + 0.1, strike=np.r_[0.01, options.strike[1:]])
    with pytest.warns(UserWarning, match="cannot fall below the strikes of 1 of the vix_options"):
        fit = dh.calibrate(dh.Heston, made[0], **made[1] | {"vix_options": options})
    vols = np.asarray(dh.vix_implied_vol(fit.model, options.strike, options.expiry))
    assert fit.converged
    assert_allclose(fit.other_errors["vix_options"], vols - options.vol, atol=1e-9)


def test_the_command_fits_files_of_prices(made, command):
    quotes, options = made[0], made[1]["vix_options"]
    quotes.to_frame().to_csv("index.csv", index=False)
    curve = {"Days": [30, 90], "Settle": 100 * made[1]["vix_futures"].vol}
    pd.DataFrame(curve).to_csv("futures.csv", index=False)
    prices = 100 * np.asarray(dh.vix_call(HESTON, options.strike, options.expiry))
    chain = {"Days": np.repeat([30, 90], 3), "Strike": 100 * options.strike, "Price": prices}
    pd.DataFrame(chain).to_csv("calls.csv", index=False)
    line = "calibrate index.csv --model heston --vix-futures futures.csv --vix-options calls.csv"
    status, _, errors = command(line)
    assert (status, "--vix-hint option_type=" in errors) == (2, True)
    _, output, errors = command(f"{line} --vix-hint option_type=call --vix-weight 0.04 --json")
    assert json.loads(output)["parameters"] == pytest.approx(vars(HESTON), rel=1e-5)
    assert "2 VIX futures and 6 VIX options" in errors


def test_quotes_in_vol_points_are_refused():
    with pytest.raises(ValueError, match="strike must be in"):
        dh.VixOptionQuotes(expiry=0.1, strike=20, vol=0.9)
    with pytest.raises(ValueError, match="vol must be in"):
        dh.VixOptionQuotes(expiry=0.1, strike=0.2, vol=90)
