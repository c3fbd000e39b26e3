"""Whatever would change a trade's value is honoured or refused, and the rest is reported."""

import csv
import dataclasses
import io
import pickle
import re

import openpyxl
import pandas
import pytest

import dhjax as dh

SWAP = {"id": "V1", "type": "variance swap", "strike": "18.5", "start": "2024-01-16"}
SWAP |= {"expiry": "2024-12-20", "vega_notional": "100000"}
PUT = {"id": "P1", "type": "put", "strike": "4500", "expiry": "2024-06-21", "quantity": "200"}
THE_SWAP = dh.Trade(
    name="V1",
    kind="variance_swap",
    strike=18.5,
    start="2024-01-16",
    expiry="2024-12-20",
    vega_notional=1e5,
)
THE_PUT = dh.Trade(name="P1", kind="put", strike=4500, expiry="2024-06-21", quantity=200)
NO_VEGA, NO_QUANTITY = {"vega_notional": None}, {"quantity": None}
FX_PUT = PUT | NO_QUANTITY | {"pair": "EUR/USD", "strike": "1.25"}


@pytest.fixture
def book(write):
    """Read rows given as dicts, in which None takes a column away."""

    def book(*rows, above="", below="", **hints):
        rows = [{name: cell for name, cell in row.items() if cell is not None} for row in rows]
        text = io.StringIO()
        writer = csv.DictWriter(text, list({name: 0 for row in rows for name in row}))
        writer.writeheader()
        writer.writerows(rows)
        return dh.read_book(write(above + text.getvalue() + below, "book.csv"), **hints)

    return book


def changed(row, **terms):
    return dataclasses.replace(THE_SWAP if row["id"] == "V1" else THE_PUT, **terms)


@pytest.mark.parametrize("word", ["total", "Sum", "average", "mean", "Total SA", "Grand total"])
@pytest.mark.parametrize("column", ["note", "counterparty"])
def test_a_last_trade_is_no_total(book, column, word):
    with pytest.warns(dh.DataWarning, match=f"ignored the columns {column}"):
        assert book(SWAP, PUT | {column: word}) == [THE_SWAP, THE_PUT]


def test_ids_that_look_like_comments_or_totals_are_read(book):
    assert [x.name for x in book(SWAP | {"id": "# 1"}, PUT | {"id": "# 2"})] == ["# 1", "# 2"]
    assert [x.name for x in book(SWAP, PUT | {"id": "total"})] == ["V1", "total"]


def test_a_trade_that_is_commented_out_is_warned_of(book):
    with pytest.warns(dh.DataWarning, match="did not act on the remark '# V1 variance swap"):
        trades = book(PUT, SWAP | {"id": "# V1"})
    assert trades == [THE_PUT]
    assert trades.account.rows_left_out == {"a comment": (3,)}


def test_subtotals_are_left_out_and_a_section_heading_is_refused(book):
    trades = book(SWAP, {"id": "Swaps total", "vega_notional": "100k"}, PUT)
    assert trades == [THE_SWAP, THE_PUT]
    assert trades.account.rows_left_out == {"a row of totals": (3,)}
    with pytest.raises(ValueError, match="line 3: 'Short positions' is no trade"):
        book(SWAP, {"id": "Short positions"}, PUT)


