"""Books whose vanillas and variance swaps are marked on a surface."""

import datetime as dt
import json

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.stats import norm

import dhjax as dh
from tests.support import HESTON, changed, compilations

TODAY, YEARS, RATE, CARRY = "2025-01-02", 305 / 365, 0.04, 0.03
ENDS = {"expiry": "2025-11-03", "calendar": "WEEKDAYS"}
MARKET = dh.Market(spot=100, rate=RATE, dividend=RATE - CARRY)
CALL = dh.Trade(name="call", kind="call", strike=105, quantity=2, **ENDS)
BARRIER = dh.Trade(name="out", kind="barrier_call", strike=105, lower=20, quantity=2, **ENDS)


def surface_of(skew, level=0.2):
    times = np.repeat([0.25, 0.5, 1.0, 2.0], 7)
    x, forward = np.tile(np.linspace(-2, 2, 7), 4), 100 * np.exp(CARRY * times)
    quotes = dh.Quotes(
        maturity=times,
        strike=forward * np.exp(0.2 * np.sqrt(times) * x),
        implied_vol=level + skew * (0.2 * x**2 - x + 0.3 * times),
        forward=forward,
        discount=np.exp(-RATE * times),
    )
    return dh.fit_surface(quotes, spot=100)


@pytest.fixture(scope="module")
def day():
    return dh.Snapshot(date=TODAY, model=HESTON, market=MARKET, surface=surface_of(0.015))


@pytest.fixture(scope="module")
def local(day):
    return dh.Snapshot(date=TODAY, model=dh.LocalVol(surface=day.surface), market=MARKET)


def black(surface, strike=105, spot=100, years=YEARS, rate=RATE, dividend=RATE - CARRY, shift=0):
    """Return a call at the vol of its moneyness."""
    forward = spot * np.exp((rate - dividend) * years)
    vol = surface.vol(strike / forward * 100 * np.exp(CARRY * years), years) + shift
    s = vol * np.sqrt(years)
    d = np.log(forward / strike) / s + s / 2
    return np.exp(-rate * years) * (forward * norm.cdf(d) - strike * norm.cdf(d - s))


def values(trades, day, prices=None):
    return dh.explain(trades, day, day, prices).before


def swap(kind="variance_swap", start=TODAY, **terms):
    size = {"strike": 20, "variance_notional": 1}
    return dh.Trade(name="swap", kind=kind, start=start, **size, **ENDS, **terms)


def test_a_vanilla_has_blacks_value_and_the_greeks_of_a_smile_that_keeps_its_shape(day):
    marks = dh.value_book([CALL], day)
    row, h = marks.loc["call"], 1e-4

    def slope(name, at):
        return (black(day.surface, **{name: at + h}) - black(day.surface, **{name: at - h})) / h

    assert marks.attrs["methods"] == ("surface",)
    assert_allclose(row.value, 2 * black(day.surface), 1e-10)
    found = row[["delta", "theta", "rho", "dividend_rho", "parallel_vega"]]
    slopes = slope("spot", 100), -slope("years", YEARS), slope("rate", RATE)
    assert_allclose(found, [*slopes, slope("dividend", RATE - CARRY), slope("shift", 0)], 1e-6)
    bend = black(day.surface, spot=np.array([99.99, 100, 100.01])) @ [1, -2, 1] / 1e-4
    assert_allclose(row.gamma, 2 * bend, 1e-5)
    # Today's variance adds this much to the total, for each unit of its root.
    added = 2 * HESTON.v0**0.5 * -np.expm1(-HESTON.kappa * YEARS) / HESTON.kappa
    per_vol = 2 * day.surface.vol(105, YEARS) * YEARS
    assert_allclose(row.vega, row.parallel_vega * added / per_vol, 1e-3)


def test_more_vanillas_compile_nothing_and_those_beyond_the_quotes_are_named(day):
    dh.value_book([CALL], day)
    strikes = np.linspace(60, 120, 1100)
    trades = [changed(CALL, name=f"c{n}", strike=x) for n, x in enumerate(strikes)]
    with compilations() as events:
        marks = dh.value_book(trades, day)
    assert not events
    assert_allclose(marks.value, 2 * black(day.surface, strikes), 1e-10)
    assert any("extrapolated for c0, c1" in x for x in marks.attrs["assumptions"])


