"""Many dates at once, against the models that made the quotes and against SciPy."""

import datetime

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import least_squares

import dhjax as dh
from dhjax.calibration.panel.split import split_names
from dhjax.calibration.settings import Settings
from tests.panels import exact_panel, noisy
from tests.support import HESTON, changed, compilations, model_vols, shaken, subset, with_vols

SHARED = ["kappa", "theta", "sigma", "rho"]
METHODS = ["least_squares", "gmm"]


@pytest.fixture(scope="module")
def exact():
    return exact_panel(HESTON, 120)


@pytest.fixture(scope="module")
def days(exact):
    first = datetime.date(2024, 1, 1)
    surfaces = noisy(exact[1], 0.001, persistence=0.5)
    return {first + datetime.timedelta(n): quotes for n, quotes in enumerate(surfaces)}


@pytest.fixture(scope="module")
def panels(days):
    return {method: dh.calibrate_panel(dh.Heston, days, method=method) for method in METHODS}


@pytest.fixture(scope="module")
def ragged():
    """Three surfaces that no model fits, of different sizes and weights. One takes two tiles."""
    first, second, third = shaken(dh.example_quotes(), 3)
    twice = subset(third, np.tile(np.arange(70), 2))
    twice = changed(twice, maturity=twice.maturity * np.repeat([1.0, 1.01], 70))
    return [changed(first, weight=np.linspace(0, 3, 70)), subset(second, slice(10, 45)), twice]


@pytest.mark.parametrize("method", METHODS)
def test_a_simulated_panel_gives_back_its_parameters(panels, exact, method):
    panel = panels[method]
    assert panel.converged.all()
    assert list(panel.shared) == list(panel.standard_errors) == SHARED
    for name, error in panel.standard_errors.items():
        assert (
            abs(panel.shared[name] - vars(HESTON)[name])
            < 3 * error
            < 0.06 * abs(vars(HESTON)[name])
        )
        assert_array_equal(panel.parameters[name], panel.shared[name])
    assert_allclose(np.sqrt(panel.model.v0), np.sqrt(exact[0]), atol=0.005)
    assert_allclose(
        panel[7].errors,
        model_vols(panel[7].model, exact[1][7]) - panel[7].quotes.implied_vol,
        atol=1e-8,
    )


def test_gmm_gains_from_uneven_noise_and_tests_the_model(panels, days):
    plain, weighted = (panels[method] for method in METHODS)
    # On average, since each standard error is itself an estimate.
    assert np.mean([weighted.standard_errors[x] / plain.standard_errors[x] for x in SHARED]) < 1
    assert plain.overidentification is None
    assert weighted.overidentification.degrees == 25 - 1 - 4
    assert weighted.overidentification.p_value > 0.01
    with pytest.warns(UserWarning, match="Hansen's J .* rejects the model"):
        dh.calibrate_panel(dh.Heston, days, method="gmm", fixed={"rho": -0.5})


def test_standard_errors_grow_with_persistence_and_follow_the_dates(exact, panels, days):
    shuffled = [list(days)[n] for n in np.random.default_rng(0).permutation(len(days))]
    dated = dh.calibrate_panel(dh.Heston, {day: days[day] for day in shuffled})
    assert dated.labels == shuffled
    assert dated.standard_errors == pytest.approx(panels["least_squares"].standard_errors, 1e-4)
    # Out of order the noise is independent, so the variance is (1 - 0.5) / (1 + 0.5) as large.
    undated = dh.calibrate_panel(dh.Heston, [days[day] for day in shuffled])
    ratios = [dated.standard_errors[x] / undated.standard_errors[x] for x in SHARED]
    assert_allclose(np.mean(ratios), 3**0.5, rtol=0.25)
    with pytest.warns(UserWarning, match="the errors persist"):
        dh.calibrate_panel(dh.Heston, noisy(exact[1], 0.001, persistence=0.99))


