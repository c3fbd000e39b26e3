"""Any inflow: against QuantLib, delayed Heston's closed form, the delay equation and simulation."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import QuantLib as ql
from jax.tree_util import Partial
from numpy.testing import assert_allclose

import dhjax as dh
from tests import quantlib_peer, slow_pricer
from tests.support import (
    LEVELS,
    REMEMBERING,
    STEPPED,
    UNIT,
    assert_products_agree_with_simulation,
    changed,
    slope,
)

YEARS = np.array([[1 / 36], [0.25], [1.5], [7.0]])
STRIKES = np.exp(0.2 * np.sqrt(YEARS) * np.linspace(-3, 3, 7)[None])
SHARED = "v0", "kappa", "sigma", "rho"


def calls(model):
    return np.asarray(dh.call_price(model, UNIT, STRIKES, YEARS))


def fading(steady, excess, rate, time):
    return steady + excess * jnp.exp(-rate * time)


def test_steps_in_the_level_are_quantlibs_piecewise_heston():
    rng = np.random.default_rng(0)
    for _ in range(20):
        own = rng.uniform([0.01, 0.3, 0.1, -0.9], [0.2, 8, 1.5, 0.5])
        curve = changed(LEVELS, levels=rng.uniform(0.005, 0.2, 4))
        model = dh.InflowHeston(**dict(zip(SHARED, own, strict=True)), inflow=curve)
        peer = quantlib_peer.piecewise_model(model)
        expected = quantlib_peer.precise_calls(peer, ql.AnalyticPTDHestonEngine, STRIKES, YEARS)
        assert_allclose(calls(model), expected, rtol=0, atol=1e-9)


def test_one_level_is_heston():
    flat = changed(STEPPED, inflow=dh.LevelCurve(times=1, levels=0.07))
    heston = dh.Heston(**{name: getattr(flat, name) for name in SHARED}, theta=0.07)
    assert_allclose(calls(flat), calls(heston), rtol=0, atol=1e-9)


@pytest.mark.parametrize("by_history", [False, True])
def test_an_exponential_inflow_or_history_is_delayed_heston(by_history):
    rng, gaps = np.random.default_rng(2), []
    for _ in range(60):
        values, years = slow_pricer.draw_case(rng, slow_pricer.BOX | {"tau": (0.01, 1.0)})
        level, speed = slow_pricer.mean_curve(values)
        kappa, gap = values["kappa"], values["v0"] - level
        if by_history:
            if not 0 < level + gap * np.exp(speed * values["tau"]) < 100:
                continue
            past = Partial(fading, level, gap, speed)
            own = {name: values[name] for name in ("theta", "alpha", "tau")}
            inflow = dh.DelayedInflow(**own, history=past)
        else:
            inflow = Partial(fading, kappa * level, gap * (kappa - speed), speed)
        model = dh.InflowHeston(**{name: values[name] for name in SHARED}, inflow=inflow)
        strikes = slow_pricer.strikes_around(values, years)
        found, expected = (
            np.append(
                dh.call_price(x, UNIT, strikes, years, tolerance=1e-10),
                dh.volatility_strike(x, years),
            )
            for x in (model, dh.DelayedHeston(**values))
        )
        gaps.append(np.abs(found - expected).max())
    assert len(gaps) > 30
    assert np.max(gaps) < 1e-11


def test_the_mean_after_a_noisy_history_is_the_delay_equations():
    rng, years = np.random.default_rng(3), np.array([0.02, 0.1, 0.3, 0.7, 1, 3, 20])
    for tau, alpha in [(0.25, 6), (0.5, 20), (1, 2), (0.1, 100), (1, 20)]:
        variances = 0.04 * np.exp(np.cumsum(rng.normal(0, 0.05, 300)) + rng.normal(0, 0.1, 300))
        history = dh.VarianceHistory(variances=variances, step=1 / 252)
        own = {"theta": 0.05, "alpha": alpha, "tau": tau, "excess_drift": 0.05, "history": history}
        now = {"v0": variances[-round(252 * tau) :].mean() * 0.9, "kappa": 4}
        model = dh.InflowHeston(**now, sigma=0.5, rho=-0.5, inflow=dh.DelayedInflow(**own))
        expected = dh.variance_strike(dh.DelayGarch(**now, **own), years)
        assert_allclose(dh.variance_strike(model, years), expected, rtol=1e-6)


@pytest.mark.parametrize("model", [STEPPED, REMEMBERING], ids=["levels", "history and jumps"])
@pytest.mark.long
def test_each_product_agrees_with_simulation(model):
    assert_products_agree_with_simulation(model)


@pytest.mark.parametrize("model", [STEPPED, REMEMBERING], ids=["levels", "history and jumps"])
@pytest.mark.long
def test_greeks_are_the_slopes_of_prices(model):
    found = dh.greeks(model, UNIT, STRIKES, YEARS)
    leaves, tree = jax.tree.flatten_with_path(model)
    for n, (path, leaf) in enumerate(leaves):
        direction = np.random.default_rng(n).uniform(0.5, 1, np.shape(leaf))

        def moved(step, n=n, change=direction):
            return calls(
                tree.unflatten(
                    [x + step * change if i == n else x for i, (_, x) in enumerate(leaves)]
                )
            )

        name = path[-1].name
        along = np.tensordot(found.parameters[name], direction, np.ndim(leaf))
        assert_allclose(along, slope(moved, 0.0, 1e-5), rtol=1e-5, atol=3e-6, err_msg=name)

    def later(time):
        return dh.call_price(dh.roll(model, time, model.v0), UNIT, STRIKES, YEARS - time)

    assert_allclose(found.theta, slope(later, 0.0, 1e-5), atol=3e-6)


def test_first_and_second_derivatives_in_the_levels():
    def price(levels):
        return dh.call_price(changed(STEPPED, inflow=changed(LEVELS, levels=levels)), UNIT, 1.1, 3)

    gradient, direction = jax.jit(jax.grad(price)), np.array([1.0, -0.3, 0.5, 0.7])
    expected = slope(lambda x: price(LEVELS.levels + x * direction), 0.0)
    assert gradient(LEVELS.levels) @ direction == pytest.approx(expected, rel=1e-7)
    expected = slope(lambda x: gradient(LEVELS.levels + x * direction), 0.0)
    assert_allclose(jax.hessian(price)(LEVELS.levels) @ direction, expected, rtol=1e-6)


def test_a_negative_inflow_is_refused_or_nan():
    calm = changed(REMEMBERING.inflow, history=[0.01, 0.01, 0.01, 0.01], alpha=20)
    # It starts at kappa theta + alpha (0.01 - v0).
    with pytest.raises(ValueError, match=r"inflow turns negative \(-1.52 after 0 years\)"):
        changed(REMEMBERING, inflow=calm)
    low = changed(REMEMBERING, v0=0.01, inflow=calm)
    strikes = jax.vmap(lambda v0: dh.variance_strike(changed(low, v0=v0), 1.0))(np.r_[0.01, 0.09])
    assert np.isnan(strikes).tolist() == [False, True]

    falling = changed(STEPPED, inflow=lambda time: 0.1 - 0.05 * time)
    assert np.isnan(dh.variance_strike(falling, [1.9, 2.1])).tolist() == [False, True]
    assert np.isnan(calls(falling)).all(axis=1).tolist() == [False, False, False, True]
    assert np.isfinite(calls(falling)[:3]).all()


def test_a_narrow_inflow_is_right_or_nan():
    def bump(days, time):
        return 0.08 + 5 * jnp.exp(-0.5 * ((time - 0.3) * 365 / days) ** 2)

    def strike(days):
        return dh.variance_strike(changed(STEPPED, v0=0.04, inflow=Partial(bump, days)), 2.0)

    width = 3 / 365
    added = 5 * width * np.sqrt(2 * np.pi) * (1 - np.exp(-2 * 1.7 + 2 * width**2)) / 2
    assert strike(3.0) == pytest.approx(0.04 + added / 2, rel=1e-8)
    assert np.isnan(strike(0.3))


@pytest.mark.long
def test_a_simulated_swaps_theta_does_not_look_before_the_history_ends():
    noisy = 0.04 * np.exp(np.random.default_rng(0).normal(0, 0.1, 11))
    inflow = dh.DelayedInflow(theta=0.04, alpha=3, tau=10 / 252, history=noisy)
    model = changed(STEPPED, v0=0.04, inflow=inflow)
    # A cap that is never reached makes the swap a simulated one.
    terms = {"strike": 20, "maturity": 0.5, "vega_notional": 1e5}
    simulated, exact = (
        float(dh.risks(model, UNIT, dh.VarianceSwap(**terms, cap=cap), paths=64)["theta"])
        for cap in (10, None)
    )
    assert simulated == pytest.approx(exact, rel=0.01)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: dh.LevelCurve(times=[1, 2], levels=[0.1]), "one length, got 2 and 1"),
        (lambda: dh.LevelCurve(times=[2, 1], levels=[0.1, 0.1]), "the rise in times"),
        (lambda: dh.LevelCurve(times=[1, 2], levels=[0.1, -0.1]), r"levels\[1\] must be in"),
        (
            lambda: dh.calibrate(REMEMBERING, dh.example_quotes(), fixed={"v0": 0.3}),
            "inflow turns negative",
        ),
        (lambda: changed(STEPPED, inflow=0.04), "a dh.LevelCurve, .* got float"),
        (lambda: changed(STEPPED, inflow=np.exp), "inflow must use jax.numpy"),
        (lambda: changed(REMEMBERING, kappa=2000), r"\(kappa \+ alpha\) \* tau must be in"),
        (
            lambda: changed(REMEMBERING.inflow, history=dh.ShockHistory(shocks=0.1)),
            "history must be of variances",
        ),
        (
            lambda: changed(
                REMEMBERING.inflow, history=dh.VarianceHistory(variances=[0.1, 0.1], step=0.1)
            ),
            "the history's length over the delay",
        ),
    ],
)
def test_bad_input(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()
