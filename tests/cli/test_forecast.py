"""From a file of prices to a forecast, a comparison and a picture."""

import io
import json
import re
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import dhjax as dh

TRUTH = dh.Heston(v0=0.04, kappa=5, theta=0.04, sigma=0.5, rho=-0.7)
HISTORY = dh.simulate_history(TRUTH, 600, seed=1)
DATES = pd.bdate_range("2001-01-01", periods=601, name="date")
PRICES = pd.Series(HISTORY.prices, DATES, name="close")
LINE = "forecast prices.csv --fix rho=-0.7 --model heston --horizon 0.1"


@pytest.fixture
def command(command):
    PRICES.to_csv("prices.csv")
    return command


def test_a_forecast_is_printed_compared_and_drawn(command):
    status, output, _ = command(f"{LINE} --start 2003-01-01 --json --plot forecast.png")
    found = json.loads(output)
    v0, kappa, theta = (found["parameters"][name] for name in ("v0", "kappa", "theta"))
    assert (status, found["periods_per_year"], found["date"]) == (0, 260, "2003-04-21")
    assert_allclose(found["variance"], theta + (v0 - theta) * np.exp(-0.1 * kappa))
    assert found["comparison"]["fit_dates"] == ["2002-12-31"]
    assert Path("forecast.png").read_bytes().startswith(b"\x89PNG")
    text = " ".join(command(f"{LINE} --start 2003-01-01")[1].split())
    assert f"{found['average'][0] ** 0.5:.1%}" in text
    assert f"Student GJR {found['comparison']['log_likelihood']['gjr']:.1f} (" in text
    assert "squared returns stand in" in text


def test_an_index_may_be_in_points_and_on_other_dates(command):
    index = pd.Series(120 * np.sqrt(HISTORY.variance + 0.003), DATES, name="VIXCLS")
    index.drop(DATES[[40, 600]]).to_csv("vix.csv", sep=";", decimal=",")
    status, output, told = command(f"{LINE} --vix vix.csv --no-compare")
    assert status == 0
    assert re.search("read as in vol points.* affine in it", " ".join(output.split()))
    assert "left out 2 of the prices, on dates with no variance" in told
    assert "so the history ends on 2003-04-18" in told


def test_without_arch_the_forecast_still_prints(command, monkeypatch):
    monkeypatch.setitem(sys.modules, "arch", None)
    status, output, told = command(LINE)
    assert (status, "Vol until then" in output, "QLIKE" in output) == (0, True, False)
    assert re.search("there is no comparison: .*pip install arch", told)
    table = pd.read_csv(io.StringIO(command(f"{LINE} --csv")[1]))
    assert list(table) == list(dh.Forecast._fields[:-1])


@pytest.mark.parametrize(
    ("rest", "message"),
    [
        ("--horizon 63", "--horizon, in years"),
        ("--level 95", "level must be in"),
        ("--fix beta=1", "beta"),
        ("--start 2001-02-01", "too short to compare"),
        ("--start soon", "start must be a date"),
        ("--periods-per-year 12", "about 260 prices a year"),
        ("--vix prices.csv", "the index must be a vol"),
        ("--vix-hint sheet=1", "needs --vix"),
    ],
)
def test_a_mistake_is_one_line(command, rest, message):
    status, output, told = command(f"{LINE} {rest}")
    assert (status, output, told.count("\n")) == (2, "", 1)
    assert message in told
