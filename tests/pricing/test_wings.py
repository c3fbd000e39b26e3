"""Prices and vols far from the money, against values of many digits."""

import math

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, special, stats

import dhjax as dh
from dhjax.engines import wings
from dhjax.models.dynamics import Dynamics
from dhjax.models.offers import require_offers
from dhjax.numerics.one_by_one import one_by_one
from tests import slow_pricer
from tests.support import HESTON, PAPER, UNIT, changed, compilations

DAY, WEEK = 1 / 365, 1 / 52
BLACK = dh.GeometricBrownian(sigma=0.2)
BATES = dh.DelayedBates(
    **vars(HESTON), alpha=0, tau=0, jump_intensity=0.5, jump_mean=-0.1, jump_variance=0.01
)
LEVELS = dh.InflowHeston(
    v0=0.04,
    kappa=1.5,
    sigma=0.7,
    rho=-0.6,
    inflow=dh.LevelCurve(times=[0.5, 2], levels=[0.06, 0.02]),
)
# Maturity, `ln(K / F)` and the out-of-the-money price, from `benchmarks/far_values.py`.
MPMATH = {
    "heston": [
        (DAY, -0.35, 1.753714491897e-90),
        (DAY, 0.17, 9.381333873715e-80),
        (1, -60, 3.633000130854e-126),
        (1, 16, 1.269328325097e-79),
        (10, 40, 1.953238171503e-101),
        (1, 0, 0.07573345702717),
    ],
    "paper": [
        (WEEK, -0.9, 6.438052594003e-46),
        (WEEK, 0.5, 4.671066189898e-49),
        (1, -45, 1.469052807233e-117),
        (1, 15, 1.136603857378e-86),
        (5, 3, 5.193880084203e-14),
    ],
    "bates": [
        (WEEK, -3.5, 1.207342058207e-44),
        (WEEK, 4, 1.356246983656e-82),
        (1, -10, 2.750958605768e-22),
        (1, 16, 1.834621424965e-79),
    ],
    "double": [
        (WEEK, -1.2, 3.862446825501e-45),
        (1, 16, 2.450627813157e-79),
        (0.1, 2, 1.094801271992e-60),
    ],
    "levels": [
        (1, -30, 1.078851849643e-63),
        (1, 16, 9.518885182997e-80),
        (0.25, 2, 2.93974370159e-28),
    ],
}
# The paper's model goes as one with no jumps, to share a program.
MODELS = {
    "paper": changed(BATES, **vars(PAPER) | {"excess_drift": 0, "jump_intensity": 0}),
    "bates": BATES,
    "double": dh.DoubleHeston(
        first=HESTON, second=dh.Heston(v0=0.01, kappa=8, theta=0.02, sigma=1.2, rho=-0.8)
    ),
    "levels": LEVELS,
}
# Spanderen's values in QuantLib's tests: days, strike and the out-of-the-money price.
PUBLISHED = [
    (1, 1.0662165923633413, 6.92896489110422086e-16),
    (1, 0.9379152690899059, 1.92308901296741414e-10),
    (1, 0.8796758936747393, 1.57327901822368115e-23),
    (365, 134.66355540074755, 4.18506719865401643e-29),
    (365, 11.62653217493739, 2.46637786897559908e-15),
    (365, 3.4162548276137215, 1.75338784910563671e-08),
    (365, 0.2949513441319375, 0.00012462190796343504),
    (365, 0.08666633680109467, 2.59755319566692257e-07),
    (365, 0.007482566090753118, 1.13853114743124721e-12),
]


class VarianceGamma(dh.Model):
    sigma: float = dh.parameter(0.12, low=0.01, high=1)
    nu: float = dh.parameter(0.2, low=0.01, high=0.5)
    theta: float = dh.parameter(-0.14, low=-1, high=1)

    def log_characteristic(self, u, time):
        exponent = 1j * u * self.theta - 0.5 * (self.sigma * u) ** 2
        return -time / self.nu * jnp.log(1 - self.nu * exponent)

    def finite_moments(self, time):
        root = jnp.sqrt(self.theta**2 + 2 * self.sigma**2 / self.nu)
        return (-self.theta - root) / self.sigma**2, (-self.theta + root) / self.sigma**2


def out_of_the_money(model, market, strike, maturity, **settings):
    terms = model, market, strike, maturity
    return np.where(
        strike >= 1, dh.call_price(*terms, **settings), dh.put_price(*terms, **settings)
    )


def black(k, s):
    """Return Black's out-of-the-money price on a forward of 1, in mpmath."""
    side, k, s = 1 if k >= 0 else -1, mp.mpf(k), mp.mpf(s)
    high, low = (mp.ncdf(side * (x - k / s)) for x in (s / 2, -s / 2))
    return side * (high - mp.exp(k) * low)


def assert_vols_give(vols, k, years, prices):
    for vol, own, time, price in zip(np.asarray(vols), k, years, prices, strict=True):
        low, high = (black(own, (vol + x) * math.sqrt(time)) for x in (-1e-7, 1e-7))
        assert low < price < high


