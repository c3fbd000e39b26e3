"""Options on a volatility index, against the law of the variance, a paper and simulation."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import dhjax as dh
from dhjax.numerics.quadrature import gauss_rule
from tests.support import (
    BATES,
    GARCH,
    HESTON,
    PAPER,
    STEPPED,
    assert_within_errors,
    changed,
    compilations,
)

MONTH = 30 / 365


def law(model, expiry, window=MONTH):
    """Return the squared index's floor, and the law of the rest."""
    share = -np.expm1(-model.kappa * window) / (model.kappa * window)
    unit = model.sigma**2 * -np.expm1(-model.kappa * expiry) / (4 * model.kappa)
    freedom, centre = 4 * model.kappa * model.theta / model.sigma**2, model.v0 / unit
    rest = stats.ncx2(freedom, centre * np.exp(-model.kappa * expiry), scale=share * unit)
    return model.theta * (1 - share), rest


def integrated(model, strike, expiry, call, window=MONTH):
    """Integrate the chance that the index ends beyond each level."""
    floor, rest = law(model, expiry, window)
    middle = np.sqrt(floor + rest.mean())
    spread, reach = rest.std() / (2 * middle), np.sqrt(200 * rest.kwds["scale"])
    low = max(strike, floor**0.5) if call else floor**0.5
    high = max(strike, middle) + 40 * spread + reach if call else max(strike, low)
    cuts = np.r_[low, middle + spread * np.arange(-12, 13), low + (high - low) / 2 ** np.arange(40)]
    edges, (nodes, weights) = np.unique(np.clip(cuts, low, high)), gauss_rule(16)
    above = np.maximum((edges[:-1, None] + np.diff(edges)[:, None] * nodes) ** 2 - floor, 0)
    chance = rest.cdf(above)
    if call:  # SciPy's own complement overflows far below the mean.
        chance = np.where(above > rest.mean(), rest.sf(np.maximum(above, rest.mean())), 1 - chance)
    total = np.diff(edges) @ chance @ weights
    return total + (low - strike if call else 0)


@pytest.mark.parametrize(
    ("v0", "kappa", "theta", "sigma", "future", "vvix"),
    [
        (0.0236, 0.2575, 0.0849, 0.315, 15.4, 105.4),
        (0.0313, 0.75, 0.0678, 0.7593, 16.0, 218.5),
        (0.0371, 3.449, 0.0497, 1.7522, 15.9, 231.8),
        (0.0538, 0.6431, 0.088, 0.6159, 22.2, 143.7),
        (0.044, 0.75, 0.0998, 0.7654, 19.9, 184.8),
        (0.0397, 4.6705, 0.0696, 2.064, 18.9, 196.7),
    ],
)
def test_healys_futures_and_vvix_by_replication(v0, kappa, theta, sigma, future, vvix):
    """Table 1 of arXiv:2512.19611, whose parameters are rounded."""
    model = dh.Heston(v0=v0, kappa=kappa, theta=theta, sigma=sigma, rho=-0.7)
    ours, floor = float(dh.vix_future(model, MONTH)), law(model, MONTH)[0] ** 0.5
    (nodes, weights), total = gauss_rule(48), 0
    for price, low, high in (dh.vix_put, floor, ours), (dh.vix_call, ours, 3):
        strikes = low * (high / low) ** nodes
        total += np.log(high / low) * weights @ (np.asarray(price(model, strikes, MONTH)) / strikes)
    assert_allclose([100 * ours, 100 * np.sqrt(2 * total / MONTH)], [future, vvix], atol=0.1)


@pytest.mark.parametrize(
    ("changes", "expiry"),
    [
        ({}, 0.25),
        ({}, 1 / 3650),
        ({"sigma": 0.01}, 0.25),
        ({"sigma": 4.4, "kappa": 15}, 0.1),
        ({"sigma": 4.4, "kappa": 0.6, "theta": 0.006, "v0": 0.0025}, 1),
        ({"theta": 1e-8}, 5),
    ],
)
def test_against_the_noncentral_chi_square(changes, expiry):
    model = changed(HESTON, **changes)
    floor, rest = law(model, expiry)
    middle = np.sqrt(floor + rest.mean())
    near = middle + min(rest.std() / (2 * middle), middle / 4) * np.array([-3, -0.01, 0.01, 1, 6])
    strikes = np.r_[floor**0.5 * np.array([0, 0.99, 1 + 1e-9, 1.001]), near, 1.5]
    for price, call in (dh.vix_call, True), (dh.vix_put, False):
        expected = [integrated(model, strike, expiry, call) for strike in strikes]
        assert_allclose(price(model, strikes, expiry), expected, rtol=0, atol=1e-10)


