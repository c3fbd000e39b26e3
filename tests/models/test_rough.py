"""Rough Heston against published prices, Heston, another solver and its own paths."""

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose

import dhjax as dh
from dhjax.models.heston import rough_paths
from dhjax.numerics import fractional
from dhjax.numerics.complex import Complex
from dhjax.numerics.mittag_leffler import mittag_leffler
from dhjax.numerics.noise import Draw
from tests import rough_peer
from tests.support import EVERY_MODEL, UNIT, assert_within_errors, changed

ROUGH = EVERY_MODEL["RoughHeston"]
TERMS = {"v0": 0.06, "kappa": 2, "theta": 0.04, "sigma": 0.5, "rho": -0.7}
SMOOTH, HESTON = dh.RoughHeston(**TERMS, hurst=0.5), dh.Heston(**TERMS)
STRIKES = np.array([0.8, 1.0, 1.2])


def test_the_published_prices_are_met():
    """Callegaro, Grasselli and Pages' case, recomputed to seven decimals."""
    model = dh.RoughHeston(v0=0.0392, kappa=0.1, theta=0.3156, sigma=0.0331, rho=-0.681, hurst=0.12)
    expected = [
        [20.0005304, 2.3896784, 0.0007323],
        [22.1366383, 9.4737184, 3.1424606],
        [25.4300801, 14.3318831, 7.509324],
    ]
    found = dh.call_price(model, UNIT, STRIKES, np.array([[1 / 12], [1], [2]]))
    assert_allclose(100 * found, expected, rtol=0, atol=2e-7)


@pytest.mark.parametrize("tolerance", [1e-5, 1e-7, 1e-9])
@pytest.mark.parametrize("terms", [{}, {"kappa": 0.5, "sigma": 1, "rho": -0.9}, {"sigma": 0}])
def test_a_hurst_of_a_half_is_heston_within_the_tolerance(terms, tolerance):
    years = np.array([[0], [1 / 52], [1], [10]])
    found = dh.call_price(changed(SMOOTH, **terms), UNIT, STRIKES, years, tolerance=tolerance)
    expected = dh.call_price(changed(HESTON, **terms), UNIT, STRIKES, years, tolerance=1e-12)
    assert_allclose(found, expected, rtol=0, atol=tolerance)


@pytest.mark.parametrize("maturity", [0.25, 2.0])
def test_another_solver_agrees(maturity):
    expected = rough_peer.call_prices(ROUGH, STRIKES, maturity)
    assert_allclose(dh.call_price(ROUGH, UNIT, STRIKES, maturity), expected, rtol=0, atol=2e-8)


def test_a_price_that_the_solver_cannot_vouch_for_is_nan():
    wild = changed(ROUGH, v0=0.01, sigma=2, rho=-0.9)
    assert np.isnan(dh.call_price(wild, UNIT, 1.0, 5.0, tolerance=1e-13))


def test_slopes_of_first_and_second_order_are_those_of_differences():
    def result(x):
        equation = fractional.RiccatiEquation(
            Complex(x[0:1], x[1:2]), Complex(x[2:3], x[3:4]), *x[4:]
        )
        found = fractional.solve(fractional.CollocationMesh(8, 2.0), equation)[0]
        return found.real[0] + 0.5 * found.imag[0]

    # The iteration stops near the mesh's own error, so the equation is a mild one.
    point, along = np.array([0.2, 0.1, 0.5, 0.2, 0.3, 0.75, 0.4, 0.6, 0.2]), np.linspace(1, -1, 9)
    both = jax.jit(lambda x: jax.jvp(jax.value_and_grad(result), (x,), (along,)))
    (_, slopes), (_, curvatures) = both(point)

    def difference(direction, which):
        up, down = (both(point + x * direction)[0][which] for x in (1e-3, -1e-3))
        return (up - down) / 2e-3

    assert_allclose(slopes, [difference(x, 0) for x in np.eye(9)], atol=1e-5)
    assert_allclose(curvatures, difference(along, 1), atol=1e-5)


