"""Real downloads, against the same data cleaned by other means."""

import datetime as dt

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import dhjax as dh
from tests.support import market_file

pytestmark = pytest.mark.filterwarnings("ignore::dhjax.DataWarning")


def read(name, **hints):
    """Read a file, which must first ask for exactly these hints."""
    path = market_file(name)
    if hints:
        with pytest.raises(dh.MissingHint) as question:
            dh.read_quotes(path)
        assert set(question.value.hints) == hints.keys()
    return dh.read_quotes(path, **hints)


@pytest.mark.parametrize(
    ("raw", "hints", "cleaned"),
    [
        ("cboe_spx_2019-05-13_quotedata.dat", {}, "spx_2019-05-13"),
        ("cboe_spx_2025-10-01", {}, "spx_2025-10-01"),
        ("yfinance_spx_2026-01-30.csv", {"date": "2026-01-30"}, "spx_2026-01-30"),
    ],
)
def test_raw_chains_give_the_cleaned_forwards_and_vols(raw, hints, cleaned):
    ours = read(f"as_saved/{raw}", **hints).to_frame()
    theirs = pd.read_csv(market_file(f"surfaces/{cleaned}.csv"))
    for years, expiry in theirs.groupby("maturity"):
        nearest = ours[ours.maturity == ours.maturity[(ours.maturity - years).abs().idxmin()]]
        assert abs(nearest.maturity.iloc[0] - years) * 365 * 24 < 1
        assert_allclose(nearest.forward, expiry.forward.iloc[0], rtol=5e-4)
        both = nearest.merge(expiry, on="strike")
        assert len(both) > 0.95 * len(expiry)
        assert (both.implied_vol_x - both.implied_vol_y).abs().median() < 5e-4


@pytest.mark.parametrize(
    "name",
    [
        "dax_2002-07-05",
        "dax_2002-07-05_quantlib_weeks",
        "eurusd_opengamma_2011",
        "spx_2019-05-13",
        "spx_2025-10-01",
        "spx_2026-01-30",
        "sx5e_2010-03-01",
    ],
)
def test_plain_surfaces_are_read_as_pandas_reads_them(name):
    path = market_file(f"surfaces/{name}.csv")
    assert dh.read_quotes(path) == dh.Quotes(**pd.read_csv(path, dtype=str).map(float))


def test_opengammas_deltas_give_its_strikes():
    by_delta, by_strike = (read(f"{x}/eurusd_opengamma_2011.csv") for x in ("fx", "surfaces"))
    for name in ("maturity", "strike", "implied_vol", "forward"):
        assert_allclose(getattr(by_delta, name), getattr(by_strike, name), rtol=1e-8)


@pytest.mark.parametrize("butterfly", ["smile", "broker"])
@pytest.mark.parametrize(
    "name", ["eurusd_2023-03-15", "eurusd_ore_2025-09-30", "usdjpy_clark_book"]
)
def test_fx_files_keep_their_straddles_and_risk_reversals(name, butterfly):
    path = market_file(f"fx/{name}.csv")
    table, quotes = pd.read_csv(path), dh.read_quotes(path, butterfly=butterfly)
    put10, put25, atm, call25, call10 = quotes.implied_vol.reshape(-1, 5).T
    assert_allclose([atm, call25 - put25, call10 - put10], table[["atm", "rr25", "rr10"]].T)
    carry = np.exp((table.rate_dom - table.rate_for) * table.maturity)
    assert_allclose(quotes.forward[::5], table.spot * carry)


def test_a_year_of_surfaces():
    surfaces = dh.read_surfaces(market_file("fx/eurusd_2023_daily.csv"))
    assert len(surfaces) == 245
    one_day = read("fx/eurusd_2023_daily.csv", date="2023-03-15")
    assert surfaces[dt.date(2023, 3, 15)] == one_day == read("fx/eurusd_2023-03-15.csv")


@pytest.mark.parametrize(
    ("name", "count"), [("eurusd_2023-03-15", 198), ("usdjpy_2024-08-18", 120)]
)
def test_bloomberg_workbooks(name, count):
    name = f"as_saved/bloomberg_ovdv_{name}.xlsx"
    quotes = read(name).to_frame()
    rows = openpyxl.load_workbook(market_file(name)).worksheets[0].values
    mid = next(row for row in rows if row[0] == "1Y")[1]
    assert len(quotes) == count
    atm = quotes.query("tenor == '1Y' and delta == 'ATM'").implied_vol.item()
    assert atm == pytest.approx(mid / 100)


def test_deribits_prices_and_vols_agree():
    name, date = "as_saved/deribit_btc_2026-03_options.csv", "2026-03-01 13:45"
    by_vol = read(name, date=date).to_frame()
    by_price = dh.read_quotes(market_file(name), date=date, use="mid").to_frame()
    both = by_vol.merge(by_price, on=["maturity", "strike"])
    assert len(both) > 75
    assert (both.implied_vol_x - both.implied_vol_y).abs().median() < 1e-3


def test_a_chain_of_bare_prices():
    hints = {"expiry_unit": "days", "option_type": "call", "spot": 4521}
    quotes = read("as_saved/spx_semicolon_decimal_comma.csv", **hints)
    first = quotes.to_frame().iloc[0]
    terms = {"forward": 4521, "maturity": first.maturity, "strike": first.strike}
    table = pd.read_csv(
        market_file("as_saved/spx_semicolon_decimal_comma.csv"), sep=";", decimal=","
    )
    price = table.Price[(table.Strike == first.strike) & (table.Expiry == 1)].item()
    assert dh.black_price(**terms, vol=first.implied_vol) == pytest.approx(price)


def test_price_histories():
    plain = dh.read_prices(market_file("prices/sp500.csv"))
    assert dh.read_prices(market_file("as_saved/yahoo_sp500_1999-2018.csv")).equals(plain)
    path = market_file("as_saved/fred_wti_1986-2019.csv")
    expected = pd.read_csv(path, index_col=0, parse_dates=True, na_values=".").dropna()
    assert dh.read_prices(path).to_dict() == expected.iloc[:, 0].to_dict()
