"""Levenberg-Marquardt with box bounds, as an optax transformation."""

from typing import TYPE_CHECKING, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from dhjax.numerics.loops import choose, iterate
from dhjax.numerics.types import Real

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


def levenberg_marquardt(
    initial_damping: float = _INITIAL_DAMPING,
) -> "optax.GradientTransformationExtraArgs":
    """Return the default optimiser of `calibrate`, for a parameter vector in a box.

    `update(grad, state, params, value=, curvature=, lower=, upper=)` takes the loss `|r|^2`, its
    gradient and its Gauss-Newton matrix `2 J'J` at `params`, for residuals `r` with Jacobian `J`.
    It keeps `params` if the loss fell, and otherwise (a NaN too) goes back to the best point. From
    there it solves `(curvature + damping diag(scale)) step = -grad`, holding the parameters that
    reach a bound. The damping follows Nielsen, "Damping Parameter in Marquardt's Method" (1999).

    Args:
        initial_damping: The first step's damping, as a share of the diagonal of `curvature`.
            Near 0 the step is Gauss-Newton's. A larger one shortens it.

    Returns:
        An optax transformation, whose updates are to be added to the parameters.

    Examples:
        The loss `(x - 3)^2` at 0, where a damping of 0.5 shortens the step from 3 to `3 / 1.5`:

        >>> import jax.numpy as jnp
        >>> optimizer, x = dh.levenberg_marquardt(0.5), jnp.zeros(1)
        >>> step, state = optimizer.update(
        ...     2 * (x - 3), optimizer.init(x), x, value=9.0, curvature=2 * jnp.eye(1)
        ... )
        >>> step.tolist()
        [2.0]
    """
    import optax

    method = _Method(initial_damping)
    return optax.GradientTransformationExtraArgs(method.init, method.update)


class _Method(NamedTuple):
    """The two functions of an optax optimiser, for a fit that need not wait for its import."""

    initial_damping: float

    def init(self, params: Array) -> LevenbergMarquardtState:
        zero = jnp.zeros_like(params)
        anchor = _Point(params, jnp.asarray(jnp.inf, zero.dtype), zero, jnp.outer(zero, zero))
        damping, growth = jnp.asarray([self.initial_damping, 2.0], zero.dtype)
        return LevenbergMarquardtState(anchor, damping, growth, zero)

    def update(
        self,
        updates: Array,
        state: LevenbergMarquardtState,
        params: Array,
        *,
        value: Array,
        curvature: Array,
        lower: Real = -jnp.inf,
        upper: Real = jnp.inf,
        **_: object,  # optax passes each optimiser the keywords of all the others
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


DEFAULT_OPTIMIZER = _Method(_INITIAL_DAMPING)


def fall_in_loss(before: Array, after: Array, step: Array, both_gradients: Array) -> Array:
    """Return `before - after`, from the gradients at the two ends where noise would hide it."""
    close = jnp.abs(before - after) < 1e-8 * after
    return jnp.where(close, -step @ both_gradients / 2, before - after)


def damped_minimum(x: Array, normal: Array, penalty: Array, lower: Array, upper: Array) -> Array:
    """Return where one step from `x` leads, given a `normal_matrix` and what damps its diagonal."""
    point = _Point(x, normal[-1, -1], normal[-1, :-1], normal[:-1, :-1])
    return _bounded_step(point, penalty, lower, upper)


def _bounded_step(point: _Point, penalty: Array, lower: Real, upper: Real) -> Array:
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
