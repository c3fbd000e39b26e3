"""Models and helpers that several test files share."""

import contextlib
import dataclasses
import os
from importlib import resources
from pathlib import Path

import jax
import numpy as np
import pytest

import dhjax as dh
from dhjax.numerics.records import unchecked

BUNDLED = Path(str(resources.files("dhjax"))) / "data"
MARKET_DATA = Path(os.environ.get("DHJAX_MARKET_DATA", Path(__file__).parents[2] / "shared/data"))
UNIT = dh.Market(spot=1.0)
HESTON = dh.Heston(v0=0.04, kappa=1.5, theta=0.06, sigma=0.7, rho=-0.6)
# The first case of Andersen (2008), far outside Feller's condition.
ANDERSEN = dh.Heston(v0=0.04, kappa=0.5, theta=0.04, sigma=1, rho=-0.9)
PAPER = dh.DelayedHeston(
    v0=0.0343,
    kappa=3.9037,
    theta=1e-8,
    sigma=0.808,
    rho=-0.5057,
    alpha=71.35,
    tau=0.7821,
    excess_drift=0.011,
)
RISING = dh.DelayedHeston(
    v0=0.01, kappa=1.5, theta=0.06, sigma=0.9, rho=-0.75, alpha=12.0, tau=0.25, excess_drift=0.05
)
POSITIVE_RHO = dh.DelayedHeston(
    v0=0.3, kappa=0.4, theta=0.1, sigma=1.6, rho=0.6, alpha=3.0, tau=1.0
)
SIZES = 1, 2, 7, 9, 65, 128, 129, 700, 1400, 3269
EDGES = [
    {},
    {"alpha": 0.0},
    {"tau": 0.0},
    {"sigma": 0.0},
    {"theta": 0.0},
    {"alpha": 0.0, "sigma": 0.0},
]


def market_file(name):
    if not (MARKET_DATA / name).exists():
        pytest.skip("third-party market data is not distributed; set DHJAX_MARKET_DATA")
    return MARKET_DATA / name


def assert_within_errors(estimate, expected):
    """Hold an `Estimate`, or samples in antithetic pairs, to four standard errors."""
    if not isinstance(estimate, dh.Estimate):
        pairs = (np.asarray(estimate)[::2] + np.asarray(estimate)[1::2]) / 2
        estimate = pairs.mean(axis=0), pairs.std(axis=0) / np.sqrt(len(pairs))
    value, error = map(np.asarray, estimate)
    np.testing.assert_array_less(np.abs(value - np.asarray(expected)), 4 * error + 1e-13)


def changed(record, **values):
    return dataclasses.replace(record, **values)


def with_vols(quotes, vols):
    return changed(quotes, implied_vol=vols)


def assert_products_agree_with_simulation(model):
    """Hold every product of the Heston family to one set of paths."""
    market, times = dh.Market(spot=100, rate=0.05, dividend=0.01), np.arange(1, 5) / 4
    shares, moneyness, discount = np.array([0.5, 1, 2]), np.array([0.85, 1, 1.1]), np.exp(-0.05)
    paths = dh.simulate(model, market, times, paths=200_000, key=jax.random.key(1), steps=48)
    spot, variance, integrated = map(np.asarray, paths)
    end, realised, fair = spot[:, -1:], integrated[:, -1:], float(dh.variance_strike(model, 1))

    payoffs = discount * np.maximum(end - 100 * moneyness, 0)
    assert_within_errors(payoffs, dh.call_price(model, market, 100 * moneyness, 1))
    payoffs = discount * np.maximum(end / spot[:, 1:2] - moneyness, 0)
    assert_within_errors(payoffs, dh.forward_start_call(model, market, moneyness, 0.5, 1))

    assert_within_errors(realised, fair)
    assert_within_errors(np.sqrt(realised), dh.volatility_strike(model, 1))
    expansion = fair**0.5 - (realised - fair) ** 2 / (8 * fair**1.5)
    assert_within_errors(expansion, dh.volatility_strike(model, 1, method="brockhaus_long"))
    gains = realised - fair * shares
    assert_within_errors(np.maximum(gains, 0), dh.variance_call(model, fair * shares, 1))
    assert_within_errors(np.maximum(-gains, 0), dh.variance_put(model, fair * shares, 1))
    squares = np.sum(np.diff(np.log(spot / 100), prepend=0) ** 2, axis=1)
    assert_within_errors(squares, dh.variance_strike(model, 1, fixings=4, market=market))

    log_contract = dh.log_contract_strike(model, 1)
    assert_within_errors(0.08 - 2 * np.log(end / 100), log_contract)
    # The index's square is a straight line in the variance.
    state = dh.SwapState(time=0, variance=[0, 1], accrued=0, model_time=1)
    low, high = np.asarray(dh.variance_leg(model, 30 / 365, state) + (log_contract - fair))
    assert_within_errors(np.sqrt(low + (high - low) * variance[:, -1]), dh.vix_future(model, 1))


