"""A payoff gets its arguments as they were given."""

import jax
import jax.numpy as jnp
import pytest
from numpy.testing import assert_allclose

import dhjax as dh
from tests.support import UNIT, assert_within_errors, compilations

FLAT = dh.GeometricBrownian(sigma=0.2)


def option(path, terms, activation):
    gain = path.spot[terms["fixing"]] - terms["strike"]
    return activation(gain if terms["call"] else -gain)


def value(activation=jax.nn.relu, **terms):
    settings = {"paths": 20_000, "key": jax.random.key(0), "args": (terms, activation)}
    return dh.monte_carlo(FLAT, UNIT, option, [0.25, 1.0], **settings)


def black(maturity, strike=1.1):
    return dh.black_price(forward=1, strike=strike, maturity=maturity, vol=0.2, call=False)


def test_an_index_a_flag_and_a_function_keep_their_kinds():
    assert_within_errors(value(fixing=0, strike=1.1, call=False), black(0.25))
    with compilations() as events:
        later = value(fixing=1, strike=1.1, call=False)
    assert events == []
    assert_within_errors(later, black(1.0))


def test_numbers_beside_them_have_slopes():
    slope = jax.grad(lambda x: value(fixing=1, strike=x, call=False).value)(jnp.asarray(1.1))
    assert_allclose(slope, (black(1.0, 1.101) - black(1.0, 1.099)) / 0.002, atol=0.01)


def test_any_other_object_is_refused():
    with pytest.raises(TypeError, match="text or functions, got a set"):
        value(activation={1})
