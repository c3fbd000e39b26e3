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
from dhjax.io.tables import dates, numerals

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