def test_published_prices_and_their_vols():
    model = dh.Heston(v0=0.04, kappa=2.5, theta=0.06, sigma=0.75, rho=-0.6)
    days, strikes, prices = np.transpose(PUBLISHED)
    years = days / 365
    terms = model, dh.Market(spot=1, rate=0.0507, dividend=0.0469), strikes, years
    assert_allclose(out_of_the_money(*terms, relative_tolerance=1e-9), prices, rtol=1e-9)
    k = np.log(strikes) - 0.0038 * years
    assert_vols_give(dh.implied_vol(*terms), k, years, prices * np.exp(0.0469 * years))


def test_prices_agree_with_mpmath():
    years, k, prices = np.transpose(MPMATH["heston"])
    found = out_of_the_money(HESTON, UNIT, np.exp(k), years, relative_tolerance=1e-9)
    assert_allclose(found, prices, rtol=1e-9)


# One program for calls and puts, which compiles sooner than the public ones.
@jax.jit
def far_prices(model, k, years):
    dynamics = require_offers(model, model.dynamics(), Dynamics.far_log_moment)
    shares, _ = wings.shares(dynamics, k, years, 1e-9, 0.0, jnp.ones(k.shape, bool))
    return shares * jnp.exp(jnp.minimum(k, 0))


@pytest.mark.parametrize("name", MODELS)
def test_other_models_agree_with_mpmath(name):
    years, k, prices = np.resize(MPMATH[name], (5, 3)).T
    assert_allclose(far_prices(MODELS[name], k, years), prices, rtol=1e-9)


@pytest.mark.parametrize("settings", [{}, {"relative_tolerance": 1e-9}])
def test_vols_agree_with_mpmath(settings):
    years, k, prices = np.transpose(MPMATH["heston"])
    assert_vols_give(dh.implied_vol(HESTON, UNIT, np.exp(k), years, **settings), k, years, prices)


@pytest.mark.parametrize(("vol", "maturity"), [(0.01, DAY), (0.2, 1.0), (2.0, 1.0), (4.0, 30.0)])
def test_a_flat_smile_stays_flat_where_prices_underflow_or_reach_their_ceiling(vol, maturity):
    model = changed(HESTON, v0=vol**2, theta=vol**2, sigma=0)
    k = np.append(np.linspace(-9, 9, 73) * vol * maturity**0.5, [-300, -1, 1, 300])
    assert_allclose(dh.implied_vol(model, UNIT, np.exp(k), maturity), vol, rtol=0, atol=1e-7)


@pytest.mark.parametrize("maturity", [1.0, 3.0, 13.0])
def test_calls_are_right_where_hardly_a_moment_above_the_first_is_finite(maturity):
    p = {"v0": 0.002, "kappa": 0.1, "theta": 0.38, "sigma": 6, "rho": 0.95}
    strikes = np.array([1.0, 5.0, 50.0])
    found = dh.call_price(dh.Heston(**p), UNIT, strikes, maturity, relative_tolerance=1e-9)
    assert_allclose(found, slow_pricer.call_prices(p, strikes, maturity), rtol=1e-8)


def test_edges():
    def call(model, strike, maturity, tolerance=1e-9):
        return dh.call_price(model, UNIT, strike, maturity, relative_tolerance=tolerance)

    assert_array_equal(call(HESTON, [0.5, 1, 2], 0.0), [0.5, 0, 0])
    assert_array_equal(call(changed(HESTON, v0=0, theta=0), [0.5, 1, 2], 1.0), [0.5, 0, 0])
    assert call(HESTON, 100.0, DAY) == 0
    # With `rho = -1` the price has a ceiling.
    assert call(changed(HESTON, rho=-1), 2.0, 1.0) == 0
    assert np.isnan(dh.implied_vol(changed(HESTON, rho=-1), UNIT, 2.0, 1.0))
    assert np.isnan(call(HESTON, math.exp(16), 1.0, 1e-14))
    with pytest.raises(ValueError, match=r"relative_tolerance must be in \[1e-14, 0.01\], got 0"):
        call(HESTON, 1.0, 1.0, 0)
    with compilations() as events:
        assert call(HESTON, np.ones((3, 50)), np.ones((3, 1)), 1e-5).shape == (3, 50)
    assert events == []


def test_a_model_that_declares_no_strip_is_refused():
    class Undeclared(VarianceGamma):
        def log_characteristic(self, u, time):
            return -0.02 * u**2 * time

    smooth = changed(LEVELS, inflow=lambda t: 0.09 + 0 * t)
    for model, advice in ((Undeclared(), "finite_moments"), (smooth, "leave out")):
        with pytest.raises(dh.Unsupported, match=f"far wings.*{advice}"):
            dh.implied_vol(model, UNIT, 1.0, 1.0, relative_tolerance=1e-9)


