"""From a file of prices to strikes, and on to simulated swaps and options."""

import io
import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import dhjax as dh
from tests.support import GARCH_FAMILY, garch_returns, market_file, prices_of


def write_prices(prices):
    dates = pd.bdate_range("2001-01-01", periods=len(prices), name="date")
    pd.Series(prices, dates, name="close").to_csv("prices.csv")


def test_estimate_prints_saves_and_draws(command):
    returns = garch_returns(3000, 4)
    returns[::500] = -0.05
    write_prices(prices_of(returns))
    line = "estimate prices.csv --max-lag 6 --maturity 0.5,1"
    status, output, _ = command(f"{line} --json --out model.json --plot strikes.png")
    found, model = json.loads(output), dh.load("model.json")
    assert (status, found["garch"]["lag"], found["periods_per_year"]) == (0, 4, 260)
    assert found["parameters"]["jumps"]["intensity"] == model.jumps.intensity
    assert_allclose(found["jumps_in_price"], dh.variance_strike(model, np.array([0.5, 1])))
    assert found["without_jumps"] < found["jumps_in_variance"] < found["jumps_in_price"]
    assert Path("strikes.png").read_bytes().startswith(b"\x89PNG")
    assert f"{found['jumps_in_price'][1]:.6f}" in command(line)[1]
    table = pd.read_csv(io.StringIO(command(f"{line} --no-jumps --csv")[1]))
    assert list(table) == ["maturity", "without_jumps"]


def test_estimate_tells_what_it_left_out_and_names_a_split(command):
    prices = prices_of(garch_returns(3000, 4))
    prices[:100] *= 2
    dates = pd.bdate_range("2001-01-01", periods=len(prices), name="date")
    splits = np.where(dates == dates[100], "2:1", "")
    pd.DataFrame({"close": prices, "split": splits, "volume": 1}, dates).to_csv("prices.csv")
    Path("prices.csv").write_text(Path("prices.csv").read_text() + "Average,100,,1\n")
    status, _, told = command("estimate prices.csv --max-lag 6 --maturity 0.5,1")
    assert status == 0
    assert (
        f"Left out 1 of {len(prices) + 1:,} rows (line {len(prices) + 2}): a row of totals" in told
    )
    assert "Left out the column 'volume'" in told
    assert f"not adjusted for the split of {dates[100].date()}" in told


def test_the_picture_shows_the_strikes():
    model = GARCH_FAMILY["compound jumps"]
    years, delays, intensities = (
        axes.lines[1].get_xydata() for axes in dh.plot_strikes(model).axes
    )
    assert_allclose(years[-1, 1], 100 * dh.variance_strike(model, years[-1, 0]) ** 0.5)
    for points, own in (delays, 0.25), (intensities, 3):
        assert_allclose(np.interp(own, *points.T), 100 * 0.0962947**0.5, rtol=1e-4)


@pytest.mark.parametrize("name", ["sp500", "eurusd", "natgas_henryhub"])
def test_estimate_runs_on_real_prices(command, name):
    status, output, _ = command(f"estimate {market_file(f'prices/{name}.csv')} --json")
    found = json.loads(output)
    realised = found["statistics"]["deviation"] ** 2 * found["periods_per_year"]
    assert status == 0
    assert_allclose(found["long_run_variance"], realised, rtol=0.02)
    assert_allclose(found["jumps_in_price"][-1], realised, rtol=0.2)


@pytest.mark.parametrize(
    ("prices", "message"),
    [
        (prices_of(garch_returns(50)), "too short: it has 50 returns"),
        (np.append(prices_of(garch_returns(300)), -1), "line 303.*is not positive"),
        (prices_of(garch_returns(2000) * np.geomspace(0.01, 3, 2000)), "not stationary"),
    ],
)
def test_a_bad_history_is_one_line(command, prices, message):
    write_prices(prices)
    status, output, errors = command("estimate prices.csv --no-jumps --max-lag 2")
    assert (status, output, errors.count("\n")) == (2, "", 1)
    assert pd.Series([errors]).str.contains(message).all()


def test_a_plain_install_names_the_extra(command, monkeypatch):
    monkeypatch.setitem(sys.modules, "arch", None)
    write_prices(prices_of(garch_returns(300)))
    status, _, errors = command("estimate prices.csv")
    assert status == 2
    assert "estimate extra" in errors


def test_a_saved_model_has_simulated_swaps_and_options(command):
    model = GARCH_FAMILY["compound jumps"]
    dh.save(model, "model.json")
    swaps = json.loads(command("swaps --fit model.json --maturity 1 --json")[1])
    assert_allclose(swaps["variance"], 0.0962947211719)
    assert abs(swaps["volatility"][0] - 0.2843) < 4 * swaps["standard_error"][0]
    assert "simulated" in command("swaps --fit model.json --maturity 1")[1]
    without = json.loads(
        command("swaps --fit model.json -p jumps.intensity=0 --maturity 1 --json")[1]
    )
    assert_allclose(without["variance"], 0.0722830695493)
    line = "price --fit model.json --spot 100 --strike 100,900 --maturity 1 --json"
    options = json.loads(command(line)[1])
    black = dh.black_price(forward=100, strike=100, maturity=1, vol=options["implied_vol"][0])
    assert_allclose((options["call"][0], options["put"][0]), black)
    assert options["implied_vol"][1] is None
    status, _, errors = command("calibrate FILE --model delay-garch")
    assert (status, errors.count("\n")) == (2, 1)
