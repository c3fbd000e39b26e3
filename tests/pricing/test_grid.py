"""The PDE engine, against published values, Black-Scholes' formulas and the Fourier pricer."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import QuantLib as ql
from numpy.testing import assert_allclose

import dhjax as dh
from dhjax.engines.pde import refinement
from tests.quantlib_peer import TODAY, black_in
from tests.support import HESTON, PAPER, changed, random_hestons

MARKET = dh.Market(spot=100, rate=0.04, dividend=0.01)
BLACK, YEAR = dh.GeometricBrownian(sigma=0.25), ql.EuropeanExercise(TODAY + 360)
# The first three grids, which share one program, meet this.
COARSE = 2e-4


def value(model, market, contract, **settings):
    return float(dh.present_value(model, market, contract, **settings).value)


def test_ikonen_and_toivanens_american_puts():
    model = dh.Heston(v0=0.0625, kappa=5, theta=0.16, sigma=0.9, rho=0.1)
    put = dh.American(strike=10, maturity=0.25, call=False)
    found = [value(model, dh.Market(spot=x, rate=0.1), put) for x in range(8, 13)]
    assert_allclose(found, [2, 1.10763, 0.520038, 0.213681, 0.082046], rtol=0, atol=1e-4)


def test_benchops_double_no_touch():
    model = dh.Heston(v0=0.114, kappa=2.58, theta=0.043, sigma=1, rho=-0.36)
    touch = dh.Touch(maturity=1, lower=50, upper=150, no_touch=True)
    found = [value(model, dh.Market(spot=x), touch) for x in (75, 100, 125)]
    assert_allclose(found, [0.83453913, 0.89982929, 0.66839998], rtol=0, atol=1e-5)


def test_european_options_are_within_their_estimates():
    dax = dh.Heston(v0=0.2, kappa=15, theta=0.07, sigma=4.4, rho=-0.5)
    cases = [*random_hestons(12), (dax, MARKET, dh.Option(strike=100, maturity=1, call=False))]
    for model, market, option in cases:
        found, error = dh.present_value(model, market, option, method="pde", tolerance=1e-3)
        assert abs(found - value(model, market, option)) <= max(3 * error, 1e-3)


def test_a_level_curve_and_zero_curves_run_in_calendar_time():
    levels = dh.LevelCurve(times=[0.3, 1], levels=[0.01, 0.12])
    model = dh.InflowHeston(v0=0.04, kappa=3, sigma=0.6, rho=-0.5, inflow=levels)
    market = dh.Market(spot=100, rate=dh.ZeroCurve(times=[0.5, 1], rates=[0.0, 0.06]))
    digital = dh.Digital(strike=105, maturity=1)
    found = value(model, market, digital, method="pde", tolerance=COARSE)
    assert_allclose(found, value(model, market, digital), rtol=0, atol=COARSE)


@pytest.mark.parametrize("knock_in", [False, True])
@pytest.mark.parametrize("call", [False, True])
@pytest.mark.parametrize("level", [85, 120])
def test_black_scholes_barriers_with_rebates(level, call, knock_in):
    side = {"lower" if level < 100 else "upper": level}
    ours = dh.Barrier(strike=95, maturity=1, call=call, knock_in=knock_in, rebate=2, **side)
    kind = [[ql.Barrier.DownOut, ql.Barrier.DownIn], [ql.Barrier.UpOut, ql.Barrier.UpIn]]
    payoff = ql.PlainVanillaPayoff(ql.Option.Call if call else ql.Option.Put, 95)
    peer = ql.BarrierOption(kind[level > 100][knock_in], level, 2, payoff, YEAR)
    peer.setPricingEngine(ql.AnalyticBarrierEngine(black_in(0.25, MARKET)))
    found = value(BLACK, MARKET, changed(ours, quantity=-3))
    assert_allclose(found, -3 * peer.NPV(), rtol=0, atol=3e-3)


@pytest.mark.parametrize("at_hit", [False, True])
def test_black_scholes_touches(at_hit):
    exercise = ql.AmericanExercise(TODAY, TODAY + 360, not at_hit)
    peer = ql.VanillaOption(ql.CashOrNothingPayoff(ql.Option.Call, 115, 1), exercise)
    peer.setPricingEngine(ql.AnalyticDigitalAmericanEngine(black_in(0.25, MARKET)))
    touch = dh.Touch(maturity=1, upper=115, at_hit=at_hit)
    assert_allclose(value(BLACK, MARKET, touch), peer.NPV(), rtol=0, atol=1e-5)
    hit = value(BLACK, changed(MARKET, spot=116), touch)
    assert_allclose(hit, 1 if at_hit else np.exp(-0.04))


def by_convolution(payoff, at_a_date, dates=12):
    """Step a Black-Scholes value back over equal periods, by the trapezoid rule in ln S."""
    x, dt = np.log(120) + 1e-3 * (np.arange(-2000, 2000) + 0.5), 1 / dates
    moves = 1e-3 * np.arange(-600, 601) - (0.03 - 0.25**2 / 2) * dt
    kernel = np.exp(-(moves**2) / (2 * 0.25**2 * dt))
    values = payoff(np.exp(x))
    for _ in range(dates):
        values = np.correlate(at_a_date(np.exp(x), values), kernel / kernel.sum(), "same")
        values *= np.exp(-0.04 * dt)
    return np.interp(np.log(100), x, values)


def test_monthly_barriers_and_exercise():
    months = np.arange(1, 13) / 12
    barrier = dh.Barrier(strike=100, maturity=1, upper=120, rebate=1, monitoring=months)
    expected = by_convolution(lambda s: (s - 100).clip(0), lambda s, u: np.where(s < 120, u, 1))
    assert_allclose(value(BLACK, MARKET, barrier), expected, rtol=0, atol=1e-3)
    put = dh.American(strike=110, maturity=1, call=False, exercise=months[:-1])
    expected = by_convolution(lambda s: (110 - s).clip(0), lambda s, u: np.maximum(u, 110 - s))
    assert_allclose(value(BLACK, MARKET, put), expected, rtol=0, atol=1e-3)


def test_exact_identities_of_the_papers_model():
    def on_grid(contract, model=PAPER, market=MARKET):
        return value(model, market, contract, method="pde", tolerance=COARSE)

    call, out = dh.Option(strike=100, maturity=1), dh.Barrier(strike=100, maturity=1, lower=90)
    vanilla = value(PAPER, MARKET, call)
    assert_allclose(on_grid(out) + on_grid(changed(out, knock_in=True)), vanilla, atol=1e-3)
    touch = dh.Touch(maturity=1, lower=85, upper=120)
    assert_allclose(on_grid(touch) + on_grid(changed(touch, no_touch=True)), np.exp(-0.04))

    symmetric, level = changed(PAPER, rho=0), changed(MARKET, dividend=0.04)
    mirrored = value(symmetric, level, call) - dh.put_price(symmetric, level, 81, 1.0) / 0.9
    assert_allclose(on_grid(out, symmetric, level), mirrored, rtol=0, atol=1e-3)
    no_yield, american = changed(MARKET, dividend=0), dh.American(strike=100, maturity=1)
    assert_allclose(on_grid(american, market=no_yield), value(PAPER, no_yield, call), atol=1e-3)
    calls = dh.call_price(PAPER, MARKET, np.array([104.99, 105.01]), 1.0, tolerance=1e-12)
    slope = (calls[0] - calls[1]) / 0.02
    assert_allclose(value(PAPER, MARKET, dh.Digital(strike=105, maturity=1)), slope, atol=1e-6)


def test_risks_are_those_of_the_fourier_pricer():
    option = dh.Option(strike=105, maturity=1, call=False, quantity=2)
    found = dh.risks(PAPER, MARKET, option, method="pde", tolerance=COARSE)
    for name, expected in dh.risks(PAPER, MARKET, option).items():
        if name != "standard_error":
            assert_allclose(found[name], expected, rtol=1e-3, err_msg=name)


@pytest.mark.parametrize(
    "contract",
    [
        dh.Barrier(strike=100, maturity=1, upper=130),
        dh.Touch(maturity=1, lower=80, at_hit=True),
        dh.American(strike=100, maturity=1, call=False),
    ],
    ids=lambda x: type(x).__name__,
)
def test_derivatives_match_differences(contract):
    model = changed(HESTON, sigma=0.4)

    def worth(model, market, contract):
        return dh.present_value(model, market, contract, tolerance=COARSE).value

    def slope(place, name, step):
        def at(move):
            inputs = [model, MARKET, contract]
            inputs[place] = changed(inputs[place], **{name: vars(inputs[place])[name] + move})
            return worth(*inputs)

        return (8 * (at(step) - at(-step)) - (at(2 * step) - at(-2 * step))) / (12 * step)

    found = jax.grad(worth, (0, 1, 2))(model, MARKET, contract)
    for place, record in enumerate((model, MARKET, contract)):
        for name, x in vars(record).items():
            if type(x) is float and x:
                expected = slope(place, name, 0.02 * abs(x))
                assert_allclose(vars(found[place])[name], expected, rtol=1e-3, err_msg=name)

    risk = dh.risks(model, MARKET, contract, tolerance=COARSE)
    near = np.array([worth(model, changed(MARKET, spot=x), contract) for x in range(96, 105, 2)])
    assert_allclose(risk["delta"], near @ [1, -8, 0, 8, -1] / 24, rtol=1e-3)
    assert_allclose(risk["gamma"], near @ [-1, 16, -30, 16, -1] / 48, rtol=1e-3)


def test_a_date_today_leaves_theta_whole():
    far = dh.Barrier(strike=100, maturity=0.5, lower=20, monitoring=np.arange(7) / 12)
    found = dh.risks(BLACK, MARKET, far, tolerance=COARSE)["theta"]
    assert_allclose(found, dh.greeks(BLACK, MARKET, 100, 0.5).theta, rtol=1e-3)


def test_a_batch_under_jit_gives_each_its_own_value():
    def worth(level):
        return dh.present_value(BLACK, MARKET, dh.Touch(maturity=1, upper=level)).value

    levels = np.array([101.0, 115, 160])
    found = jax.jit(jax.vmap(worth))(jnp.append(levels, -1.0))
    assert_allclose(found, [*map(worth, levels), np.nan], rtol=1e-10)


def test_a_grid_that_misses_its_tolerance_says_so(monkeypatch):
    monkeypatch.setattr(refinement, "_MOST_WORK", 0)
    with pytest.warns(UserWarning, match="above the tolerance of 1e-12, so the value is NaN"):
        found = dh.present_value(BLACK, MARKET, dh.Touch(maturity=1, upper=115), tolerance=1e-12)
    assert np.isnan(found.value)
    assert found.standard_error > 1e-12


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: dh.Touch(maturity=1), "give a barrier"),
        (
            lambda: dh.Touch(maturity=1, lower=110, upper=90),
            r"upper, above lower, must be in \(110",
        ),
        (lambda: dh.Touch(maturity=1, lower=90, no_touch=True, at_hit=True), "cannot pay at_hit"),
        (lambda: dh.Barrier(strike=1, maturity=1, lower=1, rebate=-1), "rebate must be in"),
        (lambda: dh.Barrier(strike=1, maturity=1, lower=1, monitoring=[2]), "monitoring must end"),
        (lambda: dh.American(strike=1, maturity=1, exercise=[0.5, 0.2]), "exercise must increase"),
        (lambda: dh.American(strike=1, maturity=1, exercise=0.5), "exercise must list"),
    ],
)
def test_impossible_terms_are_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()
