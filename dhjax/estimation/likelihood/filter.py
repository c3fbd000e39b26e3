"""The likelihood from prices alone, by summing the observed-variance density over a grid."""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.stats import norm

from dhjax.core.host import calling_thread
from dhjax.estimation.dynamics import RealWorld
from dhjax.estimation.history import History
from dhjax.estimation.likelihood import recursion
from dhjax.estimation.likelihood.grid import Extent, Grid, likely_extent, spacing, stationary_shape
from dhjax.estimation.likelihood.observed import log_transition
from dhjax.estimation.likelihood.recursion import (
    BLOCK,
    DIRECTIONS,
    MOST_NODES,
    MOST_REACH,
    Sizes,
    Terms,
)
from dhjax.numerics.dispatch import Program

# A longer history than this compiles once for each doubling.
_CAPACITY = 8192
# The table is cleared at each run, so the rare large one has a program of its own.
_TILES = 16_384, 131_072
_RELATIVE_STEP = 1e-5
# Further from zero than this many nodes, rounding swamps a step's density.
_FURTHEST_NODE = 1e6


class GridError(ValueError):
    """No grid that the filter can hold resolves the model over the history."""


class Filtered(NamedTuple):
    """The result of `run_filter`.

    Attributes:
        log_densities: Of each return given those before, or 0 where it is not counted.
        scores: Their slopes, a column for each field of `RealWorld` and one for `v0`.
        variance: The mean of the variance at each price, given the returns until then.
        law: The values of the last variance, and their probabilities.
        needed: What the grid had to span beyond the first guess.
    """

    log_densities: np.ndarray
    scores: np.ndarray
    variance: np.ndarray
    law: tuple[np.ndarray, np.ndarray]
    needed: Extent


def run_filter(
    world: RealWorld,
    history: History,
    *,
    v0: float | None = None,
    refine: float = 1.0,
    needed: Extent | None = None,
    other_means: np.ndarray | None = None,
) -> Filtered:
    """Filter a history from `v0`, or from the stationary law, widening the grid until it suffices.

    Args:
        world: The parameters, as floats, with `sigma` and `theta` positive and `|rho| < 1`.
        history: The returns. Any variance in it is not used.
        v0: The variance at the first price.
        refine: The nodes to use for each of the default ones.
        needed: That of a run with similar parameters, which saves finding it again.
        other_means: `DIRECTIONS` columns to add to each step's trailing mean. The scores are then
            all in `alpha`, which must be 0, each as if the trailing mean were so changed.

    Raises:
        GridError: If the grid would be too large, or a return's density underflows.
    """
    try:
        return _widened(world, history, v0, refine, needed or Extent(), other_means)
    except ArithmeticError:  # A sampler's first steps can try such values as a sigma of 1e-200.
        raise _too_large(world) from None


def _widened(
    world: RealWorld,
    history: History,
    v0: float | None,
    refine: float,
    needed: Extent,
    other_means: np.ndarray | None,
) -> Filtered:
    step = 1 / history.periods
    guess = likely_extent(world, history, float(world.theta) if v0 is None else v0)
    width = float(spacing(world, step, refine) * np.sqrt(world.transition(step)[1]))
    while True:
        extent = guess.joined(needed)
        if not math.isfinite(width + sum(extent)):
            raise _too_large(world)
        grid = Grid.over(extent, world, step, refine)
        found, shares = _attempt(world, history, v0, refine, grid, other_means)
        if found is not None:
            return found._replace(needed=needed)
        low, high = grid.nodes()[[0, -1]] * width
        wider = [
            Extent(low=max(low - (high - low) / 2, 0.0)),
            Extent(high=high + (high - low) / 4),
            Extent(move=1.7 * extent.move),
        ]
        needed = needed.joined(wider[int(shares.argmax())])


def capacity(steps: int) -> int:
    """Return the length to which a history is padded, so that most lengths share a program."""
    return max(_CAPACITY, 1 << (steps - 1).bit_length())


