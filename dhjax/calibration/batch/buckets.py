"""Which surfaces of a batch share a shape, and so a compiled program.

Shapes are merged for as long as the padding costs less than compiling another program would, so a
history usually compiles once.
"""

from collections.abc import Mapping, Sequence

from dhjax.calibration.grid import Shape

# In cells of a table, as timed on a CPU: one row's transform, and the padding worth a program.
_ROW_COST, _PROGRAM_COST = 12, 300_000
# The surfaces that share a shape of grid. On one CPU they need none, and so all share None.
Buckets = Mapping[Shape, list[int]] | Mapping[None, list[int]]


def bucket_shapes(shapes: Sequence[Shape]) -> dict[Shape, list[int]]:
    """Group indices under a shape that covers theirs, where padding is cheaper than compiling."""
    alike: dict[Shape, list[int]] = {}
    for index, shape in enumerate(shapes):
        alike.setdefault(shape, []).append(index)
    buckets: dict[Shape, list[int]] = {}
    for shape in sorted(alike, key=_work, reverse=True):
        members = alike[shape]
        waste = {
            other: _padding(shape, other) * len(members) + _padding(other, shape) * len(theirs)
            for other, theirs in buckets.items()
        }
        if waste and min(waste.values()) < _PROGRAM_COST:
            nearest = min(waste, key=waste.__getitem__)
            shape, members = _cover(shape, nearest), members + buckets.pop(nearest)
        buckets[shape] = sorted(buckets.get(shape, []) + members)
    return buckets


def _cover(first: Shape, second: Shape) -> Shape:
    return Shape(*map(max, first, second))


def _work(shape: Shape) -> int:
    return shape.rows * (shape.width + _ROW_COST)


def _padding(shape: Shape, other: Shape) -> int:
    return _work(_cover(shape, other)) - _work(shape)
