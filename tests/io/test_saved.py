"""Saved models and fits."""

import dataclasses
import datetime
import json
import os
from pathlib import Path

import jax
import numpy as np
import pytest

import dhjax as dh
from dhjax.io.results import csv_text
from dhjax.market.account import Account
from dhjax.models.catalogue import MODELS
from tests.support import (
    BATES,
    BUNDLED,
    EVERY_MODEL,
    GARCH,
    GARCH_FAMILY,
    HESTON,
    PAPER,
    STEPPED,
    changed,
)

# Files of every released format version. They are never regenerated.
RELEASED = Path(__file__).parent / "released"


def bits(tree):
    leaves, structure = jax.tree.flatten(tree)
    return structure, [(np.shape(x), np.asarray(x, float).tobytes()) for x in leaves]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "saved.json"


@pytest.fixture(scope="module")
def fit():
    return dh.calibrate(dh.DelayedHeston, dh.read_quotes(BUNDLED / "eurusd_2011-09-30_delta.csv"))


def test_every_model_comes_back_to_the_bit(path):
    awkward = changed(HESTON, v0=5e-324, kappa=np.nextafter(1, 2), rho=-0.0, theta=[0.1, 1 / 3])
    models = [awkward, *EVERY_MODEL.values(), *GARCH_FAMILY.values()]
    assert {type(model) for model in models} == set(MODELS.values())
    for model in [*models, dh.roll(PAPER, 0.1, 0.05)]:
        dh.save(model, path)
        assert bits(dh.load(path)) == bits(model)


def test_a_fit_comes_back_with_its_quotes_and_assumptions(fit, path):
    dh.save(fit, path)
    loaded = dh.load(path)
    assert (bits(loaded), bits(loaded.quotes)) == (bits(fit), bits(fit.quotes))
    assert loaded.quotes.origin == fit.quotes.origin
    assert str(loaded) == str(fit)
    assert "not premium-adjusted" in str(loaded)


def test_failed_and_batched_fits_come_back(fit, path):
    with pytest.warns(UserWarning, match="the fit failed"):
        failed = dh.calibrate(dh.DelayedHeston, fit.quotes, fixed={"v0": 0, "theta": 0, "alpha": 0})
    pair = [dataclasses.replace(each, held=()) for each in (fit, failed)]
    for each in (failed, jax.tree.map(lambda *x: np.stack(x), *pair)):
        dh.save(each, path)
        assert str(jax.tree.leaves(dh.load(path))) == str(jax.tree.leaves(each))
    assert dh.load(path).failed.tolist() == [False, True]


def test_version_1_opens_whole(path):
    assert dh.load(RELEASED / "v1_model.json") == PAPER
    assert dh.load(RELEASED / "v1_rolled.json") == dh.roll(PAPER, 0.5, 0.05)
    fit = dh.load(RELEASED / "v1_fit.json")
    market = fit.quotes.market()
    vols = dh.implied_vol(fit.model, market, fit.quotes.strike, fit.quotes.maturity)
    np.testing.assert_allclose(vols - fit.quotes.implied_vol, fit.errors, atol=1e-7)
    assert (fit.converged, fit.held, fit.quotes.labels["tenor"][-1]) == (True, ("kappa",), "2Y")
    dh.save(fit, path)
    old, new = (json.loads(x.read_text()) for x in (RELEASED / "v1_fit.json", path))
    for section in ("parameters", "fit", "quotes", "origin"):
        assert old[section].items() <= new[section].items()


