"""Calibration on the bundled surface and on invented ones of its shape, which share a program."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import dhjax as dh
from tests import quantlib_peer
from tests.support import HESTON, RISING, changed, compilations, model_vols

QUOTES = dh.example_quotes()
FAMILIES = dh.Heston, dh.DelayedHeston


def vols(model, quotes=QUOTES):
    return model_vols(model, quotes)


def quoted_by(model):
    return changed(QUOTES, implied_vol=vols(model))


@pytest.mark.parametrize(
    ("family", "rmse", "mae"), [(dh.Heston, 96.2, 80.5), (dh.DelayedHeston, 54.7, 43.9)]
)
def test_the_papers_surface(family, rmse, mae):
    fit = dh.calibrate(family, QUOTES)
    assert fit.converged is True
    assert_allclose([fit.rmse * 1e4, fit.mae * 1e4], [rmse, mae], atol=0.06)
    assert_allclose(fit.errors, vols(fit.model) - QUOTES.implied_vol, atol=1e-8)


def test_quantlib_finds_the_same_heston_fit():
    errors = quantlib_peer.calibrator(QUOTES, vars(HESTON), quantlib_peer.laguerre_64)()
    assert_allclose(dh.calibrate(dh.Heston, QUOTES).errors, errors, atol=2e-6)


def test_a_fit_describes_itself():
    fit, plain = dh.calibrate(dh.DelayedHeston, QUOTES), dh.calibrate(dh.Heston, QUOTES)
    assert (fit.held, fit.active_bounds, fit.model.theta) == (
        ("tau", "excess_drift"),
        {"theta": "lower"},
        0,
    )
    assert_allclose(
        plain.feller_ratio, 2 * plain.model.kappa * plain.model.theta / plain.model.sigma**2
    )
    for phrase in (
        "on its lower bound",
        "held",
        "54.7 bp",
        "Feller's ratio: 0",
        "gradient is small",
    ):
        assert phrase in str(fit)


@pytest.mark.parametrize(
    "model",
    [
        HESTON,
        changed(HESTON, kappa=25, sigma=3, rho=0.5),
        changed(RISING, tau=1, alpha=3, excess_drift=0),
        changed(RISING, tau=1, alpha=0.05, excess_drift=0, kappa=8, v0=0.1),
    ],
)
def test_known_parameters_are_recovered_wherever_feller_stands(model):
    fit = dh.calibrate(type(model), quoted_by(model))
    assert fit.converged
    assert_allclose(jax.tree.leaves(fit.model), jax.tree.leaves(model), rtol=2e-4)


def test_the_delayed_fit_is_never_worse():
    rng = np.random.default_rng(10)
    for _ in range(25):
        model = changed(
            HESTON, v0=rng.uniform(0.02, 0.1), kappa=rng.uniform(0.2, 5), rho=rng.uniform(-0.7, 0.7)
        )
        quotes = changed(QUOTES, implied_vol=vols(model) * rng.normal(1, 0.03, 70))
        plain, delayed = (dh.calibrate(family, quotes) for family in FAMILIES)
        assert delayed.rmse <= plain.rmse + 1e-13


def test_the_ridge_ends_on_a_bound_with_a_valid_model():
    fit = dh.calibrate(
        dh.DelayedHeston, quoted_by(changed(RISING, theta=500, alpha=2e5, tau=1, excess_drift=0))
    )
    assert fit.converged
    assert fit.rmse < 1e-5
    assert fit.active_bounds == {"alpha": "upper"}
    assert_allclose(fit.model.kappa_tau / fit.model.kappa, 1e-4)


@pytest.mark.parametrize("family", FAMILIES)
def test_a_flat_surface(family):
    fit = dh.calibrate(family, changed(QUOTES, implied_vol=0.2))
    assert fit.converged
    assert fit.model.sigma < 1e-2
    assert np.abs(fit.errors).max() < 1e-6


@pytest.mark.parametrize(
    "fixed",
    [
        {"kappa": 2.0},
        {"theta": 0.01},
        {"alpha": 10.0},
        {"alpha": 0.0},
        {"tau": 0.0},
        {"tau": 0.3, "excess_drift": 0.01},
        {"sigma": 0.0},
    ],
    ids=str,
)
def test_fixed_values_are_kept_exactly_and_the_rest_is_optimal(fixed):
    fit = dh.calibrate(dh.DelayedHeston, QUOTES, fixed=fixed)
    assert fit.converged
    assert {name: fit.parameters[name] for name in fixed} == fixed
    assert set(fit.held) == {"tau", "excess_drift", *fixed}
    for name in fit.parameters.keys() - set(fit.held):
        for factor in (0.999, 1.001):
            moved = changed(fit.model, **{name: factor * fit.parameters[name]})
            assert np.sqrt(np.mean((vols(moved) - QUOTES.implied_vol) ** 2)) > fit.rmse - 1e-9


@pytest.mark.parametrize(
    ("name", "pair", "side"),
    [
        ("kappa", (0, 2), 1),
        ("theta", (0.01, None), 0),
        ("alpha", (0, 20), 1),
        ("alpha", (90, np.inf), 0),
        ("rho", (-0.3, 1), 0),
    ],
)
def test_a_bound_that_bites_is_met_exactly_and_reported(name, pair, side):
    fit = dh.calibrate(dh.DelayedHeston, QUOTES, bounds={name: pair})
    assert fit.converged
    assert (fit.parameters[name], fit.active_bounds[name]) == (pair[side], ("lower", "upper")[side])
    assert_allclose(
        fit.rmse, dh.calibrate(dh.DelayedHeston, QUOTES, fixed={name: pair[side]}).rmse, rtol=1e-6
    )


def test_the_loss_is_weight_times_squared_error():
    weight = np.random.default_rng(11).integers(0, 3, 70)
    rows = np.random.default_rng(12).permutation(np.repeat(np.arange(70), weight))
    # Shuffled and ragged, with a quote twice for a weight of 2, and with other forwards.
    repeated = dh.Quotes(
        maturity=QUOTES.maturity[rows],
        strike=QUOTES.strike[rows] * (1 + rows),
        implied_vol=QUOTES.implied_vol[rows],
        forward=1 + rows,
        discount=0.9,
    )
    weighted = dh.calibrate(dh.Heston, changed(QUOTES, weight=weight))
    assert_allclose(dh.calibrate(dh.Heston, repeated).errors, weighted.errors[rows], atol=2e-6)
    assert_allclose(weighted.rmse, np.sqrt(np.mean(weighted.errors**2)))


def test_an_instance_is_the_start_and_sets_the_holds():
    start = changed(RISING, excess_drift=0)
    unmoved = dh.calibrate(start, QUOTES, max_iterations=0)
    assert_allclose(jax.tree.leaves(unmoved.model), jax.tree.leaves(start), rtol=1e-12)
    assert not unmoved.converged
    assert "max_iterations" in unmoved.reason
    fit = dh.calibrate(start, QUOTES)
    assert (fit.model.tau, round(fit.rmse * 1e4, 1)) == (0.25, 54.7)


@pytest.mark.parametrize(
    "start",
    [
        changed(HESTON, rho=0.9),
        changed(HESTON, v0=1e-5, theta=1e-5, sigma=0.001),
        changed(HESTON, v0=4, kappa=200, sigma=25, rho=-0.999),
    ],
    ids=["wrong skew", "wings too small to resolve", "on the bounds"],
)
def test_a_poor_start_still_arrives(start):
    assert round(dh.calibrate(start, QUOTES).rmse * 1e4, 1) == 96.2


class Fenced(dh.Model):
    """Black's model up to a vol of 0.15. Beyond, the transform is noisy, or NaN if `noise < 0`."""

    vol: float = dh.parameter(0.14, low=0.01, high=1)
    noise: float = dh.parameter(0.0, low=-1, high=1)

    def log_characteristic(self, u, time):
        size = jnp.where(self.vol > 0.15, jnp.sqrt(jax.lax.stop_gradient(self.noise)), 0.0)
        return -0.5 * (self.vol * u) ** 2 * time + size * jnp.sin(1e7 * u.real) ** 2


