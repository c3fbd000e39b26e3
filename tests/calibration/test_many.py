"""Batches, against single fits."""

import datetime
import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import dhjax as dh
from dhjax.calibration.batch.buckets import bucket_shapes
from dhjax.calibration.grid import Shape, layout_of
from tests.support import (
    BATES,
    HESTON,
    changed,
    compilations,
    market_file,
    shaken,
    subset,
    with_vols,
)

QUOTES = dh.example_quotes()
SURFACES = shaken(QUOTES, 40)


def assert_same(fit, single):
    assert (fit.converged, fit.active_bounds) == (single.converged, single.active_bounds)
    assert_allclose(jax.tree.leaves(fit.model), jax.tree.leaves(single.model), rtol=1e-5)
    assert_allclose(fit.errors, single.errors, atol=1e-8)
    assert_allclose([fit.rmse, fit.mae], [single.rmse, single.mae], atol=1e-9)


def spoilt(quotes):
    """Put a NaN vol where the constructor cannot refuse it."""
    return jax.tree.map(lambda x: x * np.nan if x is quotes.implied_vol else x, quotes)


def test_a_batch_is_its_single_fits_in_order():
    fits = dh.calibrate_many(dh.Heston, SURFACES)
    assert isinstance(fits, dh.Fit)
    assert (fits.model.v0.shape, fits.errors.shape, len(fits)) == ((40,), (40, 70), 40)
    for fit, quotes in zip(fits, SURFACES, strict=True):
        assert fit.quotes is quotes
        assert_same(fit, dh.calibrate(dh.Heston, quotes))
    assert str(fits[-1]).startswith("Heston fit to 70 quotes")
    assert "40 converged, 0 failed" in str(fits)


def test_ragged_shuffled_surfaces_share_a_program_and_are_padded_with_nan():
    rng = np.random.default_rng(1)
    surfaces = [subset(x, rng.permutation(70)[: rng.integers(58, 70)]) for x in SURFACES[:39]]
    surfaces.append(QUOTES)
    dh.calibrate_many(dh.Heston, SURFACES)
    with compilations() as events:
        fits = dh.calibrate_many(dh.Heston, surfaces, fixed={"kappa": 1}, bounds={"rho": (-1, 0)})
    assert events == []
    for n, quotes in enumerate(surfaces[:8]):
        single = dh.calibrate(dh.Heston, quotes, fixed={"kappa": 1})
        assert_same(fits[n], single)
        assert_array_equal(np.isnan(fits.errors[n]), np.arange(70) >= len(quotes))


def test_every_quote_has_its_own_cell_in_a_row_of_its_maturity():
    rng = np.random.default_rng(2)
    for size in (1, 2, 65, 129, 700):
        maturity = rng.choice([0.1, 0.5, 2.0], size, p=[0.9, 0.09, 0.01])
        table = layout_of(dh.Quotes(maturity=maturity, strike=1, implied_vol=0.2, forward=1))
        rows = table.slots.reshape(len(table.maturity), -1)
        assert (maturity[rows] == table.maturity).all()
        assert_array_equal(table.slots[table.cells], np.arange(size))
        assert_array_equal(np.flatnonzero(table.present), np.sort(table.cells))


def test_shapes_are_merged_only_while_padding_is_cheap():
    small, chains = [Shape(rows, 5) for rows in range(8, 19)], [Shape(60, 64), Shape(72, 64)]
    assert list(bucket_shapes(small + chains)) == [Shape(72, 64)]
    buckets = bucket_shapes(small * 300 + chains)
    assert buckets == {Shape(72, 64): [3300, 3301], Shape(18, 5): list(range(3300))}