def test_version_2_opens_whole(path):
    fits = dh.load(RELEASED / "v2_fits.json")
    assert fits.labels == [datetime.date(2011, 9, 30), "later"]
    first, second = fits
    assert (first.objective.loss, first.objective.robust, first.objective.previous) == (
        "price",
        0.01,
        None,
    )
    assert (second.objective.previous, second.objective.penalty["rho"]) == (first.model, 0.002)
    futures, swaps = second.objective.vix_futures, first.objective.variance_swaps
    errors = dh.vix_future(second.model, futures.expiry) - futures.vol
    np.testing.assert_allclose(second.other_errors["vix_futures"], errors, atol=1e-9)
    assert (list(first.other_errors), len(swaps.vol)) == (["variance_swaps"], 2)
    assert (len(first.errors), len(second.errors), fits.errors.shape) == (10, 15, (2, 15))
    dh.save(fits, path)
    assert json.loads(path.read_text()) == json.loads((RELEASED / "v2_fits.json").read_text())


def test_version_3_opens_whole(path):
    fit = dh.load(RELEASED / "v3_fit.json")
    quotes, account = fit.quotes, fit.quotes.origin.account
    np.testing.assert_array_equal(quotes.bid_vol[:3], [0, np.nan, quotes.implied_vol[2] - 0.002])
    np.testing.assert_array_equal(quotes.ask_vol, quotes.implied_vol + 0.002)
    assert fit.inside == (1 + np.sum(np.abs(fit.errors[2:]) < 0.002)) / 14
    assert (account.rows, account.rows_left_out) == (17, {"with no value": (4, 18)})
    assert account.columns_left_out == {"Trader": "not a heading of quotes"}
    assert quotes.labels["expiry"][::5] == ["2011-10-30", "2011-11-30", "2011-12-30"]
    none = dh.load(RELEASED / "v3_no_fits.json")
    assert (len(none), type(none.model), none.held) == (0, dh.Heston, ("kappa",))
    for name, each in (("v3_fit.json", fit), ("v3_no_fits.json", none)):
        dh.save(each, path)
        assert json.loads(path.read_text()) == json.loads((RELEASED / name).read_text())


def test_a_file_has_the_oldest_version_that_holds_it(path):
    def version(each):
        dh.save(each, path)
        return json.loads(path.read_text())["version"]

    old = dh.load(RELEASED / "v1_fit.json")
    quoted = changed(old, quotes=changed(old.quotes, bid_vol=0.1, ask_vol=0.3))
    origin = changed(
        old.quotes.origin, account=Account(rows=3, rows_left_out={"blank": ("a.csv:2",)})
    )
    counted = changed(old, quotes=changed(old.quotes, origin=origin))
    batches = dh.Fits.of([old, old]), dh.Fits.of([old, quoted])
    prior = changed(old, objective=changed(old.objective, tail_cost=0.5))
    assert (version(prior), dh.load(path).objective.tail_cost) == (3, 0.5)
    assert (version(counted), dh.load(path).quotes.origin) == (3, origin)
    assert [*map(version, (old, quoted, *batches))] == [1, 3, 2, 3]
    first, second = dh.load(path)
    assert (first.quotes.bid_vol, set(second.quotes.ask_vol)) == (None, {0.3})


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"bid_vol": [0.0', '"bid_vol": [0.9', r"bid_vol\[0\] must not be above"),
        ('"bid_vol": [0.0,', '"bid_vol": [', "an entry for each of 15 quotes"),
        ("[4, 18]", '[4, "x"]', "holds 'x' in place of a int"),
    ],
)
def test_damaged_spreads_and_accounts_are_refused(path, old, new, message):
    path.write_text(unsealed((RELEASED / "v3_fit.json").read_text()).replace(old, new))
    with pytest.raises(ValueError, match=f"is damaged: .*{message}"):
        dh.load(path)


def test_an_empty_batch_of_any_model_comes_back(path):
    one = dh.load(RELEASED / "v1_fit.json")
    for model in (BATES, STEPPED):
        none = dh.Fits.of([changed(one, model=model, bound_sides={})])[:0]
        dh.save(none, path)
        assert bits(dh.load(path)) == bits(none)
        assert list(dh.load(path).to_frame())[:2] == ["v0", "kappa"]


def test_each_released_kind_of_model_opens_whole():
    paths = sorted((RELEASED / "v1_models").iterdir())
    assert len(paths) == 14
    assert [*map(dh.load, paths)] == [EVERY_MODEL[each.stem] for each in paths]


