"""The pictures of a surface and of a leverage show numbers that are known beforehand."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import dhjax as dh
from tests.support import HESTON, changed

# Forward variance is 0.04 throughout, as is every implied variance.
FLAT = dh.Quotes(maturity=[1, 1, 2], strike=[80, 150, 100], implied_vol=0.2, forward=100)


def test_smiles_pass_through_the_quotes_and_mark_those_left_out():
    quotes = dh.example_quotes()
    surface = changed(dh.fit_surface(quotes), left_out=np.array([6]))
    _, smile, crosses = dh.plot_surface(surface).axes[1].lines
    drawn = np.interp(quotes.strike[5:10], *smile.get_data())
    assert_allclose(drawn, 100 * quotes.implied_vol[5:10], atol=0.03)
    assert_allclose(crosses.get_xydata(), [[quotes.strike[6], 100 * quotes.implied_vol[6]]])


@pytest.mark.parametrize("count", [1, 3])
def test_a_flat_surface_has_a_flat_local_vol(count):
    quotes = dh.Quotes(
        maturity=FLAT.maturity[:count], strike=FLAT.strike[:count], implied_vol=0.2, forward=100
    )
    whole, slices, _ = dh.plot_local_vol(dh.fit_surface(quotes)).axes
    assert_allclose(whole.collections[0].get_array().compressed(), 20, rtol=1e-3)
    assert_allclose(slices.lines[-1].get_ydata().compressed(), 20, rtol=1e-3)


def test_the_leverage_is_drawn_at_its_own_times():
    table = {"times": [0, 1, 2], "forwards": [100] * 3, "width": 0.1, "stretch": 3}
    leverage = dh.Leverage(**table, squares=[[4] * 4, [9] * 4])
    model = dh.LocalStochasticVol(model=HESTON, leverage=leverage)
    with pytest.raises(ValueError, match="has no surface"):
        dh.plot_leverage(model)
    model = changed(model, leverage=changed(leverage, surface=dh.fit_surface(FLAT)))
    first, second, _ = dh.plot_leverage(model).axes[1].lines
    assert_allclose(first.get_ydata().compressed(), 2)
    assert_allclose(second.get_ydata().compressed(), 3)
