"""Results as columns of numbers, and those as tables for a terminal."""

from collections.abc import Iterable, Sequence

import numpy as np
from rich import box
from rich.table import Table
from rich.text import Text

from dhjax.calibration.fit import BASIS_POINT, percent
from dhjax.core.text import printable
from dhjax.market.quotes import Quotes, share_inside, spread_widths
from dhjax.report import layout

Columns = dict[str, np.ndarray]
STRATEGIES = {
    "unhedged": "Unhedged",
    "hedged_once": "Hedged once",
    "brockhaus_long": "Brockhaus-Long",
    "exact": "Exact",
}


def text_table(title: str, headings: Sequence[str], rows: Iterable[Sequence[str]]) -> Table:
    """Return a table with its first column on the left and the rest on the right."""
    table = Table(
        title=Text(title, "bold"),
        title_justify="left",
        box=box.SIMPLE_HEAD,
        pad_edge=False,
        collapse_padding=True,
        min_width=len(title),
    )
    for index, heading in enumerate(headings):
        table.add_column(heading, justify="right" if index else "left", overflow="fold")
    for row in rows:
        # As plain text, since rich would read [brackets] as markup.
        table.add_row(*(Text(printable(cell)) for cell in row))
    return table


def number(value: float, style: str) -> str:
    """Format a number, with `n/a` for NaN."""
    return "n/a" if np.isnan(value) else format(value, style)


def column_table(title: str, columns: Columns, styles: dict[str, tuple[str, str]]) -> Table:
    """Show columns under the heading and in the number format that `styles` gives each."""
    cells = [[number(value, styles[name][1]) for value in columns[name]] for name in columns]
    return text_table(title, [styles[name][0] for name in columns], zip(*cells, strict=True))


def quotes_by_expiry(quotes: Quotes) -> Table:
    """Summarise a surface, a row an expiry."""
    rows, levels = [], layout.at_the_money(quotes, quotes.implied_vol)
    for expiry, level in zip(layout.expiries(quotes), levels, strict=True):
        low, high = expiry.quotes[[0, -1]]
        prices = quotes.strike[low], quotes.strike[high], quotes.forward[low], quotes.discount[low]
        start = [expiry.label, f"{expiry.maturity:.4f}", str(len(expiry.quotes))]
        rows.append([*start, *(f"{x:.6g}" for x in prices), number(level, ".2%")])
    headings = ["Expiry", "Years", "Quotes", "Strikes", "to", "Forward", "Discount", "ATM vol"]
    return text_table("The surface", headings, rows)


def errors_by_expiry(fit: layout.Result, quotes: Quotes, name: str = "Model") -> Table:
    """Summarise a fit's errors, a row an expiry."""
    rows = []
    for expiry in layout.expiries(quotes):
        errors = np.asarray(fit.errors)[expiry.quotes] / BASIS_POINT
        figures = errors.mean(), np.abs(errors).mean(), errors[np.abs(errors).argmax()]
        start = [expiry.label, f"{expiry.maturity:.4f}", str(len(errors))]
        rows.append([*start, *(number(x, ".1f") for x in figures)])
        if quotes.bid_vol is not None:
            rows[-1] += _against_spreads(fit, quotes, expiry.quotes)
    headings = ["Expiry", "Maturity", "Quotes", "Mean", "Mean absolute", "Worst"]
    headings += [] if quotes.bid_vol is None else ["Spread", "Inside"]
    return text_table(f"{name} less market vol, bp", headings, rows)


def _against_spreads(fit: layout.Result, quotes: Quotes, among: np.ndarray) -> list[str]:
    """Return the median spread of some of the quotes, and the share of them inside."""
    if (share := share_inside(quotes, fit.errors, among)) is None:
        return ["n/a", "n/a"]
    widths = spread_widths(quotes)[among]
    return [f"{np.nanmedian(widths) / BASIS_POINT:.1f}", percent(share)]
