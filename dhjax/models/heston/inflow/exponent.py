"""The exponent of a weighted sum of Heston processes, each of its own age."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_derivatives import SymbolicZero

from dhjax.models.heston.affine import AffineVariance
from dhjax.numerics.complex import Complex
from dhjax.numerics.materialise import materialise
from dhjax.numerics.types import PyTree

# A sum of so few terms is written out, which XLA vectorises where it does not a small product.
_FEW = 16


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def summed_exponent(
    are_steps: bool, weights: Array, ages: Array, terms: tuple[Array, ...], v: Array
) -> Complex:
    """Sum over steps in the inflow, or else over impulses. `terms` are kappa, sigma and rho."""
    return _weighted(weights, _exponents(are_steps, ages, terms, v))


def _sum_before_tangents(
    are_steps: bool, primals: PyTree, tangents: PyTree
) -> tuple[Complex, Complex]:
    # Or each weight's tangent would pass through every process: gigabytes, at second order.
    (weights, ages, terms, v), (weight_change, age_change, changes, _) = primals, tangents
    moving = [n for n, x in enumerate((*changes, age_change)) if not isinstance(x, SymbolicZero)]

    def moved(shifts: Array) -> Complex:
        values = [*terms, ages]
        for n, shift in zip(moving, shifts, strict=True):
            values[n] += shift
        return _exponents(are_steps, values[-1], tuple(values[:-1]), v)

    def along(direction: Array | np.ndarray) -> tuple[Complex, Complex]:
        return jax.jvp(moved, (jnp.zeros(len(moving)),), (direction,))

    exponents, slopes = materialise(jax.vmap(along, out_axes=(None, 0))(np.eye(len(moving))))
    total = _weighted(weights, exponents)
    change = jax.tree.map(jnp.zeros_like, total)
    for place, n in enumerate(moving):
        slope = Complex(slopes.real[place], slopes.imag[place])
        if n < len(terms):
            change += _weighted(weights, slope) * changes[n]
        else:
            change += _weighted(weights * age_change, slope)
    if not isinstance(weight_change, SymbolicZero):
        change += _weighted(weight_change, exponents)
    return total, change


summed_exponent.defjvp(_sum_before_tangents, symbolic_zeros=True)


def _exponents(are_steps: bool, ages: Array, terms: tuple[Array, ...], v: Array) -> Complex:
    kappa, sigma, rho = terms
    v0, theta = (0.0, 1 / kappa) if are_steps else (1.0, 0.0)
    unit, precise = AffineVariance(v0, kappa, sigma, rho, theta), jnp.asarray(True)
    return jax.vmap(lambda age: unit.log_characteristic(v, age, precise)[0])(ages)


def _weighted(weights: Array, exponents: Complex) -> Complex:
    def total(values: Array) -> Array:
        own = jnp.expand_dims(weights, range(weights.ndim, values.ndim))
        if len(own) > _FEW:
            return jnp.einsum("j...,j...->...", own, values)
        return functools.reduce(jnp.add, map(jnp.multiply, jnp.unstack(own), jnp.unstack(values)))

    return materialise(jax.tree.map(total, materialise(exponents)))
