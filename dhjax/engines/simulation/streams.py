"""How paths are shared among random streams, and how many streams a device runs at once.

A stream is up to 4,096 paths with a key of their own. The streams follow from the number of paths
alone, so neither the device nor the size of a chunk can change a path. Under Sobol points, one
stream or several in a row make a scrambling, and only whole scramblings are independent.
"""

from collections.abc import Callable
from typing import NamedTuple, Self, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from dhjax.numerics import threefry
from dhjax.numerics.counts import bucket, whole
from dhjax.numerics.dispatch import is_under_transformation
from dhjax.numerics.flags import require_flag
from dhjax.numerics.placement import default_device
from dhjax.numerics.ranges import is_traced

T = TypeVar("T")
# One stream's state fits a CPU's cache. Another size would change every seeded result.
STREAM = 4096
SAMPLERS = "random", "sobol"
# A scrambling holds a power of two of points, so their number lies between these.
FEWEST_SCRAMBLINGS, MOST_SCRAMBLINGS = 16, 32
_ACCELERATOR_CHUNK = 2**20
# A chunk's share of an accelerator's memory, and the bytes assumed if it reports none.
_MEMORY_SHARE, _UNKNOWN_MEMORY = 0.25, 2**35
# Floats that a path holds for its state and a step's working, and that a gradient keeps a step.
_STATE_FLOATS, _GRADIENT_FLOATS = 256, 12
# And those that it holds for Sobol points.
_SOBOL_FLOATS = 512


class PathBatch(NamedTuple):
    """How many paths to run, and how many at a time."""

    paths: int
    sides: int  # 2 for antithetic pairs
    width: int  # of one side of a stream
    streams: int
    together: int  # the streams in a chunk
    memory: int | None  # the bytes that a chunk may take, unless the caller chose its size
    differentiable: bool  # under any transformation, since a gradient may yet be taken of it
    cells: int = 0  # the steps that a path must remember
    span: int = 0  # the streams in a scrambling of Sobol points, or 0 for independent paths

    @classmethod
    def of(
        cls,
        paths: int,
        antithetic: bool,
        key: Array | None,
        chunk: int | None = None,
        sampler: str = "random",
    ) -> Self:
        paths, sides = whole("paths", paths), 2 if require_flag("antithetic", antithetic) else 1
        streams = -(-paths // STREAM)
        width, span = 2 * -(-paths // (2 * sides * streams)), 0
        if require_sampler(sampler) == "sobol":
            samples = -(-paths // sides)
            points = 2 ** (max(samples // FEWEST_SCRAMBLINGS, 2).bit_length() - 1)
            width = min(points, STREAM // sides)
            streams, span = -(-samples // width), points // width
        memory = accelerator_memory(key) if chunk is None else None
        if chunk is None:
            chunk = _ACCELERATOR_CHUNK if memory else STREAM
        together = _even_share(streams, whole("chunk", chunk) // STREAM)
        differentiable = is_under_transformation()
        return cls(paths, sides, width, streams, together, memory, differentiable, span=span)

    def sizes(self) -> np.ndarray:
        """Return the samples, those in a stream, and the streams. An antithetic pair is one."""
        return np.array([-(-self.paths // self.sides), self.width, self.streams])

    def for_any_paths(self, can_widen: bool) -> Self:
        """Return the shape of a program that takes `sizes` as data, and so serves many batches."""
        width = bucket(self.width, 3) if can_widen else self.width
        return self._replace(paths=0, streams=0, width=width, together=bucket(self.together, 3))

    def within_memory(self, steps: int, outputs: int) -> Self:
        """Shrink the chunk to fit paths of so many steps, that each give so many floats."""
        if self.memory is None:
            return self
        # The factor allows for the copies that XLA makes.
        floats = _STATE_FLOATS + 3 * (self.cells + outputs) + (_SOBOL_FLOATS if self.span else 0)
        floats += _GRADIENT_FLOATS * steps if self.differentiable else 0
        most = min(self.together, self.memory // (8 * floats * self.sides * self.width))
        return self._replace(together=_even_share(self.streams or self.together, most))

    def run_chunk(self, stream: Callable[[Array, Array], T], key: Array, chunk: Array) -> T:
        """Stack `stream(key, number)` over one chunk. The last chunk may run spare streams."""

        def one(number: Array) -> T:
            return stream(threefry.fold_in(key, number), number)

        if self.together == 1:
            return jax.tree.map(lambda x: x[None], one(chunk))
        return jax.vmap(one)(chunk * self.together + jnp.arange(self.together))


def require_sampler(sampler: str) -> str:
    if not isinstance(sampler, str) or sampler not in SAMPLERS:
        got = repr(sampler) if isinstance(sampler, str) else f"a {type(sampler).__name__}"
        raise ValueError(f"sampler must be 'random' or 'sobol', got {got}")
    return sampler


def accelerator_memory(key: Array | None) -> int | None:
    """Return the bytes that a chunk may take where this key will run, or None on a CPU."""
    device = default_device()
    if key is not None and not is_traced(key) and getattr(key, "committed", False):
        device = next(iter(key.devices()))
    if device.platform == "cpu":
        return None
    try:
        stats = device.memory_stats() or {}
    except jax.errors.JaxRuntimeError:  # a device that is only described, to compile for
        stats = {}
    return int(_MEMORY_SHARE * stats.get("bytes_limit", _UNKNOWN_MEMORY))


def _even_share(streams: int, most: int) -> int:
    """Return the streams in each of the fewest equal chunks, so that the last wastes little."""
    chunks = -(-streams // max(most, 1))
    return -(-streams // chunks)
