"""Fits with jumps and with inflow curves, and the comparison of models."""

import functools
import json

import jax
import numpy as np
import pytest
import QuantLib as ql
from numpy.testing import assert_allclose

import dhjax as dh
from dhjax.calibration.grid import layout_of
from dhjax.calibration.summary import summary_of
from tests import quantlib_peer
from tests.calibration import scipy_peer
from tests.support import NO_PRIOR, REMEMBERING, changed, model_vols, shaken, subset, with_vols

QUOTES = dh.example_quotes()
EXPIRIES = np.unique(QUOTES.maturity)
# The prior's unit of variance is a local mean around the money, whose weights no page gives.
LEVEL = summary_of(layout_of(QUOTES).fill(QUOTES), np).features.level
FLAT = {f"level_{n}": 0.04 for n in range(1, 15)}
FLAT |= {"v0": 0.04, "kappa": 2.0, "sigma": 0.5, "rho": -0.5}


def stepped(family, **parameters):
    levels = [parameters.pop(f"level_{n}") for n in range(1, 15)]
    return family(inflow=dh.LevelCurve(times=EXPIRIES, levels=levels), **parameters)


def roughness_cost(model):
    """The default penalty, from its formula in the docstring of `calibrate`."""
    x = np.log(EXPIRIES)
    middles = (x[1:] + x[:-1]) / 2
    slopes = np.diff(np.log(model.inflow.levels + 1e-9)) / np.diff(x)
    return 0.001 * np.diff(slopes) / np.diff(middles) * np.sqrt(np.diff(middles))


def both_costs(model):
    """Add the prior on the tail of the jumps, from the same docstring."""
    mean, variance = model.jump_mean, model.jump_variance
    fourth = model.jump_intensity * (mean**4 + 6 * mean**2 * variance + 3 * variance**2)
    kurtosis = fourth / LEVEL**2
    return np.append(roughness_cost(model), 0.001 * np.log(max(kurtosis / 3, 1)))


def assert_as_good_as_scipys(fit, start, costs):
    build = functools.partial(stepped, type(fit.model))
    least, model = scipy_peer.best_fit(build, start, QUOTES, costs)
    assert fit.converged
    loss = np.linalg.norm(scipy_peer.residuals(fit.model, QUOTES, costs))
    assert loss == pytest.approx(least, rel=1e-4)
    assert_allclose(fit.errors, model_vols(model, QUOTES) - QUOTES.implied_vol, atol=1e-4)


def turning_points(fit):
    return np.count_nonzero(np.diff(np.sign(np.diff(fit.model.inflow.levels))))


@pytest.fixture(scope="module")
def levels():
    return dh.calibrate(dh.InflowHeston, QUOTES)


def test_jumps_halve_the_papers_error():
    with pytest.warns(UserWarning, match="from the quotes' replication"):
        fit = dh.calibrate(dh.DelayedBates, QUOTES, **NO_PRIOR)
    assert fit.converged
    assert fit.mae <= 22e-4
    assert_allclose(fit.errors, model_vols(fit.model, QUOTES) - QUOTES.implied_vol, atol=1e-7)
    none = dh.calibrate(dh.DelayedBates, QUOTES, fixed={"jump_intensity": 0})
    assert none.rmse == pytest.approx(dh.calibrate(dh.DelayedHeston, QUOTES).rmse, rel=1e-6)


def test_a_free_level_zigzags_and_the_penalty_stops_it(levels):
    free = dh.calibrate(dh.InflowHeston, QUOTES, smoothness=0)
    assert_as_good_as_scipys(free, FLAT, None)
    assert_as_good_as_scipys(levels, FLAT, roughness_cost)
    assert turning_points(levels) <= 2 < turning_points(free)
    assert levels.model.inflow.levels.min() > 0.01
    assert free.rmse < levels.rmse
    assert_allclose(levels.model.inflow.times, EXPIRIES)


def test_a_printed_fit_gives_each_level_with_its_period(levels):
    known = stepped(dh.InflowHeston, **FLAT | {"level_3": 0.0625, "level_14": 0.09})
    rows = [" ".join(row.split()) for row in str(changed(levels, model=known)).splitlines()]
    assert {"level_3 0.0625 to 0.25 years", "level_14 0.09 after 7 years"} <= set(rows)


