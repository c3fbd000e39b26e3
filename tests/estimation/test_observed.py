"""The density with the variance observed, and the simulator, against SciPy, mpmath and prices."""

import dataclasses

import jax
import mpmath
import numpy as np
import pytest
from scipy import stats

import dhjax as dh
from dhjax.estimation.dynamics import RealWorld, trailing_mean, window_weights
from dhjax.estimation.likelihood.observed import log_densities
from dhjax.estimation.paths import draw_histories

STEP, STEPS = 1 / 252, 200
INDEX = RealWorld(0.06, 4.46, 0.054, 0.76, -0.87, 7.3, 0.25)
WORLDS = {
    "index": INDEX,
    "Heston": INDEX._replace(alpha=0.0, tau=0.0),
    "fractional window": INDEX._replace(tau=10.3 * STEP),
    "window under a step": INDEX._replace(tau=0.4 * STEP),
    "window beyond the history": INDEX._replace(tau=3.0),
    "far outside Feller": RealWorld(0.0, 2.5, 0.04, 1.0, -0.9, 0.3, 0.1),
    "the paper's": RealWorld(0.02, 3.9037, 1e-8, 0.808, -0.5057, 71.35, 0.7821),
    "quiet": INDEX._replace(sigma=0.02, rho=0.5),
}
densities = jax.jit(log_densities)


def history(world, steps=STEPS, v0=0.03):
    returns, variances = draw_histories(world, v0, steps, 1, STEP, np.random.default_rng(3))
    return returns[0], variances[0]


def means_by_hand(variances, window):
    for i in range(len(variances)):
        weights = [min(max(window - age, 0), 1) for age in range(i + 1)] if window > 1 else [1]
        yield np.average(variances[i::-1][: len(weights)], weights=weights)


def laws(world, variances):
    """Return the chi-square's degrees, noncentrality and scale, and the return's two moments."""
    drift, kappa, theta, sigma, rho, alpha, tau = world
    k, before, after = kappa + alpha, variances[:-1], variances[1:]
    a = kappa * theta + alpha * np.array(list(means_by_hand(before, tau / STEP)))
    c, integral = sigma**2 * -np.expm1(-k * STEP) / (4 * k), STEP * (before + after) / 2
    mean = drift * STEP - integral / 2 + rho / sigma * (after - before - a * STEP + k * integral)
    deviation = np.sqrt((1 - rho**2) * integral)
    return 4 * a / sigma**2, before * np.exp(-k * STEP) / c, c, mean, deviation


def by_scipy(world, returns, variances):
    degrees, noncentrality, c, mean, deviation = laws(world, variances)
    of_variance = stats.ncx2.logpdf(variances[1:], degrees, noncentrality, scale=c)
    return of_variance + stats.norm.logpdf(returns, mean, deviation)


@pytest.mark.parametrize("world", WORLDS.values(), ids=WORLDS)
def test_each_step_matches_scipy(world):
    data = history(world, v0=1e-4 if world.sigma == 1 else 0.03)
    np.testing.assert_allclose(densities(world, *data, STEP), by_scipy(world, *data), 0, 1e-8)


@pytest.mark.parametrize(
    "world", [INDEX, RealWorld(0.0, 0.1, 0.001, 5.0, -0.5, 0.0, 0.0), INDEX._replace(sigma=0.1)]
)
def test_tiny_variances_and_wild_moves_match_mpmath(world):
    variances = np.resize([1e-300, 1e-300, 1e-12, 0.04, 1e-8, 1e-8, 1e-3, 3.0, 3.1], STEPS + 1)
    degrees, noncentrality, c, mean, deviation = laws(world, variances)
    returns = np.where(deviation > 1e-9, mean + deviation, np.nan)
    # Two tiny variances fix the return more closely than a float can hold it.
    returns, kept = np.nan_to_num(returns), np.flatnonzero(np.isfinite(returns))[:20]

    def exact(i):
        x, d, shift = map(mpmath.mpf, (variances[i + 1] / c, degrees[i], noncentrality[i]))
        bessel = mpmath.besseli(d / 2 - 1, mpmath.sqrt(x * shift))
        return mpmath.log(bessel * (x / shift) ** (d / 4 - 0.5) / (2 * c)) - (x + shift) / 2

    with mpmath.workdps(40):
        expected = [float(exact(i)) for i in kept] + stats.norm.logpdf(1) - np.log(deviation[kept])
    found = np.asarray(densities(world, returns, variances, STEP))
    assert np.isfinite(found).all()
    np.testing.assert_allclose(found[kept], expected, rtol=1e-13, atol=1e-8)


