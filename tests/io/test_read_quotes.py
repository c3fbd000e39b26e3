"""Tables of vols by strike, and what is common to every kind of table."""

import datetime as dt
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import dhjax as dh

CLEAN = "maturity,strike,implied_vol,forward\n0.5,95,0.25,101.5\n1,1100,0.125,102\n"
EXPECTED = dh.Quotes(
    maturity=[0.5, 1], strike=[95, 1100], implied_vol=[0.25, 0.125], forward=[101.5, 102]
)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", "\t").encode("utf-16"),
        ("Volatilités\n\n" + CLEAN + ",,,\n# the end\n").encode("cp1252"),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", " , ").upper().replace("_", " "),
        CLEAN.replace("0.25", "25%").replace("0.125", "12.5 %"),
        CLEAN.replace("1100", '"1,100"'),
        CLEAN.replace("0.25", "25").replace("0.125", "12.5"),
        CLEAN.replace("maturity,strike,implied_vol,forward", "T (years),K,IV,Fwd"),
        CLEAN.replace("maturity", "Tenor").replace("0.5,", "6M,").replace("\n1,", "\n1Y,"),
        "Contract,,Market,\n" + CLEAN,
        CLEAN.replace("forward\n", "forward\nyears,USD,decimal,USD\n"),
        CLEAN + "Total,,,203.5\nSource: our own desk\n",
        ",forward,implied_vol,strike,maturity\n0,101.5,.25,95,5e-1\n1,102,.125,1100,1\n",
    ],
)
def test_ways_of_saving_give_the_same_quotes(read, content):
    assert read(content) == EXPECTED


def test_optional_columns_are_read_and_others_are_reported(read):
    content = "maturity,strike,implied_vol,forward,discount,weight,wieght\n1,1,0.2,1,1.01,0,3\n"
    with pytest.warns(UserWarning, match="ignored the columns wieght"):
        quotes = read(content)
    assert (quotes.discount[0], quotes.weight[0]) == (1.01, 0)


def test_the_plain_format_is_taken_literally(read):
    header = "maturity,strike,implied_vol,forward"
    with pytest.warns(dh.DataWarning, match="ignored the columns .*forward_eur"):
        quotes = read(f"{header},forward_eur,df,weights\n1,90%,20%,100%,7,7,7\n")
    assert quotes == dh.Quotes(maturity=1, strike=0.9, implied_vol=0.2, forward=1)
    assert read(f"{header}\n1,105.125,20%,105.125\n1,110,20%,105.125\n").strike[0] == 105.125


def test_merged_cells_and_time_spans(tmp_path):
    quotes = dh.example_quotes()
    quotes.to_frame().set_index(["maturity", "strike"]).to_excel(tmp_path / "merged.xlsx")
    assert dh.read_quotes(tmp_path / "merged.xlsx") == quotes
    frame = pd.DataFrame({"expiry": [pd.Timedelta(days=36.5)], "K": 1, "vol": 0.2, "F": 1})
    assert dh.read_quotes(frame).maturity.tolist() == [0.1]


def test_vols_that_could_be_in_either_unit_need_it(read):
    content = CLEAN.replace("0.25", "2.5").replace("0.125", "3")
    with pytest.raises(dh.MissingHint, match=r"line 3: implied_vol 3 could be.*vol_unit"):
        read(content)
    assert read(content, vol_unit="percent").implied_vol.tolist() == [0.025, 0.03]
    assert read(content, vol_unit="decimal").implied_vol.tolist() == [2.5, 3]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (b"PK\x03\x04\x00\x00", "not a text file"),
        (CLEAN.splitlines()[0], "no rows"),
        (b"\xd0\xcf\x11\xe0", "save it as xlsx or CSV"),
        (CLEAN.replace("forward", "level"), "no column named forward or spot"),
        (CLEAN.replace("implied_vol", "x"), "no column named implied_vol.*--columns"),
        (CLEAN.replace("forward", "forward,strike"), "two columns named strike"),
        (CLEAN.replace("0.125", ""), "line 3: implied_vol is empty"),
        (CLEAN.replace("0.5", "#N/A"), "line 2: maturity is '#N/A'"),
        (CLEAN.replace("0.125", "nan"), "line 3: implied_vol is 'nan', not a number"),
        (CLEAN.replace("0.125", "-0.1"), r"line 3: implied_vol -0.1 must be in \(0, inf\)"),
        (CLEAN + "1,90,20,100\n", "line 4: implied_vol 20 looks like percent"),
        (CLEAN.replace("1100", "1,100"), "line 3: more cells"),
        (CLEAN.replace("0.125", '"0,125"'), "line 3: implied_vol .* differ in decimal mark"),
        (CLEAN.replace("1100", '"11\n\x1b00"'), r"strike is '11\\n\\x1b00', not a number"),
        ("T,K,vol,spot,rf\n1,90,0.2,100,0.05\n", "rf may be the risk-free or the foreign"),
        ("T,K,vol,spot,rate,dividend\n1,90,0.2,100,0.05,1.5\n", "rate 0.05 could be a decimal"),
        (CLEAN.replace("0.5", "182"), "line 2: maturity 182 is too long to be in years"),
        (CLEAN.replace("101.5", "1").replace("102", "1"), "strike 95 .* forward's unit"),
    ],
)
def test_a_bad_file_is_refused_with_the_cause(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("hints", "error", "message"),
    [
        ({"vol_units": "percent"}, TypeError, "unexpected keyword argument 'vol_units'"),
        ({"spot": -1}, ValueError, "spot must be in"),
        ({"day_first": "yes"}, ValueError, "True or False"),
        ({"date": "01/02/2024"}, ValueError, "date must be as 2024-01-31"),
        ({"columns": {"strike": "colour"}}, ValueError, "'colour', which is not known"),
        ({"columns": {"absent": "vol"}}, ValueError, "no column 'absent'"),
        ({"sheet": "Vols"}, ValueError, "no sheet 'Vols'"),
    ],
)
def test_a_bad_hint_is_refused(read, hints, error, message):
    with pytest.raises(error, match=message):
        read(CLEAN, **hints)


