"""Strikes from deltas, against published numbers and QuantLib's delta calculator."""

import itertools

import numpy as np
import pytest
import QuantLib as ql
from numpy.testing import assert_allclose

import dhjax as dh

CONVENTIONS = {
    "spot": ql.DeltaVolQuote.Spot,
    "spot, adjusted": ql.DeltaVolQuote.PaSpot,
    "forward": ql.DeltaVolQuote.Fwd,
    "forward, adjusted": ql.DeltaVolQuote.PaFwd,
}
# Spot, and the domestic and foreign rates, in Reiswich and Wystup's one-month quotes of 2009-01-20.
EURUSD, USDJPY, MONTH = (1.3088, 0.003525, 0.020113), (90.68, 0.0042875, 0.003525), 31 / 365


def terms(convention, spot, domestic, foreign, total_vol):
    return {
        "forward": spot * foreign / domestic,
        "maturity": 1,
        "vol": total_vol,
        "foreign_discount": foreign if "spot" in convention else 1,
        "premium_adjusted": "adjusted" in convention,
    }


def one_month(convention, market, vol):
    spot, *rates = market
    return terms(convention, spot, *np.exp(-np.array(rates) * MONTH), vol * np.sqrt(MONTH))


@pytest.mark.parametrize(
    ("market", "delta", "strikes", "tolerance"),
    [
        # QuantLib's testDeltaValues
        (
            (1.421, 0.997306, 0.992266, 0.1180654),
            0.15,
            [1.60808, 1.600545, 1.609029, 1.60155],
            1e-4,
        ),
        (
            (122.121, 0.9695434, 0.9872347, 0.0887676),
            0.67,
            [119.8031, 117.7096, 120.0592, 118.0532],
            1e-3,
        ),
        (
            (3.4582, 0.99979, 0.9250616, 0.3199034),
            -0.821,
            [4.964924, 3.778327, 4.51896, 3.65728],
            1e-4,
        ),
        # Castagna, "FX Options and Smile Risk"
        ((103, 0.99482, 0.98508, 0.07247845), -0.25, [97.47, 97.22], 0.01),
    ],
)
def test_published_strikes(market, delta, strikes, tolerance):
    found = [dh.fx_strike(delta=delta, **terms(name, *market)) for name in CONVENTIONS]
    assert_allclose(found[: len(strikes)], strikes, rtol=0, atol=tolerance)


@pytest.mark.parametrize(
    ("convention", "market", "vols", "strikes", "tolerance"),
    [
        ("spot", EURUSD, [0.221092, 0.226092], [1.3677, 1.2530], 1e-4),
        ("spot", EURUSD, 0.22359, [1.3685, 1.2535], 1e-4),
        ("spot, adjusted", USDJPY, [0.187693, 0.240693], [94.10, 86.51], 0.01),
        ("spot, adjusted", USDJPY, 0.21184, [94.55, 87.00], 0.01),
    ],
)
def test_reiswich_and_wystups_strikes(convention, market, vols, strikes, tolerance):
    found = dh.fx_strike(delta=[0.25, -0.25], **one_month(convention, market, np.array(vols)))
    assert_allclose(found, strikes, rtol=0, atol=tolerance)


def test_reiswich_and_wystups_straddles_and_strangle():
    for market, vol, strike, digit in (
        (EURUSD, 0.216215, 1.3096, 1e-4),
        (USDJPY, 0.21, 90.86, 0.01),
    ):
        given = one_month("forward", market, vol)
        del given["foreign_discount"]
        assert dh.fx_atm_strike(**given) == pytest.approx(strike, abs=digit)
    given = one_month("spot, adjusted", USDJPY, 0.21 + 0.00184)
    legs = dh.black_price(
        **{name: given[name] for name in ("forward", "maturity", "vol")},
        strike=dh.fx_strike(delta=[0.25, -0.25], **given),
        discount=np.exp(-USDJPY[1] * MONTH),
        call=np.array([True, False]),
    )
    assert legs.sum() == pytest.approx(1.67072, abs=1e-4)


@pytest.mark.parametrize("convention", CONVENTIONS)
def test_strikes_agree_with_quantlib(convention):
    deltas = [0.01, 0.1, 0.25, 0.35, -0.01, -0.1, -0.25, -0.5, -0.7]
    markets = itertools.product([1.3, 150], [1.01, 0.7], [1.02, 0.8], [0.005, 0.1, 0.4])
    for market, delta in itertools.product(markets, deltas):
        side = ql.Option.Call if delta > 0 else ql.Option.Put
        peer = ql.BlackDeltaCalculator(side, CONVENTIONS[convention], *market)
        given = terms(convention, *market)
        strike = dh.fx_strike(delta=delta, **given)
        # QuantLib's inverse normal is good to about 1e-9.
        assert strike == pytest.approx(peer.strikeFromDelta(delta), rel=1e-8)
        assert peer.deltaFromStrike(float(strike)) == pytest.approx(delta, abs=1e-11)
        assert dh.fx_delta(strike=strike, call=delta > 0, **given) == pytest.approx(
            delta, abs=1e-11
        )
        del given["foreign_discount"]
        neutral = peer.atmStrike(ql.DeltaVolQuote.AtmDeltaNeutral)
        assert dh.fx_atm_strike(**given) == pytest.approx(neutral, rel=1e-14)


@pytest.mark.parametrize(("delta", "adjusted"), [(25, False), (0, False), (0.6, True)])
def test_a_delta_that_no_strike_has_is_refused(delta, adjusted):
    with pytest.raises(ValueError, match=f"no strike has a delta of {delta}"):
        dh.fx_strike(delta=delta, forward=1, maturity=10, vol=0.3, premium_adjusted=adjusted)
