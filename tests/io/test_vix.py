"""Tables of VIX futures and options."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

import dhjax as dh

# The contracts of June and July 2024. Juneteenth moved the first from Wednesday to Tuesday.
TODAY, DATES, DAYS = "2024-05-20", ["2024-06-18", "2024-07-17"], np.array([29, 58])
FUTURES, STRIKES = np.array([13.5, 14.6]), np.array([12.0, 13, 14, 16, 18])
VOLS = np.array([0.6, 0.65, 0.75, 0.9, 1.05])


def chain(rate=0.0):
    future, years = FUTURES.repeat(5), DAYS.repeat(5) / 365
    strike, vol = np.tile(STRIKES, 2), np.tile(VOLS, 2)
    s, discount = vol * np.sqrt(years), np.exp(-rate * years)
    d = np.log(future / strike) / s + s / 2
    call = discount * (future * norm.cdf(d) - strike * norm.cdf(d - s))
    put = call - discount * (future - strike)
    table = {"Expiry": np.repeat(DATES, 5), "Strike": strike, "Call": call, "Put": put}
    return pd.DataFrame(table | {"IV": 100 * vol, "Future": future, "Spot": 12.1})


def assert_read(found, futures=True):
    assert_allclose(found.options.expiry * 365, DAYS.repeat(5))
    assert_allclose(found.options.strike, np.tile(STRIKES, 2) / 100)
    assert_allclose(found.options.vol, np.tile(VOLS, 2), atol=1e-8)
    if futures:
        assert_allclose([found.futures.expiry * 365, found.futures.vol * 100], [DAYS, FUTURES])


@pytest.mark.parametrize(
    "text",
    [
        "Expiry,Price\n2024-07-17,14.6\n2024-06-18,13.5\n",
        "Days;Vol\n29;0,135\n58;0,146\n",
        "Days,VIX\n29,13.5\n58,14.6\n",
        "Days,VIX,Future\n29,12.1,13.5\n58,12.1,14.6\n",
        "Days,VIX,VX\n29,12.1,13.5\n58,12.1,14.6\n",
        "Month,Last\nSpot,12.1\nJun-24,13.5%\nJul-24,14.6%\n",
        "Symbol,Bid,Ask,Last\nVIX,,,12.1\nVXM4,13.45,13.55,13\nUXN24 Index,14.5,14.7,14\n"
        "VXQ4,0,0,0\n",
        "Product,Symbol,Expiration Date,Price\nVX,VX/M4,2024-06-18,13.5\nVX,VX/N4,2024-07-17,14.6\n"
        "VXM,VXM/M4,2024-06-18,13.51\nIBHY,IBHY/M4,2024-06-03,160\n",
        "Trade Date,Futures,Close,Settle\n2024-05-17,M (Jun 2024),13,13.1\n"
        "2024-05-20,M (Jun 2024),13.4,13.5\n2024-05-20,N (Jul 2024),14.5,14.6\n",
    ],
)
def test_futures(text, tmp_path):
    (path := tmp_path / "futures.csv").write_text(text)
    found = dh.read_vix(futures=path, date=TODAY).futures
    assert_allclose([found.expiry * 365, found.vol * 100], [DAYS, FUTURES])


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"Days": [29, 58, 90], "Price": [13.5, 0.146, 15]}, "row 1: Price 0.146 is no level"),
        ({"Days": [29, 58], "Price": [5300, 5350]}, "neither vol points"),
        ({"Days": [29, 29], "Price": [13.5, 14]}, "another price"),
        ({"Days": [29], "Bid": [14], "Ask": [13]}, "above the ask"),
        ({"Symbol": ["VXM4"], "Price": [14]}, "no quote date"),
        ({"Symbol": ["VX22/K4"], "Price": [14]}, "add the expiry"),
        ({"Days": [29], "Strike": [14], "Price": [1]}, "holds options"),
    ],
)
def test_futures_that_cannot_be_read(table, message):
    with pytest.raises(ValueError, match=message):
        dh.read_vix(futures=pd.DataFrame(table))


@pytest.mark.parametrize("scale", [1, 0.01])
@pytest.mark.parametrize("values", [["Call", "Put"], ["Call", "Future"]])
def test_prices_in_points_or_decimals_never_take_the_index_for_the_future(values, scale):
    table = chain(0.05)[["Expiry", "Strike", "Spot", *values]]
    table[["Strike", *values]] *= scale
    assert_read(dh.read_vix(options=table, date=TODAY, rate=0.05))


def test_bids_and_asks_take_their_futures_from_parity_or_else_from_a_table():
    wide = chain()
    table = wide.melt(["Expiry", "Strike"], ["Call", "Put"], "Type", "mid")[:-5]
    table = table.assign(Bid=table.mid * 0.99, Ask=table.mid * 1.01).drop(columns="mid")
    futures = pd.DataFrame({"Month": ["Jul-24"], "Price": FUTURES[1:]})
    assert_read(dh.read_vix(futures=futures, options=table, date=TODAY, rate=0))
    assert "5 at an expiry with no future" in str(dh.read_vix(options=table, date=TODAY, rate=0))
    stale = pd.DataFrame({"Month": ["Jun-24"], "Price": [15]})
    with pytest.warns(dh.DataWarning, match="future of 13.50, but it is quoted at 15.00"):
        dh.read_vix(futures=stale, options=table, date=TODAY, rate=0)


def test_a_chain_with_option_symbols_expires_in_the_morning():
    table = chain().melt(["Expiry", "Strike"], ["Call", "Put"], "Type", "Price")
    symbols = [
        f"VIX{day[2:].replace('-', '')}{side[0]}{strike * 1000:08.0f}"
        for day, strike, side, _ in table.to_numpy()
    ]
    table = pd.DataFrame({"Symbol": symbols, "Price": table.Price})
    found = dh.read_vix(options=table, date=f"{TODAY} 09:30")
    assert_read(found)


def test_vols_need_no_future():
    table = chain()[["Strike", "IV"]].assign(Expiry=np.repeat(["Jun-24", "Jul-24"], 5))
    assert_read(found := dh.read_vix(options=table, date=TODAY), futures=False)
    assert found.futures is None
    grid = table.pivot_table("IV", "Strike", "Expiry").reset_index()
    assert_read(dh.read_vix(options=grid, date=TODAY, use="vol"), futures=False)


def test_options_that_cannot_be_read():
    table = chain()
    with pytest.raises(ValueError, match="need each expiry's future"):
        dh.read_vix(options=table[["Expiry", "Strike", "Call", "Spot"]], date=TODAY)
    with pytest.raises(ValueError, match="strike_scale"):
        dh.read_vix(options=table.assign(Strike=table.Strike * 1000), date=TODAY)
    futures = pd.DataFrame({"Date": ["2024-05-17"], "Expiry": DATES[:1], "Price": [13.5]})
    with pytest.raises(ValueError, match="futures are of 2024-05-17, but the options of"):
        dh.read_vix(futures=futures, options=table.assign(Date=TODAY))


def test_prices_in_decimals_beside_strikes_in_points_are_warned_of():
    table = chain().query("Strike > Future")[["Expiry", "Strike", "Call", "Future"]]
    with pytest.warns(dh.DataWarning, match="in the strikes' unit"):
        dh.read_vix(options=table.assign(Call=table["Call"] / 100), date=TODAY)
