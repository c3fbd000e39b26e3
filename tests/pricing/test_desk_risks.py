"""A book's parallel vega and replicated strikes, and a book under Black and Scholes's model."""

import numpy as np
import pytest
import QuantLib as ql
from numpy.testing import assert_allclose

import dhjax as dh
from tests.support import EVERY_MODEL, HESTON, changed

MARKET = dh.Market(spot=100, rate=0.05, dividend=0.01)
TODAY = dh.Snapshot(date="2024-01-08", model=dh.roll(HESTON, 0.0, 0.04), market=MARKET)
BLACK = changed(TODAY, model=dh.GeometricBrownian(sigma=0.2))
PUT = dh.Trade(name="put", kind="put", strike=95, expiry="2024-04-08", quantity=1000, long=False)
SWAP = {"strike": 20, "start": "2024-01-08", "expiry": "2024-07-08", "vega_notional": 1000}
SWAP |= {"kind": "variance_swap", "calendar": "XNYS"}
SWAPS = [dh.Trade(name="new", **SWAP), dh.Trade(name="later", **SWAP | {"start": "2024-04-08"})]
ROOT = dh.Trade(name="root", **SWAP | {"kind": "volatility_swap"})
YEARS = np.array([91, 182]) / 365


def smiles(deviations):
    maturity = np.repeat(YEARS, len(deviations))
    forward = np.asarray(MARKET.forward(maturity))
    strike = forward * np.exp(0.2 * np.sqrt(maturity) * np.tile(deviations, 2))
    vols = dh.implied_vol(TODAY.model, MARKET, strike, maturity)
    return dh.Quotes(maturity=maturity, strike=strike, implied_vol=vols, forward=forward)


def shifted(quotes, by):
    return changed(quotes, implied_vol=quotes.implied_vol + by)


def peer(spot=100, vol=0.2, years=YEARS[0]):
    payoff, forward = ql.PlainVanillaPayoff(ql.Option.Put, 95), spot * np.exp(0.04 * years)
    return ql.BlackCalculator(payoff, forward, vol * years**0.5, np.exp(-0.05 * years))


def test_an_options_parallel_vega_is_blacks_at_its_implied_vol():
    marks = dh.value_book([PUT], TODAY).loc["put"]
    black = peer(vol=float(dh.implied_vol(TODAY.model, MARKET, 95, YEARS[0])))
    expected = -1000 * np.array([black.value(), black.vega(YEARS[0])])
    assert_allclose([marks.value, marks.parallel_vega], expected, rtol=1e-7)
    assert marks.parallel_vega < marks.vega < 0


@pytest.mark.parametrize("others", [[], [PUT]])
def test_a_variance_swaps_parallel_vega_is_that_of_its_replication(others):
    quotes = smiles(np.linspace(-14, 4, 60))
    up, down = (YEARS * dh.replicated_variance(shifted(quotes, x)).variance for x in (1e-4, -1e-4))
    early, late = (up - down) / 2e-4
    expected = 25e4 * 252 * np.exp(-0.05 * YEARS[1]) * np.array([late / 124, (late - early) / 62])
    marks = dh.value_book(SWAPS + others, TODAY, hedge_maturity=YEARS[1])
    assert_allclose(marks.parallel_vega[:2], expected, rtol=1e-3)
    size = marks.parallel_hedge_vega_notional.sum()
    terms = {"strike": marks.attrs["hedge_strike"], "vega_notional": abs(size), "long": size > 0}
    hedged = dh.value_book([*SWAPS, *others, changed(SWAPS[0], **terms)], TODAY)
    assert_allclose(hedged.parallel_vega.sum(), 0, atol=1e-6)


def test_simulated_swaps_parallel_vegas_are_near_a_refits():
    trades = [ROOT, changed(SWAPS[0], name="capped", cap=1.5), changed(ROOT, start="2024-04-08")]
    quotes = smiles(np.linspace(-3, 2, 9))
    fits = [dh.calibrate(HESTON, shifted(quotes, x)).model for x in (0.005, -0.005)]
    up, down = (
        dh.value_book(trades, changed(TODAY, model=dh.roll(x, 0.0, x.v0)), paths=4096) for x in fits
    )
    marks = dh.value_book(trades, TODAY, paths=4096)
    # Heston cannot move its smiles in parallel, and a forward start feels that most.
    misses = marks.parallel_vega / ((up.value - down.value) / 0.01) - 1
    assert (misses.abs() < [0.05, 0.05, 0.1]).all()


