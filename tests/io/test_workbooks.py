"""What a workbook can hold that text cannot."""

import datetime as dt
import zipfile

import openpyxl
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904

import dhjax as dh
from dhjax.io.tables.files import file_sheets
from dhjax.io.tables.numerals import currency_sign

HEADER = ["maturity", "strike", "implied_vol", "forward"]
QUOTE = [1, 100, 0.2, 102.02]


@pytest.fixture
def workbook(tmp_path):
    """Save rows, and replace pieces of the XML to get what other programs write."""

    def workbook(rows, replace=None, prepare=lambda book: None):
        book, path = openpyxl.Workbook(), tmp_path / "table.xlsx"
        for row in rows:
            book.active.append(row)
        prepare(book)
        book.save(path)
        with zipfile.ZipFile(path) as archive:
            parts = {name: archive.read(name).decode() for name in archive.namelist()}
        # With lxml installed, openpyxl spells an empty value otherwise.
        parts = {name: xml.replace("<v></v>", "<v />") for name, xml in parts.items()}
        for old, new in (replace or {}).items():
            assert any(old in xml for xml in parts.values())
            parts = {name: xml.replace(old, new) for name, xml in parts.items()}
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, xml in parts.items():
                archive.writestr(name, xml)
        return path

    return workbook


@pytest.mark.parametrize("stored", [{}, {"<v />": "<v>0</v>"}])
def test_a_formula_with_no_value_is_refused(workbook, stored):
    path = workbook([HEADER, [1, 100, 0.2, "=100*1.0202"]], stored)
    with pytest.raises(ValueError, match=r"row 2: forward is the formula =100\*1.0202, which has"):
        dh.read_quotes(path, spot=100, rate=0.05)


def test_a_cap_with_no_value_is_refused(workbook):
    header = ["type", "strike", "start", "expiry", "vega_notional", "cap"]
    path = workbook([header, ["variance swap", 18, "2024-01-15", "2024-12-20", 1e5, "=5/2"]])
    with pytest.raises(ValueError, match="cap is the formula =5/2, which has no stored value"):
        dh.read_book(path)


def test_a_grid_of_formulas_with_no_values_is_told_the_cause(workbook):
    with pytest.raises(ValueError, match="In row 2 is the formula =1/5, which has no stored value"):
        dh.read_quotes(workbook([["Strike", "1M", "3M"], [100, "=1/5", "=1/4"]]), spot=100)


def test_a_formula_with_a_value_is_read(workbook):
    path = workbook([HEADER, [1, 100, 0.2, "=100*1.0202"]], {"<v />": "<v>102.02</v>"})
    assert dh.read_quotes(path).forward.tolist() == [102.02]


def test_a_formula_whose_value_is_empty_text_is_a_gap(workbook):
    rows = [["date", "close"], ["2024-01-12", 10], ["2024-01-15", '=""']]
    with pytest.warns(dh.DataWarning, match="row 3: no price"):
        assert dh.read_prices(workbook(rows, {'r="B3"': 'r="B3" t="str"'})).tolist() == [10]


def test_formulas_that_are_not_read_do_no_harm(workbook):
    rows = [["date", "close", "double"], ["2024-01-12", 10, "=2*B2"], ["Total", "=SUM(B2:B2)"]]
    assert dh.read_prices(workbook(rows)).tolist() == [10]


def test_day_numbers_count_from_the_workbooks_own_epoch(workbook):
    days = (dt.date(2024, 1, 12) - dt.date(1904, 1, 1)).days
    rows = [["date", "close"], [days, 10]]
    path = workbook(rows, prepare=lambda book: setattr(book, "epoch", CALENDAR_MAC_1904))
    assert dh.read_prices(path).index[0].date() == dt.date(2024, 1, 12)


def test_a_format_shows_the_currency(workbook):
    def dress(book):
        for row, style in enumerate(['"$"#,##0', "[$¥-411]#,##0", "[$-409]0.00"], 1):
            book.active[f"A{row}"].number_format = style

    (sheet,) = file_sheets(workbook([[1e5]] * 3, prepare=dress))
    found = [(cell, currency_sign(cell)) for _, (cell,) in sheet.rows()]
    assert found == [(1e5, "$"), (1e5, "¥"), (1e5, "")]


def test_cells_need_not_state_their_places(workbook):
    path = workbook([HEADER, QUOTE], {f' r="{x}{n}"': "" for x in "CD" for n in (1, 2)})
    assert dh.read_quotes(path).forward.tolist() == [102.02]


def test_strict_open_xml_is_named(workbook):
    usual, strict = "schemas.openxmlformats.org/", "purl.oclc.org/ooxml/"
    spaces = {f"{usual}{x}/2006/": f"{strict}{x}/" for x in ("spreadsheetml", "officeDocument")}
    with pytest.raises(ValueError, match="is a Strict Open XML workbook; save it as"):
        dh.read_quotes(workbook([HEADER, QUOTE], spaces))


def test_empty_cells_in_the_last_column_are_no_part_of_the_table(workbook):
    def paint(book):
        for row in range(2, 2002):
            book.active[f"XFD{row}"].number_format = "0.00"

    assert dh.read_quotes(workbook([HEADER, QUOTE], prepare=paint)).forward.tolist() == [102.02]


def test_a_value_past_the_limits_is_refused(workbook):
    far = {'r="3"': 'r="100000000"', 'r="A3"': 'r="A100000000"'}
    with pytest.raises(ValueError, match="over the limit of 1,048,576 rows"):
        dh.read_quotes(workbook([HEADER, QUOTE, [1]], far))
    with pytest.raises(ValueError, match="row 3 is over the limit of 10,000 columns"):
        dh.read_quotes(workbook([HEADER, QUOTE, {"XFD": 1}]))
