"""A leverage by particles. One program serves all: a Bates model, which may have no jumps."""

import functools

import jax
import numpy as np
import pytest

import dhjax as dh
from dhjax.calibration.leverage.calibrate import recalibrated
from dhjax.calibration.leverage.particles import by_particles
from tests.support import PAPER, PRICE_JUMPS, RISING, UNIT, changed

PATHS = 16_384
SMALL_JUMPS = dh.DelayedBates(
    **vars(PAPER), jump_intensity=0.3, jump_mean=-0.04, jump_variance=3e-3
)


@functools.cache
def eurusd():
    return dh.fit_surface(dh.example_quotes())


def test_particles_agree_with_the_forward_equation():
    surface, model = eurusd(), changed(SMALL_JUMPS, jump_intensity=0)
    points = surface.quotes.strike, 0.97 * surface.quotes.maturity
    found = by_particles(model, surface, jax.random.key(0), paths=PATHS)(*points)
    solved = recalibrated(dh.LocalStochasticVol(model=PAPER, leverage=lambda s, t: s), surface)
    gaps = np.log(found / solved.leverage(*points))
    assert np.sqrt(np.mean(gaps**2)) < 0.03
    assert abs(gaps.mean()) < 0.005


@pytest.mark.usefixtures("on_cpu")
def test_a_model_with_jumps_reprices_the_surface_within_the_noise(tmp_path):
    surface = eurusd()
    model = dh.calibrate_leverage(SMALL_JUMPS, surface, paths=PATHS, key=jax.random.key(5))
    assert not model.warnings
    assert np.all(np.abs(model.errors - surface.errors) < 4 * model.standard_errors)
    assert 5e-4 < np.median(model.standard_errors) < 25e-4

    dh.save(model, tmp_path / "model.json")
    loaded = dh.load(tmp_path / "model.json")
    np.testing.assert_array_equal(loaded.standard_errors, model.standard_errors)
    again = recalibrated(loaded, surface).leverage
    np.testing.assert_array_equal(again.squares, model.leverage.squares)


def test_jumps_are_counted_once():
    """They give half of this model's variance, so counting them twice would give 1.4."""
    model = dh.DelayedBates(**vars(changed(RISING, v0=0.03, sigma=0.5)), **PRICE_JUMPS)
    years, deviations = np.meshgrid(np.array([2, 4, 6, 9, 12, 18, 24]) / 24, np.linspace(-3, 2, 15))
    strikes = np.exp(0.25 * deviations * np.sqrt(years))
    vols = np.asarray(dh.implied_vol(model, UNIT, strikes, years)).ravel()
    quotes = dh.Quotes(maturity=years.ravel(), strike=strikes.ravel(), implied_vol=vols, forward=1)
    leverage = by_particles(model, dh.fit_surface(quotes), jax.random.key(0), paths=PATHS)
    # Before the first expiries the surface is only an extrapolation.
    inside = (years > 0.2) & (deviations > -1.5) & (deviations < 0.8)
    found = np.asarray(leverage(strikes[inside], 0.85 * years[inside]))
    assert np.abs(found - 1).max() < 0.08
    assert abs(found.mean() - 1) < 0.02


def test_jumps_that_are_too_large_are_named():
    model = changed(SMALL_JUMPS, jump_intensity=1.5, jump_mean=-0.15)
    with pytest.warns(UserWarning) as told:  # noqa: PT030
        found = dh.calibrate_leverage(model, eurusd(), paths=PATHS)
    missed, cause = (str(x.message) for x in told)
    assert "misses the surface" in missed
    assert "jumps alone" in cause
    assert found.warnings == (missed, cause)
    assert np.isfinite(found.leverage.squares).all()


def test_bad_settings_are_refused():
    with pytest.raises(ValueError, match="method must be one of pde, particles"):
        dh.calibrate_leverage(PAPER, eurusd(), method="exact")
    with pytest.raises(ValueError, match="paths must be"):
        dh.calibrate_leverage(SMALL_JUMPS, eurusd(), paths=10)
    with pytest.raises(dh.Unsupported, match="for a grid"):
        dh.calibrate_leverage(SMALL_JUMPS, eurusd(), method="pde")