@pytest.mark.parametrize(
    ("noise", "low", "high"), [(0, 0.1999, 0.2001), (1e-8, 0.141, 0.15), (-1, 0.141, 0.15)]
)
def test_steps_that_cannot_be_priced_are_rejected(noise, low, high):
    # Small noise leaves prices that look sound, and only their error estimate says otherwise.
    quotes = dh.Quotes(maturity=1, strike=[0.9, 1, 1.1], implied_vol=0.2, forward=1)
    fit = dh.calibrate(Fenced, quotes, fixed={"noise": noise}, max_iterations=5)
    assert low < fit.model.vol <= high
    assert fit.converged == (noise == 0)
    assert_allclose(fit.errors, fit.model.vol - 0.2, atol=1e-8)


def test_a_search_towards_perfect_correlation_reports_its_own_errors():
    # The best fit lies at rho = -1, where the transform is out of reach.
    steep = changed(QUOTES, implied_vol=0.15 * QUOTES.strike**-1.5)
    fit = dh.calibrate(dh.Heston, steep, bounds={"rho": (-1, 1), "sigma": (0, 1e3), "v0": (0, 1e3)})
    assert_allclose(fit.errors, vols(fit.model) - steep.implied_vol, atol=1e-6)
    assert fit.rmse < dh.calibrate(dh.Heston, steep, max_iterations=0).rmse