def test_the_gradient_matches_differences_of_scipy():
    gradient = jax.jit(jax.grad(lambda *arguments: log_densities(*arguments, STEP).sum()))
    for world in (INDEX._replace(tau=0.101), WORLDS["far outside Feller"], WORLDS["Heston"]):
        data = history(world)
        for name, slope in gradient(world, *data)._asdict().items():
            up, down = (
                by_scipy(world._replace(**{name: world._asdict()[name] + x}), *data).sum()
                for x in (1e-6, -1e-6)
            )
            assert slope == pytest.approx((up - down) / 2e-6, rel=1e-5, abs=1e-5), name


@pytest.mark.parametrize("window", [0.0, 0.5, 1.0, 3.0, 4.25, 12.0, 50.0])
def test_the_window_and_its_weights_agree_with_the_definition(window):
    variances = np.random.default_rng(0).uniform(size=12)
    expected = list(means_by_hand(variances, window))
    np.testing.assert_allclose(trailing_mean(variances, window), expected, rtol=1e-13)
    weights = window_weights(window, 12)
    assert np.average(variances[::-1], weights=weights) == pytest.approx(expected[-1])


@pytest.mark.parametrize("name", ["fractional window", "the paper's", "far outside Feller"])
def test_simulated_steps_follow_scipys_laws(name):
    world = WORLDS[name]
    returns, variances = history(world, 800)
    degrees, noncentrality, c, mean, deviation = laws(world, variances)
    ranks = stats.ncx2.cdf(variances[1:], degrees, noncentrality, scale=c)
    assert stats.kstest(ranks, "uniform").pvalue > 0.001
    assert stats.kstest((returns - mean) / deviation, "norm").pvalue > 0.001


def test_the_simulated_mean_variance_fades_at_the_papers_kappa_tau():
    model = dh.DelayedHeston(v0=0.2, kappa=4, theta=0.04, sigma=1e-6, rho=0, alpha=7, tau=0.25)
    excess = dh.simulate_history(model, 504, seed=0).variance - 0.04
    assert np.log(excess[252] / excess[504]) == pytest.approx(float(model.kappa_tau), rel=0.02)


def test_simulated_heston_prices_give_hestons_options():
    model = dh.Heston(v0=0.04, kappa=1.5, theta=0.06, sigma=0.7, rho=-0.6)
    last = dh.simulate_history(model, 26, seed=0, paths=40_000, drift=0.05, periods=52).prices[
        :, -1
    ]
    strikes = np.array([80.0, 100.0, 120.0])
    payoffs = np.exp(-0.025) * np.maximum(last[:, None] - strikes, 0)
    expected = np.asarray(dh.call_price(model, dh.Market(spot=100, rate=0.05), strikes, 0.5))
    assert np.all(np.abs(payoffs.mean(axis=0) - expected) < 4 * stats.sem(payoffs))


def test_a_seed_repeats_and_bad_input_is_named():
    model = INDEX.to_model(dh.DelayedHeston, 0.04)
    first, again, other = (dh.simulate_history(model, 5, seed=x).prices for x in (1, 1, 2))
    assert first.tolist() == again.tolist() != other.tolist()
    for name, value in {"seed": -1, "paths": 0, "periods": 0, "spot": -1, "drift": np.nan}.items():
        with pytest.raises(ValueError, match=name):
            dh.simulate_history(model, 5, **{"seed": 0, name: value})
    for name, value in {"sigma": 0.0, "kappa": np.array([1.0, 2.0])}.items():
        with pytest.raises(ValueError, match=name):
            dh.simulate_history(dataclasses.replace(model, **{name: value}), 5, seed=0)
    with pytest.raises(dh.Unsupported, match="DelayedHeston"):
        dh.simulate_history(dh.DoubleHeston(first=model, second=model), 5, seed=0)
