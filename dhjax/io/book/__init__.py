"""A table of trades."""

from dhjax.io.book.reading import Book, read_book

__all__ = ["Book", "read_book"]