def test_at_a_constant_vol_the_two_vegas_agree():
    seasoned = {"start": "2024-01-03", "expiry": "2024-01-12"}
    trades = [PUT, *SWAPS, ROOT, changed(ROOT, **seasoned), changed(SWAPS[0], cap=1.05)]
    prices = {"2024-01-03": 100, "2024-01-04": 102, "2024-01-05": 99}
    marks = dh.value_book(trades, BLACK, prices, paths=4096)
    assert_allclose(marks.parallel_vega[:-1], marks.vega[:-1], rtol=2e-3)
    # This cap lies within the step over which a simulated `vega` is differenced.
    assert_allclose(marks.parallel_vega.iloc[-1], marks.vega.iloc[-1], rtol=0.03)


def test_strikes_side_by_side_and_a_mark_far_from_replication():
    quotes, trades = smiles(np.linspace(-14, 4, 60)), [*SWAPS, PUT]
    trades.append(changed(SWAPS[0], name="long", expiry="2024-12-20"))
    marks = dh.value_book(trades, changed(TODAY, quotes=quotes))
    swap = dh.VarianceSwap(strike=20, maturity=YEARS[1], fixings=124, vega_notional=1)
    assert_allclose(marks.model_strike["new"], dh.fair_strike(TODAY.model, MARKET, swap).value)
    assert_allclose(marks.replicated_strike[:2], marks.model_strike[:2], atol=0.03)
    assert marks.replicated_strike[2:].isna().all()
    assert "the end of long" in marks.attrs["assumptions"][-1]

    flat = changed(quotes, implied_vol=0.21)
    with pytest.warns(UserWarning, match=r"over 0.75 vol points .* new \(20.13 for 21.14\)"):
        marks = dh.value_book(SWAPS, changed(BLACK, quotes=flat))
    assert_allclose(marks.replicated_strike, 21 * np.sqrt(252 * YEARS[1] / 124))
    narrow = changed(smiles(np.linspace(-0.2, 0.2, 3)), implied_vol=0.2)
    said = dh.value_book(SWAPS, changed(BLACK, quotes=narrow)).attrs["assumptions"]
    assert "for new, later comes from beyond the quoted strikes" in said[-1]


def test_a_put_under_black_and_scholes():
    black, years = peer(), YEARS[0]
    expected = {
        "value": black.value(),
        "delta": black.delta(100),
        "gamma": black.gamma(100),
        "vega": black.vega(years),
        "parallel_vega": black.vega(years),
        "theta": black.theta(100, years),
        "rho": black.rho(years),
        "dividend_rho": black.dividendRho(years),
    }
    marks = dh.value_book([PUT], BLACK).loc["put"]
    assert_allclose(marks[list(expected)], -1000 * np.array([*expected.values()]), rtol=1e-7)

    model, market = dh.GeometricBrownian(sigma=0.25), changed(MARKET, spot=97)
    changes = dh.explain([PUT], BLACK, dh.Snapshot(date="2024-01-09", model=model, market=market))
    steps = [black, *(peer(*x, 90 / 365) for x in ((100, 0.2), (97, 0.2), (97, 0.25)))]
    expected = [*np.diff([-1000 * x.value() for x in steps]), 0, 0]
    causes = ["time", "spot", "variance", "refit", "rates"]
    assert_allclose(changes.loc["put", causes], expected, atol=1e-5)


@pytest.mark.parametrize(
    "name", ["StableGeometric", "SchwartzSmith", "TwoAssets", "RandomRateAsset"]
)
def test_a_model_that_cannot_value_a_trade_says_so(name):
    day = changed(TODAY, model=EVERY_MODEL[name])
    for trade in (PUT, ROOT):
        with pytest.raises(dh.Unsupported, match=name):
            dh.value_book([trade], day)
        # The others have paths, so they have values, but no variance to move for the Greeks.
        if name in ("TwoAssets", "RandomRateAsset"):
            with pytest.raises(dh.Unsupported, match=name):
                dh.explain([trade], day, day)
