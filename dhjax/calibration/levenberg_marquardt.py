"""Levenberg-Marquardt with box bounds, as an optax transformation."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from dhjax.numerics.loops import choose, iterate

if TYPE_CHECKING:
    import optax

_INITIAL_DAMPING = 1e-2


class _Point(NamedTuple):
    params: Array
    value: Array
    grad: Array
    curvature: Array


class LevenbergMarquardtState(NamedTuple):
    """The best point so far, from which every step is taken, and the damping."""

    anchor: _Point
    damping: Array
    growth: Array  # multiplies the damping after the next rejected step
    scale: Array


class _Transformation(NamedTuple):
    """What optax's own pair is, for a fit that need not wait for its import."""

    init: Callable[..., Any]
    update: Callable[..., Any]


def levenberg_marquardt(
    initial_damping: float = _INITIAL_DAMPING,
) -> "optax.GradientTransformationExtraArgs":
    """Return the default optimiser of `calibrate`, for a parameter vector in a box.

    `update(grad, state, params, value=, curvature=, lower=, upper=)` takes the loss `|r|^2`, its
    gradient and its Gauss-Newton matrix `2 J'J` at `params`. It keeps `params` if the loss fell,
    and otherwise (a NaN too) goes back to the best point. From there it solves
    `(curvature + damping diag(scale)) step = -grad`, holding the parameters that reach a bound.
    The damping follows Nielsen, "Damping Parameter in Marquardt's Method" (1999).
    """
    import optax

    return optax.GradientTransformationExtraArgs(*_transformation(initial_damping))


def _transformation(initial_damping: float) -> _Transformation:
    def init(params: Any) -> LevenbergMarquardtState:
        zero = jnp.zeros_like(params)
        anchor = _Point(params, jnp.asarray(jnp.inf, zero.dtype), zero, jnp.outer(zero, zero))
        damping, growth = jnp.asarray([initial_damping, 2.0], zero.dtype)
        return LevenbergMarquardtState(anchor, damping, growth, zero)

    def update(
        updates: Any,
        state: Any,
        params: Any = None,
        *,
        value: Array,
        curvature: Array,
        lower: Array | float = -jnp.inf,
        upper: Array | float = jnp.inf,
        **_: Any,
    ) -> tuple[Array, LevenbergMarquardtState]:
        old = state.anchor
        taken = params - old.params
        predicted = -taken @ (old.grad + old.curvature @ taken / 2)
        fall = fall_in_loss(old.value, value, taken, old.grad + updates)
        gain = jnp.where(predicted > 0, fall / predicted, 0.5)
        better = (fall > 0) & jnp.isfinite(curvature).all()
        relief = jnp.maximum(1 - (2 * gain - 1) ** 3, 0.1)
        damping = jnp.clip(state.damping * jnp.where(better, relief, state.growth), 1e-14, 1e20)
        here = _Point(params, value, updates, curvature)
        anchor = choose(better, here, old)
        # A fading memory damps a parameter whose influence has just collapsed.
        scale = jnp.maximum(jnp.diag(anchor.curvature), state.scale / 2)
        target = _bounded_step(anchor, damping * scale, lower, upper)
        growth = jnp.where(better, 2.0, jnp.minimum(2 * state.growth, 1e3))
        return target - params, LevenbergMarquardtState(anchor, damping, growth, scale)

    return _Transformation(init, update)


DEFAULT_OPTIMIZER = _transformation(_INITIAL_DAMPING)


def fall_in_loss(before: Array, after: Array, step: Array, both_gradients: Array) -> Array:
    """Return `before - after`, from the gradients at the two ends where noise would hide it."""
    close = jnp.abs(before - after) < 1e-8 * after
    return jnp.where(close, -step @ both_gradients / 2, before - after)


def _bounded_step(point: _Point, penalty: Array, lower: Any, upper: Any) -> Array:
    """Return the minimum of the damped model in the box, by an active-set method."""
    matrix = point.curvature + jnp.diag(penalty)
    low, high = lower - point.params, upper - point.params
    # A parameter that the loss does not see would make the system singular.
    inert = (jnp.diag(matrix) <= 0) | (low >= high)

    def advance(state: tuple[Array, Array]) -> tuple[tuple[Array, Array], Array]:
        step, held = state
        free = ~held
        system = jnp.where(free[:, None] & free[None, :], matrix, jnp.eye(len(step)))
        move = _solve(system, jnp.where(free, -(point.grad + matrix @ step), 0.0))
        wall = jnp.where(move > 0, high, low)
        room = jnp.where(move != 0, (wall - step) / move, jnp.inf)
        share = jnp.minimum(room.min(), 1.0)
        blocked = room <= share
        return (jnp.where(blocked, wall, step + share * move), held | blocked), blocked.any()

    pressed = ((low >= 0) & (point.grad >= 0)) | ((high <= 0) & (point.grad <= 0))
    step = iterate(advance, (jnp.zeros_like(low), inert | pressed), len(low) + 1)[0]
    return jnp.where(step <= low, lower, jnp.where(step >= high, upper, point.params + step))


def _solve(matrix: Array, right: Array) -> Array:
    """Solve a small positive definite system by Gauss-Jordan elimination.

    `jnp.linalg.solve` is a library call, which would split the fit's single CPU kernel.
    """

    def eliminate(i: Array, table: Array) -> Array:
        pivot = table[i] / table[i, i]
        is_pivot = jnp.arange(len(right), dtype=i.dtype) == i
        return jnp.where(is_pivot[:, None], pivot[None], table - jnp.outer(table[:, i], pivot))

    return lax.fori_loop(0, len(right), eliminate, jnp.column_stack([matrix, right]))[:, -1]