def _attempt(
    world: RealWorld,
    history: History,
    v0: float | None,
    refine: float,
    grid: Grid,
    other_means: np.ndarray | None,
) -> tuple[Filtered | None, np.ndarray]:
    """Return the result if the grid was wide enough, and the shares that reached its edges."""
    from scipy.special import rgamma

    step, steps = 1 / history.periods, len(history.returns)
    if not 0 < grid.size <= MOST_NODES or grid.reach > MOST_REACH or grid.first > _FURTHEST_NODE:
        raise _too_large(world)
    points, dual = _differences(world, v0, step, only_alpha=other_means is not None)
    worlds = RealWorld(*points[:-1])
    terms = _terms(worlds, step, refine)
    variances = np.multiply.outer(terms.unit, grid.nodes() ** 2)
    least, most = variances[0, [0, -1]]
    least = min(least, float(world.theta) if v0 is None else max(v0, least / 2))
    lowest, ratio, orders = _ladder(world, (least, most), history)
    tiles = grid.size // BLOCK * (2 * grid.reach + 1) * orders
    if orders > recursion.MOST_ORDERS or tiles > _TILES[-1]:
        raise _too_large(world)

    first = int(v0 is not None)
    law, known, first_density = _start(points, variances, grid, history, v0 is None)
    sizes = Sizes(
        first, steps, grid.size // BLOCK, grid.reach, orders, lowest, ratio, grid.first > 0
    )
    room, shapes = capacity(steps), lowest * ratio ** np.arange(orders)
    nudges = np.zeros((room, 1 + DIRECTIONS))
    if other_means is not None:
        nudges[:steps, 1:] = other_means
    arguments = (
        np.array(sizes, float),
        dual(np.array(terms).T).T,
        _padded(grid.nodes(grid.reach), MOST_NODES + 2 * MOST_REACH, 1.0),
        _padded(grid.log_weights(), MOST_NODES),
        _padded(grid.corner(shapes) * rgamma(shapes), recursion.MOST_ORDERS),
        _padded(dual(law), MOST_NODES),
        np.cumsum(dual(known).T, axis=0),
        _padded(history.returns, room),
        _padded(history.counted.astype(float), room),
        nudges,
    )
    table = next(x for x in _TILES if x >= tiles)
    # It is sequential, so it runs on the host whatever the device, even inside a caller's program.
    with jax.enable_x64(True):
        found = recursion.recursion.on_host(table, *arguments, device=calling_thread())
    masses, totals, last, shares = found
    masses, last = masses[first:steps], last[: grid.size]
    if not np.isfinite(shares).all():
        raise _underflow(history, first + int(np.argmin(masses[:, 0] > 0)))
    if shares.sum() >= recursion.EDGE_SHARE or last[-1] > recursion.EDGE_SHARE * last.sum():
        return None, shares if shares.any() else np.array([0.0, 1.0, 0.0])
    logs = np.column_stack(
        [np.log(masses[:, 0]) - recursion.HEADROOM, masses[:, 1:] / masses[:, :1]]
    )
    logs = np.vstack([dual(first_density)[None][:first], logs]) * history.counted[:, None]
    variance, today = np.diff(totals[: steps + 2]), (variances[0], last / last.sum())
    return Filtered(logs[:, 0], logs[:, 1:], variance, today, Extent()), shares


def _differences(
    world: RealWorld, v0: float | None, step: float, *, only_alpha: bool
) -> tuple[np.ndarray, Callable[[np.ndarray], np.ndarray]]:
    """Return the parameters and their neighbours, a column each, and a way from those to a dual.

    What the loop starts from is smooth and cheap, so central differences save compiling its slopes.
    """
    scale = float(world.transition(step)[1])
    point = np.array([*world, world.theta if v0 is None else v0])
    sizes = 1, world.kappa, world.theta, world.sigma, 1 - np.abs(world.rho), world.speed, step
    moves = np.diag([*sizes, max(point[-1], scale)]) * _RELATIVE_STEP
    if only_alpha:
        moves[:] = moves[RealWorld._fields.index("alpha")]
    above, below = point + moves, point - moves
    below[:, -3:] = np.maximum(below[:, -3:], 0.0)  # alpha, tau and v0
    widths = (above - below).sum(axis=1)

    def dual(values: np.ndarray) -> np.ndarray:
        slopes = (values[1 : 1 + DIRECTIONS] - values[1 + DIRECTIONS :]).T / widths
        return np.concatenate([values[:1], slopes.T])

    return np.vstack([point, above, below]).T, dual


def _terms(world: RealWorld, step: float, refine: float) -> Terms:
    gap, half_decay = spacing(world, step, refine), world.speed * step / 2
    unit, no_drift = gap**2 * world.transition(step)[1], world._replace(drift=0.0)
    before, variance = no_drift.log_return(unit, 0.0, 0.0, step)
    after, _ = no_drift.log_return(0.0, unit, 0.0, step)
    inflow, _ = no_drift.log_return(0.0, 0.0, 1.0, step)
    precision = 1 / np.sqrt(variance)
    return Terms(
        unit=unit,
        base=world.inflow(0.0),
        alpha=world.alpha,
        window=np.maximum(world.tau / step, 1.0),
        per_inflow=2 / world.sigma**2,
        half_decay=half_decay,
        to_shock=gap,
        from_shock=gap * np.exp(-half_decay),
        log_gain=2 * np.log(gap) - half_decay,
        of_one=-world.drift * step * precision,
        of_return=precision,
        of_inflow=-inflow * precision,
        of_before=-before * precision,
        of_after=-after * precision,
    )


