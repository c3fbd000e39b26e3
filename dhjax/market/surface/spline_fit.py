"""The spline's fit: its search, its check for arbitrage, and its slopes in the quotes.

The search takes Levenberg-Marquardt and then Newton steps on a banded matrix. The check reads
Durrleman's function at six points between knots, and at seven times in each period.
"""

import dataclasses
import functools
from typing import NamedTuple

import numpy as np

from dhjax.market.surface import least_squares
from dhjax.market.surface.bends import bend_slopes, bend_weights, bends
from dhjax.market.surface.least_squares import Term
from dhjax.market.surface.mesh import SplineMesh, mesh_for
from dhjax.market.surface.on_host import HostSolution, solved_on_host
from dhjax.market.surface.outliers import culprits, limits, with_remnants
from dhjax.market.surface.smiles import (
    FittedSmiles,
    Table,
    Targets,
    durrleman,
    namespace,
    padded_expiry_count,
    padded_rows,
)
from dhjax.market.surface.spline import CENTRE, COEFFICIENTS, SplineSmiles
from dhjax.market.surface.spline_cost import guards, misses, roughness
from dhjax.numerics.records import unchecked

# The share of the cost that a search may leave: one to judge quotes by, and one to differentiate.
_ROUGH, _FAIR, _TIGHT = 5e-3, 1e-3, 1e-12
_MOST_ROUNDS, _MOST_ATTEMPTS = 8, 12
# Durrleman's function must be above this all over a grid that is finer than the guards'.
_LEAST_DENSITY = 0.01
_SHARES = np.array([1e-6, 0.15, 0.3, 0.5, 0.7, 0.85, 1])


class _Frame(NamedTuple):
    """What makes smiles of the coefficients, and does not move with the quotes."""

    scale: Table
    times: Table
    weights: Table  # of the bends
    last: Table  # takes the coefficients at the money to the last forward variance

    def smiles(self, values: Table) -> SplineSmiles:
        leans = bends(values, self.times, self.weights, namespace(values, self))
        fields = {"scale": self.scale, "times": self.times, "coefficients": values, "bends": leans}
        return unchecked(SplineSmiles, fields | {"later_rate": self.last @ values[:, CENTRE]})


class _Draft(NamedTuple):
    """A fit that is good enough to judge the quotes by."""

    targets: Targets
    mesh: SplineMesh
    point: np.ndarray
    errors: np.ndarray
    stiff_errors: np.ndarray


@dataclasses.dataclass(frozen=True)
class _Optimum:
    """A finished fit. Its slopes come from the implicit function theorem."""

    kept: Targets
    mesh: SplineMesh
    terms: list[Term]  # the first is the quotes' errors
    point: np.ndarray
    places: np.ndarray  # the unknown that each coefficient equals
    frame: _Frame

    @functools.cached_property
    def _hessian(self) -> np.ndarray:
        return least_squares.expand(self.terms, self.point, self.mesh.band_width, exact=True).band

    def moves(self, forces: np.ndarray) -> np.ndarray:
        """Return how the unknowns move when each column is added to the cost's gradient."""
        found = least_squares.solve(self._hessian, -forces)
        return np.nan * forces if found is None else found

    def pulls(self, which: int) -> np.ndarray:
        return _pulls(self.mesh, self.kept, self.terms[0], self.point, which)

    def slopes(self, which: int) -> np.ndarray:
        forces = np.zeros((len(self.point), len(self.kept.maturity)), order="F")
        quote = np.arange(forces.shape[1])[:, None]
        np.add.at(forces, (self.terms[0].unknowns, quote), self.pulls(which))
        return np.ascontiguousarray(self.moves(forces))[self.places]


def fit_spline(targets: Targets, smoothing: float) -> FittedSmiles:
    def solve(known: Targets) -> HostSolution:
        found = _optimum(known, smoothing)
        fixed = 1.0 * (found.kept.weight < known.weight), *found.frame
        return HostSolution(found.point[found.places], tuple(map(np.asarray, fixed)), found.slopes)

    rows = _rows(targets)
    shapes = targets.maturity.shape, (), (rows,), (rows, COEFFICIENTS, rows), (rows,)
    values, (left_out, *frame) = solved_on_host(solve, targets, ((rows, COEFFICIENTS), shapes))
    return FittedSmiles(_Frame(*frame).smiles(values), left_out > 0)