@pytest.mark.parametrize(
    ("row", "terms"),
    [
        (SWAP | {"type": "Variance swap (short)"}, {"long": False}),
        (SWAP | {"type": "Sell VarSwap"}, {"long": False}),
        (SWAP | {"type": "Variance swap [S]"}, {"long": False}),
        (SWAP | {"type": "Variance swap (S&P 500)"}, {}),
        (SWAP | {"type": "Variance swap (short dated)"}, {}),
        (SWAP | {"type": "Forward-start variance swap (OTC)"}, {}),
        (SWAP | {"type": "Capped variance swap", "cap": "2.5"}, {"cap": 2.5}),
        (SWAP | {"type": "Swap", "product": "Volatility"}, {"kind": "volatility_swap"}),
        (PUT | {"type": "Short European put option"}, {"long": False}),
        (PUT | {"type": "Put (short)", "quantity": "-200"}, {"long": False}),
        (PUT | {"type": "Option", "Put/Call": "C"}, {"kind": "call"}),
        (PUT | {"type": "Sell", "side": "Put"}, {"long": False}),
        (PUT | {"side": "Sell to open"}, {"long": False}),
        (PUT | {"direction": "-1"}, {"long": False}),
        (PUT | {"way": "Sold"}, {"long": False}),
        # A plain vanilla, said aloud.
        (PUT | {"Exercise": "European", "Barrier": "0", "KO level": "", "Quanto": "N"}, {}),
        (PUT | {"style": "E", "participation": "100%", "strike type": "Absolute"}, {}),
        (SWAP | {"Obs frequency": "Daily", "floor": "-", "capped": "No", "status": "Live"}, {}),
        (SWAP | {"currency": "USD", "vega_notional": "$100,000", "notional type": "Vega"}, {}),
        (SWAP | {"multiplier": "1", "quantity": "1"}, {}),
        # Sizes.
        (PUT | {"quantity": "2", "multiplier": "100"}, {}),
        (PUT | NO_QUANTITY | {"Lots": "-20", "Contract size": "10"}, {"long": False}),
        (PUT | {"contracts": "2", "multiplier": "100"}, {}),
        (PUT | NO_QUANTITY | {"notional": "200"}, {}),
        (PUT | NO_QUANTITY | {"Position": "-200"}, {"long": False}),
        (PUT | {"vega_notional": "0", "cap": "0", "fixings": "0", "start": "0"}, {}),
        (SWAP | {"quantity": "0", "variance_notional": "0.00", "cap": "0"}, {}),
        (SWAP | NO_VEGA | {"notional": "100k"}, {}),
        (SWAP | {"vega_notional": "USD 0.1mm"}, {}),
        (SWAP | {"vega_notional": "($100K)"}, {"long": False}),
        (SWAP | {"variance units": "2,702.70"}, {}),
        (SWAP | NO_VEGA | {"Vega Notional ($000)": "100"}, {}),
        (SWAP | NO_VEGA | {"Vega notional (k)": "100"}, {}),
        (SWAP | NO_VEGA | {"Vega (USD '000s)": "100"}, {}),
        (SWAP | NO_VEGA | {"Vega in thousands": "100"}, {}),
        (SWAP | NO_VEGA | {"vega_kEUR": "100"}, {}),
        (SWAP | NO_VEGA | {"Vega notional [mm]": "1.1"}, {"vega_notional": 1_100_000}),
        (
            SWAP | NO_VEGA | {"Notional (variance, k)": "2.5"},
            {"vega_notional": None, "variance_notional": 2500},
        ),
        (FX_PUT | {"notional": "EUR 10m"}, {"strike": 1.25, "quantity": 1e7}),
        (FX_PUT | {"notional": "12.5m", "notional ccy": "USD"}, {"strike": 1.25, "quantity": 1e7}),
        (FX_PUT | {"type": "USD call", "notional": "200"}, {"strike": 1.25}),
        (FX_PUT | {"type": "EUR put / USD call", "notional": "200"}, {"strike": 1.25}),
        (FX_PUT | {"type": "USD call", "C/P ccy": "USD", "size": "200"}, {"strike": 1.25}),
        (FX_PUT | {"type": "EUR/USD put", "notional": "200"}, {"strike": 1.25}),
        (FX_PUT | {"type": "call", "Call/Put ccy": "USD", "notional": "200"}, {"strike": 1.25}),
        (PUT | {"symbol": "SPX   240621P04500000", "quantity": "2", "Mult": "100"}, {}),
        # Strikes and caps.
        (SWAP | {"Cap": "Yes", "Cap level": "46.25"}, {"cap": 2.5}),
        (SWAP | {"strike": "18.5 vol"}, {}),
        (SWAP | {"strike": None, "Strike (%)": "18.5"}, {}),
        (SWAP | {"strike": None, "Variance strike": "342.25"}, {}),
        (PUT | {"strike": None, "K": "4500"}, {}),
        (PUT | {"strike": None, "Strike (K)": "4.5k"}, {}),
        (SWAP | {"cap": "2.5x"}, {"cap": 2.5}),
        (SWAP | {"cap": "250%"}, {"cap": 2.5}),
        (SWAP | {"Cap (%)": "250"}, {"cap": 2.5}),
        (SWAP | {"cap": "Uncapped"}, {}),
        (SWAP | {"Cap level": "46.25"}, {"cap": 2.5}),
        (SWAP | {"Cap (vol points)": "46.25%"}, {"cap": 2.5}),
    ],
)
def test_a_term_is_honoured(book, row, terms):
    assert book(row) == [changed(row, **terms)]


