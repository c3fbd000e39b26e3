"""Elementary and special functions against NumPy and mpmath."""

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
import scipy.special
from numpy.testing import assert_allclose

from dhjax.numerics import complex as cx
from dhjax.numerics import elementary
from dhjax.numerics.lerch import lerch_sums
from dhjax.numerics.quadrature import integrate


def pair(z):
    return cx.Complex(jnp.asarray(z.real), jnp.asarray(z.imag))


def joined(z):
    return np.asarray(z.real) + 1j * np.asarray(z.imag)


def test_sine_and_versine():
    angle = np.r_[np.linspace(-7, 7, 1001), 1e-9, 1e4]
    sine, versine = elementary.sine_versine(jnp.asarray(angle))
    bound = 1e-15 * np.abs(angle)
    assert np.all(np.abs(sine - np.sin(angle)) <= bound)
    assert np.all(
        np.abs(versine - 2 * np.sin(angle / 2) ** 2) <= bound * np.minimum(np.abs(angle), 1)
    )


def test_a_logarithm_keeps_its_second_derivative_within_a_loop():
    scales = np.array([0.01, 0.5, 30.0])

    def total(x):
        return jax.lax.map(lambda scale: elementary.log1p(scale * x) ** 2, scales).sum()

    expected = 2 * scales**2 * (1 - np.log1p(2 * scales)) / (1 + 2 * scales) ** 2
    for outer in (jax.jacfwd, jax.grad):
        assert_allclose(jax.jit(outer(jax.grad(total)))(2.0), expected.sum(), rtol=1e-12)


def test_log1p_and_erfcx():
    x = np.r_[0, np.geomspace(1e-12, 1e100, 300), np.linspace(0, 8, 200)]
    both_sides = np.r_[x, -np.geomspace(1e-12, 1 - 1e-9, 100), np.nan]
    assert_allclose(elementary.log1p(jnp.asarray(both_sides)), np.log1p(both_sides), rtol=1e-15)
    assert_allclose(elementary.erfcx(jnp.asarray(x)), scipy.special.erfcx(x), rtol=2e-15)


@pytest.mark.parametrize(
    ("ours", "exact"),
    [
        (cx.sqrt, mp.sqrt),
        (cx.reciprocal, lambda z: 1 / z),
        (cx.expm1, mp.expm1),
        (cx.log1p_ratio, lambda z: mp.log1p(z) / z),
    ],
)
def test_complex_functions_and_their_derivatives(ours, exact):
    rng = np.random.default_rng(0)
    z = 10 ** rng.uniform(-6, 0.7, 100) * np.exp(1j * rng.uniform(-3.1, 3.1, 100))
    value, change = jax.jit(lambda z, dz: jax.jvp(ours, (z,), (dz,)))(pair(z), pair(1j + 0 * z))
    assert_allclose(joined(value), [complex(exact(mp.mpc(x))) for x in z], rtol=1e-14)
    assert_allclose(
        joined(change), [1j * complex(mp.diff(exact, mp.mpc(x))) for x in z], rtol=1e-12
    )


@pytest.mark.parametrize("rate", [0.0, 1e-17, 1e-8])
def test_a_removable_singularity_does_not_poison_gradients(rate):
    assert_allclose(jax.value_and_grad(elementary.decay_integral)(rate, 2.0), (2, -2), rtol=1e-7)
    assert_allclose(jax.grad(elementary.exprel_excess)(rate), 0.5, rtol=1e-7)


@pytest.mark.parametrize("precise", [False, True])
def test_lerch_sum_is_within_its_error_bound(precise):
    # The pricer's contour keeps |2 - p| below sqrt(2), at an angle of less than 45 degrees.
    rng = np.random.default_rng(1)
    p = 2 - np.sqrt(2 * rng.random(300)) * np.exp(1j * np.pi * rng.uniform(-0.25, 0.25, 300))
    z = rng.uniform(0, 3, 300) * np.exp(1j * rng.uniform(0.4, 2 * np.pi - 0.4, 300))
    (value,), bound = jax.jit(lerch_sums)([pair(z)], pair(p), jnp.asarray(precise))
    exact = [complex(x / q * mp.hyp2f1(1, q, q + 1, x)) for x, q in zip(z, p, strict=True)]
    assert np.all(np.abs(joined(value) - exact) <= bound + 5e-14)
    assert not precise or bound.max() < 1e-15


def test_lerch_sum_admits_failure_beside_its_cut():
    _, bound = lerch_sums(
        [pair(np.array([2 + 1e-6j]))], pair(np.array([1.5 + 0j])), jnp.asarray(True)
    )
    assert bound[0] > 1


@pytest.mark.parametrize("rate", [1e-3, 1.0, 1e4])
def test_quadrature_resolves_a_layer_at_either_end(rate):
    total = integrate(lambda s, left: jnp.exp(-rate * s) + jnp.exp(-rate * left), jnp.asarray(1.0))
    assert_allclose(total, -2 * np.expm1(-rate) / rate, rtol=1e-13)
