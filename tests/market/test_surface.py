"""Surfaces: how well they fit, that they hold no arbitrage, and what is read off them."""

import functools

import jax
import numpy as np
import pytest
from scipy.special import ndtri

import dhjax as dh
from dhjax.market.surface.fit import quote_slopes, shifted
from tests.support import HESTON, PAPER, UNIT, changed, compilations, market_file, subset, with_vols

BP = 1e-4
SMILE = {"strike": [0.9, 1, 1.1] * 2, "maturity": np.repeat([0.5, 1], 3)}


@functools.cache
def eurusd():
    return dh.fit_surface(dh.example_quotes())


@functools.cache
def first_months():
    return subset(dh.example_quotes(), slice(30))


def fitted(**fields):
    return dh.fit_surface(dh.Quotes(forward=1, **fields))


def forward_calls(surface, k, t):
    """Return Black's prices for a forward of 1, of puts below it and of calls above."""
    vol = surface.vol(np.asarray(surface.market.forward(t)) * np.exp(k), t)
    return np.asarray(dh.black_price(forward=1, strike=np.exp(k), maturity=t, vol=vol, call=k > 0))


def assert_no_arbitrage(surface):
    """Check by differences of vols alone, from minutes away to long after the last expiry."""
    ends = np.unique(surface.expiries)
    within = np.interp(np.arange(1, 4 * len(ends) + 1) / 4, range(len(ends) + 1), [0, *ends])
    t = np.concatenate([ends[0] * np.array([1e-3, 0.05]), within, ends[-1] * np.array([1.2, 2, 8])])
    t, k = t[:, None], 0.01 * np.sinh(np.linspace(-8, 8, 1201))[None]
    forward, h = np.asarray(surface.market.forward(t)), 1e-4 * (np.abs(k) + 0.1)
    low, w, high = (surface.vol(forward * np.exp(k + n * h), t) ** 2 * t for n in (-1, 0, 1))
    slope, curvature = (high - low) / (2 * h), (high - 2 * w + low) / h**2
    assert np.all(np.diff(w, axis=0) > 0)
    assert np.all((1 - k * slope / (2 * w)) ** 2 + curvature / 2 > slope**2 * (1 / w + 1 / 4) / 4)
    assert np.all(np.abs(slope[:, [0, -1]]) < 2)


def assert_sound(surface):
    assert_no_arbitrage(surface)
    quotes = surface.quotes
    low, high = (x(quotes.strike[quotes.expiries.slots], axis=1) for x in (np.min, np.max))
    times = quotes.expiries.maturity * np.array([0.9, 1])[:, None, None]
    local = surface.local_vol(np.linspace(low, high, 101, axis=1), times)
    assert local.min() > 0.01
    assert local.max() < 3


def test_eurusd():
    assert eurusd().rmse < 2 * BP
    assert eurusd().inside is None
    assert_sound(eurusd())


@pytest.mark.parametrize(
    ("name", "rmse", "inside"),
    [
        ("surfaces/spx_2025-10-01.csv", 5, None),
        ("surfaces/dax_2002-07-05.csv", 12, None),
        ("surfaces/dax_2002-07-05_quantlib_weeks.csv", 12, None),
        ("surfaces/sx5e_2010-03-01.csv", 5, None),
        ("surfaces/spx_2026-01-30.csv", 5, None),
        ("fx/usdjpy_clark_book.csv", 5, None),
        ("as_saved/cboe_spx_2025-10-01", 5, 0.95),
        ("as_saved/bloomberg_ovdv_eurusd_2023-03-15.xlsx", 5, 0.95),
    ],
)
def test_real_surfaces(name, rmse, inside, recwarn):
    quotes = dh.read_quotes(market_file(name))
    recwarn.clear()
    surface = dh.fit_surface(quotes)
    assert not recwarn.list
    assert surface.rmse < rmse * BP
    assert inside is None or surface.inside > inside
    assert_sound(surface)


def test_a_flat_surface_is_blacks():
    quotes = dh.Quotes(**SMILE, implied_vol=0.23, forward=np.repeat([1.01, 1.03], 3), discount=0.97)
    surface, strike, t = dh.fit_surface(quotes, spot=1), np.geomspace(0.01, 100, 9), [[0.01], [9]]
    np.testing.assert_allclose(surface.vol(strike, t), 0.23, rtol=1e-8)
    np.testing.assert_allclose(surface.local_vol(strike, [[0], [0.7], [9]]), 0.23, rtol=1e-8)
    np.testing.assert_allclose(surface.variance_strike(t), 0.23**2, rtol=1e-8)
    np.testing.assert_allclose(surface.market.forward([0, 0.5, 1]), [1, 1.01, 1.03])