@pytest.mark.parametrize(
    ("row", "words"),
    [
        (PUT, "Call (asset or nothing)|American KO put"),
        (
            PUT,
            "call (knock-out)|Put [KO 4000]|Put (A)|Asian put",
        ),
        (PUT, "Down-and-in put|Put (quanto)|Put spread|Call (forward start)|Put (cancelled)"),
        (PUT, "Put (mini)|Call on variance|Capped call|Put (on future)|Call (one touch)"),
        (SWAP, "Variance swap (corridor)|Conditional variance swap|Gamma vol swap|Up-var swap"),
        (SWAP, "Variance swap (weekly)|Vol swap (floored)|Variance option|Variance call"),
        (SWAP, "<b>Variance swap (short)</b>|Variance swap B|Long variance swap (was short)"),
        (SWAP, "Variance swap (capped)|Long variance swap (short)|Variance swap (we are short)"),
    ],
)
def test_a_type_that_is_not_plain_is_refused(book, row, words):
    for word in words.split("|"):
        with pytest.raises(ValueError, match=f"line 2: type is '{re.escape(word)}'"):
            book(row | {"type": word})


@pytest.mark.parametrize(
    ("row", "column", "cell"),
    [
        (PUT, "barrier", "4000"),
        (PUT, "KnockOutLevel", "4000"),
        (PUT, "exercise", "Canary"),
        (PUT, "European", "N"),
        (PUT, "Digital", "Y"),
        (PUT, "Averaging", "Harmonic"),
        (PUT, "Participation", "80%"),
        (PUT, "Strike 2", "4300"),
        (PUT, "Strike type", "Percent"),
        (PUT, "Payment date", "2025-06-23"),
        (PUT, "product", "Barrier option"),
        (PUT, "Flavour", "Up-and-out"),
        (PUT, "Note", "cancelled"),
        (PUT, "Way", "S"),
        (PUT, "Short", "Y"),
        (PUT, "Seller", "Our Fund"),
        (PUT, "UOM", "lots"),
        (PUT, "status", "Partially unwound"),
        (SWAP, "Corridor low", "70%"),
        (SWAP, "Upper bound", "5500"),
        (SWAP, "Floor", "10"),
        (SWAP, "Floor", "Yes"),
        (PUT, "Expiry type", "American"),
        (SWAP, "Floor", "ATM"),
        (SWAP, "Weighted", "Y"),
        (SWAP, "Position", "-1"),
        (SWAP, "Observation frequency", "Weekly"),
        (SWAP, "Capped", "Y"),
        (SWAP, "Variance cap", "2139.06"),
        (SWAP, "Notional type", "Variance"),
        (SWAP, "Variance units", "5000"),
        (SWAP, "Unwind date", "2024-03-01"),
        (SWAP, "multiplier", "100"),
        (SWAP, "calendar", "Narnia"),
        (SWAP, "Quanto", "EUR"),
        (PUT, "Digital", "✓"),
        (PUT, "Cpty B/S", "S"),
        (SWAP, "Pay/Receive", "Receive"),
        (SWAP, "Remaining %", "40%"),
        (SWAP, "Termination date", "2024-03-01"),
    ],
)
def test_a_column_that_changes_a_value_is_refused_until_it_is_ignored(book, row, column, cell):
    way = re.escape(f'columns={{"{column}": "ignore"}} (--columns "{column}=ignore")')
    with pytest.raises(dh.MissingHint, match=f"line 2: {column} is '?{cell}.*{way}"):
        book(row | {column: cell})
    trades = book(row | {column: cell}, columns={column: "ignore"})
    assert trades == [changed(row)]
    assert trades.account.columns_left_out == {column: "ignored on request"}


