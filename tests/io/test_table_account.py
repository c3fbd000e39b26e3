"""Each row and column of a table is used, or is in its account with the reason."""

import numpy as np
import pytest

import dhjax as dh
from dhjax.io.hints import Hints, Notes
from dhjax.io.tables import by_spelling, read_table
from dhjax.io.tables.numerals import currency_sign

HEADER = "id,kind,size,note\n"
ROWS = "A,call,1,\nB,put,2,\n"


class Orders:
    meaning = by_spelling({"name": "id", "kind": "kind", "size": "size lots", "day": "day"}).get

    def in_context(self, names, meanings, below):
        return meanings

    def lacks(self, keys):
        return [key for key in ("kind", "size") if key not in keys]


@pytest.fixture
def table(write):
    return lambda text, **hints: read_table(write(text), Orders(), Hints(**hints), Notes())


@pytest.mark.parametrize("word", ["total", "Sum", "average", "mean", "Total SA"])
@pytest.mark.parametrize("row", ["C,call,3,{}", "{},call,3,", "C,call,,{}"])
def test_a_last_row_that_could_be_data_is_kept(table, row, word):
    found = table(HEADER + ROWS + row.format(word))
    assert found.lines == [2, 3, 4]
    assert found.account().rows_left_out == {}


def test_every_other_row_has_its_reason(table):
    text = f"```\n{HEADER}{ROWS}# checked, twice\n\n{HEADER}# C,put,3,\nD,put,4,\nTotal,,7,\n"
    found = table(text + "Source: the desk\n```\n")
    assert found.texts("name").tolist() == ["A", "B", "D"]
    assert {"# checked twice", "Source: the desk"} <= set(found.footnotes)
    account = found.account()
    assert (account.rows, account.rows_used) == (9, 3)
    assert account.rows_left_out == {
        "a repeat of the header or title": (7,),
        "a comment": (5, 8, 12),
        "a row of totals": (10,),
        "a footnote": (11,),
    }


def test_remarks_under_the_headings_are_reported(table):
    account = table(HEADER + ",,thousands,\n" + ROWS).account()
    assert (account.rows_used, account.rows_left_out) == (2, {"remarks under the headings": (2,)})


@pytest.mark.parametrize("ids", [("# 1", "# 2"), ("# A", "# B"), ("1", "# 2")])
def test_names_may_start_with_a_hash(table, ids):
    found = table(HEADER + "{},call,1,\n# a remark\n{},put,2,\n".format(*ids))
    assert tuple(found.texts("name")) == ids
    assert found.account().rows_left_out == {"a comment": (3,)}
    assert len(found.notes.warnings) == (ids[0] == "1")


def test_every_unused_column_has_its_reason(table):
    found = table("id,,,kind,lots,size,note,desk\nA,7,,put,1,2,x,y\n", columns={"desk": "ignore"})
    assert (found.texts("kind")[0], found.numbers("size")[0]) == ("put", 2)
    assert found.account().columns_left_out == {
        "id": "not needed",
        "column 2": "no heading",
        "lots": "'size' is read instead",
        "note": "not a known heading",
        "desk": "ignored on request",
    }


def test_rows_that_are_not_taken_stay_in_the_account(table):
    found = table(HEADER + ROWS + "C,put,3,\n").without(np.array([0, 1, 0], bool), "not chosen")
    account = found.without(np.array([True, False]), "expired").account()
    assert account.rows_left_out == {"not chosen": (3,), "expired": (2,)}
    assert (account.rows, account.rows_used) == (3, 1)


@pytest.mark.parametrize(
    "text",
    [
        "kind;size\nput;100.000\n",
        "kind;size\nput;50\nput;12.500\n",
        "kind\tsize\nput\t100.000\n",
        "kind,day,size\nput,15.01.2024,100.000\n",
        "kind\tday\tsize\nput\t15.01.2024\t12.500\n",
    ],
)
def test_a_point_that_may_part_thousands_is_a_question(table, text):
    with pytest.raises(dh.MissingHint, match="may be in thousands or not: give decimal"):
        table(text).numbers("size")
    assert table(text, decimal="comma").numbers("size")[-1] in (100_000, 12_500)


def test_currency_signs(table):
    found = table("kind;size\na;$100\nb;1,1\nc;(2)\nd;7 €\ne;\n")
    np.testing.assert_array_equal(found.numbers("size", gaps=True), [100, 1.1, -2, 7, np.nan])
    assert [*map(currency_sign, found.cells("size"))] == ["$", "", "", "€", ""]


@pytest.mark.parametrize("seed", range(8))
def test_a_long_table_keeps_each_row_with_its_line(table, seed):
    """Odd rows fall anywhere among plain ones, and so also where one block of rows ends."""
    odd = ["", ",,,", "# remark", HEADER.strip(), "x, put ,{},", "x,put,{}", 'x,put,{},"a\n\nb"']
    random = np.random.default_rng(seed)
    rows = ["x,put,{},"] * 1600
    for place in (510, 511, 512, *random.integers(1600, size=2)):
        rows[place] = random.choice(odd)
    lines = 1 + np.cumsum([row.count("\n") + 1 for row in rows])
    found = table(HEADER + "\n".join(map(str.format, rows, lines)) + "\n" * (seed % 3))
    expected = [line for row, line in zip(rows, lines, strict=True) if "put" in row]
    assert found.lines == found.numbers("size").tolist() == expected
    assert set(found.texts("kind")) == {"put"}
    account = found.account()
    assert (account.rows, account.rows_used) == (sum(x not in odd[:2] for x in rows), len(expected))


def test_a_side_is_found_under_names_that_start_with_a_hash(write):
    rows = "# A,call,100,2024-12-20,1,short\n# B,put,100,2024-12-20,1,long\n"
    book = dh.read_book(write("id,type,strike,expiry,quantity,pos\n" + rows))
    assert [(trade.name, trade.long) for trade in book] == [("# A", False), ("# B", True)]
