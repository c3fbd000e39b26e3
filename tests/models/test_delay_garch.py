"""The mean variance of the delay GARCH family. Reference values are from independent solvers."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import dhjax as dh
from tests import delay_peer
from tests.support import GARCH, HESTON, JUMPS, UNIT, changed, compilations, slope
from tests.support import GARCH_FAMILY as FAMILY

FUNCTIONS = dh.VaryingJumps(
    intensity=3,
    mean=lambda t: -0.04 + 0.03 * t,
    variance=0.0036,
    correlation=lambda s, t: jnp.exp(-jnp.abs(s - t) / 0.5),
)
# The S&P60 Canada index of Swishchuk and Xu (2011), section 6.
SP60 = dh.DelayGarch.from_garch(
    2.58e-6,
    0.060445,
    0.927264,
    variance=1e-4,
    step=1 / 252,
    excess_drift=0.000235 * 252 - 0.02,
    jumps=dh.Jumps(intensity=15 / 1300 * 252, mean=-0.003, variance=0.0035),
)
STIFF = dh.DelayGarch(v0=0.0343, kappa=4, theta=0.02, alpha=70, tau=0.8, excess_drift=0.02)


mean_variance = jax.jit(dh.mean_variance)


def both(model, maturity):
    return mean_variance(model, maturity), dh.variance_strike(model, maturity)


both_together = jax.jit(lambda *terms: (dh.mean_variance(*terms), dh.variance_strike(*terms)))


@pytest.mark.parametrize(
    ("model", "maturity", "mean", "strike"),
    [
        (GARCH, 1, 0.0611049436673, 0.0722830695493),
        (GARCH, 0.1, 0.0839147618667, 0.0866256057364),
        (FAMILY["sloped history"], 1, 0.0587515095884, 0.0681788234848),
        (changed(GARCH, history=lambda s: 0.09 + 0.2 * s), 1, 0.0587515095884, 0.0681788234848),
        (STIFF, 2, 0.0320401796624, 0.0329708588109),
        (FAMILY["compound jumps"], 1, 0.100266243544, 0.0962947211719),
        (FAMILY["observed"], 1, 0.11258950007, 0.117908943144),
        (FAMILY["varying jumps"], 1, 0.112676426918, 0.107865960455),
        (changed(GARCH, jumps=FUNCTIONS), 1, 0.112676426918, 0.107865960455),
        (SP60, 1, 0.0992638773976, 0.0784844431883),
        (FAMILY["geometric"], 1, 0.0694017162697, 0.0770073945947),
        (FAMILY["gaussian"], 1, 0.0597677670852, 0.0729825636733),
        (FAMILY["pilipovic"], 1, 0.058294866046, 0.0722953804402),
        (FAMILY["two factors"], 1, 0.0579294211177, 0.0721875160885),
    ],
)
def test_the_solver_meets_the_reference(model, maturity, mean, strike):
    assert_allclose(both(model, maturity), (mean, strike), atol=1e-10, rtol=0)


@pytest.mark.parametrize(
    ("name", "level", "speed"),
    [
        ("plain", 0.0475, 1.09678123295),
        ("unit jumps", 0.191875, 1.09678123295),
        ("kernel", 0.096388, 1.21581962597),
    ],
)
def test_the_long_run(name, level, speed):
    model = FAMILY[name]
    assert_allclose((model.theta_tau, model.kappa_tau), (level, speed), atol=1e-10, rtol=0)
    # These times are within the steps of the solver, which do not use either.
    gaps = dh.mean_variance(model, np.array([2.5, 3.5])) - level
    assert_allclose(np.log(gaps[0] / gaps[1]), speed, rtol=1e-7)


def test_the_approximations_meet_the_reference():
    published, root = (changed(GARCH, solution=x) for x in ("published", "dominant_root"))
    assert_allclose(dh.variance_strike(published, 1), 0.0658741252312, atol=1e-12)
    assert_allclose(dh.variance_strike(root, 1), 0.0733094948779, atol=1e-12)
    two_factors = changed(FAMILY["two factors"], solution="published")
    assert_allclose(dh.mean_variance(two_factors, 1), 0.0484743060096, atol=1e-12)


def test_the_dominant_root_is_exact_for_its_own_history_and_is_delayed_hestons_mean():
    level, speed, years = GARCH.theta_tau, float(GARCH.kappa_tau), np.array([0.1, 1, 10])
    own = changed(GARCH, history=lambda s: level + (0.09 - level) * jnp.exp(-speed * s))
    delayed = dh.DelayedHeston(
        v0=0.09, kappa=2, theta=0.04, sigma=1, rho=0, alpha=6, tau=0.25, excess_drift=0.1
    )
    for model in (own, changed(GARCH, solution="dominant_root")):
        assert_allclose(both(model, years), both(delayed, years), rtol=1e-11)


def test_the_published_examples_as_printed():
    jumps = dh.Jumps(intensity=0.0115, mean=-0.003, variance=0.0035)
    daily = {"v0": 1e-4, "theta": 2e-4, "alpha": 0.0604, "kappa": 0.0124, "tau": 1}
    sp60 = dh.DelayGarch(**daily, excess_drift=0.0002 - 0.02, jumps=jumps, solution="published")
    assert_allclose(dh.variance_strike(sp60, 1), 0.000113580868193, atol=1e-14)
    assert round(float(dh.variance_strike(sp60, 1)), 7) == 0.0001136
    daily = {"v0": 6.3e-5, "theta": 0.004038144, "alpha": 0.3828, "kappa": 0.511, "tau": 14}
    sp500 = dh.DelayGarch(**daily, excess_drift=0.000263 - 0.02, solution="published")
    assert_allclose(dh.variance_strike(sp500, 1), 0.00181228409312, atol=1e-13)


def test_the_sp60_in_consistent_units():
    assert_allclose((SP60.alpha, SP60.kappa, SP60.theta), (15.23214, 3.097332, 0.0528972418843))
    strikes = [
        dh.variance_strike(changed(SP60, jumps=jumps, solution=solution), 1)
        for solution in ("exact", "published")
        for jumps in (SP60.jumps, None)
    ]
    assert_allclose(strikes, [0.078484, 0.044161, 0.079099, 0.044380], atol=5e-7)


def test_the_critical_delay():
    model = FAMILY["compound jumps"]
    assert_allclose(model.critical_delay, 0.146005509642, atol=1e-11)
    assert_allclose(dh.variance_strike(changed(model, tau=model.critical_delay), 1), model.v0)
    no_drift = [changed(GARCH, excess_drift=0, v0=v0).critical_delay for v0 in (0.01, 0.09)]
    assert no_drift == [-np.inf, np.inf]


@pytest.mark.parametrize("seed", range(8))
def test_random_models_agree_with_scipy(seed):
    rng = np.random.default_rng(seed)
    tau = 10 ** rng.uniform(-2.4, 0.3)
    speed, share = 10 ** rng.uniform(-2, np.log10(250)) / tau, 10 ** rng.uniform(-3, 0)
    model = changed(GARCH, tau=tau, kappa=speed * share, alpha=speed * (1 - share))
    years = tau * np.array([1e-3, 0.3, 1, 2.5, 14.9, 15, 15.1, 25])
    assert_allclose(dh.variance_strike(model, years), delay_peer.by_steps(model, years), rtol=1e-9)


def test_the_stiffest_model_and_the_shortest_delay():
    model, years = changed(GARCH, alpha=248, tau=1), np.array([0.003, 0.5, 1.01, 20])
    assert_allclose(dh.variance_strike(model, years), delay_peer.by_steps(model, years), rtol=1e-9)
    for limit in (changed(GARCH, tau=1e-12), changed(GARCH, alpha=0)):
        assert_allclose(both(limit, years), both(changed(limit, solution="published"), years))


@pytest.mark.parametrize("maturity", [0.05, 0.25, 0.75])
def test_rough_histories_and_several_delays_agree_with_trapezoids(maturity):
    rng = np.random.default_rng(0)
    samples, shocks, times = (
        rng.uniform(0, 0.3, 41),
        rng.normal(0, 0.03, 40),
        np.arange(-40, 1) / 100,
    )
    delays, weights = np.array([0.01, 0.1, 0.4]), np.array([0.2, 0.5, 0.3])

    def observed(t, tau):
        known = np.interp(t - tau, times, np.append(np.cumsum(shocks[::-1])[::-1], 0))
        return ((known - 0.22 * np.minimum(t, tau)) ** 2 + 0.0096 * np.minimum(t, tau)) / tau

    cases = [
        (
            dh.VarianceHistory(variances=samples, step=0.01),
            lambda s: np.interp(s, times, samples),
            lambda t, tau: 0.0096 + 0.22**2 * tau,
        ),
        (dh.ShockHistory(shocks=shocks, step=0.01), np.zeros_like, observed),
    ]
    kernel = dh.MemoryKernel(delays=delays, weights=10 * weights)
    for history, past, extra in cases:
        for tau, taus, shares, error in [
            (0.25, np.array([0.25]), np.ones(1), (1e-9, 1e-9)),
            (kernel, delays, weights, (1e-5, 1e-6)),
        ]:

            def forcing(t, taus=taus, shares=shares, extra=extra):
                return 2 * 0.04 + 6 * shares @ extra(t, taus)

            theirs = delay_peer.by_trapezoids(
                0.09, 2, 6 * shares, taus, forcing, past, maturity, 2e-4
            )
            ours = both_together(changed(GARCH, tau=tau, jumps=JUMPS, history=history), maturity)
            np.testing.assert_array_less(np.abs(np.array(ours) / theirs - 1), error)


@pytest.mark.parametrize("name", ["plain", "observed", "varying jumps", "two factors"])
def test_gradients_match_differences(name):
    model, years = FAMILY[name], np.array([0.1, 0.25, 1, 10])
    ours = jax.jit(jax.jacrev(dh.variance_strike))(model, years)
    for field in ("tau", "alpha", "kappa", "v0"):
        theirs = slope(
            lambda x, field=field: dh.variance_strike(changed(model, **{field: x}), years),
            getattr(model, field),
            1e-5,
        )
        assert_allclose(getattr(ours, field), theirs, atol=1e-9, rtol=1e-7)
    assert all(np.isfinite(x).all() for x in jax.tree.leaves(ours))


def test_slopes_in_a_kernel_in_the_maturity_and_of_second_order():
    def strike(x):
        kernel = dh.MemoryKernel(delays=x * np.array([1.0, 4.0]), weights=[0.7, 0.3])
        return dh.variance_strike(changed(GARCH, tau=kernel), 1.0)

    assert_allclose(jax.jit(jax.grad(strike))(0.1), slope(strike, 0.1), rtol=1e-7)
    model = FAMILY["observed"]
    total = jax.jit(jax.grad(lambda t: t * dh.variance_strike(model, t)))
    for year in (0.0, 0.25, 0.6):
        assert_allclose(total(year), mean_variance(model, year))
    first = jax.grad(lambda tau: dh.variance_strike(changed(GARCH, tau=tau), 1.0))
    assert_allclose(jax.jit(jax.grad(first))(0.3), slope(jax.jit(first), 0.3), rtol=1e-7)


def test_a_running_swap_that_follows_the_mean_keeps_its_value():
    for name in ("plain", "varying jumps", "two factors"):
        model, past = FAMILY[name], np.linspace(0.15, 0.4, 201)
        history = np.asarray(mean_variance(model, past))
        accrued = 0.4 * dh.variance_strike(model, 0.4)
        state = dh.SwapState(time=0.4, variance=history[-1], accrued=accrued, history=history)
        leg = jax.jit(dh.variance_leg)(model, 1, state)
        assert_allclose(leg, dh.variance_strike(model, 1), rtol=1e-7)


def test_a_state_with_no_history_is_flat_since_the_models_date():
    def leg(model, **state):
        return dh.variance_leg(model, 1.1, dh.SwapState(time=0.1, variance=0.2, accrued=0, **state))

    assert_allclose(1.1 * leg(GARCH), dh.variance_strike(changed(GARCH, v0=0.2), 1))
    assert_allclose(leg(changed(GARCH, history=0.2)), leg(GARCH))
    jumpy = np.where(np.arange(2501) < 1500, 0.04, np.where(np.arange(2501) > 1500, 0.2, 0.12))
    assert_allclose(leg(changed(GARCH, history=0.04)), leg(GARCH, history=jumpy), rtol=1e-7)
    rolled = dh.roll(GARCH, 0.3, 0.05)
    assert_allclose(leg(rolled, history=jumpy), leg(GARCH, history=jumpy))
    assert leg(HESTON, history=jumpy) == leg(HESTON)


def test_jumps_in_the_price():
    plain, jumpy = FAMILY["compound jumps"], FAMILY["price jumps"]
    strike = dh.variance_strike(plain, 1)
    assert_allclose(dh.variance_strike(jumpy, 1), strike + 3 * 0.0032)
    assert_allclose(dh.log_contract_strike(jumpy, 1), strike + 6 * (np.exp(-0.0392) - 0.96))
    assert dh.log_contract_strike(plain, 1) == strike
    assert dh.log_contract_strike(HESTON, 1) == dh.variance_strike(HESTON, 1)


def test_new_values_do_not_compile():
    dh.variance_strike(GARCH, 1.0)
    with compilations() as events:
        dh.variance_strike(changed(GARCH, tau=1e-3, alpha=20), 30)
    assert not events


def test_a_traced_bad_model_fails_alone():
    def strike(tau, intensity, kappa):
        jumps = dh.Jumps(intensity=intensity, mean=-0.04, variance=0.0016)
        return dh.variance_strike(changed(GARCH, tau=tau, jumps=jumps, kappa=kappa), 1.0)

    taus, intensities = np.array([0.25, -1, 40, 0.25]), np.array([3.0, 3, 3, -1])
    strikes = jax.vmap(strike, (0, 0, None))
    assert np.isnan(jax.jit(strikes)(taus, intensities, 2.0)).tolist() == [
        False,
        True,
        True,
        True,
    ]
    first = jax.jit(jax.grad(lambda *terms: strikes(*terms)[0], 2))(taus, intensities, 2.0)
    assert_allclose(first, jax.jit(jax.grad(strike, 2))(0.25, 3.0, 2.0))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: changed(GARCH, tau=0), r"tau must be in \(0"),
        (lambda: changed(GARCH, tau=40), r"\(kappa \+ alpha\) \* tau must be in \[0, 250\]"),
        (lambda: changed(GARCH, history=np.exp), "must use jax.numpy"),
        (lambda: changed(GARCH, solution="gamma"), "solution must be one of"),
        (lambda: changed(GARCH, solution="published", history=0.1), "takes no history"),
        (lambda: changed(GARCH, history=[0.1, -0.1]), r"variances\[1\] must be in"),
        (lambda: changed(GARCH, history=dh.ShockHistory(shocks=[0.1], step=0.1)), "length over"),
        (lambda: dh.MemoryKernel(delays=[0.1], weights=[0.5, 0.5]), "one length"),
        (lambda: dh.MemoryKernel(delays=[0.1], weights=[0]), "sum of the weights"),
        (lambda: changed(FAMILY["pilipovic"].theta, price_of_risk=-4), "price_of_risk \\* sigma"),
        (lambda: dh.DelayGarch.from_garch(1e-6, 0.1, 0.9, variance=1e-4, step=1), "stationary"),
        (lambda: FAMILY["geometric"].theta_tau, "needs a constant theta"),
    ],
)
def test_bad_input_names_its_cause(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_what_has_no_formula_points_to_simulation():
    with pytest.raises(TypeError, match=r"DelayGarch lacks.*simulated_volatility_strike"):
        dh.volatility_strike(GARCH, 1)
    with pytest.raises(TypeError, match="too skewed for Brockhaus-Long"):
        dh.volatility_strike(dh.roll(GARCH, 0.1), 1, method="brockhaus_long")
    with pytest.raises(TypeError, match="simulated_call_price"):
        dh.call_price(GARCH, UNIT, 1, 1)
    with pytest.raises(TypeError, match=r"jumps must be a dh\.Jumps"):
        changed(GARCH, jumps=3)


def test_limits_at_zero():
    assert_allclose(dh.variance_strike(changed(GARCH, tau=10), 0), 0.09, rtol=1e-11)

    def strike(variance, memory):
        jumps = dh.VaryingJumps(intensity=3, mean=-0.04, variance=variance, memory=memory)
        return dh.variance_strike(changed(GARCH, jumps=jumps), 1.0)

    slopes = jax.jit(jax.jacfwd(strike, (0, 1)))
    assert_allclose(slopes(0.0, 0.5)[0], slope(lambda x: strike(x, 0.5), 0.0), rtol=1e-6)
    assert_allclose(slopes(0.002, 0.0)[1], slope(lambda x: strike(0.002, x), 0.0), rtol=1e-6)
