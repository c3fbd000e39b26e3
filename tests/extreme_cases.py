"""Heston options far outside what markets give, and QuantLib's prices for them.

The ranges are those of Andersen and Lake, "Robust High-Precision Option Pricing by Fourier
Transforms: Contour Deformations and Double-Exponential Quadrature" (2018).
"""

import numpy as np
import QuantLib as ql

import dhjax as dh
from tests import quantlib_peer

_VARIANCES = 1e-4, 0.0025, 0.04, 0.25, 1
RANGES = {
    "v0": _VARIANCES,
    "kappa": (0.01, 0.1, 0.5, 2),
    "theta": _VARIANCES,
    "sigma": (1e-4, 0.1, 0.5, 1, 3),
    "rho": (-0.95, -0.5, -0.1, 0, 0.1, 0.5, 0.95),
}
MATURITIES = 0.0025, 0.1, 0.5, 2, 10, 30
_RATIOS = np.array([1.000001, 1.01, 1.1, 2, 10, 100])
STRIKES = np.r_[1, _RATIOS, 1 / _RATIOS]


def draw(rng):
    """Return a model and a maturity."""
    model = dh.Heston(**{name: float(rng.choice(values)) for name, values in RANGES.items()})
    return model, float(rng.choice(MATURITIES))


def sweep(model, maturity, count=81):
    """Return strikes out to 200 standard deviations, but within a factor of a million."""
    deviation = np.sqrt(float(dh.variance_strike(model, maturity)) * maturity)
    return np.exp(np.linspace(-1, 1, count) * min(200 * deviation, np.log(1e6)))


def quantlib_calls(model, strikes, maturity):
    """Price on a forward of 1 along an angled contour, by the exp-sinh rule."""
    # In units of the maturity, which need not be a whole number of days.
    scaled = {name: x * (1 if name == "rho" else maturity) for name, x in vars(model).items()}

    def engine(peer):
        rule = ql.FourierIntegration.expSinh(1e-13)
        return ql.AnalyticHestonEngine(peer, ql.AnalyticHestonEngine.OptimalCV, rule)

    return np.array(quantlib_peer.surface_pricer(scaled, strikes, 1.0, engine)())
