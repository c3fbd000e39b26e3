"""The path engine and `monte_carlo`, against published prices, transforms and Black."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import dhjax as dh
from dhjax.engines.simulation.grid import plan_grid
from dhjax.numerics import elementary
from tests import slow_pricer
from tests.support import ANDERSEN, HESTON, PAPER, UNIT, assert_within_errors, changed, compilations

KEY = jax.random.key(0)
MARKET = dh.Market(spot=100, rate=dh.ZeroCurve(times=[1, 2], rates=[0.03, 0.05]), dividend=0.01)


def calls(path, strikes):
    return jnp.maximum(path.spot[-1] - strikes, 0)


def price(model, market=UNIT, strikes=1.0, maturity=1.0, **settings):
    settings = {"paths": 100_000, "key": KEY, "steps": 128} | settings
    return dh.monte_carlo(model, market, calls, maturity, args=(strikes,), **settings)


@pytest.mark.parametrize(
    ("model", "maturity", "strikes", "published"),
    [
        (ANDERSEN, 10, [60, 70, 100, 140], [44.32997507, 35.8497697, 13.08467014, 0.29577444]),
        (
            changed(ANDERSEN, kappa=0.3, sigma=0.9, rho=-0.5),
            15,
            [60, 100, 140],
            [45.287, 16.649, 5.138],
        ),
    ],
)
def test_andersens_cases(model, maturity, strikes, published):
    strikes, published = (np.resize(np.array([0, *x], float), 5) for x in (strikes, published))
    estimate = price(model, dh.Market(spot=100), strikes, maturity, paths=400_000)
    assert_within_errors(estimate, np.where(strikes == 0, 100, published))


def test_the_delayed_inflow_runs_in_calendar_time():
    estimate = price(PAPER, maturity=5.0, paths=400_000)
    assert_within_errors(estimate, 0.133138)
    # The value by the paper's formula as printed.
    assert estimate.value - 0.131518 > 4 * estimate.standard_error


@pytest.mark.parametrize("change", [{"sigma": 0.0}, {"rho": -1.0}, {"rho": 0.8}, {"theta": 0.0}])
def test_edges(change):
    model = changed(HESTON, **change)
    assert_within_errors(price(model), slow_pricer.call_prices(vars(model), 1.0, 1.0)[0])


def test_paths_have_the_models_means_at_uneven_times_and_long_steps():
    times = np.array([0, 0.01, 0.5, 0.5, 4])
    paths = dh.simulate(PAPER, MARKET, times, paths=100_000, key=KEY, step=0.25)
    assert {x.shape for x in paths} == {(100_000, 5)}
    assert paths.variance.min() >= 0
    assert np.diff(paths.integrated_variance).min() >= 0
    assert_within_errors(paths.spot / np.asarray(MARKET.forward(times))[None], 1)
    level, speed = slow_pricer.mean_curve(vars(PAPER))
    assert_within_errors(paths.variance, level + (PAPER.v0 - level) * np.exp(-speed * times))
    assert_within_errors(paths.integrated_variance, slow_pricer.total_variance(vars(PAPER), times))


@pytest.mark.parametrize("antithetic", [True, False])
def test_a_price_is_the_mean_over_the_same_paths(antithetic):
    settings = {"paths": 1002, "key": KEY, "steps": 3, "chunk": 300, "antithetic": antithetic}
    paths = dh.simulate(HESTON, MARKET, 2.0, **settings)
    payoffs = np.maximum(paths.spot[:, 0] - 100, 0) * MARKET.discount(2.0)
    samples = payoffs.reshape(-1, 2 if antithetic else 1).mean(axis=1)
    expected = samples.mean(), samples.std(ddof=1) / np.sqrt(len(samples))
    assert_allclose(price(HESTON, MARKET, 100.0, 2.0, **settings), expected, rtol=1e-12)
    assert len(np.unique(paths.spot)) == 1002
    assert (np.corrcoef(paths.spot.reshape(-1, 2).T)[0, 1] < -0.3) == antithetic


def test_a_control_cuts_the_error():
    plain, controlled = (
        price(HESTON, strikes=0.7, antithetic=False, steps=16, control=control)
        for control in (None, lambda path, _: path.spot[-1] - 1)
    )
    assert_within_errors(controlled, slow_pricer.call_prices(vars(HESTON), 0.7, 1.0)[0])
    assert controlled.standard_error < plain.standard_error / 4


def test_gradients_agree_with_the_transforms():
    def gradient(model, market, key):
        def value(*inputs):
            return price(*inputs, paths=8192, steps=32, key=key).value

        return jnp.stack(jax.tree.leaves(jax.grad(value, (0, 1))(model, market)))

    gradient, market = jax.jit(gradient), dh.Market(spot=1.0, rate=0.02)
    by_transform = jax.jit(jax.grad(dh.call_price, (0, 1)))
    for model in (changed(HESTON, sigma=0.4), changed(HESTON, sigma=0.0)):
        found = np.array([gradient(model, market, key) for key in jax.random.split(KEY, 16)])
        exact = by_transform(model, market, 1.0, 1.0)
        estimate = dh.Estimate(found.mean(axis=0), found.std(axis=0, ddof=1) / 4)
        assert_within_errors(estimate, np.array(jax.tree.leaves(exact)))


def test_new_values_do_not_recompile_and_keys_matter():
    first = price(HESTON)
    with compilations() as events:
        other_key = price(HESTON, key=jax.random.PRNGKey(1))
        price(ANDERSEN, dh.Market(spot=2), 1.5, np.float64(3))
    assert [event for event in events if "backend" in event][2:] == []
    assert first.value == price(HESTON).value != other_key.value


def test_a_bad_model_fails_alone_under_vmap():
    batch = jax.tree.map(lambda x: np.array([x, x]), HESTON)
    vars(batch)["v0"] = np.array([-1, 0.04])
    values = jax.jit(jax.vmap(lambda model: price(model, paths=64, steps=2).value))(batch)
    assert_array_equal(np.isnan(values), [True, False])


def test_a_step_too_long_for_the_correction_is_nan():
    model = dh.Heston(v0=21, kappa=1, theta=0, sigma=2.3, rho=1)
    assert np.isnan(price(model, maturity=2.0, paths=64, steps=1).value)


@pytest.mark.parametrize(
    "times", [[1 / 365, 10], np.arange(1, 253) / 252, np.geomspace(0.01, 5, 14)]
)
def test_steps_meet_the_times_and_the_limit_with_little_waste(times):
    grid = plan_grid(times, 0.01, None)
    start, length = map(np.asarray, grid.steps())
    assert_allclose((start + length)[grid.last_block, -1], times)
    assert_allclose(np.cumsum(length)[:-1], start.ravel()[1:])
    assert length.max() <= 0.01 + 1e-12
    assert length.size <= 1.35 * np.ceil(np.diff(times, prepend=0) / 0.01).sum()


def test_the_fast_logarithm():
    x = np.r_[np.geomspace(1e-300, 1e300, 1001), 1 + np.geomspace(1e-15, 0.5, 50), 1]
    assert_allclose(elementary.log(x), np.log(x), rtol=1e-15)


@pytest.mark.parametrize(
    ("settings", "error", "message"),
    [
        ({"times": [1, 0.5]}, ValueError, "times must not decrease"),
        ({"times": []}, ValueError, "not empty"),
        ({"paths": 10.5}, ValueError, "paths must be one whole number"),
        ({"key": 0}, TypeError, "jax.random.key"),
        ({"step": 0.1, "steps": 2}, ValueError, "not both"),
        ({"step": 1e-9}, ValueError, "the limit is"),
        ({"market": dh.Market(spot=[1, 2])}, ValueError, "use jax.vmap"),
    ],
)
def test_bad_input(settings, error, message):
    with pytest.raises(error, match=message):
        dh.simulate(HESTON, **{"market": UNIT, "times": 1, "paths": 8, "key": KEY} | settings)


def test_traced_times_need_a_count():
    with pytest.raises(ValueError, match="give steps"):
        jax.jit(lambda t: dh.simulate(HESTON, UNIT, t, paths=8, key=KEY))(1.0)
