"""A book of exotics on one underlying or several, and its ladder, under Black and Scholes."""

import json

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql
from numpy.testing import assert_allclose
from scipy.stats import norm

import dhjax as dh
from tests.mixed_book import CLOSES, TODAY, mixed_book
from tests.support import EVERY_MODEL, changed, compilations

DAY = "2024-01-08"
WEEK = pd.bdate_range("2024-01-02", DAY)


def day(spot, vol, date=DAY):
    model = dh.roll(dh.GeometricBrownian(sigma=vol), 0.0, vol**2)
    return dh.Snapshot(date=date, model=model, market=dh.Market(spot=spot))


def held(name, contract, on=None, start=DAY):
    return dh.Trade(name=name, instrument=contract, start=start, underlying=on)


def black(spot, strike, vol, call=True, years=1.0):
    payoff = ql.PlainVanillaPayoff(ql.Option.Call if call else ql.Option.Put, strike)
    return ql.BlackCalculator(payoff, spot, vol * years**0.5, 1.0)


def down_and_in(spot, strike, barrier, vol):
    """With no rates it is so many puts, struck at the strike's image in the barrier."""
    if spot <= barrier:
        return black(spot, strike, vol).value()
    return strike / barrier * black(spot, barrier**2 / strike, vol, call=False).value()


DAYS = {"A": day(100, 0.2), "B": day(50, 0.3)}
OUT = dh.Barrier(strike=100, maturity=1, lower=92)
BOOK = [
    held("call", dh.Option(strike=100, maturity=1), "A"),
    held("put", dh.Option(strike=45, maturity=1, call=False, quantity=10), "B"),
    held("out", OUT, "A"),
]


def test_each_underlying_has_its_own_market_and_hedge():
    marks = dh.value_book(BOOK, DAYS, calendar={"A": "XNYS", "B": "EVERY_DAY"})
    assert marks.index.tolist() == [("A", "call"), ("A", "out"), ("B", "put")]
    call, put = black(100, 100, 0.2), black(50, 45, 0.3, call=False)
    out = call.value() - down_and_in(100, 100, 92, 0.2)
    assert_allclose(marks.value, [call.value(), out, 10 * put.value()], atol=1e-3)
    assert_allclose(marks.loc["B"].hedge_spot, -10 * put.delta(50))
    assert_allclose([*marks.attrs["hedge_strike"].values()], [20, 30], rtol=5e-3)
    assert marks.attrs["calendar"] == {"A": "XNYS", "B": "EVERY_DAY"}
    assert marks.attrs["methods"] == {"A": ("exact", "pde"), "B": ("exact",)}
    assert "A: A grid values out, to 0.0001 of each one's size" in marks.attrs["assumptions"][0]

    def vega(spot, vol):
        ends = (
            black(spot, 100, x).value() - down_and_in(spot, 100, 92, x)
            for x in (vol + 1e-4, vol - 1e-4)
        )
        return np.subtract(*ends) / 2e-4

    assert_allclose(marks.parallel_vega["A", "out"], vega(100, 0.2), rtol=1e-3)
    vanna = (vega(100.01, 0.2) - vega(99.99, 0.2)) / 0.02
    volga = (vega(100, 0.201) - vega(100, 0.199)) / 0.002
    assert_allclose(marks.loc["A"].loc["out"].iloc[-2:], [vanna, volga], rtol=5e-3)


