"""One day's VIX futures and options, from files or data frames."""

import dataclasses
import datetime
from collections.abc import Mapping

import numpy as np

from dhjax.io.hints import Hints, issue
from dhjax.io.tables.sheets import TableSource
from dhjax.io.vix.futures import read_futures
from dhjax.io.vix.options import SAME_EXPIRY, read_options
from dhjax.market.origin import Origin
from dhjax.market.variance_quotes import VixFutureQuotes, VixOptionQuotes

_MOST_FUTURES_DIFFER = 0.02


@dataclasses.dataclass(frozen=True, kw_only=True)
class VixQuotes:
    """What `read_vix` found. `print` shows what it assumed and left out.

    Attributes:
        futures: For `calibrate`'s `vix_futures`: those read, and those that the options imply at
            other expiries. None if there are neither.
        options: For `calibrate`'s `vix_options`. None if no table of them was given.
        origins: How each table was read.

    Examples:
        >>> import pandas
        >>> print(dh.read_vix(futures=pandas.DataFrame({"Days": [30, 58], "Price": [18, 19]})))
        2 VIX futures and 0 VIX options
        Read from the data frame
          Maturities are in days, each 1/365 of a year [expiry_unit]
          Prices are the column 'Price', in vol points
    """

    futures: VixFutureQuotes | None
    options: VixOptionQuotes | None
    origins: tuple[Origin, ...]

    def __str__(self) -> str:
        futures, options = (0 if x is None else len(x.vol) for x in (self.futures, self.options))
        lines = [line for origin in self.origins for line in origin.lines()]
        return "\n".join([f"{futures} VIX futures and {options} VIX options", *lines])


def read_vix(
    *,
    futures: "TableSource | None" = None,
    options: "TableSource | None" = None,
    date: str | datetime.date | None = None,
    sheet: str | None = None,
    columns: Mapping[str, str] | None = None,
    decimal: str | None = None,
    day_first: bool | None = None,
    year_first: bool | None = None,
    expiry_unit: str | None = None,
    use: str | None = None,
    expiry: str | datetime.date | None = None,
    symbol: str | None = None,
    strike_scale: float | None = None,
    vol_unit: str | None = None,
    rate_unit: str | None = None,
    rate: float | None = None,
    option_type: str | None = None,
    min_days: float | None = None,
    min_delta: float | None = None,
    max_spread: float | None = None,
    weights: str | None = None,
) -> VixQuotes:
    """Read one day's VIX futures, VIX options or both, in vol points or in decimals.

    Options may be quoted by price, by bid and ask or by implied vol. An expiry's future comes from
    a column, or else from put-call parity, or else from `futures`, and never from the index. The
    other keywords are the hints of `read_quotes`. docs/formats.md describes the tables.

    Args:
        futures: A text file, an xlsx workbook or a pandas DataFrame, with a row a future.
        options: The like, of an option chain or of vols by expiry and strike.
        date: The day of the quotes, if the tables lack it or hold several.
        sheet: The workbook's sheet, by name. With both tables, it is the options'.
        columns: What headings mean, as `{"Ours": "price"}`. With both tables, the options'.
        decimal: The decimal mark, `"point"` or `"comma"`.
        day_first: Whether 01/02/2024 is the 1st of February.
        year_first: Whether 24/01/15 is the 15th of January 2024.
        expiry_unit: The unit of expiries that are bare numbers, such as `"days"`.
        use: Which values to read: `"mid"`, `"price"` or, of options, `"vol"`.
        expiry: The date of a table of options of one expiry.
        symbol: The one option root to read, such as `"VIXW"`.
        strike_scale: A factor for the options' strikes, such as 0.001.
        vol_unit: The unit of bare implied vols: `"decimal"` or `"percent"`.
        rate_unit: The same for a column of rates.
        rate: The rate that discounts the options: a decimal, continuously compounded.
        option_type: What unmarked prices are: `"call"`, `"put"` or `"otm"`.
        min_days: Leave out options with fewer days to expiry.
        min_delta: Leave out mids further from the money: by default 0.02.
        max_spread: Leave out wider spreads, as a share of the mid: by default 0.5.
        weights: `"spread"` weights each option by one over its squared bid-ask spread in vol.

    Returns:
        The futures and the options, in years and decimals, with how they were read.

    Raises:
        MissingHint: If a table is ambiguous or lacks something. The error names the keyword.
        ValueError: If a cell cannot be read, or the two tables are of different dates.

    Examples:
        >>> import pandas
        >>> chain = {"Days": 30, "Strike": [18, 22], "Call": [3.1, 1.3], "Put": [1.1, 3.3]}
        >>> found = dh.read_vix(options=pandas.DataFrame(chain), rate=0)
        >>> found.futures.vol.round(4).tolist(), found.options.vol.round(2).tolist()
        ([0.2], [0.9, 0.9])
    """
    hints, origins = Hints.of(locals()), []
    if futures is None and options is None:
        raise ValueError("read_vix needs a table: give futures=, options= or both")
    curve = smiles = None
    if futures is not None:
        own = hints if options is None else dataclasses.replace(hints, sheet=None, columns=None)
        curve, origin = read_futures(futures, dataclasses.replace(own, expiry=None, min_days=None))
        origins.append(origin)
    if options is not None:
        smiles, implied, origin = read_options(options, hints, curve)
        curve, warnings = _with_implied(curve, implied)
        origins.append(dataclasses.replace(origin, warnings=(*origin.warnings, *warnings)))
    if len({x.date for x in origins if x.date}) > 1:
        raise ValueError(
            f"the futures are of {origins[0].date}, but the options of {origins[1].date}"
        )
    for origin in origins:
        issue(origin.warnings, f"{origin.source}: ")
    return VixQuotes(futures=curve, options=smiles, origins=tuple(origins))


def _with_implied(
    futures: VixFutureQuotes | None, implied: dict[float, float]
) -> tuple[VixFutureQuotes | None, list[str]]:
    """Add the options' futures where none is quoted, and warn where the two disagree."""
    rows = (
        [] if futures is None else [*zip(futures.expiry, futures.vol, futures.weight, strict=True)]
    )
    quoted, warnings = [*rows], []
    for years, level in implied.items():
        same = [price for expiry, price, _ in quoted if abs(expiry - years) < SAME_EXPIRY]
        if not same:
            rows.append((years, level, 1.0))
        elif abs(level / same[0] - 1) > _MOST_FUTURES_DIFFER:
            warnings.append(
                f"the options at {years * 365:.0f} days are on a future of {100 * level:.2f}, but "
                f"it is quoted at {100 * same[0]:.2f}; are the tables of the same time?"
            )
    if not rows:
        return None, warnings
    expiry, vol, weight = np.array(sorted(rows)).T
    return VixFutureQuotes(expiry=expiry, vol=vol, weight=weight), warnings
