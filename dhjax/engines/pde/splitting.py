"""One step back in time of the pricing equation, for a value `u` in today's money:

    u_t + V (S^2 u_SS / 2 + rho sigma S u_SV + sigma^2 u_VV / 2) + mu S u_S + (a - kappa V) u_V = 0

The step is the modified Craig-Sneyd splitting (in 't Hout and Foulon, 2010), implicit along each
axis in turn. Early exercise is Ikonen and Toivanen's splitting, with its multiplier renewed between
the two stages, which more than halves its error. Arrays have the price first, then the variance.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.ad_checkpoint import checkpoint_name

from dhjax.engines.pde.mesh import Axis, Mesh
from dhjax.models.dynamics import Coefficients
from dhjax.numerics.tridiagonal import Bands, differences, implicit_step
from dhjax.numerics.types import PyTree, Real

_THETA = 1 / 3
# What a gradient stores of each step. It factors the matrices again, and needs nothing else.
SAVE_FOR_GRADIENTS = jax.checkpoint_policies.save_only_these_names("grid")


class Step(NamedTuple):
    """What holds over one step. `ends` and `exercise` are at its earlier edge."""

    length: Array
    growth: Array  # mu, the forward's rate of growth
    inflow: Array  # a
    is_damped: Array  # a fully implicit step smooths what a jump in the value would excite
    ends: Array  # the values at the lowest price and at the highest
    exercise: Array | None = None  # what exercise pays at each price


class Operators(NamedTuple):
    """The equation's terms, less the two coefficients that change from step to step."""

    kappa: Real
    mesh: Mesh
    price_slope: Bands  # S d/dS
    price_noise: Bands  # S^2 d^2/dS^2 / 2
    variance_slope: Bands  # one-sided at both ends, where the equation needs no other condition
    variance_noise: Bands
    cross: Bands | None  # the mixed term before `price_slope`; None if the variance is not random

    @classmethod
    def on(cls, mesh: Mesh, law: Coefficients) -> "Operators":
        (s, _), (v, last) = mesh.price, mesh.variance
        (by_s, by_ss), (by_v, by_vv) = _inner(mesh.price), _inner(mesh.variance)
        index, inverse_gaps = mesh.variance.places, 1 / jnp.diff(v)
        up = jnp.where(index == 0, jnp.pad(inverse_gaps, (0, 1)), 0.0)
        down = jnp.where(index == last, jnp.pad(inverse_gaps, (1, 0)), 0.0)
        return cls(
            law.kappa,
            mesh,
            by_s.each(lambda x: (s * x)[:, None]),
            by_ss.each(lambda x: (0.5 * s * s * x)[:, None]),
            by_v.plus(Bands(-down, down - up, up)),
            by_vv.each(lambda x: jnp.multiply(x * v, 0.5 * law.sigma**2)),
            by_v.each(lambda x: (law.rho * law.sigma * v * x)[None]) if law.is_random else None,
        )

    def along_axes(self, step: Step) -> tuple[Bands, Bands]:
        """Return the terms in the price alone, and those in the variance alone."""
        v = self.mesh.variance
        along_s = self.price_noise.each(lambda x: x * v.nodes[None])
        along_s = along_s.plus(self.price_slope.each(lambda x: x * step.growth))
        pull = step.inflow - v.nodes * self.kappa
        pull = jnp.where(v.places == v.last, jnp.minimum(pull, 0.0), pull)
        return along_s, self.variance_noise.plus(self.variance_slope.each(lambda x: x * pull))

    def terms(self, step: Step, u: Array, mixed: float = 1.0, own: float = 1.0) -> Array:
        """Return the equation's terms at `u`, with weights on the mixed one and on the others."""
        along_s, along_v = self.along_axes(step)
        total = own * along_s.times(u)
        if self.cross is None:
            return total
        total += own * along_v.each(lambda x: x[None]).times(u, axis=1)
        return total + mixed * self.price_slope.times(self.cross.times(u, axis=1))


class GridState(NamedTuple):
    value: Array
    premium: Array | None  # the rate at which early exercise holds the value up


@jax.custom_jvp
def step_back(operators: Operators, state: GridState, step: Step) -> GridState:
    """Return the state one step earlier."""
    return _step(operators, state, step, 0.0)


@step_back.defjvp
def _step_back_jvp(
    primals: tuple[Operators, GridState, Step], tangents: tuple[Operators, GridState, Step]
) -> tuple[GridState, GridState]:
    """Let the coefficients act once, on the value at mid-step, as a source for the same solves.

    That is as accurate as the step. Through every stage it would take twice as long.
    """
    (operators, state, step), (operators_change, state_change, step_change) = primals, tangents

    def at_fixed_coefficients(
        state: GridState, ends: Array, exercise: PyTree, source: Array
    ) -> GridState:
        return _step(operators, state, step._replace(ends=ends, exercise=exercise), source)

    point = state, step.ends, step.exercise, jnp.zeros_like(state.value)
    found, linear = jax.linearize(at_fixed_coefficients, *point)
    middle = _saved(jnp.where(step.is_damped, found.value, (found.value + state.value) / 2))
    premium = 0.0 if found.premium is None else _saved(found.premium)

    def change(operators: Operators, step: Step) -> Array:
        return step.length * (operators.terms(step, middle) + premium)

    source = jax.jvp(change, (operators, step), (operators_change, step_change))[1]
    return found, linear(state_change, step_change.ends, step_change.exercise, source)


def _step(operators: Operators, state: GridState, step: Step, source: Real) -> GridState:
    (value, premium), dt, prices = state, step.length, operators.mesh.price
    along_s, along_v = operators.along_axes(step)
    weight, is_inner = jnp.where(step.is_damped, 1.0, _THETA) * dt, prices.is_inner[:, None]
    solve_s = implicit_step(along_s, weight)
    solve_v = implicit_step(along_v.each(lambda x: x[:, None]), weight)

    def solve(right: Array) -> Array:
        return solve_s(right) if operators.cross is None else solve_v(solve_s(right).T).T

    def exercised(value: Array, premium: Array, exercise: Array) -> tuple[Array, Array]:
        free = value - dt * premium
        held = jnp.where(_saved(free >= exercise[:, None]), free, exercise[:, None])
        return held, jnp.where(is_inner, (held - free) * (1 / dt), 0.0)

    ends = jnp.where(prices.places == 0, step.ends[0], step.ends[1])[:, None]
    explicit = operators.terms(step, value) + (0.0 if premium is None else premium)
    explicit = jnp.where(is_inner, dt * explicit + source, ends - value)
    change = solve(explicit)
    if premium is not None and step.exercise is not None:
        held, renewed = exercised(value + change, premium, step.exercise)
        explicit, change, premium = explicit + dt * (renewed - premium), held - value, renewed
    correction = operators.terms(step, change, 0.5, 0.5 - _THETA)
    value += solve(explicit + jnp.where(step.is_damped, 0.0, dt) * correction)
    if premium is None or step.exercise is None:
        return GridState(value, None)
    return GridState(*exercised(value, premium, step.exercise))


def _saved(values: Array) -> Array:
    return checkpoint_name(values, "grid")


def _inner(axis: Axis) -> list[Bands]:
    return [x.each(lambda x: jnp.where(axis.is_inner, x, 0.0)) for x in differences(axis.nodes)]
