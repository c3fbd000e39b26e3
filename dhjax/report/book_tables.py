"""A book's marks and changes, and a hedge backtest, as tables for a terminal."""

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np
from rich.table import Table

from dhjax.calibration.risk.vega import MarketVega
from dhjax.report import layout
from dhjax.report.tables import STRATEGIES, Columns, number, text_table

if TYPE_CHECKING:
    import pandas

TOTAL = "Total"
_NARROWEST = 60
# Each column's heading, and what turns the library's unit into a trader's.
_MARKS = {
    "value": ("Value", 1.0),
    "standard_error": ("Error", 1.0),
    "delta": ("Delta", 1.0),
    "gamma": ("Gamma", 1.0),
    "parallel_vega": ("Parallel\nvega", 0.01),
    "theta": ("Theta", 1 / 365),
}
_HEDGES = {
    "parallel_vega": _MARKS["parallel_vega"],
    "parallel_hedge_vega_notional": ("Its\nhedge", 1.0),
    "vega": ("Instantaneous\nvega", 0.01),
    "hedge_vega_notional": ("Its\nhedge", 1.0),
}
_GREEKS = {
    "hedge_spot": ("Spot\nhedge", 1.0),
    "minimum_variance_delta": ("Minimum-variance\ndelta", 1.0),
    "vanna": ("Vanna", 0.01),
    "volga": ("Volga", 1e-4),
    "rho": ("Rho", 1e-4),
    "dividend_rho": ("Dividend\nrho", 1e-4),
}
_VOL_MOVES = {
    "implied": "added to every quoted vol, with the model fitted again",
    "instantaneous": "added to the model's vol today, a move that fades with time",
}


def marks_table(title: str, marks: "pandas.DataFrame") -> Table:
    columns = {heading: marks[name].to_numpy() * unit for name, (heading, unit) in _MARKS.items()}
    cells = {x: _with_total(columns[x], columns["Value" if x == "Error" else x]) for x in columns}
    # The trades share their random numbers, so their errors neither add nor cancel.
    cells["Error"][-1] = ""
    if not columns["Error"].any():
        del cells["Error"]
    # A column that says nothing would only crowd a narrow terminal.
    if {"pde", "surface"} & {*(methods := marks.attrs["methods"])}:
        cells["Method"] = [*methods, ""]
    caption = "Delta: units of the underlying. Parallel vega: per point of every implied vol."
    return _captioned(_by_trade(title, marks, cells.items()), f"{caption} Theta: per day.")


def hedges_table(marks: "pandas.DataFrame") -> Table:
    columns = [
        (heading, marks[name].to_numpy() * unit) for name, (heading, unit) in _HEDGES.items()
    ]
    peers = np.array([values for _, values in columns])
    cells = [(heading, _with_total(values, peers)) for heading, values in columns]
    years, strike = marks.attrs["hedge_maturity"], marks.attrs["hedge_strike"]
    caption = (
        "Instantaneous vega: per point of the model's vol today, a move that fades with time. "
        f"Hedge: the vega notional to buy of a {years:g}-year variance swap at "
        f"{number(strike, '.2f')}."
    )
    return _captioned(_by_trade("Two vegas, and the hedge of each", marks, cells), caption)


def greeks_table(marks: "pandas.DataFrame") -> Table:
    """Show the Greeks that a terminal has no room for, and each trade's method."""
    columns = {heading: marks[name].to_numpy() * unit for name, (heading, unit) in _GREEKS.items()}
    cells = {heading: _with_total(values, values) for heading, values in columns.items()}
    cells["Method"] = [*marks.attrs["methods"], ""]
    caption = (
        "Spot hedge: the units of the underlying to buy. Vanna and volga: the change in "
        "instantaneous vega for one unit of spot, and for one point. Rhos: per basis point."
    )
    return _captioned(_by_trade("More Greeks", marks, cells.items()), caption)


