"""The Levenberg-Marquardt transformation on its own, and other optax optimisers in a fit."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import least_squares

import dhjax as dh


def rosenbrock(x):
    return jnp.stack([10 * (x[1] - x[0] ** 2), 1 - x[0]])


def descend(residuals, x, **box):
    optimizer = dh.levenberg_marquardt()

    @jax.jit
    def step(x, state):
        r, jacobian = residuals(x), jax.jacfwd(residuals)(x)
        extras = {"value": r @ r, "curvature": 2 * jacobian.T @ jacobian}
        update, state = optimizer.update(2 * r @ jacobian, state, x, **extras, **box)
        return optax.apply_updates(x, update), state

    state = optimizer.init(x)
    for _ in range(80):
        x, state = step(x, state)
    return x


@pytest.mark.parametrize(
    "upper", [np.array([np.inf, np.inf]), np.array([0.5, 2]), np.array([2, 1.0])]
)
def test_levenberg_marquardt_agrees_with_scipy_in_a_box(upper):
    start = np.array([-1.2, 0.9])
    expected = least_squares(rosenbrock, start, bounds=(-np.inf, upper), xtol=1e-15, gtol=1e-15).x
    assert_allclose(descend(rosenbrock, jnp.asarray(start), upper=upper), expected, atol=1e-5)


def test_levenberg_marquardt_backs_off_from_nan():
    # From 100 the first full step lands at -360.
    assert_allclose(descend(jnp.log, jnp.array([100.0])), [1.0])


@pytest.mark.parametrize(
    ("family", "optimizer", "rmse"),
    [(dh.DelayedHeston, optax.adam(0.05), 54.69), (dh.Heston, optax.lbfgs(), 96.22)],
)
def test_other_optimisers_reach_the_same_fit(family, optimizer, rmse):
    # optax's own code promotes types freely.
    with jax.numpy_dtype_promotion("standard"):
        fit = dh.calibrate(family, dh.example_quotes(), optimizer=optimizer)
    assert fit.converged
    assert round(fit.rmse * 1e4, 2) == rmse
