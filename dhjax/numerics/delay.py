"""The linear delay equation `y' = f - kappa y + sum_j alpha_j (mean of y over tau_j, less y)`.

It is solved a delay at a time, by Galerkin's method on Legendre polynomials. `ImpulseResponse`
convolves any forcing, so rough data never meets a polynomial. `Drive` smooths
the past instead, and is cheap at many times. Every mode but the slowest falls by exp(-2.08) or more
over the longest delay, so after a fixed number of steps a solution is one exponential. The cost
therefore depends neither on the delay nor on the horizon.
"""

from collections.abc import Callable
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.polynomial import legendre

from dhjax.numerics.compilation import calls_a_library
from dhjax.numerics.elementary import decay_integral, double_decay_integral, exprel_excess
from dhjax.numerics.loops import iterate
from dhjax.numerics.quadrature import gauss_rule, integrate_cells
from dhjax.numerics.types import ArrayPair, Real

_TERMS, _STEPS = 64, 15
_NORMS = 2.0 * np.arange(_TERMS)[:, None] + 1
# The largest `(kappa + alpha) tau` whose boundary layer that many terms resolve.
STIFFEST = 250.0
# Keeps exp(x tau) and its derivatives finite; the root lies below it for any alpha above 1e-120.
_LARGEST_EXPONENT = 300.0
# Eighteen were the most that 400,000 equations with `kappa tau` up to 3e6 took.
_MOST_NEWTON_STEPS = 32
# Cells that shrink towards either end of a convolution, where a factor may change quickly.
_GRADING = 0.25 ** np.arange(1, 7)


class ImpulseResponse(NamedTuple):
    """The response to a unit impulse, as order 0, and its first two integrals."""

    rate: Real  # of the slowest mode
    last: tuple[Real, Real, Real]  # each order's value where the series end
    width: Array | None = None
    first_rate: Real = 0.0  # before anything is remembered
    series: tuple[Array, ...] = ()  # for each order, a row a term and a column a step

    @classmethod
    def exponential(cls, size: Real, rate: Real) -> Self:
        return cls(rate, (size, 0.0, 0.0))

    @classmethod
    def solved(cls, kappa: Real, alphas: Array, delays: Array) -> Self:
        width = delays.max()
        series, _, size = _march(kappa * width, alphas * width, delays / width, 1.0)
        orders, last = [series], [size]
        for _ in range(2):
            totals = width * orders[-1][0]
            integral = width * _integration(len(orders[-1])) @ orders[-1]
            orders.append(integral.at[0].add(jnp.cumsum(totals) - totals))
            last.append(totals.sum())
        rate = dominant_rate(kappa, alphas, delays, several=True)
        return cls(rate, (last[0], last[1], last[2]), width, kappa + alphas.sum(), tuple(orders))

    def at(self, order: int, time: Array) -> Array:
        if self.width is None:
            return self._tail(order, time)
        early, value = _on_steps(self.series[order], self.width, time)
        # So near zero, the series' terms would cancel.
        first = ImpulseResponse.exponential(1.0, self.first_rate)._tail(order, time)
        value = jnp.where(time < 1e-6 * self.width, first, value)
        later = jnp.where(early, 0.0, time - _STEPS * self.width)
        return jnp.where(early, value, self._tail(order, later))

    def convolved(
        self, order: int, time: Array, forcing: Callable[[Array], Array], kinks: Array
    ) -> Array:
        """Return the solution from rest at one time, or with `order` 1 its integral."""
        calls_a_library()  # to sort
        edges = [kinks, time * _GRADING, time * (1 - _GRADING)]
        if self.width is not None:
            edges.append(time - self.width * np.append(0.125, np.arange(1, _STEPS + 1)))
        inner = jnp.sort(jnp.clip(jnp.concatenate(edges), 0.0, time))
        return integrate_cells(
            lambda s: self.at(order, time - s) * forcing(s), jnp.hstack([0.0, inner, time])
        )

    def _tail(self, order: int, time: Array) -> Array:
        size, once, twice = self.last
        if order == 0:
            return jnp.exp(-self.rate * time) * size
        if order == 1:
            return once + size * decay_integral(self.rate, time)
        return twice + once * time + size * double_decay_integral(self.rate, time)


