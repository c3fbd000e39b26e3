"""The generated pages are current, and the site's navigation follows the README."""

import re

import dhjax as dh
from docs.reference import DOCS, command_page, index_page, navigation

PAGE = (DOCS / "api.md").read_text("utf-8")


def test_the_page_is_up_to_date():
    assert index_page() == PAGE, "run make docs"


def test_each_public_name_has_one_row():
    assert sorted(re.findall(r"(?m)^\| `(\w+)", PAGE)) == sorted(dh.__all__)
    assert "| `put_price(model, market, strike, maturity, *, tolerance" in PAGE


def test_the_page_of_commands_is_up_to_date():
    page = (DOCS / "command.md").read_text("utf-8")
    assert command_page() == page, "run make docs"
    assert page.count("* `--vol-unit") == 1


def test_each_table_of_pages_is_a_section_of_the_site():
    readme = "## Speed\n| Fit | 1 |\n## Guides\n| [Fit](docs/a.md) | x |\n| [Mark](docs/b.md) |\n"
    assert list(navigation(readme + "## Reference\n| [Names](docs/c.md) | y |\n")) == [
        {"Guides": [{"Fit": "a.md"}, {"Mark": "b.md"}]},
        {"Reference": [{"Names": "c.md"}]},
    ]
