"""The Levenberg-Marquardt transformation on its own, and other optax optimisers in a fit."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import least_squares

import dhjax as dh
from tests.calibration import scipy_peer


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
    ("family", "optimizer"), [(dh.DelayedHeston, optax.adam(0.05)), (dh.Heston, optax.lbfgs())]
)
def test_other_optimisers_reach_scipys_fit(family, optimizer):
    quotes = dh.example_quotes()
    # optax's own code promotes types freely.
    with jax.numpy_dtype_promotion("standard"):
        fit = dh.calibrate(family, quotes, optimizer=optimizer)
    assert fit.converged
    assert fit.rmse == pytest.approx(scipy_peer.least_rmse(family, quotes), abs=0.005e-4)
    scipy_peer.assert_errors_are_the_slow_pricers(fit)
    # The default optimiser, run in their place, would arrive too.
    assert fit.iterations > dh.calibrate(family, quotes).iterations
