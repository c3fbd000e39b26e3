"""Stored programs: what a hit skips, and what must never be served an old program."""

import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import dhjax as dh
from dhjax.core import source
from dhjax.market import curves
from dhjax.numerics import dispatch
from dhjax.numerics.dispatch import Compiled, Program
from tests.support import compilations

MARKET = dh.Market(spot=100, rate=0.05)
FORWARD = 100 * np.exp(0.1)
SCALE = 2.0


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("DHJAX_CACHE_DIR", str(tmp_path))
    forget()
    yield tmp_path / "compiled"
    forget()


def forget():
    """Leave only the store, as a new process would."""
    for cache in dispatch._packed, dispatch._ordinary, dispatch._lean:
        cache.cache_clear()


def stages(call):
    """Return a new process's result, and whether it had to trace and to run XLA."""
    forget()
    with compilations() as events:
        result = call()
    return result, bool(events), any("backend" in event for event in events)


def forward():
    return pytest.approx(float(MARKET.forward(2.0)), rel=1e-15)


def test_a_hit_skips_tracing_and_compiling():
    assert stages(forward) == (FORWARD, True, True)
    assert stages(forward) == (FORWARD, False, False)


def test_the_result_of_a_stored_program_can_be_differentiated():
    doubled = Compiled(lambda x: 2 * x)
    for _ in range(2):
        x, _, compiled = stages(lambda: doubled.plain(np.arange(3.0)))
    assert not compiled
    assert jax.typeof(x) == jax.typeof(jnp.zeros(3))
    assert jax.grad(jax.jit(lambda x: x.sum() + x @ x))(x).tolist() == [1, 5, 9]


def test_an_ordinary_program_with_a_random_key_is_stored():
    def sample():
        return dh.stable_sample(key, 3, 1.5).tolist()

    key = jax.random.key(0)
    first, *_ = stages(sample)
    assert stages(sample) == (first, False, False)


def test_a_damaged_store_costs_a_compile_and_is_mended(folder):
    forward()
    for path in folder.iterdir():
        path.write_bytes(path.read_bytes()[:-9] + bytes(9))
    assert stages(forward) == (FORWARD, True, True)
    assert stages(forward) == (FORWARD, False, False)


def test_new_source_is_traced_again_but_the_same_program_skips_xla(monkeypatch):
    forward()
    monkeypatch.setattr(source, "_digest", lambda: "another release")
    assert stages(forward) == (FORWARD, True, False)


def test_source_edited_since_the_import_is_not_trusted(monkeypatch):
    forward()
    monkeypatch.setattr(source, "_AT_IMPORT", source._AT_IMPORT[1:])
    assert stages(forward) == stages(forward) == (FORWARD, True, False)


def test_other_flags_and_settings_have_their_own_programs(monkeypatch):
    forward()
    with jax.default_matmul_precision("highest"):
        assert stages(forward) == (FORWARD, True, True)
    monkeypatch.setenv("XLA_FLAGS", "--xla_cpu_enable_fast_math=false")
    assert stages(forward) == (FORWARD, True, True)


@pytest.mark.parametrize("patch", ["function", "constant"])
def test_patched_internals_neither_read_nor_spoil_the_store(monkeypatch, patch):
    forward()
    with monkeypatch.context() as patched:
        if patch == "function":
            patched.setattr(curves, "_accumulated", lambda *_: (jnp.nan, jnp.asarray(True)))
        else:
            patched.setattr(curves, "NON_NEGATIVE", type(curves.FINITE)(3.0))
        forget()
        assert np.isnan(curves._carry(*curves.split_market(MARKET), 2.0, 0.0))
    assert stages(forward) == (FORWARD, False, False)


def scaled(x):
    return SCALE * x


@pytest.mark.parametrize("route", ["__call__", "plain"])
def test_a_users_function_is_keyed_on_its_globals_and_large_constants(monkeypatch, route):
    def call():
        return float(getattr(Compiled(lambda x: scaled(x * table).sum()), route)(1.0))

    table = np.ones(10_000)
    assert stages(call) == (20_000, True, True)
    assert stages(call) == (20_000, True, False)
    table = np.where(np.arange(10_000) == 5000, 2.0, 1.0)
    assert stages(call)[0] == 20_002
    monkeypatch.setitem(globals(), "SCALE", 3.0)
    assert stages(call)[0] == 30_003


