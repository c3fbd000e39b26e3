"""FX surfaces by delta."""

import numpy as np
import pytest
import QuantLib as ql
from numpy.testing import assert_allclose
from scipy.interpolate import CubicSpline

import dhjax as dh
from tests.support import BUNDLED

SPREADS = "tenor,atm,rr25,bf25,rr10,bf10\n6M,12,-2,0.5,-4,1.5\n2Y,13,-3,0.5,-5,2\n"
VOLS = [15.5, 13.5, 12, 11.5, 11.5, 17.5, 15, 13, 12, 12.5]
MARKET = {"spot": 150, "rate": 0.005, "dividend": 0.045}
SPOT, ADJUSTED_SPOT = ql.DeltaVolQuote.Spot, ql.DeltaVolQuote.PaSpot
FORWARD, ADJUSTED_FORWARD = ql.DeltaVolQuote.Fwd, ql.DeltaVolQuote.PaFwd


def peer(kind, years, vol, delta=1):
    discounts = (np.exp(-MARKET[name] * years) for name in ("rate", "dividend"))
    side = ql.Option.Call if delta > 0 else ql.Option.Put
    return ql.BlackDeltaCalculator(side, kind, MARKET["spot"], *discounts, vol * np.sqrt(years))


def test_both_bundled_files_give_the_same_quotes():
    by_delta, by_strike = (
        dh.read_quotes(BUNDLED / "eurusd_2011-09-30_delta.csv"),
        dh.example_quotes(),
    )
    assert by_delta.implied_vol.tolist() == by_strike.implied_vol.tolist()
    for name in ("maturity", "strike", "forward"):
        assert_allclose(getattr(by_delta, name), getattr(by_strike, name), rtol=1e-9)
    assert by_delta.labels["delta"][:5] == ["10P", "25P", "ATM", "25C", "10C"]