@pytest.mark.parametrize(
    ("column", "cell"),
    [
        ("Trader", "A. Short"),
        ("Counterparty", "American"),
        ("Desk", "Asian"),
        ("Strategy", "Barrier"),
        ("Gamma", "0.02"),
        ("Style", "Carry"),
        ("Weight", "30%"),
        ("Source", "Composite"),
        ("Live", "4700"),
        ("Vega", "1250.5"),
        ("Hedge ratio", "0.4"),
        ("Premium", "12,000"),
        ("Premium ccy", "EUR"),
        ("Settlement", "Cash"),
        ("Settlement date", "2024-06-25"),
        ("Notional", "$900,000"),
        ("Instrument", "SPX 06/21/24 P4500"),
        ("product", "Put spread"),
        ("Trade date", "2024-01-12"),
        ("Zq7", "17"),
        ("Floor", "London"),
        ("Factor", "Momentum"),
        ("Weighted vega", "880"),
        ("Unwind cost", "1200"),
        ("Cap usage", "12%"),
        ("Initials", "KO"),
        ("Session", "Asian"),
    ],
)
def test_a_harmless_column_is_a_warning(book, column, cell):
    with pytest.warns(dh.DataWarning, match=f"ignored the columns {column}$"):
        trades = book(PUT | {column: cell})
    assert trades == [THE_PUT]
    assert list(trades.account.columns_left_out) == [column]


@pytest.mark.parametrize(
    ("row", "message", "hints", "terms"),
    [
        (
            SWAP | {"strike": "342.25"},
            "strike 342.25 may be a variance, the square of 18.5",
            {"strike": "strike_squared"},
            {},
        ),
        (SWAP | {"strike": "250"}, "may be a variance", {"strike": "vol_strike"}, {"strike": 250}),
        (
            SWAP | {"strike": None, "Var strike": "18.5"},
            "may be a variance",
            {"Var strike": "vol_strike"},
            {},
        ),
        (
            PUT | {"strike": None, "Strike (%)": "95"},
            "95 is a percentage",
            {"Strike (%)": "strike (price)"},
            {"strike": 95},
        ),
        (PUT | NO_QUANTITY | {"Lots": "200"}, "no multiplier", {"Lots": "quantity (units)"}, {}),
        (
            PUT | NO_QUANTITY | {"Qty (lots)": "200"},
            "no multiplier",
            {"Qty (lots)": "quantity (units)"},
            {},
        ),
        (
            PUT | NO_QUANTITY | {"notional": "5m"},
            "5m looks like cash",
            {"notional": "size"},
            {"quantity": 5e6},
        ),
        (
            PUT | NO_QUANTITY | {"notional": "2", "multiplier": "100"},
            "may include the multiplier",
            {"notional": "lots"},
            {},
        ),
        (SWAP | NO_VEGA | {"Qty": "100000"}, "a swap needs a vega_notional", {"Qty": "size"}, {}),
        (
            PUT | {"side": "sell", "quantity": "-200"},
            "must be positive in a table with a side",
            {"side": "ignore"},
            {"long": False},
        ),
    ],
)
def test_a_question_names_a_hint_that_answers_it(book, row, message, hints, terms):
    ((name, word),) = hints.items()
    with pytest.raises(dh.MissingHint, match=f"{message}.*{re.escape(f'{name}={word}')}"):
        book(row)
    assert book(row, columns=hints) == [changed(row, **terms)]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([PUT | {"strike": "95%"}], "line 2: strike 95% is a percentage"),
        ([PUT | {"quantity": "5%"}], "line 2: quantity is '5%'"),
        ([PUT | NO_QUANTITY | {"Notional (USD)": "900"}], "looks like cash"),
        ([SWAP | NO_VEGA | {"Vega (k)": "100k"}], "the heading gives a scale too"),
        ([SWAP | {"vega_notional": "2.5x"}], "line 2: vega_notional is '2.5x'"),
        ([SWAP | {"type": "Variance swap (short)", "side": "buy"}], "names another side"),
        ([SWAP | {"side": "pay"}], "line 2: side is 'pay', not long or short"),
        ([SWAP | {"cap": "Y"}], "must be a multiple of the strike"),
        ([SWAP | {"cap": "2.5", "capped": "N"}], "does not agree with the trade's cap"),
        ([SWAP | {"Cap (variance)": "4"}], "4 is of the variance"),
        ([SWAP | {"start": None, "Trade date": "2024-01-16"}], "Trade date=start"),
        ([SWAP, PUT | {"vega_notional": "1250.5"}], "an option has no vega_notional"),
        ([SWAP | {"Version": "1"}, SWAP | {"Version": "2", "strike": "19"}], "only the latest"),
        ([PUT | {"strike": "$4500"}, PUT | {"id": "P2", "strike": "€4500"}], "one currency"),
        ([FX_PUT | {"size": "200", "Call ccy": "EUR"}], "makes it a call on EURUSD"),
        ([SWAP, PUT, SWAP], "line 4: id V1 repeats line 2"),
        (
            [SWAP | {"vega_notional": "$100000"}, SWAP | {"id": "V2", "vega_notional": "¥100000"}],
            r"line 3: vega_notional ¥100000 is in ¥, but line 2 is in \$",
        ),
        ([SWAP | {"ccy": "USD"}, PUT | {"ccy": "EUR"}], "line 3: ccy is in EUR, but line 2"),
        ([SWAP | {"Denom": "USD"}, PUT | {"Denom": "EUR"}], "line 3: Denom is EUR here and USD"),
        ([SWAP | {"ccy": "USD", "underlying": "SX5E"}], "SX5E is priced in EUR.*quanto"),
        ([PUT | {"ccy": "JPY", "settlement ccy": "USD"}], "a book has one currency"),
        ([SWAP | {"Asset": "SPX"}, PUT | {"Asset": "NDX"}], "Asset names NDX and SPX"),
        ([SWAP | {"type": "Var swap (SPX)"}, PUT | {"type": "DAX put"}], "names DAX and SPX"),
    ],
)
def test_a_book_that_cannot_be_valued_as_written_is_refused(book, rows, message):
    with pytest.raises(ValueError, match=message):
        book(*rows)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([SWAP, PUT | {"id": "V1"}], "line 3: id V1 is on line 2 too"),
        ([PUT, PUT | {"id": "P2", "strike": "95"}], "line 3: strike 95 is far below another"),
        ([PUT | {"strike": "0.95", "Ref spot": "4700"}], "4700 is far above the strike"),
        ([PUT | {"Side (client)": "Buy"}], "as the book's own side"),
        ([SWAP | NO_VEGA | {"Vega (gross)": "1"}], "unknown words in its heading"),
        ([PUT | {"symbol": "SPY240621P00450000"}], "with no multiplier its size was read as units"),
        ([SWAP | {"cap": "#N/A"}], "line 2: cap is #N/A, which was read as empty"),
        ([PUT | {"mult": "100"}, PUT | {"id": "P2"}], "line 3: mult is missing"),
        ([SWAP | {"strike": "144"}], "144 was read as a vol in points"),
        ([SWAP | {"strike": "0.185"}], "0.185 means a vol of 0.185%"),
        ([SWAP | {"cap": "6.25"}], "6.25 was read as a multiple of the vol"),
        ([PUT | {"type": "Put (Napoleon)"}], "unknown words were taken to change nothing"),
        ([PUT | {"note": "hedges the knock-out"}], "line 2: note says 'hedges the knock-out'"),
        ([PUT | {"status": "Pending"}], "'Pending', which was taken to mean live"),
        ([PUT | {"Client side": "Buy"}], "took 'Client side' as the book's own side"),
        ([PUT | {"Multipler": "100"}], "if it means multiplier"),
        ([SWAP | {"pair": "USDJPY", "ccy": "USD"}], "with no quanto adjustment"),
        ([SWAP | {"exchange": "Narnia"}], "'Narnia', which has no known calendar"),
    ],
)
def test_a_doubt_is_warned_of_and_kept(book, rows, message):
    with pytest.warns(dh.DataWarning) as caught:
        trades = book(*rows)
    assert len(trades) == len(rows)
    assert any(message in str(each.message) for each in caught)
    assert any(message in line for line in trades.lines())


