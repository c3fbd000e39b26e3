"""Paths under a leverage, against closed forms."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.stats import ncx2, norm

import dhjax as dh
from dhjax.engines.simulation.engine import lay_out
from dhjax.engines.simulation.grid import plan_grid
from dhjax.engines.simulation.streams import PathBatch
from dhjax.models.dynamics import Dynamics
from dhjax.models.offers import offers
from tests.support import (
    EVERY_MODEL,
    GARCH_FAMILY,
    HESTON,
    PRICE_JUMPS,
    UNIT,
    assert_within_errors,
    changed,
)

KEY = jax.random.key(0)
STRIKES = np.array([0.6, 0.8, 1.0, 1.2, 1.5])
BATES = dh.DelayedBates(**vars(HESTON), alpha=0, tau=0.1, **PRICE_JUMPS)


def power_law(scale, power, growth, spot, time):
    return scale * spot**power * jnp.sqrt(1 + growth * time)


def displaced(shift, spot, time):
    return 1 + shift / spot


def levered(model, scale=1.0, power=0.0, growth=0.0):
    leverage = jax.tree_util.Partial(power_law, scale, power, growth)
    return dh.LocalStochasticVol(model=model, leverage=leverage)


def year_of(model, market=UNIT):
    """A quarter of the default steps, to show a bias of first order."""
    found = dh.simulate(model, market, [1.0], paths=200_000, key=KEY, steps=16)
    return [np.asarray(x) for x in found]


def black(forward, strike, vol):
    d = np.log(forward / strike) / vol + vol / 2
    return forward * norm.cdf(d) - strike * norm.cdf(d - vol)


@pytest.mark.parametrize("power", [-0.5, -1.5])
def test_a_power_of_the_spot_gives_the_prices_of_constant_elasticity(power):
    """Schroder's formula, on the clock that the carry and the leverage's growth set."""
    rate, growth, still = 0.05, 1.0, changed(BATES, theta=0.04, sigma=0, jump_intensity=0)
    model = levered(still, power=power, growth=growth)
    spot, variance, _ = year_of(model, dh.Market(spot=1.0, rate=rate))
    time, strikes = np.linspace(0, 1, 1001), STRIKES * np.exp(-rate)
    clock = 0.04 * np.trapezoid((1 + growth * time) * np.exp(2 * power * rate * time), time)
    a, b, c = strikes ** (-2 * power) / (power**2 * clock), -1 / power, 1 / (power**2 * clock)
    calls = ncx2.sf(a, b + 2, c) - strikes * ncx2.cdf(c, b, a)
    assert_within_errors(np.exp(-rate) * np.maximum(spot - STRIKES, 0), calls)
    assert_within_errors(spot, np.exp(rate))
    alive = spot > 1e-3
    np.testing.assert_allclose(variance[alive], 0.08 * spot[alive] ** (2 * power), rtol=1e-9)


def test_a_constant_leverage_rescales_the_variance_and_leaves_the_jumps():
    base = changed(BATES, v0=0.01, theta=0.015, sigma=0.35)
    spot, variance, integrated = year_of(levered(base, scale=2.0))
    assert_within_errors(np.maximum(spot - STRIKES, 0), dh.call_price(BATES, UNIT, STRIKES, 1.0))
    assert_within_errors(variance, 0.06 - 0.02 * np.exp(-1.5))
    assert_within_errors(integrated, 0.06 + 0.02 * np.expm1(-1.5) / 1.5 + BATES.jumps.variance_rate)


def test_the_integrated_variance_is_that_of_the_levered_price():
    """With no jumps, the log contract is worth half of it."""
    spot, _, integrated = year_of(levered(changed(BATES, jump_intensity=0), power=0.5))
    assert_within_errors(integrated + 2 * (np.log(spot) - spot + 1), 0.0)
    assert_within_errors(spot, 1.0)


def test_a_negative_leverage_gives_no_price():
    assert np.isnan(year_of(levered(BATES, scale=-1.0))[0]).all()


def test_a_barrier_and_its_greeks_on_a_displaced_diffusion():
    """The price plus the shift is lognormal, so the reflection principle holds for it."""
    shift, vol, strike, lower = 3.0, 0.06, 1.0, 0.85

    def exact(spot=1.0, vol=vol):
        s, k, h = spot + shift, strike + shift, lower + shift
        return black(s, k, vol) - s / h * black(h * h / s, k, vol)

    leverage = jax.tree_util.Partial(displaced, shift)
    model = dh.LocalStochasticVol(model=dh.GeometricBrownian(sigma=vol), leverage=leverage)
    contract = dh.Barrier(strike=strike, maturity=1, lower=lower)
    found = dh.risks(model, UNIT, contract, method="simulation", paths=8192)
    assert_within_errors(dh.Estimate(found["value"], found["standard_error"]), exact())
    assert found["delta"] == pytest.approx((exact(1.001) - exact(0.999)) / 0.002, rel=0.03)
    vega = (exact(vol=vol + 1e-4) - exact(vol=vol - 1e-4)) / 2e-4
    assert found["theta"] == pytest.approx(-vega * vol / 2, rel=0.15)


def test_a_delayed_variance_keeps_its_memory_and_its_jumps():
    base = GARCH_FAMILY["price jumps"]
    model = dh.LocalStochasticVol(model=base, leverage=lambda spot, time: 0.5)
    assert model.resolution() == base.resolution()
    spot, _, integrated = dh.simulate(model, UNIT, [0.5], paths=20_000, key=KEY)
    jumps = base.jumps.variance_rate
    assert_within_errors(2 * integrated, (dh.variance_strike(base, 0.5) - jumps) / 4 + jumps)
    assert_within_errors(spot, 1.0)


class Leaping(dh.Model):
    intensity: float = dh.parameter(0.0, low=0, high=9)

    def step(self, state, time, dt, key):
        first, second = jax.random.split(key)
        jump = jnp.where(jax.random.uniform(first) < self.intensity * dt, np.log(0.6), 0.0)
        drift = 0.4 * self.intensity - 0.005
        return state + drift * dt + 0.1 * dt**0.5 * jax.random.normal(second) + jump

    def instantaneous_variance(self, state):
        return 0.01


def test_a_users_model_is_levered_and_its_jumps_are_noticed():
    spot, _, integrated = year_of(levered(Leaping(), scale=3.0))
    assert_within_errors(np.maximum(spot - STRIKES, 0), black(1.0, STRIKES, 0.3))
    np.testing.assert_allclose(integrated, 0.09)
    with pytest.warns(UserWarning) as told:  # noqa: PT030
        year_of(levered(Leaping(intensity=1), scale=3.0))
    assert "takes such jumps for diffusion" in str(told[0].message)


def test_a_volatility_strike_follows_the_forward_of_a_table():
    table = dh.Leverage(
        times=[0, 0.5, 1], forwards=[80, 90, 120], width=0.1, stretch=3, squares=[[1] * 4, [7] * 4]
    )
    model = dh.LocalStochasticVol(model=dh.GeometricBrownian(sigma=0.1), leverage=table)
    assert dh.simulated_volatility_strike(model, 1.0, paths=8).value == pytest.approx(0.2)
    with pytest.raises(dh.Unsupported, match="at a later date"):
        dh.simulated_volatility_leg(model, 1.0, dh.SwapState(time=0.5, variance=0.01, accrued=0))
    with pytest.raises(dh.Unsupported, match=r"needs a spot: .* present_value"):
        dh.simulated_volatility_strike(levered(HESTON, power=1.0), 1.0)


def test_no_formula_of_the_model_beneath_is_offered():
    of_returns = Dynamics.log_characteristic, Dynamics.return_from, Dynamics.affine_step
    of_variance = Dynamics.mean_variance, Dynamics.return_moments, Dynamics.log_laplace
    assert not any(offers(levered(HESTON), need) for need in of_returns + of_variance)


def test_what_cannot_be_levered_is_refused():
    class Silent(dh.Model):
        def step(self, state, time, dt, key):
            return state

    with pytest.raises(ValueError, match=r"define Silent\.instantaneous_variance"):
        levered(Silent())
    for name in "StableGeometric", "StableSabr", "RandomRateAsset", "SchwartzSmith", "TwoAssets":
        with pytest.raises(ValueError, match=f"a leverage needs .*{name}"):
            levered(EVERY_MODEL[name])
    market = dh.Market(spot=1.0, cash_dividends=dh.Dividends(times=[0.5], amounts=[0.01]))
    with pytest.raises(dh.Unsupported, match="with cash dividends"):
        year_of(levered(BATES), market)


def test_an_early_time_gets_steps_of_its_own():
    grid = plan_grid([0.02, 1.0], None, None, to_each_time=dh.LocalVol.steps_to_each_time)
    assert grid.edges[grid.interval == 0, 1:].size >= 32


def test_steps_that_cannot_follow_a_table_are_warned_of():
    table = dh.Leverage(times=[0, 1], forwards=[1, 1], width=0.1, stretch=3, squares=[[1] * 4])

    def plan(step=None, **values):
        model = dh.LocalStochasticVol(model=changed(HESTON, **values), leverage=table)
        lay_out(model, UNIT, [1.0], step, None, PathBatch(*[2] * len(PathBatch._fields)))

    plan()
    plan(1 / 1024, sigma=2)
    with pytest.warns(UserWarning, match="so often near zero that steps of 0.0039 years"):
        plan(sigma=2)
    with pytest.warns(UserWarning, match="v0 is so near zero"):
        plan(v0=0)
