"""Plots and reports of users' models, against Black's constant variance."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import dhjax as dh
from dhjax.numerics.records import nested, record
from tests.support import changed


class Black(dh.Model):
    vol: float = dh.parameter(0.3, low=0.01, high=2)

    def log_characteristic(self, u, time):
        return -0.5 * (self.vol * u) ** 2 * time


class SteppedBlack(Black):
    def step(self, state, time, dt, key):
        return state + self.vol * dt**0.5 * jax.random.normal(key)


@dh.custom_model
class ReleasedBlack:
    vol: float = dh.parameter(0.3, low=0.01, high=2)

    def log_characteristic(self, u, time):
        return -0.5 * (self.vol * u) ** 2 * time


@pytest.mark.parametrize("family", [Black, ReleasedBlack])
def test_a_transform_alone_gives_a_report_and_the_variance_strike(family, tmp_path):
    fit = dh.calibrate(family, changed(dh.example_quotes(), implied_vol=np.full(70, 0.2)))
    (panel,) = dh.plot_swaps(fit, [0.5, 2.0]).axes
    assert_allclose(panel.lines[0].get_ydata(), 20, rtol=1e-6)
    dh.write_report(fit, tmp_path / "fit.html")
    page = (tmp_path / "fit.html").read_text("utf-8")
    assert "<th>vol</th><td>0.2</td>" in page
    assert "Swaps under" not in page


def test_a_step_adds_the_simulated_volatility_strike():
    strikes, _, _ = dh.plot_swaps(SteppedBlack(), [0.25]).axes
    assert strikes.lines[1].get_label() == "Volatility swap, simulated"
    assert_allclose([line.get_ydata() for line in strikes.lines], 30, rtol=0.01)


@record
class Wrapped:
    """A released-style model: a record with a method `dynamics`."""

    inner: dh.Heston = nested()

    def dynamics(self):
        return self.inner.dynamics()


def test_a_model_that_has_only_dynamics_has_its_swaps_drawn():
    steady = dh.Heston(v0=0.09, kappa=2, theta=0.09, sigma=0, rho=0)
    strikes, _, _ = dh.plot_swaps(Wrapped(inner=steady), [0.5]).axes
    assert_allclose([line.get_ydata() for line in strikes.lines], 30, rtol=1e-6)
