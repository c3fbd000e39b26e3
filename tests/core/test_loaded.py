"""A process that keeps making programs stays under its limit of memory mappings."""

import subprocess
import sys

import pytest

# A process of its own, since releasing would cost the other tests their compiled code.
PROGRAM = """
import jax, numpy as np, dhjax as dh
from dhjax.core import loaded
from dhjax.numerics.dispatch import Compiled
jax.config.update("jax_platforms", "cpu")  # a GPU's programs take no mappings
dh.enable_x64()
square = Compiled(lambda x: (x * x).sum())
routes = {
    "kernel": square,
    "ordinary": square.plain,
    "traced": lambda x: jax.vmap(square)(x[None])[0],
}

def growth(call, sizes):
    counts = []
    for size in sizes:
        assert float(call(np.ones(size))) == size
        counts.append(len(open("/proc/self/maps").readlines()))
    return counts

for name, call in routes.items():
    loaded.mapping_limit = lambda: 10**6
    unbounded = growth(call, range(2, 22))
    room = unbounded[-1] - unbounded[4]
    loaded.mapping_limit = lambda: unbounded[-1] + room
    print(name, room, max(growth(call, range(22, 52))) - unbounded[-1])
    jax.clear_caches()
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the limit is Linux's")
def test_programs_are_released_before_the_limit_on_every_route():
    lines = subprocess.check_output([sys.executable, "-c", PROGRAM], text=True).splitlines()
    assert len(lines) == 3
    for name, room, used in map(str.split, lines):
        # There is room for 15 programs, and 30 are made.
        assert int(used) < int(room) > 0, name
