"""Whether vols and rates are in percent: as stated, or by their size where that is clear."""

import re
from collections.abc import Sequence

import numpy as np

from dhjax.io.tables import Table
from dhjax.io.tables.numerals import from_percent
from dhjax.numerics.ranges import FINITE, Range

# Between these sizes, a number could be a decimal or a percentage.
# A share's vol can pass 200%, and a pegged currency's can be below 1%.
SHARE_VOLS, FX_VOLS, _RATES = Range(2, 4), Range(0.6, 2), Range(0.2, 1)
_BASIS_POINTS = re.compile(r"(?i)(?<![a-z])(bps?|basis.?points?)(?![a-z])")


def read_vols(
    table: Table,
    levels: Sequence[str],
    spreads: Sequence[str] = (),
    *,
    valid: Range = FINITE,
    gaps: bool = False,
    band: Range = SHARE_VOLS,
) -> dict[str, np.ndarray]:
    """Return columns of vols as decimals. The `spreads` follow the levels, and may have gaps.

    Unless `valid` admits anything, as a raw chain must, a value in the other unit is refused.
    """
    values = {key: table.numbers(key, valid, gaps=gaps) for key in levels}
    values |= {key: table.numbers(key, gaps=True) for key in spreads}
    bare = {key: ~table.percent_signs(key) & ~np.isnan(values[key]) for key in values}
    unit = table.hints.vol_unit
    if unit is None:
        sample = np.concatenate([values[key][bare[key] & (values[key] > 0)] for key in levels])
        typical = float(np.median(sample)) if sample.size else np.nan
        stated = {table.columns[key].unit for key in values}
        # A spreadsheet's 20% is 0.2, whatever its heading says.
        unit = "percent" if "percent" in stated and not typical < 1 else None
        unit = unit or ("decimal" if "decimal" in stated else None)
        if unit is None and not sample.size:
            for key in spreads:
                table.refuse(key, bare[key] & (values[key] != 0), "has no unit", "vol_unit")
        elif unit is None:
            unit = "percent" if typical > band.high else "decimal"
            unsure = band.low < typical <= band.high or typical > 500 or "percent" in stated
            for key in levels:
                near = bare[key] & (values[key] >= typical) & unsure
                table.refuse(key, near, "could be a decimal or a percentage", "vol_unit")
                if valid != FINITE:
                    _refuse_strays(table, key, np.where(bare[key], values[key], np.nan), typical)
    if unit == "percent" or table.hints.vol_unit:
        written = "in percent" if unit == "percent" else "decimals"
        table.notes.assume(f"Vols are {written}", "vol_unit")
    if unit != "percent":
        return values
    return {key: np.where(bare[key], from_percent(x), x) for key, x in values.items()}


def _refuse_strays(table: Table, key: str, vols: np.ndarray, typical: float) -> None:
    # One wing can be several times the rest, but not twenty.
    high = vols > max(2, 20 * typical)
    table.refuse(key, high, "looks like percent, unlike the rest", "vol_unit")
    if typical > 2:
        table.refuse(key, vols < typical / 20, "looks like a decimal, unlike the rest", "vol_unit")


def read_rates(table: Table, keys: Sequence[str]) -> dict[str, np.ndarray]:
    """Return columns of rates as decimals. Those with no stated unit share one."""
    values = {key: table.numbers(key) for key in keys}
    bare = {key: ~table.percent_signs(key) for key in keys}
    in_bp = [key for key in keys if _BASIS_POINTS.search(table.name(key))]
    sizes = {key: np.abs(values[key]) * bare[key] for key in keys if key not in in_bp}
    typical = max((np.median(size) for size in sizes.values()), default=0)
    rates = {}
    for key in keys:
        if key in in_bp:
            rates[key] = np.where(bare[key], values[key] / 1e4, values[key])
            name = table.name(key)
            table.notes.assume(f"The column {name!r} is in basis points, continuously compounded")
            continue
        unit = table.hints.rate_unit or table.columns[key].unit
        if unit not in ("decimal", "percent"):
            unit = "percent" if typical > _RATES.high else "decimal"
            unsure = (sizes[key] > _RATES.low) & (unit == "decimal")
            # A dividend may be an amount of money, so it cannot vouch for the rate's unit.
            by_dividend = "dividend" in sizes and "div" in table.name("dividend").lower()
            unsure |= (sizes[key] > 0) & (by_dividend and sizes[key].max() < _RATES.low < typical)
            table.refuse(key, unsure, "could be a decimal or a percentage", "rate_unit")
        in_percent = (unit == "percent") & bare[key]
        rates[key] = np.where(in_percent, from_percent(values[key]), values[key])
        table.refuse(key, np.abs(rates[key]) > 2, "is too large for a rate", "rate_unit")
        written = "in percent" if unit == "percent" or not bare[key].any() else "decimals"
        table.notes.assume(f"Rates are {written}, continuously compounded", "rate_unit")
    return rates
