"""The HTML report. It is built as a tree, so that no text can become markup."""

import base64
import os
from collections.abc import Iterable, Sequence
from importlib import resources
from typing import TYPE_CHECKING
from xml.etree.ElementTree import Element, SubElement, tostring

from dhjax.calibration.fit import BASIS_POINT, Fit, outcome_lines, parameter_rows, percent
from dhjax.core import atomic
from dhjax.market.quotes import Quotes
from dhjax.models.dynamics import Dynamics
from dhjax.models.offers import offers
from dhjax.report import layout
from dhjax.report.plots.fits import plot_errors, plot_smiles, plot_spreads, plot_term_structure
from dhjax.report.plots.swaps import plot_swaps

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_NOTHING_FROM_OUTSIDE = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def write_report(fits: layout.Fits, path: str | os.PathLike[str]) -> None:
    """Write one self-contained HTML page on one or several fits to a surface.

    It holds the parameters, the warnings, how the quotes were read, and every plot of the fits.
    It also draws the first fit's swaps, if that model has exact volatility strikes.

    Args:
        fits: A `Fit`, or a list of fits to the same quotes. The first must not have failed.
        path: The file to write, or to replace.

    Raises:
        ValueError: If the first fit failed, or the fits are to different quotes.

    Examples:
        >>> import pathlib, tempfile
        >>> fit = dh.calibrate(dh.Heston, dh.example_quotes())
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     page = pathlib.Path(folder) / "fit.html"
        ...     dh.write_report(fit, page)
        ...     "Swaps under Heston" in page.read_text("utf-8")
        True
    """
    named, quotes = layout.fits_and_quotes(fits)
    (first_name, first), origin = next(iter(named.items())), quotes.origin
    if first.failed:
        raise ValueError(f"there is nothing to report, since the fit failed: {first.reason}")
    html, body = _page(f"Fit to {origin.source if origin else 'quotes'}")
    _add(body, "p", _extent(quotes))
    fitted = {name: fit for name, fit in named.items() if not fit.failed}
    scores = [f"{fit.rmse / BASIS_POINT:.1f} bp under {name}" for name, fit in fitted.items()]
    _add(body, "p", f"Root mean square vol error: {', '.join(scores)}")
    inside = {name: fit.inside for name, fit in fitted.items()}
    shares = [f"{percent(x)} under {name}" for name, x in inside.items() if x is not None]
    if shares:
        _add(body, "p", f"Quotes inside their bid and ask: {', '.join(shares)}")
    _warnings(body, origin.warnings if origin else ())

    _add(body, "h2", "Parameters")
    side_by_side = SubElement(body, "div", {"class": "fits"})
    for name, fit in named.items():
        _parameters(SubElement(side_by_side, "div"), fit, name)

    drawn = list(fitted.values())
    about = "Implied vols at each expiry. The lines join each model's vols at the quoted strikes."
    _picture(body, "Smiles", about, plot_smiles(drawn))
    if first.inside is not None:
        about = (
            "Model less market vol at each expiry. The grey band runs from each quote's bid to its "
            "ask, so a model that leaves it is below the bid or above the ask."
        )
        _picture(body, "Errors against the spread", about, plot_spreads(drawn))
    about = "Red is a model above the market. A cell shows the mean of its quotes; grey has none."
    _picture(body, "Errors", about, plot_errors(drawn))
    about = "The level of each smile, interpolated to the forward, and the error over the smile."
    _picture(body, "Term structure", about, plot_term_structure(drawn))
    about = (
        "Continuously sampled swaps that start today. The convexity adjustment is the root of the "
        "variance strike less the volatility strike. Brockhaus-Long is a second-order "
        "approximation, which fails where the vol of variance is high."
    )
    if offers(first.model, Dynamics.log_laplace):
        _picture(body, f"Swaps under {first_name}", about, plot_swaps(first))

    if origin and (points := origin.lines()[1:]):
        _add(body, "h2", "How the quotes were read")
        _add(body, "p", "The option in brackets overrides each assumption.")
        _list(body, [point.strip() for point in points])
    atomic.write_text(path, f"<!DOCTYPE html>\n{tostring(html, 'unicode', method='html')}\n")


def _page(title: str) -> tuple[Element, Element]:
    html = Element("html", lang="en")
    head, body = SubElement(html, "head"), SubElement(html, "body")
    SubElement(head, "meta", charset="utf-8")
    SubElement(head, "meta", name="viewport", content="width=device-width, initial-scale=1")
    policy = {"http-equiv": "Content-Security-Policy", "content": _NOTHING_FROM_OUTSIDE}
    SubElement(head, "meta", policy)
    _add(head, "title", title)
    _add(head, "style", (resources.files("dhjax.report") / "page.css").read_text("utf-8"))
    _add(body, "h1", title)
    return html, body


def _extent(quotes: Quotes) -> str:
    expiries, day = layout.expiries(quotes), quotes.origin and quotes.origin.date
    span = f"{len(expiries)} expiries, from {expiries[0].label} to {expiries[-1].label}"
    span = span if expiries[1:] else f"one expiry, {expiries[0].label}"
    return f"{len(quotes):,} quotes{f' of {day}' if day else ''} at {span}"


def _parameters(parent: Element, fit: Fit, name: str) -> None:
    _add(parent, "h3", name)
    if not fit.failed:
        table = SubElement(parent, "table")
        for parameter, value, note in parameter_rows(fit):
            row = SubElement(table, "tr")
            for tag, text in (("th", parameter), ("td", f"{value:.6g}"), ("td", note)):
                _add(row, tag, text)
        for line in outcome_lines(fit):
            _add(parent, "p", line)
    unfinished = () if fit.converged or fit.failed else ("the search did not converge",)
    _warnings(parent, (*unfinished, *fit.warnings))


def _picture(parent: Element, title: str, about: str, figure: "Figure") -> None:
    from dhjax.report.plots.figure import png

    _add(parent, "h2", title)
    _add(parent, "p", about)
    data = base64.b64encode(png(figure, dpi=150)).decode()
    SubElement(parent, "img", alt=title, src=f"data:image/png;base64,{data}")


def _warnings(parent: Element, warnings: Sequence[str]) -> None:
    if warnings:
        _list(parent, [f"Warning: {warning}" for warning in warnings]).set("class", "warnings")


def _list(parent: Element, items: Iterable[str]) -> Element:
    bullets = SubElement(parent, "ul")
    for item in items:
        _add(bullets, "li", item)
    return bullets


def _add(parent: Element, tag: str, text: str) -> None:
    SubElement(parent, tag).text = text
