"""No row of a book is lost: each is a trade, or is in the account with its line."""

import csv
import datetime as dt
import random
import warnings

import openpyxl
import pytest

import dhjax as dh

HEADER = ["id", "type", "strike", "start", "expiry", "vega", "qty", "symbol", "status", "note"]
IDS = ["T{}", "# {}", "#{}", "{}", "Total {}", "sum-{}", "a,b;{}", "Source: {}", "Ünï {}", ""]
NOTES = ["", "", "total", "Sum", "average", "mean", "Total SA", 'a "b", c; d', "# see", "id"]
ASIDES = ["Source: the desk", "Prepared by operations", "Note: marks are not firm"]


def generated(rng):
    """Return the header and the rows, each with its trade's strike if it should be read."""
    order = rng.sample(range(len(HEADER)), len(HEADER)) if rng.random() < 0.5 else range(10)

    def arranged(**cells):
        return [cells.get(HEADER[index], "") for index in order]

    header, rows = [HEADER[index] for index in order], []
    for n in range(rng.randint(1, 12)):
        cells = {"id": rng.choice(IDS).format(n), "expiry": dt.date(2024, 12, 20)}
        if rng.random() < 0.5:
            cells |= {"type": "var swap", "strike": 15 + n, "start": dt.date(2024, 2, 1)}
            cells |= {"vega": 50_000}
        else:
            cells |= {"type": rng.choice(["call", "Put (short)"]), "strike": 4000 + n, "qty": 10}
        symbol, status = rng.choices([("A", "live"), ("B", ""), ("A", "void")], (6, 1, 1))[0]
        symbol, status = (symbol, status) if n else ("A", "")
        # A first cell that starts with "# " and a word is a comment, by design.
        note = rng.choice([x for x in NOTES if header[0] != "note" or x != "# see"])
        row = arranged(**cells, symbol=symbol, status=status, note=note)
        rows.append((row, cells["strike"] if symbol == "A" and status != "void" else None))
        extras = [header, arranged(id="Subtotal", vega=50_000), ["# checked"], []]
        rows += [(extra, None) for extra in extras if rng.random() < 0.1]
    if rng.random() < 0.5:
        rows.append((arranged(**{rng.choice(["id", "type", "note"]): "Total"}, qty=30), None))
    rows += [([aside], None) for aside in ASIDES if rng.random() < 0.3]
    return header, rows


def saved(folder, form, rows):
    if form == "xlsx":
        workbook = openpyxl.Workbook()
        for row in rows:
            workbook.active.append([None if cell == "" else cell for cell in row])
        workbook.save(folder / "book.xlsx")
        return folder / "book.xlsx"
    with (folder / "book.csv").open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, delimiter=form).writerows(rows)
    return folder / "book.csv"


@pytest.mark.parametrize("form", [",", ";", "\t", "|", "xlsx"])
def test_rows_in_equal_trades_plus_reported_rows(tmp_path, form):
    rng = random.Random(form)
    for _ in range(15 if form == "xlsx" else 50):
        header, rows = generated(rng)
        above = [["Our book"], [], header][rng.randint(0, 2) :]
        path = saved(tmp_path, form, above + [cells for cells, _ in rows])
        with warnings.catch_warnings(action="ignore", category=dh.DataWarning):
            book = dh.read_book(path, symbol="A")

        filled = {n: strike for n, (cells, strike) in enumerate(rows, len(above) + 1) if cells}
        reported = sorted(n for lines in book.account.rows_left_out.values() for n in lines)
        assert [trade.strike for trade in book] == [x for x in filled.values() if x]
        assert reported == [n for n, strike in filled.items() if not strike]
        assert book.account.rows == len(filled) == len(book) + len(reported)