def _ladder(
    world: RealWorld, means: tuple[float, float], history: History
) -> tuple[float, float, int]:
    """Return the lowest shape, the ratio and the count of a ladder that spans those means."""
    low, high = (2 * float(world.inflow(x)) / world.sigma**2 for x in means)
    # A strong memory holds the variance near the returns' own, however low `theta` is.
    level, step = max(float(world.theta), history.realised_variance / 10), 1 / history.periods
    # This is about the fourth derivative of a log density in the logarithm of the shape.
    bend = 2 * world.speed * level / world.sigma**2 * min(world.speed * step / 2, 1.0) ** 3
    rung = 0.125
    # The first bound is for the value. The second is for its slopes, if there is room.
    while bend * rung**4 > 2e-4 or (bend * rung**4 > 1e-7 and math.log(high / low) < 24 * rung):
        rung /= 2
    # The rungs stay where they are as the parameters move.
    first, last = (math.floor(math.log(x) / rung) for x in (low, high))
    return math.exp((first - 1) * rung), math.exp(rung), last - first + 4


def _start(
    points: np.ndarray, variances: np.ndarray, grid: Grid, history: History, stationary: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the law on the grid, 0 and the mean variances so far, and the first log density.

    Each has a row a point. `v0` is not a node, so from there the first step is taken here.
    """
    from scipy.special import gammaln, hyp0f1, logsumexp

    worlds, v0 = RealWorld(*points[:-1]), points[-1]
    logs = np.log(2 * variances / grid.nodes()) + grid.log_weights()
    if stationary:
        shape = np.asarray(stationary_shape(worlds))
        scaled = variances * (shape / worlds.theta)[:, None]
        logs += shape[:, None] * np.log(scaled / variances) - gammaln(shape)[:, None]
        logs += (shape[:, None] - 1) * np.log(variances) - scaled
        logs[:, 0] += np.log1p(grid.corner(shape))
        none = np.zeros(len(v0))
        return np.exp(logs), np.column_stack([none, worlds.theta, none]), none
    step, used = 1 / history.periods, float(history.counted[0])
    padded = _padded(variances, MOST_NODES, 1.0)
    with jax.enable_x64(True):
        given = points, padded, np.array([history.returns[0], used, step])
        logs += _first_step.on_host(None, *given, device=calling_thread())[:, : grid.size]
    (fade, scale), shape = (
        worlds.transition(step),
        np.asarray(2 * worlds.inflow(v0) / worlds.sigma**2),
    )
    # The correction is for the limit at zero, which lacks all but the first term of this series.
    series = hyp0f1(shape, np.minimum(fade * v0 * variances[:, 0] / (2 * scale) ** 2, 1e3))
    logs[:, 0] += np.log1p(grid.corner(shape) / series)
    density = logsumexp(logs, axis=1)
    law = np.exp(logs - density[:, None])
    return law, np.column_stack([0 * v0, v0, (law * variances).sum(axis=1)]), density


@Program
def _first_step(_: None, points: Array, variances: Array, given: Array) -> Array:
    value, used, step = given

    def at(point: Array, after: Array) -> Array:
        world, before = RealWorld(*point[:-1]), jnp.maximum(point[-1], 1e-200)
        inflow = world.inflow(before)
        mean, variance = world.log_return(before, after, inflow, step)
        of_return = norm.logpdf(value, mean, jnp.sqrt(variance))
        return log_transition(world, before, after, inflow, step) + used * of_return

    return jax.vmap(at, (1, 0))(points, variances)


def _padded(values: np.ndarray, length: int, fill: float = 0.0) -> np.ndarray:
    padded = np.full((*values.shape[:-1], length), fill)
    padded[..., : values.shape[-1]] = values
    return padded


def _too_large(world: RealWorld) -> GridError:
    return GridError(
        f"the filter's largest grid cannot resolve sigma = {world.sigma:.3g} with rho = "
        f"{world.rho:.4g} and theta = {world.theta:.3g} over this history: a step moves the "
        "variance too little for the range that it must cover. Raise sigma, bring rho nearer 0 or "
        "theta nearer the returns' variance, or lower refine"
    )


def _underflow(history: History, place: int) -> GridError:
    return GridError(
        f"the log return of {history.returns[place]:.3g} at step {place} is too far out for this "
        "model: its density is below 1e-400. Check that price, or raise sigma or theta"
    )
