"""The commands, in this process where that saves compiling, and as a program."""

import datetime as dt
import io
import json
import os
import shutil
import subprocess
import sys

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import dhjax as dh
from dhjax.cli.fitting import Chosen
from dhjax.cli.runtime import private_cache_directory
from dhjax.cli.snapshots import snapshot_on
from dhjax.pricing.book.snapshot import Closes
from tests.support import BUNDLED, HESTON

LEWIS = "-p v0=0.04,kappa=4,theta=0.25 -p sigma=1,rho=-0.5"
PAPER = "-p v0=0.0343,kappa=3.9037,theta=1e-8,sigma=0.808,rho=-0.5057"
PAPER += " -p alpha=71.35,tau=0.7821,excess_drift=0.011"


def test_demo_sets_its_fits_beside_the_papers(command):
    status, output, _ = command("demo")
    rows = [line.split() for line in output.splitlines()]
    assert status == 0
    assert ["Mean", "80.5", "81", "43.9", "46"] in rows
    assert ["5", "0.024619", "15.69%", "15.14%", "15.05%", "-3.258", "-3.302"] in rows


def test_calibrate(command):
    fit = json.loads(command("calibrate FILE --model heston --json")[1])
    assert (fit["model"], fit["converged"], len(fit["errors"])) == ("heston", True, 70)
    assert_allclose(
        [fit["rmse"], fit["mae"], fit["parameters"]["rho"]], [0.00962, 0.00805, -0.4815], rtol=1e-3
    )
    rows = [
        line.split()
        for line in command("calibrate FILE --fix tau=0.5 --bound kappa=:2")[1].splitlines()
    ]
    assert ["tau", "0.5", "held"] in rows
    assert ["kappa", "2", "on", "its", "upper", "bound"] in rows


def test_calibrate_with_another_loss_from_a_saved_start(command):
    dh.save(HESTON, "start.json")
    line = "calibrate FILE --start start.json --penalty 0.002 --loss price --robust 0.01"
    line += " --variance-swap 1=0.19,2=0.18 --device cpu --uncertainty --out fit.json"
    found = json.loads(command(f"{line} --json")[1])
    swaps = dh.VarianceSwapQuotes(maturity=[1, 2], vol=[0.19, 0.18])
    settings = {"penalty": 0.002, "loss": "price", "robust": 0.01, "variance_swaps": swaps}
    fit = dh.calibrate(HESTON, dh.example_quotes(), **settings)
    assert (found["parameters"], dh.load("fit.json").objective) == (fit.parameters, fit.objective)
    assert found["uncertainty"]["standard_errors"] == dh.uncertainty(fit).standard_errors
    assert "Standard errors for" in command(line)[1]


@pytest.mark.skipif(jax.default_backend() != "cpu", reason="there is an accelerator")
def test_a_missing_gpu_is_an_error(command):
    status, _, errors = command("calibrate FILE --device gpu")
    assert (status, "cuda extra" in errors) == (2, True)


def test_from_a_file_to_a_report_a_saved_fit_and_its_prices(command, tmp_path):
    market = "--spot 1.34 --rate 0.01 --dividend 0.02"
    status, output, _ = command(f"calibrate DELTAS {market} --out fit.json --report fit.html")
    assert (status, "spot deltas up to 1Y" in output) == (0, True)
    assert "bp under Heston" in (tmp_path / "fit.html").read_text("utf-8")
    fit = dh.load(tmp_path / "fit.json")

    # At a quoted strike and maturity, the price is the fit's own.
    quote = fit.to_frame().iloc[27]
    line = f"price --fit fit.json --strike {quote.strike} --maturity {quote.maturity}"
    assert command(f"{line} --out prices.csv")[:2] == (0, "")
    assert_allclose(pd.read_csv(tmp_path / "prices.csv").implied_vol, quote.model_vol, rtol=1e-7)
    stated = pd.read_csv(io.StringIO(command(f"{line} {market} --csv")[1]))
    assert_allclose(stated, pd.read_csv(tmp_path / "prices.csv"), rtol=1e-12)

    command("swaps --fit fit.json -p sigma=0 --maturity 1 --out swaps.json")
    swaps = json.loads((tmp_path / "swaps.json").read_text())
    assert swaps["parameters"] == fit.parameters | {"sigma": 0}
    assert_allclose(swaps["volatility"][0] ** 2, dh.variance_strike(fit.model, 1))
    assert "holds a DelayedHeston" in command(f"{line} --model heston")[2]
    assert "also an input" in command(f"{line} --out fit.json")[2]


def test_calibrate_points_out_expiries_within_a_week(command, tmp_path):
    def printed(tenors, hint=""):
        rows = [f"{x},{k},{0.2 + (100 - k) / 500},100" for x in tenors for k in (99, 100, 101)]
        (tmp_path / "vols.csv").write_text("\n".join(["tenor,strike,vol,forward", *rows]))
        status, output, _ = command(f"calibrate vols.csv --model heston {hint}")
        assert status == 0
        return output

    assert "within a week (3 here)" in printed(["1D", "1W", "1Y"])
    assert "within a week" not in printed(["1W", "1M", "1Y"])
    assert "within a week" not in printed(["1D", "1W", "1Y"], "--min-days 0.5")