@pytest.mark.parametrize(
    ("hints", "kinds", "said"),
    [
        ({}, (SPOT, FORWARD), "spot deltas up to 1Y"),
        ({"pair": "EUR/USD"}, (SPOT, FORWARD), "not premium-adjusted, as is usual for EURUSD"),
        ({"pair": "usdjpy"}, (ADJUSTED_SPOT, ADJUSTED_FORWARD), "are premium-adjusted"),
        ({"pair": "USDJPY", "premium_adjusted": False}, (SPOT, FORWARD), "not premium-adjusted"),
        ({"delta": "spot", "premium_adjusted": True}, (ADJUSTED_SPOT,) * 2, "are spot deltas ["),
        ({"delta": "forward"}, (FORWARD, FORWARD), "are forward deltas"),
        ({"spot_delta_until": "2Y"}, (SPOT, SPOT), "up to 2Y"),
        ({"atm": "forward"}, (SPOT, FORWARD), "ATM is the forward"),
    ],
)
def test_conventions_give_quantlibs_strikes_and_are_stated(read, hints, kinds, said):
    quotes = read(SPREADS, **MARKET, **hints)
    assert_allclose(quotes.implied_vol * 100, VOLS)
    atm = ql.DeltaVolQuote.AtmFwd if "atm" in hints else ql.DeltaVolQuote.AtmDeltaNeutral
    for n, delta in enumerate([-0.1, -0.25, 0, 0.25, 0.1] * 2):
        calculator = peer(kinds[n // 5], quotes.maturity[n], quotes.implied_vol[n], delta)
        strike = calculator.strikeFromDelta(delta) if delta else calculator.atmStrike(atm)
        assert quotes.strike[n] == pytest.approx(strike, rel=1e-8)
    assert said in str(quotes)


@pytest.mark.parametrize(
    "content",
    [
        "Tenor,10D Put,25D Put,ATM,25D Call,10D Call\n"
        "6M,15.5,13.5,12,11.5,11.5\n24M,17.5,15,13,12,12.5\n",
        "Delta,6M,2Y\n10P,15.5,17.5\n25P,13.5,15\nATM,12,13\n25C,11.5,12\n10C,11.5,12.5\n",
        "tenor,pillar,vol\n6M,ATM,12\n6M,25RR,-2\n6M,25BF,0.5\n6M,10RR,-4\n6M,10BF,1.5\n"
        "2Y,ATM,13\n2Y,25RR,-3\n2Y,25BF,0.5\n2Y,10RR,-5\n2Y,10BF,2\n",
        "Exp,ATM,,25D RR,,25D BF,,10D RR,,10D BF,\n,Bid,Ask,Bid,Ask,Bid,Ask,Bid,Ask,Bid,Ask\n"
        "6M,11,13,-3,-1,0,1,-5,-3,1,2\n2Y,12,14,-4,-2,0,1,-6,-4,1,3\n",
        "Date,2025-01-01 06:00\nexpiry,atm,rr25,bf25,rr10,bf10\n"
        "2025-07-02 18:00,12,-2,0.5,-4,1.5\n2027-01-01 06:00,13,-3,0.5,-5,2\n",
    ],
    ids=["calls and puts", "grid", "long", "bids and asks", "by date"],
)
def test_layouts_give_the_same_surface(read, content):
    quotes, expected = read(content), read(SPREADS)
    for name in ("maturity", "strike", "implied_vol", "forward"):
        assert_allclose(getattr(quotes, name), getattr(expected, name), rtol=1e-14)
    assert "per unit of forward" in str(quotes)


def test_the_pair_is_found_in_the_title_or_the_name(read, write):
    expected = read(SPREADS, premium_adjusted=True)
    assert expected != read(SPREADS)
    assert read(f"USD/JPY vols\n\n{SPREADS}") == expected
    assert read(SPREADS.replace("atm", "USDJPY ATM")) == expected
    assert dh.read_quotes(write(SPREADS, "usdjpy_today.csv")) == expected


def test_a_folder_of_pairs_is_not_one_surface(read, write):
    folder = write(SPREADS, "pairs/usdjpy.csv").parent
    write("tenor,atm\n1W,8\n", "pairs/eurusd.csv")
    with pytest.raises(dh.MissingHint, match="EURUSD, USDJPY: give pair"):
        dh.read_quotes(folder)
    assert dh.read_quotes(folder, pair="USDJPY") == read(SPREADS, pair="USDJPY")


@pytest.mark.parametrize(
    ("headings", "cells"),
    [
        ("USD Rate,JPY Rate", "4.5,0.5"),
        ("Forward,USD Rate", f"{150 * np.exp(-0.04)},4.5"),
        ("JPY DF,USD DF", f"{np.exp(-0.005)},{np.exp(-0.045)}"),
    ],
)
def test_rates_are_told_apart_by_their_currencies(read, headings, cells):
    content = f"tenor,spot,{headings},25C\n1Y,150,{cells},10\n"
    with pytest.raises(dh.MissingHint, match="domestic or foreign: give pair"):
        read(content)
    expected = read("tenor,25C\n1Y,10\n", pair="USDJPY", **MARKET)
    quotes = read(content, pair="USDJPY")
    assert_allclose([quotes.strike, quotes.discount], [expected.strike, expected.discount])


def test_bare_deltas_along_the_top_are_not_taken_for_strikes(read):
    content = "tenor,25,75\n1Y,9,10\n"
    with pytest.raises(dh.MissingHint, match="may be deltas or strikes"):
        read(content)
    assert read(content, delta="forward") == read("tenor,25C,75C\n1Y,9,10\n")
    assert read(content.replace("tenor", "Expiry/Strike"), spot=50, rate=0).strike[0] == 25


def test_a_time_chooses_a_snapshot(read):
    content = "timestamp,tenor,atm\n2024-01-16 09:00,1M,10\n2024-01-16 16:00,1M,12\n"
    assert read(content).implied_vol.tolist() == [0.12]
    assert read(content, date="2024-01-16 10:00").implied_vol.tolist() == [0.1]


def test_doubtful_pillars_are_reported(read):
    quotes = read("tenor,ATM,ATMF\n1Y,10,11\n", atm="forward")
    assert (quotes.implied_vol.tolist(), quotes.origin.dropped) == ([0.11], {"of another ATM": 1})
    with pytest.warns(dh.DataWarning) as doubts:
        read("tenor,ATM,25RR,25 Strangle\n3M,10,-1,10.3\n")
    assert "a strangle's outright vol" in str(doubts[0].message)


def test_the_smile_reprices_broker_strangles(read):
    quotes = read(SPREADS, **MARKET, pair="USDJPY", delta="spot", butterfly="broker")
    assert "natural cubic spline" in str(quotes)
    strikes, vols, forward = quotes.strike[:5], quotes.implied_vol[:5], quotes.forward[0]
    assert_allclose([vols[2], vols[3] - vols[1], vols[4] - vols[0]], [0.12, -0.02, -0.04])
    spline = CubicSpline(np.log(strikes), np.log(vols), bc_type="natural")

    def price(delta, vol, on_smile):
        strike = peer(ADJUSTED_SPOT, 0.5, vol, delta).strikeFromDelta(delta)
        inside = np.log(np.clip(strike, strikes[0], strikes[-1]))
        if on_smile:
            vol = np.exp(spline(inside) + spline(inside, 1) * (np.log(strike) - inside))
        return ql.blackFormula(int(np.sign(delta)), strike, forward, vol * np.sqrt(0.5))

    for delta, vol in ((0.25, 0.125), (0.1, 0.135)):
        smile, broker = (price(delta, vol, on) + price(-delta, vol, on) for on in (True, False))
        assert smile == pytest.approx(broker, rel=1e-8)


@pytest.mark.parametrize(
    ("row", "pair", "put_and_call", "tolerance"),
    [
        ("1.3088,0.003525,0.020113,0.216215,-0.005,0.007375", "EURUSD", [0.226092, 0.221092], 2e-5),
        # They interpolate by a parabola in delta, which matters under so steep a skew.
        ("90.68,0.0042875,0.003525,0.21,-0.053,0.00184", "USDJPY", [0.240693, 0.187693], 1e-3),
    ],
)
def test_broker_smiles_are_near_reiswich_and_wystups(read, row, pair, put_and_call, tolerance):
    quotes = read(f"tenor,spot,rd,rf,atm,rr25,ms25\n31D,{row}\n", pair=pair)
    assert_allclose(quotes.implied_vol[::2], put_and_call, rtol=0, atol=tolerance)


def test_a_gap_costs_only_the_quotes_that_need_it(read):
    with pytest.warns(dh.DataWarning, match="10BF in .*line 3"):
        quotes = read(SPREADS.replace("-5,2", "-5,"))
    assert quotes.labels["delta"][5:] == ["25P", "ATM", "25C"]
    assert quotes.origin.dropped == {"with no value": 1, "without their ATM, RR or BF": 1}


@pytest.mark.parametrize(
    ("content", "hints", "message"),
    [
        ("tenor,atm,rr25\n1Y,12,-2\n", {}, "has 25RR but no 25BF"),
        ("tenor,Fwd Pts,atm\n1Y,91,10\n", {}, "points of unknown size"),
        ("tenor,spot,fwd,atm\n1M,1.085,4.5,10\n", {}, "line 2: the forward 4.5 is too far"),
        ("tenor,atm\n1Y,1.2\n", {}, "could be a decimal or a percentage"),
        (SPREADS, {"delta": "spot"}, "spot deltas need the foreign rate"),
        (SPREADS, {"spot": 150, "rate": 0.01}, "no foreign rate: give dividend"),
        (SPREADS, {"pair": "yen"}, "pair must be two currencies"),
        (SPREADS.replace("-4", "-40"), {}, "line 2: the 10C vol comes to -0.065"),
        ("tenor,35C\n30Y,40\n", {"pair": "USDJPY"}, "line 2: no strike has the delta 35C"),
        ("tenor,25D Call JPY\n1Y,10\n", {"pair": "USDJPY"}, "is an option on JPY"),
    ],
)
def test_a_bad_surface_is_refused_with_the_cause(read, content, hints, message):
    with pytest.raises(ValueError, match=message):
        read(content, **hints)


@pytest.mark.parametrize(
    ("pair", "hints", "kind"),
    [
        ("USDBRL", {}, ADJUSTED_FORWARD),
        ("TRYJPY", {}, ADJUSTED_FORWARD),
        ("USDBRL", {"spot_delta_until": "1Y"}, ADJUSTED_SPOT),
        ("USDSEK", {}, ADJUSTED_SPOT),
    ],
)
def test_emerging_markets_trade_by_forward_delta(read, pair, hints, kind):
    strike = read("tenor,25C\n1Y,15\n", pair=pair, **MARKET, **hints).strike[0]
    assert strike == pytest.approx(peer(kind, 1, 0.15).strikeFromDelta(0.25), rel=1e-8)


@pytest.mark.parametrize(
    ("content", "bids", "asks"),
    [
        # A wing costs the ATM, the butterfly and half the risk reversal.
        (
            "tenor,ATM Bid,ATM Ask,25RR Bid,25RR Ask,25BF Bid,25BF Ask\n1Y,10,11,-2,-1,0.2,0.6\n",
            [10.7, 10, 9.2],
            [12.6, 11, 11.1],
        ),
        (
            "tenor,pillar,bid vol,ask vol\n1Y,ATM,10,11\n1Y,25RR,-2,-1\n1Y,25BF,0.2,0.6\n",
            [10.7, 10, 9.2],
            [12.6, 11, 11.1],
        ),
        ("tenor,ATM,ATM Spread,25C\n1Y,10,1,9\n", [9.5, np.nan], [10.5, np.nan]),
        ("tenor,ATM,ATM Spread,25C,25C Spread\n1Y,10,,9,20\n", [np.nan, 0], [np.nan, 19]),
        ("tenor,ATM Bid,ATM Mid,ATM Ask\n1Y,10,10.2,11\n", [10], [11]),
        ("tenor,pillar,bid,mid vol,ask\n1Y,ATM,10,10.2,11\n1Y,25C,9,9,10\n", [10, 9], [11, 10]),
    ],
)
def test_bids_and_asks_are_kept(read, content, bids, asks):
    quotes = read(content)
    assert_allclose([100 * quotes.bid_vol, 100 * quotes.ask_vol], [bids, asks])
    assert dh.read_quotes(quotes.to_frame()).to_frame().equals(quotes.to_frame())
