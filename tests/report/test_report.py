"""The plots draw the fit's own numbers, and the report holds them and nothing from outside."""

import base64
import dataclasses
from html.parser import HTMLParser

import numpy as np
import pytest
from numpy.testing import assert_allclose
from rich.text import Text

import dhjax as dh
from dhjax.market.origin import keyed
from dhjax.report import tables
from dhjax.report.plots.fits import plot_spreads
from tests.support import BUNDLED, PAPER, changed


@pytest.fixture(scope="module")
def fits():
    quotes = dh.read_quotes(BUNDLED / "eurusd_2011-09-30_delta.csv")
    return [dh.calibrate(family, quotes) for family in (dh.DelayedHeston, dh.Heston)]


def texts(labels):
    return [label.get_text() for label in labels]


def test_smiles_are_by_delta_for_fx_and_else_by_strike(fits):
    panel = dh.plot_smiles(fits).axes[0]
    market, delayed, heston = (line.get_ydata() for line in panel.lines)
    assert_allclose(market, [20.39, 18.27, 16.24, 15.16, 14.69])
    assert_allclose([delayed - market, heston - market], [100 * x.errors[:5] for x in fits])
    assert panel.get_title() == "1M"
    assert texts(panel.get_xticklabels()) == ["10P", "25P", "ATM", "25C", "10C"]
    plain = changed(fits[0], quotes=dh.example_quotes())
    assert_allclose(dh.plot_smiles(plain).axes[0].lines[0].get_xdata(), plain.quotes.strike[:5])


def test_errors_by_cell_and_by_expiry(fits):
    maps, lines = dh.plot_errors(fits).axes, dh.plot_term_structure(fits).axes[1].lines
    for fit, panel, line in zip(fits, maps, lines, strict=False):
        errors = 1e4 * fit.errors.reshape(14, 5)
        assert_allclose(panel.images[0].get_array(), errors)
        assert_allclose(line.get_ydata(), np.sqrt(np.mean(errors**2, axis=1)))
    assert maps[0].images[0].get_clim() == maps[1].images[0].get_clim()


def test_many_strikes_are_grouped_by_delta(fits):
    fit = changed(fits[0], quotes=dh.example_quotes(), errors=np.full(70, 0.002))
    panel = dh.plot_errors(fit).axes[0]
    assert panel.get_xlabel() == "Forward delta"
    assert_allclose(panel.images[0].get_array().compressed(), np.full(70, 20))


def test_swap_figures():
    years = np.array([0.5, 2.0])
    strikes, adjustment, hedge = dh.plot_swaps(PAPER, years).axes
    root, exact, approximate = (line.get_ydata() for line in strikes.lines)
    assert_allclose(exact, 100 * dh.volatility_strike(PAPER, years))
    assert_allclose(approximate, 100 * dh.volatility_strike(PAPER, years, method="brockhaus_long"))
    assert_allclose(adjustment.lines[0].get_ydata(), root - exact)
    assert_allclose(hedge.lines[0].get_ydata(), dh.hedge_ratio(PAPER, years))


def test_fits_to_different_quotes_are_not_drawn_together(fits):
    other = changed(fits[1], quotes=changed(fits[1].quotes, implied_vol=0.2))
    with pytest.raises(ValueError, match="differ in implied_vol"):
        dh.plot_smiles([fits[0], other])
    with pytest.raises(ValueError, match="lost its quotes"):
        dh.plot_errors(changed(fits[0], quotes=None))


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.links += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_the_report_is_self_contained_and_users_text_stays_text(fits, tmp_path):
    text, quotes = "</title><script>x</script> $\\bad{$ &amp;", fits[0].quotes
    labels = {"tenor": dict.fromkeys(quotes.origin.labels["tenor"], "$\\bad{$")}
    origin = dataclasses.replace(quotes.origin, source=text, warnings=(text,), labels=labels)
    marked = [changed(fit, quotes=changed(quotes, origin=origin)) for fit in fits]
    dh.write_report(marked, tmp_path / "fit.html")
    page = Page(tmp_path / "fit.html")
    assert not page.tags & {"script", "link"}
    for words in (f"Warning: {text}", "54.7 bp under Delayed Heston, 96.2 bp under Heston"):
        assert words in page.text
    assert "on its lower bound" in page.text
    assert "ATM is the delta-neutral straddle [atm]" in page.text
    pictures = [base64.b64decode(x.removeprefix("data:image/png;base64,")) for x in page.links]
    assert [picture[:4] for picture in pictures] == [b"\x89PNG"] * 4


@pytest.fixture(scope="module")
def listed(fits):
    """A fit to two listed days, the second with two expiries, and 50 bp each side of the mids."""
    maturity, vols = np.repeat([30, 197.7, 198], 2) / 365, np.full(6, 0.2)
    strike = np.tile([0.9, 1.1], 3)
    days = ["2025-10-31"] * 2 + ["2026-04-17"] * 4
    origin = dh.Origin(source="chain.csv", labels=keyed({"expiry": days}, maturity, strike))
    sides = {"bid_vol": vols - 0.005, "ask_vol": vols + 0.005, "origin": origin}
    quotes = dh.Quotes(maturity=maturity, strike=strike, implied_vol=vols, forward=1, **sides)
    return changed(fits[1], quotes=quotes, errors=np.array([10, -20, 30, 60, -70, 80]) / 1e4)


def test_listed_expiries_are_named_by_their_dates(listed):
    names = ["2025-10-31", "2026-04-17 (197.7d)", "2026-04-17 (198d)"]
    assert [panel.get_title() for panel in dh.plot_smiles(listed).axes] == names
    assert texts(dh.plot_errors(listed).axes[0].get_yticklabels()) == names
    assert list(tables.quotes_by_expiry(listed.quotes).columns[0].cells) == [*map(Text, names)]
    table = tables.errors_by_expiry(listed, listed.quotes)
    columns = {x.header: [cell.plain for cell in x.cells] for x in table.columns}
    assert columns["Expiry"] == names
    assert (columns["Spread"], columns["Inside"]) == (["100.0"] * 3, ["100%", "50%", "0%"])


def test_errors_are_drawn_against_the_spread(fits, listed, tmp_path):
    figure = plot_spreads(listed)
    band, (line,) = figure.axes[1].collections[0], figure.axes[1].lines
    assert_allclose(np.abs(band.get_paths()[0].vertices[:, 1]), 50)
    assert_allclose(line.get_ydata(), [30, 60])
    assert texts(figure.legends[0].texts) == ["Bid to ask", "Heston: 50% inside"]
    bars = dh.plot_smiles(listed).axes[0].collections[0].get_segments()
    assert_allclose(bars[0], [[0.9, 19.5], [0.9, 20.5]])
    with pytest.raises(ValueError, match="no bids and asks"):
        plot_spreads(fits)

    dh.write_report(listed, tmp_path / "fit.html")
    page = Page(tmp_path / "fit.html")
    assert "Quotes inside their bid and ask: 50% under Heston" in page.text
    assert "from 2025-10-31 to 2026-04-17" in page.text
    assert ("Errors against the spread" in page.text, len(page.links)) == (True, 5)
