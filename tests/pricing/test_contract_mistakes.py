"""Mistakes in a user's contract that would give a plausible number."""

import jax.numpy as jnp
import pytest

import dhjax as dh
from tests.models.test_own_models import Walk

BLACK, MARKET = dh.GeometricBrownian(sigma=0.2), dh.Market(spot=100)


class OnVariance(dh.Contract):
    maturity: float

    def payoff(self, path):
        return jnp.where(path.variance[-1] > path.integrated_variance[-1], 1.0, 0.0)


def test_a_variance_that_is_not_known_is_refused():
    with pytest.raises(dh.Unsupported, match="Walk has no method instantaneous_variance"):
        dh.present_value(Walk(), MARKET, OnVariance(maturity=1))
    trade = dh.Trade(name="x", instrument=OnVariance(maturity=1), start="2025-01-06")
    today = dh.Snapshot(date="2025-03-07", model=BLACK, market=MARKET)
    with pytest.raises(dh.Unsupported, match="integrated_variance, but a book knows only"):
        dh.value_book([trade], today, calendar="XNYS")


def test_times_that_are_not_observed_are_refused():
    class Lookback(dh.Contract):
        times: list[float]
        maturity: float

    class Ratio(dh.Contract):
        maturity: float

        def payoff(self, path):
            return path.spot[1] / path.spot[0]

    with pytest.raises(TypeError, match="has a term times, so define its observation_times"):
        Lookback(times=[0.5, 1], maturity=1)
    with pytest.raises(ValueError, match="Ratio reads past the last of its 1 observation_times"):
        dh.present_value(BLACK, MARKET, Ratio(maturity=1))


def test_a_missing_return_is_named():
    class Silent(dh.Contract):
        maturity: float

        def closed_form(self, prices):
            prices.discount(self.maturity)

    with pytest.raises(TypeError, match="closed_form returned None"):
        dh.present_value(BLACK, MARKET, Silent(maturity=1))