def test_columns_can_be_renamed(read):
    assert read(CLEAN.replace("implied_vol", "Ours"), columns={"ours": "vol"}) == EXPECTED


def test_forwards_come_from_the_spot_and_the_rates(read):
    quotes = read("T,K,vol,spot,r (%),q (%)\n2,100,0.2,100,3,1\n")
    assert_allclose([quotes.forward, quotes.discount], [[100 * np.exp(0.04)], [np.exp(-0.06)]])
    assert read("T,K,vol\n2,100,0.2\n", spot=100, rate=0.03, dividend=0.01) == quotes
    with pytest.warns(dh.DataWarning, match="no rate is known"):
        assert read("T,K,vol\n2,100,0.2\n", spot=100).forward[0] == 100


@pytest.mark.parametrize(
    ("content", "hints", "years"),
    [
        ("expiry,strike,vol,forward\n30,1,0.2,1\n", {"expiry_unit": "days"}, 30 / 365),
        ("expiry,strike,vol,forward\n2024-03-01,1,0.2,1\n", {"date": "2024-01-31"}, 30 / 365),
        ("date,expiry,K,vol,F\n01/02/2024,01/03/2024,1,0.2,1\n", {"day_first": True}, 29 / 365),
        ("date,expiry,K,vol,F\n01/02/2024,01/03/2024,1,0.2,1\n", {"day_first": False}, 1 / 365),
        ("T,moneyness,vol,forward\n0.5,90%,0.2,50\n", {"moneyness": "forward"}, 0.5),
    ],
)
def test_what_a_table_leaves_open_is_asked_for_by_name(read, content, hints, years):
    with pytest.raises(dh.MissingHint, match=f"--{min(hints).replace('_', '-')}") as question:
        read(content)
    assert question.value.hints == tuple(hints)
    assert read(content, **hints).maturity.tolist() == [years]


def test_a_bad_first_date_is_called_that(read):
    content = "expiry,strike,vol,forward\nsoon,1,0.2,1\n2024-03-01,1,0.2,1\n2024-04-01,1,0.2,1\n"
    with pytest.raises(ValueError, match="line 2: expiry is 'soon', not a date"):
        read(content, date="2024-01-31")


@pytest.mark.parametrize(
    "content",
    [
        "Strike,6M,1Y\n90,22,21\n110,19,19.5\nForward,101,102\n",
        "Expiry \\ Strike,90,110,Forward\n0.5,22%,19%,101\n1,21%,19.5%,102\n",
        ",90,110,forward\n6M,0.22,0.19,101\n1Y,0.21,0.195,102\n",
    ],
)
def test_grids_either_way_up(read, content):
    assert read(content) == dh.Quotes(
        maturity=[0.5, 0.5, 1, 1],
        strike=[90, 110, 90, 110],
        implied_vol=[0.22, 0.19, 0.21, 0.195],
        forward=[101, 101, 102, 102],
    )


def test_data_frames_go_in_and_out():
    quotes = dh.example_quotes()
    frame = quotes.to_frame()
    assert dh.read_quotes(frame) == quotes
    assert dh.read_quotes(frame.set_index(["maturity", "strike"])) == quotes
    frame.loc[3, "implied_vol"] = np.nan
    with pytest.raises(ValueError, match="the data frame, row 3: implied_vol is empty"):
        dh.read_quotes(frame)


