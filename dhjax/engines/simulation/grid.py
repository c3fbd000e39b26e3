"""Steps between the requested times, in a shape that seldom changes."""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from dhjax.models.base import LONGEST_STEP
from dhjax.numerics.counts import bucket, whole
from dhjax.numerics.ranges import NON_NEGATIVE, POSITIVE, is_traced

_FEWEST_STEPS, _MOST_STEPS = 32, 10**7


class TimeGrid(NamedTuple):
    """Blocks of equal steps. Each interval between requested times is a whole number of blocks."""

    times: np.ndarray | Array
    interval: np.ndarray  # that each block lies in
    edges: np.ndarray  # of each block's steps, as shares of the interval
    last_block: np.ndarray  # of each interval

    def steps(self) -> tuple[Array, Array]:
        """Return the starts and the lengths, a row a block."""
        before = jnp.concatenate([jnp.zeros(1), self.times[:-1]])
        start, span = (x[self.interval][:, None] for x in (before, self.times - before))
        return start + span * self.edges[:, :-1], span * jnp.diff(self.edges)

    def longest_step(self) -> float | None:
        if is_traced(self.times):
            return None
        spans = np.diff(self.times, prepend=0.0)[self.interval]
        return float(np.max(spans * (self.edges[:, 1] - self.edges[:, 0])))

    def steps_within(self, years: float | None) -> int:
        """Return a bound on the steps that end in any period of that length, if it is known."""
        if years is None or is_traced(self.times):
            return self.edges[:, 1:].size
        before = np.append(0.0, self.times[:-1])
        start, span = (x[self.interval][:, None] for x in (before, self.times - before))
        ends = np.sort(start + span * self.edges[:, 1:], axis=None)
        counts = np.arange(len(ends)) + 1 - np.searchsorted(ends, ends - years * (1 + 1e-9))
        return bucket(int(counts.max()), 1) if years else 0


def plan_grid(
    times: ArrayLike,
    step: float | None,
    steps: int | None,
    longest: float | None = LONGEST_STEP,
    to_each_time: int = 0,
) -> TimeGrid:
    """Cut each interval into steps of at most `step` years, or into `steps` equal ones.

    With neither, steps are no longer than the model's `longest`, which is None if it is traced,
    nor than the time that they lead to over `to_each_time`.
    """
    times = _checked_times(times)
    blocks = np.ones(len(times), int)
    if steps is not None:
        if step is not None:
            raise ValueError("give step or steps, not both")
        per_block = whole("steps", steps)
    elif is_traced(times, step):
        raise ValueError("the times are traced, so give steps: the count in each interval")
    elif step is None and longest is None:
        raise ValueError("this model's step follows from parameters that are traced, so give step")
    else:
        known, fewest = np.asarray(times), np.ones(len(times))
        if step is None:
            share = float(known[-1]) / _FEWEST_STEPS
            step = min(LONGEST_STEP, share or math.inf, longest or math.inf)
            fewest = to_each_time * np.diff(known, prepend=0) / np.where(known > 0, known, 1.0)
        blocks, per_block = _blocks(known, step, np.maximum(fewest, 1))
    interval, ends = np.repeat(np.arange(len(times)), blocks), np.cumsum(blocks)
    place = np.arange(len(interval)) - (ends - blocks)[interval]
    edges = (place[:, None] + np.linspace(0, 1, per_block + 1)) / blocks[interval][:, None]
    return TimeGrid(times, interval, edges, ends - 1)


def _checked_times(given: ArrayLike) -> np.ndarray | Array:
    given = NON_NEGATIVE.check("times", given)
    times = jnp.atleast_1d(given) if is_traced(given) else np.atleast_1d(given)
    if times.ndim != 1 or not times.size:
        raise ValueError(f"times must be a list of years, and not empty, got shape {times.shape}")
    if not is_traced(times) and (back := np.flatnonzero(np.diff(times) < 0)).size:
        raise ValueError(f"times must not decrease, got {times[back[0] :][:2].tolist()}")
    return times


def _blocks(times: np.ndarray, step: float, fewest: np.ndarray) -> tuple[np.ndarray, int]:
    needed = np.diff(times, prepend=0) / POSITIVE.check("step", step)
    if needed.sum() > _MOST_STEPS:
        raise ValueError(f"step {step:g} needs {needed.sum():.3g} steps; the limit is 1e7")
    needed = np.ceil(np.maximum(needed, fewest) - 1e-9).astype(int)
    if needed.max() * len(needed) <= 1.25 * needed.sum():
        return np.ones_like(needed), bucket(int(needed.max()), 4)
    # Blocks of a quarter of the mean interval waste few steps, and few blocks need little memory.
    per_block = bucket(math.ceil(needed.mean() / 4), 3)
    blocks = -(-needed // per_block)
    blocks[needed.argmax()] += bucket(int(blocks.sum()), 4) - blocks.sum()
    return blocks, per_block
