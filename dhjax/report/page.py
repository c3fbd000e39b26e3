"""The HTML report of a fit."""

import base64
import os
from typing import TYPE_CHECKING
from xml.etree.ElementTree import Element, SubElement

from dhjax.calibration.fit import BASIS_POINT, Fit, outcome_lines, parameter_rows, percent
from dhjax.market.quotes import Quotes
from dhjax.models.dynamics import Dynamics
from dhjax.models.offers import offers
from dhjax.report import layout
from dhjax.report.markup import add, add_list, add_warnings, new_page, write_page
from dhjax.report.plots.fits import plot_errors, plot_smiles, plot_spreads, plot_term_structure
from dhjax.report.plots.swaps import plot_swaps

if TYPE_CHECKING:
    from matplotlib.figure import Figure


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
    html, body = new_page(f"Fit to {origin.source if origin else 'quotes'}")
    add(body, "p", _extent(quotes))
    fitted = {name: fit for name, fit in named.items() if not fit.failed}
    scores = [f"{fit.rmse / BASIS_POINT:.1f} bp under {name}" for name, fit in fitted.items()]
    add(body, "p", f"Root mean square vol error: {', '.join(scores)}")
    inside = {name: fit.inside for name, fit in fitted.items()}
    shares = [f"{percent(x)} under {name}" for name, x in inside.items() if x is not None]
    if shares:
        add(body, "p", f"Quotes inside their bid and ask: {', '.join(shares)}")
    add_warnings(body, origin.warnings if origin else ())

    add(body, "h2", "Parameters")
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
        add(body, "h2", "How the quotes were read")
        add(body, "p", "The option in brackets overrides each assumption.")
        add_list(body, [point.strip() for point in points])
    write_page(html, path)


def _extent(quotes: Quotes) -> str:
    expiries, day = layout.expiries(quotes), quotes.origin and quotes.origin.date
    span = f"{len(expiries)} expiries, from {expiries[0].label} to {expiries[-1].label}"
    span = span if expiries[1:] else f"one expiry, {expiries[0].label}"
    return f"{len(quotes):,} quotes{f' of {day}' if day else ''} at {span}"


def _parameters(parent: Element, fit: Fit, name: str) -> None:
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


def _picture(parent: Element, title: str, about: str, figure: "Figure") -> None:
    from dhjax.report.plots.figure import png

    add(parent, "h2", title)
    add(parent, "p", about)
    data = base64.b64encode(png(figure, dpi=150)).decode()
    SubElement(parent, "img", alt=title, src=f"data:image/png;base64,{data}")