def test_models_with_parts_open_whole():
    assert dh.load(RELEASED / "v1_delay_garch.json") == changed(
        GARCH_FAMILY["kernel"],
        theta=GARCH_FAMILY["two factors"].theta,
        history=dh.ShockHistory(shocks=[0.1, -0.2], step=0.25),
    )


def test_a_function_cannot_be_saved_and_an_unknown_part_is_refused(path):
    with pytest.raises(ValueError, match="holds a function"):
        dh.save(changed(GARCH, history=lambda s: 0.09 + 0 * s), path)
    dh.save(GARCH_FAMILY["observed"], path)
    text = unsealed(path.read_text())
    for old, new, message in [
        ('"kind": "jumps"', '"kind": "leaps"', "'leaps', which may need a newer dhjax"),
        ('"in_price": false', '"in_price": "no"', "in_price must be True or False"),
        ('"intensity": 3.0', '"intensity": null', "intensity holds None"),
    ]:
        path.write_text(text.replace(old, new))
        with pytest.raises(ValueError, match=message):
            dh.load(path)


def test_a_version_1_fit_has_the_plain_objective():
    fit = dh.load(RELEASED / "v1_fit.json")
    assert (fit.objective.loss, fit.objective.robust, fit.other_errors) == ("vol", None, {})


def unsealed(text):
    return "\n".join(line for line in text.splitlines() if "checksum" not in line)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[:-20], "is damaged"),
        (lambda text: "[1]", "was not saved by"),
        (lambda text: "[" * 100_000, "is damaged"),
        (lambda text: text.replace("0.04", "0.05"), "does not match its checksum"),
        (lambda text: text.replace('"version": 1', '"version": 99'), "newer.*upgrade dhjax"),
        (lambda text: unsealed(text).replace("heston", "sabr"), "'sabr', which needs a newer"),
        (lambda text: unsealed(text).replace("0.04", "-0.04"), "v0 must be in"),
        (lambda text: unsealed(text).replace("0.04", '"high"'), "v0 holds 'high'"),
        (lambda text: unsealed(text).replace('"v0": 0.04,', ""), "lacks 'v0'"),
    ],
)
def test_a_damaged_or_newer_file_is_refused(path, damage, message):
    dh.save(HESTON, path)
    path.write_text(damage(path.read_text()))
    with pytest.raises(ValueError, match=message):
        dh.load(path)


def test_a_file_may_be_reformatted_or_edited_on_purpose(path):
    dh.save(HESTON, path)
    text = path.read_text()
    path.write_text(json.dumps(json.loads(text), sort_keys=True), "utf-8-sig")
    assert dh.load(path) == HESTON
    path.write_text(unsealed(text).replace("0.04", "0.05"))
    assert dh.load(path) == changed(HESTON, v0=0.05)


def test_a_failed_save_leaves_the_old_file(path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    dh.save(HESTON, path)
    with pytest.raises(TypeError, match="takes a Fit, a model or a VolSurface"):
        dh.save(path, PAPER)
    with pytest.raises(ValueError, match="could not be loaded again: kappa"):
        dh.save(jax.tree.map(lambda x: x - (x > 1) * 9, HESTON), path)
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match=r"No space.*saved\.json"):
        dh.save(PAPER, path)
    assert (dh.load(path), list(path.parent.iterdir())) == (HESTON, [path])


def test_text_in_csv_is_never_a_formula():
    labels = ["=1+1", "@SUM(A1)", "-2+3", " +x", "-0.25", "a,b"]
    lines = csv_text({"label": labels, "x": np.array([1, np.nan, -0.1, 0, 0, 0])}).splitlines()
    assert lines[1:] == [
        "'=1+1,1.0",
        "'@SUM(A1),",
        "'-2+3,-0.1",
        "' +x,0.0",
        "-0.25,0.0",
        '"a,b",0.0',
    ]
