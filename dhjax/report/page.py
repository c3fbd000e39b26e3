"""The HTML report of a fit."""

import os
from xml.etree.ElementTree import SubElement

from dhjax.calibration.fit import Fit
from dhjax.models.dynamics import Dynamics
from dhjax.models.offers import offers
from dhjax.report import layout
from dhjax.report.markup import add, write_page
from dhjax.report.plots.fits import plot_errors, plot_smiles, plot_spreads, plot_term_structure
from dhjax.report.plots.swaps import plot_swaps
from dhjax.report.sections import add_parameters, add_picture, add_reading, opened
from dhjax.report.surface_page import write_surface_page


def write_report(fits: layout.Fits, path: str | os.PathLike[str]) -> None:
    """Write one self-contained HTML page on one or several fits to a surface.

    It holds the parameters, the warnings, how the quotes were read, and every plot of the fits.
    It also draws the first fit's swaps, if that model has exact volatility strikes. With a surface
    or a local model, it draws the surface, its local vol, each leverage and the repricing errors.

    A plain `Fit` in a list with a surface or a local model has its figures shown, but is not drawn.
    The page has no scripts and loads nothing, and text from your files stays text.

    Args:
        fits: A `Fit`, a `VolSurface`, a model from `calibrate_leverage`, or a list of them on the
            same quotes. If all are fits, the first must not have failed.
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
    given, quotes = layout.fits_and_quotes(fits)
    named = {name: x for name, x in given.items() if isinstance(x, Fit)}
    if len(named) < len(given):
        write_surface_page(given, quotes, path)
        return
    first_name, first = next(iter(named.items()))
    if first.failed:
        raise ValueError(f"there is nothing to report, since the fit failed: {first.reason}")
    html, body = opened(quotes, named)

    add(body, "h2", "Parameters")
    side_by_side = SubElement(body, "div", {"class": "fits"})
    for name, fit in named.items():
        add_parameters(SubElement(side_by_side, "div"), fit, name)

    drawn = [fit for fit in named.values() if not fit.failed]
    about = "Implied vols at each expiry. The lines join each model's vols at the quoted strikes."
    add_picture(body, "Smiles", about, plot_smiles(drawn))
    if first.inside is not None:
        about = (
            "Model less market vol at each expiry. The grey band runs from each quote's bid to its "
            "ask, so a model that leaves it is below the bid or above the ask."
        )
        add_picture(body, "Errors against the spread", about, plot_spreads(drawn))
    about = "Red is a model above the market. A cell shows the mean of its quotes; grey has none."
    add_picture(body, "Errors", about, plot_errors(drawn))
    about = "The level of each smile, interpolated to the forward, and the error over the smile."
    add_picture(body, "Term structure", about, plot_term_structure(drawn))
    about = (
        "Continuously sampled swaps that start today. The convexity adjustment is the root of the "
        "variance strike less the volatility strike. Brockhaus-Long is a second-order "
        "approximation, which fails where the vol of variance is high."
    )
    if offers(first.model, Dynamics.log_laplace):
        add_picture(body, f"Swaps under {first_name}", about, plot_swaps(first))

    add_reading(body, quotes)
    write_page(html, path)
