"""What SVI's fit minimises: errors, strangeness of shape, and nearness to arbitrage.

Its unknowns are five for each expiry. With `s` the root of the total variance at the money, they
are `ln s`; the slope there over `s`; the log of the curvature there; and the logs of how much
steeper than that slope the left and the right wing are, over `s`. Quotes pin the first three
nearly one by one, so the search does not crawl along the curved valleys of the raw parameters.

A penalty acts where Durrleman's function, or forward over implied variance, is under about 0.05,
out to a million standard deviations and after the last expiry. The result is checked at about 1,000
strikes and 10 times in each period.
"""

import functools
from typing import NamedTuple

import numpy as np

from dhjax.market.surface.least_squares import Term
from dhjax.market.surface.smiles import Table, Targets, durrleman
from dhjax.market.surface.spline_cost import miss, tolerances
from dhjax.market.surface.svi import Slice, lasting_density

WIDTH = 5
USUAL_SHAPE = np.array([0, np.log(0.3), np.log(0.4), np.log(0.4)])
# Five numbers cannot follow a chain as a spline does, so larger errors are to be expected.
_SLACK = 2
# The residuals for a unit of distance from the usual shape, and from the slice before.
_PULLS = np.array([0.02, 0.06])
# The guards act where each of the `margins` is below these.
_FLOORS = 0.05, 0.025, 0.05, 0.1


def raw_slice(*unknowns: np.ndarray) -> Slice:
    """Turn the five unknowns into raw parameters. It takes complex steps."""
    log_size, skew, log_curvature, log_left, log_right = unknowns
    size, left, right = np.exp(log_size), np.exp(log_left), np.exp(log_right)
    b, cosine = size * (left + right) / 2, (left - right) / (left + right)
    sine = 2 * np.sqrt(left * right) / (left + right)
    radius, tilt = b * sine**2 * np.exp(-log_curvature), size * skew - b * cosine
    a = size**2 - radius * (tilt * cosine + b)
    return Slice(a, b, tilt / b, -radius * cosine, radius * sine)


