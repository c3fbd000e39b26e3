"""Products that work element by element: one program for every size, and the same numbers."""

from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import dhjax as dh
from dhjax.numerics.elementwise import TILE, Elementwise
from tests.support import HESTON, UNIT, compilations

ASSET = dh.MeanRevertingAsset(kappa=1, theta=110, sigma=0.3)


def curved(years):
    """Return a market whose curve has a length that depends on the size of the call."""
    times = np.arange(1.0, 2 + np.size(years) % 31)
    return dh.Market(spot=100, rate=dh.ZeroCurve(times=times, rates=0.01 * np.sqrt(times)))


def state(years):
    return dh.SwapState(time=years / 2, variance=0.05, accrued=0.01)


PRODUCTS = {
    "black_price": lambda t: dh.black_price(forward=1, strike=t, maturity=t, vol=0.2, call=t > 1),
    "black_vol": lambda t: dh.black_vol(price=0.1, forward=1, strike=1, maturity=t),
    "forward": lambda t: dh.Market(spot=t, rate=0.03).forward(t),
    "discount": lambda t: curved(t).discount(t),
    "futures_price": lambda t: dh.futures_price(ASSET, curved(t), t),
    "mean_variance": lambda t: dh.mean_variance(HESTON, t),
    "variance_strike": lambda t: dh.variance_strike(HESTON, t),
    "discrete_strike": lambda t: dh.variance_strike(HESTON, t, fixings=12, market=UNIT),
    "volatility_strike": lambda t: dh.volatility_strike(HESTON, t),
    "log_contract_strike": lambda t: dh.log_contract_strike(HESTON, t),
    "variance_leg": lambda t: dh.variance_leg(HESTON, t, state(t)),
    "volatility_leg": lambda t: dh.volatility_leg(HESTON, t, state(t)),
    "hedge_ratio": lambda t: dh.hedge_ratio(HESTON, t),
    "vix_future": lambda t: dh.vix_future(HESTON, t),
    "variance_call": lambda t: dh.variance_call(HESTON, 0.04, t),
}


@pytest.mark.parametrize("name", PRODUCTS)
def test_other_sizes_compile_nothing(name):
    PRODUCTS[name](1.0)
    for shape in (1,), (2,), (33,), (14, 5), (2, 3, 1), (TILE + 1,):
        years = np.linspace(0.5, 2, np.prod(shape)).reshape(shape)
        with compilations() as events:
            result = PRODUCTS[name](years)
        assert (events, isinstance(result, jax.Array), result.shape) == ([], True, shape)
        assert np.isfinite(np.asarray(result)).all()


line = Elementwise(lambda slope, x, terms: slope[1] * x + terms["offset"], block=8)


@pytest.mark.parametrize("shape", [(), (0,), (1, 1), (9,), (TILE,), (3, TILE - 1)])
def test_every_element_keeps_its_place(shape):
    rng = np.random.default_rng(0)
    x, offset = rng.integers(99, size=shape), rng.integers(99, size=shape[-1:]).astype(np.float32)
    with jax.numpy_dtype_promotion("standard"), jax.numpy_rank_promotion("allow"):
        result = line(np.array([0.0, 3.0]), x, {"offset": offset})
    assert_array_equal(result, 3.0 * x + offset, strict=True)


def test_a_traced_or_placed_call_gives_the_same_numbers():
    slope, x = np.array([0.0, 3.0]), np.arange(5.0)
    placed = line(slope, jax.device_put(x, jax.devices()[0]), {"offset": 1.0})
    traced = jax.jit(line)(slope, x, {"offset": 1.0})
    free = line(slope, jnp.asarray(x), {"offset": 1.0})
    assert_allclose([placed, traced, free], [3 * x + 1] * 3)
    assert (placed.committed, free.committed) == (True, False)


def test_threads_do_not_share_a_tile():
    def shifted(offset):
        return line(np.array([0.0, 1.0]), np.arange(2.0 * TILE), {"offset": offset})

    with ThreadPoolExecutor(4) as threads:
        results = list(threads.map(shifted, np.arange(40.0)))
    assert_array_equal(results, np.arange(40.0)[:, None] + np.arange(2.0 * TILE))
