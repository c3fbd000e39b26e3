"""The parts of an HTML page. It is built as a tree, so that no text can become markup."""

import os
from collections.abc import Iterable, Sequence
from importlib import resources
from typing import TYPE_CHECKING
from xml.etree.ElementTree import Element, SubElement, tostring

from dhjax.core import atomic

if TYPE_CHECKING:
    from rich.table import Table

_NOTHING_FROM_OUTSIDE = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def new_page(title: str) -> tuple[Element, Element]:
    """Return a page that loads nothing, and its body."""
    html = Element("html", lang="en")
    head, body = SubElement(html, "head"), SubElement(html, "body")
    SubElement(head, "meta", charset="utf-8")
    SubElement(head, "meta", name="viewport", content="width=device-width, initial-scale=1")
    policy = {"http-equiv": "Content-Security-Policy", "content": _NOTHING_FROM_OUTSIDE}
    SubElement(head, "meta", policy)
    add(head, "title", title)
    add(head, "style", (resources.files("dhjax.report") / "page.css").read_text("utf-8"))
    add(body, "h1", title)
    return html, body


def write_page(html: Element, path: str | os.PathLike[str]) -> None:
    atomic.write_text(path, f"<!DOCTYPE html>\n{tostring(html, 'unicode', method='html')}\n")


def add_warnings(parent: Element, warnings: Sequence[str]) -> None:
    if warnings:
        add_list(parent, [f"Warning: {warning}" for warning in warnings]).set("class", "warnings")


def add_table(parent: Element, table: "Table", total: str | None = None) -> None:
    """Add a terminal's table. A last row that is labelled `total` is set apart."""
    add(parent, "h3", str(table.title))
    figures = SubElement(SubElement(parent, "div", {"class": "figures"}), "table")
    head, rows = SubElement(SubElement(figures, "thead"), "tr"), SubElement(figures, "tbody")
    for column in table.columns:
        add(head, "th", str(column.header).replace("\n", " "))
    for label, *cells in zip(*(column.cells for column in table.columns), strict=True):
        row = SubElement(rows, "tr")
        add(row, "th", str(label))
        for cell in cells:
            add(row, "td", str(cell))
    if len(rows) and rows[-1][0].text == total:
        rows[-1].set("class", "total")
    if table.caption:
        add(parent, "p", str(table.caption))


def add_list(parent: Element, items: Iterable[str]) -> Element:
    bullets = SubElement(parent, "ul")
    for item in items:
        add(bullets, "li", item)
    return bullets


def add(parent: Element, tag: str, text: str) -> None:
    SubElement(parent, tag).text = text