def test_bad_surfaces_fail_alone():
    surfaces = [*SURFACES]
    surfaces[3:6] = spoilt(QUOTES), changed(QUOTES, weight=0), changed(QUOTES, forward=100)
    with pytest.warns(UserWarning, match="3 of 40 fits failed; for 3, .*is invalid"):
        fits = dh.calibrate_many(dh.Heston, surfaces)
    assert np.flatnonzero(fits.failed).tolist() == [3, 4, 5]
    assert np.isnan([fits.rmse[3:6], fits.model.kappa[3:6]]).all()
    good = ~fits.failed
    assert_array_equal(fits.errors[good], dh.calibrate_many(dh.Heston, SURFACES).errors[good])


def test_a_bad_surface_leaves_the_others_gradients_alone():
    def total(shift, vols):
        fits = dh.calibrate_many(dh.Heston, [with_vols(QUOTES, row + shift) for row in vols])
        return jnp.nansum(fits.model.v0)

    vols = np.array([QUOTES.implied_vol, QUOTES.implied_vol])
    vols[1, 7] = np.nan
    shift, by_quote = jax.jit(jax.grad(total, (0, 1)))(0.0, vols)
    moved = [dh.calibrate(dh.Heston, with_vols(QUOTES, vols[0] + x)) for x in (1e-5, -1e-5)]
    assert_allclose(shift, (moved[0].model.v0 - moved[1].model.v0) / 2e-5, rtol=1e-5)
    assert_allclose(by_quote.sum(axis=1), [shift, 0], atol=1e-12)


def test_labels_frames_callbacks_and_progress(capsys):
    days = [datetime.date(2024, 1, 1) + datetime.timedelta(n) for n in range(40)]
    seen = {}
    surfaces = dict(zip(days, SURFACES, strict=True))
    fits = dh.calibrate_many(dh.Heston, surfaces, on_fit=seen.__setitem__, progress=True)
    assert "40/40" in capsys.readouterr().err
    assert list(seen) == fits.labels == days
    assert seen[days[20]] == fits[days[20]] == fits[20]
    frame = fits.to_frame()
    assert (frame.kappa[days[5]], frame.converged.all()) == (fits.model.kappa[5], True)
    panels = dh.plot_history(fits).axes
    assert [x.get_title() for x in panels][:2] == ["v0", "kappa"]
    assert_allclose(panels[-1].lines[0].get_ydata(), fits.rmse * 1e4)


def test_integer_labels_are_not_places():
    fits = dh.calibrate_many(dh.Heston, dict(zip([1, 2, 2021], SURFACES, strict=False)))
    assert [fits[1].quotes, fits[2021].quotes, fits.at(1).quotes] == [
        SURFACES[n] for n in (0, 2, 1)
    ]
    with pytest.raises(KeyError, match="no fit has the label 0"):
        fits[0]
    assert fits[1:].labels == fits[np.array([False, True, True])].labels == [2, 2021]
    assert_array_equal(fits[1:].errors, fits.errors[1:])


def test_each_surface_can_have_its_own_start():
    first = dh.calibrate_many(dh.Heston, SURFACES)
    unmoved = dh.calibrate_many(first.model, SURFACES, max_iterations=0)
    assert_allclose(unmoved.errors, first.errors, atol=1e-12)


def test_warm_starts_follow_the_last_good_fit():
    surfaces = [SURFACES[0], spoilt(QUOTES), SURFACES[1], SURFACES[2]]
    with pytest.warns(UserWarning, match="1 of 4 fits failed"):
        fits = dh.calibrate_many(dh.Heston, surfaces, warm_start=True, penalty=0.01)
    assert_same(fits[0], dh.calibrate(dh.Heston, surfaces[0]))
    assert fits[2].objective.previous == fits[0].model
    assert_same(fits[3], dh.calibrate(fits[2].model, surfaces[3], penalty=0.01))


def test_the_delayed_model_takes_a_penalty_too():
    # It leaves some of a task's numbers unused, on which XLA's single kernel can abort.
    fits = dh.calibrate_many(dh.DelayedHeston, [QUOTES, QUOTES], warm_start=True, penalty=0.001)
    assert_allclose(fits.rmse, 54.7e-4, atol=0.1e-4)


