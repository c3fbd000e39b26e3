"""The commands on surfaces and local models."""

import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

import dhjax as dh
from tests.report.test_report import Page
from tests.support import HESTON

QUOTES = dh.example_quotes()
FLAT = dh.Quotes(
    maturity=[1, 1, 2], strike=[90, 110, 100], implied_vol=0.2, forward=100, discount=0.9
)


def test_surface_names_the_quote_that_it_leaves_out(command):
    strikes = np.tile(np.arange(80.0, 122, 2), 2)
    vols = 0.2 - (strikes - 100) / 1000 + 0.05 * (np.arange(42) == 10)
    table = {"maturity": np.repeat([0.5, 1], 21), "strike": strikes, "implied_vol": vols}
    sides = {"forward": 100, "bid_vol": vols - 0.002, "ask_vol": vols + 0.002}
    pd.DataFrame(table | sides).to_csv("a.csv", index=False)
    status, output, errors = command("surface a.csv --out surface.json --report surface.html")
    assert (status, "leaves out 1 of 42 quotes" in errors) == (0, True)
    assert "Inside the bid and ask: 98%" in output
    assert output.split()[-5:-1] == ["182.5d", "100", "25.00%", "20.00%"]
    assert dh.load("surface.json").left_out.tolist() == [10]
    page = Page(Path("surface.html"))
    assert "Warning: the surface leaves out 1 of 42" in page.text
    assert (len(page.links), page.tags & {"script", "link"}) == (4, set())
    found = json.loads(command("surface a.csv --json")[1])
    assert (found["left_out"], found["inside"], len(found["warnings"])) == ([10], 41 / 42, 1)
    rows = pd.read_csv(io.StringIO(command("surface a.csv --csv")[1]))
    assert list(rows.left_out) == list(1 - rows.inside) == list(np.arange(42) == 10)
    assert_allclose(rows.model_vol, 0.2 - (strikes - 100) / 1000, atol=2e-4)


def test_svi_parameters_give_the_fitted_vols(command):
    found = json.loads(command("surface FILE --method svi --json")[1])
    a, b, rho, m, sigma = (
        np.repeat(found["parameters"][x], 5) for x in ("a", "b", "rho", "m", "sigma")
    )
    k = np.log(QUOTES.strike / QUOTES.forward) - m
    vols = np.sqrt((a + b * (rho * k + np.hypot(k, sigma))) / QUOTES.maturity)
    assert_allclose(vols, QUOTES.implied_vol + found["errors"], atol=1e-12)
    assert f"{rho[-1]:.6f}" in command("surface FILE --method svi")[1]


def test_a_saved_surface_prices_by_blacks_formula(command):
    dh.save(dh.fit_surface(FLAT), "flat.json")
    status, output, errors = command("price --fit flat.json --strike 100 --maturity 0,1,3 --json")
    table = json.loads(output)
    assert (status, table["model"], table["implied_vol"][0]) == (0, "local-vol", None)
    assert_allclose([table["call"][1], table["put"][1]], 90 * (2 * norm.cdf(0.1) - 1), rtol=1e-5)
    assert "calibrated only to 2 years" in errors


def test_a_local_model_reprices_its_quotes(command):
    line = "calibrate FILE --model heston --local --mixing 0.5"
    found = json.loads(command(f"{line} --json --out local.json")[1])
    assert found["parameters"]["model"]["sigma"] == 0.5 * found["fit"]["parameters"]["sigma"]
    assert (found["mixing"], found["warnings"]) == (0.5, [])
    assert max(found["rmse"], found["surface"]["rmse"]) < 3e-4 < 90e-4 < found["fit"]["rmse"]
    assert dh.load("local.json").errors.tolist() == found["errors"]
    rows = pd.read_csv(io.StringIO(command(f"{line} --csv")[1]))
    assert_allclose([rows.model_vol, rows.surface_vol], [QUOTES.implied_vol] * 2, atol=1e-3)


def test_a_miss_is_told_everywhere(command):
    line, words = "calibrate FILE --model heston --local --mixing 5", "misses the surface at"
    status, output, errors = command(f"{line} --out local.json --report local.html")
    assert (status, "Against the surface" in output, errors.count(words)) == (0, True, 1)
    page = Page(Path("local.html"))
    assert (words in page.text, "Repricing errors" in page.text, len(page.links)) == (True, True, 5)
    assert words in json.loads(command(f"{line} --json")[1])["warnings"][0]
    assert words in command("price --fit local.json --maturity 1")[2]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("surface FILE --method sabr", "'sabr' is not one of"),
        ("surface FILE --smoothing 0", "smoothing must be in"),
        ("surface FILE --out vols.csv", "use --csv"),
        (
            "calibrate FILE --mixing 0.5",
            "--mixing says how to calibrate a leverage, so needs --local",
        ),
        ("calibrate FILE --local --mixing -1", "--mixing must be in"),
        ("calibrate FILE DELTAS --local", "not a history"),
        ("calibrate FILE --model local-vol", "dhjax surface FILE"),
        ("compare FILE --model local-stochastic-vol", "no parameters to fit"),
        ("calibrate FILE --start flat.json", "has a local vol"),
        ("price --model local-vol --maturity 1 --spot 1", "comes from quotes"),
        ("price --fit flat.json -p v0=1 --maturity 1", "no parameters for --param"),
        ("price --fit flat.json --local --maturity 1", "has a local vol already"),
        ("price --fit heston.json --local --maturity 1", "--local needs quotes"),
        ("swaps --fit flat.json --maturity 1 --time 0.5 --accrued 0.02", "use value"),
        ("hedge --fit flat.json", "LocalVol"),
    ],
)
def test_bad_input_is_one_line(command, line, message):
    dh.save(dh.fit_surface(FLAT), "flat.json")
    dh.save(HESTON, "heston.json")
    status, output, errors = command(line)
    assert (status, output, len(errors.splitlines())) == (2, "", 1)
    assert message in errors
