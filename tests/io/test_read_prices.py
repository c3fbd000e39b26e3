import datetime as dt
import json

import numpy as np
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


def days_of(history):
    return [f"{day:%Y-%m-%d}" for day in history.index]


def test_the_account_has_every_row_and_column(write):
    rows = ",9,1\n2024-01-12,10,1\n2024-01-12,10,1\n2024-01-15,,1\n2024-01-16,11,1\nAverage,10,1\n"
    with pytest.warns(dh.DataWarning, match="line 2: no date|line 5: no price"):
        history = dh.read_prices(write("date,close,volume\n" + rows))
    account = dh.Account(**history.attrs["account"])
    assert (account.rows, account.rows_used, len(history)) == (6, 2, 2)
    assert account.rows_left_out == {
        "no date": [2],
        "the same as another row": [4],
        "no price": [5],
        "a row of totals": [7],
    }
    assert list(account.columns_left_out) == ["volume"]


def test_bloombergs_fields_with_an_undated_row(write):
    header = "Dates,ABCXYZV1M,ABCXYZPX_LAST,ABCXYZPX_BID\n"
    rows = ",7.2,1.1003,1.1001\n2024-03-04,7.0,1.1012,1.1010\n2024-03-08,7.4,1.1068,1.1066\n"
    with pytest.warns(dh.DataWarning, match="line 2: no date"):
        assert dh.read_prices(write(header + rows)).tolist() == [1.1012, 1.1068]


def test_a_date_and_one_number_need_no_header(write, tmp_path):
    pd.Series(EXPECTED).to_excel(tmp_path / "bare.xlsx", header=False)
    for path in (tmp_path / "bare.xlsx", write(CLEAN.removeprefix("date,close\n"))):
        assert dh.read_prices(path).to_dict() == EXPECTED
    with pytest.raises(dh.MissingHint, match="no column named"):
        dh.read_prices(write("2024-01-12,10,11\n2024-01-15,12,13\n"))


@pytest.mark.parametrize("days", ["1/2/62 1/15/62 1/16/70", "2-Jan-62 15-Jan-62 16-Jan-70"])
def test_a_two_digit_year_is_not_in_the_future(write, days):
    history = dh.read_prices(write("date,close\n{},10\n{},11\n{},12\n".format(*days.split())))
    assert days_of(history) == ["1962-01-02", "1962-01-15", "1970-01-16"]


def test_days_that_run_past_today_are_not_put_a_century_back(write):
    days = [dt.date.today() + dt.timedelta(n) for n in (-5, 5)]
    with pytest.raises(ValueError, match=r"line 3: date .* is in the future"):
        dh.read_prices(write("date,close\n" + "".join(f"{day:%d-%b-%y},1\n" for day in days)))


def test_a_year_that_may_come_first_is_a_question(write):
    path = write("date,close\n24/01/15,1\n24/01/16,2\n24/01/17,3\n")
    with pytest.raises(dh.MissingHint, match=r"24/01/15 may have the year first.*--year-first"):
        dh.read_prices(path)
    running = ["2024-01-15", "2024-01-16", "2024-01-17"]
    assert days_of(dh.read_prices(path, year_first=True)) == running
    assert days_of(dh.read_prices(path, year_first=False))[0] == "2015-01-24"
    usual = write("date,close\n15/01/24,1\n16/01/24,2\n17/01/24,3\n")
    assert days_of(dh.read_prices(usual)) == running


@pytest.mark.parametrize("style", ["%d/%m/%Y", "%m/%d/%Y", "%Y/%m/%d", "%b %d %Y", "%Y%m%d"])
def test_a_long_history_keeps_its_days_and_months(write, style):
    days = pd.date_range("2001-01-01", periods=2100)
    text = "date,close\n" + "".join(f"{day},1\n" for day in days.strftime(style))
    assert dh.read_prices(write(text)).index.tolist() == days.tolist()


@pytest.mark.parametrize(
    ("headings", "none", "split"),
    [
        ("Dividends,Stock Splits", "0.0", "2.0"),
        ("dividend_amount,split_coefficient", "1.0", "2.0000"),
        ("7. dividend amount,8. split coefficient", "1", "2"),
        ("divCash,splitFactor", "1.0", "2.0"),
        ("Dividend,Split", "", "2:1"),
        ("Dividend,Split", "1:1", "2-for-1"),
    ],
)
def test_splits_and_dividends(write, headings, none, split):
    rows = f"2024-01-12,100,0,{none}\n2024-01-16,49.5,0.5,{none}\n2024-01-15,50,0.0,{split}\n"
    attrs = dh.read_prices(write(f"date,close,{headings}\n{rows}")).attrs
    assert attrs["splits"] == {"2024-01-15": 2}
    assert attrs["dividends"] == {"2024-01-16": 0.5}
    assert (attrs["adjusted"], "adjustment" in attrs) == (False, False)
    assert dh.Account(**attrs["account"]).lines() == []
    assert json.loads(json.dumps(attrs))["splits"] == attrs["splits"]


def test_dividends_that_are_not_cash_are_left_out_with_a_warning(write):
    with pytest.warns(dh.DataWarning, match="line 2: dividend 2% is a yield, not cash"):
        attrs = dh.read_prices(write("date,close,dividend\n2024-01-12,100,2%\n")).attrs
    assert attrs["dividends"] == {}
    assert attrs["account"]["columns_left_out"] == {"dividend": "it cannot be read"}


@pytest.mark.parametrize("style", ["%.2f", "%.6f", "%.6g", None])
@pytest.mark.parametrize("adjusted", [True, False])
def test_the_steps_between_two_closes_are_told_from_rounding(write, style, adjusted):
    days = pd.bdate_range("2024-01-01", periods=200)
    close = (110 * np.exp(np.random.default_rng(0).normal(0, 0.01, 200).cumsum())).round(2)
    close[:120] *= 2
    factor = np.where(np.arange(200) < 120, 0.5, 1) * np.where(np.arange(200) < 60, 0.997, 1) * 0.9
    table = pd.DataFrame({"Date": days, "Close": close, "Adj Close": close * factor})
    attrs = dh.read_prices(write(table.to_csv(float_format=style)), adjusted=adjusted).attrs
    steps = {str(days[60].date()): 1 / 0.997, str(days[120].date()): 2}
    assert attrs["adjustment"] == pytest.approx(steps, rel=2e-4)
    assert attrs["adjusted"] is adjusted


@pytest.mark.parametrize(("before", "adjusted"), [(50.5, True), (101, False)])
def test_yfinances_close_is_adjusted_unless_it_shows_a_split(write, before, adjusted):
    text = "Date,Open,High,Low,Close,Volume,Dividends,Stock Splits\n"
    text += f"2024-01-12 00:00:00+09:00,1,1,1,{before},9,0.0,0.0\n"
    attrs = dh.read_prices(write(text + "2024-01-15 00:00:00+09:00,1,1,1,50,9,0.0,2.0\n")).attrs
    assert (attrs["adjusted"], attrs["splits"]) == (adjusted, {"2024-01-15": 2})


def test_a_word_is_no_flag(write):
    with pytest.raises((TypeError, ValueError), match="adjusted"):
        dh.read_prices(write(CLEAN), adjusted="False")