def test_surfaces_have_their_own_swaps():
    swaps = functools.partial(dh.VarianceSwapQuotes, vol=0.17, weight=20)
    given = [swaps(maturity=[1, 2, 5]), None, swaps(maturity=1)]
    fits = dh.calibrate_many(dh.Heston, [QUOTES] * 3, variance_swaps=given)
    assert np.isnan(fits.other_errors["variance_swaps"]).sum(axis=1).tolist() == [0, 3, 2]
    assert_same(fits[1], dh.calibrate(dh.Heston, QUOTES))
    assert_same(fits[2], dh.calibrate(dh.Heston, QUOTES, variance_swaps=given[2]))
    error = dh.variance_strike(fits[2].model, 1.0) ** 0.5 - 0.17
    assert_allclose(fits[2].other_errors["variance_swaps"], [error])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"surfaces": QUOTES}, "a list or a dict"),
        ({"surfaces": []}, "at least one surface"),
        ({"surfaces": [QUOTES, "a.csv"]}, "surface 1 must be dh.Quotes"),
        ({"model": changed(HESTON, v0=[0.1, 0.2, 0.3])}, "one for each of 2 surfaces"),
        ({"penalty": 0.01}, "warm_start=True"),
        ({"vix_futures": [None]}, "1 entries for 2 surfaces"),
        ({"devices": "tpu"}, "finds no 'tpu' device"),
        ({"devices": []}, "distinct devices"),
        ({"chunk": 0}, "chunk must be in"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        dh.calibrate_many(**{"model": dh.Heston, "surfaces": [QUOTES] * 2} | arguments)


def test_a_year_of_eurusd():
    surfaces = dh.read_surfaces(market_file("fx/eurusd_2023_daily.csv"))
    plain, delayed = (dh.calibrate_many(x, surfaces) for x in (dh.Heston, dh.DelayedHeston))
    for fits in (plain, delayed):
        assert (len(fits), fits.converged.all()) == (245, True)
        singles = [dh.calibrate(type(fits.model), quotes).rmse for quotes in surfaces.values()]
        assert_allclose(fits.rmse, singles, rtol=0, atol=1e-8)
    assert (delayed.rmse <= plain.rmse + 1e-15).all()


def test_a_choice_of_no_fits_is_an_empty_batch():
    fits = dh.calibrate_many(dh.Heston, dict(zip("ab", SURFACES, strict=False)))
    table = fits.to_frame()
    for none in (fits[fits.failed], fits[0:0], fits[[]], fits[~table.converged], fits[:0][:]):
        assert (type(none), len(none), list(none), none.labels) == (dh.Fits, 0, [], [])
        assert (none.model.v0.shape, none.warnings, none.reason) == ((0,), (), [])
        assert str(none) == "Heston fits to 0 surfaces: 0 converged, 0 failed"
        assert (len(none.to_frame()), list(none.to_frame())) == (0, list(table))
    with pytest.raises(KeyError, match="there are none"):
        none["a"]
    with pytest.raises(ValueError, match="no fits to draw"):
        dh.plot_history(none)


@pytest.mark.parametrize("name", ["warm_start", "progress"])
def test_a_word_is_not_a_flag(name):
    with pytest.raises(ValueError, match=f"{name} must be True or False"):
        dh.calibrate_many(dh.Heston, SURFACES, **{name: "False"})


def test_jumps_far_from_replication_warn_alone_and_in_a_batch():
    fit = dh.calibrate(dh.Heston, QUOTES)
    # A crash that halves the price every ten years adds about 0.05 to a variance of 0.03.
    crashes = changed(BATES, jump_intensity=0.1, jump_mean=-0.7)
    far = changed(fit, model=crashes, bound_sides={})
    with jax.enable_x64(False):
        assert "from the quotes' replication" in far.warnings[0]
    (warning,) = dh.Fits.of(
        [changed(far, model=changed(crashes, jump_intensity=0.0)), far]
    ).warnings
    assert warning.startswith("1 of 2 fits have warnings; for 1, variance strikes are over")