def test_a_delayed_panel_without_noise_is_found_exactly():
    model = dh.DelayedHeston(v0=0.04, kappa=4, theta=0.06, sigma=0.7, rho=-0.5, alpha=6, tau=1)
    v0, surfaces = exact_panel(model, 4)
    panel = dh.calibrate_panel(dh.DelayedHeston, surfaces)
    assert panel.shared == pytest.approx({x: vars(model)[x] for x in [*SHARED, "alpha"]}, 1e-4)
    assert_allclose(panel.model.v0, v0, rtol=1e-5)
    assert list(panel.standard_errors) == [*SHARED, "alpha", "kappa_tau", "theta_tau"]
    apart = dh.calibrate_panel(dh.DelayedHeston, surfaces, shared=["theta", "alpha", "rho"])
    assert np.ptp(apart.model.alpha) == np.ptp(apart.model.theta) == 0
    assert_allclose(apart.model.kappa, 4, rtol=1e-3)


@pytest.mark.parametrize(
    ("shared", "bounds"),
    [
        (SHARED, {}),
        (["theta", "rho"], {}),
        (SHARED, {"sigma": (0.1, 0.3), "v0": (0.028, 0.03)}),
        (["v0", *SHARED], {}),
    ],
)
def test_the_optimum_is_scipys(ragged, shared, bounds):
    start = {"v0": 0.029, "kappa": 1.0, "theta": 0.03, "sigma": 0.25, "rho": -0.4}
    slots = [(name, n) for name in start for n in ([None] if name in shared else range(3))]

    def models(x):
        pairs = list(zip(slots, x, strict=True))
        return [dh.Heston(**{k: v for (k, at), v in pairs if at in (None, n)}) for n in range(3)]

    def residuals(each):
        pairs = zip(each, ragged, strict=True)
        return np.concatenate(
            [q.weight**0.5 * (model_vols(m, q) - q.implied_vol) for m, q in pairs]
        )

    ends = np.transpose([(dh.Heston.default_bounds | bounds)[name] for name, _ in slots])
    theirs = least_squares(
        lambda x: 1e4 * residuals(models(x)),
        [start[name] for name, _ in slots],
        bounds=ends,
        x_scale="jac",
        diff_step=1e-6,
        ftol=1e-12,
    )
    panel = dh.calibrate_panel(dh.Heston, ragged, shared=shared, bounds=bounds)
    assert panel.converged.all()
    ours = [panel.parameters[name][n or 0] for name, n in slots]
    assert_allclose(ours, theirs.x, rtol=1e-3)
    assert_allclose(np.sum(residuals([x.model for x in panel]) ** 2), 2e-8 * theirs.cost, rtol=1e-8)
    assert_array_equal([panel.bound_sides[name][n or 0] for name, n in slots], theirs.active_mask)
    assert np.isnan([*panel.standard_errors.values()]).all()


@pytest.mark.parametrize("method", METHODS)
def test_a_date_is_its_own_fit_with_the_shared_values_held(panels, method):
    fit = (panel := panels[method]).at(3)
    alone = dh.calibrate(dh.Heston, fit.quotes, fixed=panel.shared)
    assert fit.held == alone.held
    assert_allclose(
        [fit.model.v0, fit.rmse, fit.mae], [alone.model.v0, alone.rmse, alone.mae], 1e-4
    )


def test_a_bound_is_reported_and_has_no_standard_error(days):
    panel = dh.calibrate_panel(dh.Heston, days, bounds={"kappa": (None, 1.45)})
    assert (panel.shared["kappa"], panel.active_bounds[0]) == (1.45, {"kappa": "upper"})
    assert [x for x, error in panel.standard_errors.items() if np.isnan(error)] == ["kappa"]
    assert "on its upper bound" in str(panel)
    assert panel.at(0).refitted(0.01).model.v0 > panel.model.v0[0]


def test_new_counts_sizes_and_starts_compile_nothing(panels, days, ragged):
    earlier = panels["least_squares"]
    with compilations() as events:
        dh.calibrate_panel(dh.Heston, ragged)
        dh.calibrate_panel(HESTON, list(days.values())[:57], method="gmm")
        again = dh.calibrate_panel(earlier.model, days)
    assert not events
    assert again.iterations[0] <= 2
    assert again.shared == pytest.approx(earlier.shared, 1e-6)