def test_a_traced_vol_falls_back_with_its_slopes():
    strikes, years = np.array([0.7, 1.0, 3.0]), np.array([DAY, 1.0, 0.1])

    def vols(x):
        return dh.implied_vol(changed(HESTON, sigma=x[0]), UNIT, strikes * x[1], years)

    points = np.array([[0.7, 1.0], [0.3, 1.1]])
    found = jax.jit(jax.vmap(jax.grad(lambda x: vols(x).sum())))(points)
    steps = 1e-5 * np.eye(2)
    expected = [[np.sum(vols(x + h) - vols(x - h)) / 2e-5 for h in steps] for x in points]
    assert_allclose(found, expected, rtol=1e-6)


def test_slopes_of_a_far_price_with_a_cash_dividend_after_expiry():
    def put(x):
        market = dh.Market(spot=x[0], cash_dividends=dh.Dividends(times=[2], amounts=[0.05]))
        return dh.put_price(changed(BLACK, sigma=x[1]), market, 0.1, x[2], relative_tolerance=1e-9)

    def exact(spot, vol, time):
        return (spot - 0.05) * black(mp.log(0.05 / (spot - 0.05)), vol * mp.sqrt(time))

    point = 1.0, 0.2, 1.0
    price, found = jax.jit(jax.value_and_grad(put))(np.array(point))
    expected = [float(mp.diff(exact, point, order)) for order in np.eye(3, dtype=int).tolist()]
    assert_allclose([price, *found], [float(exact(*point)), *expected], rtol=1e-9)


def gamma_mixture(model, k, time):
    """Average Black's price over the clock, in the logarithm of the clock."""
    sigma, nu, theta = model.sigma, model.nu, model.theta
    drift, side = time / nu * math.log(1 - nu * (theta + sigma**2 / 2)), 1 if k >= 0 else -1
    clock, first = stats.gamma(time / nu, scale=nu), 1e-30

    def term(log_time):
        t = math.exp(log_time)
        mean, s = drift + theta * t, sigma * math.sqrt(t)
        legs = special.ndtr(side * ((mean - k) / s + np.array([s, 0])))
        value = side * (math.exp(mean + s * s / 2) * legs[0] - math.exp(k) * legs[1])
        return value * math.exp(time / nu * math.log(t / nu) - t / nu - math.lgamma(time / nu))

    cuts = [-40, -20, -12, -8, -4, -2, 0, 1, 2, 3]
    body = integrate.quad(term, math.log(first), 4, points=cuts, epsabs=0, epsrel=1e-11)[0]
    return body + clock.cdf(first) * max(side * (math.exp(drift) - math.exp(k)), 0)


def test_variance_gamma_holds_at_one_day():
    model, k = VarianceGamma(), np.array([-3, -0.1, -1e-3, 0, 3.6e-4, 1e-3, 0.1, 3])
    expected = [gamma_mixture(model, x, DAY) for x in k]
    assert_allclose(out_of_the_money(model, UNIT, np.exp(k), DAY), expected, rtol=1e-8)


@pytest.mark.parametrize("on_demand", [False, True])
def test_one_by_one_has_second_derivatives_and_leaves_out_what_fails(on_demand):
    def total(x):
        own = x[0] * np.array([1.0, -1.0, 5.0])
        wanted = np.array([True, True, False])
        return one_by_one(_logged, x[1:], [own], wanted, on_demand=on_demand)[0].sum()

    hessian, point = jax.jit(jax.hessian(total)), np.array([2.0, 3.0, 4.0])
    assert_allclose(hessian(point), [[-3, 2, 1.5], [2, 0, math.log(2)], [1.5, math.log(2), 0]])
    assert "callback" not in jax.export.export(hessian)(point).mlir_module()


@pytest.mark.parametrize("outer", [jax.jacfwd, jax.grad])
def test_one_by_one_has_second_derivatives_within_a_loop(outer):
    def total(x):
        def add(so_far, scale):
            own, wanted = x * scale * np.array([1.0, -1.0, 5.0]), np.array([True, True, False])
            found = one_by_one(_logged, jnp.stack([x, x]), [own], wanted, on_demand=True)[0]
            return so_far + found.sum(), None

        return jax.lax.scan(add, 0.0, np.array([1.0, 3.0]))[0]

    assert_allclose(jax.jit(outer(jax.grad(total)))(2.0), 2 * math.log(12) + 6)


def test_one_by_one_needs_no_global_setting_for_64_bits():
    def logs(x):
        return one_by_one(_logged, np.ones(2), [x], x > 2, on_demand=True)[0]

    # Only large programs that can run side by side call the host from other threads.
    both, x = jax.jit(lambda x: (logs(x), logs(2 * x))), np.append(3.1, np.ones(100_000))
    jax.config.update("jax_enable_x64", False)
    try:
        with jax.enable_x64(True):
            found = [np.asarray(both(x))[:, 0] for _ in range(5)]
    finally:
        dh.enable_x64()
    assert_allclose(found, [np.log([3.1, 6.2])] * 5, rtol=1e-14)


def _logged(shared, x):
    return shared[0] * shared[1] * jnp.log(x)
