"""Timing that is fair on a machine whose speed drifts, and Markdown output."""

import itertools
import time
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np


def seconds(call: Callable[[], Any], at_least: float = 0.02) -> float:
    """Return the mean time of calls repeated for `at_least` seconds, each run to completion."""
    count, start = 0, time.perf_counter()
    while (elapsed := time.perf_counter() - start) < at_least:
        call()
        count += 1
    return elapsed / count


def interleaved(
    calls: dict[str, Callable[[], Any]], rounds: int, *, warm: bool = True
) -> dict[str, np.ndarray]:
    """Warm each call if asked, then time them all in turn, once a round."""
    for call in calls.values() if warm else ():
        call()
    table = np.array([[seconds(call) for call in calls.values()] for _ in range(rounds)])
    return dict(zip(calls, table.T, strict=True))


def ratio(peer: np.ndarray, ours: np.ndarray, digits: int = 1) -> str:
    """Format the median of each round's ratio, and its quartiles."""
    low, middle, high = np.percentile(peer / ours, [25, 50, 75])
    return f"{middle:.{digits}f} ({low:.{digits}f}-{high:.{digits}f})"


def duration(times: np.ndarray | float) -> str:
    """Format a median time."""
    value = float(np.median(times))
    unit, scale = ("µs", 1e6) if value < 1e-3 else ("ms", 1e3) if value < 1 else ("s", 1)
    return f"{value * scale:.3g} {unit}"


def print_table(title: str, headings: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    print(f"\n### {title}\n")
    for row in itertools.chain([headings, ["---"] * len(headings)], rows):
        print("|", " | ".join(row), "|", flush=True)
