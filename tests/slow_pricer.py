"""An independent pricer in NumPy, which shares no method with the package.

The inflow is integrated over time by quadrature, and Lewis's integral by a Filon rule on geometric
panels, without a control variate.
"""

import functools

import numpy as np
from scipy.optimize import brentq
from scipy.special import eval_legendre, exprel, spherical_jn

BOX = {
    "v0": (0.002, 0.6),
    "theta": (0.0, 0.4),
    "kappa": (0.1, 50.0),
    "sigma": (0.0, 6.0),
    "rho": (-0.95, 0.95),
    "alpha": (0.0, 150.0),
    "tau": (0.0, 1.0),
    "maturity": (1 / 365, 30.0),
}
_gauss_rule = functools.cache(np.polynomial.legendre.leggauss)


def draw_case(rng, box=BOX):
    """Draw parameters and a maturity: uniformly, crowded towards the low end, or on an edge."""
    values = {}
    for name, (low, high) in box.items():
        share = rng.choice([rng.random(), rng.random() ** 4, 0.0, 1.0], p=[0.4, 0.36, 0.12, 0.12])
        values[name] = low + share * (high - low)
    return values, values.pop("maturity")


def mean_curve(p):
    """Return the level and the speed of the mean variance."""
    alpha, tau, kappa = p.get("alpha", 0.0), p.get("tau", 0.0), p["kappa"]
    level = p["theta"] + alpha * tau * p.get("excess_drift", 0.0) ** 2 / kappa
    if alpha * tau == 0:
        return level, kappa
    return level, brentq(
        lambda x: kappa - x - alpha * (exprel(x * tau) - 1), 0, kappa, xtol=1e-300, rtol=1e-15
    )


def total_variance(p, maturity):
    level, speed = mean_curve(p)
    return maturity * (level + (p["v0"] - level) * exprel(-speed * maturity))


def _panels(edges, order):
    x, w = _gauss_rule(order)
    half, middle = np.diff(edges)[:, None] / 2, (edges[1:] + edges[:-1])[:, None] / 2
    return middle + half * x, half * w


def exponent(p, b, q, maturity, start=0.0, variance=None):
    """Return `variance D(T) + int a(start + T - s) D(s) ds` for vectors `b` and `q`."""
    level, speed = mean_curve(p)
    d = np.sqrt(b * b + p["sigma"] ** 2 * q + 0j)[:, None]
    b, q = np.broadcast_to(b, q.shape)[:, None], q[:, None]

    def loading(s):
        spent = -np.expm1(-d * s)
        return -q * spent / (2 * d - (d - b) * spent)

    halvings = int(np.log2(max(np.abs(d).max() * maturity, 1.0))) + 4
    towards_start, towards_end = 0.5 ** np.arange(halvings, 0, -1), 1 - 0.5 ** np.arange(2, 11)
    s, w = (x.ravel() for x in _panels(maturity * np.r_[0, towards_start, towards_end, 1], 14))
    fading = (p["v0"] - level) * (p["kappa"] - speed) * np.exp(-speed * (start + maturity - s))
    variance = p["v0"] if variance is None else variance
    return variance * loading(maturity)[:, 0] + loading(s) @ (w * (p["kappa"] * level + fading))


def log_characteristic(p, v, maturity):
    """Return `ln E exp((1/2 + iv) X)`."""
    return exponent(p, p["kappa"] - p["rho"] * p["sigma"] * (0.5 + 1j * v), v * v + 0.25, maturity)


def call_prices(p, strikes, maturity):
    """Return undiscounted calls on a forward of 1."""
    order, k = 24, np.log(np.atleast_1d(strikes))
    x, w = _gauss_rule(order)
    n = np.arange(order)
    to_legendre = (n[:, None] + 0.5) * eval_legendre(n[:, None], x) * w
    total, low = np.zeros_like(k), 0.0
    while low < 1e13:
        half = max(0.125, 0.125 * low)
        v = low + half * (1 + x)
        psi = log_characteristic(p, v, maturity)
        # Moving the transform's own rotation into the oscillator keeps the rest smooth.
        turn = (psi[-1] - psi[0]).imag / (v[-1] - v[0])
        smooth = np.exp(psi - 1j * turn * (v - low - half)) / (v * v + 0.25)
        omega = (k - turn)[:, None] * half
        moments = 2 * (-1j * np.sign(omega)) ** n * spherical_jn(n, np.abs(omega))
        total += (half * np.exp(-1j * k * (low + half)) * (moments @ (to_legendre @ smooth))).real
        low += 2 * half
        if np.exp(psi[-1].real) < 1e-16 * low:
            break
    return 1 - np.exp(k / 2) * total / np.pi


def strikes_around(p, maturity, deviations=3.0):
    """Return seven strikes that span a number of standard deviations on each side."""
    return np.exp(np.sqrt(total_variance(p, maturity)) * np.linspace(-deviations, deviations, 7))


def volatility_leg(p, maturity, time, variance, accrued, model_time):
    """Return `E sqrt(RV)` by Gauss-Legendre panels over the Laplace transform."""
    y, w = (x.ravel() for x in _panels(np.arange(-60.0, 61.0, 2.0), 12))
    z = np.exp(y) / maturity
    psi = exponent(p, p["kappa"], 2 * z, maturity - time, model_time, variance).real
    tails = 2 * np.exp(-30.0)
    return (w @ (-np.expm1(psi - z * accrued) * np.exp(-y / 2)) + tails) / (2 * np.sqrt(np.pi))
