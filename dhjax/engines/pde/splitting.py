"""One step back in time of the pricing equation, for a value `u` in today's money:

    u_t + V (S^2 u_SS / 2 + rho sigma S u_SV + sigma^2 u_VV / 2) + mu S u_S + (a - kappa V) u_V = 0

The step is the modified Craig-Sneyd splitting (in 't Hout and Foulon, 2010), implicit along each
axis in turn. Early exercise is Ikonen and Toivanen's splitting, with its multiplier renewed between
the two stages, which more than halves its error. Arrays have the price first, then the variance.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from dhjax.engines.pde.mesh import Axis, Mesh
from dhjax.models.dynamics import Coefficients
from dhjax.numerics.tridiagonal import Bands, differences, implicit_step

_THETA = 1 / 3


class Step(NamedTuple):
    """What holds over one step. `ends` and `exercise` are at its earlier edge."""

    length: Array
    growth: Array  # mu, the forward's rate of growth
    inflow: Array  # a
    is_damped: Array  # a fully implicit step smooths what a jump in the value would excite
    ends: Array  # the values at the lowest price and at the highest


class Operators(NamedTuple):
    """The equation's terms, less the two coefficients that change from step to step."""

    law: Coefficients
    mesh: Mesh
    price_slope: Bands  # S d/dS
    price_noise: Bands  # S^2 d^2/dS^2 / 2
    variance_slope: Bands  # one-sided at both ends, where the equation needs no other condition
    variance_noise: Bands
    cross: Bands  # what `price_slope` is applied to, for the mixed term

    @classmethod
    def on(cls, mesh: Mesh, law: Coefficients) -> "Operators":
        (s, _), (v, last) = mesh.price, mesh.variance
        (by_s, by_ss), (by_v, by_vv) = _inner(mesh.price), _inner(mesh.variance)
        index, inverse_gaps = mesh.variance.places, 1 / jnp.diff(v)
        up = jnp.where(index == 0, jnp.pad(inverse_gaps, (0, 1)), 0.0)
        down = jnp.where(index == last, jnp.pad(inverse_gaps, (1, 0)), 0.0)
        return cls(
            law,
            mesh,
            by_s.each(lambda x: (s * x)[:, None]),
            by_ss.each(lambda x: (0.5 * s * s * x)[:, None]),
            by_v.plus(Bands(-down, down - up, up)),
            by_vv.each(lambda x: x * v * law.sigma * law.sigma / 2),
            by_v.each(lambda x: (law.rho * law.sigma * v * x)[None]),
        )

    def step_back(
        self, value: Array, premium: Array | None, step: Step, exercise: Array | None
    ) -> tuple[Array, Array | None]:
        """Return the earlier value, and the `premium`: the rate at which exercise holds it up."""
        v, dt, is_inner = self.mesh.variance, step.length, self.mesh.price.is_inner[:, None]
        along_s = self.price_noise.each(lambda x: x * v.nodes[None])
        along_s = along_s.plus(self.price_slope.each(lambda x: x * step.growth))
        pull = step.inflow - self.law.kappa * v.nodes
        pull = jnp.where(v.places == v.last, jnp.minimum(pull, 0.0), pull)
        along_v = self.variance_noise.plus(self.variance_slope.each(lambda x: x * pull))
        weight = jnp.where(step.is_damped, 1.0, _THETA) * dt
        solve_s = implicit_step(along_s, weight)
        solve_v = implicit_step(along_v.each(lambda x: x[:, None]), weight)

        def solve(right: Array) -> Array:
            return solve_v(solve_s(right).T).T if self.law.is_random else solve_s(right)

        def terms(u: Array, mixed: float, own: float) -> Array:
            total = own * along_s.times(u)
            if self.law.is_random:
                total += own * along_v.each(lambda x: x[None]).times(u, axis=1)
                total += mixed * self.price_slope.times(self.cross.times(u, axis=1))
            return total

        ends = jnp.where(self.mesh.price.places == 0, step.ends[0], step.ends[1])[:, None]
        explicit = terms(value, 1.0, 1.0) if premium is None else terms(value, 1.0, 1.0) + premium
        explicit = jnp.where(is_inner, dt * explicit, ends - value)
        change = solve(explicit)
        if premium is not None and exercise is not None:
            held, renewed = _exercised(value + change, premium, exercise, dt, is_inner)
            explicit, change, premium = explicit + dt * (renewed - premium), held - value, renewed
        correction = jnp.where(step.is_damped, 0.0, dt) * terms(change, 0.5, 0.5 - _THETA)
        value += solve(explicit + correction)
        if premium is None or exercise is None:
            return value, None
        return _exercised(value, premium, exercise, dt, is_inner)


def _inner(axis: Axis) -> list[Bands]:
    return [x.each(lambda x: jnp.where(axis.is_inner, x, 0.0)) for x in differences(axis.nodes)]


def _exercised(
    value: Array, premium: Array, exercise: Array, dt: Array, is_inner: Array
) -> tuple[Array, Array]:
    free = value - dt * premium
    held = jnp.where(free >= exercise[:, None], free, exercise[:, None])
    return held, jnp.where(is_inner, (held - free) * (1 / dt), 0.0)
