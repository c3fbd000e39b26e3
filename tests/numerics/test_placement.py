"""Which device takes a call, and that a GPU gives the CPU's numbers. Most of these need a GPU."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import dhjax as dh
from dhjax.calibration.batch.devices import suited_devices
from dhjax.core.store import use_store
from dhjax.numerics.placement import is_heavy
from tests import slow_pricer
from tests.support import HESTON, UNIT, assert_within_errors, compilations, shaken

needs_a_gpu = pytest.mark.skipif(jax.default_backend() == "cpu", reason="needs a GPU")
STRIKES = np.linspace(0.8, 1.2, 5)
EXACT = slow_pricer.call_prices(vars(HESTON), STRIKES, 1.0)


def platform(array):
    return next(iter(array.devices())).platform


def calls(path):
    return jnp.maximum(path.spot[-1] - STRIKES, 0)


def test_a_key_makes_a_call_heavy_but_a_large_array_on_the_host_does_not():
    assert is_heavy((HESTON, {"key": jax.random.key(0)}))
    large = np.ones(10**5)
    assert not is_heavy((HESTON, large, jax.device_put(large, jax.devices("cpu")[0])))


def test_a_batchs_threads_share_the_programs_of_a_caller_who_chose_a_device():
    surfaces = shaken(dh.example_quotes(), 40)
    dh.calibrate(dh.Heston, surfaces[0])
    use_store(False)
    with jax.default_device(jax.devices("cpu")[0]), compilations() as events:
        assert dh.calibrate_many(dh.Heston, surfaces).converged.all()
    assert not events


@needs_a_gpu
@pytest.mark.parametrize("kind", [np.asarray, jnp.asarray])
def test_a_small_call_runs_on_the_cpu_and_its_result_is_free_to_move(kind):
    prices = dh.call_price(HESTON, UNIT, kind(STRIKES), 1.0)
    value = dh.present_value(HESTON, UNIT, dh.American(strike=kind(1.0), maturity=1.0)).value
    assert_allclose(prices, EXACT, atol=1e-9)
    assert_allclose(value, EXACT[2], atol=1e-4)  # no dividend, so no early exercise
    assert platform(prices) == platform(value) == "cpu"
    assert platform(prices * value + jax.device_put(1.0, jax.devices()[0])) == "gpu"


@needs_a_gpu
def test_the_gpu_takes_a_call_that_is_placed_chosen_or_traced():
    def price(strikes):
        return dh.call_price(HESTON, UNIT, strikes, 1.0)

    gpu = jax.devices()[0]
    found = [price(jax.device_put(STRIKES, gpu)), jax.jit(price)(STRIKES)]
    with jax.default_device(gpu):
        found.append(price(STRIKES))
        assert suited_devices(1) == (gpu,)
    assert [platform(x) for x in found] == 3 * ["gpu"]
    assert_allclose(found, 3 * [EXACT], atol=1e-9)


@needs_a_gpu
def test_a_large_array_stays_on_the_gpu():
    strikes = np.linspace(0.5, 2, 10**5)
    terms = {"forward": 1.0, "maturity": 1.0, "vol": 0.2}
    here, there = (dh.black_price(strike=x, **terms) for x in (strikes, jnp.asarray(strikes)))
    assert (platform(here), platform(there)) == ("cpu", "gpu")
    assert_allclose(there, here, rtol=1e-12)


@needs_a_gpu
def test_a_simulation_runs_on_the_gpu_with_the_cpus_paths():
    def simulated():
        return dh.monte_carlo(HESTON, UNIT, calls, 1.0, paths=50_000, key=jax.random.key(0))

    found = simulated()
    with jax.default_device(jax.devices("cpu")[0]):
        on_cpu = simulated()
    assert (platform(found.value), platform(on_cpu.value)) == ("gpu", "cpu")
    assert_within_errors(found, EXACT)
    assert_allclose(found, on_cpu, rtol=0, atol=1e-9)  # other paths would differ by 1e-4


@needs_a_gpu
def test_only_a_large_batch_goes_to_the_gpu_and_it_finds_the_cpus_fits():
    assert [suited_devices(n)[0].platform for n in (3, 10**5)] == ["cpu", "gpu"]
    surfaces = shaken(dh.example_quotes(), 20)
    cpu, gpu = (dh.calibrate_many(dh.Heston, surfaces, devices=x) for x in ("cpu", "gpu"))
    assert_allclose(gpu.errors, cpu.errors, atol=1e-8)
