"""Many rows held as columns, so that a long table needs no step for each row."""

import collections
import itertools
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from dhjax.io.tables import limits
from dhjax.io.tables.sheets import Cell, Row

BLOCK_ROWS = 512


class Block(NamedTuple):
    lines: list[int]
    columns: list[list[Cell]]  # each as long as the lines

    def row(self, index: int) -> tuple[Cell, ...]:
        return trimmed([column[index] for column in self.columns])

    def column(self, index: int) -> list[Cell]:
        return self.columns[index] if index < len(self.columns) else [""] * len(self.lines)

    def without(self, indices: Collection[int]) -> "Block":
        if not indices:
            return self
        mask = [index not in indices for index in range(len(self.lines))]
        columns = [[*itertools.compress(column, mask)] for column in self.columns]
        return Block([*itertools.compress(self.lines, mask)], columns)


def trimmed(cells: Sequence[Cell]) -> tuple[Cell, ...]:
    end = len(cells)
    while end and cells[end - 1] == "":
        end -= 1
    return tuple(cells[:end])


def blocks_of(rows: Iterator[Row]) -> Iterator[Block]:
    while batch := list(itertools.islice(rows, BLOCK_ROWS)):
        lines, cells = zip(*batch, strict=True)
        yield Block([*lines], [*map(list, itertools.zip_longest(*cells, fillvalue=""))])


def joined(source: str, blocks: Iterable[Block]) -> Block:
    whole = Block([], [])
    for block in blocks:
        width = max(len(block.columns), len(whole.columns))
        limits.require_shape(source, len(whole.lines) + len(block.lines), width)
        whole.columns.extend([""] * len(whole.lines) for _ in range(width - len(whole.columns)))
        for index, column in enumerate(whole.columns):
            column += block.column(index)
        whole.lines.extend(block.lines)
    return whole


def distinct(cells: list[Cell]) -> tuple[list[Cell], np.ndarray]:
    """Return the distinct cells as they first come, and each cell's place among them."""
    if cells and cells[0] == cells[-1] and cells.count(cells[0]) == len(cells):
        return cells[:1], np.zeros(len(cells), int)
    places: dict[Cell, int] = collections.defaultdict(itertools.count().__next__)
    index = np.fromiter(map(places.__getitem__, cells), int, len(cells))
    return list(places), index


def condensed(cells: list[Cell]) -> tuple[list[Cell], np.ndarray | slice]:
    """Return the same as `distinct` where cells repeat enough to repay it, and else every cell."""
    sample = cells[:2000]
    return distinct(cells) if 2 * len(set(sample)) < len(sample) else (cells, slice(None))