@pytest.mark.parametrize(
    "dead", [{"status": "Cancelled"}, {"State": "VOID"}, {"Cancelled": "Y"}, {"Active": "N"}]
)
def test_a_trade_that_is_not_live_is_left_out_with_a_warning(book, dead):
    with pytest.warns(dh.DataWarning, match=r"1 of 2 rows \(line 2\): not a live trade"):
        assert book(SWAP | dead | {"type": "gamma swap"}, PUT) == [THE_PUT]


@pytest.mark.parametrize(
    "place", [{"above": "Notionals in USD thousands\n"}, {"below": "Amounts in $000\n"}]
)
def test_a_scale_outside_the_table_is_a_question(book, place):
    row = SWAP | {"vega_notional": "100"}
    with pytest.raises(dh.MissingHint, match=r"vega_notional=vega_notional \(k\)"):
        book(row, **place)
    assert book(row, **place, columns={"vega_notional": "vega_notional (k)"}) == [THE_SWAP]
    assert book(SWAP, **place, columns={"vega_notional": "vega_notional (x1)"}) == [THE_SWAP]


def test_a_row_of_units_belongs_to_the_headings(book):
    under = {"id": "", "type": "", "strike": "vol pts", "vega_notional": "($000)"}
    assert book(under, SWAP | {"vega_notional": "100"}) == [THE_SWAP]


