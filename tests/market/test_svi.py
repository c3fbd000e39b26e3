"""SVI slices: published numbers, known surfaces, arbitrage by prices, and slopes by refitting."""

import functools

import jax
import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import ndtr

import dhjax as dh
from dhjax.market.surface.smiles import durrleman
from dhjax.market.surface.svi import Slice, SviSmiles, lasting_density
from tests.support import changed, compilations, market_file, with_vols

RAW = ["a", "b", "rho", "m", "sigma"]
# Gatheral and Jacquier (2014), Arbitrage-free SVI volatility surfaces, Examples 3.1 and 5.1.
VOGT = Slice(a=-0.041, b=0.1331, rho=0.306, m=0.3586, sigma=0.4153)


def raw_variance(k, a, b, rho, m, sigma):
    return a + b * (rho * (k - m) + np.hypot(k - m, sigma))


def quoted(maturity, k, vol, **more):
    return dh.Quotes(maturity=maturity, strike=np.exp(k), implied_vol=vol, forward=1, **more)


def table(times, deviations, vol):
    t, z = np.repeat(times, len(deviations)), np.tile(deviations, len(times))
    return quoted(t, 0.2 * z * t**0.5, vol(t, z))


def fit(quotes, **settings):
    return dh.fit_surface(quotes, method="svi", **settings)


@functools.cache
def eurusd():
    return fit(dh.example_quotes())


def price(k, total, sign):
    """Return Black's call, or with a sign of -1 his put, on a forward of 1."""
    d = total**0.5 / 2 - k / total**0.5
    return sign * (ndtr(sign * d) - np.exp(k) * ndtr(sign * (d - total**0.5)))


def least_butterfly(variance, k):
    """Return the cheapest narrow butterfly, as a share of the option at its centre."""
    sign, width = np.where(k > 0, 1, -1), 1e-3 * np.minimum(variance(k) ** 0.5, 1)
    low, middle, high = (
        price(x, variance(x), sign) for x in (k + np.log1p(n * width) for n in (-1, 0, 1))
    )
    # Elsewhere an option is so near one of its bounds that rounding hides the butterfly.
    shows = (middle > 1e-100) & (middle < 0.99 * np.minimum(np.exp(k), 1))
    return np.min((low + high)[shows] / middle[shows] - 2)


def assert_no_arbitrage(surface):
    ends = np.unique(surface.expiries)
    shares = np.array([0.001, 0.1, 0.3, 0.5, 0.7, 0.9, 1])
    inside = ends[:, None] - np.diff(ends, prepend=0)[:, None] * (1 - shares)
    t = np.append(inside, ends[-1] * np.array([1.01, 1.5, 3, 10]))[:, None]

    def variance(k):
        return surface.smiles.variance(k, t, np).total

    k = variance(0 * t) ** 0.5 * np.sinh(np.linspace(-4, 4, 801))
    assert least_butterfly(variance, np.clip(k, -100, 100)) > 0
    assert np.all(np.diff(variance(1e-3 * np.sinh(np.linspace(-20, 20, 2001))[None]), axis=0) > 0)
    slices = surface.parameters
    assert np.all(slices.b * (1 + slices.rho.abs()) < 2)  # Lee's bound on the wings


def test_vogts_slice_has_the_published_density_and_its_arbitrage_is_found():
    k = np.array([-1.5, 0, 0.9, 1])
    expected = [0.2478306952583732, 1.0386497312817975, -0.03268513071, -0.027741695904626246]
    np.testing.assert_allclose(durrleman(k, *VOGT.at(k)), expected, atol=1e-10)
    k = np.linspace(-3, 3, 6001)
    found = lasting_density(k, *VOGT.at(k))
    assert (found.min(), k[found.argmin()]) == pytest.approx((-0.032864, 0.879), abs=1e-6)
    assert least_butterfly(lambda k: raw_variance(k, *VOGT), k) < 0


def test_vogts_slice_has_the_published_jump_wings():
    fields = {name: np.full(16, x) for name, x in VOGT._asdict().items()}
    found = SviSmiles(times=np.ones(16), **fields).parameters().loc[1.0]
    expected = {"v": 0.01742625, "psi": -0.1752111, "p": 0.6997381, "c": 1.316798}
    assert dict(found.drop(RAW)) == pytest.approx(expected | {"v_tilde": 0.0116249}, rel=1e-6)


