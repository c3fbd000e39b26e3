"""A book's risk to the quotes, against moving them and fitting again."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

import dhjax as dh
from tests.support import BUNDLED, HESTON, changed, with_vols

DAY, LATER, MARKET = "2011-09-30", 10 / 365, dh.Market(spot=100, rate=0.02)
QUOTES = dh.read_quotes(BUNDLED / "eurusd_2011-09-30_delta.csv")
CONTRACTS = {
    "call": dh.Option(strike=105, maturity=1, quantity=-3),
    "corridor": dh.Touch(maturity=0.5, lower=80, upper=120, no_touch=True, quantity=100),
    "asian": dh.Asian(strike=100, times=[0.1, 0.2, 0.3], call=False),
}
PATHS = 4096


@pytest.fixture(scope="module")
def fit():
    return dh.calibrate(dh.Heston, QUOTES)


def snapshot(fit):
    return dh.Snapshot(date=DAY, model=dh.roll(fit.model, LATER), market=MARKET, fit=fit)


def trade(name):
    return dh.Trade(name=name, instrument=CONTRACTS[name], start=DAY, quantity=2)


def after(fit, name, move):
    model = dh.calibrate(fit.model, with_vols(QUOTES, QUOTES.implied_vol + move)).model
    terms = {"tolerance": 1e-4} if name == "corridor" else {"paths": PATHS}
    return 2 * dh.present_value(dh.roll(model, LATER), MARKET, CONTRACTS[name], **terms).value


@pytest.mark.parametrize(("name", "error"), [("call", 1e-3), ("corridor", 5e-3), ("asian", 0.03)])
def test_vega_by_quote_is_that_of_a_new_fit(fit, name, error):
    vega = dh.book_vega([trade(name)], snapshot(fit), paths=PATHS)
    assert_allclose(vega.value, after(fit, name, 0), rtol=1e-6)
    for move in np.ones(len(QUOTES)), QUOTES.maturity < 0.6:
        slope = (after(fit, name, 0.002 * move) - after(fit, name, -0.002 * move)) / 0.004
        assert_allclose(vega.by_quote @ move, slope, rtol=error)


def test_a_book_is_the_sum_of_its_trades_on_each_underlying(fit):
    today, names = snapshot(fit), ["call", "corridor"]
    trades = [changed(trade(name), underlying=x) for x in "AB" for name in names][:3]
    found = dh.book_vega(trades, {"A": today, "B": today})
    call, corridor = (dh.book_vega([trade(name)], today).by_quote for name in names)
    assert_allclose(found["A"].by_quote, call + corridor)
    assert_allclose(found["B"].by_quote, call)


def test_an_exotics_parallel_vega_and_a_ladders_vol_move_come_from_the_fit(fit):
    trades, today = [trade("corridor")], snapshot(fit)
    marks = dh.value_book(trades, today)
    assert_allclose(marks.parallel_vega, dh.book_vega(trades, today).total, rtol=0.01)
    assert "parallel vega of corridor is that of a new fit" in " ".join(marks.attrs["assumptions"])
    with pytest.warns(UserWarning, match="-0.5 are NaN: shift must be above"):
        ladder = dh.scenario_ladder(trades, today, spot_moves=0, vol_moves=[-0.5, 0.03])
    expected = after(fit, "corridor", 0.03) - after(fit, "corridor", 0)
    assert_allclose(ladder.loc[0], [np.nan, expected], rtol=1e-4)


def test_it_needs_the_models_own_fit_with_slopes(fit):
    with pytest.raises(ValueError, match="needs the fit"):
        dh.book_vega([trade("call")], changed(snapshot(fit), fit=None))
    with pytest.raises(ValueError, match=r"model must be fit\.model"):
        changed(snapshot(fit), model=HESTON)
    unfinished = snapshot(changed(fit, converged=False, status=1))
    with pytest.warns(UserWarning, match="has not converged"):
        assert np.isnan(dh.book_vega([trade("call")], unfinished).total)
    said = dh.value_book([trade("corridor")], unfinished).attrs["assumptions"]
    assert "no parallel vega for corridor: the fit has not converged" in " ".join(said)


def test_the_command_gives_vega_and_scenarios_in_every_form(fit, command, tmp_path):
    dh.save(fit, tmp_path / "fit.json")
    (tmp_path / "book.csv").write_text(
        "id,type,strike,expiry,quantity\n<b>,call,105,2012-09-29,-6\n"
    )
    line = f"value book.csv --fit fit.json --date {DAY} --spot 100 --rate 0.02 --vega"
    line += f" --variance {fit.model.v0!r} --spot-moves -0.1,0 --vol-moves 0,0.002"
    found = json.loads(command(f"{line} --json --report book.html")[1])
    vega, ladder = found["market_vega"], found["ladder"]
    # Moving the quotes, fitting again and the slopes at the minimum all tell of one risk.
    assert_allclose(ladder["change"][1], [0, 0.002 * vega["total"]], rtol=0.01)
    assert_allclose(sum(vega["by_expiry"]["vega"]), vega["total"])
    assert_allclose(
        [vega["total"], sum(vega["by_pillar"]["ATM"])], found["parallel_vega"] * 2, rtol=0.1
    )
    model = dh.roll(fit.model, 0.0)
    calls = [dh.call_price(model, changed(MARKET, spot=x), 105, 1) for x in (90, 100)]
    assert_allclose(ladder["change"][0][0], -6 * (calls[0] - calls[1]), rtol=1e-6)
    assert (ladder["vol"], found["method"]) == ("implied", ["exact"])

    page, terminal = (tmp_path / "book.html").read_text("utf-8"), command(line)[1]
    for text in "Vega by expiry", "25RR", "Vol +0.2", f"{vega['total'] / 100:.3f}":
        assert text in page
        assert text in terminal
    assert "&lt;b&gt;" in page
    assert "<b>" not in page
    assert "CSV holds a row a trade" in command(f"{line} --csv")[2]
    assert "--vega needs a --fit" in command(f"{line} -p rho=0")[2]
    assert "is also an input" in command(f"{line} --report fit.json")[2]