def _slices(*rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a term's unknowns and features, which are those of the slices in `rows`."""
    at = np.hstack([WIDTH * row[:, None] + np.arange(WIDTH) for row in rows])
    return at, np.broadcast_to(np.eye(at.shape[1]), (*at.shape, at.shape[1]))


def _miss(*arguments: np.ndarray) -> np.ndarray:
    k, *rest = arguments[WIDTH:]
    return miss(np.asarray(raw_slice(*arguments[:WIDTH]).at(k)[0]), *rest)


def misses(targets: Targets, times: np.ndarray, vol: float) -> Term:
    """Return the errors of quotes that each have a slice."""
    tolerance, root = _SLACK * tolerances(targets, vol), targets.weight**0.5
    constants = targets.k, targets.maturity, targets.vol, tolerance, root
    row = np.searchsorted(times, targets.maturity)
    return Term(*_slices(row), _miss, tuple(map(np.asarray, constants)))


def strangeness(times: np.ndarray, smoothing: float) -> Term:
    """Return weak pulls to a usual shape and to the slice before, for what quotes leave open."""
    at = (WIDTH * np.arange(len(times))[:, None] + np.arange(1, WIDTH)).ravel()
    later = at[at > WIDTH]
    pairs = np.column_stack([np.append(at, later), np.append(at, later - WIDTH)])
    usual, change = smoothing**0.5 * _PULLS
    ties = np.repeat(change * np.sqrt(times[1:] / np.diff(times)), WIDTH - 1)
    features = np.vstack([np.tile([usual, 0], (len(at), 1)), np.column_stack([ties, -ties])])
    centres = np.append(usual * np.tile(USUAL_SHAPE, len(times)), 0 * ties)
    return Term(pairs, features[:, None], np.subtract, (centres,))


class Nodes(NamedTuple):
    """Log strikes that move with a slice, as multiples of its `s`, its `m` and its `sigma`."""

    sizes: np.ndarray
    centres: np.ndarray
    widths: np.ndarray


def nodes(fineness: int) -> Nodes:
    """Return nodes about the money, out to where the wings are straight, and about the vertex."""
    steps = np.linspace(-1, 1, 32 * fineness + 1)
    money = np.append(np.sinh(3.5 * steps + 3.5 * steps**5), [-1e6, 1e6])
    vertex = np.sinh(np.linspace(-3, 3, 8 * fineness + 1))
    is_vertex = np.repeat([0.0, 1.0], [len(money), len(vertex)])
    return Nodes(np.append(money, 0 * vertex), is_vertex, np.append(0 * money, vertex))


def margins(*arguments: np.ndarray, cushion: float = 0.01) -> tuple[Table, ...]:
    """Return four numbers that are positive at a node of a period that has no arbitrage there.

    The arguments are the unknowns at the period's end and at its start, the ratio of its two times,
    a share of the way through it, and a node.
    """
    end, start = raw_slice(*arguments[:WIDTH]), raw_slice(*arguments[WIDTH : 2 * WIDTH])
    ratio, share, sizes, centres, widths = arguments[2 * WIDTH :]
    size = np.exp(arguments[0])
    k = sizes * size + centres * end.m + widths * end.sigma
    after, before = end.at(k), [x * (ratio > 0) for x in start.at(k)]
    between = [x + share * (y - x) for x, y in zip(before, after, strict=True)]
    # A stand-in for the total variance that is always positive.
    scale = size**2 + end.b * k * np.sign(k.real) / 4
    least = cushion * share * scale

    def floored(total: Table) -> Table:
        """The search may pass through variances below 0, which the third margin then undoes."""
        return np.where(total.real > 2 * least.real, total, least + least**2 / (3 * least - total))

    total, slope, curvature = floored(after[0]), *after[1:]
    return (
        lasting_density(k, total, slope, curvature),
        durrleman(k, floored(between[0]), *between[1:]),
        (after[0] - before[0]) / ((1 - ratio) * scale),  # forward variance over the mean
        # The density implies this one, but holds its square, which is flat where it matters.
        1 - k * slope / (2 * total),
    )


def _shortfall(*arguments: np.ndarray, strength: float) -> np.ndarray:
    shorts = (1 - x / floor for x, floor in zip(margins(*arguments), _FLOORS, strict=True))
    squares = (np.where(x.real > 0, x * x, 0) for x in shorts)
    density, between, forward, slope = (x / np.sqrt(1 + x) for x in squares)
    # Quotes pull little on the forward variance of a short period, and a firm guard would jam.
    ratio = arguments[2 * WIDTH]
    return strength * (density + between + slope + 2 * np.sqrt(1 - ratio) * forward)


def _shares(ratio: np.ndarray, way: np.ndarray) -> np.ndarray:
    """Turn shares of a period in the logarithm of time into shares in time."""
    return np.where(ratio > 0, (ratio ** (1 - way) - ratio) / (1 - ratio), 1)


def guards(times: np.ndarray, strength: float, fineness: int) -> Term:
    """Return what keeps the `margins` clear of 0, and is else nothing."""
    places = nodes(fineness)
    row, node = np.divmod(np.arange(len(times) * len(places.sizes)), len(places.sizes))
    ratio = (np.append(0, times[:-1]) / times)[row]
    # Neighbouring nodes look at different times.
    share = _shares(ratio, (node % fineness + 0.5) / fineness)
    constants = ratio, share, *(x[node] for x in places)
    residual = functools.partial(_shortfall, strength=strength / fineness**0.5)
    return Term(*_slices(row, np.maximum(row - 1, 0)), residual, constants, True)


def least_margin(times: np.ndarray, point: np.ndarray) -> float:
    """Return the least of the `margins`, over many more nodes and times than the guards have."""
    after = point.reshape(-1, WIDTH).T[..., None, None]
    before = after[:, np.maximum(np.arange(len(times)) - 1, 0)]
    ratio = (np.append(0, times[:-1]) / times)[:, None, None]
    share = _shares(ratio, np.linspace(0.05, 0.95, 10)[:, None])
    found = margins(*after, *before, ratio, share, *nodes(24), cushion=0)
    return float(np.min([x.min() for x in found]))


def pulls(errors: Term, point: np.ndarray, which: int) -> np.ndarray:
    """Return the slope of the cost's gradient in each quote's `k` (0), vol (1) or weight (2)."""
    inputs = errors.inputs(point)
    k, time, vol, tolerance, root = errors.constants

    def force(k: np.ndarray = k, vol: np.ndarray = vol, root: np.ndarray = root) -> np.ndarray:
        term = errors._replace(constants=(k, time, vol, tolerance, root))
        return term.residual(*inputs, *term.constants) * term.slopes(inputs)

    step = 1e-4 * tolerance
    if which == 0:
        return (force(k=k + step) - force(k=k - step)) / (2 * step)
    if which == 1:
        return (force(vol=vol + step) - force(vol=vol - step)) / (2 * step)
    return force(root=np.ones_like(root))
