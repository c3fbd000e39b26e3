"""However a table is saved, it gives the same numbers; however it is damaged, a clear error."""

import csv
import datetime as dt
import io
import warnings
from decimal import Decimal

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import dhjax as dh
from dhjax.io.tables import dates, files, numerals

# Each example overwrites the one file, so they can share a fixture.
seeded = settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=150,
    suppress_health_check=list(HealthCheck),
)
TODAY = dt.date(2024, 1, 31)
DATE_STYLES = ["%Y-%m-%d", "%Y%m%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d-%b-%y", "%B %d, %Y"]
DATE_STYLES += ["%a %b %d %Y", "%Y-%m-%d 00:00:00", "%Y/%m/%d"]
HEADINGS = [
    ["date", "Quote Date", "as_of"],
    ["expiry", "Expiration Date", "MaturityDate"],
    ["strike", "K", "Strike Price"],
    ["implied_vol", "IV", "Implied Volatility"],
    ["forward", "Fwd", "forward price"],
]
ROWS = st.lists(
    st.tuples(
        st.integers(1, 3000),
        st.decimals(500, 2000, places=2),
        st.decimals("0.08", "0.9", places=4),
        st.decimals(900, 1100, places=1),
    ),
    min_size=1,
    max_size=8,
)


def spell(number, mark, group=""):
    return f"{number:,f}".translate({ord(","): group, ord("."): mark})


@st.composite
def savings(draw, rows):
    def pick(*choices):
        return draw(st.sampled_from(choices))

    mark, style, case = pick(".", ","), pick(*DATE_STYLES), pick(str, str.upper, str.lower)
    group = pick("", "", " ", "\N{NO-BREAK SPACE}", "'", "," if mark == "." else ".")
    scale, sign = pick((0, ""), (2, ""), (2, "%"), (2, " %"))
    table = [[case(pick(*names)) for names in HEADINGS]]
    for days, strike, vol, forward in rows:
        when = [case(day.strftime(style)) for day in (TODAY, TODAY + dt.timedelta(days))]
        vol = spell(vol.scaleb(scale), mark) + sign
        table += [[*when, spell(strike, mark, group), vol, spell(forward, mark, group)]]
        table += pick([], [], [[""] * 5])
    order = draw(st.permutations(range(5)))
    above = pick([], [["Volatilités"], []], [["Desk: rates", "page 1"]], [["Terms", "", "Data"]])
    text = io.StringIO()
    writer = csv.writer(
        text,
        delimiter=pick(*",;\t|"),
        lineterminator=pick("\n", "\r\n", "\r"),
        quoting=pick(csv.QUOTE_MINIMAL, csv.QUOTE_ALL),
    )
    writer.writerows(above + [[row[n] for n in order] for row in table])
    return text.getvalue().encode(pick("utf-8", "utf-8-sig", "utf-16", "cp1252"))


@pytest.mark.filterwarnings("ignore:.*arbitrage")
@seeded
@given(rows=ROWS, data=st.data())
def test_every_way_of_saving_gives_the_same_bits(read, rows, data):
    days, strike, vol, forward = np.array(rows, float).T
    expected = dh.Quotes(maturity=days / 365, strike=strike, implied_vol=vol, forward=forward)
    assert read(data.draw(savings(rows))) == expected


@seeded
@given(rows=ROWS, data=st.data())
def test_a_damaged_file_is_read_or_refused_but_never_crashes(read, rows, data):
    content = data.draw(savings(rows))
    start = data.draw(st.integers(0, len(content)))
    junk = data.draw(st.binary(max_size=4) | st.text(',;"\n%-.e09', max_size=4).map(str.encode))
    with warnings.catch_warnings(action="ignore", category=dh.DataWarning):
        try:
            outcome = read(content[:start] + junk + content[start + data.draw(st.integers(0, 9)) :])
        except ValueError as error:
            outcome = error
    assert isinstance(outcome, dh.Quotes) or "quotes.csv" in str(outcome)