def test_a_title_that_may_be_a_term_is_warned_of(book):
    with pytest.warns(dh.DataWarning, match="did not act on the remark 'Short positions'"):
        assert book(SWAP, above="Short positions\n") == [THE_SWAP]


def test_option_roots_of_one_index_are_one_underlying(book):
    rows = [PUT | {"symbol": "SPX"}, PUT | {"symbol": "SPXW", "id": "P2"}]
    assert len(book(*rows)) == 2
    with pytest.warns(dh.DataWarning, match="left out the trades of SPXW"):
        assert book(*rows, symbol="SPX") == [THE_PUT]
    assert "listed ones are American" in book(PUT | {"symbol": "SPY"}).assumptions[0]


def test_a_swaps_strike_shows_the_decimal_mark_of_an_options(book):
    assert book(SWAP, PUT | {"strike": "4,500"}) == [THE_SWAP, THE_PUT]
    assert book(SWAP | {"strike": "18,5"}, PUT | {"strike": "4.500"}) == [THE_SWAP, THE_PUT]


def test_currencies_in_a_workbooks_formats_must_agree(tmp_path):
    workbook = openpyxl.Workbook()
    workbook.active.append(list(SWAP))
    for row, style in ((2, '"$"#,##0'), (3, "[$¥-411]#,##0")):
        workbook.active.append([*(SWAP | {"id": row, "vega_notional": 100000}).values()])
        workbook.active[f"F{row}"].number_format = style
    workbook.save(tmp_path / "book.xlsx")
    with pytest.raises(
        ValueError, match=r"row 3: vega_notional 100000 is in ¥, but line 2 is in \$"
    ):
        dh.read_book(tmp_path / "book.xlsx")


@pytest.mark.parametrize("column", ["PnL ccy", "MtM ccy", "P/L ccy", "Expiry type", "Cycle"])
def test_marks_and_expiry_cycles_are_harmless_whatever_they_hold(book, column):
    first, second = ("EUR", "USD") if "ccy" in column else ("Quarterly", "Monthly")
    with pytest.warns(dh.DataWarning, match=f"ignored the columns {column}$"):
        assert book(SWAP | {column: first}, PUT | {column: second}) == [THE_SWAP, THE_PUT]


def test_a_calendar_may_be_a_city_and_a_period_is_no_calendar(book):
    assert book(SWAP | {"Calendar": "NYC"}) == [changed(SWAP, calendar="XNYS")]
    for cell in ("Q1", "2024", "No"):
        with pytest.warns(dh.DataWarning, match=f"'{cell}', which has no known calendar"):
            assert book(SWAP | {"Calendar": cell}) == [THE_SWAP]


def test_two_fills_may_share_a_name_but_not_an_id(book):
    fills = [PUT | {"broker": broker} for broker in ("A", "B")]
    with pytest.raises(dh.MissingHint, match="would count twice"):
        book(*fills)
    with pytest.warns(dh.DataWarning) as caught:
        trades = book(*(fill | {"id": None, "name": "P1"} for fill in fills))
    assert trades == [THE_PUT, THE_PUT]
    assert "both were read as trades" in str(caught[0].message)


@pytest.mark.parametrize("scale", ["10k", "x100", "00s", "10^3", "hundreds", "TEUR"])
def test_an_unknown_scale_is_a_question(book, scale):
    with pytest.raises(dh.MissingHint, match="scale in its heading that is not known"):
        book(SWAP | NO_VEGA | {f"Vega ({scale})": "100"})


def test_the_answer_to_an_unknown_scale_is_taken(book):
    row = SWAP | NO_VEGA | {"Vega (TEUR)": "100"}
    assert book(row, columns={"Vega (TEUR)": "vega_notional (k)"}) == [THE_SWAP]
    assert book(SWAP | NO_VEGA | {"Vega (lakh)": "1"}) == [THE_SWAP]


