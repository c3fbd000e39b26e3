"""Simulated panels: a model's vols on dates whose `v0` wanders, plus noise that may persist."""

import numpy as np

import dhjax as dh
from tests.support import changed, model_vols, with_vols

_EXPIRIES = np.repeat([0.1, 0.25, 0.5, 1.0, 3.0], 5)
_DEVIATIONS = np.tile([-1.25, -0.65, 0.0, 0.65, 1.25], 5)


def exact_panel(model, count, seed=0):
    """Return each date's `v0`, and its quotes at five expiries by five deltas."""
    v0 = model.v0 * np.exp(0.4 * persistent(np.random.default_rng(seed), (count,), 0.8))
    strike = np.exp(_DEVIATIONS * np.sqrt(model.v0 * _EXPIRIES))
    grid = dh.Quotes(maturity=_EXPIRIES, strike=strike, implied_vol=0.2, forward=1)
    return v0, [with_vols(grid, model_vols(changed(model, v0=x), grid)) for x in v0]


def noisy(surfaces, size, persistence=0.0, seed=0):
    """Add noise of this size at one year, which is larger at shorter expiries."""
    noise = persistent(np.random.default_rng([seed, 1]), (len(surfaces), 25), persistence)
    noise *= size * _EXPIRIES[None] ** -0.5
    return [with_vols(x, x.implied_vol + row) for x, row in zip(surfaces, noise, strict=True)]


def persistent(rng, shape, persistence):
    """Return stationary autoregressions of variance 1, with time along the first axis."""
    series = rng.normal(size=shape)
    for n in range(1, len(series)):
        series[n] = persistence * series[n - 1] + np.sqrt(1 - persistence**2) * series[n]
    return series