def test_workbooks(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "quotes.xlsx"
    book.active.append(["Notes only"])
    sheet = book.create_sheet("Monday")
    sheet.append(["Date", dt.datetime(2024, 1, 1)])
    sheet.append(["Expiry", "Strike", "Vol %", "Forward"])
    sheet.append([dt.datetime(2024, 12, 31), 95, 0.25, 101.5])
    sheet["C3"].number_format = "0.00%"
    book.save(path)
    expected = dh.Quotes(maturity=1, strike=95, implied_vol=0.25, forward=101.5)
    assert dh.read_quotes(path) == expected

    book.copy_worksheet(sheet)
    book.save(path)
    with pytest.raises(dh.MissingHint, match="'Monday', 'Monday Copy': give sheet"):
        dh.read_quotes(path)
    assert dh.read_quotes(path, sheet="monday") == expected


def test_many_dates_in_a_table_or_a_folder(write):
    days = {dt.date(2024, 1, 2): "1Y,100,0.2,101", dt.date(2024, 1, 3): "1Y,100,0.3,102"}
    header = "tenor,strike,vol,forward\n"
    table = write(f"date,{header}" + "".join(f"{day},{days[day]}\n" for day in reversed(days)))
    surfaces = dh.read_surfaces(table)
    assert list(surfaces) == list(days)
    assert [quotes.implied_vol[0] for quotes in surfaces.values()] == [0.2, 0.3]
    assert dh.read_surfaces(pd.read_csv(table)) == surfaces
    for day, row in days.items():
        assert dh.read_quotes(table, date=day) == surfaces[day]
        folder = write(header + row, f"days/vols_{day}.csv").parent
    assert dh.read_surfaces(folder) == surfaces
    assert dh.read_quotes(folder, date=day) == surfaces[day]
    with pytest.raises(dh.MissingHint, match=r"holds 2 dates.*read_surfaces"):
        dh.read_quotes(table)
    with pytest.raises(ValueError, match="nearest are of 2024-01-03"):
        dh.read_quotes(table, date="2024-02-01")


@pytest.mark.parametrize(
    ("rows", "kind"),
    [
        ("1,90,0.2,100\n1,100,0.3,100\n1,110,0.2,100\n", "butterfly"),
        ("1,100,0.3,100\n2,90,0.2,100\n2,110,0.2,100\n", "calendar"),
    ],
)
def test_arbitrage_is_warned_of_and_kept(read, rows, kind):
    with pytest.warns(dh.DataWarning, match=f"{kind} arbitrage.*maturity 1 and strike 100"):
        quotes = read(f"maturity,strike,implied_vol,forward\n{rows}")
    assert (len(quotes), len(quotes.origin.warnings)) == (3, 1)


@pytest.mark.parametrize("reader", [dh.read_quotes, dh.read_surfaces, dh.read_prices, dh.load])
def test_a_file_past_the_limit_is_refused(tmp_path, reader):
    with (tmp_path / "large.csv").open("wb") as file:
        file.truncate(200_000_001)
    with pytest.raises(ValueError, match="over the limit of 200 MB"):
        reader(tmp_path / "large.csv")


def test_a_workbook_is_measured_unpacked(tmp_path):
    path = tmp_path / "large.xlsx"
    with (
        zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("xl/worksheets/sheet1.xml", "w") as member,
    ):
        member.writelines([bytes(1_000_000)] * 201)
    with pytest.raises(ValueError, match="unpacked, it is over the limit"):
        dh.read_quotes(path)


def test_two_underlyings_are_not_one_smile(read):
    header, rows = "maturity,strike,implied_vol,forward", ["1,100,0.2,101", "1,120,0.2,121"]
    with pytest.warns(dh.DataWarning, match=r"forwards 101 \(line 2\) and 121 \(line 3\)"):
        read("\n".join([header, *rows]))
    for first in (header, "T,K,vol,F"):
        content = f"{first},symbol\n{rows[0]},SPX\n{rows[1]},AAPL\n"
        with pytest.raises(dh.MissingHint, match="AAPL, SPX: give symbol"):
            read(content)
        assert read(content, symbol="aapl").forward.tolist() == [121]


@pytest.mark.parametrize("hints", [{}, {"rate_unit": "percent"}])
def test_a_rate_in_basis_points_is_not_in_percent(read, hints):
    content = "T,K,spot,vol,rate,Borrow (bps)\n1,100,100,0.2,5,15\n"
    quotes = read(content, columns={"Borrow (bps)": "dividend"}, **hints)
    assert_allclose(quotes.forward, 100 * np.exp(0.05 - 0.0015))


def test_a_table_of_vols_keeps_its_bids_and_asks(read):
    content = "T,K,F,IV,Bid IV,Ask IV\n1,90,100,20,19,22\n1,100,100,20,,21\n1,110,100,20,23,21\n"
    with pytest.warns(dh.DataWarning, match="1 quotes have a crossed.*line 4"):
        quotes = read(content)
    assert quotes.implied_vol.tolist() == [0.2] * 3
    assert_allclose(
        [quotes.bid_vol, quotes.ask_vol], [[0.19, np.nan, np.nan], [0.22, 0.21, np.nan]]
    )