def test_a_digital_has_the_skew(day):
    digital = dh.Trade(name="a", kind="digital_call", strike=105, quantity=1, **ENDS)
    spread = (black(day.surface, 104.999) - black(day.surface, 105.001)) / 0.002
    assert_allclose(values([digital], day), spread, 1e-7)


def test_a_variance_swap_costs_its_strip_of_options(day):
    forward = 100 * np.exp(CARRY * YEARS)

    def option(k):
        strike = forward * np.exp(k)
        return (
            black(day.surface, strike) * np.exp(RATE * YEARS) - max(forward - strike, 0)
        ) / strike

    total = 2 * sum(quad(option, *ends, epsabs=1e-8)[0] for ends in ((-4, 0), (0, 4)))
    count = np.busday_count(TODAY, ENDS["expiry"])
    total += (CARRY * YEARS - total / 2) ** 2 / count
    expected = np.exp(-RATE * YEARS) * (1e4 * 252 / count * total - 400)
    assert_allclose(values([swap()], day), expected, atol=0.01)


@pytest.mark.parametrize(
    ("kind", "start", "ends", "allowed"),
    [
        ("variance_swap", "2024-12-31", {}, 1e-5),
        ("variance_swap", "2025-04-01", {}, 1e-5),
        ("gamma_swap", "2024-12-31", {}, 1e-4),
        # A corridor is watched without a break after the first return.
        ("variance_swap", "2024-12-31", {"lower": 90, "upper": 100.5}, 1e-2),
        ("variance_swap", "2025-04-01", {"upper": 105}, 2e-3),
    ],
)
def test_swaps_on_a_flat_surface_have_the_means_of_lognormal_returns(
    day, kind, start, ends, allowed
):
    prices = {"2024-12-31": 98, "2025-01-01": 101, TODAY: 99.5}
    count, lead = (
        np.busday_count(start, ENDS["expiry"]),
        np.datetime64(start) - np.datetime64(TODAY),
    )
    lead, past = max(lead.astype(int) / 365, 0), np.array([*prices.values()])
    past = past[:1] if lead else past
    times = np.linspace(lead, YEARS, count - len(past) + 2)
    low, high, is_gamma = ends.get("lower", 1e-9), ends.get("upper", 1e9), kind == "gamma_swap"
    step = times[1] - times[0]
    means = np.full(len(times) - 1, (CARRY + (is_gamma - 0.5) * 0.04) * step)
    before, width = np.log(100) + (CARRY - 0.02) * times[:-1], 0.2 * np.sqrt(times[:-1]) + 1e-12
    if not lead:
        means[0], before[0] = means[0] + np.log(100 / 99.5), np.log(99.5)
    weights = norm.cdf((np.log(high) - before) / width) - norm.cdf((np.log(low) - before) / width)
    weights *= 100 / 98 * np.exp(CARRY * times[1:]) if is_gamma else 1
    known = ((low < past) & (past <= high))[:-1] * (past[1:] / 98 if is_gamma else 1)
    total = weights @ (means**2 + 0.04 * step) + known @ np.diff(np.log(past)) ** 2

    found = values([swap(kind, start, **ends)], changed(day, surface=surface_of(0)), prices)
    assert_allclose(found * np.exp(RATE * YEARS) + 400, 1e4 * 252 / count * total, allowed)


def test_a_ladder_moves_the_surface_and_explain_adds_up(day):
    ladder = dh.scenario_ladder([CALL], day, spot_moves=[-0.1, 0], vol_moves=[0, 0.02])
    spots, shifts = np.meshgrid([90, 100], [0, 0.02], indexing="ij")
    expected = black(day.surface, spot=spots, shift=shifts) - black(day.surface)
    assert_allclose(ladder, 2 * expected, atol=5e-3)

    market, later = changed(MARKET, spot=103), YEARS - 7 / 365
    after = dh.Snapshot(date="2025-01-09", model=HESTON, market=market, surface=surface_of(0.02))
    expired = changed(CALL, name="expired", strike=100, expiry="2025-01-06")
    changes = dh.explain([CALL, expired], day, after, {"2025-01-06": 102})
    stages = [
        black(day.surface, spot=x, years=y) for x, y in ((100, YEARS), (100, later), (103, later))
    ]
    stages += [stages[-1], *[black(after.surface, spot=103, years=later)] * 2]
    assert_allclose(changes.loc["call", "time":"rates"], 2 * np.diff(stages), atol=1e-9)
    assert_allclose(changes.after["expired"], 4)