def test_value_says_where_an_unstated_spot_and_rates_came_from(command, tmp_path):
    rows = [f"{t},{k},0.2,100" for t in (0.5, 1) for k in (90, 100, 110)]
    (tmp_path / "vols.csv").write_text("\n".join(["maturity,strike,vol,forward", *rows]))
    day, closes, told = dt.date(2024, 1, 2), Closes.of(None), []
    quoted = Chosen(HESTON, dh.read_quotes(tmp_path / "vols.csv"))
    snapshot_on(day, quoted, closes, {}, told.append)
    snapshot_on(day, Chosen(HESTON), closes, {}, told.append, spot=100)
    snapshot_on(day, quoted, closes, {"rate": 0.0}, told.append, spot=100)
    assert "the spot is 100, as the quotes' forwards imply" in told[0]
    assert told[1].endswith("since none were given or quoted [rate, dividend]")
    assert told[2].endswith("the spot is 100, with a rate of 0 and a dividend of 0")


def test_value_rolls_a_fit_marks_a_book_and_explains_it(command, tmp_path):
    # With no pair in its name, rates run to each expiry and not to a delivery date.
    shutil.copy(BUNDLED / "eurusd_2011-09-30_delta.csv", tmp_path / "smiles.csv")
    for day, spot in (("2024-01-02", 1.34), ("2024-01-04", 1.36)):
        line = f"calibrate smiles.csv --model heston --spot {spot} --rate 0.03 --dividend 0.01"
        command(f"{line} --date {day} --out {day}.json")
    closes = {"2024-01-02": 1.34, "2024-01-03": 1.33, "2024-01-04": 1.36, "2024-01-05": 1.35}
    pd.Series(closes, name="close").to_csv(tmp_path / "closes.csv", index_label="date")
    (tmp_path / "book.csv").write_text(
        "id,type,strike,start,expiry,vega_notional\n"
        "=V1,variance swap,16,2024-01-02,2024-07-05,1000\n"
    )
    line = "value book.csv --fit 2024-01-04.json --date 2024-01-05"
    assert "no spot for 2024-01-05" in command(line)[2]
    line += " --prices closes.csv --since 2024-01-02.json"
    _, output, errors = command(f"{line} --json")
    assert "rolled to 2024-01-05" in errors

    model = dh.roll(dh.load("2024-01-04.json").model, 1 / 365)
    terms = {"strike": 16, "maturity": 182 / 365, "fixings": 3 + 130, "vega_notional": 1000}
    swap = dh.VarianceSwap(**terms, past=list(closes.values()))
    expected = dh.present_value(model, dh.Market(spot=1.35, rate=0.03, dividend=0.01), swap).value
    found = json.loads(output)
    assert_allclose([found["value"][0], found["before"][0] + found["change"][0]], expected)
    # The cause named `spot` has that key, as it was released, and the price has its own.
    causes = [found[name] for name in ("time", "spot", "variance", "refit", "rates")]
    assert_allclose(np.sum(causes, axis=0), found["change"])
    assert found["market_spot"] == 1.35
    assert command(f"{line} --csv")[1].splitlines()[1].startswith("'=V1,")
    assert "Its change since 2024-01-02" in command(line)[1]


def test_hedge(command, tmp_path):
    dh.save(HESTON, "world.json")
    line = f"hedge {LEWIS} --world world.json --rebalances 4 --paths 500 --cost 0.001 --seed 7"
    found = pd.read_csv(io.StringIO(command(f"{line} --csv --plot pnl.png")[1]))
    hedger = dh.Heston(v0=0.04, kappa=4, theta=0.25, sigma=1, rho=-0.5)
    terms = {"paths": 500, "key": jax.random.key(7), "rebalances": 4, "cost": 0.001}
    expected = dh.hedge_backtest(hedger, 1, world=HESTON, **terms)
    assert_allclose(found["mean"], [profits.mean() for profits in expected])
    assert (tmp_path / "pnl.png").read_bytes().startswith(b"\x89PNG")
    assert "Hedged once" in command(line)[1]


def test_quotes_shows_and_converts(command):
    assert "not premium-adjusted" in command("quotes DELTAS")[1]
    _, _, errors = command("quotes DELTAS --premium-adjusted --atm forward --out plain.csv")
    assert "ATM is the forward" in errors
    expected = dh.read_quotes(
        BUNDLED / "eurusd_2011-09-30_delta.csv", premium_adjusted=True, atm="forward"
    )
    assert dh.read_quotes("plain.csv") == expected
    assert dh.read_quotes("plain.csv").labels == expected.labels


@pytest.mark.parametrize("name", ["quotes", "calibrate", "price", "swaps"])
def test_help_lists_the_readers_options(command, name):
    assert "Reading the quotes" in command(f"{name} --help")[1]


def test_an_unfinished_fit_is_flagged(command):
    _, output, errors = command("calibrate FILE --max-iterations 1 --json")
    assert json.loads(output)["converged"] is False
    assert "did not converge" in errors