def spline_slopes(
    targets: Targets, smoothing: float, cotangent: SplineSmiles
) -> tuple[np.ndarray, np.ndarray]:
    """Pull a cotangent back to each quote's vol and `k`, with no Jacobian and no compiling."""
    found = _optimum(targets, smoothing)
    _, times, weights, last = map(np.asarray, found.frame)
    through_bends = bend_slopes(
        found.point[found.places], times, weights, np.asarray(cotangent.bends)
    )
    by_value = np.asarray(cotangent.coefficients) + through_bends
    by_value[..., CENTRE] += np.multiply.outer(np.asarray(cotangent.later_rate), last)
    forces = np.zeros((len(found.point), by_value.size // found.places.size))
    np.add.at(forces, found.places.ravel(), by_value.reshape(-1, found.places.size).T)
    moves = found.moves(forces)[found.terms[0].unknowns]
    by_vol, by_k = (np.einsum("qn,qnb->bq", found.pulls(which), moves) for which in (1, 0))
    return by_vol.reshape(*by_value.shape[:-2], -1), by_k.reshape(*by_value.shape[:-2], -1)


def _rows(targets: Targets) -> int:
    return padded_expiry_count(len(np.unique(targets.maturity)))


def _optimum(targets: Targets, smoothing: float) -> _Optimum:
    # Quotes are judged at the usual smoothing or less, so that asking for more loses none.
    kept, mesh, point, *_ = _without_outliers(targets, min(smoothing, 1.0))
    (count, width), rows, errors = mesh.shape, _rows(targets), misses(mesh, kept)
    columns = mesh.column(np.arange(COEFFICIENTS))
    places = width * padded_rows(np.arange(count), rows)[:, None] + columns
    last = np.zeros(rows)
    last[:count] = (np.eye(count) - np.eye(count, k=-1))[-1] / mesh.periods[-1]
    weights = np.zeros((rows, COEFFICIENTS, rows))
    frame = _Frame(np.asarray(mesh.scale), padded_rows(mesh.times, rows), weights, last)

    # The guards only push. Where they lose, they and then the smoothing grow, towards flat smiles.
    for attempt in range(_MOST_ATTEMPTS):
        stiffer = smoothing * 4 ** max(attempt - 1, 0)
        terms = [errors, *roughness(mesh, stiffer), *guards(mesh, 4**attempt)]
        point = _minimise(mesh, terms, point, _TIGHT)
        straight = _lowest_density(mesh, frame.smiles(point[places]))
        if straight.min() > _LEAST_DENSITY:
            break
    else:
        raise ValueError("no surface without arbitrage was found near these quotes")

    # A period whose bends would thin its density gets less of them, or none.
    weights[:count, :, :count] = bend_weights(mesh)[:, columns]
    for factor in (0.5, 0.5, 0):
        is_thin = _lowest_density(mesh, frame.smiles(point[places])) < straight / 2
        if not is_thin.any():
            break
        weights[np.flatnonzero(is_thin[:count])] *= factor

    return _Optimum(kept, mesh, terms, point, places, frame)


def _minimise(mesh: SplineMesh, terms: list[Term], point: np.ndarray, gain: float) -> np.ndarray:
    with np.errstate(divide="ignore", invalid="ignore"):  # a trial that fails is refused
        return least_squares.minimise(
            terms, point, mesh.band_width, gain, moved=mesh.moved, metric=mesh.metric
        )


def _draft(targets: Targets, smoothing: float) -> _Draft:
    """Fit stiffly from a flat surface, with little patience for any quote, and then as asked."""
    mesh = mesh_for(targets)
    terms = [misses(mesh, targets, 3.0), *roughness(mesh, 100, in_time=60), *guards(mesh, 0.1)]
    stiff = _minimise(mesh, terms, mesh.flat(), _ROUGH)
    terms = [misses(mesh, targets), *roughness(mesh, smoothing), *guards(mesh, 1)]
    point, times = _minimise(mesh, terms, stiff, _FAIR), mesh.times[mesh.row(targets.maturity)]
    vols = (np.sqrt(terms[0].inputs(x)[0] / times) for x in (point, stiff))
    return _Draft(targets, mesh, point, *(vol - np.asarray(targets.vol) for vol in vols))


def _without_outliers(targets: Targets, smoothing: float) -> _Draft:
    """Leave out the worst quotes in rounds, and then take back any that the rest agree with."""
    draft = _draft(targets, smoothing)
    for _ in range(_MOST_ROUNDS):
        is_bad = culprits(draft.targets, draft.errors, draft.stiff_errors)
        if np.array_equal(is_bad, draft.targets.weight > 0):  # a tie, which the first quote wins
            is_bad[is_bad.argmax()] = False
        if not is_bad.any():
            break
        is_left = with_remnants(targets, is_bad | np.asarray(draft.targets.weight == 0))
        weight = np.where(is_left, 0.0, targets.weight)
        draft = _draft(targets._replace(weight=weight), smoothing)
    is_near = np.abs(draft.errors) < limits(targets, draft.errors)[0]
    is_near &= np.isin(targets.maturity, draft.mesh.times)
    weight = np.where(is_near, targets.weight, draft.targets.weight)
    if np.array_equal(weight, draft.targets.weight):
        return draft
    return _draft(targets._replace(weight=weight), smoothing)


def _lowest_density(mesh: SplineMesh, smiles: SplineSmiles) -> np.ndarray:
    """Return the least of Durrleman's function on a fine grid in each period, and then after."""
    times = mesh.times[:, None] - mesh.periods[:, None] * (1 - _SHARES)
    times = np.vstack([times, mesh.times[-1] * np.array([1.1, 1.3, 2, 4, 10, 100, 1e4])])
    k = mesh.points(6)[None, None]
    total, slope, curvature, _ = smiles.variance(k, times[..., None], np)
    return np.min(durrleman(k, total, slope, curvature), axis=(1, 2))


def _pulls(
    mesh: SplineMesh, targets: Targets, errors: Term, point: np.ndarray, which: int
) -> np.ndarray:
    """Return the slope of the cost's gradient in each quote's `k`, vol or weight."""
    splines = mesh.splines(mesh.row(targets.maturity), np.asarray(targets.k))[1]
    total, (time, vol, tolerance, root) = errors.inputs(point), errors.constants

    def force(total: np.ndarray, vol: np.ndarray) -> np.ndarray:
        term = errors._replace(constants=(time, vol, tolerance, root))
        return term.residual(*total, *term.constants) * term.slopes(total)[0]

    step = 1e-3 * tolerance
    if which == 1:
        change = (force(total, vol + step) - force(total, vol - step)) / (2 * step)
        return splines[:, 0] * change[:, None]
    if which == 2:
        change = force(total, vol) / np.where(targets.weight > 0, targets.weight, 1)
        return splines[:, 0] * change[:, None]
    step = step * np.sqrt(total[0] * time)
    stiffness = (force(total + step, vol) - force(total - step, vol)) / (2 * step)
    skew = np.sum(splines[:, 1] * point[errors.unknowns], axis=1)
    return splines[:, 0] * (stiffness * skew)[:, None] + splines[:, 1] * force(total, vol)[:, None]
