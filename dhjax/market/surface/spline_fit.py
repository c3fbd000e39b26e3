"""The spline's fit: its knots, its search, the quotes that it leaves, and its slopes."""

import functools
from collections.abc import Sequence

import numpy as np

from dhjax.market.surface import least_squares
from dhjax.market.surface.bends import bend_weights, bends
from dhjax.market.surface.least_squares import Term
from dhjax.market.surface.on_host import Solution, solved_on_host
from dhjax.market.surface.smiles import (
    Fitted,
    Table,
    Targets,
    durrleman,
    namespace,
    padded_count,
    padded_rows,
)
from dhjax.market.surface.spline import CENTRE, COEFFICIENTS, STEP, SplineSmiles
from dhjax.market.surface.spline_cost import Mesh, P, guards, misses, roughness
from dhjax.numerics.records import unchecked

# Smiles turn flat this many deviations of the last expiry from the money.
_FAR = 12
_MOST_STEPS = 200
_LEAST_DENSITY = 0.01
LOG = []


def fit_spline(targets: Targets, smoothing: float) -> Fitted:
    rows = padded_count(len(np.unique(targets.maturity)))
    shapes = (rows, COEFFICIENTS), ((), (rows,), (rows, rows), (rows,), targets.maturity.shape)
    solve = functools.partial(_solve, smoothing=smoothing, rows=rows)
    values, (scale, times, weights, last, left_out) = solved_on_host(solve, targets, shapes)
    return Fitted(_smiles(values, scale, times, weights, last), left_out > 0)


def _smiles(values: Table, scale: Table, times: Table, weights: Table, last: Table) -> SplineSmiles:
    """Build the smiles. `last` picks the forward variance that goes on after the last expiry."""
    xp = namespace(values, times)
    fields = {"scale": scale, "times": times, "coefficients": values}
    fields |= {"bends": bends(values, times, weights, xp), "later_rate": last @ values[:, CENTRE]}
    return unchecked(SplineSmiles, fields)


def _mesh(targets: Targets) -> Mesh:
    """Choose the knots from rounded sizes, so that a small change in the quotes leaves them."""
    used = np.asarray(targets.weight > 0)
    times, k = np.unique(targets.maturity[used]), np.asarray(targets.k)[used]
    vol = 2 ** (np.round(2 * np.log2(np.median(np.asarray(targets.vol)[used]))) / 2)
    far = max(_FAR * vol * times[-1] ** 0.5, 2 * np.abs(k).max())
    far, scale = (
        2 ** np.ceil(np.log2(far) + 0.1),
        2 ** np.floor(np.log2(vol * times[0] ** 0.5) + 0.4),
    )
    scale = max(scale, far / 2**9)
    return Mesh(times, vol, scale, round(np.arcsinh(far / scale) / STEP))


def _moved(mesh: Mesh, point: np.ndarray, step: np.ndarray) -> tuple[np.ndarray, float]:
    """Take a step, bent so that every coefficient still rises with time, and return its size."""
    rises, changes = (np.diff(x.reshape(mesh.shape), axis=0, prepend=0) for x in (point, step))
    ratio = changes / rises
    factor = np.where(ratio > -0.5, 1 + ratio, 0.25 / np.maximum(-ratio, 0.5))
    return np.cumsum(rises * factor, axis=0).ravel(), np.abs(ratio).max()


def _damping(mesh: Mesh, point: np.ndarray) -> np.ndarray:
    """Return the band of the sum of the squared relative changes in the coefficients' rises."""
    width = mesh.shape[1]
    weights = np.diff(point.reshape(mesh.shape), axis=0, prepend=0).ravel() ** -2.0
    band = np.zeros((mesh.band_width, len(point)), order="F")
    band[0] = weights
    band[0, :-width] += weights[width:]
    band[width, :-width] = -weights[width:]
    return band


def _minimise(mesh: Mesh, terms: Sequence[Term], point: np.ndarray, gain: float) -> np.ndarray:
    """Take damped steps until one would lower the cost by under the share `gain`."""
    cost, damping, exact, evals = least_squares.cost(terms, point), 1e-2, False, 0
    for n in range(_MOST_STEPS):
        gradient, band = least_squares.expand(terms, point, mesh.band_width, exact=exact)
        metric = _damping(mesh, point)
        while damping < 1e12:
            evals += 1
            step = least_squares.solve(band + damping * metric, -gradient)
            if step is None and exact:
                band, exact = (
                    least_squares.expand(terms, point, mesh.band_width, exact=False)[1],
                    False,
                )
                continue
            if step is not None:
                expected = -gradient @ step / 2
                if expected <= gain * cost + 1e-18:
                    LOG.append((n, evals, round(cost, 2)))
                    trial, size = _moved(mesh, point, step)
                    return trial if size < 1e-3 else point
                for share in (1, 0.4, 0.15):
                    trial, size = _moved(mesh, point, share * step)
                    if (lower := least_squares.cost(terms, trial)) < cost:
                        break
                if lower < cost:
                    break
            damping = max(10 * damping, 1e-3)
        else:
            break
        damping *= 0.2 if share == 1 else 3
        exact = cost - lower < P.get("ex", 3e-3) * cost
        point, cost = trial, lower
    LOG.append(("stuck", n, evals, cost))
    return point


