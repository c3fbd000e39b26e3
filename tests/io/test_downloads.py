"""Real layouts with invented numbers, priced by Black's formula at known vols and forwards."""

import datetime as dt
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import dhjax as dh

DOWNLOADS = Path(__file__).parent / "downloads"
NSE = {"date": "2024-03-07", "expiry": "2024-03-21"}


def assert_flat(quotes, count, forward, vol):
    assert len(quotes) == count
    assert_allclose(quotes.forward, forward, rtol=1e-6)
    assert_allclose(quotes.implied_vol, vol, atol=2e-4)  # prices are rounded to the cent


@pytest.mark.parametrize("name", ["cboe_friday_evening.dat", "cboe_saturday.csv"])
def test_a_chain_saved_at_the_weekend_is_of_fridays_close(name):
    quotes = dh.read_quotes(DOWNLOADS / name)
    assert_allclose(np.unique(quotes.maturity), [3 / 365, 28 / 365])
    assert_flat(quotes, 14, 5000, 0.2)
    assert quotes.labels["expiry"] == ["2024-03-11"] * 7 + ["2024-04-05"] * 7


def test_cboes_old_layout_takes_the_best_of_all_exchanges(read):
    quotes = dh.read_quotes(DOWNLOADS / "cboe_old_layout.dat")
    assert any("American exercise (SPY" in x for x in quotes.origin.assumptions)
    assert_flat(quotes, 10, 500, 0.2)
    assert (quotes.origin.account.rows, quotes.origin.account.rows_used) == (30, 10)
    # An index trades on one exchange, so every symbol names that.
    lines = (DOWNLOADS / "cboe_old_layout.dat").read_text().replace("SPY", "XSP").splitlines()
    assert_flat(read("\n".join(lines[:3] + lines[4::3])), 10, 500, 0.2)


def test_calls_and_puts_on_either_side_of_the_strike(read):
    quotes = dh.read_quotes(DOWNLOADS / "nse_chain.csv", **NSE)
    assert_flat(quotes, 9, 20000, 0.15)
    table = pd.read_csv(DOWNLOADS / "nse_chain.csv", skiprows=1, header=None, dtype=str)
    for side_by_side in (table, table.iloc[:, ::-1]):
        assert read(side_by_side.to_csv(header=False, index=False), **NSE) == quotes


def test_bids_and_asks_that_are_vols():
    path, vols = DOWNLOADS / "bid_ask_are_vols.csv", np.tile(np.linspace(0.22, 0.18, 9), 2)
    quotes, table = dh.read_quotes(path), pd.read_csv(path, index_col=0)
    assert_flat(quotes, 18, table.Fwd, vols)
    assert_allclose([quotes.bid_vol, quotes.ask_vol], [table.Bid, table.Ask])
    assert set(quotes.labels["expiry"]) == {"2024-06-08", "2024-09-07"}
    assert dh.read_quotes(table.rename(columns=str.upper)) == quotes
    bare = table.drop(columns="CallMid")
    with pytest.raises(dh.MissingHint, match=r"calls or puts.*--use"):
        dh.read_quotes(bare)
    assert dh.read_quotes(bare, use="vol") == quotes
    assert_allclose(dh.read_quotes(bare.assign(IV=vols)).ask_vol, table.Ask)


def test_stale_calls_deep_in_the_money_are_left_out():
    path = DOWNLOADS / "calls_only_deep_in_the_money.csv"
    hints = {"expiry_unit": "days", "rate": 0, "dividend": 0}
    quotes = dh.read_quotes(path, **hints)
    assert_flat(quotes, 6, 5000, 0.2)
    assert quotes.origin.account.rows_left_out == {"stale and deep in the money": (2, 3, 4, 5)}
    # This one's vol is under three times the rest, but it has more time value than the 4900 call.
    nearer = pd.read_csv(path, index_col=0)[3:]
    nearer.loc[3, ["strike", "bid", "ask"]] = 4700, 325, 335
    assert dh.read_quotes(nearer, **hints) == quotes


def test_a_standardised_surface_keeps_its_strikes():
    table = pd.read_csv(DOWNLOADS / "standardised_surface.csv")
    quotes = dh.read_quotes(table)
    assert set(quotes.strike) == set(table.impl_strike)
    assert_allclose(quotes.forward, 100 * np.exp(0.04 * quotes.maturity), rtol=1e-5)
    with pytest.raises(dh.MissingHint, match="give spot"):
        dh.read_quotes(table.drop(columns="impl_premium"))
    with pytest.raises(dh.MissingHint, match="model_strike may hold the strikes"):
        dh.read_quotes(table.rename(columns={"impl_strike": "model_strike"}))


def test_a_rate_under_another_heading_is_read_or_asked_about(read):
    quotes = dh.read_quotes(DOWNLOADS / "rate_heading.csv")
    assert_flat(quotes, 7, 20353.08, 0.15)
    content = (DOWNLOADS / "rate_heading.csv").read_text().replace("Risk-Free Interest", "Funding")
    with pytest.raises(dh.MissingHint, match="'Funding Rate' may be the rate"):
        read(content)
    assert read(content, columns={"Funding Rate": "rate"}) == quotes
    assert_allclose(read(content, rate=0.07).forward, quotes.forward)
    with pytest.warns(dh.DataWarning, match="no rate is known"):
        assert read(content, columns={"Funding Rate": "ignore"}).forward[0] == 20000
    with pytest.raises(dh.MissingHint, match="'Div Pct Est' may be the dividend"):
        read(content.replace("Funding Rate", "Div Pct Est"), rate=0.07)


def test_files_named_with_the_day_first(tmp_path):
    surfaces = dh.read_surfaces(DOWNLOADS / "dated_folder", day_first=True)
    assert list(surfaces) == [dt.date(2024, 3, 14), dt.date(2024, 3, 15)]
    assert_allclose([quotes.implied_vol[1] for quotes in surfaces.values()], [0.07, 0.072])
    # A date in a name alone leaves the tenors as they are.
    assert set(surfaces[dt.date(2024, 3, 14)].maturity) == {1 / 12, 0.25, 1}
    for name in ("vols_01_02_2024.csv", "vols_5Feb2024.csv"):
        shutil.copy(DOWNLOADS / "dated_folder/EURUSD_VOL_14_03_2024.csv", tmp_path / name)
    with pytest.raises(dh.MissingHint, match=r"vols_01_02_2024.csv may have the day.*day_first"):
        dh.read_surfaces(tmp_path)
    assert [*dh.read_surfaces(tmp_path, day_first=True)] == [dt.date(2024, 2, n) for n in (1, 5)]
