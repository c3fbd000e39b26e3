"""A surface's quotes as a full table of a rounded size, so that many surfaces share a program."""

import functools
from typing import NamedTuple

import numpy as np
from jax import Array

from dhjax.market.quotes import Quotes
from dhjax.numerics.counts import bucket

# A longer expiry takes several rows: one more transform costs less than padding all the others.
_WIDEST = 64

# On the host, or traced.
Column = np.ndarray | Array


class Shape(NamedTuple):
    rows: int
    width: int


class QuoteTable(NamedTuple):
    """Rows of one maturity each, in ascending order. All but `maturity` are flattened."""

    maturity: Column  # a column
    strike: Column
    forward: Column
    vol: Column
    weight: Column
    present: Column  # 0 for padding, which repeats a quote and so asks nothing more of the pricer


class TableLayout(NamedTuple):
    """Where quotes go in a table."""

    maturity: np.ndarray
    slots: np.ndarray  # the quote in each cell
    cells: np.ndarray  # the cell of each quote
    present: np.ndarray

    def fill(self, quotes: Quotes) -> QuoteTable:
        columns = quotes.strike, quotes.forward, quotes.implied_vol, quotes.weight
        strike, forward, vol, weight = (column[self.slots] for column in columns)
        return QuoteTable(self.maturity, strike, forward, vol, weight * self.present, self.present)


def shape_of(quotes: Quotes) -> Shape:
    return _shape(quotes.maturity.tobytes())


def layout_of(quotes: Quotes, shape: Shape | None = None) -> TableLayout:
    """Lay quotes out in their own shape, or in one that is at least as large each way."""
    return _layout(quotes.maturity.tobytes(), shape or shape_of(quotes))


@functools.lru_cache(256)
def _shape(maturities: bytes) -> Shape:
    counts = np.unique(np.frombuffer(maturities), return_counts=True)[1]
    width = min(bucket(int(counts.max()), bits=3), _WIDEST)
    return Shape(bucket(int(np.sum(-(-counts // width))), bits=4), width)


@functools.lru_cache(256)
def _layout(maturities: bytes, shape: Shape) -> TableLayout:
    maturity = np.frombuffer(maturities)
    order = np.argsort(maturity, kind="stable")
    rank = np.arange(len(order)) - np.searchsorted(maturity[order], maturity[order])
    column = rank % shape.width
    places = (np.cumsum(column == 0) - 1) * shape.width + column
    size = shape.rows * shape.width
    slots = order[np.searchsorted(places, np.arange(size), side="right") - 1]
    cells, present = np.empty_like(order), np.zeros(size)
    cells[order], present[places] = places, 1.0
    return TableLayout(maturity[slots[:: shape.width], None], slots, cells, present)
