"""Several devices, two processes, the vectorised form that GPUs run, and lowering for CUDA."""

import functools
import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import optax
import pytest
from numpy.testing import assert_allclose

import dhjax as dh
from dhjax.calibration.batch.agreement import optimizer_text
from dhjax.calibration.batch.devices import dealt, solve_stack
from dhjax.calibration.batch.stacking import SurfaceBatch
from dhjax.calibration.grid import shape_of
from dhjax.calibration.settings import Settings
from tests.calibration.on_devices import surfaces
from tests.counted import CountedHeston, blocks_alone, blocks_as_a_vector, blocks_of
from tests.support import PAPER, UNIT, model_vols, shaken, with_vols

PROGRAM = [sys.executable, "-m", "tests.calibration.on_devices"]
# With only a loopback interface, nothing can leave the machine. Gloo binds to the host's name.
PRIVATE = ["unshare", "--user", "--map-root-user", "--net", "--uts", "--pid", "--kill-child"]
SET_UP = "ip link set lo up && hostname localhost"


def outputs(command, devices):
    environment = {name: x for name, x in os.environ.items() if "proxy" not in name.lower()}
    environment |= {"JAX_PLATFORMS": "cpu", "JAX_NUM_CPU_DEVICES": str(devices)}
    root = Path(__file__).parents[2]
    done = subprocess.run(command, env=environment, cwd=root, capture_output=True, timeout=600)
    assert done.returncode == 0, done.stderr.decode()
    return [json.loads(line) for line in done.stdout.splitlines() if line.startswith(b"{")]


@functools.cache
def on_one_device():
    return [dh.calibrate(dh.Heston, quotes).errors for quotes in surfaces()]


def test_four_virtual_devices_match_one():
    (result,) = outputs(PROGRAM, devices=4)
    assert result["devices"] == 4
    assert_allclose(result["errors"], on_one_device(), rtol=0, atol=1e-9)


@pytest.mark.long
def test_two_processes_match_one_device(tmp_path):
    if not shutil.which("unshare") or subprocess.run([*PRIVATE, "sh", "-c", SET_UP]).returncode:
        pytest.skip("needs a private network namespace, from Linux's unshare and ip")
    script = f'{SET_UP} && {{ "$@" 1 > "$0" & "$@" 0 && wait $! && cat "$0"; }}'
    results = outputs([*PRIVATE, "sh", "-c", script, tmp_path / "second", *PROGRAM], devices=2)
    assert [result["devices"] for result in results] == [4, 4]
    for result in results:
        assert_allclose(result["errors"], on_one_device(), rtol=0, atol=1e-9)
        assert "the same surfaces" in result["refusal"]


@pytest.fixture(scope="module")
def vectorised():
    first, second = surfaces()[:2]
    # The last is best fitted with no delay, so that the resumed search runs too.
    quotes = [
        first,
        second,
        with_vols(first, first.implied_vol[::-1].reshape(14, 5)[:, ::-1].ravel()),
    ]
    settings = Settings.of(dh.DelayedHeston, first.maturity)
    tasks = SurfaceBatch(quotes, {}).tasks(settings, [0, 1, 2], shape_of(first), 4)
    fit = functools.partial(solve_stack, vector=4, optimizer=None)
    return quotes, jax.jit(fit), tasks


def test_surfaces_and_starts_as_a_vector_match_single_fits(vectorised):
    quotes, fit, tasks = vectorised
    found = fit(tasks)
    assert found.converged.tolist() == [True, True, True, False]
    singles = [dh.calibrate(dh.DelayedHeston, each) for each in quotes]
    assert_allclose(found.errors[:3], [x.errors for x in singles], rtol=0, atol=1e-8)
    assert_allclose(
        model_vols(singles[0].model, quotes[0]) - quotes[0].implied_vol,
        found.errors[0],
        atol=1e-8,
    )


def test_the_pricer_and_the_fit_lower_for_cuda_with_no_call_to_the_host(vectorised):
    _, fit, tasks = vectorised
    price = jax.jit(lambda model: dh.call_price(model, UNIT, np.ones(5), np.ones((3, 1))))
    single = jax.jit(lambda quotes: dh.calibrate(dh.Heston, quotes))
    for function, argument in ((price, PAPER), (fit, tasks), (single, dh.example_quotes())):
        flat, tree = jax.tree.flatten(argument)
        leaves = jax.jit(lambda x, f=function, t=tree: jax.tree.leaves(f(t.unflatten(x))))
        text = jax.export.export(leaves, platforms=["cuda"])(flat).mlir_module()
        assert "stablehlo.while" in text
        assert not re.search(r"custom_call|callback|infeed|outfeed|stablehlo\.send", text)


@pytest.mark.usefixtures("on_cpu")
def test_a_batch_evaluates_little_more_than_its_fits_alone():
    quotes = shaken(dh.example_quotes(), 64)
    # A steep skew at a low vol needs several times the nodes, and the steps, of the others.
    steep = dh.Heston(v0=0.004, kappa=0.3, theta=0.02, sigma=1.5, rho=-0.9)
    quotes[5] = with_vols(quotes[5], model_vols(steep, quotes[5]))
    alone = blocks_alone(CountedHeston, quotes)
    assert alone[5] > 3 * np.median(alone)
    assert blocks_of(lambda: dh.calibrate_many(CountedHeston, quotes)) == sum(alone)
    assert sum(alone) <= blocks_as_a_vector(CountedHeston, quotes) <= 1.5 * sum(alone)


def test_a_last_chunk_is_shared_evenly_among_devices():
    is_real = np.arange(8 * 1024) < 1808
    assert is_real[dealt(8 * 1024, 8)].reshape(8, -1).sum(axis=1).tolist() == [226] * 8


@jax.numpy_dtype_promotion("standard")  # as optax needs
def test_processes_can_tell_their_optimisers_apart():
    optimizers = [None, optax.adam(0.05), optax.adam(0.04), optax.sgd(0.05)]
    assert len(set(map(optimizer_text, optimizers))) == 4
    assert optimizer_text(optax.adam(0.05)) == optimizer_text(optimizers[1])