class Drive(NamedTuple):
    """`y' + kappa y`, where `y` goes on from a given past with one delay and no forcing."""

    width: Real
    series: Array
    last: Array
    rate: Array

    @classmethod
    def solved(cls, kappa: Real, alpha: Real, tau: Real, first: Real, past: Array) -> Self:
        """Start at `first`, after a `past` from `series_of_function` or `series_of_lines`."""
        strength = jnp.reshape(alpha * tau, 1)
        series, slopes, last = _march(kappa * tau, strength, jnp.ones(1), first, past)
        rate = dominant_rate(kappa, alpha, tau)
        return cls(tau, slopes / tau + kappa * series, (kappa - rate) * last, rate)

    def at(self, time: Array) -> Array:
        early, value = _on_steps(self.series, self.width, time)
        later = jnp.where(early, 0.0, time - _STEPS * self.width)
        return jnp.where(early, value, self.last * jnp.exp(-self.rate * later))

    def kinks(self) -> Array:
        return jnp.multiply(self.width, np.arange(1.0, _STEPS + 1))

    def samples(self) -> ArrayPair:
        """Return times dense enough to find the extremes, and the values there."""
        x = (1 - np.cos(np.linspace(0, np.pi, 4 * _TERMS))) / 2
        values = self.series.T @ legendre.legvander(2 * x - 1, _TERMS - 1).T
        return self.width * (np.arange(_STEPS)[:, None] + x).ravel(), values.ravel()


def series_of_function(function: Callable[[Array], Array]) -> Array:
    """Return the solver's series for a smooth elementwise function on (0, 1)."""
    nodes, weights = gauss_rule(_TERMS + 1)
    basis = _NORMS * weights * legendre.legvander(2 * nodes - 1, _TERMS - 1).T
    return basis @ function(jnp.asarray(nodes))


def series_of_lines(end: Real, slopes: Array, edges: Array) -> Array:
    """Return the solver's series for straight lines between `edges`, which rise from 0 to 1."""
    # By parts, twice. Only the first polynomial has an integral over the whole interval.
    twice = (_integration(_TERMS + 1) @ _integration(_TERMS)).T @ _polynomials(edges, _TERMS + 2)
    return end * np.eye(_TERMS)[0] - (_NORMS * jnp.diff(twice)) @ slopes


def memory(exponent: Real) -> Array:
    """Return how far the mean of `exp(-x t)` over a delay exceeds its last value, given `x tau`."""
    return exprel_excess(jnp.minimum(exponent, _LARGEST_EXPONENT))


def dominant_rate(kappa: Real, alpha: Real, tau: Real, *, several: bool = False) -> Array:
    """Solve `kappa - x = alpha memory(x tau)`: elementwise, or summed over `several` delays."""
    total: Callable[[Real], Real] = jnp.sum if several else lambda x: x
    least: Callable[[Real], Real] = jnp.nanmin if several else lambda x: x

    def balance(x: Array) -> Array:
        return x + total(alpha * memory(x * tau)) - kappa

    def solve(function: Callable[[Array], Array], x: Array) -> Array:
        # The function is convex and rising, so Newton's method descends from any upper bound.
        def descend(x: Array) -> ArrayPair:
            value, slope = jax.jvp(function, (x,), (jnp.ones_like(x),))
            step = value / slope
            return x - step, jnp.any(step > 1e-10 * x)

        return iterate(descend, x, _MOST_NEWTON_STEPS)

    # Two upper bounds: one tight for a short memory, one where the exponential dominates.
    short = kappa / (1 + total(alpha * tau) / 2)
    long = least(jnp.log1p((1 + kappa / alpha) * short * tau) / tau)
    bound = lax.stop_gradient(jnp.fmin(short, long))
    return lax.custom_root(balance, bound, solve, lambda line, y: y / line(jnp.ones_like(y)))


