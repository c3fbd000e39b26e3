"""A book's marks and changes, and a hedge backtest, as tables for a terminal."""

import math
from typing import Any

import numpy as np
from rich.table import Table

from dhjax.report.tables import STRATEGIES, Columns, number, text_table

# Each column's heading, and what turns the library's unit into a trader's.
_MARKS = {
    "value": ("Value", 1.0),
    "standard_error": ("Error", 1.0),
    "delta": ("Delta", 1.0),
    "gamma": ("Gamma", 1.0),
    "vega": ("Vega", 0.01),
    "theta": ("Theta", 1 / 365),
    "hedge_vega_notional": ("Hedge", 1.0),
}


def marks_table(title: str, marks: Any) -> Table:
    columns = {heading: marks[name].to_numpy() * unit for name, (heading, unit) in _MARKS.items()}
    cells = {x: _with_total(columns[x], columns["Value" if x == "Error" else x]) for x in columns}
    # The trades share their random numbers, so their errors neither add nor cancel.
    cells["Error"][-1] = ""
    table = _by_trade(title, marks, cells)
    years, strike = marks.attrs["hedge_maturity"], marks.attrs["hedge_strike"]
    table.caption = (
        "Vega: per point of instantaneous vol. Theta: per day. Hedge: the vega notional to buy of "
        f"a {years:g}-year variance swap at {strike:.2f}."
    )
    table.caption_justify = "left"
    return table


def changes_table(title: str, changes: Any) -> Table:
    names = [name for name in changes if name != "after"]
    cells = {x.capitalize(): _with_total(changes[x].to_numpy(), changes.to_numpy()) for x in names}
    table = _by_trade(title, changes, cells)
    table.caption, table.caption_justify = (
        "A trade that has expired since keeps its payoff.",
        "left",
    )
    return table


def backtest_table(title: str, columns: Columns) -> Table:
    figures = [name for name in columns if name not in ("rebalances", "strategy")]
    rows = [
        [STRATEGIES[strategy], str(columns["rebalances"][n])]
        + [number(100 * columns[name][n], ".3f") for name in figures]
        for n, strategy in enumerate(columns["strategy"])
    ]
    headings = ["", "Rebalances", "Mean", "Its error", "Deviation", "1%", "99%"]
    return text_table(title, headings, rows)


def _by_trade(title: str, frame: Any, cells: dict[str, list[str]]) -> Table:
    rows = zip([*map(str, frame.index), "Total"], *cells.values(), strict=True)
    return text_table(title, ["Trade", *cells], rows)


def _with_total(values: np.ndarray, peers: np.ndarray) -> list[str]:
    """Format to about five digits of the largest of the peers."""
    largest = np.abs(np.nan_to_num(peers)).max(initial=0) or 1e4
    places = min(max(4 - math.floor(math.log10(largest)), 0), 6)
    return [number(x, f"z,.{places}f") for x in (*values, values.sum())]