def vega_table(vega: MarketVega, pillars: "pandas.DataFrame | None") -> Table:
    """Show a book's vega a row an expiry, with any FX pillars beside it."""
    labels = [expiry.label for expiry in layout.expiries(vega.quotes)]
    others = {name.replace("_", " ").capitalize(): x.sum() for name, x in vega.others.items()}
    columns = {"Vega": np.append(vega.by_expiry(), [*others.values()]) / 100}
    caption = "Vega: per point of all that expiry's quotes, at fixed strikes."
    if pillars is not None:
        by_pillar = np.pad(
            pillars.fillna(0.0 if np.isfinite(vega.total) else np.nan), ((0, len(others)), (0, 0))
        )
        columns |= dict(zip(map(str, pillars), by_pillar.T / 100, strict=True))
        caption += " The pillars: per point of each, at fixed deltas."
    peers = np.array([*columns.values()])
    cells = [_with_total(values, peers) for values in columns.values()]
    rows = zip([*labels, *others, TOTAL], *cells, strict=True)
    table = text_table("Vega by expiry", ["Expiry", *columns], rows)
    return _captioned(table, f"{caption} The model is fitted again after each move.")


def ladder_table(ladder: "pandas.DataFrame", spot: float) -> Table:
    changes = ladder.to_numpy()
    cells = [_with_total(column, changes)[:-1] for column in changes.T]
    moves = [f"{_move(x)}%" for x in ladder.index]
    rows = zip(moves, [f"{spot * (1 + x):.6g}" for x in ladder.index], *cells, strict=True)
    headings = ["Move", "Spot", *(f"Vol {_move(x)}" for x in map(float, ladder.columns))]
    caption = (
        "The change in value if the spot moves at once. A barrier that it reaches is hit. "
        f"Vol: points {_VOL_MOVES[ladder.attrs['vol']]}."
    )
    return _captioned(text_table("Scenarios", headings, rows), caption)


def strikes_table(marks: "pandas.DataFrame") -> Table | None:
    """Set the variance swaps' fair strikes side by side, if there are any."""
    if "model_strike" not in marks or (swaps := marks.dropna(subset="model_strike")).empty:
        return None
    strikes = swaps.model_strike, swaps.replicated_strike
    cells = [[number(x, "z.2f") for x in column] for column in (*strikes, strikes[0] - strikes[1])]
    rows = zip(map(str, swaps.index), *cells, strict=True)
    headings = ["Trade", "As marked" if "surface" in marks.attrs["methods"] else "Model"]
    headings += ["Replicated", "Difference"]
    caption = (
        "In vol points, with the returns so far and no cap. Replicated: from the quotes alone."
    )
    return _captioned(text_table("Fair strikes of variance swaps", headings, rows), caption)


def changes_table(title: str, changes: "pandas.DataFrame") -> Table:
    names = [name for name in changes if name != "after"]
    cells = {x.capitalize(): _with_total(changes[x].to_numpy(), changes.to_numpy()) for x in names}
    caption = "A trade that has expired since keeps its payoff."
    return _captioned(_by_trade(title, changes, cells.items()), caption)


def backtest_table(title: str, columns: Columns) -> Table:
    figures = [name for name in columns if name not in ("rebalances", "strategy")]
    rows = [
        [STRATEGIES[strategy], str(columns["rebalances"][n])]
        + [number(100 * columns[name][n], ".3f") for name in figures]
        for n, strategy in enumerate(columns["strategy"])
    ]
    headings = ["", "Rebalances", "Mean", "Its error", "Deviation", "1%", "99%"]
    return text_table(title, headings, rows)


def _move(decimal: float) -> str:
    return f"{100 * decimal:+g}" if decimal else "0"


def _by_trade(
    title: str, frame: "pandas.DataFrame", cells: Iterable[tuple[str, list[str]]]
) -> Table:
    headings, columns = zip(*cells, strict=True)
    rows = zip([*map(str, frame.index), TOTAL], *columns, strict=True)
    table = text_table(title, ["Trade", *headings], rows)
    # A long name folds, so that no number does.
    for column in table.columns[1:]:
        column.no_wrap = True
    return table


def _captioned(table: Table, caption: str) -> Table:
    table.caption, table.caption_justify, table.min_width = caption, "left", _NARROWEST
    return table


def _with_total(values: np.ndarray, peers: np.ndarray) -> list[str]:
    """Format to about five digits of the largest of the peers."""
    largest = np.abs(np.nan_to_num(peers)).max(initial=0) or 1e4
    places = min(max(4 - math.floor(math.log10(largest)), 0), 6)
    return [number(x, f"z,.{places}f") for x in (*values, values.sum())]