def model_vols(model, quotes):
    return np.asarray(dh.implied_vol(model, UNIT, quotes.strike / quotes.forward, quotes.maturity))


def shaken(quotes, count, seed=0):
    """Return surfaces whose level, term structure and quotes differ at random."""
    rng = np.random.default_rng(seed)
    level, tilt = rng.normal(0, 0.1, (2, count, 1))
    noise = level + tilt * np.exp(-quotes.maturity) + rng.normal(0, 0.01, (count, len(quotes)))
    return [with_vols(quotes, quotes.implied_vol * np.exp(row)) for row in noise]


def chain(size, seed=0):
    """Return ragged, shuffled strikes and maturities."""
    rng = np.random.default_rng([size, seed])
    expiries = np.geomspace(0.05, 3, 1 + size // 60 + min(size // 3, 5))
    maturity = rng.choice(expiries, size, p=rng.dirichlet(np.ones(len(expiries))))
    return np.exp(0.25 * np.sqrt(maturity) * rng.uniform(-2, 1, size)), maturity


def quoted_chain(size):
    strike, maturity = chain(size)
    vols = dh.implied_vol(HESTON, UNIT, strike, maturity)
    return dh.Quotes(maturity=maturity, strike=strike, implied_vol=np.asarray(vols), forward=1)


def subset(quotes, which):
    names = "maturity", "strike", "implied_vol", "forward"
    return dh.Quotes(**{name: getattr(quotes, name)[which] for name in names})


def slope(function, x, step=1e-4):
    """Differentiate by a one-sided fourth-order difference, which also works on a lower bound."""
    values = np.array([function(x + n * step) for n in range(5)])
    return np.tensordot([-25, 48, -36, 16, -3], values, 1) / (12 * step)


def slopes(function, record, fields=None):
    """Differentiate in each field of a record that has a value, or in those given."""
    return {
        name: slope(
            lambda x, name=name: function(changed(record, **{name: x})),
            value,
            1e-5 * (1 + abs(value)),
        )
        for name, value in (fields or vars(record)).items()
        if value is not None
    }


@contextlib.contextmanager
def compilations():
    """Collect an entry for each program that JAX traces or compiles."""
    events = []

    def listen(event, *_, **__):
        if "/compile/" in event:
            events.append(event)

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        yield events
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)


GARCH = dh.DelayGarch(v0=0.09, kappa=2, theta=0.04, alpha=6, tau=0.25, excess_drift=0.1)
JUMPS = dh.Jumps(intensity=3, mean=-0.04, variance=0.0016)
_REVERTING = {"start": 0.05, "kappa": 1.5, "sigma": 0.4, "price_of_risk": 0.5}
# What each member of the family changes in `GARCH`.
_MEMBERS = {
    "plain": {},
    "sloped history": {"history": [0.04, 0.09]},
    "unit jumps": {"jumps": dh.Jumps.unit(0.05)},
    "compound jumps": {"jumps": JUMPS},
    "price jumps": {"jumps": changed(JUMPS, in_price=True)},
    "observed": {"jumps": JUMPS, "history": dh.ShockHistory(shocks=-0.25)},
    "varying jumps": {
        "jumps": dh.VaryingJumps(intensity=3, mean=[-0.04, 0.03], variance=0.0036, memory=0.5)
    },
    "geometric": {"theta": dh.GeometricLevel(start=0.05, drift=0.15, sigma=0.4, price_of_risk=0.2)},
    "gaussian": {
        "theta": dh.OrnsteinUhlenbeckLevel(
            start=0.05, kappa=1.5, theta=0.03, sigma=0.01, price_of_risk=0.2
        )
    },
    "pilipovic": {"theta": dh.PilipovicLevel(theta=0.03, **_REVERTING)},
    "two factors": {
        "theta": dh.TwoFactorLevel(
            theta=dh.GeometricLevel(start=0.03, drift=0.1, sigma=0.3, price_of_risk=0.6),
            **_REVERTING,
        )
    },
    "kernel": {"jumps": JUMPS, "tau": dh.MemoryKernel(delays=[0.1, 0.4], weights=[0.7, 0.3])},
}
GARCH_FAMILY = {name: changed(GARCH, **changes) for name, changes in _MEMBERS.items()}

# Any bounds of the user's on the size of jumps, even the defaults, turn off the prior on them.
NO_PRIOR = {"bounds": {"jump_mean": (None, None)}}
PRICE_JUMPS = {"jump_intensity": 0.8, "jump_mean": -0.12, "jump_variance": 0.02}
BATES = dh.DelayedBates(**vars(RISING), **PRICE_JUMPS)
LEVELS = dh.LevelCurve(times=[0.25, 1.0, 2.0, 5.0], levels=[0.09, 0.02, 0.06, 0.04])
STEPPED = dh.InflowHeston(v0=0.05, kappa=2, sigma=0.6, rho=-0.6, inflow=LEVELS)
_PAST = dh.DelayedInflow(theta=0.04, alpha=6, tau=0.25, history=[0.04, 0.12, 0.06, 0.09])
# The constructor would start JAX on import, before a distributed test could set it up.
REMEMBERING = unchecked(
    dh.InflowBates,
    {"v0": 0.09, "kappa": 2.0, "sigma": 0.6, "rho": -0.6, "inflow": _PAST} | PRICE_JUMPS,
)

