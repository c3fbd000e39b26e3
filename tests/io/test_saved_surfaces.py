"""Saved surfaces and local models."""

import json

import jax
import numpy as np
import pytest

import dhjax as dh
from dhjax.models.catalogue import describe
from dhjax.models.local.leverage import Repricing
from tests.io.test_saved import RELEASED, bits, unsealed
from tests.support import BUNDLED, HESTON, changed

_READ = dh.read_quotes(BUNDLED / "eurusd_2011-09-30_delta.csv", spot=1.34, rate=0.01, dividend=0.02)
QUOTES = changed(_READ, bid_vol=_READ.implied_vol - 0.001, ask_vol=_READ.implied_vol + 0.001)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "saved.json"


@pytest.fixture(scope="module")
def model():
    leverage = dh.Leverage(
        times=[0, 0.5, 1],
        forwards=[1.34, 1.33, 1.32],
        width=0.1,
        stretch=3,
        squares=np.random.default_rng(0).uniform(0.5, 2, (2, 5)),
        surface=changed(dh.fit_surface(QUOTES, smoothing=2), left_out=np.array([3, 7])),
        mixing=0.5,
        repricing=Repricing(np.append(np.nan, np.arange(69) / 7e4), "pde", ("it misses",)),
    )
    return dh.LocalStochasticVol(model=HESTON, leverage=leverage)


def again(saved, path):
    dh.save(saved, path)
    loaded = dh.load(path)
    assert bits(loaded) == bits(saved)
    assert json.loads(path.read_text())["version"] == 4
    return loaded


@pytest.mark.parametrize("method", ["spline", "svi"])
def test_a_surface_comes_back_with_its_quotes(path, method):
    surface = dh.fit_surface(QUOTES, method=method)
    loaded = again(surface, path)
    assert (bits(loaded.quotes), loaded.quotes.origin) == (bits(QUOTES), QUOTES.origin)
    assert (loaded.method, loaded.inside, str(loaded)) == (method, surface.inside, str(surface))
    np.testing.assert_array_equal(loaded.quotes.ask_vol, QUOTES.ask_vol)
    assert loaded.local_vol(1.2, 0.7) == surface.local_vol(1.2, 0.7)
    assert again(dh.LocalVol(surface=surface), path).surface.quotes.origin == QUOTES.origin


def test_a_leverage_comes_back_with_its_calibration(model, path):
    unused = changed(model.leverage, repricing=model.leverage.repricing._replace(subject=None))
    rolled_beneath = dh.LocalStochasticVol(model=dh.roll(HESTON, 0.1, 0.05), leverage=unused)
    later = again(dh.roll(model, 0.25, 0.03), path)
    for loaded in (again(model, path), again(rolled_beneath, path), later.model):
        np.testing.assert_array_equal(loaded.errors, model.errors)
        assert (loaded.leverage.mixing, loaded.warnings) == (0.5, ("it misses",))
        assert (loaded.surface.left_out.tolist(), loaded.surface.smoothing) == ([3, 7], 2)
        assert bits(loaded.surface) == bits(model.surface)


def test_errors_stay_only_with_the_model_and_the_table_that_had_them(model, path):
    loaded, table = again(model, path), model.leverage
    np.testing.assert_array_equal(changed(loaded, model=changed(HESTON)).errors, model.errors)
    other = changed(loaded, model=changed(HESTON, theta=0.2))
    doubled = changed(model, leverage=changed(table, squares=2 * table.squares))
    for stale in (other, again(other, path), doubled):
        assert (stale.warnings, stale.leverage.mixing) == ((), None)
        with pytest.raises(ValueError, match="after a change to the model"):
            _ = stale.rmse


def test_version_4_opens_whole(path):
    names = "v4_local.json", "v4_svi.json"
    later, svi = loaded = [dh.load(RELEASED / name) for name in names]
    model = later.model
    assert (later.time, model.model, model.leverage.mixing) == (0.25, HESTON, 0.5)
    assert (model.warnings, model.leverage.repricing.particles.paths) == (("it misses",), 1000)
    # The coefficients must keep their meaning, at the quotes and between them.
    for surface, between in ((model.surface, 0.191049136936), (svi, 0.189560534859)):
        assert (surface.inside, surface.quotes.labels["tenor"][-1]) == (1, "2M")
        assert surface.local_vol(1.3, 0.125) == pytest.approx(between, rel=1e-9)
    assert model.leverage(1.3, 0.125) == pytest.approx(1.072758619655, rel=1e-9)
    for name, each in zip(names, loaded, strict=True):
        dh.save(each, path)
        assert json.loads(path.read_text()) == json.loads((RELEASED / name).read_text())


def test_what_jax_has_stripped_can_still_be_saved(model, path):
    assert again(jax.tree.map(lambda x: x, model), path).surface is None
    assert again(jax.tree.map(lambda x: x, model.surface), path).quotes is None


def test_results_name_a_table_without_its_numbers(model):
    assert describe(model)["parameters"]["leverage"] == {"kind": "leverage", "mixing": 0.5}


def test_a_function_as_leverage_cannot_be_saved(path):
    with pytest.raises(ValueError, match=r"holds a function.*dh\.Leverage"):
        dh.save(dh.LocalStochasticVol(model=HESTON, leverage=lambda spot, time: 1 / spot), path)
    assert not path.exists()


@pytest.mark.parametrize(
    ("keys", "damage", "message"),
    [
        ("squares", lambda x: [x[0], x[1][1:]], "the rows of squares differ in length"),
        ("squares", lambda x: x[:1], "one row fewer than times"),
        ("squares", lambda x: [x[0], [-1] * 5], "squares.* must be in"),
        ("mixing", str, "mixing holds '0.5'"),
        ("repricing errors", lambda x: x[1:], "not one a quote"),
        ("repricing warnings", len, "warnings is not a list of texts"),
        ("surface left_out", lambda _: [70], "names a quote that the surface does not have"),
        ("surface expiries", lambda x: x[::-1], "expiries must"),
        ("surface smiles kind", lambda _: "sabr", "'sabr', which may need a newer dhjax"),
        ("surface smiles coefficients", lambda x: x[1:], "smiles|coefficients"),
        ("surface market", lambda _: {}, "lacks 'rate'"),
    ],
)
def test_damage_is_named(model, path, keys, damage, message):
    dh.save(model, path)
    document = json.loads(unsealed(path.read_text()))
    holder, (*outer, last) = document["parameters"]["leverage"], keys.split()
    for key in outer:
        holder = holder[key]
    holder[last] = damage(holder[last])
    path.write_text(json.dumps(document))
    with pytest.raises(ValueError, match=f"is damaged: .*({message})"):
        dh.load(path)
