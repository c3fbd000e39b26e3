"""A history of prices as the commands read it, and what they say of it."""

import datetime as dt
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import dhjax as dh
from dhjax.cli.reading import QuoteHints
from dhjax.cli.runtime import tell
from dhjax.io.corporate_actions import splits_shown

if TYPE_CHECKING:
    import pandas

PriceFile = Annotated[Path, typer.Argument(help="Dates and closing prices: CSV, TSV or xlsx.")]
PeriodsPerYear = Annotated[
    float | None, typer.Option(help="Returns in a year. By default from the dates.")
]


def read_closes(file: Path, hints: QuoteHints) -> "pandas.Series":
    """Read them, and name a split that they still show, which would pass for a jump."""
    prices = dh.read_prices(file, **hints)
    splits = {dt.date.fromisoformat(day): x for day, x in prices.attrs["splits"].items()}
    for day in splits_shown(prices.index.to_numpy(), prices.to_numpy(), splits):
        problem = f"the closes are not adjusted for the split of {day}, which counts as a return"
        warnings.warn(f"{problem}; use adjusted closes", dh.DataWarning, stacklevel=2)
    return prices


def tell_account(prices: "pandas.Series", prefix: str = "") -> None:
    """Say what the reader assumed and left out."""
    for line in (*prices.attrs["assumptions"], *dh.Account(**prices.attrs["account"]).lines()):
        tell(prefix + line)
