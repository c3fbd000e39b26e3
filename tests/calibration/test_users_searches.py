"""Fits of models that users write: on the base, on Heston, and with a search of their own."""

from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import dhjax as dh
from dhjax.calibration.spaces.lookup import space_of
from dhjax.models.search import Limits, Sketch, Start
from dhjax.numerics.ranges import POSITIVE
from dhjax.numerics.records import record, unchecked, within
from tests import slow_pricer
from tests.support import HESTON, subset, with_vols

QUOTES = dh.example_quotes()


class Floored(dh.Heston):
    """Heston's price times an independent lognormal one of vol `floor`."""

    floor: float = dh.parameter(0.05, low=0, high=1)

    def log_characteristic(self, u, time):
        return super().log_characteristic(u, time) - 0.5 * (self.floor * u) ** 2 * time


def test_a_parameter_added_to_heston_is_fitted_with_the_others():
    quotes = subset(QUOTES, np.isin(np.arange(70) // 5, [2, 4, 6, 9]))
    nodes, weights = np.polynomial.hermite_e.hermegauss(60)
    calls = []
    for years, strikes in zip(quotes.maturity[::5], quotes.strike.reshape(-1, 5), strict=True):
        factor = np.exp(0.1 * years**0.5 * nodes - 0.005 * years)
        each = slow_pricer.call_prices(vars(HESTON), np.outer(strikes, 1 / factor).ravel(), years)
        calls.extend(each.reshape(5, -1) @ (factor * weights / weights.sum()))
    vols = dh.black_vol(price=calls, forward=1, strike=quotes.strike, maturity=quotes.maturity)
    fit = dh.calibrate(Floored, with_vols(quotes, np.asarray(vols)))
    assert (fit.converged, type(fit.model)) == (True, Floored)
    assert fit.parameters == pytest.approx(vars(HESTON) | {"floor": 0.1}, rel=1e-4)


class Walk(dh.Model):
    vol: float = dh.parameter(0.2, low=0.01, high=3)

    def step(self, state, time, dt, key):
        return state + self.vol * (dt**0.5 * jax.random.normal(key) - self.vol * dt / 2)


@pytest.mark.parametrize(
    "fit",
    [
        lambda: dh.calibrate(Walk, QUOTES),
        lambda: dh.calibrate(Walk(), QUOTES),
        lambda: dh.calibrate_many(Walk, [QUOTES]),
        lambda: dh.compare(QUOTES, [Walk]),
    ],
)
def test_a_model_with_only_a_step_is_told_what_a_fit_needs(fit):
    with pytest.raises(dh.Unsupported, match=r"cannot calibrate Walk.* log_characteristic"):
        fit()


@record
class Released:
    """Black's model as release 0.1.0 had users write it, searched in the log of the vol."""

    vol: float = within(POSITIVE)

    default_bounds: ClassVar = {"vol": (0.01, 2.0)}
    default_holds: ClassVar = {}

    def dynamics(self):
        return dh.GeometricBrownian(sigma=self.vol).dynamics()

    @classmethod
    def starts(cls, sketch, limits):
        return [Start({"vol": np.log(0.7)})]

    @classmethod
    def coordinate_sizes(cls, sketch):
        return {"vol": 1.0}

    @classmethod
    def coordinate_limits(cls, limits):
        return jax.tree.map(jnp.log, limits)

    @classmethod
    def from_coordinates(cls, coordinates, limits):
        return unchecked(cls, {"vol": jnp.exp(coordinates["vol"])})

    def coordinates(self, limits):
        return {"vol": jnp.log(self.vol)}

    def remarks(self):
        return {"vol": "a decimal"}


def test_a_released_model_is_fitted_by_its_own_search():
    def vol(model, **settings):
        return dh.calibrate(model, QUOTES, **settings).model.vol

    # One vol is nearest to all the quotes at their mean.
    assert vol(Released) == pytest.approx(QUOTES.implied_vol.mean(), rel=1e-7)
    assert vol(Released, max_iterations=0) == pytest.approx(0.7)
    assert vol(Released(vol=0.3), max_iterations=0) == pytest.approx(0.3)
    bounded = dh.calibrate(Released, QUOTES, bounds={"vol": (0.25, 1)})
    assert (bounded.model.vol, bounded.active_bounds) == (0.25, {"vol": "lower"})
    assert "a decimal; on its lower bound" in str(bounded)


def test_a_released_subclass_still_inherits_hestons_search():
    @record
    class Quick(dh.Heston):
        @classmethod
        def starts(cls, sketch, limits):
            return [Start(x.coordinates | {"kappa": 7.0}) for x in super().starts(sketch, limits)]

        def coordinates(self, limits):
            return super().coordinates(limits) | {"rho": 2 * self.rho}

    space, limits = space_of(Quick(**vars(HESTON))), Limits({"theta": 0.0}, {"theta": np.inf})
    (start,) = space.starts(Sketch(0.09, 0.04, 0.0), limits)
    assert (start.coordinates["kappa"], start.coordinates["v0"]) == (7.0, 0.09)
    found = space.coordinates(limits)
    assert (found["rho"], float(found["theta"])) == (-1.2, pytest.approx(1.5 * 0.06))


def test_a_parameter_may_be_named_as_a_member_of_a_search_is():
    class Rough(dh.Model):
        starts: float = dh.parameter(0.3)

    assert space_of(Rough()).starts(None, None) == [Start({"starts": 0.3})]
