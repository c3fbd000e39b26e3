"""What the commands say of bids and asks, of listed expiries and of rows left out."""

import io
import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import dhjax as dh
from dhjax.cli.history import History
from dhjax.io.reading import Outcome
from tests.support import BUNDLED, market_file, model_vols

PLAIN = dh.example_quotes()
RELEASED = Path(__file__).parents[1] / "io/released/v2_history.csv"
HISTORY = "calibrate a.csv b.csv --model heston"


def write(path, half_spread):
    vols = PLAIN.implied_vol
    table = PLAIN.to_frame().assign(bid_vol=vols - half_spread, ask_vol=vols + half_spread)
    table.to_csv(path, index=False)


@pytest.fixture(scope="module")
def misses():
    """How far Heston's vols are from the market's."""
    return np.abs(model_vols(dh.calibrate(dh.Heston, PLAIN).model, PLAIN) - PLAIN.implied_vol)


def test_calibrate_and_compare_give_the_share_inside(command, misses):
    write("a.csv", 0.01)
    line, share = "calibrate a.csv --model heston", np.mean(misses < 0.01)
    output = command(f"{line} --out fit.json")[1]
    assert f"Inside the bid and ask: {share:.0%}" in output
    assert output.split()[-2:] == ["200.0", f"{np.mean(misses[-5:] < 0.01):.0%}"]
    assert json.loads(command(f"{line} --json")[1])["inside"] == dh.load("fit.json").inside == share
    assert list(pd.read_csv(io.StringIO(command(f"{line} --csv")[1])).inside) == list(misses < 0.01)
    assert json.loads(command("calibrate FILE --model heston --json")[1])["inside"] is None

    line = "compare a.csv --model heston --folds 1"
    assert f"Inside the bid and ask {share:.0%}" in " ".join(command(line)[1].split())
    assert json.loads(command(f"{line} --json")[1])["inside"] == [share]


def test_a_history_has_a_share_a_surface_that_follows_its_spreads(command, misses):
    write("a.csv", 0.01)
    shutil.copy(BUNDLED / "eurusd_2011-09-30.csv", "b.csv")
    share = np.mean(misses < 0.01)
    headings, first, second, _, last = command(HISTORY)[1].splitlines()
    assert [x.split()[-1] for x in (headings, first, second)] == ["inside", f"{share:.0%}", "n/a"]
    assert last.endswith(f"median {share:.0%}")
    line = f"{HISTORY} --out fits.csv --json"
    assert json.loads(command(line)[1])["inside"] == [share, None]
    write("a.csv", 0.005)
    _, output, errors = command(line)
    assert json.loads(output)["inside"] == [np.mean(misses < 0.005), None]
    assert "1 of 2 surfaces are already in" in errors


def test_a_history_says_what_each_file_left_out(command):
    table = PLAIN.to_frame()
    table.to_csv("a.csv", index=False)
    table.assign(trader="Ann").to_csv("b.csv", index=False)
    assert "b.csv: Left out the column 'trader'" in command(f"{HISTORY} --out fits.csv")[2]
    table.assign(desk="FX").to_csv("b.csv", index=False)
    assert "2 of 2 surfaces are already in" in command(f"{HISTORY} --out fits.csv")[2]
    first, second = pd.read_csv("fits.csv", keep_default_na=False).left_out
    assert (first, second.startswith("Left out the column 'desk'")) == ("", True)


def test_a_released_history_is_resumed_whole(command):
    shutil.copy(RELEASED, "fits.csv")
    for name in ("a.csv", "b.csv"):
        shutil.copy(BUNDLED / "eurusd_2011-09-30.csv", name)
    for _ in range(2):
        assert "2 of 2 surfaces are already in" in command(f"{HISTORY} --out fits.csv")[2]
    old, new = (pd.read_csv(x, dtype=str).drop(columns="checksum") for x in (RELEASED, "fits.csv"))
    pd.testing.assert_frame_equal(new.drop(columns=["inside", "left_out"]), old)


def test_released_rows_with_jumps_had_no_prior_so_are_not_resumed():
    released = pd.read_csv(RELEASED).digest[0]
    entries = [Outcome("a.csv", None, PLAIN)]
    plain, jumps = (History(entries, x, {}, "lm", None) for x in (dh.Heston, dh.DelayedBates))
    assert plain.blanks[0]["digest"] == released != jumps.blanks[0]["digest"]


def test_an_spx_chain_keeps_its_spreads_dates_and_account(command):
    folder = market_file("as_saved/cboe_spx_2025-10-01")
    output = command(f"calibrate {folder} --model heston --out fit.json")[1]
    assert ("\n 2026-04-17 " in output, "197.7d" in output) == (True, False)
    fit, quotes = dh.load("fit.json"), dh.read_quotes(folder)
    assert fit.quotes.origin == quotes.origin
    vols = model_vols(fit.model, quotes)
    assert fit.inside == np.mean((quotes.bid_vol <= vols) & (vols <= quotes.ask_vol)) < 0.25
