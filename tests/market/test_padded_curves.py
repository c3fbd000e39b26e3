"""Curves of a standard length."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import dhjax as dh
from dhjax.market.curves import padded_market


@pytest.mark.parametrize(("count", "length"), [(1, 32), (5, 32), (32, 32), (33, 256)])
def test_padding_changes_no_discount_factor(count, length):
    times = np.linspace(10, 0.5, count)[::-1]
    rates = 0.03 + 0.02 * np.sin(times)
    market = padded_market(dh.Market(spot=1, rate=dh.ZeroCurve(times=times, rates=rates)))
    assert market.rate.times.shape == market.rate.rates.shape == (length,)

    knots, totals, years = np.append(0, times), np.append(0, times * rates), np.linspace(0, 50, 41)
    last_forward = np.diff(totals)[-1] / np.diff(knots)[-1]
    expected = np.interp(years, knots, totals) + last_forward * np.maximum(years - 10, 0)
    assert_allclose(market.discount(years), np.exp(-expected), rtol=1e-14)
