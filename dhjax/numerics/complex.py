"""Complex arithmetic on pairs of real arrays, which XLA vectorises where it does not `complex128`.

The functions also take a plain real array, so one formula serves a real and a complex argument.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Protocol, TypeAlias, TypeVar, overload

import jax
import jax.numpy as jnp
from jax import Array
from jax.tree_util import register_pytree_node
from jax.typing import ArrayLike

from dhjax.numerics import elementary
from dhjax.numerics.materialise import materialise
from dhjax.numerics.types import Real

_SLOPE_SERIES = [(-1) ** n * n / (n + 1) for n in range(1, 8)]
_SLOPE_RADIUS = 0.01


class Complex:
    """The number `real + i imag`."""

    __slots__ = ("imag", "real")
    __array_ufunc__ = None

    def __init__(self, real: Array, imag: Array) -> None:
        self.real = real
        self.imag = imag

    def __neg__(self) -> Complex:
        return Complex(-self.real, -self.imag)

    def __add__(self, other: Number) -> Complex:
        if isinstance(other, Complex):
            return Complex(self.real + other.real, self.imag + other.imag)
        return Complex(self.real + other, self.imag)

    def __sub__(self, other: Number) -> Complex:
        if isinstance(other, Complex):
            return Complex(self.real - other.real, self.imag - other.imag)
        return Complex(self.real - other, self.imag)

    def __rsub__(self, other: Real) -> Complex:
        return Complex(jnp.subtract(other, self.real), -self.imag)

    def __mul__(self, other: Number) -> Complex:
        if isinstance(other, Complex):
            return Complex(
                self.real * other.real - self.imag * other.imag,
                self.real * other.imag + self.imag * other.real,
            )
        return Complex(self.real * other, self.imag * other)

    __radd__ = __add__
    __rmul__ = __mul__


register_pytree_node(Complex, lambda z: ((z.real, z.imag), None), lambda _, x: Complex(*x))

Number: TypeAlias = Complex | Real
# For a formula whose result is complex if its argument is, and else real.
Z = TypeVar("Z", Complex, Array)


class _Holomorphic(Protocol):
    @overload
    def __call__(self, z: Complex, /) -> Complex: ...
    @overload
    def __call__(self, z: Real, /) -> Array: ...


def norm(z: Number) -> Array:
    """Return the squared modulus."""
    return z.real * z.real + z.imag * z.imag if isinstance(z, Complex) else jnp.multiply(z, z)


def modulus(z: Number) -> Array:
    return jnp.sqrt(norm(z))


@overload
def where(condition: ArrayLike, chosen: Complex, other: Number) -> Complex: ...
@overload
def where(condition: ArrayLike, chosen: Real, other: Number) -> Array: ...
def where(condition: ArrayLike, chosen: Number, other: Number) -> Number:
    """Select elementwise; `other` may be a real constant beside a `Complex`."""
    if isinstance(chosen, Complex):
        return Complex(
            jnp.where(condition, chosen.real, other.real),
            jnp.where(condition, chosen.imag, other.imag),
        )
    return jnp.where(condition, chosen, other.real)


def _holomorphic(
    on_reals: Callable[[Real], Array], slope: Callable[[Complex, Complex], Complex]
) -> Callable[[Callable[[Complex], Complex]], _Holomorphic]:
    """Differentiate by one complex product with `slope(z, f(z))`, not through the real parts."""

    def decorate(function: Callable[[Complex], Complex]) -> _Holomorphic:
        on_pairs = jax.custom_jvp(function)

        @on_pairs.defjvp
        def _(primals: tuple[Complex], tangents: tuple[Complex]) -> tuple[Complex, Complex]:
            value = materialise(on_pairs(*primals))
            return value, slope(*primals, value) * tangents[0]

        return lambda z: on_pairs(z) if isinstance(z, Complex) else on_reals(z)  # type: ignore[return-value]

    return decorate


@_holomorphic(jnp.reciprocal, lambda _, value: -(value * value))
def reciprocal(z: Complex) -> Complex:
    scale = 1 / norm(z)
    return Complex(z.real * scale, -z.imag * scale)


@_holomorphic(jnp.sqrt, lambda _, value: 0.5 * reciprocal(value))
def sqrt(z: Complex) -> Complex:
    larger = jnp.sqrt(0.5 * (jnp.sqrt(norm(z)) + jnp.abs(z.real)))
    smaller = 0.5 * z.imag / larger
    right = z.real >= 0
    return Complex(
        jnp.where(right, larger, jnp.abs(smaller)),
        jnp.where(right, smaller, jnp.where(z.imag < 0, -larger, larger)),
    )


@_holomorphic(jnp.expm1, lambda _, value: value + 1)
def expm1(z: Complex) -> Complex:
    sine, versine = elementary.sine_versine(z.imag)
    growth = jnp.expm1(z.real)
    return Complex(growth - (growth + 1) * versine, (growth + 1) * sine)


@_holomorphic(jnp.log1p, lambda z, _: reciprocal(z + 1))
def log1p(z: Complex) -> Complex:
    modulus = 0.5 * elementary.log1p(2 * z.real + norm(z))
    return Complex(modulus, elementary.argument(1 + z.real, z.imag))


@jax.custom_jvp
def log1p_ratio(z: Number) -> Number:
    """Return `log(1 + z) / z`, with the right value and derivatives at zero."""
    tiny = norm(z) < 1e-16
    far = where(~tiny, z, 1.0)
    return where(tiny, 1 - 0.5 * z, log1p(far) * reciprocal(far))


@log1p_ratio.defjvp
def _log1p_ratio_jvp(primals: tuple[Number], tangents: tuple[Number]) -> tuple[Number, Number]:
    value = log1p_ratio(*primals)
    return value, log1p_ratio_slope(*primals, value) * tangents[0]


def log1p_ratio_slope(z: Number, ratio: Number) -> Number:
    small = norm(z) < _SLOPE_RADIUS**2
    near = elementary.horner(where(small, z, 0.0), _SLOPE_SERIES)
    return where(small, near, (reciprocal(1 + z) - ratio) * reciprocal(where(~small, z, 1.0)))