def model_variance(model, k, t):
    return np.asarray(dh.implied_vol(model, UNIT, np.exp(k), t)) ** 2 * t


def at_deltas(model, deltas, t):
    k = np.zeros((len(t), len(deltas)))
    for _ in range(10):
        s = model_variance(model, k, t) ** 0.5
        k = s * (s / 2 + ndtri(deltas))
    return k, t + 0 * k


@pytest.mark.parametrize("model", [HESTON, PAPER], ids=["heston", "delayed"])
def test_five_quotes_a_month_recover_a_models_local_vol_and_variance_strike(model):
    k, t = at_deltas(model, [0.1, 0.25, 0.5, 0.75, 0.9], np.arange(1, 13)[:, None] / 12)
    vols = np.sqrt(model_variance(model, k, t) / t)
    surface = fitted(maturity=t.ravel(), strike=np.exp(k).ravel(), implied_vol=vols.ravel())

    k, t = at_deltas(model, np.linspace(0.1, 0.9, 9), np.arange(1, 49)[:, None] / 48)
    strike, h = np.exp(k), 0.002 * t**0.5

    def call(strike, t):
        return np.asarray(dh.call_price(model, UNIT, strike, t))

    gamma = (call(strike + h, t) - 2 * call(strike, t) + call(strike - h, t)) / h**2
    theta = (call(strike, 1.001 * t) - call(strike, 0.999 * t)) / (0.002 * t)
    dupire = np.sqrt(2 * theta / gamma) / strike
    np.testing.assert_allclose(surface.local_vol(strike, t), dupire, rtol=0.015)
    np.testing.assert_allclose(surface.density(strike, t), gamma, rtol=0.02)
    times = np.array([0.04, 0.3, 1])
    exact = np.asarray(dh.variance_strike(model, times))
    np.testing.assert_allclose(surface.variance_strike(times) ** 0.5, exact**0.5, atol=15 * BP)


@pytest.mark.parametrize("t", [0.02, 0.4, 12.0])
def test_the_density_and_the_variance_strike_agree_with_prices(t):
    x, step = np.linspace(-8, 8, 4000, retstep=True)
    k, width = 0.01 * np.sinh(x), 0.01 * np.cosh(x) * step
    replicated = 2 / t * np.sum(forward_calls(eurusd(), k, t) * np.exp(-k) * width)
    assert eurusd().variance_strike(t) == pytest.approx(replicated, rel=1e-4)
    mass = eurusd().density(np.exp(k), t) * np.exp(k) * width
    np.testing.assert_allclose([mass.sum(), mass @ np.exp(k)], 1, rtol=1e-5)


@pytest.mark.parametrize(
    "fields",
    [
        {"maturity": 1, "strike": 1.1, "implied_vol": 0.2},
        {"maturity": 1, "strike": [0.9, 1.1], "implied_vol": [0.23, 0.18]},
        {
            "maturity": np.array([1, 2, 7, 30]) / 365,
            "strike": 1,
            "implied_vol": [0.06, 0.2, 0.125, 0.09],
        },
        {**SMILE, "implied_vol": [3.2, 3, 3.1] * 2, "strike": [0.1, 1, 10] * 2},
    ],
    ids=["one quote", "one expiry", "an event", "vast vols"],
)
def test_few_quotes_are_met(fields):
    surface = fitted(**fields)
    np.testing.assert_allclose(surface.errors / fields["implied_vol"], 0, atol=1e-3)
    assert_no_arbitrage(surface)


def test_quotes_of_one_strike_are_averaged_by_weight_and_by_spread():
    twins = {"maturity": 1, "strike": 1, "implied_vol": [0.2, 0.201]}
    assert fitted(**twins).vol(1, 1) == pytest.approx(0.2005, abs=1e-6)
    assert fitted(**twins, weight=[4, 1]).vol(1, 1) == pytest.approx(0.2002, abs=5e-6)
    surface = fitted(**twins, bid_vol=[0.198, 0.197], ask_vol=[0.202, 0.205])
    assert surface.vol(1, 1) == pytest.approx(0.2002, abs=5e-6)
    assert shifted(surface, 0.01).vol(1, 1) == pytest.approx(0.2102, abs=5e-6)


