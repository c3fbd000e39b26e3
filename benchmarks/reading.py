"""Reading time and memory as files grow, beside pandas parsing the same cells and no more."""

import datetime as dt
import tempfile
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import norm

import dhjax as dh
from benchmarks.measure import duration, interleaved, print_table, ratio

TODAY = dt.date(2024, 1, 31)
# The middle size of each text file is about that of a whole SPX chain.
SCALES = (0.1, 1, 10)


def chain(scale: float) -> pd.DataFrame:
    """Return Black prices at a vol of 20%, with yfinance's columns and 400 options an expiry."""
    exchange, today = dh.Calendar("XNYS"), np.datetime64(TODAY)
    listed = exchange.days(today + 29, today + 2000)
    listed = (listed[~exchange.closes_early(listed)] - today).astype(int)[::3][: int(40 * scale)]
    days, strike, side = (x.ravel() for x in np.meshgrid(listed, np.arange(200), [1, -1]))
    strike, total = 4000 + 10 * strike, 0.2 * np.sqrt(days / 365)
    d1 = np.log(5000 / strike) / total + total / 2
    mid = side * (5000 * norm.cdf(side * d1) - strike * norm.cdf(side * (d1 - total)))
    expiry = [TODAY + dt.timedelta(x) for x in days.tolist()]
    terms = zip(expiry, np.where(side > 0, "C", "P"), strike, strict=True)
    symbols = [f"SPXW{day:%y%m%d}{letter}{level:05}000" for day, letter, level in terms]
    columns = {"contractSymbol": symbols, "strike": strike, "bid": mid * 0.99, "ask": mid * 1.01}
    return pd.DataFrame(columns | {"impliedVolatility": 0.2, "volume": 1, "expiration": expiry})


def by_strike(scale: float) -> pd.DataFrame:
    years, strike = np.meshgrid(np.linspace(0.1, 5, 40), np.linspace(50, 150, int(720 * scale)))
    columns = {"maturity": years.ravel(), "strike": strike.ravel()}
    return pd.DataFrame(columns | {"implied_vol": 0.2, "forward": 100})


def fx_history(scale: float) -> pd.DataFrame:
    days = pd.date_range("1980-01-01", periods=int(1500 * scale))
    tenors = [f"{months}M" for months in range(1, 18)]
    frame = pd.DataFrame(index=pd.MultiIndex.from_product([days, tenors], names=["date", "tenor"]))
    smile = {"atm": 20, "rr25": -1, "bf25": 0.25, "rr10": -2, "bf10": 0.8}
    return frame.reset_index().assign(spot=1.0548, rd=0.0401, rf=0.0192, **smile)


def prices(scale: float) -> pd.DataFrame:
    days = pd.date_range("1800-01-01", periods=int(14_000 * scale))
    walk = 100 * np.exp(np.cumsum(np.random.default_rng(0).normal(0, 0.01, len(days))))
    return pd.DataFrame({"Date": days, "Open": walk, "High": walk, "Low": walk, "Close": walk})


def vol_error(found: Any, _: pd.DataFrame) -> float:
    return float(np.abs(found.implied_vol - 0.2).max())


def atm_error(found: Any, _: pd.DataFrame) -> float:
    return max(float(np.abs(x.implied_vol[2::5] - 0.2).max()) for x in found.values())


def close_error(found: Any, written: pd.DataFrame) -> float:
    return float(np.abs(found.to_numpy() - written.Close).max())


CASES: dict[str, tuple[str, Callable[..., Any], Callable[..., Any], Callable[..., float]]] = {
    "Option chain": ("csv", chain, partial(dh.read_quotes, date=TODAY), vol_error),
    "Vols by strike": ("csv", by_strike, dh.read_quotes, vol_error),
    "FX surfaces by date": ("csv", fx_history, dh.read_surfaces, atm_error),
    "Prices": ("csv", prices, dh.read_prices, close_error),
    "Workbook by strike": ("xlsx", lambda scale: by_strike(scale / 5), dh.read_quotes, vol_error),
}


def measure(name: str, folder: Path) -> list[str]:
    suffix, make, read, error = CASES[name]
    frames = {folder / f"{scale}.{suffix}": make(scale) for scale in SCALES}
    for path, frame in frames.items():
        (frame.to_csv if suffix == "csv" else frame.to_excel)(path, index=False)
    _, middle, largest = frames
    calls = {path.name: partial(read, path) for path in frames}
    calls["pandas"] = partial(pd.read_csv if suffix == "csv" else pd.read_excel, middle)
    times = interleaved(calls, rounds=5)
    tracemalloc.start()
    found, peak = read(middle), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return [
        name,
        f"{middle.stat().st_size / 1e6:.2g} MB",
        *(duration(times[path.name]) for path in frames),
        ratio(times[largest.name], times[middle.name]),
        ratio(times[middle.name], times["pandas"]),
        f"{peak / 1e6:.0f} MB",
        f"{error(found, frames[middle]):.0e}",
    ]


def dated_quotes(rows: int) -> pd.DataFrame:
    """Return one day's vols at 50 expiries, each with its own smile."""
    days, strike = (x.ravel() for x in np.meshgrid(np.arange(50) * 14 + 30, np.arange(rows // 50)))
    strike = 80 + strike / 50
    vol = (0.2 - 0.0005 * (strike - 100) + days / 1e5).round(8)
    expiry = pd.Timestamp(TODAY) + pd.to_timedelta(days, "D")
    columns = {"date": pd.Timestamp(TODAY), "expiry": expiry, "strike": strike.round(2)}
    return pd.DataFrame(columns | {"implied_vol": vol, "forward": 100.5})


def long_tables(folder: Path, rows: int = 100_000) -> Iterator[list[str]]:
    """Compare with the least that a user of pandas would do: read the file and parse its dates."""
    history, dates = prices(rows / 14_000), ["date", "expiry"]
    closes = history[["Date", "Close"]].round({"Close": 4})
    cases = {
        "Dates and closes": (closes, None, dh.read_prices, ["Date"]),
        "The same, dated 01/31/2024": (closes, "%m/%d/%Y", dh.read_prices, ["Date"]),
        "Open, high, low and close": (history, None, dh.read_prices, ["Date"]),
        "Vols by strike and expiry": (dated_quotes(rows), None, dh.read_quotes, dates),
        "Option chain": (chain(rows / 16_000), None, CASES["Option chain"][2], ["expiration"]),
    }

    def with_pandas(path: Path, dated: list[str]) -> list[pd.Series]:
        table = pd.read_csv(path)
        return [pd.to_datetime(table[name]) for name in dated]

    for name, (frame, style, read, dated) in cases.items():
        frame.to_csv(path := folder / "long.csv", index=False, date_format=style)
        calls = {"ours": partial(read, path), "pandas": partial(with_pandas, path, dated)}
        times = interleaved(calls, rounds=5)
        yield [name, *map(duration, times.values()), ratio(times["ours"], times["pandas"])]


def main() -> None:
    headings = ["", "Size", "A tenth of it", "Time", "Ten times it", "Growth"]
    headings += ["Times slower than pandas", "Peak memory", "Largest error"]
    with tempfile.TemporaryDirectory() as folder:
        print_table("Reading files", headings, (measure(name, Path(folder)) for name in CASES))
        headings = ["", "Time", "read_csv and to_datetime", "Times slower than pandas"]
        print_table("Reading 100,000 rows", headings, long_tables(Path(folder)))