def test_levels_and_jumps_together(levels):
    fit = dh.calibrate(dh.InflowBates, QUOTES)
    jumps = {"jump_intensity": 0.05, "jump_mean": -0.2, "jump_variance": 0.05}
    assert_allclose(LEVEL, np.mean(QUOTES.implied_vol[[2, -3]] ** 2), rtol=0.1)
    assert_as_good_as_scipys(fit, FLAT | jumps, both_costs)
    assert fit.rmse < levels.rmse
    assert turning_points(fit) <= 2
    assert fit.model.inflow.levels.min() > 0.01


def test_quantlibs_bates_model_is_recovered_as_flat_levels_and_jumps():
    jumps = {"jump_intensity": 0.3, "jump_mean": -0.15, "jump_variance": 0.01}
    truth = {"v0": 0.03, "kappa": 1.5, "sigma": 0.4, "rho": -0.6} | jumps
    peer = quantlib_peer.bates_model(dh.DelayedBates(theta=0.05, alpha=0, tau=1, **truth))
    calls = quantlib_peer.precise_calls(peer, ql.BatesEngine, QUOTES.strike, QUOTES.maturity)
    vols = dh.black_vol(price=calls, forward=1, strike=QUOTES.strike, maturity=QUOTES.maturity)
    fit = dh.calibrate(dh.InflowBates, with_vols(QUOTES, np.asarray(vols)))
    assert {name: fit.parameters[name] for name in truth} == pytest.approx(truth, rel=1e-4)
    assert_allclose(fit.model.inflow.levels, 0.05, rtol=1e-4)


def test_known_levels_are_recovered_and_one_can_be_held(levels):
    truth = levels.model
    quotes = with_vols(QUOTES, model_vols(truth, QUOTES))
    fit = dh.calibrate(dh.InflowHeston, quotes, smoothness=0)
    assert_allclose(fit.model.inflow.levels, truth.inflow.levels, rtol=1e-4)
    held = dh.calibrate(truth, QUOTES, fixed={"level_14": 0.02}, bounds={"level_1": (0.05, 0.1)})
    assert held.model.inflow.levels[[0, -1]].tolist() == [0.05, 0.02]
    assert (held.held, held.active_bounds) == (("level_14",), {"level_1": "lower"})