@pytest.mark.parametrize(
    ("bad", "factor"),
    [
        ([16], 1.2),
        ([17], 0.8),
        ([19], 0.8),
        ([12], 100),
        (range(15, 20), 0.7),
        (range(15, 20), 1.3),
    ],
)
def test_bad_quotes_are_named_and_move_nothing(bad, factor):
    is_bad = np.isin(np.arange(30), bad)
    quotes = with_vols(first_months(), first_months().implied_vol * np.where(is_bad, factor, 1))
    with pytest.warns(
        UserWarning, match=rf"leaves out {len(bad)} of 30 .* maturity 0\.\d+, strike"
    ):
        surface = dh.fit_surface(quotes)
    assert surface.left_out.tolist() == list(bad)
    assert np.abs(surface.errors[~is_bad]).max() < BP
    assert f"Left out: {len(bad)}" in str(surface)
    unweighted = dh.fit_surface(changed(quotes, weight=1.0 * ~is_bad))
    assert not len(unweighted.left_out)
    np.testing.assert_allclose(surface.errors, unweighted.errors, atol=1e-8)


def test_a_noisy_chain_is_smoothed_and_its_bad_quotes_are_named():
    t = np.repeat([0.1, 0.25, 0.5, 1], 60)
    k = np.tile(np.linspace(-0.6, 0.3, 60), 4) * t**0.5
    truth = np.sqrt(model_variance(HESTON, k, t) / t)
    vols = truth + np.random.default_rng(0).normal(0, 5 * BP, len(t))
    vols[[0, 100, 101, 200]] += 0.1, 0.02, 0.03, -0.02
    with pytest.warns(UserWarning, match="leaves out 4 of 240"):
        surface = fitted(maturity=t, strike=np.exp(k), implied_vol=vols)
    assert surface.left_out.tolist() == [0, 100, 101, 200]
    assert np.std(surface.vol(np.exp(k), t) - truth) < 3 * BP


@pytest.mark.parametrize(
    "fields",
    [
        {"maturity": 1, "strike": 1, "implied_vol": [0.2, 0.3]},
        {**SMILE, "implied_vol": np.repeat([0.3, 0.15], 3)},
        {
            "maturity": np.repeat([0.1, 0.5], 9),
            "strike": np.tile(np.linspace(0.7, 1.3, 9), 2),
            "implied_vol": np.random.default_rng(0).uniform(0.1, 0.6, 18),
        },
    ],
    ids=["a contradiction", "crossed calendars", "noise"],
)
def test_quotes_full_of_arbitrage_give_a_warning_and_a_surface_without(fields):
    with pytest.warns(UserWarning, match="leaves out"):
        assert_no_arbitrage(fitted(**fields))


def test_more_smoothing_trades_errors_for_a_smoother_local_vol():
    noise = np.random.default_rng(1).normal(0, 10 * BP, 30)
    quotes = with_vols(first_months(), first_months().implied_vol + noise)
    rough, smooth = (dh.fit_surface(quotes, smoothing=x) for x in (1, 1e4))
    spots = np.linspace(0.9, 1.1, 41)
    wiggles = [np.abs(np.diff(x.local_vol(spots, 0.3), 3)).sum() for x in (rough, smooth)]
    assert rough.rmse < smooth.rmse
    assert wiggles[0] > wiggles[1]


def test_slopes_in_the_quotes_match_bumps():
    # With noise and a quote left out, the Hessian is not Gauss and Newton's.
    vols = first_months().implied_vol + np.random.default_rng(2).normal(0, 30 * BP, 30)
    quotes = changed(first_months(), implied_vol=vols, weight=np.append(np.linspace(1, 3, 29), 0))
    fields = {x: getattr(quotes, x) for x in ("implied_vol", "strike", "weight")}

    def read(surface):
        return surface.local_vol(0.95, np.array([0.3, 2])).sum() + surface.vol_at_delta(0.05, 0.6)

    def value(fields):
        return read(dh.fit_surface(changed(quotes, **fields), smoothing=30))

    slopes, rng = jax.device_get(jax.jit(jax.grad(value))(fields)), np.random.default_rng(3)
    for name, x in fields.items():
        move = rng.normal(size=30) * x * (1e-3 if name == "weight" else 1e-5)
        bumped = (value({name: x + move}) - value({name: x - move})) / 2
        assert slopes[name] @ move == pytest.approx(
            bumped, abs=2e-4 * max(abs(slopes[name] * move))
        )

    surface = dh.fit_surface(quotes, smoothing=30)
    cotangent = jax.device_get(jax.jit(jax.grad(read))(surface))
    batch = jax.tree.map(lambda x: np.stack([0 * x, x]), cotangent)
    (_, by_vol), (_, by_log_strike) = quote_slopes(surface, batch)
    np.testing.assert_allclose(by_vol, slopes["implied_vol"], atol=1e-9)
    np.testing.assert_allclose(by_log_strike, slopes["strike"] * quotes.strike, atol=1e-9)


