"""The HTML report of a surface, and of any local models calibrated to it."""

import os
from xml.etree.ElementTree import Element, SubElement

from dhjax.calibration.fit import Fit
from dhjax.market.quotes import Quotes
from dhjax.market.surface.surface import VolSurface
from dhjax.models.local.model import LocalStochasticVol
from dhjax.report import layout, surfaces
from dhjax.report.markup import add, add_table, add_warnings, write_page
from dhjax.report.plots.fits import plot_errors, plot_spreads
from dhjax.report.plots.surfaces import plot_leverage, plot_local_vol, plot_repricing, plot_surface
from dhjax.report.sections import add_parameters, add_picture, add_reading, opened

_AXES = (
    "The map's height is the log of the spot over the forward, in at-the-money deviations. Grey "
    "lies beyond the quoted strikes."
)
_CELLS = "A cell shows the mean of its quotes; grey has none."


def write_surface_page(
    named: dict[str, layout.Result], quotes: Quotes, path: str | os.PathLike[str]
) -> None:
    """Write the page. A plain fit's errors would hide the others', so it is told and not drawn."""
    models = {name: x for name, x in named.items() if isinstance(x, LocalStochasticVol)}
    fitted: list[VolSurface] = []
    for each in named.values():
        if not isinstance(each, Fit) and layout.surface_under(each) not in fitted:
            fitted.append(layout.surface_under(each))
    own = layout.named(fitted)
    drawn: dict[str, surfaces.Calibrated] = {**own, **models}
    fits = {name: x for name, x in named.items() if isinstance(x, Fit)}
    html, body = opened(quotes, {**drawn, **fits})
    add_warnings(body, [line for x in drawn.values() for line in surfaces.warning_lines(x)])

    add(body, "h2", "Results")
    side_by_side = SubElement(body, "div", {"class": "fits"})
    for name, result in drawn.items():
        _summary(SubElement(side_by_side, "div"), result, name)
    for name, fit in fits.items():
        add_parameters(SubElement(side_by_side, "div"), fit, f"{name}, with no leverage")

    for name, surface in own.items():
        about = "Implied vols at each expiry, with no butterfly or calendar arbitrage between them."
        add_picture(body, name, about, plot_surface(surface))
        for table in surfaces.detail_tables(surface):
            add_table(body, table)
        about = f"The vol of the spot alone that gives the surface, by Dupire's formula. {_AXES}"
        add_picture(body, "Local vol", about, plot_local_vol(surface))
    for model in models.values():
        about = f"The factor on the model's vol. At 1 the model needs no help. {_AXES}"
        add_picture(body, "Leverage", about, plot_leverage(model))
    if models:
        about = f"What the calibration misses: red is a model above its surface. {_CELLS}"
        add_picture(body, "Repricing errors", about, plot_repricing(models))
    about = f"Red is a vol above the market's. {_CELLS}"
    add_picture(body, "Errors against the quotes", about, plot_errors([*drawn.values()]))
    if fitted[0].inside is not None:
        about = "Fitted less market vol. The grey band runs from each quote's bid to its ask."
        add_picture(body, "Errors against the spread", about, plot_spreads([*drawn.values()]))
    add_reading(body, quotes)
    write_page(html, path)


def _summary(parent: Element, result: surfaces.Calibrated, name: str) -> None:
    add(parent, "h3", name)
    if isinstance(result, LocalStochasticVol):
        table = SubElement(parent, "table")
        for parameter, value in surfaces.parameters_beneath(result).items():
            row = SubElement(table, "tr")
            add(row, "th", parameter)
            add(row, "td", f"{value:.6g}")
    for line in surfaces.summary_lines(result)[1:]:
        add(parent, "p", line)