def test_a_failed_fit_is_an_error(command):
    status, output, errors = command("calibrate FILE --model heston --fix v0=0,theta=0")
    assert (status, output, errors.count("the fit failed")) == (2, "", 1)


def test_price(command):
    line = f"price {LEWIS} --spot 100 --rate 0.01 --dividend 0.02 --strike 80,100 --maturity 0,1"
    table = json.loads(command(f"{line} --json")[1])
    assert_allclose(table["call"], [20, 0, 26.774758743998856, 16.070154917028834], atol=1e-7)
    assert table["implied_vol"][:2] == [None, None]
    assert "16.070155" in command(line)[1]
    assert "means -62% a year" in command(f"{line} --rate -0.62")[2]


def test_swaps(command):
    line = f"swaps {PAPER} --maturity 1 --time 0.4 --accrued 0.012 --variance 0.05 --json"
    assert_allclose(json.loads(command(f"{line} --model-time 0.4")[1])["volatility"], 0.18022731244)
    # By default the model is today's, so its inflow has not yet faded.
    assert json.loads(command(line)[1])["volatility"][0] > 0.181
    # The replicated strike, and the volatility strike.
    row = command("swaps --quotes FILE --maturity 0.5")[1].splitlines()[5].split()
    assert row[3:5] == ["18.27%", "16.51%"]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("calibrate missing.csv", "missing.csv: No such file"),
        ("calibrate FILE --model sabr", "one of heston, delayed-heston"),
        ("calibrate FILE --fix rho=3", "rho"),
        ("calibrate FILE --fix rho", "name=value"),
        ("calibrate FILE --bound rho=1", "name=low:high"),
        ("calibrate FILE --vol-unit bp", "'decimal' or 'percent'"),
        ("calibrate FILE --frobnicate", "--frobnicate"),
        ("calibrate FILE --report missing/fit.html", "there is no folder missing"),
        ("calibrate FILE --vix-future 0.25=18", "years and decimal vols"),
        ("calibrate FILE --weights spread", "has no bids and asks"),
        ("calibrate FILE --json --csv", "choose one"),
        ("calibrate DELTAS --delta spot", "give dividend (--dividend)"),
        ("swaps --fit FILE --maturity 1", "not saved by dhjax"),
        (f"price {LEWIS} --strike 1 --maturity 1", "give --spot"),
        ("calibrate", "Missing argument"),
        ("price -p v0=0.04 --spot 1 --strike 1 --maturity 1", "needs --param for kappa, theta"),
        (f"price {LEWIS} --spot 1 --strike one --maturity 1", "--strike takes numbers"),
        (f"price {LEWIS} --spot -1 --strike 1 --maturity 1", "spot must be in"),
        (f"swaps {LEWIS} -p v0=1 --maturity 1", "v0 twice"),
        (f"swaps {LEWIS} -p nu=1 --maturity 1", "no parameter 'nu'"),
        (f"swaps {LEWIS} --maturity 1 --time 0.5", "--accrued"),
        (f"swaps {LEWIS} --maturity 1 --time 2 --accrued 0.1", "swap's life"),
    ],
)
def test_bad_input_is_one_line(command, line, message):
    status, output, errors = command(line)
    assert (status, output, len(errors.splitlines())) == (2, "", 1)
    assert message in errors


@pytest.mark.skipif(os.name != "posix", reason="checks Unix permissions")
def test_the_cache_is_private_reused_and_optional(tmp_path):
    def program(*extra):
        line = [sys.executable, "-m", "dhjax", "swaps", *LEWIS.split(), "--maturity", "1", *extra]
        environment = os.environ | {"DHJAX_CACHE_DIR": str(tmp_path), "DHJAX_NO_CACHE": "0"}
        output = subprocess.run(line, env=environment, capture_output=True, check=True).stdout
        return output, {path: path.stat().st_mtime_ns for path in tmp_path.glob("*/*.program")}

    output, files = program("--no-cache")
    assert (files, list(tmp_path.iterdir())) == ({}, [])
    first = program()
    assert (first[0], bool(first[1])) == (output, True)
    assert program() == first
    assert (tmp_path / "compiled").stat().st_mode & 0o777 == 0o700


@pytest.mark.skipif(os.name != "posix", reason="checks Unix permissions")
def test_a_cache_that_others_can_write_is_not_used(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("DHJAX_CACHE_DIR", str(tmp_path))
    private_cache_directory().chmod(0o777)
    assert private_cache_directory() is None
    assert "without a cache" in capsys.readouterr().err


def test_a_terminals_codes_in_a_file_stay_text(command, tmp_path):
    table = "maturity,strike,implied_vol,forward\n1,100,0.2,100\n"
    (tmp_path / "a\x1b[2J.csv").write_text(table)
    for line in ("quotes a\x1b[2J.csv", "quotes missing\x1b[2J.csv"):
        printed = "".join(command(line)[1:])
        assert "\x1b" not in printed
        assert "\\x1b[2J.csv" in printed
