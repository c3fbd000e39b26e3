import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import dhjax as dh
from tests import closed_forms, slow_pricer
from tests.support import EDGES, HESTON, PAPER, POSITIVE_RHO, RISING, changed, slopes

METHODS = ("exact", "brockhaus_long")
MID_LIFE = dh.SwapState(time=0.4, variance=0.05, accrued=0.012)

# fmt: off
# By direct quadrature: E[RV], Var(RV), then the volatility leg and the hedge ratio by each method.
REFERENCE = [
    (PAPER, 0.5, None, 0.03325888006314627, 0.0010717212527271073,
     (0.16587274820862463, 0.16028349390665875), (-2.7258006599478133, -2.8621536941851637)),
    (PAPER, 5.0, None, 0.025643833520830234, 0.00020697636598949069,
     (0.1547095519078394, 0.15383669199434252), (-3.1897474396133196, -3.230034403493721)),
    (PAPER, 1.0, MID_LIFE, 0.03489579404351843, 0.00046308664126495724,
     (0.18022731244217707, 0.17792416629106042), (-2.5442165642785435, -2.567038122679474)),
    (RISING, 0.5, None, 0.017284187075986612, 0.001132020350064829,
     (0.10166078093506073, 0.06919762633889766), (-3.3250477316961486, -4.078956326710192)),
    (RISING, 5.0, None, 0.047139599079399276, 0.0025338253066525683,
     (0.19649807257150323, 0.18617031884523425), (-2.3017628149804694, -2.415090736839211)),
    (RISING, 1.0, MID_LIFE, 0.04023979955125662, 0.0015016563958653404,
     (0.18600961404375443, 0.17734464578996112), (-2.2677681266756955, -2.3929331067332917)),
    (POSITIVE_RHO, 0.5, None, 0.2924462602422889, 0.1090246246627844,
     (0.4694590105230252, 0.4546111390823494), (-0.9763610774238791, -1.0613308890812618)),
    (POSITIVE_RHO, 5.0, None, 0.23917239733368473, 0.31501047508979435,
     (0.3585725856913913, 0.15241045350553784), (-0.9262266071077009, -1.3921244087343598)),
    (POSITIVE_RHO, 1.0, MID_LIFE, 0.05275624771182044, 0.009219392791140847,
     (0.19211057387673092, 0.13458269120098582), (-1.6936333448426275, -2.0689575806664533)),
]
# fmt: on


@pytest.mark.parametrize("case", REFERENCE)
def test_reference_values(case):
    model, maturity, state, mean, spread, legs, hedges = case
    ours = [dh.volatility_leg(model, maturity, state, method=method) for method in METHODS]
    assert_allclose(
        [dh.variance_leg(model, maturity, state), *ours], [mean, *legs], rtol=0, atol=1e-10
    )
    assert abs((mean**0.5 - ours[1]) * 8 * mean**1.5 - spread) < 1e-10
    assert_allclose(
        [dh.hedge_ratio(model, maturity, state, method=m) for m in METHODS],
        hedges,
        rtol=0,
        atol=1e-6,
    )


@pytest.mark.parametrize(
    ("model", "variance", "volatility"),
    [
        (
            dh.Heston(v0=0.010201, kappa=6.21, theta=0.019, sigma=0.31, rho=-0.7),
            0.01758593869250344,
            0.1309633737,
        ),
        (dh.Heston(v0=0.04, kappa=0.5, theta=0.04, sigma=1, rho=-0.9), 0.04, 0.1384790195),
    ],
    ids=["Broadie and Jain", "Andersen"],
)
def test_heston_strikes(model, variance, volatility):
    assert abs(dh.variance_strike(model, 1.0) - variance) < 1e-10
    assert abs(dh.volatility_strike(model, 1.0) - volatility) < 1e-8


def random_swaps(seed, count):
    rng = np.random.default_rng(seed)
    for _ in range(count):
        p, maturity = slow_pricer.draw_case(rng)
        time = maturity * rng.choice([0, rng.random(), 1 - 1e-6])
        swap = maturity, time, rng.uniform(0.002, 0.3), time * rng.uniform(0.002, 0.3)
        state = dh.SwapState(time=time, variance=swap[2], accrued=swap[3])
        yield p | {"excess_drift": 0.02}, swap, state


