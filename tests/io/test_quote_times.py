"""The time from a quote to its expiry, counted by hand from the exchanges' published calendars."""

import datetime as dt
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql
from numpy.testing import assert_allclose

import dhjax as dh
from tests.support import BUNDLED

pytestmark = pytest.mark.filterwarnings("ignore:.*American exercise")


def hours_left(symbol, **hints):
    table = pd.DataFrame({"symbol": [symbol], "iv": 0.2, "forward": 100})
    return dh.read_quotes(table, **hints).maturity[0] * 365 * 24


@pytest.mark.parametrize(
    ("contract", "date", "hours"),
    [
        ("SPXW240311", "2024-03-08 12:00", 76),
        ("SPXW240311", "2024-03-08 16:10", 72 - 1 / 6),
        ("SPXW240311", "2024-03-10", 72),
        ("SPXW240311", "2024-03-10 12:00", 72),
        # Cboe trades SPX overnight, from Sunday evening, but not funds.
        ("SPXW240311", "2024-03-10 21:00", 19),
        ("SPY240311", "2024-03-10 21:00", 72),
        ("SPY240311", "2024-03-11 08:00", 72),
        ("SPXW190515", "2019-05-13 22:00", 48),
        # Good Friday, and the half day before Independence Day.
        ("SPXW240401", "2024-03-29 12:00", 96),
        ("SPXW240401", "2024-03-28 21:00", 96),
        ("SPXW240705", "2024-07-03 15:00", 51),
        ("SPXW240705", "2024-07-04", 51),
        ("SPXW240703", "2024-07-02", 21),
        # Symbols used to name the Saturday, even after Good Friday.
        ("SPX141220", "2014-12-15", 3 * 24 + 17.5),
        ("AAPL141220", "2014-12-15", 4 * 24),
        ("SPX140419", "2014-04-14", 2 * 24 + 17.5),
        # An instant has its day in New York.
        ("SPY240307", "2024-03-07T00:00:00Z", 24),
        ("SPY240308", "2024-03-08 04:00+09:00", 26),
        ("SPY240308", dt.datetime(2024, 3, 7), 24),
        ("RUI240315", "2024-03-14", 17.5),
        ("RLV240315", "2024-03-14", 17.5),
    ],
)
def test_time_runs_between_moments_of_trading(contract, date, hours):
    symbol = f"{contract}C00100000"
    assert hours_left(symbol, date=date) == pytest.approx(hours)
    table = pd.DataFrame({"date": [date], "symbol": symbol, "iv": 0.2, "forward": 100})
    assert dh.read_quotes(table).maturity[0] * 365 * 24 == pytest.approx(hours)


def test_a_calendar_overrides_new_yorks():
    hours = hours_left("SPXW240401C00100000", date="2024-03-29", calendar="WEEKDAYS")
    assert hours == pytest.approx(72)
    with pytest.raises(ValueError, match="no calendar 'MOON'"):
        hours_left("SPXW240401C00100000", date="2024-03-29", calendar="moon")


def test_prices_dated_at_a_weekend_need_a_calendar(read):
    price = ql.blackFormula(1, 100, 100, 0.2 * (8 / 365) ** 0.5)
    content = f"date,expiry,type,strike,price,forward\n2024-03-30,2024-04-05,C,100,{price},100\n"
    with pytest.warns(dh.DataWarning, match="Saturday 2024-03-30.*--calendar"):
        read(content)
    assert read(content, calendar="XETR").implied_vol[0] == pytest.approx(0.2)
    assert read(content, calendar=dh.Calendar("EVERY_DAY")).maturity[0] == 6 / 365
    named = content.replace("date", "root,date").replace("\n2024", "\nSPX,2024")
    assert read(named).implied_vol[0] == pytest.approx(0.2)


@pytest.mark.parametrize(
    "stamp",
    ["2024-03-08 00:00", "2024-03-08 00:00:00", "2024-03-08T00:00:00Z", "2024-03-07 19:00 ET"],
)
def test_midnight_on_deribit_keeps_that_days_expiry(read, stamp):
    assert hours_left("BTC-8MAR24-100-C", date=stamp) == pytest.approx(8)
    quotes = read(f"timestamp,instrument_name,mark_iv,forward\n{stamp},BTC-8MAR24-100-C,60,100\n")
    assert (quotes.maturity[0], quotes.origin.date) == (8 / 24 / 365, dt.date(2024, 3, 8))