def test_far_prices_keep_their_digits_and_imply_blacks_vols():
    strikes, window = np.array([0.07, 0.2, 0.6, 1.2]), 9 / 365
    future = integrated(HESTON, 0, 0.1, True, window)
    prices = [integrated(HESTON, x, 0.1, x > future, window) for x in strikes]
    assert prices[-1] < 1e-20
    vols = dh.black_vol(
        price=prices, forward=future, strike=strikes, maturity=0.1, call=strikes > future
    )
    assert_allclose(dh.vix_implied_vol(HESTON, strikes, 0.1, window), vols, atol=1e-7)
    assert dh.vix_implied_vol(HESTON, 0.01, 0.1) == 0


@pytest.mark.parametrize(("sigma", "expiry"), [(0, 0.5), (1e-12, 0.5), (0.7, 0)])
def test_a_certain_index_gives_the_payoff(sigma, expiry):
    model, strikes = changed(HESTON, theta=0.04, sigma=sigma), np.array([0, 0.1, 0.2, 0.3])
    assert_allclose(dh.vix_call(model, strikes, expiry), [0.2, 0.1, 0, 0], atol=1e-10)
    assert_allclose(dh.vix_put(model, strikes, expiry), [0, 0, 0, 0.1], atol=1e-10)


def test_the_delayed_model_against_simulation():
    market, key = dh.Market(spot=1), jax.random.key(2)
    variance = dh.simulate(PAPER, market, [0.25], paths=100_000, key=key, steps=50).variance
    state = dh.SwapState(time=0, variance=[0, 1], accrued=0, model_time=0.25)
    low, high = np.asarray(dh.variance_leg(PAPER, MONTH, state))
    strikes = np.array([0.1, 0.15, 0.2, 0.35])
    gains = np.sqrt(low + (high - low) * np.asarray(variance)) - strikes
    assert_within_errors(np.maximum(gains, 0), dh.vix_call(PAPER, strikes, 0.25))
    assert_within_errors(np.maximum(-gains, 0), dh.vix_put(PAPER, strikes, 0.25))


def test_options_replicate_the_squared_index_of_a_rolled_model_with_jumps_and_levels():
    jumps = {name: x for name, x in vars(BATES).items() if name.startswith("jump")}
    model = dh.roll(dh.InflowBates(**vars(STEPPED), **jumps), 0.1, 0.03)
    ends = np.array([0.5, 0.5 + MONTH])
    mean_square = np.diff(ends * np.asarray(dh.log_contract_strike(model, ends)))[0] / MONTH
    future, (nodes, weights) = float(dh.vix_call(model, 0, 0.5)), gauss_rule(200)
    puts = future * weights @ np.asarray(dh.vix_put(model, future * nodes, 0.5))
    calls = 2 * weights @ np.asarray(dh.vix_call(model, future + 2 * nodes, 0.5))
    assert future**2 + 2 * (puts + calls) == pytest.approx(mean_square, abs=1e-7)


def test_new_sizes_compile_nothing():
    dh.vix_call(HESTON, 0.2, 0.25)
    with compilations() as events:
        vols = dh.vix_implied_vol(HESTON, np.linspace(0.1, 0.5, 7), np.array([[0.1], [0.3]]))
    assert (vols.shape, events) == ((2, 7), [])


def test_refusals():
    with pytest.raises(ValueError, match=r"strike must be in \[0, 5\]"):
        dh.vix_call(HESTON, 20, 0.25)
    with pytest.raises(ValueError, match="expiry must be in"):
        dh.vix_implied_vol(HESTON, 0.2, 0)
    with pytest.raises(dh.Unsupported, match="the law of a later variance"):
        dh.vix_put(GARCH, 0.2, 0.25)
