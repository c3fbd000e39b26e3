import pandas as pd
import pytest

import dhjax as dh

CLEAN = "date,close\n2024-01-12,1010.5\n2024-01-15,1020.25\n"
EXPECTED = {pd.Timestamp("2024-01-12"): 1010.5, pd.Timestamp("2024-01-15"): 1020.25}


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN + "2024-01-15,1020.25\n",
        "Date,Open,Close,Adj Close,Volume\n1/15/2024,1,2,1020.25,3\n1/12/2024,1,2,1010.5,3\n",
        "observation_date,DCOILWTICO\n2024-01-12,1010.5\n2024-01-15,1020.25\n",
        "Datum;Schluss\n12.01.2024;1.010,50\n15.01.2024;1.020,25\n",
        'Date,Close/Last\n"Jan 12, 2024","$1,010.50"\n"Jan 15, 2024","$1,020.25"\n',
        "Details,,Values\ndate,close,volume\n2024-01-12,1010.5,7\n2024-01-15,1020.25,8\n",
        "Price,Close,High\nTicker,X,X\nDate,,\n2024-01-12,1010.5,2000\n2024-01-15,1020.25,2000\n",
        "date,close,adjusted\n2024-01-12,4042,1010.5\n2024-01-15,1020.25,1020.25\n",
        "date,close\n45303,1010.5\n45306,1020.25\n",
    ],
)
def test_ways_of_saving_give_the_same_history(write, content):
    assert list(dh.read_prices(write(content)).items()) == list(EXPECTED.items())


def test_a_series_is_read(write):
    assert dh.read_prices(pd.Series(EXPECTED)).equals(dh.read_prices(write(CLEAN)))


def test_holidays_are_left_out_with_a_warning(write):
    with pytest.warns(dh.DataWarning, match="line 4: no price; left out 1 such of the 3 rows"):
        assert dh.read_prices(write(CLEAN + "2024-01-16,.\n")).to_dict() == EXPECTED


def test_one_symbol_is_chosen(write):
    path = write("date,ticker,close\n2024-01-12,A,1\n2024-01-12,B,2\n")
    with pytest.raises(dh.MissingHint, match="A, B: give symbol"):
        dh.read_prices(path)
    assert dh.read_prices(path, symbol="b").tolist() == [2]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("1020.25", "-37.6"), "line 3: close -37.6 is not positive"),
        (CLEAN + "2024-01-15,1021\n", "line 4: date 2024-01-15 has another price at line 3"),
        (CLEAN.replace("01-15", "02-30"), "line 3: date is '2024-02-30', not a date"),
        (CLEAN.replace("close", "volume"), "no column named close"),
    ],
)
def test_a_bad_history_is_refused_with_the_cause(write, content, message):
    with pytest.raises(ValueError, match=message):
        dh.read_prices(write(content))


def test_the_unadjusted_close_on_request(write):
    path = write("Date,Close,Adj Close\n2024-01-12,100,97\n")
    assert dh.read_prices(path, adjusted=False).tolist() == [100]
