"""Sobol points and a user's own draws."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.stats import norm, qmc

import dhjax as dh
from dhjax.numerics import sobol
from tests.support import BATES, EVERY_MODEL, HESTON, UNIT, assert_within_errors, compilations

MONTHS = np.arange(1, 13) / 12
BLACK = dh.GeometricBrownian(sigma=0.2)
# With so little reversion its steps are those of a Brownian motion, to rounding.
STEADY = dh.Heston(v0=0.04, kappa=1e-3, theta=0.04, sigma=0, rho=-0.6)


def geometric_asian(path):
    return jnp.maximum(jnp.exp(jnp.log(path.spot).mean()) - 1, 0)


def call(path):
    return jnp.maximum(path.spot[-1] - 1, 0)


def gain(path):
    return path.spot[-1] - 1


def test_direction_numbers_give_scipys_points():
    points = sobol._reversed(sobol._sums(sobol._directions(9, 6))).T / 2.0**32
    gray = np.arange(64) ^ (np.arange(64) >> 1)
    np.testing.assert_array_equal(points[gray], qmc.Sobol(9, scramble=False).random(64))


def test_the_runs_of_one_scrambling_make_a_net():
    run = jax.jit(jax.vmap(lambda key, n: sobol.scrambled(key, 5, 64, 4, n), (None, 0)))
    first, second = (np.hstack(run(jax.random.key(x), np.arange(4))) / 2.0**32 for x in (0, 1))
    assert not np.any(first == second)
    np.testing.assert_array_equal(np.sort(first * 256 // 1), np.tile(np.arange(256), (5, 1)))
    for across in 2 ** np.arange(9):
        boxes = np.histogram2d(*first[:2], (across, 256 // across), [(0, 1)] * 2)[0]
        assert np.all(boxes == 1)


def test_a_bridge_has_independent_increments_and_sets_the_end_first():
    lengths = np.array([0.0, 1, 3, 0, 0, 2, 1e-9])
    moves = np.asarray(jax.jit(sobol.bridge_on_clock)(np.tile(lengths[:, None], 7), np.eye(7)))
    np.testing.assert_allclose(moves @ moves.T, np.diag(lengths), atol=1e-14)
    np.testing.assert_allclose(moves.sum(axis=0), np.sqrt(lengths.sum()) * np.eye(7)[0], atol=1e-14)
    matrix = sobol.bridge(np.array([1, 2, 2, 1, 2]))
    np.testing.assert_allclose(matrix @ matrix.T, np.eye(5), atol=1e-14)


def test_an_asians_error_is_cut_fourfold_and_is_honest():
    def run(seed, sampler="sobol"):
        settings = {"paths": 65_536, "key": jax.random.key(seed), "sampler": sampler}
        return np.array(dh.monte_carlo(HESTON, UNIT, geometric_asian, MONTHS, **settings))

    exact = 0.04521984  # by Fourier inversion, from present_value
    plain, first = run(0, "random")[1], run(0)
    with compilations() as events:
        values, errors = np.transpose([first, *map(run, range(1, 12))])
    assert not events
    true, reported = (np.sqrt(np.mean(x**2)) for x in (values - exact, errors))
    assert max(true, reported) < plain / 4
    assert 0.5 < true / reported < 1.6


def test_paths_between_knots_are_brownian_and_errors_go_by_scrambling():
    # More times and more steps than Sobol points fix, and a last scrambling that is short.
    times = np.cumsum(np.tile([0.01, 0.03], 25))
    settings = {"paths": 20_000, "key": jax.random.key(3), "steps": 3, "sampler": "sobol"}
    spot = np.asarray(dh.simulate(STEADY, UNIT, times, **settings).spot)
    variances = 0.04 * np.diff(times, prepend=0)
    normals = (np.diff(np.log(spot), prepend=0) + variances / 2) / np.sqrt(variances)
    np.testing.assert_allclose(normals[::2], -normals[1::2], atol=1e-9)
    np.testing.assert_allclose(np.cov(normals[::2].T), np.eye(50), atol=0.05)
    assert abs(normals.var() - 1) < 0.008

    value, error = dh.monte_carlo(STEADY, UNIT, call, times, control=gain, **settings)
    paid, gains = np.maximum(spot[:, -1] - 1, 0), spot[:, -1] - 1
    paid -= gains * np.polyfit(*(x[::2] + x[1::2] for x in (gains, paid)), 1)[0]
    gaps = np.add.reduceat(paid - paid.mean(), np.arange(0, 20_000, 1024))
    assert value == pytest.approx(paid.mean(), rel=1e-7)
    assert error == pytest.approx(gaps.std(ddof=1) * np.sqrt(20) / 20_000, rel=0.001)
    assert_within_errors(dh.Estimate(value, error), 2 * norm.cdf(0.1) - 1)


def test_a_scrambling_of_several_streams_has_a_sharp_gradient_under_jit():
    def price(model, key):
        settings = {"paths": 2**19, "steps": 1, "chunk": 3 * 4096, "sampler": "sobol"}
        return tuple(dh.monte_carlo(model, UNIT, call, 1.0, key=key, **settings))

    both = jax.jit(jax.value_and_grad(price, has_aux=True))
    (value, error), slopes = both(BLACK, jax.random.key(0))
    # Independent pairs have an error of 1.5e-4.
    assert error < 3e-6
    assert_within_errors(dh.Estimate(value, error), 2 * norm.cdf(0.1) - 1)
    assert slopes.sigma == pytest.approx(norm.pdf(0.1), abs=1e-4)


class Call(dh.Contract):
    def observation_times(self):
        return np.ones(1)

    def payoff(self, path):
        return call(path)


def test_a_contract_takes_sobol_points():
    found = dh.present_value(BLACK, UNIT, Call(), sampler="sobol")
    assert found.standard_error < 1e-4  # where independent pairs have 6e-4
    assert_within_errors(found, 2 * norm.cdf(0.1) - 1)


def test_own_draws_are_brownian_increments():
    times = [0.1, 1.0]  # which makes several blocks of steps up to the second
    shape, ends = dh.draws_shape(STEADY, times, paths=4099), dh.step_times(STEADY, times)
    assert shape == (4099, len(ends), 2)
    draws = np.random.default_rng(0).standard_normal(shape)
    loadings = 0.2 * np.sqrt(np.diff(ends, prepend=0))[:, None] * [-0.6, 0.8]
    logs = (np.cumsum((draws * loadings).sum(axis=2), axis=1) - 0.02 * ends)[
        :, np.isin(ends, times)
    ]
    found = dh.simulate(STEADY, UNIT, times, draws=draws).spot
    np.testing.assert_allclose(np.log(found), logs, atol=1e-9)

    def price(draws):
        return tuple(dh.monte_carlo(STEADY, UNIT, call, times, draws=draws))

    both, last = jax.jit(jax.value_and_grad(price, has_aux=True)), np.asarray(found[:, 1])
    (value, error), slopes = both(draws)
    paid = np.maximum(last - 1, 0)
    np.testing.assert_allclose([value, error], [paid.mean(), paid.std(ddof=1) / np.sqrt(4099)])
    expected = (last * (last > 1) / 4099)[:, None, None] * loadings
    np.testing.assert_allclose(slopes, expected, rtol=1e-8, atol=1e-15)
    draws[7, 3, 0] = np.nan
    assert np.isnan(both(draws)[0][0])


@pytest.mark.parametrize(
    ("model", "factors", "needs_key"),
    [
        (BATES, 4, False),
        (EVERY_MODEL["LocalStochasticVol"], 2, False),
        (EVERY_MODEL["DelayGarch"], 1, True),
        (EVERY_MODEL["StableHeston"], 1, True),
    ],
)
def test_noise_beyond_the_draws_needs_a_key(model, factors, needs_key):
    assert dh.draws_shape(model, 0.01, paths=6, steps=2) == (6, 2, factors)

    def run():
        return dh.simulate(model, UNIT, 0.01, steps=2, draws=np.zeros((6, 2, factors)))

    if needs_key:
        with pytest.raises(ValueError, match="give a key"):
            run()
    else:
        assert jax.eval_shape(run).spot.shape == (6, 1)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"draws": np.zeros((8, 3, 1))}, r"is \(8, 2, 1\), got \(8, 3, 1\)"),
        ({"draws": np.zeros((8, 2))}, r"\(paths, steps, factors\).*got \(8, 2\)"),
        ({"draws": np.full((8, 2, 1), np.inf)}, r"draws\[0, 0, 0\] must be in"),
        ({"draws": np.zeros((8, 2, 1)), "paths": 10}, "paths must be 8"),
        ({"draws": np.zeros((8, 2, 1)), "sampler": "sobol"}, "not both"),
        ({"paths": 100, "sampler": "halton"}, "'random' or 'sobol', got 'halton'"),
        ({"paths": 60, "sampler": "sobol"}, "at least 64"),
    ],
)
def test_bad_noise_is_refused(settings, message):
    with pytest.raises(ValueError, match=message):
        dh.monte_carlo(BLACK, UNIT, call, 1.0, steps=2, key=jax.random.key(0), **settings)


def test_a_model_with_no_factor_takes_no_draws():
    with pytest.raises(dh.Unsupported, match="all its noise comes from a key"):
        dh.draws_shape(EVERY_MODEL["StableGeometric"], 1.0, paths=8)


@pytest.mark.parametrize("payoff", [(), (call,)])
def test_paths_past_a_local_models_last_expiry_warn(payoff):
    verb, model = dh.monte_carlo if payoff else dh.simulate, EVERY_MODEL["LocalVol"]
    key = jax.random.key(0)
    with pytest.warns(UserWarning, match="calibrated only to 2 years") as caught:
        jax.eval_shape(lambda: verb(model, UNIT, *payoff, [1, 3], paths=8, key=key, steps=1))
    assert caught[0].filename == __file__
