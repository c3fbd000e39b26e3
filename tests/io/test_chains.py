"""Invented chains, priced by QuantLib's Black formula, give back their forwards and vols."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql
from numpy.testing import assert_allclose

import dhjax as dh

TODAY, SPOT, RATE, YIELD = dt.datetime(2024, 1, 31, 16), 5000, 0.05, 0.015
STRIKES = range(4600, 5500, 100)
EXPIRIES = [("SPXW", dt.datetime(2024, 6, 21, 16)), ("SPXW", dt.datetime(2024, 12, 20, 16))]
CARRY = {"spot": SPOT, "rate": RATE, "dividend": YIELD}


def smile(strike):
    return 0.2 - 0.1 * np.log(strike / SPOT)


def chain(expiries=EXPIRIES):
    """Return a chain with yfinance's columns, whose vendor's vols are wrong."""
    rows = []
    for root, expiry in expiries:
        years = (expiry - TODAY) / dt.timedelta(365)
        forward, discount = SPOT * np.exp((RATE - YIELD) * years), np.exp(-RATE * years)
        for side, kind in ((1, "call"), (-1, "put")):
            for strike in STRIKES:
                mid = ql.blackFormula(side, strike, forward, smile(strike) * years**0.5, discount)
                symbol = f"{root}{expiry:%y%m%d}{kind[0].upper()}{strike * 1000:08}"
                rows.append([symbol, strike, 1, mid - 0.5, mid + 0.5, 0.9, kind, expiry.date()])
    names = "contractSymbol strike lastPrice bid ask impliedVolatility option_type expiration"
    return pd.DataFrame(rows, columns=names.split())


def cboe(frame, title):
    lines = [title, "Expiration Date,Calls,Last Sale,Bid,Ask,Vol,Strike,Puts,Last Sale,Bid,Ask,Vol"]
    for (expiry, strike), pair in frame.groupby(["expiration", "strike"]):
        call, put = (f"{x.contractSymbol},0,{x.bid},{x.ask},7" for x in pair.itertuples())
        lines.append(f"{expiry:%m/%d/%Y},{call},{strike},{put}")
    return "\n".join(lines)


def assert_recovered(quotes, count=18):
    assert len(quotes) == count
    assert_allclose(quotes.forward, SPOT * np.exp((RATE - YIELD) * quotes.maturity), rtol=1e-10)
    assert_allclose(quotes.discount, np.exp(-RATE * quotes.maturity), rtol=1e-10)
    assert_allclose(quotes.implied_vol, smile(quotes.strike), rtol=1e-9)


def test_yfinance_needs_only_its_date(write):
    path = write(chain().to_csv(), "spx_2024-01-31.csv")
    with pytest.raises(dh.MissingHint, match="such as 2024-01-31 from the file's name"):
        dh.read_quotes(path)
    quotes = dh.read_quotes(path, date="2024-01-31")
    assert_recovered(quotes)
    assert quotes.origin.dropped == {"in the money": 18}
    assert dh.read_quotes(chain(), date=TODAY.date()) == quotes
    assert set(dh.read_quotes(path, date="2024-01-31", use="vol", max_spread=1).implied_vol) == {
        0.9
    }


@pytest.mark.parametrize(
    "title",
    [
        "^SPX (Index),4000,0.1\nJan 31 2024 @ 16:00 ET,Bid,1,Ask,2",
        '\nAN INDEX,Last: 4000,Change: 1\n"Date: January 31, 2024 at 6:01 PM EST",Bid: 1,Ask: 2',
    ],
)
def test_cboe_files_and_folders_ignore_a_stale_spot(read, write, title):
    quotes = read(cboe(chain(), title))
    assert_recovered(quotes)
    for n, expiry in enumerate(EXPIRIES):
        folder = write(cboe(chain([expiry]), title), f"downloads/{n}.csv").parent
    assert dh.read_quotes(folder) == quotes


def test_morning_and_evening_expiries_stay_apart():
    frame = chain([("SPX", dt.datetime(2024, 6, 21, 9, 30)), EXPIRIES[0]])
    quotes = dh.read_quotes(frame, date="2024-01-31")
    assert_recovered(quotes)
    assert np.ptp(quotes.maturity) * 365 * 24 == pytest.approx(6.5)
    assert_recovered(dh.read_quotes(frame, date="2024-01-31", symbol="spx"), 9)


def test_every_dropped_quote_is_counted_and_none_moves_the_forward():
    frame = chain()
    puts = frame.index[frame.option_type == "put"]
    frame.loc[puts[0], "bid"] = 0
    frame.loc[puts[1], ["bid", "ask"]] = [90, 80]
    frame.loc[puts[2], ["bid", "ask"]] = [9000, 9001]
    frame.loc[puts[9], ["bid", "ask"]] += [-60, 60]
    frame.loc[puts[-1], ["bid", "ask"]] += 40  # stale, and in the money
    old = frame[:1].assign(contractSymbol="SPXW240119C04600000", expiration=dt.date(2024, 1, 19))
    frame = pd.concat([frame, old, frame[5:6]], ignore_index=True)
    quotes = dh.read_quotes(frame, date="2024-01-31")
    assert_recovered(quotes, 14)
    assert quotes.origin.dropped == {
        "expired": 1,
        "repeated": 1,
        "with no bid": 1,
        "crossed": 1,
        "in the money": 18,
        "outside arbitrage bounds": 1,
        "with a wide spread": 1,
    }
    assert len(quotes) + sum(quotes.origin.dropped.values()) == len(frame)


def test_filters():
    quotes = dh.read_quotes(chain(), date="2024-01-31", min_days=200, min_delta=0.35)
    delta = dh.fx_delta(
        strike=quotes.strike,
        forward=quotes.forward,
        maturity=quotes.maturity,
        vol=quotes.implied_vol,
    )
    assert 0.35 < delta.min() < delta.max() < 0.65
    assert quotes.origin.dropped["under 200 days"] == 18
    assert quotes.origin.dropped["far from the money"] == 9 - len(quotes) > 0


def test_european_prices_that_are_read_as_american_are_warned_of():
    by_root, by_column = chain([("SPY", EXPIRIES[0][1])]), chain().assign(style="A")
    for frame, why in ((by_root, "SPY is no European"), (by_column, "the file says so")):
        with pytest.warns(dh.DataWarning, match="keep to European parity far better"):
            quotes = dh.read_quotes(frame, date="2024-01-31")
        assert any(f"American exercise ({why}" in x for x in quotes.origin.assumptions)
        assert_recovered(dh.read_quotes(frame, date="2024-01-31", exercise="european"), len(quotes))


def test_two_underlyings_are_not_mixed():
    frame = chain([EXPIRIES[0], ("NDXP", EXPIRIES[1][1])])
    with pytest.raises(dh.MissingHint, match="NDXP, SPXW: give symbol"):
        dh.read_quotes(frame, date="2024-01-31")


def calls():
    frame = chain().query("option_type == 'call'")
    days = [(expiry - TODAY.date()).days for expiry in frame.expiration]
    return frame.assign(Expiry=days, Price=frame.bid + 0.5)[["strike", "Expiry", "Price"]]


def test_bare_prices_ask_for_all_that_they_lack_at_once(read):
    content = calls().to_csv(sep=";", decimal=",", index=False)
    with pytest.raises(dh.MissingHint, match="as calls do") as question:
        read(content)
    assert question.value.hints == ("expiry_unit", "option_type", "spot")
    assert_recovered(read(content, expiry_unit="days", option_type="call", **CARRY))
    with pytest.raises(ValueError, match="option_type is put, but"):
        read(content, expiry_unit="days", option_type="put", **CARRY)


def test_a_grid_of_prices_is_not_taken_for_vols(read):
    content = calls().pivot(index="strike", columns="Expiry", values="Price").to_csv()
    with pytest.raises(dh.MissingHint, match="may be prices, not vols"):
        read(content, expiry_unit="days", **CARRY)
    assert_recovered(read(content, expiry_unit="days", option_type="call", **CARRY))


def test_deribit_by_its_vols_or_by_its_prices_in_coins(read):
    years, forward = 30 / 365, 61000
    lines = ["instrument_name,best_bid_price,best_ask_price,underlying_price,bid_iv,ask_iv"]
    for strike in (55000, 60000, 65000):
        for side, letter in ((1, "C"), (-1, "P")):
            mid = ql.blackFormula(side, strike, forward, 0.6 * years**0.5) / forward
            lines.append(f"BTC-1MAR24-{strike}-{letter},{mid - 1e-3},{mid + 1e-3},{forward},59,61")
    for use in (None, "mid"):
        quotes = read("\n".join(lines), date="2024-01-31 08:00", use=use)
        found = [quotes.maturity, quotes.forward, quotes.implied_vol]
        assert_allclose(found, np.repeat([[years], [forward], [0.6]], 3, axis=1), rtol=1e-9)


@pytest.mark.parametrize("hints", [{}, {"rate": RATE}, CARRY])
def test_strikes_in_thousandths_are_noticed(hints):
    frame = chain().drop(columns="contractSymbol").eval("strike = 1000 * strike")
    with pytest.raises(dh.MissingHint, match=r"discount factor of 0.000.*strike_scale"):
        dh.read_quotes(frame, date="2024-01-31", **hints)
    assert_recovered(dh.read_quotes(frame, date="2024-01-31", strike_scale=0.001, **hints))


def test_prices_in_percent_need_their_unit():
    frame = calls().eval(f"Price = Price * 100 / {SPOT}").rename(columns={"Price": "Premium (%)"})
    hints = {"expiry_unit": "days", "option_type": "call", **CARRY}
    with pytest.raises(dh.MissingHint, match="share of the underlying: give price_unit"):
        dh.read_quotes(frame, **hints)
    assert_recovered(dh.read_quotes(frame, price_unit="underlying", **hints))


def test_one_expiry_side_by_side_with_its_volumes(read):
    table = chain(EXPIRIES[:1]).pivot(index="strike", columns="option_type", values="ask") - 0.5
    content = table.assign(**{"Call Vol": 45, "Put Vol": 12}).to_csv()
    with pytest.raises(dh.MissingHint, match="--expiry"):
        read(content)
    assert_recovered(read(content, date="2024-01-31", expiry="2024-06-21"), 9)


def test_a_given_spot_serves_expiries_without_pairs():
    frame = chain()
    lone = (frame.expiration == EXPIRIES[1][1].date()) & (
        (frame.option_type == "call") == (frame.strike < 5150)
    )
    quotes = dh.read_quotes(frame[~lone], date="2024-01-31")
    assert quotes.origin.dropped["at an expiry with no forward"] == 9
    # That forward lacks the dividends, which shows as a step in the smile.
    with pytest.warns(dh.DataWarning, match="butterfly arbitrage"):
        quotes = dh.read_quotes(frame[~lone], date="2024-01-31", spot=SPOT, rate=RATE)
    assert quotes.forward[-1] == pytest.approx(SPOT * np.exp(RATE * quotes.maturity[-1]))


def test_bids_and_asks_stay_with_their_quotes_through_a_frame():
    frame = chain()
    quotes = dh.read_quotes(frame, date="2024-01-31")
    listed = frame.set_index("contractSymbol").loc[quotes.labels["symbol"]]
    assert quotes.labels["expiry"] == [str(day) for day in listed.expiration]
    for n, row in enumerate(listed.itertuples()):
        side, root_time = 1 if row.option_type == "call" else -1, quotes.maturity[n] ** 0.5
        for vols, price in ((quotes.bid_vol, row.bid), (quotes.ask_vol, row.ask)):
            terms = quotes.forward[n], vols[n] * root_time, quotes.discount[n]
            assert ql.blackFormula(side, row.strike, *terms) == pytest.approx(price)
    frame = quotes.to_frame()
    frame.loc[3, "bid_vol"] = np.nan
    again = dh.read_quotes(frame)
    assert again == quotes
    assert again.to_frame().equals(frame)
    assert dh.read_quotes(frame, min_delta=0.01).implied_vol.tolist() == [*quotes.implied_vol]


@pytest.mark.parametrize(
    ("name", "american"),
    [
        *[(name, True) for name in ("AAPL", "SPY US Equity", "BRK.B", "^OEX")],
        *[(name, False) for name in ("SPX", "^SPX", "RUI", "RLV", "SX5E Index", "NIFTY", "EURUSD")],
    ],
)
def test_american_exercise_is_warned_of_by_the_underlyings_name(recwarn, name, american):
    frame = chain().drop(columns="contractSymbol")
    own_scheme = name + " " + frame.option_type + frame.strike.astype(str)
    for table in (frame.assign(ticker=name), frame.assign(contract=own_scheme)):
        doubts = dh.read_quotes(table, date="2024-01-31").origin.warnings
        assert any("American exercise" in doubt for doubt in doubts) == american
    assert bool(recwarn) == american
