"""`price` and `swaps` on saved models of every kind."""

import json

import pytest
from numpy.testing import assert_allclose

import dhjax as dh
from tests.support import EVERY_MODEL

MARKET = dh.Market(spot=100, rate=0.05)
PRICE = "price --fit model.json --spot 100 --rate 0.05 --maturity 1 --paths 2000"
SWAPS = "swaps --fit model.json --maturity 1 --paths 2000"


def result(command, name, line):
    dh.save(EVERY_MODEL[name], "model.json")
    (status, output, _), table = command(f"{line} --json"), command(line)
    assert (status, table[0]) == (0, 0)
    return json.loads(output)


@pytest.mark.parametrize("name", ["MeanRevertingAsset", "StableSabr", "SchwartzSmith"])
def test_options(command, name):
    found, model = result(command, name, f"{PRICE} --strike 100"), EVERY_MODEL[name]
    if name == "MeanRevertingAsset":
        assert_allclose(found["call"], 10.9044231757, atol=1e-5)
    else:
        expected = dh.simulated_call_price(model, MARKET, 100, 1, paths=2000)
        assert_allclose(found["call"] + found["standard_error"], expected)


@pytest.mark.parametrize("name", ["SchwartzThreeFactor", "StableGarch"])
def test_futures(command, name):
    found = result(command, name, PRICE)
    assert_allclose(found["futures"], dh.futures_price(EVERY_MODEL[name], MARKET, 1))


def test_a_level_of_an_inflow_curve_is_changed_by_its_bare_name(command):
    inflow = dh.LevelCurve(times=[1, 2], levels=[0.09, 0.09])
    model = dh.InflowHeston(v0=0.04, kappa=2, sigma=0.5, rho=-0.7, inflow=inflow)
    dh.save(model, "model.json")
    first, second = sorted(model.flat_parameters().keys() - vars(model).keys())
    line = f"{SWAPS} --json -p kappa=3,{first}=0.04,{second}="
    found = json.loads(command(f"{line}0.04")[1])
    assert found["parameters"]["kappa"] == 3
    assert found["parameters"]["inflow"]["levels"] == [0.04, 0.04]
    assert_allclose(found["variance"], 0.04)
    assert "levels[1] must be in [0, inf)" in command(f"{line}-1")[2]


def test_swaps_show_what_a_model_has(command):
    found = result(command, "StableHeston", SWAPS)
    assert_allclose(found["volatility"], 0.211800246071, atol=1e-7)
    assert "volatility_brockhaus_long" not in found
    found = result(command, "GarchDiffusion", f"{SWAPS} --time 0.4 --accrued 0.02")
    state = dh.SwapState(time=0.4, variance=0.06, accrued=0.02)
    assert_allclose(found["hedge_ratio"], dh.hedge_ratio(EVERY_MODEL["GarchDiffusion"], 1, state))
    found = result(command, "TwoAssets", SWAPS)
    assert_allclose(found["covariance"], 0.0294536162968)
    assert abs(found["correlation"][0] - 0.5579) < 0.001 + 4 * found["correlation_error"][0]


@pytest.mark.parametrize(("name", "expands"), [("StableHeston", False), ("GarchDiffusion", True)])
def test_the_swaps_caption_explains_only_the_columns_shown(command, name, expands):
    dh.save(EVERY_MODEL[name], "model.json")
    _, table, _ = command(SWAPS)
    assert "Hedge: variance swaps" in table
    assert ("BL: Brockhaus-Long" in table) == expands


@pytest.mark.parametrize(
    ("name", "line", "reason"),
    [
        ("StableSabr", SWAPS, "infinite"),
        ("MeanRevertingAsset", f"{SWAPS} --time 0.5 --accrued 0.01", "no random variance"),
        ("TwoAssets", f"{SWAPS} --time 0.5 --accrued 0.01", "priced new"),
        ("SchwartzThreeFactor", f"{PRICE} --strike 100", "random rate"),
        ("RandomRateAsset", PRICE, "mean price is infinite"),
        ("TwoAssets", f"{PRICE} --strike 100", "two models"),
    ],
)
def test_what_a_model_lacks_is_one_line(command, name, line, reason):
    dh.save(EVERY_MODEL[name], "model.json")
    status, _, errors = command(line)
    assert status == 2
    assert reason in errors.splitlines()[-1]
