"""No flag takes a word or a sign as true."""

import jax
import numpy as np
import pytest

import dhjax as dh
from tests.support import PAPER, UNIT

FX = {"forward": 95, "maturity": 0.2, "vol": 0.2}
PATHS = {"paths": 8, "key": jax.random.key(0)}
CALLS = {
    "call": lambda x: dh.fx_delta(**FX, strike=90, call=x),
    "call of Black": lambda x: dh.black_price(**FX, strike=90, call=x),
    "call of Greeks": lambda x: dh.greeks(PAPER, UNIT, 1, 1, call=x),
    "premium_adjusted": lambda x: dh.fx_strike(**FX, delta=0.25, premium_adjusted=x),
    "premium_adjusted delta": lambda x: dh.fx_delta(**FX, strike=90, premium_adjusted=x),
    "premium_adjusted straddle": lambda x: dh.fx_atm_strike(**FX, premium_adjusted=x),
    "antithetic": lambda x: dh.simulate(PAPER, UNIT, [1.0], **PATHS, antithetic=x),
    "antithetic mean": lambda x: dh.monte_carlo(PAPER, UNIT, np.sum, [1.0], **PATHS, antithetic=x),
    "jumps": lambda x: dh.estimate_model([1.0], jumps=x),
    "observed": lambda x: dh.estimate_model([1.0], observed=x),
    "modified": lambda x: dh.Calendar("WEEKDAYS").following("2024-03-30", modified=x),
}


@pytest.mark.parametrize("value", ["p", "False", -1])
@pytest.mark.parametrize("flag", CALLS)
def test_a_flag_refuses_what_is_not_true_or_false(flag, value):
    with pytest.raises(ValueError, match=f"{flag.split()[0]} must be True"):
        CALLS[flag](value)


def test_ones_and_zeros_still_serve():
    deltas = dh.fx_delta(**FX, strike=90, call=[1, 0], premium_adjusted=0)
    np.testing.assert_allclose(deltas, [0.741899, -0.258101], atol=1e-6)
