"""Quotes from a file with one row for each strike and maturity."""

import os
import warnings
from importlib import resources
from pathlib import Path

import numpy as np

from dhjax.io.table import Table, read_table
from dhjax.market.quotes import Quotes
from dhjax.numerics.records import field_ranges

_REQUIRED = ("maturity", "strike", "implied_vol", "forward")
_VOL_UNITS = {"decimal": 1, "percent": 100}
_NAME_THE_UNIT = "give vol_unit (--vol-unit) as percent or decimal"


def read_quotes(path: str | os.PathLike[str], *, vol_unit: str | None = None) -> Quotes:
    """Read a CSV with the columns `maturity` (years), `strike`, `implied_vol` and `forward`.

    `discount` and `weight` are optional. Vols are decimals unless they carry a percent sign or
    `vol_unit` is `"percent"`. A value that looks to be in another unit is refused, with its line.
    """
    if vol_unit is not None and vol_unit not in _VOL_UNITS:
        raise ValueError(f"vol_unit must be 'decimal' or 'percent', got {vol_unit!r}")
    table, ranges = read_table(Path(path), _REQUIRED), field_ranges(Quotes)
    values = table.numbers([name for name in ranges if name in table.columns])
    for name, column in values.items():
        _refuse(table, name, ~ranges[name].contains(column), f"must be in {ranges[name]}")

    vols = values["implied_vol"]
    bare = np.array([not cell.endswith("%") for cell in table.columns["implied_vol"]])
    if vol_unit is None:
        # One wing can pass 200%; a whole surface does not.
        high = bare & (vols > (2 if np.median(vols) > 2 else max(2, 20 * np.median(vols))))
        _refuse(table, "implied_vol", high, f"looks like percent: {_NAME_THE_UNIT}")
    else:
        values["implied_vol"] = np.where(bare, vols / _VOL_UNITS[vol_unit], vols)
    _refuse(table, "maturity", values["maturity"] > 100, "is too long to be in years")
    if "discount" in values:
        _refuse(table, "discount", values["discount"] > 2, "is too large for a discount factor")
    far = np.abs(np.log(values["strike"] / values["forward"])) > np.log(20)
    _refuse(table, "strike", far & (far.mean() > 0.5), "does not seem to be in the forward's unit")

    if ignored := [name for name in table.columns if name not in ranges]:
        warnings.warn(f"{table.source}: ignored the columns {', '.join(ignored)}", stacklevel=2)
    return Quotes(**values)


def example_quotes() -> Quotes:
    """Return EURUSD on 2011-09-30, 14 maturities by 5 deltas, with strikes per unit of forward.

    The surface is recovered from the tables of Swishchuk and Vadori; it is not data as quoted.
    """
    with resources.as_file(resources.files("dhjax") / "data" / "eurusd_2011-09-30.csv") as path:
        return read_quotes(path)


def _refuse(table: Table, name: str, wrong: np.ndarray, problem: str) -> None:
    if wrong.any():
        row = int(wrong.argmax())
        raise table.error(row, f"{name} {table.columns[name][row]} {problem}")
