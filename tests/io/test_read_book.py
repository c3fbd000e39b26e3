import pandas as pd
import pytest

import dhjax as dh

CLEAN = """id,type,side,strike,start,expiry,vega_notional,quantity,cap
V1,variance swap,long,18.5,2024-01-15,2024-12-20,100000,,2.5
P1,put,short,4500,,2024-06-21,,200,
"""
EXPECTED = [
    dh.Trade(
        name="V1",
        kind="variance_swap",
        strike=18.5,
        start="2024-01-15",
        expiry="2024-12-20",
        vega_notional=1e5,
        cap=2.5,
    ),
    dh.Trade(name="P1", kind="put", long=False, strike=4500, expiry="2024-06-21", quantity=200),
]


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.replace("side", "position"),
        CLEAN.replace("18.5", "18.5%").replace("100000", '"$100,000"'),
        "Our book\n\nTrade ID;Product;Strike;Start Date;End Date;Vega;Qty;Cap\n"
        "V1;VarSwap;18,5;15.01.2024;20.12.2024;100 000;;2,5\nP1;P;4500;;21.06.2024;;-200;\n",
    ],
)
def test_ways_of_saving_give_the_same_trades(write, content):
    assert dh.read_book(write(content)) == EXPECTED


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("put,", "collar,", "line 3: type is 'collar', not a product that a book can value"),
        (",200,", ",-200,", "line 3: quantity must be positive in a table with a side"),
        (",200,", ",,", "line 3: an option needs a quantity"),
        ("100000,,", "100000,5,", "line 2: a variance_swap has no quantity"),
        ("100000", "", "line 2: give one of vega_notional"),
        ("2024-01-15", "", "line 2: start must be a date"),
        ("2024-01-15", "2025-01-15", "line 2: expiry must be after start"),
        (",2.5", ",46", r"line 2: cap must be in \[1, 10\]"),
        ("cap", "fixings", "line 2: fixings must be daily, so about 244"),
        ("cap", "underlying", "has trades of .*give symbol"),
    ],
)
def test_a_bad_book_is_refused_with_the_line(write, old, new, message):
    with pytest.raises(ValueError, match=message):
        dh.read_book(write(CLEAN.replace(old, new)))


def test_a_misspelt_column_is_reported(write):
    with pytest.warns(dh.DataWarning, match="ignored the columns kap"):
        assert dh.read_book(write(CLEAN.replace("cap", "kap")))[0].cap is None


def test_a_frame_of_trades_keeps_their_calendars(write):
    book = dh.read_book(write(CLEAN), calendar="TARGET")
    assert book[0].calendar == dh.Calendar("TARGET")
    frame = pd.DataFrame(book).drop(columns="long").assign(side=["long", "short"])
    assert dh.read_book(frame) == book
