"""Rough Heston calls in NumPy, by implicit product integration with the trapezoid rule."""

import math

import numpy as np


def _weights(times, order):
    """Return the weights of the fractional integral of a broken line, at its last time."""
    back, weights = times[-1] - times, np.zeros(len(times))
    near, far = back[1:], back[:-1]
    # The kernel's mean integral over a cell, in a form that keeps its digits in a short one.
    share = np.diff(times) / far
    mean = far**order * -np.expm1((order + 1) * np.log1p(-np.minimum(share, 1 - 1e-16))) / share
    mean /= order + 1
    weights[:-1] += far**order - mean
    weights[1:] += mean - near**order
    return weights / math.gamma(order + 1)


def exponent(model, v, maturity, steps):
    """Return `ln E exp((1/2 + iv) X)`, with an error of second order in the step."""
    order, times = model.hurst + 0.5, maturity * np.linspace(0, 1, steps + 1) ** 3
    q, b = v * v + 0.25, model.kappa - model.rho * model.sigma * (0.5 + 1j * v)
    h, slopes = np.zeros((2, steps + 1, len(v)), complex)
    slopes[0] = -q / 2
    for n in range(1, steps + 1):
        weights = _weights(times[: n + 1], order)
        known, linear = weights[:-1] @ slopes[:n] - weights[-1] * q / 2, 1 + weights[-1] * b
        root = np.sqrt(linear**2 - 2 * weights[-1] * model.sigma**2 * known)
        h[n] = 2 * known / (linear + root)
        slopes[n] = (0.5 * model.sigma**2 * h[n] - b) * h[n] - q / 2
    return _weights(times, 1) @ (model.kappa * model.theta * h + model.v0 * slopes)


def call_prices(model, strikes, maturity, steps=400):
    """Return calls on a forward of 1, by Lewis's integral and Richardson's extrapolation."""
    t = (np.arange(200) + 0.5) * 0.04
    v, weights = 0.5 * np.sinh(t), 0.02 * np.cosh(t)
    coarse, fine = (exponent(model, v, maturity, n) for n in (steps // 2, steps))
    waves = np.exp((4 * fine - coarse) / 3 - 1j * np.outer(np.log(strikes), v)).real
    return 1 - np.sqrt(strikes) / np.pi * (waves @ (weights / (v * v + 0.25)))
