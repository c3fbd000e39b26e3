"""The plots draw the fit's own numbers, and the report holds them and nothing from outside."""

import base64
import dataclasses
from html.parser import HTMLParser

import numpy as np
import pytest
from numpy.testing import assert_allclose

import dhjax as dh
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
