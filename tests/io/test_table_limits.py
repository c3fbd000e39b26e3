"""Text that is no table, or too large a one, is refused with the cause."""

import pandas as pd
import pytest

import dhjax as dh

CLEAN = "date,close,note\n2024-01-12,10,\n"
REFUSED = {
    "line 1 is over the limit of 1,000,000 characters": lambda: "1," * 10_000_000,
    "line 3 is over the limit of 10,000 columns": lambda: CLEAN + "1," * 10_001,
    "over the limit of 5,000,000 rows": lambda: CLEAN + "1\n" * 5_000_000,
    "limit of 100,000,000 cells": lambda: "date,close" + ",x" * 9_998 + "\n2024-01-12,1" * 10_001,
    "line 3: a quotation mark opens a cell": lambda: CLEAN + '2024-01-15,11,"up\n2024-01-16,12,\n',
}


@pytest.mark.parametrize("message", REFUSED)
def test_refusals(write, message):
    with pytest.raises(ValueError, match=message):
        dh.read_prices(write(REFUSED[message]()))


def test_a_frame_has_the_same_limits():
    with pytest.raises(ValueError, match="the data frame is over the limit of 10,000 columns"):
        dh.read_prices(pd.DataFrame([range(10_001)]))


def test_empty_cells_and_notes_of_two_lines_are_read(write):
    text = CLEAN + '2024-01-15,11,"up,\nby 1"\n2024-01-16,12' + "," * 16_382
    assert dh.read_prices(write(text)).tolist() == [10, 11, 12]


@pytest.mark.parametrize("read", [dh.read_quotes, dh.read_prices, dh.read_book])
@pytest.mark.parametrize("text", ['{\n "inputs": [\n  {"bid": "99.9"}\n ]\n}\n', '[{"strike": 1}]'])
def test_json_is_named(write, read, text):
    with pytest.raises(ValueError, match="is JSON, not a table; pass its records as CSV"):
        read(write(text, "surface.json"))