def _lowest_density(mesh: Mesh, smiles: SplineSmiles) -> np.ndarray:
    """Return the least of Durrleman's function in each period on a fine grid, and then after."""
    shares = np.array([1e-6, 0.15, 0.3, 0.5, 0.7, 0.85, 1])
    times = mesh.times[:, None] - mesh.periods[:, None] * (1 - shares)
    times = np.vstack([times, mesh.times[-1] * np.geomspace(1.2, 1e4, len(shares))])
    k = mesh.points(6)[None, None]
    total, slope, curvature, _ = smiles.variance(k, times[..., None], np)
    return np.min(durrleman(k, total, slope, curvature), axis=(1, 2))


def _solve(targets: Targets, smoothing: float, rows: int) -> Solution:
    mesh = _mesh(targets)
    count, width = mesh.shape
    point = np.repeat(mesh.vol**2 * mesh.times, width)
    errors = misses(mesh, targets)
    point = _minimise(
        mesh, [errors, *roughness(mesh, 100 * smoothing), *guards(mesh, 0.1)], point, 1e-2
    )

    columns = mesh.column(np.arange(COEFFICIENTS))
    spread = (width * padded_rows(np.arange(count), rows))[:, None] + columns
    times, last = padded_rows(mesh.times, rows), np.zeros(rows)
    last[max(count - 2, 0)] = -1 / mesh.periods[-1]
    last[count - 1] = 1 / mesh.periods[-1]
    scale, weights = np.asarray(mesh.scale), np.zeros((rows, rows))
    for attempt in range(12):
        terms = [
            errors,
            *roughness(mesh, smoothing * 4 ** max(attempt - 1, 0)),
            *guards(mesh, 4**attempt),
        ]
        point = _minimise(mesh, terms, point, 1e-12)
        straight = _lowest_density(mesh, _smiles(point[spread], scale, times, weights, last))
        if straight.min() > _LEAST_DENSITY:
            break

    weights[:count, :count] = bend_weights(mesh.times)
    for factor in (0.5, 0.5, 0):
        bent = _lowest_density(mesh, _smiles(point[spread], scale, times, weights, last))
        if not (is_thin := bent < straight / 2).any():
            break
        weights[np.flatnonzero(is_thin)] *= factor

    @functools.cache
    def hessian() -> np.ndarray:
        return least_squares.expand(terms, point, mesh.band_width, exact=True).band

    def slopes(which: int) -> np.ndarray:
        pulls = np.zeros((len(point), len(targets.maturity)))
        quote = np.arange(pulls.shape[1])[:, None]
        np.add.at(pulls, (errors.unknowns, quote), _pulls(mesh, targets, errors, point, which))
        found = least_squares.solve(hessian(), -pulls)
        return (np.nan * pulls if found is None else found)[spread]

    left_out = np.zeros(len(targets.maturity))
    return Solution(point[spread], (scale, times, weights, last, left_out), slopes)


def _pulls(mesh: Mesh, targets: Targets, errors: Term, point: np.ndarray, which: int) -> np.ndarray:
    """Return the slope of the cost's gradient in each quote's `k`, vol or weight."""
    inputs, splines = (
        errors.inputs(point),
        mesh.splines(errors.unknowns[:, 0], np.asarray(targets.k))[1],
    )
    time, vol, tolerance, root = errors.constants

    def force(total: np.ndarray, vol: np.ndarray, root: np.ndarray = root) -> np.ndarray:
        term = errors._replace(constants=(time, vol, tolerance, root))
        return (term.residual(*total, *term.constants) * term.slopes(total)[0])[:, None]

    step = 1e-3 * tolerance
    if which == 1:
        return (
            splines[:, 0]
            * (force(inputs, vol + step) - force(inputs, vol - step))
            / (2 * step[:, None])
        )
    if which == 2:
        return splines[:, 0] * force(inputs, vol, 1.0 * (root > 0))
    step = step * vol * time
    stiffness = (force(inputs + step, vol) - force(inputs - step, vol)) / (2 * step[:, None])
    skew = np.sum(splines[:, 1] * point[errors.unknowns], axis=1, keepdims=True)
    return splines[:, 0] * stiffness * skew + splines[:, 1] * force(inputs, vol)