def test_an_edited_inflow_is_not_served_its_old_program():
    for level in 0.04, 0.09:
        inflow = lambda t, level=level: 2 * level + 0 * t  # noqa: E731
        model = dh.InflowHeston(v0=0.04, kappa=2, sigma=0.5, rho=0, inflow=inflow)
        expected = level + (0.04 - level) * (1 - np.exp(-2)) / 2
        assert_allclose(dh.variance_strike(model, 1.0), expected, rtol=1e-9)


def test_programs_that_differ_only_in_the_argument_they_read_are_told_apart():
    assert Compiled(lambda x, y: -x).plain(1.0, 2.0) == -1
    assert Compiled(lambda x, y: -y).plain(1.0, 2.0) == -2


def test_a_program_with_a_callback_is_not_stored(folder):
    heard = []
    for name in "first", "second":
        Compiled(lambda x, n=name: jax.debug.callback(lambda _: heard.append(n), x)).plain(1.0)
        jax.effects_barrier()
    assert (heard, list(folder.iterdir())) == (["first", "second"], [])


def test_an_error_in_tracing_is_raised_every_time():
    for _ in range(2):
        with pytest.raises(ValueError, match="do not broadcast"):
            dh.Market(spot=1, rate=[0.0, 0.1]).forward([1.0, 2.0, 3.0])


@pytest.mark.parametrize("jax_cache", [False, True])
def test_a_new_process_runs_a_stored_program_that_calls_lapack(tmp_path, jax_cache):
    program = """
import numpy as np, jax, dhjax as dh
from dhjax.core.executables import executable
dh.enable_x64()
def build(compile):
    print("traced")
    return compile(lambda x: jax.numpy.linalg.inv(x) + 1, {})
like = jax.ShapeDtypeStruct((2, 2), float)
print(executable("inverse", [like], jax.devices()[0], build)(4 * np.eye(2))[0, 0])
"""

    def run(**variables):
        line, environment = [sys.executable, "-c", program], os.environ | variables
        return subprocess.check_output(line, env=environment, text=True).split()

    if jax_cache:
        # Then the executable to be stored is itself a loaded one.
        variables = {
            "JAX_COMPILATION_CACHE_DIR": str(tmp_path / "jax"),
            "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
        }
        assert run(DHJAX_NO_CACHE="1", **variables) == run(**variables) == ["traced", "1.25"]
        assert run()[-1] == "1.25"
    else:
        assert (run(), run()) == (["traced", "1.25"], ["1.25"])


@pytest.mark.parametrize("one_kernel", [True, False])
@pytest.mark.parametrize("placed", [True, False])
def test_a_lean_program_keeps_dtypes_and_is_stored_by_its_key(one_kernel, placed):
    program = Program(lambda power, x, index, unused: x[index] ** power, one_kernel=one_kernel)
    arrays = np.array([1.0, 2.0, 3.0]), np.array([2, 0]), np.zeros((2, 2))
    device = jax.devices()[0] if placed else None
    assert program(2, *arrays, device=device).tolist() == [9, 1]
    result, _, compiled = stages(lambda: program(2, *arrays, device=device))
    assert (result.tolist(), result.committed, compiled) == ([9, 1], placed, False)
    assert program(3, *arrays, device=device).tolist() == [27, 1]
    assert jax.grad(lambda x: program(2, x, *arrays[1:]).sum())(arrays[0]).tolist() == [2, 0, 6]
    on_host = program.on_host(2, *arrays, device=device)
    assert (type(on_host), on_host.tolist()) == (np.ndarray, [9, 1])


@pytest.mark.parametrize("size", [3, 10_000])
@pytest.mark.parametrize("placed", [True, False])
def test_a_kernel_may_hold_jax_arrays_and_gives_arrays_of_jaxs_own_device(size, placed):
    table = jax.device_put(np.ones(size), jax.devices()[0] if placed else None)
    for _ in range(2):
        forget()
        total, positive = Compiled(lambda x: ((x * table).sum(), x > 0))(2.0)
        assert (total + table[0], positive.dtype) == (2 * size + 1, bool)
        assert (total.devices(), total.committed) == ({jax.devices("cpu")[0]}, False)
