"""Surfaces and leverage: the errors on real quotes, and the time beside QuantLib's calibration."""

import time
import warnings

import numpy as np
import QuantLib as ql

import dhjax as dh
from benchmarks.measure import duration, interleaved, print_table, ratio
from dhjax.models.local.leverage import table_nodes
from tests.quantlib_peer import TODAY, heston_model
from tests.support import MARKET_DATA

FILES = {
    "SPX 2025-10-01": "surfaces/spx_2025-10-01.csv",
    "Its whole Cboe chain": "as_saved/cboe_spx_2025-10-01",
    "DAX 2002": "surfaces/dax_2002-07-05.csv",
}
# QuantLib's prices, variances, most and fewest steps a year, and damped steps: the best of those
# tried. With more variances it is unstable.
GRIDS = [(51, 251, 250, 30, 0), (51, 301, 1000, 30, 2), (101, 401, 1000, 50, 4)]
_DAYS = 360


def timed(call):
    start = time.perf_counter()
    return call(), time.perf_counter() - start


def in_bp(errors):
    errors = 1e4 * np.asarray(errors)
    return f"{np.sqrt(np.mean(errors**2)):.1f}, {np.abs(errors).max():.1f}"


def repricing(name, quotes):
    surface, fitting = timed(lambda: dh.fit_surface(quotes))
    fit = dh.calibrate(dh.DelayedHeston, quotes)
    model = dh.calibrate_leverage(fit.model, surface)
    inside = "" if surface.inside is None else f"{surface.inside:.1%}, {model.inside:.1%}"
    errors = fit.errors, dh.fit_surface(quotes, method="svi").errors, surface.errors, model.errors
    return [name, str(len(quotes)), *map(in_bp, errors), inside, duration(fitting)]


def quantlib_local_vol(surface):
    last = float(np.max(surface.expiries))
    times = np.unique(np.append(last * np.linspace(0, 1, 400)[1:] ** 3, surface.expiries))
    spots = np.exp(table_nodes(0.02, 6.0, 401))
    vols = surface.local_vol(np.asarray(spots)[:, None], times[None])
    terms = times.tolist(), spots.tolist(), ql.Matrix(vols.tolist()), ql.Actual360()
    local = ql.FixedLocalVolSurface(TODAY, *terms)
    local.enableExtrapolation()
    return local


def quantlib_leverage(heston, local, last, grid):
    """Return a function that calibrates, given the surface's local vols as a ready table."""
    # But for the sizes, these are the settings of QuantLib's own test of the calibration.
    settings = ql.HestonSLVFokkerPlanckFdmParams(
        *grid[:4], 2.0, grid[4], 2, 0.1, 1e-4, 10000, 1e-5, 1e-5, 2.5e-6, 1.0, 0.1, 0.9, 1e-5,
        ql.FdmHestonGreensFct.Gaussian, ql.FdmSquareRootFwdOp.Log,
        ql.FdmSchemeDesc.ModifiedCraigSneyd(),
    )  # fmt: skip
    peer = heston_model(*vars(heston).values())
    return lambda: ql.HestonSLVFDMModel(local, peer, TODAY + round(_DAYS * last), settings)


def as_table(function, last):
    """Sample QuantLib's leverage finely, so that one pricer judges both calibrations."""
    times, spots = last * np.linspace(0, 1, 801) ** 3, np.exp(table_nodes(0.02, 6.0, 513)).tolist()
    rows = [[function.localVol(t, x, True) for x in spots] for t in (times[1:] + times[:-1]) / 2]
    squares = np.maximum(np.square(rows), 1e-12)
    return dh.Leverage(times=times, forwards=times * 0 + 1, width=0.02, stretch=6, squares=squares)


def beside_quantlib(last):
    """Calibrate Heston's leverage to the EURUSD expiries up to `last`, on a forward of 1."""
    every = dh.example_quotes()
    kept = every.maturity <= last
    strikes, years = (every.strike / every.forward)[kept], every.maturity[kept]
    quotes = dh.Quotes(
        maturity=years, strike=strikes, implied_vol=every.implied_vol[kept], forward=1
    )
    surface, heston = dh.fit_surface(quotes), dh.calibrate(dh.Heston, quotes).model

    def errors(leverage, beneath=heston):
        model = dh.LocalStochasticVol(model=beneath, leverage=leverage)
        vols = dh.implied_vol(model, surface.market, strikes, years, tolerance=1e-2)
        return in_bp(vols - surface.vol(strikes, years))

    def ours():
        return dh.calibrate_leverage(heston, surface).leverage

    warm = interleaved({"dhjax": ours}, rounds=5)["dhjax"]
    yield [f"{last:g}", "dhjax", errors(ours()), duration(warm), ""]
    local, unit = quantlib_local_vol(surface), dh.GeometricBrownian(sigma=1)
    yield [
        f"{last:g}",
        "The local vols given to QuantLib",
        errors(as_table(local, last), unit),
        "",
        "",
    ]
    for grid in GRIDS:
        calibrate = quantlib_leverage(heston, local, last, grid)
        function, theirs = timed(lambda calibrate=calibrate: calibrate().leverageFunction())
        name = "QuantLib, {} x {} x {} to {}".format(*grid)
        cells = errors(as_table(function, last)), duration(theirs), ratio(np.array([theirs]), warm)
        yield [f"{last:g}", name, *cells]
        if theirs > 20:
            break


def main():
    quotes = dh.example_quotes()
    surface, heston = dh.fit_surface(quotes), dh.calibrate(dh.Heston, quotes).model
    print(
        "\nFirst calibration:", duration(timed(lambda: dh.calibrate_leverage(heston, surface))[1])
    )
    headings = ["Years", "", "Error, bp", "Time", "Times dhjax's"]
    print_table(
        "Heston's leverage on EURUSD", headings, [*beside_quantlib(2), *beside_quantlib(10)]
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        paths = {name: MARKET_DATA / x for name, x in FILES.items() if (MARKET_DATA / x).exists()}
        surfaces = {"EURUSD 2011": quotes} | {name: dh.read_quotes(x) for name, x in paths.items()}
        rows = [repricing(*x) for x in surfaces.items()]
    headings = ["", "Quotes", "Delayed Heston", "SVI", "Spline", "With leverage", "Inside"]
    print_table("Vol errors, bp: root mean square, worst", [*headings, "Spline's time"], rows)
