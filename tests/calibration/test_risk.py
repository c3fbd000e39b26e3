"""Derivatives of a fit, against bumping the quotes and calibrating again."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import curve_fit

import dhjax as dh
from tests.support import BUNDLED, HESTON, RISING, changed, market_file, model_vols, with_vols

pytestmark = pytest.mark.filterwarnings("ignore:.*dax.*butterfly arbitrage")

QUOTES = dh.example_quotes()
BUMP = 1e-5


def swap(model):
    return dh.volatility_strike(model, 1.0)


def central(function, size):
    return np.array([(function(x) - function(-x)) / (2 * BUMP) for x in BUMP * np.eye(size)])


def bumped_vegas(model, quotes, **settings):
    def value(bump):
        moved = with_vols(quotes, quotes.implied_vol + bump)
        return swap(dh.calibrate(model, moved, **settings).model)

    return central(value, len(quotes))


def assert_close(found, expected):
    assert_allclose(found, expected, rtol=0, atol=1e-5 * np.abs(expected).max())


@pytest.mark.parametrize("family", [dh.Heston, dh.DelayedHeston])
@pytest.mark.parametrize("surface", ["eurusd", "dax"])
def test_vegas_match_recalibration(family, surface):
    quotes = QUOTES
    if surface == "dax":
        quotes = dh.read_quotes(market_file("surfaces/dax_2002-07-05.csv"))
    fit = dh.calibrate(family, quotes)
    vega = dh.market_vega(fit, swap)
    assert not vega.singular
    assert_close(vega.by_quote, bumped_vegas(family, quotes))
    assert_close(vega.by_quote, bumped_vegas(fit.model, quotes))
    assert_allclose([vega.by_expiry().sum(), vega.to_frame().vega.sum()], vega.total)


@pytest.mark.parametrize(
    "settings",
    [
        {"bounds": {"kappa": (0, 2), "theta": (0.01, None)}},
        {"bounds": {"alpha": (0, 20)}},
        {"bounds": {"kappa": (2, 2)}},
        {"fixed": {"alpha": 10, "tau": 0.5, "excess_drift": 0.02}},
    ],
    ids=str,
)
def test_vegas_on_bounds_and_with_holds(settings):
    vega = dh.market_vega(dh.calibrate(dh.DelayedHeston, QUOTES, **settings), swap)
    assert_close(vega.by_quote, bumped_vegas(dh.DelayedHeston, QUOTES, **settings))


def test_vegas_on_the_ridge():
    ridge = changed(RISING, theta=500, alpha=2e5, tau=1, excess_drift=0)
    quotes = with_vols(QUOTES, model_vols(ridge, QUOTES) + 1e-4 * QUOTES.maturity**2)
    fit = dh.calibrate(dh.DelayedHeston, quotes)
    assert fit.active_bounds == {"alpha": "upper"}
    assert_close(dh.market_vega(fit, swap).by_quote, bumped_vegas(dh.DelayedHeston, quotes))


def test_grad_passes_through_calibrate():
    def value(vols):
        return swap(dh.calibrate(dh.Heston, with_vols(QUOTES, vols)).model)

    expected = bumped_vegas(dh.Heston, QUOTES)
    assert_close(jax.grad(value)(QUOTES.implied_vol), expected)


@pytest.mark.long
def test_everything_that_a_fit_depends_on_is_differentiated():
    def figures(x):
        quotes = changed(
            QUOTES,
            strike=QUOTES.strike * (1 + x[0]),
            implied_vol=QUOTES.implied_vol + x[1] * QUOTES.maturity,
            weight=1 + x[2] * QUOTES.maturity,
        )
        fit = dh.calibrate(
            changed(HESTON, sigma=0.5 + x[3]),
            quotes,
            fixed={"theta": 0.03 + x[4]},
            bounds={"rho": (-0.3 + x[5], 0)},
            loss="price",
            robust=0.01 + x[6] / 10,
            penalty=0.01,
            variance_swaps=dh.VarianceSwapQuotes(maturity=1, vol=0.2 + x[7]),
        )
        errors = fit.rmse, fit.errors[9], fit.other_errors["variance_swaps"][0]
        return jnp.array([*fit.parameters.values(), *errors])

    found, expected = jax.jacfwd(figures)(np.zeros(8)), central(figures, 8).T
    assert_allclose(found[4], np.eye(8)[5], atol=1e-12)
    for row, wanted in zip(found, expected, strict=True):
        assert_close(row, wanted)


@pytest.mark.parametrize(
    "hints",
    [
        {},
        {"premium_adjusted": True, "spot": 1.34, "rate": 0.01, "dividend": 0.04},
        {"butterfly": "broker", "atm": "forward"},
    ],
    ids=str,
)
def test_fx_vegas_match_bumping_the_file(hints):
    vols = pd.read_csv(BUNDLED / "eurusd_2011-09-30_delta.csv", index_col=0) / 100
    table = pd.DataFrame({"tenor": vols.index, "atm": vols.ATM.to_numpy()})
    for size in (25, 10):
        call, put = (vols[f"{size}D {side}"].to_numpy() for side in ("Call", "Put"))
        table[f"rr{size}"], table[f"bf{size}"] = call - put, (call + put) / 2 - table.atm
    columns = {"ATM": "atm", "25RR": "rr25", "25BF": "bf25", "10RR": "rr10", "10BF": "bf10"}

    def fit(table):
        return dh.calibrate(dh.Heston, dh.read_quotes(table, **hints))

    def value(bump):
        moved = table.copy()
        moved.loc[5, list(columns.values())] += bump
        return swap(fit(moved).model)

    vegas = dh.market_vega(fit(table), swap).by_pillar()
    assert (list(vegas.columns), list(vegas.index)) == (list(columns), list(table.tenor))
    assert_close(vegas.iloc[5], central(value, 5))


def test_a_singular_or_unfinished_fit_is_flagged():
    flat = dh.calibrate(dh.Heston, with_vols(QUOTES, 0.2))
    unfinished = dh.calibrate(dh.Heston, QUOTES, max_iterations=1)
    for fit, words in ((flat, "the fit is singular"), (unfinished, "has not converged")):
        with pytest.warns(UserWarning, match=words):
            vega = dh.market_vega(fit, swap)
        assert vega.singular
        assert np.isnan(vega.by_quote).all()
        assert words in str(dh.uncertainty(fit))
    assert "kappa" in dh.uncertainty(flat).flat_directions[0].change

    def value(vols):
        return swap(dh.calibrate(dh.Heston, with_vols(QUOTES, vols)).model)

    assert np.isnan(jax.grad(value)(np.full(70, 0.2))).all()


def test_a_flat_direction_hardly_moves_the_vols():
    model = changed(HESTON, kappa=0.02, sigma=0.05, theta=0.04)
    fit = dh.calibrate(dh.Heston, with_vols(QUOTES, model_vols(model, QUOTES)))
    change, vol_change = dh.uncertainty(fit, noise=0.02).flat_directions[0]
    step = {name: getattr(model, name) + 1e-5 * x for name, x in change.items()}
    moved = model_vols(changed(model, **step), QUOTES) - model_vols(model, QUOTES)
    assert_allclose(np.sqrt(np.mean(moved**2)) / 1e-5, vol_change, rtol=0.01)
    assert dh.uncertainty(dh.calibrate(dh.Heston, QUOTES)).flat_directions == ()


def test_standard_errors_agree_with_scipy_where_the_errors_are_small():
    rng = np.random.default_rng(3)
    weight = rng.uniform(0.2, 3, 70)
    vols = model_vols(HESTON, QUOTES) + 1e-5 * rng.normal(size=70) / np.sqrt(weight)
    found = dh.uncertainty(
        dh.calibrate(dh.Heston, changed(QUOTES, implied_vol=vols, weight=weight))
    )

    def curve(_, *x):
        return model_vols(dh.Heston(**dict(zip(vars(HESTON), x, strict=True))), QUOTES)

    _, covariance = curve_fit(curve, None, vols, list(vars(HESTON).values()), sigma=weight**-0.5)
    errors = np.sqrt(np.diag(covariance))
    assert_allclose(list(found.standard_errors.values()), errors, rtol=2e-3)
    assert_allclose(found.correlations, covariance / np.outer(errors, errors), atol=2e-3)


def test_standard_errors_are_the_scatter_of_fits_to_noisy_quotes():
    rng, fit = np.random.default_rng(4), dh.calibrate(dh.DelayedHeston, QUOTES)
    found = dh.uncertainty(fit, noise=1e-4)
    assert list(found.standard_errors) == ["v0", "kappa", "sigma", "rho", "alpha", "kappa_tau"]
    noisy = QUOTES.implied_vol + rng.normal(0, 1e-4, (400, 70))
    models = [dh.calibrate(fit.model, with_vols(QUOTES, vols)).model for vols in noisy]
    scatter = [np.std([getattr(model, name) for model in models]) for name in found.standard_errors]
    # Four standard errors of a deviation from 400 samples.
    assert_allclose(scatter, list(found.standard_errors.values()), rtol=4 / np.sqrt(800))


def test_a_fit_with_nothing_free_has_no_vega():
    fit = dh.calibrate(dh.Heston, QUOTES, fixed=vars(HESTON))
    assert (dh.market_vega(fit, swap).total, dh.uncertainty(fit).standard_errors) == (0, {})


def test_a_saved_fit_has_its_vegas_unless_its_loss_is_unknown(tmp_path):
    fit, path = dh.calibrate(dh.Heston, QUOTES), tmp_path / "fit.json"
    dh.save(fit, path)
    assert dh.market_vega(dh.load(path), swap).total == dh.market_vega(fit, swap).total
    dh.save(changed(fit, objective=None), path)
    with pytest.raises(ValueError, match="lost its objective"):
        dh.market_vega(dh.load(path), swap)


def test_bad_requests_are_named():
    fit = dh.calibrate(dh.Heston, QUOTES)
    with pytest.raises(ValueError, match="one number, got shape"):
        dh.market_vega(fit, lambda model: dh.variance_strike(model, [1, 2]))
    with pytest.raises(TypeError, match="a function of a model"):
        dh.market_vega(fit, dh.VarianceSwap(strike=18, maturity=1, vega_notional=1))
    with pytest.raises(ValueError, match="no delta labels"):
        dh.market_vega(fit, swap).by_pillar()
    with pytest.raises(TypeError, match="expected one Fit"):
        dh.uncertainty(fit.model)
