"""Models that users write, against Merton's series and the built-in Heston."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import poisson

import dhjax as dh
from tests.support import HESTON, UNIT, changed, slopes, with_vols

STRIKES, YEARS = np.array([0.7, 0.95, 1.0, 1.1, 1.6]), np.array([[1 / 365], [0.25], [1], [10]])


@dh.custom_model
class Merton:
    vol: float = dh.parameter(0.15, 0.01, 2)
    intensity: float = dh.parameter(0.5, 0, 50)
    mean = dh.parameter(-0.1, -1, 1)
    deviation: float = dh.parameter(0.1, 0, 1)

    def log_characteristic(self, u, time):
        jump = jnp.exp(1j * u * self.mean - 0.5 * (u * self.deviation) ** 2) - 1
        return time * (self.intensity * jump - 0.5 * (u * self.vol) ** 2)


def series(model, strike=STRIKES, years=YEARS):
    n = np.arange(400.0)[:, None, None]
    growth = model.mean + model.deviation**2 / 2
    calls = dh.black_price(
        forward=np.exp(np.clip(n * growth - model.intensity * np.expm1(growth) * years, -99, 99)),
        strike=strike,
        maturity=years,
        vol=np.sqrt(model.vol**2 + n * model.deviation**2 / years),
    )
    return np.sum(poisson.pmf(n, model.intensity * years) * np.asarray(calls), axis=0)


def test_prices_match_mertons_series():
    rng = np.random.default_rng(5)
    # Jumps of nearly one size make the transform fall and rise again.
    models = [Merton(), Merton(vol=0.02, intensity=10, mean=-0.15, deviation=0.002)]
    models += [
        Merton(vol=a, intensity=b, mean=c, deviation=d)
        for a, b, c, d in rng.uniform([0.02, 0, -0.3, 0], [0.5, 8, 0.2, 0.3], (30, 4))
    ]
    for model in models:
        assert_allclose(
            dh.call_price(model, UNIT, STRIKES, YEARS), series(model), rtol=0, atol=1e-9
        )


def test_gradients_match_differences():
    found = jax.grad(lambda model: dh.call_price(model, UNIT, 1.1, 0.25))(Merton())
    expected = slopes(lambda model: series(model)[1, 3], Merton())
    assert_allclose(list(vars(found).values()), list(expected.values()), rtol=1e-6)


def test_the_logarithm_of_a_textbook_transform_with_its_own_drift():
    @dh.custom_model
    class Textbook:
        sigma: float = dh.parameter(0.7, 0.1, 5)

        def log_characteristic(self, u, time):
            b = 1.5 + 0.6j * self.sigma * u
            d = jnp.sqrt(b**2 + self.sigma**2 * (u**2 + 1j * u))
            g, e = (b - d) / (b + d), jnp.exp(-d * time)
            level = 0.09 * ((b - d) * time - 2 * jnp.log((1 - g * e) / (1 - g)))
            variance = 0.04 * (b - d) * (1 - e) / (1 - g * e)
            return jnp.log(jnp.exp(0.05j * u * time + (level + variance) / self.sigma**2))

    for function, accuracy in ((dh.call_price, 1e-9), (dh.implied_vol, 1e-6)):
        found, expected = (function(x, UNIT, STRIKES, YEARS[1:]) for x in (Textbook(), HESTON))
        assert_allclose(found, expected, rtol=0, atol=accuracy)


@pytest.mark.filterwarnings("ignore:dhjax is using its slower CPU path")
def test_a_formula_may_call_libraries():
    @dh.custom_model
    class Solved:
        vol: float = dh.parameter(0.2, 0.01, 1)

        def log_characteristic(self, u, time):
            matrix = jnp.array([[self.vol**2, 0.01], [0.01, 0.02]])
            return -0.5 * u**2 * time * jnp.linalg.eigvalsh(matrix).sum()

    expected = dh.black_price(forward=1, strike=1, maturity=1, vol=0.06**0.5)
    assert_allclose(dh.call_price(Solved(), UNIT, 1.0, 1.0), expected, rtol=0, atol=1e-9)


def test_a_model_with_no_forward_or_no_value_has_no_price():
    @dh.custom_model
    class Gamma:
        scale: float = dh.parameter(0.1, -1, 5)

        def log_characteristic(self, u, time):
            return -time * (jnp.log(1 - 1j * u * jnp.sqrt(self.scale)) + 0.01 * u**2)

    prices = [dh.call_price(Gamma(scale=x), UNIT, 1.0, 0.7) for x in (0.1, 2, -0.5)]
    assert np.isnan(prices).tolist() == [False, True, True]


def test_it_is_calibrated_batched_and_reported(tmp_path):
    quotes = dh.example_quotes()
    truths = [Merton(vol=0.12, intensity=1.2), Merton(mean=-0.2, deviation=0.15)]
    grid = quotes.strike.reshape(14, 5), quotes.maturity[::5, None]
    surfaces = [with_vols(quotes, np.ravel(dh.implied_vol(x, UNIT, *grid))) for x in truths]
    fits = dh.calibrate_many(Merton, surfaces)
    for fit, truth in zip(fits, truths, strict=True):
        assert_allclose(jax.tree.leaves(fit.model), jax.tree.leaves(truth), rtol=1e-5)
    fit = dh.calibrate(Merton, quotes, fixed={"deviation": 0.1})
    assert (fit.converged, fit.model.deviation, "Feller" in str(fit)) == (True, 0.1, False)
    dh.write_report(fit, tmp_path / "fit.html")
    assert "Merton" in (tmp_path / "fit.html").read_text("utf-8")


def test_mistakes_are_named():
    with pytest.raises(ValueError, match=r"vol must be in \[0.01, 2\], got 3"):
        changed(Merton(), vol=3)
    with pytest.raises(ValueError, match="start must be in"):
        dh.parameter(2, 0, 1)
    with pytest.raises(TypeError, match="needs a method log_characteristic"):
        dh.custom_model(type("Empty", (), {}))
    plain = {"__annotations__": {"vol": float}, "log_characteristic": Merton.log_characteristic}
    with pytest.raises(TypeError, match=r"declare Plain\.vol with dh\.parameter"):
        dh.custom_model(type("Plain", (), plain))
    with pytest.raises(TypeError, match="which Merton lacks"):
        dh.volatility_strike(Merton(), 1.0)