def test_the_lasting_density_is_the_least_over_added_variance():
    k, total, slope, curvature = np.random.default_rng(0).uniform(
        [[-0.3], [0.01], [-1], [0]], [[0.3], [0.1], [1], [1]], (4, 300)
    )
    added = np.append(0, np.geomspace(1e-5, 1e4, 4000))[:, None]
    least = durrleman(k, total + added, slope, curvature).min(axis=0)
    found, matters = lasting_density(k, total, slope, curvature), least < 0.9
    assert np.sum(found < durrleman(k, total, slope, curvature) - 0.01) > 10
    np.testing.assert_allclose(found[matters], least[matters], atol=1e-3)


@pytest.mark.filterwarnings("ignore:the surface leaves out")
def test_vogts_vols_give_a_slice_without_arbitrage_that_is_nearer_than_the_published_repair():
    k = np.linspace(-1.5, 1.5, 31)
    vols = raw_variance(k, *VOGT) ** 0.5
    surface = fit(quoted(1, k, vols))
    assert_no_arbitrage(surface)

    v, psi, p, c, least = 0.01742625, -0.1752111, 0.6997381, 0.8564763, 0.0116249
    b, rho = v**0.5 * (c + p) / 2, (c - p) / (c + p)
    beta = rho - 2 * psi * v**0.5 / b
    alpha = (1 / beta**2 - 1) ** 0.5
    m = (v - least) / (b * (-rho + (1 + alpha**2) ** 0.5 - alpha * (1 - rho**2) ** 0.5))
    repair = raw_variance(k, least - b * alpha * m * (1 - rho**2) ** 0.5, b, rho, m, alpha * m)
    assert surface.rmse < np.mean((repair**0.5 - vols) ** 2) ** 0.5 / 2

    def squares(x):
        return np.mean((np.abs(raw_variance(k, *x)) ** 0.5 - vols) ** 2) * 1e4

    wide = np.linspace(-6, 6, 601)
    free = {"type": "ineq", "fun": lambda x: durrleman(wide, *Slice(*x).at(wide))}
    best = minimize(squares, VOGT, constraints=free, method="SLSQP", tol=1e-10).fun ** 0.5 / 100
    assert best < surface.rmse < best + 0.004


def test_an_ssvi_surface_gives_its_parameters_back():
    times, rho = np.array([0.1, 0.25, 0.5, 1, 2, 5]), -0.6
    theta = 0.04 * times
    phi = 0.9 / np.sqrt(theta * (1 + theta))

    def vol(t, z):
        x = np.repeat(phi, 25) * 0.2 * z * t**0.5
        return np.sqrt(0.02 * (1 + rho * x + np.sqrt((x + rho) ** 2 + 1 - rho**2)))

    surface = fit(table(times, np.linspace(-3, 3, 25), vol))
    root = (1 - rho**2) ** 0.5
    expected = [theta * root**2 / 2, theta * phi / 2, rho + 0 * phi, -rho / phi, root / phi]
    np.testing.assert_allclose(surface.parameters[RAW].T, expected, rtol=1e-3)
    np.testing.assert_array_equal(surface.parameters.index, times)
    assert surface.rmse < 1e-6


def test_the_parameters_give_the_surface_at_and_between_expiries():
    surface, k = eurusd(), np.linspace(-1, 1, 9)
    one, later = (raw_variance(k, *surface.parameters.loc[t, RAW]) for t in (1.0, 1.5))
    for t, total in (1, one), (1.1, 0.8 * one + 0.2 * later):
        np.testing.assert_allclose(surface.vol(np.exp(k), t) ** 2 * t, total, rtol=1e-12)


def test_local_vol_is_dupires_from_prices_and_the_same_when_traced():
    surface, t = eurusd(), np.array([0.04, 0.6, 2.5, 12])[:, None]
    strike, step = np.exp(0.15 * t**0.5 * np.linspace(-2, 2, 7)), 1e-4

    def call(strike, t):
        return price(np.log(strike), surface.vol(strike, t) ** 2 * t, 1)

    theta = (call(strike, t + 1e-6) - call(strike, t - 1e-6)) / 2e-6
    gamma = (call(strike + step, t) - 2 * call(strike, t) + call(strike - step, t)) / step**2
    expected = 2 * theta / (strike**2 * gamma)
    np.testing.assert_allclose(surface.local_vol(strike, t) ** 2, expected, rtol=1e-3)
    traced = jax.jit(dh.VolSurface.local_variance)(surface, np.log(strike), t)
    np.testing.assert_allclose(traced, expected, rtol=1e-3)