_REVERTING_RATE = dh.MeanRevertingAsset(kappa=1, theta=0.05, sigma=0.3)
_SMILES = dh.Quotes(
    maturity=np.repeat([0.5, 2], 3),
    strike=[0.8, 1, 1.2] * 2,
    implied_vol=[0.24, 0.2, 0.19, 0.23, 0.21, 0.2],
    forward=1,
)
_LEVERAGE = dh.Leverage(
    times=[0, 2], forwards=[1, 1], width=0.1, stretch=3, squares=[[1.5, 1.2, 1, 1.1]]
)
DOUBLE = dh.DoubleHeston(
    first=dh.Heston(v0=0.02, kappa=6, theta=0.01, sigma=0.9, rho=-0.8),
    second=dh.DelayedHeston(v0=0.01, kappa=1, theta=0.05, sigma=0.3, rho=0.3, alpha=4, tau=0.5),
)
_MODELS = [
    HESTON,
    PAPER,
    DOUBLE,
    dh.RoughHeston(v0=0.04, kappa=1, theta=0.06, sigma=0.6, rho=-0.7, hurst=0.05),
    BATES,
    STEPPED,
    REMEMBERING,
    GARCH,
    dh.GarchDiffusion(v0=0.06, kappa=2, theta=0.04, sigma=1),
    dh.StableHeston(v0=0.06, kappa=2, theta=0.04, sigma=0.3, stability=1.7),
    dh.StableSabr(vol=0.2, sigma=0.3, exponent=1, stability=1.7),
    dh.GeometricBrownian(sigma=0.2),
    dh.StableGeometric(sigma=0.3, stability=1.5),
    dh.MeanRevertingAsset(kappa=1, theta=110, sigma=0.3),
    dh.StableGarch(kappa=1, theta=110, sigma=0.3, stability=1.6),
    dh.SchwartzSmith(
        deviation=0.1,
        kappa=1.5,
        sigma=0.25,
        risk_premium=0.05,
        drift=0.02,
        level_sigma=0.15,
        stability=1.6,
    ),
    dh.SchwartzThreeFactor(
        **{"q0": 0.08, "yield_kappa": 1.2, "yield_theta": 0.04, "yield_sigma": 0.2},
        **{"r0": 0.03, "rate_kappa": 0.4, "rate_theta": 0.05, "rate_sigma": 0.02},
        sigma=0.3,
        rho=0.3,
        stability=1.7,
    ),
    dh.RandomRateAsset(asset=dh.GeometricBrownian(sigma=0.2), rate=_REVERTING_RATE, r0=0.03),
    dh.TwoAssets(
        first=dh.Heston(v0=0.06, kappa=2, theta=0.04, sigma=0.3, rho=0),
        second=dh.Heston(v0=0.05, kappa=1, theta=0.09, sigma=0.4, rho=0),
        rho=0.6,
    ),
    dh.LocalVol(surface=dh.fit_surface(_SMILES)),
    dh.LocalStochasticVol(model=HESTON, leverage=_LEVERAGE),
]
EVERY_MODEL = {type(model).__name__: model for model in _MODELS}


def garch_returns(count, lag=1, seed=0):
    """Return daily returns of the lagged recursion with omega 3e-6, a 0.08 and b 0.89."""
    returns, variance = [0.0] * lag, 1e-4
    for noise in np.random.default_rng(seed).normal(size=count).tolist():
        returns.append(variance**0.5 * noise)
        variance = 3e-6 + 0.08 * sum(returns[-lag:]) ** 2 / lag + 0.89 * variance
    return np.array(returns[lag:])


def prices_of(returns):
    return 100 * np.exp(np.append(0, np.cumsum(returns)))


def random_hestons(count):
    """Yield a model, a market and an option. Every other model breaks Feller's condition."""
    rng = np.random.default_rng(16)
    for n in range(count):
        v0, theta, kappa, years = np.exp(
            rng.uniform(*np.log([[0.005, 0.01, 0.3, 0.05], [0.3, 0.2, 10, 5]]))
        )
        feller = np.exp(rng.uniform(*np.log([0.05, 1] if n % 2 else [1, 8])))
        sigma, rho = np.sqrt(2 * kappa * theta / feller), rng.uniform(-0.9, 0.5)
        strike = 100 * np.exp(rng.uniform(-1.5, 1.5) * np.sqrt((v0 + theta) / 2 * years))
        yield (
            dh.Heston(v0=v0, kappa=kappa, theta=theta, sigma=sigma, rho=rho),
            dh.Market(spot=100, rate=rng.uniform(-0.01, 0.08), dividend=rng.uniform(0, 0.05)),
            dh.Option(strike=strike, maturity=years, call=False),
        )