def test_a_model_with_a_history_is_fitted_with_the_history_held():
    truth = dh.InflowHeston(v0=0.09, kappa=2, sigma=0.6, rho=-0.6, inflow=REMEMBERING.inflow)
    quotes = subset(QUOTES, np.isin(np.arange(70) // 5, [2, 4, 6, 9]))
    start = changed(truth, kappa=3, sigma=0.4, inflow=changed(truth.inflow, alpha=3, theta=0.06))
    fit = dh.calibrate(start, with_vols(quotes, model_vols(truth, quotes)))
    assert (fit.converged, fit.held) == (True, ("tau", "excess_drift"))
    assert_allclose(jax.tree.leaves(fit.parameters), jax.tree.leaves(truth.flat_parameters()), 1e-4)
    assert fit.model.inflow.history == truth.inflow.history


def test_market_vega_of_a_level_fit_matches_a_bump(levels):
    def product(model):
        return dh.variance_strike(model, 1.2)

    def refitted(step):
        return product(
            dh.calibrate(levels.model, with_vols(QUOTES, QUOTES.implied_vol + step)).model
        )

    bump = 1e-4 * np.random.default_rng(0).normal(size=70)
    expected = (refitted(bump) - refitted(-bump)) / 2
    assert dh.market_vega(levels, product).by_quote @ bump == pytest.approx(
        float(expected), rel=1e-3
    )
    assert 0 < dh.uncertainty(levels).standard_errors["level_9"] < 0.005


def test_a_batch_of_level_fits_is_saved_whole_with_its_failure(levels, tmp_path):
    lost = changed(QUOTES, weight=0.0)
    surfaces = [QUOTES, lost, *shaken(QUOTES, 1)]
    with pytest.warns(UserWarning, match="1 of 3 fits failed"):
        fits = dh.calibrate_many(dh.InflowHeston, surfaces)
    assert_allclose(fits[0].model.inflow.levels, levels.model.inflow.levels, rtol=1e-5)
    assert fits.to_frame()["level_2"].isna().tolist() == [False, True, False]
    dh.save(fits, tmp_path / "fits.json")
    again = dh.load(tmp_path / "fits.json")
    assert again[2] == fits[2]
    assert again[2].objective == fits[2].objective
    assert again.failed.tolist() == [False, True, False]

    good = [surfaces[0], surfaces[2]]
    restarted = dh.calibrate_many(fits[[0, 2]].model, good)
    assert_allclose(restarted.rmse, fits.rmse[[0, 2]], rtol=1e-6)
    assert restarted.iterations.max() < fits.iterations[0]


def test_a_tied_level_fit_is_saved_with_its_previous_model(levels, tmp_path):
    objective = changed(
        levels.objective, previous=levels.model, penalty=dict.fromkeys(levels.parameters, 0.01)
    )
    dh.save(changed(levels, objective=objective), tmp_path / "fit.json")
    assert dh.load(tmp_path / "fit.json").objective == objective
    assert json.loads((tmp_path / "fit.json").read_text())["model"] == "inflow-heston"


def test_smoothness_needs_levels():
    with pytest.raises(ValueError, match="smoothness is for a dh"):
        dh.calibrate(dh.Heston, QUOTES, smoothness=0.001)
    with pytest.raises(ValueError, match="none of these models"):
        dh.compare(QUOTES, [dh.Heston], smoothness=0.001)
    with pytest.raises(ValueError, match="smoothness must be in"):
        dh.calibrate(dh.InflowHeston, QUOTES, smoothness=-1)


def test_left_out_errors_come_from_fits_that_never_saw_them(levels):
    found = dh.compare(QUOTES, [dh.Heston, dh.InflowHeston], folds=3)
    expiry = np.arange(70) // 5
    assert found.left_out.tolist() == ((expiry > 0) & (expiry < 13)).tolist()
    assert found.fits[1] == levels

    group = np.isin(expiry, [2, 5, 8, 11])
    blind = dh.calibrate(dh.Heston, subset(QUOTES, ~group)).model
    expected = (model_vols(blind, QUOTES) - QUOTES.implied_vol)[group]
    assert_allclose(found.left_out_errors[0, group], expected, atol=1e-6)

    spoilt = with_vols(QUOTES, QUOTES.implied_vol + 0.01 * group)
    errors = dh.compare(spoilt, [dh.InflowHeston], folds=3).left_out_errors[0, group]
    assert_allclose(errors, found.left_out_errors[1, group] - 0.01, atol=1e-6)
    table = found.to_frame()
    assert table.fitted.tolist() == [5, 18]
    assert_allclose(table.left_out_mae["Heston"], np.abs(found.left_out_errors[0, 5:-5]).mean())


def test_two_expiries_leave_nothing_out():
    quotes = changed(QUOTES, weight=np.isin(np.arange(70) // 5, [3, 9]).astype(float))
    with pytest.warns(UserWarning, match="no expiry is left out"):
        found = dh.compare(quotes, [dh.Heston])
    assert np.isnan(found.summary()["left_out_rmse"]).all()


def test_the_command_compares_and_carries_a_level_fit(command, levels):
    line = "compare FILE --model heston,inflow-heston"
    found = json.loads(command(f"{line} --json")[1])
    assert found["model"] == ["heston", "inflow-heston"]
    assert_allclose(found["mae"], [0.00805, levels.mae], rtol=1e-3)
    assert_allclose(found["parameters"][1]["inflow"]["levels"], levels.model.inflow.levels)
    header, heston, _ = (row.split(",") for row in command(f"{line} --csv")[1].splitlines())
    assert dict(zip(header, heston, strict=True))["level_1"] == ""
    rows = [row.split() for row in command(line)[1].splitlines()]
    assert ["Parameters", "fitted", "5", "18"] in rows

    assert command("calibrate FILE --model inflow-heston --out fit.json")[0] == 0
    priced = command(
        "price --fit fit.json -p level_14=0.1 --spot 1 --strike 1 --maturity 10 --json"
    )
    curve = changed(levels.model.inflow, levels=[*levels.model.inflow.levels[:-1], 0.1])
    expected = dh.call_price(changed(levels.model, inflow=curve), dh.Market(spot=1), 1, 10)
    assert_allclose(json.loads(priced[1])["call"], expected, rtol=1e-7)

    assert command("calibrate FILE DELTAS --start fit.json --out fits.csv")[0] == 0
    assert (
        "2 of 2 surfaces are already"
        in command("calibrate FILE DELTAS --start fit.json --out fits.csv")[2]
    )


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("compare FILE --model delay-garch", "cannot calibrate DelayGarch"),
        ("compare FILE --model heston --smoothness 1", "none of these models"),
        ("calibrate FILE DELTAS --model inflow-heston", "one set of steps"),
        ("swaps --model inflow-heston -p v0=0.04 --maturity 1", "give --fit"),
    ],
)
def test_the_command_refuses(command, line, message):
    status, _, error = command(line)
    assert status == 2
    assert message in error
