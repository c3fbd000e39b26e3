"""All that is reported of a book, as tables for a terminal and as one HTML page."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from rich.table import Table

from dhjax.calibration.risk.vega import MarketVega
from dhjax.core.text import printable
from dhjax.models.offers import innermost
from dhjax.pricing.book.snapshot import Snapshot
from dhjax.report import book_tables
from dhjax.report.layout import model_name
from dhjax.report.markup import add, add_list, add_table, add_warnings, new_page, write_page

if TYPE_CHECKING:
    import pandas


@dataclass
class BookResults:
    """The results for one underlying, whose name is None in a book that needs none."""

    underlying: str | None
    snapshot: Snapshot
    marks: "pandas.DataFrame"
    earlier: Snapshot | None = None
    changes: "pandas.DataFrame | None" = None
    vega: MarketVega | None = None
    pillars: "pandas.DataFrame | None" = None
    ladder: "pandas.DataFrame | None" = None
    choices: list[str] = field(default_factory=list)  # of the model and the market
    assumptions: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def tables(self) -> Iterator[Table]:
        name = "The" if self.underlying is None else f"The {printable(self.underlying)}"
        yield book_tables.marks_table(f"{name} book on {self.snapshot.date}", self.marks)
        yield book_tables.hedges_table(self.marks)
        if strikes := book_tables.strikes_table(self.marks):
            yield strikes
        if self.vega is not None:
            yield book_tables.vega_table(self.vega, self.pillars)
        if self.ladder is not None:
            yield book_tables.ladder_table(self.ladder, float(self.snapshot.market.spot))
        if self.changes is not None and self.earlier is not None:
            yield book_tables.changes_table(f"Its change since {self.earlier.date}", self.changes)


def write_book_page(
    path: str | os.PathLike[str],
    source: str,
    parts: Sequence[BookResults],
    reading: Sequence[str],
    warnings: Sequence[str],
) -> None:
    """Write the page. `reading` says how the files were read, and `warnings` are of those."""
    html, body = new_page(f"{printable(source)} on {parts[0].snapshot.date}")
    if parts[1:]:
        add(body, "p", "Each underlying has its own totals, in the currency of its price.")
    add_warnings(body, [*map(printable, warnings)])
    for part in parts:
        add(body, "h2", printable(part.underlying or "Marks and risks"))
        count, model = len(part.marks), model_name(innermost(part.snapshot.model))
        spot, trades = float(part.snapshot.market.spot), "trade" if count == 1 else "trades"
        if marked := part.marks.attrs["methods"].count("surface"):
            model += f", with {marked:,} marked on the surface"
        add(body, "p", f"{count:,} {trades} under {model}, at a spot of {spot:.8g}")
        add_warnings(body, [*map(printable, part.warnings)])
        for table in (*part.tables(), book_tables.greeks_table(part.marks)):
            add_table(body, table, book_tables.TOTAL)
        add(body, "h3", "Assumptions")
        add_list(body, map(printable, [*part.choices, *part.assumptions]))
    add(body, "h2", "How the files were read")
    add(body, "p", "Here and above, the option in brackets overrides an assumption.")
    add_list(body, map(printable, reading))
    write_page(html, path)