def test_a_barrier_out_of_reach_nets_with_its_vanilla_under_local_vol(local):
    local = changed(local, market=dh.Market(spot=102, rate=0.02, dividend=0.03))
    marks = dh.value_book([CALL, BARRIER], local)
    assert marks.attrs["methods"] == ("surface", "pde")
    names = ["value", "delta", "gamma", "theta", "rho", "dividend_rho", "parallel_vega"]
    assert_allclose(marks.loc["out", names], marks.loc["call", names], 0.01)

    book = [CALL, changed(BARRIER, long=False)]
    ladder = dh.scenario_ladder(book, local, spot_moves=[-0.1, 0.1], vol_moves=[0.02])
    assert_allclose(ladder, 0, atol=0.02)
    model = dh.LocalVol(surface=surface_of(0.02, 0.22))
    after = dh.Snapshot(date=local.date + dt.timedelta(14), model=model, market=MARKET)
    prices = dict.fromkeys(map(str, np.arange("2025-01-02", "2025-01-16", dtype="M8[D]")), 102)
    assert_allclose(dh.explain(book, local, after, prices).sum(), 0, atol=0.02)


def test_each_underlying_has_its_own_surface(day):
    days = {"A": day, "B": changed(day, surface=surface_of(0))}
    found = dh.book_vega([changed(CALL, underlying=x) for x in days], days)
    for name, vega in found.items():
        up, still, down = (black(days[name].surface, shift=x) for x in (1e-4, 0, -1e-4))
        assert_allclose(vega.value, 2 * still)
        assert_allclose(vega.total, (up - down) / 1e-4, 0.01)


def test_nothing_moves_the_model_or_the_surface_alone(day):
    with pytest.raises(ValueError, match="'implied' with a surface"):
        dh.scenario_ladder([CALL], day, vol="instantaneous")
    with pytest.raises(ValueError, match="model of out cannot move with the surface"):
        dh.scenario_ladder([CALL, BARRIER], day, vol_moves=[0.01])
    with pytest.raises(ValueError, match="model marks out, so vega needs its fit"):
        dh.book_vega([CALL, BARRIER], day)


def test_a_snapshot_refuses_a_surface_at_odds_with_the_rest(day, local):
    assert local.surface is day.surface
    own = dh.LocalStochasticVol(model=HESTON, leverage=lambda spot, time: 100 / spot)
    assert dh.Snapshot(date=TODAY, model=own, market=MARKET).surface is None
    for model in (own, dh.LocalVol(surface=surface_of(0)), dh.roll(local.model, 0.1, 0.04)):
        with pytest.raises(ValueError, match="only with the surface that it is calibrated to"):
            changed(day, model=model)
    cash = dh.Dividends(times=[0.5], amounts=[1])
    with pytest.raises(dh.Unsupported, match="cash dividends"):
        changed(day, market=changed(MARKET, cash_dividends=cash))
    with pytest.raises(ValueError, match="needs the market's forwards"):
        changed(day, model=dh.MeanRevertingAsset(kappa=1, theta=110, sigma=0.3))
    with pytest.raises(TypeError, match="surface must be"):
        changed(day, surface=day.quotes)


def test_the_command_marks_on_a_saved_surface_or_on_the_quotes(day, command, tmp_path):
    (tmp_path / "book.csv").write_text("id,type,strike,expiry,quantity\na,call,105,2025-11-03,2\n")
    dh.save(day.surface, tmp_path / "surface.json")
    day.quotes.to_frame().to_csv(tmp_path / "quotes.csv", index=False)
    line = f"value book.csv --date {TODAY} --spot 100 --rate 0.04 --dividend 0.01 --json"
    for source in ("--fit surface.json", "--quotes quotes.csv --model heston --on-surface"):
        found = json.loads(command(f"{line} {source} --vega --ladder")[1])
        assert found["method"] == ["surface"]
        assert_allclose(found["value"], 2 * black(day.surface), 1e-6)
        assert_allclose(found["market_vega"]["total"], found["parallel_vega"], 0.01)
    for options, words in {
        "--fit surface.json --variance 0.04": "without its surface",
        "--fit surface.json --vol instantaneous": "with a surface",
        "--fit surface.json --local": "a local vol already",
        "--model geometric-brownian -p sigma=0.2 --on-surface": "needs quotes",
    }.items():
        status, _, errors = command(f"{line} {options}")
        assert status
        assert words in " ".join(errors.split())
