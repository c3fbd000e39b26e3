"""One underlying's part of a book, run through each function that the command asks for."""

import warnings
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, NamedTuple, TypedDict

import jax

import dhjax as dh
from dhjax.calibration.risk.ladder import Vol
from dhjax.report.book_page import BookResults

if TYPE_CHECKING:
    import pandas


class BookSettings(TypedDict):
    splits: dict[str, float]
    dividends: dict[str, float] | None
    calendar: str | None
    tolerance: float | None
    paths: int
    key: jax.Array


class LadderMoves(TypedDict):
    spot_moves: Sequence[float]
    vol_moves: Sequence[float] | None
    vol: Vol | None


class BookTask(NamedTuple):
    """All that is needed to value one underlying's trades."""

    trades: list[dh.Trade]
    now: dh.Snapshot
    then: dh.Snapshot | None
    prices: "pandas.Series | None"
    settings: BookSettings
    choices: list[str]


def book_results(
    name: str | None, task: BookTask, hedge_maturity: float, vega: bool, ladder: LadderMoves | None
) -> BookResults:
    trades, now, then, prices, settings, choices = task
    with warnings.catch_warnings(record=True) as caught:
        changes = dh.explain(trades, then, now, prices, **settings) if then else None
        marks = dh.value_book(trades, now, prices, hedge_maturity=hedge_maturity, **settings)
        found = BookResults(name, now, marks, then, changes, choices=choices)
        if vega:
            found.vega = dh.book_vega(trades, now, prices, **settings)
        if ladder:
            found.ladder = dh.scenario_ladder(trades, now, prices, **ladder, **settings)
    frames = [x for x in (marks, changes, found.ladder) if x is not None]
    found.assumptions = _once(line for x in frames for line in x.attrs["assumptions"])
    warned = [line for x in frames for line in x.attrs["warnings"]]
    found.warnings = _once([*warned, *(str(x.message) for x in caught)])
    if found.vega and "delta" in found.vega.quotes.labels:
        try:
            found.pillars = found.vega.by_pillar()
        except ValueError as error:
            found.assumptions.append(f"There is no vega by pillar: {error}")
    return found


def _once(lines: Iterable[str]) -> list[str]:
    return list(dict.fromkeys(lines))
