"""The library's `log_characteristic`, at complex arguments, against textbook formulas."""

import numpy as np
from numpy.testing import assert_allclose

import dhjax as dh

U = (np.array([-7.0, 0.3, 2.0, 25.0])[:, None] + 1j * np.array([0.0, -0.25, -0.5, -1.0])).ravel()
YEARS = np.array([[0.02], [1.0], [10.0]])


def test_geometric_brownian_motion_has_a_normal_log_return():
    variance = 0.3**2 * YEARS
    expected = 1j * U * (-variance / 2) - U**2 * variance / 2
    assert_allclose(dh.GeometricBrownian(sigma=0.3).log_characteristic(U, YEARS), expected, 1e-13)


def test_heston_has_the_transform_of_the_textbooks():
    v0, kappa, theta, sigma, rho = 0.05, 1.5, 0.08, 0.9, -0.7
    b = kappa - 1j * rho * sigma * U
    d = np.sqrt(b**2 + sigma**2 * (1j * U + U**2))
    g, fading = (b - d) / (b + d), np.exp(-d * YEARS)
    level = (b - d) * YEARS - 2 * np.log((1 - g * fading) / (1 - g))
    loading = (b - d) * (1 - fading) / (1 - g * fading)
    expected = (kappa * theta * level + v0 * loading) / sigma**2

    model = dh.Heston(v0=v0, kappa=kappa, theta=theta, sigma=sigma, rho=rho)
    assert_allclose(model.log_characteristic(U, YEARS), expected, rtol=1e-11, atol=1e-13)
    # The mass is 1, and the price averages to its forward.
    assert_allclose(model.log_characteristic(np.array([0, -1j]), 1.0), 0, atol=1e-15)
