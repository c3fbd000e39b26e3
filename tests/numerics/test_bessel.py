"""The Bessel function against mpmath and SciPy."""

import itertools

import jax
import mpmath
import numpy as np
from scipy import special

from dhjax.numerics.bessel import log_scaled_bessel


def exact(order, log_x):
    x = mpmath.exp(log_x)
    return mpmath.log(mpmath.besseli(order, x)) - x


def test_values_match_scipy_wherever_it_does_not_underflow():
    orders = np.concatenate([-1 + np.geomspace(1e-6, 1, 25), np.geomspace(1e-3, 1e4, 50)])
    order, x = np.meshgrid(orders, np.geomspace(1e-6, 1e8, 400))
    expected = special.ive(order, x)
    kept = expected > 1e-280
    found = jax.jit(log_scaled_bessel)(order[kept], np.log(x[kept]))
    np.testing.assert_allclose(found, np.log(expected[kept]), rtol=0, atol=2e-10)


def test_values_and_two_derivatives_match_mpmath_at_the_extremes():
    points = list(itertools.product([-0.999, -0.5, 0.0, 2.3, 400.0], [-690, -9, 0, 2.5, 9, 25.0]))

    def orders(point):
        def value(point):
            return log_scaled_bessel(*point)

        return value(point), jax.grad(value)(point), jax.hessian(value)(point)

    values, slopes, curvatures = map(np.asarray, jax.jit(jax.vmap(orders))(np.array(points)))
    found = np.column_stack([values, slopes, curvatures.reshape(-1, 4)[:, [0, 1, 3]]])
    counts = [(0, 0), (1, 0), (0, 1), (2, 0), (1, 1), (0, 2)]
    with mpmath.workdps(30):
        expected = [[float(mpmath.diff(exact, point, n)) for n in counts] for point in points]
    np.testing.assert_allclose(values, np.array(expected)[:, 0], rtol=1e-14, atol=1e-10)
    np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-8)
