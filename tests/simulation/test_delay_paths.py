"""Paths of the delay GARCH family, and the products that are priced on them."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import dhjax as dh
from tests.support import GARCH, HESTON, JUMPS, UNIT, assert_within_errors, changed, slope
from tests.support import GARCH_FAMILY as FAMILY

KEY, TIMES = jax.random.key(0), np.array([0.07, 0.3, 1.0])
MARKET = dh.Market(spot=100, rate=0.05, dividend=0.01)
ROUGH = np.random.default_rng(0).normal(0, 0.03, 30)
OTHERS = {
    "daily": changed(GARCH, tau=1 / 252, alpha=20, jumps=JUMPS),
    "stiff": changed(GARCH, tau=0.5, alpha=30, kappa=10),
    "independent sizes": changed(
        GARCH, jumps=dh.VaryingJumps(intensity=40, mean=0.01, variance=[0.002, 0.002])
    ),
    "rolled": dh.roll(
        changed(FAMILY["pilipovic"], jumps=JUMPS, history=dh.ShockHistory(shocks=ROUGH)), 0.1, 0.2
    ),
}


def moments(path):
    return jnp.stack([path.variance, path.integrated_variance, jnp.log(path.spot)])


def mean_moments(model, times):
    return [
        dh.mean_variance(model, times),
        times * dh.variance_strike(model, times),
        -times / 2 * dh.log_contract_strike(model, times),
    ]


@pytest.mark.parametrize("name", FAMILY | OTHERS)
def test_simulated_means_agree_with_the_solver(name):
    model = (FAMILY | OTHERS)[name]
    times, paths = (TIMES / 5, 30_000) if name == "daily" else (TIMES, 100_000)
    estimate = dh.monte_carlo(model, UNIT, moments, times, paths=paths, key=KEY)
    expected = jax.jit(mean_moments)(model, times)
    assert_within_errors(estimate, expected)
    assert estimate.standard_error[1, -1] < 0.02 * expected[1][-1]


def test_the_volatility_strike_meets_the_reference():
    value, error = dh.simulated_volatility_strike(FAMILY["compound jumps"], 1.0, paths=400_000)
    assert abs(value - 0.2843) < 5e-4
    assert error < 2e-4


def test_an_approximation_of_the_mean_does_not_bias_the_control():
    strikes = [
        dh.simulated_volatility_strike(changed(GARCH, solution=x), 1.0, paths=1000).value
        for x in ("exact", "published")
    ]
    assert_allclose(*strikes)


def test_simulated_products_meet_hestons_transforms():
    assert_allclose(dh.simulated_volatility_strike(HESTON, 0).value, 0.2, rtol=1e-6)
    years, strikes = np.array([[1.0], [0.25], [1.0]]), np.array([85.0, 100, 120])
    state = dh.SwapState(time=0.2, variance=0.09, accrued=0.01)
    assert_within_errors(
        dh.simulated_volatility_leg(HESTON, years, state), dh.volatility_leg(HESTON, years, state)
    )
    for ours, exact in (
        (dh.simulated_call_price, dh.call_price),
        (dh.simulated_put_price, dh.put_price),
    ):
        assert_within_errors(
            ours(HESTON, MARKET, strikes, years), exact(HESTON, MARKET, strikes, years)
        )


def test_with_no_memory_and_jumps_in_the_price_options_are_mertons():
    model = changed(
        FAMILY["price jumps"], alpha=0, v0=0.04, jumps=changed(JUMPS, mean=-0.1, in_price=True)
    )
    strikes, counts = np.array([80.0, 100, 125]), np.arange(40.0)[:, None]
    chances = np.exp(-3) * np.cumprod(np.append(1, 3 / counts[1:]))
    growth = np.exp(counts * -0.0992 - 3 * np.expm1(-0.0992))
    calls = dh.black_price(
        forward=100 * np.exp(0.04) * growth,
        strike=strikes[None],
        maturity=1.0,
        vol=np.sqrt(0.04 + 0.0016 * counts),
        discount=np.exp(-0.05),
    )
    assert_within_errors(dh.simulated_call_price(model, MARKET, strikes, 1.0), chances @ calls)


def test_a_states_history_reaches_the_paths():
    history = dh.ShockHistory(shocks=-0.4)
    state = dh.SwapState(time=0.5, variance=0.09, accrued=0.0, history=history)
    running = dh.simulated_volatility_leg(GARCH, 1.0, state, paths=2000).value
    new = dh.simulated_volatility_strike(changed(GARCH, history=history), 0.5, paths=2000).value
    assert_allclose(running, new * 0.5**0.5)


def realised(path):
    return path.integrated_variance[-1]


@pytest.mark.optimised
@pytest.mark.long
def test_simulated_gradients_meet_the_solvers_the_intensitys_too():
    def mean(model, key):
        return dh.monte_carlo(model, UNIT, realised, [1.0], paths=20_000, key=key).value

    model = FAMILY["price jumps"]
    runs = [jax.tree.leaves(jax.grad(mean)(model, jax.random.fold_in(KEY, n))) for n in range(12)]
    estimate = dh.Estimate(np.mean(runs, 0), np.std(runs, 0, ddof=1) / 12**0.5)
    exact = jax.jit(jax.grad(dh.variance_strike))(model, 1.0)
    assert_within_errors(estimate, jax.tree.leaves(exact))
    assert estimate.standard_error[-3] < 0.1 * exact.jumps.intensity


def test_pathwise_slopes_match_differences_and_jit_gives_the_same_paths():
    def strike(changes, step=0.011):
        model = changed(GARCH, **changes)
        return dh.monte_carlo(model, UNIT, realised, [1.0], paths=500, key=KEY, step=step).value

    slopes = jax.jit(jax.value_and_grad(strike))
    for name, value in (("tau", 0.2537), ("alpha", 6.0)):
        differences = slope(lambda x, name=name: strike({name: x}), value, 1e-7)
        ours = slopes({"tau": GARCH.tau, "alpha": GARCH.alpha} | {name: value})[1][name]
        assert_allclose(ours, differences, rtol=1e-5)
    assert_allclose(slopes({"tau": 0.25, "alpha": GARCH.alpha})[0], strike({"tau": 0.25}))
    with pytest.raises(ValueError, match="traced, so give step"):
        jax.jit(lambda tau: strike({"tau": tau}, None))(0.25)


def test_flooring_is_reported():
    level = changed(FAMILY["gaussian"].theta, sigma=0.3)
    with pytest.warns(UserWarning, match=r"turned negative on \d+% of the paths"):
        paths = dh.simulate(changed(GARCH, theta=level), UNIT, TIMES, paths=100, key=KEY)
    assert paths.variance.min() == 0


def test_too_many_jumps_for_a_step_are_nan_and_some_cannot_be_drawn():
    crowded = changed(GARCH, jumps=dh.Jumps(intensity=200, mean=0, variance=1e-4))
    with pytest.warns(UserWarning, match="bias this model's paths"):
        assert np.isnan(dh.simulated_volatility_strike(crowded, 1.0, paths=10, step=0.05).value)
    general = dh.VaryingJumps(intensity=1, mean=0, variance=0.01, correlation=lambda s, t: 0 * s)
    with pytest.raises(ValueError, match="give a memory"):
        dh.simulate(changed(GARCH, jumps=general), UNIT, 1.0, paths=10, key=KEY)


def test_a_step_longer_than_the_delay_is_nan():
    def strike(tau):
        return dh.simulated_volatility_strike(changed(GARCH, tau=tau), 1.0, paths=10, steps=8).value

    strikes = jax.jit(jax.vmap(strike))(np.array([0.1, 0.5]))
    assert np.isnan(strikes).tolist() == [True, False]


def test_a_heavy_tail_does_not_bias_the_volatility_strike():
    model, keys = changed(GARCH, alpha=30, tau=0.1), [jax.random.fold_in(KEY, n) for n in range(40)]
    runs = np.array([dh.simulated_volatility_strike(model, 1.0, paths=2048, key=x) for x in keys])
    plain = dh.simulate(model, UNIT, 1.0, paths=80_000, key=KEY).integrated_variance ** 0.5
    assert abs(runs[:, 0].mean() - plain.mean()) < 4 * 2**0.5 * plain.std() / 80_000**0.5
    assert runs[:, 0].std() < 1.4 * runs[:, 1].mean()
