"""The filter's grid in the square root of the variance.

A step moves that root by about the same amount at any level, so the nodes are evenly spaced, a
little more than that move's standard deviation given the return. The midpoint rule's error then
falls like a normal density. The spacing is a smooth function of the parameters, and the slopes
allow for it. The ends only cut off tails, so moving them leaves the likelihood smooth.

Near zero the return's variance has a scale of its own, so the nodes close up there. The law also
behaves like a power, which is unbounded when Feller's ratio is below 1/2. The first node's weight
makes up for that (Navot's extension of the Euler-Maclaurin formula).
"""

import math
from typing import NamedTuple

import numpy as np

from dhjax.estimation.dynamics import RealWorld
from dhjax.estimation.history import History
from dhjax.estimation.likelihood.recursion import BLOCK
from dhjax.numerics.types import Real

# In standard deviations of a step, and of a step given its return. The second may be wider, since
# the error that it brings changes sign with the return.
_SPACING, _SPACING_GIVEN_RETURN = 1.25, 1.8
# The spacing at zero is this share of the rest, and grows by a factor of e in so many nodes.
_CLOSEST, _GROWTH = 0.04, 2.0
# From here on the nodes are evenly spaced, to rounding.
_FAR = 40.0


class Extent(NamedTuple):
    """The vols that a grid must span, and the largest move of one step, in standard deviations."""

    low: float = math.inf
    high: float = 0.0
    move: float = 0.0

    def joined(self, other: "Extent") -> "Extent":
        return Extent(min(self.low, other.low), *map(max, self[1:], other[1:]))


class Grid(NamedTuple):
    """A run of `size` nodes from the node `first`, of which a step moves by at most `reach`.

    The spacing at zero is `closest` times that far from it.
    """

    first: int
    size: int
    reach: int
    closest: float

    @classmethod
    def over(cls, extent: Extent, world: RealWorld, step: float, refine: float) -> "Grid":
        gap, closest = float(spacing(world, step, refine)), _CLOSEST / refine**2
        width, extra = gap * math.sqrt(world.transition(step)[1]), -_GROWTH * math.log(closest)
        first = int(extent.low / width)
        first = 0 if first < BLOCK // 2 else first
        blocks = math.ceil((extent.high / width + extra - first) / BLOCK)
        return cls(first, blocks * BLOCK, math.ceil(extent.move / gap + extra), closest)

    def nodes(self, margin: int = 0) -> np.ndarray:
        """Return the nodes in units of the spacing, and so many more each side, mirrored at 0."""
        places = np.abs(self.first + 0.5 + np.arange(-margin, self.size + margin)) / _GROWTH
        near = np.minimum(places, _FAR)
        return _GROWTH * (np.arcsinh(self.closest * np.sinh(near)) + places - near)

    def log_weights(self) -> np.ndarray:
        near = np.minimum((self.first + 0.5 + np.arange(self.size)) / _GROWTH, _FAR)
        return np.log(self.closest * np.cosh(near) / np.hypot(1, self.closest * np.sinh(near)))

    def corner(self, shape: np.ndarray) -> np.ndarray:
        """Return the share by which to raise the first weight, for a law like `V^(shape - 1)`."""
        from scipy.special import zetac

        if self.first:
            return np.zeros_like(shape)
        # From the fourth power on, the law has no weight there to correct.
        power = np.minimum(2 * shape - 1, 4.0)
        if_even = (self.closest / 2 / self.nodes()[0]) ** power * self.closest
        return (2**power - 1) * (zetac(-power) + 1) * if_even / np.exp(self.log_weights()[0])


def spacing(world: RealWorld, step: float, refine: float) -> Real:
    """Return the distance between nodes, in the root of the variance over its scale `c`."""
    fade, scale = world.transition(step)
    response = (1 + world.speed * step / 2) ** 2 * 4 * scale / (world.sigma**2 * step)
    learnt = response * world.rho**2 / (1 - world.rho**2)
    return 1 / (refine * np.sqrt((2 - fade) / _SPACING**2 + learnt / _SPACING_GIVEN_RETURN**2))


def stationary_shape(world: RealWorld) -> Real:
    """Return the shape of a gamma law with the stationary mean and variance.

    It is Heston's own law. With a delay, the variance is that under an exponential memory with the
    window's mean lag.
    """
    speed = world.kappa * (2 + world.speed * world.tau) / (2 + world.kappa * world.tau)
    return 2 * speed * world.theta / world.sigma**2


def likely_extent(world: RealWorld, history: History, start: float) -> Extent:
    """Guess where the filtered vol goes from the variance `start`, by the model and by the data."""
    step, squares = 1 / history.periods, history.returns[history.counted] ** 2
    move = math.sqrt(world.transition(step)[1])
    span = min(len(squares), 63)
    totals = np.cumsum(np.append(0.0, squares))
    vols = np.sqrt((totals[span:] - totals[:-span]) / (span * step))
    # The standard deviations of the stationary vol, and of the filter's error at a vol.
    spread = math.sqrt(world.theta / stationary_shape(world)) / 2

    def error(vol: float) -> float:
        return math.sqrt(move * vol * math.sqrt((1 - world.rho**2) / 2))

    first, level = math.sqrt(start), math.sqrt(world.theta)
    lowest, highest = min(vols.min(), first), max(vols.max(), first)
    low = max(min(first, level) - 7 * spread, lowest - 7 * error(lowest))
    high = min(max(first, level) + 9 * spread, highest + 3.5 * error(highest))
    return Extent(max(min(low, first - 8 * move), 0.0), max(high, first + 8 * move), 7.0)