def test_a_fit_with_no_usable_start_is_nan_and_says_so():
    with pytest.warns(UserWarning, match="the fit failed"):
        fit = dh.calibrate(dh.Heston, QUOTES, fixed={"theta": 1e12, "kappa": 1e-14})
    assert (fit.converged, np.isnan([fit.rmse, fit.model.v0]).all()) == (False, True)
    assert "no start could be priced" in fit.reason


def test_strikes_in_another_unit_are_not_a_perfect_fit():
    with pytest.warns(UserWarning, match="too small to imply a vol"):
        fit = dh.calibrate(dh.Heston, changed(QUOTES, forward=100))
    assert not fit.converged
    assert np.isnan(fit.rmse)


def test_a_quote_beyond_resolution_is_reported():
    quotes = changed(QUOTES, implied_vol=0.2, strike=np.r_[0.2, QUOTES.strike[1:]])
    with pytest.warns(UserWarning, match="1 of the quotes .* lower bounds"):
        fit = dh.calibrate(dh.Heston, quotes)
    assert np.flatnonzero(np.isnan(fit.errors)).tolist() == [0]
    assert fit.rmse < 1e-6


def test_one_expiry_fits_with_a_warning():
    quotes = dh.Quotes(
        maturity=0.083, strike=np.linspace(0.85, 1.1, 12), implied_vol=0.2, forward=1
    )
    with pytest.warns(UserWarning, match="not identified.* 1 expiry"):
        fit = dh.calibrate(dh.Heston, changed(quotes, implied_vol=vols(HESTON, quotes)))
    assert fit.rmse < 1e-5
    assert "not identified" in str(fit)


def test_new_quotes_and_limits_do_not_recompile():
    dh.calibrate(dh.Heston, QUOTES)
    with compilations() as events:
        later = changed(QUOTES, maturity=QUOTES.maturity + 0.01, weight=2)
        dh.calibrate(
            dh.Heston, later, fixed={"kappa": 1}, bounds={"theta": (0, 1)}, max_iterations=50
        )
    assert events == []


def test_one_bad_surface_in_a_batch_fails_alone():
    batch = jnp.stack([QUOTES.implied_vol, jnp.asarray(QUOTES.implied_vol).at[3].set(jnp.nan)])
    fits = jax.vmap(lambda vols: dh.calibrate(dh.Heston, changed(QUOTES, implied_vol=vols)))(batch)
    assert fits.converged.tolist() == [True, False]
    assert_allclose(
        fits.model.kappa, [dh.calibrate(dh.Heston, QUOTES).model.kappa, np.nan], rtol=1e-8
    )


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"fixed": {"gamma": 1}}, "no parameter 'gamma'; it has v0, kappa"),
        ({"fixed": {"rho": 2}}, r"fixed\['rho'\] must be in \[-1, 1\], got 2"),
        ({"bounds": {"kappa": (3, 1)}}, "low <= high"),
        ({"bounds": {"kappa": 3}}, r"must be \(low, high\)"),
        ({"bounds": {"sigma": (-1, 1)}}, r"bounds\['sigma'\] low must be in"),
        ({"bounds": {"tau": (0, 1)}}, "tau is held"),
        ({"loss": "huber"}, "loss must be 'vol' or 'price'"),
        ({"robust": 0}, "robust must be in"),
        ({"penalty": 0.01}, "needs the previous fit"),
        ({"penalty": {"tau": 1}}, "penalty names 'tau'"),
        ({"quotes": changed(QUOTES, weight=0)}, "weight must be positive"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(ValueError, match=message):
        dh.calibrate(dh.DelayedHeston, **{"quotes": QUOTES} | settings)