def test_a_date_and_a_time_in_separate_columns(read):
    content = "Date,Time,tenor,atm\n2024-01-16,16:00,1M,12\n2024-01-16,9:00,1M,10\n"
    for text in (content, content.replace("Date,Time", "Quote Date,Quote Time")):
        assert read(text).implied_vol.tolist() == [0.12]
        assert read(text, date="2024-01-16 10:00").implied_vol.tolist() == [0.1]
    chain = "Date,Time,symbol,iv,forward\n03/13/2024,2:30 PM,SPXW240314C00100000,0.2,100\n"
    assert read(chain).maturity[0] * 365 * 24 == pytest.approx(25.5)
    assert read(chain.replace("Time", "Time (UTC)").replace("2:30 PM", "18:30")) == read(chain)
    with pytest.raises(ValueError, match="in a known zone"):
        read(chain.replace("Time", "Time (XYT)"))


def test_months_expire_on_their_third_fridays(read):
    quotes = read("Strike,Jun-24,Sep 2024\n100,20,21\nForward,101,102\n", date="2024-06-01")
    assert quotes.labels["expiry"] == ["2024-06-21", "2024-09-20"]
    assert_allclose(quotes.maturity * 365, [20, 111])
    assert "Jun-24 is 2024-06-21" in str(quotes)
    column = "expiry,strike,vol,forward\nJUN24,100,20,101\nSEP24,100,21,102\n"
    assert read(column, date="2024-06-01") == quotes
    with pytest.raises(ValueError, match="Jun-21 is a month of an earlier year"):
        read("Strike,Jun-21,Mar-28\n100,20,21\nForward,101,102\n", date="2024-06-01")


TENORS = "tenor,atm\nON,8\nSW,8\n1M,8\n1.5Y,8\n"


def test_tenors_follow_the_spot_date_given_a_pair_and_a_date(read, write):
    # Spot is Tuesday 2 April, after Easter. Deliveries are 2 May, after 1 May, and 2 October.
    quotes = read(TENORS, pair="EURUSD", date="2024-03-27")
    assert quotes.labels["expiry"] == ["2024-03-28", "2024-04-03", "2024-04-29", "2025-09-30"]
    assert_allclose(quotes.maturity * 365, [1, 7, 33, 552])
    assert read(f"EURUSD\nDate: 2024-03-27\n{TENORS}") == quotes
    nominal = [1 / 365, 7 / 365, 1 / 12, 1.5]
    named = write(TENORS, "eurusd_2024-03-08.csv")
    assert dh.read_quotes(named).maturity.tolist() == nominal
    assert dh.read_surfaces(named)[dt.date(2024, 3, 8)].maturity.tolist() == nominal
    assert dh.read_quotes(named, date="2024-03-08").maturity[0] == 3 / 365
    assert dh.read_quotes(named, date="2024-03-10") == dh.read_quotes(named, date="2024-03-08")
    assert read(TENORS, date="2024-03-08").maturity.tolist() == [3 / 365, *nominal[1:]]
    with pytest.warns(dh.DataWarning, match="nominal lengths, since there is no calendar 'KZT'"):
        assert read(TENORS, pair="USDKZT", date="2024-03-27").maturity.tolist() == nominal


def test_stated_years_win_over_tenors(read):
    quotes = read("tenor,maturity,atm\n1M,0.08,8\n", pair="EURUSD", date="2024-03-27")
    assert quotes.maturity.tolist() == [0.08]


def test_two_tenors_of_one_expiry_are_not_merged(read):
    quotes = read("tenor,atm\n1D,8\n3D,9\n1W,10\n", pair="EURUSD", date="2024-03-08")
    assert quotes.labels["tenor"] == ["1D", "1W"]
    assert quotes.origin.account.rows_left_out == {"at the expiry of an earlier tenor": (3,)}


@pytest.mark.parametrize("expiry", ["1M", "2024-04-29"])
def test_fx_rates_run_from_the_spot_date_to_delivery(read, expiry):
    market = {"spot": 1.1, "rate": 0.05, "dividend": 0.03, "pair": "EURUSD", "date": "2024-03-27"}
    quotes = read(f"expiry,25C\n{expiry},8\n", **market)
    home, foreign = np.exp(-0.05 * 30 / 365), np.exp(-0.03 * 30 / 365)
    peer = ql.BlackDeltaCalculator(
        ql.Option.Call, ql.DeltaVolQuote.Spot, 1.1, home, foreign, 0.08 * (33 / 365) ** 0.5
    )
    expected = [33 / 365, 1.1 * foreign / home, home, peer.strikeFromDelta(0.25)]
    found = [quotes.maturity, quotes.forward, quotes.discount, quotes.strike]
    assert_allclose(np.ravel(found), expected, rtol=1e-9)


def test_the_bundled_files_need_no_calendar():
    script = f"""import sys, pathlib, dhjax
for path in pathlib.Path({str(BUNDLED)!r}).glob("*.csv"):
    assert dhjax.read_quotes(path).maturity[0] < 0.08334
assert "holidays" not in sys.modules"""
    subprocess.run([sys.executable, "-c", script], check=True)
