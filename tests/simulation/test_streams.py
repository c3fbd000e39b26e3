"""A key gives the same paths in chunks of any size, and the same as in the first release."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import dhjax as dh
from dhjax.engines.simulation import streams
from tests.support import EVERY_MODEL, GARCH_FAMILY, JUMPS, changed, compilations

KEY, MARKET, TIMES = jax.random.key(7), dh.Market(spot=100, rate=0.03), np.array([0.02, 0.04])
# Three streams, the last of them short. A chunk of 8,192 runs two at a time, and one is spare.
SETTINGS = {"paths": 8201, "key": KEY, "steps": 2}
SCHEMES = {
    name: EVERY_MODEL[name]
    for name in (
        *("Heston", "InflowBates", "GarchDiffusion", "StableHeston", "StableSabr"),
        *("SchwartzThreeFactor", "RandomRateAsset", "TwoAssets"),
    )
} | {"DelayGarch": changed(GARCH_FAMILY["gaussian"], jumps=JUMPS)}
# Version 0.1.0 gave these, a stream at a time.
RELEASED = {
    "Heston": (101.1219894, 13.38525459),
    "InflowBates": (93.16332997, 22.64844619),
    "GarchDiffusion": (97.17973651, 17.83376036),
    "StableHeston": (97.20430629, 18.19805318),
    "StableSabr": (97.78947198, 11.30451269),
    "SchwartzThreeFactor": (107.0616431, 13.37083304),
    "RandomRateAsset": (104.9099207, 13.15924727),
    "TwoAssets": (0.03253515336, 4.641800705e-06),
    "DelayGarch": (107.1625316, 13.81969054),
    "Walk": (104.0828186, 10.67817128),
}


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Walk:
    """A user's own scheme, which draws with `jax.random` and lets paths see each other."""

    vol: float

    def dynamics(self):
        return self

    def path_start(self, shape, key):
        return jnp.zeros(shape)

    def path_steps(self, start, length):
        return length

    def path_step(self, state, length, key):
        noise = jax.random.normal(key, state.shape)
        return state + self.vol * jnp.sqrt(length) * (noise - noise.mean())

    def path_point(self, state, key):
        return state, (state, state, state)


def summary(model, **settings):
    """Return the last path's first value, and a sum over all that depends on their order."""
    settings = SETTINGS | settings
    if isinstance(model, dh.TwoAssets):
        chunk = settings.pop("chunk", None)
        with pytest.MonkeyPatch.context() as patch:
            if chunk:
                patch.setattr(streams, "accelerator_memory", lambda key: 2**30)
            return np.array(dh.simulated_covariance_strike(model, 0.04, **settings)).tolist()
    simulate = dh.simulate_clock if isinstance(model, dh.RandomRateAsset) else dh.simulate
    first = np.asarray(simulate(model, MARKET, TIMES, **settings)[0])
    return [float(first[-1, -1]), float(np.cos(np.arange(len(first))) @ np.log(first).sum(axis=1))]


@pytest.mark.parametrize("name", [*SCHEMES, "Walk"])
def test_streams_side_by_side_give_the_released_paths(name):
    found = summary(SCHEMES.get(name, Walk(0.2)), chunk=8192)
    # Normal draws are in single precision, which processors round in their own ways.
    assert_allclose(found, RELEASED[name], rtol=1e-5)


@pytest.mark.parametrize("model", [SCHEMES["Heston"], Walk(0.2)])
def test_every_path_is_the_same_in_any_chunk(model):
    expected = dh.simulate(model, MARKET, TIMES, **SETTINGS)
    for chunk in (300, 8192):
        found = dh.simulate(model, MARKET, TIMES, **SETTINGS, chunk=chunk)
        assert_allclose(found, expected, rtol=1e-7, atol=1e-8)


def last(path):
    return path.spot[-1]


def test_a_price_and_its_slope_pool_the_streams_of_a_chunk():
    def price(vol):
        return dh.monte_carlo(Walk(vol), MARKET, last, TIMES, **SETTINGS, chunk=8192)

    # The last pair is a whole sample, so it has a row more than was asked for.
    paths = dh.simulate(Walk(0.2), MARKET, TIMES, **SETTINGS | {"paths": 8202})
    worth = np.asarray(paths.spot)[:, -1] * np.exp(-0.03 * 0.04)
    pairs = worth.reshape(-1, 2).mean(axis=1)
    assert_allclose(price(0.2), (pairs.mean(), pairs.std(ddof=1) / 4101**0.5), rtol=1e-11)
    slope = np.mean(worth * np.asarray(paths.variance)[:, -1]) / 0.2
    assert_allclose(jax.jit(jax.grad(lambda vol: price(vol).value))(0.2), slope, rtol=1e-9)


@pytest.mark.usefixtures("on_cpu")
def test_another_number_of_paths_compiles_nothing_and_averages_the_same_paths():
    def price(paths):
        return dh.monte_carlo(model, MARKET, last, TIMES, **SETTINGS | {"paths": paths})

    model = dh.GeometricBrownian(sigma=0.2)
    price(4096)
    with compilations() as events:
        found = [price(paths).value for paths in (30_000, 100_000, 10**6)]
    assert not events
    spots = dh.simulate(model, MARKET, TIMES, **SETTINGS | {"paths": 30_000}).spot
    assert_allclose(found[0], np.asarray(spots)[:, -1].mean() * np.exp(-0.03 * 0.04), rtol=1e-9)


def test_an_accelerator_takes_a_million_paths_or_what_fits(monkeypatch):
    def at_once(paths, outputs=3, chunk=None):
        batch = streams.PathBatch.of(paths, True, KEY, chunk).within_memory(64, outputs)
        return batch.together * batch.sides * batch.width

    monkeypatch.setattr(streams, "accelerator_memory", lambda key: 2**34)
    assert at_once(2**24) == at_once(2**20) == 2**20
    assert at_once(32_768) == 32_768
    assert 550_000 <= at_once(1_100_000) < 560_000
    assert 2**34 / 10 < at_once(2**20, outputs=10_000) * 10_000 * 8 < 2**34
    assert at_once(2**20, outputs=10**9) == 4096
    assert at_once(2**20, outputs=10**9, chunk=2**16) == 2**16
    monkeypatch.setattr(streams, "accelerator_memory", lambda key: None)
    assert at_once(2**20) == 4096
