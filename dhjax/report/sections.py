"""The parts that the report of a fit and that of a surface share."""

import base64
from collections.abc import Mapping
from typing import TYPE_CHECKING
from xml.etree.ElementTree import Element, SubElement

from dhjax.calibration.fit import BASIS_POINT, Fit, outcome_lines, parameter_rows, percent
from dhjax.market.quotes import Quotes
from dhjax.report import layout
from dhjax.report.markup import add, add_list, add_warnings, new_page

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def opened(quotes: Quotes, named: Mapping[str, layout.Result]) -> tuple[Element, Element]:
    """Return a page and its body, which starts with how near each result is to the quotes."""
    origin = quotes.origin
    html, body = new_page(f"Fit to {origin.source if origin else 'quotes'}")
    add(body, "p", _extent(quotes))
    fitted = {name: fit for name, fit in named.items() if not (isinstance(fit, Fit) and fit.failed)}
    scores = [f"{fit.rmse / BASIS_POINT:.1f} bp under {name}" for name, fit in fitted.items()]
    add(body, "p", f"Root mean square vol error: {', '.join(scores)}")
    inside = {name: fit.inside for name, fit in fitted.items()}
    shares = [f"{percent(x)} under {name}" for name, x in inside.items() if x is not None]
    if shares:
        add(body, "p", f"Quotes inside their bid and ask: {', '.join(shares)}")
    add_warnings(body, origin.warnings if origin else ())
    return html, body


def add_reading(body: Element, quotes: Quotes) -> None:
    if quotes.origin and (points := quotes.origin.lines()[1:]):
        add(body, "h2", "How the quotes were read")
        add(body, "p", "The option in brackets overrides each assumption.")
        add_list(body, [point.strip() for point in points])


def _extent(quotes: Quotes) -> str:
    expiries, day = layout.expiries(quotes), quotes.origin and quotes.origin.date
    span = f"{len(expiries)} expiries, from {expiries[0].label} to {expiries[-1].label}"
    span = span if expiries[1:] else f"one expiry, {expiries[0].label}"
    return f"{len(quotes):,} quotes{f' of {day}' if day else ''} at {span}"


def add_parameters(parent: Element, fit: Fit, name: str) -> None:
    add(parent, "h3", name)
    if not fit.failed:
        table = SubElement(parent, "table")
        for parameter, value, note in parameter_rows(fit):
            row = SubElement(table, "tr")
            for tag, text in (("th", parameter), ("td", f"{value:.6g}"), ("td", note)):
                add(row, tag, text)
        for line in outcome_lines(fit):
            add(parent, "p", line)
    unfinished = () if fit.converged or fit.failed else ("the search did not converge",)
    add_warnings(parent, (*unfinished, *fit.warnings))


def add_picture(parent: Element, title: str, about: str, figure: "Figure") -> None:
    from dhjax.report.plots.figure import png

    add(parent, "h2", title)
    add(parent, "p", about)
    data = base64.b64encode(png(figure, dpi=150)).decode()
    SubElement(parent, "img", alt=title, src=f"data:image/png;base64,{data}")