def test_the_autodiff_hedge_is_the_closed_form_and_nan_where_the_leg_is_negative():
    signs = set()
    for p, swap, state in random_swaps(8, 150):
        hedge = dh.hedge_ratio(dh.DelayedHeston(**p), swap[0], state, method="brockhaus_long")
        signs.add(positive := closed_forms.brockhaus_long(p, *swap) > 0)
        expected = float(closed_forms.brockhaus_long_hedge(p, *swap)) if positive else np.nan
        assert_allclose(hedge, expected, rtol=0, atol=1e-10, err_msg=str((p, swap)))
    assert signs == {True, False}


def test_the_exact_leg_on_either_clock_against_quadrature():
    for p, swap, state in random_swaps(9, 40):
        for clock in (0.0, state.time):
            leg = dh.volatility_leg(
                dh.DelayedHeston(**p), swap[0], changed(state, model_time=clock)
            )
            assert abs(leg - slow_pricer.volatility_leg(p, *swap, clock)) < 1e-10, (p, swap)


def test_a_model_fitted_today_values_the_rest_of_an_old_swap_as_a_new_one():
    state = dh.SwapState(time=3, variance=PAPER.v0, accrued=0.09, model_time=0)
    assert_allclose(dh.variance_leg(PAPER, 5, state), (0.09 + 2 * dh.variance_strike(PAPER, 2)) / 5)


@pytest.mark.parametrize("method", METHODS)
def test_at_expiry_the_legs_are_realised_and_the_hedge_is_its_limit(method):
    state = dh.SwapState(time=2, variance=0.3, accrued=0.08)
    assert_allclose(dh.variance_leg(PAPER, 2, state), 0.04, rtol=1e-15)
    assert_allclose(dh.volatility_leg(PAPER, 2, state, method=method), 0.2, rtol=1e-14)
    assert_allclose(dh.hedge_ratio(PAPER, 2, state, method=method), -2.5, rtol=1e-10)
    assert np.isnan(dh.hedge_ratio(PAPER, 2, changed(state, accrued=0), method=method))
    assert_allclose(dh.volatility_strike(PAPER, 0, method=method), PAPER.v0**0.5, atol=1e-9)


def results(model, state):
    functions = dh.volatility_leg, dh.hedge_ratio
    values = [f(model, 1.0, state, method=method) for f in functions for method in METHODS]
    return jnp.stack([dh.variance_leg(model, 1.0, state), *values])


GRADIENTS = jax.jit(jax.jacrev(results, (0, 1)))


@pytest.mark.parametrize("edge", EDGES, ids=str)
def test_gradients_in_model_and_state_also_on_the_edges(edge):
    model = changed(RISING, **edge)
    expected = (
        slopes(lambda m: results(m, MID_LIFE), model),
        slopes(lambda s: results(model, s), MID_LIFE),
    )
    for gradient, differences in zip(GRADIENTS(model, MID_LIFE), expected, strict=True):
        for name, values in differences.items():
            assert_allclose(getattr(gradient, name), values, rtol=1e-6, atol=2e-8, err_msg=name)


def test_maturities_and_states_broadcast():
    maturities, variances = np.array([[1.0], [2.0]]), np.array([0.01, 0.04, 0.09])
    table = dh.hedge_ratio(HESTON, maturities, changed(MID_LIFE, variance=variances))
    singly = np.vectorize(lambda t, v: dh.hedge_ratio(HESTON, t, changed(MID_LIFE, variance=v)))
    assert_allclose(table, singly(maturities, variances), strict=True)


def test_bad_input_is_named_or_nan_when_traced():
    with pytest.raises(ValueError, match=r"state.time must be in \[0, 0.25\].* got 0.4"):
        dh.variance_leg(HESTON, 0.25, MID_LIFE)
    with pytest.raises(ValueError, match="method must be one of 'exact', 'brockhaus_long'"):
        dh.volatility_strike(HESTON, 1, method="taylor")
    with pytest.raises(ValueError, match="accrued must be in"):
        changed(MID_LIFE, accrued=-1)
    legs = jax.jit(dh.variance_leg)(HESTON, jnp.array([1, 0.25, -1]), MID_LIFE)
    assert np.isnan(legs).tolist() == [False, True, True]
