"""SVI's fit: its start, its search and its slopes."""

import functools

import numpy as np

from dhjax.market.surface import least_squares
from dhjax.market.surface.least_squares import COMPLEX_STEP, Term
from dhjax.market.surface.mesh import mesh_for
from dhjax.market.surface.on_host import HostSolution, solved_on_host
from dhjax.market.surface.outliers import limits
from dhjax.market.surface.smiles import (
    FittedSmiles,
    Smiles,
    Table,
    Targets,
    padded_expiry_count,
    padded_rows,
)
from dhjax.market.surface.spline_fit import fit_spline
from dhjax.market.surface.svi import Slice, SviSmiles
from dhjax.market.surface.svi_cost import (
    USUAL_SHAPE,
    WIDTH,
    guards,
    least_margin,
    misses,
    pulls,
    raw_slice,
    strangeness,
)
from dhjax.numerics.ranges import is_traced
from dhjax.numerics.records import unchecked

_BAND = 2 * WIDTH
_LEAST_MARGIN = 0.005
# What multiplies the smoothing and the guards in each search.
_SEARCHES = (1, 1), (1e3, 1e2), (1e7, 1e4)


def fit_svi(targets: Targets, smoothing: float) -> FittedSmiles:
    rows = padded_expiry_count(len(np.unique(targets.maturity)))
    shapes = (WIDTH, rows), ((rows,), targets.maturity.shape)
    solve = functools.partial(_solve, smoothing=smoothing, rows=rows)
    values, (times, left_out) = solved_on_host(solve, targets, shapes)
    if not is_traced(values) and np.isnan(values).any():
        raise ValueError("no SVI slices without arbitrage were found: use method='spline'")
    return FittedSmiles(_smiles(values, times), left_out > 0)


def _smiles(values: Table, times: Table) -> SviSmiles:
    return unchecked(SviSmiles, {"times": times} | Slice(*values)._asdict())


def _start(spline: Smiles, times: np.ndarray) -> np.ndarray:
    """Return slices of the usual shape, with a spline's level and skew at the money."""
    total, slope, *_ = spline.variance(0 * times, times, np)
    start = np.tile(np.append(0, USUAL_SHAPE), (len(times), 1))
    start[:, 0], start[:, 1] = np.log(total) / 2, np.clip(slope / np.sqrt(total), -0.3, 0.3)
    return start.ravel()


def _moved(point: np.ndarray, step: np.ndarray) -> np.ndarray:
    return point + np.clip(step, -1, 1)


def _minimise(terms: list[Term], point: np.ndarray, gain: float) -> np.ndarray:
    identity = np.eye(_BAND, 1) * np.ones_like(point)
    return least_squares.minimise(
        terms, point, _BAND, gain, moved=_moved, metric=lambda _: identity
    )


def _search(
    errors: Term, times: np.ndarray, start: np.ndarray, smoothing: float
) -> tuple[np.ndarray, list[Term]] | None:
    """Return slices that have no arbitrage, with the cost that they minimise.

    The guards tighten by steps, since slices must be free to cross on the way to their places.
    Quotes that are far from any such slices get another search, which trusts them less.
    """
    crowd = (len(errors.unknowns) / len(times) / WIDTH) ** 0.5

    def terms(easing: float, strength: float, fineness: int = 1) -> list[Term]:
        shape = strangeness(times, easing * smoothing)
        return [errors, shape, guards(times, crowd * strength, fineness)]

    for easing, firmness in _SEARCHES:
        point = start
        for strength, more in (0.2, 100), (1, 10), (5, 1):
            point = _minimise(terms(easing * more, firmness * strength), point, 1e-3)
        for fineness in 1, 2, 4, 8:
            last = terms(easing, firmness * 30 * fineness**2, fineness)
            point = _minimise(last, point, 1e-12)
            if least_margin(times, point) > _LEAST_MARGIN:
                return point, last
    return None


def _solve(targets: Targets, smoothing: float, rows: int) -> HostSolution:
    """Leave out the quotes that the spline does, unless slices fitted to the rest come near them.

    SVI's own errors cannot tell a bad quote from one that five numbers are too few to reach.
    """
    spline, is_left = fit_spline(targets, 1.0)
    while True:
        found = _solve_without(targets, np.asarray(is_left), spline, smoothing, rows)
        if not is_left.any():
            return found
        smiles = _smiles(found.values, found.fixed[0])
        total = smiles.variance(targets.k, targets.maturity, np).total
        errors = np.asarray(np.sqrt(total / targets.maturity) - targets.vol)
        is_near = np.abs(errors) < limits(targets, errors)[0]
        is_near &= np.isin(targets.maturity, smiles.times)
        if not np.any(is_near & is_left):
            return found
        is_left = is_left & ~is_near


def _solve_without(
    targets: Targets, is_left: np.ndarray, spline: Smiles, smoothing: float, rows: int
) -> HostSolution:
    used = np.flatnonzero((targets.weight > 0) & ~is_left)
    kept = Targets(*(np.asarray(x)[used] for x in targets))
    times = np.unique(kept.maturity)
    errors = misses(kept, times, mesh_for(kept).vol)
    order = padded_rows(np.arange(len(times)), rows)
    fixed, shape = (times[order], 1.0 * is_left), (WIDTH, rows, len(targets.maturity))
    # A trial step may overflow or make a variance negative, and its cost of NaN rejects it.
    with np.errstate(all="ignore"):
        found = _search(errors, times, _start(spline, times), smoothing)
    if found is None:
        return HostSolution(np.full(shape[:2], np.nan), fixed, lambda _: np.full(shape, np.nan))
    point, terms = found
    unknowns = point.reshape(-1, WIDTH)[order].T

    def slopes(which: int) -> np.ndarray:
        forces = np.zeros((len(point), shape[2]))
        forces[errors.unknowns.T, used] = pulls(errors, point, which)
        hessian = least_squares.expand(terms, point, _BAND, exact=True).band
        if (moves := least_squares.solve(hessian, -forces)) is None:
            return np.full(shape, np.nan)
        steps = 1j * COMPLEX_STEP * np.eye(WIDTH)[..., None]
        chain = np.array(raw_slice(*(unknowns[:, None] + steps))).imag / COMPLEX_STEP
        return np.einsum("pur,ruq->prq", chain, moves.reshape(len(times), WIDTH, -1)[order])

    return HostSolution(np.array(raw_slice(*unknowns)), fixed, slopes)