def test_a_date_without_weight_fails_alone_and_an_outlier_is_named(days):
    surfaces = list(days.values())[:6]
    with pytest.warns(UserWarning, match="1 of 7 fits failed; for 0"):
        panel = dh.calibrate_panel(dh.Heston, [changed(surfaces[0], weight=0), *surfaces])
    assert np.isnan(panel.model.kappa[0])
    assert panel[1:] == dh.calibrate_panel(dh.Heston, surfaces)[:]
    flat = with_vols(surfaces[0], np.full(25, 0.4))
    with pytest.warns(UserWarning, match="1 of 31 dates have over 5 times .* the worst is 30"):
        dh.calibrate_panel(dh.Heston, [*list(days.values())[:30], flat])


def test_what_was_not_found_is_told(days, exact):
    with pytest.warns(UserWarning, match="did not converge: it reached max_iterations"):
        panel = dh.calibrate_panel(dh.Heston, days, max_iterations=1)
    assert not panel.converged.any()
    assert np.isnan([*panel.standard_errors.values()]).all()
    with pytest.warns(UserWarning, match="20 dates are few for GMM"):
        dh.calibrate_panel(dh.Heston, noisy(exact[1][:20], 0.001), method="gmm")
    single = [subset(x, [17]) for x in list(days.values())[:12]]
    with pytest.warns(
        UserWarning, match="do not fix all the shared|no date has the quotes"
    ) as told:
        dh.calibrate_panel(dh.Heston, single)
    assert len(told) == 2
    with pytest.raises(ValueError, match="moments by expiry and delta, too few for 4 shared"):
        dh.calibrate_panel(dh.Heston, single, method="gmm")


@pytest.mark.parametrize(
    ("kind", "keywords", "message"),
    [
        (dh.Heston, {"method": "mle"}, "method must be 'least_squares' or 'gmm', got 'mle'"),
        (dh.Heston, {"method": "gmm"}, "at least 10 dates to weight its moments, got 3"),
        (dh.Heston, {"shared": ["kapa"]}, "no parameter 'kapa'"),
        (dh.Heston, {"shared": []}, "shared must name a fitted parameter"),
        (dh.Heston, {"shared": "rho", "fixed": {"rho": 0}}, "shared must name a fitted parameter"),
        (changed(HESTON, v0=np.full(2, 0.04)), {}, "one for each of 3 surfaces"),
        (dh.DelayedHeston(**vars(HESTON), alpha=1, tau=np.arange(3.0)), {}, "tau is held"),
        (dh.LocalVol, {}, "cannot calibrate LocalVol"),
    ],
)
def test_bad_settings_are_refused(ragged, kind, keywords, message):
    with pytest.raises((ValueError, dh.Unsupported), match=message):
        dh.calibrate_panel(kind, ragged, **keywords)


def test_a_transformation_is_refused(ragged):
    with pytest.raises(ValueError, match="cannot be used under jit"):
        jax.grad(lambda x: dh.calibrate_panel(dh.Heston, ragged, fixed={"rho": x}).rmse[0])(0.1)


def test_each_factor_has_its_own_v0_and_a_model_without_one_needs_names(ragged):
    class Flat(dh.Model):
        vol: float = dh.parameter(0.2, low=0.01, high=3)

        def log_characteristic(self, u, time):
            return -0.5 * (self.vol * u) ** 2 * time

    assert split_names(Settings.of(dh.DoubleHeston, np.ones(1)), None)[1] == [
        "first.v0",
        "second.v0",
    ]
    with pytest.raises(ValueError, match="Flat has no v0 to leave to each date"):
        dh.calibrate_panel(Flat, ragged)


def test_it_prints_tabulates_and_saves(panels, tmp_path):
    panel = panels["gmm"]
    assert str(panel).startswith("Heston panel by two-step GMM: 120 dates\n")
    assert "on 20 degrees" in str(panel)
    assert list(panel.to_frame().v0) == list(panel.model.v0)
    assert type(panel[:2]) is type(panel[panel.failed]) is dh.Fits
    dh.save(panel, tmp_path / "panel.json")
    loaded = dh.load(tmp_path / "panel.json")
    assert (loaded, loaded.labels, str(loaded)) == (panel, panel.labels, str(panel))
    assert loaded.standard_errors == panel.standard_errors
    assert loaded.overidentification == panel.overidentification