def _march(
    kappa: Real, alphas: Array, delays: Array, first: Real, past: Array | None = None
) -> tuple[Array, Array, Array]:
    """Return the series of `y` and `y'` on each step and the last value, in longest delays."""
    calls_a_library()
    integral, identity = _integration(_TERMS)[:-1], np.eye(_TERMS)
    if len(delays) == 1:
        own, earlier = alphas[0] * integral, alphas[0] * (np.diag(identity[0]) - integral)
    else:
        own, earlier = (jnp.tensordot(alphas, x, 1) for x in jax.vmap(_window_means)(delays))
    own = own - (kappa + alphas.sum()) * identity
    inverse = jnp.linalg.inv(identity - integral @ own)

    def step(carry: ArrayPair, _: None) -> tuple[ArrayPair, ArrayPair]:
        start, before = carry
        remembered = earlier @ before
        series = inverse @ (start * identity[0] + integral @ remembered)
        slope = own @ series + remembered
        return (start + slope[0], series), (series, slope)

    start = jnp.asarray(first, float), jnp.zeros(_TERMS) if past is None else past
    (last, _), (series, slopes) = lax.scan(step, start, length=_STEPS)
    return series.T, slopes.T, last


def _window_means(delay: Array) -> ArrayPair:
    """Return the matrices that take this step's series, and the last one's, to a window's mean."""
    nodes, weights = gauss_rule(_TERMS + 1)
    integral = _integration(_TERMS)

    def shifted(start: Real, length: Array, shift: Array) -> Array:
        x = length * nodes + start
        return (_NORMS * weights[None] * length * _polynomials(x)[:-1]) @ _polynomials(x + shift).T

    to_end = integral - np.outer(np.eye(_TERMS + 1)[0], np.eye(_TERMS)[0])
    own = integral[:-1] - shifted(delay, 1 - delay, -delay) @ integral
    return own / delay, -shifted(0.0, delay, 1 - delay) @ to_end / delay


def _integration(terms: int) -> np.ndarray:
    """Return the matrix that integrates a Legendre series on (0, 1), and adds a term."""
    return legendre.legint(np.eye(terms), lbnd=-1, scl=0.5)


def _polynomials(x: Array, count: int = _TERMS + 1) -> Array:
    """Return the Legendre polynomials on (0, 1), a row each."""

    def raised(pair: ArrayPair, n: Array) -> tuple[ArrayPair, Array]:
        before, now = pair
        return (now, ((2 * n + 1) * (2 * x - 1) * now - n * before) / (n + 1)), now

    return lax.scan(raised, (jnp.zeros_like(x), jnp.ones_like(x)), jnp.arange(float(count)))[1]


def _on_steps(series: Array, width: Real, time: Array) -> ArrayPair:
    """Return where the series reach, and their values there."""
    early = time < _STEPS * width
    steps = jnp.where(early, time, 0.0) / width
    step = jnp.clip(jnp.floor(steps), 0, _STEPS - 1)
    return early, _sum_series(series, step.astype(int), 2 * (steps - step) - 1)


def _sum_series(series: Array, column: Array, x: Array) -> Array:
    """Sum each point's own Legendre series on (-1, 1), by Clenshaw's recurrence."""
    n = np.arange(len(series))

    def lowered(pair: ArrayPair, term: tuple[Array, Real, Real]) -> tuple[ArrayPair, None]:
        row, rise, fall = term
        return (row[column] + x * rise * pair[0] - pair[1] * fall, pair[0]), None

    terms = series, (2 * n + 1) / (n + 1), (n + 1) / (n + 2)
    return lax.scan(lowered, (jnp.zeros_like(x),) * 2, terms, reverse=True)[0][0]