@pytest.mark.parametrize("kind", ["call (KIKO)", "put (UO) (DI)", "Put (US style)", "Call (x100)"])
def test_a_desks_shorthand_for_a_term_is_refused(book, kind):
    with pytest.raises(ValueError, match="that a book can value"):
        book(PUT | {"type": kind})


def test_a_payer_may_be_short(book):
    with pytest.raises(ValueError, match="may mean short"):
        book(SWAP | {"type": "Variance swap (pay)"})


def test_a_renamed_column_keeps_its_scale(book):
    assert book(SWAP | NO_VEGA | {"Ours (k)": "100"}, columns={"Ours (k)": "vega"}) == [THE_SWAP]


def test_a_point_that_may_group_thousands_is_a_question(write):
    path = write(
        "id;type;strike;start;expiry;vega_notional\n"
        "V1;variance swap;18;16.01.2024;20.12.2024;100.000\n"
    )
    with pytest.raises(dh.MissingHint, match=r"100\.000 may be in thousands"):
        dh.read_book(path)
    assert dh.read_book(path, decimal="comma") == [changed(SWAP, strike=18)]


@pytest.mark.parametrize(("column", "formula"), [("cap", "=5/2"), ("cap", "=K2"), ("floor", "=2")])
def test_a_formula_with_no_value_is_refused(tmp_path, column, formula):
    workbook = openpyxl.Workbook()
    workbook.active.append([*SWAP, column])
    workbook.active.append([*SWAP.values(), formula])
    workbook.save(tmp_path / "book.xlsx")
    with pytest.raises(ValueError, match=f"row 2: {column} is the formula {formula}, which has no"):
        dh.read_book(tmp_path / "book.xlsx")


@pytest.mark.parametrize(
    ("columns", "hints", "name", "is_assumed"),
    [
        ({}, {"calendar": "XLON"}, "XLON", False),
        ({"underlying": "SPX"}, {"calendar": dh.Calendar("WEEKDAYS")}, "WEEKDAYS", False),
        ({"calendar": "TARGET"}, {"calendar": "XLON"}, "TARGET", False),
        ({"exchange": "Eurex"}, {}, "XETR", False),
        ({"exchange": "OTC", "underlying": "SPX Index"}, {}, "XNYS", True),
        ({"underlying": ".STOXX50E"}, {}, "XETR", True),
        ({"underlying": "DAX"}, {}, "XETR", True),
        ({"pair": "usd/jpy"}, {}, "USD+JPY", True),
        ({}, {"symbol": "NKY"}, "XJPX", True),
    ],
)
def test_a_swap_gets_a_calendar(book, columns, hints, name, is_assumed):
    trades = book(SWAP | columns, PUT | columns, **hints)
    assert trades == [changed(SWAP, calendar=name), THE_PUT]
    assert any(f"the days of {name} [calendar]" in x for x in trades.assumptions) == is_assumed


def test_an_assumed_calendar_gives_way_to_the_trade(book):
    on_a_holiday = SWAP | {"underlying": "SPX", "start": "2024-01-15"}
    with pytest.warns(dh.DataWarning, match="V1 was given no calendar.*holiday of XNYS"):
        assert book(on_a_holiday)[0].calendar is None
    with pytest.raises(ValueError, match=r"line 2: .*holiday of XNYS"):
        book(on_a_holiday, calendar="XNYS")
    assert book(SWAP | {"pair": "EURUSD", "annualisation": "365"})[0].calendar is None
    assert book(SWAP | {"underlying": "ACME"}) == [THE_SWAP]


def test_the_result_is_a_list_that_carries_its_account(book):
    rows = [SWAP | {"symbol": "ACME"}, PUT | {"symbol": "SPX Index"}, PUT | {"symbol": ".SPX"}]
    trades = book(*rows[:2], rows[2] | {"id": "P2"}, symbol="spx")
    assert isinstance(trades, list)
    assert trades == [THE_PUT, changed(PUT, name="P2")]
    assert trades.lines() == ["Left out 1 of 3 rows (line 2): another symbol"]
    assert pickle.loads(pickle.dumps(trades)).account == trades.account


def test_a_data_frame_is_read_as_its_file_is():
    frame = pandas.DataFrame([SWAP | {"barrier": 0.0}, PUT | {"quantity": 2, "multiplier": 100}])
    assert dh.read_book(frame) == [THE_SWAP, THE_PUT]