@pytest.mark.parametrize(("order", "shift"), [(0.5, 1), (0.55, 0.55), (0.8, 2.8), (1, 1)])
def test_mittag_leffler_is_its_series(order, shift):
    points = [0, 0.1, 3, 10]
    with mpmath.workdps(80):
        a, b = mpmath.mpf(order), mpmath.mpf(shift)
        series = [sum((-x) ** n / mpmath.gamma(a * n + b) for n in range(700)) for x in points]
    found = jax.jit(mittag_leffler)(float(order), float(shift), np.array(points, float))
    assert_allclose(found, np.array(series, float), rtol=0, atol=1e-13)


def test_a_hurst_of_a_half_gives_the_swaps_and_the_hedge_of_heston():
    def figures(model, after_return):
        dynamics, one = model.dynamics(), jnp.ones(())
        hedged = after_return(dynamics)
        return (
            dynamics.return_moments(0.5 * one, 0.25 * one),
            dynamics.variance_of_integrated_variance(one),
            dynamics.log_laplace(jnp.array([1.0, 300.0]), one),
            hedged.mean_integrated_variance(one),
            hedged.log_laplace(jnp.array([1.0, 300.0]), one),
        )

    found = jax.jit(lambda m: figures(m, lambda x: x.after_return(0.1)))(SMOOTH)
    expected = jax.jit(lambda m: figures(m, lambda x: x.moved(0.0, -0.035)))(HESTON)
    jax.tree.map(lambda x, y: assert_allclose(x, y, rtol=1e-10), found, expected)


def test_every_product_agrees_with_the_paths():
    times, key = np.arange(1, 5) / 4, jax.random.key(1)
    paths = dh.simulate(ROUGH, UNIT, times, paths=60_000, key=key, steps=48)
    spot, variance, integrated = map(np.asarray, paths)
    end, realised, levels = spot[:, -1:], integrated[:, -1:], np.array([0.02, 0.05, 0.1])
    assert min(variance.min(), np.diff(integrated).min()) >= 0
    assert_within_errors(end, 1.0)
    assert_within_errors(np.maximum(end - STRIKES, 0), dh.call_price(ROUGH, UNIT, STRIKES, 1.0))
    assert_within_errors(integrated / times, dh.variance_strike(ROUGH, times))
    assert_within_errors(np.sqrt(realised), dh.volatility_strike(ROUGH, 1.0))
    assert_within_errors(np.maximum(levels - realised, 0), dh.variance_put(ROUGH, levels, 1.0))
    squares = np.sum(np.diff(np.log(spot), prepend=0) ** 2, axis=1)
    assert_within_errors(squares, dh.variance_strike(ROUGH, 1.0, fixings=4))
    assert float(dh.volatility_strike(ROUGH, 0.0)) == pytest.approx(0.2, rel=1e-6)


@pytest.mark.parametrize("spread", [0.02, 0.5, 3.0])
def test_a_step_has_the_slope_of_its_law(spread):
    """The variance of the ratio is `spread^2`, which a slope that ignored the flips would miss."""
    rng = np.random.default_rng(0)
    drawn = Draw(rng.uniform(size=400_000), rng.normal(size=400_000))

    def squared_gap(spread):
        root = rough_paths._root_of_ratio(spread, rough_paths._signed_root(spread, drawn))
        return (root**2 - 1) ** 2

    values, slopes = jax.jit(lambda x: jax.jvp(squared_gap, (x,), (1.0,)))(spread)
    assert_within_errors(np.asarray(values), spread**2)
    assert_within_errors(np.asarray(slopes), 2 * spread)


def test_what_needs_a_state_is_refused():
    state = dh.SwapState(time=0.5, variance=0.04, accrued=0.02)
    for product in (
        lambda: dh.call_price(dh.roll(ROUGH, 0.5, 0.04), UNIT, 1.0, 1.0),
        lambda: dh.variance_leg(ROUGH, 1.0, state),
        lambda: dh.hedge_ratio(ROUGH, 1.0),
        lambda: dh.vix_future(ROUGH, 1.0),
        lambda: dh.forward_start_call(ROUGH, UNIT, 1.0, 0.5, 1.0),
    ):
        with pytest.raises(dh.Unsupported, match="whole path of its variance"):
            product()


@pytest.mark.parametrize("hurst", [0, 0.6])
def test_hurst_has_a_range(hurst):
    with pytest.raises(ValueError, match=r"hurst must be in \(0, 0.5\]"):
        changed(ROUGH, hurst=hurst)
