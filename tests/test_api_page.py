"""docs/api.md is what the docstrings give, and has each public name once."""

import re

import dhjax as dh
from docs.reference import DOCS, index_page

PAGE = (DOCS / "api.md").read_text("utf-8")


def test_the_page_is_up_to_date():
    assert index_page() == PAGE, "run make docs"


def test_each_public_name_has_one_row():
    assert sorted(re.findall(r"(?m)^\| `(\w+)", PAGE)) == sorted(dh.__all__)
    assert "| `put_price(model, market, strike, maturity, *, tolerance" in PAGE
