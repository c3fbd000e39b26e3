"""Compilation: settings, trace counts, and agreement between the two ways of calling."""

import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import dhjax as dh
from dhjax.numerics import compilation, dispatch
from tests.support import HESTON, UNIT, changed, compilations


def test_import_changes_no_setting_and_single_precision_is_refused():
    program = """
import jax, optax
before = dict(jax.config.values)
import dhjax as dh
assert all(jax.config.values[name] == value for name, value in before.items())
dh.variance_strike(dh.Heston(v0=0.04, kappa=1, theta=0.04, sigma=1, rho=0), 1)
"""
    environment = os.environ | {"JAX_ENABLE_X64": "0"}
    result = subprocess.run([sys.executable, "-c", program], capture_output=True, env=environment)
    assert b"dh.enable_x64()" in result.stderr.splitlines()[-1]


def test_the_first_call_of_a_process_may_be_under_a_trace():
    program = """
import jax, dhjax as dh
from dhjax.numerics import dispatch
dh.enable_x64()
jax.jit(lambda x: x * dh.black_price(forward=1, strike=1, maturity=1, vol=0.2))(1.0)
print(dispatch.eager_device().platform == "cpu")
"""
    assert subprocess.check_output([sys.executable, "-c", program]).strip() == b"True"


def test_new_numbers_of_any_type_do_not_recompile():
    numbers = [
        2,
        1.5,
        np.float64(1.2),
        np.float32(0.5),
        np.int64(3),
        np.array(0.7),
        jnp.asarray(0.9),
    ]
    with compilations() as events:
        jax.jit(lambda x: x)(1.0)
        assert events
        dh.call_price(HESTON, UNIT, [1.0] * 11, 1.0)
        events.clear()
        for x in numbers:
            model, market = changed(HESTON, kappa=x), dh.Market(spot=x, rate=x)
            dh.call_price(model, market, [x] * 11, x, tolerance=1e-10)
            dh.put_price(model, market, np.arange(1, 12), x)
    assert events == []


def test_every_route_gives_the_same_price():
    strikes = np.array([0.8, 1.0, 1.3])
    eager = dh.call_price(HESTON, UNIT, strikes, 1.0)
    placed = dh.call_price(HESTON, UNIT, jax.device_put(strikes, jax.devices()[0]), 1.0)
    constant_under_jit = jax.jit(lambda: dh.call_price(HESTON, UNIT, strikes, 1.0))()
    assert isinstance(eager, jax.Array)
    assert_allclose([placed, constant_under_jit], [eager, eager], rtol=0, atol=1e-15)


@pytest.mark.skipif(jax.default_backend() != "cpu", reason="the single kernel is for CPUs")
def test_a_compiler_that_refuses_the_kernel_options_costs_only_speed(monkeypatch):
    monkeypatch.setitem(compilation._ONE_KERNEL_OPTIONS, "xla_option_that_was_removed", True)
    double = dispatch.Compiled(lambda x: 2 * x)
    with pytest.warns(UserWarning, match="slower CPU path"):
        assert double(3.0) == 6
    assert double(4.0) == 8


@pytest.mark.parametrize("option", ["xla_cpu_use_fusion_emitters", "xla_option_that_was_removed"])
def test_a_small_call_may_use_a_library_whatever_options_the_compiler_has(monkeypatch, option):
    def inverse(matrix):
        compilation.calls_a_library()
        return jnp.linalg.inv(matrix)

    monkeypatch.setattr(compilation, "_SMALL_PROGRAM_OPTIONS", {option: False})
    assert_allclose(dispatch.Compiled(inverse)(4 * np.eye(2)), np.eye(2) / 4)