def test_each_underlying_has_its_own_prices():
    touch = dh.Touch(maturity=1, lower=48, upper=120)
    trades = [held(name, touch, name, "2024-01-02") for name in DAYS]
    prices = pd.DataFrame({"A": [100, 121, 110, 105, 100], "B": 50, "C": 1}, WEEK)
    values = dh.value_book(trades, DAYS, prices).value
    assert values["A", "A"] == 1 > values["B", "B"]

    later = {"A": day(103, 0.2, "2024-01-09"), "B": day(49, 0.3, "2024-01-09")}
    forwards = [held("f", dh.Forward(strike=40, maturity=1, quantity=2), name) for name in DAYS]
    assert_allclose(dh.explain(forwards, DAYS, later).spot, [6, -2])
    with pytest.raises(ValueError, match="B: there is no snapshot for f, only for the trades on A"):
        dh.explain(forwards, {"A": DAYS["A"]}, later)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"snapshot": DAYS["A"]}, "trades are on A, B, so one Snapshot cannot"),
        ({"snapshot": {"A": DAYS["A"]}}, "B: there is no snapshot for put"),
        ({"snapshot": {}}, "or a mapping of them"),
        ({"trades": [held("bare", OUT)]}, "give bare an underlying, one of A, B"),
        ({"prices": {DAY: 100}}, "so prices must be too"),
        ({"trades": BOOK[:1], "snapshot": DAYS["A"], "prices": {"A": {}}}, "the snapshots must be"),
        ({"splits": {"a": {DAY: 2}}}, "splits names a, but no snapshot"),
        ({"prices": {"A": {DAY: 50}}}, "A: the spot on 2024-01-08 is 100"),
        ({"trades": [changed(BOOK[0], currency=x) for x in ("USD", "EUR")]}, "trades in EUR, USD"),
        ({"tolerance": 1}, "tolerance must be in"),
    ],
)
def test_a_mix_of_underlyings_is_refused(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        dh.value_book(**{"trades": BOOK, "snapshot": DAYS} | arguments)


def test_a_grid_that_misses_its_tolerance_names_the_trade(monkeypatch):
    monkeypatch.setattr("dhjax.engines.pde.refinement._MOST_WORK", 0)
    with pytest.warns(UserWarning, match="trade out") as caught:
        marks = dh.value_book(BOOK[::2], DAYS["A"], tolerance=1e-13)
    assert np.isnan(marks.value["out"])
    assert all(str(x.message).startswith("trade ") for x in caught)
    assert any("above the tolerance of 1e-13" in x for x in marks.attrs["warnings"])


def test_a_ladder_is_the_change_in_each_value_and_a_barrier_that_is_reached_is_hit():
    spots, vols = [-0.1, -0.03, 0.05], [-0.05, 0, 0.1]
    ladder = dh.scenario_ladder(BOOK, DAYS, spot_moves=spots, vol_moves=vols)

    def first(spot, vol):
        return 2 * black(spot, 100, vol).value() - down_and_in(spot, 100, 92, vol)

    def second(spot, vol):
        return 10 * black(spot, 45, vol, call=False).value()

    for name, value, spot, vol in (("A", first, 100, 0.2), ("B", second, 50, 0.3)):
        expected = [[value(spot * (1 + x), vol + y) for y in vols] for x in spots]
        assert_allclose(ladder.loc[name], np.array(expected) - value(spot, vol), atol=2e-3)


def test_a_move_does_not_undo_todays_hit_or_fixing():
    trades = [held("out", changed(OUT, lower=100)), held("gone", changed(OUT, maturity=0))]
    assert not dh.scenario_ladder(trades, DAYS["A"], spot_moves=0.1).to_numpy().any()
    knocked_in = held("in", changed(OUT, lower=100, knock_in=True))
    ladder = dh.scenario_ladder([knocked_in], DAYS["A"], spot_moves=[0.1], vol_moves=[0])
    assert_allclose(ladder[0], black(110, 100, 0.2).value() - black(100, 100, 0.2).value())

    terms = {"strike": 20, "variance_notional": 1, "fixings": 63, "maturity": 91 / 365}
    swap = held("swap", dh.VarianceSwap(**terms))
    ladder = dh.scenario_ladder([swap], DAYS["A"], spot_moves=[-0.1], vol_moves=[0])
    assert_allclose(ladder[0], 4e4 * np.log(0.9) ** 2, rtol=2e-3)


def test_a_move_that_cannot_be_made_says_so():
    digital = [held("digital", dh.Digital(strike=100, maturity=1))]
    with pytest.warns(UserWarning, match="-0.3 are NaN: the model's vol today is only 0.2"):
        ladder = dh.scenario_ladder(digital, DAYS["A"], spot_moves=0, vol_moves=[-0.3, 0.1])
    assert_allclose(ladder.loc[0], [np.nan, norm.cdf(-0.15) - norm.cdf(-0.1)], atol=1e-6)
    for arguments, message in [
        ({"spot_moves": [-5, 5]}, "got -5.0: moves are decimals"),
        ({"vol_moves": [0.01, 0.01]}, "different moves"),
        ({"vol": "implied"}, "needs the fit"),
        ({"vol": "local"}, "vol must be"),
    ]:
        with pytest.raises(ValueError, match=message):
            dh.scenario_ladder(digital, DAYS["A"], **arguments)
    no_variance = changed(DAYS["A"], model=EVERY_MODEL["SchwartzSmith"])
    assert dh.scenario_ladder([], no_variance).columns.tolist() == [0]
    with pytest.raises(dh.Unsupported, match="no variance to move"):
        dh.scenario_ladder([], no_variance, vol_moves=[0.01])


def test_a_thousand_trades_compile_nothing_that_twenty_have_not():
    kinds = ["call", "put", "variance swap", "knock-out", "touch", "Asian"]
    today, settings = day(100, 0.2, TODAY), {"calendar": "WEEKDAYS", "paths": 8}
    dh.value_book(mixed_book(20, kinds), today, CLOSES, **settings)
    with compilations() as events:
        marks = dh.value_book(mixed_book(1000, kinds), today, CLOSES, **settings)
    assert not events
    assert np.isfinite(marks[["value", "delta", "vanna"]]).all(axis=None)


LINE = f"value book.csv --date {DAY} --fit spx=a.json --fit SX5E=b.json --spot SPX=100"
LINE += " --prices SX5E=b.csv"


@pytest.fixture
def _files(tmp_path):
    (tmp_path / "book.csv").write_text(
        "id,underlying,type,strike,expiry,quantity,barrier\n"
        "call,SPX Index,call,100,2025-01-07,1,\n"
        "put,SX5E,put,45,2025-01-07,10,\n"
        "out,SPX,down-and-out call,100,2025-01-07,1,92\n"
        "hedge,SX5E,spot,,,3,\n"
    )
    (tmp_path / "b.csv").write_text(f"date,close\n2024-01-04,48\n2024-01-05,49\n{DAY},50\n")
    for name, today in DAYS.items():
        dh.save(today.model, tmp_path / f"{name.lower()}.json")


@pytest.mark.usefixtures("_files")
def test_the_command_takes_each_underlyings_files(command, tmp_path):
    status, output, errors = command(f"{LINE} --json --spot-moves 0.1 --report book.html")
    assert status == 0, errors
    first, second = json.loads(output)["underlyings"].values()
    call, put = black(100, 100, 0.2).value(), black(50, 45, 0.3, call=False).value()
    assert_allclose(first["value"], [call, call - down_and_in(100, 100, 92, 0.2)], atol=1e-3)
    assert_allclose(second["value"], [10 * put, 150])
    gain = 15 + 10 * (black(55, 45, 0.3, call=False).value() - put)
    assert_allclose(second["ladder"]["change"][0][1], gain)
    assert (first["method"], second["prices"]["rows"]) == (["exact", "pde"], 3)
    assert "SX5E: on 2024-01-08 the spot is 50" in errors
    for text in (tmp_path / "book.html").read_text("utf-8"), command(LINE)[1]:
        assert "The SPX book" in text
        assert "The SX5E book" in text
    headings, row, *_ = (x.split(",") for x in command(f"{LINE} --csv")[1].splitlines())
    assert (headings[-3:], row[:2]) == (["vanna", "volga", "method"], ["SPX", "call"])


@pytest.mark.usefixtures("_files")
@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("spx=a.json", "a.json", "the book is on SPX, SX5E, so --fit takes one of those names"),
        ("--fit spx=a.json", "", "SPX has no model: give --fit SPX=FILE"),
        ("SPX=100", "SPX=100 --rate SPY=0.01", "the book has no underlying SPY"),
        ("SPX=100", "SPX=100 --since SPX=a.json --since-date 2024-01-08", "give --since SX5E="),
        ("--spot SPX=100", "", "SPX: there is no spot"),
        ("SPX=100", "SPX=100 --out b.csv", "b.csv is also an input"),
    ],
)
def test_the_command_refuses_an_option_for_no_underlying(command, old, new, message):
    status, _, errors = command(LINE.replace(old, new))
    assert status == 2
    assert message in errors.splitlines()[-1]
