"""One step back in time of the pricing equation, for a value `u` in today's money:

    u_t + V (S^2 u_SS / 2 + rho sigma S u_SV + sigma^2 u_VV / 2) + mu S u_S + (a - kappa V) u_V = 0

A leverage `L(S, t)` multiplies the first term in the bracket by `L^2`, and the second by `L`.

The step is the modified Craig-Sneyd splitting (in 't Hout and Foulon, 2010), implicit along each
axis in turn. Early exercise is Ikonen and Toivanen's splitting, with its multiplier renewed between
the two stages, which more than halves its error. Arrays have the price first, then the variance.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.ad_checkpoint import checkpoint_name

from dhjax.engines.pde.mesh import Axis, Mesh
from dhjax.models.dynamics import Coefficients
from dhjax.numerics.tridiagonal import Bands, differences, implicit_step
from dhjax.numerics.types import PyTree, Real

THETA = 1 / 3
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
    leverage: Array | None = None  # at each price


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
            by_v.each(lambda x: (x * v * law.rho * law.sigma)[None]) if law.is_random else None,
        )

    def along_axes(self, step: Step) -> tuple[Bands, Bands]:
        """Return the terms in the price alone, and those in the variance alone."""
        v = self.mesh.variance
        noise = self.price_noise
        if (leverage := step.leverage) is not None:
            noise = noise.each(lambda x: x * (leverage * leverage)[:, None])
        along_s = noise.each(lambda x: x * v.nodes[None])
        along_s = along_s.plus(self.price_slope.each(lambda x: x * step.growth))
        return along_s, self.along_variance(step.inflow)

    def along_variance(self, inflow: Array) -> Bands:
        v = self.mesh.variance
        pull = inflow - v.nodes * self.kappa
        pull = jnp.where(v.places == v.last, jnp.minimum(pull, 0.0), pull)
        return self.variance_noise.plus(self.variance_slope.each(lambda x: x * pull))

    def terms(self, step: Step, values: "Operands") -> Array:
        """Return the sum of the equation's terms, each at its own values."""
        along_s, along_v = self.along_axes(step)
        total = along_s.times(values.of_price)
        if self.cross is None:
            return total
        total += along_v.each(lambda x: x[None]).times(values.of_variance, axis=1)
        slope = self.price_slope
        if (leverage := step.leverage) is not None:
            slope = slope.each(lambda x: x * leverage[:, None])
        return total + slope.times(self.cross.times(values.of_both, axis=1))


class Operands(NamedTuple):
    """What the terms in the price, those in the variance and the mixed one act on."""

    of_price: Array
    of_variance: Array
    of_both: Array

    def plus(self, other: "Operands") -> "Operands":
        return Operands(*map(jnp.add, self, other))


class GridState(NamedTuple):
    value: Array
    premium: Array | None  # the rate at which early exercise holds the value up


@jax.custom_jvp
def step_back(operators: Operators, state: GridState, step: Step) -> GridState:
    """Return the state one step earlier."""
    return _step(operators, state, step, [0.0, 0.0])[0]


@step_back.defjvp
def _step_back_jvp(
    primals: tuple[Operators, GridState, Step], tangents: tuple[Operators, GridState, Step]
) -> tuple[GridState, GridState]:
    """Let a change in the coefficients act as a source for the same solves.

    Taken once, at mid-step, that is as accurate as the step and costs half as much as JAX's own
    rule. Early exercise is not smooth in time, so there each stage gets its exact source.
    """
    (operators, state, step), (operators_change, state_change, step_change) = primals, tangents

    def with_coefficients_held(*inputs: PyTree) -> tuple[GridState, list[Operands]]:
        state, ends, exercise, sources = inputs
        return _step(operators, state, step._replace(ends=ends, exercise=exercise), sources)

    point = state, step.ends, step.exercise, [jnp.zeros_like(state.value)] * 2
    found, linear, stages = jax.linearize(with_coefficients_held, *point, has_aux=True)

    def source(values: Operands) -> Array:
        def change(operators: Operators, step: Step) -> Array:
            return step.length * (operators.terms(step, values) + premium)

        return jax.jvp(change, (operators, step), (operators_change, step_change))[1]

    premium = 0.0 if found.premium is None else _saved(found.premium)
    if found.premium is None:
        middle = _saved(jnp.where(step.is_damped, found.value, (found.value + state.value) / 2))
        sources = [source(Operands(middle, middle, middle))] * 2
    else:
        sources = [source(Operands(*map(_saved, stage))) for stage in stages]
    return found, linear(state_change, step_change.ends, step_change.exercise, sources)


def _step(
    operators: Operators, state: GridState, step: Step, sources: Sequence[Real]
) -> tuple[GridState, list[Operands]]:
    """Also return what the terms act on in each of the two stages, all told."""
    (value, premium), dt, prices = state, step.length, operators.mesh.price
    along_s, along_v = operators.along_axes(step)
    theta, is_inner = jnp.where(step.is_damped, 1.0, THETA), prices.is_inner[:, None]
    solve_s = implicit_step(along_s, theta * dt)
    solve_v = implicit_step(along_v.each(lambda x: x[:, None]), theta * dt)
    ends = jnp.where(prices.places == 0, step.ends[0], step.ends[1])[:, None]

    def stage(explicit: Operands, push: Real) -> tuple[Array, Operands]:
        right = jnp.where(is_inner, dt * operators.terms(step, explicit) + push, ends - value)
        partial = solve_s(right)
        change = partial if operators.cross is None else solve_v(partial.T).T
        return change, explicit.plus(Operands(theta * partial, theta * change, jnp.zeros(())))

    def exercised(value: Array, premium: Array, exercise: Array) -> tuple[Array, Array]:
        free = value - dt * premium
        held = jnp.where(_saved(free >= exercise[:, None]), free, exercise[:, None])
        return held, jnp.where(is_inner, (held - free) * (1 / dt), 0.0)

    def push(source: Real) -> Real:
        return source if premium is None else dt * premium + source

    change, first = stage(Operands(value, value, value), push(sources[0]))
    if premium is not None and step.exercise is not None:
        held, premium = exercised(value + change, premium, step.exercise)
        change = held - value
    change = jnp.where(step.is_damped, 0.0, change)
    own = value + (0.5 - THETA) * change
    change, second = stage(Operands(own, own, value + 0.5 * change), push(sources[1]))
    if premium is None or step.exercise is None:
        return GridState(value + change, None), [first, second]
    return GridState(*exercised(value + change, premium, step.exercise)), [first, second]


def _saved(values: Array) -> Array:
    return checkpoint_name(values, "grid")


def _inner(axis: Axis) -> list[Bands]:
    if len(axis.nodes) == 1:
        return [Bands(*jnp.zeros((3, 1)))] * 2
    return [x.each(lambda x: jnp.where(axis.is_inner, x, 0.0)) for x in differences(axis.nodes)]