@seeded
@given(
    number=st.decimals(-(10**9), 10**9, places=4),
    marks=st.sampled_from([(".", ""), (".", ","), (",", "."), (",", " "), (".", "'")]),
    dress=st.sampled_from(["{}", "${}", "{} €", "{}%"]),
)
def test_numbers(number, marks, dress):
    expected = float(number / Decimal(100) if "%" in dress else number)
    assert numerals.parse_number(dress.format(spell(number, *marks)), marks[0]) == expected


@seeded
@given(day=st.dates(dt.date(1969, 1, 1), dt.date(2068, 12, 31)), style=st.sampled_from(DATE_STYLES))
def test_dates(day, style):
    assert dates.parse_moment(day.strftime(style), style.startswith("%d")).date() == day


@seeded
@given(day=st.integers(1, 12), month=st.integers(1, 12))
def test_the_order_of_day_and_month_is_never_guessed(write, day, month):
    path = write(f"date,close\n{day}/{month}/2024,1\n")
    if day != month:
        with pytest.raises(dh.MissingHint, match=r"line 2: date .*--day-first"):
            dh.read_prices(path)
    assert dh.read_prices(path, day_first=True).index[0].date() == dt.date(2024, month, day)


@pytest.mark.parametrize(
    ("text", "years"),
    [
        ("ON", 1 / 365),
        ("1w", 7 / 365),
        ("SW", 7 / 365),
        ("18M", 1.5),
        ("1.5Y", 1.5),
        ("1Y6M", 1.5),
        ("2 years", 2),
    ],
)
def test_tenors(text, years):
    assert dates.parse_tenor(text) == years


@pytest.mark.parametrize(
    ("text", "iso"),
    [
        ("20240308", "2024-03-08T00:00:00"),
        ("2024/3/8", "2024-03-08T00:00:00"),
        ("2024Mar08", "2024-03-08T00:00:00"),
        ("Mar 08,2024", "2024-03-08T00:00:00"),
        ("20240308  15:45:00", "2024-03-08T15:45:00"),
        ("8MAR24", "2024-03-08T00:00:00"),
        ("Thurs, 7th March 2024", "2024-03-07T00:00:00"),
        ("2024-03-08 3:45 PM", "2024-03-08T15:45:00"),
        ("2024-03-08T15:45:10.5Z", "2024-03-08T15:45:10+00:00"),
        ("08.03.2024 15:45 +0100", "2024-03-08T15:45:00+01:00"),
        ("Mar 08 2024 @ 21:30 ET", "2024-03-08T21:30:00-05:00"),
        ("July 9, 2024 at 7:15 pm edt", "2024-07-09T19:15:00-04:00"),
    ],
)
def test_spellings_of_a_moment(text, iso):
    assert dates.parse_moment(text, day_first=True).isoformat() == iso


@pytest.mark.parametrize(
    "text",
    [
        *(
            "Jun-24",
            "Jun 2024",
            "15 March",
            "2024-03",
            "2024-W10",
            "15:45:10",
            "Mon Jan 2024 10:30",
        ),
        *("2024-13-01", "01/13/2024", "45-Jan-15", "1 2 2024", "240308", "1,012.20", "1Y 6M 2D"),
        *("15 Mar 2024 1000", "2024-03-08 15:45 IST", "2024-03-08 15:45 GMT+1", "1710101512345"),
    ],
)
def test_no_part_of_a_date_is_guessed(text):
    assert dates.parse_moment(text, day_first=True) is None


@seeded
@given(
    text=st.text("€£¥éÉü\N{NO-BREAK SPACE}\N{EN DASH}\N{MULTIPLICATION SIGN}a1,;\r\n", max_size=12),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"]),
)
def test_short_text_survives_each_encoding(text, encoding):
    # A lone pound sign is no UTF-8 in Windows-1252, as the pair in É£ would be.
    text = f"{text} £"
    assert files.decode(text.encode(encoding)) == text
