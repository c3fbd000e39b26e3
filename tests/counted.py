"""Models that count the blocks of nodes at which their transform is evaluated."""

from typing import Any, NamedTuple

import jax

import dhjax as dh
from dhjax.calibration.batch.devices import solve_stack
from dhjax.calibration.batch.stacking import SurfaceBatch
from dhjax.calibration.grid import shape_of
from dhjax.calibration.settings import Settings
from dhjax.numerics.compilation import calls_a_library
from dhjax.numerics.records import record

_BLOCKS = []


def _counted(v):
    _BLOCKS.append(v.size // v.shape[-1])
    return v


class _Counting(NamedTuple):
    law: Any

    def log_characteristic(self, v, time, precise):
        calls_a_library()
        v = jax.pure_callback(_counted, v, v, vmap_method="expand_dims")
        return self.law.log_characteristic(v, time, precise)

    def spread(self, time):
        return self.law.spread(time)


@record
class CountedHeston(dh.Heston):
    def dynamics(self):
        return _Counting(super().dynamics())


@record
class CountedDelayedHeston(dh.DelayedHeston):
    def dynamics(self):
        return _Counting(super().dynamics())


def blocks_of(call):
    _BLOCKS.clear()
    jax.block_until_ready(call())
    return sum(_BLOCKS)


def blocks_alone(family, surfaces):
    return [blocks_of(lambda quotes=quotes: dh.calibrate(family, quotes)) for quotes in surfaces]


def blocks_as_a_vector(family, surfaces):
    """Count for the fits as one vector, its idle lanes included. A GPU takes more lanes."""
    count, settings = len(surfaces), Settings.of(family, surfaces[0].maturity)
    tasks = SurfaceBatch(surfaces, {}).tasks(
        settings, [*range(count)], shape_of(surfaces[0]), count
    )
    return blocks_of(lambda: jax.jit(lambda x: solve_stack(x, vector=count, optimizer=None))(tasks))