def test_a_swaps_vega_is_in_the_pillars_on_either_side():
    quotes = dh.example_quotes()

    def strikes(vols):
        return dh.fit_surface(with_vols(quotes, vols)).variance_strike(np.array([4, 4.5, 5]) / 12)

    vega = np.abs(jax.jit(jax.jacrev(strikes))(quotes.implied_vol))
    is_near = np.isin(np.round(12 * quotes.maturity), [4, 6])
    assert np.all(vega[:, is_near].sum(axis=1) > 0.95 * vega.sum(axis=1))


def test_new_quotes_compile_nothing_and_traced_readings_agree():
    k, t = np.linspace(-30, 30, 7)[None] ** 3 / 1e3, np.array([[1e-9], [0.3], [50]])

    @jax.jit
    def read(surface, spot):
        return surface.local_variance(k, t), surface.total_variance(k, t), surface.vol(spot, 1)

    read(eurusd(), 1.0)
    with compilations() as events:
        surface = dh.fit_surface(first_months())
        local, total, vol = map(np.asarray, read(surface, -1.0))
        np.testing.assert_allclose(local, surface.local_vol(np.exp(k), t) ** 2)
        np.testing.assert_allclose(total, surface.vol(np.exp(k), t) ** 2 * t)
    assert not events
    assert np.isnan(vol)


def test_traced_quotes_give_the_same_surface_or_nan():
    quotes = dh.Quotes(**SMILE, implied_vol=[0.22, 0.2, 0.19] * 2, forward=1.02, discount=0.9)
    fit = jax.jit(dh.fit_surface)
    assert fit(quotes).vol(0.8, 0.7) == pytest.approx(dh.fit_surface(quotes).vol(0.8, 0.7))
    assert np.isnan(fit(jax.tree.map(np.negative, quotes)).smiles.coefficients).all()
    with pytest.raises(ValueError, match="has no quotes"):
        _ = fit(quotes).errors


@pytest.mark.parametrize(
    "hints",
    [{}, {"premium_adjusted": True}, {"delta": "spot"}, {"atm": "forward", "delta": "forward"}],
)
def test_vols_at_deltas_follow_the_readers_conventions(hints, tmp_path):
    (path := tmp_path / "fx.csv").write_text("tenor,ATM,25RR,25BF\n1Y,10,-2,0.4\n2Y,11,-2.2,0.5\n")
    quotes = dh.read_quotes(path, spot=1.3, rate=0.01, dividend=0.06, **hints)
    surface, maturity = dh.fit_surface(quotes), quotes.expiries.maturity
    np.testing.assert_allclose(surface.vol_at_delta("atm", maturity), [[0.1], [0.11]], atol=1e-6)
    expected = [[0.114, 0.094], [0.126, 0.104]]
    np.testing.assert_allclose(surface.vol_at_delta([-0.25, 0.25], maturity), expected, atol=1e-6)


@pytest.mark.parametrize("adjusted", [False, True])
def test_a_vol_at_a_delta_is_the_vol_at_that_deltas_strike(adjusted):
    terms = {"delta": np.array([-0.8, -0.001, 0.001, 0.4]), "maturity": 2.5}
    terms |= {"foreign_discount": 0.9, "premium_adjusted": adjusted}
    vol = eurusd().vol_at_delta(**terms)
    strike = dh.fx_strike(**terms, forward=1, vol=vol)
    np.testing.assert_allclose(eurusd().vol(strike, 2.5), vol, rtol=1e-9)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: dh.fit_surface(first_months(), method="sabr"), "method must be 'spline'"),
        (lambda: dh.fit_surface(first_months(), smoothing=0), r"smoothing must be in \[0.001"),
        (lambda: dh.fit_surface(first_months(), spot=-1), "spot must be in"),
        (lambda: dh.fit_surface(changed(first_months(), weight=0)), "weight must be above 0"),
        (lambda: eurusd().vol(1, 0), "maturity must be in"),
        (lambda: eurusd().local_vol([1, 2], [1, 2, 3]), "do not broadcast"),
        (lambda: eurusd().vol_at_delta(25, 1), "no strike has a delta of 25"),
        (lambda: eurusd().vol_at_delta(0, 1), "no strike has a delta of 0"),
        (lambda: changed(eurusd(), expiries=[1, 2]), r"expiries must have shape \(16,\)"),
        (lambda: changed(eurusd().smiles, bends=[0.0]), "bends must have shape"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()
