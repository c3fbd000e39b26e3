"""The programs that a book of 20 mixed trades compiles, and those that one of 1,000 then adds."""

import time

import dhjax as dh
from benchmarks.measure import duration, print_table
from tests.mixed_book import CLOSES, TODAY, mixed_book
from tests.support import compilations

PATHS = 1024


def marked(size: int) -> list[str]:
    model, market = dh.GeometricBrownian(sigma=0.2), dh.Market(spot=100, rate=0.03)
    trades, today = mixed_book(size), dh.Snapshot(date=TODAY, model=model, market=market)
    with compilations() as events:
        start = time.perf_counter()
        dh.value_book(trades, today, CLOSES, calendar="WEEKDAYS", paths=PATHS)
        seconds = time.perf_counter() - start
    return [f"{size:,}", str(sum("backend_compile" in x for x in events)), duration(seconds)]


def main() -> None:
    rows = [marked(20), marked(1000)]
    title = f"A book of ten kinds under Black and Scholes, with {PATHS:,} paths"
    print_table(title, ["Trades", "New programs", "Time"], rows)