def test_eurusd_is_fitted_to_two_basis_points_with_no_arbitrage():
    assert eurusd().rmse < 2e-4
    assert_no_arbitrage(eurusd())


# The errors of slices fitted one by one by SciPy, with arbitrage allowed.
@pytest.mark.filterwarnings("ignore:the surface leaves out", "ignore:.*arbitrage beyond")
@pytest.mark.parametrize(("name", "best"), [("dax_2002-07-05", 27.5), ("spx_2025-10-01", 18.0)])
def test_real_surfaces_lose_little_to_having_no_arbitrage(name, best):
    surface = fit(dh.read_quotes(market_file(f"surfaces/{name}.csv")))
    assert surface.rmse < 1.2 * best * 1e-4
    assert_no_arbitrage(surface)


FIVE = np.linspace(-2, 2, 5)
AWKWARD = {
    "one quote": quoted(1, 0, 0.2),
    "two quotes": quoted(1, [-0.1, 0.1], [0.3, 0.1]),
    "flat": table([0.1, 1, 5], FIVE, lambda t, z: 0.2),
    "falling variance": table([0.5, 1], FIVE, lambda t, z: 0.2 / t),
    "a corner": table([0.25, 1], FIVE, lambda t, z: 0.05 + 0.2 * abs(z)),
    "a day apart": table([1, 1.003], FIVE, lambda t, z: 0.2 - 0.02 * z + (t - 1) * z),
    "opposite skews": table([0.001, 30], FIVE, lambda t, z: 0.2 + 0.03 * z * np.sign(1 - t)),
    "300%": table([1, 10], 5 * FIVE, lambda t, z: 3 - 0.02 * z),
}


@pytest.mark.filterwarnings("ignore:the surface leaves out")
@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_quotes_give_slices_without_arbitrage(name):
    assert_no_arbitrage(fit(AWKWARD[name]))


def test_a_bad_quote_is_left_out_and_an_expiry_with_no_weight_has_no_slice():
    quotes = table([0.5, 1, 2], np.linspace(-2, 2, 15), lambda t, z: 0.2 - 0.02 * z + 0.002 * z * z)
    vols = quotes.implied_vol + 0.1 * (np.arange(45) == 5)
    with pytest.warns(UserWarning, match="leaves out 1 of 45"):
        surface = fit(changed(quotes, implied_vol=vols, weight=1.0 * (quotes.maturity != 1)))
    assert (surface.left_out.tolist(), list(surface.parameters.index)) == ([5], [0.5, 2])
    assert surface.errors[5] == pytest.approx(-0.1, abs=1e-3)


@pytest.mark.filterwarnings("ignore:the surface leaves out")
@pytest.mark.parametrize("field", ["implied_vol", "strike", "weight"])
def test_slopes_match_bump_and_refit_where_the_guards_act(field):
    k = np.tile(np.linspace(-1.2, 1.2, 9), 2)
    vols = np.append(raw_variance(k[:9], *VOGT) * 0.8, raw_variance(k[:9], 0.01, 0.07, 0, 0.2, 0.3))
    times = np.repeat([1.0, 2.0], 9)
    quotes = quoted(times, k, np.sqrt(vols / times), weight=np.linspace(1, 2, 18))

    def read(values):
        surface = fit(changed(quotes, **{field: values}))
        return surface.local_vol(np.array([0.7, 1, 1.6]), np.array([0.5, 1.5, 3]))

    values = vars(quotes)[field]
    move = values * np.random.default_rng(1).normal(size=18)
    found = jax.jit(jax.jacrev(read))(values) @ move
    expected = (read(values + 1e-5 * move) - read(values - 1e-5 * move)) / 2e-5
    np.testing.assert_allclose(found, expected, atol=1e-3 * np.abs(expected).max())


def test_a_fit_compiles_nothing():
    quotes = AWKWARD["flat"]
    with compilations() as events:
        surface = fit(with_vols(quotes, 0.31))
        assert surface.rmse < 1e-4
        assert len(surface.parameters) == 3
    assert not events


def test_slices_are_saved_and_loaded(tmp_path):
    dh.save(eurusd(), tmp_path / "surface.json")
    loaded = dh.load(tmp_path / "surface.json")
    assert loaded.method == "svi"
    assert loaded.parameters.equals(eurusd().parameters)


def test_a_spline_has_no_parameters():
    with pytest.raises(ValueError, match="method='svi'"):
        _ = dh.fit_surface(AWKWARD["flat"]).parameters
